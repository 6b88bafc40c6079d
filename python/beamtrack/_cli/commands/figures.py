"""Write the paper's figures, each as a picture and as CSV.

Simulations use every core, or a Dask cluster with --scheduler, and give the same numbers either
way. Finished work is kept in DIR/sweep.jsonl, so the same command resumes an interrupted run.
"""

import argparse
import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from ... import photons_from_power, sweep
from ..._arguments import MOST_THREADS
from ..._extras import import_extra
from ..._figures.studies import STUDIES, Settings
from ...io import atomic_output
from .. import console, values
from ..table import Table

_PHOTONS_PER_MICROWATT = 50.0
_SECONDS_TO_CONNECT = 10


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("output").add_argument
    add("-o", "--output", metavar="DIR", default="figures", help="the folder (default: figures)")
    add(
        "--only",
        nargs="+",
        action="extend",
        metavar="NAME",
        help=f"the figures whose names start so, among {', '.join(STUDIES)}",
    )
    add("--format", choices=("png", "pdf", "svg"), default="png", help="default: png")
    add("--dpi", type=values.integer(30, 1200), default=200, metavar="N", help="default: 200")

    add = parser.add_argument_group("what the paper leaves open").add_argument
    add(
        "--photons-per-microwatt",
        type=values.positive,
        metavar="N",
        help="photons counted in a slot for each microwatt (default: 50); or give the next three",
    )
    add("--slot-time", type=values.positive, metavar="SECONDS", help="a slot's length")
    add("--wavelength", type=values.positive, metavar="METRES", help="such as 1550e-9")
    add("--efficiency", type=values.positive, metavar="SHARE", help="default: 1")
    add(
        "--order", type=values.integer(2, 256), default=16, metavar="Q", help="of PPM (default: 16)"
    )

    add = parser.add_argument_group("simulation").add_argument
    add(
        "--trials",
        type=values.integer(2, 2**53),
        default=50_000,
        metavar="N",
        help="for each point; some curves take a quarter (default: 50000)",
    )
    add("--seed", type=values.integer(0, 2**64 - 1), default=0, metavar="N", help="default: 0")
    add(
        "--threads",
        type=values.integer(1, MOST_THREADS),
        metavar="N",
        help="default: one for each core",
    )
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler, as tcp://HOST:8786")


def run(arguments: argparse.Namespace) -> int:
    names = _chosen(arguments)
    if arguments.scheduler is not None and arguments.threads is not None:
        arguments.parser.error("--threads and --scheduler exclude each other")
    settings = Settings(
        photons_per_microwatt=_photons_per_microwatt(arguments),
        order=arguments.order,
        trials=arguments.trials,
        seed=arguments.seed,
    )
    import_extra("matplotlib", subject="beamtrack figures", extra="plots")
    from ..._figures import drawing

    folder = Path(arguments.output)
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"--output must be a folder, which {folder} is not")
    with _cluster(arguments.scheduler) as client:
        folder.mkdir(parents=True, exist_ok=True)
        charts = {}
        with console.progress("exact curves", len(names), unit="figures") as advance:
            for name in names:
                charts[name] = STUDIES[name](settings)
                advance(1)
        runs = list(dict.fromkeys(run for chart in charts.values() for run in chart.experiments()))
        total = sum(run.trials for run in runs)
        with console.progress("simulating", total, unit="trials") as advance:
            results = sweep(
                runs,
                executor=client,
                threads=arguments.threads,
                checkpoint=folder / "sweep.jsonl" if runs else None,
                progress=advance,
            )
    outcomes = dict(zip(runs, results, strict=True))
    for name, chart in charts.items():
        with atomic_output(folder / f"{name}.csv") as stream:
            Table(stream, readable=False).write(chart.columns(outcomes))
        with atomic_output(folder / f"{name}.{arguments.format}", binary=True) as stream:
            drawing.save(chart, outcomes, stream, arguments.format, arguments.dpi)
    console.note(f"wrote {console.counted(len(charts), 'figure')} to {folder}")
    return 0


def _chosen(arguments: argparse.Namespace) -> list[str]:
    starts = tuple(arguments.only or [""])
    for start in starts:
        if not any(name.startswith(start) for name in STUDIES):
            arguments.parser.error(f"--only: no figure's name starts with {start!r}")
    return [name for name in STUDIES if name.startswith(starts)]


def _photons_per_microwatt(arguments: argparse.Namespace) -> float:
    photons: float = arguments.photons_per_microwatt or _PHOTONS_PER_MICROWATT
    if arguments.slot_time or arguments.wavelength or arguments.efficiency:
        if arguments.photons_per_microwatt or not (arguments.slot_time and arguments.wavelength):
            arguments.parser.error(
                "give either --photons-per-microwatt, or both --slot-time and --wavelength"
            )
        efficiency = arguments.efficiency or 1.0
        photons = photons_from_power(1e-6, arguments.wavelength, arguments.slot_time, efficiency)
    if not 1e-3 <= photons <= 1e9:
        arguments.parser.error(f"photons per microwatt must be from 0.001 to 1e9, not {photons:g}")
    return photons


@contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    if not address.strip():
        raise ValueError("--scheduler must be an address, such as tcp://HOST:8786")
    dask = import_extra("distributed", subject="--scheduler", extra="cluster")
    with ExitStack() as stack:
        # Dask logs a traceback for each piece in flight when it loses the scheduler.
        logging.disable(logging.ERROR)
        stack.callback(logging.disable, logging.NOTSET)
        try:
            client = dask.Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ValueError(f"--scheduler: cannot reach {address}: {error}") from error
        stack.enter_context(client)
        if not client.nthreads():
            console.note(f"waiting for workers to join {address}")
        try:
            yield client
        except Exception as error:  # Dask's errors have no common base.
            if client.status == "running" and isinstance(error, OSError | ValueError | MemoryError):
                raise
            cause = str(error).partition("\n")[0] or "its work was cancelled"
            raise ValueError(
                f"--scheduler: {address} failed: {cause}; run again to resume"
            ) from error
