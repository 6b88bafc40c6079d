"""The estimators, on a (frames, rows, cols) batch. Each returns x and y."""

import itertools

import numpy as np

from . import model


def weighted_mean(array, weights):
    weights = np.where(model.live(array), weights, 0.0)
    xs, ys = model.centres(array)
    total = weights.sum((-2, -1))
    return weights.sum(-2) @ xs / total, weights.sum(-1) @ ys / total


def brightest_cells(array, counts):
    """True at the cells among which MDC chooses."""
    counts = np.where(model.live(array), counts, -1)
    return counts == counts.max((-2, -1), keepdims=True)


def unbias(array, beam, x, y):
    noise = model.noise(array, beam)
    detected = beam.signal * array.fill * model.efficiency(array)[model.live(array)].mean()
    ratio = noise.sum() / detected
    noise_x, noise_y = weighted_mean(array, noise)
    return x + ratio * (x - noise_x), y + ratio * (y - noise_y)


def adaptive_centroid(array, counts, power, top=None):
    counts = np.where(model.live(array), counts, 0.0)
    weights = counts**power
    if top is not None:
        for frame, weight in zip(counts, weights, strict=True):
            cutoff = np.sort(frame, axis=None)[-top]
            weight[frame < cutoff] = 0
            weight[frame == cutoff] *= (top - np.sum(frame > cutoff)) / np.sum(frame == cutoff)
    return weighted_mean(array, weights)


def _linear_form(loss, means):
    """Both objectives are Σ count · weight + offset, up to terms without the means."""
    if loss == "poisson":
        return np.log(np.maximum(means, 1e-300)), -means.sum((-2, -1))
    return means, -0.5 * (means**2).sum((-2, -1))


def objective(loss, counts, means):
    """The log-likelihood for "poisson"; minus half the summed squares for "squares"."""
    weights, offset = _linear_form(loss, means)
    return (counts * weights).sum((-2, -1)) + offset


def on_grid(loss, array, beam, counts, xs, ys):
    """The objective as (frames, ys, xs)."""
    flat = counts.reshape(len(counts), -1).astype(float)
    rows = []
    for y in ys:
        weights, offset = _linear_form(loss, model.means(array, beam, xs, y))
        rows.append(flat @ weights.reshape(len(xs), -1).T + offset)
    return np.stack(rows, axis=1)


def dense_search(loss, array, beam, counts, *, points_a_sigma=6, peaks=4):
    """The best value and its position: a fine grid, then a shrinking one about each top peak."""
    bounds = model.edges(array)
    step = min(beam.sigma_x, beam.sigma_y, 2 * array.pitch) / points_a_sigma
    xs, ys = (np.linspace(low, high, int((high - low) / step) + 2) for low, high in bounds)
    values = on_grid(loss, array, beam, counts, xs, ys)
    padded = np.pad(values, ((0, 0), (1, 1), (1, 1)), constant_values=-np.inf)
    around = np.lib.stride_tricks.sliding_window_view(padded, values.shape[1:], (1, 2)).max((1, 2))
    ranked = np.where(values >= around, values, -np.inf).reshape(len(counts), -1)
    row, col = np.divmod(np.argpartition(-ranked, peaks)[:, :peaks], len(xs))
    x, y = xs[col], ys[row]
    offsets = np.array([-1.0, 0.0, 1.0])
    for reach in step * 0.55 ** np.arange(1, 6 + np.log(beam.signal + 10)):
        near_x = np.clip(x[..., None] + reach * offsets, *bounds[0])
        near_y = np.clip(y[..., None] + reach * offsets, *bounds[1])
        means = model.means(array, beam, near_x[..., None, :], near_y[..., :, None])
        near = objective(loss, counts[:, None, None, None], means).reshape(*x.shape, -1)
        row, col = np.divmod(near.argmax(-1), len(offsets))
        x, y = _pick(near_x, col), _pick(near_y, row)
    best = near.max(-1).argmax(-1)
    return near.max((-2, -1)), _pick(x, best), _pick(y, best)


def dense_search_of_beams(array, counts, *, two_widths=False, starts=8):
    """The best log-likelihood of any beam at least a quarter of a cell wide, without dark counts.

    A point is x, y, the logs of both widths, and the log of the signal over the background. The
    best points of a grid, one for each pair of widths, are refined along each axis in turn.
    """
    gain, flat = model.efficiency(array), counts.reshape(len(counts), -1).astype(float)
    total = flat.sum(1, keepdims=True)

    def log_shares(x, y, log_x, log_y, log_ratio):
        beam = model.shares(array, (np.exp(log_x), np.exp(log_y)), x, y)
        means = gain * (np.exp(log_ratio)[..., None, None] * beam + 1 / gain.size)
        logs = np.log(np.maximum(means / means.sum((-2, -1), keepdims=True), 1e-300))
        return logs.reshape(*logs.shape[:-2], -1)

    log_widths = np.log(array.pitch * np.array([0.25, max(array.shape)]))
    low, high = np.array([*model.edges(array), log_widths, log_widths, (-20, 20)]).T
    xs, ys = (np.linspace(low[i], high[i], 4 * array.shape[1 - i] + 1) for i in (0, 1))
    ladder = np.linspace(*log_widths, 7)
    pairs = itertools.product(ladder, ladder) if two_widths else zip(ladder, ladder, strict=True)
    tops, places = [], []
    for pair in pairs:
        axes = np.meshgrid(xs, ys, *pair, [-2.5, -1.7, -1, -0.3, 0.5, 2], sparse=True)
        grid = np.stack(np.broadcast_arrays(*axes), -1).reshape(-1, 5)
        values = flat @ log_shares(*axes).reshape(len(grid), -1).T
        tops.append(values.max(1))
        places.append(grid[values.argmax(1)])
    order = np.argsort(-np.stack(tops, 1))[:, :starts]
    best = np.take_along_axis(np.stack(tops, 1), order, 1)
    at = np.take_along_axis(np.stack(places, 1), order[..., None], 1)

    moves = np.diag([array.pitch / 8, array.pitch / 8, 0.2, 0.2, 0.4])
    if not two_widths:
        moves = np.stack([moves[0], moves[1], moves[2] + moves[3], moves[4]])
    lengths = np.ones((len(moves), *best.shape))
    for _ in range(40):
        for move, length in zip(moves, lengths, strict=True):
            trial = np.clip(at + length[..., None] * move, low, high)
            value = (log_shares(*np.moveaxis(trial, -1, 0)) * flat[:, None]).sum(-1)
            better = value > best
            at[better], best[better] = trial[better], value[better]
            length *= np.where(better, 1.5, -0.6)
    return (best + total * np.log(total) - total).max(1)


def _pick(values, index):
    return np.take_along_axis(values, index[..., None], -1)[..., 0]


def posterior(array, beam, counts, points, bounds=None):
    """The mean and covariance by the midpoint rule, over `bounds` or the whole array."""
    places = (np.arange(points) + 0.5) / points
    xs, ys = (low + (high - low) * places for low, high in bounds or model.edges(array))
    values = on_grid("poisson", array, beam, counts, xs, ys).reshape(len(counts), -1)
    mass = np.exp(values - values.max(1, keepdims=True))
    mass /= mass.sum(1, keepdims=True)
    nodes = np.stack(np.meshgrid(xs, ys), -1).reshape(-1, 2)
    mean = mass @ nodes
    second = (mass @ (nodes[:, :, None] * nodes[:, None, :]).reshape(-1, 4)).reshape(-1, 2, 2)
    return mean[:, 0], mean[:, 1], second - mean[:, :, None] * mean[:, None, :]
