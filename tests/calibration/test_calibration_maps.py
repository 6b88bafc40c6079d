import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import beamtrack as bt
from reference import calibration

ARRAY = bt.DetectorArray((40, 50), pitch=2, fill=0.5)


def test_ample_dark_counts_give_each_cell_its_mean():
    frames = np.random.default_rng(1).poisson(30, (50, *ARRAY.shape))
    found = bt.calibrate_dark(ARRAY, frames)
    assert found == bt.DetectorArray(ARRAY.shape, pitch=2, fill=0.5, dark=frames.mean(axis=0))


def test_scarce_dark_counts_come_near_the_best_possible_estimate():
    rng = np.random.default_rng(2)
    means = rng.gamma(5, 2 / 5, ARRAY.shape)
    counts = rng.poisson(means)
    dark = bt.calibrate_dark(ARRAY, counts).dark
    best = calibration.gamma_posterior_mean(counts, 5, 2)
    assert np.mean((dark - means) ** 2) < 1.05 * np.mean((best - means) ** 2)
    assert dark.min() > 0
    assert dark.sum() == pytest.approx(counts.sum(), rel=0.01)


@pytest.mark.parametrize("rate", [0, 1e-4, 0.01, 5])
def test_only_hot_cells_are_masked(rate):
    means = np.full(ARRAY.shape, float(rate))
    means[3, 4] = 20 * rate + 0.5
    frames = np.random.default_rng(3).poisson(means, (100, *ARRAY.shape))
    assert np.argwhere(bt.calibrate_dark(ARRAY, frames).mask).tolist() == [[3, 4]]
    kept = bt.calibrate_dark(ARRAY, frames, hot_ratio=np.inf)
    assert kept.mask is None
    assert kept.dark[3, 4] == pytest.approx(frames[:, 3, 4].mean(), rel=0.05)


def test_a_map_of_means_is_taken_as_it_is_and_an_earlier_mask_is_kept():
    means = np.array([[0.01, 0.02, np.nan], [0.015, 0.3, 0.01]])
    found = bt.calibrate_dark(bt.DetectorArray((2, 3), mask=np.isnan(means)), means)
    assert_array_equal(found.dark, np.nan_to_num(means))
    assert np.argwhere(found.mask).tolist() == [[0, 2], [1, 1]]


def test_flat_frames_give_the_efficiency_less_the_dark_counts():
    rng = np.random.default_rng(4)
    truth, dark = rng.uniform(0.4, 0.8, (6, 7)), rng.uniform(0, 300, (6, 7))
    truth[2, 5] = 0
    alive = truth > 0
    array = bt.DetectorArray((6, 7), dark=dark, efficiency=truth[alive].mean())
    found = bt.calibrate_flat(array, rng.poisson(1000 * truth + dark, (500, 6, 7)))
    assert_allclose(found.efficiency, truth, rtol=0.01)
    assert_array_equal(found.mask, ~alive)


def test_thin_flat_frames_warn_and_then_fail():
    with pytest.warns(UserWarning, match="10%"):
        bt.calibrate_flat(ARRAY, np.full(ARRAY.shape, 100))
    with pytest.raises(ValueError, match="50%"):
        bt.calibrate_flat(ARRAY, np.full(ARRAY.shape, 4))
    with pytest.raises(ValueError, match="no light"):
        bt.calibrate_flat(ARRAY, np.zeros(ARRAY.shape))


def test_wrong_ratios_are_named():
    with pytest.raises(ValueError, match="hot_ratio"):
        bt.calibrate_dark(ARRAY, np.ones(ARRAY.shape), hot_ratio=np.nan)
    with pytest.raises(ValueError, match="dead_ratio"):
        bt.calibrate_flat(ARRAY, np.ones(ARRAY.shape), dead_ratio=1)
