"""Attaching the LFR to a frozen inequality, by Finsler's lemma.

The channel w becomes a further coordinate. On the plant, H(Delta) = [Delta Pz right, Delta Dzw - I] maps the
coordinates to 0, so He(S H(Delta)) may be added with any matrix S. What results is affine in Delta and in the
variables. A product with the variables on the right is transposed first, so it takes the transposed LFR.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lpvlift.corners.frozen import Form
from lpvlift.corners.mesh import Index
from lpvlift.lmi.expressions import Affine
from lpvlift.model.arrays import Array
from lpvlift.model.realization import Realization
from lpvlift.model.values import Enclosure


class Local(NamedTuple):
    """The frozen plant is P + Pw (I - Delta Dzw)^-1 Delta Pz, with Delta in the enclosure of one cell."""

    P: Array
    Pw: Array
    Pz: Array
    Dzw: Array
    blocks: Enclosure

    @classmethod
    def of(cls, G: Realization, blocks: Enclosure) -> Local:
        P = np.block([[G.A, G.Bp, G.Bu], [G.Cp, G.Dpp, G.Dpu], [G.Cy, G.Dyp, 0 * G.Dyu]])
        return cls(P, np.vstack([G.Bw, G.Dpw, G.Dyw]), np.hstack([G.Cz, G.Dzp, G.Dzu]), G.Dzw, blocks)

    @property
    def T(self) -> Local:
        return Local(
            self.P.T, self.Pz.T, self.Pw.T, self.Dzw.T, Enclosure(*(each.mT for each in self.blocks))
        )


class Family(NamedTuple):
    """The inequalities He(G + one matrix of each list in `choices`) < 0."""

    name: str
    rows: str
    G: Affine
    choices: list[list[Affine]]


Slack = Callable[[str, Index, str, int], Affine]  # from the side, the coefficient, its rows and its width


def attached(
    name: str, form: Form, plant: Local, product: Sequence[tuple[float, Index, Index]], slack: Slack
) -> Family:
    """One Bernstein coefficient of the inequality, at both ends of each remainder."""
    G, sides = form.rest, []
    for side, left, lfr, right in _sides(form, plant):
        G = G + left @ (lfr.P @ right)
        if not _is_zero(into := left @ lfr.Pw) and (out_of := lfr.Pz @ right).any():
            sides.append((side, into, lfr, out_of))
    rows = form.rows + "w" * sum(len(lfr.Dzw.T) for _, _, lfr, _ in sides)
    own, *channels, _ = np.split(
        np.eye(len(rows)), np.cumsum([len(form.rows), *(len(lfr.Dzw.T) for _, _, lfr, _ in sides)])
    )
    G, spans = own.T @ G @ own, []
    for (side, into, lfr, out_of), on_w in zip(sides, channels, strict=True):
        z, G = out_of @ own + lfr.Dzw @ on_w, G + own.T @ into @ on_w
        terms = [(weight * slack(side, k, rows, len(on_w)), corner) for weight, k, corner in product]
        G = sum((S @ (lfr.blocks.corners[corner] @ z - on_w) for S, corner in terms), G)
        spans.append([_total([S @ (R @ z) for S, _ in terms]) for R in lfr.blocks.remainders])
    return Family(name, rows, G, [[span, -span] for span in map(_total, zip(*spans, strict=True))])


def _sides(form: Form, plant: Local) -> Iterator[tuple[str, Affine, Local, Array]]:
    for i, (left, right) in enumerate(form.with_X):
        yield "X" + "'" * i, left, plant, right
    for i, (fixed, variable) in enumerate(form.with_Y):
        yield "Y" + "'" * i, variable.T, plant.T, fixed.T


def _is_zero(matrix: Affine) -> bool:
    return not matrix.constant.any() and not any(L.any() and R.any() for L, _, R, _ in matrix.terms)


def _total(terms: Sequence[Affine]) -> Affine:
    return sum(terms[1:], terms[0])
