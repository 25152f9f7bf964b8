"""Design files: a design as versioned JSON, and back."""

from __future__ import annotations

import platform
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Any

from lpvlift.errors import InputError
from lpvlift.files import corner_designs
from lpvlift.files.fields import listed_at, require_keys, shaped, size_at
from lpvlift.files.plants import plant_from_dict, plant_to_dict
from lpvlift.files.storage import require_format
from lpvlift.messages import located, quoted, unknown
from lpvlift.model.arrays import Array
from lpvlift.model.objectives import Objective, objective_from_dict
from lpvlift.model.plant import Plant
from lpvlift.model.regions import Constraint, Law, Poles, constraint_from_dict, separated
from lpvlift.model.values import Box, Parameter, ValueSet, coordinates
from lpvlift.proof.certificate import Certificate
from lpvlift.proof.controller import MATRICES, Controller, ControllerLFR
from lpvlift.proof.corner_certificate import CornerCertificate, CornerController

FORMAT, VERSION = "lpvlift-design", 3

_KEYS = ("format", "versions", "synthesis", "plant", "objective", "constraints", "controller", "certificate")


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class DesignRecord:
    """What a design consists of. `Design` documents the fields, and adds what can be done with them."""

    plant: Plant
    objective: Objective
    constraints: tuple[Constraint, ...]
    controller: Controller | CornerController
    certificate: Any  # a Certificate or a CornerCertificate, to match
    gamma_opt: float
    margins: dict[str, float]
    scalings: str
    solver: str
    notes: tuple[str, ...] = ()
    known_floor: float | None = field(default=None, repr=False)

    @property
    def objectives(self) -> list[Objective]:
        """The objective, then the constraints on performance."""
        return [self.objective, *separated(self.constraints)[0]]

    @property
    def law(self) -> Law:
        return self.certificate.law if isinstance(self.certificate, CornerCertificate) else Law()


def versions() -> dict[str, str]:
    packages = {name: version(name) for name in ("lpvlift", "numpy", "scipy")}
    return packages | {"python": platform.python_version()}


def oldest_version(certificate: Certificate | CornerCertificate) -> int:
    """The first version of the design file, and of the export, that can hold this certificate."""
    if isinstance(certificate, CornerCertificate):
        return 3
    return 2 if certificate.further_Z or certificate.lyapunov_factor is not None else 1


def design_to_dict(design: DesignRecord) -> dict[str, Any]:
    """The content of a design file. It has no margins: whoever reads it must compute them."""
    K, certificate, plant = design.controller, design.certificate, plant_to_dict(design.plant)
    has_h2_floor = design.known_floor is not None and _has_h2(design.objectives)
    is_newer = has_h2_floor or not plant["format"].endswith("/1")
    return {
        "format": f"{FORMAT}/{max(1 + is_newer, oldest_version(certificate))}",
        "versions": versions(),
        "synthesis": {
            "scalings": design.scalings,
            "solver": design.solver,
            "gamma_opt": design.gamma_opt,
            "floor": design.known_floor,
            "notes": list(design.notes),
        },
        "plant": plant,
        "objective": design.objective.to_dict(),
        "constraints": [each.to_dict() for each in design.constraints],
    } | (
        _lifted_to_dict(K, certificate)
        if isinstance(K, Controller)
        else {"controller": "corners", "certificate": corner_designs.to_dict(certificate)}
    )


def _lifted_to_dict(K: Controller, certificate: Certificate) -> dict[str, Any]:
    cells = [
        ({"ranges": [list(p.range) for p in part.cell.parameters]} if isinstance(part.cell, Box) else {})
        | {name: getattr(part, name).tolist() for name in MATRICES}
        for part in K.cells
    ]
    further = [[Z.tolist() for Z in own] for own in certificate.further_Z]
    factor = certificate.lyapunov_factor
    return {
        "controller": {"order": K.order, "block_size": K.block_size, "cells": cells},
        "certificate": {
            "gammas": list(certificate.gammas),
            "time_scale": certificate.time_scale,
            "lyapunov": certificate.lyapunov.tolist(),
            "Z": [Z.tolist() for Z in certificate.Z],
            "scalings": [P.tolist() for P in certificate.scalings],
        }
        | ({"further_Z": further} if further else {})
        | ({} if factor is None else {"lyapunov_factor": factor.tolist()}),
    }


def design_fields(data: Any) -> dict[str, Any]:
    """The arguments of `Design` but for the margins. Their shapes fit; nothing is known yet of the proof."""
    form = require_format(data, FORMAT, VERSION)
    require_keys(data, _KEYS)
    with located("plant"):
        plant = plant_from_dict(data["plant"])
    constraints = listed_at(data, "constraints")
    objectives = [_objective("objective", data["objective"], plant)]
    corners, poles = form > 2 and data["controller"] == "corners", None
    if (
        corners
        and constraints
        and isinstance(constraints[-1], dict)
        and constraints[-1].get("kind") == Poles.kind
    ):
        with located(f"constraints[{len(constraints) - 1}]"):
            constraints, poles = constraints[:-1], separated([constraint_from_dict(constraints[-1])])[1]
    objectives += [_objective(f"constraints[{i}]", each, plant) for i, each in enumerate(constraints)]
    for i, each in enumerate(objectives[1:]):
        if each.bound is None:
            raise InputError(f'constraints[{i}]: the key "bound" needs a number')
    controller: Any
    certificate: Any
    if corners:
        with located("certificate"):
            certificate = corner_designs.from_dict(data["certificate"], plant, objectives, poles)
        controller = CornerController(plant, certificate)
    else:
        with located("controller"):
            controller = _controller(data["controller"], plant)
        with located("certificate"):
            certificate = _certificate(data["certificate"], plant, objectives, controller, form)
    with located("synthesis"):
        record = _record(data["synthesis"], ("none",) if corners else ("full", "dg"))
    if not _has_true_floor(data, form, objectives, certificate.gammas[0]):
        notes = tuple(note for note in record["notes"] if "above the floor" not in note)
        record |= {"known_floor": None, "notes": notes}
    goals = {"objective": objectives[0], "constraints": (*objectives[1:], *([poles] if poles else []))}
    return {"plant": plant, "controller": controller, "certificate": certificate, **goals, **record}


def _has_h2(objectives: list[Objective]) -> bool:
    return any(each.kind == "h2" for each in objectives)


def _has_true_floor(data: dict[str, Any], form: int, objectives: list[Objective], gamma: float) -> bool:
    """A floor above gamma is false. So may be an H2 floor of lpvlift 0.1, which shared Z between points.

    The format tells such a file too, since a checkout records the version that was last installed.
    """
    floor, written = data["synthesis"]["floor"], data["versions"]
    writer = str(written.get("lpvlift", "0.1.")) if isinstance(written, dict) else "0.1."
    shares_Z = (form == 1 or writer.startswith("0.1.")) and _has_h2(objectives)
    return floor is None or (floor <= gamma and not shares_Z)


def _objective(place: str, data: Any, plant: Plant) -> Objective:
    with located(place):
        objective = objective_from_dict(data)
        objective.supply(plant)  # raises if the plant has no such channel
    return objective


def _controller(data: Any, plant: Plant) -> Controller:
    require_keys(data, ("order", "block_size", "cells"))
    x, w, values = size_at(data, "order"), size_at(data, "block_size"), plant.value_set
    if isinstance(values, Box) and not values.is_affine:
        raise InputError("a plant with functions or a grid needs a controller of the corner form")
    u, y, p = plant.sizes["u"], plant.sizes["y"], len(coordinates(values, values.centre))
    shapes = [(x, x), (x, w), (x, y), (w, x), (w, w), (w, y), (u, x), (u, w), (w, w), (p, w, w)]
    parts = []
    for i, entry in enumerate(listed_at(data, "cells")):
        with located(f"cells[{i}]"):
            require_keys(entry, ("ranges", *MATRICES) if isinstance(values, Box) else MATRICES)
            arrays = {k: shaped(k, entry[k], shape) for k, shape in zip(MATRICES, shapes, strict=True)}
            parts.append(ControllerLFR(_cell(entry, values), **arrays))
    if not parts:
        raise InputError('"cells" is empty; a controller has at least one')
    return Controller(values, tuple(parts))


def _cell(entry: dict[str, Any], values: ValueSet) -> ValueSet:
    if not isinstance(values, Box):
        return values
    pairs = zip(values.parameters, shaped("ranges", entry["ranges"], (len(values.names), 2)), strict=True)
    return Box([Parameter(p.name, ends, p.repeat, p.offset) for p, ends in pairs])


def _certificate(
    data: Any, plant: Plant, objectives: list[Objective], K: Controller, form: int
) -> Certificate:
    optional = ("further_Z", "lyapunov_factor") if form > 1 else ()
    require_keys(data, ("gammas", "time_scale", "lyapunov", "Z", "scalings"), optional)
    states, channel = plant.sizes["x"] + K.order, plant.sizes["w"] + plant.sizes["z"] + K.block_size
    outputs = [len(each.channel(plant)[1]) if each.kind == "h2" else 0 for each in objectives]

    def listed(key: str, given: Any, length: int) -> list[Any]:
        if len(listed_at({key: given}, key)) != length:
            raise InputError(f'"{key}" must list {length} matrices, not {len(given)}')
        return given

    def squares(key: str, given: Any, sizes: list[int]) -> tuple[Array, ...]:
        given = listed(key, given, len(sizes))
        return tuple(shaped(f"{key}[{i}]", given[i], (n, n)) for i, n in enumerate(sizes))

    further = listed("further_Z", data["further_Z"], len(K.cells) - 1) if "further_Z" in data else []
    X = {
        key: shaped(key, data[key], (states, states))
        for key in ("lyapunov", "lyapunov_factor")
        if key in data
    }
    return Certificate(
        further_Z=tuple(squares(f"further_Z[{k}]", own, outputs) for k, own in enumerate(further)),
        lyapunov=X["lyapunov"],
        lyapunov_factor=X.get("lyapunov_factor"),
        gammas=tuple(shaped("gammas", data["gammas"], (len(objectives),)).tolist()),
        Z=squares("Z", data["Z"], outputs),
        scalings=squares("scalings", data["scalings"], [channel] * len(K.cells)),
        time_scale=shaped("time_scale", data["time_scale"], ()).item(),
    )


def _record(data: Any, scalings: tuple[str, ...]) -> dict[str, Any]:
    require_keys(data, ("scalings", "solver", "gamma_opt", "floor", "notes"))
    if data["scalings"] not in scalings:
        raise unknown('"scalings"', data["scalings"], scalings)
    for key, texts in (("solver", [data["solver"]]), ("notes", listed_at(data, "notes"))):
        if not all(isinstance(text, str) for text in texts):
            raise InputError(f'"{key}" must hold text, not {quoted(data[key])}')
    return {
        "scalings": data["scalings"],
        "solver": data["solver"],
        "gamma_opt": shaped("gamma_opt", data["gamma_opt"], ()).item(),
        "known_floor": None if data["floor"] is None else shaped("floor", data["floor"], ()).item(),
        "notes": tuple(data["notes"]),
    }
