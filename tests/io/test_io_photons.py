from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
from io_support import assert_refused, photons_in
from numpy.testing import assert_array_equal

from beamtrack.io import RecordingError, open_recording

TICKS = [2**62 + 1, 2**62 + 2, 2**62 + 2, 2**62 + 7]
CELLS = [5, 0, 3, 1]


@pytest.fixture
def saved(tmp_path):
    def save(**members):
        np.savez_compressed(tmp_path / "photons.npz", **members)
        return tmp_path / "photons.npz"

    return save


def test_a_simulated_link(saved):
    truth = dict.fromkeys(["truth_symbols", "truth_x", "truth_y"], np.zeros(20))
    path = saved(ticks=TICKS, cells=CELLS, shape=[2, 3], format_version=1, sigma=0.2, **truth)
    assert photons_in(path) == [TICKS, CELLS]
    with open_recording(path) as recording:
        assert recording.shape == (2, 3)
        assert recording.metadata == {"shape": (2, 3), "format_version": 1, "sigma": 0.2}
    assert_refused(path, "2x3, not 3x2", shape=(3, 2))


def test_other_names_and_arrangements(saved):
    rows, cols = np.divmod(CELLS, 3)
    for members in [
        {"Timestamps": np.array(TICKS, np.uint64), "pixel": CELLS, "mask": np.eye(2, 3)},
        {"t": TICKS, "row": rows, "col": cols},
        {"events": np.rec.fromarrays([CELLS, TICKS], names="channel,time")},
    ]:
        assert photons_in(saved(**members), shape=(2, 3)) == [TICKS, CELLS]
    assert photons_in(saved(a=np.c_[TICKS, CELLS]), layout="photons") == [TICKS, CELLS]


def test_hdf5_groups_and_attributes(tmp_path):
    path = tmp_path / "a.h5"
    with pytest.importorskip("h5py").File(path, "w") as file:
        file["one/time"], file["one/cell"] = TICKS, CELLS
        file["two"] = np.rec.fromarrays([TICKS, CELLS[::-1]], names="time,cell")
        file["one"].attrs["shape"] = [2, 3]
        file["note"] = "bench"
    assert_refused(path, r"one \(photons\), two \(photons\).*--dataset")
    assert photons_in(path, dataset="two") == [TICKS, CELLS[::-1]]
    with open_recording(path, dataset="one") as recording:
        assert recording.metadata == {"note": "bench", "shape": (2, 3)}


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ({"ticks": [2, 1], "cells": [0, 0]}, "sorted"),
        ({"ticks": [1, 2], "cells": [0]}, "differ in length"),
        ({"arr_0": [1, 2], "arr_1": [0, 0]}, "name .* ticks and cells"),
        ({"ticks": [1.5], "cells": [0]}, "whole number"),
        ({"ticks": [2.0**60], "cells": [0]}, "exactly"),
        ({"ticks": np.array([2**63], np.uint64), "cells": [0]}, "64-bit"),
        ({"ticks": [1], "cells": [-1]}, "cell -1"),
        ({"ticks": [1], "cells": [6], "shape": [2, 3]}, "cell 6"),
        ({"ticks": [1], "row": [0], "col": [3], "shape": [2, 3]}, "column 3"),
        ({"ticks": [1], "row": [0], "col": [3]}, "--shape"),
        ({"ticks": [1], "cells": [0], "shape": [10**6, 10**6]}, "limit"),
    ],
)
def test_flawed_lists_are_refused(saved, members, cause):
    assert_refused(saved(**members), cause)


@pytest.mark.parametrize("place", [1, 2**20, 2**20 + 7])
@pytest.mark.parametrize("column", ["ticks", "cells"])
def test_a_bad_photon_is_named_by_its_number(saved, column, place):
    members = {name: np.zeros(2**20 + 9, np.int8) for name in ("ticks", "cells")}
    members[column][place] = -1
    assert_refused(saved(**members), f"photon {place}: ")


def test_order_is_checked_across_files(tmp_path):
    for number in (1, 2):
        np.savez(tmp_path / f"part{number}.npz", ticks=TICKS, cells=CELLS)
    assert_refused(tmp_path, "sorted")


@pytest.mark.parametrize("length", [7, Fraction(22, 7), Fraction(2**70 + 1, 2**68)])
@pytest.mark.parametrize("origin", [-(2**63), -500, 2**63 - 2000])
@pytest.mark.parametrize("delay", [None, -30, 100])
def test_binning_is_exact(saved, length, origin, delay):
    rng = np.random.default_rng(2)
    ticks, cells = origin + np.sort(rng.integers(0, 1000, 300)), rng.integers(0, 10**4, 300)
    start = int(ticks[0]) // length * length if delay is None else origin + delay
    expected = Counter(
        ((tick - start) // length, cell)
        for tick, cell in zip(ticks.tolist(), cells.tolist(), strict=True)
        if tick >= start
    )
    with open_recording(saved(ticks=ticks, cells=cells), shape=(100, 100)) as recording:
        frames = recording.frames(length, start_tick=None if delay is None else start).read()
    flat = frames.reshape(len(frames), -1)
    assert {place: flat[place] for place in zip(*flat.nonzero(), strict=True)} == expected
    assert flat[-1].any()


def test_a_frame_may_span_chunks_of_photons(saved):
    ticks = np.arange(1_200_000)
    path = saved(ticks=ticks.astype(np.int32) // 1000, cells=np.int8(ticks % 4), shape=[2, 2])
    with open_recording(path) as recording:
        assert_array_equal(recording.frames(400).read(), np.full((3, 2, 2), 100_000))


@pytest.mark.parametrize(
    ("ticks", "cause"),
    [([-(2**63), 2**63 - 1], "empty frames"), (range(0, 10**7, 10**4), "too short"), ([], "no ph")],
)
def test_binning_refuses_what_would_be_all_empty(saved, ticks, cause):
    path = saved(ticks=ticks, cells=[0] * len(ticks), shape=[2, 2])
    with open_recording(path) as recording, pytest.raises(RecordingError, match=cause):
        recording.frames(1).read()


def test_binning_needs_a_shape_and_a_whole_length(saved):
    with open_recording(saved(ticks=TICKS, cells=CELLS)) as recording:
        for length, cause in [(1, "--shape"), (0, "frame_ticks"), (2.5, "frame_ticks")]:
            with pytest.raises((TypeError, ValueError), match=cause):
                recording.frames(length)


@pytest.mark.parametrize("name", ["a.npz", "a.csv"])
def test_times_in_seconds_are_rounded_to_ticks(tmp_path, name):
    np.savez(tmp_path / "a.npz", time=[0.0012, 0.29, 7.0000006], cell=[3, 1, 0])
    (tmp_path / "a.csv").write_text("time (s);cell\n0,0012;3\n0,29;1\n7,0000006;0")
    path = tmp_path / name
    assert_refused(path, "--tick-length")
    assert photons_in(path, tick_length=1e-6) == [[1200, 290_000, 7_000_001], [3, 1, 0]]
    assert_refused(path, "longer --tick-length", tick_length=1e-16)
    with pytest.raises(ValueError, match="tick_length"):
        open_recording(path, tick_length=0)


def test_a_tick_length_never_rounds_64_bit_times(tmp_path):
    np.savez(tmp_path / "a.npz", time=[2**60 + 1], cell=[0])
    assert_refused(tmp_path / "a.npz", "exactly", tick_length=1000)
