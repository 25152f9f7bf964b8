"""Plant files, and the example plants that come with the library."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from lpvlift.errors import InputError, TooLargeError
from lpvlift.files.arrays import read_arrays
from lpvlift.files.blocks import block_to_dict, from_table, with_functions
from lpvlift.files.storage import (
    PathLike,
    as_path,
    parse_json,
    read_bytes,
    read_json,
    require_format,
    write_json,
)
from lpvlift.messages import located, quoted, unknown
from lpvlift.model.arrays import real_array
from lpvlift.model.curved import FunctionBox
from lpvlift.model.expressions import evaluate_constants, map_entries, names_in, number, parse
from lpvlift.model.gridded import GridBox
from lpvlift.model.plant import Plant
from lpvlift.model.realization import SIGNALS
from lpvlift.model.shapes import MAX_SIGNAL_SIZE, require_matrix_names
from lpvlift.model.systems import discrete_time
from lpvlift.model.values import Box, Parameter
from lpvlift.model.weights import KINDS, are_fixed_scalars

FORMAT, VERSION = "lpvlift-plant", 2

_KEYS = (
    "format",
    "name",
    "source",
    "constants",
    "parameters",
    "functions",
    "blocks",
    "vertices",
    "signal_names",
    "matrices",
    "weights",
)
_PARAMETER_KEYS = ("name", "range", "repeat", "offset", "rate", "points")


def load_plant(path: PathLike, constants: Mapping[str, float] | None = None) -> Plant:
    """Read a plant file.

    Parameters
    ----------
    path : str or path
        A JSON file of the format ``lpvlift-plant/1`` or ``/2``, a MATLAB ``.mat`` or a NumPy ``.npz`` file.
    constants : {name: number}, optional
        Values that replace those of the file's constants.

    Returns
    -------
    Plant

    Raises
    ------
    InputError
        If the file cannot be read or does not describe a plant. The message names the place.
    """
    content, place = read_bytes(path), quoted(str(path), 200)
    with located(place):
        if (arrays := read_arrays(content, as_path(path).suffix.lower())) is not None:
            return _plant_from_arrays({"format": f"{FORMAT}/{VERSION}"} | arrays, constants)
    data = parse_json(content, path)
    with located(place):
        return plant_from_dict(data, constants)


def _plant_from_arrays(data: dict[str, Any], constants: Mapping[str, float] | None) -> Plant:
    """A .mat file stores a flat list as a row. So rows that do not fit as rows are read as flat lists."""
    try:
        return plant_from_dict(data, constants)
    except InputError:
        if isinstance(data["matrices"], dict):
            rows = {k: M for k, M in data["matrices"].items() if isinstance(M, np.ndarray) and M.ndim == 2}
            flat = {k: M[0] for k, M in rows.items() if len(M) == 1}
            with contextlib.suppress(InputError):
                return plant_from_dict(data | {"matrices": data["matrices"] | flat}, constants)
        raise


def save_plant(plant: Plant, path: PathLike) -> Path:
    """Write a plant's LFR to a JSON plant file, atomically. It reads back exactly.

    Parameters
    ----------
    plant : Plant
    path : str or path

    Returns
    -------
    pathlib.Path
        The file written.
    """
    if not isinstance(plant, Plant):
        raise InputError(f"save_plant takes a Plant and then a path, not {quoted(plant)}")
    if as_path(path).suffix.lower() in (".mat", ".npz"):
        raise InputError(f"plants are saved as JSON; let {str(path)!r} end in .json")
    return write_json(path, plant_to_dict(plant))


def plant_to_dict(plant: Plant) -> dict[str, Any]:
    """The content of a plant file, in plain Python types. Entries are numbers, never expressions."""
    data: dict[str, Any] = {
        "format": f"{FORMAT}/{_oldest_version(plant)}",
        "name": plant.name,
        "source": plant.source,
    }
    if plant.constants:
        data["constants"] = plant.constants
    if isinstance(plant.value_set, Box):
        data |= block_to_dict(plant.value_set)
    else:
        data["vertices"] = plant.value_set.vertices.tolist()
    if plant.signal_names:
        data["signal_names"] = {signal: list(names) for signal, names in plant.signal_names.items()}
    # Zero matrices are left out, unless a signal's size would be lost with them.
    kept = {name for name, matrix in plant.matrices.items() if matrix.any()}
    sized = {"w", "z"}.union(*(SIGNALS[name] for name in kept))
    for name, matrix in plant.matrices.items():
        if matrix.size and not sized.issuperset(SIGNALS[name]):
            kept.add(name)
            sized.update(SIGNALS[name])
    data["matrices"] = {name: matrix.tolist() for name, matrix in plant.matrices.items() if name in kept}
    return data


def _oldest_version(plant: Plant) -> int:
    values = plant.value_set
    if not isinstance(values, Box):
        return 1
    return 1 if values.is_affine and all(p.rate is None for p in values.parameters) else 2


def _require_version_2(version: int, feature: str) -> None:
    if version < 2:
        raise InputError(f'{feature}, which {FORMAT}/1 cannot hold; write "format": "{FORMAT}/2"')


def plant_from_dict(data: Mapping[str, Any], constants: Mapping[str, float] | None = None) -> Plant:
    """The plant that the content of a plant file describes, with `constants` replacing the file's."""
    version = require_format(dict(data) if isinstance(data, Mapping) else data, FORMAT, VERSION)
    for key in data:
        if key in SIGNALS or key == "E":
            raise InputError(f'matrix {key} stands at the top level; move it into "matrices"')
        if key in ("dt", "Ts"):
            if data[key] is not None and not np.array_equal(data[key], 0):
                raise discrete_time(f"{key} = {quoted(data[key])}")
        elif key in ("B", "C", "D"):
            require_matrix_names([key])
        elif key not in _KEYS:
            raise InputError(f"{unknown('key', key, _KEYS)}; leave it out only if it is no part of the plant")
    given = {key: value for key, value in data.items() if value is not None}
    matrices = given.get("matrices")
    if not isinstance(matrices, Mapping) or not matrices:
        raise InputError('"matrices" must be an object of named matrices, as in {"A": [[0, 1], [-2, -3]]}')
    require_matrix_names(matrices)
    for name, matrix in matrices.items():
        _require_small(f"matrix {name}", matrix)
    for vertex in given["vertices"] if isinstance(given.get("vertices"), list) else ():
        _require_small("a vertex", vertex)
    values = _constants(given, constants)
    parameters, grid = _parameters(given.get("parameters", []), values)
    if grid:
        _require_version_2(version, "the plant is on a grid")
        for key in given.keys() & {"functions", "vertices"}:
            raise InputError(f'parameters with "points" cannot be mixed with "{key}"; keep one')
    elif "blocks" in given:
        raise InputError('"blocks" needs the "points" of each parameter')
    for p in parameters:
        if p.rate is not None:
            _require_version_2(version, f"parameter {p.name!r} has a rate")
    labels = {key: given[key] for key in ("name", "source", "signal_names") if key in given}

    # A file with no LFR may have meant a parameter by a name that is unknown.
    is_lfr = "vertices" in given or any({"w", "z"} & set(SIGNALS.get(name, ())) for name in matrices)
    offered = [] if is_lfr else [p.name for p in parameters]

    def numbers(value: Any, place: str, depth: int = 2) -> Any:
        if value is None or _is_numeric(value):
            return value
        read = partial(parse, constants=values, variables=offered)
        text = cache(read)  # a large matrix repeats a few texts
        return map_entries(value, lambda entry: (text if type(entry) is str else read)(entry), place, depth)

    named = names_in([matrix for matrix in matrices.values() if not _is_numeric(matrix)])
    if grid:
        for name in sorted(named & set(grid)):
            raise InputError(f'an entry names {name!r}, which has "points"; give numbers, or leave those out')
        entries = {k: numbers(M, f"matrix {k}", len(grid) + 2) for k, M in matrices.items()}
        if "blocks" in given:
            box = GridBox(parameters, list(grid.values()), given["blocks"])
            plant = Plant(parameters=box, constants=values, **labels, **entries)
        else:
            plant = from_table(parameters, grid, entries, constants=values, **labels)
    elif "vertices" not in given and named & {p.name for p in parameters}:
        if "functions" in given:
            raise InputError(
                '"functions" belongs to an LFR; with parameters in the entries, write them there'
            )
        plant = Plant.from_expressions(parameters=parameters, constants=values, **labels, **matrices)
    else:
        plant = Plant(
            parameters=with_functions(parameters, given.get("functions", []), values),
            vertices=numbers(given.get("vertices"), "vertices", 3),
            constants=values,
            **labels,
            **{name: numbers(matrix, f"matrix {name}") for name, matrix in matrices.items()},
        )
    if isinstance(plant.value_set, FunctionBox):
        _require_version_2(
            version, f"the plant has the function {quoted(plant.value_set.functions[0].formula.text)}"
        )
    weights = given.get("weights", {})
    if not isinstance(weights, Mapping):
        raise InputError('"weights" must be an object such as {"wp": {"0": "100/(s + 100)"}}')
    for kind in weights:
        if kind not in KINDS:
            raise unknown("kind of weight", kind, KINDS)
    weighted = plant.weighted(**weights) if weights else plant
    if not are_fixed_scalars(plant, weights):
        _require_version_2(version, "a weight has parameters, matrices or several entries")
    return weighted


def _is_numeric(matrix: Any) -> bool:
    """Whether this is an array or rows of plain numbers, which need no parser."""
    if isinstance(matrix, np.ndarray):
        return matrix.dtype.kind in "biufc"
    return isinstance(matrix, list) and all(
        isinstance(row, list) and set(map(type, row)) <= {int, float} for row in matrix
    )


def _require_small(place: str, matrix: Any) -> None:
    """Refuse a matrix by its lengths, before any entry is looked at."""
    if isinstance(matrix, list):
        length = max(len(each) for each in [matrix, *matrix[:MAX_SIGNAL_SIZE]] if isinstance(each, list))
    else:
        length = max(getattr(matrix, "shape", ()), default=0)
    if length > MAX_SIGNAL_SIZE:
        raise TooLargeError(f"{place} has {length} rows or columns; the limit is {MAX_SIGNAL_SIZE}")


def _constants(data: Mapping[str, Any], overrides: Mapping[str, float] | None) -> dict[str, float]:
    values = evaluate_constants(data.get("constants"), overrides)
    if overrides:
        expressions = [
            data.get(key) for key in ("matrices", "parameters", "functions", "vertices", "weights")
        ]
        used = names_in([*expressions, list(data["constants"].values())])
        for name in overrides:
            if name not in used and values[name] != evaluate_constants(data["constants"])[name]:
                raise InputError(
                    f"no entry uses the constant {name!r}, so changing it would change nothing; "
                    f'write the entries that depend on it as expressions, such as "2*{name}"'
                )
    return values


def _parameters(entries: Any, constants: Mapping[str, float]) -> tuple[list[Parameter], dict[str, Any]]:
    """The parameters, and the points of each if they are on a grid."""
    if isinstance(entries, Mapping):
        single = isinstance(entries.get("name"), str)  # MATLAB's jsonencode writes a list of one like this
        entries = [entries] if single else [{"name": name, "range": ends} for name, ends in entries.items()]
    if not isinstance(entries, list) or not all(isinstance(entry, Mapping) for entry in entries):
        raise InputError('"parameters" must be a list such as [{"name": "v", "range": [5, 40]}]')
    if len(entries) > MAX_SIGNAL_SIZE:
        raise TooLargeError(f"the file has {len(entries)} parameters; the limit is {MAX_SIGNAL_SIZE}")
    parameters, grid = [], {}
    for i, entry in enumerate(entries):
        for key in entry:
            if key not in _PARAMETER_KEYS:
                raise unknown(f"key of parameters[{i}]", key, _PARAMETER_KEYS)
        on_grid = entry.get("points") is not None
        for key in ("name", "points" if on_grid else "range"):
            if key not in entry:
                raise InputError(f'parameters[{i}] has no "{key}"; write {{"name": "v", "range": [5, 40]}}')
        if not isinstance(entry["name"], str):
            raise InputError(f"the name of parameters[{i}] must be text, not {quoted(entry['name'])}")
        fields = {
            key: map_entries(value, lambda item: number(item, constants), f"{key} of parameters[{i}]")
            for key, value in entry.items()
            if key != "name" and (value is not None or (key == "range" and not on_grid))
        }
        if isinstance(fields.get("repeat"), float) and fields["repeat"].is_integer():
            fields["repeat"] = int(fields["repeat"])
        if on_grid:
            points = grid[entry["name"]] = real_array(f"points of parameters[{i}]", fields.pop("points"))
            if len(np.unique(points)) < 2:
                raise InputError(f"parameter {entry['name']!r} needs two or more different points")
            fields = {"range": (points.min(), points.max()), "repeat": 0} | fields
        parameters.append(Parameter(entry["name"], **fields))
        if entry["name"] in constants:
            raise InputError(f"{entry['name']!r} is both a parameter and a constant; rename one")
    if grid and len(grid) < len(Box(parameters).names):
        raise InputError('only some parameters have "points"; a grid needs them for all')
    return parameters, grid


def _examples() -> dict[str, Path]:
    package = Path(__file__).resolve().parents[1]
    folder = package / "data" / "plants"
    if not folder.is_dir():  # a checkout keeps them at its top
        folder = package.parents[1] / "data" / "plants"
    return {path.stem: path for path in sorted(folder.glob("*.json"))}


def example_names() -> list[str]:
    """The names of the example plants."""
    return list(_examples())


def example_path(name: str) -> Path:
    """The file of an example plant, to read or to copy as a start for your own.

    Parameters
    ----------
    name : str
        Such as "academic" or "lane_keeping", with or without ".json".

    Returns
    -------
    pathlib.Path
    """
    examples = _examples()
    stem = str(name).removesuffix(".json")
    if stem not in examples:
        raise unknown("example plant", name, examples)
    return examples[stem]


def example_plant(name: str, constants: Mapping[str, float] | None = None) -> Plant:
    """Load one of the example plants that come with the library.

    Parameters
    ----------
    name : str
        Such as "lane_keeping", or "academic", which is a stand-in for the paper's example.
    constants : {name: number}, optional
        Values that replace those of the file's constants.

    Returns
    -------
    Plant
    """
    path = example_path(name)
    with located(f"example {path.stem!r}"):
        return plant_from_dict(read_json(path), constants)


def resolve_plant_file(path_or_example_name: PathLike) -> Path:
    """The file at this path if there is one, otherwise that of the example plant of this name."""
    path = as_path(path_or_example_name)
    if os.path.exists(path) and not os.path.isdir(path):
        return path
    if str(path_or_example_name) != path.name:  # a path with a folder never stands for an example
        raise InputError(f"there is no file {str(path)!r}; give a plant file or one of {example_names()}")
    with located(f"there is no file {str(path)!r}"):
        return example_path(path.name)
