"""The settings of each figure, from its caption. Lengths are in metres, and powers in µW."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from .. import _analysis as analysis
from .._analysis import Experiment, PositionError, SymbolErrorRate
from .._estimators import (
    AdaptiveCentroid,
    Centroid,
    Estimator,
    LeastSquares,
    MaxCount,
    MaximumLikelihood,
    PosteriorMean,
    UnbiasedCentroid,
)
from .._model import Beam, DetectorArray
from .._simulation import expected_counts
from .charts import Axis, Chart, Curves, Outcome, Profile, Reading

BOUND = "CRLB"
MEAN_BOUND = "Mean CRLB"
KNOWN_POSITION = "Known position"

_SIGMA = 0.2
_FIXED = 0.4, 0.4
_BOUND_POSITION = 0.15, 0.15
_BOUND_SIDES = 2, 4, 6, 8, 16, 32
_SIDES = 4, 6, 8
# The captions of the fixed-position figures give ACE2 three cells; the text gives the others four.
_TOP_FIXED, _TOP_ELSEWHERE = 3, 4

_NOISE = Axis("noise_uw", "Noise power (µW)")
_WIDTH = Axis("sigma_m", "Beam radius ρ (m)")
_RMSE = Axis("rmse_m", "RMSE (m)", "log")
_VARIANCE = Axis("crlb_m2", "CRLB on the variance of x (m²)", "log")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What the paper leaves open."""

    photons_per_microwatt: float
    order: int
    trials: int
    seed: int

    def beam(self, signal: float, noise: float, sigma: float = _SIGMA) -> Beam:
        return Beam(sigma, signal * self.photons_per_microwatt, noise * self.photons_per_microwatt)

    def signal_text(self, power: float) -> str:
        return f"signal {power:g} µW ({power * self.photons_per_microwatt:.4g} photons)"

    def experiment(
        self, estimator: Estimator, beam: Beam, *position: float, order: int | None = None
    ) -> Experiment:
        # A quarter of the trials make a smooth curve of the costly posterior mean's position
        # error, and of the centroids' symbol errors, which are common.
        fewer = PosteriorMean if order is None else Centroid | UnbiasedCentroid | AdaptiveCentroid
        trials = max(self.trials // 4, 2) if isinstance(estimator, fewer) else self.trials
        # One seed serves every point: neighbours then share their luck, and the curves are smooth.
        return Experiment(estimator, beam, *position, order=order, trials=trials, seed=self.seed)


def _square(side: int) -> DetectorArray:
    return DetectorArray((side, side), pitch=2 / side)


def _steps(first: float, last: float, count: int) -> list[float]:
    return list(map(float, np.linspace(first, last, count).round(10)))


def _estimators(array: DetectorArray, beam: Beam, top: int) -> dict[str, Estimator]:
    return {
        "MDC": MaxCount(array),
        "Centroid": Centroid(array),
        "AUC": UnbiasedCentroid(array, beam),
        "ACE1": AdaptiveCentroid(array, power=2),
        "ACE2": AdaptiveCentroid(array, power=2, top=top),
        "NLS": LeastSquares(array, beam),
        "MLE": MaximumLikelihood(array, beam),
        "Posterior mean": PosteriorMean(array, beam),
    }


def _each_estimator(
    scenes: Sequence[tuple[DetectorArray, Beam]],
    top: int,
    point: Callable[[Estimator, Beam], Outcome | Experiment],
) -> dict[str, list[float | Outcome | Experiment]]:
    curves: dict[str, list[float | Outcome | Experiment]] = {}
    for array, beam in scenes:
        for name, estimator in _estimators(array, beam, top).items():
            curves.setdefault(name, []).append(point(estimator, beam))
    return curves


def _rmse(error: Outcome) -> Reading:
    assert isinstance(error, PositionError)
    return Reading.normal(error.rmse, error.rmse_stderr, error.trials)


def _bias(error: Outcome) -> Reading:
    assert isinstance(error, PositionError)
    return Reading.normal(abs(error.bias[0]), error.bias_stderr[0], error.trials)


def _rate(errors: Outcome) -> Reading:
    assert isinstance(errors, SymbolErrorRate)
    return Reading(errors.rate, errors.stderr, *errors.interval(), errors.trials)


def _beam_profile(settings: Settings) -> Chart:
    array, fine, beam = _square(4), _square(100), settings.beam(1, 0)
    return Profile(
        f"4×4 array, {settings.signal_text(1)}, ρ = 0.2 m\nNumbers: mean photons in each cell",
        array,
        expected_counts(array, beam, *_FIXED),
        fine,
        expected_counts(fine, beam, *_FIXED) / fine.pitch**2,
    )


def _bounds(beams: Sequence[Beam]) -> dict[str, list[float]]:
    return {
        f"M = {side**2}": [
            float(analysis.crlb(_square(side), beam, *_BOUND_POSITION)[0, 0]) for beam in beams
        ]
        for side in _BOUND_SIDES
    }


def _crlb_vs_noise(settings: Settings) -> Chart:
    noises = _steps(0.2, 3.0, 57)
    title = f"Beam at (0.15, 0.15) m, {settings.signal_text(1)}, ρ = 0.2 m"
    return Curves(title, _NOISE, _VARIANCE, noises, _bounds([settings.beam(1, n) for n in noises]))


def _crlb_vs_sigma(settings: Settings) -> Chart:
    widths = list(map(float, np.geomspace(0.005, 0.6, 241).round(10)))
    return Curves(
        f"Beam at (0.15, 0.15) m, {settings.signal_text(1)}, noise 1.8 µW",
        _WIDTH._replace(scale="log"),
        _VARIANCE,
        widths,
        _bounds([settings.beam(1, 1.8, sigma) for sigma in widths]),
        mark_minima=True,
    )


@cache  # The RMSE and the bias come from the same runs.
def _at_fixed_position(side: int, settings: Settings) -> Curves:
    def point(estimator: Estimator, beam: Beam) -> Outcome | Experiment:
        if isinstance(estimator, MaxCount | Centroid | UnbiasedCentroid):
            return analysis.exact_error(estimator, beam, *_FIXED)
        return settings.experiment(estimator, beam, *_FIXED)

    noises = _steps(0.2, 1.8, 9)
    scenes = [(_square(side), settings.beam(1, noise)) for noise in noises]
    curves = _each_estimator(scenes, _TOP_FIXED, point)
    curves[BOUND] = [math.sqrt(np.trace(analysis.crlb(*scene, *_FIXED))) for scene in scenes]
    title = f"{side}×{side} array, beam at (0.4, 0.4) m, {settings.signal_text(1)}, ρ = 0.2 m"
    return Curves(title, _NOISE, _RMSE, noises, curves, _rmse)


def _bias_vs_noise(side: int, settings: Settings) -> Chart:
    rmse = _at_fixed_position(side, settings)
    axis = Axis("bias_m", "Magnitude of the bias in x (m), linear below 0.01", "symlog")
    curves = {name: curve for name, curve in rmse.points.items() if name != BOUND}
    return Curves(rmse.title, _NOISE, axis, rmse.grid, curves, _bias)


def _over_the_array(
    title: str,
    axis: Axis,
    grid: Sequence[float],
    bound_grid: Sequence[float],
    scene: Callable[[float], tuple[DetectorArray, Beam]],
    settings: Settings,
) -> Chart:
    curves = _each_estimator(list(map(scene, grid)), _TOP_ELSEWHERE, settings.experiment)
    curves[MEAN_BOUND] = [math.sqrt(np.trace(analysis.mean_crlb(*scene(at)))) for at in bound_grid]
    title += f", beam anywhere, {settings.signal_text(1)}, noise 1.8 µW"
    return Curves(title, axis, _RMSE, grid, curves, _rmse, own_grids={MEAN_BOUND: bound_grid})


def _rmse_vs_cells(settings: Settings) -> Chart:
    return _over_the_array(
        "ρ = 0.2 m",
        Axis("cells", "Number of cells M", "log", (4, 16, 64, 256, 1024)),
        [side**2 for side in (2, 3, 4, 5, 6, 8, 11, 16, 23, 32)],
        [side**2 for side in range(2, 33)],
        lambda cells: (_square(round(cells**0.5)), settings.beam(1, 1.8)),
        settings,
    )


def _rmse_vs_sigma(settings: Settings) -> Chart:
    return _over_the_array(
        "4×4 array",
        _WIDTH,
        [0.02, *_steps(0.05, 0.25, 9), *_steps(0.3, 0.4, 3), 0.5, 0.6],
        _steps(0.02, 0.6, 117),
        lambda sigma: (_square(4), settings.beam(1, 1.8, sigma)),
        settings,
    )


def mean_symbol_error(array: DetectorArray, beam: Beam, order: int) -> float:
    """Average the known-position error over a square array on ±1, by its eightfold symmetry."""
    nodes, shares = np.polynomial.legendre.leggauss(12)
    i, j = np.triu_indices(len(nodes))
    errors = analysis.symbol_error(array, beam, (nodes[i] + 1) / 2, (nodes[j] + 1) / 2, order=order)
    return float(np.average(errors, weights=shares[i] * shares[j] * np.where(i == j, 1, 2)))


def _symbol_error(side: int, settings: Settings) -> Chart:
    noises, order = _steps(0.8, 1.8, 6), settings.order
    scenes = [(_square(side), settings.beam(0.5, noise)) for noise in noises]
    curves = _each_estimator(scenes, _TOP_ELSEWHERE, partial(settings.experiment, order=order))
    curves[KNOWN_POSITION] = [mean_symbol_error(*scene, order) for scene in scenes]
    title = f"M = {side**2}, {order}-PPM, beam anywhere, {settings.signal_text(0.5)}, ρ = 0.2 m"
    axis = Axis("symbol_error", "Probability of symbol error", "log")
    return Curves(title, _NOISE, axis, noises, curves, _rate)


STUDIES: dict[str, Callable[[Settings], Chart]] = {
    "beam_profile": _beam_profile,
    "crlb_vs_noise": _crlb_vs_noise,
    "crlb_vs_sigma": _crlb_vs_sigma,
    **{f"rmse_vs_noise_{n}x{n}": partial(_at_fixed_position, n) for n in _SIDES},
    **{f"bias_vs_noise_{n}x{n}": partial(_bias_vs_noise, n) for n in _SIDES},
    "rmse_vs_cells": _rmse_vs_cells,
    "rmse_vs_sigma": _rmse_vs_sigma,
    **{f"symbol_error_{n}x{n}": partial(_symbol_error, n) for n in _SIDES},
}
