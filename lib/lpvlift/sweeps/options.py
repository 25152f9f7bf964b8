"""The options of a solve as plain data, checked before any worker starts."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from lpvlift.corner_options import METHODS
from lpvlift.errors import InputError
from lpvlift.messages import located, quoted, unknown
from lpvlift.model.arrays import count, is_number, positive_number
from lpvlift.model.objectives import H2, Objective
from lpvlift.model.regions import Poles
from lpvlift.options import fixed_time_scale

# A plant's constant of such a name was swept before the option existed, and so it keeps the name.
YIELDING = ("method", "measured_rates", "degree", "direct", "feedback", "integral", "target")
_KEYWORDS = (
    "objective",
    "constraints",
    "scalings",
    "time_scale",
    "cells",
    "solver",
    "backoff",
    "gap",
    "max_cells",
    *YIELDING,
)
OPTIONS = (*_KEYWORDS, "bound")

# The options that each bound depends on. Points that agree in them share one solve.
USED_BY = {
    "gamma": _KEYWORDS,
    "gamma_opt": tuple(name for name in _KEYWORDS if name != "target"),
    "floor": ("objective", "constraints"),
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
            return _objective(H2() if value is None else value)
        if name == "constraints":
            items = value if isinstance(value, list | tuple) else [value]
            return [item.to_dict() if isinstance(item, Poles) else _objective(item) for item in items]
        value = plain(value)
    if name == "scalings" and value not in ("full", "dg"):
        raise unknown("class of scalings", value, ("full", "dg"))
    if name == "method" and value not in METHODS:
        raise unknown("method", value, METHODS)
    if name == "feedback" and value not in ("output", "state"):
        raise unknown("feedback", value, ("output", "state"))
    if name in ("measured_rates", "direct") and not isinstance(value, bool):
        raise InputError(f"{name} must be True or False, not {quoted(value)}")
    if not is_number(value) and (name == "bound" or (name == "target" and value is not None)):
        raise InputError(f"{name} must be a number, not {quoted(value)}")
    if name == "time_scale":
        return fixed_time_scale(value) or "auto"
    if name == "backoff" or (name == "gap" and value is not None):
        return positive_number(name, value)
    if name in ("cells", "max_cells", "degree") and isinstance(value, int | float):
        return count(name, int(value) if isinstance(value, float) and value.is_integer() else value)
    return value


def _objective(value: Any) -> Any:
    if not isinstance(value, Objective):
        raise InputError(f"expected an objective such as H2() or L2Gain(), not {quoted(value)}")
    return plain(value.to_dict())
