"""Check the types and shapes of arguments, naming the one at fault. The core checks ranges."""

import math
import numbers
import operator
import secrets
from collections.abc import Set
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

_T = TypeVar("_T")

Floats = NDArray[np.float64]

MOST_THREADS = 1024


def wrong_type(name: str, wanted: str, value: object) -> TypeError:
    return TypeError(f"{name} must be {wanted}, not {type(value).__name__}")


def instance(name: str, value: object, kind: type[_T]) -> _T:
    if not isinstance(value, kind):
        raise wrong_type(name, f"a beamtrack.{kind.__name__}", value)
    return value


def real(name: str, value: object) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise wrong_type(name, "a real number", value)
    try:
        return float(value)
    except OverflowError:
        raise ValueError(f"{name} is too large for a float") from None


def integer(name: str, value: Any, least: int, most: int = 2**63 - 1) -> int:
    if isinstance(value, bool | np.bool_):
        raise wrong_type(name, "an integer", value)
    try:
        number = operator.index(value)
    except TypeError:
        raise wrong_type(name, "an integer", value) from None
    if number < least:
        raise ValueError(f"{name} must be at least {least}, not {number}")
    if number > most:
        raise ValueError(f"{name} must be at most {most}, not {number}")
    return number


def seed_of(seed: object) -> int:
    """Return a 64-bit seed; None takes one from the operating system."""
    return secrets.randbits(64) if seed is None else integer("seed", seed, 0, 2**64 - 1)


def ordered(name: str, value: _T) -> _T:
    if isinstance(value, Set):
        raise TypeError(f"{name} must be in order, as a tuple or a list is and a set is not")
    return value


def pair(name: str, value: Any, parts: str) -> tuple[Any, Any]:
    value = ordered(name, value)
    try:
        first, second = value
    except TypeError:
        raise wrong_type(name, f"a pair ({parts})", value) from None
    except ValueError:
        raise ValueError(f"{name} must be a pair ({parts}), not {value!r}") from None
    return first, second


def point(name: str, value: object) -> tuple[float, float]:
    x, y = pair(name, value, "x, y")
    return real(name, x), real(name, y)


def real_array(name: str, values: Any) -> NDArray[Any]:
    """Return `values` as a plain array in their own type, with NaN for masked entries."""
    try:
        # NumPy would drop the masks of a list of masked frames.
        masked = isinstance(values, list | tuple) and any(hasattr(part, "mask") for part in values)
        array = np.ma.array(values) if masked else np.asanyarray(values)
    except ValueError:
        raise ValueError(f"{name} must have rows of equal length") from None
    if array.dtype.kind not in "buif":
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}")
    hidden = getattr(array, "mask", False)
    return np.where(hidden, np.nan, np.asarray(array)) if np.any(hidden) else np.asarray(array)


def positions(x: object, y: object) -> tuple[Floats, Floats]:
    """Return finite coordinates, broadcast against each other."""
    xs, ys = real_array("x", x).astype(float), real_array("y", y).astype(float)
    for name, values in ("x", xs), ("y", ys):
        if not np.isfinite(values).all():
            raise ValueError(f"{name} must be finite")
    try:
        xs, ys = np.broadcast_arrays(xs, ys)
    except ValueError:
        raise ValueError(f"x and y must broadcast, not be {xs.shape} and {ys.shape}") from None
    return xs, ys


def frames_of(name: str, counts: object, shape: tuple[int, int]) -> NDArray[Any]:
    """Return frames that the core can read in place, copying them only if it must."""
    array = real_array(name, counts)
    if array.shape[-2:] != shape:
        raise ValueError(
            f"{name} must have the shape (..., {shape[0]}, {shape[1]}), not {array.shape}"
        )
    dtype = array.dtype.newbyteorder("=")
    if dtype.kind == "b":
        dtype = np.dtype(np.uint8)
    elif dtype.kind == "f" and dtype.itemsize != 4:
        dtype = np.dtype(np.float64)
    with np.errstate(over="ignore"):
        return np.require(array, dtype, ["C", "A"])


def non_negative(name: str, value: object) -> float:
    number = real(name, value)
    if not 0 <= number < math.inf:
        raise ValueError(f"{name} must be finite and at least 0, not {number}")
    return number
