import numpy as np
import pytest
from scipy import stats

import beamtrack as bt
from reference import model
from scenes import paper_array, uneven_array

BEAM = bt.Beam(0.2, 50, 90)


def draws(mean, frames=4000):
    array = bt.DetectorArray((5, 10), dark=mean)
    return bt.simulate(array, bt.Beam(1, 0), 0, 0, frames=frames, seed=3)


@pytest.mark.parametrize("mean", [1e-3, 0.3, 1.4, 7, 12, 25, 39.9, 40, 150, 1e4, 1e10, 1e14])
def test_counts_fit_the_poisson_distribution(each_instruction_set, mean):
    counts = draws(mean).ravel()
    cuts = np.unique(np.floor(mean + np.sqrt(mean) * np.linspace(-3.5, 3.5, 41)).clip(0))
    observed = np.bincount(np.searchsorted(cuts, counts), minlength=len(cuts) + 1)
    law = stats.poisson(mean) if mean < 1e9 else stats.norm(mean - 0.5, np.sqrt(mean))
    expected = np.diff([0, *law.cdf(cuts), 1]) * counts.size
    assert stats.chisquare(observed, expected).pvalue > 1e-3


def test_a_mean_of_zero_gives_no_counts(each_instruction_set):
    assert not draws(0).any()


@pytest.mark.parametrize("mean", [2, 500])
def test_cells_and_frames_are_independent(mean):
    counts = draws(mean).reshape(4000, -1)
    correlation = np.corrcoef(np.hstack([counts[1:], counts[:-1]]).T) - np.eye(100)
    assert np.abs(correlation).max() < 5 / np.sqrt(4000)


def test_each_cell_has_its_own_mean(each_instruction_set):
    array, beam = uneven_array((7, 9)), bt.Beam((0.8, 1.5), 2000, 30)
    means = model.means(array, beam, 1.2, -0.4)
    counts = bt.simulate(array, beam, 1.2, -0.4, frames=5000, seed=1)
    assert counts.dtype == np.int64
    assert (np.abs(counts.mean(0) - means) <= 4.5 * np.sqrt(means / 5000)).all()


def test_a_frame_depends_only_on_its_seed_number_and_position():
    array, x = paper_array(4), np.linspace(-1, 1, 12)
    whole = bt.simulate(array, BEAM, x, 0.1, seed=5)
    assert (
        bt.simulate(array, BEAM, x.reshape(3, 4), 0.1, seed=5) == whole.reshape(3, 4, 4, 4)
    ).all()
    assert (bt.simulate(array, BEAM, x[7], 0.1, seed=5, first_frame=7) == whole[7]).all()
    assert (bt.simulate(array, BEAM, x, 0.1, seed=6) != whole).any()
    assert (bt.simulate(array, BEAM, x, 0.1) != bt.simulate(array, BEAM, x, 0.1)).any()


def test_every_instruction_set_draws_the_same_counts(each_instruction_set):
    arguments = uneven_array((7, 9)), bt.Beam(1, 900, 90), np.linspace(-3, 3, 500), 0
    counts = bt.simulate(*arguments, seed=1)
    bt.use_instruction_set("baseline")
    assert (bt.simulate(*arguments, seed=1) == counts).all()


@pytest.mark.parametrize(
    ("x", "frames", "batch"),
    [(0, None, ()), (0, 0, (0,)), (0, 3, (3,)), ([0, 1], 2, (2,)), ([], None, (0,))],
)
def test_shapes(x, frames, batch):
    assert bt.simulate(paper_array(3), BEAM, x, 0, frames=frames).shape == (*batch, 3, 3)


@pytest.mark.parametrize(
    ("name", "value"),
    [("frames", -1), ("frames", 2.0), ("frames", 3), ("seed", -1), ("seed", "a"), ("beam", None)],
)
def test_a_bad_argument_is_named(name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        bt.simulate(**{"array": paper_array(2), "beam": BEAM, "x": [0, 1], "y": 0, name: value})


def test_a_mean_too_large_to_draw_is_refused():
    with pytest.raises(ValueError, match="1e15"):
        draws(1e16)
