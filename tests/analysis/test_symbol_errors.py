import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import beamtrack as bt
from reference import estimators, model, symbol_errors
from scenes import paper_array, uneven_array

BEAM = bt.Beam(0.2, 10, 36)
UNEVEN = uneven_array((4, 5), pitch=0.4)


def within_promise(value):
    return pytest.approx(value, rel=2e-3, abs=0)


@pytest.mark.parametrize(
    ("signal", "order", "expected"),
    [
        (10, 2, 0.024622),
        (10, 16, 0.15939),
        (50, 2, 5.274e-6),
        (50, 16, 7.228e-5),
        (100, 2, 2.303e-10),
        (100, 16, 3.434e-9),
    ],
)
def test_the_error_on_the_papers_array(signal, order, expected):
    beam = bt.Beam(0.2, signal, 3.6 * signal)
    assert bt.symbol_error(paper_array(4), beam, 0.4, 0.4, order=order) == within_promise(expected)


@pytest.mark.parametrize("assumed", [None, (0.1, 0.5)])
def test_weights_ratio_and_gaussian_error_match_the_reference(assumed):
    scene = UNEVEN, BEAM, 0.4, 0.3
    np.testing.assert_allclose(bt.slot_weights(*scene), symbol_errors.weights(*scene), rtol=1e-9)
    expected = symbol_errors.separation(*scene, assumed)
    assert bt.slot_snr(*scene, assumed=assumed) == pytest.approx(expected)
    expected = symbol_errors.gaussian(*scene, 8, assumed)
    found = bt.symbol_error(*scene, order=8, assumed=assumed, method="gaussian")
    assert found == pytest.approx(expected)


def test_true_and_assumed_positions_broadcast():
    found = bt.symbol_error(UNEVEN, BEAM, [[0.1], [0.4]], 0.3, assumed=([0, 0.2, 0.5], 0.2))
    assert found.shape == (2, 3)
    expected = symbol_errors.by_recursion(UNEVEN, BEAM, 0.4, 0.3, 16, (0.5, 0.2))
    assert found[1, 2] == within_promise(expected)


@pytest.mark.parametrize("order", [2, 3, 16, 256])
@pytest.mark.parametrize(
    ("shape", "beam", "position", "assumed"),
    [
        ((1, 1), bt.Beam(0.2, 5, 2), (0, 0), None),
        ((2, 2), bt.Beam(0.5, 6, 2), (0, 0), None),
        ((2, 2), bt.Beam(0.5, 4, 0.5), (0.3, 0.3), None),
        ((1, 3), bt.Beam(0.5, 8, 3), (0.3, 0.1), (-0.2, 0)),
        # Here the signal falls on weights that any lattice rounds to 0.
        ((1, 4), bt.Beam(0.2, 10, 0.01), (1.4, 0), (-1.4, 0)),
        ((1, 4), bt.Beam(0.2, 2, 1e-4), (1.4, 0), (-1.4, 0)),
        ((1, 4), bt.Beam(0.2, 10, 1e-3), (1.4, 0), (-1.4, 0)),
        ((2, 2), bt.Beam(0.1, 20, 0.1), (0.5, 0.4), (-0.6, -0.5)),
    ],
)
def test_few_cells_match_enumeration(shape, beam, position, assumed, order):
    scene = bt.DetectorArray(shape), beam, *position
    expected = symbol_errors.by_enumeration(*scene, order, assumed)
    assert bt.symbol_error(*scene, order=order, assumed=assumed) == within_promise(expected)


@settings(max_examples=60)
@given(
    sigma=st.floats(0.15, 0.6),
    signal=st.floats(0.5, 8),
    background=st.floats(-6, 0).map(lambda power: 10**power),
    x=st.floats(-1.5, 1.5),
    assumed=st.floats(-2, 2),
    order=st.sampled_from([2, 7, 64, 256]),
)
def test_any_assumed_position_matches_enumeration(sigma, signal, background, x, assumed, order):
    scene = bt.DetectorArray((1, 3)), bt.Beam(sigma, signal, background), x, 0
    expected = symbol_errors.by_enumeration(*scene, order, (assumed, 0), negligible=1e-11)
    assert bt.symbol_error(*scene, order=order, assumed=(assumed, 0)) == within_promise(expected)


@pytest.mark.parametrize("order", [2, 256])
def test_a_deep_tail_of_few_photons_matches_enumeration(order):
    scene = bt.DetectorArray((1, 2)), bt.Beam(0.25, 62, 0.2), 0.2, 0
    expected = symbol_errors.by_enumeration(*scene, order, negligible=1e-40)
    assert expected < 1e-20
    assert bt.symbol_error(*scene, order=order) == within_promise(expected)


@pytest.mark.parametrize("order", [2, 16, 256])
@pytest.mark.parametrize("assumed", [None, (0.3, 0.35)])
def test_many_cells_match_the_recursion(order, assumed):
    scene = paper_array(8), bt.Beam(0.2, 60, 40), 0.4, 0.43
    expected = symbol_errors.by_recursion(*scene, order, assumed)
    assert bt.symbol_error(*scene, order=order, assumed=assumed) == within_promise(expected)


@pytest.mark.parametrize(
    ("array", "levels"),
    [(UNEVEN, (400, 900)), (paper_array(32), (170, 600)), (paper_array(8), (5e4, 1e8))],
)
@pytest.mark.parametrize("assumed", [None, (0.37, 0.28)])
def test_deep_tails_match_laplaces_inversion(array, levels, assumed):
    scene = array, bt.Beam(0.2, *levels), 0.4, 0.3
    expected = symbol_errors.by_inversion(*scene, assumed)
    assert expected < 1e-17
    assert bt.symbol_error(*scene, order=2, assumed=assumed) == within_promise(expected)


@pytest.mark.parametrize("side", [1, 4, 64])
@pytest.mark.parametrize("order", [2, 256])
def test_a_lattice_resolves_a_faint_beam_on_the_brightest_background(side, order, monkeypatch):
    # Listing the sums instead would take many seconds.
    monkeypatch.delattr("beamtrack._analysis.decision._from_atoms")
    scene = paper_array(side), bt.Beam(0.2, 1e6, 1e11), 0.1, 0.05
    # Both sums are then Gaussian, with one variance.
    u = np.linspace(-12, 12, 2001)
    lead = u + math.sqrt(2) * symbol_errors.separation(*scene)
    lost = 1 - np.array([1 - math.erfc(at / math.sqrt(2)) / 2 for at in lead]) ** (order - 1)
    expected = lost @ np.exp(-(u**2) / 2) / np.exp(-(u**2) / 2).sum()
    assert bt.symbol_error(*scene, order=order) == within_promise(expected)


@pytest.mark.parametrize(
    ("beam", "assumed"), [(bt.Beam(0.2, 31, 0.4), (0.35, 0.3)), (bt.Beam(0.3, 20, 2), (0.1, 0.5))]
)
@pytest.mark.parametrize("listed", [False, True])
def test_many_cells_with_few_photons_match_the_recursion(beam, assumed, listed, monkeypatch):
    if listed:
        monkeypatch.setattr("beamtrack._analysis.decision._on_lattices", lambda *_: None)
    scene = paper_array(32), beam, 0.41, 0.33
    expected = symbol_errors.by_recursion(*scene, 16, assumed)
    assert bt.symbol_error(*scene, assumed=assumed) == within_promise(expected)


def test_short_lists_of_sums_are_refined_past_a_chance_agreement():
    scene, assumed = (paper_array(3), bt.Beam(0.4, 1.91, 0.038), 0.3373, -0.3239), (0.9005, -1.0149)
    expected = symbol_errors.by_enumeration(*scene, 16, assumed, negligible=1e-8)
    assert bt.symbol_error(*scene, assumed=assumed) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("background", [0.01, 1])
def test_a_far_off_position_matches_simulation(background):
    scene, assumed = (paper_array(4), bt.Beam(0.2, 10, background), 0.6, 0.55), (-0.7, -0.6)
    rate = symbol_errors.by_simulation(*scene, 4, assumed, 60_000, np.random.default_rng(0))
    found = bt.symbol_error(*scene, order=4, assumed=assumed)
    assert found == pytest.approx(rate, abs=4 * math.sqrt(rate * (1 - rate) / 60_000))


@pytest.mark.parametrize("order", [2, 16, 256])
@pytest.mark.parametrize("assumed", [None, (-0.9, -0.9)])
def test_without_background_only_a_pulse_without_photons_fails(order, assumed):
    array, beam = paper_array(4), bt.Beam(0.2, 30, 0)
    expected = math.exp(-model.pulse(array, beam, 0.8, 0.4).sum()) * (1 - 1 / order)
    found = bt.symbol_error(array, beam, 0.8, 0.4, order=order, assumed=assumed)
    assert found == pytest.approx(expected, rel=1e-9, abs=0)
    assert np.isposinf(bt.slot_weights(array, beam, 0.8, 0.4)).all()


def test_a_vanishing_background_approaches_that_limit():
    none, little = (
        bt.symbol_error(paper_array(4), bt.Beam(0.2, 5, b), 0.4, 0.4) for b in (0, 1e-7)
    )
    assert little == within_promise(none)


def test_no_signal_leaves_a_guess():
    assert bt.symbol_error(UNEVEN, bt.Beam(0.2, 0, 5), 0, 0, order=8) == 7 / 8
    assert bt.slot_snr(UNEVEN, bt.Beam(0.2, 0, 0), 0, 0) == 0


def test_the_gaussian_approximation_fails_in_the_tail():
    scene = paper_array(8), bt.Beam(0.2, 20, 1), 0.4, 0.4
    exact, gaussian = (bt.symbol_error(*scene, order=2, method=m) for m in ("exact", "gaussian"))
    assert gaussian / exact == pytest.approx(790, abs=10)


def test_simulated_errors_with_an_estimator_match_numpy():
    array, rng, trials = paper_array(4), np.random.default_rng(1), 30_000
    frames = rng.poisson(model.means(array, BEAM, 0.4, 0.3), (trials, 4, 4))
    assumed = estimators.weighted_mean(array, frames)
    expected = symbol_errors.by_simulation(array, BEAM, 0.4, 0.3, 4, assumed, trials, rng)
    found = bt.monte_carlo_symbol_error(bt.Centroid(array), BEAM, 0.4, 0.3, order=4, trials=trials)
    assert found.rate == pytest.approx(expected, abs=4 * math.sqrt(2) * found.stderr)


@pytest.mark.parametrize("background", [0, 2])
def test_simulated_errors_match_the_exact_sum_over_mdcs_picks(background):
    array, beam = paper_array(2), bt.Beam(0.4, 2, background)
    errors = bt.symbol_error(array, beam, 0.4, 0.3, assumed=np.meshgrid(*model.centres(array)))
    expected = (errors * bt.max_count_probabilities(array, beam, 0.4, 0.3)).sum()
    found = bt.monte_carlo_symbol_error(bt.MaxCount(array), beam, 0.4, 0.3, trials=100_000)
    low, high = found.interval(0.999)
    assert low < expected < high


def test_the_interval_is_clopper_and_pearsons():
    assert bt.SymbolErrorRate(errors=0, trials=50).interval() == pytest.approx((0, 1 - 0.025**0.02))
    assert bt.SymbolErrorRate(errors=50, trials=50).interval() == pytest.approx((0.025**0.02, 1))
    low, high = bt.SymbolErrorRate(errors=3, trials=20).interval(0.9)
    for rate, counts in (low, range(3, 21)), (high, range(4)):
        tail = sum(math.comb(20, k) * rate**k * (1 - rate) ** (20 - k) for k in counts)
        assert tail == pytest.approx(0.05)
