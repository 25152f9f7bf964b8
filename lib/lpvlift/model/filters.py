"""Reading a weight in any of its forms: scalar or matrix, fixed or scheduled."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lpvlift.errors import InputError
from lpvlift.messages import located, quoted
from lpvlift.model import scheduled, transfer
from lpvlift.model.described import Described
from lpvlift.model.expressions import names_in
from lpvlift.model.lfr import LFR
from lpvlift.model.systems import NOT_SCALAR, scalar_system, state_space
from lpvlift.model.values import Box, Parameter
from lpvlift.model.wiring import Part, wired


def _parameters(plant: Described) -> list[Parameter]:
    """Those that a weight's text can name."""
    own = plant.value_set.parameters if isinstance(plant.value_set, Box) else ()
    return [p for p in own if p.name != "s" and p.name not in plant.constants]


def is_fixed_scalar(given: Any, plant: Described) -> bool:
    """Whether the weight of one entry is one that `scalar_system` reads."""
    if isinstance(given, Described | Mapping):
        return False
    names = {p.name for p in _parameters(plant)}
    if isinstance(given, list | tuple):
        return len(given) != 2 or names_in(given).isdisjoint([*names, *plant.constants])
    return names_in(given).isdisjoint(names)


def is_matrix(given: Any) -> bool:
    """Whether the weight of several entries joins them. A scalar acts on each."""
    if hasattr(given, "ninputs"):
        return (given.ninputs, given.noutputs) != (1, 1)
    return isinstance(given, Described | Mapping | list | tuple) or np.ndim(given) > 0


def scalar(given: Any, plant: Described, *, before: bool) -> LFR | Part:
    """The weight of one entry. It is an LFR in 1/s if it is time-invariant."""
    if is_fixed_scalar(given, plant):
        return scalar_system(given, plant.constants, before=before)
    if not isinstance(given, Described | Mapping):
        return scheduled.from_transfer_function(given, _parameters(plant), plant.constants)
    part = matrix(given, plant, before=before)
    if part.shape != (1, 1):
        raise InputError(NOT_SCALAR)
    return part


def matrix(given: Any, plant: Described, *, before: bool) -> Part:
    """A weight with any number of inputs and outputs."""
    if isinstance(given, Described):
        return Part(given, given.value_set)
    if isinstance(given, Mapping):
        return scheduled.from_matrices(given, _parameters(plant), plant.constants)
    if hasattr(given, "ninputs"):
        return Part.fixed(state_space(given))
    rows = given.tolist() if isinstance(given, np.ndarray) else given
    is_table = isinstance(rows, list) and all(isinstance(row, list) and row for row in rows)
    if not is_table or len(set(map(len, rows))) != 1:
        raise InputError(
            f"a weight on several entries is a system or a list of equally long rows, not {quoted(given)}"
        )
    entries = {}
    for i, j in np.ndindex(len(rows), len(rows[0])):
        with located(f"entry [{i}][{j}]"):
            entries[i, j] = scalar(rows[i][j], plant, before=before)
    return _assembled(entries, len(rows), len(rows[0]))


def _assembled(entries: Mapping[tuple[int, int], LFR | Part], rows: int, columns: int) -> Part:
    """The time-invariant entries share their states where they can."""
    fixed = [(i, j, entry) for (i, j), entry in entries.items() if isinstance(entry, LFR)]
    varying = [(i, j, entry) for (i, j), entry in entries.items() if isinstance(entry, Part)]
    # The fixed part also adds the outputs of the others to its own.
    fixed += [(i, columns + k, LFR.constant(1.0)) for k, (i, _, _) in enumerate(varying)]
    total = transfer.exactly_reduced(LFR.assembled(np.zeros((rows, columns + len(varying))), fixed))
    inputs, outputs, terms = numbered("in", columns), numbered("out", rows), numbered("term", len(varying))
    parts = [entry.named([inputs[j]], [term]) for (_, j, entry), term in zip(varying, terms, strict=True)]
    ports = {"wp": inputs, "u": [], "zp": outputs, "y": []}
    return wired([Part.fixed(total).named(inputs + terms, outputs), *parts], ports)


def numbered(name: str, count: int) -> list[str]:
    return [f"{name}[{i}]" for i in range(count)]


def labels(given: Any, *, outputs: bool) -> Sequence[str]:
    """The names that a weight has for its inputs or outputs, if any."""
    if isinstance(given, Described):
        signals = ("zp", "y") if outputs else ("wp", "u")
        return [name for signal in signals for name in given.signal_names.get(signal, ())]
    return getattr(given, "output_labels" if outputs else "input_labels", ())
