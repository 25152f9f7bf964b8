"""Systems whose coefficients are expressions in a plant's parameters."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lpvlift.errors import InputError
from lpvlift.messages import unknown
from lpvlift.model import building, transfer
from lpvlift.model.expressions import (
    MAX_DEGREE,
    Node,
    Product,
    Sum,
    added,
    degree,
    multiply,
    names_in,
    parse,
    variables_of,
)
from lpvlift.model.formulas import Calls, normal, text_of
from lpvlift.model.posedness import require_well_posed
from lpvlift.model.realization import Realization
from lpvlift.model.values import Parameter
from lpvlift.model.wiring import Part, wired

Polynomial = list[Node]  # in rising powers of s

_MATRICES = {"A": "A", "B": "Bp", "C": "Cp", "D": "Dpp"}


def from_matrices(
    given: Mapping[str, Any], parameters: Sequence[Parameter], constants: Mapping[str, float]
) -> Part:
    """From any of A, B, C and D, whose entries may be expressions."""
    for name in given:
        if name not in _MATRICES:
            raise unknown("matrix of a weight", name, _MATRICES)
    plain = [replace(p, repeat=1, offset=0.0) for p in parameters]
    built = building.from_expressions({_MATRICES[k]: M for k, M in given.items()}, plain, constants, {})
    values = built.pop("parameters")
    require_well_posed(built["Dzw"], values)
    return Part(Realization(**built), values)


def from_transfer_function(
    given: str | Sequence[Any], parameters: Sequence[Parameter], constants: Mapping[str, float]
) -> Part:
    """From text in s, or from (numerator, denominator). A gain that varies acts on the input."""
    try:
        return _realised(given, parameters, constants)
    except OverflowError:
        raise InputError("a coefficient is too large for floating point; rescale the units") from None
    except ZeroDivisionError:
        raise InputError("a denominator is zero; check its coefficients") from None


def _realised(
    given: str | Sequence[Any], parameters: Sequence[Parameter], constants: Mapping[str, float]
) -> Part:
    calls, used = Calls(), names_in(given)
    parameters = [p for p in parameters if p.name in used]
    names = [p.name for p in parameters]

    def on_call(function: str, arguments: Sequence[Node]) -> Node:
        if any("s" in variables_of(argument) for argument in arguments):
            raise InputError(f"{function} of s is not rational; approximate it, as control.pade does a delay")
        return calls.add(function, arguments)

    if not isinstance(given, str):
        top, bottom = (
            [parse(entry, constants, names, on_call) for entry in reversed(each)]
            for each in (each if isinstance(each, list | tuple | np.ndarray) else [each] for each in given)
        )
        return _observable(top, bottom, parameters)
    node = parse(given, constants, ["s", *names], on_call)
    if isinstance(node, Product):
        dynamic = tuple(pair for pair in node.factors if "s" in variables_of(pair[0]))
        if dynamic and variables_of(Product(1.0, dynamic)) == {"s"}:  # a fixed filter keeps its accuracy
            gain = multiply(1.0, Product(1.0, tuple(pair for pair in node.factors if pair not in dynamic)))
            first = _observable([gain], [1.0], parameters).named(["in"], ["scaled"])
            second = Part.fixed(transfer.from_text(Product(node.gain, dynamic))[0]).named(["scaled"], ["out"])
            return wired([first, second], {"wp": ["in"], "u": [], "zp": ["out"], "y": []})
    return _observable(*_fraction(node), parameters)


def _observable(top: Polynomial, bottom: Polynomial, parameters: Sequence[Parameter]) -> Part:
    """The observable form. The output of a/(s + a) is then its state, which does not jump when a does."""
    top, bottom = _trimmed(top), _trimmed(bottom)
    transfer.require_proper(len(top), len(bottom))
    n = len(bottom) - 1
    direct, *b = (multiply(each, bottom[-1], -1) for each in [*[0.0] * (n + 1 - len(top)), *top[::-1]])
    a = [multiply(-1.0, multiply(each, bottom[-1], -1)) for each in bottom[-2::-1]]
    matrices: dict[str, Any] = {"D": [[text_of(direct)]]}
    if n:
        matrices["A"] = [[text_of(a[i]), *(float(j == i) for j in range(n - 1))] for i in range(n)]
        matrices["B"] = [[text_of(normal(added([b[i], multiply(a[i], direct)])))] for i in range(n)]
        matrices["C"] = [[1.0, *[0.0] * (n - 1)]]
    return from_matrices(matrices, parameters, {})


def _fraction(node: Node) -> tuple[Polynomial, Polynomial]:
    """Numerator and denominator, whose coefficients are trees in the parameters."""
    if node == "s":
        return [0.0, 1.0], [1.0]
    if isinstance(node, float | str) or "s" not in variables_of(node):
        return [node], [1.0]
    top: Polynomial = [0.0 if isinstance(node, Sum) else node.gain]
    bottom: Polynomial = [1.0]
    if isinstance(node, Sum):
        for above, below in map(_fraction, node.terms):
            if below != bottom:
                top, above, bottom = _times(top, below), _times(above, bottom), _times(bottom, below)
            top = [added(pair) for pair in itertools.zip_longest(top, above, fillvalue=0.0)]
        return top, bottom
    for factor, power in node.factors:
        above, below = _fraction(factor)[:: 1 if power > 0 else -1]
        for _ in range(abs(power)):
            top, bottom = _times(top, above), _times(bottom, below)
    return top, bottom


def _times(left: Polynomial, right: Polynomial) -> Polynomial:
    terms: list[list[Node]] = [[] for _ in range(len(left) + len(right) - 1)]
    for (i, first), (j, second) in itertools.product(enumerate(left), enumerate(right)):
        terms[i + j].append(multiply(first, second))
    product = [normal(added(each)) for each in terms]
    if max(map(degree, product)) > MAX_DEGREE:
        raise InputError(
            f"multiplied out, a coefficient has the parameters more than {MAX_DEGREE} times; "
            "apply the weight's factors one after the other, or give its matrices"
        )
    return product


def _trimmed(polynomial: Polynomial) -> Polynomial:
    kept = [normal(each) for each in polynomial]
    while kept and kept[-1] == 0.0:
        kept.pop()
    return kept
