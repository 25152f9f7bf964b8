"""Units in which a plant's numbers are near 1. The scaled plant is the same whatever units it came in."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lpvlift.model.arrays import Array
from lpvlift.model.balancing import Link, balanced_units
from lpvlift.model.realization import SIGNALS, Realization
from lpvlift.model.supply import Supply
from lpvlift.model.values import Box, ValueSet, centred


@dataclass(frozen=True)
class PlantUnits:
    """x = states @ x~, and w, z, u, y, time and the objective's level are their unit times the scaled one.

    Where a solution is known roughly, it has X1 = Y1 = diag(sigma) and the two gains, in these units.
    """

    states: Array
    w: Array
    z: Array
    u: Array
    y: Array
    time: float
    level: float
    feedback: Array
    injection: Array
    sigma: Array | None = None

    def moved(self, basis: Array, sigma: Array, feedback: Array, injection: Array) -> PlantUnits:
        """The units for a solution that is balanced in this basis, and has these gains before the move."""
        feedback, injection = feedback @ basis, np.asarray(np.linalg.solve(basis, injection), float)
        return replace(self, states=self.states @ basis, sigma=sigma, feedback=feedback, injection=injection)

    def channel(self, values: ValueSet) -> tuple[Array, Array]:
        """The units of w and z on a part of the value set. A box becomes [-1, 1] in each parameter."""
        if not isinstance(values, Box):
            return self.w, self.z
        half = np.repeat((values.high - values.low) / 2, values.repeats)
        z = np.sqrt(self.w * self.z / half)
        return half * z, z

    def apply(self, plant: Realization, w: Array, z: Array) -> Realization:
        """The plant in these units, with the given ones for its channel."""
        inverse = np.linalg.inv(self.states)
        left = {"x": self.time * inverse, "z": np.diag(1 / z), "y": np.diag(1 / self.y)}
        right = {"x": self.states, "w": np.diag(w), "u": np.diag(self.u)}
        scaled = plant.matrices
        for name, (row, column) in SIGNALS.items():
            if column in right:
                scaled[name] = scaled[name] @ right[column]
            if row in left:
                scaled[name] = left[row] @ scaled[name]
        return Realization(**scaled)


def natural_units(plant: Realization, values: ValueSet, supplies: Sequence[Supply]) -> PlantUnits:
    """Diagonal units that bring the entries of the centred plant as close to 1 as they can be."""
    plant, centre = centred(plant, values)
    sizes, main = plant.sizes, supplies[0]
    counts = {name: sizes[name] for name in ("x", "w", "z", "u", "y")} | {"wp": 1, "zp": len(supplies)}
    ends = np.cumsum([0, *counts.values()])
    index = {name: np.arange(*ends[i : i + 2]) for i, name in enumerate(counts)}
    inputs = np.hstack([each.inputs for each in supplies])
    seen = [np.vstack([each.outputs, each.S]) for each in supplies]
    places = index | {
        "wp": np.repeat(index["wp"], inputs.shape[1]),
        "zp": np.repeat(index["zp"], [len(each) for each in seen]),
    }
    if not isinstance(values, Box):
        block = np.abs(values.vertices - centre).max(axis=0)
    elif values.is_affine:
        block = np.diag(np.repeat((values.high - values.low) / 2, values.repeats))
    else:
        block = np.abs([values.block(point) - centre for point in values.spread(121)]).max(axis=0)

    links = []
    for name, (row, column) in (SIGNALS | {"block": ("w", "z")}).items():
        matrix = block if name == "block" else getattr(plant, name)
        matrix = np.vstack(seen) @ matrix if row == "zp" else matrix
        matrix = matrix @ inputs if column == "wp" else matrix
        if name != "Dyu":
            links.append(Link(matrix, places[row], places[column], rate=row == "x"))
    unit, time = balanced_units(links, ends[-1])
    unit = unit / unit[index["wp"]]  # wp keeps its unit

    gain = unit[index["zp"][0]]
    level, size = gain**2 / (time if main.kind == "h2" else 1), 1.0
    if main.kind == "quadratic":
        level = max(np.abs(main.Q).max(), gain * main.S.any(), gain**2 * main.outputs.any()) or 1.0
        size = level**-0.5
    x, w, z, u, y = (size * unit[index[name]] for name in ("x", "w", "z", "u", "y"))
    gains = np.zeros((len(u), len(x))), np.zeros((len(x), len(y)))
    return PlantUnits(np.diag(x), w, z, u, y, float(time), float(level), *gains)
