"""Turning what users pass into real numbers and matrices."""

from __future__ import annotations

import datetime
import math
import numbers
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lpvlift.errors import InputError
from lpvlift.messages import quoted

Array = NDArray[np.float64]

_MAX_DEPTH = 8  # of nested lists


def real_array(name: str, value: Any, *, times: bool = False) -> Array:
    """A read-only float copy of `value`, or an error that names it. Among `times`, timedeltas are seconds."""
    try:
        array = np.array(unwrapped(name, value, times), dtype=float, order="C")
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError):
        raise _not_numbers(name) from None
    if not np.isfinite(array).all():
        where = [int(i) for i in np.argwhere(~np.isfinite(np.atleast_1d(array)))[0]]
        raise InputError(f"{name} has a NaN or an infinite entry at index {where}")
    array.flags.writeable = False
    return array


def unwrapped(name: str, value: Any, times: bool = False, depth: int = 0) -> Any:
    """`value` as lists and plain arrays. Refuses what a cast to float would strip of its meaning."""
    if isinstance(value, float | int | str | None) or (type(value) is np.ndarray and value.dtype == float):
        return value
    if depth > _MAX_DEPTH or isinstance(value, bytearray):
        raise _not_numbers(name)
    if isinstance(value, list | tuple):
        plain = set(map(type, value)) <= {float, int}
        return value if plain else [unwrapped(name, item, times, depth + 1) for item in value]
    if isinstance(value, np.ma.MaskedArray) and not value.dtype.names and np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries; fill them in or leave them out")
    try:
        array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    except (TypeError, ValueError):
        raise _not_numbers(name) from None
    kind = array.dtype.kind
    if kind == "M" or isinstance(value, datetime.date | datetime.time):
        remedy = "subtract the first from each" if times else "it must hold numbers"
        raise InputError(f"{name} has dates or times of day; {remedy}")
    if kind == "m" or isinstance(value, datetime.timedelta):
        if not times:
            raise InputError(f"{name} has a timedelta; give a number in the plant's unit of time")
        if kind != "m":
            return value / datetime.timedelta(seconds=1)
        if np.datetime_data(array.dtype)[0] in ("generic", "Y", "M"):
            raise InputError(f"{name} has a timedelta of no fixed length in seconds; give seconds")
        return array / np.timedelta64(1, "s")
    if kind != "O" and any(hasattr(type(value), unit) for unit in ("unit", "units")):
        raise InputError(f"{name} carries a unit, which would be ignored; give numbers in the plant's units")
    if kind == "V":
        raise _not_numbers(name)
    if kind == "c" and np.any(array.imag):
        raise InputError(f"{name} has complex entries; it must be real")
    if kind == "O" and array.size:
        items = array.tolist()
        return value if items is value else unwrapped(name, items, times, depth + 1)
    return array.real


def _not_numbers(name: str) -> InputError:
    return InputError(f"{name} must hold numbers only, in rows of equal length")


def is_number(value: Any, kind: type = numbers.Real) -> bool:
    """Python counts True among the integers, and NumPy a timedelta. Neither is meant as one."""
    return isinstance(value, kind) and not isinstance(value, bool | np.timedelta64)


def is_whole(value: Any) -> bool:
    return is_number(value, numbers.Integral)


def as_float(value: Any) -> float:
    """The float of a number, which is infinite for an integer past the range of floating point."""
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def positive_number(name: str, value: Any, other: str = "") -> float:
    if not is_number(value) or not 0 < as_float(value) < math.inf:
        raise InputError(f"{name} must be a positive number{other}, not {quoted(value)}")
    return float(value)


def positive_time(name: str, value: Any) -> float:
    """A positive number, or the seconds of a timedelta."""
    if isinstance(value, datetime.timedelta | np.timedelta64):
        value = real_array(name, value, times=True).item()
    return positive_number(name, value)


def count(name: str, value: Any) -> int:
    if not is_whole(value) or value < 1:
        raise InputError(f"{name} must be a whole number of at least 1, not {quoted(value)}")
    return int(value)
