"""The options of a solve as plain data, checked before any worker starts."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from lpvlift.errors import InputError
from lpvlift.model.messages import located, quoted, unknown

_PROBLEM = ("objective", "constraints", "scalings", "time_scale", "cells", "solver")
_DESIGN = ("backoff", "gap", "max_cells")
OPTIONS = (*_PROBLEM, *_DESIGN, "bound")

# The options that each bound depends on. Points that agree in them share one solve.
USED_BY = {
    "gamma": (*_PROBLEM, *_DESIGN),
    "gamma_opt": _PROBLEM,
    "floor": ("objective",),
    "frozen_optimum": ("objective",),
}


def plain(value: Any) -> Any:
    """`value` in the types of JSON."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if not isinstance(value, str | int | float | None):
        raise InputError(f"{quoted(value)} is neither a number, text nor a list of them")
    if isinstance(value, float) and not math.isfinite(value):
        raise InputError(f"{value} cannot be used; give a finite number")
    return value


def checked_option(name: str, value: Any) -> Any:
    """The plain value of an option. Whether it suits the plant is for the solve to say."""
    if name not in OPTIONS:
        raise unknown("option", name, OPTIONS)
    with located(f"option {name!r}"):
        if name == "objective":
            return _objective(value)
        if name == "constraints":
            return [_objective(item) for item in (value if isinstance(value, list | tuple) else [value])]
        value = plain(value)
        if name == "scalings" and value not in ("full", "dg"):
            raise unknown("scaling class", value, ("full", "dg"))
        if name in ("time_scale", "backoff", "gap", "bound"):
            if (name, value) in (("time_scale", "auto"), ("gap", None)):
                return value
            if isinstance(value, bool) or not isinstance(value, int | float) or value <= 0:
                raise InputError(f"expected a positive number, not {quoted(value)}")
            return float(value)
        if name in ("cells", "max_cells") and isinstance(value, float) and value.is_integer():
            return int(value)
    return value


def _objective(value: Any) -> Any:
    if isinstance(value, type) or not hasattr(value, "to_dict"):
        raise InputError(f"expected an objective such as H2() or L2Gain(), not {quoted(value)}")
    return plain(value.to_dict())
