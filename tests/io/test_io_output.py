import os
import stat
from concurrent.futures import ThreadPoolExecutor

import pytest
from io_support import written

from beamtrack.io import RecordingError, atomic_output

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs links, pipes and devices")


def write(path, text="new", **options):
    with atomic_output(path, **options) as stream:
        stream.write(text)


def test_the_file_appears_only_at_the_end(tmp_path):
    path = tmp_path / "out.bin"
    with atomic_output(path, binary=True) as stream:
        stream.write(b"new")
        stream.close()
        assert not path.exists()
    assert path.read_bytes() == b"new"


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), FileNotFoundError(2, "gone", "other")])
def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path, failure):
    path = written(tmp_path, "old")
    with pytest.raises(type(failure)), atomic_output(path):
        raise failure
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@posix_only
def test_an_input_is_never_replaced(tmp_path):
    source = written(tmp_path, "old")
    (tmp_path / "soft").symlink_to(source)
    os.link(source, tmp_path / "hard")
    for name in (source.name, "soft", "hard"):
        for inputs in ([source], tmp_path, [tmp_path / "soft"]):
            with pytest.raises(RecordingError, match="input"):
                write(tmp_path / name, inputs=inputs)
    assert source.read_text() == "old"


@posix_only
def test_permissions_are_ordinary_or_kept_and_links_stay(tmp_path):
    ordinary = written(tmp_path, "old")
    write(tmp_path / "new")
    assert (tmp_path / "new").stat().st_mode == ordinary.stat().st_mode
    ordinary.chmod(0o640)
    (tmp_path / "link").symlink_to(ordinary)
    write(tmp_path / "link")
    assert (ordinary.read_text(), stat.S_IMODE(ordinary.stat().st_mode)) == ("new", 0o640)


@posix_only
def test_devices_and_pipes_are_written_directly(tmp_path, capfd):
    os.mkfifo(pipe := tmp_path / "pipe")
    with ThreadPoolExecutor(1) as pool:
        received = pool.submit(pipe.read_text)
        write(pipe)
    assert received.result() == "new"
    write(os.devnull)
    write("/dev/stdout", "one ")
    write("/dev/stdout", "two")
    assert capfd.readouterr().out == "one two"


@pytest.mark.parametrize("name", ["absent/out.csv", "."])
def test_a_place_that_cannot_be_written_is_named(tmp_path, name):
    with pytest.raises(RecordingError, match="cannot be written"):
        write(tmp_path / name)
