"""The PPM symbol error of a receiver that weighs its cells for an assumed position."""

import math
from collections import defaultdict
from fractions import Fraction

import numpy as np

from . import model
from .errors import poisson_table


def weights(array, beam, x, y):
    noise = np.where(model.efficiency(array) > 0, model.noise(array, beam), 1.0)
    return np.log1p(model.pulse(array, beam, x, y) / noise)


def _cells(array, beam, x, y, assumed):
    """Weight, pulse and noise of the cells that count."""
    weight = weights(array, beam, *(assumed or (x, y)))
    used = weight > 0
    return weight[used], model.pulse(array, beam, x, y)[used], model.noise(array, beam)[used]


def separation(array, beam, x, y, assumed=None):
    weight, pulse, noise = _cells(array, beam, x, y, assumed)
    return weight @ pulse / math.sqrt(weight**2 @ (pulse + 2 * noise))


def gaussian(array, beam, x, y, order, assumed=None):
    return 1 - (1 - math.erfc(separation(array, beam, x, y, assumed) / 2**0.5) / 2) ** (order - 1)


def _error_of(empty, pulsed, order):
    """From both slots' probabilities of each sum, in rising order."""
    above = np.append(np.cumsum(empty[::-1])[-2::-1], 0)
    nodes, shares = np.polynomial.legendre.leggauss(order // 2 + 1)
    lost = np.minimum(above[:, None] + empty[:, None] * (nodes + 1) / 2, 1 - 1e-16)
    return pulsed @ -np.expm1((order - 1) * np.log1p(-lost)) @ shares / 2


def by_enumeration(array, beam, x, y, order, assumed=None, negligible=1e-13):
    """Lists every sum that a few cells can make, in exact arithmetic."""
    sums = {0: (1.0, 1.0)}
    for weight, pulse, noise in zip(*_cells(array, beam, x, y, assumed), strict=True):
        # Twelve digits, so that cells that mirror each other tie.
        step = int(Fraction(float(f"{weight:.11e}")) * 2**1074)
        counts = poisson_table([noise, noise + pulse], 14.0).T.tolist()
        counts = [
            (k * step, *chances) for k, chances in enumerate(counts) if max(chances) > negligible
        ]
        grown = defaultdict(lambda: [0.0, 0.0])
        for value, (empty, pulsed) in sums.items():
            for added, in_empty, in_pulsed in counts:
                if empty * in_empty > negligible or pulsed * in_pulsed > negligible:
                    entry = grown[value + added]
                    entry[0] += empty * in_empty
                    entry[1] += pulsed * in_pulsed
        sums = grown
    return _error_of(*np.transpose([sums[value] for value in sorted(sums)]), order)


def by_recursion(array, beam, x, y, order, assumed=None, levels=400):
    """Panjer's recursion, with each weight shared between two levels. For many photons."""
    weight, pulse, noise = _cells(array, beam, x, y, assumed)
    steps = weight * (levels / weight.max())
    low, up = np.floor(steps).astype(int), steps % 1
    reach = int(steps @ (pulse + noise) + 8 * math.sqrt(steps**2 @ (pulse + noise)))
    distributions = []
    for means in noise, noise + pulse:
        rates = np.bincount(low, means * (1 - up), levels + 2)
        rates += np.bincount(low + 1, means * up, levels + 2)
        pull = (rates * np.arange(levels + 2))[:0:-1]
        chances = np.zeros(levels + 1 + reach)
        chances[levels + 1] = math.exp(-rates[1:].sum())
        for total in range(1, reach):
            chances[levels + 1 + total] = pull @ chances[total : total + levels + 1] / total
        distributions.append(chances[levels + 1 :])
    return _error_of(*distributions, order)


def by_inversion(array, beam, x, y, assumed=None):
    """For two slots and many photons: Laplace's inversion, on the line through the saddle."""
    weight, pulse, noise = _cells(array, beam, x, y, assumed)

    def cumulants(slope):
        exponent = np.multiply.outer(slope, weight)
        return np.expm1(exponent) @ noise + np.expm1(-exponent) @ (noise + pulse)

    slopes = np.geomspace(1e-3, 3, 400) / min(weight.max(), 1)
    slope = slopes[np.argmin(cumulants(slopes))]
    step = min(slope / 8, 0.1 / math.sqrt(weight**2 @ (pulse + 2 * noise)))
    line = slope + 1j * step * (np.arange(2000) + 0.5)
    return (np.exp(cumulants(line)) / line).real.sum() * step / math.pi


def by_simulation(array, beam, x, y, order, assumed, trials, rng):
    """The share of wrong symbols; `assumed` may hold one position for each."""
    weight = weights(array, beam, *assumed)[..., None, :, :]
    means = np.repeat(model.noise(array, beam)[None], order, axis=0)
    means[0] = model.means(array, beam, x, y)
    counts = rng.poisson(means, (trials, *means.shape))
    # Counts are subtracted first, so that large weights that cancel do not swallow small ones.
    lead = ((counts[:, 1:] - counts[:, :1]) * weight).sum(axis=(-2, -1))
    return 1 - np.mean((lead <= 0).all(axis=1) / (1 + (lead == 0).sum(axis=1)))
