"""Shared by the tests of the command line."""

import csv
import io
from dataclasses import dataclass

import numpy as np
import pytest

import beamtrack as bt
from beamtrack._cli import main
from reference import model

ARRAY, BEAM = bt.DetectorArray.pixels((10, 12)), bt.Beam(0.9, 5000, 600)
X, Y = np.array([4.3, 5.1, 6.8]), np.array([3.6, 4.4, 5.2])


def exact_frames(array=ARRAY, beam=BEAM, x=X, y=Y):
    """Frames without noise, on which a right fit is exact."""
    return model.means(array, beam, x, y)


def saved(name, values):
    np.save(name, values)
    return f"{name}.npy"


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    def __getitem__(self, column):
        assert self.status == 0, self.err
        fields = [row[column] for row in csv.DictReader(io.StringIO(self.out))]
        return fields if column == "status" else np.array(fields, float)

    def assert_failed(self, *words):
        assert self.status in (1, 2)
        last = self.err.splitlines()[-1]
        assert last.startswith("beamtrack: error: ")
        assert all(word in last for word in words), last


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command line in a scratch folder. Text is split at spaces, and paths are not."""
    monkeypatch.chdir(tmp_path)

    def call(*parts):
        words = [w for part in parts for w in (part.split() if isinstance(part, str) else [part])]
        return Outcome(main([str(word) for word in words]), *capsys.readouterr())

    return call
