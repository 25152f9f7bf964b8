"""Time-invariant systems as users give them: text in s, coefficients, or python-control objects."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from lpvlift.errors import InputError
from lpvlift.messages import located, quoted, unknown
from lpvlift.model.arrays import Array, real_array
from lpvlift.model.expressions import Node, Sum, parse
from lpvlift.model.lfr import LFR
from lpvlift.model.realization import SIGNALS
from lpvlift.model.reduction import reduced


def discrete_time(evidence: str) -> InputError:
    return InputError(
        f"the system is in discrete time ({evidence}), but the synthesis is for continuous time; "
        "give the model from before it was sampled"
    )


def scalar_system(given: Any, constants: Mapping[str, float]) -> LFR:
    """The state-space form of a number, of text in s, of (numerator, denominator) or of a SISO system."""
    if hasattr(given, "ninputs"):
        system = state_space(given)
        if system.D.shape != (1, 1):
            raise InputError("a weight must have one input and one output; give one for each entry")
        return system
    if isinstance(given, list | tuple):
        if len(given) != 2:
            raise InputError(f"{quoted(given)} is not a pair (numerator, denominator) of coefficients")
        fraction = (real_array("the numerator", given[0]), real_array("the denominator", given[1]))
    else:
        with np.errstate(all="ignore"):
            fraction = _fraction(parse(given, constants, ["s"]))
    return _minimal(_companion(*fraction))


def position(signal: str, key: Any, names: Sequence[str], size: int) -> int:
    """The index of an entry of `signal` that is given by its name or by its index."""
    if isinstance(key, str) and key in names:
        return names.index(key)
    if isinstance(key, str) and key.isascii() and key.isdigit() and len(key) < 9:
        key = int(key)  # the keys of a JSON object are text
    if isinstance(key, str):
        raise unknown(f"entry of {signal}", key, names or map(str, range(size)))
    if isinstance(key, bool) or not isinstance(key, int | np.integer) or not 0 <= key < size:
        raise InputError(f"{signal} has {size} entries, counted from 0, and so no entry {quoted(key)}")
    return int(key)


def from_control(system: Any, chosen: Mapping[str, Any]) -> dict[str, Any]:
    """Arguments for `Plant`, given the system's signals that make up w, wp, u, z, zp and y."""
    model = state_space(system)
    n, whole = len(model.A), np.block([[model.A, model.B], [model.C, model.D]])
    places, names = {"x": list(range(n))}, {}
    if hasattr(system, "A"):
        names["x"] = list(system.state_labels)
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
    if isinstance(keys, str) or not isinstance(keys, Iterable):
        keys = [] if keys is None else [keys]
    found = []
    for key in keys:
        vector = [i for i, label in enumerate(labels) if isinstance(key, str) and label.startswith(f"{key}[")]
        found += vector or [position(kind, key, labels, len(labels))]
    return found


def state_space(system: Any) -> LFR:
    import control

    if not isinstance(system, control.StateSpace | control.TransferFunction):
        raise InputError(
            f"expected a python-control StateSpace or TransferFunction, not a {type(system).__name__}; "
            "make one with control.ss, control.tf or control.linearize"
        )
    if system.isdtime(strict=True):
        raise discrete_time(f"dt = {system.dt}")
    if isinstance(system, control.StateSpace):
        A, B, C, D = (real_array(f"the system's matrix {name}", getattr(system, name)) for name in "ABCD")
        return LFR(A, B, C, D, np.zeros(len(A), int))
    shape = (system.noutputs, system.ninputs)
    parts = []
    for i, j in np.ndindex(shape):
        numerator, denominator = (real_array("the system", part[i][j]) for part in (system.num, system.den))
        parts.append((i, j, _companion(numerator, denominator)))
    return _minimal(LFR.assembled(np.zeros(shape), parts))


def _fraction(node: Node) -> tuple[Array, Array]:
    """Numerator and denominator, in falling powers of s."""
    top: Array
    bottom: Array
    if isinstance(node, float | str):
        return np.array([node] if isinstance(node, float) else [1.0, 0.0]), np.ones(1)
    if isinstance(node, Sum):
        top, bottom = np.zeros(1), np.ones(1)
        for above, below in map(_fraction, node.terms):
            top = np.polyadd(np.convolve(top, below), np.convolve(above, bottom)).astype(float)
            bottom = np.convolve(bottom, below)
        return top, bottom
    top, bottom = np.array([node.gain]), np.ones(1)
    for factor, power in node.factors:
        above, below = _fraction(factor)[:: 1 if power > 0 else -1]
        for _ in range(abs(power)):
            top, bottom = np.convolve(top, above), np.convolve(bottom, below)
    return top, bottom


def _companion(numerator: Array, denominator: Array) -> LFR:
    """The controllable form. SciPy's drops leading coefficients below 1e-14, which SI data can have."""
    top, bottom = (np.trim_zeros(np.ravel(coefficients), "f") for coefficients in (numerator, denominator))
    if not len(bottom):
        raise InputError("the denominator is zero; check its coefficients")
    if len(top) > len(bottom):
        raise InputError(
            "the transfer function has more zeros than poles; add a fast pole, as in s/(0.001*s + 1)"
        )
    n = len(bottom) - 1
    with np.errstate(all="ignore"):
        top, bottom = np.append(np.zeros(n + 1 - len(top)), top) / bottom[0], bottom[1:] / bottom[0]
        A, C = np.eye(n, k=-1) - np.eye(n, 1) * bottom, top[1:] - top[0] * bottom
        C[np.abs(C) < 1e-15 * np.abs(top[1:])] = 0.0  # rounding, which would count as a state
    system = LFR(A, np.eye(n, 1), C[None], top[None, :1], np.zeros(n, int))
    if not system.is_finite():
        raise InputError("a coefficient is too large for floating point; rescale the units")
    return system


def _minimal(system: LFR) -> LFR:
    """Without cancelled poles, judged at a real s near the speed of each pole."""
    speeds = np.abs(np.linalg.eigvals(system.A))
    decades = np.unique(np.log10(speeds[speeds > 0]).round()) if speeds.any() else np.zeros(1)
    return reduced(system, 1 / (np.e * 10 ** decades[:, None]))
