"""Turning what users pass into real matrices."""

from __future__ import annotations

import math
import numbers
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lpvlift.errors import InputError
from lpvlift.messages import quoted

Array = NDArray[np.float64]


def real_array(name: str, value: Any) -> Array:
    """A read-only float copy of `value`, or an error that names it."""
    if hasattr(value, "toarray"):
        value = value.toarray()
    try:
        raw = np.asarray(value)
        if raw.dtype.kind == "c" and np.any(raw.imag):
            raise InputError(f"{name} has complex entries; it must be real")
        array = np.array(raw.real if raw.dtype.kind == "c" else raw, dtype=float, order="C")
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must hold numbers only, in rows of equal length") from None
    if not np.isfinite(array).all():
        where = [int(i) for i in np.argwhere(~np.isfinite(np.atleast_1d(array)))[0]]
        raise InputError(f"{name} has a NaN or an infinite entry at index {where}")
    array.flags.writeable = False
    return array


def positive_number(name: str, value: Any, other: str = "") -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a positive number{other}, not {quoted(value)}")
    return float(value)


def count(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 1:
        raise InputError(f"{name} must be a whole number of at least 1, not {quoted(value)}")
    return int(value)
