"""Output files that appear whole or not at all."""

import os
import re
import stat
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from ._errors import ContentError, error_in
from ._recording import Origin
from ._scratch import scratch_file
from ._sources import PathLike, as_paths, files_in

_STANDARD_STREAMS = {"/dev/stdout": 1, "/dev/stderr": 2}


@contextmanager
def atomic_output(
    path: PathLike, *, inputs: PathLike | Iterable[PathLike] = (), binary: bool = False
) -> Iterator[IO[Any]]:
    """Open `path` for writing, so that it appears only if the block ends without an exception.

    Raises RecordingError if it cannot be written or is, under any name, one of `inputs` (files or
    folders). Devices and pipes are written directly. Text is UTF-8, with line ends left as given.
    """
    target = Path(path)
    protected = as_paths(inputs, "inputs")
    inside_block = False
    try:
        with _writer(target, protected, binary) as stream:
            inside_block = True
            yield stream
            inside_block = False
    except BrokenPipeError:
        raise
    except OSError as error:
        if inside_block and (error.filename or not error.errno):  # Not from writing the stream.
            raise
        raise error_in(target, f"cannot be written: {error.strerror}") from error


def _writer(target: Path, inputs: list[Path], binary: bool) -> AbstractContextManager[IO[Any]]:
    try:
        mode = target.stat().st_mode
    except FileNotFoundError:
        return _replacing(target, None, binary)
    if stat.S_ISREG(mode):
        _refuse_inputs(target, inputs)
    if (descriptor := _descriptor_named(target)) is not None:
        # Opening it by name would empty a file that the shell is appending to.
        return _stream(os.dup(descriptor), binary)
    # Opened in either case, so that a read-only file is refused.
    descriptor = os.open(target, os.O_WRONLY)
    if not stat.S_ISREG(mode):
        return _stream(descriptor, binary)
    os.close(descriptor)
    return _replacing(target, stat.S_IMODE(mode), binary)


def _refuse_inputs(target: Path, inputs: list[Path]) -> None:
    for named in inputs:
        files = [named]
        if named.is_dir():
            with suppress(ContentError):
                files = files_in(named, Origin(str(named)))
        for file in files:
            if file.exists() and target.samefile(file):
                raise error_in(target, f"would replace the input {file}: choose another name")


def _descriptor_named(target: Path) -> int | None:
    numbered = re.fullmatch(r"/(?:dev|proc/self)/fd/(\d+)", str(target))
    return int(numbered[1]) if numbered else _STANDARD_STREAMS.get(str(target))


def _stream(descriptor: int, binary: bool) -> IO[Any]:
    if binary:
        return os.fdopen(descriptor, "wb")
    return os.fdopen(descriptor, "w", encoding="utf-8", newline="")


@contextmanager
def _replacing(target: Path, permissions: int | None, binary: bool) -> Iterator[IO[Any]]:
    target = target.resolve()  # Write through a symbolic link, not over it.
    draft = target.with_name(f".{target.name[:40]}.{os.urandom(6).hex()}.part")
    # Not tempfile, whose files only their owner may read.
    flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
    descriptor = os.open(draft, flags, 0o666)
    with scratch_file(draft):
        try:
            with _stream(os.dup(descriptor), binary) as stream:  # The caller may close the stream.
                if permissions is not None:
                    draft.chmod(permissions)
                yield stream
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
        draft.replace(target)
