"""The parts of a plant file that describe the block of a box: its functions, or its grid."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from lpvlift.errors import InputError, TooLargeError
from lpvlift.messages import located, quoted, unknown
from lpvlift.model.curved import MAX_FUNCTIONS, Function, FunctionBox
from lpvlift.model.expressions import names_in, number, parse
from lpvlift.model.formulas import Calls, Formula
from lpvlift.model.gridded import GridBox
from lpvlift.model.plant import Plant
from lpvlift.model.shapes import MAX_SIGNAL_SIZE
from lpvlift.model.values import Box, Parameter

_FUNCTION_KEYS = ("formula", "repeat", "offset")


def with_functions(parameters: list[Parameter], entries: Any, constants: Mapping[str, float]) -> Box:
    """The box of an LFR whose block has the "functions" of a file after its parameters."""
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


def block_to_dict(box: Box) -> dict[str, Any]:
    """The keys "parameters", "functions" and "blocks" of a plant file."""
    parameters: list[dict[str, Any]] = [
        {"name": p.name, "range": list(p.range), "repeat": p.repeat}
        | ({"offset": p.offset} if p.offset else {})
        | ({} if p.rate is None else {"rate": p.rate[1] if -p.rate[0] == p.rate[1] else list(p.rate)})
        for p in box.parameters
    ]
    data: dict[str, Any] = {"parameters": parameters}
    if isinstance(box, FunctionBox):
        data["functions"] = [
            {"formula": f.formula.text, "repeat": f.repeat} | ({"offset": f.offset} if f.offset else {})
            for f in box.functions
        ]
    if isinstance(box, GridBox):
        for entry, axis in zip(parameters, box.axes, strict=True):
            del entry["repeat"]
            entry["points"] = axis.tolist()
        data["blocks"] = box.blocks.tolist()
    return data


def from_table(
    parameters: list[Parameter], grid: Mapping[str, Any], matrices: Mapping[str, Any], **labels: Any
) -> Plant:
    """The plant of a file whose matrices are given at the points of a grid, within the parameters' ranges."""
    constants = labels.pop("constants")
    plant = Plant.from_grid(grid, matrices, **labels)
    box = plant.value_set
    assert isinstance(box, Box)
    labels.update(plant.matrices)
    return Plant(parameters=box.with_parameters(parameters), constants=constants, **labels)
