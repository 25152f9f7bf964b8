"""The certificate of the corner form, and the controller that it defines."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.linalg import block_diag

from lpvlift.corners.controller import Solved, controller, lyapunov, state_feedback
from lpvlift.corners.lmis import keeps_K, key, varies
from lpvlift.corners.mesh import Index, Mesh, Patch
from lpvlift.errors import InputError
from lpvlift.messages import unknown
from lpvlift.model.arrays import Array, real_array
from lpvlift.model.integral import seen_by_inner, with_integrators
from lpvlift.model.plant import Plant
from lpvlift.model.realization import Frozen, Realization
from lpvlift.model.regions import Law
from lpvlift.model.supply import Supply
from lpvlift.model.values import Box, Point, ValueSet
from lpvlift.proof.controller import Controller
from lpvlift.proof.scales import Scales

_PAPERS = Law()


@dataclass(frozen=True, eq=False)
class CornerCertificate:
    """What proves the bounds of a design or an analysis by the corner form.

    Attributes
    ----------
    gammas : tuple of float
        The bound for the objective, then for each constraint.
    mesh : Mesh
        The cells, and the degree of the polynomials on them.
    varying : str
        Which of X and Y depend on parameters that move: "X", "Y", "XY" or "".
    variables : {name: array}
        The Bernstein coefficients of all variables, by name, in the units `scales`.
    channels : tuple of array
        For each cell, the units of w and z.
    """

    gammas: tuple[float, ...]
    mesh: Mesh
    varying: str
    variables: Mapping[str, Array]
    scales: Scales
    channels: tuple[Array, ...]
    supply: Supply  # the objective
    law: Law = _PAPERS

    time_scale: ClassVar[float] = 1.0
    lyapunov_factor: ClassVar[None] = None

    @property
    def description(self) -> str:
        cells, degree = len(self.mesh.patches), max(self.mesh.degrees, default=1)
        words = ["corner form (beyond the paper)", f"{cells} cell{'s' * (cells > 1)}", f"degree {degree}"]
        words += ["state feedback"] * self.law.state + ["direct term"] * self.law.direct
        words += ["integral action"] * bool(self.law.integral)
        moving = [half for half in self.varying if any(varies(self.mesh, half, half))]
        return ", ".join(words + [f"{' and '.join(moving)} varying"] * bool(moving))

    def lyapunov_at(self, point: Point = None) -> Array:
        """X over (plant states, controller states) at this point, in the user's coordinates.

        It satisfies the inequalities of `Certificate.lyapunov` with dX/dt added to He(X A), at all allowed
        rates.
        """
        self.mesh.values.require(point)
        is_design = any(name.startswith("Y") for name in self.variables)
        X = (
            lyapunov(self.solved(point), self.varying, self.law.state)[0]
            if is_design
            else self.value("X", point)
        )
        inverse = np.linalg.inv(self.scales.states)
        T = block_diag(inverse, np.eye(len(X) - len(inverse)))
        X = self.supply.weight(self.gammas[0]) * self.scales.time * T.T @ X @ T
        return (X + X.T) / 2

    @property
    def lyapunov(self) -> Array:
        """X, if it is constant."""
        if any(varies(self.mesh, "X", self.varying) + varies(self.mesh, "Y", self.varying)):
            raise InputError("this Lyapunov matrix depends on the parameters; use lyapunov_at(point)")
        return self.lyapunov_at(self.mesh.values.centre)

    def _coefficient(self, name: str, k: int, a: Index) -> Array:
        if name in ("X", "Y"):
            node = self.mesh.node(self.mesh.patches[k], a, varies(self.mesh, name, self.varying))
            return self.variables[key(name, *node)]
        return self.variables[key(name, k, *a)]

    @cached_property
    def _stacks(self) -> dict[tuple[str, int, int | None], Array]:
        return {}

    def _stack(self, name: str, k: int, axis: int | None = None) -> Array:
        """A variable's coefficients in one cell, or those of its derivative by one parameter."""
        if (name, k, axis) not in self._stacks:
            mesh = self.mesh
            terms = [
                [(1.0, a)] if axis is None else mesh.slope(mesh.patches[k], a, axis)
                for a in mesh.coefficients
            ]
            stack = [sum(factor * self._coefficient(name, k, b) for factor, b in each) for each in terms]
            self._stacks[name, k, axis] = np.moveaxis(np.array(stack), 0, -1)
        return self._stacks[name, k, axis]

    def value(self, name: str, point: Point) -> Array:
        k, weights = self.mesh.locate(point)
        return self._stack(name, k) @ weights

    @property
    def _held(self) -> str:
        """The variables of a design's controller."""
        further = "N" * self.law.direct + "K" * keeps_K(self.law, len(self.gammas))
        return "YM" if self.law.state else "XYLM" + further

    def values(self, point: Point, near: Point) -> dict[str, Array]:
        """The controller's variables at a point of the cell that is in charge at `near`."""
        k, weights = self.mesh.locate(point, near)
        return {name: self._stack(name, k) @ weights for name in self._held}

    def solved(self, point: Point, rates: Any = ()) -> Solved:
        (k, weights), held = self.mesh.locate(point), self._held
        n, u, y = len(self.scales.states), len(self.scales.u), len(self.scales.y)
        found = {"X": np.zeros((n, n)), "L": np.zeros((n, y)), "N": np.zeros((u, y))}
        found |= {name: self._stack(name, k) @ weights for name in held}
        moving = [(i, rate * self.scales.time) for i, rate in enumerate(rates) if self.mesh.degrees[i]]
        for half in "XY":
            slopes = (rate * self._stack(half, k, i) @ weights for i, rate in moving if half in held)
            found[f"d{half}"] = sum(slopes, np.zeros((n, n)))
        return Solved(**found)


@dataclass(frozen=True, eq=False)
class CornerController:
    """u = K(p) y, with no minus sign. It is computed at each point from the plant and the certificate."""

    plant: Plant
    certificate: CornerCertificate

    block_size: ClassVar[int] = 0  # it is stored as no LFR

    @property
    def value_set(self) -> ValueSet:
        return self.plant.value_set

    @cached_property
    def order(self) -> int:
        return len(self.at(self.value_set.centre).A)

    @property
    def cells(self) -> list[Patch]:
        return self.certificate.mesh.patches

    @property
    def needs_rates(self) -> bool:
        """Whether `at` must be given dp/dt."""
        return self.certificate.varying == "XY" and not self.certificate.law.state

    def cell_index(self, point: Point = None) -> int:
        """Which cell is in charge at `point`. On a border it is the first; any of them would do."""
        self._require(point)
        return self.certificate.mesh.locate(point)[0]

    def _require(self, point: Point) -> None:
        try:
            self.value_set.require(point)
        except InputError as error:
            raise InputError(f"the controller cannot be evaluated there: {error}") from None

    @property
    def inner(self) -> CornerController:
        """This controller without its integrators, for the plant that has them."""
        proof = self.certificate
        rest = replace(proof, law=proof.law._replace(integral=None))
        return CornerController(seen_by_inner(self.plant, proof.law.integral), rest)

    @cached_property
    def scaled(self) -> Realization:
        """The plant in the certificate's units."""
        return self.certificate.scales.apply(seen_by_inner(self.plant, self.certificate.law.integral))

    @property
    def claim(self) -> tuple[Supply, float]:
        """The objective and its level, in the certificate's units."""
        proof, unit = self.certificate, self.certificate.scales.levels[0]
        return proof.supply.in_units(unit, proof.scales.time), proof.supply.level(proof.gammas[0]) / unit

    def scaled_at(self, point: Point, rates: Any = ()) -> tuple[Realization, Frozen, Solved]:
        """The frozen plant, the controller and the variables, in the certificate's units."""
        proof, G = self.certificate, self.scaled.closed(self.value_set.block(point))
        v = proof.solved(point, rates)
        return G, state_feedback(G, v) if proof.law.state else controller(G, v, *self.claim, proof.varying), v

    def at(self, point: Point = None, rates: Any = None) -> Frozen:
        """The matrices (A, B, C, D) at {name: value} in physical units, or at a block of the polytope.

        `rates` holds dp/dt in the same way, and matters only for a design with `measured_rates=True`. A rate
        that is not given is 0, as on a frozen plant.
        """
        self._require(point)
        A, B, C, D = self.scaled_at(point, self._rates(rates) if self.needs_rates else ())[1]
        time, u, y = (getattr(self.certificate.scales, name) for name in ("time", "u", "y"))
        inner = Frozen(A / time, B / (time * y), u[:, None] * C, u[:, None] * D / y)
        return with_integrators(inner, self.certificate.law.integral)

    def _rates(self, rates: Any) -> Array:
        values = self.value_set
        assert isinstance(values, Box)
        if rates is None or isinstance(rates, Mapping):
            for name in rates or ():
                if name not in values.names:
                    raise unknown("parameter", name, values.names)
            return real_array("the rates", [(rates or {}).get(name, 0.0) for name in values.names])
        return values.coordinates(rates)

    @cached_property
    def fastest_pole(self) -> float:
        """The largest modulus of a frozen pole, over a grid in each cell."""
        budget = max(4, 9 // len(self.cells))
        points = [
            each.cell.spread(budget) if len(self.cells) < 16 else [each.cell.centre] for each in self.cells
        ]
        frozen = (self.at(point).A for own in points for point in own)
        return float(max(np.abs(np.linalg.eigvals(A)).max(initial=0.0) for A in frozen))

    def __repr__(self) -> str:
        cells, rates = len(self.cells), ", needs the rates" * self.needs_rates
        return f"<Controller: {self.order} states, corner form, {cells} cell{'s' * (cells > 1)}{rates}>"


Synthesised = Controller | CornerController
