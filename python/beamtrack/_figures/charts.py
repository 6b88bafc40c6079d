"""What a figure holds, apart from how it is drawn."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._analysis import Experiment, PositionError, SymbolErrorRate
from .._arguments import Floats
from .._model import DetectorArray

Outcome = PositionError | SymbolErrorRate


class Reading(NamedTuple):
    """A plotted value with its 95% interval. An exact one has no trials."""

    value: float
    stderr: float
    low: float
    high: float
    trials: int

    @classmethod
    def exact(cls, value: float) -> "Reading":
        return cls(value, 0.0, value, value, 0)

    @classmethod
    def normal(cls, value: float, stderr: float, trials: int | None) -> "Reading":
        return cls(
            value, stderr, max(value - 1.96 * stderr, 0.0), value + 1.96 * stderr, trials or 0
        )


class Axis(NamedTuple):
    column: str
    label: str
    scale: Literal["linear", "log", "symlog"] = "linear"
    ticks: Sequence[float] | None = None


@dataclass(frozen=True)
class Curves:
    """Named curves over one grid. A point is a number, an outcome, or an experiment yet to run."""

    title: str
    x_axis: Axis
    y_axis: Axis
    grid: Sequence[float]
    points: Mapping[str, Sequence[float | Outcome | Experiment]]
    read: Callable[[Outcome], Reading] | None = None
    mark_minima: bool = False
    own_grids: Mapping[str, Sequence[float]] = field(default_factory=dict)

    def grid_of(self, name: str) -> Sequence[float]:
        return self.own_grids.get(name, self.grid)

    def experiments(self) -> list[Experiment]:
        return [at for curve in self.points.values() for at in curve if isinstance(at, Experiment)]

    def readings(self, outcomes: Mapping[Experiment, Outcome]) -> dict[str, list[Reading]]:
        def reading(point: float | Outcome | Experiment) -> Reading:
            if isinstance(point, float):
                return Reading.exact(point)
            assert self.read is not None
            return self.read(outcomes[point] if isinstance(point, Experiment) else point)

        return {name: list(map(reading, curve)) for name, curve in self.points.items()}

    def columns(self, outcomes: Mapping[Experiment, Outcome]) -> dict[str, ArrayLike]:
        curves = self.readings(outcomes)
        fields = zip(*(reading for curve in curves.values() for reading in curve), strict=True)
        return {
            "curve": [name for name, curve in curves.items() for _ in curve],
            self.x_axis.column: [at for name in curves for at in self.grid_of(name)],
            **dict(zip((self.y_axis.column, *Reading._fields[1:]), fields, strict=True)),
        }


@dataclass(frozen=True)
class Profile:
    """A beam's density on the cells of `fine`, over the photons that each cell of `array` gets."""

    title: str
    array: DetectorArray
    photons: Floats
    fine: DetectorArray
    density: Floats

    def experiments(self) -> list[Experiment]:
        return []

    def columns(self, _: Mapping[Experiment, Outcome]) -> dict[str, ArrayLike]:
        x, y = np.meshgrid(self.fine.cell_x, self.fine.cell_y)
        block = np.ones(np.floor_divide(self.fine.shape, self.array.shape))
        return {
            "x_m": x.ravel().round(12),
            "y_m": y.ravel().round(12),
            "photons_per_m2": self.density.ravel(),
            "photons_in_cell": np.kron(self.photons, block).ravel(),
        }


Chart = Curves | Profile
