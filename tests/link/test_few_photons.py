"""Links with far more slots than photons, and searches that have long seen nothing."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from link_support import assert_same, decode_tags, receiver, send, tags_of
from scipy.special import logsumexp
from timing_support import PPM, recovering
from timing_support import send as send_in_time

import beamtrack as bt
from scenes import paper_array

QUADRANT = paper_array(2)
STARVED = bt.Beam(0.4, 4, 0.01)
WIDE = bt.Ppm(100, guard_slots=20)
DARK = 1400
CUTS = st.lists(st.integers(0, 4000), max_size=60).map(sorted)


@pytest.fixture(scope="module")
def late():
    signal = np.where(np.arange(DARK + 500) < DARK, 0, 4)
    sent = send(signal.size, QUADRANT, STARVED, WIDE, signal=signal)
    out = receiver(QUADRANT, STARVED, WIDE).process(sent.counts, soft=True)
    assert out.locked[[DARK - 1, DARK + 100]].tolist() == [False, True]
    return sent, out


@settings(max_examples=15)
@given(cuts=CUTS)
def test_any_split_of_time_tags_gives_what_counts_give(late, cuts):
    sent, whole = late
    out = decode_tags(receiver(QUADRANT, STARVED, WIDE), *tags_of(sent.counts), cuts, soft=True)
    assert_same(out, whole, slice(len(out)))
    assert len(out) > len(whole) - 3


@settings(max_examples=10)
@given(cuts=CUTS, guard_slots=st.sampled_from([0, 20]))
def test_any_split_with_a_recovered_clock(cuts, guard_slots):
    link = QUADRANT, STARVED, bt.Ppm(100, guard_slots=guard_slots)
    sent = send_in_time(1000, *link, phase=0.3, jitter=0.2)
    whole, split = (
        decode_tags(recovering(*link), sent.ticks, sent.cells, each, soft=True)
        for each in ((), cuts)
    )
    assert_same(split, whole)


@pytest.mark.parametrize("signal", [4, 40, 60, 90, 400])
@pytest.mark.parametrize("order", [5, 256])
def test_bit_llrs_are_the_odds_of_the_slots(order, signal):
    beam, ppm = bt.Beam(0.4, signal, 0.01), bt.Ppm(order)
    tags = tags_of(send(100, QUADRANT, beam, ppm).counts)
    out = decode_tags(receiver(QUADRANT, beam, ppm), *tags, soft=True)
    slots, bits = out.slot_log_likelihoods, out.bit_llrs.shape[1]
    for bit in range(bits):
        is_one = (np.arange(order) >> (bits - 1 - bit)) % 2 == 1
        expected = logsumexp(slots[:, ~is_one], axis=1) - logsumexp(slots[:, is_one], axis=1)
        np.testing.assert_allclose(out.bit_llrs[:, bit], expected, rtol=1e-12, atol=1e-11)


@pytest.fixture(scope="module")
def long_search():
    """A large array, whose search has come to look seldom, and tags to go on with."""
    array, beam = paper_array(48), bt.Beam(0.06, 4, 0.3)
    signal = np.where(np.arange(2400) < 2200, 0, 4)
    return array, send_in_time(2400, array, beam, signal=signal)


@pytest.mark.parametrize("guess", [4, 16])
@pytest.mark.parametrize("start", range(0, 128, 16))
def test_a_beam_is_locked_promptly_after_a_long_search(long_search, start, guess):
    array, sent = long_search
    first, kept = 20_000 * start, sent.ticks >= 20_000 * start
    stream = bt.Receiver(array, bt.Beam(0.06, guess, 0.3), PPM, slot_ticks=1000, start_tick=first)
    locked = decode_tags(stream, sent.ticks[kept], sent.cells[kept]).locked
    assert not locked[: 2200 - start].any()
    # The block in which it comes, one to find it, and a short one to confirm it.
    assert locked[2200 - start + 72 :].all()


@settings(max_examples=5)
@given(cuts=st.lists(st.integers(0, 15_000), max_size=40).map(sorted))
def test_any_split_of_a_long_search(long_search, cuts):
    array, sent = long_search
    stream = bt.Receiver(array, bt.Beam(0.06, 4, 0.3), PPM, slot_ticks=1000)
    whole = decode_tags(stream, sent.ticks, sent.cells, soft=True)
    stream.reset()
    assert_same(decode_tags(stream, sent.ticks, sent.cells, cuts, soft=True), whole)
