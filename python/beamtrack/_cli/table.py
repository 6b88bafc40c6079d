"""Results: a readable table on a terminal, CSV in a pipe or a file, or arrays in an .npz file."""

import argparse
import math
import shutil
import sys
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from itertools import groupby
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core
from .._results import Status
from ..io import atomic_output
from ..io._npz_output import NpzColumns
from . import console

STATUS_NAMES = np.array([status.name for status in Status], object)

_USUAL_DIGITS = 6
_OTHER_FORMATS = (".npy", ".h5", ".hdf5", ".mat", ".fits", ".xlsx", ".json", ".parquet", ".gz")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def add_output_flags(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("output")
    group.add_argument(
        "-o",
        "--output",
        metavar="FILE",
        help="write CSV to this file, or arrays if it ends in .npz",
    )
    group.add_argument(
        "--format",
        choices=("table", "csv"),
        help="default: a table on a terminal, and CSV anywhere else",
    )
    return group


class Table:
    """Writes rows as they come. CSV holds every digit and every column.

    A readable table omits `csv_only`, and the last columns that exceed `room` characters.
    `digits` gives the significant digits of its columns.
    """

    def __init__(
        self,
        stream: IO[str],
        *,
        readable: bool,
        csv_only: Collection[str] = (),
        digits: Mapping[str, int] | None = None,
        room: float = math.inf,
    ) -> None:
        self._stream = stream
        self._readable = readable
        self._omitted = csv_only if readable else ()
        self._digits = digits or {}
        self._widths: dict[str, int] = {}
        self._room = room
        self.hidden: list[str] = []
        self._has_header = False

    def write(self, columns: Mapping[str, ArrayLike]) -> None:
        """Add rows, from columns of equal length. A readable header repeats when they widen."""
        arrays = {
            name: np.atleast_1d(values)
            for name, values in columns.items()
            if name not in self._omitted
        }
        text = self._aligned(arrays) if self._readable else self._separated(arrays)
        self._has_header = True
        with console.bar_hidden():
            self._stream.write(text)
            self._stream.flush()

    def _separated(self, columns: Mapping[str, NDArray[Any]]) -> str:
        header = "" if self._has_header else ",".join(map(_csv_text, columns)) + "\n"
        return header + _core.csv.rows(_csv_fields(list(columns.values())))

    def _aligned(self, columns: Mapping[str, NDArray[Any]]) -> str:
        fields = {
            name: _readable_fields(values, self._digits.get(name))
            for name, values in columns.items()
        }
        widths = {
            name: max([self._widths.get(name, len(name)), *map(len, texts)])
            for name, texts in fields.items()
        }
        needs_header, self._widths = widths != self._widths, widths
        gap = "  " if sum(widths.values()) + 2 * (len(widths) - 1) <= self._room else " "
        padded: list[list[str]] = []
        length = -len(gap)
        self.hidden = []
        for name, width in widths.items():
            length += len(gap) + width
            if length > self._room and padded:
                self.hidden.append(name)
            else:
                pad = str.rjust if columns[name].dtype.kind in "iuf" else str.ljust
                padded.append([pad(text, width) for text in [name] * needs_header + fields[name]])
        return "".join(gap.join(row).rstrip() + "\n" for row in zip(*padded, strict=True))


@contextmanager
def open_table(
    arguments: argparse.Namespace,
    *,
    inputs: Iterable[str | Path] = (),
    csv_only: Collection[str] = (),
    digits: Mapping[str, int] | None = None,
) -> Iterator[Table | NpzColumns]:
    """Write where `add_output_flags` says, if the command has those flags. Files appear whole."""
    output, style = getattr(arguments, "output", None), getattr(arguments, "format", None)
    if output in (None, "-"):
        on_screen = not style and not output and sys.stdout.isatty()
        room = shutil.get_terminal_size().columns if on_screen else math.inf
        readable = on_screen or style == "table"
        table = Table(sys.stdout, readable=readable, csv_only=csv_only, digits=digits, room=room)
        yield table
        if table.hidden:
            console.note(f"no room for {', '.join(table.hidden)}: --format table shows all")
    elif (suffix := Path(output).suffix.lower()) == ".npz" and not style:
        with (
            atomic_output(output, inputs=inputs, binary=True) as stream,
            closing(NpzColumns()) as columns,
        ):
            yield columns
            columns.save(stream)
    else:
        with atomic_output(output, inputs=inputs) as stream:
            yield Table(stream, readable=style == "table", csv_only=csv_only, digits=digits)
        if suffix in _OTHER_FORMATS and not style:
            console.warn(f"{output}: holds CSV in spite of its name; only .npz gives arrays")


def _csv_fields(columns: list[NDArray[Any]]) -> list[NDArray[Any] | list[str]]:
    """Neighbours that seldom change, as a receiver's beam does, are spelled once for each run."""
    fields: list[NDArray[Any] | list[str]] = []
    marked = [(values, _changes(values)) for values in columns]
    for is_steady, group in groupby(
        marked, lambda pair: np.count_nonzero(pair[1]) < len(pair[1]) / 2
    ):
        members, changes = zip(*group, strict=True)
        starts = np.flatnonzero(np.logical_or.reduce(changes))
        if is_steady:
            lines = _core.csv.rows([_csv_column(values[starts]) for values in members])
            texts = np.array(lines.split("\n")[:-1], object)
            if len(texts) == len(starts):  # Or a text has a line end of its own.
                fields.append(texts.repeat(np.diff(starts, append=len(members[0]))).tolist())
                continue
        fields += map(_csv_column, members)
    return fields


def _changes(values: NDArray[Any]) -> NDArray[np.bool_]:
    """Where a run of equal values begins. NaN equals itself here, and 0 differs from -0."""
    if values.dtype.kind == "f":
        values = values.astype(np.float64, copy=False).view(np.uint64)
    changes = np.ones(len(values), bool)
    changes[1:] = values[1:] != values[:-1]
    return changes


def _csv_column(values: NDArray[Any]) -> NDArray[Any] | list[str]:
    if values.dtype.kind in "biuf":
        return values
    texts = values.tolist()
    quoted = {text: _csv_text(str(text)) for text in set(texts)}
    return list(map(quoted.__getitem__, texts))


def _csv_text(text: str) -> str:
    if text.startswith(_FORMULA_STARTS):  # A spreadsheet would run it.
        text = "'" + text
    if any(mark in text for mark in ',"\r\n'):
        text = '"' + text.replace('"', '""') + '"'
    return text


def _readable_fields(values: NDArray[Any], digits: int | None) -> list[str]:
    if values.dtype.kind == "f":
        style = f"#.{digits}g" if digits else f".{_USUAL_DIGITS}g"
        return [format(value, style).removesuffix(".") for value in values.tolist()]
    if values.dtype.kind == "b":
        return ["yes" if value else "no" for value in values.tolist()]
    return [console.printable(str(value)) for value in values.tolist()]
