"""Decode a PPM link while tracking its beam, and write a row for each symbol.

FILE is a photon list, or the counts of every slot in order. One that `beamtrack simulate` wrote
needs no flags, and its symbol errors are counted. Any other needs --sigma and --order, and a photon
list --slot-ticks and --shape too. --signal, --background and --step-rms are only a first guess.

Without --start-tick, the sender's clock is recovered from the tags, and --slot-ticks is nominal.

With --data it also decodes the code, and writes the sender's bytes. A lost block is written as
zeros and listed, and the exit status is then 1.

examples:
  beamtrack receive link.npz -o symbols.csv --plot pass.png
  beamtrack receive coded.npz --data picture.png
  beamtrack receive - --shape 8x8 --sigma 0.8 --order 16 --slot-ticks 1000 --rate 1/2 --data -
  beamtrack receive tags.csv --shape 8x8 --sigma 0.8 --order 16 --slot-ticks 12.5 --soft
  beamtrack receive tags.ptu --channels 0,1/2,3 --sigma 0.8 --order 16 --slot-ticks 2ns
  beamtrack receive tags.ptu --quadrants 1 --sigma 0.3 --order 64 --slot-ticks 2ns --dead-time 30ns
  beamtrack receive slots.h5 --calibration array.npz --order 64 --guard-slots 16
"""

import argparse
from collections.abc import Iterable, Iterator
from fractions import Fraction
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

import beamtrack as bt

from ..._link.ppm import EARLIEST_TICK
from ..._link.whole_stream import Tags
from ...io import FrameRecording, PhotonRecording
from .. import console, values
from ..link_flags import add_link_flags, link_settings
from ..picture import open_pass_picture
from ..plot_output import add_plot_flag
from ..reading import add_reading_flags, input_files, open_input
from ..received_data import add_data_flags, open_data, wants_data, wants_rows
from ..scene import Scene, add_array_flags, add_beam_flags, scene_from, with_gaps_masked
from ..symbol_tally import SymbolTally
from ..table import STATUS_NAMES, add_output_flags, open_table

# Until the first lock the slots are compared by their photons alone, so any guess serves.
_GUESSED_LEVELS = (10.0, 1.0)


def configure(parser: argparse.ArgumentParser) -> None:
    output = add_output_flags(parser)
    add_plot_flag(output, "the position, the signal, the clock's offset and the lock")
    output.add_argument(
        "--soft",
        action="store_true",
        help="add each bit's log-likelihood ratio, ln P(0) - ln P(1); llr_0 is the top bit's",
    )
    add = add_link_flags(parser, "from the time tags").add_argument
    add(
        "--max-clock-offset",
        type=values.ratio,
        metavar="RATIO",
        help="the most by which a recovered slot may differ from --slot-ticks (default: 100ppm)",
    )
    add(
        "--max-empty-symbols",
        type=values.integer(32),
        default=4096,
        metavar="N",
        help="leave out a longer run of symbols without a time tag (default: 4096)",
    )
    add("--seed", type=values.integer(0, 2**64 - 1), default=0, help="for ties (default: 0)")
    add_data_flags(parser)
    add_beam_flags(parser)
    add_array_flags(parser)
    add_reading_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    with (
        open_input(arguments, live=True) as recording,
        open_table(arguments, inputs=input_files(arguments)) as table,
        open_pass_picture(arguments, recording.paths, input_files(arguments)) as picture,
    ):
        link = bt.LinkFile.of(recording)
        stored = {} if link is None else _stored_settings(link, recording)
        if recording.shape is None:
            raise ValueError(f"{recording.name}: give the array's size with --shape ROWSxCOLS")
        scene = scene_from(arguments, recording.shape, stored)
        settings = link_settings(arguments, stored, scene.whole.pitch, recording)
        _complete(settings, scene, recording)
        clock = _clock(arguments, recording, link, settings["slot_ticks"])
        if isinstance(recording, FrameRecording):
            scene = with_gaps_masked(scene, recording.head())
        build = partial(
            bt.Receiver,
            scene.array,
            scene.beam(bt.Beam(1, *_GUESSED_LEVELS)),
            bt.Ppm(settings.pop("order"), guard_slots=settings.pop("guard_slots")),
            max_empty_symbols=arguments.max_empty_symbols,
            seed=arguments.seed,
            **settings,
        )
        soft = arguments.soft or wants_data(arguments)
        timing = settings["start_tick"], settings["slot_ticks"]
        receiver = build(clock=clock)
        if isinstance(recording, FrameRecording):
            parts = _decode_counts(receiver, recording, scene, soft)
        else:
            chunks = recording.for_slots(settings["slot_ticks"]).chunks()
            # Rows count from tick 0, but no codeword may be left out for coming before it.
            keeps_all = clock and not link and wants_data(arguments)
            parts = receiver.decode(
                _tags(chunks, scene, EARLIEST_TICK if keeps_all else settings["start_tick"]),
                until=link.end_tick if link else None,
                soft=soft,
                # A link file says whether its clock is the nominal one.
                fallback=build() if clock and not link else None,
            )
        tally = SymbolTally(link, by_tick=clock is not None)
        with (
            open_data(arguments, receiver.ppm, link, *timing) as data,
            console.progress("receiving", unit="symbols") as advance,
        ):
            for decisions in filter(len, parts):
                if wants_rows(arguments):
                    table.write(_columns(decisions, scene, arguments.soft))
                if picture:
                    picture.add(decisions)
                if data:
                    data.add(decisions)
                tally.add(decisions)
                advance(len(decisions))
            if not tally.usable:
                raise ValueError(f"{recording.name}: no symbol holds valid counts of any photons")
    tally.report(clock)
    return data.report() if data else 0


def _stored_settings(
    link: bt.LinkFile, recording: FrameRecording | PhotonRecording
) -> dict[str, Any]:
    """What a link file gives, by the names of the flags."""
    if isinstance(recording, FrameRecording) and len(recording.batch_shape or ()) == 1:
        raise ValueError(
            f"{recording.name}: holds only the pulses' frames: it is for `beamtrack locate`"
        )
    start = link.start_tick
    if start is None:
        start = min([0, *(int(ticks[0]) for ticks in islice(link.truth("tick"), 1))])
    model = link.array._arguments() | link.beam._arguments() | link.ppm._arguments()
    return (
        model | {"start_tick": start} | {"step_rms": link.step_rms, "slot_ticks": link.slot_ticks}
    )


def _complete(
    settings: dict[str, Any], scene: Scene, recording: FrameRecording | PhotonRecording
) -> None:
    """Fill in the settings that have a default, and ask for all the others at once."""
    if isinstance(recording, FrameRecording):
        settings.setdefault("slot_ticks", 1)
        if (slots := _stored_slots(recording)) is not None:
            if "order" not in settings and not 2 <= slots - settings["guard_slots"] <= 256:
                raise ValueError(
                    f"{recording.name}: has {slots} slots a symbol, which less --guard-slots must "
                    "be from 2 to 256"
                )
            settings.setdefault("order", slots - settings["guard_slots"])
    missing = [name for name in ("order", "slot_ticks") if name not in settings]
    if scene.sigma is None or missing:
        flags = ["--sigma"] * (scene.sigma is None) + [f"--{n.replace('_', '-')}" for n in missing]
        raise ValueError(f"{recording.name}: does not describe its link: give {', '.join(flags)}")


def _clock(
    arguments: argparse.Namespace,
    recording: FrameRecording | PhotonRecording,
    link: bt.LinkFile | None,
    slot_ticks: Fraction,
) -> bt.ClockRecovery | None:
    """None if the timing is known, or cannot be recovered."""
    can_recover = isinstance(recording, PhotonRecording) and arguments.start_tick is None
    if arguments.max_clock_offset is not None:
        if not can_recover:
            raise ValueError("--max-clock-offset is for time tags, without --start-tick")
        return bt.ClockRecovery(arguments.max_clock_offset)
    if not can_recover or (link is not None and link.start_tick is not None):
        return None
    if slot_ticks < bt.ClockRecovery.SHORTEST_SLOT:
        console.note("the slots are too short to recover the clock, so symbol 0 begins at tick 0")
        return None
    return bt.ClockRecovery()


def _stored_slots(recording: FrameRecording) -> int | None:
    axes = recording.batch_shape or ()
    return axes[-1] if len(axes) > 1 else None


def _decode_counts(
    receiver: bt.Receiver, recording: FrameRecording, scene: Scene, soft: bool
) -> Iterator[bt.Decisions]:
    ppm = receiver.ppm
    slots = _stored_slots(recording) or ppm.slots
    if slots not in (ppm.order, ppm.slots):
        raise ValueError(
            f"{recording.name}: has {slots} slots a symbol, but --order is {ppm.order} and "
            f"--guard-slots is {ppm.guard_slots}"
        )
    waiting: list[NDArray[Any]] = []
    for chunk in recording.chunks():
        waiting.append(scene.crop(chunk))
        if whole := sum(map(len, waiting)) // slots * slots:
            frames = np.concatenate(waiting)
            waiting = [frames[whole:]]
            yield receiver.process(frames[:whole].reshape(-1, slots, *frames.shape[1:]), soft=soft)
    if left := sum(map(len, waiting)):
        console.warn(
            f"{recording.name}: ends with {console.counted(left, 'frame')}, too few for a symbol "
            f"of {slots} slots"
        )


def _tags(chunks: Iterable[Tags], scene: Scene, start_tick: int) -> Iterator[Tags]:
    early = 0
    for chunk in chunks:
        ticks, cells = scene.crop_photons(*chunk)
        first = int(np.searchsorted(ticks, start_tick))
        early += first
        yield ticks[first:], cells[first:]
    if early:
        console.note(f"left out {console.counted(early, 'photon')} before tick {start_tick}")


def _columns(decisions: bt.Decisions, scene: Scene, soft: bool) -> dict[str, Any]:
    llrs = decisions.bit_llrs.T if soft and decisions.bit_llrs is not None else ()
    return {
        "index": decisions.index,
        "symbol": decisions.symbols,
        "x": decisions.x,
        "y": decisions.y,
        "locked": decisions.locked,
        "status": STATUS_NAMES[decisions.status],
        "signal": decisions.signal,
        "background": decisions.background / scene.area_share,
        **{f"llr_{bit}": column for bit, column in enumerate(llrs)},
        "tick": decisions.tick,
        "clock_offset": decisions.clock_offset,
    }
