"""Notice when the estimate sits on one cell whose neighbours get none of the light."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._model import Beam, DetectorArray
from .._results import Fix, Status
from .._simulation import expected_counts
from . import console
from .scene import Scene

# In cells: unless told of a thinner beam, expect at least the spill of this one.
_THINNEST_BEAM = 0.25
_STANDARD_DEVIATIONS = 4
# The share of its usual spill that a beam keeps when it moves to a corner of the array.
_CORNER_SPILL = 0.002
_MOST_NAMED = 3
_SEEN = (Status.OK, Status.AT_EDGE, Status.NOT_CONVERGED)
_DOWN, _ACROSS = np.mgrid[-1:2, -1:2].reshape(2, 9)
_MIDDLE = 4


class HotCellWatch:
    """Adds up, for each cell that held the estimate, its own light and that of the eight around."""

    def __init__(self, scene: Scene) -> None:
        self._scene, self._array = scene, scene.array
        self._gain = np.where(scene.array._live, scene.array.efficiency, 0.0)
        self._dark = np.where(self._gain > 0, scene.array.dark, 0.0)
        # Frames, the cell's light, its neighbours' light, and the variance of each light.
        self._sums = np.zeros((5, self._gain.size))

    def add(self, frames: NDArray[Any], result: Fix) -> None:
        used = np.isin(result.status, _SEEN)
        frames = frames[used]
        rows, cols = self._array.shape
        left, _, top, _ = self._array.extent
        row = ((result.y[used] - top) / self._array.pitch).clip(0, rows - 1).astype(np.intp)
        col = ((result.x[used] - left) / self._array.pitch).clip(0, cols - 1).astype(np.intp)
        cell = row * cols + col
        counts = np.where(self._gain > 0, frames, 0).reshape(len(frames), rows * cols)
        with np.errstate(all="ignore"):
            near, present = self._around(cell)
            raw = np.take_along_axis(counts, near, axis=1).astype(float) * present
            dark, gain = (cells.ravel()[near] * present for cells in (self._dark, self._gain))
            # The rest of the array shows how much background to allow for.
            far_gain = self._gain.sum() - gain.sum(axis=1)
            share = np.where(far_gain > 1e-9 * self._gain.sum(), 1 / far_gain, 0)
            far = counts.sum(axis=1, dtype=float) - raw.sum(axis=1)
            level = share * (far - self._dark.sum() + dark.sum(axis=1))
            light = raw - dark - gain * level[:, None]
            own, own_raw = light[:, _MIDDLE], raw[:, _MIDDLE]
            ring_variance = raw.sum(axis=1) - own_raw + (share * gain.sum(axis=1)) ** 2 * far
            parts = 1, own, light.sum(axis=1) - own, own_raw, ring_variance
            for sums, part in zip(self._sums, parts, strict=True):
                np.add.at(sums, cell, part)

    def warn(self, name: str) -> None:
        frames, own, ring, own_variance, ring_variance = self._sums
        seen = np.flatnonzero(frames)
        with np.errstate(all="ignore"):
            least_own = own[seen] - _STANDARD_DEVIATIONS * np.sqrt(own_variance[seen])
            most_ring = ring[seen].clip(0) + _STANDARD_DEVIATIONS * np.sqrt(ring_variance[seen] + 1)
            hot = seen[most_ring < 0.5 * self._least_spill(seen) * least_own]
        if hot.size:
            rows, cols = np.divmod(hot[np.argsort(-frames[hot])], self._array.shape[1])
            top, left = (span.start for span in self._scene.region)
            cells = [f"[{top + row}, {left + col}]" for row, col in zip(rows, cols, strict=True)]
            more = f" and {hot.size - _MOST_NAMED} more" * (hot.size > _MOST_NAMED)
            console.warn(
                f"{name}: a lone hot cell seems to have been taken for the beam in "
                f"{console.counted(int(frames[hot].sum()), 'frame')}, at [row, column] "
                f"{', '.join(cells[:_MOST_NAMED])}{more}: hide it with --mask or --calibration"
            )

    def _around(self, cell: NDArray[np.intp]) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
        """Return the numbers of the 3×3 cells about each, and which of those exist."""
        rows, cols = self._array.shape
        row, col = cell[:, None] // cols + _DOWN, cell[:, None] % cols + _ACROSS
        present = (row >= 0) & (row < rows) & (col >= 0) & (col < cols)
        return (row * cols + col) * present, present

    def _least_spill(self, cell: NDArray[np.intp]) -> Any:
        """The neighbours' light over the cell's own, for a thin beam at the worst place."""
        given = np.inf if self._scene.sigma is None else np.min(self._scene.sigma)
        beam = Beam(min(_THINNEST_BEAM, given / self._array.pitch), 1)
        shares = expected_counts(DetectorArray((3, 3), fill=self._array.fill), beam, 0, 0).ravel()
        near, present = self._around(cell)
        light = (shares * self._gain.ravel()[near] * present).reshape(-1, 3, 3)
        # Towards a missing neighbour, a beam can move until it lights no other along that axis.
        pairs = light[:, ::2, 1], light[:, 1, ::2]
        spill = sum(pair.sum(axis=1) * pair.all(axis=1) for pair in pairs) / light[:, 1, 1]
        return np.maximum(spill, _CORNER_SPILL * shares[1] / shares[_MIDDLE])
