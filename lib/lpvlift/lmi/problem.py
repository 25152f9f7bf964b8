"""Semidefinite programs, and what every back end returns for one."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from lpvlift.lmi.expressions import Affine, Array, Matrix, Term, Values, Variable, affine


def he(matrix: Array) -> Array:
    return matrix + matrix.T


class Inequality:
    """He(G) = G + G' is negative definite. Stating G alone spares typing both triangles."""

    def __init__(self, G: Matrix) -> None:
        G = affine(G)
        if G.shape[0] != G.shape[1]:
            raise ValueError(f"an inequality must be square, not {G.shape}")
        self.size = G.shape[0]
        self.G = Affine(G.constant, _merged(G.terms))
        self.weights = np.ones(self.size)

    def paced(self, typical: Values) -> Inequality:
        """The same inequality as W G W, with the `weights` that bring large diagonal entries down to 1."""
        sizes = np.abs(self.value(typical).diagonal())
        if not sizes.max() > 2:
            return self
        paced, w = copy.copy(self), np.maximum(sizes / 2, 1.0) ** -0.5
        terms = [Term(w[:, None] * L, V, R * w) for L, V, R, _ in self.G.terms]
        paced.G, paced.weights = Affine(w[:, None] * self.G.constant * w, terms), w
        return paced

    def value(self, values: Values) -> Array:
        return he(self.G.value(values))

    def holds(self, values: Values) -> bool:
        try:
            np.linalg.cholesky(-self.value(values))
        except np.linalg.LinAlgError:
            return False
        return True


def negative(matrix: Matrix) -> Inequality:
    """A symmetric matrix is negative definite."""
    return Inequality(matrix / 2)


def positive(matrix: Matrix) -> Inequality:
    """A symmetric matrix is positive definite."""
    return Inequality(matrix / -2)


def _merged(terms: Sequence[Term]) -> list[Term]:
    """Fewer terms with the same He(sum), none of them transposed. The solver's work is quadratic in them."""
    by_right: dict[tuple[Variable, bytes], list[Array]] = {}
    for L, V, R, transposed in terms:
        if transposed and V.structure.mirror:
            L = L * V.structure.mirror
        elif transposed:
            L, R = R.T, L.T
        if np.count_nonzero(L) and np.count_nonzero(R):
            pair = by_right.setdefault((V, (R + 0.0).tobytes()), [np.zeros(L.shape), R])
            pair[0] += L
    by_left: dict[tuple[Variable, bytes], list[Array]] = {}
    for (V, _), (L, R) in by_right.items():
        pair = by_left.setdefault((V, L.tobytes()), [L, np.zeros(R.shape)])
        pair[1] += R
    return [Term(L, V, R) for (V, _), (L, R) in by_left.items()]


class Problem:
    """Minimise a 1 x 1 expression subject to inequalities.

    The inequalities come in groups. Variables held by one group only are eliminated group by group, so the
    work grows linearly with the number of groups if they share few variables.
    """

    def __init__(self, objective: Affine, *groups: Sequence[Inequality]) -> None:
        self.objective = objective
        sized = ([inequality for inequality in group if inequality.size] for group in groups)
        self.groups = [group for group in sized if group]
        self.inequalities = [inequality for group in self.groups for inequality in group]
        held = (term.variable for inequality in self.inequalities for term in inequality.G.terms)
        self.variables = list(dict.fromkeys([*held, *(term.variable for term in objective.terms)]))

    def paced(self, typical: Values) -> Problem:
        """The same problem, scaled so that a solver's start and its pull suit a solution of this size."""
        if not typical:
            return self
        return Problem(self.objective, *([each.paced(typical) for each in group] for group in self.groups))


@dataclass(frozen=True)
class Settings:
    """How to solve. All but `size` and `report` concern the built-in solver only."""

    tolerance: float = 1e-7  # on the error, relative to |objective| + `zero`
    zero: float = 1e-6  # objective values below this are as good as 0
    start: float = 3e2  # the first slack is this multiple of I
    size: float = 3e3  # slacks that the objective does not see are kept near this
    max_iterations: int = 150
    stop_below: float = -math.inf  # any feasible point with a lower objective will do
    # Gets the value and its error at every iteration, and returns the seconds left. It may raise to stop.
    report: Callable[[float, float], float] = lambda value, error: math.inf


@dataclass(frozen=True)
class Solution:
    """What a solver found. Its status is a report, not a proof."""

    status: Literal["optimal", "stalled", "infeasible", "unbounded"]
    value: float  # at `values`; inf if no feasible point was found
    error: float  # estimate of value - optimum
    values: Values  # the best feasible point, or else the last iterate
    duals: dict[Inequality, Array] = field(default_factory=dict)
    # Yields strictly feasible points, far from the boundary, whose objective is at most the given level.
    interior: Callable[[float], Iterator[Values]] = lambda level: iter(())
    checkpoint: Any = None  # lets the same solver resume, or start a nearby problem, from here
