"""What holds for every estimator."""

import copy
import dataclasses
import pickle
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import beamtrack as bt
from scenes import ESTIMATORS, every_estimator, frames, uneven_array

ARRAY = uneven_array((6, 9), center=(10, -4))
BEAM = bt.Beam(0.9, 150, 40)
COUNTS, _, _ = frames(ARRAY, BEAM, 24, within=0.7)
DETERMINISTIC = [name for name in ESTIMATORS if name != "max-count"]


@pytest.fixture(params=ESTIMATORS)
def estimator(request):
    return every_estimator(ARRAY, BEAM)[request.param]


def columns(fix):
    return np.stack([fix.x, fix.y, fix.status])


def fresh(estimator, counts, **options):
    return columns(copy.copy(estimator).estimate(counts, **options))


def test_one_frame_at_a_time_equals_a_batch(estimator):
    batch = fresh(estimator, COUNTS)
    singles = [estimator.estimate(frame) for frame in COUNTS]
    assert (batch == np.array([(fix.x, fix.y, fix.status) for fix in singles]).T).all()
    assert type(singles[0].x) is float
    assert singles[0].status is bt.Status.OK


@pytest.mark.parametrize("batch", [(0,), (1,), (2, 3), (2, 0, 4)])
def test_leading_axes_are_kept(estimator, batch):
    fix = estimator.estimate(np.broadcast_to(COUNTS[0], (*batch, 6, 9)))
    assert fix.x.shape == fix.y.shape == fix.status.shape == batch
    if isinstance(fix, bt.Fit):
        assert fix.covariance.shape == (*batch, 2, 2)


def misaligned(counts):
    return np.frombuffer(b"\0" + counts.tobytes(), counts.dtype, offset=1).reshape(counts.shape)


@pytest.mark.parametrize(
    "convert",
    [
        *[lambda counts, code=code: counts.astype(code) for code in "bBhHiIlLefdg"],
        lambda counts: counts.astype(">u2"),
        lambda counts: counts.astype(">f8"),
        lambda counts: np.repeat(counts, 2, axis=2)[..., ::2],
        lambda counts: counts.tolist(),
        np.asfortranarray,
        np.ma.asarray,
        misaligned,
    ],
)
def test_any_type_or_layout_reads_alike(each_instruction_set, convert):
    for name, estimator in every_estimator(ARRAY, BEAM).items():
        assert (fresh(estimator, convert(COUNTS[:4])) == fresh(estimator, COUNTS[:4])).all(), name


@pytest.mark.parametrize("dtype", ["u1", "u2", "i4", "i8", "f4", "f8"])
def test_usual_types_are_not_copied(dtype):
    counts = np.ones((200, 64, 64), dtype)
    estimator = bt.Centroid(bt.DetectorArray((64, 64)))
    tracemalloc.start()
    estimator.estimate(counts)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < counts.nbytes / 10


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, -1])
def test_a_bad_frame_spoils_only_itself(each_instruction_set, estimator, bad):
    counts = COUNTS[:3].astype(float)
    expected = fresh(estimator, counts)
    counts[:, ARRAY.mask] = bad
    counts[1, -1, -1] = bad
    before = counts.copy()
    x, y, status = result = fresh(estimator, counts)
    assert (result[:, ::2] == expected[:, ::2]).all()
    assert status[1] == bt.Status.INVALID
    assert np.isnan([x[1], y[1]]).all()
    np.testing.assert_array_equal(counts, before)


def test_an_entry_hidden_by_a_masked_array_is_not_read():
    counts = np.ma.masked_array(np.ones((2, 2)), [[1, 0], [0, 0]])
    assert bt.Centroid(bt.DetectorArray((2, 2))).estimate(counts).status == bt.Status.INVALID
    listed = bt.Centroid(bt.DetectorArray((2, 2))).estimate([counts.data, counts])
    assert listed.status.tolist() == [bt.Status.OK, bt.Status.INVALID]


def test_an_empty_frame_gives_the_middle(estimator):
    fix = estimator.estimate(np.where(ARRAY.mask, 9, 0))
    assert fix.status == bt.Status.EMPTY
    assert isinstance(estimator, bt.MaxCount) or (fix.x, fix.y) == ARRAY.center


def test_threads_do_not_change_the_result(estimator):
    counts = np.tile(
        COUNTS, (12 if isinstance(estimator.estimate(COUNTS[0]), bt.Fit) else 200, 1, 1)
    )
    assert (fresh(estimator, counts, threads=3) == fresh(estimator, counts)).all()


@pytest.mark.parametrize("name", DETERMINISTIC)
def test_threads_may_share_an_estimator(name):
    estimator = every_estimator(ARRAY, BEAM)[name]
    jobs = [COUNTS[i : i + 8] if i % 2 else COUNTS[i] for i in range(24)]
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(estimator.estimate, jobs))
    for job, result in zip(jobs, results, strict=True):
        assert (columns(result) == fresh(estimator, job)).all()


def test_a_pickled_estimator_goes_on_where_it_was(estimator):
    first = estimator.estimate(COUNTS)
    twin = pickle.loads(pickle.dumps(estimator))
    ties = COUNTS.clip(0, 2)
    assert twin == estimator
    assert (columns(twin.estimate(ties)) == columns(estimator.estimate(ties))).all()
    assert (columns(pickle.loads(pickle.dumps(first))) == columns(first)).all()


def rearranged(rearrange):
    maps = {name: rearrange(getattr(ARRAY, name)) for name in ("efficiency", "dark", "mask")}
    return dataclasses.replace(ARRAY, shape=maps["mask"].shape, **maps)


@pytest.mark.parametrize("name", DETERMINISTIC)
def test_mirroring_and_transposing(name):
    def offsets(rearrange):
        fix = every_estimator(rearranged(rearrange), BEAM)[name].estimate(rearrange(COUNTS))
        return np.array([fix.x - ARRAY.center[0], fix.y - ARRAY.center[1]])

    x, y = offsets(lambda values: values)
    np.testing.assert_allclose(offsets(lambda values: values[..., ::-1]), [-x, y], atol=1e-3)
    np.testing.assert_allclose(offsets(lambda values: values.swapaxes(-1, -2)), [y, x], atol=1e-3)


@settings(max_examples=8)
@given(st.floats(-30, 30).map(lambda exponent: 10**exponent))
def test_the_unit_of_length_does_not_matter(unit):
    array = dataclasses.replace(ARRAY, pitch=unit, center=(10 * unit, -4 * unit))
    scaled = every_estimator(array, dataclasses.replace(BEAM, sigma=BEAM.sigma * unit))
    for name, estimator in every_estimator(ARRAY, BEAM).items():
        plain, fix = estimator.estimate(COUNTS[:4]), scaled[name].estimate(COUNTS[:4])
        np.testing.assert_allclose([fix.x / unit, fix.y / unit], [plain.x, plain.y], atol=1e-6)
        if isinstance(fix, bt.Fit):
            np.testing.assert_allclose(fix.covariance / unit**2, plain.covariance, atol=1e-7)


@pytest.mark.parametrize("counts", [COUNTS[0].T, COUNTS[0, 0], 3, "frame", COUNTS * 1j, None])
def test_counts_that_are_not_frames_are_refused(counts):
    with pytest.raises((TypeError, ValueError), match="counts"):
        bt.Centroid(ARRAY).estimate(counts)


@pytest.mark.parametrize(
    ("name", "build"),
    [
        ("array", lambda: bt.Centroid((4, 4))),
        ("beam", lambda: bt.UnbiasedCentroid(ARRAY, None)),
        ("beam", lambda: bt.MaximumLikelihood(ARRAY, 0.2)),
        ("signal", lambda: bt.UnbiasedCentroid(ARRAY, bt.Beam(1, 0, 1))),
        ("signal", lambda: bt.PosteriorMean(ARRAY, bt.Beam(1, 0, 1))),
        ("seed", lambda: bt.MaxCount(ARRAY, seed=-1)),
        ("power", lambda: bt.AdaptiveCentroid(ARRAY, power=0)),
        ("top", lambda: bt.AdaptiveCentroid(ARRAY, top=0)),
        ("top", lambda: bt.AdaptiveCentroid(ARRAY, top=54)),
        ("free", lambda: bt.LeastSquares(ARRAY, BEAM, free=["width"])),
        ("free", lambda: bt.LeastSquares(ARRAY, BEAM, free=["sigma", "sigma_x"])),
        ("optimizer", lambda: bt.LeastSquares(ARRAY, BEAM, optimizer="de")),
        ("population", lambda: bt.DifferentialEvolution(population=3)),
        ("generations", lambda: bt.DifferentialEvolution(generations=0)),
        ("tolerance", lambda: bt.DifferentialEvolution(tolerance=-1)),
        ("threads", lambda: bt.Centroid(ARRAY).estimate(COUNTS, threads=0)),
        ("instruction set", lambda: bt.use_instruction_set("mmx")),
    ],
)
def test_a_bad_argument_is_named(name, build):
    with pytest.raises((TypeError, ValueError), match=name):
        build()


@pytest.mark.skipif(sys.platform == "win32", reason="needs an interval timer")
@pytest.mark.parametrize("counts", ["np.ones((8, 8))", "np.ones((4, 8, 8))"])
def test_ctrl_c_stops_an_endless_search(counts):
    script = f"""
import signal, numpy as np, beamtrack as bt
endless = bt.DifferentialEvolution(generations=10**15, tolerance=0)
estimator = bt.MaximumLikelihood(bt.DetectorArray((8, 8)), optimizer=endless)
signal.signal(signal.SIGALRM, signal.default_int_handler)
signal.setitimer(signal.ITIMER_REAL, 0.1)
estimator.estimate({counts}, threads=2)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=60)
    assert b"KeyboardInterrupt" in done.stderr


def test_importing_loads_only_numpy():
    script = """
import sys, numpy
before = set(sys.modules)
import beamtrack
print(*{name.split(".")[0] for name in set(sys.modules) - before} - sys.stdlib_module_names)
"""
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert set(loaded) - {"numpy"} == {"beamtrack"}
