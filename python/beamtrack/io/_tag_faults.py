"""Warn of tags that were written twice, and of times too coarse for their slots or frames."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ._limits import MAX_CELLS
from ._recording import Origin
from ._stored import Array
from ._tags import PhotonChunk, Tags

# Tags are judged in batches. The first is short, so that a pipe's user hears early.
_FIRST_BATCH, _BATCH = 2**12, 2**16
# Rounding to steps of this share of a slot moves one photon in 16 to another slot.
_HARMLESS_STEP = Fraction(1, 4)
# This many gaps in a row are not all multiples of the least by chance.
_GAPS_ON_A_GRID = 32
_MOST_COPIES = 4


@dataclass(frozen=True)
class Interval:
    """What the photons are counted in: a "slot" or a "frame", and its length in ticks."""

    name: str
    ticks: Fraction


def inspected(
    chunks: Iterable[PhotonChunk], tags: Tags, interval: Interval | None, origin: Origin
) -> Iterator[PhotonChunk]:
    """Pass sorted chunks on unchanged. The batches do not depend on the chunks' sizes."""

    def judge(ticks: Array, cells: Array) -> None:
        if interval and (step := _coarse_step(ticks, tags, interval.ticks)):
            origin.warn(
                "tags",
                f"its times are too coarse for {interval.name}s of {float(interval.ticks):.10g} "
                f"ticks: by tick {ticks[-1]} they move in steps of {step:.0f}. Save them as whole "
                "ticks, not as float32 or with few digits",
            )
        elif copies := _duplicates(ticks, cells):
            origin.warn(
                "tags",
                f"{copies} of the {ticks.size} tags from tick {ticks[0]} on are duplicates, with "
                "the tick and cell of another, far more than by chance: each counts as a photon",
            )

    batch = np.empty((2, _BATCH), np.int64)
    filled, size = 0, _FIRST_BATCH
    for chunk in chunks:
        ticks, cells = chunk
        while count := min(ticks.size, size - filled):
            batch[0, filled : filled + count] = ticks[:count]
            batch[1, filled : filled + count] = cells[:count]
            ticks, cells, filled = ticks[count:], cells[count:], filled + count
            if filled == size:
                judge(*batch[:, :size])
                filled, size = 0, _BATCH
        yield chunk
    if filled:
        judge(*batch[:, :filled])


def _coarse_step(ticks: Array, tags: Tags, length: Fraction) -> float | None:
    """Return the step between the times that the file can hold, if it is too long."""
    harmless = max(1.0, float(length * _HARMLESS_STEP))
    if tags.spacing and (step := tags.spacing(max(-int(ticks[0]), int(ticks[-1])))) > harmless:
        return step
    moving = np.count_nonzero(ticks[1:] != ticks[:-1])
    # Rounding makes photons share ticks, which the tags of a periodic source do not.
    if moving > 0.98 * (ticks.size - 1):
        return None
    gaps = np.diff(ticks)
    if (moves := np.flatnonzero(gaps > 0)).size < 3:
        return None
    width = min(_GAPS_ON_A_GRID, moves.size)
    if width < _GAPS_ON_A_GRID and ticks.size < _FIRST_BATCH:
        return None
    places = moves[moves.size % width :].reshape(-1, width)
    places = places[gaps[places].min(axis=1) > harmless]
    runs = gaps[places]
    steps = runs.min(axis=1, keepdims=True)
    multiples = np.rint(runs / steps)
    # A step need not be a whole number of ticks, so each of them may be off by one.
    on_grid = np.abs(runs - multiples * steps) <= np.minimum(multiples + 1, steps // 16)
    for row in np.flatnonzero(on_grid.all(axis=1)):
        whole = int(steps[row, 0])
        # Steps that divide a slot do no harm, unless rounding put times on the slots' edges.
        if length % whole or (tags.spacing and not ticks[places[row, 0]] % whole):
            return whole
    return None


def _duplicates(ticks: Array, cells: Array) -> int:
    """Count the tags that repeat another, if chance cannot explain them.

    Where ticks are coarse, honest photons share a tick and a cell. But their number there is
    Poisson, whatever the mean, and they share ticks with other cells too.
    """
    ties = np.flatnonzero(ticks[1:] == ticks[:-1])
    if ties.size < 10:
        return 0
    is_tied = np.zeros(ticks.size, bool)
    is_tied[ties] = is_tied[ties + 1] = True
    tied = np.flatnonzero(is_tied)
    instants = np.cumsum(np.diff(ticks[tied], prepend=ticks[tied[0]]) != 0)
    _, sizes = np.unique(instants * MAX_CELLS + cells[tied], return_counts=True)
    repeats = int(sizes.sum()) - sizes.size
    across_cells = ties.size - repeats
    groups = np.bincount(sizes, minlength=_MOST_COPIES + 2).astype(float)
    groups[1] += ticks.size - sizes.sum()
    most, least = groups + 3 * np.sqrt(groups) + 3, (groups - 3 * np.sqrt(groups)).clip(0)
    for k in range(2, _MOST_COPIES + 1):
        # In any mixture of Poisson counts, k! times the number of groups of k is log-convex.
        stands_out = k * least[k] ** 2 > 4 * (k + 1) * most[k - 1] * most[k + 1]
        # Dead time within a tick also thins out the larger groups, but not across cells.
        if stands_out and (repeats > across_cells or groups[k] > 4 * groups[k - 1]):
            return repeats
    # A few duplicates show where ticks are so fine that near coincidences are rarer than they.
    if repeats <= across_cells:
        return 0
    gaps = np.diff(ticks)
    moves = gaps[gaps > 0]
    near = across_cells + (np.count_nonzero(moves < 1.5 * moves.min()) if moves.size else 0)
    is_excess = repeats > near + 5 * math.sqrt(near + 4) and 20 * groups[3:].sum() <= groups[2]
    return repeats if is_excess else 0
