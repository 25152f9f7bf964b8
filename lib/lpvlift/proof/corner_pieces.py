"""A controller of the corner form on one cell of an analysis: an LFR, and what holds its block."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from lpvlift.corners.controller_lfr import observer
from lpvlift.corners.lmis import varies
from lpvlift.errors import InputError
from lpvlift.model.arrays import Array
from lpvlift.model.integral import with_integrators
from lpvlift.model.realization import Frozen, Realization, padded
from lpvlift.model.values import Box, Enclosure, Point, Polytope, ValueSet
from lpvlift.proof.corner_certificate import CornerController
from lpvlift.proof.parts import as_seen_by


class Piece(NamedTuple):
    """The block vanishes at the cell's centre. Its corners are listed in the order of the cell's."""

    lfr: Realization
    corners: list[Array]
    remainders: Array
    block: Callable[[Point], Array]


def require_lfr(K: CornerController, values: ValueSet) -> None:
    """The block must be multi-affine in what the plant's is."""
    own = K.value_set
    faults = {
        "needs the rates": K.needs_rates,
        "has a degree above 1": max(K.certificate.mesh.degrees, default=1) > 1,
        "was made for other vertices": isinstance(own, Polytope)
        and not (isinstance(values, Polytope) and np.array_equal(own.vertices, values.vertices)),
    }
    whole = ", and only as the whole design, which holds its constraints" * (len(K.certificate.gammas) > 1)
    for fault in filter(faults.get, faults):
        raise InputError(
            f"a controller of the corner form that {fault} can be analysed only for its own plant and "
            f"objective{whole}; simulate it with FeedbackLoop, or analyse controller.at(point)"
        )


def cell_corners(cell: ValueSet) -> list[Array]:
    ends = itertools.product(*zip(cell.low, cell.high, strict=True)) if isinstance(cell, Box) else None
    return list(cell.vertices) if ends is None else [np.array(each) for each in ends]


def enclosed(theirs: ValueSet, own: ValueSet, cell: ValueSet) -> Enclosure:
    """A controller's block on a cell of the plant's value set `own`, with the corners in one list."""
    if not (isinstance(theirs, Box) and isinstance(cell, Box)):
        blocks = [theirs.block(as_seen_by(theirs, own, each)) for each in cell_corners(cell)]
        return Enclosure(np.array(blocks), np.zeros((0, *theirs.shape)))
    low, high = (theirs.coordinates(as_seen_by(theirs, own, end)) for end in (cell.low, cell.high))
    found = theirs.enclosure(low, high)
    indices = (dict(zip(cell.names, each, strict=True)) for each in np.ndindex(*[2] * len(cell.names)))
    corners = [found.corners[tuple(each.get(name, 0) for name in theirs.names)] for each in indices]
    return Enclosure(np.array(corners), found.remainders)


def corner_piece(K: CornerController, own: ValueSet, cell: ValueSet) -> Piece:
    """The cell lies within one of the controller's."""
    proof, values, mesh = K.certificate, K.value_set, K.certificate.mesh
    middle = as_seen_by(values, own, cell.centre)

    def at(point: Point) -> dict[str, Array]:
        seen = as_seen_by(values, own, point)
        return {"Delta": values.block(seen), **proof.values(seen, middle)}

    centre, has_corners = at(cell.centre), len(mesh.coefficients) > 1
    constant = [half for half in "XY" if not np.dot(varies(mesh, half, proof.varying), mesh.degrees)]
    moving = [name for name in centre if has_corners and name not in constant]
    system, names = observer(K.scaled.shifted(centre["Delta"]), centre, moving, *K.claim, proof.varying)

    def diagonal(parts: dict[str, Array]) -> Array:
        found = (parts[name.rstrip("'")].T if name.endswith("'") else parts[name] for name in names)
        return np.asarray(block_diag(np.zeros((0, 0)), *found))

    zero, (corners, more) = {name: 0 * each for name, each in centre.items()}, enclosed(values, own, cell)
    origin = diagonal(centre)
    remainders = [diagonal(zero | {"Delta": each}) for each in more]
    return Piece(
        _in_users_units(system, K),
        [diagonal(at(p) | {"Delta": V}) - origin for p, V in zip(cell_corners(cell), corners, strict=True)],
        np.reshape(remainders, (len(more), *origin.shape)),
        lambda point: diagonal(at(point)) - origin,
    )


def _in_users_units(system: Frozen, K: CornerController) -> Realization:
    (A, B, C, D), scales = system, K.certificate.scales
    u, y = len(scales.u), len(scales.y)
    into, out_of = np.r_[scales.y, np.ones(B.shape[1] - y)], np.r_[scales.u, np.ones(len(C) - u)][:, None]
    inner = Frozen(A / scales.time, B / (scales.time * into), out_of * C, out_of * D / into)
    A, B, C, D = with_integrators(inner, K.certificate.law.integral)
    blocks = {"A": A, "Bu": B[:, :y], "Bw": B[:, y:], "Cy": C[:u], "Cz": C[u:]}
    return padded(blocks | {"Dyu": D[:u, :y], "Dyw": D[:u, y:], "Dzu": D[u:, :y], "Dzw": D[u:, y:]})
