"""`beamtrack simulate --send` and `beamtrack receive --data`."""

import os
import subprocess
import sys
from pathlib import Path
from threading import Timer

import numpy as np
import pytest
from cli_support import run as run

import beamtrack as bt
from reference import scppm

SENT = np.random.default_rng(0).bytes(3000)
BLOCK_BITS, PERIOD = 7526, 3796
LIGHT = "--signal 4 --background 0.5 --step-rms 0.001"
# Another sender's link, of which the file says nothing.
FOREIGN = "--shape 2x2 --sigma 0.8 --order 16 --slot-ticks 10"
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes")


def send(run, flags="", data=SENT):
    Path("sent").write_bytes(data)
    result = run("simulate --send sent --rate 1/2 -o link.npz", LIGHT, flags)
    assert result.status == 0, result.err


def tags_of(symbols, lead_in=700):
    """Ticks and cells of three photons a pulse, after some random symbols."""
    rng = np.random.default_rng(1)
    symbols = np.concatenate([rng.integers(16, size=lead_in), symbols])
    slots = np.repeat(20 * np.arange(len(symbols)) + symbols, 3)
    ticks = np.sort(10 * slots + rng.integers(10, size=slots.size))
    return np.stack([ticks, rng.integers(4, size=slots.size)], axis=1)


def save_tags(symbols):
    ticks, cells = tags_of(symbols).T
    np.savez("tags.npz", ticks=ticks, cells=cells)


def without(blocks, data=SENT):
    bits = np.unpackbits(np.frombuffer(data, np.uint8))
    for block in blocks:
        bits[block * BLOCK_BITS : (block + 1) * BLOCK_BITS] = 0
    return np.packbits(bits).tobytes()


@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--rate 2/3 --order 64 --interleaver 2,1260 --start-tick 123456789",
        "--rate 1/3 --order 8 --repeats 2 --guard-slots 0 --shape 2x2 --pitch 1 --record counts",
        "--frame-bytes 223",
    ],
)
def test_the_identical_file_comes_back(run, flags):
    send(run, flags)
    result = run("receive link.npz --data got")
    assert (result.status, result.out) == (0, ""), result.err
    assert Path("got").read_bytes() == SENT


def test_the_link_holds_the_codes_symbols_and_guard_slots(run):
    send(run, "--interleaver 2,1890 --repeats 2", SENT[:1000])
    with bt.io.open_recording("link.npz") as recording:
        link = bt.LinkFile.of(recording)
        symbols = np.concatenate(list(link.truth("symbols")))
    assert link.ppm == bt.Ppm(16, guard_slots=4)
    assert link.code == {"rate": "1/2", "interleaver": (2, 1890), "repeats": 2, "data_length": 1000}
    assert symbols.tolist() == list(scppm.encode(SENT[:1000], 16, "1/2", (2, 1890), 2))


def test_rows_are_written_beside_the_data_if_asked_for(run):
    send(run, data=b"x")
    assert run("receive link.npz --data got -o rows.csv").status == 0
    assert Path("rows.csv").read_text() == run("receive link.npz").out
    assert Path("got").read_bytes() == b"x"


@pytest.mark.parametrize(
    ("lost", "line"),
    [
        ([0], "lost block 0 (bytes 0 to 940)"),
        ([1, 2], "lost blocks 1 to 2 (bytes 940 to 2822)"),
        ([3], "lost block 3 (bytes 2822 to 2999)"),
    ],
)
def test_lost_blocks_are_zeros_and_listed(run, lost, line):
    send(run, f"--signal 8 --outage {lost[0] * PERIOD}:{(lost[-1] + 1) * PERIOD - 100}")
    result = run("receive link.npz --data got")
    result.assert_failed(f"lost {len(lost)} of 4 blocks")
    assert line in result.err
    assert Path("got").read_bytes() == without(lost)


def test_the_interleaver_carries_the_data_across_an_outage(run):
    send(run, "--interleaver 6,630 --outage 12000:16500")
    assert run("receive link.npz --data got").status == 0
    assert Path("got").read_bytes() == SENT


def test_another_senders_tags(run):
    save_tags(scppm.encode(SENT, 16, "1/2"))
    result = run("receive tags.npz --rate 1/2 --data got", FOREIGN)
    assert result.status == 0
    assert "begins at symbol 700" in result.err
    assert Path("got").read_bytes() == SENT.ljust(4 * BLOCK_BITS // 8, b"\0")
    assert run("receive tags.npz --rate 1/2 --data got --data-length 3000", FOREIGN).status == 0
    assert Path("got").read_bytes() == SENT


def test_codewords_before_tick_0_are_decoded(run):
    ticks, cells = tags_of(scppm.encode(SENT, 16, "1/2")).T
    np.savez("tags.npz", ticks=ticks - 1_234_567, cells=cells)
    assert run("receive tags.npz --rate 1/2 --data got --data-length 3000", FOREIGN).status == 0
    assert Path("got").read_bytes() == SENT


def test_data_that_is_short_may_have_missed_its_start(run):
    save_tags(scppm.encode(SENT, 16, "1/2")[PERIOD:])
    result = run("receive tags.npz --rate 1/2 --data got --data-length 3000", FOREIGN)
    result.assert_failed("lost 1 of 4 blocks")
    assert "1 block short of --data-length" in result.err


def test_a_length_far_beyond_the_data_is_refused(run):
    save_tags(scppm.encode(b"hi", 16, "1/2"))
    result = run(f"receive tags.npz --rate 1/2 --data got --data-length {10**12}", FOREIGN)
    result.assert_failed(f"length is given as {10**12}")
    assert not Path("got").exists()


def test_counts_show_the_order_and_the_guard_slots(run):
    np.save(
        "slots.npy", 5 * np.eye(20, dtype=np.uint8)[scppm.encode(b"hi", 16, "1/2"), :, None, None]
    )
    assert run("receive slots.npy --sigma 0.5 --rate 1/2 --data got").status == 0
    assert Path("got").read_bytes().rstrip(b"\0") == b"hi"


def test_a_wrong_code_is_never_a_success(run):
    save_tags(scppm.encode(SENT, 16, "1/2"))
    run("receive tags.npz --rate 1/3", FOREIGN).assert_failed("every block", "--rate")
    Path("got").write_bytes(b"old")
    for flags, words in (
        ("--guard-slots 0", "no codeword"),
        ("--frame-bytes 9", "no transfer frame"),
    ):
        run("receive tags.npz --rate 1/2 --data got", FOREIGN, flags).assert_failed(words)
    assert Path("got").read_bytes() == b"old"
    assert sorted(path.name for path in Path().iterdir()) == ["got", "tags.npz"]


def test_a_wrong_frame_length_is_named(run):
    send(run, "--frame-bytes 100")
    run("receive link.npz --data got --frame-bytes 150").assert_failed("--frame-bytes")
    assert "frames have 100 bytes" in run("receive link.npz --data got --frame-bytes 204").err


@posix
def test_bytes_leave_a_pipe_while_its_tags_are_still_coming():
    lines = [b"%d,%d\n" % tuple(tag) for tag in tags_of(scppm.encode(SENT, 16, "1/2"))]
    command = [sys.executable, "-m", "beamtrack", "receive", "-", *FOREIGN.split()]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([*command, "--rate", "1/2", "--data", "-"], **pipes) as process:
        watchdog = Timer(60, process.kill)
        watchdog.start()
        process.stdin.write(b"tick,cell\n" + b"".join(lines[:-3000]))
        process.stdin.flush()
        first = process.stdout.read(940)
        watchdog.cancel()
        process.stdin.write(b"".join(lines[-3000:]))
        process.stdin.close()
        assert (first + process.stdout.read())[:3000] == SENT
    assert process.returncode == 0


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("simulate --send sent", "--rate"),
        ("simulate --rate 1/2", "--send"),
        ("simulate --send sent --rate 3/4", "1/3"),
        ("simulate --send absent --rate 1/2", "absent"),
        ("simulate --send empty --rate 1/2", "is empty"),
        ("simulate --send sent --rate 1/2 --order 12", "order must be 4, 8"),
        ("simulate --send sent --rate 1/2 --repeats 5", "repeats must be"),
        ("simulate --send sent --rate 1/2 --interleaver 6", "N,B"),
        ("simulate --send sent --rate 1/2 --interleaver 11,630", "N dividing"),
        ("simulate --send sent --rate 1/2 --interleaver 3780,1e6", "at most 2**30"),
        ("simulate --send sent --rate 1/2 --symbols 9", "--symbols"),
        ("simulate --send sent --rate 1/2 --record frames", "--record"),
        ("simulate --send sent --rate 1/2 --outage 4000:5000", "3796 symbols"),
        ("simulate --send sent --rate 1/2 --background 1e12", "--send: at most"),
        ("simulate --send sent --rate 1/2 -o sent", "would replace"),
        ("receive plain.npz --data got", "--rate"),
        ("receive plain.npz --rate 1/2 --data plain.npz", "would replace"),
        ("receive plain.npz --rate 1/2 --data out", "another file"),
        ("receive plain.npz --rate 1/2 --data - -o -", "another file"),
    ],
)
def test_refusals(run, command, words):
    Path("sent").write_bytes(b"x")
    Path("empty").touch()
    run("simulate --symbols 5 -o plain.npz")
    name, flags = command.split(maxsplit=1)
    run(name, "-o out", flags).assert_failed(words)
    assert sorted(path.name for path in Path().iterdir()) == ["empty", "plain.npz", "sent"]
    assert Path("sent").read_bytes() == b"x"
