"""Putting weights, actuators and sensors in series with a plant's signals."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from lpvlift.errors import InputError
from lpvlift.messages import located, quoted
from lpvlift.model import filters
from lpvlift.model.arrays import Array
from lpvlift.model.described import Described
from lpvlift.model.labels import require_order
from lpvlift.model.lfr import LFR
from lpvlift.model.realization import COLUMNS, LAYOUT, ROWS, SIGNALS, Realization
from lpvlift.model.systems import position
from lpvlift.model.wiring import Part, wired

Weights = Mapping[Any, Any] | None
T = TypeVar("T")

# Each kind of weight, in the order applied, with the signal whose entries are its keys.
KINDS = {"wp": "wp", "u": "u", "zp": "zp", "y": "y", "effort": "u", "noise": "y"}
_BEFORE = ("wp", "u", "noise")  # the kinds whose outputs meet the plant
_APPENDED = {"effort": "zp", "noise": "wp"}


def weighted(plant: Described, weights: Mapping[str, Weights]) -> dict[str, Any]:
    """The matrices, the block and the signal names of the plant with its weights."""
    whole, is_scheduled = Part(plant, plant.value_set, "the plant"), False
    names = {signal: list(given) for signal, given in plant.signal_names.items()}

    def add_names(signal: str, new: Sequence[str], at: int | None = None) -> None:
        for k, name in enumerate(new if signal in names else ()):
            while name in names[signal]:
                name += "'"
            names[signal].insert(len(names[signal]) if at is None else at + k, name)

    for kind, signal in KINDS.items():
        labels, size = tuple(names.get(signal, ())), whole.system.sizes[signal]
        found = _read(plant, kind, weights[kind], labels, size)
        entries = list(range(size))  # where each stood at first; a weight that is not square moves them
        for group in sorted(found, key=min):  # the keys of a JSON object have no order
            (place, weight), indices = found[group], [entries.index(i) for i in group]
            own = [labels[i] if labels else f"{signal}{i}" for i in group]
            own = [f"{label}_{kind}" for label in own] if kind in _APPENDED else own
            states, count = whole.system.sizes["x"], 1
            if isinstance(weight, LFR):
                whole = whole._replace(system=_with_scalar(whole.system, kind, indices[0], weight))
            else:
                with located(place):
                    whole = _with_system(whole, kind, indices, weight)
                is_scheduled |= weight.values.shape != (0, 0)
                count = weight.shape[kind in _BEFORE]
            stem = "_".join(own)
            new = own if count == len(group) else filters.numbered(stem, count)
            if kind in _APPENDED:
                add_names(_APPENDED[kind], new)
            elif count != len(group):
                entries = _replaced(entries, indices, [-1] * count)
                if labels:
                    names[signal] = _replaced(names[signal], indices, [])
                    add_names(signal, new, min(indices))
            add_names("x", [f"{stem}_weight{k}" for k in range(whole.system.sizes["x"] - states)])
    whole = whole.reduced() if is_scheduled else whole
    parameters = set(getattr(whole.values, "names", ())) - set(getattr(plant.value_set, "names", ()))
    for name in sorted(parameters & set(plant.constants)):
        raise InputError(f"{name!r} is a parameter of a weight and a constant of the plant; rename one")
    return {"signal_names": names, **whole.arguments()}


def are_fixed_scalars(plant: Described, weights: Mapping[str, Weights]) -> bool:
    """Whether each weight is a time-invariant transfer function on one entry."""
    return all(
        _group(key, plant.signal_names.get(KINDS[kind], ())) is None and filters.is_fixed_scalar(value, plant)
        for kind, given in weights.items()
        for key, value in (given or {}).items()
    )


def _group(key: Any, labels: Sequence[str]) -> list[Any] | None:
    """The entries of a key that is a tuple, or text with commas as in a file."""
    if isinstance(key, str) and "," in key and key not in labels:
        return [each.strip() for each in key.strip().removesuffix(",").split(",")]
    return list(key) if isinstance(key, tuple) else None


def _read(
    plant: Described, kind: str, given: Weights, labels: Sequence[str], size: int
) -> dict[tuple[int, ...], tuple[str, LFR | Part]]:
    """For the entries of each key: the place for an error, and the weight."""
    if not isinstance(given, Mapping | None):
        raise InputError(f'{kind} must map entries to weights, as in {{0: "1/(s + 1)"}}, not {quoted(given)}')
    found: dict[tuple[int, ...], tuple[str, LFR | Part]] = {}
    taken, before = set[int](), kind in _BEFORE
    for key, value in (given or {}).items():
        with located(place := f"weight {kind}[{quoted(key)}]"):
            if (group := _group(key, labels)) == []:
                raise InputError("the key names no entry")
            indices = [position(KINDS[kind], each, labels, size) for each in group or [key]]
            for index in indices:
                if index in taken:
                    raise InputError("this entry has a weight already; give their product")
                taken.add(index)
            if group is None or not filters.is_matrix(value):
                each = filters.scalar(value, plant, before=before)
                found |= {(index,): (place, each) for index in indices}
                continue
            weight, side = filters.matrix(value, plant, before=before), "outputs" if before else "inputs"
            if weight.shape[not before] != len(indices) or not all(weight.shape):
                raise InputError(
                    f"the weight is {weight.shape[0]} x {weight.shape[1]}, but needs as many {side} as the "
                    f"key has entries, {len(indices)}, and one or more {'inputs' if before else 'outputs'}"
                )
            own = [labels[i] for i in indices] if labels else []
            require_order(
                f"the list of its {side}", filters.labels(value, outputs=before), own, "reorder the key"
            )
            found[tuple(indices)] = place, weight
    return found


def _replaced(items: Sequence[T], indices: Sequence[int], new: Sequence[T]) -> list[T]:
    """With `new` for the items at `indices`: one for one if they are as many, or else where the first was."""
    if len(new) == len(indices):
        return [new[indices.index(i)] if i in indices else item for i, item in enumerate(items)]
    kept = [item for i, item in enumerate(items) if i not in indices]
    return [*kept[: min(indices)], *new, *kept[min(indices) :]]


def _with_system(plant: Part, kind: str, indices: Sequence[int], weight: Part) -> Part:
    """The plant with any weight on these entries."""
    ports = {
        signal: filters.numbered(signal, plant.system.sizes[signal]) for signal in ("wp", "u", "zp", "y")
    }
    parts = [plant.named(ports["wp"] + ports["u"], ports["zp"] + ports["y"])]
    signal, count = KINDS[kind], len(indices)
    inner, outer = [ports[signal][i] for i in indices], filters.numbered("new", weight.shape[kind in _BEFORE])
    if kind == "noise":
        noise, sums = filters.numbered("noise", count), filters.numbered("sum", count)
        adder = Part.fixed(LFR.constant(np.tile(np.eye(count), 2)))
        parts += [weight.named(outer, noise), adder.named(inner + noise, sums)]
        ports["y"] = _replaced(ports["y"], indices, sums)
    else:
        parts.append(weight.named(outer, inner) if kind in _BEFORE else weight.named(inner, outer))
    if kind in _APPENDED:
        ports[_APPENDED[kind]] += outer
    else:
        ports[signal] = _replaced(ports[signal], indices, outer)
    return wired(parts, ports)._replace(title=plant.title)


def _with_scalar(plant: Realization, kind: str, index: int, weight: LFR) -> Realization:
    """The plant with a time-invariant weight on one entry, which leaves all other entries as they are."""
    matrices, target = plant.matrices, _APPENDED.get(kind, kind)
    if kind in _APPENDED:
        matrices = _grown(matrices, target, 1)
        if kind == "effort":
            matrices["Dpu"][-1, index] = 1.0
        else:
            matrices["Dyp"][index, -1] = 1.0
        index = -1
    return Realization(**_in_series(matrices, target, index, weight))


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
