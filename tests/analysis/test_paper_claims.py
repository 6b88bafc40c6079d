"""The table of claims in docs/paper.md, at 50 photons a microwatt unless stated."""

from functools import cache

import numpy as np
import pytest

import beamtrack as bt
from beamtrack._figures.studies import mean_symbol_error
from reference import errors
from scenes import every_estimator, paper_array

BEAM = bt.Beam(0.2, 50, 90)
SIMPLE = "max-count", "centroid", "unbiased", "ace1", "ace2"


@cache
def error(name, side, beam=BEAM, position=(0.4, 0.4), trials=20_000):
    estimator = every_estimator(paper_array(side), beam)[name]
    if position and name in SIMPLE[:3]:
        return bt.exact_error(estimator, beam, *position)
    return bt.monte_carlo_error(estimator, beam, *position, trials=trials)


def clearly_below(better, worse):
    return worse.mse - better.mse > 3 * np.hypot(better.mse_stderr, worse.mse_stderr)


def test_the_bound_falls_with_more_cells_and_ever_more_slowly():
    falls = -np.diff(
        [bt.crlb(paper_array(n), BEAM, 0.15, 0.15)[0, 0] for n in (2, 4, 6, 8, 10, 12)]
    )
    assert (falls > 0).all()
    assert (np.diff(falls) < 0).all()
    assert bt.crlb(paper_array(2), BEAM, 0, 0)[0, 0] < bt.crlb(paper_array(3), BEAM, 0, 0)[0, 0]


def test_the_best_width_shrinks_with_more_cells():
    best = {n: bt.optimal_sigma(paper_array(n), BEAM, 0.15, 0.15).sigma for n in (2, 4, 5, 6, 8)}
    assert best[2] > best[4] > best[6] > best[8] > best[5]


@pytest.mark.parametrize("side", [4, 6, 8])
def test_mle_has_the_least_error_and_then_nls(side):
    assert clearly_below(error("mle", side), error("nls", side))
    assert all(clearly_below(error("nls", side), error(name, side)) for name in SIMPLE)


def test_mle_loses_that_lead_in_faint_light():
    faint = bt.Beam(0.2, 5, 9)
    assert clearly_below(error("ace1", 4, faint), error("mle", 4, faint))


def test_mle_and_nls_have_the_least_bias_on_sixteen_cells():
    fitted = max(abs(error(name, 4).bias[0]) for name in ("mle", "nls"))
    assert all(fitted < abs(error(name, 4).bias[0]) for name in SIMPLE)


def test_aucs_bias_falls_to_a_floor():
    on_16, on_36, on_64 = (abs(error("unbiased", side).bias[0]) for side in (4, 6, 8))
    assert on_16 > 4 * on_36
    assert on_64 == pytest.approx(on_36, rel=0.03)
    expected = errors.centroid_error(paper_array(8), BEAM, 0.4, 0.4, BEAM)[1][0]
    assert on_64 == pytest.approx(abs(expected))


def test_ace_beats_auc_on_few_cells_in_high_noise_or_faint_light():
    assert clearly_below(error("ace2", 4), error("unbiased", 4))
    assert clearly_below(error("unbiased", 4), error("ace1", 4))
    faint = bt.Beam(0.2, 10, 18)
    assert clearly_below(error("ace1", 4, faint), error("unbiased", 4, faint))


@pytest.mark.parametrize("name", ["centroid", "unbiased"])
def test_the_centroids_hardly_depend_on_the_number_of_cells(name):
    at_one_place = [error(name, side).rmse for side in (4, 6, 8, 16, 64)]
    assert max(at_one_place) < 1.02 * min(at_one_place)
    anywhere = [error(name, side, position=()).rmse for side in (4, 8, 16)]
    assert max(anywhere) < 1.1 * min(anywhere)


@pytest.mark.parametrize(("options", "side"), [({}, 160), ({"top": 3}, 500)])
def test_ace_tends_to_the_centroid(options, side):
    def ratio(side):
        ace = bt.AdaptiveCentroid(paper_array(side), **options)
        return (
            bt.monte_carlo_error(ace, BEAM, 0.4, 0.4, trials=150).rmse / error("centroid", 16).rmse
        )

    assert ratio(16) < 0.8
    assert ratio(side) == pytest.approx(1, abs=0.06)


def test_mle_has_a_best_width_and_the_simple_estimators_hardly_have():
    def rmse(name):
        return [
            error(name, 4, bt.Beam(sigma, 50, 90), (), 4000).rmse for sigma in (0.02, 0.1, 0.2, 0.6)
        ]

    assert rmse("mle")[2] < 0.5 * min(rmse("mle")[0], rmse("mle")[3])
    assert all(rmse(name)[0] < 1.1 * min(rmse(name)) for name in SIMPLE)


@pytest.mark.parametrize("side", [4, 6, 8])
def test_the_true_position_minimises_the_symbol_error(side):
    scene, steps = (
        (paper_array(side), bt.Beam(0.2, 25, 90), 0.4, 0.4),
        0.4 + 0.04 * np.arange(-2, 3),
    )
    assert bt.symbol_error(*scene, assumed=(steps, steps[:, None])).argmin() == 12


@pytest.mark.parametrize("side", [4, 6])
def test_the_log_of_the_ratio_is_not_concave(side):
    assumed = np.linspace(-1, 1, 81), 0.4
    ratio = bt.slot_snr(paper_array(side), bt.Beam(0.2, 25, 90), 0.4, 0.4, assumed=assumed)
    assert np.diff(np.log(ratio), 2).max() > 1e-3


def test_more_cells_lower_that_minimum_on_average_but_not_everywhere():
    beam = bt.Beam(0.2, 25, 90)
    means = [mean_symbol_error(paper_array(side), beam, 16) for side in (4, 6, 8)]
    assert means[0] > means[1] > means[2]
    on_16, on_36 = (bt.symbol_error(paper_array(side), beam, 0.75, 0.75) for side in (4, 6))
    assert on_16 < on_36
