"""The modulation, and checks of the arguments that go with it."""

from dataclasses import KW_ONLY, dataclass
from fractions import Fraction
from numbers import Rational
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._arguments import Floats, frames_of, integer, real_array, wrong_type
from .._value import Value

EARLIEST_TICK = -(2**62)


@dataclass(frozen=True)
class Ppm(Value):
    """Pulse-position modulation: a symbol is the number of the one slot that holds a pulse.

    order: the slots to choose from, 2 to 256.
    guard_slots: slots without a pulse at the end of each symbol, at most 4096.

    >>> ppm = Ppm(16, guard_slots=4)
    >>> ppm.slots, ppm.bits
    (20, 4)
    """

    order: int
    _: KW_ONLY
    guard_slots: int = 0

    if TYPE_CHECKING:

        @property
        def _native(self) -> _core.link.Ppm: ...

    def __post_init__(self) -> None:
        order = integer("order", self.order, 2, 256)
        guard_slots = integer("guard_slots", self.guard_slots, 0, 4096)
        self._set(order=order, guard_slots=guard_slots, _native=_core.link.Ppm(order, guard_slots))

    @property
    def slots(self) -> int:
        """A symbol's length: the order plus the guard slots."""
        return self.order + self.guard_slots

    @property
    def bits(self) -> int:
        """The binary digits of the largest symbol."""
        return (self.order - 1).bit_length()


def symbols_of(counts: object, ppm: Ppm, shape: tuple[int, int]) -> NDArray[Any]:
    """Return counts as (symbols, slots, rows, cols), with or without the guard slots."""
    frames = frames_of("counts", counts, shape)
    if frames.ndim < 3 or frames.shape[-3] not in (ppm.order, ppm.slots):
        slots = f"{ppm.order} or {ppm.slots}" if ppm.guard_slots else ppm.order
        raise ValueError(
            f"counts must have the shape (symbols, {slots}, {shape[0]}, {shape[1]}), "
            f"not {frames.shape}"
        )
    return frames.reshape(-1, *frames.shape[-3:])


def slot_length(slot_ticks: object) -> Fraction:
    """Check a slot's length in ticks. A float that is not whole is refused, being inexact."""
    if isinstance(slot_ticks, float) and slot_ticks.is_integer():
        slot_ticks = int(slot_ticks)
    if isinstance(slot_ticks, bool) or not isinstance(slot_ticks, Rational):
        raise wrong_type("slot_ticks", "an integer or a fractions.Fraction", slot_ticks)
    length = Fraction(int(slot_ticks.numerator), int(slot_ticks.denominator))
    if not 1 <= length <= 2**40:
        raise ValueError(f"slot_ticks must be from 1 to 2**40, not {length}")
    if length.numerator >= 2**63:
        raise ValueError(f"slot_ticks must have a numerator below 2**63, not {length.numerator}")
    return length


def first_tick(start_tick: object) -> int:
    return integer("start_tick", start_tick, EARLIEST_TICK)


def per_symbol(name: str, values: object, count: int, least: float = -np.inf) -> Floats:
    """Return one finite value for each of `count` symbols."""
    array = real_array(name, values).astype(np.float64)
    if array.shape not in ((), (count,)):
        raise ValueError(f"{name} must be one number, or {count}, not of shape {array.shape}")
    if not np.all(np.isfinite(array) & (array >= least)):
        raise ValueError(f"{name} must be finite" + (" and at least 0" if least == 0 else ""))
    return np.broadcast_to(array, (count,))
