"""Pictures of a frame with its estimate, a track, and a pass. They need the `plots` extra."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arguments import Floats, instance, real, real_array, wrong_type
from ._extras import import_extra
from ._model import DetectorArray
from ._results import Status

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["plot_frame", "plot_pass", "plot_track"]

_PASS_FIELDS = ("index", "x", "y", "locked", "status", "signal", "clock_offset")
_COLOURS = {"x": "tab:blue", "y": "tab:orange"}
_ESTIMATE_COLOUR = "tab:red"
# An ellipse under this share of the view is too small to see, and is shown again in an inset.
_LEAST_VISIBLE = 0.02
# A frame whose brightest cell is this many times its typical lit one gets a logarithmic scale.
_LOG_CONTRAST = 200
_MOST_MARKED_POINTS = 200
# Along each side of the picture of cells that are not a grid.
_LAYOUT_PIXELS = 800


def plot_frame(
    array: DetectorArray,
    counts: ArrayLike,
    fix: Any = None,
    *,
    ax: "Axes | None" = None,
    confidence: float = 0.95,
) -> "Axes":
    """Draw one frame in the array's coordinates, with the estimate and its error ellipse.

    fix: what an estimator or a tracker said of this frame. The ellipse needs its covariance.
    ax: where to draw; by default a new pyplot figure. It is returned.
    confidence: the chance that the ellipse holds the true position.

    Row 0 is at the top, as in a printed array. Masked and invalid cells are grey, as are gaps.

    >>> import beamtrack as bt
    >>> array, beam = bt.DetectorArray((8, 8)), bt.Beam(0.8, 50, 90)
    >>> frame = bt.simulate(array, beam, 1, -2, seed=1)
    >>> ax = plot_frame(array, frame, bt.MaximumLikelihood(array, beam).estimate(frame))
    """
    instance("array", array, DetectorArray)
    values = real_array("counts", counts).astype(float)
    if values.shape not in (array.shape, (1, *array.shape)):
        raise ValueError(f"counts must be one frame of shape {array.shape}, not {values.shape}")
    if not 0 < (confidence := real("confidence", confidence)) < 1:
        raise ValueError(f"confidence must be between 0 and 1, not {confidence}")
    if fix is not None and (length := _positions("fix", fix)[0].size) != 1:
        raise ValueError(f"fix must be that of one frame, not of {length}")
    ax = _axes(ax)
    _draw_counts(ax, array, values.reshape(array.shape))
    if fix is not None:
        _draw_estimate(ax, array, fix, confidence)
    return ax


def plot_track(
    track: Any,
    *,
    times: ArrayLike | None = None,
    coordinates: str = "xy",
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw x and y over time, each in a band of two standard deviations if those are known.

    track: what an estimator, a tracker or a receiver said of a run of frames.
    times: one for each frame; by default the frames' numbers.
    coordinates: "xy", or "x" or "y" alone.
    ax: where to draw; by default a new pyplot figure. It is returned.

    The line breaks at frames that are not OK, or not locked. Grey crosses mark those.

    >>> import beamtrack as bt
    >>> array, beam = bt.DetectorArray((8, 8)), bt.Beam(0.8, 50, 90)
    >>> frames = bt.simulate(array, beam, [0, 0.5, 1], 0, seed=1)
    >>> ax = plot_track(bt.MaximumLikelihood(array, beam).estimate(frames))
    """
    positions = dict(zip("xy", _positions("track", track), strict=True))
    count = positions["x"].size
    when = np.arange(count) if times is None else real_array("times", times).ravel()
    if when.size != count:
        raise ValueError(f"times must have {count} entries, one a frame, not {when.size}")
    if coordinates not in ("xy", "x", "y"):
        raise ValueError(f'coordinates must be "xy", "x" or "y", not {coordinates!r}')
    ax = _axes(ax)
    trusted, covariance = _trusted(track, count), _covariance(track)
    # A trusted frame between two others that are not has no line to show it.
    lone = trusted & ~np.append(trusted[1:], False) & ~np.append(False, trusted[:-1])
    marked = trusted if count <= _MOST_MARKED_POINTS else lone
    for name in coordinates:
        line, colour = np.where(trusted, positions[name], np.nan), _COLOURS[name]
        ax.plot(when, line, ".-", color=colour, label=name, linewidth=1, markevery=marked.tolist())
        if covariance is not None:
            at = "xy".index(name)
            band = 2 * np.sqrt(covariance[:, at, at])
            # A band far wider than the rest would flatten the track, so it sets no limits.
            limits = ax.dataLim.frozen()
            ax.fill_between(when, line - band, line + band, color=colour, alpha=0.2, linewidth=0)
            ax.dataLim.set(limits)
    if not trusted.all():
        ax.plot(
            np.tile(when[~trusted], len(coordinates)),
            np.concatenate([positions[name][~trusted] for name in coordinates]),
            "x",
            color="0.6",
            markersize=4,
            label="not locked" if hasattr(track, "locked") else "not OK",
        )
    if len(coordinates) > 1 or not trusted.all():
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderaxespad=0)
    if times is None:
        ax.locator_params(axis="x", integer=True)
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.set_xlabel("frame" if times is None else "time")
    ax.set_ylabel("position" if len(coordinates) > 1 else coordinates)
    return ax


def plot_pass(decisions: Any, *, figure: "Figure | None" = None) -> "Figure":
    """Draw a link's position, signal, clock offset and lock, in four panels over the symbols.

    decisions: what a receiver said of the link.
    figure: where to draw; by default a new pyplot figure. It is returned.

    The lines break at symbols that are not locked.

    >>> import beamtrack as bt
    >>> array, beam, ppm = bt.DetectorArray((8, 8)), bt.Beam(0.8, 8, 1), bt.Ppm(16)
    >>> link = bt.simulate_link(array, beam, ppm, 200, seed=1)
    >>> figure = plot_pass(bt.Receiver(array, beam, ppm).process(link.counts))
    """
    if not all(hasattr(decisions, name) for name in _PASS_FIELDS):
        raise wrong_type("decisions", "a receiver's Decisions", decisions)
    if figure is None:
        figure = _matplotlib("pyplot").figure(layout="constrained")
    if not isinstance(figure, _matplotlib("figure").FigureBase):
        raise wrong_type("figure", "a Matplotlib figure", figure)
    position, signal, clock, lock = figure.subplots(4, sharex=True, height_ratios=(3, 2, 2, 1.5))
    index, locked = decisions.index, decisions.locked
    for ax, values, label in (
        (position, decisions.x, "x"),
        (position, decisions.y, "y"),
        (signal, decisions.signal, "signal\n(photons)"),
        (clock, 1e6 * decisions.clock_offset, "clock offset\n(ppm)"),
    ):
        ax.plot(index, np.where(locked, values, np.nan), linewidth=1, label=label)
        ax.ticklabel_format(axis="y", useOffset=False)
        ax.set_ylabel(label)
    position.set_ylabel("position")
    position.legend(
        loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0
    )
    state = np.where(locked, 2, decisions.status == Status.NO_TIMING)
    lock.step(index, state, where="post", color="0.2", linewidth=1)
    lock.set_yticks(range(3), ["no beam", "no timing", "locked"])
    lock.set(xlabel="symbol", ylim=(-0.4, 2.4))
    return figure  # type: ignore[no-any-return]


def _matplotlib(module: str) -> Any:
    return import_extra(f"matplotlib.{module}", subject="plotting", extra="plots")


def _axes(ax: "Axes | None") -> "Axes":
    if ax is None:
        ax = _matplotlib("pyplot").subplots(layout="constrained")[1]
    if not isinstance(ax, _matplotlib("axes").Axes):
        raise wrong_type("ax", "Matplotlib axes", ax)
    return ax  # type: ignore[no-any-return]


def _positions(name: str, result: Any) -> tuple[Floats, Floats]:
    if not (hasattr(result, "x") and hasattr(result, "y")):
        raise wrong_type(name, "a result with x and y", result)
    return np.ravel(result.x), np.ravel(result.y)


def _covariance(result: Any) -> Floats | None:
    covariance = getattr(result, "covariance", None)
    return None if covariance is None else np.reshape(covariance, (-1, 2, 2))


def _trusted(result: Any, count: int) -> NDArray[np.bool_]:
    good = getattr(result, "locked", None)
    if good is None:
        good = np.equal(getattr(result, "status", Status.OK), Status.OK)
    return np.broadcast_to(np.ravel(good), count).astype(bool)


def _draw_counts(ax: "Axes", array: DetectorArray, values: Floats) -> None:
    shown = np.where(array._live & np.isfinite(values) & (values >= 0), values, np.nan)
    lit = shown[shown > 0]
    colors = _matplotlib("colors")
    norm = colors.Normalize(0, lit.max() if lit.size else 1)
    if lit.size and lit.max() / _LOG_CONTRAST > np.median(lit):
        norm = colors.SymLogNorm(max(lit.min(), lit.max() * 1e-9), vmin=0, vmax=lit.max())
    left, right, top, bottom = array.extent
    width, height = right - left, bottom - top
    if array.layout is not None:
        steps = (np.arange(_LAYOUT_PIXELS) + 0.5) / _LAYOUT_PIXELS - 0.5
        cells = array.layout.cell_at(*np.meshgrid(steps * width, steps * height))
        shown = np.append(shown, np.nan)[cells]
    image = ax.imshow(
        shown,
        extent=(left, right, bottom, top),
        origin="upper",
        cmap=_matplotlib("cm").viridis.with_extremes(bad="0.75"),
        norm=norm,
        aspect="equal" if 1 / 10 <= height / width <= 10 else "auto",
    )
    ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label="counts")
    ax.set(xlabel="x", ylabel="y", autoscale_on=False)


def _draw_estimate(ax: "Axes", array: DetectorArray, fix: Any, confidence: float) -> None:
    x, y = (float(values[0]) for values in _positions("fix", fix))
    label = f"x = {x:.6g}, y = {y:.6g}"
    if not _trusted(fix, 1)[0]:
        is_track = hasattr(fix, "locked")
        label += f" ({'not locked' if is_track else Status(np.ravel(fix.status)[0]).name})"
    ax.plot(x, y, "+", color=_ESTIMATE_COLOUR, markersize=10, label=label)
    covariance = _covariance(fix)
    if covariance is not None and np.isfinite(covariance).all():
        outline = _ellipse(covariance[0], confidence)
        ax.plot(
            x + outline[0],
            y + outline[1],
            color=_ESTIMATE_COLOUR,
            label=f"{100 * confidence:g}% ellipse",
        )
        if (
            0
            < np.abs(outline).max()
            < _LEAST_VISIBLE * max(array._native.width, array._native.height)
        ):
            _draw_inset(ax, outline, is_beam_right=x > array.center[0])
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderaxespad=0.2)


def _ellipse(covariance: Floats, confidence: float) -> Floats:
    variances, directions = np.linalg.eigh(covariance)
    radii = np.sqrt(-2 * math.log1p(-confidence) * variances.clip(0))
    angles = np.linspace(0, 2 * math.pi, 101)
    outline: Floats = directions * radii @ [np.cos(angles), np.sin(angles)]
    return outline


def _draw_inset(ax: "Axes", outline: Floats, *, is_beam_right: bool) -> None:
    reach = np.abs(outline).max()
    inset = ax.inset_axes((0.02 if is_beam_right else 0.68, 0.02, 0.3, 0.3))
    inset.plot(*outline, color=_ESTIMATE_COLOUR)
    inset.plot(0, 0, "+", color=_ESTIMATE_COLOUR)
    inset.set(xlim=(-1.5 * reach, 1.5 * reach), ylim=(1.8 * reach, -1.2 * reach))
    inset.set(xticks=[], yticks=[], aspect="equal", anchor="SW" if is_beam_right else "SE")
    inset.text(0, 1.4 * reach, f"±{reach:.2g}", ha="center", va="center", fontsize="small")
