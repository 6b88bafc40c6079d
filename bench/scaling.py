"""Each instruction set, and how time and memory grow with the array. Memory needs Linux."""

import re
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

from _measure import best_times, figure, hardware, parser, print_table
from _workload import DIM, Workload

import beamtrack as bt

ESTIMATORS: dict[str, Callable[[bt.DetectorArray, bt.Beam], bt.Estimator]] = {
    "Centroid": lambda array, _: bt.Centroid(array),
    "NLS": bt.LeastSquares,
    "MLE": bt.MaximumLikelihood,
    "MLE, beam unknown": lambda array, _: bt.MaximumLikelihood(array),
    "Posterior mean": bt.PosteriorMean,
}


def microseconds(estimators: list[bt.Estimator], work: Workload, rounds: int) -> list[float]:
    calls = [partial(estimator.estimate, work.counts) for estimator in estimators]
    return [1e6 * seconds / len(work.counts) for seconds in best_times(calls, rounds)]


def instruction_sets(frames: int, rounds: int) -> Iterator[list[object]]:
    work = Workload.draw(8, DIM, frames)
    for name, build in ESTIMATORS.items():
        estimators = []
        for kernels in bt.instruction_sets():
            bt.use_instruction_set(kernels)
            estimators.append(build(work.array, DIM))
        yield [name, *microseconds(estimators, work, rounds)]


def growth(frames: int, rounds: int) -> Iterator[list[object]]:
    for side in 4, 8, 16, 32, 64, 128, 256:
        work = Workload.draw(side, DIM, max(4, frames * 16 // side**2))
        estimators = [build(work.array, DIM) for build in ESTIMATORS.values()]
        set_up = best_times([partial(bt.MaximumLikelihood, work.array, DIM)], rounds)[0]
        yield [f"{side}×{side}", *microseconds(estimators, work, rounds), 1e3 * set_up]


def _megabytes(field: str) -> float:
    return int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


def first_frame(name: str, shape: tuple[int, int], sigma: float) -> str:
    """The time and the peak memory of set-up and one frame, in a process of its own."""
    array = bt.DetectorArray.pixels(shape)
    beam = bt.Beam(sigma, 1000 * sigma**2, shape[0] * shape[1])
    frame = bt.simulate(array, beam, 0.3 * shape[1], 0.6 * shape[0], seed=0)
    before = _megabytes("VmRSS")
    Path("/proc/self/clear_refs").write_text("5")  # Forgets the peak so far.
    start = time.perf_counter()
    ESTIMATORS[name](array, beam).estimate(frame)
    milliseconds = 1e3 * (time.perf_counter() - start)
    return f"{figure(milliseconds)} ms, {_megabytes('VmHWM') - before:.0f} MB"


def large_frames(quick: bool) -> Iterator[list[object]]:
    def in_new_process(*arguments: object) -> str:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            return pool.submit(first_frame, *arguments).result()

    cases = [((8, 8), 1), ((256, 256), 1), ((1000, 1300), 1), ((1000, 1300), 100)]
    for shape, sigma in cases[:1] if quick else cases:
        costs = [in_new_process(name, shape, sigma) for name in ESTIMATORS]
        yield [f"{shape[0]}×{shape[1]}, sigma {sigma}", *costs]


def main() -> None:
    quick = parser(__doc__).parse_args().quick
    frames, rounds = (200, 1) if quick else (2000, 31)
    print(hardware())
    print_table(["µs a dim 8×8 frame", *bt.instruction_sets()], instruction_sets(frames, rounds))
    print_table(["µs a dim frame", *ESTIMATORS, "MLE set-up, ms"], growth(frames, rounds))
    print_table(["Set-up and one frame", *ESTIMATORS], large_frames(quick))


if __name__ == "__main__":
    main()
