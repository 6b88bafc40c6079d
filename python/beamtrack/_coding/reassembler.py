"""From blocks to the sender's bytes."""

import warnings

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._arguments import instance, integer
from .._stateful import Stateful
from .blocks import Blocks
from .code import Scppm

_MOST_ZEROS_A_CALL = 2**30
_FRAME_MARKER = bytes.fromhex("1ACFFC1D")


class Reassembler(Stateful[_core.coding.Reassembler]):
    """Turns a decoder's blocks into the sender's bytes, as a stream.

    A lost or missing block becomes zeros, so that offsets hold. If the code has `frame_bytes`, the
    bytes are the transfer frames, without their markers. There is a warning if the first of them
    looks like several shorter ones.

    length: how many bytes were sent. Exactly so many come out. Without it, the zeros that fill the
        last block, or the last frame, come out too.
    start_index: the symbol at which the transmission began, to half a period. Without it, offset 0
        is the first codeword received.

    >>> import numpy as np, beamtrack as bt
    >>> code = bt.Scppm(16, "1/2")
    >>> blocks = bt.ScppmDecoder(code).process(9 * np.eye(16)[code.encode(bytes(2000))])
    >>> reassembler = Reassembler(code, length=3000)
    >>> len(reassembler.process(blocks) + reassembler.flush()), reassembler.lost
    (3000, [3])
    """

    def __init__(
        self, code: Scppm, *, length: int | None = None, start_index: int | None = None
    ) -> None:
        self._code = instance("code", code, Scppm)
        self._length = None if length is None else integer("length", length, 0, 2**56)
        native = _core.coding.Reassembler(
            code._native,
            self._length,
            None if start_index is None else integer("start_index", start_index, -(2**62), 2**62),
        )
        super().__init__(native, 0)
        self._lost: tuple[range, ...] = ()
        self._lost_count = 0
        self._has_begun = False

    @property
    def code(self) -> Scppm:
        return self._code

    @property
    def blocks(self) -> int:
        """How many blocks have been placed, lost ones included."""
        with self._lock:
            return self._native.blocks()

    @property
    def lost(self) -> list[int]:
        """The blocks that became zeros. Block n begins at bit n · `block_bits` of the stream."""
        return [number for run in self._lost for number in run]

    @property
    def frame_slips(self) -> int:
        """How often a transfer frame began where none was due: a sign of a wrong `frame_bytes`."""
        with self._lock:
            return self._native.frame_slips()

    def process(self, blocks: Blocks) -> bytes:
        """Take the decoder's next blocks, and return the next bytes.

        Blocks out of order, or a gap of over 2**30 bytes, raise a ValueError and change nothing.
        """
        shape = len(instance("blocks", blocks, Blocks)), self._code.block_bits
        if blocks.bits.shape != shape:
            raise ValueError(
                f"blocks must have bits of the shape {shape} at this rate, not {blocks.bits.shape}"
            )
        records = np.zeros(len(blocks), _core.coding.BLOCK)
        for name in "ok", "index", "number":
            records[name] = getattr(blocks, name)
        return self._place(records, blocks.bits, flush=False)

    def flush(self) -> bytes:
        """End the data, and return the bytes that are left."""
        missing = (self._length or 0) - self.blocks * self._code.block_bits // 8
        if missing > _MOST_ZEROS_A_CALL:
            raise ValueError(
                f"the data's length is given as {self._length}, but the missing blocks would be "
                f"more than {_MOST_ZEROS_A_CALL} bytes of zeros"
            )
        return self._place(np.zeros(0, _core.coding.BLOCK), np.zeros(0, np.uint8), flush=True)

    def reset(self) -> None:
        """Forget everything that has been seen."""
        with self._lock:
            super().reset()
            self._lost, self._lost_count, self._has_begun = (), 0, False

    def _place(self, records: NDArray[np.void], bits: NDArray[np.uint8], *, flush: bool) -> bytes:
        most = _MOST_ZEROS_A_CALL + bits.size // 8
        with self._lock:
            placed, runs = self._native.blocks(), []
            data, counts = self._run(0, lambda native: native.process(records, bits, flush, most))
            for now_placed, now_lost in zip(counts[::2], counts[1::2], strict=True):
                # Missing blocks come before the one that showed them to be missing.
                if now_lost > self._lost_count:
                    runs.append(range(placed, placed + now_lost - self._lost_count))
                placed, self._lost_count = now_placed, now_lost
            self._lost += tuple(runs)
            if data and not self._has_begun:
                self._has_begun = True
                if size := self._code.frame_bytes:
                    _warn_of_inner_frames(data[:size], size)
            return data

    def __repr__(self) -> str:
        return f"Reassembler({self._code!r})"


def _warn_of_inner_frames(frame: bytes, size: int) -> None:
    """A length that spans whole frames meets a marker wherever it expects one, and never slips."""
    lengths = {len(part) for part in frame.split(_FRAME_MARKER)[:-1]}
    marker = len(_FRAME_MARKER)
    if len(lengths) == 1 and (inner := lengths.pop()) and (size + marker) % (inner + marker) == 0:
        warnings.warn(
            f"the first transfer frame of {size} bytes has a sync marker after every {inner}: if "
            f"the sender's frames have {inner} bytes, give that length, or the markers stay in "
            "the data",
            stacklevel=4,
        )
