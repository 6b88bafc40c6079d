"""A file's records as exact ticks and cells, still in the file's order."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._channels import ChannelMap
from ._errors import ContentError, dimensions
from ._limits import MAX_CELLS, check_frame_shape
from ._options import Options
from ._stored import Array

PhotonChunk = tuple[NDArray[np.int64], NDArray[np.int64]]

FRACTION_ADVICE = "; for times with fractions, give a tick's length, such as --tick-length 1e-9"
SHAPE_NEEDED = "a photon list does not say how large the array is: give --shape ROWSxCOLS"
# A bare tick length below this can only be in seconds.
_SURELY_SECONDS = 1e-6


class Records(NamedTuple):
    """`places` is a column of channels, or of rows and of columns.

    `kinds` is 0 for a photon, and else `SYNC` or `MARKER`.
    """

    times: Array
    places: Sequence[Array]
    kinds: Array | None = None


@dataclass(frozen=True)
class Timebase:
    """`scale` is a tick in the unit of the file's times, or None if they are whole ticks."""

    tick_seconds: Fraction | None
    scale: float | None
    dtype: np.dtype[Any]


@dataclass(frozen=True)
class Tags:
    """What every photon format is reduced to. A negative cell marks a record to drop."""

    chunks: Callable[[], Iterator[PhotonChunk]]
    shape: tuple[int, int] | None
    tick_seconds: Fraction | None
    # For times that were rounded to ticks: the step, in ticks, of their type near a given tick.
    spacing: Callable[[int], float] | None = None
    # By how many ticks the format itself leaves tags out of order.
    disorder: int = 0
    may_roll_over: bool = True


def concatenated(parts: Sequence[PhotonChunk]) -> PhotonChunk:
    if len(parts) == 1:
        return parts[0]
    ticks, cells = map(np.concatenate, zip(*parts, strict=True))
    return ticks, cells


def timebase_of(
    options: Options, unit: Fraction | None, first_times: Array | None = None
) -> Timebase:
    """Combine the caller's tick length with the `unit` of the file's times, if that is known."""
    length = options.tick_length
    dtype = np.dtype(float)
    if first_times is not None and first_times.dtype.kind == "f":
        dtype = first_times.dtype
    if length is None:
        return Timebase(unit, None, dtype)
    if isinstance(length, float):
        unit = unit or (Fraction(1) if length < _SURELY_SECONDS else None)
        return Timebase(unit and unit * Fraction(repr(length)), length, dtype)
    has_fractions = first_times is not None and bool(np.any(first_times != np.floor(first_times)))
    scale = length / (unit or (1 if has_fractions else length))
    return Timebase(length, float(scale) if has_fractions or scale != 1 else None, dtype)


def agreed_shape(stored: tuple[int, int] | None, options: Options) -> tuple[int, int] | None:
    if stored and options.shape and stored != options.shape:
        raise ContentError(
            f"records an array of {dimensions(stored)}, not {dimensions(options.shape)}"
        )
    return stored or options.shape


def tags_of(
    records: Callable[[], Iterator[Records]],
    shape: tuple[int, int] | None,
    timebase: Timebase,
    channels: ChannelMap | None,
    column_count: int = 2,
) -> Tags:
    """Check and convert records of (time, channel) or (time, row, col)."""
    if column_count not in (2, 3):
        raise ContentError(
            f"a photon list has the columns (time, cell) or (time, row, col), not {column_count}"
        )
    if channels and column_count == 3:
        raise ContentError("gives rows and columns, so it has no channels for --channels to map")
    if shape is not None:
        check_frame_shape(shape)
    elif column_count == 3:
        raise ContentError(SHAPE_NEEDED)
    if channels and shape and (misfit := channels.misfit(shape)):
        raise ContentError(misfit)
    scale = timebase.scale

    def chunks() -> Iterator[PhotonChunk]:
        passed = 0
        for times, places, kinds in records():
            if not len(times):
                continue
            try:
                ticks = _exact_integers(_rounded_to_ticks(times, scale) if scale else times, "time")
                if kinds is None:
                    cells = _cell_numbers(places, shape, channels)
                else:
                    places = [np.where(kinds, 0, place) for place in places]
                    cells = np.where(kinds, kinds, _cell_numbers(places, shape, channels))
            except _BadPhotonError as error:
                position, fault = error.args
                raise ContentError(f"photon {passed + position}: {fault}") from None
            passed += len(times)
            yield ticks, cells

    def spacing(tick: int) -> float:
        assert scale is not None
        return float(np.spacing(timebase.dtype.type(abs(tick) * scale))) / scale

    return Tags(chunks, shape, timebase.tick_seconds, spacing if scale else None)


class _BadPhotonError(Exception):
    """Its arguments are the photon's position in a chunk, and its fault."""


def _rounded_to_ticks(times: Array, tick_length: float) -> Array:
    with np.errstate(over="ignore"):
        ticks: Array = np.rint(times.astype(np.float64) / tick_length)
    exact = np.maximum(np.abs(ticks), np.abs(times, dtype=np.float64)) < 2.0**53
    if not exact.all():
        raise _BadPhotonError(
            exact.argmin(),
            f"time {times[exact.argmin()]} cannot be counted exactly in ticks of {tick_length}: "
            "give a longer --tick-length, or none for whole numbers",
        )
    return ticks


def _exact_integers(values: Array, role: str) -> Array:
    if values.dtype.kind == "f":
        exact = (values == np.floor(values)) & (
            np.abs(values) <= 2.0 ** min(62, np.finfo(values.dtype).nmant + 1)
        )
        if not exact.all():
            raise _BadPhotonError(
                exact.argmin(),
                f"{role} {values[exact.argmin()]} is not a whole number that {values.dtype} holds "
                f"exactly, at its precision: save it as an integer"
                + FRACTION_ADVICE
                * (role == "time"),
            )
    elif values.dtype.kind == "u" and int(values.max()) >= 2**63:
        raise _BadPhotonError(
            values.argmax(), f"{role} {values.max()} does not fit a signed 64-bit integer"
        )
    return np.ascontiguousarray(values, np.int64)


def _cell_numbers(
    places: Sequence[Array], shape: tuple[int, int] | None, channels: ChannelMap | None
) -> Array:
    if channels:
        return channels.cells_of(_exact_integers(places[0], "channel"))
    if shape is None:
        return _numbers_below(MAX_CELLS, places[0], "cell")
    if len(places) == 1:
        return _numbers_below(shape[0] * shape[1], places[0], "cell", shape)
    rows = _numbers_below(shape[0], places[0], "row", shape)
    cells: Array = rows * shape[1] + _numbers_below(shape[1], places[1], "column", shape)
    return cells


def _numbers_below(end: int, values: Array, role: str, shape: tuple[int, ...] = ()) -> Array:
    numbers = _exact_integers(values, role)
    outside = numbers.view(np.uint64) >= np.uint64(end)  # So are the negative ones.
    if outside.any():
        array = f"an array of {dimensions(shape)}" if shape else "the largest array"
        raise _BadPhotonError(
            outside.argmax(),
            f"{role} {numbers[outside.argmax()]} is outside {array}, with {role}s 0 to {end - 1}"
            + "; --channels maps a tagger's channels to cells" * (role == "cell"),
        )
    return numbers
