"""Users' numbers, taken at their word: 0.1 is one tenth."""

import math
from fractions import Fraction
from functools import lru_cache
from numbers import Integral, Real
from typing import TypeAlias

from gpujit.errors import InputError, show

Exact: TypeAlias = int | Fraction
MAX_DECIMALS = 9
SECONDS_PER_WEEK = 7 * 24 * 3600


def exact(value: float | Fraction) -> Exact:
    """Return the decimal that a float prints as, or the simple fraction nearest to it: 20 minutes are 1/3 hour."""
    return _exact_float(value) if isinstance(value, float) else value


@lru_cache(maxsize=1 << 17)
def _exact_float(value: float) -> Exact:
    if value.is_integer():
        return int(value)
    decimal = Fraction(repr(float(value)))
    if 10**MAX_DECIMALS % decimal.denominator == 0:
        return decimal
    simple = decimal.limit_denominator(SECONDS_PER_WEEK)
    return simple if float(simple) == value else decimal


def without_noise(value: float, *, may_vanish: bool = True) -> float:
    """Return the short decimal that a float is within rounding error of, as 0.1 + 0.2 is of 0.3; or else the float."""
    short = round(value, 6)
    is_noise = abs(value - short) <= 1e-13 * max(abs(value), 100) and (may_vanish or short != 0)
    return short + 0.0 if is_noise else value


def whole(value: Exact) -> Exact:
    """Return a number as an int if it is one, which is many times faster to calculate with."""
    return int(value) if value.denominator == 1 else value


def plain(value: Exact | float) -> float:
    """Return an int if it is whole, and else a float."""
    if isinstance(value, int):
        return value
    return int(value) if abs(float(value)) < 1e15 and value == int(value) else float(value)


def whole_argument(name: str, value: object, least: int, most: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        allowed = f"{least} or more" if most == math.inf else f"from {least} to {most}"
        raise InputError(f"{name} is {show(value)}. It must be a whole number, {allowed}.")
    return int(value)


def real_argument(name: str, value: object, least: float = 0, most: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) <= min(most, 1e300):
        allowed = f"{least:g} or more" if most == math.inf else f"from {least:g} to {most:g}"
        raise InputError(f"{name} is {show(value)}. It must be a finite number, {allowed}.")
    return plain(float(value))
