import runpy
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from link_support import ARRAY, BEAM, PPM, rms

import beamtrack as bt
from reference import model
from scenes import uneven_array


@pytest.mark.parametrize(("signal", "background"), [(6, 2), (3000, 200)], ids=["sparse", "dense"])
def test_counts_are_poisson_about_the_model(signal, background):
    array = uneven_array((5, 7), pitch=0.3, center=(1, 0))
    beam, ppm = bt.Beam((0.2, 0.35), signal, background), bt.Ppm(3, guard_slots=1)
    link = bt.simulate_link(array, beam, ppm, 20_000, x=1.8, y=-0.2, seed=1)
    is_pulse = np.arange(4) == link.symbols[:, None]
    for frames, means in [
        (link.counts[is_pulse], model.means(array, beam, 1.8, -0.2)),
        (link.counts[~is_pulse], model.noise(array, beam)),
    ]:
        assert (np.abs(frames.mean(0) - means) <= 4.5 * np.sqrt(means / len(frames))).all()
        assert frames.sum(axis=(1, 2)).var() == pytest.approx(means.sum(), rel=0.05)
    assert np.bincount(link.symbols) == pytest.approx([20_000 / 3] * 3, rel=0.04)


@pytest.mark.parametrize("slot_ticks", [1, Fraction(25, 2), Fraction(2**60 + 1, 2**50)])
def test_time_tags_are_the_same_photons(slot_ticks):
    link = bt.simulate_link(ARRAY, BEAM, PPM, 30, slot_ticks=slot_ticks, start_tick=2**62, seed=1)
    assert (np.diff(link.ticks) >= 0).all()
    assert link.ticks[-1] < link.end_tick < 2**62 + 480 * slot_ticks + 1
    slots = np.array([(int(tick) - 2**62) // slot_ticks for tick in link.ticks])
    binned = np.bincount(slots * 64 + link.cells, minlength=link.counts.size)
    np.testing.assert_array_equal(binned, link.counts.ravel())


def test_motion_and_fading():
    beam, ppm = bt.Beam(0.2, 2, 0), bt.Ppm(2)
    link = bt.simulate_link(
        ARRAY, beam, ppm, 50_000, step_rms=0.01, fading_db=2, fading_symbols=10, seed=1
    )
    assert rms(np.diff([link.x, link.y])) == pytest.approx(0.01, rel=0.02)
    assert np.abs([link.x, link.y]).max() <= 0.6
    assert np.std(10 * np.log10(link.signal)) == pytest.approx(2, rel=0.05)
    assert link.signal.mean() == pytest.approx(2, rel=0.03)
    drifting = bt.simulate_link(ARRAY, beam, ppm, 5, x=0.4, velocity=(0.1, -0.05))
    np.testing.assert_allclose(drifting.x, [0.4, 0.5, 0.6, 0.5, 0.4])
    np.testing.assert_allclose(drifting.y, [0, -0.05, -0.1, -0.15, -0.2], atol=1e-12)


def test_given_symbols_and_an_outage():
    link = bt.simulate_link(ARRAY, bt.Beam(0.2, 1, 0), PPM, [3, 9, 0], signal=[99, 0, 99], seed=1)
    assert np.argwhere(link.counts.any(axis=(2, 3))).tolist() == [[0, 3], [2, 0]]


def test_a_seed_gives_one_link():
    first, again, other = (
        bt.simulate_link(
            ARRAY, BEAM, PPM, 20, step_rms=0.01, slot_ticks=9, seed=seed
        ).ticks.tolist()
        for seed in (1, 1, 2)
    )
    assert first == again != other


@pytest.mark.parametrize(
    "bad",
    [
        {"symbols": [16]},
        {"symbols": -1},
        {"x": [0, 1]},
        {"signal": -1},
        {"step_rms": np.nan},
        {"velocity": (np.inf, 0)},
        {"fading_db": -1},
        {"fading_symbols": 0},
        {"start_tick": 2**63 - 9},
    ],
)
def test_bad_arguments_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        bt.simulate_link(ARRAY, BEAM, PPM, **{"symbols": 5} | bad)


def test_the_steering_mirror_example_holds_the_beam():
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "steering_mirror.py"))
    motion = example["platform_motion"]()
    offsets = np.hypot(*example["steer"](motion).T)
    assert rms(motion) > 0.5
    assert rms(offsets[50:1500]) < 0.03
    assert rms(offsets[1600:]) < 0.03
