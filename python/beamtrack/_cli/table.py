"""Results: a readable table on a terminal, and CSV in a pipe or a file."""

import argparse
import sys
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..io import atomic_output
from . import console

# Room for later rows, whose values are not known when the header is printed.
_LEAST_WIDTHS = {"f": 10, "i": 7, "u": 7}
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def add_output_flags(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("output")
    group.add_argument("-o", "--output", metavar="FILE", help="write CSV to this file")
    group.add_argument(
        "--format",
        choices=("table", "csv"),
        help="default: a table on a terminal, and CSV anywhere else",
    )
    return group


class Table:
    """Writes rows as they come. CSV holds every digit; a readable table omits `csv_only`."""

    def __init__(self, stream: IO[str], *, readable: bool, csv_only: Collection[str] = ()) -> None:
        self._stream = stream
        self._readable = readable
        self._omitted = csv_only if readable else ()
        self._widths: dict[str, int] = {}
        self._has_header = False

    def write(self, columns: Mapping[str, ArrayLike]) -> None:
        """Add rows, from columns of equal length. The first call's names become the header."""
        arrays = {
            name: np.atleast_1d(values)
            for name, values in columns.items()
            if name not in self._omitted
        }
        lines = self._aligned(arrays) if self._readable else self._separated(arrays)
        self._has_header = True
        with console.bar_hidden():
            self._stream.write("\n".join([*lines, ""]))
            self._stream.flush()

    def _separated(self, columns: Mapping[str, NDArray[Any]]) -> Iterator[str]:
        header = [] if self._has_header else [map(_csv_text, columns)]
        rows = zip(*map(_csv_fields, columns.values()), strict=True)
        return map(",".join, [*header, *rows])

    def _aligned(self, columns: Mapping[str, NDArray[Any]]) -> Iterator[str]:
        padded = []
        for name, values in columns.items():
            fields = [name] * (not self._has_header) + _readable_fields(values)
            least = self._widths.get(name, _LEAST_WIDTHS.get(values.dtype.kind, 0))
            width = self._widths[name] = max([least, *map(len, fields)])
            pad = str.rjust if values.dtype.kind in _LEAST_WIDTHS else str.ljust
            padded.append([pad(field, width) for field in fields])
        return ("  ".join(row).rstrip() for row in zip(*padded, strict=True))


@contextmanager
def open_table(
    arguments: argparse.Namespace,
    *,
    inputs: Iterable[str | Path] = (),
    csv_only: Collection[str] = (),
) -> Iterator[Table]:
    """Write where `add_output_flags` says, if the command has those flags. Files appear whole."""
    output, style = getattr(arguments, "output", None), getattr(arguments, "format", None)
    if output in (None, "-"):
        readable = style == "table" or (not style and not output and sys.stdout.isatty())
        yield Table(sys.stdout, readable=readable, csv_only=csv_only)
    else:
        with atomic_output(output, inputs=inputs) as stream:
            yield Table(stream, readable=style == "table", csv_only=csv_only)


def _csv_fields(values: NDArray[Any]) -> Iterable[str]:
    if values.dtype.kind in "biuf":
        return map(repr, (values.view(np.uint8) if values.dtype == bool else values).tolist())
    texts = values.tolist()
    quoted = {text: _csv_text(str(text)) for text in set(texts)}
    return map(quoted.__getitem__, texts)


def _csv_text(text: str) -> str:
    if text.startswith(_FORMULA_STARTS):  # A spreadsheet would run it.
        text = "'" + text
    if any(mark in text for mark in ',"\r\n'):
        text = '"' + text.replace('"', '""') + '"'
    return text


def _readable_fields(values: NDArray[Any]) -> list[str]:
    if values.dtype.kind == "f":
        return [f"{value:.6g}" for value in values.tolist()]
    if values.dtype.kind == "b":
        return ["yes" if value else "no" for value in values.tolist()]
    return [console.printable(str(value)) for value in values.tolist()]
