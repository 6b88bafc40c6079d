from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import beamtrack as bt
from beamtrack._calibration.frames import even_sample
from beamtrack._calibration.marginal import MarginalLikelihood
from beamtrack._calibration.quadrature import Axis, Quadrature
from beamtrack.io import open_recording
from reference import calibration, model

SMALL, BEAM = bt.DetectorArray((4, 4), pitch=0.5), bt.Beam(0.2, 50, 90)


def recording(array, beam, count, *, reach=0.5, at=(0, 0), gains=1, seed=1):
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(-reach, reach, (2, count)) + np.reshape(at, (2, 1))
    pulse = model.pulse(array, beam, x, y) * np.reshape(gains, (-1, 1, 1))
    return rng.poisson(pulse + model.noise(array, beam))


def numbers(beam):
    return np.array([beam.sigma_x, beam.sigma_y, beam.signal, beam.background])


@pytest.mark.parametrize(("reach", "at"), [(1, (0, 0)), (0.3, (0.2, 0)), (0, (0.25, 0.25))])
def test_a_small_array_gives_the_width_within_3_percent(reach, at):
    frames = recording(SMALL, BEAM, 2000, reach=reach, at=at)
    assert_allclose(numbers(bt.calibrate_beam(SMALL, frames)), numbers(BEAM), rtol=0.03)


def test_frames_without_a_beam_do_not_lower_the_signal():
    frames = recording(SMALL, BEAM, 1000, gains=np.arange(1000) % 2)
    assert_allclose(numbers(bt.calibrate_beam(SMALL, frames)), numbers(BEAM), rtol=0.04)


def test_a_bright_beam_that_fades_gives_its_mean_signal():
    array, beam = bt.DetectorArray((10, 10)), bt.Beam(0.8, 1e5, 500)
    gains = np.geomspace(1, 0.01, 40)
    found = bt.calibrate_beam(array, recording(array, beam, 40, reach=1, gains=gains))
    assert_allclose(numbers(found), [0.8, 0.8, 1e5 * gains.mean(), 500], rtol=0.02)


def test_an_elliptical_beam_on_an_uneven_array_in_metres():
    rng = np.random.default_rng(2)
    shape, pitch = (20, 30), 30e-6
    array = bt.DetectorArray(
        shape,
        pitch=pitch,
        center=(1e-3, 0),
        fill=0.6,
        efficiency=rng.uniform(0.3, 1, shape),
        dark=rng.exponential(0.3, shape),
        mask=rng.random(shape) < 0.05,
    )
    beam = bt.Beam((0.7 * pitch, 1.4 * pitch), 600, 400)
    frames = recording(array, beam, 300, reach=7 * pitch, at=array.center).astype(float)
    frames[:, array.mask] = np.nan
    found = bt.calibrate_beam(array, frames, elliptical=True)
    assert_allclose(numbers(found), numbers(beam), rtol=0.02)


def test_a_beam_without_background():
    array, beam = bt.DetectorArray((6, 6)), bt.Beam(0.5, 2000, 0)
    found = bt.calibrate_beam(array, recording(array, beam, 100, reach=1))
    assert_allclose(numbers(found), numbers(beam), rtol=0.01, atol=1e-3)


@pytest.mark.parametrize("name", ["sigma", "signal", "background"])
def test_a_given_part_is_held(name):
    found = bt.calibrate_beam(SMALL, recording(SMALL, BEAM, 300), **{name: getattr(BEAM, name)})
    assert getattr(found, name) == getattr(BEAM, name)
    assert_allclose(numbers(found), numbers(BEAM), rtol=0.06)


def test_the_likelihood_and_its_gradient_match_the_reference():
    rng = np.random.default_rng(3)
    shape = 3, 4
    array = bt.DetectorArray.pixels(
        shape, fill=0.8, efficiency=rng.uniform(0.5, 1, shape), dark=rng.random(shape)
    )
    point = np.array([0.5, 0.7, 30, 10])
    frames = recording(array, bt.Beam(0.6, 25, 12), 9, at=(1.5, 1))
    x, y, weights = np.linspace(0, 3, 5), np.linspace(0, 2, 4), rng.dirichlet(np.ones(20))
    axes = Axis(x[None], np.arange(4)[None]), Axis(y[None], np.arange(3)[None])
    rule = Quadrature(*axes, np.arange(9)[None], np.ones((1, 9), bool))
    result = MarginalLikelihood(array, frames, rule)(point, np.append(weights, 0))

    def exact(values):
        beam = bt.Beam(tuple(values[:2]), *values[2:])
        nodes = (grid.ravel() for grid in np.meshgrid(x, y))
        return calibration.marginal_log_likelihood(array, beam, frames, *nodes, weights)

    slopes = [(exact(point * f) - exact(point / f)) / 2e-5 for f in np.exp(1e-5 * np.eye(4))]
    assert result.value == pytest.approx(exact(point), rel=1e-7)
    assert_allclose(result.gradient, slopes, rtol=1e-5)


def test_arrays_iterators_and_recordings_give_the_same_beam(tmp_path):
    frames = recording(SMALL, BEAM, 200)
    np.save(tmp_path / "frames.npy", frames)
    with open_recording(tmp_path / "frames.npy") as opened:
        sources = frames.reshape(4, 50, 4, 4), iter(frames), opened
        assert len({bt.calibrate_beam(SMALL, source, max_frames=50) for source in sources}) == 1


def test_the_sample_spreads_over_the_recording_and_over_a_period():
    frames = np.arange(16_000).reshape(-1, 1, 1)
    sample = even_sample(bt.DetectorArray((1, 1)), iter(np.split(frames, 8)), 320).ravel()
    assert len(sample) == 320
    assert np.diff(np.sort(sample)).max() < 3 * 16_000 / 320
    assert np.bincount(sample % 16).min() >= 10


@pytest.mark.parametrize("level", [0, 3])
def test_background_alone_is_refused(level):
    with pytest.raises(ValueError, match="no beam"):
        bt.calibrate_beam(SMALL, np.random.default_rng(4).poisson(level, (300, 4, 4)))


def test_invalid_frames_are_left_out_with_a_warning():
    frames = recording(SMALL, BEAM, 40)
    flawed = np.insert(frames, 7, -1, axis=0)
    with pytest.warns(UserWarning, match="1 of 41 frames"):
        assert bt.calibrate_beam(SMALL, flawed) == bt.calibrate_beam(SMALL, frames)


@pytest.mark.parametrize(
    ("change", "name"),
    [
        ({"array": (4, 4)}, "array"),
        ({"frames": np.ones((3, 4, 5))}, "frames"),
        ({"frames": np.ones((0, 4, 4))}, "frames"),
        ({"frames": "run.npy"}, "frames"),
        ({"frames": np.full((4, 4), np.nan)}, "NaN"),
        ({"sigma": -1}, "sigma"),
        ({"sigma": 1, "elliptical": True}, "elliptical"),
        ({"signal": 0}, "signal"),
        ({"max_frames": 0}, "max_frames"),
        ({"progress": True}, "progress"),
    ],
)
def test_a_wrong_argument_is_named(change, name):
    with pytest.raises((ValueError, TypeError), match=name):
        bt.calibrate_beam(**({"array": SMALL, "frames": np.ones((3, 4, 4))} | change))


@pytest.mark.filterwarnings("ignore:the beam's fit did not settle")
@pytest.mark.parametrize("shape", [(1, 1), (1, 7), (2, 2), (5, 5)])
@pytest.mark.parametrize("scale", [1e-300, 1, 1e12, 1e300])
def test_odd_frames_give_a_beam_or_a_cause(shape, scale):
    array = bt.DetectorArray(shape)
    frames = recording(array, bt.Beam(0.6, 200, 5), 4) * scale
    try:
        outcome = np.isfinite(
            numbers(bt.calibrate_beam(replace(array, pitch=1e-100), frames))
        ).all()
    except ValueError as error:
        outcome = "no beam" in str(error) or "too large" in str(error)
    assert outcome
