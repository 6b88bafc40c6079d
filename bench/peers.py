"""Time beamtrack and other libraries in turn on the same frames, one thread each."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import _contenders as contenders
import numpy as np
from _measure import best_times, figure, hardware, parser, print_table
from _workload import BRIGHT, DIM, Workload
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

import beamtrack as bt

GROSS_MISS = 0.4
"""Two sigmas from the truth."""

FULL_EVOLUTION = bt.DifferentialEvolution(tolerance=0)

LABEL_PLACES = {
    "MLE": (-6, -3, "right"),
    "MLE, beam unknown": (-6, 74, "center"),
    "Cpufit, beam known": (16, 48, "left"),
    "posterior mean": (-8, -18, "right"),
    "picasso": (10, -18, "left"),
    "Cpufit": (14, 26, "left"),
    "photutils centroid_2dg": (6, 6, "right"),
}


class Score(NamedTuple):
    name: str
    frames: int
    microseconds: float
    rmse: float
    misses: float


def race(field: Sequence[contenders.Contender], rounds: int) -> list[Score]:
    # The untimed first call also compiles picasso.
    errors = [contender.errors() for contender in field]
    times = best_times([contender.locate for contender in field], rounds)
    return [
        Score(
            contender.name,
            len(error),
            1e6 * seconds / len(error),
            # A fit that fails or runs off counts as missing by the array's half-width or its width.
            float(np.sqrt(np.mean(np.minimum(np.nan_to_num(error, nan=1), 2) ** 2))),
            float(np.mean(~(error < GROSS_MISS))),
        )
        for contender, error, seconds in zip(field, errors, times, strict=True)
    ]


def _pair(job: str, field: Sequence[contenders.Contender], rounds: int) -> list[object]:
    we, they = race(field, rounds)
    accuracy = f"{we.rmse:.4f} / {they.rmse:.4f}", f"{we.misses:.2%} / {they.misses:.2%}"
    return [*_ratio(job, they.name, we.microseconds, they.microseconds)[:-2], *accuracy]


def _ratio(job: str, peer: str, our_time: float, their_time: float) -> list[object]:
    return [job, peer, our_time, their_time, f"{figure(their_time / our_time)}×", "", ""]


def fits(frames: int, rounds: int, cpufit: Path | None) -> Iterator[list[object]]:
    for known in True, False:
        for side, beam in (4, DIM), (8, DIM), (8, BRIGHT), (16, DIM):
            work = Workload.draw(side, beam, frames)
            mle = bt.MaximumLikelihood(work.array, beam if known else None)
            field = [contenders.ours("MLE", mle, work), contenders.picasso(work)]
            field += [contenders.cpufit(cpufit, work, known=known)] if cpufit else []
            scores = race(field, rounds)
            yield [
                f"{'Known' if known else 'Unknown'} beam, {work.name}",
                scores[0].microseconds,
                *(f"{figure(peer.microseconds / scores[0].microseconds)}×" for peer in scores[1:]),
                " / ".join(f"{score.rmse:.4f}" for score in scores),
                " / ".join(f"{score.misses:.2%}" for score in scores),
            ]


def head_to_head(frames: int, rounds: int) -> Iterator[list[object]]:
    def timed(job: str, peer: str, calls: list, items: int, rounds: int = rounds) -> list[object]:
        return _ratio(job, peer, *(1e6 * time / items for time in best_times(calls, rounds)))

    work = Workload.draw(8, DIM, frames)
    array = work.array
    unknown = contenders.ours("MLE", bt.MaximumLikelihood(array), work)
    yield _pair("MLE, beam unknown", [unknown, contenders.smappy(work)], rounds)

    known = bt.MaximumLikelihood(array, DIM)
    few = work.first(frames // 4)
    calls = contenders.frame_by_frame(known, few)
    yield timed("MLE, one frame a Python call", "picasso", calls, len(few.counts))

    centroid = contenders.ours("centroid", bt.Centroid(array), work)
    yield _pair("Centroid", [centroid, contenders.aotools(work)], rounds)
    yield timed("Centroid", "reading the counts", [centroid.locate, work.counts.max], frames)

    rng = np.random.default_rng(0)
    means = bt.expected_counts(array, DIM, work.x, work.y)
    calls = [lambda: bt.simulate(array, DIM, work.x, work.y, seed=0), lambda: rng.poisson(means)]
    yield timed("Poisson frames, a position each", "NumPy, given the means", calls, frames)
    calls = [
        lambda: bt.simulate(array, DIM, work.x[0], work.y[0], frames=frames, seed=0),
        lambda: rng.poisson(means[0], means.shape),
    ]
    yield timed("Poisson frames, one position", "NumPy, given the means", calls, frames)

    few = work.first(3)
    evolution = contenders.ours("", bt.MaximumLikelihood(array, DIM, optimizer=FULL_EVOLUTION), few)
    yield _pair("Evolution, 50 × 400", [evolution, contenders.scipy_evolution(few)], 3)

    # Many short rounds, since a shared host seldom leaves both cores alone for long.
    many = Workload.draw(8, DIM, 2 * frames)
    calls = [contenders.ours("", known, many, threads).locate for threads in (2, 1)]
    yield timed("MLE, two threads", "one thread", calls, len(many.counts), 8 * rounds)


def whole_field(frames: int, rounds: int, cpufit: Path | None) -> list[Score]:
    work = Workload.draw(8, DIM, frames)
    array = work.array
    estimators = {
        "centroid": bt.Centroid(array),
        "MDC": bt.MaxCount(array),
        "AUC": bt.UnbiasedCentroid(array, DIM),
        "ACE1": bt.AdaptiveCentroid(array),
        "ACE2": bt.AdaptiveCentroid(array, top=3),
        "NLS": bt.LeastSquares(array, DIM),
        "MLE": bt.MaximumLikelihood(array, DIM),
        "MLE, beam unknown": bt.MaximumLikelihood(array),
        "posterior mean": bt.PosteriorMean(array, DIM),
    }
    quick = [contenders.ours(name, estimator, work) for name, estimator in estimators.items()]
    quick += [contenders.aotools(work), contenders.picasso(work), contenders.smappy(work)]
    quick += [contenders.cpufit(cpufit, work, known=known) for known in (True, False) if cpufit]
    few = work.first(frames // 10)
    slow = [contenders.photutils(name, few) for name in ("centroid_quadratic", "centroid_2dg")]
    return race(quick, rounds) + race([*slow, contenders.scipy_minimize(few)], 1)


def plot(scores: Sequence[Score], path: Path) -> None:
    picture = Figure(figsize=(7.5, 4.4), layout="constrained")
    axis = picture.subplots()
    for ours, label, style in (True, "beamtrack", "C0o"), (False, "other libraries", "C1s"):
        group = [score for score in scores if score.name.startswith("beamtrack") == ours]
        axis.loglog([s.microseconds for s in group], [s.rmse for s in group], style, label=label)
    for score in scores:
        name = score.name.removeprefix("beamtrack ").replace("`", "")
        across, up, anchor = LABEL_PLACES.get(name, (0, 6, "center"))
        axis.annotate(
            name,
            (score.microseconds, score.rmse),
            xytext=(across, up),
            textcoords="offset points",
            ha=anchor,
            fontsize=8,
            arrowprops={"arrowstyle": "-", "linewidth": 0.4} if abs(up) > 10 else None,
        )
    ticks = [0.05, 0.1, 0.2, 0.4, 0.8]
    axis.set_yticks(ticks, map(str, ticks))
    axis.set_yticks([], minor=True)
    axis.margins(0.1, 0.12)
    axis.set(xlabel="Time a frame (µs)", ylabel="RMSE (the array spans ±1)")
    axis.set_title("8×8 cells, 50 signal and 90 background photons")
    axis.grid(alpha=0.3)
    axis.legend(loc="upper left")
    picture.savefig(path, dpi=120)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--plot", type=Path, help="draw accuracy against time into this file")
    options.add_argument("--cpufit", type=Path, help="also time this shared library of Cpufit")
    arguments = options.parse_args()
    frames, rounds = (400, 1) if arguments.quick else (5000, 15)
    print(hardware())
    peers = ["Over picasso", *["Over Cpufit"] * bool(arguments.cpufit)]
    print_table(
        ["Maximum likelihood", "Ours, µs", *peers, "RMSE", "Gross misses"],
        fits(frames, rounds, arguments.cpufit),
    )
    print_table(
        ["Job", "Against", "Ours, µs", "Theirs, µs", "Ratio", "RMSE", "Gross misses"],
        head_to_head(frames, rounds),
    )
    scores = whole_field(frames, rounds, arguments.cpufit)
    print_table(
        ["Estimator", "Frames", "µs a frame", "RMSE", "Gross misses"],
        [(*score[:-1], f"{score.misses:.2%}") for score in scores],
    )
    if arguments.plot:
        plot(scores, arguments.plot)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
