"""Arrays, beams and frames that several test files use."""

import numpy as np

import beamtrack as bt
from reference import model


def paper_array(side):
    return bt.DetectorArray((side, side), pitch=2 / side)


def uneven_array(shape, **options):
    rng = np.random.default_rng(7)
    mask = rng.random(shape) < 0.08
    return bt.DetectorArray(
        shape,
        fill=0.7,
        efficiency=rng.uniform(0.4, 1.0, shape),
        dark=0.05 * rng.lognormal(0, 1.5, shape),
        mask=mask,
        **options,
    )


def frames(array, beam, count, *, seed=0, within=1.0):
    """Counts drawn by NumPy, and their positions, uniform over a share `within` of the array."""
    rng = np.random.default_rng(seed)
    x, y = (
        (low + high) / 2 + within * (high - low) * rng.uniform(-0.5, 0.5, count)
        for low, high in model.edges(array)
    )
    return rng.poisson(model.means(array, beam, x, y)), x, y


def every_estimator(array, beam):
    evolution = bt.DifferentialEvolution(population=20, generations=30)
    return {
        "max-count": bt.MaxCount(array),
        "centroid": bt.Centroid(array),
        "unbiased": bt.UnbiasedCentroid(array, beam),
        "ace1": bt.AdaptiveCentroid(array),
        "ace2": bt.AdaptiveCentroid(array, top=3),
        "nls": bt.LeastSquares(array, beam),
        "mle": bt.MaximumLikelihood(array, beam),
        "mle-unknown": bt.MaximumLikelihood(array),
        "mle-evolution": bt.MaximumLikelihood(array, beam, optimizer=evolution),
        "posterior": bt.PosteriorMean(array, beam),
    }


ESTIMATORS = list(every_estimator(paper_array(2), bt.Beam(1, 1, 1)))
