"""A stream of photons, each a tick and a cell."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction

import numpy as np

from ._binning import PhotonChunk, binned
from ._errors import ContentError, blaming, dimensions, error_in
from ._frames import FrameRecording
from ._limits import MAX_CELLS, check_frame_shape
from ._options import whole_number
from ._recording import Origin, Recording
from ._stored import Array

FRACTION_ADVICE = "; for times with fractions, give a tick's length, such as --tick-length 1e-9"
_SHAPE_NEEDED = "a photon list does not say how large the array is: give --shape ROWSxCOLS"


class PhotonRecording(Recording):
    """Photons in order of time, read as they are needed. `open_recording` makes one."""

    def __init__(
        self,
        origin: Origin,
        shape: tuple[int, int] | None,
        chunks: Callable[[], Iterator[PhotonChunk]],
    ) -> None:
        super().__init__(origin)
        self._shape = shape
        self._chunks = chunks

    @property
    def shape(self) -> tuple[int, int] | None:
        """The array's (rows, cols), if the file or the caller gave them."""
        return self._shape

    def chunks(self) -> Iterator[PhotonChunk]:
        """Yield (ticks, cells) pairs of int64 arrays, never empty, from the start on each call."""
        with blaming(self.name):
            latest, passed = np.empty(0, np.int64), 0
            for ticks, cells in self._chunks():
                with _counting_from(passed - len(latest)):
                    _check_order(np.concatenate([latest, ticks]))
                latest, passed = ticks[-1:].copy(), passed + len(ticks)
                yield ticks, cells

    def frames(
        self,
        frame_ticks: int | Fraction,
        *,
        start_tick: int | None = None,
        max_empty_frames: int = 100_000,
    ) -> FrameRecording:
        """Count the photons in frames of `frame_ticks`, up to the frame of the last photon.

        Frame 0 begins at `start_tick`, and earlier photons are left out. By default it begins at
        the last multiple of `frame_ticks` that is not after the first photon. Reading fails at a
        run of more than `max_empty_frames` empty frames, or when the frames so far number more
        than that plus 100 a photon.
        """
        if not isinstance(frame_ticks, Fraction):
            frame_ticks = Fraction(whole_number("frame_ticks", frame_ticks))
        if frame_ticks <= 0:
            raise ValueError(f"frame_ticks must be positive, not {frame_ticks}")
        start = None if start_tick is None else whole_number("start_tick", start_tick)
        most_empty = whole_number("max_empty_frames", max_empty_frames, least=0)
        shape, length = self._shape, frame_ticks
        if shape is None:
            raise error_in(self.name, _SHAPE_NEEDED)
        return FrameRecording(
            self._origin,
            shape,
            None,
            lambda: binned(self.chunks(), shape, length, start, most_empty),
        )

    def __repr__(self) -> str:
        return f"<PhotonRecording {self.name!r}: shape {self.shape}>"


def photons_of_columns(
    origin: Origin,
    shape: tuple[int, int] | None,
    column_count: int,
    columns: Callable[[], Iterator[Sequence[Array]]],
    tick_length: float | None,
) -> PhotonRecording:
    """Make a recording of chunks of (time, cell) or (time, row, col) columns."""
    if column_count not in (2, 3):
        raise ContentError(
            f"a photon list has the columns (time, cell) or (time, row, col), not {column_count}"
        )
    if shape is not None:
        check_frame_shape(shape)
    elif column_count == 3:
        raise ContentError(_SHAPE_NEEDED)

    def chunks() -> Iterator[PhotonChunk]:
        passed = 0
        for times, *places in columns():
            with _counting_from(passed):
                if tick_length is not None:
                    times = _rounded_to_ticks(times, tick_length)
                chunk = _exact_integers(times, "time"), _cell_numbers(places, shape)
            passed += len(times)
            yield chunk

    return PhotonRecording(origin, shape, chunks)


class _BadPhotonError(Exception):
    """Its arguments are the photon's position in a chunk, and its fault."""


@contextmanager
def _counting_from(first: int) -> Iterator[None]:
    try:
        yield
    except _BadPhotonError as error:
        position, fault = error.args
        raise ContentError(f"photon {first + position}: {fault}") from None


def _check_order(ticks: Array) -> None:
    backwards = ticks[1:] < ticks[:-1]
    if backwards.any():
        at = backwards.argmax()
        raise _BadPhotonError(
            at + 1, f"tick {ticks[at + 1]} comes after {ticks[at]}: photons must be sorted by time"
        )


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
                f"exactly: save it as an integer{FRACTION_ADVICE * (role == 'time')}",
            )
    elif int(values.max()) >= 2**63:
        raise _BadPhotonError(
            values.argmax(), f"{role} {values.max()} does not fit a signed 64-bit integer"
        )
    return np.ascontiguousarray(values, np.int64)


def _cell_numbers(places: Sequence[Array], shape: tuple[int, int] | None) -> Array:
    if shape is None:
        return _numbers_below(MAX_CELLS, places[0], "cell")
    if len(places) == 1:
        return _numbers_below(shape[0] * shape[1], places[0], "cell", shape)
    rows = _numbers_below(shape[0], places[0], "row", shape)
    cells: Array = rows * shape[1] + _numbers_below(shape[1], places[1], "column", shape)
    return cells


def _numbers_below(end: int, values: Array, role: str, shape: tuple[int, ...] = ()) -> Array:
    numbers = _exact_integers(values, role)
    outside = (numbers < 0) | (numbers >= end)
    if outside.any():
        array = f"an array of {dimensions(shape)}" if shape else "the largest array"
        raise _BadPhotonError(
            outside.argmax(),
            f"{role} {numbers[outside.argmax()]} is outside {array}, with {role}s 0 to {end - 1}",
        )
    return numbers
