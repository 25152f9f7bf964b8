"""Time-invariant systems as users give them: text in s, coefficients, or python-control objects."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lpvlift.errors import InputError
from lpvlift.messages import located, quoted, unknown
from lpvlift.model import transfer
from lpvlift.model.arrays import is_whole, real_array
from lpvlift.model.expressions import parse
from lpvlift.model.labels import listed
from lpvlift.model.lfr import LFR
from lpvlift.model.realization import SIGNALS

NOT_SCALAR = "the weight of one entry must have one input and one output; for more, let the key be a tuple"


def discrete_time(evidence: str) -> InputError:
    return InputError(
        f"the system is in discrete time ({evidence}), but the synthesis is for continuous time; "
        "give the model from before it was sampled"
    )


def scalar_system(given: Any, constants: Mapping[str, float], *, before: bool) -> LFR:
    """The state-space form of a number, of text in s, of (numerator, denominator) or of a SISO system.

    A cascade has its gain at the end that meets the plant, which is the output if it acts `before` it.
    """
    if hasattr(given, "ninputs"):
        system, stiff = _realised(given)
        if system.D.shape != (1, 1):
            raise InputError(NOT_SCALAR)
        if hasattr(given, "A") and (better := transfer.without_companion(system)):
            system, stiff = better, True
    elif isinstance(given, list | tuple):
        if len(given) != 2:
            raise InputError(f"{quoted(given)} is not a pair (numerator, denominator) of coefficients")
        system, stiff = transfer.from_coefficients((1, 1), {(0, 0): (given[0], given[1])})
    elif isinstance(node := parse(given, constants, ["s"]), float):
        return LFR.constant(node)
    else:
        system, stiff = transfer.from_text(node)
    return system.T if stiff and before else system


def position(signal: str, key: Any, names: Sequence[str], size: int) -> int:
    """The index of an entry of `signal` that is given by its name or by its index."""
    if isinstance(key, str) and key in names:
        return names.index(key)
    if isinstance(key, str) and key.isascii() and key.isdigit() and len(key) < 9:
        key = int(key)  # the keys of a JSON object are text
    if isinstance(key, str):
        raise unknown(f"entry of {signal}", key, names or map(str, range(size)))
    if not is_whole(key) or not 0 <= key < size:
        raise InputError(f"{signal} has {size} entries, counted from 0, and so no entry {quoted(key)}")
    return int(key)


def from_control(system: Any, chosen: Mapping[str, Any]) -> dict[str, Any]:
    """Arguments for `Plant`, given the system's signals that make up w, wp, u, z, zp and y."""
    model = state_space(system)
    n, whole = len(model.A), np.block([[model.A, model.B], [model.C, model.D]])
    places, names = {"x": list(range(n))}, {}
    if hasattr(system, "A"):
        names["x"] = list(system.state_labels)
        _require_distinct("states", names["x"], n)
    for kind, labels, (block, performance, control) in (
        ("the system's inputs", system.input_labels, ("w", "wp", "u")),
        ("the system's outputs", system.output_labels, ("z", "zp", "y")),
    ):
        found: dict[str, list[int]] = {}
        for signal in (block, control, performance):
            keys = chosen[signal]
            if keys is None and signal == performance:
                keys = [i for i in range(len(labels)) if i not in found[block] + found[control]]
            with located(signal):
                found[signal] = _positions(kind, keys, labels)
            places[signal] = [n + i for i in found[signal]]
        names |= {signal: [labels[i] for i in found[signal]] for signal in (performance, control)}
    matrices = {name: whole[places[row]][:, places[column]] for name, (row, column) in SIGNALS.items()}
    return {"signal_names": {signal: given for signal, given in names.items() if given}, **matrices}


def _positions(kind: str, keys: Any, labels: Sequence[str]) -> list[int]:
    found = []
    for key in [] if keys is None else listed(f"the choice among {kind}", keys):
        found += [position(kind, each, labels, len(labels)) for each in entries_of(key, labels)]
    return found


def entries_of(key: Any, labels: Sequence[str]) -> list[Any]:
    """The labels "u[0]", "u[1]", ... that the key "u" stands for, or else the key itself."""
    is_vector = isinstance(key, str) and key not in labels
    vector = [label for label in labels if is_vector and label.startswith(f"{key}[")]
    if all(label[len(key) + 1 : -1].isdigit() for label in vector):
        vector.sort(key=lambda label: (len(label), label))
    return vector or [key]


def state_space(system: Any) -> LFR:
    """A StateSpace keeps its states, which may be physical. A TransferFunction gets as few as possible."""
    return _realised(system)[0]


def _realised(system: Any) -> tuple[LFR, bool]:
    import control

    if not isinstance(system, control.StateSpace | control.TransferFunction):
        raise InputError(
            f"expected a python-control StateSpace or TransferFunction, not a {type(system).__name__}; "
            "make one with control.ss, control.tf or control.linearize"
        )
    if system.isdtime(strict=True):
        raise discrete_time(f"dt = {system.dt}")
    _require_distinct("inputs", system.input_labels, system.ninputs)
    _require_distinct("outputs", system.output_labels, system.noutputs)
    if isinstance(system, control.StateSpace):
        A, B, C, D = (real_array(f"the system's matrix {name}", getattr(system, name)) for name in "ABCD")
        return LFR(A, B, C, D, np.zeros(len(A), int)), False
    shape, tops, bottoms = (system.noutputs, system.ninputs), system.num, system.den
    entries = {(i, j): (tops[i][j], bottoms[i][j]) for i, j in np.ndindex(shape)}
    return transfer.from_coefficients(shape, entries)


def _require_distinct(kind: str, labels: Sequence[str], size: int) -> None:
    if len(labels) != size:
        raise InputError(
            f"the system has {size} {kind} but only the labels {quoted(labels)}, because python-control "
            f"keeps a repeated label once; give each of the {kind} its own"
        )
