"""Simulate a PPM link whose beam wanders and fades, and save its photons.

The file is an .npz that also holds the settings and the truth, so `beamtrack receive` needs no
flags for it. By default: 8x8 cells of pitch 0.25 centred on 0,0; sigma 0.2, signal 8 and
background 8; 16-PPM in slots of 1000 ticks; and a random walk of 0.005 a symbol.

examples:
  beamtrack simulate -o link.npz
  beamtrack simulate -o fading.npz --order 64 --guard-slots 16 --fading-db 2 --outage 3000:4000
  beamtrack simulate -o frames.npz --record frames --symbols 100 --signal 50
"""

import argparse
import math
import sys
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

import beamtrack as bt

from ...io import atomic_output
from .. import console, values
from ..link_file import write_link
from ..link_flags import add_link_flags, link_settings
from ..reading import input_files
from ..scene import add_array_flags, add_beam_flags, scene_from

_DEFAULTS = {
    "pitch": 0.25,
    "center": (0.0, 0.0),
    "sigma": 0.2,
    "signal": 8.0,
    "background": 8.0,
    "order": 16,
    "slot_ticks": Fraction(1000),
    "step_rms": 0.005,
}
# The link is drawn in memory, which these many photons or counts fill with a few gigabytes.
_MOST_VALUES = 3e8


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", metavar="FILE", required=True, help="the .npz file to write")
    add(
        "--record",
        choices=("tags", "counts", "frames"),
        default="tags",
        help="time tags (default), the counts of every slot, or only each pulse's frame, which "
        "`beamtrack locate` reads",
    )
    add("--symbols", type=values.integer(1), default=10_000, metavar="N", help="default: 10000")
    add("--seed", type=values.integer(0, 2**64 - 1), default=0, help="default: 0")
    add("--shape", type=values.shape, metavar="ROWSxCOLS", help="default: 8x8")
    add = add_link_flags(parser).add_argument
    add(
        "--position",
        type=values.point,
        metavar="X,Y",
        help="where the beam starts (default: the array's middle)",
    )
    add(
        "--velocity",
        type=values.point,
        default=(0.0, 0.0),
        metavar="X,Y",
        help="a steady drift, in lengths a symbol; the beam bounces back near the array's edges",
    )
    add(
        "--fading-db",
        type=values.non_negative,
        default=0.0,
        metavar="DB",
        help="the rms of log-normal fading (default: 0)",
    )
    add(
        "--fading-symbols",
        type=values.positive,
        default=1000.0,
        metavar="N",
        help="the time between independent fades (default: 1000)",
    )
    add(
        "--outage",
        type=_symbol_range,
        action="append",
        default=[],
        metavar="FIRST:END",
        help="no signal from symbol FIRST to before END; may be repeated",
    )
    add_beam_flags(parser)
    add_array_flags(parser, region=False)


def run(arguments: argparse.Namespace) -> int:
    scene = scene_from(arguments, arguments.shape or _shape_of(arguments.calibration), _DEFAULTS)
    array, beam = scene.array, scene.beam()
    settings = link_settings(arguments, _DEFAULTS, array.pitch)
    ppm = bt.Ppm(settings["order"], guard_slots=settings["guard_slots"])
    if arguments.record == "frames":
        ppm = bt.Ppm(2)  # Only the pulse's slot is kept.
    _check_size(arguments, array, beam, ppm)
    x, y = arguments.position or array.center
    with atomic_output(_target(arguments), inputs=input_files(arguments), binary=True) as stream:
        link = bt.simulate_link(
            array,
            beam,
            ppm,
            arguments.symbols,
            x=x,
            y=y,
            velocity=arguments.velocity,
            signal=_signal(arguments, beam),
            fading_db=arguments.fading_db,
            fading_symbols=arguments.fading_symbols,
            seed=arguments.seed,
            **{name: settings[name] for name in ("step_rms", "slot_ticks", "start_tick")},
        )
        # To a receiver, steady motion is a part of the step.
        settings["step_rms"] = math.hypot(settings["step_rms"], max(map(abs, arguments.velocity)))
        write_link(stream, array, beam, link, settings, _photons(link, arguments.record))
    unit = "frame" if arguments.record == "frames" else "symbol"
    console.note(f"wrote {console.counted(arguments.symbols, unit)} to {arguments.output}")
    return 0


def _symbol_range(text: str) -> slice:
    first, colon, end = text.partition(":")
    if not (colon and first.isdecimal() and end.isdecimal() and int(first) < int(end)):
        raise values.expected("FIRST:END, such as 3000:4000", text)
    return slice(int(first), int(end))


def _shape_of(calibration: str | None) -> tuple[int, int]:
    return (8, 8) if calibration is None else bt.Calibration.load(calibration).array.shape


def _target(arguments: argparse.Namespace) -> str:
    if arguments.output == "-" and sys.stdout.isatty():
        raise ValueError("-o -: an .npz file is binary, and is not written to a terminal")
    return "/dev/stdout" if arguments.output == "-" else str(arguments.output)


def _check_size(
    arguments: argparse.Namespace, array: bt.DetectorArray, beam: bt.Beam, ppm: bt.Ppm
) -> None:
    size: float = ppm.slots * math.prod(array.shape)
    if arguments.record == "tags":
        noise = bt.expected_counts(array, bt.Beam(beam.sigma, 0, beam.background), 0, 0).sum()
        size = 4 * (2 + beam.signal * np.max(array.efficiency) + ppm.slots * noise)
    if arguments.symbols * size > _MOST_VALUES:
        raise ValueError(
            f"--symbols: at most {int(_MOST_VALUES / size)} of this link fit in memory as "
            f"{arguments.record}, not {arguments.symbols}"
            + "; a bright link takes less with --record counts"
            * (arguments.record == "tags")
        )


def _signal(arguments: argparse.Namespace, beam: bt.Beam) -> NDArray[np.float64]:
    signal = np.full(arguments.symbols, beam.signal)
    for outage in arguments.outage:
        if outage.start >= signal.size:
            raise ValueError(f"--outage begins at {outage.start}, after the last of --symbols")
        signal[outage] = 0
    return signal


def _photons(link: bt.SimulatedLink, record: str) -> dict[str, NDArray[Any]]:
    if record == "tags":
        if not link.ticks.size:
            raise ValueError("not one photon arrived: raise --signal, --background or --symbols")
        return {"ticks": link.ticks, "cells": link.cells.astype(np.int32)}
    counts = link.counts
    if record == "frames":
        counts = counts[np.arange(len(counts)), link.symbols]
    # Readers take a type's largest value for saturation.
    return {"counts": counts.astype(np.uint16) if counts.max() < 2**16 - 1 else counts}
