"""A stream of photons, each a tick and a cell."""

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction

import numpy as np

from ._binning import binned
from ._channels import MARKER, SYNC, UNLISTED
from ._errors import ContentError, blaming, counted, error_in
from ._frames import FrameRecording
from ._merging import merged
from ._options import Length, Options, amount, whole_number
from ._recording import Origin, Recording
from ._rollover import unwrapped
from ._tag_faults import Interval, inspected
from ._tags import SHAPE_NEEDED, PhotonChunk, Tags

# The default merge windows. A pipe's rows wait for the window to pass, so there it is short.
_WINDOW_SLOTS = 1000
_WINDOW_FRAMES, _LIVE_WINDOW_FRAMES = 64, 2
_DROPPED = {SYNC: "sync record", MARKER: "marker record", UNLISTED: "unmapped record"}


class PhotonRecording(Recording):
    """Photons in order of time, read as they are needed. `open_recording` makes one."""

    def __init__(
        self, origin: Origin, tags: Tags, options: Options, interval: Interval | None = None
    ) -> None:
        super().__init__(origin)
        self._tags = tags
        self._options = options
        self._interval = interval
        self._window = min(math.ceil(self._merge_window()) + tags.disorder, 2**63)

    @property
    def shape(self) -> tuple[int, int] | None:
        """The array's (rows, cols), if the file or the caller gave them."""
        return self._tags.shape

    @property
    def tick_seconds(self) -> Fraction | None:
        """How long a tick lasts, if the file or the caller said so."""
        return self._tags.tick_seconds

    def ticks_in(self, length: int | Fraction | str) -> Fraction:
        """Return the exact ticks in a time such as "2ns". A number is in ticks already."""
        value = amount("length", length)
        if not isinstance(length, str):
            return value
        if self.tick_seconds is None:
            raise error_in(
                self.name,
                f"does not say how long a tick is, so {length} cannot be counted in ticks: "
                "give a number of ticks, or the tick's length, such as --tick-length 1ps",
            )
        return value / self.tick_seconds

    def chunks(self) -> Iterator[PhotonChunk]:
        """Yield (ticks, cells) pairs of int64 arrays, never empty, from the start on each call.

        A counter that rolls over is unwrapped, records that are not photons are dropped, and
        tags are sorted within the merge window. `notes` counts each. Duplicates get a warning.
        """
        tags, origin, period = self._tags, self._origin, self._options.rollover
        with blaming(self.name):
            chunks = tags.chunks()
            if period or (period is None and tags.may_roll_over):
                chunks = unwrapped(chunks, period, self._window, origin)
            chunks = merged(_only_photons(chunks, origin), self._window, tags.disorder, origin)
            yield from inspected(chunks, tags, self._interval, origin)

    def for_slots(self, slot_ticks: int | Fraction | str) -> "PhotonRecording":
        """Return the same photons, for a receiver whose slots have this length.

        The merge window is by default 1000 slots, and times too coarse for them get a warning.
        """
        return self._counted_in("slot", slot_ticks)

    def frames(
        self,
        frame_ticks: int | Fraction | str,
        *,
        start_tick: int | None = None,
        max_empty_frames: int = 100_000,
    ) -> FrameRecording:
        """Count the photons in frames of `frame_ticks`, up to the frame of the last photon.

        Frame 0 begins at `start_tick`, and earlier photons are left out. By default it begins at
        the last multiple of `frame_ticks` that is not after the first photon. Reading fails at a
        run of more than `max_empty_frames` empty frames, or when the frames so far number more
        than that plus 100 a photon. The merge window is by default 64 frames, or 2 if live.
        """
        photons, length = self._counted_in("frame", frame_ticks), self.ticks_in(frame_ticks)
        start = None if start_tick is None else whole_number("start_tick", start_tick)
        most_empty = whole_number("max_empty_frames", max_empty_frames, least=0)
        if (shape := self.shape) is None:
            raise error_in(self.name, SHAPE_NEEDED)
        origin = self._origin
        return FrameRecording(
            origin,
            shape,
            None,
            lambda: (
                (None, frames)
                for frames in binned(photons.chunks(), shape, length, start, most_empty, origin)
            ),
        )

    def _counted_in(self, name: str, length: Length) -> "PhotonRecording":
        if amount(f"{name}_ticks", length) <= 0:
            raise ValueError(f"{name}_ticks must be positive, not {length}")
        interval = Interval(name, self.ticks_in(length))
        return PhotonRecording(self._origin, self._tags, self._options, interval)

    def _merge_window(self) -> Fraction:
        if self._options.merge_window is not None:
            return self.ticks_in(self._options.merge_window)
        if self._interval is None:
            return Fraction(0)
        frames = _LIVE_WINDOW_FRAMES if self.live else _WINDOW_FRAMES
        return self._interval.ticks * (_WINDOW_SLOTS if self._interval.name == "slot" else frames)

    def __repr__(self) -> str:
        return f"<PhotonRecording {self.name!r}: shape {self.shape}>"


def _only_photons(chunks: Iterable[PhotonChunk], origin: Origin) -> Iterator[PhotonChunk]:
    dropped = dict.fromkeys(_DROPPED, 0)
    kept = 0
    for ticks, cells in chunks:
        if cells.min() < 0:
            for kind in dropped:
                dropped[kind] += int(np.count_nonzero(cells == kind))
            counts = [counted(count, _DROPPED[kind]) for kind, count in dropped.items() if count]
            origin.tally("dropped", sum(dropped.values()), f"dropped {', '.join(counts)}")
            ticks, cells = ticks[cells >= 0], cells[cells >= 0]
        if ticks.size:
            kept += ticks.size
            yield ticks, cells
    if dropped[UNLISTED] and not kept:
        raise ContentError(
            "holds no photons on the channels that --channels lists; if its columns have no names, "
            "they are read as (time, channel)"
        )
