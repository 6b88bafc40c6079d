"""Set up the tracker for `locate --track`, learning what the flags leave out."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

import beamtrack as bt

from .._arguments import Floats
from ..io import FrameRecording
from . import console
from .scene import Scene

_STUDIED_FRAMES = 4096
_STUDIED_VALUES = 2**24
_FEWEST_PAIRS = 20
# In sigmas, where no two frames show the beam.
_DEFAULT_STEP = 0.02


def tracker_from(
    step_rms: float | None, scene: Scene, beam: bt.Beam, recording: FrameRecording
) -> bt.Tracker:
    if step_rms is None:
        pitch = scene.array.pitch  # In cells, squares neither overflow nor underflow.
        in_cells = replace(beam, sigma=(beam.sigma_x / pitch, beam.sigma_y / pitch))
        step_rms = pitch * _learnt_step(scene, in_cells, recording)
        console.note(f"{recording.name}: using --step-rms {step_rms:.3g}")
    return bt.Tracker(scene.array, beam, step_rms=step_rms)


def _learnt_step(scene: Scene, beam: bt.Beam, recording: FrameRecording) -> float:
    """Find the shortest time over which motion stands out from the scatter of single fits.

    Fits `lag` frames apart differ on each axis by a variance of `noise + lag * step**2`.
    """
    x, y, variance = np.concatenate(list(_first_fits(scene, beam, recording)), axis=1)
    step, noise = _DEFAULT_STEP * min(beam.sigma_x, beam.sigma_y), None
    for lag in 2 ** np.arange(max(1, len(x) // 2).bit_length()):
        squares = (x[lag:] - x[:-lag]) ** 2 + (y[lag:] - y[:-lag]) ** 2
        squares = squares[np.isfinite(squares)]
        if len(squares) < max(1, min(_FEWEST_PAIRS, len(x) // 4)):
            continue
        spread = float(np.median(squares)) / (2 * math.log(2))
        if noise is None:
            # Up to twice what the error bars allow is put down to noise.
            noise = 2 * float(np.nanmedian(variance))
            noise = spread if spread < 2 * noise else noise
        step = math.sqrt(max(spread - noise, noise / 4) / lag)
        if spread >= 2 * noise:
            break
    return step


def _first_fits(scene: Scene, beam: bt.Beam, recording: FrameRecording) -> Iterator[Floats]:
    """Yield rows of x, y and their mean variance, which are NaN where no beam is seen."""
    array = replace(scene.array, pitch=1, center=(0, 0))
    estimator = bt.MaximumLikelihood(array, beam, free=("signal", "background"))
    left = min(_STUDIED_FRAMES, max(8, _STUDIED_VALUES // math.prod(scene.array.shape)))
    with console.progress("measuring the motion", min(left, recording.frames or left)) as advance:
        for frames in console.paced(map(scene.crop, recording.chunks())):
            fit = estimator.estimate(frames[:left])
            variance = np.trace(fit.covariance, axis1=1, axis2=2) / 2
            yield np.where(fit.status == bt.Status.OK, [fit.x, fit.y, variance], np.nan)
            advance(len(fit.x))
            if not (left := left - len(fit.x)):
                return
