"""Finding the signals' sizes from the matrices that a user gives, and filling in the rest."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from lpvlift.errors import InputError, TooLargeError
from lpvlift.messages import unknown
from lpvlift.model.arrays import Array, real_array
from lpvlift.model.labels import Names
from lpvlift.model.realization import SIGNALS

MAX_SIGNAL_SIZE = 2000

_UNPARTITIONED = {"B": "Bp and Bu", "C": "Cp and Cy", "D": "Dpp, Dpu, Dyp and Dyu"}

# For each signal whose size is known: the size, and what fixed it.
Known = dict[str, tuple[int, str]]


def fix_size(known: Known, signal: str, size: int, origin: str) -> None:
    """Record that `origin` gives `signal` this size, or raise if something else gave it another."""
    if size > MAX_SIGNAL_SIZE:
        raise TooLargeError(f"{origin} gives {signal} {size} entries; the limit is {MAX_SIGNAL_SIZE}")
    expected, other = known.setdefault(signal, (size, origin))
    if expected != size:
        raise InputError(
            f"{origin} gives {signal} the size {size}, but {other} gives it the size {expected}; "
            "correct one of them"
        )


def sizes_from_names(names: Names) -> Known:
    known: Known = {}
    for signal, entries in names.items():
        fix_size(known, signal, len(entries), f"signal_names[{signal!r}]")
    return known


def require_matrix_names(names: Iterable[str]) -> None:
    for name in names:
        if name in _UNPARTITIONED:
            raise InputError(
                f"matrix {name} does not say which signals it joins; split it into {_UNPARTITIONED[name]}, "
                "where p marks disturbances and performance outputs, u controls and y measurements"
            )
        if name not in SIGNALS and name != "E":
            raise unknown("matrix", name, [*SIGNALS, "E"])


def descriptor(E: Any, known: Known) -> Array | None:
    """The matrix of E dx/dt, whose size goes into `known`. An empty one is the identity, as in MATLAB."""
    matrix = np.atleast_2d(real_array("matrix E", [] if E is None else E))
    if not matrix.size:
        return None
    if matrix.shape != (len(matrix),) * 2:
        raise InputError(f"matrix E has shape {' x '.join(map(str, matrix.shape))}; it must be square")
    fix_size(known, "x", len(matrix), "matrix E")
    return matrix


def complete(given: Mapping[str, Any], known: Known) -> dict[str, Array]:
    """All sixteen matrices, read-only. Missing ones are zero; scalars and flat lists get their shape."""
    require_matrix_names(given)
    known = dict(known)
    arrays = {
        name: real_array(f"matrix {name}", given[name]) for name in SIGNALS if given.get(name) is not None
    }
    matrices: dict[str, Array] = {}
    flat, zeros = [], []

    def settle(name: str, matrix: Array) -> None:
        rows, columns = matrix.shape
        if name == "A" and rows != columns:
            raise InputError(f"matrix A has shape {rows} x {columns}; it must be square")
        for signal, size in zip(SIGNALS[name], matrix.shape, strict=True):
            fix_size(known, signal, size, f"matrix {name} of shape {rows} x {columns}")
        matrices[name] = matrix

    for name, array in arrays.items():
        if array.ndim > 2:
            raise InputError(f"matrix {name} has {array.ndim} dimensions; give a list of rows")
        if array.shape in ((0,), (0, 0)):
            continue
        if array.ndim == 0 and array == 0:
            zeros.append(name)  # a plain 0 is a zero matrix of any shape
        elif array.ndim == 2 or array.size == 1:
            settle(name, np.atleast_2d(array))
        else:
            flat.append(name)
    while flat:
        name = next((name for name in flat if any(signal in known for signal in SIGNALS[name])), flat[0])
        flat.remove(name)
        settle(name, arrays[name].reshape(_flat_shape(name, arrays[name].size, known)))
    for name in zeros:
        for signal in SIGNALS[name]:
            known.setdefault(signal, (1, name))

    sizes = {signal: size for signal, (size, _) in known.items()}
    for name, (row, column) in SIGNALS.items():
        if name not in matrices:
            matrices[name] = np.zeros((sizes.get(row, 0), sizes.get(column, 0)))
            matrices[name].flags.writeable = False
    return matrices


def _flat_shape(name: str, length: int, known: Known) -> tuple[int, int]:
    """A flat list is one row or one column, whichever the known sizes allow."""
    signals = SIGNALS[name]
    fits = [
        shape
        for shape in ((1, length), (length, 1))
        if name != "A" and all(known.get(s, (n,))[0] == n for s, n in zip(signals, shape, strict=True))
    ]
    if len(fits) == 1:
        return fits[0]
    if fits:
        fault = "could be a row or a column"
    else:
        facts = [f"{known[s][1]} gives {s} the size {known[s][0]}" for s in signals if s in known]
        fault = "must be square" if name == "A" else f"fits as neither row nor column: {' and '.join(facts)}"
    raise InputError(
        f"matrix {name} is a flat list of {length} numbers and {fault}; write it as a list of rows"
    )
