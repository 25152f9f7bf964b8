"""The functions that an expression may use, under their names in MATLAB and in NumPy."""

from __future__ import annotations

import math
from collections.abc import Callable

from lpvlift.errors import InputError
from lpvlift.messages import quoted


def _sind(degrees: float) -> float:
    """Exact at the multiples of 90, so that an entry which should vanish does."""
    angle = math.remainder(degrees, 360)
    return math.sin(math.radians(angle)) if angle % 180 else 0.0


def _cosd(degrees: float) -> float:
    return _sind(90 - abs(math.remainder(degrees, 360)))


_INVERSES = ("asin", "acos", "atan", "asinh", "acosh", "atanh", "atan2")
_OTHERS = "sqrt cbrt exp expm1 log log10 log2 log1p sin cos tan sinh cosh tanh floor ceil hypot"

FUNCTIONS: dict[str, Callable[..., float]] = {
    **{name: getattr(math, name) for name in (*_OTHERS.split(), *_INVERSES)},
    "sind": _sind,
    "cosd": _cosd,
    "tand": lambda x: _sind(x) / _cosd(x),
    "asind": lambda x: math.degrees(math.asin(x)),
    "acosd": lambda x: math.degrees(math.acos(x)),
    "atand": lambda x: math.degrees(math.atan(x)),
    "atan2d": lambda y, x: math.degrees(math.atan2(y, x)),
    "cot": lambda x: 1 / math.tan(x),
    "sec": lambda x: 1 / math.cos(x),
    "csc": lambda x: 1 / math.sin(x),
    "sinc": lambda x: math.sin(math.pi * x) / (math.pi * x) if x % 1 else float(x == 0),
    "deg2rad": math.radians,
    "rad2deg": math.degrees,
    "abs": abs,
    "sign": lambda x: (x > 0) - (x < 0),
    "min": min,
    "max": max,
}
ALIASES = {"ln": "log", "radians": "deg2rad", "degrees": "rad2deg"} | {f"arc{k[1:]}": k for k in _INVERSES}
OF_TWO = ("atan2", "atan2d", "hypot", "min", "max")


def function_name(name: str) -> str:
    """The key in `FUNCTIONS`. No similar name is suggested, since log is not log10, nor sin sind."""
    if (key := ALIASES.get(name, name)) in FUNCTIONS:
        return key
    if name.lower() in FUNCTIONS or name.lower() in ALIASES:
        raise InputError(f"unknown function {quoted(name)}; write it in lower case")
    choices = " ".join(sorted(FUNCTIONS))
    raise InputError(f"unknown function {quoted(name)}; write a product with *, or choose from {choices}")
