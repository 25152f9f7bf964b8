"""From matrices that depend on parameters to a plant's LFR, and from one LFR to another.

Each function returns arguments for the constructor of `Plant`.
"""

from __future__ import annotations

import contextlib
import functools
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lpvlift.errors import InputError, TooLargeError
from lpvlift.messages import located, quoted, unknown
from lpvlift.model.arrays import Array, real_array
from lpvlift.model.chart import Chart
from lpvlift.model.curved import Function, FunctionBox
from lpvlift.model.expressions import Node, Product, Sum, degree, map_entries, parse, value_at, variables_of
from lpvlift.model.formulas import Calls, Formula
from lpvlift.model.labels import Names, in_signal_order
from lpvlift.model.lfr import LFR
from lpvlift.model.posedness import inverse_descriptor, not_well_posed
from lpvlift.model.realization import SIGNALS, Realization
from lpvlift.model.reduction import reduced
from lpvlift.model.shapes import complete, descriptor, fix_size, require_matrix_names, sizes_from_names
from lpvlift.model.values import Box, Parameters, ValueSet

MAX_OCCURRENCES = 1000  # of parameters in all entries together, with powers written out
MAX_STRUCTURED_VERTICES = 1024
_CANCELLATION = 1e6  # the factor by which an entry may be smaller than the terms that its LFR sums
_OVERFLOW = "an entry is too large for floating point on its range; rescale the units"

FROZEN_MATRICES = ("E", *(name for name, signals in SIGNALS.items() if not {"w", "z"} & set(signals)))


def from_expressions(
    matrices: Mapping[str, Any], parameters: Parameters, constants: Mapping[str, float], names: Names
) -> dict[str, Any]:
    box = _plain_box(parameters)
    require_frozen(matrices)
    [matrices], known = in_signal_order(names, matrices), sizes_from_names(names)
    for name in box.names:
        if name in constants:
            raise InputError(f"{name!r} is both a parameter and a constant; rename one")
    nodes: list[Node] = [0.0]
    calls = Calls()

    def register(entry: Any) -> int:
        node = parse(entry, constants, box.names, calls.add)
        if node == 0.0:
            return 0
        nodes.append(node)
        return len(nodes) - 1

    # Shapes are settled on the entries' numbers in `nodes`, as they would be on their values.
    given = {k: map_entries(v, register, f"matrix {k}") for k, v in matrices.items() if v is not None}
    E = descriptor(given.get("E"), known)
    layout = Realization(**complete(given, known))
    if (count := sum(map(degree, nodes))) > MAX_OCCURRENCES:
        raise TooLargeError(
            f"the parameters occur {count} times in the matrices, past the limit of {MAX_OCCURRENCES}; "
            "collect terms, or use Plant.from_affine"
        )

    if texts := sorted(set().union(*map(variables_of, nodes)) & set(calls)):
        box = FunctionBox(box.parameters, [Function(Formula.parsed(text, box.names)) for text in texts])
    divisors = set().union(*(variables_of(node, divisors_only=True) for node in nodes))
    divisors = divisors.union(*(variables_of(nodes[int(k)]) for k in (() if E is None else E.flat)))
    box = _centred(box, divisors)
    cancelling = [node for node in nodes if not isinstance(node, float) and _cancels(node, box)]
    box = _centred(box, set().union(*map(variables_of, cancelling)))
    free = _relaxed(box)
    constant = np.array([node if isinstance(node, float) else 0.0 for node in nodes])

    def assembled(numbers: Array, order: Sequence[str]) -> LFR:
        entries = [(i, j, nodes[int(numbers[i, j])]) for i, j in np.argwhere(numbers).tolist()]
        parts = [(i, j, _scalar(node, free, order)) for i, j, node in entries if not isinstance(node, float)]
        return LFR.assembled(constant[numbers.astype(int)], parts)

    dividing = divisors.union(*(Formula.of(name, calls).variables for name in divisors))
    candidates, at_fault = [], Box(p for p in box.parameters if p.name in dividing)
    for order in _orders(nodes, free.names):
        try:
            with np.errstate(all="ignore"):
                lfr = assembled(LFR.of_plant(layout, []).D, order)
                if E is not None:
                    mass, others = assembled(E, order), np.eye(len(lfr.D))
                    others[: len(E)] = 0.0
                    place = f" at {at_fault.describe(at_fault.centre)}" if len(mass.A) else ""
                    inverse = mass.inverse(inverse_descriptor(mass.D, place))
                    lfr = LFR.assembled(others, [(0, 0, inverse)]) @ lfr
        except ZeroDivisionError:
            raise not_well_posed(at_fault.describe(at_fault.centre), box) from None
        if not lfr.is_finite():
            raise InputError(_OVERFLOW)
        candidates.append(_with_small_block(lfr, box, layout.sizes))
    return min(candidates, key=lambda arguments: len(arguments["Dzw"]))


def from_affine(nominal: Any, coefficients: Any, parameters: Parameters, names: Names) -> dict[str, Any]:
    box = _plain_box(parameters)
    if not isinstance(coefficients, Mapping):
        raise InputError('the coefficients must map parameters to matrices, as in {"k": {"A": A1}}')
    terms = {"the nominal matrices": nominal}
    for name in coefficients:
        if name not in box.names:
            raise unknown("parameter", name, box.names)
    terms |= {f"the coefficient of {name!r}": coefficients.get(name, {}) for name in box.names}
    for place, term in terms.items():
        with located(place):
            require_frozen(term)
    terms = dict(zip(terms, in_signal_order(names, *terms.values()), strict=True))
    nominal, known = terms["the nominal matrices"], sizes_from_names(names)
    for place, term in terms.items():  # a signal may get its size from any of the terms
        with located(place):
            if term.get("E") is not None and term is not nominal:
                raise InputError("a varying E makes the plant rational; use Plant.from_expressions")
            for name, matrix in term.items():
                shape = () if matrix is None or name == "E" else real_array(f"matrix {name}", matrix).shape
                if len(shape) == 2 and any(shape):
                    for signal, size in zip(SIGNALS[name], shape, strict=True):
                        fix_size(known, signal, size, f"matrix {name} in {place}")
    for _ in range(2):  # the second time, all sizes are known
        layouts = []
        for place, term in terms.items():
            with located(place):
                layouts.append(Realization(**complete(term, known)))
            known = {signal: (size, place) for signal, size in layouts[-1].sizes.items() if size} | known
    constant, *slopes = (LFR.of_plant(layout, []).D for layout in layouts)
    parts = [(0, 0, LFR.linear(0 * slope, slope, k)) for k, slope in enumerate(slopes)]
    return _with_small_block(LFR.assembled(constant, parts), box, layouts[0].sizes) | {"E": nominal.get("E")}


def with_reduced_block(plant: Realization, box: Box) -> dict[str, Any]:
    return _with_small_block(LFR.of_plant(plant, _relaxed(box).repeats.tolist()), box, plant.sizes)


def structured(plant: Realization, values: ValueSet) -> dict[str, Any]:
    """Split w = w1 + w2 into the block's response to (x, u) and that to wp.

    Where wp does not feed through to zp, Dpw w2 + Dpp wp vanishes, and so is left out.
    """
    if not plant.sizes["w"]:
        return {}
    if values.vertex_count > MAX_STRUCTURED_VERTICES:
        raise TooLargeError(
            f"the block has {values.vertex_count} vertices, past the limit of {MAX_STRUCTURED_VERTICES} for "
            "the structured form; synthesis does not need that form"
        )
    first, second, both = np.array([[1.0, 0.0]]), np.array([[0.0, 1.0]]), np.ones((1, 2))
    patterns = {
        **{"Bw": both, "Dpw": first, "Dyw": both, "Dzw": np.eye(2), "Dpp": np.zeros((1, 1))},
        **{"Cz": first.T, "Dzp": second.T, "Dzu": first.T},
    }
    matrices = {name: np.kron(pattern, getattr(plant, name)) + 0.0 for name, pattern in patterns.items()}
    return {"parameters": (), "vertices": [np.kron(np.eye(2), V) + 0.0 for V in values.vertices], **matrices}


def _plain_box(parameters: Parameters) -> Box:
    box = Box(parameters)
    for p in box.parameters:
        if p.repeat != 1 or p.offset:
            raise InputError(
                f"parameter {p.name!r} has a repeat or an offset, but the block is built from the entries; "
                "give only its range and its rate"
            )
    return box


def require_frozen(matrices: Any) -> None:
    if not isinstance(matrices, Mapping):
        raise InputError(f'expected named matrices, as in {{"A": A, "Bu": B}}, not {quoted(matrices)}')
    require_matrix_names(matrices)
    for name, matrix in matrices.items():
        if name not in FROZEN_MATRICES and matrix is not None:
            raise InputError(
                f"matrix {name} belongs to an LFR, but here the block is built from the entries; either give "
                f"only {', '.join(FROZEN_MATRICES)}, or give an LFR whose entries hold no parameters"
            )


def _cancels(node: Node, box: Box) -> bool:
    """Whether an entry is far larger where the block vanishes than on its range, as (T - 293)^6 is."""
    free = _relaxed(box)
    try:
        sizes = [abs(value_at(node, free.point(point))) for point in _probes(box)]
    except ZeroDivisionError:  # the test of well-posedness names the point
        return False
    if not np.isfinite(sizes).all():
        raise InputError(_OVERFLOW)
    with contextlib.suppress(ZeroDivisionError):
        return abs(value_at(node, free.point(free.offsets))) > _CANCELLATION * max(sizes)
    return False


def _centred(box: Box, names: set[str]) -> Box:
    """With the offsets of the named parameters and functions at their values in the centre."""
    if not names:
        return box
    parameters = [replace(p, offset=box.centre[p.name]) if p.name in names else p for p in box.parameters]
    if not isinstance(box, FunctionBox):
        return Box(parameters)
    pairs = zip(box.functions, box.extended(box.centre)[len(parameters) :].tolist(), strict=True)
    return FunctionBox(parameters, [replace(f, offset=x) if f.formula.text in names else f for f, x in pairs])


def _relaxed(box: Box) -> Box:
    """The box of the LFR's variables, which are the parameters and their functions."""
    return box.relaxed if isinstance(box, FunctionBox) else box


def _probes(box: Box) -> Array:
    """Values that the LFR's variables take together."""
    points = box.low + _shares(box) * (box.high - box.low)
    return np.array([box.extended(point) for point in points]) if isinstance(box, FunctionBox) else points


def _shares(box: Box) -> Array:
    """Of the ranges: two opposite corners, and two points in general position."""
    return np.vstack([np.zeros_like(box.low), np.ones_like(box.low), Chart(box).interior(2)])


def _with_small_block(lfr: LFR, box: Box, sizes: dict[str, int]) -> dict[str, Any]:
    free = _relaxed(box)
    points = free.low - free.offsets + _shares(free) * (free.high - free.low)
    if isinstance(box, FunctionBox):  # a corner that the functions never reach may well be singular
        points = np.vstack([_probes(box) - free.offsets, points[2:]])
    small = reduced(lfr, points)
    repeats = np.bincount(small.owners, minlength=len(free.names)).tolist()
    parameters = [replace(p, repeat=n) for p, n in zip(box.parameters, repeats, strict=False)]
    pairs = zip(
        box.functions if isinstance(box, FunctionBox) else (), repeats[len(parameters) :], strict=True
    )
    functions = [replace(f, repeat=n) for f, n in pairs if n]
    values = FunctionBox(parameters, functions) if functions else Box(parameters)
    return {"parameters": values, **small.plant_matrices(sizes)}


def _orders(nodes: Sequence[Node], names: Sequence[str]) -> list[Sequence[str]]:
    """The orders of factors worth trying: the reduction shares p in p*q and p*r, but not in q*p and p*r."""
    mixed: set[str] = set()
    pending = list(nodes)
    while pending:
        node = pending.pop()
        if isinstance(node, Sum):
            pending.extend(node.terms)
        elif isinstance(node, Product):
            pending.extend(factor for factor, _ in node.factors)
            if len(node.factors) > 1 and len(variables_of(node)) > 1:
                mixed |= variables_of(node)
    moving, rest = [n for n in names if n in mixed], [n for n in names if n not in mixed]
    if len(moving) <= 3:
        return [(*order, *rest) for order in itertools.permutations(moving)]
    turns = [moving[k:] + moving[:k] for k in range(3)]
    return [(*turn[::step], *rest) for turn in turns for step in (1, -1)]


def _scalar(node: Node, box: Box, order: Sequence[str]) -> LFR:
    """An expression's LFR, with a channel for each occurrence of a parameter."""
    if isinstance(node, float):
        return LFR.constant(node)
    if isinstance(node, str):
        owner = box.names.index(node)
        return LFR.linear(box.offsets[owner], 1.0, owner)
    if isinstance(node, Sum):
        return LFR.assembled(np.zeros((1, 1)), [(0, 0, _scalar(term, box, order)) for term in node.terms])
    factors = [LFR.constant(node.gain)]
    for factor, power in sorted(node.factors, key=lambda f: sorted(map(order.index, variables_of(f[0])))):
        base = _scalar(factor, box, order)
        factors += [base if power > 0 else base.inverse(np.array([[1 / base.D.item()]]))] * abs(power)
    return functools.reduce(LFR.__matmul__, factors)
