"""The names of signals, and reading labelled data by name: tables, their rows, and systems' signals."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from lpvlift.errors import InputError
from lpvlift.messages import quoted, unknown
from lpvlift.model.realization import SIGNALS

NAMED_SIGNALS = {
    "x": "states",
    "wp": "disturbances",
    "u": "controls",
    "zp": "performance outputs",
    "y": "measurements",
}

Names = Mapping[str, Sequence[str]]

# How a label may spell a name, from strict to lax. python-control allows no dot in a label.
_SPELLINGS: tuple[Callable[[str], str], ...] = (
    str,
    lambda name: name.replace(".", "_"),
    lambda name: name.replace(".", "_").strip().casefold(),
    lambda name: name.rpartition(".")[2].casefold(),
)


def checked_names(signal_names: Any) -> dict[str, tuple[str, ...]]:
    if not isinstance(signal_names, Mapping | None):
        raise InputError('signal_names must map signals to lists of names, as in {"u": ["force"]}')
    checked = {}
    for signal, given in (signal_names or {}).items():
        if signal not in NAMED_SIGNALS:
            raise unknown("signal", signal, NAMED_SIGNALS)
        names = tuple(listed(f"the names of {signal}", given))
        if not all(isinstance(name, str) and name for name in names):
            raise InputError(f"the names of {signal} must be a list of texts, not {quoted(given)}")
        if len(set(names)) < len(names):
            raise InputError(f"the names of {signal}, {quoted(names)}, must differ from each other")
        checked[signal] = tuple(str(name) for name in names)
    return checked


def listed(what: str, given: Any) -> list[Any]:
    """One item, or several whose order matters. A mapping must be {name: index}, as in python-control."""
    if isinstance(given, np.ndarray) and not given.ndim:
        given = given[()]
    if isinstance(given, str | bytes) or not isinstance(given, Iterable):
        return [given]
    if isinstance(given, set | frozenset) and len(given) > 1:
        raise InputError(f"{what} cannot be a set, which has no order; give a list")
    if isinstance(given, Mapping) and not all(
        type(k) is int and k == i for i, k in enumerate(given.values())
    ):
        raise InputError(f"{what} cannot be a mapping, whose values would be ignored; give a list")
    return list(given)


def by_name(given: Any) -> dict[Any, Any] | None:
    """The content of a mapping, a table or its row, a named tuple or a record. None if it has no names."""
    if isinstance(given, Mapping):
        return dict(given)
    if isinstance(given, tuple) and hasattr(given, "_fields"):
        return dict(zip(given._fields, given, strict=True))
    if isinstance(given, np.ndarray | np.void) and given.dtype.names:
        return {name: given[name] for name in given.dtype.names}
    if hasattr(given, "to_pandas") and not hasattr(given, "iloc"):
        if hasattr(given, "columns"):  # Polars or Arrow, neither of which needs pandas
            names = getattr(given, "column_names", given.columns)
            _require_distinct("the table", names)
            return {name: given[name] for name in names}
        if getattr(given, "ndim", 0) in (1, 2):  # xarray
            given = given.to_pandas()
    labels = (axis_labels(given) or [[]])[-1]
    if not any(isinstance(label, str | tuple) for label in labels):
        return None
    _require_distinct("the table", labels)
    return dict(given.items())


def axis_labels(given: Any) -> list[list[Any]]:
    """The labels along each axis of a pandas table or row, and none for anything else."""
    return [list(axis) for axis in given.axes] if hasattr(given, "iloc") else []


def order(what: str, labels: Sequence[Any], names: Sequence[str]) -> list[int]:
    """Where each of `names` is among `labels`. Labels that are not these names go by position."""
    places = list(range(len(labels)))
    if len(labels) != len(names) or not any(isinstance(label, str) for label in labels):
        return places
    _require_distinct(what, labels)
    spelled = [([spell(str(k)) for k in labels], [spell(k) for k in names]) for spell in _SPELLINGS]
    for found, wanted in spelled:
        if sorted(found) == sorted(set(wanted)):
            return [found.index(name) for name in wanted]
    if all(str(label).endswith(f"[{i}]") for i, label in enumerate(labels)):  # merely numbered
        return places
    for (found, wanted), i in itertools.product(spelled[:2], places):
        if found[i] != wanted[i] and found[i] in wanted:
            raise InputError(
                f"the labels {quoted(list(labels))} of {what} match {quoted(list(names))} only in part, and "
                f"{quoted(labels[i])} is in another place; use all of those names, or none"
            )
    return places


def require_order(what: str, labels: Sequence[Any], names: Sequence[str], remedy: str) -> None:
    """Raise if `labels` are `names` in another order."""
    if order(what, labels, names) != list(range(len(labels))):
        raise InputError(f"{what} has the order {quoted(list(labels))}, not {quoted(list(names))}; {remedy}")


def aligned(what: str, matrix: Any, rows: Sequence[str], columns: Sequence[str]) -> Any:
    """A pandas table, a row of one or a list of such rows, in the order of these names."""
    if isinstance(matrix, list | tuple):
        return [aligned(what, row, (), columns) if hasattr(row, "iloc") else row for row in matrix]
    axes, names = axis_labels(matrix), [rows, columns]
    if len(axes) == 1:  # a row or a column
        names = [max(names, key=lambda each: (len(each) == len(axes[0]), len(set(each) & set(axes[0]))))]
    for axis, labels in enumerate(axes):
        matrix = matrix.take(order(what, labels, names[axis]), axis=axis)
    return matrix


def in_signal_order(names: Names, *terms: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Each set of matrices, with its tables in the order of `names`. With no names, tables must agree."""
    seen: dict[str, dict[tuple[str, ...], str]] = {}
    results = [dict(term) for term in terms]
    for term in results:
        for name, matrix in term.items():
            what, signals = f"matrix {name}", SIGNALS.get(name, ("x", "x"))
            term[name] = aligned(what, matrix, *(names.get(signal, ()) for signal in signals))
            for signal, labels in zip(signals, itertools.cycle(axis_labels(matrix))):
                if signal not in names and all(isinstance(label, str) for label in labels):
                    for others, origin in seen.setdefault(signal, {}).items():
                        require_order(what, labels, others, f"order it as {origin}, or give signal_names")
                    seen[signal].setdefault(tuple(labels), what)
    return results


def _require_distinct(what: str, labels: Sequence[Any]) -> None:
    if len(set(labels)) < len(labels):
        twice = Counter(labels).most_common(1)[0][0]
        raise InputError(f"{what} has the label {quoted(twice)} twice; give each entry its own")
