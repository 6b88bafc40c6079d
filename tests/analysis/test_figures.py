import csv
import sys

import numpy as np
import pytest

import beamtrack as bt
from beamtrack._cli import main
from beamtrack._figures.studies import STUDIES, Settings, mean_symbol_error
from reference import bounds, errors, model
from scenes import paper_array

pytest.importorskip("matplotlib")

SEVEN = {"MDC", "Centroid", "AUC", "ACE1", "ACE2", "NLS", "MLE"}


def figures(folder, *flags):
    try:
        return main(["figures", "-o", str(folder), "--trials", "16", "--dpi", "40", *flags])
    except SystemExit as stop:
        return stop.code


def rows(folder, name):
    with (folder / f"{name}.csv").open(newline="") as stream:
        return list(csv.DictReader(stream))


def curve(folder, name, label):
    return np.array(
        [list(row.values())[1:] for row in rows(folder, name) if row["curve"] == label], float
    ).T


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("figures") / "new"
    assert figures(folder) == 0
    return folder


def test_each_figure_is_a_picture_and_a_table(folder):
    assert len(STUDIES) == 14
    expected = {f"{name}.{kind}" for name in STUDIES for kind in ("png", "csv")}
    assert {path.name for path in folder.iterdir()} == expected | {"sweep.jsonl"}
    assert all(path.read_bytes().startswith(b"\x89PNG") for path in folder.glob("*.png"))


@pytest.mark.parametrize(
    ("name", "bound"),
    [
        ("rmse_vs_noise_6x6", {"CRLB"}),
        ("bias_vs_noise_8x8", set()),
        ("rmse_vs_cells", {"Mean CRLB"}),
        ("rmse_vs_sigma", {"Mean CRLB"}),
        ("symbol_error_4x4", {"Known position"}),
    ],
)
def test_every_estimator_is_plotted(folder, name, bound):
    assert {row["curve"] for row in rows(folder, name)} == SEVEN | {"Posterior mean"} | bound


def test_the_tables_have_the_captions_settings(folder):
    noise, bound, *_ = curve(folder, "crlb_vs_noise", "M = 16")
    assert (noise[0], noise[-1]) == (0.2, 3)
    assert bound[noise == 1.8] == pytest.approx(2.8523e-3, abs=5e-8)
    sigma, bound, *_ = curve(folder, "crlb_vs_sigma", "M = 64")
    expected = bounds.crlb(paper_array(8), bt.Beam(sigma[150], 50, 90), 0.15, 0.15)
    assert bound[150] == pytest.approx(expected[0, 0])
    mse, bias = errors.max_count_error(paper_array(6), bt.Beam(0.2, 50, 90), 0.4, 0.4)
    assert curve(folder, "rmse_vs_noise_6x6", "MDC")[:2, -1] == pytest.approx([1.8, mse**0.5])
    assert curve(folder, "bias_vs_noise_6x6", "MDC")[1, -1] == pytest.approx(abs(bias[0]))
    photons = sum(float(row["photons_per_m2"]) for row in rows(folder, "beam_profile")) * 0.02**2
    assert photons == pytest.approx(model.pulse(paper_array(4), bt.Beam(0.2, 50), 0.4, 0.4).sum())


def test_the_known_position_bound_is_the_mean_over_the_array():
    array, beam = paper_array(4), bt.Beam(0.2, 25, 90)
    grids = ((np.arange(points) + 0.5) / points for points in (8, 16))
    coarse, fine = (bt.symbol_error(array, beam, at, at[:, None]).mean() for at in grids)
    assert mean_symbol_error(array, beam, 16) == pytest.approx((4 * fine - coarse) / 3, rel=2e-3)


@pytest.mark.parametrize("name", ["rmse_vs_noise_4x4", "crlb_vs_sigma"])
def test_the_legend_covers_nothing(name):
    from beamtrack._figures.drawing import draw

    chart = STUDIES[name](Settings(photons_per_microwatt=50, order=16, trials=16, seed=0))
    runs = chart.experiments()
    figure = draw(chart, dict(zip(runs, bt.sweep(runs), strict=True)))
    figure.draw_without_rendering()
    (axes,) = figure.axes
    assert axes.bbox.x1 < axes.get_legend().get_window_extent().x0
    assert axes.get_legend().get_window_extent().x1 <= figure.bbox.x1


def test_a_second_run_reuses_the_first(folder):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert figures(folder, "--only", "bias_vs_noise_4x4") == 0
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize(("kind", "start"), [("pdf", b"%PDF"), ("svg", b"<?xml")])
def test_photons_can_come_from_the_slot_and_pictures_can_be_vectors(tmp_path, kind, start):
    optics = "--slot-time", "1e-11", "--wavelength", "1550e-9", "--efficiency", "0.5"
    assert figures(tmp_path, "--only", "crlb_vs_noise", "--format", kind, *optics) == 0
    assert (tmp_path / f"crlb_vs_noise.{kind}").read_bytes().startswith(start)
    photons = 0.5 * 1e-6 * 1e-11 * 1550e-9 / (6.62607015e-34 * 299792458)
    expected = bounds.crlb(paper_array(4), bt.Beam(0.2, photons, 3 * photons), 0.15, 0.15)
    assert curve(tmp_path, "crlb_vs_noise", "M = 16")[1, -1] == pytest.approx(expected[0, 0])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--only", "nothing"], "--only"),
        (["--trials", "0"], "--trials"),
        (["--slot-time", "1e-9"], "--wavelength"),
        (["--photons-per-microwatt", "1e30"], "photons per microwatt"),
        (["--threads", "1", "--scheduler", " "], "exclude"),
        (["--scheduler", " "], "--scheduler"),
    ],
)
def test_a_wrong_flag_is_named_and_writes_nothing(tmp_path, capsys, flags, message):
    assert figures(tmp_path / "out", *flags) != 0
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_missing_extra_is_named(tmp_path, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert figures(tmp_path) == 1
    assert "beamtrack[plots]" in capsys.readouterr().err


def test_curves_without_a_single_error_are_drawn_quietly(tmp_path, capsys):
    assert figures(tmp_path, "--only", "symbol_error_4x4", "--photons-per-microwatt", "1e6") == 0
    assert "warning" not in capsys.readouterr().err
    assert not curve(tmp_path, "symbol_error_4x4", "MLE")[1].any()
