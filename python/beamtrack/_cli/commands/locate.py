"""Find the beam in each frame of a recording.

With no flags it works in pixel coordinates (x is the column and y the row, counted from 0), and
fits the beam's signal, background and width by maximum likelihood. What you give is held fixed.

examples:
  beamtrack locate frames.npy
  beamtrack locate scan/ --region 72:176,202:218 --mask mask.tif -o track.csv
  beamtrack locate image.fits --elliptical --plot fit.png
  beamtrack locate photons.csv --shape 8x8 --frame-ticks 1e6 --track
"""

import argparse
from typing import Any

import numpy as np

import beamtrack as bt

from .. import console, values
from ..methods import add_method_flags, check_method_flags, estimator_from
from ..reading import add_binning_flags, add_reading_flags, input_files, open_frames
from ..scene import Scene, add_array_flags, add_beam_flags, scene_from, with_gaps_masked
from ..table import add_output_flags, open_table

_STATUS_NAMES = np.array([status.name for status in bt.Status], object)
_CSV_ONLY = ("xy_correlation", "log_likelihood_ratio", "reduced_chi_square")


def configure(parser: argparse.ArgumentParser) -> None:
    add_output_flags(parser)
    add_method_flags(parser).add_argument(
        "--threads", type=values.integer(1, 1024), default=1, metavar="N", help="default: 1"
    )
    add_beam_flags(parser)
    add_array_flags(parser)
    add_binning_flags(parser)
    add_reading_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    check_method_flags(arguments, arguments.method or "mle")
    with (
        open_frames(arguments) as recording,
        open_table(arguments, inputs=input_files(arguments), csv_only=_CSV_ONLY) as table,
    ):
        scene = with_gaps_masked(scene_from(arguments, recording.shape), recording)
        estimator = estimator_from(arguments, scene, scene.beam)
        tally = np.zeros(len(bt.Status), int)
        with console.progress("locating", recording.frames) as advance:
            for frames in console.paced(map(scene.crop, recording.chunks())):
                fix = estimator.estimate(frames, threads=arguments.threads)
                table.write(_columns(fix, tally.sum(), scene))
                tally += np.bincount(fix.status, minlength=tally.size)
                advance(len(frames))
        if tally[bt.Status.INVALID] == tally.sum():
            raise ValueError(f"{recording.name}: every frame is INVALID")
    return 0


def _columns(fix: bt.Fix, first: int, scene: Scene) -> dict[str, Any]:
    columns = {
        "frame": first + np.arange(len(fix.x)),
        "x": fix.x,
        "y": fix.y,
        "status": _STATUS_NAMES[fix.status],
    }
    if isinstance(fix, bt.Fit):
        with np.errstate(all="ignore"):
            x_std, y_std = np.sqrt(fix.covariance[:, 0, 0]), np.sqrt(fix.covariance[:, 1, 1])
            correlation = fix.covariance[:, 0, 1] / x_std / y_std
        columns |= {
            "x_std": x_std,
            "y_std": y_std,
            "xy_correlation": correlation,
            "signal": fix.signal,
            "background": fix.background / scene.area_share,
            "sigma_x": fix.sigma_x,
            "sigma_y": fix.sigma_y,
            "log_likelihood_ratio": fix.log_likelihood_ratio,
            "reduced_chi_square": fix.reduced_chi_square,
        }
    return columns
