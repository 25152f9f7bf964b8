"""Functions of the parameters that are not rational, such as sin(p) or sqrt(1 + p*q).

In an expression's tree each call stands as a variable, whose name is the call's text in a normal form. Equal
calls are thus one variable, however they were spelt, and the text is all that a file must hold.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from lpvlift.errors import InputError
from lpvlift.model.expressions import (
    Node,
    Product,
    Sum,
    added,
    constant_call,
    multiply,
    parse,
    power,
    value_at,
    variables_of,
)
from lpvlift.model.functions import FUNCTIONS

_ODD = ("sin", "tan", "cot", "asin", "atan", "sinh", "tanh", "asinh", "atanh", "cbrt")
_EVEN = ("cos", "cosh", "abs", "sinc")
_JUMPING = ("sign", "floor", "ceil")
_DEGREE = math.pi / 180
# Those that are another function times a number, and those that are another of a multiple of the argument.
_SCALED = {"log10": ("log", 1 / math.log(10)), "log2": ("log", 1 / math.log(2))} | {
    f"{key}d": (key, 1 / _DEGREE) for key in ("asin", "acos", "atan", "atan2")
}
_IN_DEGREES = {f"{key}d": key for key in ("sin", "cos", "tan")}

# Past the end of a closed domain a function keeps its last value, since rounding may take an argument there.
_VALUES: dict[str, Callable[..., float]] = FUNCTIONS | {
    "sqrt": lambda x: math.sqrt(max(x, 0.0)),
    "^": lambda x, exponent: max(x, 0.0) ** exponent,
    "asin": lambda x: math.asin(min(max(x, -1.0), 1.0)),
    "acos": lambda x: math.acos(min(max(x, -1.0), 1.0)),
    "acosh": lambda x: math.acosh(max(x, 1.0)),
}


class Call(NamedTuple):
    function: str  # a key of FUNCTIONS, or "^" for a power with a constant exponent
    arguments: tuple[Node, ...]


class Calls(dict[str, Call]):
    """The calls that a parser has met, by their text. Each comes after those in its arguments."""

    def add(self, function: str, given: Sequence[Node]) -> Node:
        """The tree that stands for this call."""
        arguments = [normal(argument) for argument in given]
        x = arguments[0]
        if function == "^":
            return self._power(x, arguments[1])
        if all(isinstance(argument, float) for argument in arguments):
            return constant_call(function, arguments)
        if function in _JUMPING:
            raise InputError(
                f"{function} of a parameter jumps, and the plant must be continuous in its parameters; "
                "use abs, min, max or a steep tanh"
            )
        if function in ("deg2rad", "rad2deg"):
            return multiply(x, _DEGREE, 1 if function == "deg2rad" else -1)
        if function in _SCALED:
            return multiply(_SCALED[function][1], self.add(_SCALED[function][0], arguments))
        if function in _IN_DEGREES:
            return self.add(_IN_DEGREES[function], [multiply(_DEGREE, x)])
        if function in ("sec", "csc"):
            return power(self.add("cos" if function == "sec" else "sin", [x]), -1.0)
        if function == "hypot":
            return self.add("sqrt", [added([power(argument, 2.0) for argument in arguments])])
        if function in _ODD + _EVEN and text_of(x).startswith("-"):
            return multiply(-1.0 if function in _ODD else 1.0, self.add(function, [multiply(-1.0, x)]))
        if function in ("min", "max"):
            arguments.sort(key=text_of)
        return self._named(f"{function}({', '.join(map(text_of, arguments))})", function, arguments)

    def _power(self, base: Node, exponent: Node) -> Node:
        if not isinstance(exponent, float):
            if isinstance(base, float) and base <= 0:
                raise InputError(f"a power whose exponent varies needs a positive base, not {base:g}")
            return self.add("exp", [multiply(exponent, self.add("log", [base]))])
        if isinstance(base, float) or exponent.is_integer():
            return power(base, exponent)
        if abs(exponent) == 0.5:
            return power(self.add("sqrt", [base]), 2 * exponent)
        inner = base if isinstance(base, str) else f"({text_of(base)})"
        return self._named(f"({inner}^{text_of(exponent)})", "^", [base, exponent])

    def _named(self, text: str, function: str, arguments: Sequence[Node]) -> str:
        self.setdefault(text, Call(function, tuple(arguments)))
        return text


def normal(node: Node) -> Node:
    """The same expression with like terms collected, and terms and factors in the order of their text."""
    constant, gains = 0.0, dict[tuple[tuple[str | Sum, int], ...], float]()
    pending = [(1.0, node)]
    while pending:
        sign, term = pending.pop()
        if isinstance(term, Sum):
            pending += [(sign, each) for each in reversed(term.terms)]
            continue
        product = multiply(sign, term)
        if isinstance(product, Product):
            factors, product = product.factors, product.gain
            for factor, k in factors:
                base = factor if isinstance(factor, str) else normal(factor)
                for _ in range(abs(k)):
                    product = multiply(product, base, 1 if k > 0 else -1)
        if not isinstance(product, Product):
            assert isinstance(product, float)
            constant += product
            continue
        (first, k), *others = product.factors
        if isinstance(first, Sum) and k == 1 and not others and abs(product.gain) == 1:
            pending.append((product.gain, first))
            continue
        key = tuple(sorted(product.factors, key=lambda pair: text_of(pair[0])))
        gains[key] = gains.get(key, 0.0) + product.gain
    terms: list[Node] = [
        key[0][0] if gains[key] == 1 and len(key) == 1 and key[0][1] == 1 else Product(gains[key], key)
        for key in sorted(gains, key=lambda key: text_of(Product(1.0, key)))
        if gains[key]
    ]
    terms += [constant] if constant or not terms else []
    return terms[0] if len(terms) == 1 else Sum(tuple(terms))


def text_of(node: Node) -> str:
    """An expression that is parsed to the same numbers."""
    if isinstance(node, str):
        return node
    if isinstance(node, float):
        return repr(node + 0.0).removesuffix(".0")
    if isinstance(node, Sum):
        first, *others = map(text_of, node.terms)
        return first + "".join(f" - {term[1:]}" if term[0] == "-" else f" + {term}" for term in others)
    factors = [
        (factor if isinstance(factor, str) else f"({text_of(factor)})") + (f"^{k}" if k != 1 else "")
        for factor, k in node.factors
    ]
    return {1.0: "", -1.0: "-"}.get(node.gain, f"{text_of(node.gain)}*") + "*".join(factors)


@dataclass(frozen=True)
class Formula:
    """A real function of the parameters. It is given by its text, so equal texts have equal values."""

    text: str
    variables: tuple[str, ...]  # the parameters that it depends on
    tree: Node = field(compare=False, repr=False)
    calls: Mapping[str, Call] = field(compare=False, repr=False)

    @classmethod
    def parsed(cls, text: str, names: Collection[str]) -> Formula:
        calls = Calls()
        return cls.of(parse(text, {}, names, calls.add), calls, text)

    @classmethod
    def of(cls, tree: Node, calls: Mapping[str, Call], text: str = "") -> Formula:
        """The formula of a tree whose variables are parameters or among `calls`."""
        used = variables_of(tree)
        for name in reversed(list(calls)):
            if name in used:
                used = used.union(*map(variables_of, calls[name].arguments))
        own = {name: call for name, call in calls.items() if name in used}
        return cls(text or text_of(tree), tuple(sorted(used - set(own))), tree, own)

    def __call__(self, values: Sequence[float]) -> float:
        """The value at those of `variables`. It is NaN where there is none in floating point."""
        known = dict(zip(self.variables, values, strict=True))
        try:
            for name, (function, arguments) in self.calls.items():
                known[name] = float(_VALUES[function](*(value_at(each, known) for each in arguments)))
            return value_at(self.tree, known)
        except (ValueError, ArithmeticError):
            return math.nan
