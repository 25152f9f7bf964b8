"""One value set for several systems that stand side by side and share their parameters."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lpvlift.errors import InputError, TooLargeError
from lpvlift.messages import quoted
from lpvlift.model.arrays import Array
from lpvlift.model.curved import Function, FunctionBox
from lpvlift.model.formulas import Formula
from lpvlift.model.gridded import MAX_AXES, GridBox
from lpvlift.model.linearisations import MAX_ENTRIES, MAX_POINTS
from lpvlift.model.values import Box, Parameter, Polytope, ValueSet

_SAME = 1e-12  # lines of two grids that are this close, relative to the range, are one


class Merged(NamedTuple):
    """The block of `values` is diag(block_k - shifts[k]), with its rows and columns in the order `w`, `z`."""

    values: ValueSet
    shifts: list[Array]
    w: list[int]
    z: list[int]


def merged(sets: Sequence[tuple[str, ValueSet]], *, centred: bool = False) -> Merged:
    """Each set comes with its owner's title. If `centred`, the block of a box vanishes at its centre."""
    w, z = (list(range(sum(values.shape[k] for _, values in sets))) for k in (0, 1))
    for i, (title, values) in enumerate(sets):
        if isinstance(values, Polytope):
            for other, each in (*sets[:i], *sets[i + 1 :]):
                if isinstance(each, Polytope) or each.parameters:
                    raise InputError(
                        f"the block of {title} lies in a polytope, which has no parameters to share with "
                        f"{other}; join it with time-invariant systems only, or give it parameters"
                    )
            return Merged(values, [np.zeros(each.shape) for _, each in sets], w, z)
    boxes = [(title, values) for title, values in sets if isinstance(values, Box)]
    common = Box(_shared(boxes))
    if any(isinstance(box, GridBox) for _, box in boxes):
        return Merged(*_on_one_grid(boxes, common, centred), w, z)
    return _diagonal([box for _, box in boxes], common, centred)


def _shared(boxes: Sequence[tuple[str, Box]]) -> list[Parameter]:
    """Each parameter once, with no repeat and no offset. A rate that one box states holds for all."""
    found: dict[str, Parameter] = {}
    origins: dict[tuple[str, str], str] = {}
    for title, box in boxes:
        for p in box.parameters:
            known = found.setdefault(p.name, replace(p, repeat=0, offset=0.0))
            known = found[p.name] = replace(known, rate=known.rate or p.rate)
            for field in ("range", "rate") if p.rate else ("range",):
                origin = origins.setdefault((p.name, field), title)
                if getattr(known, field) != getattr(p, field):
                    raise InputError(
                        f"parameter {p.name!r} has the {field} {list(getattr(known, field))} in {origin}, "
                        f"but {list(getattr(p, field))} in {title}; make them equal, or rename one"
                    )
    return list(found.values())


def _diagonal(boxes: Sequence[Box], common: Box, centred: bool) -> Merged:
    """The channels are sorted by their variable, which is a parameter or a function."""
    channels: list[list[tuple[str | Formula, float]]] = []  # each one's variable and offset
    for box in boxes:
        functions = box.functions if isinstance(box, FunctionBox) else ()
        channels.append([(p.name, p.offset) for p in box.parameters for _ in range(p.repeat)])
        channels[-1] += [(f.formula, f.offset) for f in functions for _ in range(f.repeat)]
    every = list(itertools.chain(*channels))
    offsets = dict(every)
    formulas = [key for key in offsets if isinstance(key, Formula)]
    if centred or len(set(every)) > len(offsets):  # at the centre, every system is known to be well-posed
        centre = common.centre
        offsets = {
            k: centre[k] if isinstance(k, str) else k([centre[v] for v in k.variables]) for k in offsets
        }
    owners = [key for key, _ in every]
    parameters = [
        replace(p, repeat=owners.count(p.name), offset=offsets.get(p.name, 0.0)) for p in common.parameters
    ]
    used = [Function(formula, owners.count(formula), offsets[formula]) for formula in formulas]
    order = [i for key in (*common.names, *formulas) for i, owner in enumerate(owners) if owner == key]
    shifts = [np.diag([offsets[key] - offset for key, offset in own]) for own in channels]
    return Merged(FunctionBox(parameters, used) if used else Box(parameters), shifts, order, order)


def _on_one_grid(boxes: Sequence[tuple[str, Box]], common: Box, centred: bool) -> tuple[Box, list[Array]]:
    """On the union of the grids' lines, every block that has no functions is multilinear."""
    gridded = next(title for title, box in boxes if isinstance(box, GridBox))
    for title, box in boxes:
        if isinstance(box, FunctionBox):
            raise InputError(
                f"{title} has the function {quoted(box.functions[0].formula.text)}, but {gridded} is on a "
                "grid, which cannot hold it exactly; put both on grids, or write both as expressions"
            )
    if len(common.names) > MAX_AXES:
        raise InputError(
            f"{gridded} is on a grid, so there may be {MAX_AXES} parameters in all, not {list(common.names)}"
        )
    lines = {}
    for p in common.parameters:
        own = [box.breaks[box.names.index(p.name)] for _, box in boxes if p.name in box.names]
        points = np.unique(np.concatenate(own))
        apart = np.diff(points) > _SAME * np.ptp(points)
        lines[p.name] = np.append(points[:-1][apart], points[-1])
        lines[p.name][0] = points[0]
    counts = tuple(map(len, lines.values()))
    rows, columns = (sum(box.shape[k] for _, box in boxes) for k in (0, 1))
    if math.prod(counts) > min(MAX_POINTS, MAX_ENTRIES / (rows * columns)):
        raise TooLargeError(
            f"the grids together have {' x '.join(map(str, counts))} points, which is too many; "
            "give them the same lines, or thin them"
        )
    blocks, shifts, i, j = np.zeros((*counts, rows, columns)), [], 0, 0
    for _, box in boxes:
        shifts.append(box.block(box.centre) if centred else np.zeros(box.shape))
        axes = [lines[name] for name in box.names]
        if isinstance(box, GridBox):
            table = box.table(axes)
        else:
            table = np.array([box.block(np.array(point)) for point in itertools.product(*axes)])
        table = table.reshape(*map(len, axes), *[1] * (len(counts) - len(axes)), *box.shape)
        table = np.moveaxis(table, range(len(axes)), [common.names.index(name) for name in box.names])
        blocks[..., i : i + box.shape[0], j : j + box.shape[1]] = table - shifts[-1]
        i, j = i + box.shape[0], j + box.shape[1]
    return GridBox(common.parameters, list(lines.values()), blocks), shifts
