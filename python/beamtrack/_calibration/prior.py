"""The distribution of the beam's position over a quadrature's nodes."""

import numpy as np

from .._arguments import Floats
from .marginal import MarginalLikelihood
from .quadrature import Box, Quadrature

# The penalty on roughness, for each patch the size of a frame's posterior that the beam visits.
_SMOOTHING = 0.1
# The share of frames that may lie beyond each side of `support`.
_TAIL = 0.001


class FlatPrior:
    """Far from the edges and for a beam wider than a cell, the prior has no effect on the fit."""

    start = np.empty(0)

    def __init__(self, weights: Floats) -> None:
        self._weights = np.append(weights, 0)

    def weights(self, roots: Floats) -> Floats:
        return self._weights

    def penalty_and_slope(self, roots: Floats, by_weight: Floats) -> tuple[float, Floats]:
        return 0, roots

    def support(self, roots: Floats) -> Box | None:
        return None


class LearntPrior:
    """Weights on a lattice, and one for there being no beam, as the squares of free numbers.

    In those roots the Fisher information is the same everywhere, which suits a gradient method.
    A penalty on their roughness keeps each frame from getting a spike of its own.
    """

    def __init__(self, likelihood: MarginalLikelihood, rule: Quadrature, beam: Floats) -> None:
        self._nodes = rule.x.nodes[0], rule.y.nodes[0]
        self._shape = rule.y.nodes.size, rule.x.nodes.size
        count = self._shape[0] * self._shape[1]
        even = np.append(np.full(count, 0.9 / count), 0.1)
        weights = even * likelihood(beam, even).by_weight / rule.frames.size + 1e-3 / count
        lit = weights[:-1] / weights[:-1].sum()
        patches = 1 / (lit @ lit) / (rule.blur[0] * rule.blur[1])
        self._stiffness = _SMOOTHING * patches * np.square(rule.blur[::-1])
        self.start = np.sqrt((4 * rule.frames.size + 8 * self._stiffness.sum()) * weights)

    def weights(self, roots: Floats) -> Floats:
        return roots**2 / float(roots @ roots)

    def penalty_and_slope(self, roots: Floats, by_weight: Floats) -> tuple[float, Floats]:
        """The slope is that of the log-likelihood less the penalty, by the roots."""
        length = np.sqrt(roots @ roots)
        unit = roots / length
        slope = 2 * unit * by_weight
        penalty = 0.0
        for axis, stiffness in enumerate(self._stiffness):
            steps = np.diff(unit[:-1].reshape(self._shape), axis=axis)
            penalty += stiffness * np.sum(steps**2)
            slope[:-1] += 2 * stiffness * np.diff(steps, axis=axis, prepend=0, append=0).ravel()
        return penalty, (slope - unit * (slope @ unit)) / length

    def support(self, roots: Floats) -> Box | None:
        """Return where the beam was, if that is under half the lattice."""
        weights = roots[:-1].reshape(self._shape) ** 2
        ends, share = [], 1.0
        for axis, nodes in enumerate(self._nodes):
            below = np.cumsum(weights.sum(axis=axis))
            first, last = np.searchsorted(below, np.multiply([_TAIL, 1 - _TAIL], below[-1]))
            step = np.ptp(nodes) / max(1, nodes.size - 1)
            ends.append((nodes[first] - step, nodes[last] + step))
            share *= (last - first + 2) / nodes.size
        low, high = np.transpose(ends)
        return (low, high) if share < 0.5 and all(low < high) else None
