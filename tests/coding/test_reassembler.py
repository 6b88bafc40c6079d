import dataclasses

import numpy as np
import pytest
from coding_support import decode, received
from hypothesis import given, settings
from hypothesis import strategies as st

import beamtrack as bt
from reference import scppm

CODE = bt.Scppm(16, "1/2")
K = CODE.block_bits
DATA = np.random.default_rng(0).integers(1, 256, 9000, np.uint8).tobytes()


def blocks_of(stream, failed=(), missing=()):
    """As a decoder would give them, with ones for the bits of a block that failed."""
    bits = scppm.sliced(stream, "1/2")
    kept = np.setdiff1d(np.arange(len(bits)), list(missing))
    ok = ~np.isin(kept, list(failed))
    return bt.Blocks(bits[kept] | ~ok[:, None], ok, 1 + 0 * kept, kept * CODE.period, kept)


def part(blocks, rows):
    return bt.Blocks(*(column[rows] for column in dataclasses.astuple(blocks)))


def reassemble(code, blocks, cut=0, **options):
    reassembler = bt.Reassembler(code, **options)
    parts = [reassembler.process(part(blocks, rows)) for rows in (slice(cut), slice(cut, None))]
    return b"".join(parts) + reassembler.flush(), reassembler


def with_zeros(stream, lost):
    bits = scppm.sliced(stream, "1/2")
    bits[list(lost)] = 0
    return np.packbits(bits).tobytes()[: len(stream)]


def unframed(stream, size):
    return np.frombuffer(stream, np.uint8).reshape(-1, size + 4)[:, 4:].tobytes()


@pytest.mark.parametrize("options", [{}, {"interleaver": (6, 630), "frame_bytes": 1115}])
@pytest.mark.parametrize("size", [0, 1, 940, 3763, 9000])
def test_a_file_arrives_identical(size, options):
    code = bt.Scppm(16, "1/2", **options)
    values = received(code, code.encode(DATA[:size])) if size else []
    data, reassembler = reassemble(code, decode(code, np.array(values)), length=size)
    assert (data, reassembler.lost, reassembler.frame_slips) == (DATA[:size], [], 0)


def test_without_a_length_the_fill_stays():
    assert reassemble(CODE, blocks_of(DATA))[0] == DATA.ljust(10 * K // 8, b"\0")


@settings(max_examples=60)
@given(
    failed=st.sets(st.integers(0, 9), max_size=3),
    missing=st.sets(st.integers(0, 9), max_size=3),
    cut=st.integers(0, 10),
    size=st.sampled_from([None, 100, 1125, 4500]),
)
def test_lost_blocks_are_zeros_and_listed(failed, missing, cut, size):
    code = bt.Scppm(16, "1/2", frame_bytes=size)
    stream = scppm.framed(DATA, size) if size else DATA
    blocks = blocks_of(stream, failed, missing)
    blocks = dataclasses.replace(blocks, number=blocks.number - blocks.number[0])
    data, reassembler = reassemble(code, blocks, cut, length=len(DATA), start_index=40)
    expected = with_zeros(stream, failed | missing)
    assert data == (unframed(expected, size) if size else expected)
    assert (reassembler.lost, reassembler.blocks) == (sorted(failed | missing), 10)


def test_blocks_before_the_start_and_past_the_length_are_left_out():
    blocks = blocks_of(DATA, failed=[0, 9])
    data, reassembler = reassemble(CODE, blocks, length=2000, start_index=4 * CODE.period)
    assert (data, reassembler.lost) == (DATA[3763:5763], [])


@pytest.mark.parametrize("size", [100, 1125, 4500])
def test_frames_are_found_after_a_lost_first_block(size):
    code, stream = bt.Scppm(16, "1/2", frame_bytes=size), scppm.framed(DATA, size)
    data, reassembler = reassemble(code, blocks_of(stream, failed=[0]))
    assert (data, reassembler.lost) == (unframed(with_zeros(stream, [0]), size), [0])


@pytest.mark.parametrize("first", [1, 2, 3])
def test_frames_are_found_at_any_bit_of_a_stream_joined_late(first):
    blocks = part(blocks_of(scppm.framed(DATA, 500)), slice(first, None))
    blocks = dataclasses.replace(blocks, number=blocks.number - first)
    data, _ = reassemble(bt.Scppm(16, "1/2", frame_bytes=500), blocks)
    assert data == DATA[500 * -(-first * K // (8 * 504)) :]


@pytest.mark.parametrize("count", [2, 3, 30])
def test_a_length_of_several_frames_gets_a_warning(count):
    code = bt.Scppm(16, "1/2", frame_bytes=count * 504 - 4)
    with pytest.warns(UserWarning, match="frames have 500 bytes") as caught:
        reassemble(code, blocks_of(scppm.framed(DATA, 500)), cut=3)
    assert len(caught) == 1


@pytest.mark.parametrize("before", [b"", b"x"])
def test_other_markers_in_the_data_get_none(before, recwarn):
    data = (before + bytes.fromhex("1ACFFC1D") * 300)[:1000]
    code = bt.Scppm(16, "1/2", frame_bytes=500)
    assert reassemble(code, blocks_of(scppm.framed(data, 500)), length=1000)[0] == data
    assert not recwarn


def test_a_wrong_frame_length_shows():
    blocks = blocks_of(scppm.framed(DATA, 500))
    assert reassemble(bt.Scppm(16, "1/2", frame_bytes=400), blocks)[1].frame_slips == 17


def test_wrong_blocks_are_refused_and_change_nothing():
    blocks, reassembler = blocks_of(DATA), bt.Reassembler(CODE, length=len(DATA))
    first = reassembler.process(part(blocks, slice(3)))
    with pytest.raises(ValueError, match="in order"):
        reassembler.process(part(blocks, [5, 4]))
    with pytest.raises(ValueError, match="at this rate"):
        reassembler.process(dataclasses.replace(blocks, bits=blocks.bits[:, :5006]))
    assert first + reassembler.process(part(blocks, slice(3, None))) == DATA
    assert reassembler.lost == []


def test_an_endless_gap_is_refused(monkeypatch):
    monkeypatch.setattr("beamtrack._coding.reassembler._MOST_ZEROS_A_CALL", 10**5)
    blocks = blocks_of(DATA)
    with pytest.raises(ValueError, match="bytes of zeros"):
        bt.Reassembler(CODE).process(dataclasses.replace(blocks, number=blocks.number * 10**12))
