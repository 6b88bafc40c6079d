"""Shared by the tests of beamtrack.io."""

import numpy as np
import pytest

from beamtrack.io import RecordingError, open_recording


def counts(*shape, dtype=np.uint16):
    return (np.random.default_rng(1).poisson(20, shape) + 2).astype(dtype)


def written(folder, text, name="table.csv"):
    path = folder / name
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


def frames_in(source, **options):
    with open_recording(source, **options) as recording:
        return recording.read()


def photons_in(source, **options):
    with open_recording(source, **options) as recording:
        chunks = list(recording.chunks())
    assert all(column.dtype == np.int64 for chunk in chunks for column in chunk)
    return [np.concatenate(column).tolist() for column in zip(*chunks, strict=True)]


def assert_refused(path, cause, **options):
    with (
        pytest.raises(RecordingError, match=cause) as caught,
        open_recording(path, **options) as recording,
    ):
        list(recording.chunks())
    assert str(caught.value).startswith(str(path))
    assert "\n" not in str(caught.value)
