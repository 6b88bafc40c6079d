import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import beamtrack as bt
from reference import errors, estimators, model
from scenes import ESTIMATORS, every_estimator, paper_array, uneven_array

FAINT = bt.Beam(0.2, 10, 18)
TINY_ARRAYS = [
    bt.DetectorArray((1, 1)),
    bt.DetectorArray((2, 2)),
    bt.DetectorArray((1, 4), fill=0.5, efficiency=[[1, 0.3, 0, 0.8]], center=(0.4, 0)),
    bt.DetectorArray((2, 2), dark=[[0.5, 0], [0, 0.1]], mask=[[False, True], [False, False]]),
]


def closed_forms(array, beam):
    return bt.MaxCount(array), bt.Centroid(array), bt.UnbiasedCentroid(array, beam)


@pytest.mark.parametrize("array", TINY_ARRAYS)
@pytest.mark.parametrize("beam", [bt.Beam(0.6, 2, 1.5), bt.Beam(0.3, 1, 0), bt.Beam(1, 0, 0)])
def test_ties_match_enumeration(array, beam):
    expected = errors.ties_by_enumeration(array, beam, 0.3, -0.1)
    for split in bt.max_count_ties(array, beam, 0.3, -0.1), errors.ties(array, beam, 0.3, -0.1):
        np.testing.assert_allclose(split, expected, rtol=0, atol=1e-11)
    picks = bt.max_count_probabilities(array, beam, 0.3, -0.1)
    np.testing.assert_allclose(picks, expected.sum(axis=0), rtol=0, atol=1e-11)


@pytest.mark.parametrize("array", [paper_array(4), uneven_array((5, 7), pitch=0.3)])
@pytest.mark.parametrize("levels", [(0.01, 0.02), (10, 18), (0, 40), (200, 2000)])
def test_ties_of_many_cells_match_the_polynomial_sum(array, levels):
    beam = bt.Beam(0.2, *levels)
    expected = errors.ties(array, beam, 0.4, 0.1)
    np.testing.assert_allclose(bt.max_count_ties(array, beam, 0.4, 0.1), expected, 0, 1e-11)
    picks = bt.max_count_probabilities(array, beam, [0, 0.4], 0.1)[1]
    np.testing.assert_allclose(picks, expected.sum(axis=0), 0, 1e-11)
    capped = bt.max_count_ties(array, beam, 0.4, 0.1, largest=3)
    np.testing.assert_allclose(capped, [*expected[:2], expected[2:].sum(axis=0)], 0, 1e-11)


@settings(max_examples=60)
@given(
    side=st.sampled_from([1, 2, 5, 16, 64]),
    photons=st.floats(-9, 6).map(lambda power: 10**power),
    lit=st.floats(0, 1),
    sigma=st.floats(0.005, 2),
    x=st.floats(-1.5, 1.5),
)
def test_probabilities_add_up_to_one(side, photons, lit, sigma, x):
    array, beam = paper_array(side), bt.Beam(sigma, photons * lit, photons * (1 - lit))
    picks = bt.max_count_probabilities(array, beam, x, 0.1)
    assert picks.min() >= 0
    assert picks.sum() == pytest.approx(1, abs=1e-8)
    split = bt.max_count_ties(array, beam, x, 0.1, largest=4)
    np.testing.assert_allclose(split.sum(axis=0), picks, rtol=0, atol=1e-10)


@pytest.mark.parametrize("photons", [1e-6, 1, 1e3, 1e6])
def test_background_alone_favours_no_cell(photons):
    picks = bt.max_count_probabilities(paper_array(64), bt.Beam(0.2, 0, photons), 0, 0)
    np.testing.assert_allclose(picks, 1 / 4096, rtol=1e-8)


def test_the_errors_on_the_papers_array():
    found = [bt.exact_error(e, FAINT, 0.4, 0.4).mse for e in closed_forms(paper_array(4), FAINT)]
    assert found == pytest.approx([0.15674850, 0.15450675, 0.15070967], abs=5e-9)


@pytest.mark.parametrize("levels", [(0.02, 0.01), (10, 18), (40, 30), (500, 900)])
def test_errors_match_the_reference(levels):
    array = uneven_array((4, 6), pitch=0.4, center=(2, -1))
    beam, assumed, at = bt.Beam((0.3, 0.2), *levels), bt.Beam(0.2, 12, 7), (2.5, -0.7)
    expected = [
        errors.max_count_error(array, beam, *at),
        errors.centroid_error(array, beam, *at),
        errors.centroid_error(array, beam, *at, assumed),
    ]
    for estimator, (mse, bias) in zip(closed_forms(array, assumed), expected, strict=True):
        error = bt.exact_error(estimator, beam, *at)
        np.testing.assert_allclose([error.mse, *error.bias], [mse, *bias], rtol=1e-9)
        assert error.rmse == pytest.approx(mse**0.5)


@pytest.mark.parametrize("unbiased", [False, True])
def test_the_centroids_errors_match_enumeration(unbiased):
    array, beam, at = TINY_ARRAYS[3], bt.Beam(0.6, 2, 1.5), (0.3, -0.1)
    live = model.live(array)
    cells, probability = errors.all_frames(model.means(array, beam, *at)[live])
    frames = np.zeros((len(cells) - 1, *array.shape))
    frames[:, live] = cells[1:]
    found = estimators.weighted_mean(array, frames)
    if unbiased:
        found = estimators.unbias(array, beam, *found)
    misses = np.vstack([array.center, np.transpose(found)]) - at
    error = bt.exact_error(closed_forms(array, beam)[1 + unbiased], beam, *at)
    assert error.mse == pytest.approx(probability @ (misses**2).sum(axis=1), abs=1e-11)
    np.testing.assert_allclose(error.bias, probability @ misses, rtol=0, atol=1e-11)


def test_errors_broadcast_and_allow_for_darkness():
    error = bt.exact_error(
        bt.Centroid(paper_array(4)), bt.Beam(0.2, 0, 0), [[0.3], [0.6]], [0, 0.8]
    )
    np.testing.assert_allclose(error.mse, [[0.09, 0.73], [0.36, 1]])
    np.testing.assert_allclose(error.bias[1], [[0, -0.8]] * 2)


@pytest.mark.parametrize("name", ESTIMATORS[3:])
def test_other_estimators_are_sent_to_monte_carlo(name):
    with pytest.raises(TypeError, match="monte_carlo_error"):
        bt.exact_error(every_estimator(paper_array(4), FAINT)[name], FAINT, 0, 0)


@pytest.mark.parametrize("array", [paper_array(4), uneven_array((5, 7), pitch=0.3)])
@pytest.mark.parametrize("beam", [bt.Beam(0.2, 1, 0.5), FAINT, bt.Beam(0.2, 500, 900)])
def test_exact_and_simulated_errors_agree(array, beam):
    for estimator in closed_forms(array, beam):
        exact = bt.exact_error(estimator, beam, 0.48, 0.32)
        found = bt.monte_carlo_error(estimator, beam, 0.48, 0.32, trials=40_000)
        misses = np.subtract([found.mse, *found.bias], [exact.mse, *exact.bias])
        # A cell that wins too seldom to be seen leaves no trace in the standard error.
        assert (abs(misses) < 4 * np.array([found.mse_stderr, *found.bias_stderr]) + 1e-5).all()
