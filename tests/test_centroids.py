"""The estimators that fit no model: MDC, the centroid, AUC and ACE."""

import numpy as np
import pytest
from scipy import stats

import beamtrack as bt
from reference import estimators, model
from scenes import frames, paper_array, uneven_array

BEAM = bt.Beam(0.6, 30, 25)
ARRAYS = [
    bt.DetectorArray((8, 8)),
    bt.DetectorArray((1, 3)),
    bt.DetectorArray.pixels((40, 37)),
    uneven_array((5, 11), pitch=0.7, center=(1, 2)),
]


def assert_same(fix, expected):
    np.testing.assert_allclose([fix.x, fix.y], expected, rtol=1e-11, atol=1e-11)
    assert (fix.status == bt.Status.OK).all()


@pytest.mark.parametrize("array", ARRAYS)
@pytest.mark.parametrize("dtype", ["u1", "u2", "i8", "f8"])
def test_centroids_match_the_reference(each_instruction_set, array, dtype):
    counts = frames(array, BEAM, 51)[0].astype(dtype)
    plain = estimators.weighted_mean(array, counts)
    assert_same(bt.Centroid(array).estimate(counts), plain)
    assert_same(
        bt.UnbiasedCentroid(array, BEAM).estimate(counts), estimators.unbias(array, BEAM, *plain)
    )


@pytest.mark.parametrize("array", ARRAYS)
@pytest.mark.parametrize("dtype", ["u1", "u2", "u4", "i8"])
def test_the_centroid_of_the_largest_counts(each_instruction_set, array, dtype):
    counts = np.iinfo(dtype).max - frames(array, BEAM, 19)[0].astype(dtype)
    counts[:, 0, 0] = 0
    assert_same(bt.Centroid(array).estimate(counts), estimators.weighted_mean(array, counts))


@pytest.mark.parametrize("array", ARRAYS)
@pytest.mark.parametrize(("power", "top"), [(2, None), (3.5, None), (2, 3), (1, 1)])
def test_adaptive_centroids_match_the_reference(each_instruction_set, array, power, top):
    counts = frames(array, BEAM, 50)[0]
    expected = estimators.adaptive_centroid(array, counts, power, top)
    assert_same(bt.AdaptiveCentroid(array, power=power, top=top).estimate(counts), expected)
    assert_same(
        bt.AdaptiveCentroid(array, power=power, top=top, beam=BEAM).estimate(counts),
        estimators.unbias(array, BEAM, *expected),
    )


def test_a_huge_power_gives_the_brightest_cell():
    fix = bt.AdaptiveCentroid(bt.DetectorArray.pixels((1, 3)), power=1e6).estimate([[9e9, 1e10, 0]])
    assert (fix.x, fix.y) == (1, 0)


def test_auc_undoes_uneven_noise():
    dark = np.zeros((12, 12))
    dark[0] = 5
    array, beam = bt.DetectorArray((12, 12), fill=0.6, dark=dark), bt.Beam(1, 40, 60)
    fix = bt.UnbiasedCentroid(array, beam).estimate(model.means(array, beam, 1.3, -0.8))
    assert (fix.x, fix.y) == pytest.approx((1.3, -0.8), abs=1e-3)


@pytest.mark.parametrize("array", ARRAYS)
def test_max_count_picks_a_brightest_cell(each_instruction_set, array):
    counts = frames(array, bt.Beam(0.6, 2, 3), 200)[0]
    fix = bt.MaxCount(array).estimate(counts)
    xs, ys = model.centres(array)
    picked = np.isclose(fix.y[:, None], ys)[:, :, None] & np.isclose(fix.x[:, None], xs)[:, None]
    assert (picked & estimators.brightest_cells(array, counts)).any((1, 2)).all()


def test_max_count_breaks_ties_evenly_a_frame_at_a_time():
    estimator = bt.MaxCount(bt.DetectorArray.pixels((1, 5), mask=[[0, 0, 1, 0, 0]]))
    picks = np.bincount([int(estimator.estimate(np.zeros((1, 5))).x) for _ in range(2000)])
    assert picks[2] == 0
    assert stats.chisquare(np.delete(picks, 2)).pvalue > 1e-3


def test_max_count_follows_its_seed():
    ties = np.ones((50, 4, 4))
    first, same, other = (bt.MaxCount(paper_array(4), seed=s).estimate(ties).x for s in (1, 1, 2))
    assert (first == same).all()
    assert (first != other).any()
