import numpy as np
from numpy.typing import ArrayLike, NDArray

MAX_CELLS: int

class DetectorArray:
    def __init__(
        self,
        rows: int,
        cols: int,
        pitch: float,
        center: tuple[float, float],
        fill: float,
        efficiency: ArrayLike,
        dark: ArrayLike,
        mask: ArrayLike,
        /,
    ) -> None: ...

class Beam:
    def __init__(
        self, sigma_x: float, sigma_y: float, signal: float, background: float, /
    ) -> None: ...

class FreeParameters:
    def __init__(
        self, signal: bool, background: bool, sigma: bool, sigma_x: bool, sigma_y: bool, /
    ) -> None: ...

def expected_counts(
    array: DetectorArray, beam: Beam, x: ArrayLike, y: ArrayLike, frames: int, /
) -> NDArray[np.float64]: ...
def simulate(
    array: DetectorArray,
    beam: Beam,
    x: ArrayLike,
    y: ArrayLike,
    frames: int,
    seed: int,
    first_frame: int,
    /,
) -> NDArray[np.int64]: ...
def photons_from_power(
    power: float, wavelength: float, slot_time: float, efficiency: float, /
) -> float: ...
def sigma_from_waist(waist: float, distance: float, wavelength: float, /) -> float: ...
def instruction_sets() -> list[str]: ...
def instruction_set() -> str: ...
def use_instruction_set(name: str, /) -> None: ...
