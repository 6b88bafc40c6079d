"""One point of a sweep, and the pieces that it is run in."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from .. import _core
from .._arguments import instance, integer, seed_of
from .._estimators import Estimator
from .._model import Beam
from .._value import Value
from .ppm import MOST_SLOTS
from .results import PositionError, SymbolErrorRate
from .scene import optional_position

# The split depends on the trials alone, so no result depends on who ran the pieces.
_SMALLEST_PIECE = 4096
_MOST_PIECES = 1024

Tally = list[float]
"""What the core says of a piece: its symbol errors, or the mean and variance of x, y and r²."""


@dataclass(frozen=True)
class Experiment(Value):
    """A Monte Carlo run, for `sweep`.

    The arguments are those of `monte_carlo_error`; or, with an `order`, those of
    `monte_carlo_symbol_error`.
    """

    estimator: Estimator
    beam: Beam
    x: float | None = None
    y: float | None = None
    _: KW_ONLY
    order: int | None = None
    trials: int = 10_000
    seed: int | None = 0

    def __post_init__(self) -> None:
        instance("estimator", self.estimator, Estimator)
        instance("beam", self.beam, Beam)
        x, y = optional_position(self.x, self.y) or (None, None)
        self._set(
            x=x,
            y=y,
            order=None if self.order is None else integer("order", self.order, 2, MOST_SLOTS),
            trials=integer("trials", self.trials, 1, 2**53),
            seed=seed_of(self.seed),
        )


def pieces_of(experiment: Experiment) -> list[range]:
    trials = experiment.trials
    size = max(_SMALLEST_PIECE, -(-trials // _MOST_PIECES))
    return [range(first, min(first + size, trials)) for first in range(0, trials, size)]


def could_give(experiment: Experiment, piece: range, tally: Tally) -> bool:
    if experiment.order is not None:
        return len(tally) == 1 and tally[0].is_integer() and 0 <= tally[0] <= len(piece)
    return len(tally) == 6 and all(map(math.isfinite, tally)) and min(tally[1], *tally[3:]) >= 0


def run_piece(
    experiment: Experiment, piece: range, stop: _core.analysis.StopFlag | None = None
) -> Tally:
    return _core.analysis.run_trials(
        experiment.estimator._native,
        experiment.beam._native,
        optional_position(experiment.x, experiment.y),
        experiment.order,
        seed_of(experiment.seed),
        piece.start,
        len(piece),
        stop,
    )


def summarise(experiment: Experiment, tallies: Sequence[Tally]) -> PositionError | SymbolErrorRate:
    """Combine the tallies of all the pieces, given in order."""
    trials = experiment.trials
    if experiment.order is not None:
        return SymbolErrorRate(errors=sum(int(errors) for (errors,) in tallies), trials=trials)
    shares = np.array([len(piece) for piece in pieces_of(experiment)]) / trials
    columns = np.transpose(tallies)

    def pooled(column: int, unit: float) -> tuple[float, float]:
        means, variances = columns[column : column + 2]
        mean = math.fsum(shares * means)
        variance = math.fsum(shares * (variances + (means - mean) ** 2))
        return mean * unit, math.sqrt(variance / (trials - 1)) * unit if trials > 1 else math.inf

    pitch = experiment.estimator.array.pitch
    bias, bias_stderr = zip(pooled(0, pitch), pooled(2, pitch), strict=True)
    mse, mse_stderr = pooled(4, pitch * pitch)
    return PositionError(
        mse=mse, bias=bias, mse_stderr=mse_stderr, bias_stderr=bias_stderr, trials=trials
    )
