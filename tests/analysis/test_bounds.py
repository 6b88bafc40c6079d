import math
from dataclasses import replace

import numpy as np
import pytest

import beamtrack as bt
from reference import bounds, model
from scenes import paper_array, uneven_array

BEAM = bt.Beam(0.2, 50, 90)
FREE = [(), ("signal",), ("background", "sigma"), ("sigma_y", "signal", "sigma_x", "background")]


@pytest.mark.parametrize(("side", "expected"), [(4, 2.8523e-3), (8, 1.6961e-3)])
def test_the_bound_on_the_papers_arrays(side, expected):
    assert bt.crlb(paper_array(side), BEAM, 0.15, 0.15)[0, 0] == pytest.approx(expected, abs=5e-8)


@pytest.mark.usefixtures("each_instruction_set")
@pytest.mark.parametrize("free", FREE)
@pytest.mark.parametrize("pitch", [1.0, 30e-6])
def test_information_and_bound_match_the_reference(free, pitch):
    array = uneven_array((6, 9), pitch=pitch, center=(3 * pitch, -pitch))
    beam = bt.Beam((0.7 * pitch, 1.1 * pitch), 80, 25)
    for x, y in np.multiply([(3.3, -0.6), (7.4, 1.9), (-2.0, -4.5)], pitch):  # The last is outside.
        expected = bounds.fisher_information(array, beam, x, y, free)
        scale = np.outer(*[np.sqrt(np.diag(expected))] * 2)
        information = bt.fisher_information(array, beam, x, y, free=free)
        np.testing.assert_allclose(information / scale, expected / scale, atol=1e-9)
        np.testing.assert_allclose(
            bt.crlb(array, beam, x, y, free=free), bounds.crlb(array, beam, x, y, free), rtol=1e-6
        )


def test_the_references_gradients_match_differences_of_the_means():
    array, step = uneven_array((4, 5)), 1e-5
    at = np.array([0.3, -1.2, 80, 25, 0.7, 1.1])

    def means(x, y, signal, background, *sigma):
        return model.means(array, bt.Beam(sigma, signal, background), x, y)[model.live(array)]

    slopes = np.array([means(*at + d) - means(*at - d) for d in step * np.eye(6)]) / (2 * step)
    free = "signal", "background", "sigma_x", "sigma_y"
    information = bounds.fisher_information(array, bt.Beam((0.7, 1.1), 80, 25), 0.3, -1.2, free)
    np.testing.assert_allclose(information, slopes / means(*at) @ slopes.T, rtol=1e-6)


def test_positions_broadcast():
    array, x, y = paper_array(4), np.linspace(-1, 1, 3), np.array([[0.1], [0.7]])
    assert bt.fisher_information(array, BEAM, x, y, free=["sigma"]).shape == (2, 3, 3, 3)
    assert bt.crlb(array, BEAM, [], 0).shape == (0, 2, 2)
    np.testing.assert_allclose(
        bt.crlb(array, BEAM, x, y)[1, 2], bounds.crlb(array, BEAM, 1, 0.7), rtol=1e-9
    )


@pytest.mark.usefixtures("each_instruction_set")
@pytest.mark.parametrize(
    ("shape", "beam", "position", "free", "infinite"),
    [
        ((1, 1), BEAM, (0, 0), (), [True, True]),
        ((1, 1), BEAM, (0.1, 0.2), (), [True, True]),
        ((1, 1), BEAM, (0.1, 0), (), [False, True]),
        ((1, 6), BEAM, (0.1, 0), (), [False, True]),
        ((6, 1), BEAM, (0.1, 0.1), ("signal",), [True, False]),
        ((2, 2), bt.Beam(0.2, 0, 90), (0.1, 0.2), (), [True, True]),
        ((2, 2), bt.Beam(0.2, 0, 0), (0.1, 0.2), (), [True, True]),
        ((2, 2), BEAM, (0.1, 0.2), ("signal", "background", "sigma"), [True, True]),
        ((4, 4), BEAM, (1e3, 0), (), [True, True]),
        ((4, 4), bt.Beam(1e-3, 50, 90), (0.25, 0), (), [True, False]),
    ],
)
def test_a_direction_without_information_is_infinite(shape, beam, position, free, infinite):
    bound = bt.crlb(bt.DetectorArray(shape, pitch=0.5), beam, *position, free=free)
    assert np.isposinf(np.diag(bound)).tolist() == infinite
    assert not np.isnan(bound).any()


@pytest.mark.parametrize("beam", [bt.Beam(0.05, 30, 1e9), bt.Beam(0.05, 1e-9, 1e-9)])
@pytest.mark.parametrize("pitch", [1, 1e5])
def test_bounds_too_large_for_a_float_are_infinite(beam, pitch):
    mask = np.random.default_rng(0).random((6, 7)) < 0.5
    array = bt.DetectorArray((6, 7), pitch=pitch, fill=0.1, mask=mask)
    beam, at = replace(beam, sigma=beam.sigma * pitch), np.linspace(-4, 4, 301) * pitch
    found = bt.crlb(array, beam, at, at[:, None])
    variances = np.diagonal(found, axis1=2, axis2=3)
    assert (variances > 0).all()
    assert not found[np.isinf(variances).any(axis=2), 0, 1].any()
    assert bt.mean_crlb(array, beam).tolist() == [[math.inf, 0], [0, math.inf]]


def test_symmetry_survives_the_rounding_of_units():
    array = bt.DetectorArray((1, 5), pitch=30e-6, center=(1e-3, 0.1 + 0.2))
    assert bt.crlb(array, bt.Beam(20e-6, 50, 9), 1.01e-3, 0.3)[1, 1] == math.inf


@pytest.mark.parametrize("options", [{}, {"fill": 0.6, "efficiency": 0.5}])
def test_fine_cells_approach_both_asymptotes(options):
    array = bt.DetectorArray((200, 200), pitch=0.01, **options)
    for beam, limit in (
        (bt.Beam((0.1, 0.15), 1e4, 1e-3), "high_snr"),
        (bt.Beam((0.1, 0.15), 1, 1e6), "low_snr"),
    ):
        asymptote = getattr(bt.crlb_asymptotes(array, beam), limit)
        np.testing.assert_allclose(
            np.diag(asymptote), np.diag(bounds.crlb(array, beam, 0.03, 0.02)), rtol=3e-3
        )


def test_the_asymptotes_are_the_papers():
    peak, density = 50 / (2 * math.pi), 90 / 4
    limits = bt.crlb_asymptotes(paper_array(4), BEAM)
    assert limits.high_snr[0, 0] == pytest.approx(0.2**2 / (2 * math.pi * peak))
    assert limits.low_snr[0, 0] == pytest.approx(2 * 0.2**4 * density / (math.pi * peak**2))
    unlit = bt.crlb_asymptotes(paper_array(4), bt.Beam(0.2, 0, 0))
    assert bt.crlb_asymptotes(paper_array(4), bt.Beam(0.2, 1e-300, 0)).low_snr[0, 0] == 0
    assert unlit.high_snr[0, 0] == unlit.low_snr[1, 1] == math.inf


def mean_bound(array, beam, points=24):
    nodes, shares = np.polynomial.legendre.leggauss(points)
    xs, ys = (low + (high - low) * (nodes + 1) / 2 for low, high in model.edges(array))
    grid = [[bounds.crlb(array, beam, x, y) for x in xs] for y in ys]
    return np.einsum("i,j,ijkl", shares, shares, grid) / 4


@pytest.mark.parametrize(
    ("array", "beam"),
    [(uneven_array((3, 4), center=(5, 1)), bt.Beam(0.6, 50, 9)), (paper_array(3), BEAM)],
)
def test_the_mean_bound_matches_a_gauss_rule(array, beam):
    expected = np.diag(mean_bound(array, beam, 32))
    np.testing.assert_allclose(np.diag(bt.mean_crlb(array, beam)), expected, rtol=1e-4)


@pytest.mark.parametrize("side", [2, 4, 5, 8])
@pytest.mark.parametrize("free", [(), ("signal",)])
def test_the_best_width_beats_a_scan(side, free):
    array, widths = paper_array(side), np.geomspace(0.02, 1, 200)
    scan = [np.trace(bounds.crlb(array, bt.Beam(s, 50, 90), 0.15, 0.15, free)) for s in widths]
    best = bt.optimal_sigma(array, BEAM, 0.15, 0.15, free=free)
    assert best.sigma == pytest.approx(widths[np.argmin(scan)], rel=0.02)
    assert 0.999 * min(scan) < best.mse <= min(scan)
    assert not best.at_limit


def test_the_best_width_over_the_array():
    array = paper_array(3)
    best = bt.optimal_sigma(array, BEAM)
    thinner, there, wider = (
        np.trace(mean_bound(array, replace(BEAM, sigma=best.sigma * k))) for k in (0.95, 1, 1.05)
    )
    assert thinner > there < wider
    assert best.mse == pytest.approx(there, rel=1e-4)


def test_the_best_width_keeps_the_beams_shape_and_reports_a_limit():
    best = bt.optimal_sigma(paper_array(4), bt.Beam((0.1, 0.2), 50, 90), 0.15, 0.15)
    assert best.sigma[1] / best.sigma[0] == pytest.approx(2)
    on_a_corner = bt.optimal_sigma(paper_array(4), BEAM, 0, 0, limits=(0.01, 1))
    assert on_a_corner.at_limit
    assert on_a_corner.sigma == pytest.approx(0.01)
