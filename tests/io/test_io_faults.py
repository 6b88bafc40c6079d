import numpy as np
import pytest
from io_support import counts

from beamtrack.io import find_faults, open_recording


@pytest.fixture
def faults_of(tmp_path):
    def find(frames, **options):
        np.save(tmp_path / "a.npy", frames)
        with open_recording(tmp_path / "a.npy") as recording:
            return find_faults(recording, **options)

    return find


def cells(found):
    return np.argwhere(found).tolist()


@pytest.mark.parametrize(
    ("dtype", "marker"),
    [("f4", np.nan), ("i2", -1), ("i4", -2), ("i4", 2**31 - 1), ("u4", 2**32 - 1), ("f4", 2**32)],
)
def test_a_marker_in_every_frame_is_a_gap(faults_of, dtype, marker):
    frames = counts(3, 4, 5, dtype=dtype)
    frames[:, 1, 2] = marker
    faults = faults_of(frames)
    assert cells(faults.gaps) == [[1, 2]]
    assert ["masking cell [1, 2]" in message for message in faults.messages] == [True]


def test_a_marker_missing_from_the_last_of_many_frames_is_not(faults_of):
    frames = counts(300, 64, 64, dtype="i4")
    frames[:-1, 1, 2], frames[:-1, 3, 4] = -1, 2**31 - 1
    faults = faults_of(frames)
    assert not faults.gaps.any()
    assert (cells(faults.negative), cells(faults.saturated)) == ([[1, 2]], [[3, 4]])
    assert "raw counts" in faults.messages[-1]


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2"])
def test_a_small_type_at_its_maximum_is_saturated_even_in_every_frame(faults_of, dtype):
    frames = counts(3, 4, 5, dtype=dtype)
    frames[:, 1, 2] = np.iinfo(dtype).max
    faults = faults_of(frames)
    assert cells(faults.saturated) == [[1, 2]]
    assert ["saturation" in message for message in faults.messages] == [True]


@pytest.mark.parametrize("dtype", ["?", "f2", "u8", "i4"])
def test_sound_frames_have_no_faults(faults_of, dtype):
    assert faults_of(np.full((2, 4, 5), 255, dtype)).messages == ()


def test_a_frame_of_nothing_but_markers_is_not_masked(faults_of):
    assert not faults_of(np.full((4, 5), np.nan)).gaps.any()


def test_masked_cells_and_those_outside_the_region_are_ignored(faults_of):
    frames = counts(3, 4, 5, dtype="i2")
    frames[:, 0, 0], frames[:, 1, 1], frames[:, 2, 3] = -7, 32767, -1
    faults = faults_of(frames, mask=frames[0] == 32767, region=np.s_[1:, :])
    assert cells(faults.gaps) == [[2, 3]]
    assert len(faults.messages) == 1
    with pytest.raises(ValueError, match="mask"):
        faults_of(frames, mask=np.eye(2))
