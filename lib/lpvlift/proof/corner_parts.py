"""A plant and a given controller as one closed loop for each cell of a mesh."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from lpvlift.corners.mesh import Mesh
from lpvlift.errors import InputError
from lpvlift.model.arrays import Array
from lpvlift.model.checks import frozen_exactly
from lpvlift.model.plant import Plant
from lpvlift.model.realization import Realization, padded
from lpvlift.model.supply import Supply
from lpvlift.model.values import Box, Enclosure, Point, ValueSet
from lpvlift.proof.controller import Controller
from lpvlift.proof.parts import Part, as_seen_by, ill_posed, require_fit
from lpvlift.proof.scales import around
from lpvlift.theory.closed_loop import interconnect

Given = Plant | Controller | None  # None is u = 0


class Dependence(NamedTuple):
    """For each of the plant's parameters: whether the loop depends on it, and where cells must end."""

    active: list[bool]
    breaks: list[Array]


def dependence(plant: Plant, K: Given) -> Dependence:
    own = plant.value_set
    if isinstance(K, Plant):
        require_fit(plant, K.value_set, K.sizes["u"], K.sizes["y"])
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


def _closed(plant: Plant, K: Given, cell: ValueSet) -> tuple[Part, Enclosure]:
    own = plant.value_set
    G, ours = around(plant, own, cell)
    piece = (
        K.cells[K.cell_index(as_seen_by(K.value_set, own, cell.centre))]
        if isinstance(K, Controller)
        else None
    )

    def theirs(point: Point) -> Array:
        seen = None if K is None else as_seen_by(K.value_set, own, point)
        return piece.schedule(seen) if piece else K.value_set.block(seen) if K else np.zeros((0, 0))

    lfr: Realization = (
        piece.realization() if piece else K if isinstance(K, Plant) else padded({"Dyu": 0 * plant.Dyu.T})
    )
    centres = own.block(cell.centre), theirs(cell.centre)
    try:
        loop = interconnect(G, lfr.shifted(centres[1]))
    except np.linalg.LinAlgError:
        raise ill_posed(own.describe(cell.centre)) from None

    shape = ours.corners.shape[:-2]
    if isinstance(K, Plant) and isinstance(K.value_set, Box) and isinstance(cell, Box):
        low, high = (
            K.value_set.coordinates(as_seen_by(K.value_set, own, end)) for end in (cell.low, cell.high)
        )
        found, names = K.value_set.enclosure(low, high), K.value_set.names
        indices = (dict(zip(cell.names, index, strict=True)) for index in np.ndindex(*shape))
        corners, more = (
            [found.corners[tuple(each.get(name, 0) for name in names)] for each in indices],
            found.remainders,
        )
    else:  # the controller's block is affine
        points = (
            itertools.product(*zip(cell.low, cell.high, strict=True))
            if isinstance(cell, Box)
            else cell.vertices
        )
        corners, more = [theirs(np.array(point)) for point in points], np.zeros((0, *centres[1].shape))

    both = [
        block_diag(ours.corners[i], V - centres[1]) for i, V in zip(np.ndindex(*shape), corners, strict=True)
    ]
    remainders = [block_diag(R, 0 * centres[1]) for R in ours.remainders] + [
        block_diag(0 * centres[0], R) for R in more
    ]
    size = both[0].shape
    blocks = Enclosure(np.reshape(both, (*shape, *size)), np.reshape(remainders, (len(remainders), *size)))
    return Part(loop, cell, lambda p: block_diag(own.block(p) - centres[0], theirs(p) - centres[1])), blocks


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
