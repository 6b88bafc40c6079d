"""The receiver that tracks the beam by its own decisions."""

from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core
from .._arguments import Floats, instance, integer, real_array, seed_of, wrong_type
from .._model import Beam, DetectorArray
from .clock_recovery import ClockRecovery
from .ppm import Ppm, first_tick, slot_length, symbols_of
from .results import Decisions, Track
from .streaming import Streaming, first_step, shift
from .whole_stream import decode_whole

# A time tag takes about as long to decode as this many counts.
_COUNTS_A_TAG = 8
# A call returns at most this many symbols beyond one a tag: nearly a gigabyte of blind guesses.
_MOST_EMPTY_SYMBOLS_A_CALL = 2**24


class Receiver(Streaming[_core.link.Receiver]):
    """Decodes PPM while it tracks the beam and learns its levels, with no pilot symbols.

    It is causal, and the output does not depend on how the input is split into calls. Counts and
    time tags of the same photons give the same output.

    beam: its signal and background, in photons a slot, are a first guess.
    step_rms: the beam's rms move on each axis from one symbol to the next, in the unit of the
        pitch, if known. The motion is learned either way, starting from this.
    slot_ticks: a slot's length for time tags: an integer or a `Fraction` from 1 to 2**40.
    start_tick: the tick at which symbol 0 begins.
    clock: a `ClockRecovery`, to find the timing in the time tags. `slot_ticks` is then nominal,
        and symbol 0 is the first to begin from `start_tick` on.
    max_empty_symbols: a longer run of symbols without a time tag is left out whole, which `index`
        shows. At least 32.
    seed: ties are broken at random, by this and the symbol's index.

    >>> import beamtrack as bt
    >>> array, beam = bt.DetectorArray((8, 8), pitch=0.25), bt.Beam(0.2, 30, 8)
    >>> link = bt.simulate_link(array, beam, bt.Ppm(16), [3, 14, 1, 5], seed=1)
    >>> bt.Receiver(array, beam, bt.Ppm(16)).process(link.counts).symbols.tolist()
    [3, 14, 1, 5]
    """

    def __init__(
        self,
        array: DetectorArray,
        beam: Beam,
        ppm: Ppm,
        *,
        step_rms: float | None = None,
        slot_ticks: int | Fraction = 1,
        start_tick: int = 0,
        max_empty_symbols: int = 4096,
        seed: int | None = 0,
        clock: ClockRecovery | None = None,
    ) -> None:
        self._ppm = instance("ppm", ppm, Ppm)
        self._step_rms, step = first_step(step_rms)
        length = slot_length(slot_ticks)
        self._symbol_ticks = float(length * ppm.slots)
        self._max_empty_symbols = integer("max_empty_symbols", max_empty_symbols, 32)
        self._start_tick = self._given_start = first_tick(start_tick)
        self._clock = None if clock is None else instance("clock", clock, ClockRecovery)
        # `decode` may have to start earlier.
        before_start = (
            instance("array", array, DetectorArray)._native,
            instance("beam", beam, Beam)._native,
            ppm._native,
            step,
            length.numerator,
            length.denominator,
        )
        after_start = (
            self._max_empty_symbols,
            seed_of(seed),
            None if clock is None else clock.max_offset,
        )
        self._native_from: Callable[[int], _core.link.Receiver] = lambda tick: _core.link.Receiver(
            *before_start, tick, *after_start
        )
        super().__init__(array, beam, self._native_from(self._start_tick))

    @property
    def ppm(self) -> Ppm:
        return self._ppm

    @property
    def step_rms(self) -> float | None:
        """As it was given."""
        return self._step_rms

    @property
    def clock(self) -> ClockRecovery | None:
        """As it was given."""
        return self._clock

    @property
    def track(self) -> Track:
        """The beam, with its covariance, as predicted for the next symbol to be returned."""
        with self._lock:
            return Track(self._native.track())

    @property
    def background_map(self) -> Floats:
        """Each cell's mean count in a slot without a pulse, as learned, dark counts included."""
        with self._lock:
            return self._native.background_map().reshape(self._array.shape)

    def process(self, counts: ArrayLike, *, soft: bool = False) -> Decisions:
        """Decode the next symbols from their counts, as (symbols, slots, rows, cols).

        `slots` is the order, or the order plus the guard slots. A symbol with a NaN, infinite or
        negative count gets the status INVALID and a blind guess. `soft` adds the soft values.
        """
        symbols = symbols_of(counts, self._ppm, self._array.shape)
        arguments = symbols, symbols.shape[1] > self._ppm.order, _flag("soft", soft)
        return Decisions(*self._run(symbols.size, lambda native: native.process(*arguments)))

    def process_events(
        self, ticks: ArrayLike, cells: ArrayLike, *, until: int | None = None, soft: bool = False
    ) -> Decisions:
        """Take in sorted time tags, and return the symbols before that of the last one.

        ticks, cells: integers, one each a photon; a cell is `row * cols + col`. C-ordered int64
            is read in place.
        until: a promise that no earlier tick is to come, which completes the symbols before it.
            Such a call cannot wait to see how long a run of empty symbols will be, so it returns
            the first `max_empty_symbols` of one that is too long.

        A tick that goes backwards or precedes `start_tick`, or a cell off the array, raises a
        ValueError that says which, and leaves the receiver as it was. So do tags so sparse that
        the call would return over 2**24 empty symbols.
        """
        times, places = _tags(ticks, cells)
        size = len(times)
        end = None if until is None else integer("until", until, -(2**63))
        if size:
            self._refuse_sparse(times, end)
        # Long input runs on a copy, so it can be checked as it goes and read only once.
        work = size * _COUNTS_A_TAG
        options = end, self._symbol_ticks, _flag("soft", soft), work < self._long_input
        values = self._run(work, lambda native: native.process_events(times, places, *options))
        return Decisions(*values)

    def _refuse_sparse(self, ticks: NDArray[np.int64], until: int | None) -> None:
        """Gaps that are each too short to be skipped can still add up to all the memory."""
        last = int(ticks[-1]) if until is None else until
        most = _MOST_EMPTY_SYMBOLS_A_CALL + len(ticks)
        if last - int(ticks[0]) <= most * self._symbol_ticks:
            return
        gaps = np.diff(np.append(ticks, np.int64(last))).view(np.uint64) / self._symbol_ticks
        limit = self._max_empty_symbols + 1
        if (symbols := np.where(gaps <= limit, gaps, 0 if until is None else limit).sum()) > most:
            raise ValueError(
                f"ticks: these {len(ticks)} span {symbols:.3g} symbols, too many for one call: "
                "check slot_ticks, lower max_empty_symbols, or give fewer tags at a time"
            )

    def flush(self, *, soft: bool = False) -> Decisions:
        """End a stream of time tags: return the symbol that they have begun, if any."""
        with self._lock:
            return Decisions(*self._native.flush(_flag("soft", soft)))

    def decode(
        self,
        chunks: Iterable[tuple[ArrayLike, ArrayLike]],
        *,
        until: int | None = None,
        soft: bool = False,
        fallback: "Receiver | None" = None,
    ) -> Iterator[Decisions]:
        """Decode a whole stream of `(ticks, cells)` from its first symbol, and yield it in pieces.

        The receiver is reset first. One that recovers its clock holds its output back until it has
        locked, for up to 32 768 symbols, and then goes back over them with what it has learned.
        Such a receiver also starts at the first tag, if that precedes `start_tick`.

        until: where the stream ends, if that is after its last tag.
        fallback: a receiver with given timing. It takes over, with a warning, if those symbols do
            not show the clock and do not refute that timing either.
        """
        if fallback is not None:
            instance("fallback", fallback, Receiver)
        end = None if until is None else integer("until", until, -(2**63))
        return decode_whole(self, (_tags(*c) for c in chunks), end, _flag("soft", soft), fallback)

    def rewind(self, index: int = 0) -> None:
        """Go back to symbol `index`, keeping the clock, the pulse's shape and the background.

        Then give the time tags again; those before that symbol are ignored.
        """
        with self._lock:
            if not self._native.rewind(integer("index", index, 0)):
                raise ValueError(
                    f"cannot rewind to symbol {index}: it is yet to come, or the clock has never "
                    "been locked"
                )

    def reset(self) -> None:
        """Forget everything that has been seen."""
        self._restart(self._given_start)

    def _restart(self, start_tick: int) -> None:
        with self._lock:
            if start_tick != self._start_tick:
                self._native, self._start_tick = self._native_from(start_tick), start_tick
            super().reset()

    def shift(self, dx: float, dy: float, *, rms: float = 0.0) -> None:
        """Announce a commanded move of the beam on the array, give or take `rms` on each axis.

        It applies from the first symbol that has not begun.
        """
        shift(self, dx, dy, rms)

    def __repr__(self) -> str:
        model = f"{self._array!r}, {self._beam!r}, {self._ppm!r}"
        return f"Receiver({model}, step_rms={self._step_rms!r}, clock={self._clock!r})"


def _flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise wrong_type(name, "True or False", value)
    return bool(value)


def _tags(ticks: ArrayLike, cells: ArrayLike) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    times, places = _integers("ticks", ticks), _integers("cells", cells)
    if len(times) != len(places):
        raise ValueError(
            f"ticks and cells must be equally long, not {len(times)} and {len(places)}"
        )
    return times, places


def _integers(name: str, values: Any) -> NDArray[np.int64]:
    array = real_array(name, values)
    if array.ndim != 1:
        raise ValueError(f"{name} must have one axis, not the shape {array.shape}")
    if array.size and array.dtype.kind not in "iu":
        raise TypeError(f"{name} must hold integers, not {array.dtype}")
    if array.size and array.dtype.kind == "u" and array.max() > np.uint64(2**63 - 1):
        where = int(np.argmax(array > np.uint64(2**63 - 1)))
        raise ValueError(f"{name} must be below 2**63, but {name}[{where}] is {array[where]}")
    return np.require(array, np.int64, ["C", "A"])
