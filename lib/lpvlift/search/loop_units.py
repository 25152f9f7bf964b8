"""Units in which the LMIs of a given closed loop are well scaled, whatever units it came in."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lpvlift.model.arrays import Array
from lpvlift.model.balancing import Link, balanced_units
from lpvlift.model.gramians import balanced_basis, gramian_root, joined
from lpvlift.model.supply import Supply
from lpvlift.model.values import Box
from lpvlift.proof.parts import Part
from lpvlift.search.units import natural_units
from lpvlift.theory.closed_loop import ClosedLoop

_EXCITATION = 1e-3  # of every state, so that those which wp or zp miss have Gramians too
_NONE = np.zeros((0, 0))


@dataclass(frozen=True)
class LoopUnits:
    """x = states @ x~, and (w, z) = channel @ (w~, z~) with one channel for each scaling of each part."""

    states: Array
    channels: list[list[Array]]
    time: float
    level: float

    def apply(self, loop: ClosedLoop, channel: Array = _NONE) -> ClosedLoop:
        left = self.time * np.linalg.inv(self.states), np.linalg.inv(channel), np.eye(len(loop.D))
        right = self.states, channel, np.eye(loop.D.shape[1])
        return ClosedLoop(*(left[i // 3] @ (matrix @ right[i % 3]) for i, matrix in enumerate(loop)))

    def turned(self, frozen: ClosedLoop) -> LoopUnits:
        """Rotated so that each state decays at its own rate in this loop, for X = I."""
        A = self.apply(frozen).A11
        return replace(self, states=self.states @ np.linalg.eigh(A + A.T)[1])


def gramian_units(frozen: Sequence[ClosedLoop], supply: Supply) -> tuple[LoopUnits, Array]:
    """Units, as yet with no channels, that balance the mean Gramians of stable loops, and their diagonal."""
    sizes = ClosedLoop(*(np.max(np.abs(each), axis=0) for each in zip(*frozen, strict=True)))
    natural = natural_units(sizes.realization(), Box(), [supply])
    speeds = np.sort(np.concatenate([np.abs(np.linalg.eigvals(loop.A11)) for loop in frozen]))
    units = LoopUnits(
        natural.states, [], 1 / speeds[(len(speeds) - 1) // 2] if len(speeds) else 1.0, natural.level
    )
    scaled = supply.in_units(units.level, units.time)
    units = replace(
        units, level=units.level * (max(_cost(units.apply(each), scaled) for each in frozen) or 1.0)
    )
    scaled, n = supply.in_units(units.level, units.time), len(units.states)
    for _ in range(2):  # the second time, the excitation is small in better units
        reached, seen = [], []
        for loop in map(units.apply, frozen):
            B, C = loop.B1 @ scaled.inputs, np.vstack([scaled.outputs, scaled.S]) @ loop.C1
            reached.append(gramian_root(loop.A11, np.hstack([B, _EXCITATION * np.eye(n)])))
            seen.append(gramian_root(loop.A11.T, np.hstack([C.T, _EXCITATION * np.eye(n)])))
            seen += [C.T] * (supply.kind == "h2")  # X must bound zp
        basis, sigma = balanced_basis(
            joined(*seen) / len(frozen) ** 0.5, joined(*reached) / len(frozen) ** 0.5
        )
        units = replace(units, states=units.states @ basis)
    return units, sigma


def _cost(loop: ClosedLoop, supply: Supply) -> float:
    """The frozen H2 cost, or for another objective the size of the largest term in its supply."""
    A, D, reached = loop.A11, loop.D @ supply.inputs, gramian_root(loop.A11, loop.B1 @ supply.inputs)
    if supply.kind == "h2":
        return float(np.sum((supply.outputs @ loop.C1 @ reached) ** 2))
    costs = [np.abs(supply.Q).max() * (supply.kind == "quadratic")]
    for weight, power in ((supply.outputs, 2), (supply.S, 1)):
        hankel = np.linalg.norm(gramian_root(A.T, (weight @ loop.C1).T).T @ reached)
        costs.append((2 * hankel + np.linalg.norm(weight @ D)) ** power)
    return float(max(costs))


def balanced_channel(part: Part, units: LoopUnits, supply: Supply, sigma: Array) -> Array:
    """Diagonal units in which each entry of the channel takes in as much as it gives out."""
    r, supply = len(part.loop.A22), supply.in_units(units.level, units.time)
    loop, seen = units.apply(part.loop, np.eye(r)), np.vstack([supply.outputs, supply.S])
    block = np.abs([part.block(point) for point in part.cell.spread(16)]).max(axis=0)
    links = np.zeros((r + 1, r + 1))  # the last node stands for all that is outside the channel
    links[:r, :r] = np.abs(loop.A22) + block
    links[:r, r] = np.sqrt(loop.A21**2 @ sigma + np.sum((loop.B2 @ supply.inputs) ** 2, axis=1))
    links[r, :r] = np.sqrt(sigma @ loop.A12**2 + np.sum((seen @ loop.C2) ** 2, axis=0))
    found, _ = balanced_units([Link(links, np.arange(r + 1), np.arange(r + 1))], r + 1)
    return np.diag(found[:r] / found[r])


def whitening(matrix: Array) -> Array:
    """A basis in which the symmetric `matrix` has the eigenvalues 1 and -1, unless it is near singular."""
    sizes, directions = np.linalg.eigh(matrix)
    if not sizes.any():
        return directions
    return directions / np.sqrt(np.maximum(np.abs(sizes), 1e-10 * np.abs(sizes).max()))
