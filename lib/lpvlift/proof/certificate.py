"""The certificate of a design or of an analysis."""

from __future__ import annotations

from dataclasses import dataclass

from lpvlift.model.arrays import Array
from lpvlift.model.values import Point


@dataclass(frozen=True, eq=False)
class Certificate:
    """What proves a design's bounds, in the user's coordinates.

    Attributes
    ----------
    lyapunov : array
        X over (plant states, controller states). At every parameter value the closed loop satisfies

        - H2: He(X A) + X B B'X / gamma < 0, trace(C X^-1 C') < 1, D = 0;
        - L2: [He(X A), X B, C'; B'X, -gamma I, D'; C, D, -gamma I] < 0;
        - quadratic: [He(X A), X B; B'X, -gamma I] + [0, I; C, D]' [Q, S; S', R] [0, I; C, D] < 0.

        A constraint satisfies its inequality with X times g_constraint / g_objective, where g is gamma for H2
        and L2, and 1 for quadratic performance.
    gammas : tuple of float
        The bound for the objective, then for each constraint.
    Z : tuple of array
        For each of them, the paper's Z with trace Z < 1; empty unless it is H2. It is that of the
        first cell, and `cell_Z` has those of all cells.
    scalings : tuple of array
        For each cell, the passive scaling of the lifted loop around the cell's centre.
    time_scale : float
        The factor on the scaling in the first inequality of H2.
    lyapunov_factor : array or None
        Mostly None. Where X spans more decades than floats hold, it is R with X = R'R exactly,
        and `lyapunov` is only that product rounded.
    """

    lyapunov: Array
    gammas: tuple[float, ...]
    Z: tuple[Array, ...]
    scalings: tuple[Array, ...]
    time_scale: float
    further_Z: tuple[tuple[Array, ...], ...] = ()  # for the cells after the first, unless they share its Z
    lyapunov_factor: Array | None = None
    first_scalings: tuple[Array, ...] = ()  # in an analysis, the first inequality of H2 may have its own

    def lyapunov_at(self, point: Point = None) -> Array:
        """X at this point. It is constant here, and varies in the corner form."""
        return self.lyapunov

    @property
    def cell_Z(self) -> tuple[tuple[Array, ...], ...]:
        """For each cell, its Z for the objective and for each constraint."""
        return (self.Z, *self.further_Z) if self.further_Z else (self.Z,) * len(self.scalings)
