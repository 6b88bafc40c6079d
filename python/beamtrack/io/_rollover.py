"""Recognise a time counter that rolls over, and count on past its end."""

from collections import deque
from collections.abc import Iterator
from itertools import chain

import numpy as np

from ._errors import ContentError, counted
from ._recording import Origin
from ._stored import Array
from ._tags import PhotonChunk, concatenated

_FEWEST_BITS = 8
# A step back is judged with this many records before and after it.
_BEFORE, _AFTER = 2**16, 128


def unwrapped(
    chunks: Iterator[PhotonChunk], period: int | None, window: int, origin: Origin
) -> Iterator[PhotonChunk]:
    """Unwrap a counter of `period` ticks, or of the power of two that the records show."""
    if period is not None:
        return _counted_on(chunks, None, period, min(max(window, period // 8), period // 2), origin)
    return _watched(chunks, origin)


def _watched(chunks: Iterator[PhotonChunk], origin: Origin) -> Iterator[PhotonChunk]:
    """Pass chunks on as they are, until a step back turns out to be the counter's end."""
    past: deque[PhotonChunk] = deque()
    known = low = high = doubted = 0
    for chunk in chunks:
        ticks, cells = chunk
        new, at = 0, ticks.size
        if _may_step_far_back(ticks, past[-1][0][-1] if past else ticks[0], _period(low, high)):
            ticks, cells = concatenated([*past, chunk])
            new, at = known, max(1, known)
        while (found := _first_long_step_back(ticks, at, low, high)) is not None:
            while ticks.size < found + _AFTER and (more := next(chunks, None)):
                ticks, cells = concatenated([(ticks, cells), more])
            start, at = max(0, found - _BEFORE), found + _AFTER
            period = _period(min(low, int(ticks[:at].min())), max(high, int(ticks[:at].max())))
            if _is_rollover(ticks[start:at], cells[start:at], found - start, period):
                if doubted == period:
                    _warn_of_doubt(period, origin)
                steps = _shortest_steps(ticks[start:at], period)
                is_disordered = ((steps < 0) & (steps > -period // 4)).any()
                yield from _counted_on(
                    chain([(ticks[new:], cells[new:])], chunks),
                    int(ticks[new - 1]) if new else None,
                    period,
                    period // (2 if is_disordered else 8),
                    origin,
                )
                return
            if int(ticks[found - 1]) - int(ticks[found]) > period // 2:
                doubted = period
        ticks, cells = ticks[new:], cells[new:]
        low, high = min(low, int(ticks.min())), max(high, int(ticks.max()))
        past.append((ticks.copy(), cells.copy()))
        known += ticks.size
        while known - past[0][0].size >= _BEFORE:
            known -= past.popleft()[0].size
        yield ticks, cells
    if doubted == _period(low, high):
        _warn_of_doubt(doubted, origin)


def _warn_of_doubt(period: int, origin: Origin) -> None:
    origin.warn(
        "rollover",
        "times that step back by most of their range were sorted as they stand: if their counter "
        f"rolls over, give --rollover 2^{period.bit_length() - 1}, and if not, --rollover 0",
    )


def _period(low: int, high: int) -> int:
    """The period of the narrowest counter, signed if need be, that holds both values."""
    bits = max(high, ~low).bit_length() + 1 if low < 0 else high.bit_length()
    return 1 << max(_FEWEST_BITS, bits)


def _may_step_far_back(ticks: Array, last: int, period: int) -> bool:
    if ticks[0] >= last and not (ticks[1:] < ticks[:-1]).any():
        return False
    steps = np.diff(ticks, prepend=last)
    return int(steps.min()) < -period // 2


def _first_long_step_back(ticks: Array, start: int, low: int, high: int) -> int | None:
    """Find, from `start` on, a step back by over half the period that the ticks so far allow."""
    back = start + np.flatnonzero(ticks[start:] < ticks[start - 1 : -1])
    if not back.size:
        return None
    lows = np.minimum.accumulate(ticks)[back].clip(max=low).astype(float)
    highs = np.maximum.accumulate(ticks)[back].clip(min=high).astype(float)
    span = np.where(lows < 0, 2 * np.maximum(highs + 1, -lows), highs + 1).clip(2**_FEWEST_BITS)
    long = ticks[back - 1].astype(float) - ticks[back] > 2 ** (np.ceil(np.log2(span)) - 1)
    return int(back[long.argmax()]) if long.any() else None


def _shortest_steps(ticks: Array, period: int) -> Array:
    steps: Array = (np.diff(ticks) + period // 2) % period - period // 2
    return steps


def _is_rollover(ticks: Array, cells: Array, at: int, period: int) -> bool:
    """Tell the counter's end from a restart, and from the disorder of a tagger's first block."""
    if period > 2**62:
        return False
    steps = np.abs(_shortest_steps(ticks, period))
    crosses = np.abs(np.diff(ticks)) > period // 2
    if not crosses[at - 1] or crosses.all() or np.median(steps) > period / 16:
        return False
    if steps[at - 1] > 4 * max(1, int(steps[~crosses].max())):
        return False
    # A tagger that turns to its next channel also steps back, but never within one channel.
    low_again = ticks[at:] < ticks[at - 1] - period // 2
    began_low = np.ptp(ticks[:at]) > period // 2
    return not began_low or bool(np.isin(cells[at:][low_again], cells[:at]).any())


def _counted_on(
    chunks: Iterator[PhotonChunk], last: int | None, period: int, back: int, origin: Origin
) -> Iterator[PhotonChunk]:
    """Take each step as the one of its kind that goes back by no more than `back` ticks."""
    turns, latest = 0, -(2**63)
    bits = period.bit_length() - 1
    name = f"2^{bits}" if period == 1 << bits else str(period)
    for ticks, cells in chunks:
        first = int(ticks[0]) if last is None else last
        low, high = min(first, int(ticks.min())), max(first, int(ticks.max()))
        if high - low >= period:
            raise ContentError(
                f"its ticks run from {low} to {high}, so their counter does not roll over after "
                f"{name}: give its period with --rollover, or --rollover 0 for none"
            )
        counts = turns - np.cumsum((np.diff(ticks, prepend=first) + back) // period)
        if last is None:
            counts -= counts.min()  # The earliest tag keeps its value.
        if max(high, 0) + int(np.abs(counts).max()) * period >= 2**63:
            raise ContentError("unwrapped, its ticks do not fit a signed 64-bit integer")
        last, turns = int(ticks[-1]), int(counts[-1])
        ticks = ticks + counts * period
        newest = np.maximum.accumulate(ticks).clip(min=latest)
        if (is_late := newest - ticks > period // 2).any():
            raise ContentError(
                f"cannot be unwrapped at tick {newest[is_late.argmax()]}: its counter rolls over "
                f"after {name} ticks, too soon for its disorder or its gaps"
            )
        latest = int(newest[-1])
        if (most := int(counts.max())) > 0:
            origin.tally(
                "rollover",
                most,
                f"unwrapped {counted(most, 'roll-over')} of a counter of {name} ticks; "
                f"a gap of over {period - back} ticks between records would be misread",
            )
        yield ticks, cells
