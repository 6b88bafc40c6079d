import copy
import dataclasses
import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import beamtrack as bt
from reference import model
from scenes import paper_array, uneven_array

BEAM = bt.Beam(sigma=0.2, signal=50, background=90)


def test_means_match_the_published_values(each_instruction_set):
    means = bt.expected_counts(paper_array(4), BEAM, 0.4, -0.1)
    assert means[1, 2] == pytest.approx(27.98380897, abs=1e-8)
    assert means.sum() == pytest.approx(139.93233450, abs=1e-8)


@pytest.mark.parametrize("shape", [(1, 1), (1, 19), (5, 3), (17, 33)])
@pytest.mark.parametrize("sigma", [0.01, 0.2, (0.3, 1.7), 50.0])
def test_means_match_the_reference(each_instruction_set, shape, sigma):
    array = uneven_array(shape, pitch=0.5, center=(3, -2))
    beam = bt.Beam(sigma, 70, 11)
    x, y = np.linspace(0, 6, 5), np.linspace(-4, 0, 3)[:, None]
    means = bt.expected_counts(array, beam, x, y)
    assert means.shape == (3, 5, *shape)
    np.testing.assert_allclose(means, model.means(array, beam, x, y), rtol=1e-11)


def test_means_are_accurate_far_into_the_tails(each_instruction_set):
    array, beam = bt.DetectorArray.pixels((1, 72), fill=0.8), bt.Beam(1.0, 1, 0)
    expected = model.means(array, beam, 35.3, 0.1)
    assert 0 < expected.min() < 1e-250
    np.testing.assert_allclose(bt.expected_counts(array, beam, 35.3, 0.1), expected, rtol=1e-11)


@given(st.floats(-3, 3), st.floats(-3, 3), st.floats(0.01, 1.5))
def test_a_beam_well_inside_the_array_is_all_counted(x, y, sigma):
    means = bt.expected_counts(bt.DetectorArray((30, 31)), bt.Beam(sigma, 100, 7), x, y)
    assert means.sum() == pytest.approx(107, rel=1e-12)


def test_pixel_coordinates():
    array = bt.DetectorArray.pixels((3, 5))
    assert array.cell_x.tolist() == [0, 1, 2, 3, 4]
    assert array.cell_y.tolist() == [0, 1, 2]
    assert array.extent == (-0.5, 4.5, -0.5, 2.5)
    assert bt.expected_counts(array, bt.Beam(0.01, 1), 3, 1)[1, 3] == 1


def test_a_masked_cell_may_hold_anything_in_the_maps():
    array = bt.DetectorArray((1, 2), efficiency=[[np.nan, 1]], dark=[[-1, 2]], mask=[[1, 0]])
    assert bt.expected_counts(array, bt.Beam(1, 0, 2), 0, 0).tolist() == [[0, 3]]


@pytest.mark.parametrize("value", [uneven_array((3, 4)), paper_array(2), BEAM, bt.Beam((1, 2), 3)])
def test_model_objects_are_values(value):
    for twin in pickle.loads(pickle.dumps(value)), copy.deepcopy(value), dataclasses.replace(value):
        assert twin == value
        assert hash(twin) == hash(value)
    assert repr(value).startswith(type(value).__name__)
    with pytest.raises(AttributeError):
        value.anything = 1


def test_equality_follows_meaning():
    assert bt.DetectorArray((2, 2), dark=np.full((2, 2), 3)) == bt.DetectorArray((2, 2), dark=3)
    assert bt.DetectorArray((2, 2), dark=2) != bt.DetectorArray((2, 2), dark=3)
    assert bt.DetectorArray((2, 2), mask=np.eye(2)) != bt.DetectorArray((2, 2))
    assert bt.Beam((1, 1), 2) == bt.Beam(1, 2) != bt.Beam((1, 2), 2)


def test_maps_are_copied_and_frozen():
    dark = np.ones((2, 2))
    array = bt.DetectorArray((2, 2), dark=dark)
    dark[:] = 5
    assert (array.dark == 1).all()
    with pytest.raises(ValueError, match="read-only"):
        array.dark[0, 0] = 2


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("shape", bad) for bad in (4, (0, 3), (2.5, 2), (1, 2, 3), (2**40, 2**40), "ab")],
        *[("pitch", bad) for bad in (0, -1, math.nan, math.inf, "1", 10**400)],
        *[("center", bad) for bad in (0, (0, math.nan), (1, 2, 3))],
        *[("fill", bad) for bad in (0, 1.01, None)],
        *[("efficiency", bad) for bad in (0, -1, math.nan, np.ones(4), "high", 1j)],
        *[("dark", bad) for bad in (-1, math.inf, np.ones((3, 2)), [[1, 2], [3]])],
        *[("mask", bad) for bad in (np.ones((2, 2)), np.zeros(4), "none")],
    ],
)
def test_a_bad_array_argument_is_named(name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        bt.DetectorArray(**{"shape": (2, 2), name: value})


@pytest.mark.parametrize("name", ["sigma", "signal", "background"])
@pytest.mark.parametrize("value", [-1, math.nan, math.inf, "1", None, (1, 2, 3)])
def test_a_bad_beam_argument_is_named(name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        dataclasses.replace(BEAM, **{name: value})


@pytest.mark.parametrize(
    ("x", "y", "cause"),
    [(math.nan, 0, "x must be finite"), (0, "up", "y must"), ([1, 2], [1, 2, 3], "broadcast")],
)
def test_a_bad_position_is_named(x, y, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        bt.expected_counts(paper_array(2), BEAM, x, y)


def test_photons_from_power():
    photon_energy = 1.602176634e-19 * 1239.841984 / 1550
    photons = bt.photons_from_power(1e-6, 1550e-9, 1e-9, efficiency=0.5)
    assert photons == pytest.approx(0.5e-15 / photon_energy, rel=1e-9)
    with pytest.raises(ValueError, match="wavelength"):
        bt.photons_from_power(1, 0, 1)


def test_sigma_from_waist():
    rayleigh_range = math.pi * 0.01**2 / 1e-6
    assert bt.sigma_from_waist(0.01, 0, 1e-6) == 0.005
    assert bt.sigma_from_waist(0.01, rayleigh_range, 1e-6) == pytest.approx(0.005 * math.sqrt(2))
