"""Plant files, and the example plants that come with the library."""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from lpvlift.errors import InputError, TooLargeError
from lpvlift.files.arrays import read_arrays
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
from lpvlift.model.curved import MAX_FUNCTIONS, Function, FunctionBox
from lpvlift.model.expressions import evaluate_constants, map_entries, names_in, number, parse
from lpvlift.model.formulas import Calls, Formula
from lpvlift.model.plant import Plant
from lpvlift.model.realization import SIGNALS
from lpvlift.model.shapes import MAX_SIGNAL_SIZE, require_matrix_names
from lpvlift.model.systems import discrete_time
from lpvlift.model.values import Box, Parameter
from lpvlift.model.weights import KINDS

FORMAT, VERSION = "lpvlift-plant", 2

_KEYS = (
    "format",
    "name",
    "source",
    "constants",
    "parameters",
    "functions",
    "vertices",
    "signal_names",
    "matrices",
    "weights",
)
_PARAMETER_KEYS = ("name", "range", "repeat", "offset", "rate")
_FUNCTION_KEYS = ("formula", "repeat", "offset")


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
        data["parameters"] = [
            {"name": p.name, "range": list(p.range), "repeat": p.repeat}
            | ({"offset": p.offset} if p.offset else {})
            | ({} if p.rate is None else {"rate": p.rate[1] if -p.rate[0] == p.rate[1] else list(p.rate)})
            for p in plant.value_set.parameters
        ]
    else:
        data["vertices"] = plant.value_set.vertices.tolist()
    if isinstance(plant.value_set, FunctionBox):
        data["functions"] = [
            {"formula": f.formula.text, "repeat": f.repeat} | ({"offset": f.offset} if f.offset else {})
            for f in plant.value_set.functions
        ]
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
    parameters = _parameters(given.get("parameters", []), values)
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
    if "vertices" not in given and named & {p.name for p in parameters}:
        if "functions" in given:
            raise InputError(
                '"functions" belongs to an LFR; with parameters in the entries, write them there'
            )
        plant = Plant.from_expressions(parameters=parameters, constants=values, **labels, **matrices)
    else:
        plant = Plant(
            parameters=_with_functions(parameters, given.get("functions", []), values),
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
    return plant.weighted(**weights) if weights else plant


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


def _parameters(entries: Any, constants: Mapping[str, float]) -> list[Parameter]:
    if isinstance(entries, Mapping):
        single = isinstance(entries.get("name"), str)  # MATLAB's jsonencode writes a list of one like this
        entries = [entries] if single else [{"name": name, "range": ends} for name, ends in entries.items()]
    if not isinstance(entries, list) or not all(isinstance(entry, Mapping) for entry in entries):
        raise InputError('"parameters" must be a list such as [{"name": "v", "range": [5, 40]}]')
    if len(entries) > MAX_SIGNAL_SIZE:
        raise TooLargeError(f"the file has {len(entries)} parameters; the limit is {MAX_SIGNAL_SIZE}")
    parameters = []
    for i, entry in enumerate(entries):
        for key in entry:
            if key not in _PARAMETER_KEYS:
                raise unknown(f"key of parameters[{i}]", key, _PARAMETER_KEYS)
        for key in ("name", "range"):
            if key not in entry:
                raise InputError(f'parameters[{i}] has no "{key}"; write {{"name": "v", "range": [5, 40]}}')
        if not isinstance(entry["name"], str):
            raise InputError(f"the name of parameters[{i}] must be text, not {quoted(entry['name'])}")
        fields = {
            key: map_entries(value, lambda item: number(item, constants), f"{key} of parameters[{i}]")
            for key, value in entry.items()
            if key != "name" and (key == "range" or value is not None)
        }
        if isinstance(fields.get("repeat"), float) and fields["repeat"].is_integer():
            fields["repeat"] = int(fields["repeat"])
        parameters.append(Parameter(entry["name"], **fields))
        if entry["name"] in constants:
            raise InputError(f"{entry['name']!r} is both a parameter and a constant; rename one")
    return parameters


def _with_functions(parameters: list[Parameter], entries: Any, constants: Mapping[str, float]) -> Box:
    box, functions = Box(parameters), list[Function]()
    entries = [entries] if isinstance(entries, Mapping) else entries
    if not isinstance(entries, list) or not all(
        isinstance(entry, Mapping) and isinstance(entry.get("formula"), str) for entry in entries
    ):
        raise InputError('"functions" must be a list such as [{"formula": "sin(p)", "repeat": 2}]')
    if len(entries) > MAX_FUNCTIONS:
        raise TooLargeError(f"the file has {len(entries)} functions; the limit is {MAX_FUNCTIONS}")
    for i, entry in enumerate(entries):
        with located(f"functions[{i}]"):
            for key in entry:
                if key not in _FUNCTION_KEYS:
                    raise unknown("key", key, _FUNCTION_KEYS)
            text, calls = entry["formula"], Calls()
            # A text with no constant is kept to the letter, so that a saved plant has the same block.
            if used := {k: constants[k] for k in names_in(re.sub(r"\w+\s*\(", "(", text)) & set(constants)}:
                text = Formula.of(parse(text, used, box.names, calls.add), calls).text
            formula = Formula.parsed(text, box.names)
            if not formula.variables:
                raise InputError(f"{quoted(entry['formula'])} depends on no parameter")
            repeat, offset = (
                default if entry.get(key) is None else number(entry[key], constants)
                for key, default in (("repeat", 1.0), ("offset", 0.0))
            )
            if not repeat.is_integer() or not 0 <= repeat <= MAX_SIGNAL_SIZE:
                raise InputError(f"repeat must be a whole number up to {MAX_SIGNAL_SIZE}, not {repeat:g}")
            if any(f.formula == formula for f in functions):
                raise InputError(f"{quoted(text)} is declared twice; use repeat instead")
            functions.append(Function(formula, int(repeat), offset))
    return FunctionBox(parameters, functions) if functions else box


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
