"""Decodes a stream of time tags from its first symbol, going back over what acquisition used."""

from __future__ import annotations

import math
import warnings
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields, replace
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from .._results import Status
from .ppm import EARLIEST_TICK
from .results import Decisions

if TYPE_CHECKING:
    from .receiver import Receiver

Tags = tuple[NDArray[np.int64], NDArray[np.int64]]

# Few tags may span very many symbols, so a call is bounded in time.
_SYMBOLS_A_CALL = 2**14
# Acquisition is judged at fixed times, so that the chunks make no difference.
_SYMBOLS_A_STRETCH = 128
# After so many locked symbols the rate and the pulse's shape are known well enough to go back.
_SETTLING_SYMBOLS = 256
# A shorter silence at the start does not move the learned background.
_HARMLESS_EMPTY_SYMBOLS = 32
_MOST_HELD_SYMBOLS = 2**15
_MOST_HELD_TAGS = 2**22


@dataclass
class _Stretch:
    tags: list[Tags]
    decisions: Decisions

    @property
    def size(self) -> int:
        return sum(len(ticks) for ticks, _ in self.tags)


def decode_whole(
    receiver: Receiver,
    chunks: Iterator[Tags],
    until: int | None,
    soft: bool,
    fallback: Receiver | None,
) -> Iterator[Decisions]:
    receiver.reset()
    if receiver.clock is not None:
        chunks = _start_by_first_tag(receiver, chunks)
        search = _ClockSearch(receiver, chunks, soft, fallback)
        yield from search.run()
        receiver, chunks = search.receiver, search.chunks
    for _, (ticks, cells) in _Pieces(chunks, receiver, _SYMBOLS_A_CALL):
        if len(decisions := receiver.process_events(ticks, cells, soft=soft)):
            yield decisions
    if until is not None and until > receiver._native.earliest_tick():
        yield receiver.process_events([], [], until=until, soft=soft)
    yield receiver.flush(soft=soft)


def _start_by_first_tag(receiver: Receiver, chunks: Iterator[Tags]) -> Iterator[Tags]:
    """Move the receiver's start back to the first tag if need be, and return the same tags."""
    for ticks, cells in chunks:
        if len(ticks):
            if (first := max(int(ticks[0]), EARLIEST_TICK)) < receiver._start_tick:
                receiver._restart(first)
            return chain([(ticks, cells)], chunks)
    return chunks


class _ClockSearch:
    """After `run`, the stream goes on by giving `chunks` to `receiver`."""

    def __init__(
        self, receiver: Receiver, chunks: Iterator[Tags], soft: bool, fallback: Receiver | None
    ) -> None:
        self.receiver = receiver
        self.chunks = chunks
        self._soft = soft
        self._fallback = fallback
        self._held: deque[_Stretch] = deque()
        self._pieces = _Pieces(chunks, receiver, _SYMBOLS_A_STRETCH)
        self._unread: list[Tags] = []

    def run(self) -> Iterator[Decisions]:
        """Yield the decisions that are too old to go back over."""
        locked = symbols = tags = first_held = 0
        for stretch in self._stretches():
            self._held.append(stretch)
            locked += int(stretch.decisions.locked.sum())
            if locked >= _SETTLING_SYMBOLS:
                break
            symbols, tags = symbols + len(stretch.decisions), tags + stretch.size
            while symbols > _MOST_HELD_SYMBOLS or tags > _MOST_HELD_TAGS:
                if not locked and self._falls_back(ended=False):
                    return
                oldest = self._held.popleft()
                symbols, tags = symbols - len(oldest.decisions), tags - oldest.size
                if len(oldest.decisions):
                    first_held = int(oldest.decisions.index[-1]) + 1
                    yield oldest.decisions
        if locked:
            last = self._last_locked()
            first = max(first_held, self._first_tagged_symbol(*last))
            yield from self._before(first, *last)
            self.receiver.rewind(first)
            self._go_back()
        elif not self._falls_back(ended=True):
            yield from (stretch.decisions for stretch in self._held if len(stretch.decisions))

    def _last_locked(self) -> tuple[int, int, float]:
        """The index, tick and clock offset of the last held symbol that is locked."""
        last = next(s.decisions for s in reversed(self._held) if s.decisions.locked.any())
        at = np.flatnonzero(last.locked)[-1]
        return int(last.index[at]), int(last.tick[at]), float(last.clock_offset[at])

    def _first_tagged_symbol(self, index: int, tick: int, offset: float) -> int:
        """Or 0 if that is near. Silence before a recording would be learned as its background."""
        ticks_back = tick - int(self._held[0].tags[0][0][0])
        first = index - math.ceil(ticks_back / (self.receiver._symbol_ticks * (1 + offset)))
        return first if first > _HARMLESS_EMPTY_SYMBOLS else 0

    def _before(self, first: int, index: int, tick: int, offset: float) -> Iterator[Decisions]:
        """The held symbols that are not decoded again, at their ticks by the recovered clock."""
        for held in (stretch.decisions for stretch in self._held):
            if count := int(np.searchsorted(held.index, first)):
                columns = {each.name: getattr(held, each.name) for each in fields(held)}
                part = Decisions(**{n: c[:count] for n, c in columns.items() if c is not None})
                back = (index - part.index) * self.receiver._symbol_ticks * (1 + offset)
                ticks = tick - np.rint(back).astype(np.int64)
                yield replace(part, tick=ticks, clock_offset=np.full(count, offset))

    def _stretches(self) -> Iterator[_Stretch]:
        current = None
        tags: list[Tags] = []
        parts: list[Decisions] = []
        for number, piece in self._pieces:
            if number != current and tags:
                self._unread = [piece]
                yield _Stretch(tags, Decisions.concatenate(parts))
                self._unread, tags, parts = [], [], []
            current = number
            # The caller may fill its arrays again.
            tags.append((piece[0].copy(), piece[1].copy()))
            parts.append(self.receiver.process_events(*piece, soft=self._soft))
        if tags:
            yield _Stretch(tags, Decisions.concatenate(parts))

    def _held_tags(self) -> Iterator[Tags]:
        return chain.from_iterable(stretch.tags for stretch in self._held)

    def _go_back(self) -> None:
        self.chunks = chain(self._held_tags(), self._unread, self._pieces.rest())

    def _falls_back(self, ended: bool) -> bool:
        """Try the given timing, but only once, while the stream's start is still held."""
        fallback, self._fallback = self._fallback, None
        if fallback is None:
            return False
        fallback.reset()
        if self._held and self._held[0].tags[0][0][0] < fallback._start_tick:
            return False  # Such a tag refutes its timing.
        seen = [fallback.process_events(*tags).status for tags in self._held_tags()]
        statuses = np.concatenate(seen) if seen else np.empty(0)
        is_locked = (statuses == Status.OK).any()
        if (statuses == Status.NO_TIMING).any() or not (ended or is_locked):
            return False
        if (statuses != Status.EMPTY).any():
            warnings.warn(
                "the time tags do not show the sender's clock, so symbol 0 is taken to begin at "
                f"tick {fallback._start_tick}",
                stacklevel=2,
            )
        fallback.reset()
        self.receiver = fallback
        self._go_back()
        return True


class _Pieces(Iterator[tuple[int, Tags]]):
    """Cuts chunks at every multiple of so many nominal symbols, and numbers those stretches."""

    def __init__(self, chunks: Iterable[Tags], receiver: Receiver, symbols: int) -> None:
        self._chunks = iter(chunks)
        self._start = receiver._start_tick
        self._span = math.ceil(symbols * receiver._symbol_ticks)
        self._left: Tags = (np.empty(0, np.int64), np.empty(0, np.int64))

    def __next__(self) -> tuple[int, Tags]:
        while not len(self._left[0]):
            self._left = next(self._chunks)
        ticks, cells = self._left
        number = (int(ticks[0]) - self._start) // self._span
        last = min(self._start + (number + 1) * self._span - 1, 2**63 - 1)
        # Ticks that are out of order are for the receiver to name.
        end = max(int(np.searchsorted(ticks, np.int64(last), "right")), 1)
        self._left = ticks[end:], cells[end:]
        return number, (ticks[:end], cells[:end])

    def rest(self) -> Iterator[Tags]:
        """The tags that have not been cut yet."""
        return chain([self._left], self._chunks)
