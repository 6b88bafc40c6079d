"""From the bytes of a text file to numbered lines."""

import codecs
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ..._errors import ContentError
from ..._pipe import Pipe, file_pieces

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_BLOCK_BYTES = 2**18
# The largest frame fits one line in numpy.savetxt's default notation.
_LONGEST_LINE = 2**29
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19]")
_COMMENT = re.compile(
    r"""
    ^\s* (?: % | // | ``` | "\#\s | sep=.\s*$ )
    | (?<!\d\.) (?<!\#) \#                      # but not Windows' 1.#INF,
      (?! N/A | NV\b | [A-Z/0]{3,8}[!?]         # nor a spreadsheet's errors,
        | \#+[,;\t]\s*[-\d\#] | (?<=[,;]\#)\# )  # nor its #### for a narrow column
    """,
    re.VERBOSE,
)


class Line(NamedTuple):
    number: int
    text: str
    comment: str


def detect_encoding(path: Path) -> str:
    with path.open("rb") as stream:
        head = stream.read(2**16)
    marked = (name for mark, name in _BYTE_ORDER_MARKS.items() if head.startswith(mark))
    for encoding in (*marked, "utf-8", "latin-1", "utf-16-le", "utf-16-be", "utf-32-le"):
        try:
            text = codecs.getincrementaldecoder(encoding)().decode(head)
        except UnicodeError:
            continue
        if not _CONTROL_CHARACTER.search(text) and re.search(r"[\r\n0-9]|^[\ufeff -~]*$", text):
            return encoding
    raise ContentError("is not in a known format: NumPy, TIFF, HDF5, FITS, PNG, PGM or text")


@dataclass(frozen=True)
class TextFile:
    """With a `pipe`, the file at `path` holds only what has come through it so far."""

    path: Path
    encoding: str
    pipe: Pipe | None = None

    def blocks(self, *, to_the_end: bool = False) -> Iterator[tuple[int, str]]:
        """Yield runs of whole lines, each with the number of its first.

        Only `to_the_end` waits for more from a pipe.
        """
        read = self.pipe.pieces if self.pipe and to_the_end else partial(file_pieces, self.path)
        # Bytes that do not decode matter only in a number, which then fails to parse.
        characters = codecs.getincrementaldecoder(self.encoding)(errors="replace")
        decoder = io.IncrementalNewlineDecoder(characters, translate=True)
        number, length = 1, 0
        unfinished: list[str] = []
        for piece in read(_BLOCK_BYTES):
            lines, line_end, rest = decoder.decode(piece).rpartition("\n")
            if line_end:
                block, length, unfinished = "".join([*unfinished, lines]), 0, []
                yield number, block
                number += block.count("\n") + 1
            unfinished.append(rest)
            if (length := length + len(rest)) >= _LONGEST_LINE:
                raise ContentError(f"has a line over the limit of {_LONGEST_LINE} characters")
        last, unfinished = "".join([*unfinished, decoder.decode(b"", final=True)]), []
        if last and (to_the_end or not self.pipe):
            yield number, last.removesuffix("\n")

    def lines(self) -> Iterator[Line]:
        for block in self.blocks():
            yield from lines_of(*block)


def lines_of(first_number: int, block: str) -> Iterator[Line]:
    for number, line in enumerate(block.split("\n"), first_number):
        text = line.strip("\ufeff\x1a\x0c ")
        if comment := _COMMENT.search(text) if "#" in text else _COMMENT.match(text):
            yield Line(number, text[: comment.start()], text[comment.end() :].lstrip("#"))
        else:
            yield Line(number, text, "")
