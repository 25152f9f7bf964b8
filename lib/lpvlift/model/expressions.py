"""The parser of arithmetic expressions. Constants are folded; what remains is rational in the variables.

Where a function of a variable is allowed, it becomes a further variable; see `formulas`.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = {"+" | "-"} atom [("^" | "**") {"+" | "-"} atom]
atom    = number | name | function "(" sum ["," sum] ")" | "(" sum ")"
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from lpvlift.errors import InputError
from lpvlift.messages import located, quoted, unknown
from lpvlift.model.arrays import as_float, is_number, unwrapped
from lpvlift.model.functions import ALIASES, FUNCTIONS, OF_TWO, function_name

MAX_LENGTH = 2000  # characters
MAX_NESTING = 30  # parentheses
MAX_EXPONENT = 16  # of a power of a variable
MAX_DEGREE = 100  # occurrences of variables, with powers written out

_NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(rf"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|{_NAME}|\*\*|\S")
# Signs that come along when a formula is pasted from a paper.
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00b7": "*", "\u22c5": "*", "\u00d7": "*"})
# Where MATLAB starts a row's next entry: at a sign that follows a value and a space, with no space behind it.
_NEXT_ENTRY = re.compile(r"[()]|(?<=[\w.)])\s+[-+](?=\S)")
_SQUARE = ("matrix A", "matrix E")  # misread rows would not give these their shape


@dataclass(frozen=True)
class Sum:
    terms: tuple[Node, ...]


@dataclass(frozen=True)
class Product:
    """`gain` times the factors, each a variable or a sum raised to a whole power."""

    gain: float
    factors: tuple[tuple[str | Sum, int], ...]


Node = float | str | Sum | Product  # a str is a variable
OnCall = Callable[[str, Sequence[Node]], Node]  # from a function's key, or "^", and its arguments


def parse(
    entry: Any, constants: Mapping[str, float], variables: Collection[str] = (), on_call: OnCall | None = None
) -> Node:
    """The tree of a number or of an expression. It is a float unless it depends on `variables`.

    What is not rational in them is refused, unless `on_call` is there to give its tree.
    """
    if not isinstance(entry, str):
        if not is_number(entry):
            raise InputError(f"{quoted(entry)} is neither a real number nor an expression")
        if math.isfinite(as_float(entry)):
            return float(entry)
        raise InputError("a NaN or an infinite value cannot be used; give a finite number")
    if len(entry) > MAX_LENGTH:
        raise InputError(f"an expression is longer than {MAX_LENGTH} characters; name its parts as constants")
    with located(f"in {quoted(entry)}"):
        try:
            node = _Parser(entry, constants, variables, on_call).whole()
        except ZeroDivisionError:
            raise InputError("division by zero; check the constants") from None
        except OverflowError:
            raise InputError("a value is too large for floating point; rescale the units") from None
        if _entry_signs(entry) and names_in(entry).isdisjoint([*constants, *variables]):
            raise _row_or_sum()
        _require_low_degree(node)
    return node


def _require_low_degree(node: Node) -> None:
    if degree(node) > MAX_DEGREE:
        raise InputError(f"the variables occur more than {MAX_DEGREE} times, powers counted; simplify it")


def number(entry: Any, constants: Mapping[str, float]) -> float:
    """The value of a number or of an expression in `constants`."""
    value = parse(entry, constants)
    assert isinstance(value, float)
    return value


def map_entries(value: Any, convert: Callable[[Any], Any], place: str, depth: int = 2) -> Any:
    """Convert each entry of nested lists. An error names the entry's place."""
    rows: list[Any] = []  # for each entry, its text if that may be a row

    def mapped(item: Any, place: str, depth: int) -> Any:
        if not isinstance(item, list | tuple | np.timedelta64):
            item = unwrapped(place, item)
            item = item.tolist() if isinstance(item, np.ndarray) else item
        if isinstance(item, list | tuple) and depth:
            return [mapped(each, f"{place}[{i}]", depth - 1) for i, each in enumerate(item)]
        try:
            result = convert(item)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        rows.append(isinstance(item, str) and "-" in _entry_signs(item) and item)
        return result

    converted = mapped(value, place, depth)
    if depth and rows and all(rows) and place not in _SQUARE:
        raise InputError(f"{place}: in {quoted(rows[0])}: {_row_or_sum()}")
    return converted


@lru_cache(1024)
def _entry_signs(text: str) -> str:
    """The signs outside parentheses that may start an entry of a row, as in "1 -1"."""
    signs, depth = "", 0
    for found in _NEXT_ENTRY.findall(text.translate(_TYPOGRAPHY)):
        depth += (found == "(") - (found == ")")
        signs += "" if depth or found == ")" else found[-1]
    return signs


def _row_or_sum() -> InputError:
    return InputError(
        "this could be a row or a sum; write a row as a list, such as [1, -1], "
        "and a sum with a space on both sides of each sign"
    )


def evaluate_constants(definitions: Any, overrides: Any = None) -> dict[str, float]:
    """The constants' values. Each may be an expression in the others, in any order."""
    for given in (definitions, overrides):
        if not isinstance(given, Mapping | None):
            raise InputError(f'constants must map names to numbers, as in {{"a": 1.2}}, not {quoted(given)}')
    pending = dict(definitions or {})
    for name in pending:
        if not isinstance(name, str) or not name:
            raise InputError(f"a constant's name must be text, not {quoted(name)}")
    for name, value in (overrides or {}).items():
        if name not in pending:
            raise unknown("constant", name, pending)
        pending[name] = value
    values = dict.fromkeys(pending, math.nan)  # each is used only once it is known
    while pending:
        ready = [name for name, entry in pending.items() if names_in(entry).isdisjoint(pending)]
        if not ready:
            raise InputError(
                f"the constants {quoted(list(pending))} are defined in a circle; give one a number"
            )
        for name in ready:
            values[name] = map_entries(
                pending.pop(name), lambda e: number(e, values), f"constant {name!r}", 0
            )
    return values


def names_in(data: Any) -> set[str]:
    """The names used by the expressions anywhere in nested lists and mappings."""
    texts: set[str] = set()
    pending = [data]
    while pending:
        item = pending.pop()
        if isinstance(item, str):
            texts.add(item)
        elif isinstance(item, Mapping):
            pending.extend(item.items())
        elif isinstance(item, list | tuple):
            pending.extend(item)
    return {token for text in texts for token in _TOKEN.findall(text) if re.fullmatch(_NAME, token)}


def degree(node: Node) -> int:
    """How often variables occur, with powers written out: the size of a plain LFR."""
    if isinstance(node, Sum):
        return sum(degree(term) for term in node.terms)
    if isinstance(node, Product):
        return sum(degree(factor) * abs(k) for factor, k in node.factors)
    return int(isinstance(node, str))


def value_at(node: Node, point: Mapping[str, float]) -> float:
    """The value where the variables have the given ones. It is not finite if it overflows."""
    if isinstance(node, Sum):
        return sum(value_at(term, point) for term in node.terms)
    if isinstance(node, Product):
        value = node.gain
        for factor, k in node.factors:
            base = value_at(factor, point)
            for _ in range(abs(k)):
                value = value * base if k > 0 else value / base
        return value
    return point[node] if isinstance(node, str) else node


def variables_of(node: Node, *, divisors_only: bool = False) -> set[str]:
    """The variables that `node` depends on, or only those that occur in a denominator."""
    if isinstance(node, Sum):
        return set().union(*(variables_of(term, divisors_only=divisors_only) for term in node.terms))
    if isinstance(node, Product):
        return set().union(*(variables_of(f, divisors_only=divisors_only and k > 0) for f, k in node.factors))
    return {node} if isinstance(node, str) and not divisors_only else set()


def _finite(value: float) -> float:
    if not math.isfinite(value):
        raise OverflowError
    return value


def _as_product(node: Node) -> Product:
    if isinstance(node, Product):
        return node
    return Product(node, ()) if isinstance(node, float) else Product(1.0, ((node, 1),))


def added(terms: Sequence[Node]) -> Node:
    constant = _finite(sum((term for term in terms if isinstance(term, float)), 0.0))
    varying = [term for term in terms if not isinstance(term, float)]
    kept: list[Node] = [constant, *varying] if constant or not varying else [*varying]
    return kept[0] if len(kept) == 1 else Sum(tuple(kept))


def multiply(left: Node, right: Node, sign: int = 1) -> Node:
    """left * right, or left / right for sign -1."""
    first, second = _as_product(left), _as_product(right)
    gain = _finite(first.gain * second.gain if sign > 0 else first.gain / second.gain)
    powers = dict(first.factors)
    for factor, k in second.factors:
        powers[factor] = powers.get(factor, 0) + sign * k
    factors = tuple((factor, k) for factor, k in powers.items() if k)
    return Product(gain, factors) if factors and gain else gain


def power(base: Node, exponent: Node) -> Node:
    if not isinstance(exponent, float):
        raise InputError("an exponent depends on a variable, which is not rational; use a constant")
    if isinstance(base, float):
        if base < 0 and not exponent.is_integer():
            raise InputError(f"({base:g})^{exponent:g} is not a real number; check the constants")
        return _finite(base**exponent)
    if not exponent.is_integer():
        raise InputError("a fractional power is not rational; use a whole exponent")
    if abs(exponent) > MAX_EXPONENT:
        raise InputError(f"the exponent {exponent:g} is past the limit of {MAX_EXPONENT}; lower the degree")
    product, k = _as_product(base), int(exponent)
    return multiply(1.0, Product(product.gain**k, tuple((f, n * k) for f, n in product.factors)))


def constant_call(name: str, arguments: Sequence[Node]) -> float:
    try:
        return _finite(float(FUNCTIONS[function_name(name)](*arguments)))
    except (ValueError, ZeroDivisionError):
        raise InputError(f"{name}({arguments[0]:g}) is not a real number; check the constants") from None


class _Parser:
    def __init__(
        self, text: str, constants: Mapping[str, float], variables: Collection[str], on_call: OnCall | None
    ) -> None:
        self.on_call = on_call
        self.tokens = ["", *reversed(_TOKEN.findall(text.translate(_TYPOGRAPHY)))]  # a stack; "" is the end
        self.constants = constants
        self.variables = variables
        self.nesting = 0

    def take(self, *expected: str) -> str:
        """Remove and return the next token if it is one of `expected`."""
        return self.tokens.pop() if self.tokens[-1] in expected else ""

    def unexpected(self) -> InputError:
        token = self.tokens[-1]
        if not token:
            return InputError("the expression ends too early; look for a missing number, name or ')'")
        if token == ",":
            return InputError("unexpected ','; write decimals with a point, and a row as a list")
        if token in ("[", ";"):
            return InputError(f"unexpected {token!r}; write a matrix as a list of rows, not as text")
        if token == "(" or re.match(r"\.?\w", token):
            return InputError(
                f"an operator is missing before {quoted(token)}; write products with *, and a row as a list"
            )
        return InputError(f"unexpected {quoted(token)}; use numbers, names, + - * / ^ and parentheses")

    def whole(self) -> Node:
        node = self.sum()
        if self.tokens[-1]:
            raise self.unexpected()
        return node

    def sum(self) -> Node:
        terms = [self.product()]
        while self.tokens[-1] in ("+", "-"):
            terms.append(self.product())  # the sign belongs to the term
        return added(terms)

    def product(self) -> Node:
        node = self.signed()
        while operator := self.take("*", "/"):
            node = multiply(node, self.signed(), 1 if operator == "*" else -1)
        return node

    def sign(self) -> float:
        sign = 1.0
        while operator := self.take("+", "-"):
            sign = -sign if operator == "-" else sign
        return sign

    def signed(self) -> Node:
        sign, node = self.sign(), self.atom()
        if self.take("^", "**"):
            exponent = multiply(self.sign(), self.atom())
            is_rational = isinstance(exponent, float) and (isinstance(node, float) or exponent.is_integer())
            node = (
                power(node, exponent)
                if is_rational or not self.on_call
                else self.called("^", [node, exponent])
            )
            if self.take("^", "**"):
                raise InputError("a^b^c is read differently by MATLAB and Python; add parentheses")
        return node if sign > 0 else multiply(sign, node)

    def atom(self) -> Node:
        token = self.tokens[-1]
        if token == "(":
            return self.arguments(1)[0]
        if re.match(r"\.?[0-9]", token):
            return _finite(float(self.tokens.pop()))
        if re.fullmatch(_NAME, token):
            return self.named(self.tokens.pop())
        raise self.unexpected()

    def arguments(self, count: int) -> list[Node]:
        """That many sums in parentheses."""
        self.take("(")
        self.nesting += 1
        if self.nesting > MAX_NESTING:
            raise InputError(f"parentheses are nested more than {MAX_NESTING} deep; simplify it")
        nodes = [self.sum()]
        while len(nodes) < count and self.take(","):
            nodes.append(self.sum())
        if count > 1 and self.tokens[-1] == (")" if len(nodes) < count else ","):
            raise InputError(f"the function takes {count} arguments")
        if not self.take(")"):
            raise self.unexpected()
        self.nesting -= 1
        return nodes

    def unknown_name(self, name: str) -> InputError:
        """Where the cause is plain, a similar name would give another value, and is not suggested."""
        known = [*self.variables, *self.constants]
        if self.tokens[-1] == ".":
            remedy = "write functions and pi with no prefix, and * / ^ with no dot"
        elif name in FUNCTIONS or name in ALIASES:
            remedy = f"the function needs parentheses, as in {name}(2)"
        elif name.rstrip("\u2070\u00b9\u00b2\u00b3\u2074\u2075\u2076\u2077\u2078\u2079") in known:
            remedy = "write a power with ^"
        elif name.lower() == "pi" or name == "\u03c0":
            remedy = "the number is written pi"
        elif name == "e":
            remedy = "Euler's number is written exp(1)"
        else:
            return unknown("name", name, known)
        return unknown("name", name, known, remedy)

    def named(self, name: str) -> Node:
        if name in self.variables:
            return name
        if name in self.constants:
            return float(self.constants[name])
        if name == "pi":
            return math.pi
        if self.tokens[-1] != "(":
            raise self.unknown_name(name)
        key = function_name(name)
        arguments = self.arguments(2 if key in OF_TWO else 1)
        if all(isinstance(argument, float) for argument in arguments):
            return constant_call(name, arguments)
        if not self.on_call:
            raise InputError(
                f"{name} of a variable is not rational; approximate it, as control.pade does a delay"
            )
        return self.called(key, arguments)

    def called(self, key: str, arguments: list[Node]) -> Node:
        assert self.on_call
        for argument in arguments:
            _require_low_degree(argument)
        return self.on_call(key, arguments)
