"""The model-based estimators: MLE, NLS and the posterior mean."""

import dataclasses

import numpy as np
import pytest
from scipy import optimize, stats

import beamtrack as bt
from reference import estimators, model
from scenes import frames, paper_array, uneven_array

FITS = {"poisson": bt.MaximumLikelihood, "squares": bt.LeastSquares}
SCENES = [
    (bt.DetectorArray((2, 2)), bt.Beam(0.25, 3, 4), 300),
    (bt.DetectorArray((3, 3)), bt.Beam(1.4, 1e6, 10), 100),
    (paper_array(4), bt.Beam(0.2, 5, 18), 300),
    (paper_array(4), bt.Beam(0.125, 1000, 200), 200),
    (uneven_array((2, 2)), bt.Beam(0.25, 1000, 200), 500),
    (uneven_array((4, 4)), bt.Beam(0.4, 1000, 200), 500),
    (paper_array(8), bt.Beam(0.2, 5, 18), 200),
    (paper_array(8), bt.Beam(0.2, 50, 90), 100),
    (paper_array(8), bt.Beam(0.3, 20, 0), 50),
    (uneven_array((5, 9)), bt.Beam((0.3, 1.1), 12, 10), 150),
    (paper_array(32), bt.Beam(0.2, 10, 50), 10),
]


def reached(loss, array, counts, fit):
    """The reference objective at each frame's fitted position and beam."""
    shares = model.shares(array, (fit.sigma_x, fit.sigma_y), fit.x, fit.y)
    light = fit.signal[:, None, None] * shares + fit.background[:, None, None] / counts[0].size
    return estimators.objective(loss, counts, model.efficiency(array) * light + model.dark(array))


def with_photons(array, beam, count, **options):
    counts = frames(array, beam, count, **options)[0]
    return counts[counts.any((1, 2))]


@pytest.fixture(scope="module", params=FITS)
def searched(request):
    """A loss, and each scene's frames with their best values by a dense search."""
    scenes = []
    for array, beam, count in SCENES:
        counts = with_photons(array, beam, count)
        best = estimators.dense_search(request.param, array, beam, counts)[0]
        scenes.append((array, beam, counts, best))
    return request.param, scenes


def test_the_scan_finds_the_global_optimum(searched, each_instruction_set):
    loss, scenes = searched
    missed = []
    for array, beam, counts, best in scenes:
        fit = FITS[loss](array, beam).estimate(counts)
        assert (fit.status != bt.Status.NOT_CONVERGED).all()
        missed.extend(reached(loss, array, counts, fit) < best - 1e-3)
    assert np.mean(missed) <= 0.002


@pytest.mark.parametrize("scene", [2, 6])
def test_evolution_finds_the_global_optimum_of_faint_frames(searched, scene):
    loss, scenes = searched
    array, beam, counts, best = scenes[scene]
    fit = FITS[loss](array, beam, optimizer=bt.DifferentialEvolution()).estimate(counts)
    assert np.mean(reached(loss, array, counts, fit) < best - 1e-3) <= 0.02


@pytest.mark.parametrize("loss", FITS)
def test_evolution_and_the_scan_agree_on_faint_frames_of_an_unknown_beam(loss):
    array = paper_array(8)
    counts = with_photons(array, bt.Beam(0.2, 5, 18), 100)
    scanned, evolved = (
        reached(loss, array, counts, FITS[loss](array, optimizer=optimizer).estimate(counts))
        for optimizer in (None, bt.DifferentialEvolution())
    )
    assert np.mean(evolved < scanned - 1e-3) <= 0.02
    assert np.mean(scanned < evolved - 1e-3) <= 0.02


@pytest.mark.parametrize("array", [bt.DetectorArray((2, 2)), uneven_array((2, 2))])
def test_least_squares_follows_the_level_arc_around_a_corner(each_instruction_set, array):
    beam = bt.Beam(0.25, 1e6, 10)
    x, y = np.random.default_rng(2).uniform(0.7, 1, (2, 60))
    counts = np.random.default_rng(3).poisson(model.means(array, beam, x, y))
    fit = bt.LeastSquares(array, beam).estimate(counts)
    assert (fit.status != bt.Status.NOT_CONVERGED).all()
    for frame, *position in zip(counts, fit.x, fit.y, strict=True):

        def residuals(at, frame=frame):
            return (frame - model.means(array, beam, *at))[model.live(array)]

        best = optimize.least_squares(residuals, position, "3-point", (-1, 1), max_nfev=40)
        assert np.sum(residuals(position) ** 2) / 2 < best.cost + 0.01


@pytest.mark.parametrize("free", [("sigma",), ("sigma_x", "sigma_y")])
@pytest.mark.parametrize("side", [4, 8])
def test_free_widths_reach_the_global_optimum_of_faint_frames(side, free):
    array = paper_array(side)
    counts = with_photons(array, bt.Beam(0.2, 5, 18), 1600 // side, seed=3)
    best = estimators.dense_search_of_beams(array, counts, two_widths=len(free) == 2, starts=4)
    fit = bt.MaximumLikelihood(array, free=free).estimate(counts)
    assert np.sum(reached("poisson", array, counts, fit) < best - 1e-3) == 0


FREE = [("signal",), ("background",), ("sigma",), ("signal", "background", "sigma_x", "sigma_y")]


@pytest.mark.parametrize("loss", FITS)
@pytest.mark.parametrize("free", FREE)
@pytest.mark.parametrize("optimizer", [None, bt.DifferentialEvolution(generations=60)])
def test_a_noiseless_frame_gives_back_its_parameters(each_instruction_set, loss, free, optimizer):
    array, truth = uneven_array((9, 11)), bt.Beam((0.8, 1.3), 900, 120)
    guess = bt.Beam(
        (1.6, 2.6) if "sigma" in free else (1, 1) if "sigma_x" in free else truth.sigma,
        200 if "signal" in free else truth.signal,
        10 if "background" in free else truth.background,
    )
    estimator = FITS[loss](array, guess, free=free, optimizer=optimizer)
    fit = estimator.estimate(model.means(array, truth, 2.1, -1.4))
    assert fit.status == bt.Status.OK
    assert (fit.x, fit.y, fit.sigma_x, fit.sigma_y, fit.signal, fit.background) == pytest.approx(
        (2.1, -1.4, 0.8, 1.3, 900, 120), rel=1e-5
    )
    assert fit.reduced_chi_square < 1e-8


@pytest.mark.parametrize("loss", FITS)
def test_an_unknown_beam_is_fitted_as_well_as_scipy_does_from_the_truth(loss):
    array, beam = bt.DetectorArray((8, 8)), bt.Beam(0.8, 50, 90)
    counts, xs, ys = frames(array, beam, 20, within=0.7)
    values = reached(loss, array, counts, FITS[loss](array).estimate(counts))
    for frame, x, y, value in zip(counts, xs, ys, values, strict=True):

        def cost(guess, frame=frame):
            means = model.means(array, bt.Beam(*np.exp(guess[2:])), *guess[:2])
            return -estimators.objective(loss, frame, means)

        narrowest = np.log(0.25)
        bounds = [(-4, 4), (-4, 4), (narrowest, None), (None, None), (None, None)]
        best = optimize.minimize(cost, [x, y, *np.log([0.8, 50, 90])], bounds=bounds)
        assert value >= -best.fun - 1e-3


def test_unknown_beam_positions_do_not_pile_up_within_a_cell():
    array = bt.DetectorArray.pixels((12, 12))
    counts = frames(array, bt.Beam(0.8, 40, 60), 3000, within=0.5)[0]
    fit = bt.MaximumLikelihood(array).estimate(counts)
    assert stats.kstest(np.concatenate([fit.x, fit.y]) % 1, "uniform").pvalue > 1e-3
    assert (fit.signal > 0).all()
    assert (fit.background > 0).all()


@pytest.mark.parametrize("sigma", [1, 60])
def test_a_large_frame(sigma):
    array, beam = bt.DetectorArray.pixels((400, 520)), bt.Beam(sigma, 3000 * sigma**2, 1e5)
    counts = np.random.default_rng(0).poisson(model.means(array, beam, 401.3, 77.8))
    for estimator in bt.MaximumLikelihood(array), bt.PosteriorMean(array, beam):
        fit = estimator.estimate(counts)
        assert (fit.x, fit.y) == pytest.approx((401.3, 77.8), abs=0.1)


@pytest.mark.parametrize(
    ("array", "beam"),
    [
        (paper_array(8), bt.Beam(0.2, 10, 18)),
        (paper_array(8), bt.Beam(0.2, 50, 90)),
        (paper_array(4), bt.Beam(0.125, 300, 20)),
        (paper_array(2), bt.Beam(0.8, 3, 1)),
        (uneven_array((4, 6)), bt.Beam((0.4, 0.9), 15, 0)),
    ],
)
def test_the_posterior_matches_a_dense_integral(each_instruction_set, array, beam):
    counts = with_photons(array, beam, 40)
    x, y, covariance = estimators.posterior(array, beam, counts, 200)
    fit = bt.PosteriorMean(array, beam).estimate(counts)
    assert np.hypot(fit.x - x, fit.y - y).max() < 0.02 * array.pitch
    spread = np.trace(covariance, axis1=1, axis2=2)[:, None, None]
    assert (np.abs(fit.covariance - covariance) < 0.05 * spread).all()


@pytest.mark.parametrize("signal", [1e3, 1e6])
@pytest.mark.parametrize("x", [0.33, 0.999])
def test_the_posterior_of_a_bright_frame(signal, x):
    array, beam = paper_array(8), bt.Beam(0.2, signal, 200)
    counts = np.random.default_rng(1).poisson(model.means(array, beam, [x] * 5, -0.2))
    reach = 3 / np.sqrt(signal)
    bounds = (x - reach, min(x + reach, 1)), (-0.2 - reach, -0.2 + reach)
    mean_x, mean_y, covariance = estimators.posterior(array, beam, counts, 150, bounds)
    fit = bt.PosteriorMean(array, beam).estimate(counts)
    assert np.hypot(fit.x - mean_x, fit.y - mean_y).max() < 0.02 * array.pitch
    np.testing.assert_allclose(fit.covariance[:, 0, 0], covariance[:, 0, 0], rtol=0.05)


@pytest.mark.parametrize(
    "build",
    [
        bt.MaximumLikelihood,
        bt.LeastSquares,
        bt.PosteriorMean,
        lambda array, beam: bt.MaximumLikelihood(array, free=("sigma_x", "sigma_y")),
        lambda array, beam: bt.LeastSquares(array, beam, free=("signal", "sigma")),
    ],
)
def test_the_95_percent_ellipse_holds_the_truth_that_often(build):
    array, beam = uneven_array((8, 8), pitch=0.25), bt.Beam((0.2, 0.3), 3000, 200)
    counts, x, y = frames(array, beam, 8000, within=0.8)
    fit = build(array, beam).estimate(counts)
    error = np.stack([fit.x - x, fit.y - y], -1)[..., None]
    distance = (error.swapaxes(1, 2) @ np.linalg.solve(fit.covariance, error)).ravel()
    assert 0.94 <= np.mean(distance < stats.chi2.ppf(0.95, 2)) <= 0.96


@pytest.mark.parametrize("loss", FITS)
def test_the_diagnostics_match_the_reference(each_instruction_set, loss):
    array, beam = uneven_array((7, 30)), bt.Beam(0.7, 60, 50)
    counts = frames(array, beam, 20)[0]
    fit = FITS[loss](array, beam).estimate(counts)
    means, live = model.means(array, beam, fit.x, fit.y), model.live(array)
    ratio = estimators.objective("poisson", counts, means) - estimators.objective(
        "poisson", counts, model.noise(array, beam)
    )
    np.testing.assert_allclose(fit.log_likelihood_ratio, ratio, atol=1e-5)
    chi_square = ((counts - means)[:, live] ** 2 / means[:, live]).sum(1)
    np.testing.assert_allclose(fit.reduced_chi_square, chi_square / (live.sum() - 2), rtol=1e-6)


@pytest.mark.parametrize("fit", FITS.values())
def test_a_beam_off_the_array_is_put_on_its_edge(fit):
    array, beam = paper_array(8), bt.Beam(0.2, 500, 10)
    result = fit(array, beam).estimate(model.means(array, beam, 1.1, 0.25))
    assert (result.status, result.x) == (bt.Status.AT_EDGE, 1)
    assert result.y == pytest.approx(0.25, abs=1e-4)


def test_background_alone_is_seldom_taken_for_a_beam():
    array, beam = paper_array(8), bt.Beam(0.2, 50, 90)
    counts = frames(array, dataclasses.replace(beam, signal=0), 2000)[0]
    for estimator, most in (
        (bt.MaximumLikelihood(array), 0.025),
        (bt.MaximumLikelihood(array, beam, free=["signal"]), 0.025),
        (bt.MaximumLikelihood(array, beam), 0.025),
        (bt.MaximumLikelihood(array, detection_threshold=15), 0),
    ):
        fit = estimator.estimate(counts)
        assert np.mean(fit.status != bt.Status.NO_BEAM) <= most
        assert np.isfinite([fit.x, fit.y]).all()


def test_one_row_says_nothing_of_y_when_the_signal_is_unknown():
    array, beam = bt.DetectorArray((1, 9)), bt.Beam(1, 900, 10)
    fit = bt.MaximumLikelihood(array, beam, free=["signal"]).estimate(
        model.means(array, beam, 1, 0)
    )
    assert fit.x == pytest.approx(1, abs=1e-4)
    assert np.isfinite(fit.covariance[0, 0])
    assert fit.covariance[1, 1] == np.inf


def test_a_vanishing_background_does_not_pin_an_unknown_beam_to_the_edge():
    array, beam = bt.DetectorArray((4, 7)), bt.Beam(0.6, 47_000, 0)
    x, y = np.random.default_rng(0).uniform((2.5, 1), (3.5, 2), (500, 2)).T
    counts = bt.simulate(array, beam, x, y, seed=0)
    fit = bt.MaximumLikelihood(array).estimate(counts)
    at_truth = estimators.objective("poisson", counts, model.means(array, beam, x, y))
    assert (reached("poisson", array, counts, fit) > at_truth - 1e-3).all()
