"""A design's controller in discrete time, with what is known of the sampled loop."""

from __future__ import annotations

import math
import warnings
from pathlib import Path
from typing import Any

from lpvlift.errors import LpvliftWarning
from lpvlift.files import c_export
from lpvlift.files.designs import DesignRecord
from lpvlift.files.storage import PathLike
from lpvlift.model.arrays import positive_time
from lpvlift.model.tables import html_table, text_table
from lpvlift.model.values import coordinates
from lpvlift.simulation import holds, switching
from lpvlift.simulation.controllers import switching_cells
from lpvlift.simulation.discrete import DiscreteController
from lpvlift.simulation.leaks import with_leak
from lpvlift.simulation.loop import FeedbackLoop
from lpvlift.simulation.periods import Periods
from lpvlift.simulation.tabulation import UnstableAt, checked_tolerance, tabulate

SCOPE = (
    "The certificate covers the continuous controller, not its sampling or its table. "
    "These figures come from a search over frozen plants, and are no proof."
)


class SampledController(DiscreteController):
    """What `Design.sampled` returns: `reset()`, then `u = step(y, point)` once in each period `dt`.

    Attributes
    ----------
    worst_point : point
        The frozen plant of the highest cost that a search finds for the sampled loop.
    worst_cost : float
        That cost.
    spectral_radius : float
        The largest that a search finds for the sampled loop on a frozen plant. It is below 1.
    table_error : float
        The largest measured change in a frozen loop's frequency response, as a share of its peak.
    notes : tuple of str
        The warnings that the sampling gave.
    """

    def __init__(self, design: DesignRecord, dt: float, tolerance: float) -> None:
        dt, tolerance = positive_time("dt", dt), checked_tolerance(tolerance)
        K, values = design.controller, design.plant.value_set
        plant = with_leak(design.plant, K, dt)
        periods = Periods(FeedbackLoop(plant, K, design.objective))
        periods.require_stable(dt)
        try:
            table = tabulate(plant, K, design.objectives, tolerance, dt)
        except UnstableAt as error:
            raise periods.refusal(dt, error.point) from None
        super().__init__(plant, K, table, dt)
        self.objective, self.table_error = design.objective, table.error
        self._gamma = design.certificate.gammas[0]
        self.worst_point, self.worst_cost = self.loop.worst_frozen()
        if self.worst_cost == math.inf:
            raise periods.refusal(dt, coordinates(values, self.worst_point))
        p, self.spectral_radius = switching.worst_point(
            lambda p: holds.loop_radius(plant.at(p), self.at(p), dt), values, switching_cells(K, values)
        )
        if self.spectral_radius >= 1:
            raise periods.refusal(dt, p)
        self.notes: tuple[str, ...] = ()
        if self.worst_cost > self._gamma and self.worst_cost > periods.allowed():
            self.notes = (
                f"with dt = {dt:g} the worst frozen cost rises from {periods.continuous_cost:.4g} to "
                f"{self.worst_cost:.4g}, above gamma; {periods.advice(dt)}",
            )
            warnings.warn(self.notes[0], LpvliftWarning, stacklevel=3)

    @property
    def loop(self) -> FeedbackLoop:
        """The continuous plant under this controller. It never touches `state`."""
        return FeedbackLoop(self.plant, self)

    def export_c(self, path: PathLike) -> tuple[Path, Path]:
        """Write this controller as C99. "out/car" gives out/car.h and out/car.c, whose paths are returned."""
        return c_export.write(path, self, [f"{key}: {value}" for key, value in self._table()[1]])

    def summary(self) -> dict[str, Any]:
        """The figures, ready for JSON."""
        return {
            "dt": self.dt,
            "states": self.order,
            "needs_rates": self.needs_rates,
            "continuous_gamma": self._gamma,
            "worst_cost": self.worst_cost,
            "worst_point": coordinates(self.value_set, self.worst_point).tolist(),
            "spectral_radius": self.spectral_radius,
            "table_points": self.table.points,
            "table_bytes": self.table.matrices.nbytes,
            "table_error": self.table_error,
            "notes": list(self.notes),
        }

    def _table(self) -> tuple[str, list[tuple[str, object]]]:
        table, where = self.table, self.value_set.describe(self.worst_point)
        rows: list[tuple[str, object]] = [
            ("period", f"{self.dt:g}"),
            ("controller", f"{self.order} states" + ", needs the rates" * self.needs_rates),
            ("objective", self.objective),
            ("gamma, continuous", f"{self._gamma:.5g}"),
            ("worst frozen cost", f"{self.worst_cost:.5g}, at {where}"),
            ("frozen loops", f"stable, spectral radius 1 - {1 - self.spectral_radius:.3g}"),
            ("table", f"{table.points} points, {table.matrices.nbytes} bytes, error {table.error:.2g}"),
            ("scope", SCOPE),
        ]
        title = f"Sampled controller: {self.plant.name}" if self.plant.name else "Sampled controller"
        return title, rows + [("note", note) for note in self.notes]

    def _repr_html_(self) -> str:
        return html_table(*self._table())

    def __str__(self) -> str:
        return text_table(*self._table())

    def __repr__(self) -> str:
        return f"<SampledController: {self.order} states, dt = {self.dt:g}>"
