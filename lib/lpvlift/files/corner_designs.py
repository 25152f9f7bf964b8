"""The certificate of the corner form in a design file. It defines the controller too."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from lpvlift.corners.mesh import Mesh
from lpvlift.errors import InputError
from lpvlift.files.fields import listed_at, require_keys, shaped
from lpvlift.messages import located, quoted, unknown
from lpvlift.model.arrays import Array
from lpvlift.model.integral import Integral, seen_by_inner
from lpvlift.model.objectives import Objective
from lpvlift.model.plant import Plant
from lpvlift.model.regions import Law, Poles
from lpvlift.model.values import Box, ValueSet
from lpvlift.proof.corner_certificate import CornerCertificate
from lpvlift.proof.scales import Scales

_VARYING = ("", "X", "Y", "XY")
_LAWS = ("strictly proper", "direct", "state")


def to_dict(proof: CornerCertificate) -> dict[str, Any]:
    scales = proof.scales
    return {
        "gammas": list(proof.gammas),
        "edges": [each.tolist() for each in proof.mesh.edges],
        "degrees": list(proof.mesh.degrees),
        "varying": proof.varying,
        "law": _LAWS[proof.law.direct + 2 * proof.law.state],
        "integral": {"rows": list(rows[0]), "corner": rows[1]} if (rows := proof.law.integral) else None,
        "units": {name: getattr(scales, name).tolist() for name in ("states", "u", "y")}
        | {
            "time": scales.time,
            "levels": list(scales.levels),
            "channels": [each.tolist() for each in proof.channels],
        },
        "variables": {name: each.tolist() for name, each in proof.variables.items()},
    }


def from_dict(
    data: Any, plant: Plant, objectives: Sequence[Objective], poles: Poles | None
) -> CornerCertificate:
    """The check finds a variable that is missing or of another shape."""
    require_keys(data, ("gammas", "edges", "degrees", "varying", "law", "integral", "units", "variables"))
    if data["law"] not in _LAWS:
        raise unknown('"law"', data["law"], _LAWS)
    if data["varying"] not in _VARYING:
        raise unknown('"varying"', data["varying"], _VARYING)
    if not isinstance(data["variables"], dict):
        raise InputError(f'"variables" must be an object, not {quoted(data["variables"])}')
    with located("integral"):
        integral = None if data["integral"] is None else _integral(data["integral"], plant)
    mesh, sizes, units = _mesh(data, plant.value_set), seen_by_inner(plant, integral).sizes, data["units"]
    if math.prod(mesh.counts) * math.prod(d + 1 for d in mesh.degrees) > len(data["variables"]):
        raise InputError('"variables" has too few entries for these "edges" and "degrees"')
    with located("units"):
        require_keys(units, ("states", "u", "y", "time", "levels", "channels"))
        shapes = {"states": (sizes["x"],) * 2, "u": (sizes["u"],), "y": (sizes["y"],), "time": ()}
        states, u, y, time = (shaped(name, units[name], shape) for name, shape in shapes.items())
        levels = tuple(shaped("levels", units["levels"], (len(objectives),)).tolist())
        channels = shaped("channels", units["channels"], (math.prod(mesh.counts), sizes["w"] + sizes["z"]))
    return CornerCertificate(
        gammas=tuple(shaped("gammas", data["gammas"], (len(objectives),)).tolist()),
        mesh=mesh,
        varying=data["varying"],
        variables={name: _matrix(name, each, sizes) for name, each in data["variables"].items()},
        scales=Scales(states, u, y, time.item(), levels),
        channels=tuple(channels),
        supply=objectives[0].supply(plant),
        law=Law(data["law"] == "direct", data["law"] == "state", poles, integral),
    )


def _integral(data: Any, plant: Plant) -> Integral:
    require_keys(data, ("rows", "corner"))
    rows = listed_at(data, "rows")
    if not all(type(row) is int and 0 <= row < plant.sizes["y"] for row in rows) or len(set(rows)) < len(
        rows
    ):
        raise InputError(f'"rows" must hold distinct indices of y, not {quoted(rows)}')
    return Integral(tuple(rows), shaped("corner", data["corner"], ()).item())


def _mesh(data: dict[str, Any], values: ValueSet) -> Mesh:
    count, edges, degrees = (
        len(values.names) if isinstance(values, Box) else 0,
        *(listed_at(data, key) for key in ("edges", "degrees")),
    )
    if len(edges) != count or not all(isinstance(each, list) and len(each) > 1 for each in edges):
        raise InputError(
            f'"edges" must hold a list of two or more numbers for each of the {count} parameters'
        )
    if len(degrees) != count or not all(type(each) is int and 0 <= each < 100 for each in degrees):
        raise InputError(f'"degrees" must hold a small whole number for each of the {count} parameters')
    return Mesh(values, tuple(shaped("edges", each, (len(each),)) for each in edges), tuple(degrees))


def _matrix(name: str, rows: Any, sizes: dict[str, int]) -> Array:
    """JSON does not keep the width of a matrix with no rows."""
    if not isinstance(rows, list) or not all(isinstance(row, list) for row in rows):
        raise InputError(f"the variable {quoted(name)} must be a list of rows")
    return shaped(
        name[:40],
        rows,
        (
            len(rows),
            len(rows[0]) if rows else {"M": sizes["x"], "L": sizes["y"], "N": sizes["y"]}.get(name[:1], 0),
        ),
    )
