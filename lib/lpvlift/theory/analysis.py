"""Section 3.2: the analysis LMIs (18) for a given closed loop (14), in passive form."""

from __future__ import annotations

from collections.abc import Sequence

from lpvlift.lmi.expressions import Affine, scalar, symmetric, trace
from lpvlift.lmi.problem import Inequality, Problem, positive
from lpvlift.model.supply import Supply
from lpvlift.theory.closed_loop import ClosedLoop
from lpvlift.theory.inequalities import dissipation_inequality, output_inequality
from lpvlift.theory.scalings import Scaling


class AnalysisLMIs:
    """Minimise the level over the Lyapunov matrix X, Z and a scaling of the class (17).

    As printed there is one cell: a loop with an unknown scaling, which serves both inequalities.

    Beyond the paper: several cells share X, each with its own Z and scaling. And a cell may give two pairs of
    a loop and a scaling, one for each inequality.
    """

    def __init__(self, cells: Sequence[Sequence[tuple[ClosedLoop, Scaling]]], supply: Supply) -> None:
        self.cells, self.supply = cells, supply
        self.X = symmetric(len(cells[0][0][0].A11))
        self.Z = [symmetric(len(supply.outputs) * (supply.kind == "h2")) for _ in cells]
        self._is_trace = supply.kind == "h2" and len(cells) == 1
        self.level = trace(self.Z[0]) if self._is_trace else scalar()

    def pair(self, index: int, time_scale: float) -> tuple[Affine, Affine]:
        """One cell's two inequalities (18). But for H2, the first is X > 0."""
        loops = [loop.weighted(self.X, P) for loop, (P, _) in self.cells[index]]
        second = dissipation_inequality(loops[-1], self.supply, self.level)
        if self.supply.kind != "h2":
            return -self.X, second
        return output_inequality(loops[0], self.supply, self.Z[index], time_scale), second

    def problem(self, time_scale: float) -> Problem:
        groups = [
            [*map(Inequality, self.pair(k, time_scale)), *(each for _, (_, own) in cell for each in own)]
            + [positive(self.level - trace(self.Z[k]))] * (self.supply.kind == "h2" and not self._is_trace)
            for k, cell in enumerate(self.cells)
        ]
        return Problem(self.level, *groups, [positive(self.level)] * (self.supply.kind == "l2"))
