"""Standard error: one-line messages and the progress bar."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from numpy.typing import NDArray

_SECONDS_BEFORE_BAR = 0.5
_SECONDS_A_PIECE = 0.1

_bars: list[Any] = []


def note(message: str) -> None:
    with bar_hidden():
        print(f"beamtrack: {printable(message)}", file=sys.stderr)


def warn(message: str) -> None:
    note(f"warning: {message}")


def error(message: str) -> None:
    note(f"error: {message}")


def printable(text: str) -> str:
    """Escape line ends and terminal controls, which a file's name or contents may hold."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


@contextmanager
def progress(
    label: str, total: int | None = None, *, unit: str = "frames"
) -> Iterator[Callable[[int], None]]:
    """Yield a function to call with each amount done. Long work on a terminal shows a bar."""
    due = time.monotonic() + _SECONDS_BEFORE_BAR
    done = 0
    bar = None

    def advance(amount: int) -> None:
        nonlocal done, bar
        done += amount
        if bar is not None:
            bar.update(amount)
        elif time.monotonic() >= due and sys.stderr.isatty():
            from tqdm import tqdm  # type: ignore[import-untyped, unused-ignore]

            scaled = total is None or total >= 1000
            bar = tqdm(
                desc=label,
                total=total,
                initial=done,
                unit=f" {unit}",
                unit_scale=scaled,
                leave=False,
            )
            _bars.append(bar)

    try:
        yield advance
    finally:
        if bar is not None:
            _bars.pop()
            bar.close()


@contextmanager
def bar_hidden() -> Iterator[None]:
    """Keep the bar out of whatever the block prints."""
    for bar in _bars:
        bar.clear()
    yield
    for bar in _bars:
        bar.refresh()


def paced(chunks: Iterable[NDArray[Any]], *, least: int = 1) -> Iterator[NDArray[Any]]:
    """Cut chunks into pieces that the caller gets through fast enough for a bar to move."""
    length = least
    for chunk in chunks:
        while len(chunk):
            piece, chunk = chunk[:length], chunk[length:]
            start = time.monotonic()
            yield piece
            if len(piece) == length and time.monotonic() - start < _SECONDS_A_PIECE:
                length *= 2
