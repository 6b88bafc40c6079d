import math
import pickle
import shutil
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pytest

import beamtrack as bt
from reference import estimators
from scenes import ESTIMATORS, every_estimator, frames, paper_array, uneven_array

ARRAY, BEAM = paper_array(4), bt.Beam(0.2, 10, 18)
EXPERIMENTS = [
    bt.Experiment(bt.MaxCount(ARRAY), BEAM, 0.4, 0.4, trials=9000),
    bt.Experiment(bt.MaximumLikelihood(ARRAY, BEAM), BEAM, trials=5000, seed=3),
    bt.Experiment(bt.Centroid(bt.DetectorArray((1, 2), dark=[[0, 1]])), BEAM, order=4, trials=5000),
]
TRIALS = sum(experiment.trials for experiment in EXPERIMENTS)
STORED = Path(__file__).parents[1] / "stored" / "sweep-v1.jsonl"


@pytest.fixture(scope="module")
def serial():
    return bt.sweep(EXPERIMENTS, threads=1)


class NoWork:
    def submit(self, *_):
        raise AssertionError("finished work was run again")


@pytest.mark.parametrize("name", ESTIMATORS[1:])
def test_the_result_is_that_of_simulating_and_then_estimating(name):
    array = uneven_array((4, 5), pitch=0.4, center=(1, 0))
    estimator = every_estimator(array, BEAM)[name]
    trials = 9000 if name in ESTIMATORS[:5] else 200
    fix = estimator.estimate(bt.simulate(array, BEAM, 1.3, 0.1, frames=trials, seed=5))
    misses = np.array([fix.x - 1.3, fix.y - 0.1])
    columns = np.array([(misses**2).sum(axis=0), *misses])
    found = bt.monte_carlo_error(estimator, BEAM, 1.3, 0.1, trials=trials, seed=5)
    np.testing.assert_allclose([found.mse, *found.bias], columns.mean(axis=1), rtol=1e-7)
    stderrs = columns.std(axis=1, ddof=1) / math.sqrt(trials)
    np.testing.assert_allclose([found.mse_stderr, *found.bias_stderr], stderrs, rtol=1e-7)
    assert found.rmse_stderr == pytest.approx(stderrs[0] / (2 * found.rmse))


def test_positions_are_drawn_evenly_over_the_array():
    array, beam = bt.DetectorArray((2, 6), pitch=0.5, center=(4, -3)), bt.Beam(0.3, 30, 5)
    dark = bt.monte_carlo_error(bt.Centroid(array), bt.Beam(1, 0, 0), trials=50_000)
    assert dark.mse == pytest.approx((3**2 + 1**2) / 12, abs=4 * dark.mse_stderr)
    assert (np.abs(dark.bias) < 4 * np.array(dark.bias_stderr)).all()
    counts, *truth = frames(array, beam, 30_000)
    squared = (np.subtract(estimators.weighted_mean(array, counts), truth) ** 2).sum(axis=0)
    found = bt.monte_carlo_error(bt.Centroid(array), beam, trials=30_000)
    assert found.mse == pytest.approx(squared.mean(), abs=4 * math.sqrt(2) * found.mse_stderr)


def test_one_trial_has_an_infinite_standard_error():
    assert bt.monte_carlo_error(bt.Centroid(ARRAY), BEAM, trials=1).rmse_stderr == math.inf


def test_results_depend_on_the_seed_and_not_on_the_workers(serial):
    assert bt.sweep(EXPERIMENTS, threads=3) == bt.sweep(EXPERIMENTS) == serial
    with ThreadPoolExecutor(2) as pool:
        assert bt.sweep(EXPERIMENTS, executor=pool) == serial
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        assert bt.sweep(EXPERIMENTS, executor=pool) == serial
    assert bt.monte_carlo_error(bt.MaxCount(ARRAY), BEAM, 0.4, 0.4, trials=9000) == serial[0]
    assert (
        bt.monte_carlo_error(bt.MaxCount(ARRAY), BEAM, 0.4, 0.4, trials=9000, seed=1) != serial[0]
    )
    assert pickle.loads(pickle.dumps((EXPERIMENTS, serial))) == (EXPERIMENTS, serial)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_memory_does_not_grow_with_the_trials():
    script = """
import re, beamtrack as bt
centroid = bt.Centroid(bt.DetectorArray((2, 2)))
for trials in 10_000, 5_000_000:
    bt.monte_carlo_error(centroid, bt.Beam(1, 1, 1), 0, 0, trials=trials)
    print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""
    few, many = map(int, subprocess.check_output([sys.executable, "-c", script]).split())
    assert many - few < 8000  # In kB. One float64 a trial would take 40 000.


def test_progress_is_shown_only_when_wanted(capsys):
    bt.sweep(EXPERIMENTS[:1])
    assert capsys.readouterr().err == ""
    bt.sweep(EXPERIMENTS[:1], progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize("threads", [1, 2])
def test_an_interrupted_sweep_resumes(tmp_path, serial, threads):
    path, before, after = tmp_path / "sweep.jsonl", [], []

    def interrupt(trials):
        before.append(trials)
        if len(before) == 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        bt.sweep(EXPERIMENTS, threads=threads, checkpoint=path, progress=interrupt)
    assert bt.sweep(EXPERIMENTS, checkpoint=path, progress=after.append) == serial
    assert 0 < after[0] == sum(before) < sum(after) == TRIALS
    assert bt.sweep(EXPERIMENTS[::-1], checkpoint=path, executor=NoWork()) == serial[::-1]


@pytest.mark.parametrize("length", [0, 10, 60, 300, -1])
def test_a_checkpoint_cut_anywhere_resumes(tmp_path, serial, length):
    path = tmp_path / "sweep.jsonl"
    bt.sweep(EXPERIMENTS, checkpoint=path)
    path.write_bytes(path.read_bytes()[:length])
    assert bt.sweep(EXPERIMENTS, checkpoint=path) == serial
    assert bt.sweep(EXPERIMENTS, checkpoint=path, executor=NoWork()) == serial


@pytest.mark.parametrize(
    ("index", "tally"),
    [
        (0, "[0, -1, 0, 1, 0, 1]"),
        (0, "[NaN, 1, 0, 1, 0, 1]"),
        (0, '"123456"'),
        (0, "[1]"),
        (2, "[1e9]"),
        (2, "[-1]"),
        (2, "[0.5]"),
    ],
)
def test_an_impossible_tally_is_run_again(tmp_path, serial, index, tally):
    path, chosen = tmp_path / "sweep.jsonl", [EXPERIMENTS[index]]
    bt.sweep(chosen, checkpoint=path)
    path.write_text(path.read_text().rpartition("[")[0] + tally + "}\n")
    assert bt.sweep(chosen, checkpoint=path) == [serial[index]]


@pytest.mark.parametrize(
    "changed",
    [
        bt.Experiment(bt.MaxCount(ARRAY), BEAM, 0.4, 0.4, trials=9000, seed=1),
        bt.Experiment(bt.MaxCount(ARRAY), BEAM, 0.4, 0.41, trials=9000),
        bt.Experiment(bt.MaxCount(ARRAY), bt.Beam(0.2, 10, 19), 0.4, 0.4, trials=9000),
        bt.Experiment(bt.Centroid(ARRAY), BEAM, 0.4, 0.4, trials=9000),
        bt.Experiment(bt.MaxCount(uneven_array((4, 4), pitch=0.5)), BEAM, 0.4, 0.4, trials=9000),
    ],
)
def test_a_checkpoint_never_answers_for_another_experiment(tmp_path, changed):
    path = tmp_path / "sweep.jsonl"
    bt.sweep(EXPERIMENTS[:1], checkpoint=path)
    assert bt.sweep([changed], checkpoint=path) == bt.sweep([changed])


@pytest.mark.parametrize(
    ("text", "message"),
    [("x,y\n1,2\n", "another kind"), ('{"format": "beamtrack-sweep", "version": 2}\n', "newer")],
)
def test_another_file_is_refused_and_left_alone(tmp_path, text, message):
    path = tmp_path / "results.csv"
    path.write_text(text)
    with pytest.raises(ValueError, match=message):
        bt.sweep(EXPERIMENTS, checkpoint=path)
    assert path.read_text() == text


def test_the_stored_checkpoint_always_opens(tmp_path):
    path = shutil.copy(STORED, tmp_path)
    max_count, likelihood, symbols = bt.sweep(EXPERIMENTS, checkpoint=path, executor=NoWork())
    assert max_count.mse == pytest.approx(0.15674850, abs=4 * max_count.mse_stderr)
    assert (likelihood.trials, symbols.trials) == (5000, 5000)
    assert Path(path).read_bytes() == STORED.read_bytes()
