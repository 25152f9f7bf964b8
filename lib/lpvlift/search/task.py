"""A synthesis problem in the user's terms, and its LMIs in any units."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lpvlift.lmi.expressions import Affine, scalar
from lpvlift.lmi.problem import positive
from lpvlift.lmi.solvers import Monitor
from lpvlift.model.objectives import Objective
from lpvlift.model.plant import Plant
from lpvlift.model.supply import Supply
from lpvlift.model.values import Box, ValueSet, centred
from lpvlift.search.lqg import lqg_units
from lpvlift.search.units import Units, natural_units
from lpvlift.theory.scalings import DG, FullBlock, PositiveReal, ScalingClass
from lpvlift.theory.synthesis import Cell, SynthesisLMIs

_INSIDE = 1e-7  # constraints are solved this much below their bounds, so that the certificate has a margin


@dataclass(frozen=True)
class Task:
    """Minimise the first objective under the bounds of the others.

    `scalings` is "full", "dg", "positive real" for D/G without lifting, or "frozen" to put the plant at the
    centre of each cell in the cell's place. A `relaxed` task minimises instead the factor by which the
    constraints exceed their bounds.
    """

    plant: Plant
    objectives: Sequence[Objective]
    cells: Sequence[ValueSet]
    scalings: str = "full"
    solver: str = "builtin"
    eliminate: bool = True
    relaxed: bool = False
    explain: bool = False  # whether to spend time on the cause of infeasibility
    monitor: Monitor = field(default_factory=Monitor)

    @cached_property
    def supplies(self) -> list[Supply]:
        return [objective.supply(self.plant) for objective in self.objectives]

    @property
    def has_time_scale(self) -> bool:
        """Whether the time scale can change the result."""
        scheduled = self.scalings != "frozen" and self.plant.Dzw.size > 0
        return scheduled and any(supply.kind == "h2" for supply in self.supplies)

    @cached_property
    def natural_units(self) -> Units:
        return natural_units(self.plant, self.plant.value_set, self.supplies)

    @cached_property
    def lqg_units(self) -> Units | None:
        """Other units, for a second try."""
        return lqg_units(self.natural_units, centred(self.plant, self.plant.value_set)[0], self.supplies[0])

    def level_units(self, units: Units) -> list[float]:
        """The unit of each objective's level. For a constraint on a norm it is the bound itself."""
        levels = [units.level]
        for objective, supply in zip(self.objectives[1:], self.supplies[1:], strict=True):
            bound = supply.level(objective.bound or 0.0)
            levels.append(
                max(abs(bound), np.abs(supply.Q).max()) or 1.0 if supply.kind == "quadratic" else bound
            )
        return levels

    def cell(self, values: ValueSet, units: Units) -> Cell:
        around, centre = centred(self.plant, values)
        if self.scalings == "frozen":
            empty = np.zeros(0)
            return Cell(
                units.apply(around.selected(w=[], z=[]), empty, empty), FullBlock(np.zeros((1, 0, 0)))
            )
        w, z = units.channel(values)
        scalings: ScalingClass
        if self.scalings == "full" or not isinstance(values, Box):
            scalings = FullBlock((values.vertices - centre) * z / w[:, None])
        else:
            scalings = (DG if self.scalings == "dg" else PositiveReal)(values.repeats.tolist())
        return Cell(units.apply(around, w, z), scalings)

    def lmis(self, units: Units) -> SynthesisLMIs:
        excess = scalar() if self.relaxed else 0.0
        level_units = self.level_units(units)
        supplies = [
            each.in_units(unit, units.time) for each, unit in zip(self.supplies, level_units, strict=True)
        ]
        levels = [
            supply.level(objective.bound or 0.0) / unit - _INSIDE + excess
            for objective, supply, unit in list(zip(self.objectives, supplies, level_units, strict=True))[1:]
        ]
        cells = []
        for values in self.cells:
            self.monitor.seconds_left()
            cells.append(self.cell(values, units))
        lmis = SynthesisLMIs(cells, supplies, levels, self.eliminate)
        if isinstance(excess, Affine):
            lmis.cost = excess + 1.0
            lmis.shared.append(positive(lmis.cost))
        return lmis
