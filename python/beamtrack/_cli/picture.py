"""The pictures that `--plot` draws: of one frame, of a track, or of a link's pass."""

import argparse
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import plots
from .._link import Decisions
from .._model import DetectorArray
from . import values
from .plot_output import add_plot_flag, open_plot

_FIELDS = ("x", "y", "status", "locked", "covariance")
_MOST_POINTS = 20_000


def add_plot_flags(group: argparse._ArgumentGroup) -> None:
    add_plot_flag(group, "a lone frame with its estimate, or else the track")
    group.add_argument(
        "--plot-frame",
        type=values.integer(0),
        metavar="N",
        help="draw this frame instead of the track",
    )


class ThinnedRows:
    """Keeps evenly spaced rows of columns that may grow without bound."""

    def __init__(self) -> None:
        self.columns: dict[str, NDArray[Any]] = {}
        self.count = 0
        self._stride = 1

    def add(self, columns: dict[str, NDArray[Any]]) -> None:
        length = len(columns["x"])
        columns = columns | {"place": self.count + np.arange(length)}
        self.count += length
        while self.count > self._stride * _MOST_POINTS:
            self._stride *= 2
        for name, column in self.columns.items():
            columns[name] = np.concatenate([column, columns[name]])
        kept = columns["place"] % self._stride == 0
        self.columns = {name: column[kept] for name, column in columns.items()}

    def label(self, row: str) -> str:
        return row + f" (one in {self._stride} shown)" * (self._stride > 1)


class Picture:
    """Keeps one frame, and the track."""

    def __init__(self, frame: int | None) -> None:
        self._wanted = frame
        self._frame: tuple[DetectorArray, NDArray[Any], SimpleNamespace] | None = None
        self._track = ThinnedRows()
        self._last = 0

    def add(
        self, array: DetectorArray, numbers: NDArray[np.int64], frames: NDArray[Any], result: object
    ) -> None:
        fields = {name: getattr(result, name) for name in _FIELDS if hasattr(result, name)}
        is_first = self._track.count + np.arange(len(frames)) == 0
        for at in np.flatnonzero(is_first if self._wanted is None else numbers == self._wanted):
            fix = SimpleNamespace(**{name: column[at] for name, column in fields.items()})
            self._frame = array, frames[at].copy(), fix
        self._last = int(numbers[-1])
        self._track.add(fields | {"frame": numbers})

    def check(self) -> None:
        if self._frame is None:
            raise ValueError(
                f"--plot-frame {self._wanted}: there is none; the last frame is {self._last}"
            )

    def draw(self, figure: Any) -> str:
        if self._frame and (self._wanted is not None or self._track.count == 1):
            plots.plot_frame(*self._frame, ax=figure.subplots())
            return f", frame {self._wanted}" * (self._track.count > 1)
        track = SimpleNamespace(**self._track.columns)
        panels = figure.subplots(2, sharex=True)
        for ax, coordinate in zip(panels, "xy", strict=True):
            plots.plot_track(track, times=track.frame, coordinates=coordinate, ax=ax)
            ax.locator_params(axis="x", integer=True)
            ax.set_xlabel("")
        panels[-1].set_xlabel(self._track.label("frame"))
        return ""


@contextmanager
def open_picture(
    arguments: argparse.Namespace, paths: Sequence[Path], inputs: Sequence[str]
) -> Iterator[Picture | None]:
    if arguments.plot is None and arguments.plot_frame is None:
        yield None
        return
    picture = Picture(arguments.plot_frame)
    with open_plot(arguments, paths, inputs, picture.draw):
        yield picture


class PassPicture:
    """Keeps what `plot_pass` draws."""

    def __init__(self) -> None:
        self._rows = ThinnedRows()

    def add(self, decisions: Decisions) -> None:
        self._rows.add({name: getattr(decisions, name) for name in plots._PASS_FIELDS})

    def draw(self, figure: Any) -> str:
        plots.plot_pass(SimpleNamespace(**self._rows.columns), figure=figure)
        figure.axes[-1].set_xlabel(self._rows.label("symbol"))
        return ""


@contextmanager
def open_pass_picture(
    arguments: argparse.Namespace, paths: Sequence[Path], inputs: Sequence[str]
) -> Iterator[PassPicture | None]:
    if arguments.plot is None:
        yield None
        return
    picture = PassPicture()
    with open_plot(arguments, paths, inputs, picture.draw):
        yield picture
