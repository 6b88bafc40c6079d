from pathlib import Path

import numpy as np
import pytest
from cli_support import ARRAY, BEAM, X, exact_frames, saved
from cli_support import run as run
from numpy.testing import assert_allclose

import beamtrack as bt


@pytest.fixture
def truth(run):
    """Write dark, flat and beam frames of an array with a hot cell, a dead cell and a gap."""
    rng = np.random.default_rng(1)
    dark, efficiency = rng.uniform(1, 3, ARRAY.shape), rng.uniform(0.5, 1.5, ARRAY.shape)
    dark[1, 2], efficiency[8, 9] = 9000, 0
    array = bt.DetectorArray.pixels(ARRAY.shape, dark=dark, efficiency=efficiency)
    x, y = rng.uniform(3, 7, (2, 400))
    means = {"dark": dark, "flat": dark + 2000 * efficiency, "run": exact_frames(array, BEAM, x, y)}
    for name, mean in means.items():
        frames = rng.poisson(mean, (400, *ARRAY.shape))
        frames[:, 0, 0] = -1
        saved(name, frames)
    return array, x


def test_all_three_steps_serve_locate(run, truth):
    array, x = truth
    result = run("calibrate run.npy --dark dark.npy --flat flat.npy --pitch 2 -o c.npz")
    assert "1 hot cell" in result.err
    assert "1 dead cell" in result.err
    assert_allclose(result["sigma_x"], 1.8, rtol=0.01)
    found = bt.Calibration.load("c.npz")
    live = ~found.array.mask
    assert np.argwhere(~live).tolist() == [[0, 0], [1, 2], [8, 9]]
    assert_allclose(found.array.dark[live], array.dark[live], rtol=0.2)
    assert_allclose(
        found.array.efficiency[live] * found.beam.signal, array.efficiency[live] * 5000, rtol=0.01
    )
    assert_allclose(run("locate run.npy --calibration c.npz")["x"], 2 * x, atol=0.15)


def test_steps_one_at_a_time_give_the_same(run, truth):
    run("calibrate --dark dark.npy --flat flat.npy --beam run.npy -o all.npz")
    run("calibrate --dark dark.npy --sigma 3 --signal 1 --background 1 -o 1.npz")
    run("calibrate --flat flat.npy --calibration 1.npz -o 2.npz")
    run("calibrate run.npy --calibration 2.npz -o 3.npz")
    assert bt.Calibration.load("2.npz").beam == bt.Beam(3, 1, 1)
    assert bt.Calibration.load("3.npz") == bt.Calibration.load("all.npz")


def test_a_region_gives_a_calibration_of_the_whole_frame(run):
    name = saved("a", exact_frames(beam=bt.Beam((0.7, 1), 5e4, 600)))
    result = run("calibrate", name, "--region 1:9,2:10 --elliptical -o c.npz")
    found = [result[column][0] for column in ("sigma_x", "sigma_y", "signal", "background")]
    assert_allclose(found, [0.7, 1, 5e4, 600], rtol=2e-3)
    assert_allclose(run("locate a.npy --calibration c.npz")["x"], X, atol=1e-3)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", ["--dark"]),
        ("--dark dark.npy run.npy", ["--beam"]),
        ("--dark dark.npy --flat small.npy", ["small.npy", "dark.npy"]),
        ("--dark dark.npy --flat dark.npy", ["dark.npy"]),
        ("--dark dark.npy --sigma 1", ["--signal"]),
        ("--dark dark.npy --hot-ratio 1", ["--hot-ratio"]),
        ("--flat flat.npy --dead-ratio 1", ["--dead-ratio"]),
        ("--dark dark.npy -o dark.npy", ["replace the input"]),
        ("small.npy", ["small.npy", "no beam"]),
    ],
)
def test_a_mistake_is_named_and_nothing_is_saved(run, truth, flags, words):
    saved("small", np.ones((3, 3)))
    before = sorted(Path().iterdir())
    run("calibrate -o c.npz", flags).assert_failed(*words)
    assert sorted(Path().iterdir()) == before
