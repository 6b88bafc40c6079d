"""The flags that describe the array and the beam, and what they add up to."""

import argparse
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._model import Beam, DetectorArray
from .._shapes import Profile
from ..io import FrameRecording, find_faults, read_map
from . import console, values
from .shape_flags import (
    add_layout_flags,
    add_profile_flags,
    dead_time_in_observations,
    given_calibration,
    laid_out_array,
    profile_settings,
)

_BEAM_PARTS = ("sigma", "signal", "background")
_MAPS = ("efficiency", "dark", "mask", "dead_time")


def add_array_flags(
    parser: argparse.ArgumentParser, *, region: bool = True, dark: bool = True
) -> None:
    add = parser.add_argument_group("array").add_argument
    add(
        "--calibration",
        metavar="FILE",
        help="the array and beam that `beamtrack calibrate` saved; other flags override it",
    )
    add(
        "--pitch",
        type=values.positive,
        help="the distance between cells, whose unit is that of all lengths (default: 1)",
    )
    add(
        "--center",
        type=values.point,
        metavar="X,Y",
        help="where the frame's middle lies (default: so that the first cell is at 0,0)",
    )
    add("--fill", type=values.positive, help="the active share of a cell's area (default: 1)")
    add(
        "--efficiency",
        type=values.number_or_file,
        metavar="NUMBER|FILE",
        help="of each cell (default: 1)",
    )
    if dark:
        add(
            "--dark",
            type=values.number_or_file,
            metavar="NUMBER|FILE",
            help="mean dark counts of each cell in a frame or slot (default: 0)",
        )
    add(
        "--dead-time",
        type=values.dead_time,
        metavar="NUMBER|TIME|FILE",
        help="how long a cell is blind after each photon, in frames or slots; or a time such as "
        "50ns, if their length is a time too (default: 0)",
    )
    add("--mask", metavar="FILE", help="a map, in any format, that is not 0 at cells to ignore")
    if region:
        add(
            "--region",
            type=values.region,
            metavar="ROWS,COLS",
            help="use only this part, such as 72:176,202:218; positions, maps and the background "
            "stay those of the whole frame",
        )
    add_layout_flags(parser)


def add_beam_flags(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("beam")
    add_profile_flags(group)
    group.add_argument(
        "--signal",
        type=values.positive,
        metavar="PHOTONS",
        help="mean photons in the whole beam, in a frame or slot",
    )
    group.add_argument(
        "--background",
        type=values.non_negative,
        metavar="PHOTONS",
        help="mean background photons over all cells together, in a frame or slot",
    )
    return group


@dataclass(frozen=True)
class Scene:
    """The whole array, the region in use, and those parts of the beam that are known.

    `array` and `background` are the region's, ready for an estimator.
    """

    whole: DetectorArray
    region: tuple[slice, slice]
    sigma: float | tuple[float, float] | None
    signal: float | None
    whole_background: float | None
    angle: float | None = None
    profile: Profile | None = None

    @classmethod
    def of(cls, array: DetectorArray) -> "Scene":
        """The whole array, with nothing known of the beam."""
        return cls(array, (slice(0, array.shape[0]), slice(0, array.shape[1])), None, None, None)

    @cached_property
    def array(self) -> DetectorArray:
        if self.region == Scene.of(self.whole).region:
            return self.whole
        x, y = self.whole.cell_x[self.region[1]], self.whole.cell_y[self.region[0]]
        maps = {
            name: cells[self.region]
            for name in _MAPS
            if np.ndim(cells := getattr(self.whole, name))
        }
        center = (x[0] + x[-1]) / 2, (y[0] + y[-1]) / 2
        return replace(self.whole, shape=(y.size, x.size), center=center, **maps)

    def with_array(self, array: DetectorArray) -> "Scene":
        """Return the scene with the maps of `array` in its region."""
        if array is self.array:
            return self
        if array.shape == self.whole.shape:
            return replace(self, whole=array)
        dark, mask = np.full(self.whole.shape, self.whole.dark), ~self.whole._live
        dark[self.region], mask[self.region] = array.dark, ~array._live
        return replace(self, whole=replace(self.whole, dark=dark, mask=mask))

    @property
    def area_share(self) -> float:
        """The region's share of the cells, and so of the background."""
        return math.prod(self.array.shape) / math.prod(self.whole.shape)

    @property
    def background(self) -> float | None:
        return None if self.whole_background is None else self.whole_background * self.area_share

    @property
    def unknown(self) -> tuple[str, ...]:
        """Which of "sigma", "signal" and "background" nothing gave."""
        return tuple(name for name in _BEAM_PARTS if getattr(self, name) is None)

    def beam(self, guess: Beam | None = None) -> Beam:
        """Return the beam on the region, with unknown parts from `guess`."""
        if self.unknown and guess is None:
            flags = ", ".join(f"--{name}" for name in self.unknown)
            raise ValueError(f"the beam is not known: give {flags}, or a --calibration with a beam")
        parts = (getattr(guess if name in self.unknown else self, name) for name in _BEAM_PARTS)
        return Beam(*parts, angle=self.angle or 0.0, profile=self.profile)

    @property
    def beam_shape(self) -> Beam | None:
        """A beam with the profile and the angle, unless they are an upright Gaussian's."""
        # The search is global in what is free, so these values only hold its place.
        return self.beam(Beam(self.array.pitch, 1, 1)) if self.profile or self.angle else None

    def crop(self, frames: NDArray[Any]) -> NDArray[Any]:
        return frames[..., self.region[0], self.region[1]]

    def crop_photons(
        self, ticks: NDArray[np.int64], cells: NDArray[np.int64]
    ) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Keep the photons in the region, and number their cells within it."""
        if self.array is self.whole:
            return ticks, cells
        height, width = self.array.shape
        rows, cols = np.divmod(cells, self.whole.shape[1])
        rows, cols = rows - self.region[0].start, cols - self.region[1].start
        inside = (rows >= 0) & (rows < height) & (cols >= 0) & (cols < width)
        return ticks[inside], (rows * width + cols)[inside]


def scene_from(
    arguments: argparse.Namespace,
    shape: tuple[int, int],
    defaults: Mapping[str, Any] | None = None,
    *,
    stored_beam: bool = True,
) -> Scene:
    """Take each setting from its flag, or else the calibration, or else `defaults`.

    `defaults` is keyed by the flags' names. Its lengths follow a change of pitch, as do the
    calibration's. Without `stored_beam`, the calibration gives only the array.
    """
    flags = {name: value for name, value in vars(arguments).items() if value is not None}
    flags.pop("layout", None)  # That of a table in a file.
    flags.pop("shape", None)
    flags |= profile_settings(arguments) | _geometry(arguments, shape)
    for name in _MAPS:
        if isinstance(flags.get(name), str):
            flags[name] = map_in(flags[name], name.replace("_", "-"), shape)
    if isinstance(flags.get("dead_time"), Fraction):
        flags["dead_time"] = dead_time_in_observations(arguments, flags["dead_time"])
    settings = dict(defaults or {})
    for layer in _calibrated(arguments, shape, stored_beam), flags:
        # A layout's flag corrects a stored array in the same unit, whatever its cells' area.
        is_same_unit = layer is flags and "layout" in layer
        if "pitch" in layer and not is_same_unit:
            if settings.get("layout") and "layout" not in layer:
                raise ValueError(
                    "--pitch cannot resize a stored layout: give the layout's own flag"
                )
            _rescale(settings, layer["pitch"] / settings.get("pitch", 1.0))
        masks = [source["mask"] for source in (settings, layer) if source.get("mask") is not None]
        settings |= layer
        settings["mask"] = np.any(masks, axis=0) if masks else None
    pitch = settings.get("pitch", 1.0)
    whole = DetectorArray(
        shape,
        pitch=pitch,
        center=settings.get("center", ((shape[1] - 1) / 2 * pitch, (shape[0] - 1) / 2 * pitch)),
        fill=settings.get("fill", 1.0),
        efficiency=settings.get("efficiency", 1.0),
        dark=settings.get("dark", 0.0),
        mask=settings["mask"],
        dead_time=settings.get("dead_time", 0.0),
        layout=settings.get("layout"),
    )
    if whole.layout and "region" in settings:
        raise ValueError("--region is for a grid: hide other cells with --mask")
    region = _region_within(shape, settings.get("region", (slice(None), slice(None))))
    profile = settings.get("profile") and Profile.of("profile", settings["profile"])
    sigma, signal, background = (settings.get(name) for name in _BEAM_PARTS)
    return Scene(whole, region, sigma, signal, background, settings.get("angle"), profile)


def _geometry(arguments: argparse.Namespace, shape: tuple[int, int]) -> dict[str, Any]:
    """What a layout's flag sets."""
    if (array := laid_out_array(arguments)) is None:
        return {}
    if array.shape != shape:
        rows, cols = array.shape
        raise ValueError(f"this layout's frames are {rows}x{cols}, not {shape[0]}x{shape[1]}")
    placing = {"center": arguments.center or array.center, "fill": arguments.fill or 1.0}
    return {"layout": array.layout, "pitch": array.pitch} | placing


def with_gaps_masked(scene: Scene, recording: FrameRecording, *, warn: bool = True) -> Scene:
    """Read the recording through, mask its gaps, and `warn` of its other detector faults."""
    with console.progress("checking", recording.frames) as advance:
        faults = find_faults(
            recording, mask=scene.whole.mask, region=scene.region, progress=advance
        )
    for position, message in enumerate(faults.messages):
        if position == 0 and faults.gaps.any():
            console.note(message)
        elif warn:
            console.warn(message)
    if not faults.gaps.any():
        return scene
    return replace(scene, whole=replace(scene.whole, mask=faults.gaps | ~scene.whole._live))


def map_in(path: str, flag: str, shape: tuple[int, int]) -> NDArray[Any]:
    try:
        cells = read_map(path, shape=shape)
    except ValueError as error:
        advice = "; `beamtrack calibrate` makes a map of frames" * (
            flag != "mask" and "single map" in str(error)
        )
        raise ValueError(f"--{flag} {error}{advice}") from None
    return cells


def _calibrated(
    arguments: argparse.Namespace, shape: tuple[int, int], with_beam: bool
) -> dict[str, Any]:
    if (calibration := given_calibration(arguments)) is None:
        return {}
    path = arguments.calibration
    array, beam = calibration.array, calibration.beam if with_beam else None
    if array.shape != shape:
        raise ValueError(
            f"{path}: is for {array.shape[0]}x{array.shape[1]} cells, not {shape[0]}x{shape[1]}"
        )
    settings = {"layout": None, "dead_time": 0.0} | array._arguments()
    return settings | ({"angle": 0.0, "profile": None} | beam._arguments() if beam else {})


def _rescale(settings: dict[str, Any], factor: float) -> None:
    for name in ("center", "sigma"):
        if settings.get(name) is not None:
            settings[name] = np.multiply(settings[name], factor).tolist()


def _region_within(shape: tuple[int, int], region: tuple[slice, slice]) -> tuple[slice, slice]:
    spans = []
    for span, length, axis in zip(region, shape, ("rows", "columns"), strict=True):
        start, stop, _ = span.indices(length)
        if start >= stop or any(abs(end or 0) > length for end in (span.start, span.stop)):
            typed = ":".join("" if end is None else str(end) for end in (span.start, span.stop))
            raise ValueError(
                f"--region: {axis} {typed} are not a part of the frame's {length} {axis} "
                "(rows come first)"
            )
        spans.append(slice(start, stop))
    return spans[0], spans[1]
