"""The units that a certificate of the corner form is stated in. Any that are invertible give a proof."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lpvlift.corners.slack import Local
from lpvlift.model.arrays import Array
from lpvlift.model.realization import SIGNALS, Realization
from lpvlift.model.values import Box, Enclosure, ValueSet
from lpvlift.proof.margins import accurate_product


@dataclass(frozen=True, eq=False)
class Scales:
    """x = states @ x~. Each of u, y, time and the objectives' levels is its unit times the scaled one."""

    states: Array
    u: Array
    y: Array
    time: float
    levels: tuple[float, ...]

    def apply(self, plant: Realization) -> Realization:
        """The plant in these units, right to rounding even if `states` is ill-conditioned."""
        T, scaled = self.states, plant.matrices
        for name, (row, column) in SIGNALS.items():
            left, right = (scaled[name], T) if column == "x" else (scaled[name], np.eye(len(scaled[name].T)))
            found: np.ndarray = accurate_product(left, right) if column == "x" else left
            if row == "x":
                found = np.linalg.solve(T, found)
                for _ in range(2):
                    found = found + np.linalg.solve(
                        T, accurate_product(np.hstack([left, -T]), np.vstack([right, found]))
                    )
                found = self.time * found
            found = found / self.y[:, None] if row == "y" else found
            scaled[name] = found * self.u if column == "u" else found
        return Realization(**scaled)


def enclosure(values: ValueSet, cell: ValueSet) -> Enclosure:
    if isinstance(values, Box) and isinstance(cell, Box):
        return values.enclosure(cell.low, cell.high)
    return Enclosure(cell.vertices, np.zeros((0, *cell.shape)))


def around(plant: Realization, values: ValueSet, cell: ValueSet) -> tuple[Realization, Enclosure]:
    """The plant around the centre of a cell, and what holds its block there."""
    centre, (corners, remainders) = values.block(cell.centre), enclosure(values, cell)
    return plant.shifted(centre), Enclosure(corners - centre, remainders)


def in_channel(plant: Local, channel: Array) -> Local:
    """`channel` holds the units of w, then those of z."""
    w, z = np.split(channel, [len(plant.Dzw.T)])
    blocks = Enclosure(*(each * z / w[:, None] for each in plant.blocks))
    return Local(plant.P, plant.Pw * w, plant.Pz / z[:, None], plant.Dzw * w / z[:, None], blocks)
