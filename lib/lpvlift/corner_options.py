"""Choosing the method, and the keywords and the size of the corner form."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from lpvlift.corners.lmis import varies
from lpvlift.corners.mesh import Mesh
from lpvlift.errors import InputError, TooLargeError
from lpvlift.messages import quoted, unknown
from lpvlift.model.arrays import Array, count
from lpvlift.model.values import Box, ValueSet
from lpvlift.options import MAX_BYTES, MAX_CELLS, MAX_VERTICES, cell_counts
from lpvlift.search.meshes import SETTLED
from lpvlift.search.task import Attempt

METHODS = ("auto", "lifting", "corners")
MAX_DEGREE = 8
RATES_IGNORED = "method='lifting' ignores the rate bounds, so gamma holds at any rate; 'corners' uses them"
_DEFAULT_BYTES = 5e8  # refinement stops short of this


def has_rates(values: ValueSet) -> bool:
    return isinstance(values, Box) and any(p.rate for p in values.parameters)


def is_affine(values: ValueSet) -> bool:
    return not isinstance(values, Box) or values.is_affine


def uses_corners(
    method: Any,
    values: Sequence[ValueSet],
    degree: Any,
    measured_rates: Any = False,
    more: Sequence[str] = (),
) -> bool:
    """`values` holds the plant's value set, then any controller's. `more` names further needs."""
    if not isinstance(method, str) or method not in METHODS:
        raise unknown("method", method, METHODS)
    if not isinstance(measured_rates, bool | np.bool_):
        raise InputError(f"measured_rates must be True or False, not {quoted(measured_rates)}")
    needs = {
        "functions of the parameters, or a grid": not all(map(is_affine, values)),
        "measured_rates": measured_rates,
        "degree": degree is not None,
    } | dict.fromkeys(more, True)
    if method != "lifting":
        return method == "corners" or has_rates(values[0]) or any(needs.values())
    for what in filter(needs.get, needs):
        raise InputError(f"method='lifting' cannot take {what}; use method='corners'")
    return False


def first_mesh(
    values: ValueSet, active: Sequence[bool], breaks: Sequence[Array], cells: Any, degree: Any
) -> Mesh:
    """Each interval between the breaks is split into equal `cells`."""
    degree = 1 if degree is None else count("degree", degree)
    if degree > MAX_DEGREE:
        raise TooLargeError(f"degree {degree} is past the limit of {MAX_DEGREE}; use more cells instead")
    counts = cell_counts(values, 1 if cells is None else cells, active)
    if not isinstance(values, Box):
        if degree > 1:
            raise InputError("degree needs a box of parameters, and this plant has a polytope")
        return Mesh(values)
    if 2 ** len(breaks) > MAX_VERTICES:
        raise TooLargeError(
            f"a cell has {2 ** len(breaks)} corners, past the limit of {MAX_VERTICES}; reduce the number of "
            "parameters, or use method='lifting' with scalings='dg'"
        )
    total = math.prod(each * (len(own) - 1) for each, own in zip(counts, breaks, strict=True))
    if total > MAX_CELLS:
        raise TooLargeError(f"{total} cells are past the limit of {MAX_CELLS}; use fewer, or a coarser grid")
    edges = (
        np.unique(np.linspace(own[:-1], own[1:], each + 1)) for each, own in zip(counts, breaks, strict=True)
    )
    return Mesh(values, tuple(edges), tuple(degree * each for each in active))


def estimated_bytes(
    mesh: Mesh, sizes: dict[str, int], remainders: int, objectives: int, design: bool, poles: bool = False
) -> float:
    """Peak memory of a solve: the inequalities with their terms, and a Schur complement for each cell."""
    n, r, copies = sizes["x"], max(sizes["w"], sizes["z"]), 1 + (design and objectives > 1) + 3 * poles
    coefficients = math.prod(d + 1 for d in mesh.degrees) if mesh.edges else mesh.values.vertex_count
    moving = sum(bool(rate and any(rate) and d) for rate, d in zip(mesh.rates, mesh.degrees, strict=True))
    side, forms = copies * (n + r) + sizes["wp"] + sizes["zp"], objectives * (1 + design)
    inequalities = forms * coefficients * 2 ** (moving + remainders)
    nodes = math.prod(d + 1 for d, own in zip(mesh.degrees, varies(mesh, "X", "X"), strict=True) if own)
    unknowns = (
        forms * side * r * math.prod(max(d, 1) for d in mesh.degrees) + (1 + design) * nodes * n * n / 2
    )
    unknowns += coefficients * (n * (sizes["u"] + sizes["y"] + n * (copies - 1)) + sizes["zp"] ** 2 / 2)
    return 24 * unknowns**2 + math.prod(mesh.counts) * (
        24 * unknowns**2 + inequalities * (2e4 + 700 * side**2)
    )


def count_remainders(values: ValueSet) -> int:
    if not isinstance(values, Box):
        return 0
    return len(values.enclosure(*np.reshape([own[:2] for own in values.breaks], (-1, 2)).T).remainders)


def mesh_notes(values: ValueSet, best: Attempt, gained: float) -> list[str]:
    task: Any = best.task
    notes = [values.caveat] if isinstance(values, Box) and values.caveat else []
    if gained > SETTLED:
        state = f", and the last refinement still gained {gained:.1%}" * (gained < math.inf)
        notes.append(
            f"the budget is spent at {len(task.mesh.patches)} cells{state}; "
            "more cells= or a higher degree= may lower gamma"
        )
    return notes


def budget(estimate: Callable[[Mesh], float], mesh: Mesh, max_cells: int) -> Callable[[Mesh], bool]:
    """Raise if the first mesh is too large, and otherwise tell which finer ones are within the budget."""
    if (needed := estimate(mesh)) > MAX_BYTES:
        cells, degree = math.prod(mesh.counts), max(mesh.degrees, default=1)
        causes = [f"the {cells} cells"] * (cells > 1) + [f"the degree {degree}"] * (degree > 1)
        causes += ["the number of states, of parameters, of rate bounds or of functions"]
        raise TooLargeError(
            f"the corner form needs about {needed / 1e9:.3g} GB of memory, past the limit of "
            f"{MAX_BYTES / 1e9:g} GB; reduce {', or '.join(causes)}"
        )
    return lambda finer: math.prod(finer.counts) <= max_cells and estimate(finer) <= _DEFAULT_BYTES
