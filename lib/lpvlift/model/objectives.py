"""What a design minimises, or keeps below a bound."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, ClassVar

import numpy as np

from lpvlift.errors import InputError
from lpvlift.messages import quoted, unknown
from lpvlift.model.arrays import Array, as_float, is_number, is_whole, real_array
from lpvlift.model.labels import axis_labels, listed, require_order
from lpvlift.model.plant import Plant, signal_labels
from lpvlift.model.supply import Supply

Channel = Sequence[int | str] | int | str | None


@dataclass(frozen=True)
class Objective:
    """A measure gamma of the channel from wp[inputs] to zp[outputs].

    `inputs` and `outputs` are indices or signal names; all of them by default. A constraint needs a `bound`
    on gamma. On the objective that is minimised, a bound makes a larger optimum count as infeasible.
    """

    _: KW_ONLY
    inputs: Channel = None
    outputs: Channel = None
    bound: float | None = None

    kind: ClassVar[str]
    label: ClassVar[str]

    def __post_init__(self) -> None:
        for name in ("inputs", "outputs"):
            given = getattr(self, name)
            if isinstance(given, set | frozenset) and self.kind in ("h2", "l2"):  # no order changes a norm
                given = sorted(given, key=str)
            object.__setattr__(self, name, _entries(name, given))
        if self.bound is not None:
            if not is_number(self.bound):
                raise InputError(f"bound must be a number, not {quoted(self.bound)}")
            bound = as_float(self.bound)
            if not bound > (0 if self.kind in ("h2", "l2") else -math.inf):
                raise InputError(f"the {self.label} cannot be below {bound:g}; raise the bound")
            object.__setattr__(self, "bound", None if bound == math.inf else bound)

    def channel(self, plant: Plant) -> tuple[list[int], list[int]]:
        """The indices of the inputs and of the outputs."""
        return _indices(plant, "wp", self.inputs), _indices(plant, "zp", self.outputs)

    def supply(self, plant: Plant) -> Supply:
        inputs, outputs = self.channel(plant)
        return self._supply(np.eye(plant.sizes["wp"])[:, inputs], np.eye(plant.sizes["zp"])[outputs])

    def _supply(self, inputs: Array, outputs: Array) -> Supply:
        m = inputs.shape[1]
        kind: Any = self.kind
        return Supply(kind, inputs, outputs, -np.eye(m), np.zeros((m, outputs.shape[1])))

    def norm(self, gamma: float) -> float:
        """gamma as a figure that is never squared."""
        return gamma

    def to_dict(self) -> dict[str, Any]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {"kind": self.kind} | {name: _listed(value) for name, value in values.items()}

    def __str__(self) -> str:
        ends = (("wp", self.inputs), ("zp", self.outputs))
        source, target = (name + ("" if chosen is None else str(_listed(chosen))) for name, chosen in ends)
        whole = self.inputs is None and self.outputs is None
        return self.label if whole else f"{self.label} from {source} to {target}"


@dataclass(frozen=True)
class H2(Objective):
    """The squared H2 norm, as in the paper: the variance of zp under white noise wp.

    Examples
    --------
    >>> print(H2(outputs=[2, 3]))
    squared H2 norm from wp to zp[2, 3]
    """

    kind = "h2"
    label = "squared H2 norm"

    def norm(self, gamma: float) -> float:
        return math.sqrt(gamma)


@dataclass(frozen=True)
class L2Gain(Objective):
    """The worst ratio of the L2 norms of zp and wp. For a time-invariant loop it is the H-infinity norm."""

    kind = "l2"
    label = "L2 gain"


@dataclass(frozen=True)
class QuadraticPerformance(Objective):
    """The integral of wp'Q wp + 2 wp'S zp + zp'R zp is below gamma times that of ``|wp|^2``.

    R must be positive semidefinite. A number stands for that multiple of I. The performance is met when
    gamma <= 0, so the bound is 0 unless you give another, or None to minimise gamma wherever it ends.
    """

    Q: Any = 0.0
    S: Any = 0.0
    R: Any = 0.0
    _: KW_ONLY
    bound: float | None = 0.0

    kind = "quadratic"
    label = "quadratic performance level"
    _labels: ClassVar[Mapping[str, list[list[Any]]]] = {}  # of Q, S and R, if they are tables; not a field

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "_labels", {name: axis_labels(getattr(self, name)) for name in "QSR"})
        for name in "QSR":
            matrix = real_array(name, getattr(self, name))
            if matrix.ndim not in (0, 2):
                raise InputError(f"{name} must be a number or a matrix, not of shape {matrix.shape}")
            object.__setattr__(
                self, name, tuple(map(tuple, matrix.tolist())) if matrix.ndim else matrix.item()
            )

    def supply(self, plant: Plant) -> Supply:
        inputs, outputs = (
            [signal_labels(plant, signal)[i] for i in chosen]
            for signal, chosen in zip(("wp", "zp"), self.channel(plant), strict=True)
        )
        for name, sides in (("Q", (inputs, inputs)), ("S", (inputs, outputs)), ("R", (outputs, outputs))):
            for labels, names in zip(self._labels.get(name, ()), sides, strict=False):
                require_order(name, labels, names, "reorder it, or give its order as inputs= and outputs=")
        return super().supply(plant)

    def _supply(self, inputs: Array, outputs: Array) -> Supply:
        m, p = inputs.shape[1], len(outputs)
        Q, S, R = _sized("Q", self.Q, m, m), _sized("S", self.S, m, p), _sized("R", self.R, p, p)
        for name, matrix in (("Q", Q), ("R", R)):
            if np.abs(matrix - matrix.T).max() > 1e-12 * np.abs(matrix).max():
                raise InputError(f"{name} must be symmetric")
        sizes = np.sqrt(np.where(R.diagonal() == 0, 1.0, np.abs(R.diagonal())))
        weights, directions = np.linalg.eigh(R / np.outer(sizes, sizes))
        if weights[0] < -1e-12:
            raise InputError("R must be positive semidefinite, or the synthesis is not convex")
        root = (directions * np.sqrt(np.maximum(weights, 0.0))).T[weights > 0] * sizes
        return Supply("quadratic", inputs, root @ outputs, Q, S @ outputs)


@dataclass(frozen=True)
class Passivity(Objective):
    """The integral of wp'zp is above -gamma times that of ``|wp|^2``: quadratic performance with S = -I/2.

    The channel is passive when gamma <= 0, so the bound is 0 unless you give another, or None.
    """

    _: KW_ONLY
    bound: float | None = 0.0

    kind = "passivity"
    label = "shortage of passivity"

    def _supply(self, inputs: Array, outputs: Array) -> Supply:
        if inputs.shape[1] != len(outputs):
            raise InputError(
                f"passivity needs as many inputs as outputs, not {inputs.shape[1]} and {len(outputs)}; "
                "choose them with inputs= and outputs="
            )
        return QuadraticPerformance(S=-0.5)._supply(inputs, outputs)


def objective_from_dict(data: Any) -> Objective:
    """The inverse of `Objective.to_dict`."""
    classes = {each.kind: each for each in (H2, L2Gain, Passivity, QuadraticPerformance)}
    if not isinstance(data, Mapping):
        raise InputError(f'an objective must be an object with a "kind", not {quoted(data)}')
    arguments = dict(data)
    kind = arguments.pop("kind", None)
    if not isinstance(kind, str) or kind not in classes:
        raise unknown("objective", kind, classes)
    names = [field.name for field in fields(classes[kind])]
    for name in arguments:
        if name not in names:
            raise unknown(f"key of the objective {kind}:", name, names)
    return classes[kind](**arguments)


def _listed(value: Any) -> Any:
    return [_listed(each) for each in value] if isinstance(value, tuple) else value


def _entries(name: str, given: Any) -> tuple[int | str, ...] | None:
    if given is None:
        return None
    entries = listed(name, given)
    if not entries or not all(isinstance(entry, str) or is_whole(entry) for entry in entries):
        raise InputError(f"{name} must be one or more indices or signal names, not {quoted(given)}")
    return tuple(str(entry) if isinstance(entry, str) else int(entry) for entry in entries)


def _indices(plant: Plant, signal: str, chosen: Any) -> list[int]:
    size, names = plant.sizes[signal], plant.signal_names.get(signal, ())
    if not size:
        raise InputError(f"the plant has no signal {signal}, so there is no performance to measure")
    indices = []
    for entry in range(size) if chosen is None else chosen:
        if isinstance(entry, str) and entry not in names:
            raise unknown(f"entry of {signal}", entry, names)
        if isinstance(entry, int) and not 0 <= entry < size:
            raise InputError(f"{signal} has no entry {entry}; its indices run from 0 to {size - 1}")
        indices.append(names.index(entry) if isinstance(entry, str) else entry)
    if len(set(indices)) < len(indices):
        raise InputError(f"an entry of {signal} is chosen twice in {_listed(chosen)}")
    return indices


def _sized(name: str, value: Any, rows: int, columns: int) -> Array:
    matrix = np.array(value, dtype=float)
    if not matrix.ndim and (rows == columns or not matrix):
        return matrix * np.eye(rows, columns)
    if matrix.shape != (rows, columns):
        raise InputError(f"{name} must be {rows} x {columns} for this channel, not of shape {matrix.shape}")
    return matrix
