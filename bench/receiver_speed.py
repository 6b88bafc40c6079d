"""Time tags decoded a second on one core, with tracking on, beside NumPy told the position.

16-PPM with 15 photons a symbol, a beam of sigma 0.8 cells, and a random walk of 0.02 cells.
"""

import argparse
import time
from collections.abc import Callable

import numpy as np

import beamtrack as bt

PPM = bt.Ppm(16)
BEAM = bt.Beam(0.2, 7, 0.5)
SLOT_TICKS = 1000
STEP_RMS = 0.005


def contenders(side: int, symbols: int) -> tuple[int, dict[str, Callable[[], object]]]:
    array = bt.DetectorArray((side, side), pitch=0.25)
    link = bt.simulate_link(
        array, BEAM, PPM, symbols, step_rms=STEP_RMS, slot_ticks=SLOT_TICKS, seed=0
    )
    ticks, cells = link.ticks, link.cells
    receiver = bt.Receiver(array, BEAM, PPM, step_rms=STEP_RMS, slot_ticks=SLOT_TICKS)
    # As many tags, at random times and cells, show no beam: the receiver searches throughout.
    rng = np.random.default_rng(0)
    noise = (
        np.sort(rng.integers(link.end_tick, size=ticks.size)),
        rng.integers(side**2, size=ticks.size),
    )
    # One fixed position spares NumPy a table of weights for each symbol.
    means = bt.expected_counts(array, BEAM, 0, 0).ravel()
    weights = np.log(means / (BEAM.background / means.size))

    def receive(ticks: np.ndarray, cells: np.ndarray, piece: int, soft: bool = False) -> None:
        receiver.reset()
        for i in range(0, ticks.size, piece):
            receiver.process_events(ticks[i : i + piece], cells[i : i + piece], soft=soft)

    def with_numpy() -> object:
        scores = np.bincount(ticks // SLOT_TICKS, weights[cells], symbols * PPM.order)
        return scores.reshape(symbols, PPM.order).argmax(axis=1)

    return ticks.size, {
        "NumPy `bincount` and `argmax`": with_numpy,
        "Only reading the tags": lambda: (ticks.sum(), cells.sum()),
        "`Receiver`, one call": lambda: receive(ticks, cells, ticks.size),
        "`Receiver`, 65 536 tags a call": lambda: receive(ticks, cells, 65_536),
        "`Receiver`, with soft values": lambda: receive(ticks, cells, 65_536, soft=True),
        "`Receiver`, searching": lambda: receive(*noise, 65_536),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--symbols", type=int, default=400_000)
    parser.add_argument("--repeats", type=int, default=7, help="the best is shown")
    parser.add_argument("--sides", type=int, nargs="+", default=[8, 32], help="of square arrays")
    arguments = parser.parse_args()
    print(f"{bt.instruction_set()} kernels\n")
    print("| Array | Decoder | Million tags a second | Against NumPy |")
    print("|---|---|---|---|")
    for side in arguments.sides:
        tags, calls = contenders(side, arguments.symbols)
        best = dict.fromkeys(calls, np.inf)
        for _ in range(arguments.repeats):
            for name, call in calls.items():
                start = time.process_time()
                call()
                best[name] = min(best[name], time.process_time() - start)
        numpy = next(iter(best.values()))
        for name, seconds in best.items():
            rate = tags / seconds / 1e6
            print(f"| {side}×{side} | {name} | {rate:.0f} | {numpy / seconds:.2f}× |")


if __name__ == "__main__":
    main()
