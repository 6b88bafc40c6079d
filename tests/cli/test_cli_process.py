"""What only a real process shows: terminals, pipes and signals."""

import io
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from cli_support import exact_frames, saved
from cli_support import run as run

import beamtrack as bt
from beamtrack._cli import console
from beamtrack._cli.table import Table

COMMAND = [sys.executable, "-m", "beamtrack"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and terminals")


def test_version_and_help(run):
    assert run("--version").out.startswith(f"beamtrack {bt.__version__} ")
    assert "Find the beam in each frame" in run("--help").out
    assert "--region" in run("locate --help").out
    assert run("").status == 2
    run("locat").assert_failed("locate")


def test_starting_up_loads_no_slow_library():
    code = (
        "import sys, beamtrack; assert 'beamtrack.io' not in sys.modules;"
        "from beamtrack._cli.entry import build_parser; build_parser();"
        "print(*{'scipy', 'matplotlib', 'tifffile', 'tqdm', 'dask'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b""


@posix
def test_a_terminal_gets_a_table_of_frames_from_standard_input(run, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    data = Path(saved("a", exact_frames())).read_bytes()
    screen, terminal = os.openpty()
    subprocess.run([*COMMAND, "locate", "-"], input=data, stdout=terminal, check=True)
    os.close(terminal)
    lines = os.read(screen, 9999).decode().splitlines()
    os.close(screen)
    assert lines[0].split()[:4] == ["frame", "x", "y", "status"]
    assert lines[1].split()[:4] == ["0", "4.30000", "3.60000", "OK"]
    assert lines[0].endswith("sigma_y")
    assert len(set(map(len, lines))) == 1
    assert len(lines[0]) <= 80


def test_a_table_stays_aligned_and_within_its_terminal():
    stream = io.StringIO()
    table = Table(stream, readable=True, digits={"b": 2}, room=9)
    for number in 1, 2, 1000, 100_000:
        table.write({"a": number, "b": 0.5})
    expected = ["a     b", "1  0.50", "2  0.50", "   a    b", "1000 0.50", "     a", "100000"]
    assert (stream.getvalue().splitlines(), table.hidden) == (expected, ["b"])


@pytest.mark.parametrize("is_terminal", [True, False])
def test_only_a_terminal_gets_a_progress_bar(run, monkeypatch, is_terminal):
    monkeypatch.setattr(console, "_SECONDS_BEFORE_BAR", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    result = run("locate", saved("a", exact_frames()))
    assert ("locating" in result.err) == is_terminal
    assert len(result["x"]) == 3


def test_a_closed_pipe_is_quiet(run):
    name = saved("a", np.ones((50_000, 2, 2), np.uint8))
    arguments = [*COMMAND, "locate", name, "-m", "centroid"]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"frame,x,y,status\n"
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


@posix
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_is_quiet_and_leaves_the_old_file(run, number):
    name = saved("a", np.tile(exact_frames().astype(np.uint16), (20_000, 1, 1)))
    Path("out.csv").write_text("old")
    with subprocess.Popen(
        [*COMMAND, "locate", name, "--optimizer", "evolution", "-o", "out.csv"],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and not any(p.stat().st_size for p in Path().glob(".out*")):
            time.sleep(0.01)
        process.send_signal(number)
        assert (process.stderr.read(), process.wait()) == (b"", 128 + number)
    assert sorted(path.name for path in Path().iterdir()) == ["a.npy", "out.csv"]
    assert Path("out.csv").read_text() == "old"


@posix
def test_native_code_that_never_looks_for_signals_is_interrupted_too(run):
    code = """
import hashlib, sys, threading, os, signal
from beamtrack._cli.interrupts import stopping_on_signals
from beamtrack.io import atomic_output
signal.signal(signal.SIGINT, signal.default_int_handler)
with stopping_on_signals(), atomic_output("out.csv"):
    threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
    hashlib.pbkdf2_hmac("sha256", b"", b"", 10**9)  # Minutes in one call.
"""
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=60)
    assert (result.returncode, result.stderr, list(Path().iterdir())) == (130, b"", [])


def test_a_name_with_controls_stays_on_one_line(run):
    result = run("locate", Path("a\x1b[2Jb"))
    assert result.err == "beamtrack: error: a\\x1b[2Jb: No such file or directory\n"


def test_csv_keeps_every_digit_and_runs_no_formula():
    stream = io.StringIO()
    Table(stream, readable=False).write(
        {"a": [0.1 + 0.2, -1.0], "b": [2**62 + 1, 0], "c": ["=1+1", 'x,"y"'], "d": [True, False]}
    )
    assert stream.getvalue().splitlines() == [
        "a,b,c,d",
        f"0.30000000000000004,{2**62 + 1},'=1+1,1",
        '-1.0,0,"x,""y""",0',
    ]
