"""Extreme but legal flags give honest rows or one line of error, never a crash or a hang."""

import numpy as np
from cli_support import run as run
from cli_support import saved
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

magnitudes = st.one_of(st.floats(-1, 2), st.floats(-12, 15), st.floats(-300, 300)).map(
    lambda exponent: 10**exponent
)
NUMBERS = ("pitch", "sigma", "signal", "background", "dark", "efficiency")
COMMANDS = ("locate", "locate --track", "locate -m posterior", "locate -m auc", "calibrate")


@settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    command=st.sampled_from(COMMANDS),
    shape=st.sampled_from([(1, 1), (1, 6), (2, 2), (5, 4)]),
    one_live_cell=st.booleans(),
    scale=st.just(1) | magnitudes,
    numbers=st.dictionaries(st.sampled_from(NUMBERS), magnitudes, max_size=3),
)
def test_extreme_flags(run, command, shape, one_live_cell, scale, numbers):
    means = np.full(shape, 2.0)
    means[shape[0] // 2, shape[1] // 2] = 60
    frames = np.random.default_rng(1).poisson(means, (3, *shape)) * scale
    if command == "calibrate":
        numbers.pop("dark", None)  # There it names a recording.
    flags = [f"--{name} {value}" for name, value in numbers.items()]
    flags += ["--mask", saved("mask", means < 60)] * one_live_cell
    result = run(command, saved("a", frames), *flags)
    assert "encountered in" not in result.err  # NumPy's words for an overflow or a NaN.
    if result.status:
        assert any(word in result.err for word in (*NUMBERS, "no beam", "too large", "INVALID"))
    elif command == "calibrate":
        assert np.isfinite([result["sigma_x"], result["signal"], result["background"]]).all()
    else:
        is_ok = np.array(result["status"]) == "OK"
        assert np.isfinite([result["x"][is_ok], result["y"][is_ok]]).all()
