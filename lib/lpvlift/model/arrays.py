"""Turning what users pass into real matrices."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lpvlift.errors import InputError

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
