"""A stream of frames, and how an array's axes divide into frames."""

import math
from collections.abc import Iterator

import numpy as np

from ._errors import ContentError, blaming, dimensions
from ._limits import check_frame_shape, frames_per_chunk
from ._options import Options
from ._recording import Origin, Recording
from ._stored import Array, Pieces, regrouped


class FrameRecording(Recording):
    """Frames that are read as they are needed. `open_recording` makes one."""

    def __init__(
        self,
        origin: Origin,
        shape: tuple[int, int],
        batch_shape: tuple[int, ...] | None,
        chunks: Pieces,
    ) -> None:
        super().__init__(origin)
        self._shape = shape
        self._batch_shape = batch_shape
        self._chunks = chunks

    @property
    def shape(self) -> tuple[int, int]:
        """The (rows, cols) of a frame."""
        return self._shape

    @property
    def batch_shape(self) -> tuple[int, ...] | None:
        """The stored leading axes, `()` for a lone frame, or None where `frames` is."""
        return self._batch_shape

    @property
    def frames(self) -> int | None:
        """The number of frames, or None if only reading them all would tell."""
        return None if self._batch_shape is None else math.prod(self._batch_shape)

    def chunks(self) -> Iterator[Array]:
        """Yield (n, rows, cols) arrays of bounded size, from the start on each call."""
        with blaming(self.name):
            yield from self._chunks()

    def read(self) -> Array:
        """Return all the frames as one (frames, rows, cols) array."""
        return np.concatenate(list(self.chunks()))

    def __repr__(self) -> str:
        return f"<FrameRecording {self.name!r}: {dimensions((self.frames, *self.shape))}>"


def batch_axes(
    stored: tuple[int, ...], shape: tuple[int, int], layout: str | None = None
) -> tuple[int, ...] | None:
    """Return the leading axes of an array taken as frames of `shape`, or None if it is not."""
    rows, cols = shape
    if layout != "rows" and stored[-2:] == shape:
        return stored[:-2]
    if layout != "grid" and stored[-1:] == (rows * cols,):
        return stored[:-1]
    if layout != "rows" and len(stored) == 2 and stored[1] == cols and stored[0] % rows == 0:
        return (stored[0] // rows,)
    return None


def split_axes(
    stored: tuple[int, ...], options: Options
) -> tuple[tuple[int, int], tuple[int, ...]]:
    """Return the frame's shape and the leading axes."""
    shape = options.shape
    if shape is None:
        if options.layout == "rows" or len(stored) == 1:
            raise ContentError(f"give the shape of its {stored[-1]} cells with --shape ROWSxCOLS")
        shape = stored[-2], stored[-1]
    check_frame_shape(shape)
    batch_shape = batch_axes(stored, shape, options.layout)
    if batch_shape is None:
        raise ContentError(
            f"holds {dimensions(stored)} values, which are not frames of {dimensions(shape)}"
        )
    if min(batch_shape, default=1) < 1:
        raise ContentError("holds no frames")
    return shape, batch_shape


def frames_of_values(
    origin: Origin, shape: tuple[int, int], batch_shape: tuple[int, ...] | None, pieces: Pieces
) -> FrameRecording:
    cells = shape[0] * shape[1]

    def chunks() -> Iterator[Array]:
        for values in regrouped(pieces(), frames_per_chunk(shape) * cells):
            if values.size % cells:
                raise ContentError(f"cut off: the last frame of {dimensions(shape)} is incomplete")
            yield values.reshape(-1, *shape)

    return FrameRecording(origin, shape, batch_shape, chunks)
