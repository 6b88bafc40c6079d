"""The caller's answers to what a file leaves open."""

import math
import operator
from dataclasses import dataclass
from typing import Any, Literal, get_args

from .._arguments import real
from ._limits import MAX_CELLS

Layout = Literal["grid", "rows", "photons"]


@dataclass(frozen=True)
class Options:
    dataset: str | None = None
    shape: tuple[int, int] | None = None
    layout: Layout | None = None
    decimal: str | None = None
    header: int | None = None
    index: int | None = None
    tick_length: float | None = None
    single_frame: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.dataset, str | None):
            raise TypeError(f"dataset must be a string, not {self.dataset!r}")
        if self.layout not in (None, *get_args(Layout)):
            raise ValueError(f"layout must be 'grid', 'rows' or 'photons', not {self.layout!r}")
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {self.decimal!r}")
        for name in ("header", "index"):
            if (count := getattr(self, name)) is not None:
                object.__setattr__(self, name, whole_number(name, count, least=0))
        if self.tick_length is not None:
            if not 0 < (length := real("tick_length", self.tick_length)) < math.inf:
                raise ValueError(f"tick_length must be finite and above 0, not {length}")
            if self.layout not in (None, "photons"):
                raise ValueError(f"tick_length is for photons, not for the layout {self.layout!r}")
            object.__setattr__(self, "tick_length", length)
            object.__setattr__(self, "layout", "photons")
        if self.shape is not None:
            object.__setattr__(self, "shape", _checked_shape(self.shape))


def whole_number(name: str, value: Any, *, least: int | None = None) -> int:
    try:
        number = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be a whole number, not {value!r}") from None
    if least is not None and number < least:
        raise ValueError(f"{name} must be at least {least}, not {number}")
    return int(number)


def _checked_shape(shape: Any) -> tuple[int, int]:
    if not hasattr(shape, "__len__") or len(shape) != 2:
        raise TypeError(f"shape must be (rows, cols), not {shape!r}")
    rows, cols = (whole_number("shape", length, least=1) for length in shape)
    if rows * cols > MAX_CELLS:
        raise ValueError(f"shape {rows}x{cols} is over the limit of {MAX_CELLS} cells (4096x4096)")
    return rows, cols
