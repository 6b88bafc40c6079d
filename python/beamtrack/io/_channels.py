"""Which cell each of a tagger's channels feeds."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ._stored import Array

# These stand in place of a cell in records that are not photons of the array.
SYNC, MARKER, UNLISTED = -1, -2, -3


class ChannelMap:
    """Made of {channel: cell}, or of each cell's channel, with NaN or -1 for none."""

    def __init__(self, given: Any, shape: tuple[int, int] | None) -> None:
        if isinstance(given, Mapping):
            channels, cells = _whole(_numbers(list(given))), _whole(_numbers(list(given.values())))
            if channels.ndim != 1 or cells.ndim != 1:
                raise TypeError("channels must map each channel to one cell's number")
            self._size = None
        else:
            table = _numbers(given)
            if table.ndim not in (1, 2):
                raise TypeError("channels must be a mapping, a list or a (rows, cols) table")
            if table.ndim == 2 and (shape is None or 1 not in table.shape):
                if shape not in (None, table.shape):
                    raise ValueError(f"channels has the shape {table.shape}, not {shape}")
                shape = table.shape[0], table.shape[1]
            cells = np.flatnonzero((table != -1) & ~np.isnan(table))
            channels, self._size = _whole(table.ravel()[cells]), table.size
        if not channels.size:
            raise ValueError("channels must list at least one channel")
        self.shape = shape
        order = np.argsort(channels)
        self._channels, self._cells = channels[order], cells[order]
        if (twice := self._channels[1:][np.diff(self._channels) == 0]).size:
            raise ValueError(f"channels lists channel {twice[0]} for two cells")
        if cells.min() < 0:
            raise ValueError(f"channels names cell {cells.min()}, but cells count from 0")

    def misfit(self, shape: tuple[int, int]) -> str | None:
        """Say why the map does not fit the array, if it does not."""
        count = math.prod(shape)
        if self._size not in (None, count):
            return f"--channels lists {self._size} cells, but the array has {count}"
        if self._cells.max() >= count:
            return f"--channels names cell {self._cells.max()}, but the last is {count - 1}"
        return None

    def cells_of(self, channels: Array) -> Array:
        low, high = int(channels.min()), int(channels.max())
        if high - low < len(channels):  # A tagger has few channels: search for each only once.
            return np.take(self._searched(low + np.arange(high - low + 1)), channels - low)
        return self._searched(channels)

    def _searched(self, channels: Array) -> Array:
        places = np.searchsorted(self._channels, channels).clip(max=self._channels.size - 1)
        return np.where(self._channels[places] == channels, self._cells[places], UNLISTED)


def _numbers(values: Any) -> Array:
    try:
        numbers = np.asarray(values)
    except ValueError:
        raise ValueError("the rows of channels must be of one length") from None
    if numbers.dtype.kind not in "iuf":
        raise TypeError(f"channels must hold whole numbers, not {values!r:.80}")
    return numbers


def _whole(numbers: Array) -> Array:
    if not np.all((np.abs(numbers) < 2**53) & (numbers == np.floor(numbers))):
        raise ValueError("channels must hold whole numbers")
    return numbers.astype(np.int64)
