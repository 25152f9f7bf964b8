"""A design's controller as a python-control system."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from lpvlift.errors import InputError
from lpvlift.files.designs import DesignRecord
from lpvlift.model.arrays import Array
from lpvlift.model.plant import Plant, signal_labels
from lpvlift.model.values import Box, Point, coordinate_labels, coordinates

if TYPE_CHECKING:
    import control


def state_space(design: DesignRecord, point: Point, name: str | None) -> control.StateSpace:
    import control

    signals = _signals(signal_labels(design.plant, "y"), design.plant, name)
    return control.ss(*design.controller.at(point), dt=0, remove_useless_states=False, **signals)


def io_system(design: DesignRecord, name: str | None) -> control.NonlinearIOSystem:
    import control

    K, plant = design.controller, design.plant
    labels = coordinate_labels(plant.value_set)
    labels += [f"{label}_rate" for label in labels if getattr(K, "needs_rates", False)]
    signals = _signals(signal_labels(plant, "y") + labels, plant, name)
    law = _Scheduled(K, plant.sizes["y"])
    return control.nlsys(law.update, law.output, states=K.order, dt=0, **signals)


@dataclass(frozen=True)
class _Scheduled:
    """The functions of a python-control system. Unlike closures, they can be pickled."""

    K: Any
    measured: int

    def _split(self, inputs: Array) -> list[Array]:
        """The point, and the rates if the controller needs them."""
        return np.split(np.asarray(inputs[self.measured :]), 1 + getattr(self.K, "needs_rates", False))

    def update(self, t: float, x: Array, inputs: Array, params: Any) -> Array:
        frozen = self.K.at(*self._split(inputs))
        return frozen.A @ x + frozen.B @ inputs[: self.measured]

    def output(self, t: float, x: Array, inputs: Array, params: Any) -> Array:
        p, values = self._split(inputs)[0], self.K.value_set
        # An interconnection first probes its parts with zeros for the signals that it has not yet computed.
        # A zero that really is out of range is refused by `update`.
        if not p.all() and not values.contains(p):
            centre = coordinates(values, values.centre)
            p = np.where(p == 0, centre, p) if isinstance(values, Box) else centre
        frozen = self.K.at(p)
        return frozen.C @ x + frozen.D @ inputs[: self.measured]


def _signals(inputs: list[str], plant: Plant, name: str | None) -> dict[str, Any]:
    """Labels for python-control, which keeps the dot for "system.signal"."""
    if name is not None and (not isinstance(name, str) or "." in name):
        raise InputError(f"a system's name must be text without a dot, not {name!r}")
    given = {"inputs": inputs, "outputs": signal_labels(plant, "u")}
    labels = {side: [label.replace(".", "_") for label in each] for side, each in given.items()}
    for side, each in labels.items():
        for label in each:
            if each.count(label) > 1:
                raise InputError(
                    f"two of the controller's {side} are named {label!r}; rename one in the plant"
                )
    return {"name": name, **labels}
