"""Theorem 5: the synthesis LMIs (25), with the blocks (26) in the variables (23) and (24).

The theorem is the case of one cell, one H2 supply, the time scale 1 and `eliminate=False`. Remark 6 suggests
other supplies, several at once, and the elimination; their formulas are beyond the paper. So are cells, which
split the value set and repeat the LMIs on each part, and the time scale.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lpvlift.lmi.expressions import Affine, Matrix, Values, affine, block, full, scalar, symmetric, trace
from lpvlift.lmi.problem import Inequality, Problem, he, negative, positive
from lpvlift.model.arrays import Array
from lpvlift.model.realization import Realization
from lpvlift.model.supply import Supply
from lpvlift.theory.inequalities import Loop, dissipation_inequality, output_inequality
from lpvlift.theory.scalings import ScalingClass


class Cell(NamedTuple):
    """A plant centred on a part of its value set, and the scalings for that part.

    Beyond the paper: M1 and L1 are counted from `feedback` Y1 and X1 `injection`, which changes nothing but
    rounding.
    """

    plant: Realization
    scalings: ScalingClass
    feedback: Array
    injection: Array


class Unknowns(NamedTuple):
    """The variables of one cell: X1, Y1, (23) and (24). Those in one block row of (24) are held together.

    They are expressions before the solve, and arrays after it.
    """

    X1: Any
    Y1: Any
    Q2: Any
    Q3: Any
    Qd: Any  # the paper's Q~1
    K1: Any  # [K11, K12, K13]
    L1: Any
    K2: Any  # [K21, K22]
    K3: Any  # [K31, K32, K33, L3]
    M: Any  # [M1, M2]


def structured(plant: Realization, v: Unknowns) -> tuple[list[list[Matrix]], list[Matrix], list[Matrix]]:
    """The bold K_ij, L_i and M_j of (24). Their zeros and fixed block make the controller triangular."""
    (r, n), (y, u) = plant.Cz.shape, plant.Dyu.shape
    x, w1, w2, rest, every = (
        slice(n),
        slice(n, n + r),
        slice(n + r, n + 2 * r),
        slice(n + 2 * r, None),
        slice(None),
    )
    K21 = block([[v.K2[every, x]], [v.K3[every, x]]])
    K22 = block([[v.K2[every, w1], v.Q2.T @ plant.Dzw], [v.K3[every, w1], v.K3[every, w2]]])
    K: list[list[Matrix]] = [[v.K1[every, x], v.K1[every, n:]], [K21, K22]]
    L = [v.L1, block([[np.zeros((r, y))], [v.K3[every, rest]]])]
    M = [v.M[every, x], block([[v.M[every, w1], np.zeros((u, r))]])]
    return K, L, M


def transformed_loop(plant: Realization, v: Unknowns) -> Loop:
    """The bold X, A_ij, B_i, C_j and D of (26), for a plant in passive form such as (13). N is 0."""
    r, n = plant.Cz.shape
    A = [[plant.A, plant.Bw], [plant.Cz, plant.Dzw]]
    Bp, B, Cp, C = [plant.Bp, plant.Dzp], [plant.Bu, plant.Dzu], [plant.Cp, plant.Dpw], [plant.Cy, plant.Dyw]
    Xt, Y = [v.X1, block([[v.Q2, v.Q3]]).T], [v.Y1, block([[v.Qd, np.eye(r)]])]  # (23)
    K, L, M = structured(plant, v)

    def bold_A(i: int, j: int) -> Matrix:
        return block([[A[i][j] @ Y[j] + B[i] @ M[j], A[i][j]], [K[i][j], Xt[i] @ A[i][j] + L[i] @ C[j]]])

    return Loop(
        X=block([[v.Y1, np.eye(n)], [np.eye(n), v.X1]]),
        A=[[bold_A(i, j) for j in (0, 1)] for i in (0, 1)],
        B=[block([[Bp[i]], [Xt[i] @ Bp[i] + L[i] @ plant.Dyp]]) for i in (0, 1)],
        C=[block([[Cp[j] @ Y[j] + plant.Dpu @ M[j], Cp[j]]]) for j in (0, 1)],
        D=plant.Dpp,
    )


class CellLMIs:
    """One cell's variables and inequalities. Rows and columns are ordered (xY, xX, w1, w2, w3, ...)."""

    def __init__(self, cell: Cell, X1: Affine, Y1: Affine, eliminate: bool) -> None:
        self.plant = cell.scalings.passive_form(cell.plant)
        (r, n), (y, u) = self.plant.Cz.shape, self.plant.Dyu.shape
        (Q2, on_Q2), (Q3, on_Q3) = cell.scalings.primal(), cell.scalings.primal()
        Qd, self.dual = cell.scalings.dual()
        self.primal = on_Q2 + on_Q3
        K1 = np.zeros((n, n + 2 * r)) if eliminate else full(n, n + 2 * r)
        L1, M = full(n, y) + X1 @ cell.injection, full(u, n + r) + cell.feedback @ Y1 @ np.eye(n, n + r)
        self.unknowns = Unknowns(X1, Y1, Q2, Q3, Qd, K1, L1, full(r, n + r), full(r, n + 2 * r + y), M)
        self.loop = transformed_loop(self.plant, self.unknowns)
        ends = np.cumsum([0, n, n, r, r, r])
        self.xY, self.xX, self.w1, self.w2, self.w3 = (list(range(*ends[i : i + 2])) for i in range(5))

    def parts(self, size: int) -> tuple[list[int], list[int], list[int]]:
        """For the elimination: (a, x, c) of the second inequality. K1 appears in the block (x, a) alone."""
        return self.xY + self.w1 + self.w2, self.xX, list(range(2 * len(self.xX) + 2 * len(self.w1), size))


class SynthesisLMIs:
    """Minimise the level of the first supply subject to (25), with the levels of the others at `levels`.

    The cells share X1, Y1 and the level. With one supply, `eliminate` removes K11, K12 and K13, as Remark 6
    suggests. It names L1 too, which is kept here.
    """

    def __init__(
        self,
        cells: Sequence[Cell],
        supplies: Sequence[Supply],
        levels: Sequence[Affine | float] = (),
        eliminate: bool = True,
    ) -> None:
        n = len(cells[0].plant.A)
        self.supplies, self.eliminate = supplies, eliminate and len(supplies) == 1
        self.X1, self.Y1 = symmetric(n), symmetric(n)
        self.cells = [CellLMIs(cell, self.X1, self.Y1, self.eliminate) for cell in cells]
        h2 = [i for i, each in enumerate(supplies) if each.kind == "h2"]
        self.Z = [{i: symmetric(len(supplies[i].outputs)) for i in h2} for _ in cells]
        is_trace = 0 in h2 and len(cells) == 1
        self.cost = self.level = trace(self.Z[0][0]) if is_trace else scalar()
        self.levels = [self.level, *levels]

        self.shared = [] if h2 else [positive(self.cells[0].loop.X)]  # a first inequality would imply it
        self.timeless = [
            [*map(Inequality, self.second(cell, cell.loop)), *cell.primal, *cell.dual]
            + [negative(trace(Z[i]) - self.levels[i]) for i in h2[is_trace:]]
            for cell, Z in zip(self.cells, self.Z, strict=True)
        ]

    def first(self, index: int, loop: Loop, time_scale: float) -> list[Affine]:
        """The first inequality of (25), once for each H2 supply."""
        return [output_inequality(loop, self.supplies[i], Z, time_scale) for i, Z in self.Z[index].items()]

    def second(self, cell: CellLMIs, loop: Loop) -> list[Affine]:
        """The second inequality of (25) for each supply, or its two principal blocks that are free of K1."""
        whole = [dissipation_inequality(loop, *pair) for pair in zip(self.supplies, self.levels, strict=True)]
        if not self.eliminate:
            return whole
        a, x, c = cell.parts(whole[0].shape[0])
        return [whole[0][a + c, a + c], whole[0][x + c, x + c]]

    def problem(self, time_scale: float) -> Problem:
        """One group a cell: its first inequalities, its second ones, and those of its scalings."""
        groups = [
            [*map(Inequality, self.first(k, cell.loop, time_scale)), *self.timeless[k]]
            for k, cell in enumerate(self.cells)
        ]
        return Problem(self.cost, *groups, self.shared)

    def solved(self, index: int, values: Values) -> Unknowns:
        """The values of one cell's variables. Eliminated ones are zero until `recovered` fills them in."""
        return Unknowns(*(affine(each).value(values) for each in self.cells[index].unknowns))

    def recovered(self, index: int, v: Unknowns, level: float) -> Unknowns:
        """Undo the elimination: K1 makes the block (x, a) of the second inequality F_xc F_cc^-1 F_ca."""
        if not self.eliminate:
            return v
        cell = self.cells[index]
        F = he(dissipation_inequality(transformed_loop(cell.plant, v), self.supplies[0], level).constant)
        a, x, c = cell.parts(len(F))
        sizes = np.sqrt(np.abs(F[c, c]))
        F[c] /= sizes[:, None]
        F[:, c] /= sizes
        wanted = F[np.ix_(x, c)] @ np.linalg.solve(F[np.ix_(c, c)], F[np.ix_(c, a)])
        return v._replace(K1=wanted - F[np.ix_(x, a)])
