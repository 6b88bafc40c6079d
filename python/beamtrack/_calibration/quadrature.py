"""Where the beam may have been in each frame: the nodes over which its position is summed.

Lengths are in cells, with cell [r, c] at x = c, y = r. Pairs are in (x, y) order.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._arguments import Floats
from .._results import Fit, Status

Box = tuple[Floats, Floats]

# In sigmas: cells farther than this from every node see only background.
_REACH = 5
# In standard deviations of a frame's position.
_FINEST_STEP, _COARSEST_STEP, _MARGIN = 0.25, 1.6, 5
_USUAL_NODES = 1000
# Bounds on the work of one evaluation: logarithms or exponentials, and multiplications.
_MOST_LOGS, _MOST_PRODUCTS = 2**23, 2**32
# A lattice is worth leaving frames out for, but not down to fewer than this.
_AMPLE_FRAMES = 1000
_HERMITE_ORDERS = (9, 7, 5, 3)


@dataclass(frozen=True)
class Axis:
    """For each group of frames, its nodes and the window of cells that they can light."""

    nodes: Floats  # (groups, nodes)
    cells: NDArray[np.intp]  # (groups, cells)


@dataclass(frozen=True)
class Quadrature:
    """Either all frames are one group, on a lattice, or each is a group with nodes of its own."""

    x: Axis
    y: Axis
    frames: NDArray[np.intp]  # (groups, frames in each)
    # Whether each of those frames shows a beam by itself.
    found: NDArray[np.bool_]
    # Of the (y, x) nodes under a flat prior; None on a lattice, whose weights are learnt.
    weights: Floats | None = None
    # On a lattice, the standard deviation of a frame's position, in steps.
    blur: tuple[float, float] = (0, 0)


class Sightings:
    """Each frame's own fit, from which the nodes are laid."""

    def __init__(self, fits: Fit, widths: Floats, shape: tuple[int, int]) -> None:
        self._widths, self._lengths = widths, np.array(shape[::-1])
        self._found = ~np.isin(fits.status, (Status.NO_BEAM, Status.EMPTY))
        self._centres = np.column_stack([fits.x, fits.y])
        variances = np.diagonal(fits.covariance, axis1=1, axis2=2)
        self._errors = np.fmin(np.sqrt(np.maximum(variances, 1e-18)), np.maximum(widths, 0.3))

    def quadrature(self, box: Box | None) -> Quadrature:
        """Prefer a lattice, which is affordable wherever the beam is faint or travels little."""
        return self._lattice(*box or self._travel()) or self._around_each()

    def _travel(self) -> Box:
        low, high = np.full(2, -0.5), self._lengths - 0.5
        if self._found.mean() < 0.5:
            return low, high
        centres, margins = self._centres[self._found], _MARGIN * self._errors[self._found]
        return (
            np.maximum(low, (centres - margins).min(axis=0)),
            np.minimum(high, (centres + margins).max(axis=0)),
        )

    def _lattice(self, low: Floats, high: Floats) -> Quadrature | None:
        spans = (high - low) / np.quantile(self._errors[self._usable()], 0.25, axis=0)
        step = np.clip(math.sqrt(spans.prod() / _USUAL_NODES), _FINEST_STEP, _COARSEST_STEP)
        if np.ceil(spans / step).prod() > _MOST_LOGS:
            return None
        sizes = np.ceil(spans / step).astype(int)
        x, y = (
            self._axis(at, np.linspace(low[at], high[at], 2 * sizes[at] + 1)[None, 1::2])
            for at in (0, 1)
        )
        nodes, cells = int(sizes.prod()), x.cells.size * y.cells.size
        count = min(len(self._found), 2 * _MOST_LOGS // nodes, _MOST_PRODUCTS // (nodes * cells))
        if nodes * cells > _MOST_LOGS // 4 or count < min(len(self._found), _AMPLE_FRAMES):
            return None
        frames = np.arange(count)[None]
        return Quadrature(x, y, frames, self._found[frames], blur=tuple(sizes / spans))

    def _around_each(self) -> Quadrature:
        """A Gauss-Hermite rule about each frame's own fit."""
        frames = self._usable()
        cells = int(np.minimum(2 * _REACH * self._widths + 3, self._lengths).prod())
        affordable = (n for n in _HERMITE_ORDERS if n * n * cells * len(frames) <= _MOST_LOGS // 2)
        order = next(affordable, _HERMITE_ORDERS[-1])
        frames = frames[: max(1, _MOST_LOGS // (order * order * cells)), None]
        offsets, weights = np.polynomial.hermite_e.hermegauss(order)
        weights = weights * np.exp(offsets**2 / 2)
        weights /= weights.sum()
        x, y = (
            self._axis(at, self._centres[frames, at] + self._errors[frames, at] * offsets)
            for at in (0, 1)
        )
        return Quadrature(x, y, frames, self._found[frames], np.outer(weights, weights).ravel())

    def _usable(self) -> NDArray[np.intp]:
        return np.flatnonzero(self._found) if self._found.any() else np.arange(len(self._found))

    def _axis(self, at: int, nodes: Floats) -> Axis:
        half = np.median(nodes[:, -1] - nodes[:, 0]) / 2 + _REACH * self._widths[at]
        size = math.ceil(min(self._lengths[at], 2 * half + 1))
        first = np.rint(nodes.mean(axis=1) - (size - 1) / 2).clip(0, self._lengths[at] - size)
        return Axis(nodes, first.astype(np.intp)[:, None] + np.arange(size))
