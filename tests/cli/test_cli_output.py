"""The formats that -o writes."""

import csv
import io
from pathlib import Path

import numpy as np
import pytest
from cli_support import exact_frames, saved
from cli_support import run as run
from numpy.testing import assert_array_equal

from beamtrack._cli.table import Table


@pytest.mark.parametrize("command", ["locate a.npy", "receive link.npz --soft"])
def test_npz_holds_the_columns_of_the_csv(run, command):
    # The longer name of a status comes only in a later chunk.
    saved("a", np.concatenate([np.tile(exact_frames(), (30, 1, 1)), np.zeros((1, 10, 12))]))
    run("simulate -o link.npz --symbols 50")
    table = run(command)
    assert run(command, "-o s.NPZ").out == ""
    with np.load("s.NPZ") as arrays:
        assert arrays.files == table.out.partition("\n")[0].split(",")
        assert arrays[arrays.files[0]].dtype.kind in "iu"
        for name, values in arrays.items():
            assert_array_equal(values, table[name])


def test_a_failed_run_leaves_no_npz(run):
    run("locate -o s.npz", saved("a", np.full((2, 5, 5), -7))).assert_failed("INVALID")
    assert [path.name for path in Path().iterdir()] == ["a.npy"]


def test_another_binary_name_gets_csv_and_a_warning(run):
    assert "holds CSV" in run("locate -o s.h5", saved("a", exact_frames())).err
    assert Path("s.h5").read_text().startswith("frame,x,y")


def test_csv_spells_numbers_as_python_does():
    rng = np.random.default_rng(0)
    powers = 10.0 ** np.arange(-7, 24)
    reals = np.concatenate(
        [
            np.frombuffer(rng.bytes(80_000)),
            rng.normal(size=10_000) * rng.choice(powers, 10_000),
            *(powers, np.nextafter(powers, 0), -np.nextafter(powers, np.inf)),
            [0.0, -0.0, np.inf, -np.inf, np.nan, -np.nan, 5e-324, 2.0**53 + 2, 0.1, 25],
        ]
    )
    columns = {
        "real": reals[::-1],
        "single": rng.normal(size=reals.size).astype(">f4"),
        "signed": reals.view(np.int64),
        "unsigned": reals.view(np.uint64),
        "flag": np.signbit(reals),
    }
    stream = io.StringIO()
    Table(stream, readable=False).write(columns | {"text": ['µ,"'] * reals.size})
    columns["flag"] = columns["flag"].astype(int)
    rows = zip(*(values.tolist() for values in columns.values()), strict=True)
    expected = [",".join([*map(repr, row), '"µ,"""']) for row in rows]
    assert stream.getvalue().split("\n") == [",".join([*columns, "text"]), *expected, ""]


@pytest.mark.parametrize("text", ["OK", "two\nlines"])
def test_csv_spells_runs_of_equal_values_like_any_others(text):
    levels = np.repeat([0.0, -0.0, np.nan, 0.1], 6)
    columns = {"a": levels, "b": np.arange(24) // 5, "c": np.arange(24) / 7, "d": [text] * 24}
    stream = io.StringIO()
    Table(stream, readable=False).write(columns)
    rows = zip(*(np.asarray(values).tolist() for values in columns.values()), strict=True)
    expected = [list(columns), *(list(map(str, row)) for row in rows)]
    assert list(csv.reader(io.StringIO(stream.getvalue()))) == expected
