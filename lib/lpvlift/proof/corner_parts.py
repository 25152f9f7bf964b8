"""A plant and a given controller as one closed loop for each cell of a mesh."""

from __future__ import annotations

import itertools
from typing import NamedTuple, cast

import numpy as np
from scipy.linalg import block_diag

from lpvlift.corners.mesh import Mesh
from lpvlift.errors import InputError
from lpvlift.model.arrays import Array
from lpvlift.model.checks import frozen_exactly
from lpvlift.model.plant import Plant
from lpvlift.model.realization import Realization, padded
from lpvlift.model.supply import Supply
from lpvlift.model.values import Box, Enclosure, ValueSet
from lpvlift.proof.controller import Controller
from lpvlift.proof.corner_certificate import CornerController
from lpvlift.proof.corner_pieces import Piece, cell_corners, corner_piece, enclosed, require_lfr
from lpvlift.proof.parts import Part, as_seen_by, ill_posed, require_fit
from lpvlift.proof.scales import around
from lpvlift.theory.closed_loop import interconnect

Given = Plant | Controller | CornerController | None  # None is u = 0


class Dependence(NamedTuple):
    """For each of the plant's parameters: whether the loop depends on it, and where cells must end."""

    active: list[bool]
    breaks: list[Array]


def dependence(plant: Plant, K: Given) -> Dependence:
    own = plant.value_set
    if isinstance(K, Plant):
        require_fit(plant, K.value_set, K.sizes["u"], K.sizes["y"])
    elif isinstance(K, CornerController):
        if K.certificate.law.state and plant.sizes["y"] != K.plant.sizes["y"]:
            raise InputError("state feedback needs a plant whose y is its state, such as design.plant")
        require_fit(plant, K.value_set, K.plant.sizes["y"], K.plant.sizes["u"])
        require_lfr(K, own)
    elif K is not None:
        require_fit(plant, K.value_set, K.cells[0].By.shape[1], len(K.cells[0].Cu))
    if not isinstance(own, Box):
        return Dependence([], [])
    active, breaks = list(own.active), list(own.breaks)
    for box in (
        [] if K is None else [K.value_set] if isinstance(K, Plant) else [each.cell for each in K.cells]
    ):
        assert isinstance(box, Box)
        for name, ends in itertools.compress(zip(box.names, box.breaks, strict=True), box.active):
            i = own.names.index(name)
            active[i], breaks[i] = True, np.union1d(breaks[i], ends.clip(own.low[i], own.high[i]))
    return Dependence(active, breaks)


def closed_parts(plant: Plant, K: Given, mesh: Mesh) -> tuple[list[Part], list[Enclosure]]:
    """Each loop is around its cell's centre, and has the plant's block first."""
    pairs = [_closed(plant, K, patch.cell) for patch in mesh.patches]
    return [part for part, _ in pairs], [blocks for _, blocks in pairs]


def _piece(plant: Plant, K: Given, cell: ValueSet) -> Piece:
    own, points = plant.value_set, cell_corners(cell)
    if isinstance(K, CornerController):
        return corner_piece(K, own, cell)
    if K is None:
        none = np.zeros((0, 0))
        return Piece(
            padded({"Dyu": 0 * plant.Dyu.T}), [none] * len(points), np.zeros((0, 0, 0)), lambda _: none
        )
    values = K.value_set
    if isinstance(K, Plant):
        lfr, schedule, (corners, more) = cast(Realization, K), values.block, enclosed(values, own, cell)
    else:  # its block is affine
        in_charge = K.cells[K.cell_index(as_seen_by(values, own, cell.centre))]
        lfr, schedule = in_charge.realization(), in_charge.schedule
        corners = np.array([schedule(as_seen_by(values, own, each)) for each in points])
        more = corners[:0]
    centre = schedule(as_seen_by(values, own, cell.centre))
    return Piece(
        lfr.shifted(centre),
        list(corners - centre),
        more,
        lambda p: schedule(as_seen_by(values, own, p)) - centre,
    )


def _closed(plant: Plant, K: Given, cell: ValueSet) -> tuple[Part, Enclosure]:
    own = plant.value_set
    (G, ours), centre = around(plant, own, cell), own.block(cell.centre)
    try:
        theirs = _piece(plant, K, cell)
        loop = interconnect(G, theirs.lfr)
    except np.linalg.LinAlgError:
        raise ill_posed(own.describe(cell.centre)) from None

    shape = ours.corners.shape[:-2]
    both = [block_diag(ours.corners[i], V) for i, V in zip(np.ndindex(*shape), theirs.corners, strict=True)]
    remainders = [block_diag(R, 0 * theirs.corners[0]) for R in ours.remainders]
    remainders += [block_diag(0 * centre, R) for R in theirs.remainders]
    size = both[0].shape
    blocks = Enclosure(np.reshape(both, (*shape, *size)), np.reshape(remainders, (len(remainders), *size)))
    return Part(loop, cell, lambda p: block_diag(own.block(p) - centre, theirs.block(p))), blocks


def require_no_direct_path(plant: Plant, K: CornerController, mesh: Mesh, supply: Supply) -> None:
    """For H2, at a point in general position in each cell. The LFR's zeros are exact only to rounding."""
    rng, own = np.random.default_rng(0), plant.value_set
    for point in (patch.cell.sample(1, rng)[0] for patch in mesh.patches):
        G, D = frozen_exactly(plant, own.block(point)), K.at(as_seen_by(K.value_set, own, point)).D
        if D.any() and (supply.outputs @ G.Dpu).any() and (G.Dyp @ supply.inputs).any():
            raise InputError(
                "the H2 norm is infinite: wp feeds through to zp by way of the controller's direct term; "
                "analyse L2Gain()"
            )


def require_strictly_proper(parts: list[Part], blocks: list[Enclosure], supply: Supply) -> None:
    """For H2. What vanishes for blocks in general position in an enclosure vanishes on all of it."""
    rng = np.random.default_rng(0)
    for part, (corners, remainders) in zip(parts, blocks, strict=True):
        for _ in range(2):
            block = corners
            for count in corners.shape[:-2]:
                block = np.tensordot(rng.dirichlet(np.ones(count)), block, 1)
            block = block + np.tensordot(rng.uniform(-1, 1, len(remainders)), remainders, 1)
            if (supply.outputs @ frozen_exactly(part.loop.realization(), block).Dpp @ supply.inputs).any():
                raise InputError(
                    "the H2 norm is infinite: wp feeds through to zp in the cell around "
                    f"{part.cell.describe(part.cell.centre)}; if that is by the controller's direct term, "
                    "give it a fast filter, or analyse L2Gain()"
                )
