"""From physical units to the model's."""

from . import _core
from ._arguments import real


def photons_from_power(
    power: float, wavelength: float, slot_time: float, efficiency: float = 1.0
) -> float:
    """Return the mean photons counted in a slot, efficiency · power · slot_time · λ / (h c).

    `power` is in watts, `wavelength` in metres and `slot_time` in seconds.

    >>> round(photons_from_power(1e-9, 1550e-9, 1e-9), 2)
    7.8
    """
    return _core.model.photons_from_power(
        real("power", power),
        real("wavelength", wavelength),
        real("slot_time", slot_time),
        real("efficiency", efficiency),
    )


def sigma_from_waist(waist: float, distance: float, wavelength: float) -> float:
    """Return a Gaussian beam's sigma at `distance` from a waist whose 1/e² radius is `waist`.

    That is half its 1/e² radius there, √(waist² + (λ · distance / (π · waist))²) / 2. All four
    lengths are in one unit.
    """
    return _core.model.sigma_from_waist(
        real("waist", waist), real("distance", distance), real("wavelength", wavelength)
    )
