import os
from pathlib import Path

import pytest
from hypothesis import settings

import beamtrack as bt

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(params=bt.instruction_sets())
def each_instruction_set(request):
    """Run a test once for each set of vector kernels."""
    before = bt.instruction_set()
    bt.use_instruction_set(request.param)
    yield request.param
    bt.use_instruction_set(before)


@pytest.fixture(scope="session")
def measured():
    """The folder of other people's measurements, which are kept outside the repository."""
    beside = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("BEAMTRACK_MEASURED_DATA", beside))
    if not folder.is_dir():
        pytest.skip("the measured data is not here")
    return folder
