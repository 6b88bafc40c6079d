"""What one pass over a recording gathers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_MOST_SAMPLED_FRAMES, _MOST_SAMPLED_VALUES = 512, 2**20
# One value in so many shows how high the two highest are at least.
_SPOT_CHECK = 1009


class Tally:
    """Each cell's extremes and sum, the highest values, and a sample from all over the recording.

    sample: pairs of successive frames.
    top: the two highest values, and how often each occurs.
    """

    def __init__(self, live: NDArray[np.bool_]) -> None:
        self._live = live
        self._most = max(2, min(_MOST_SAMPLED_FRAMES, _MOST_SAMPLED_VALUES // live.size))
        self._stride = 1
        self._numbers = np.empty(0, np.int64)
        self.frames = 0
        self.sample: NDArray[Any] = np.empty((0, *live.shape), np.uint8)
        self.total = np.zeros(live.shape, np.float32)
        self.highest: NDArray[Any] | None = None
        self.is_negative = np.zeros(live.shape, bool)
        self.is_lit = np.zeros(live.shape, bool)
        self.top: dict[float, int] = {}

    def add(self, chunk: NDArray[Any]) -> None:
        has_gaps = chunk.dtype.kind == "f" and not np.isfinite(chunk).all()
        if has_gaps:
            chunk = np.where(np.isinf(chunk), np.nan, chunk)
        highest = np.fmax.reduce(chunk)
        self.highest = highest if self.highest is None else np.fmax(self.highest, highest)
        if chunk.dtype.kind != "u":
            self.is_negative |= (chunk < 0).any(axis=0) & self._live
        self.is_lit |= highest > 0 if chunk.dtype.kind == "u" else chunk.any(axis=0)
        with np.errstate(all="ignore"):
            self.total += (np.nansum if has_gaps else np.sum)(chunk, axis=0, dtype=np.float32)
        self._count_highest(chunk if self._live.all() else chunk[:, self._live])
        self._take_sample(chunk)
        self.frames += len(chunk)

    def _count_highest(self, values: NDArray[Any]) -> None:
        few = np.unique(values.ravel()[::_SPOT_CHECK])
        if (few := few[~np.isnan(few)]).size > 1:
            values = values[values >= few[-2]]
        for _ in range(2):
            if not values.size or np.isnan(top := np.fmax.reduce(values, axis=None)):
                break
            self.top[float(top)] = self.top.get(float(top), 0) + int(np.sum(values == top))
            values = values[values < top]
        self.top = dict(sorted(self.top.items(), reverse=True)[:2])

    def _take_sample(self, chunk: NDArray[Any]) -> None:
        while self.frames + len(chunk) > self._stride * (self._most // 2 * 2):
            self._stride *= 2
        numbers = self.frames + np.arange(len(chunk))
        old, new = (part // 2 % self._stride == 0 for part in (self._numbers, numbers))
        if new.any() or not old.all():
            self._numbers = np.concatenate([self._numbers[old], numbers[new]])
            self.sample = np.concatenate([self.sample[old], chunk[new]])
