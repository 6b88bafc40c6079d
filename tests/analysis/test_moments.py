import numpy as np
import pytest

import beamtrack as bt
from reference import errors, model
from scenes import paper_array, uneven_array

BEAM = bt.Beam(0.2, 50, 90)
UNEVEN = uneven_array((6, 8), pitch=0.3)


def slots(array, position, count, seed=0):
    rng = np.random.default_rng(seed)
    means = model.means(array, BEAM, *position), model.noise(array, BEAM)
    return [rng.poisson(mean, (count, *array.shape)) for mean in means]


@pytest.mark.parametrize("known", [{}, {"position": (0.9, -0.5), "sigma": (0.2, 0.3)}])
def test_moments_match_the_reference(known):
    pulse, empty = slots(UNEVEN, (0.9, -0.5), 30)
    levels = bt.moments(UNEVEN, pulse.reshape(5, 6, 6, 8), empty[:7], **known)
    expected = errors.moments(UNEVEN, pulse, empty[:7], **known)
    assert (levels.signal, levels.background) == pytest.approx(expected)


@pytest.mark.parametrize("array", [paper_array(4), UNEVEN])
def test_mean_frames_give_the_true_levels_of_a_clipped_beam(array):
    frames = model.means(array, BEAM, 0.95, 0.95), model.noise(array, BEAM)
    levels = bt.moments(array, *frames, position=(0.95, 0.95), sigma=0.2)
    assert (levels.signal, levels.background) == pytest.approx((50, 90))


def test_clipping_that_is_not_allowed_for_lowers_the_signal():
    array = paper_array(4)
    levels = bt.moments(array, model.means(array, BEAM, 0.95, 0.95), model.noise(array, BEAM))
    assert levels.signal / 50 == pytest.approx(0.36, abs=0.005)


def test_standard_errors_match_the_scatter():
    runs = [bt.moments(UNEVEN, *slots(UNEVEN, (0, 0), 10, seed)) for seed in range(400)]
    for name in "signal", "background":
        scatter = np.std([getattr(run, name) for run in runs])
        assert getattr(runs[0], f"{name}_stderr") == pytest.approx(scatter, rel=0.15)


def test_bad_frames_are_skipped_and_masked_cells_ignored():
    pulse, empty = (frames.astype(float) for frames in slots(UNEVEN, (0, 0), 6))
    expected = errors.moments(UNEVEN, pulse[2:], empty)
    row, col = np.argwhere(~UNEVEN.mask)[0]
    pulse[:2, row, col] = np.nan, -1
    empty[:, UNEVEN.mask] = np.nan
    levels = bt.moments(UNEVEN, pulse, empty)
    assert (levels.signal, levels.background, levels.skipped) == pytest.approx((*expected, 2))


def test_few_slots_can_give_a_negative_signal():
    assert bt.moments(paper_array(2), np.zeros((2, 2)), np.ones((2, 2))).signal == -4
