"""Stream the values of a text table whose structure is known."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import dropwhile

import numpy as np

from ..._errors import ContentError
from ..._stored import Array
from ..._tags import FRACTION_ADVICE
from .fields import SEGMENT_CHARACTERS, LongFields, Row, has_content, split, split_rows
from .lines import Line, TextFile, lines_of
from .numbers import AmbiguousMarkError, detect_decimal, parse_integer, parse_real, rough_value
from .table import filled_width

_AMBIGUOUS = (
    "ambiguous, since its mark may set off decimals or thousands: "
    "give the decimal mark with --decimal . or --decimal ,"
)


@dataclass(frozen=True)
class TextValues:
    file: TextFile
    separator: str
    decimal: str | None
    first_line: int
    width: int
    # A row of full width: the others must have its fields, trailing separators aside.
    model_line: int
    least_fields: int

    def rows(self) -> Iterator[Row]:
        return self._rows_of(self.file.lines())

    def _rows_of(self, lines: Iterable[Line]) -> Iterator[Row]:
        data = dropwhile(lambda line: line.number < self.first_line, lines)
        for row in split_rows(data, self.separator):
            if len(row.fields) != self.width or self.least_fields > self.width:
                self.check_width(row)
            yield row

    def check_width(self, row: Row) -> None:
        filled = filled_width(row.fields)
        if filled > self.width or (filled < self.width and len(row.fields) < self.least_fields):
            advice = f" (if it is a title, give --header {row.number})" * (
                row.number == self.first_line
            )
            if (self.separator, self.width, self.decimal) == (",", 2, None):
                advice += " (if its commas are decimal marks, give --decimal ,)"
            raise ContentError(
                f"ragged or cut off: line {row.number} has a width of {filled} and line "
                f"{self.model_line} of {self.width}{advice}"
            )

    def blocks(
        self,
        columns: Sequence[int],
        *,
        integers: bool,
        to_the_end: bool = True,
        label: int | None = None,
    ) -> Iterator[tuple[Array, list[float]]]:
        """Yield (rows, columns) arrays of int64 or float64, each with its rows' `label` column."""
        parser = _Parser(self.separator, self.decimal, integers, self.first_line, columns[0])
        wanted = (
            np.arange(columns[0], columns[-1] + 1)
            if isinstance(columns, range)
            else np.array(columns)
        )
        for number, text in self._data_blocks(to_the_end):
            is_short = len(text) <= SEGMENT_CHARACTERS
            if is_short and (table := parser.plain_table(text, self.width)) is not None:
                yield table[:, wanted], [] if label is None else table[:, label].tolist()
            elif rows := list(self._rows_of(lines_of(number, text))):
                labels = [] if label is None else [rough_value(row.fields[label]) for row in rows]
                if any(isinstance(row.fields, LongFields) for row in rows):
                    yield np.stack([parser.long_row(row, wanted) for row in rows]), labels
                else:
                    yield parser.table(rows, columns), labels

    def _data_blocks(self, to_the_end: bool) -> Iterator[tuple[int, str]]:
        """The file's blocks without the header, which would keep its block from being plain."""
        for number, text in self.file.blocks(to_the_end=to_the_end):
            header = max(0, self.first_line - number)
            for data in text.split("\n", header)[header:]:
                yield number + header, data


@dataclass
class _Parser:
    """Turns fields into numbers, and keeps to the decimal mark once it has seen one."""

    separator: str
    decimal: str | None
    integers: bool
    first_line: int
    first_column: int

    def plain_table(self, text: str, width: int) -> Array | None:
        """Let NumPy read a run of lines that needs no care, many times as fast."""
        if (numbers := _bare_integers(text, self.separator, width)) is not None:
            return numbers.astype(self._dtype, copy=False)
        signs = "-+.eE" if self.decimal == "." and not self.integers else "-"
        if (
            self.decimal == ","
            and "," not in self.separator
            and not self.integers
            and "." not in text
        ):
            signs, text = "-+.eE", text.replace(",", ".")
        if text.encode().translate(None, f"0123456789 \n{signs}{self.separator}".encode()):
            return None
        if not has_content(text.replace("\n", "")):
            return None
        delimiter = self.separator.strip(" ") or None
        try:
            table: Array = np.loadtxt(text.split("\n"), self._dtype, delimiter=delimiter, ndmin=2)
        except (ValueError, TypeError):  # The second is for a separator of two characters.
            return None
        # Older NumPy clips an integer that is too large.
        clipped = self.integers and (table.min() == -(2**63) or table.max() == 2**63 - 1)
        return table if table.shape[1] == width and not clipped else None

    def long_row(self, row: Row, columns: Array) -> Array:
        if not isinstance(row.fields, LongFields):
            only: Array = self.table([row], columns.tolist())[0]
            return only
        is_wanted = np.zeros(len(row.fields), bool)
        is_wanted[columns] = True
        values = np.zeros(len(row.fields), self._dtype)
        for span, text in row.fields.segments():
            if (table := self.plain_table(text, span.stop - span.start)) is not None:
                values[span] = table[0]
            elif (some := np.flatnonzero(is_wanted[span])).size:
                part = Row(row.number, split(text, self.separator))
                values[span][some] = self.table([part], some.tolist(), span.start)[0]
        is_run = columns[-1] - columns[0] == len(columns) - 1 and (columns[1:] > columns[:-1]).all()
        return values[columns[0] : columns[-1] + 1] if is_run else values[columns]

    def table(self, rows: Sequence[Row], columns: Sequence[int], skipped: int = 0) -> Array:
        """`skipped` counts the fields of a line that come before those in `rows`."""
        fields = [row.fields[column] for row in rows for column in columns]
        try:
            return self._values(fields).reshape(len(rows), -1)
        except _FieldError as error:
            position, fault = error.args
        number, column = rows[position // len(columns)].number, columns[position % len(columns)]
        column += skipped
        raise ContentError(
            f"line {number}, column {column + 1}: {fields[position].strip()[:40]!r} is {fault}"
            + self._advice(fields[position], number, column) * (fault != _AMBIGUOUS)
        )

    @property
    def _dtype(self) -> type[np.int64] | type[np.float64]:
        return np.int64 if self.integers else np.float64

    def _values(self, fields: list[str]) -> Array:
        joined = "".join(fields)
        if self.decimal is None and ("." in joined or "," in joined):
            try:
                self.decimal = detect_decimal(fields, self.separator)
            except AmbiguousMarkError as error:
                raise _FieldError(error.args[0], _AMBIGUOUS) from None
        decimal = self.decimal or "."
        if decimal == "." or "." not in joined:
            plain = fields if decimal == "." else [field.replace(",", ".") for field in fields]
            # Python's own spelling is the usual one, and ten times as fast to read.
            with suppress(ValueError, OverflowError):
                return np.array(list(map(int if self.integers else float, plain)), self._dtype)
        parse = parse_integer if self.integers else parse_real
        values = []
        for position, field in enumerate(fields):
            try:
                values.append(parse(field, decimal))
            except ValueError as error:
                raise _FieldError(position, str(error)) from None
        return np.array(values, self._dtype)

    def _advice(self, field: str, line: int, column: int) -> str:
        is_first = column == self.first_column
        if self.integers and is_first and rough_value(field) % 1 > 0:
            return FRACTION_ADVICE
        labels = f"; if the column holds labels, --index {column + 1}" * is_first
        return f" (if the line is a title, give --header {line}{labels})" * (
            line == self.first_line
        )


def _bare_integers(text: str, separator: str, width: int) -> Array | None:
    """Read full rows of nothing but digits. This reader is the fastest, but checks nothing."""
    data, mark = text.encode(), separator.encode()
    marks, row = data.translate(None, b"0123456789") + b"\n", mark * (width - 1) + b"\n"
    rows = len(marks) // len(row)
    if len(mark) > 1 or marks != row * rows or len(marks) > len(data):
        return None
    numbers = np.fromstring(data.translate(bytes.maketrans(mark, b" ")), np.int64, sep=" ")
    # An empty field is skipped, and a number that is too large is clipped.
    if numbers.size != rows * width or numbers.max() == 2**63 - 1:
        return None
    return numbers.reshape(rows, width)


class _FieldError(Exception):
    """Its arguments are the field's position, and its fault."""
