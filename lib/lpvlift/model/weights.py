"""Putting weights, actuators and sensors in series with a plant's signals."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lpvlift.errors import InputError
from lpvlift.messages import located, quoted
from lpvlift.model.arrays import Array
from lpvlift.model.described import Described
from lpvlift.model.expressions import names_in
from lpvlift.model.lfr import LFR
from lpvlift.model.realization import COLUMNS, LAYOUT, ROWS, SIGNALS
from lpvlift.model.systems import position, scalar_system

Weights = Mapping[Any, Any] | None

# Each kind of weight, in the order applied, with the signal whose entries are its keys.
KINDS = {"wp": "wp", "u": "u", "zp": "zp", "y": "y", "effort": "u", "noise": "y"}


def weighted(plant: Described, weights: Mapping[str, Weights]) -> dict[str, Any]:
    """The matrices and the signal names of the plant with its weights."""
    matrices = plant.matrices
    names = {signal: list(given) for signal, given in plant.signal_names.items()}
    scheduled = set(getattr(plant.value_set, "names", ())) - {"s", *plant.constants}

    def add_name(signal: str, name: str) -> None:
        if signal in names:
            while name in names[signal]:
                name += "'"
            names[signal].append(name)

    for kind, signal in KINDS.items():
        given, labels = weights[kind], plant.signal_names.get(signal, ())
        if not isinstance(given, Mapping | None):
            raise InputError(
                f'{kind} must map entries to weights, as in {{0: "1/(s + 1)"}}, not {quoted(given)}'
            )
        found: dict[int, LFR] = {}
        for key, value in (given or {}).items():
            with located(f"weight {kind}[{quoted(key)}]"):
                index = position(signal, key, labels, plant.sizes[signal])
                if index in found:
                    raise InputError("this entry has a weight already; give their product")
                for name in sorted(names_in(value) & scheduled) if isinstance(value, str) else ():
                    raise InputError(f"a weight may use s and the constants, but not the parameter {name!r}")
                found[index] = scalar_system(value, plant.constants, before=kind in ("wp", "u", "noise"))
        for index, weight in sorted(found.items()):  # the keys of a JSON object have no order
            label, target = labels[index] if labels else f"{signal}{index}", signal
            if kind != signal:
                label, target = f"{label}_{kind}", "zp" if kind == "effort" else "wp"
                matrices = _grown(matrices, target, 1)
                if kind == "effort":
                    matrices["Dpu"][-1, index] = 1.0
                else:
                    matrices["Dyp"][index, -1] = 1.0
                add_name(target, label)
                index = -1
            matrices = _in_series(matrices, target, index, weight)
            for k in range(len(weight.A)):
                add_name("x", f"{label}_weight{k}")
    return {"signal_names": names, **matrices}


def _grown(matrices: Mapping[str, Array], signal: str, count: int) -> dict[str, Array]:
    """Copies of the matrices, with `count` more entries of `signal` that are connected to nothing."""
    grown = {}
    for name, matrix in matrices.items():
        (rows, columns), (row, column) = matrix.shape, SIGNALS[name]
        grown[name] = np.zeros((rows + count * (row == signal), columns + count * (column == signal)))
        grown[name][:rows, :columns] = matrix
    return grown


def _in_series(matrices: Mapping[str, Array], signal: str, index: int, weight: LFR) -> dict[str, Array]:
    """The weight before an input, or after an output. Its states come last."""
    new = slice(len(matrices["A"]), None)
    grown = _grown(matrices, "x", len(weight.A))
    table: Sequence[Sequence[Array]]
    if signal in COLUMNS:
        table, k = [[grown[name] for name in row] for row in LAYOUT], COLUMNS.index(signal)
    else:  # an output is an input of the transposed plant, whose matrices are views of these
        table = [[grown[name].T for name in column] for column in zip(*LAYOUT, strict=True)]
        k, weight = ROWS.index(signal), weight.T
    for row in table:
        row[0][:, new] = row[k][:, [index]] @ weight.C
        row[k][:, index] *= weight.D.item()
    table[0][0][new, new] = weight.A
    table[0][k][new, index] = weight.B[:, 0]
    return grown
