"""A design's controller for other tools: MATLAB files and python-control systems."""

from __future__ import annotations

import json
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from lpvlift.errors import InputError
from lpvlift.files import mat
from lpvlift.files.designs import DesignRecord, oldest_version, versions
from lpvlift.files.mat import cell_array
from lpvlift.model.arrays import Array
from lpvlift.model.plant import Plant, signal_labels
from lpvlift.model.values import Box, Point, coordinate_labels, coordinate_ranges, coordinates
from lpvlift.proof.controller import MATRICES

if TYPE_CHECKING:
    import control


def mat_content(design: DesignRecord) -> bytes:
    """A MAT file of version 5, with the variables that docs/designs.md lists."""
    plant, certificate, values = design.plant, design.certificate, design.plant.value_set
    cells = [
        {name: getattr(part, name) for name in MATRICES}
        | {
            "slopes": np.moveaxis(part.slopes, 0, -1),  # MATLAB counts pages last
            "centre": part.centre[:, None],
            "ranges": coordinate_ranges(part.cell),
        }
        for part in design.controller.cells
    ]
    variables: dict[str, Any] = {
        "format": f"lpvlift-export/{oldest_version(certificate)}",
        "name": plant.name,
        "versions": versions(),
        "parameter_names": cell_array(coordinate_labels(values)),
        "measurement_names": cell_array(signal_labels(plant, "y")),
        "control_names": cell_array(signal_labels(plant, "u")),
        "ranges": coordinate_ranges(values),
        "controller": cells,
        "plant": plant.matrices,
        "objectives": cell_array(
            json.dumps(each.to_dict()) for each in (design.objective, *design.constraints)
        ),
        "certificate": {
            "gammas": np.array(certificate.gammas),
            "time_scale": float(certificate.time_scale),
            "lyapunov": certificate.lyapunov,
            "Z": cell_array(certificate.Z),
            "scalings": cell_array(certificate.scalings),
        },
    }
    if certificate.further_Z:
        variables["certificate"]["further_Z"] = cell_array(map(cell_array, certificate.further_Z))
    if certificate.lyapunov_factor is not None:
        variables["certificate"]["lyapunov_factor"] = certificate.lyapunov_factor
    if isinstance(values, Box):
        variables |= {"repeats": values.repeats[:, None].astype(float), "offsets": values.offsets[:, None]}
    else:
        variables["vertices"] = np.moveaxis(values.vertices, 0, -1)
    return mat.write(variables)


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
        return self.K.at(p).C @ x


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
