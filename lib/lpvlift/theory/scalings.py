"""The scaling classes (10), (11) and (17), and the D/G scalings with which Section 5 compares them.

Each gives an unknown scaling, and the inequalities that keep it in the class.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from lpvlift.lmi.expressions import Affine, block, full, skew, symmetric
from lpvlift.lmi.problem import Inequality, negative, positive
from lpvlift.model.arrays import Array
from lpvlift.model.realization import Realization
from lpvlift.theory.lifting import lift

Scaling = tuple[Affine, list[Inequality]]


class ScalingClass(Protocol):
    """Where the variables (23) come from: Q2 and Q3 are `primal`, and Q~1 is `dual`."""

    def passive_form(self, plant: Realization) -> Realization:
        """The LFR on whose channel the scalings of this class act as [0, Q; Q', 0]."""

    def primal(self) -> Scaling: ...

    def dual(self) -> Scaling: ...


@dataclass(frozen=True)
class FullBlock:
    """P_p of (10) and P_d of (11), for the convex hull of `vertices`, which must contain 0.

    They are stated at the vertices, as after Theorem 5. By (16) they are passive for the lifted block.
    """

    vertices: Array

    def passive_form(self, plant: Realization) -> Realization:
        return lift(plant)

    def primal(self) -> Scaling:
        _, w, z = self.vertices.shape
        Q = symmetric(w + z)
        graphs = (np.vstack([V, np.eye(z)]) for V in self.vertices)
        return Q, [negative(Q[:w, :w]), *(positive(E.T @ Q @ E) for E in graphs)]

    def dual(self) -> Scaling:
        _, w, z = self.vertices.shape
        Q = symmetric(w + z)
        graphs = (np.vstack([np.eye(w), -V.T]) for V in self.vertices)
        return Q, [positive(Q[w:, w:]), *(negative(E.T @ Q @ E) for E in graphs)]


@dataclass(frozen=True)
class DG:
    """Beyond the paper: the D/G scalings within (10) and (11), for diag(delta_i I) with |delta_i| <= 1.

    The usual class has E = D, which is on the boundary of P_p at the vertices. E > D has the same optimum
    and leaves the certificate a margin there.
    """

    repeats: Sequence[int]

    def passive_form(self, plant: Realization) -> Realization:
        return lift(plant)

    def _parts(self) -> tuple[Affine, Affine, Affine, list[Inequality]]:
        size = sum(self.repeats)
        D, E, G = symmetric(size, self.repeats), symmetric(size, self.repeats), skew(size, self.repeats)
        return D, E, G, [positive(D), positive(E - D)]

    def primal(self) -> Scaling:
        D, E, G, inequalities = self._parts()
        return block([[-D, G], [G.T, E]]), inequalities

    def dual(self) -> Scaling:
        D, E, G, inequalities = self._parts()
        return block([[-E, G], [G.T, D]]), inequalities


@dataclass(frozen=True)
class PositiveReal:
    """D/G without lifting: block-diagonal Q with He(Q) > 0, for the plant after the Moebius map.

    This is the baseline of Section 5, derived from its description and not from the 2019 paper that it cites.
    It gives the optimum of `DG` at half the size, but the reconstruction does not apply to it.
    """

    repeats: Sequence[int]

    def passive_form(self, plant: Realization) -> Realization:
        return moebius(plant)

    def primal(self) -> Scaling:
        size = sum(self.repeats)
        Q = full(size, size, self.repeats)
        return Q, [Inequality(-Q)]

    dual = primal


def moebius(plant: Realization) -> Realization:
    """The LFR in theta = (1 + delta) / (1 - delta), which runs over [0, inf] as delta runs over [-1, 1].

    Section 5 names this map, and gives no formula. Here the channel is w_new = (z + w) / sqrt(2) and
    z_new = (z - w) / sqrt(2).
    """
    size = len(plant.Dzw)
    at_zero = plant.shifted(-np.eye(size))  # theta = 0 is delta = -1, and the input is then z + w
    scaled = {name: 2**0.5 * getattr(at_zero, name) for name in ("Bw", "Dpw", "Dyw", "Cz", "Dzp", "Dzu")}
    return at_zero.replace(**scaled, Dzw=2 * at_zero.Dzw - np.eye(size))


def passive(blocks: Iterable[Array]) -> Scaling:
    """The class P of (17): He(P Delta) > 0 for all Delta in the convex hull of `blocks`."""
    blocks = list(blocks)
    P = symmetric(len(blocks[0]))
    return P, [Inequality(-P @ Delta) for Delta in blocks]
