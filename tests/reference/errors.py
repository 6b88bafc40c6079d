"""The tie sums, the exact errors and the method of moments."""

import math

import numpy as np

from . import model

_lgamma = np.vectorize(math.lgamma, otypes=[float])


def poisson_table(means, depth=9.0):
    """P(count) as (cells, counts), out to `depth` sigmas and then some."""
    means = np.asarray(means, float)[:, None]
    counts = np.arange(int(means.max() + depth * math.sqrt(means.max()) + 2 * depth))
    return np.exp(counts * np.log(np.maximum(means, 1e-300)) - means - _lgamma(counts + 1))


def all_frames(means):
    """Every frame of a few dim cells, as (frames, cells), and the probability of each."""
    table = poisson_table(means, 5.0)
    frames = np.indices([table.shape[1]] * len(means)).reshape(len(means), -1).T
    return frames, table[np.arange(len(means)), frames].prod(axis=1)


def _on_array(array, values):
    full = np.zeros((len(values), *array.shape))
    full[:, model.live(array)] = values
    return full


def ties_by_enumeration(array, beam, x, y):
    frames, probability = all_frames(model.means(array, beam, x, y)[model.live(array)])
    holds = frames == frames.max(axis=1, keepdims=True)
    sizes = holds.sum(axis=1)
    return _on_array(
        array, [(probability * (sizes == k)) @ holds / k for k in range(1, holds.shape[1] + 1)]
    )


def ties(array, beam, x, y):
    """P(k, m) = Σ_z pmf_m(z) · [t^(k−1)] ∏_{i≠m} (F_i(z − 1) + t · pmf_i(z)) / k."""
    at = poisson_table(model.means(array, beam, x, y)[model.live(array)])
    below = np.cumsum(at, axis=1) - at
    cells = len(at)
    split = np.zeros((cells, cells))
    for cell in range(cells):
        others = np.zeros_like(at)
        others[0] = 1
        for other in set(range(cells)) - {cell}:
            others = others * below[other] + np.roll(others, 1, axis=0) * at[other]
        split[:, cell] = others @ at[cell] / np.arange(1, cells + 1)
    return _on_array(array, split)


def _cell_centres(array):
    return np.stack(np.meshgrid(*model.centres(array)), axis=-1)[model.live(array)]


def max_count_error(array, beam, x, y):
    """(mse, bias)"""
    picks = ties(array, beam, x, y).sum(axis=0)[model.live(array)]
    misses = _cell_centres(array) - (x, y)
    return picks @ (misses**2).sum(axis=1), picks @ misses


def centroid_error(array, beam, x, y, assumed=None):
    """(mse, bias), summed over the frame's total. With the beam `assumed`, of AUC."""
    live = model.live(array)
    levers, truth = _cell_centres(array) - array.center, np.subtract((x, y), array.center)
    gain, offset = 1.0, 0.0
    if assumed is not None:
        detected = assumed.signal * array.fill * model.efficiency(array)[live].mean()
        pull = model.noise(array, assumed)[live] / detected
        gain, offset = 1 + pull.sum(), pull @ levers
    means = model.means(array, beam, x, y)[live]
    mean = means @ levers / means.sum()
    variance = means @ ((levers - mean) ** 2).sum(axis=1) / means.sum()
    totals = poisson_table([means.sum()])[0]
    miss = gain * mean - offset - truth
    given_total = gain**2 * variance / np.arange(1, len(totals)) + miss @ miss
    mse = totals[0] * truth @ truth + totals[1:] @ given_total
    return mse, totals[1:].sum() * miss - totals[0] * truth


def moments(array, pulse_frames, empty_frames, position=None, sigma=None):
    """(signal, background)"""
    live, efficiency = model.live(array), model.efficiency(array)
    pulse, empty = (np.mean(frames[:, live].sum(axis=1)) for frames in (pulse_frames, empty_frames))
    captured = array.fill * efficiency[live].mean()
    if position is not None:
        captured = (efficiency * model.shares(array, sigma, *position)).sum()
    return (pulse - empty) / captured, (
        empty - model.dark(array).sum()
    ) * live.size / efficiency.sum()
