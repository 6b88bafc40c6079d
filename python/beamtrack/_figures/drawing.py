"""Charts as pictures. Importing this module needs matplotlib."""

from collections.abc import Mapping
from typing import IO, Any

import matplotlib.style
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._analysis import Experiment
from .charts import Axis, Chart, Curves, Outcome, Profile, Reading
from .studies import BOUND, KNOWN_POSITION, MEAN_BOUND

# Paul Tol's muted colours and a marker each, which stay apart in grey and to colour-blind readers.
_ESTIMATORS = {
    "MDC": ("#999933", "s"),
    "Centroid": ("#882255", "v"),
    "AUC": ("#AA4499", "^"),
    "ACE1": ("#DDAA33", "<"),
    "ACE2": ("#CC6677", ">"),
    "NLS": ("#44AA99", "D"),
    "MLE": ("#332288", "o"),
    "Posterior mean": ("#3399DD", "x"),
}
# Estimates that are confined to the array are biased, and beat this bound where it is large.
_LABELS = {MEAN_BOUND: "Mean CRLB\n(unbiased only)"}
_STYLE = {
    "font.size": 9,
    "axes.titlesize": 8.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "0.9",
    "grid.linewidth": 0.6,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 4.5,
    "lines.markerfacecolor": "none",
    "pdf.fonttype": 42,
    "svg.hashsalt": "beamtrack",
}
_NO_DATES: dict[str, dict[str, Any]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
_LINEAR_BELOW = 0.01  # A bias near 0 is within its sampling error, which a log scale would magnify.


def draw(chart: Chart, outcomes: Mapping[Experiment, Outcome]) -> Figure:
    figure = Figure(
        figsize=(6.0, 3.8) if isinstance(chart, Curves) else (4.8, 4), layout="constrained"
    )
    axes = figure.add_subplot(title=chart.title)
    if isinstance(chart, Curves):
        _draw_curves(axes, chart, chart.readings(outcomes))
    else:
        _draw_profile(figure, axes, chart)
    return figure


def save(
    chart: Chart, outcomes: Mapping[Experiment, Outcome], stream: IO[bytes], kind: str, dpi: int
) -> None:
    with matplotlib.style.context(["default", _STYLE]):
        draw(chart, outcomes).savefig(stream, format=kind, dpi=dpi, metadata=_NO_DATES.get(kind))


def _draw_curves(axes: Axes, chart: Curves, curves: Mapping[str, list[Reading]]) -> None:
    axes.set(xlabel=chart.x_axis.label, ylabel=chart.y_axis.label, xscale=chart.x_axis.scale)
    if chart.y_axis.scale == "symlog":
        axes.set_yscale("symlog", linthresh=_LINEAR_BELOW)
    else:
        axes.set_yscale(chart.y_axis.scale, nonpositive="mask")
    axes.set_autoscaley_on(False)
    shown = []
    for number, (name, curve) in enumerate(curves.items()):
        grid = np.array(chart.grid_of(name))
        value, _, low, high, trials = np.transpose(curve)
        style = _style_of(name, number / len(curves))
        axes.plot(
            grid, np.where(value < 1e100, value, np.nan), label=_LABELS.get(name, name), **style
        )
        if trials.any():
            axes.fill_between(
                grid, np.maximum(low, 1e-300), high, color=style["color"], alpha=0.15, lw=0
            )
        if chart.mark_minima:
            axes.plot(grid[value.argmin()], value.min(), "o", color=style["color"], mfc="auto")
        # A bound can soar where a thin beam hides inside a cell; it may leave the picture there.
        shown += [value.min()] if chart.mark_minima or name == MEAN_BOUND else list(value)
    axes.set_ylim(_limits(np.array(shown), chart))
    _label_ticks(axes.xaxis, chart.x_axis)
    _label_ticks(axes.yaxis, chart.y_axis)
    axes.grid()
    axes.set_axisbelow(True)
    axes.legend(loc="center left", bbox_to_anchor=(1.01, 0.5))


def _style_of(name: str, rank: float) -> dict[str, Any]:
    if name in _ESTIMATORS:
        return dict(zip(("color", "marker"), _ESTIMATORS[name], strict=True))
    if name in (BOUND, MEAN_BOUND, KNOWN_POSITION):
        return {"color": "black", "linestyle": "--", "linewidth": 1.1}
    return {"color": matplotlib.colormaps["viridis"](rank)}


def _limits(values: Any, chart: Curves) -> tuple[float, float]:
    values = values[np.isfinite(values) & (values > 0)]
    if not values.size:
        return 1e-6, 1.0
    if chart.y_axis.scale == "symlog":
        return 0.0, 1.3 * values.max()
    margin = max(values.max() / values.min(), 2) ** 0.05
    return values.min() / margin, values.max() * (20 if chart.mark_minima else margin)


def _label_ticks(ticks: Any, axis: Axis) -> None:
    low, high = ticks.get_view_interval()
    if axis.ticks is not None:
        ticks.set_ticks(axis.ticks)
        ticks.set_minor_locator(ticker.NullLocator())
    elif axis.scale == "symlog":
        steps = [step * decade for decade in (0.01, 0.1, 1, 10) for step in (1, 2, 5)]
        ticks.set_ticks([at for at in (0, _LINEAR_BELOW / 2, *steps) if at <= high])
    elif axis.scale == "log" and high / low < 1000 and low > 1e-4:
        steps = [1, 2, 3, 5, 7] if high / low < 12 else [1, 2, 5]
        ticks.set_major_locator(ticker.LogLocator(subs=steps))
    else:
        return
    ticks.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    ticks.set_minor_formatter(ticker.NullFormatter())


def _draw_profile(figure: Figure, axes: Axes, chart: Profile) -> None:
    array = chart.array
    image = axes.imshow(
        chart.density, "Blues", vmin=0, origin="lower", extent=array.extent, interpolation="bicubic"
    )
    figure.colorbar(image, label="Signal photons per m²")
    edges = np.linspace(*array.extent[:2], array.shape[1] + 1)
    axes.set(xlabel="x (m)", ylabel="y (m)", xticks=edges, yticks=edges)
    axes.grid(color="0.35", linewidth=0.8)
    axes.spines[:].set_visible(True)
    # Each number goes in the corner of its cell that faces away from the beam.
    peak_row, peak_col = np.unravel_index(chart.density.argmax(), chart.density.shape)
    xs = array.cell_x + np.copysign(0.3 * array.pitch, array.cell_x - chart.fine.cell_x[peak_col])
    ys = array.cell_y + np.copysign(0.36 * array.pitch, array.cell_y - chart.fine.cell_y[peak_row])
    for (row, col), photons in np.ndenumerate(chart.photons):
        text = f"{photons:.1f}" if photons < 1000 else f"{photons:.2g}"
        axes.text(float(xs[col]), float(ys[row]), text, ha="center", va="center", size=8)
