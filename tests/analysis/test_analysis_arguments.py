from concurrent.futures import ThreadPoolExecutor
from math import inf, nan

import numpy as np
import pytest

import beamtrack as bt
from scenes import paper_array

ARRAY, BEAM = paper_array(4), bt.Beam(0.2, 10, 18)
SCENE = ARRAY, BEAM, 0.1, 0.2
CENTROID, FRAME = bt.Centroid(ARRAY), np.ones((4, 4))
BLINDING = bt.Beam(0.2, 1e20, 1)
AT_A_POSITION = [
    bt.crlb,
    bt.fisher_information,
    bt.max_count_probabilities,
    bt.max_count_ties,
    bt.optimal_sigma,
    bt.slot_snr,
    bt.slot_weights,
    bt.symbol_error,
    bt.exact_error,
    bt.monte_carlo_error,
    bt.monte_carlo_symbol_error,
]


@pytest.mark.parametrize("function", AT_A_POSITION)
def test_a_wrong_scene_is_named(function):
    name, first = ("estimator", CENTROID) if function in AT_A_POSITION[-3:] else ("array", ARRAY)
    for kind, start, arguments in [
        (TypeError, name, (BEAM, BEAM, 0, 0)),
        (TypeError, "beam", (first, 0.2, 0, 0)),
        (TypeError, "x", (first, BEAM, "0", 0)),
        (ValueError, "x", (first, BEAM, nan, 0)),
        (ValueError, "y", (first, BEAM, 0, inf)),
    ]:
        with pytest.raises(kind, match=f"^{start} must"):
            function(*arguments)


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("free", lambda: bt.crlb(*SCENE, free=["width"])),
        ("free", lambda: bt.mean_crlb(ARRAY, BEAM, free=["sigma", "sigma_x"])),
        ("x and y", lambda: bt.crlb(ARRAY, BEAM, [0, 1], [0, 1, 2])),
        ("x and y", lambda: bt.monte_carlo_error(CENTROID, BEAM, 0.1)),
        ("limits", lambda: bt.optimal_sigma(*SCENE, limits=(1, 0.1))),
        ("no sigma", lambda: bt.optimal_sigma(ARRAY, bt.Beam(0.2, 0, 1), 0, 0)),
        ("largest", lambda: bt.max_count_ties(*SCENE, largest=0)),
        ("largest", lambda: bt.max_count_ties(paper_array(256), BEAM, 0, 0)),
        ("signal", lambda: bt.max_count_probabilities(ARRAY, BLINDING, 0, 0)),
        ("signal", lambda: bt.symbol_error(ARRAY, BLINDING, 0, 0)),
        ("signal", lambda: bt.monte_carlo_error(CENTROID, BLINDING, 0, 0)),
        ("order", lambda: bt.symbol_error(*SCENE, order=1)),
        ("order", lambda: bt.symbol_error(*SCENE, order=257)),
        ("order", lambda: bt.monte_carlo_symbol_error(CENTROID, BEAM, order=None)),
        ("method", lambda: bt.symbol_error(*SCENE, method="normal")),
        ("assumed", lambda: bt.symbol_error(*SCENE, assumed=0.1)),
        ("assumed", lambda: bt.slot_snr(*SCENE, assumed=(nan, 0))),
        ("assumed", lambda: bt.slot_snr(ARRAY, BEAM, [0, 1], 0, assumed=([0, 1, 2], 0))),
        ("trials", lambda: bt.monte_carlo_error(CENTROID, BEAM, trials=0)),
        ("trials", lambda: bt.monte_carlo_error(CENTROID, BEAM, trials=10.5)),
        ("seed", lambda: bt.monte_carlo_error(CENTROID, BEAM, seed=-1)),
        ("executor", lambda: bt.monte_carlo_error(CENTROID, BEAM, executor=ThreadPoolExecutor)),
        ("threads", lambda: bt.sweep([], threads=0)),
        ("threads", lambda: bt.sweep([], threads=1, executor=ThreadPoolExecutor())),
        ("experiments", lambda: bt.sweep(bt.Experiment(CENTROID, BEAM))),
        ("experiments", lambda: bt.sweep([CENTROID])),
        ("progress", lambda: bt.sweep([], progress="yes")),
        ("checkpoint", lambda: bt.sweep([], checkpoint=1)),
        ("checkpoint", lambda: bt.sweep([], checkpoint=".")),
        ("confidence", lambda: bt.SymbolErrorRate(errors=1, trials=2).interval(95)),
        ("errors", lambda: bt.SymbolErrorRate(errors=3, trials=2)),
        ("trials", lambda: bt.SymbolErrorRate(errors=0, trials=0)),
        ("pulse_frames", lambda: bt.moments(ARRAY, np.ones((3, 4)), FRAME)),
        ("empty_frames", lambda: bt.moments(ARRAY, FRAME, np.ones((0, 4, 4)))),
        ("empty_frames", lambda: bt.moments(ARRAY, FRAME, -FRAME)),
        ("position and sigma", lambda: bt.moments(ARRAY, FRAME, FRAME, sigma=0.2)),
        ("position", lambda: bt.moments(ARRAY, FRAME, FRAME, position=(99, 0), sigma=0.2)),
        ("sigma", lambda: bt.moments(ARRAY, FRAME, FRAME, position=(0, 0), sigma=-1)),
    ],
)
def test_a_wrong_argument_is_named(name, call):
    with pytest.raises((TypeError, ValueError), match=name):
        call()


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("free", lambda: bt.fisher_information(*SCENE, free={"signal", "background"})),
        ("assumed", lambda: bt.symbol_error(*SCENE, assumed={0.5, 0.25})),
        ("shape", lambda: bt.DetectorArray({5, 4})),
    ],
)
def test_a_set_is_refused_where_order_matters(name, call):
    with pytest.raises(TypeError, match=f"^{name} must be in order"):
        call()
