"""Notice when the estimate sits on one cell whose neighbours get none of the light."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._model import Beam, DetectorArray
from .._results import Fix, Status
from .._simulation import expected_counts
from .findings import Finding

# In cells: unless told of a thinner beam, expect at least the spill of this one.
_THINNEST_BEAM = 0.25
_STANDARD_DEVIATIONS = 4
# The share of its usual spill that a beam keeps when it moves to a corner of the array.
_CORNER_SPILL = 0.002
_SEEN = (Status.OK, Status.AT_EDGE, Status.NOT_CONVERGED)
_DOWN, _ACROSS = np.mgrid[-1:2, -1:2].reshape(2, 9)
_MIDDLE = 4


class HotCellWatch:
    """Adds up, for each cell that held the estimate, its own light and that of the eight around."""

    def __init__(
        self, array: DetectorArray, gain: NDArray[Any], dark: NDArray[Any], sigma: float
    ) -> None:
        """The maps are 0 under the mask. `sigma` is the beam's least width, in cells, or inf."""
        self._array, self._gain, self._dark, self._sigma = array, gain, dark, sigma
        self._total_gain, self._total_dark = gain.sum(dtype=float), dark.sum(dtype=float)
        # The cells that have held the estimate. For each: the frames, the cell's light, its
        # neighbours' light, and the variance of each light.
        self._cells = np.empty(0, np.intp)
        self._sums = np.empty((5, 0))

    def add(self, frames: NDArray[Any], result: Fix) -> None:
        """`frames` are 0 under the mask."""
        used = np.flatnonzero(np.isin(result.status, _SEEN))
        rows, cols = self._array.shape
        left, _, top, _ = self._array.extent
        row = ((result.y[used] - top) / self._array.pitch).clip(0, rows - 1).astype(np.intp)
        col = ((result.x[used] - left) / self._array.pitch).clip(0, cols - 1).astype(np.intp)
        cell, which, counts = np.unique(row * cols + col, return_inverse=True, return_counts=True)
        with np.errstate(all="ignore"):
            near, present = self._around(cell)
            # All that follows is linear in the counts, so each cell's frames are added up first.
            places = (near[0] * cols + near[1]).T.take(which, axis=1) + used * (rows * cols)
            patches = frames.reshape(-1).take(places).astype(float)
            raw = np.transpose([np.bincount(which, values) for values in patches]) * present
            total = np.bincount(which, frames.sum(axis=(1, 2), dtype=float)[used])
            dark, gain = (cells[near].astype(float) * present for cells in (self._dark, self._gain))
            # The rest of the array shows how much background to allow for.
            far_gain = self._total_gain - gain.sum(axis=1)
            share = np.where(far_gain > 1e-9 * self._total_gain, 1 / far_gain, 0)
            far = total - raw.sum(axis=1)
            level = share * (far - counts * (self._total_dark - dark.sum(axis=1)))
            light = raw - counts[:, None] * dark - gain * level[:, None]
            own, own_raw = light[:, _MIDDLE], raw[:, _MIDDLE]
            ring_variance = raw.sum(axis=1) - own_raw + (share * gain.sum(axis=1)) ** 2 * far
            parts = counts, own, light.sum(axis=1) - own, own_raw, ring_variance
            self._cells, which = np.unique(np.append(self._cells, cell), return_inverse=True)
            self._sums = np.array(
                [np.bincount(which, row) for row in np.c_[self._sums, np.array(parts)]]
            )

    def findings(self) -> list[Finding]:
        frames, own, ring, own_variance, ring_variance = self._sums
        with np.errstate(all="ignore"):
            least_own = own - _STANDARD_DEVIATIONS * np.sqrt(own_variance)
            most_ring = ring.clip(0) + _STANDARD_DEVIATIONS * np.sqrt(ring_variance + 1)
            hot = np.flatnonzero(most_ring < 0.5 * self._least_spill(self._cells) * least_own)
        if not hot.size:
            return []
        cells = np.divmod(self._cells[hot[np.argsort(-frames[hot])]], self._array.shape[1])
        text = "a lone hot cell seems to have been taken for the beam {frames}, at {cells}"
        return [Finding("hot_cells", text, int(frames[hot].sum()), cells=np.column_stack(cells))]

    def _around(self, cell: NDArray[np.intp]) -> tuple[tuple[Any, Any], NDArray[np.bool_]]:
        """Return the rows and columns of the 3×3 cells about each, and which of those exist."""
        rows, cols = self._array.shape
        row, col = cell[:, None] // cols + _DOWN, cell[:, None] % cols + _ACROSS
        present = (row >= 0) & (row < rows) & (col >= 0) & (col < cols)
        return (row * present, col * present), present

    def _least_spill(self, cell: NDArray[np.intp]) -> Any:
        """The neighbours' light over the cell's own, for a thin beam at the worst place."""
        beam = Beam(min(_THINNEST_BEAM, self._sigma), 1)
        shares = expected_counts(DetectorArray((3, 3), fill=self._array.fill), beam, 0, 0).ravel()
        near, present = self._around(cell)
        light = (shares * self._gain[near] * present).reshape(-1, 3, 3)
        # Towards a missing neighbour, a beam can move until it lights no other along that axis.
        pairs = light[:, ::2, 1], light[:, 1, ::2]
        spill = sum(pair.sum(axis=1) * pair.all(axis=1) for pair in pairs) / light[:, 1, 1]
        return np.maximum(spill, _CORNER_SPILL * shares[1] / shares[_MIDDLE])
