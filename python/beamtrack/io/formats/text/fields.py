"""From lines to rows of fields."""

import csv
import re
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from typing import Any, NamedTuple

from .lines import Line
from .numbers import is_number

# In order of preference; a space stands for any run of spaces and tabs.
_SEPARATORS = (";", "\t", "|", ",", " ")
_SPACED_FIELD = re.compile(r'"([^"]*)"|([^ \t]+)')
# A longer line is split only a segment at a time: as strings, fields take 60 bytes each.
SEGMENT_CHARACTERS = 2**19


class Row(NamedTuple):
    number: int
    fields: Sequence[str]


class LongFields(Sequence[str]):
    """The fields of a long line, which stay in its text until they are asked for."""

    def __init__(self, text: str, separator: str) -> None:
        self._text, self._separator = text, separator
        self._spans: list[slice] = []
        self._firsts = [0]
        cut = re.compile("[ \t]" if separator == " " else re.escape(separator))
        start = 0
        while start <= len(text):
            end, quotes = start, 0
            while end < len(text) and (end == start or quotes % 2):
                found = cut.search(text, end + (1 if quotes else SEGMENT_CHARACTERS))
                end, last = found.start() if found else len(text), end
                quotes += text.count('"', last, end)
            segment = text[start:end]
            is_bare = separator != " " and not quotes
            count = segment.count(separator) + 1 if is_bare else len(split(segment, separator))
            self._spans.append(slice(start, end))
            self._firsts.append(self._firsts[-1] + count)
            start = end + len(separator)
        self._positions = range(self._firsts[-1])
        self._open: tuple[int, list[str]] = -1, []

    def segments(self) -> Iterator[tuple[slice, str]]:
        """Yield the line's text in parts, each after the positions of its fields."""
        for number, span in enumerate(self._spans):
            yield slice(*self._firsts[number : number + 2]), self._text[span]

    def __len__(self) -> int:
        return len(self._positions)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, slice):
            part = copy(self)
            part._positions = self._positions[key]
            return part
        position = self._positions[key]
        number = bisect_right(self._firsts, position) - 1
        if self._open[0] != number:
            self._open = number, split(self._text[self._spans[number]], self._separator)
        return self._open[1][position - self._firsts[number]]


def split(text: str, separator: str) -> list[str]:
    if separator == " ":
        if text.isascii() and '"' not in text:
            return text.split()
        return [quoted or bare for quoted, bare in _SPACED_FIELD.findall(text)]
    if '"' in text and len(separator) == 1:
        return next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    return text.split(separator)


def split_rows(lines: Iterable[Line], separator: str) -> Iterator[Row]:
    """Leave out blank rows, and rows of bare separators."""
    for number, text, _ in lines:
        if has_content(text):
            is_long = len(text) > SEGMENT_CHARACTERS
            yield Row(number, LongFields(text, separator) if is_long else split(text, separator))


def has_content(text: str) -> bool:
    return bool(text.strip(' \t,;|"\xa0'))


def detect_separator(texts: Sequence[str], decimal: str | None) -> str:
    """Choose the separator that makes the most rows of numbers, and then the most numbers."""

    def merit(separator: str) -> tuple[int, int]:
        whole_rows = numbers = 0
        for text in texts:
            fields = [field for field in split(text[:2000], separator)[:50] if field.strip()]
            if separator != ";":  # Only there is "1 234" safely one number.
                fields = ["?" if " " in field.strip() else field for field in fields]
            count = sum(map(is_number, fields))
            whole_rows += count == len(fields) > 1
            if separator != " " or "\t" not in text:  # Between tabs, "row 1" is one label.
                numbers += count
        return whole_rows, numbers

    comma_is_decimal = decimal == "," and not any('"' in text for text in texts)
    return max(
        (", " if mark == "," and comma_is_decimal else mark for mark in _SEPARATORS), key=merit
    )
