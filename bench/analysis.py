"""The time of each exact calculation, and of a Monte Carlo trial beside drawing it with NumPy."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from _measure import best_times, hardware, parser, print_table

import beamtrack as bt

BEAM = bt.Beam(0.2, 50, 90)
POSITION = 0.41, 0.33
TRIALS = 20_000


def square(side: int) -> bt.DetectorArray:
    return bt.DetectorArray((side, side), pitch=2 / side)


def exact_calls() -> Iterator[tuple[str, str, list[Callable[[], object]]]]:
    """Each row is a family of calls, from nearly empty frames to bright ones."""
    beams = [
        bt.Beam(0.2, photons * lit, photons * (1 - lit))
        for photons in (0.01, 1, 140, 1e4, 1e6)
        for lit in (0, 0.001, 0.36, 1)
    ]
    for function in bt.crlb, bt.max_count_probabilities, bt.max_count_ties:
        calls = [partial(function, square(64), beam, *POSITION) for beam in beams]
        yield function.__name__, "64×64, 0.01 to 1e6 photons", calls
    beams = [bt.Beam(0.2, signal, signal * k) for signal in (5, 25, 100) for k in (0.02, 0.5, 3.6)]
    for side in 4, 8, 64:
        for words, assumed in ("true", None), ("near", (0.3, 0.3)), ("far-off", (-0.6, -0.7)):
            call = partial(bt.symbol_error, square(side), assumed=assumed)
            calls = [partial(call, beam, *POSITION) for beam in beams]
            yield "symbol_error", f"{side}×{side}, {words} position", calls


def with_numpy(estimator: bt.Estimator) -> float:
    means = bt.expected_counts(estimator.array, BEAM, *POSITION)
    fix = estimator.estimate(np.random.default_rng(0).poisson(means, (TRIALS, *means.shape)))
    return float(np.mean((fix.x - POSITION[0]) ** 2 + (fix.y - POSITION[1]) ** 2))


def exact_times(rounds: int) -> Iterator[list[object]]:
    for name, settings, calls in exact_calls():
        times = [1e3 * seconds for seconds in best_times(calls, rounds)]
        yield [f"`{name}`", settings, float(np.median(times)), max(times)]


def trial_times(rounds: int) -> Iterator[list[object]]:
    for estimator in bt.Centroid(square(8)), bt.MaximumLikelihood(square(8), BEAM):
        run = partial(bt.monte_carlo_error, estimator, BEAM, *POSITION, trials=TRIALS, threads=1)
        ours, numpy = best_times([run, partial(with_numpy, estimator)], rounds)
        yield [f"`{type(estimator).__name__}`", 1e6 * ours / TRIALS, f"{numpy / ours:.2f}×"]


def main() -> None:
    rounds = 1 if parser(__doc__).parse_args().quick else 3
    print(hardware())
    print_table(["Function", "Settings", "Median (ms)", "Worst (ms)"], exact_times(rounds))
    print_table(["Estimator, 8×8", "µs a trial", "Against NumPy's draws"], trial_times(rounds))


if __name__ == "__main__":
    main()
