"""Learn from a recording what the flags leave out."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numpy.typing import NDArray

import beamtrack as bt

from .._calibration.frames import even_sample
from ..io import FrameRecording, RecordingError
from . import console
from .hot_cells import HotCellWatch
from .scene import Scene

_SAMPLED_FRAMES = 5000
_WATCHED_FRAMES = 500
# The first piece is quick to do, yet long enough to set the widths of a table.
_FIRST_FRAMES, _FIRST_VALUES = 64, 2**18


def frames_of(scene: Scene, recording: FrameRecording, label: str) -> Iterator[NDArray[Any]]:
    """Yield the region's frames, in pieces, under a progress bar."""
    least = min(_FIRST_FRAMES, math.ceil(_FIRST_VALUES / math.prod(scene.array.shape)))
    with console.progress(label, recording.frames) as advance:
        for frames in console.paced(map(scene.crop, recording.chunks()), least=least):
            yield frames
            advance(len(frames))


@contextmanager
def naming(recording: FrameRecording) -> Iterator[None]:
    """Put the file's name before a complaint about its frames."""
    try:
        yield
    except RecordingError:
        raise
    except ValueError as error:
        raise ValueError(f"{recording.name}: {error}") from None


def learnt_beam(scene: Scene, recording: FrameRecording, *, elliptical: bool) -> bt.Beam:
    """Return the beam on the region, with its unknown parts fitted to the whole recording."""
    if not scene.unknown:
        return scene.beam()
    with naming(recording):
        sample = even_sample(scene.array, frames_of(scene, recording, "sampling"), _SAMPLED_FRAMES)
        hot_cells, frames = HotCellWatch(scene), sample[:_WATCHED_FRAMES]
        hot_cells.add(frames, bt.MaximumLikelihood(scene.array).estimate(frames))
        hot_cells.warn(f"{recording.name}, in learning the beam")
        with console.progress("fitting the beam", unit="steps") as advance:
            return bt.calibrate_beam(
                scene.array,
                sample,
                elliptical=elliptical and scene.sigma is None,
                sigma=scene.sigma,
                signal=scene.signal,
                background=scene.background,
                progress=advance,
            )
