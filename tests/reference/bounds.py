"""The Fisher information and the Cramér-Rao bound, from each cell's own gradient."""

import math

import numpy as np

from . import model


def _axis_derivatives(array, axis, at, sigma):
    """The derivatives of `model.axis_shares` by the beam's centre and by its width."""
    half = array.pitch * math.sqrt(array.fill) / 2
    low, high = ((model.centres(array)[axis] + side - at) / sigma for side in (-half, half))
    at_low, at_high = (np.exp(-t * t / 2) / (sigma * math.sqrt(2 * math.pi)) for t in (low, high))
    return at_low - at_high, low * at_low - high * at_high


def fisher_information(array, beam, x, y, free=()):
    share_x = model.axis_shares(array, 0, x, beam.sigma_x)
    share_y = model.axis_shares(array, 1, y, beam.sigma_y)
    by_x, by_width_x = _axis_derivatives(array, 0, x, beam.sigma_x)
    by_y, by_width_y = _axis_derivatives(array, 1, y, beam.sigma_y)
    light = {
        "x": beam.signal * np.outer(share_y, by_x),
        "y": beam.signal * np.outer(by_y, share_x),
        "signal": np.outer(share_y, share_x),
        "background": 1 / math.prod(array.shape),
        "sigma_x": beam.signal * np.outer(share_y, by_width_x),
        "sigma_y": beam.signal * np.outer(by_width_y, share_x),
    }
    stretch = math.sqrt(beam.sigma_x / beam.sigma_y)
    light["sigma"] = light["sigma_x"] * stretch + light["sigma_y"] / stretch
    means = model.means(array, beam, x, y)
    lit = means > 0
    gradients = np.array([(model.efficiency(array) * light[p])[lit] for p in ("x", "y", *free)])
    return (gradients / means[lit]) @ gradients.T


def crlb(array, beam, x, y, free=()):
    information = fisher_information(array, beam, x, y, free)
    scale = np.outer(*[np.sqrt(np.diag(information))] * 2)
    return (np.linalg.inv(information / scale) / scale)[:2, :2]
