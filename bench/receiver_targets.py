"""The receiver's symbol errors, relative to one told the true position and levels.

Both decode the same photons. Symbols count from 300 after the start, a jump or an outage.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from _measure import parser
from numpy.typing import NDArray

import beamtrack as bt

SYMBOLS = 20_000
SETTLING = 300
STEP_RMS = 0.005
OUTAGE = range(8_000, 9_000)


@dataclass(frozen=True)
class Case:
    name: str
    target: float
    side: int = 8
    order: int = 16
    beam: bt.Beam = field(default_factory=lambda: bt.Beam(0.2, 8, 8))
    guess: tuple[float, float] = (1, 1)
    channel: dict[str, Any] = field(default_factory=lambda: {"step_rms": STEP_RMS})
    ignored: tuple[range, ...] = (range(SETTLING),)


def cases() -> Iterator[Case]:
    time = np.arange(SYMBOLS)
    yield Case("Random walk", 1.10)
    yield Case("6×6, signal 3, background 1", 1.06, side=6, beam=bt.Beam(0.2, 3, 1))
    angle = time * 0.002 / 0.5
    yield Case(
        "4×4, 4-PPM, signal 12, background 25, circling",
        1.10,
        side=4,
        order=4,
        beam=bt.Beam(0.2, 12, 25),
        channel={"x": 0.5 * np.cos(angle), "y": 0.5 * np.sin(angle)},
    )
    jumps = range(0, SYMBOLS, 4_000)
    corner = np.where(time // jumps.step % 2, 0.55, -0.55)
    yield Case(
        "Jumps across the array",
        1.10,
        channel={"step_rms": STEP_RMS, "x": corner, "y": -corner},
        ignored=tuple(range(jump, jump + SETTLING) for jump in jumps),
    )
    signal = 8 * 10 ** (0.2 * np.sin(2 * np.pi * time / 3_000))
    signal[OUTAGE] = 0
    yield Case(
        "Fades of ±2 dB, and an outage",
        1.12,
        channel={"step_rms": STEP_RMS, "signal": signal},
        ignored=(range(SETTLING), range(OUTAGE.start, OUTAGE.stop + SETTLING)),
    )
    for name, guess in [
        ("Signal 3× high, background 3× low", (3, 1 / 3)),
        ("Signal 3× low, background 3× high", (1 / 3, 3)),
        ("Both 3× high", (3, 3)),
        ("Both 3× low", (1 / 3, 1 / 3)),
    ]:
        yield Case(name, 1.12, guess=guess, ignored=(range(2_000),))


def measure(case: Case, seed: int) -> tuple[NDArray[np.int64], int]:
    """Return the errors, the bound's errors and the symbols locked and counted; and the time
    that the receiver took to unlock in the outage."""
    array = bt.DetectorArray((case.side, case.side), pitch=2 / case.side)
    ppm, beam = bt.Ppm(case.order), case.beam
    link = bt.simulate_link(array, beam, ppm, SYMBOLS, seed=seed, **case.channel)
    guess = replace(
        beam, signal=beam.signal * case.guess[0], background=beam.background * case.guess[1]
    )
    out = bt.Receiver(array, guess, ppm, step_rms=STEP_RMS).process(link.counts)
    told = bt.demodulate(array, beam, ppm, link.counts, link.x, link.y, signal=link.signal)
    counted = np.ones(SYMBOLS, bool)
    for stretch in case.ignored:
        counted[stretch] = False
    tallies = [out.symbols != link.symbols, told.symbols != link.symbols, out.locked, counted]
    still_locked = np.flatnonzero(out.locked[link.signal == 0])
    return np.sum(np.array(tallies) & counted, axis=1), int(still_locked.max(initial=-1)) + 1


def main() -> None:
    runs = 1 if parser(__doc__).parse_args().quick else 5
    print("| Case | Symbol errors | Told the position | Ratio | Target | Locked |")
    print("|---|---|---|---|---|---|")
    slowest_unlock = 0
    for number, case in enumerate(cases()):
        results = [measure(case, 1000 * number + run) for run in range(runs)]
        errors, bound, locked, counted = sum(tallies for tallies, _ in results)
        slowest_unlock = max(slowest_unlock, *(unlock for _, unlock in results))
        print(
            f"| {case.name} | {errors / counted:.4f} | {bound / counted:.4f} "
            f"| {errors / bound:.3f} | {case.target:.2f} | {locked / counted:.2%} |"
        )
    print(f"\nUnlocked at most {slowest_unlock} symbols into the outage (target: 300).")


if __name__ == "__main__":
    main()
