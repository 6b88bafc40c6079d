"""A receiver that is told neither the position, nor the phase, nor the rate."""

import copy
import pickle
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from link_support import ARRAY, assert_same, decode_tags
from timing_support import BEAM, PPM, joined, recovering, send, sent_numbers

import beamtrack as bt
from reference import link, timing
from scenes import paper_array

SYMBOLS, SETTLING = 15_000, 3000
TIME = np.arange(SYMBOLS)
LINKS = {
    "20 ppm": (1.06, {}, {"offset": 20e-6, "jitter": 0.15}),
    "an outage": (1.06, {}, {"offset": 20e-6, "jitter": 0.15, "signal": 4 * (TIME // 4000 != 1)}),
    "no jitter": (1.10, {}, {"offset": -80e-6}),
    "128-PPM": (
        1.06,
        {
            "array": paper_array(2),
            "beam": bt.Beam(0.4, 3, 0.02),
            "ppm": bt.Ppm(128, guard_slots=32),
        },
        {"offset": 35e-6, "jitter": 0.25},
    ),
    "Doppler": (
        1.06,
        {"beam": bt.Beam(0.2, 4, 3), "ppm": bt.Ppm(4, guard_slots=1)},
        {"ramp": 1e-11, "jitter": 0.2},
    ),
    "coarse ticks": (1.08, {"slot_ticks": Fraction(125, 16)}, {"offset": 20e-6, "jitter": 0.2}),
    "in step with coarse ticks": (1.15, {"slot_ticks": 4}, {"jitter": 0.15}),
    "no guard slots": (1.06, {"ppm": bt.Ppm(16)}, {"offset": 50e-6, "jitter": 0.15}),
    "mostly guard slots": (1.10, {"ppm": bt.Ppm(4, guard_slots=28)}, {"offset": 99e-6}),
}


@pytest.mark.parametrize("name", LINKS)
def test_it_nears_a_receiver_that_is_told_everything(name):
    target, known, unknown = LINKS[name]
    sent = send(SYMBOLS, phase=2.37, **known, **unknown)
    out = decode_tags(recovering(**known), sent.ticks, sent.cells, soft=True)
    numbers = sent_numbers(out, sent, known.get("slot_ticks", 1000))
    lit = np.convolve(unknown.get("signal", np.ones(SYMBOLS)) == 0, np.ones(300))[:SYMBOLS] == 0
    counted = (numbers >= SETTLING) & lit[numbers]
    symbols, told = sent.symbols[numbers[counted]], sent.told[numbers[counted]]
    assert (out.symbols[counted] != symbols).sum() <= target * link.error_chances(
        told, symbols
    ).sum()
    assert out.locked[counted].mean() > 0.98
    ours = timing.information(out.slot_log_likelihoods[counted], symbols)
    assert timing.information(told, symbols) - ours < 0.06
    np.testing.assert_array_equal(out.index[out.locked], numbers[out.locked])
    assert (np.diff(out.index) == 1).all()
    assert out.clock_offset[-1] == pytest.approx(sent.offsets[-1], abs=2e-6)


@pytest.mark.parametrize(("late", "offset"), [(0.5, 20), (1, 20), (-6.3, 20), (0, -60), (3.2, 90)])
def test_a_step_in_the_clock_is_noticed_and_reacquired(late, offset):
    first = send(3000, offset=20e-6, jitter=0.15)
    phase = 60_000 * (1 + 20e-6) + late
    sent = joined(first, send(4000, phase=phase, offset=offset * 1e-6, jitter=0.15, seed=1))
    out = decode_tags(recovering(), sent.ticks, sent.cells)
    numbers = sent_numbers(out, sent)
    is_off = np.abs(out.tick / 1000 - sent.starts[numbers]) > 0.3
    assert (is_off & out.locked).sum() < 300
    assert out.locked[4500:].all()
    assert not is_off[4500:-1].any()
    np.testing.assert_array_equal(out.index[4500:-1], numbers[4500:-1])
    assert out.clock_offset[-1] == pytest.approx(offset * 1e-6, abs=2e-6)


def test_a_silence_that_is_left_out_keeps_the_count():
    beam = bt.Beam(0.2, 4, 0)
    sent = send(14_000, beam=beam, offset=-70e-6, signal=4 * (np.arange(14_000) % 12_000 < 2000))
    out = decode_tags(recovering(beam=beam), sent.ticks, sent.cells)
    assert len(out) < 4010
    assert out.locked[-1000:].all()
    np.testing.assert_array_equal(out.index[out.locked], sent_numbers(out, sent)[out.locked])


@pytest.mark.parametrize("slot_ticks", [2, 10, 1000])
@pytest.mark.parametrize("side", [1, 8])
def test_background_alone_never_locks(side, slot_ticks):
    array = paper_array(side)
    sent = send(10_000, array, signal=0, slot_ticks=slot_ticks)
    out = decode_tags(recovering(array, slot_ticks=slot_ticks), sent.ticks, sent.cells, soft=True)
    assert not out.locked.any()
    assert not out.bit_llrs.any()


@pytest.mark.parametrize(("guard_slots", "pattern"), [(0, [5]), (4, [5]), (0, [2, 9, 4])])
def test_it_says_so_when_nothing_marks_a_symbols_start(guard_slots, pattern):
    ppm = bt.Ppm(16, guard_slots=guard_slots)
    sent = send(12_000, ppm=ppm, symbols=np.resize(pattern, 12_000), offset=30e-6, jitter=0.1)
    out = decode_tags(recovering(ppm=ppm), sent.ticks, sent.cells)
    assert not out.locked.any()
    assert (out.status[500:] == bt.Status.NO_TIMING).mean() > 0.95
    slots = out.tick[500:] / (1000 * (1 + 30e-6))
    assert np.median(np.abs(slots - slots.round())) < 0.1


def test_the_range_of_the_search_can_be_set():
    sent = send(2500, offset=700e-6)
    narrow = decode_tags(recovering(), sent.ticks, sent.cells)
    wide = decode_tags(recovering(clock=bt.ClockRecovery(1e-3)), sent.ticks, sent.cells)
    assert not narrow.locked.any()
    assert wide.locked[1000:].all()


def test_pulses_far_shorter_than_their_slot_are_learned():
    beam = bt.Beam(0.2, 3, 4)
    sent = send(8000, beam=beam, offset=40e-6, jitter=0.03, width=0.1)
    out = decode_tags(recovering(beam=beam), sent.ticks, sent.cells)
    errors = (out.symbols[4000:7990] != sent.symbols[4000:7990]).sum()
    assert errors < 1.15 * link.error_chances(sent.told, sent.symbols)[4000:7990].sum()


@pytest.mark.parametrize("within", [0, 500])
def test_tags_that_all_fall_at_one_place_in_their_slot(within):
    beam = bt.Beam(0.2, 8, 8)
    sent = send(5000, beam=beam, signal=8 * (np.arange(5000) < 4000))
    ticks = sent.ticks // 1000 * 1000 + within
    out = bt.Decisions.concatenate(recovering(beam=beam).decode([(ticks, sent.cells)]))
    errors = (out.symbols[:4000] != sent.symbols[:4000]).sum()
    assert errors < 1.2 * link.error_chances(sent.told, sent.symbols)[:4000].sum()
    assert out.locked[64:4000].all()
    assert not out.locked[4100:].any()


def test_more_photons_in_a_symbol_than_are_kept():
    beam, ppm = bt.Beam(0.2, 9000, 1), bt.Ppm(4, guard_slots=1)
    sent = send(400, beam=beam, ppm=ppm, phase=1.4, offset=60e-6, jitter=0.1)
    out = decode_tags(recovering(beam=beam, ppm=ppm), sent.ticks, sent.cells)
    assert out.locked[300:400].all()
    np.testing.assert_array_equal(out.symbols[300:400], sent.symbols[300:])
    assert np.abs(out.tick[300:400] / 1000 - sent.starts[300:]).max() < 0.03


@pytest.fixture(scope="module")
def sent():
    signal = 4 * (np.arange(2400) // 400 != 3)
    return send(2400, phase=13.6, offset=-55e-6, jitter=0.12, signal=signal)


@pytest.fixture(scope="module")
def whole(sent):
    out = decode_tags(recovering(), sent.ticks, sent.cells, soft=True)
    assert out.locked[[100, 1100, 1500, 2300]].tolist() == [False, True, False, True]
    return out


CUTS = st.lists(st.integers(0, 56_000), max_size=60).map(sorted)


@settings(max_examples=20)
@given(cuts=CUTS, promising=st.booleans())
def test_any_split(sent, whole, cuts, promising):
    receiver, parts = recovering(), []
    for first, end in zip([0, *cuts], [*cuts, sent.ticks.size], strict=True):
        until = sent.ticks[end] if promising and end < sent.ticks.size else None
        tags = sent.ticks[first:end], sent.cells[first:end]
        parts.append(receiver.process_events(*tags, until=until, soft=True))
    assert_same(bt.Decisions.concatenate([*parts, receiver.flush(soft=True)]), whole)


@pytest.mark.parametrize("start", [-(2**62), 2**62 + 1])
def test_large_ticks_change_nothing(sent, whole, start):
    out = decode_tags(recovering(start_tick=start), sent.ticks + start, sent.cells, soft=True)
    np.testing.assert_array_equal(out.tick - start, whole.tick)
    np.testing.assert_array_equal(out.slot_log_likelihoods, whole.slot_log_likelihoods)


@pytest.mark.parametrize("slot_ticks", [1000, 2**40])
def test_a_link_long_after_the_start_is_counted_by_the_nominal_clock(slot_ticks):
    sent, skipped = (
        send(1500, phase=5, offset=-55e-6, slot_ticks=slot_ticks),
        2**62 // (20 * slot_ticks),
    )
    start = skipped * 20 * slot_ticks
    out = bt.Decisions.concatenate(
        recovering(slot_ticks=slot_ticks).decode([(sent.ticks + start, sent.cells)])
    )
    numbers = out.index[out.locked] - skipped
    assert numbers.size > 1400
    assert np.abs((out.tick[out.locked] - start) / slot_ticks - sent.starts[numbers]).max() < 0.15


def test_reset_and_copy(sent, whole):
    receiver = recovering()
    receiver.process_events(sent.ticks[5000:] + 333, sent.cells[5000:])
    receiver.reset()
    first = receiver.process_events(sent.ticks[:3000], sent.cells[:3000], soft=True)
    for twin in copy.copy(receiver), receiver:
        rest = decode_tags(twin, sent.ticks[3000:], sent.cells[3000:], soft=True)
        assert_same(bt.Decisions.concatenate([first, rest]), whole)


@pytest.mark.parametrize("phase", [0, 0.5, 9.2, 18.5])
def test_a_whole_stream_is_decoded_from_its_first_symbol(phase):
    beam = bt.Beam(0.2, 12, 1)
    sent = send(1500, beam=beam, phase=phase, offset=90e-6, jitter=0.1)
    out = bt.Decisions.concatenate(
        recovering(beam=beam).decode([(sent.ticks, sent.cells)], soft=True)
    )
    assert out.index[:1500].tolist() == list(range(1500))
    assert np.abs(out.tick[:1500] / 1000 - sent.starts).max() < 0.15
    assert (out.symbols[:100] != sent.symbols[:100]).sum() <= 1
    assert out.bit_llrs[:1500].any(axis=1).all()
    assert out.locked[32:].all()


@pytest.mark.parametrize("silence", [40, 3000, 5000, 2**47])
def test_silence_before_the_first_tag_costs_no_symbols(silence):
    sent, start = send(1500, phase=2.4, offset=-60e-6, jitter=0.1), silence * PPM.slots * 1000
    prompt, late = (
        bt.Decisions.concatenate(recovering().decode([(sent.ticks + tick, sent.cells)]))
        for tick in (0, start)
    )
    assert late.locked.sum() >= prompt.locked.sum() - 8
    assert (np.diff(late.index) == 1).all()
    assert np.abs(np.diff(late.tick) - PPM.slots * 1000).max() < 300
    assert late.index[0] == 0 or silence > 4096
    first = int(np.searchsorted(late.tick, start))
    assert np.abs((late.tick[first : first + 1500] - start) / 1000 - sent.starts).max() < 0.2


@settings(max_examples=10)
@given(cuts=CUTS)
def test_a_whole_stream_in_any_chunks(sent, cuts):
    chunks = zip(np.split(sent.ticks, cuts), np.split(sent.cells, cuts), strict=True)
    once, split = (recovering().decode(tags) for tags in ([(sent.ticks, sent.cells)], chunks))
    assert_same(bt.Decisions.concatenate(split), bt.Decisions.concatenate(once))


def test_a_whole_stream_that_begins_before_the_start_tick():
    sent, early = send(1500, beam=bt.Beam(0.2, 12, 1), phase=2.4, jitter=0.1), 10**7 + 333
    receiver, fallback = recovering(), bt.Receiver(ARRAY, BEAM, PPM, slot_ticks=1000)
    chunks = [([], []), (sent.ticks - early, sent.cells)]
    out = bt.Decisions.concatenate(receiver.decode(chunks, fallback=fallback))
    assert np.abs((out.tick[:1500] + early) / 1000 - sent.starts).max() < 0.15
    short = [(sent.ticks[:100] - early, sent.cells[:100])]
    assert bt.Decisions.concatenate(receiver.decode(short, fallback=fallback)).tick[0] < 0
    receiver.reset()
    with pytest.raises(ValueError, match="already at tick"):
        receiver.process_events(*chunks[1])


def test_a_whole_stream_whose_beam_comes_late():
    beam, dark = bt.Beam(0.2, 12, 0.1), 40_000
    sent = joined(
        send(dark, beam=beam, signal=0), send(1000, beam=beam, phase=20 * dark + 7.7, offset=1e-5)
    )
    out = bt.Decisions.concatenate(recovering(beam=beam).decode([(sent.ticks, sent.cells)]))
    assert (np.diff(out.index) == 1).all()
    numbers = sent_numbers(out, sent)
    assert (out.symbols != sent.symbols[numbers])[numbers >= dark].sum() <= 3


@pytest.mark.parametrize(("phase", "falls_back"), [(0, True), (0.5, False)])
def test_given_timing_takes_over_only_if_it_is_not_refuted(phase, falls_back, recwarn):
    sent = send(1000, symbols=np.full(1000, 5), phase=phase)
    fallback = bt.Receiver(ARRAY, BEAM, PPM, slot_ticks=1000)
    out = bt.Decisions.concatenate(
        recovering().decode([(sent.ticks, sent.cells)], fallback=fallback)
    )
    assert out.locked.any() == falls_back == any("tick 0" in str(w.message) for w in recwarn)
    assert out.index[:999].tolist() == list(range(999))


def test_bad_use_is_named():
    with pytest.raises(ValueError, match="max_offset"):
        bt.ClockRecovery(100)
    with pytest.raises(ValueError, match="slot_ticks must be at least 2"):
        recovering(slot_ticks=1)
    with pytest.raises(TypeError, match="clock"):
        recovering(clock=True)
    with pytest.raises(ValueError, match="process_events"):
        recovering().process(np.zeros((1, 20, 8, 8)))
    with pytest.raises(ValueError, match="never been locked"):
        recovering().rewind()
    assert pickle.loads(pickle.dumps(bt.ClockRecovery(2e-5))) == bt.ClockRecovery(2e-5)


def test_a_cell_that_fires_twice_does_not_inherit_the_timing_of_a_later_beam():
    sent = send(5000, phase=3.3, offset=30e-6, signal=4 * (np.arange(5000) >= 3000))
    firings = np.random.default_rng(1).integers(sent.ticks[-1], size=5000)
    ticks = np.concatenate([sent.ticks, firings, firings + 100])
    cells = np.concatenate([sent.cells, np.zeros(10_000, int)])
    order = np.argsort(ticks)
    out = bt.Decisions.concatenate(recovering().decode([(ticks[order], cells[order])]))
    assert not out.locked[:3000].any()
    assert out.locked[-500:].all()
