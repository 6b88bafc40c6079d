"""The estimators whose errors have a closed form."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._arguments import Floats, instance, integer, positions
from .._estimators import AdaptiveCentroid, Centroid, Estimator, MaxCount, UnbiasedCentroid
from .._model import Beam, DetectorArray
from .results import PositionError
from .scene import native_model, number_or_array, one_position

_MOST_TIE_ENTRIES = 2**28


def max_count_probabilities(array: DetectorArray, beam: Beam, x: ArrayLike, y: ArrayLike) -> Floats:
    """Return the probability that `MaxCount` picks each cell, as (..., rows, cols).

    Ties of every size are summed, the empty frame among them, to an absolute error of about 1e-12.
    `x` and `y` broadcast. Raises ValueError if a cell's mean exceeds 1e12.

    >>> import beamtrack as bt
    >>> bt.max_count_probabilities(bt.DetectorArray((1, 2)), bt.Beam(0.5, 5, 2), 0.3, 0).round(3)
    array([[0.289, 0.711]])
    """
    model = native_model(array, beam)
    xs, ys = positions(x, y)
    return _core.analysis.max_count_probabilities(*model, xs, ys).reshape(xs.shape + array.shape)


def max_count_ties(
    array: DetectorArray, beam: Beam, x: float, y: float, *, largest: int | None = None
) -> Floats:
    """Split `max_count_probabilities` by the size of the tie, as (largest, rows, cols).

    Entry [k - 1, row, col] is the probability that k cells share the largest count and this one is
    picked; k = 1 is an outright win. The last entry also holds all larger ties. `largest` defaults
    to the number of unmasked cells, all of which tie on an empty frame. Raises ValueError if the
    result would exceed 2**28 numbers, or a cell's mean 1e12.

    >>> import beamtrack as bt
    >>> array, beam = bt.DetectorArray((4, 4), pitch=0.5), bt.Beam(0.2, 10, 18)
    >>> bt.max_count_ties(array, beam, 0.4, 0.4, largest=3).sum(axis=(1, 2)).round(3)
    array([0.81 , 0.14 , 0.049])
    """
    model, position = native_model(array, beam), one_position(x, y)
    live = array._live
    unmasked = int(np.count_nonzero(live))
    sizes = unmasked if largest is None else integer("largest", largest, 1)
    if sizes > (most := _MOST_TIE_ENTRIES // math.prod(array.shape)):
        raise ValueError(f"largest must be at most {most} on this array, not {sizes}")
    ties = np.zeros((sizes, *array.shape))
    empty = _core.analysis.max_count_ties(*model, position, ties)
    ties[min(sizes, unmasked) - 1] += live * (empty / unmasked)
    return ties


def exact_error(estimator: Estimator, beam: Beam, x: ArrayLike, y: ArrayLike) -> PositionError:
    """Return the exact bias and MSE of `MaxCount`, `Centroid` or `UnbiasedCentroid`.

    `beam` is the true beam, which need not be the one that the estimator was built for. Empty
    frames count, with the position that the estimator gives them. `x` and `y` broadcast. Any other
    estimator raises TypeError: use `monte_carlo_error`.

    >>> import beamtrack as bt
    >>> centroid = bt.Centroid(bt.DetectorArray((4, 4), pitch=0.5))
    >>> round(bt.exact_error(centroid, bt.Beam(0.2, 10, 18), 0.4, 0.4).mse, 8)
    0.15450675
    """
    model = native_model(instance("estimator", estimator, Estimator).array, beam)
    xs, ys = positions(x, y)
    match estimator:
        case MaxCount():
            rows = _core.analysis.max_count_error(*model, xs, ys)
        case Centroid() | AdaptiveCentroid(power=1, top=None, beam=None):
            rows = _core.analysis.centroid_error(*model, xs, ys, None)
        case (
            UnbiasedCentroid(beam=assumed)
            | AdaptiveCentroid(power=1, top=None, beam=Beam() as assumed)
        ):
            rows = _core.analysis.centroid_error(*model, xs, ys, assumed._native)
        case _:
            raise TypeError(
                "estimator must be a MaxCount, Centroid or UnbiasedCentroid for an exact error; "
                f"for {type(estimator).__name__}, use monte_carlo_error"
            )
    mse, bias_x, bias_y = (number_or_array(column.reshape(xs.shape)) for column in rows.T)
    return PositionError(mse=mse, bias=(bias_x, bias_y))
