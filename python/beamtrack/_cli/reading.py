"""The flags that name a recording and settle how to read it."""

import argparse
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ..io import FrameRecording, PhotonRecording, open_recording
from . import console, values

_READER_OPTIONS = ("dataset", "shape", "layout", "decimal", "header", "index", "tick_length")
_FLAGS_OF_FILES = ("calibration", "mask", "dark", "efficiency")


def add_reading_flags(parser: argparse.ArgumentParser, *, required: bool = True) -> None:
    parser.add_argument(
        "files",
        metavar="FILE",
        nargs="+" if required else "*",
        help="NumPy, TIFF, HDF5, FITS, PNG, PGM or text; several files or a folder make one "
        "recording; - is standard input",
    )
    add = parser.add_argument_group("reading, where a file is ambiguous").add_argument
    add("--dataset", metavar="NAME", help="the array or group in an .npz, HDF5 or FITS file")
    add(
        "--shape",
        type=values.shape,
        metavar="ROWSxCOLS",
        help="a frame's shape, for a frame a row and for photon lists",
    )
    add(
        "--layout",
        choices=("grid", "rows", "photons"),
        help="whether a table holds a grid of cells, a frame a row or a photon a row",
    )
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark in text: . or ,")
    add("--header", type=values.integer(0), metavar="N", help="lines of text before the data")
    add("--index", type=values.integer(0), metavar="N", help="leading columns of labels in text")
    add(
        "--tick-length",
        type=values.positive,
        metavar="TIME",
        help="round photons' times to ticks of this length, such as 1e-9 for times in seconds",
    )


def add_binning_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("photon lists").add_argument
    add(
        "--frame-ticks",
        type=values.ticks,
        metavar="TICKS",
        help="count the photons in frames of this many ticks",
    )
    add(
        "--start-tick",
        type=values.integer(),
        metavar="TICK",
        help="when frame 0 begins (default: the multiple of the length before the first photon)",
    )


@contextmanager
def open_input(
    arguments: argparse.Namespace, files: Sequence[str] | None = None
) -> Iterator[FrameRecording | PhotonRecording]:
    """Open `files`, by default the command's own, and pass on the reader's notes."""
    paths = ["/dev/stdin" if file == "-" else file for file in files or arguments.files]
    options = {name: getattr(arguments, name) for name in _READER_OPTIONS}
    with open_recording(paths, **options) as recording:
        for line in recording.notes:
            console.note(line)
        yield recording


@contextmanager
def open_frames(
    arguments: argparse.Namespace, files: Sequence[str] | None = None
) -> Iterator[FrameRecording]:
    """As `open_input`, with a photon list binned as `add_binning_flags` says."""
    with open_input(arguments, files) as recording:
        if isinstance(recording, FrameRecording):
            if arguments.frame_ticks is not None or arguments.start_tick is not None:
                raise ValueError(
                    f"{recording.name}: holds frames, and --frame-ticks and --start-tick are for "
                    "photon lists; if it is one, give --layout photons"
                )
            yield recording
        elif arguments.frame_ticks is None:
            raise ValueError(
                f"{recording.name}: is a photon list: give a frame's length with --frame-ticks"
                + " and the array's size with --shape ROWSxCOLS" * (recording.shape is None)
            )
        else:
            frames = recording.frames(arguments.frame_ticks, start_tick=arguments.start_tick)
            if arguments.start_tick is None and (head := next(recording.chunks(), None)):
                start = int(head[0][0]) // arguments.frame_ticks * arguments.frame_ticks
                if start:
                    console.note(f"{recording.name}: frame 0 begins at tick {start}")
            yield frames


def input_files(arguments: argparse.Namespace) -> list[str]:
    """List what the shared flags read, which no output may replace."""
    named = [getattr(arguments, flag, None) for flag in _FLAGS_OF_FILES]
    files = [*getattr(arguments, "files", ()), *(name for name in named if isinstance(name, str))]
    return ["/dev/stdin" if file == "-" else file for file in files]
