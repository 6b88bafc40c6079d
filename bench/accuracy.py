"""How often the fits miss the global optimum, and how often background passes as a beam."""

import dataclasses
import importlib
from collections.abc import Iterator

import numpy as np
from _measure import parser, print_table, reference

import beamtrack as bt

estimators, model = reference("estimators"), reference("model")
scenes = importlib.import_module("scenes")
frames, paper_array, uneven_array = scenes.frames, scenes.paper_array, scenes.uneven_array

FITS = {"poisson": bt.MaximumLikelihood, "squares": bt.LeastSquares}


def missed(loss: str, array: bt.DetectorArray, beam: bt.Beam, count: int, **options: object) -> int:
    """The frames, of `count`, that fall more than 1e-3 short of the reference's dense search."""
    counts = frames(array, beam, count, seed=1)[0]
    counts = counts[counts.any((1, 2))]
    fit = FITS[loss](array, beam, **options).estimate(counts)
    reached = estimators.objective(loss, counts, model.means(array, beam, fit.x, fit.y))
    return int(np.sum(reached < estimators.dense_search(loss, array, beam, counts)[0] - 1e-3))


def global_optima(count: int, sides: list[int]) -> Iterator[list[object]]:
    levels = [(3, 4), (5, 18), (50, 90), (1000, 200), (1e6, 10)]
    for side in sides:
        each = count // {16: 5, 32: 20}.get(side, 1)
        sigmas = [0.25, 0.4, 0.8, 0.45 * side]
        for kind, array in ("even", bt.DetectorArray), ("uneven", uneven_array):
            beams = [bt.Beam(sigma, *level) for sigma in sigmas for level in levels]
            row: list[object] = [f"{side}×{side} {kind}", f"{len(beams)} × {each}"]
            for loss in FITS:
                misses = [missed(loss, array((side, side)), beam, each) for beam in beams]
                row += [f"{np.mean(misses) / each:.3%}", f"{max(misses) / each:.1%}"]
            yield row


def free_widths(count: int, sides: list[int]) -> Iterator[list[object]]:
    for side in sides:
        array = paper_array(side)
        for beam in bt.Beam(0.2, 5, 18), bt.Beam(0.2, 50, 90):
            counts = frames(array, beam, count, seed=1)[0]
            row: list[object] = [f"{side}×{side}", f"{beam.signal:g}", f"{beam.background:g}"]
            for free in ("sigma",), ("sigma_x", "sigma_y"):
                fit = bt.MaximumLikelihood(array, free=free).estimate(counts)
                flat = np.broadcast_to(counts.mean((1, 2), keepdims=True), counts.shape)
                reached = fit.log_likelihood_ratio + estimators.objective("poisson", counts, flat)
                best = estimators.dense_search_of_beams(array, counts, two_widths=len(free) == 2)
                row.append(f"{np.mean(reached < best - 1e-3):.1%}")
            yield row


def evolution(count: int) -> Iterator[list[object]]:
    beam, search = bt.Beam(0.2, 5, 18), bt.DifferentialEvolution()
    for side in 4, 8:
        array = paper_array(side)
        row: list[object] = [f"{side}×{side}"]
        row += [
            f"{missed(loss, array, beam, count, optimizer=search) / count:.1%}" for loss in FITS
        ]
        counts = frames(array, beam, count // 4, seed=1)[0]
        for free in ("signal", "background"), ("signal", "background", "sigma"):
            scanned, evolved = (
                bt.MaximumLikelihood(array, beam, free=free, optimizer=optimizer)
                .estimate(counts)
                .log_likelihood_ratio
                for optimizer in (None, search)
            )
            row.append(f"{np.mean(evolved < scanned - 1e-3):.1%}")
        yield row


def false_alarms(count: int) -> Iterator[list[object]]:
    for side, signal, background in (4, 50, 90), (8, 50, 90), (8, 10, 18), (8, 5, 90), (32, 50, 90):
        array, beam = paper_array(side), bt.Beam(0.2, signal, background)
        counts = frames(array, dataclasses.replace(beam, signal=0), count)[0]
        fits = (
            bt.MaximumLikelihood(array, beam),
            bt.MaximumLikelihood(array, beam, free=["signal"]),
            bt.MaximumLikelihood(array),
            bt.MaximumLikelihood(array, free=["sigma_x", "sigma_y"]),
        )
        passed = [np.mean(fit.estimate(counts).status != bt.Status.NO_BEAM) for fit in fits]
        yield [f"{side}×{side}", signal, background, *(f"{share:.2%}" for share in passed)]


def main() -> None:
    quick = parser(__doc__).parse_args().quick
    count, sides = (20, [2]) if quick else (1000, [2, 4, 8, 16, 32])
    print_table(
        ["Array", "Beams × frames", "MLE misses", "Worst beam", "NLS misses", "Worst beam"],
        global_optima(count, sides),
    )
    print_table(
        ["Array", "Signal", "Background", "Misses, one width", "Misses, two widths"],
        free_widths(count, [2] if quick else [4, 8]),
    )
    print_table(
        ["Evolution's misses", "MLE", "NLS", "MLE, levels free", "MLE, width free too"],
        evolution(count),
    )
    print_table(
        ["Array", "Signal", "Background", "Beam known", "Signal free", "Unknown", "Two widths"],
        false_alarms(10 * count),
    )


if __name__ == "__main__":
    main()
