"""A design for MATLAB: a lifted controller as its LFRs, and one of the corner form as a table."""

from __future__ import annotations

import json
from typing import Any

import numpy as np

from lpvlift.files import mat
from lpvlift.files.designs import DesignRecord, design_to_dict, oldest_version, versions
from lpvlift.files.mat import cell_array
from lpvlift.model.plant import signal_labels
from lpvlift.model.values import Box, coordinate_labels, coordinate_ranges
from lpvlift.proof.certificate import Certificate
from lpvlift.proof.controller import MATRICES, Controller
from lpvlift.simulation.leaks import with_leak
from lpvlift.simulation.tables import BoxLayout
from lpvlift.simulation.tabulation import tabulate


def mat_content(design: DesignRecord, tolerance: float) -> bytes:
    """A MAT file of version 5, with the variables that docs/designs.md lists."""
    plant, K, values = design.plant, design.controller, design.plant.value_set
    variables: dict[str, Any] = {
        "format": f"lpvlift-export/{oldest_version(design.certificate)}",
        "name": plant.name,
        "versions": versions(),
        "parameter_names": cell_array(coordinate_labels(values)),
        "measurement_names": cell_array(signal_labels(plant, "y")),
        "control_names": cell_array(signal_labels(plant, "u")),
        "ranges": coordinate_ranges(values),
        "controller": _cells(K) if isinstance(K, Controller) else _table(design, tolerance),
        "plant": plant.matrices,
        "objectives": cell_array(
            json.dumps(each.to_dict()) for each in (design.objective, *design.constraints)
        ),
    }
    if isinstance(K, Controller):
        variables["certificate"] = _certificate(design.certificate)
    else:
        variables["certificate"] = {"gammas": np.array(design.certificate.gammas)}
        variables["design_file"] = json.dumps(design_to_dict(design))
    if not isinstance(values, Box):
        variables["vertices"] = np.moveaxis(values.vertices, 0, -1)
    elif values.is_affine:
        variables |= {"repeats": values.repeats[:, None].astype(float), "offsets": values.offsets[:, None]}
    else:  # the matrices mean nothing without their block
        del variables["plant"]
    return mat.write(variables)


def _cells(K: Controller) -> list[dict[str, Any]]:
    return [
        {name: getattr(part, name) for name in MATRICES}
        | {
            "slopes": np.moveaxis(part.slopes, 0, -1),  # MATLAB counts pages last
            "centre": part.centre[:, None],
            "ranges": coordinate_ranges(part.cell),
        }
        for part in K.cells
    ]


def _certificate(certificate: Certificate) -> dict[str, Any]:
    fields: dict[str, Any] = {
        "gammas": np.array(certificate.gammas),
        "time_scale": float(certificate.time_scale),
        "lyapunov": certificate.lyapunov,
        "Z": cell_array(certificate.Z),
        "scalings": cell_array(certificate.scalings),
    }
    if certificate.further_Z:
        fields["further_Z"] = cell_array(map(cell_array, certificate.further_Z))
    if certificate.lyapunov_factor is not None:
        fields["lyapunov_factor"] = certificate.lyapunov_factor
    return fields


def _table(design: DesignRecord, tolerance: float) -> dict[str, Any]:
    table = tabulate(
        with_leak(design.plant, design.controller), design.controller, design.objectives, tolerance
    )
    layout, (rows, columns) = table.layout, table.matrices.shape[-2:]
    fields = {
        "order": design.controller.order,
        "size": np.array([[rows, columns]]),
        "axes": cell_array(knots[:, None] for knots in table.axes),
        "matrices": table.matrices.mT.reshape(layout.pages, -1, rows * columns).T,
        "error": table.error,
    }
    if isinstance(layout, BoxLayout):
        return fields | {"used": np.array(layout.used) + 1}
    return fields | {"origin": layout.origin, "simplices": np.moveaxis(layout.maps, 0, -1)}
