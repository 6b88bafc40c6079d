"""The commands' CPU time, from file to file, over that of the library calls which they make.

The library has its input in memory, and keeps no output. Python's start-up is left out.
"""

import contextlib
import io
import struct
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from _measure import best_times, hardware, parser, print_table

import beamtrack as bt
from beamtrack._cli import main as beamtrack

ARRAY = bt.DetectorArray((8, 8), pitch=0.25)
SLOT_TICKS = 1000
TAGS_A_CALL = 65_536

# A row's name, the command's arguments, and the library's call.
Job = tuple[str, list[str], Callable[[], object]]


def locating(folder: Path, count: int) -> Iterator[Job]:
    beam = bt.Beam(0.2, 50, 90)
    x, y = np.random.default_rng(0).uniform(-0.7, 0.7, (2, count))
    frames = bt.simulate(ARRAY, beam, x, y, seed=0).astype(np.uint16)
    np.save(folder / "frames.npy", frames)
    for name, flags, estimator in (
        ("no flags", "", bt.MaximumLikelihood(ARRAY)),
        (
            "known beam",
            "--sigma 0.2 --signal 50 --background 90",
            bt.MaximumLikelihood(ARRAY, beam),
        ),
        ("centroid", "--method centroid", bt.Centroid(ARRAY)),
    ):
        files = [str(folder / "frames.npy"), "-o", str(folder / "rows.csv")]
        command = ["locate", *files, "--pitch", "0.25", *flags.split()]
        yield f"`locate`, {name}", command, partial(estimator.estimate, frames)


def save_tags(folder: Path, ticks: np.ndarray, cells: np.ndarray) -> None:
    np.savez(folder / "tags.npz", ticks=ticks, cells=cells)
    header = struct.pack("<8s4Id", b"BEAMTAGS", 1, *ARRAY.shape, 0, 0)
    records = np.rec.fromarrays([ticks, cells], formats="<i8,<i4")
    (folder / "tags.raw").write_bytes(header + records.tobytes())
    lines = map("{},{}\n".format, ticks.tolist(), cells.tolist())
    (folder / "tags.csv").write_text("tick,cell\n" + "".join(lines))


def receiving(folder: Path, size: int) -> Iterator[Job]:
    beam, code = bt.Beam(0.2, 5, 0.5), bt.Scppm(16, "1/2")
    symbols = code.encode(np.random.default_rng(0).bytes(size))
    link = bt.simulate_link(
        ARRAY, beam, code.ppm, symbols, step_rms=0.005, slot_ticks=SLOT_TICKS, seed=0
    )
    save_tags(folder, link.ticks, link.cells)
    cuts = range(TAGS_A_CALL, link.ticks.size, TAGS_A_CALL)
    chunks = list(zip(np.split(link.ticks, cuts), np.split(link.cells, cuts), strict=True))

    def library(clock: bt.ClockRecovery | None, output: str) -> None:
        receiver = bt.Receiver(ARRAY, beam, code.ppm, slot_ticks=SLOT_TICKS, clock=clock)
        decoder, reassembler = bt.ScppmDecoder(code), bt.Reassembler(code)
        for out in receiver.decode(chunks, soft=output != "hard"):
            if output == "data":
                blocks = decoder.process(out.slot_log_likelihoods, index=out.index, wait=False)
                reassembler.process(blocks)
        reassembler.process(decoder.flush())

    known = f"--shape 8x8 --pitch 0.25 --sigma 0.2 --order 16 --slot-ticks {SLOT_TICKS}".split()
    outputs = {
        "hard": ["--guard-slots", "4", "-o", str(folder / "rows.csv")],
        "soft": ["--guard-slots", "4", "--soft", "-o", str(folder / "rows.csv")],
        "data": ["--rate", "1/2", "--data", str(folder / "data")],
    }
    for file, clock, output in (
        *(("tags.npz", bt.ClockRecovery(), output) for output in outputs),
        *(("tags.npz", None, output) for output in outputs),
        ("tags.raw", bt.ClockRecovery(), "data"),
        ("tags.csv", bt.ClockRecovery(), "data"),
    ):
        timing = [] if clock else ["--start-tick", "0"]
        command = ["receive", str(folder / file), *known, *timing, *outputs[output]]
        name = f"`receive {file}`, {output}{'' if clock else ', timing given'}"
        yield name, command, partial(library, clock, output)


def run(command: list[str]) -> None:
    with contextlib.redirect_stderr(io.StringIO()) as messages:
        if beamtrack(command):
            raise SystemExit(messages.getvalue())


def row(name: str, command: list[str], library: Callable[[], object], rounds: int) -> list[object]:
    inner, whole = best_times([library, partial(run, command)], rounds, time.process_time)
    return [name, inner, whole, f"{whole / inner:.1f}×"]


def main() -> None:
    quick = parser(__doc__).parse_args().quick
    frames, size, rounds = (2000, 2000, 1) if quick else (500_000, 125_000, 3)
    print(hardware())
    with tempfile.TemporaryDirectory() as name:
        parts = locating(Path(name), frames), receiving(Path(name), size)
        print_table(
            ["CPU seconds", "Library", "Command", "Ratio"],
            (row(*job, rounds) for jobs in parts for job in jobs),
        )


if __name__ == "__main__":
    main()
