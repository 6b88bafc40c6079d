"""The mean counts of a frame. `array` and `beam` are read only for their plain attributes."""

import math

import numpy as np

erfc = np.vectorize(math.erfc, otypes=[float])


def live(array):
    return np.ones(array.shape, bool) if array.mask is None else ~array.mask


def efficiency(array):
    return np.where(live(array), array.efficiency, 0.0)


def dark(array):
    return np.where(live(array), array.dark, 0.0)


def centres(array):
    """The x of each column and the y of each row."""
    rows, cols = array.shape
    return (
        array.center[0] + (np.arange(cols) - (cols - 1) / 2) * array.pitch,
        array.center[1] + (np.arange(rows) - (rows - 1) / 2) * array.pitch,
    )


def edges(array):
    """(least x, greatest x) and (least y, greatest y)."""
    return [(at[0] - array.pitch / 2, at[-1] + array.pitch / 2) for at in centres(array)]


def axis_shares(array, axis, at, sigma):
    """The beam's share of each column (axis 0) or row (axis 1), as (..., cells)."""
    half = array.pitch * math.sqrt(array.fill) / 2
    distance = np.abs(centres(array)[axis] - np.asarray(at, float)[..., None])
    scale = np.asarray(sigma, float)[..., None] * math.sqrt(2)
    return (erfc((distance - half) / scale) - erfc((distance + half) / scale)) / 2


def shares(array, sigma, x, y):
    sigma_x, sigma_y = sigma if isinstance(sigma, tuple) else (sigma, sigma)
    along_x, along_y = axis_shares(array, 0, x, sigma_x), axis_shares(array, 1, y, sigma_y)
    return along_y[..., :, None] * along_x[..., None, :]


def pulse(array, beam, x, y):
    return efficiency(array) * beam.signal * shares(array, beam.sigma, x, y)


def noise(array, beam):
    return efficiency(array) * beam.background / math.prod(array.shape) + dark(array)


def means(array, beam, x, y):
    return pulse(array, beam, x, y) + noise(array, beam)
