"""Lock includes timing, also when that is given."""

from fractions import Fraction

import numpy as np
import pytest
from link_support import ARRAY, decode_tags
from timing_support import BEAM, PPM, joined, send

import beamtrack as bt


def decode(sent, beam=BEAM, ppm=PPM):
    receiver = bt.Receiver(ARRAY, beam, ppm, slot_ticks=1000)
    return decode_tags(receiver, sent.ticks, sent.cells, soft=True)


@pytest.mark.parametrize("beam", [BEAM, bt.Beam(0.2, 8, 8), bt.Beam(0.2, 50, 0)])
@pytest.mark.parametrize("guard_slots", [0, 4])
@pytest.mark.parametrize("phase", [0.5, 1, 7, -1])
def test_a_wrong_start_is_no_lock(phase, guard_slots, beam):
    ppm = bt.Ppm(16, guard_slots=guard_slots)
    out = decode(send(5000, beam=beam, ppm=ppm, phase=phase), beam, ppm)
    assert out.locked.mean() < 0.1
    assert np.isin(out.status[600:], [bt.Status.NO_TIMING, bt.Status.EMPTY]).all()
    assert not out.slot_log_likelihoods[600:].any()


@pytest.mark.parametrize(("order", "guard_slots"), [(4, 1), (3, 1), (2, 2)])
def test_split_pulses_are_no_lock_in_short_symbols(order, guard_slots):
    beam, ppm = bt.Beam(0.2, 3, 0.05), bt.Ppm(order, guard_slots=guard_slots)
    out = decode(send(6000, beam=beam, ppm=ppm, phase=0.42), beam, ppm)
    assert not out.locked[1000:].any()


def test_a_wrong_rate_is_locked_only_while_the_slots_still_fit():
    out = decode(send(12_000, offset=20e-6))
    assert out.locked[100:500].all()
    # By then the slots are half a slot late.
    assert not out.locked[1250:].any()


@pytest.mark.parametrize("beam", [BEAM, bt.Beam(0.2, 3, 8), bt.Beam(0.2, 50, 0)])
@pytest.mark.parametrize("ppm", [PPM, bt.Ppm(16), bt.Ppm(4), bt.Ppm(2), bt.Ppm(64, guard_slots=16)])
def test_right_timing_stays_locked_under_jitter(ppm, beam):
    out = decode(send(3000, beam=beam, ppm=ppm, jitter=0.15), beam, ppm)
    assert bt.Status.NO_TIMING not in out.status
    assert out.locked[1000:].mean() > 0.98


@pytest.mark.parametrize("pattern", [[5], [0], [15], [15, 0], [3, 4, 5]])
def test_data_that_fits_other_starts_too_does_not_refute_the_given_one(pattern):
    out = decode(send(6000, symbols=np.resize(pattern, 6000), jitter=0.1))
    assert out.locked[200:].all()


def test_lost_timing_is_told_from_a_lost_beam_and_comes_back():
    parts = [
        send(1500, phase=20 * 1500 * i + late, seed=i, signal=signal)
        for i, (late, signal) in enumerate([(0, 4), (2, 4), (2, 0), (0, 4)])
    ]
    out = decode(joined(joined(parts[0], parts[1]), joined(parts[2], parts[3])))
    expected = [bt.Status.OK, bt.Status.NO_TIMING, bt.Status.NO_BEAM, bt.Status.OK]
    for status, stretch in zip(expected, out.status[:6000].reshape(4, 1500), strict=True):
        assert (stretch[800:] == status).all()


def test_given_timing_reports_each_symbols_tick():
    receiver = bt.Receiver(ARRAY, BEAM, bt.Ppm(3), slot_ticks=Fraction(25, 2), start_tick=-7)
    out = receiver.process_events([], [], until=4000)
    assert out.tick.tolist() == [-7 - (-75 * i // 2) for i in range(106)]
    assert not out.clock_offset.any()
