"""The `type=` of flags: each parses what a user types, or says what was expected."""

import math
import re
from argparse import ArgumentTypeError
from collections.abc import Callable
from decimal import Decimal, InvalidOperation
from fractions import Fraction

# Beyond this, an exact power of ten takes long to compute and fits no counter.
_LARGEST_EXPONENT = 40


def expected(what: str, text: str) -> ArgumentTypeError:
    return ArgumentTypeError(f"expected {what}, not {text!r}")


def number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        raise expected("a number", text) from None
    if not math.isfinite(value):
        raise expected("a finite number", text)
    return value


def positive(text: str) -> float:
    if (value := number(text)) <= 0:
        raise expected("a number above 0", text)
    return value


def non_negative(text: str) -> float:
    if (value := number(text)) < 0:
        raise expected("a number of at least 0", text)
    return value


def _exact(text: str) -> Fraction | None:
    try:
        value = Decimal(text)
    except InvalidOperation:
        return None
    is_moderate = value.is_finite() and abs(value.adjusted()) <= _LARGEST_EXPONENT
    return Fraction(value) if is_moderate else None


def integer(least: int = -(2**63), most: int = 2**63 - 1) -> Callable[[str], int]:
    """Return a parser of whole numbers, which also takes 1e6."""

    def parse(text: str) -> int:
        value = _exact(text)
        if value is None or value.denominator != 1:
            raise expected("a whole number", text)
        if not least <= value <= most:
            raise expected(f"at least {least}" if value < least else f"at most {most}", text)
        return int(value)

    return parse


def ticks(text: str) -> Fraction:
    """A length of time, exactly: 1000, 1e6, 12.5 or 25/2."""
    above, slash, below = text.partition("/")
    numerator, denominator = _exact(above), _exact(below if slash else "1")
    if not numerator or not denominator or min(numerator, denominator) < 0:
        raise expected("a number of ticks above 0, such as 1000, 12.5 or 25/2", text)
    return numerator / denominator


def _parts(text: str, separators: str = ",") -> list[str]:
    return re.split(rf"\s*[{separators}]\s*|\s+", text.strip("()[] "))


def shape(text: str) -> tuple[int, int]:
    parts = _parts(text, ",xX×")
    if len(parts) != 2 or not all(part.isdecimal() and int(part) for part in parts):
        raise expected("ROWSxCOLS, such as 8x8", text)
    return int(parts[0]), int(parts[1])


def point(text: str) -> tuple[float, float]:
    if len(parts := _parts(text)) != 2:
        raise expected("X,Y, such as 0,0", text)
    return number(parts[0]), number(parts[1])


def widths(text: str) -> float | tuple[float, float]:
    parts = _parts(text, ",xX×")
    if len(parts) > 2:
        raise expected("one width, or two such as 1.0,2.3", text)
    return positive(parts[0]) if len(parts) == 1 else (positive(parts[0]), positive(parts[1]))


def number_or_file(text: str) -> float | str:
    try:
        float(text)
    except ValueError:
        return text
    return non_negative(text)


def region(text: str) -> tuple[slice, slice]:
    span = r"(-?\d+)?:(-?\d+)?"
    found = re.fullmatch(rf"{span}[, ] *{span}", text.strip("()[] "))
    if not found:
        raise expected("rows and columns as NumPy slices them, such as 72:176,202:218", text)
    top, bottom, left, right = (None if end is None else int(end) for end in found.groups())
    return slice(top, bottom), slice(left, right)
