"""The whole chain, from time tags to the sender's bytes, and the cores that it takes in real time.

The receiver finds the beam and the clock, and its soft values go to the decoder and the
reassembler. On two cores the receiver has a thread of its own.
"""

import math
import time
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
from _measure import best_times, hardware, parser, print_table

import beamtrack as bt

SLOT_SECONDS, SLOT_TICKS = 0.5e-9, 500
TAGS_A_CALL = 65_536
# The decoder works in bursts, when it has a codeword for each vector lane.
PIECES_AHEAD = 16
SENDER = {"clock_offset": 20e-6, "clock_phase": 7.3, "jitter": 0.1, "step_rms": 0.0005}


def nanowires() -> bt.DetectorArray:
    """A disc of radius 1, in quadrants of 16 interleaved wires that are each dead for 28 ns."""
    row, col = np.indices((64, 64))
    wire = 16 * (2 * (row // 32) + col // 32) + col % 16
    labels = np.where(np.hypot(row - 31.5, col - 31.5) < 32, wire, -1)
    return bt.DetectorArray.from_labels(labels, 1 / 32, dead_time=28e-9 / SLOT_SECONDS)


def links() -> Iterator[tuple[str, bt.DetectorArray, bt.Beam, bt.Scppm, int]]:
    """Each with its codewords, which are fewer where they take long to simulate."""
    grid, disc = bt.DetectorArray((8, 8), pitch=0.25), bt.DetectorArray.quadrants(1)
    low, high, fastest = bt.Scppm(16, "1/2"), bt.Scppm(128, "1/2"), bt.Scppm(16, "2/3")
    yield "16-PPM, rate 1/2, on 8×8", grid, bt.Beam(0.2, 3, 0.5), low, 128
    yield "128-PPM, rate 1/2, on quadrants", disc, bt.Beam(0.3, 2, 0.005), high, 64
    yield "16-PPM, rate 2/3, on quadrants", disc, bt.Beam(0.3, 2.2, 0.01), fastest, 128
    yield "The same, at DSOC's count rate", disc, bt.Beam(0.3, 9.9, 0.01), fastest, 128
    yield "The same, on 64 wires with dead time", nanowires(), bt.Beam(0.3, 22, 0.01), fastest, 32


@dataclass
class Chain:
    array: bt.DetectorArray
    beam: bt.Beam
    code: bt.Scppm
    sent: bytes

    def __post_init__(self) -> None:
        model = self.array, self.beam, self.code.ppm
        link = bt.LinkSimulator(*model, slot_ticks=SLOT_TICKS, seed=1, **SENDER)
        symbols = self.code.encode(self.sent)
        self.chunks = [
            (piece.ticks[at : at + TAGS_A_CALL], piece.cells[at : at + TAGS_A_CALL])
            for piece in link.stream(symbols)
            for at in range(0, piece.ticks.size, TAGS_A_CALL)
        ]
        self.symbols, self.tags = len(symbols), sum(len(ticks) for ticks, _ in self.chunks)
        self.receiver = bt.Receiver(*model, slot_ticks=SLOT_TICKS, clock=bt.ClockRecovery())

    def decisions(self) -> Iterator[bt.Decisions]:
        return self.receiver.decode(self.chunks, soft=True)

    def receive(self) -> None:
        for _ in self.decisions():
            pass

    def decode(self, parts: Iterable[bt.Decisions]) -> None:
        decoder = bt.ScppmDecoder(self.code)
        reassembler = bt.Reassembler(self.code, length=len(self.sent))
        data = bytearray()
        for out in parts:
            blocks = decoder.process(out.slot_log_likelihoods, index=out.index, wait=False)
            data += reassembler.process(blocks)
        data += reassembler.process(decoder.flush()) + reassembler.flush()
        if data != self.sent:
            raise SystemExit(f"The data did not arrive: blocks {reassembler.lost} were lost.")

    def on_one_core(self) -> None:
        self.decode(self.decisions())

    def on_two_cores(self) -> None:
        self.decode(in_a_thread(self.decisions()))


def in_a_thread(parts: Iterator[bt.Decisions]) -> Iterator[bt.Decisions]:
    """The receiver and the decoder release the GIL, so each can have a core."""
    with ThreadPoolExecutor(1) as thread:
        coming = deque(thread.submit(next, parts, None) for _ in range(PIECES_AHEAD))
        while (part := coming.popleft().result()) is not None:
            coming.append(thread.submit(next, parts, None))
            yield part


def main() -> None:
    quick = parser(__doc__).parse_args().quick
    rounds = 1 if quick else 3
    print(hardware())
    speeds, cores = [], []
    for name, array, beam, code, codewords in links():
        size = (2 if quick else codewords) * code.block_bits // 8
        chain = Chain(array, beam, code, np.random.default_rng(0).bytes(size))
        calls = [chain.receive, partial(chain.decode, list(chain.decisions()))]
        stages = best_times(calls, rounds, time.process_time)
        one, two = best_times([chain.on_one_core, chain.on_two_cores], rounds)
        megabits, on_air = 8e-6 * size, chain.symbols * code.ppm.slots * SLOT_SECONDS
        tags = chain.tags / chain.symbols, chain.tags / one / 1e6
        speeds.append([name, *tags, megabits / one, megabits / two])
        rates = chain.tags / on_air / 1e6, megabits / on_air
        needed = [math.ceil(seconds / on_air) for seconds in stages]
        cores.append([name, *rates, *needed, sum(needed)])
    print_table(
        ["Link", "Tags a symbol", "One core: million tags a second", "Mb/s", "Two cores: Mb/s"],
        speeds,
    )
    header = ["With slots of 0.5 ns", "Million tags a second", "Mb/s"]
    print_table([*header, "Cores to receive", "To decode", "In all"], cores)


if __name__ == "__main__":
    main()
