"""Whether a formula is defined on the whole range, and if not, where it fails."""

from __future__ import annotations

import functools
import heapq
import itertools
import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

from lpvlift.errors import InputError
from lpvlift.messages import quoted
from lpvlift.model.expressions import Node, Product, Sum, added, multiply
from lpvlift.model.formulas import Calls, Formula
from lpvlift.model.intervals import exactly
from lpvlift.model.jets import value_range
from lpvlift.model.remainders import Cell, Deviation, Piece, centre_of, described

_ROUNDING = 1e-14  # of a parameter: a point is judged with all that is so near it
_HALVINGS = 2000
_LARGEST_EXPONENT = 700.0


class _Condition(NamedTuple):
    tree: Node
    relation: Literal[">=", ">", "!="]  # to 0
    fault: str


@functools.lru_cache(maxsize=1024)
def require_defined(formula: Formula, cell: Cell) -> None:
    """Raise an InputError that names a point of the cell at which the formula has no value, or jumps."""
    calls, ranges = Calls(formula.calls), dict(zip(formula.variables, cell, strict=True))
    for condition in _conditions(formula, calls):
        guard = Formula.of(condition.tree, calls)
        if not guard.variables:
            continue
        own = tuple(ranges[name] for name in guard.variables)
        if condition.relation == "!=" and guard(centre_of(own)) < 0:
            guard = Formula.of(multiply(-1.0, condition.tree), calls)
        point, is_certain = _violation(guard, own, strict=condition.relation != ">=")
        if point is None:
            continue
        if condition.relation == "!=" and is_certain:
            point = _zero_between(guard, centre_of(own), point)
        sides = zip(point, own, strict=True)  # a search leaves noise around zero
        point = tuple(
            0.0 if a < min(x, 0) <= max(x, 0) < b and abs(x) < 1e-12 * min(-a, b) else x
            for x, (a, b) in sides
        )
        if is_certain:
            raise InputError(
                f"{quoted(formula.text)} is undefined at {described(guard, point)}: {condition.fault} there; "
                "narrow the range so that it leaves this point out"
            )
        raise InputError(
            f"{quoted(formula.text)} may be undefined near {described(guard, point)}, where it could not be "
            f"ruled out that {condition.fault}; write it so that its terms do not cancel, or narrow the range"
        )


def _conditions(formula: Formula, calls: Calls) -> Iterator[_Condition]:
    """From the inside out, so that each condition is itself defined if those before it hold."""
    for function, arguments in formula.calls.values():
        for argument in arguments:
            yield from _denominators(argument)
        x, subject = arguments[0], f"the argument of {function}"
        sides = [added([1.0, x]), added([1.0, multiply(-1.0, x)])]
        if function == "sqrt":
            yield _Condition(x, ">=", f"{subject} is negative")
        elif function == "^":
            assert isinstance(arguments[1], float)
            if arguments[1] > 0:
                yield _Condition(x, ">=", "the base of a fractional power is negative")
            else:
                yield _Condition(x, ">", "the base of a fractional power is not positive")
        elif function == "log":
            yield _Condition(x, ">", "the argument of a logarithm, or the base of a power, is not positive")
        elif function == "log1p":
            yield _Condition(sides[0], ">", f"{subject} is not above -1")
        elif function in ("asin", "acos"):
            yield from (_Condition(side, ">=", f"{subject} is outside [-1, 1]") for side in sides)
        elif function == "atanh":
            yield from (_Condition(side, ">", f"{subject} is outside (-1, 1)") for side in sides)
        elif function == "acosh":
            yield _Condition(added([-1.0, x]), ">=", f"{subject} is below 1")
        elif function in ("tan", "cot"):
            yield _Condition(
                calls.add("cos" if function == "tan" else "sin", [x]), "!=", f"{function} has a pole"
            )
        elif function == "atan2":
            off_cut = calls.add("max", [calls.add("abs", [x]), arguments[1]])
            yield _Condition(off_cut, ">", "atan2(y, x) jumps, with y = 0 and x <= 0,")
        elif function in ("exp", "expm1", "sinh", "cosh"):
            for sign in (-1.0,) if function.startswith("exp") else (-1.0, 1.0):
                room = added([_LARGEST_EXPONENT, multiply(sign, x)])
                yield _Condition(room, ">=", f"{function} is too large for floating point")
    yield from _denominators(formula.tree)


def _denominators(node: Node) -> Iterator[_Condition]:
    if isinstance(node, Sum):
        for term in node.terms:
            yield from _denominators(term)
    elif isinstance(node, Product):
        for factor, power in node.factors:
            yield from _denominators(factor)
            if power < 0:
                yield _Condition(factor, "!=", "a denominator vanishes")


def _fails(guard: Formula, point: tuple[float, ...], strict: bool) -> bool:
    """Rounding counts against a strict condition, as in tan(pi/2), and for another: sqrt(0.3 - 0.1*3)."""
    near = [exactly(x - _ROUNDING * abs(x), x + _ROUNDING * abs(x)) for x in point]
    low, high = value_range(guard, near).floats()
    return low <= 0 if strict else high < 0


def _violation(guard: Formula, cell: Cell, strict: bool) -> tuple[tuple[float, ...] | None, bool]:
    """A point at which `guard` is negative, or 0 if `strict`, and whether it is more than a suspect.

    Only a strict condition needs a proof. Past a closed domain a function is continued, and enclosed as such.
    """
    search, seen, order = Deviation(guard, cell), set(), itertools.count(0, -1)
    pieces, heap = [search.on(cell)], list[tuple[float, int, Piece]]()
    for _ in range(_HALVINGS):
        slack = 0.0 if strict else _ROUNDING * max(abs(search.least), abs(search.most))
        for piece in pieces:
            for point in itertools.product(*piece.cell):
                if point not in seen and _fails(guard, point, strict):
                    return point, True
                seen.add(point)
            if piece.low > 0 or (not strict and piece.low >= -slack):
                continue
            if piece.axis is not None:
                heapq.heappush(heap, (piece.low, next(order), piece))
            elif strict:
                return centre_of(piece.cell), True
        if not heap:
            return None, True
        pieces = list(search.halves(heapq.heappop(heap)[2]))
    return (min(seen, key=guard), False) if strict else (None, False)


def _zero_between(guard: Formula, inside: tuple[float, ...], outside: tuple[float, ...]) -> tuple[float, ...]:
    if not guard(inside) > 0:
        return inside
    for _ in range(80 if math.isfinite(value := guard(outside)) and value < 0 else 0):
        middle = centre_of(tuple(zip(inside, outside, strict=True)))
        inside, outside = (middle, outside) if guard(middle) > 0 else (inside, middle)
    return outside
