"""The likelihood of a recording with the beam's position summed out, cell by cell."""

import numpy as np

from . import model


def log_likelihoods(array, beam, frames, x, y):
    """Σ count · ln(mean) − mean over the live cells, as (frames, positions)."""
    live = model.live(array)
    means = model.means(array, beam, x, y)[:, live]
    return frames[:, live] @ np.log(means).T - means.sum(axis=1)


def marginal_log_likelihood(array, beam, frames, x, y, weights):
    logs = log_likelihoods(array, beam, frames, x, y) + np.log(weights)
    return np.logaddexp.reduce(logs, axis=1).sum()


def gamma_posterior_mean(counts, shape, mean):
    """The best estimate of Poisson means that were drawn from a known gamma distribution."""
    return (counts + shape) / (1 + shape / mean)
