"""The flags that `beamtrack simulate` and `beamtrack receive` share."""

import argparse
import math
from collections.abc import Mapping
from typing import Any

from .._link.ppm import EARLIEST_TICK
from ..io import FrameRecording, PhotonRecording
from . import values
from .reading import in_ticks

_NAMES = ("order", "guard_slots", "slot_ticks", "start_tick", "step_rms")


def add_link_flags(
    parser: argparse.ArgumentParser, default_start: str = "0"
) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("link")
    add = group.add_argument
    add("--order", type=values.integer(2, 256), metavar="SLOTS", help="of the PPM, 2 to 256")
    add(
        "--guard-slots",
        type=values.integer(0, 4096),
        metavar="SLOTS",
        help="empty slots at the end of each symbol (default: 0, or order / 4 with --rate)",
    )
    add(
        "--slot-ticks",
        type=values.length,
        metavar="TICKS",
        help="a slot's length for time tags, such as 1000, 12.5 or 25/2, or a time such as 2ns",
    )
    add(
        "--start-tick",
        type=values.instant(EARLIEST_TICK),
        metavar="TICK",
        help=f"when symbol 0 begins, as a tick or a time (default: {default_start})",
    )
    add(
        "--step-rms",
        type=values.non_negative,
        metavar="LENGTH",
        help="the beam's rms move on each axis from one symbol to the next",
    )
    return group


def link_settings(
    arguments: argparse.Namespace,
    defaults: Mapping[str, Any],
    pitch: float,
    recording: FrameRecording | PhotonRecording | None = None,
) -> dict[str, Any]:
    """Take each setting from its flag, or else `defaults`, whose step follows a change of pitch.

    Times are counted in the ticks of `recording`.
    """
    settings = {"start_tick": 0}
    settings |= {name: defaults[name] for name in _NAMES if name in defaults}
    if "step_rms" in settings:
        settings["step_rms"] *= pitch / defaults["pitch"]
    settings |= {name: v for name in _NAMES if (v := getattr(arguments, name)) is not None}
    settings.setdefault("guard_slots", _guard_slots(arguments, settings.get("order"), recording))
    settings["start_tick"] = round(in_ticks("--start-tick", settings["start_tick"], recording))
    if isinstance(time := settings.get("slot_ticks"), str):
        ticks = in_ticks("--slot-ticks", time, recording)
        # A tick that the file stores as an arbitrary float can give terms of over 64 bits.
        settings["slot_ticks"] = ticks.limit_denominator(max(1, 2**62 // math.ceil(ticks)))
    return settings


def _guard_slots(
    arguments: argparse.Namespace,
    order: int | None,
    recording: FrameRecording | PhotonRecording | None,
) -> int:
    """A coded link has a quarter of the order, which is a fifth of all a symbol's slots."""
    if arguments.rate is None:
        return 0
    if order is not None:
        return order // 4
    axes = (recording.batch_shape or ()) if isinstance(recording, FrameRecording) else ()
    return axes[-1] // 5 if len(axes) > 1 and axes[-1] % 5 == 0 else 0
