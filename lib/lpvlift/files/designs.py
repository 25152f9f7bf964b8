"""Design files: a design as versioned JSON, and back."""

from __future__ import annotations

import math
import platform
from collections.abc import Collection
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Any

import numpy as np

from lpvlift.errors import InputError
from lpvlift.files.plants import plant_from_dict, plant_to_dict
from lpvlift.files.storage import require_format
from lpvlift.messages import located, quoted, unknown
from lpvlift.model.arrays import Array, real_array
from lpvlift.model.objectives import Objective, objective_from_dict
from lpvlift.model.plant import Plant
from lpvlift.model.values import Box, Parameter, ValueSet, coordinates
from lpvlift.proof.certificate import Certificate
from lpvlift.proof.controller import MATRICES, Controller, ControllerLFR
from lpvlift.proof.corner_certificate import CornerController

FORMAT, VERSION = "lpvlift-design", 2

_KEYS = ("format", "versions", "synthesis", "plant", "objective", "constraints", "controller", "certificate")


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class DesignRecord:
    """What a design consists of. `Design` documents the fields, and adds what can be done with them."""

    plant: Plant
    objective: Objective
    constraints: tuple[Objective, ...]
    controller: Controller | CornerController
    certificate: Any  # a Certificate or a CornerCertificate, to match
    gamma_opt: float
    margins: dict[str, float]
    scalings: str
    solver: str
    notes: tuple[str, ...] = ()
    known_floor: float | None = field(default=None, repr=False)


def versions() -> dict[str, str]:
    packages = {name: version(name) for name in ("lpvlift", "numpy", "scipy")}
    return packages | {"python": platform.python_version()}


def oldest_version(certificate: Certificate) -> int:
    """The first version of the design file, and of the export, that can hold this certificate."""
    return 2 if certificate.further_Z or certificate.lyapunov_factor is not None else 1


def design_to_dict(design: DesignRecord) -> dict[str, Any]:
    """The content of a design file. It has no margins: whoever reads it must compute them."""
    K, certificate = design.controller, design.certificate
    cells = [
        ({"ranges": [list(p.range) for p in part.cell.parameters]} if isinstance(part.cell, Box) else {})
        | {name: getattr(part, name).tolist() for name in MATRICES}
        for part in K.cells
    ]
    further = [[Z.tolist() for Z in own] for own in certificate.further_Z]
    factor = certificate.lyapunov_factor
    has_h2_floor = design.known_floor is not None and _has_h2([design.objective, *design.constraints])
    return {
        "format": f"{FORMAT}/{2 if has_h2_floor else oldest_version(certificate)}",
        "versions": versions(),
        "synthesis": {
            "scalings": design.scalings,
            "solver": design.solver,
            "gamma_opt": design.gamma_opt,
            "floor": design.known_floor,
            "notes": list(design.notes),
        },
        "plant": plant_to_dict(design.plant),
        "objective": design.objective.to_dict(),
        "constraints": [each.to_dict() for each in design.constraints],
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
    _require_keys(data, _KEYS)
    with located("plant"):
        plant = plant_from_dict(data["plant"])
    constraints = _list(data, "constraints")
    objectives = [_objective("objective", data["objective"], plant)]
    objectives += [_objective(f"constraints[{i}]", each, plant) for i, each in enumerate(constraints)]
    for i, each in enumerate(objectives[1:]):
        if each.bound is None:
            raise InputError(f'constraints[{i}]: the key "bound" needs a number')
    with located("controller"):
        controller = _controller(data["controller"], plant)
    with located("certificate"):
        certificate = _certificate(data["certificate"], plant, objectives, controller, form)
    with located("synthesis"):
        record = _record(data["synthesis"])
    if not _has_true_floor(data, form, objectives, certificate.gammas[0]):
        notes = tuple(note for note in record["notes"] if "above the floor" not in note)
        record |= {"known_floor": None, "notes": notes}
    goals = {"objective": objectives[0], "constraints": tuple(objectives[1:])}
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
    _require_keys(data, ("order", "block_size", "cells"))
    x, w, values = _size(data, "order"), _size(data, "block_size"), plant.value_set
    u, y, p = plant.sizes["u"], plant.sizes["y"], len(coordinates(values, values.centre))
    shapes = [(x, x), (x, w), (x, y), (w, x), (w, w), (w, y), (u, x), (u, w), (w, w), (p, w, w)]
    parts = []
    for i, entry in enumerate(_list(data, "cells")):
        with located(f"cells[{i}]"):
            _require_keys(entry, ("ranges", *MATRICES) if isinstance(values, Box) else MATRICES)
            arrays = {k: _array(k, entry[k], shape) for k, shape in zip(MATRICES, shapes, strict=True)}
            parts.append(ControllerLFR(_cell(entry, values), **arrays))
    if not parts:
        raise InputError('"cells" is empty; a controller has at least one')
    return Controller(values, tuple(parts))


def _cell(entry: dict[str, Any], values: ValueSet) -> ValueSet:
    if not isinstance(values, Box):
        return values
    pairs = zip(values.parameters, _array("ranges", entry["ranges"], (len(values.names), 2)), strict=True)
    return Box([Parameter(p.name, ends, p.repeat, p.offset) for p, ends in pairs])


def _certificate(
    data: Any, plant: Plant, objectives: list[Objective], K: Controller, form: int
) -> Certificate:
    optional = ("further_Z", "lyapunov_factor") if form > 1 else ()
    _require_keys(data, ("gammas", "time_scale", "lyapunov", "Z", "scalings"), optional)
    states, channel = plant.sizes["x"] + K.order, plant.sizes["w"] + plant.sizes["z"] + K.block_size
    outputs = [len(each.channel(plant)[1]) if each.kind == "h2" else 0 for each in objectives]

    def listed(key: str, given: Any, length: int) -> list[Any]:
        if len(_list({key: given}, key)) != length:
            raise InputError(f'"{key}" must list {length} matrices, not {len(given)}')
        return given

    def squares(key: str, given: Any, sizes: list[int]) -> tuple[Array, ...]:
        given = listed(key, given, len(sizes))
        return tuple(_array(f"{key}[{i}]", given[i], (n, n)) for i, n in enumerate(sizes))

    further = listed("further_Z", data["further_Z"], len(K.cells) - 1) if "further_Z" in data else []
    X = {
        key: _array(key, data[key], (states, states))
        for key in ("lyapunov", "lyapunov_factor")
        if key in data
    }
    return Certificate(
        further_Z=tuple(squares(f"further_Z[{k}]", own, outputs) for k, own in enumerate(further)),
        lyapunov=X["lyapunov"],
        lyapunov_factor=X.get("lyapunov_factor"),
        gammas=tuple(_array("gammas", data["gammas"], (len(objectives),)).tolist()),
        Z=squares("Z", data["Z"], outputs),
        scalings=squares("scalings", data["scalings"], [channel] * len(K.cells)),
        time_scale=_array("time_scale", data["time_scale"], ()).item(),
    )


def _record(data: Any) -> dict[str, Any]:
    _require_keys(data, ("scalings", "solver", "gamma_opt", "floor", "notes"))
    if data["scalings"] not in ("full", "dg"):
        raise unknown('"scalings"', data["scalings"], ("full", "dg"))
    for key, texts in (("solver", [data["solver"]]), ("notes", _list(data, "notes"))):
        if not all(isinstance(text, str) for text in texts):
            raise InputError(f'"{key}" must hold text, not {quoted(data[key])}')
    return {
        "scalings": data["scalings"],
        "solver": data["solver"],
        "gamma_opt": _array("gamma_opt", data["gamma_opt"], ()).item(),
        "known_floor": None if data["floor"] is None else _array("floor", data["floor"], ()).item(),
        "notes": tuple(data["notes"]),
    }


def _require_keys(data: Any, keys: Collection[str], optional: Collection[str] = ()) -> None:
    if not isinstance(data, dict):
        raise InputError(f"expected an object with the keys {list(keys)}, not {quoted(data)}")
    for key in data:
        if key not in keys and key not in optional:
            raise unknown("key", key, [*keys, *optional])
    for key in keys:
        if key not in data:
            raise InputError(f'the key "{key}" is missing')


def _list(data: dict[str, Any], key: str) -> list[Any]:
    if not isinstance(data[key], list):
        raise InputError(f'"{key}" must be a list, not {quoted(data[key])}')
    return data[key]


def _size(data: dict[str, Any], key: str) -> int:
    if type(data[key]) is not int or not 0 <= data[key] < 10**6:
        raise InputError(f'"{key}" must be a whole number below a million, not {quoted(data[key])}')
    return data[key]


def _array(key: str, value: Any, shape: tuple[int, ...]) -> Array:
    entries = [value]
    for _ in range(3):
        entries = [entry for each in entries for entry in (each if isinstance(each, list) else [each])]
        if len(entries) > 2 * math.prod(length + 1 for length in shape):
            raise InputError(f'"{key}" has too many entries; it must have the shape {shape}')
    for entry in entries:
        if type(entry) not in (int, float):  # NumPy would take true for 1, and "1_0" for 10
            raise InputError(f'"{key}" must hold numbers only, not {quoted(entry)}')
    array = real_array(f'"{key}"', value)
    if not array.size and 0 in shape:  # JSON does not keep the shape of an empty array
        return np.zeros(shape)
    if array.shape != shape:
        wanted = f"have the shape {shape}, not {array.shape}" if shape else "be one number"
        raise InputError(f'"{key}" must {wanted}')
    return array
