"""The detector array and the beam."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._arguments import Floats, integer, pair, point, real, real_array, wrong_type
from ._value import Value

_FREE_NAMES = ("signal", "background", "sigma", "sigma_x", "sigma_y")


@dataclass(frozen=True, eq=False, repr=False, init=False)
class DetectorArray(Value):
    """A grid of photon-counting cells. x runs along the columns and y along the rows.

    A cell's mean count is `efficiency * (signal * share + background / cells) + dark`, where
    `share` is the part of the beam that falls on its active square.

    shape: (rows, cols), at most 2**24 cells.
    pitch: the distance between cell centres. Its unit is that of all lengths.
    center: the (x, y) of the array's middle.
    fill: the active share of a cell's area, a centred square.
    efficiency, dark: a number or a (rows, cols) map each; `dark` is in counts an observation.
    mask: a map that is true at cells to ignore, whatever they hold.

    Immutable: derive a variant with `dataclasses.replace`.
    """

    shape: tuple[int, int]
    _: KW_ONLY
    pitch: float
    center: tuple[float, float]
    fill: float
    efficiency: float | Floats
    dark: float | Floats
    mask: NDArray[np.bool_] | None

    if TYPE_CHECKING:

        @property
        def _native(self) -> _core.model.DetectorArray: ...

    def __init__(
        self,
        shape: tuple[int, ...],
        *,
        pitch: float = 1.0,
        center: tuple[float, float] = (0.0, 0.0),
        fill: float = 1.0,
        efficiency: ArrayLike = 1.0,
        dark: ArrayLike = 0.0,
        mask: ArrayLike | None = None,
    ) -> None:
        shape = _shape_of(shape)
        self._set(
            shape=shape,
            pitch=real("pitch", pitch),
            center=point("center", center),
            fill=real("fill", fill),
            efficiency=_number_or_map("efficiency", efficiency, shape),
            dark=_number_or_map("dark", dark, shape),
            mask=None if mask is None else _mask_of(mask, shape),
        )
        maps = self.efficiency, self.dark, False if self.mask is None else self.mask
        self._set(
            _native=_core.model.DetectorArray(*shape, self.pitch, self.center, self.fill, *maps)
        )

    @classmethod
    def pixels(
        cls,
        shape: tuple[int, ...],
        *,
        fill: float = 1.0,
        efficiency: ArrayLike = 1.0,
        dark: ArrayLike = 0.0,
        mask: ArrayLike | None = None,
    ) -> "DetectorArray":
        """Return an array in pixel coordinates: cell [r, c] is centred on x = c, y = r."""
        rows, cols = _shape_of(shape)
        center = (cols - 1) / 2, (rows - 1) / 2
        return cls(shape, center=center, fill=fill, efficiency=efficiency, dark=dark, mask=mask)

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """The outer edges (least x, greatest x, least y, greatest y)."""
        half_height, half_width = (cells * self.pitch / 2 for cells in self.shape)
        x, y = self.center
        return x - half_width, x + half_width, y - half_height, y + half_height

    @property
    def cell_x(self) -> Floats:
        """The x of each column's centre."""
        return self._cell_centres(self.shape[1], self.center[0])

    @property
    def cell_y(self) -> Floats:
        """The y of each row's centre."""
        return self._cell_centres(self.shape[0], self.center[1])

    def _cell_centres(self, cells: int, middle: float) -> Floats:
        return middle + (np.arange(cells, dtype=np.float64) - (cells - 1) / 2) * self.pitch

    @property
    def _live(self) -> NDArray[np.bool_]:
        return np.ones(self.shape, bool) if self.mask is None else ~self.mask

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, DetectorArray):
            return NotImplemented
        return (
            self._geometry() == other._geometry()
            and np.array_equal(live := self._live, other._live)
            and bool(np.all((self.efficiency == other.efficiency) | ~live))
            and bool(np.all((self.dark == other.dark) | ~live))
        )

    def __hash__(self) -> int:
        return hash(self._geometry())

    def _geometry(self) -> tuple[object, ...]:
        return self.shape, self.pitch, self.center, self.fill

    def __repr__(self) -> str:
        parts = [f"{self.shape}, pitch={self.pitch!r}, center={self.center}"]
        for name, default in ("fill", 1), ("efficiency", 1), ("dark", 0):
            value = getattr(self, name)
            if isinstance(value, np.ndarray):
                live = value[self._live]
                parts.append(f"{name}=<map from {live.min():.3g} to {live.max():.3g}>")
            elif value != default:
                parts.append(f"{name}={value!r}")
        if self.mask is not None:
            parts.append(f"mask=<{np.count_nonzero(self.mask)} of {self.mask.size} cells>")
        return f"DetectorArray({', '.join(parts)})"


@dataclass(frozen=True, eq=False)
class Beam(Value):
    """A Gaussian beam on an even background, in mean photons an observation (a frame or a slot).

    sigma: the standard deviation, in the unit of the pitch; or a pair (sigma_x, sigma_y).
    signal: the whole beam, with the part that misses the array.
    background: the total over the array, masked cells included.
    """

    sigma: float | tuple[float, float]
    signal: float
    background: float = 0.0

    if TYPE_CHECKING:

        @property
        def _native(self) -> _core.model.Beam: ...

    def __post_init__(self) -> None:
        sigma: Any = self.sigma
        if isinstance(sigma, tuple | list) or np.ndim(sigma) > 0:
            sigma = tuple(real("sigma", part) for part in pair("sigma", sigma, "sigma_x, sigma_y"))
        else:
            sigma = real("sigma", sigma)
        self._set(
            sigma=sigma,
            signal=real("signal", self.signal),
            background=real("background", self.background),
        )
        self._set(_native=_core.model.Beam(*self._numbers()))

    @property
    def sigma_x(self) -> float:
        return self.sigma[0] if isinstance(self.sigma, tuple) else self.sigma

    @property
    def sigma_y(self) -> float:
        return self.sigma[1] if isinstance(self.sigma, tuple) else self.sigma

    def _numbers(self) -> tuple[float, float, float, float]:
        return self.sigma_x, self.sigma_y, self.signal, self.background

    def __eq__(self, other: object) -> bool:
        return self._numbers() == other._numbers() if isinstance(other, Beam) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._numbers())


def free_names(free: object) -> tuple[str, ...]:
    """Check the names of the parameters that are unknown beside the position."""
    if not isinstance(free, Iterable):
        raise wrong_type("free", "a sequence of names", free)
    names = (free,) if isinstance(free, str) else tuple(free)
    for name in names:
        if not isinstance(name, str) or name not in _FREE_NAMES:
            raise ValueError(f"free may name {', '.join(_FREE_NAMES)}; not {name!r}")
        if names.count(name) > 1:
            raise ValueError(f"free names {name} twice")
    return names


def native_free(names: tuple[str, ...]) -> _core.model.FreeParameters:
    return _core.model.FreeParameters(*(name in names for name in _FREE_NAMES))


def _shape_of(shape: object) -> tuple[int, int]:
    rows, cols = (integer("shape", part, 1) for part in pair("shape", shape, "rows, cols"))
    if rows * cols > _core.model.MAX_CELLS:
        raise ValueError(
            f"shape must have at most {_core.model.MAX_CELLS} cells, not {rows}x{cols}"
        )
    return rows, cols


def _frozen_map(name: str, values: NDArray[Any], shape: tuple[int, int]) -> NDArray[Any]:
    if values.shape != shape:
        raise ValueError(f"{name} must be a map of shape {shape}, not {values.shape}")
    # Backed by bytes, the copy cannot be made writable again.
    return np.frombuffer(values.tobytes(), values.dtype).reshape(shape)


def _number_or_map(name: str, values: object, shape: tuple[int, int]) -> float | Floats:
    array = real_array(name, values).astype(np.float64)
    return float(array) if array.ndim == 0 else _frozen_map(name, array, shape)


def _mask_of(mask: object, shape: tuple[int, int]) -> NDArray[np.bool_]:
    masked = real_array("mask", mask) != 0
    return _frozen_map("mask", np.full(shape, masked) if masked.ndim == 0 else masked, shape)
