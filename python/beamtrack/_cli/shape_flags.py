"""The flags for layouts other than a grid, profiles other than a Gaussian, and dead time."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from typing import Any

from numpy.typing import NDArray

from .._calibration import Calibration
from .._model import Beam, DetectorArray
from ..io import FrameRecording, RecordingError, open_recording, read_map
from ..io._times import parse_time
from . import values

_NAMED_PROFILES = ("gaussian", "airy")


def add_layout_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("cells that are not a grid")
    add = group.add_mutually_exclusive_group().add_argument
    add(
        "--quadrants",
        type=_radius_and_gap,
        metavar="RADIUS[,GAP]",
        help="a disc cut by a cross this wide; frames are 2x2",
    )
    add(
        "--discs",
        metavar="FILE",
        help="a bundle of fibres, from a table with each one's x and y in a row; frames are 1xN",
    )
    add(
        "--labels",
        metavar="FILE",
        help="a picture of cell numbers, with -1 for none and pixels --pitch wide; frames are 1xN",
    )
    group.add_argument("--disc-radius", type=values.positive, metavar="LENGTH", help="for --discs")


def add_profile_flags(group: argparse._ArgumentGroup) -> None:
    """Add the beam's shape, and the ways to give its size."""
    group.add_argument(
        "--profile",
        type=lambda text: text.lower() if text.lower() in _NAMED_PROFILES else text,
        metavar="NAME|FILE",
        help="gaussian (default), airy, or a picture of the beam without background",
    )
    add = group.add_mutually_exclusive_group().add_argument
    add(
        "--sigma",
        type=values.widths,
        metavar="WIDTH",
        help="the beam's standard deviation, in the unit of the pitch; or two, as X,Y",
    )
    add(
        "--first-null",
        type=values.positive,
        metavar="RADIUS",
        help="an Airy pattern, whose first dark ring has this radius",
    )
    add(
        "--profile-pitch",
        type=values.positive,
        metavar="LENGTH",
        help="the width of a pixel in the picture of --profile",
    )
    group.add_argument(
        "--angle",
        type=values.number,
        metavar="RADIANS",
        help="of the first width's axis, from x towards y (default: 0)",
    )


def _radius_and_gap(text: str) -> tuple[float, float]:
    radius, comma, gap = text.partition(",")
    return values.positive(radius), values.non_negative(gap) if comma else 0.0


def laid_out_array(arguments: argparse.Namespace) -> DetectorArray | None:
    """Return the cells of a layout's flag, without maps. Its file is read only once."""
    if "laid_out" not in arguments:
        arguments.laid_out = _laid_out_array(arguments)
    array: DetectorArray | None = arguments.laid_out
    return array


def _laid_out_array(arguments: argparse.Namespace) -> DetectorArray | None:
    if (arguments.discs is None) != (arguments.disc_radius is None):
        raise ValueError("--discs and --disc-radius go together")
    if arguments.labels is not None:
        with _blaming("--labels", arguments.labels):
            return DetectorArray.from_labels(read_map(arguments.labels), arguments.pitch or 1)
    if arguments.pitch is not None and (arguments.quadrants or arguments.discs):
        raise ValueError("--pitch is for a grid or --labels: the radius sets this array's size")
    if arguments.discs is not None:
        with _blaming("--discs", arguments.discs):
            return DetectorArray.discs(_centres_in(arguments.discs), arguments.disc_radius)
    if arguments.quadrants is not None:
        with _blaming("--quadrants"):
            return DetectorArray.quadrants(*arguments.quadrants)
    return None


def _centres_in(path: str) -> NDArray[Any]:
    """Columns named x and y would otherwise be taken for a photon list without its times."""
    try:
        return read_map(path)
    except RecordingError:
        with open_recording(path, layout="grid") as table:
            if not isinstance(table, FrameRecording) or table.frames != 1:
                raise
            centres: NDArray[Any] = table.read()[0]
            return centres


def given_calibration(arguments: argparse.Namespace) -> Calibration | None:
    """Return that of --calibration. Its file is read only once."""
    if "loaded_calibration" not in arguments:
        path = arguments.calibration
        arguments.loaded_calibration = None if path is None else Calibration.load(path)
    calibration: Calibration | None = arguments.loaded_calibration
    return calibration


def described_array(arguments: argparse.Namespace) -> DetectorArray | None:
    """Return the cells of a layout's flag, or else those of the calibration."""
    if array := laid_out_array(arguments):
        return array
    calibration = given_calibration(arguments)
    return None if calibration is None else calibration.array


def frame_shape(arguments: argparse.Namespace, *, of_grids: bool = False) -> tuple[int, int] | None:
    """Return --shape, or else the shape of a layout. With `of_grids`, of any calibration too."""
    shape: tuple[int, int] | None = arguments.shape
    array = described_array(arguments)
    return shape or (array.shape if array and (array.layout or of_grids) else None)


def profile_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the `profile` and `sigma` that the flags of a profile give."""
    name, first_null, pitch = arguments.profile, arguments.first_null, arguments.profile_pitch
    if first_null is not None and name not in (None, "airy"):
        raise ValueError(f"--first-null is for an Airy pattern, not for --profile {name}")
    if pitch is not None and name in (None, *_NAMED_PROFILES):
        raise ValueError("--profile-pitch is for a picture: give --profile FILE")
    if name == "airy" or first_null is not None:
        beam = Beam.airy(first_null or 1, 1)
    elif name in (None, "gaussian"):
        return {"profile": None} if name else {}
    else:
        with _blaming("--profile", name):
            beam = Beam.from_image(read_map(name), pitch or 1, 1)
    return {"profile": beam.profile} | ({"sigma": beam.sigma} if first_null or pitch else {})


def dead_time_in_observations(arguments: argparse.Namespace, seconds: Fraction) -> float:
    length = getattr(arguments, "slot_ticks", None) or getattr(arguments, "frame_ticks", None)
    tick = getattr(arguments, "tick_length", None)
    if "tick_length" in arguments and isinstance(length, str):
        return float(seconds / parse_time(length))
    if length is not None and isinstance(tick, str):
        return float(seconds / (length * parse_time(tick)))
    raise ValueError(
        "--dead-time: give it in frames or slots"
        + ", or give their length as a time too, such as 2ns" * ("tick_length" in arguments)
    )


@contextmanager
def _blaming(flag: str, path: str | None = None) -> Iterator[None]:
    try:
        yield
    except RecordingError as error:  # It names the file.
        raise ValueError(f"{flag} {error}") from None
    except ValueError as error:
        raise ValueError(f"{flag}{f' {path}' if path else ''}: {error}") from None
