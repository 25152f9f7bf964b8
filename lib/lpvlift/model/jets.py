"""The ranges of a formula and of its first two derivatives on a cell, by interval arithmetic."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

from flint import arb

from lpvlift.model import intervals
from lpvlift.model.expressions import Node, Sum
from lpvlift.model.formulas import Formula
from lpvlift.model.intervals import ALL, ONE, PI, UNIT, ZERO, Interval, between, clipped, exactly, rising

_HALF, _TWO, _THIRD = exactly(0.5), exactly(2.0), exactly(3.0) ** -1


class Jet(NamedTuple):
    """For each axis a slope and a curvature. At a kink the slope spans both sides; the curvature is ALL."""

    value: Interval
    axes: list[tuple[Interval, Interval]]


def jet(formula: Formula, cell: Sequence[tuple[float, float]]) -> Jet:
    """On the cell, which has the ends of each of the formula's variables."""
    count = range(len(cell))
    return _evaluated(
        formula, [Jet(exactly(*cell[i]), [(ONE if i == j else ZERO, ZERO) for j in count]) for i in count]
    )


def value_range(formula: Formula, variables: Sequence[Interval]) -> Interval:
    return _evaluated(formula, [Jet(each, []) for each in variables]).value


def _evaluated(formula: Formula, variables: list[Jet]) -> Jet:
    known = dict(zip(formula.variables, variables, strict=True))
    flat = [(ZERO, ZERO)] * len(variables[0].axes) if variables else []

    def of(node: Node) -> Jet:
        if isinstance(node, str):
            return known[node]
        if isinstance(node, float):
            return Jet(exactly(node), flat)
        if isinstance(node, Sum):
            return functools.reduce(_sum, map(of, node.terms))
        product = functools.reduce(_product, (_whole_power(of(factor), k) for factor, k in node.factors))
        return product if node.gain == 1 else _scaled(product, exactly(node.gain))

    for name, (function, arguments) in formula.calls.items():
        given = [of(argument) for argument in arguments]
        known[name] = _OF_TWO[function](*given) if len(given) == 2 else _applied(function, given[0])
    return of(formula.tree)


def _sum(a: Jet, b: Jet) -> Jet:
    return Jet(
        a.value + b.value, [(a1 + b1, a2 + b2) for (a1, a2), (b1, b2) in zip(a.axes, b.axes, strict=True)]
    )


def _scaled(a: Jet, gain: Interval) -> Jet:
    return Jet(gain * a.value, [(gain * slope, gain * curvature) for slope, curvature in a.axes])


def _product(a: Jet, b: Jet) -> Jet:
    axes = [
        (a1 * b.value + a.value * b1, a2 * b.value + _TWO * a1 * b1 + a.value * b2)
        for (a1, a2), (b1, b2) in zip(a.axes, b.axes, strict=True)
    ]
    return Jet(a.value * b.value, axes)


def _chained(a: Jet, value: Interval, first: Interval, second: Interval) -> Jet:
    """f(a), given the ranges of f, f' and f'' on that of a."""
    return Jet(value, [(first * a1, second * a1**2 + first * a2) for a1, a2 in a.axes])


def _whole_power(a: Jet, k: int) -> Jet:
    x = a.value
    if k == 1 or not a.axes:
        return Jet(x**k, a.axes)
    return _chained(a, x**k, exactly(k) * x ** (k - 1), exactly(k * (k - 1)) * x ** (k - 2))


def _real_power(a: Jet, exponent: Jet) -> Jet:
    x, k = a.value, exponent.value
    value = intervals.real_power(x, k)
    if not a.axes:
        return Jet(value, [])
    first, second = (intervals.real_power(x, k - step) for step in (ONE, _TWO))
    return _chained(a, value, k * first, k * (k - ONE) * second)


def _larger(a: Jet, b: Jet) -> Jet:
    if a.value.low >= b.value.high or b.value.low >= a.value.high:
        return a if a.value.low >= b.value.high else b
    axes = [
        (a1 | b1, ZERO if a1.is_zero() and b1.is_zero() else ALL)
        for (a1, _), (b1, _) in zip(a.axes, b.axes, strict=True)
    ]
    return Jet(between(max(a.value.low, b.value.low), max(a.value.high, b.value.high)), axes)


def _smaller(a: Jet, b: Jet) -> Jet:
    return _scaled(_larger(_scaled(a, -ONE), _scaled(b, -ONE)), -ONE)


def _angle(y: Jet, x: Jet) -> Jet:
    """atan2, from the arctangent of whichever quotient stays bounded."""
    if x.value.low > 0 and (y.value.holds_zero() or x.value.low >= abs(y.value).low):
        return _applied("atan", _product(y, _whole_power(x, -1)))
    if y.value.holds_zero():
        return Jet(PI * UNIT, [(ALL, ALL)] * len(x.axes))
    rest = _scaled(_applied("atan", _product(x, _whole_power(y, -1))), -ONE)
    return Jet(rest.value + PI * (_HALF if y.value.low > 0 else -_HALF), rest.axes)


_OF_TWO: dict[str, Callable[[Jet, Jet], Jet]] = {
    "^": _real_power,
    "max": _larger,
    "min": _smaller,
    "atan2": _angle,
}


def _root(x: Interval) -> Interval:
    return rising(arb.sqrt, clipped(x, 0.0))


def _cube_root(x: arb) -> arb:
    return x if x.is_zero() else x.root(3) if x > 0 else -(-x).root(3)


_RANGES: dict[str, Callable[[Interval], Interval]] = {
    **{
        name: functools.partial(rising, getattr(arb, name))
        for name in ("exp", "expm1", "log", "log1p", "atan", "sinh", "tanh", "asinh", "atanh")
    },
    "sqrt": _root,
    "cbrt": lambda x: rising(_cube_root, x),
    "abs": abs,
    "sin": intervals.sin,
    "cos": intervals.cos,
    "tan": lambda x: ALL if intervals.cos(x).holds_zero() else rising(arb.tan, x),
    "cot": lambda x: ALL if intervals.sin(x).holds_zero() else -rising(lambda end: -end.cot(), x),
    "asin": lambda x: rising(arb.asin, clipped(x, -1.0, 1.0)),
    "acos": lambda x: -rising(lambda end: -end.acos(), clipped(x, -1.0, 1.0)),
    "cosh": lambda x: rising(arb.cosh, abs(x)),
    "acosh": lambda x: rising(arb.acosh, clipped(x, 1.0)),
    "sinc": lambda x: intervals.sinc_parts(PI * x)[0],
}


def _derivatives(function: str, x: Interval, f: Interval) -> tuple[Interval, Interval]:
    """The ranges of f' and f'' on x, given that of f."""
    match function:
        case "exp" | "expm1":
            d = _RANGES["exp"](x)
            return d, d
        case "log" | "log1p":
            d = (x if function == "log" else x + ONE) ** -1
            return d, -(d**2)
        case "sqrt":
            return _HALF * f**-1, exactly(-0.25) * f**-3
        case "cbrt":
            return _THIRD * f**-2, -_TWO * _THIRD**2 * f**-5
        case "abs":
            return (ONE, ZERO) if x.low >= 0 else (-ONE, ZERO) if x.high <= 0 else (UNIT, ALL)
        case "sin" | "cos":
            return intervals.cos(x) if function == "sin" else -intervals.sin(x), -f
        case "tan" | "cot":
            d = ONE + f**2
            return d if function == "tan" else -d, _TWO * f * d
        case "asin" | "acos":
            d = _root(ONE - x**2) ** -1
            d = d if function == "asin" else -d
            return d, x * d**3
        case "atan":
            d = (ONE + x**2) ** -1
            return d, -_TWO * x * d**2
        case "sinh" | "cosh":
            return _RANGES["cosh" if function == "sinh" else "sinh"](x), f
        case "tanh":
            d = ONE - f**2
            return d, -_TWO * f * d
        case "asinh" | "acosh":
            d = _root(x**2 + (ONE if function == "asinh" else -ONE)) ** -1
            return d, -x * d**3
        case "atanh":
            d = (ONE - x**2) ** -1
            return d, _TWO * x * d**2
    assert function == "sinc"
    S, J = intervals.sinc_parts(PI * x)
    return -(PI**2) * _THIRD * x * J, PI**2 * (_TWO * _THIRD * J - S)


def _applied(function: str, a: Jet) -> Jet:
    x = a.value
    value = _RANGES[function](x)
    if not a.axes:
        return Jet(value, [])
    is_smooth = value is not ALL and (function != "acosh" or x.low > 1)
    return _chained(a, value, *(_derivatives(function, x, value) if is_smooth else (ALL, ALL)))
