"""Temporary files, on a list so that even a program that cannot unwind removes them."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_paths: set[Path] = set()


@contextmanager
def scratch_file(path: Path) -> Iterator[Path]:
    """Remove `path` when the block ends."""
    _paths.add(path)
    try:
        yield path
    finally:
        path.unlink(missing_ok=True)
        _paths.discard(path)


def remove_scratch_files() -> None:
    for path in list(_paths):
        path.unlink(missing_ok=True)
