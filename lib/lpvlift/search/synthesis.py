"""Synthesis as a task. With frozen plants for cells, it is a floor."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from lpvlift.errors import CertificateError
from lpvlift.lmi.expressions import Affine, Values, block, scalar, symmetric, trace
from lpvlift.lmi.problem import Inequality, negative, positive
from lpvlift.model.arrays import Array
from lpvlift.model.gramians import balanced_basis
from lpvlift.model.objectives import Objective
from lpvlift.model.plant import Plant
from lpvlift.model.realization import SIGNALS, Realization
from lpvlift.model.regions import Law
from lpvlift.model.supply import Supply
from lpvlift.model.values import Box, Point, Polytope, ValueSet, centred
from lpvlift.proof.check import MAX_VERTICES, check_design
from lpvlift.search.assembly import assemble
from lpvlift.search.feasibility import has_point
from lpvlift.search.feedthrough import feedthrough_cause
from lpvlift.search.hidden import hidden_unstable_mode
from lpvlift.search.lqg import lqg_units
from lpvlift.search.task import Attempt, Certified, System, Task
from lpvlift.search.units import PlantUnits, natural_units
from lpvlift.search.virtual import with_virtual_signals
from lpvlift.theory.inequalities import dissipation_inequality
from lpvlift.theory.scalings import DG, FullBlock, PositiveReal, ScalingClass
from lpvlift.theory.synthesis import Cell, SynthesisLMIs

UNPENALISED = "a control input has no direct penalty"

_INSIDE = 1e-7  # constraints are solved this much below their bounds, so that the certificate has a margin
_SLIGHT = 1e-3  # in the user's units, a penalty or a noise that is less than one would add by hand
_HEADROOM = 100  # a point on the path is about this much larger than a solution need be
_DISTANCES = (1e-3, 1e-5, 1e-7, 1e-10, 0.0)  # of T1 and T2 from singularity


@dataclass(frozen=True)
class SynthesisTask(Task):
    """Minimise the first objective under the bounds of the others.

    `scalings` is "full", "dg", "positive real" for D/G without lifting, or "frozen" to put the plant at the
    centre of each cell in the cell's place.
    """

    plant: Plant
    objectives: Sequence[Objective]
    cells: Sequence[ValueSet]
    scalings: str = "full"
    eliminate: bool = True
    ease: tuple[float, ...] = ()  # a further penalty on each u, then further noise on each y
    virtual: bool = False  # whether the plant has its virtual inputs and outputs too
    reach: float = 1.0  # the share of each cell, around its centre, that the LMIs cover

    @cached_property
    def supplies(self) -> list[Supply]:
        return [objective.supply(self.plant) for objective in self.objectives]

    @property
    def supply(self) -> Supply:
        return self.supplies[0]

    @property
    def bound(self) -> float | None:
        return self.objectives[0].bound

    @property
    def has_time_scale(self) -> bool:
        scheduled = self.scalings != "frozen" and self.plant.Dzw.size > 0
        return scheduled and any(supply.kind == "h2" for supply in self.supplies)

    @cached_property
    def singularity(self) -> str | None:
        values = self.plant.value_set
        frozen = (self.plant.closed(values.block(point)) for point in (values.centre, *values.spread(8)))
        return next(filter(None, (singularity(each, self.supplies) for each in frozen)), None)

    @property
    def is_singular(self) -> bool:
        return not self.ease and self.singularity is not None

    @cached_property
    def natural_units(self) -> PlantUnits:
        return natural_units(self.plant, self.plant.value_set, self.supplies)

    @cached_property
    def lqg_units(self) -> PlantUnits | None:
        plant, supplies = self._stated
        return lqg_units(self.natural_units, centred(plant, self.plant.value_set)[0], supplies[0])

    def starts(self) -> Iterator[PlantUnits]:
        """Natural units are cheap and mostly do, but the weights that ease a task are too small for them."""
        if not (self.ease and self.lqg_units):
            yield self.natural_units
        if self.lqg_units:
            yield self.lqg_units

    def eased(self) -> SynthesisTask:
        """The weights start at the natural units. That of the fastest loop falls tenfold, the others more."""
        if not self.ease:
            units, kind = self.natural_units, self.supply.kind
            size = (units.level * (units.time if kind == "h2" else 1.0)) ** 0.5
            penalty, noise = (1.0, size) if kind == "quadratic" else (size, 1.0)
            return replace(self, ease=(*penalty / units.u, *noise * units.y))
        rates = np.ones(len(self.ease))
        if lqg := self.lqg_units:
            plant = lqg.apply(centred(self.plant, self.plant.value_set)[0], lqg.w, lqg.z)
            rates = np.abs(np.r_[np.diag(lqg.feedback @ plant.Bu), np.diag(plant.Cy @ lqg.injection)])
        factors = np.maximum(rates / (rates.max() or 1.0) / 10, 0.01)
        return replace(self, ease=tuple(np.multiply(self.ease, factors).tolist()))

    @property
    def is_eased_slightly(self) -> bool:
        return max(self.ease) <= _SLIGHT

    @cached_property
    def _stated(self) -> tuple[Realization, list[Supply]]:
        """The plant and the supplies of the LMIs. What eases them comes last in wp and in zp."""
        if not self.ease:
            return self.plant, self.supplies
        (y, u), units, main = self.plant.Dyu.shape, self.natural_units, self.supply
        grown = {
            name: np.pad(getattr(self.plant, name), ((0, u * (row == "zp")), (0, y * (column == "wp"))))
            for name, (row, column) in SIGNALS.items()
        }
        grown["Dpu"][len(grown["Dpu"]) - u :] = np.diag(self.ease[:u])
        grown["Dyp"][:, len(grown["Dyp"].T) - y :] = np.diag(self.ease[u:])
        price = 1e3 * units.level if main.kind == "quadratic" else 1.0  # its level may be negative

        def padded(each: Supply, m: int, p: int) -> Supply:
            inputs, outputs = block_diag(each.inputs, np.eye(y, m)), block_diag(each.outputs, np.eye(p, u))
            Q = block_diag(each.Q, -price * np.eye(m))
            return Supply(each.kind, inputs, outputs, Q, block_diag(each.S, np.zeros((m, u))))

        return Realization(**grown), [padded(main, y, u), *(padded(each, 0, 0) for each in self.supplies[1:])]

    def level_units(self, units: PlantUnits) -> list[float]:
        """The unit of each objective's level. For a constraint on a norm it is the bound itself."""
        levels = [units.level]
        for objective, supply in zip(self.objectives[1:], self.supplies[1:], strict=True):
            bound = supply.level(objective.bound or 0.0)
            levels.append(
                max(abs(bound), np.abs(supply.Q).max()) or 1.0 if supply.kind == "quadratic" else bound
            )
        return levels

    def cell(self, values: ValueSet, units: PlantUnits) -> Cell:
        self.monitor.seconds_left()
        around, centre = centred(self._stated[0], values)
        around = around.replace(**{k: self.reach * getattr(around, k) for k in ("Bw", "Dzw", "Dpw", "Dyw")})
        scalings: ScalingClass
        w, z = units.channel(values)
        if self.scalings == "frozen":
            scalings = FullBlock(np.zeros((1, 0, 0)))
        elif self.scalings == "full" or not isinstance(values, Box):
            scalings = FullBlock((values.vertices - centre) * z / w[:, None])
        else:
            scalings = (DG if self.scalings == "dg" else PositiveReal)(values.repeats.tolist())
        cell = Cell(units.apply(around, w, z), scalings, units.feedback, units.injection)
        cell = with_virtual_signals(cell) if self.virtual else cell
        return cell._replace(plant=cell.plant.selected(w=[], z=[])) if self.scalings == "frozen" else cell

    def claims(self, units: PlantUnits, excesses: Sequence) -> tuple[list[Supply], list[Affine | float]]:
        """The supplies in these units, and the levels of the constraints."""
        claims = list(zip(self.objectives, self._stated[1], self.level_units(units), strict=True))
        levels: list[Affine | float] = [
            supply.level(objective.bound or 0.0) / unit - _INSIDE + (excesses[i] if excesses else 0.0)
            for i, (objective, supply, unit) in enumerate(claims[1:])
        ]
        return [supply.in_units(unit, units.time) for _, supply, unit in claims], levels

    def lmis(self, units: PlantUnits, excesses: Sequence = ()) -> SynthesisLMIs:
        cells = [self.cell(each, units) for each in self.cells]
        return SynthesisLMIs(cells, *self.claims(units, excesses), self.eliminate)

    def typical(self, lmis: SynthesisLMIs, units: PlantUnits) -> list[tuple[Affine, Array]]:
        if units.sigma is None:
            return []
        return [(each, np.diag(np.maximum(units.sigma, 1.0))) for each in (lmis.X1, lmis.Y1)]

    def gains(self, lmis: SynthesisLMIs) -> Affine:
        """Bounds on the controller's output and input matrices, weighed by the Lyapunov matrix."""
        n, (y, u) = lmis.X1.shape[0], self.plant.Dyu.shape
        effort, noise = symmetric(u), symmetric(y)
        for cell, inequalities in zip(lmis.cells, lmis.timeless, strict=True):
            out_of = block([[cell.unknowns.M[:, :n], np.zeros((u, n))]])
            into = block([[np.zeros((y, n)), cell.unknowns.L1.T]])
            for gain, bound in ((out_of, effort), (into, noise)):
                inequalities.append(Inequality(block([[cell.loop.X / -2, 0], [gain, bound / -2]])))
        return trace(effort) + trace(noise)

    def balanced(self, done: Attempt, values: Values, X: Array, Y: Array, L: Array, M: Array) -> PlantUnits:
        """Units in which these values have X = Y, and the level is 1."""
        units = done.units
        with suppress(np.linalg.LinAlgError):
            basis, sigma = balanced_basis(np.linalg.cholesky(X), np.linalg.cholesky(Y))
            gains = np.linalg.solve(Y, M.T).T, np.linalg.solve(X, L)
            units = units.moved(basis, sigma / _HEADROOM, *gains)
        level = abs(done.problem.objective.value(values).item())
        if self.supply.kind == "quadratic" or not level > 0:
            level = max(level, 1.0)
        return replace(units, level=units.level * max(level, 1e-3))

    def refined(self, done: Attempt, values: Values) -> PlantUnits:
        """The point is balanced, and has scalings of like size."""
        v = done.lmis.solved(0, values)
        units = self.balanced(done, values, v.X1, v.Y1, v.L1, v.M[:, : len(v.X1)])
        w, z = units.w, units.z
        if len(v.Qd) == len(w) + len(z):
            with np.errstate(all="ignore"):
                ratios = np.nan_to_num(np.abs(v.Qd.diagonal() / v.Q3.diagonal()), nan=1.0)
            factors = (ratios**0.25).clip(1e-2, 1e2)
            w, z = w * factors[: len(w)], z * factors[len(w) :]
        return replace(units, w=w, z=z)

    def checked(self, done: Attempt, values: Values, gamma: float) -> Certified | None:
        gammas = [gamma, *(each.bound or 0.0 for each in self.objectives[1:])]
        for distance in _DISTANCES[: None if done.lmis.cells[0].w1 else 1]:
            with suppress(np.linalg.LinAlgError):
                for K, proof in assemble(done, values, gammas, distance):
                    with suppress(CertificateError):
                        margins = check_design(
                            self.plant, self.objectives, K, proof, self.monitor.seconds_left
                        )
                        return Certified(proof, margins, K, K.fastest_pole / self.fastest_rate)
        return None

    @cached_property
    def fastest_rate(self) -> float:
        rates = np.abs(np.linalg.eigvals(centred(self.plant, self.plant.value_set)[0].A))
        return float(rates.max(initial=1 / self.natural_units.time))

    def homogeneous(self, lmis: SynthesisLMIs, time_scale: float | None) -> list[System]:
        """One system in Y1 and the dual scaling, and one in X1 and the primal ones."""
        control, estimation = [], []
        for cell in lmis.cells:
            second = dissipation_inequality(cell.loop, lmis.supplies[0], 1.0)
            on_Y, on_X, on_all_X = cell.xY + cell.w1, cell.xX + cell.w3, cell.xX + cell.w2 + cell.w3
            if time_scale and self.has_time_scale:
                first = lmis.first(0, cell.loop, time_scale)[0]
                first_Y, first_X = [first[on_Y, on_Y]], [first[on_all_X, on_all_X]]
            else:  # what is left of the first inequality as the time scale vanishes
                first_Y, first_X = [-lmis.Y1], [-lmis.X1, second[cell.w2, cell.w2]]
            control.append([*first_Y, second[on_Y, on_Y], *(each.G for each in cell.dual)])
            estimation.append([*first_X, second[on_X, on_X], *(each.G for each in cell.primal)])
        return [control, estimation]

    def helped(self) -> Task | None:
        if self.scalings == "frozen" or not self.plant.Dzw.size:
            return None
        cell = self.cell(self.cells[0], self.natural_units)
        gains_signals = with_virtual_signals(cell).plant.Dyu.shape != cell.plant.Dyu.shape
        return replace(self, virtual=True) if gains_signals else None

    def narrowed(self, share: float) -> Task | None:
        return replace(self, reach=share) if self.scalings != "frozen" and self.plant.Dzw.size else None

    def obstacle(self) -> str | None:
        cause = hidden_unstable_mode(self.plant)
        return cause and f"the LMIs are infeasible: {cause}"

    def cause(self, time_scale: float | None) -> str:
        if time_scale:
            return (
                f"the LMIs are infeasible at time_scale={time_scale:g}, but only for that unit of time; "
                "use time_scale='auto'"
            )
        if self.scalings == "frozen" or not self.plant.Dzw.size:
            return "the LMIs are infeasible: no controller stabilises the plant"
        if not self.has_frozen_point():
            return (
                "the LMIs are infeasible: not even for the frozen plants were controllers found that share "
                "a constant Lyapunov matrix, as parameters of any speed require; narrow the value set"
                + ", or bound the rates with plant.with_rates"
                * isinstance(self.plant.value_set, Box)
            )
        remedies = ["narrow the value set"]
        if isinstance(self.plant.value_set, Box):
            remedies.insert(0, "split the ranges with more cells=")
        is_small = self.plant.value_set.vertex_count <= MAX_VERTICES
        if self.scalings == "dg" and is_small and has_point(replace(self, scalings="full"), None):
            remedies.insert(0, "use scalings='full'")
        return (
            f"the LMIs are infeasible: no scaling of this class fits the value set; {', or '.join(remedies)}"
        )

    def frozen_at(self, plant: Plant) -> SynthesisTask:
        """The same task for a plant with no parameters."""
        return replace(self, plant=plant, cells=[plant.value_set])

    def has_frozen_point(self) -> bool:
        """Whether frozen plants on a grid were found to share a Lyapunov matrix."""
        return all(has_point(self.on_grid(budget), None) for budget in (4, 25))

    def on_grid(self, budget: int) -> SynthesisTask:
        return self.on_points(self.plant.value_set.spread(budget))

    def on_points(self, points: Sequence[Point]) -> SynthesisTask:
        """The floor's task: the plant frozen at these points."""
        values = self.plant.value_set
        cells = [Polytope([V]) if V.size else values for V in map(values.block, points)]
        own = {name: self.fields[name] for name in SynthesisTask.__dataclass_fields__}
        return replace(SynthesisTask(**own), cells=cells, scalings="frozen")

    @property
    def fields(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def relaxed(self) -> Task | None:
        return Relaxed(**self.fields) if self.objectives[1:] else None


@dataclass(frozen=True)
class Relaxed(SynthesisTask):
    """Minimise the factor by which the constraints exceed their bounds. That is a level of any sign."""

    @property
    def supply(self) -> Supply:
        return replace(self.supplies[0], kind="quadratic")

    def starts(self) -> Iterator[PlantUnits]:
        return (replace(units, level=1.0) for units in super().starts())

    def level_units(self, units: PlantUnits) -> list[float]:
        return super().level_units(replace(units, level=self.natural_units.level))

    def refined(self, done: Attempt, values: Values) -> PlantUnits:
        return replace(super().refined(done, values), level=1.0)

    def lmis(self, units: PlantUnits, excesses: Sequence = ()) -> SynthesisLMIs:
        excesses, factor = [scalar() for _ in self.objectives[1:]], scalar()
        lmis = super().lmis(units, excesses)
        lmis.cost = factor
        lmis.shared += [positive(factor), *(negative(each + 1.0 - factor) for each in excesses)]
        return lmis

    def relaxed(self) -> None:
        return None

    def unmet(self, least: Attempt) -> str:
        for objective in () if getattr(self, "law", Law()).direct else self.objectives[1:]:
            if cause := feedthrough_cause(self.plant, objective):
                return f"the constraints cannot be met: {cause}"
        needed = []
        claims = list(zip(self.objectives, self.supplies, self.level_units(least.units), strict=True))[1:]
        for (objective, supply, unit), own in zip(
            claims, least.problem.inequalities[-len(claims) :], strict=True
        ):
            bound = objective.bound or 0.0
            if not least.solution.duals or least.solution.duals[own].item() > 1e-3:  # its share of the blame
                reached = supply.gamma(supply.level(bound) + unit * (least.level - 1))
                needed.append(f"the bound {bound:g} on the {objective} to {reached:.6g}")
        return f"the constraints cannot be met with one Lyapunov matrix; raise {' and '.join(needed)}"


def singularity(frozen: Realization, supplies: Sequence[Supply]) -> str | None:
    """Why the frozen problem is singular, if it is: something that acts on the loop at no price."""

    def rank(*parts: Array) -> int:
        columns = np.vstack(parts)
        scaled = columns / (np.abs(columns).max(axis=0, initial=0.0) + 1e-300)
        scaled = scaled / (np.abs(scaled).max(axis=1, initial=0.0, keepdims=True) + 1e-300)
        return int(np.linalg.matrix_rank(scaled, 1e-9)) if scaled.size else 0

    seen = np.vstack([rows for supply in supplies for rows in (supply.outputs, supply.S)])
    driven = np.hstack([supply.inputs for supply in supplies])
    faults = {
        UNPENALISED: (seen @ frozen.Dpu, frozen.Bu),
        "a measurement is free of noise": ((frozen.Dyp @ driven).T, frozen.Cy.T),
    }
    return (
        " and ".join(k for k, (price, effect) in faults.items() if rank(price) < rank(price, effect)) or None
    )
