"""Joining systems in which each input reads the output of its name."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lpvlift.errors import InputError
from lpvlift.messages import located, quoted
from lpvlift.model import building, linearisations
from lpvlift.model.arrays import Array
from lpvlift.model.chart import reachable
from lpvlift.model.gridded import GridBox, block_pattern
from lpvlift.model.lfr import LFR
from lpvlift.model.merging import merged
from lpvlift.model.posedness import require_well_posed
from lpvlift.model.realization import LAYOUT, SIGNALS, Realization, padded
from lpvlift.model.shapes import fix_size
from lpvlift.model.values import Box, Polytope, ValueSet


class Part(NamedTuple):
    """A system whose inputs are wp and then u, and whose outputs are zp and then y."""

    system: Realization
    values: ValueSet
    title: str = "the weight"
    inputs: Sequence[str] = ()
    outputs: Sequence[str] = ()

    @classmethod
    def fixed(cls, model: LFR) -> Part:
        """A time-invariant system."""
        return cls(padded({"A": model.A, "Bp": model.B, "Cp": model.C, "Dpp": model.D}), Box())

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of outputs and of inputs."""
        sizes = self.system.sizes
        return sizes["zp"] + sizes["y"], sizes["wp"] + sizes["u"]

    def named(self, inputs: Sequence[str], outputs: Sequence[str]) -> Part:
        return self._replace(inputs=inputs, outputs=outputs)

    def reduced(self) -> Part:
        """With a small block, where its kind allows that."""
        if isinstance(self.values, Polytope) or (isinstance(self.values, GridBox) and self.system.Dzw.any()):
            return self
        if isinstance(self.values, GridBox):
            built = linearisations.with_reduced_block(self.system, self.values)
        else:
            built = building.with_reduced_block(self.system, self.values)
        return self._replace(values=built.pop("parameters"), system=Realization(**built))

    def arguments(self) -> dict[str, object]:
        """For the constructor of `Plant`."""
        values = self.values
        block = {"parameters": values} if isinstance(values, Box) else {"vertices": values.vertices}
        return {**block, **self.system.matrices}


def wired(parts: Sequence[Part], ports: Mapping[str, Sequence[str]]) -> Part:
    """The system whose wp, u, zp and y are the signals that `ports` names. States keep the parts' order.

    Every signal must have one source: an output of a part, or an entry of wp or of u.
    """
    driven = list(dict.fromkeys(name for part in parts for name in part.outputs))
    free = [*ports["wp"], *ports["u"]]
    index = {name: i for i, name in enumerate([*driven, *free])}
    system, values = _side_by_side(parts, index, len(driven), centred=False)
    varying = _varying_loops(system, values)
    if varying:  # a loop need not be well-posed where the block vanishes, which may be outside the range
        system, values = _side_by_side(parts, index, len(driven), centred=True)

    # Each signal in terms of (x, w, wp, u), with those that it depends on solved before it.
    n, m = system.sizes["x"], system.sizes["w"]
    given = np.hstack([system.Cp, system.Dpw, system.Dpu])
    signals = np.vstack([np.zeros_like(given), np.eye(len(free), given.shape[1], n + m)])
    for loop in _loops(system.Dpp):
        gain = system.Dpp[np.ix_(loop, loop)]
        is_varying = any(loop[0] in own for own, _ in varying)
        _require_solvable(gain, [driven[i] for i in loop], values if is_varying else None)
        known = given[loop] + system.Dpp[loop] @ signals[: len(driven)]
        signals[loop] = np.linalg.solve(np.eye(len(loop)) - gain, known) if gain.any() else known
    rows = [
        np.hstack([system.A, system.Bw, system.Bu]) + system.Bp @ signals[: len(driven)],
        np.hstack([system.Cz, system.Dzw, system.Dzu]) + system.Dzp @ signals[: len(driven)],
        *(signals[[index[name] for name in ports[port]]] for port in ("zp", "y")),
    ]
    if not all(np.isfinite(row).all() for row in rows):
        raise InputError("a product of the parts' gains is too large for floating point; rescale the units")
    ends = np.cumsum([n, m, len(ports["wp"])])
    pieces = [piece for row in rows for piece in np.split(row, ends, axis=1)]
    joined = Realization(**dict(zip(SIGNALS, pieces, strict=True)))
    for own, channels in varying:
        with located(f"the algebraic loop through {quoted([driven[i] for i in own], 200)}"):
            require_well_posed(joined.Dzw * np.isin(np.arange(m), channels), values)
    return Part(joined, values)


def _side_by_side(
    parts: Sequence[Part], index: Mapping[str, int], driven: int, *, centred: bool
) -> tuple[Realization, ValueSet]:
    """All parts as one system. Its zp are the driven signals, which it reads as wp, and its u the others."""
    sizes = {signal: sum(part.system.sizes[signal] for part in parts) for signal in ("x", "w", "z")}
    known: dict[str, tuple[int, str]] = {}
    for signal, size in sizes.items():
        fix_size(known, signal, size, "joining the parts")
    values, shifts, w, z = merged([(part.title, part.values) for part in parts], centred=centred)
    n = sizes["x"]
    first_row, first_column = n + sizes["z"], n + sizes["w"]
    whole, at = np.zeros((first_row + driven, first_column + len(index))), dict.fromkeys(sizes, 0)
    for part, shift in zip(parts, shifts, strict=True):
        system = part.system.shifted(shift) if shift.any() else part.system
        own = {signal: list(range(start, start + system.sizes[signal])) for signal, start in at.items()}
        rows = [*own["x"], *(n + i for i in own["z"]), *(first_row + index[name] for name in part.outputs)]
        columns = [*own["x"], *(n + i for i in own["w"]), *(first_column + index[k] for k in part.inputs)]
        spread = np.zeros((len(rows), whole.shape[1]))  # two inputs may read one signal
        np.add.at(spread.T, np.array(columns, dtype=int), system_matrix(system).T)
        whole[rows] = spread
        at = {signal: start + system.sizes[signal] for signal, start in at.items()}
    matrices = {
        name: piece
        for names, row in zip(LAYOUT, np.split(whole, [n, first_row]), strict=False)
        for name, piece in zip(names, np.split(row, [n, first_column, first_column + driven], 1), strict=True)
    }
    return padded(matrices).selected(w=w, z=z), values


def system_matrix(system: Realization) -> Array:
    """From (x, w, wp, u) to (dx/dt, z, zp, y)."""
    return np.block([[getattr(system, name) for name in row] for row in LAYOUT])


def _loops(gains: Array) -> list[list[int]]:
    """The sets of entries that depend on each other, each after all that it depends on."""
    paths = reachable(gains)
    found = {tuple(np.flatnonzero(row).tolist()) for row in paths & paths.T}
    return [list(loop) for loop in sorted(found, key=lambda loop: (paths[loop[0]].sum(), loop))]


def _varying_loops(system: Realization, values: ValueSet) -> list[tuple[list[int], list[int]]]:
    """The signals and the entries of w of each algebraic loop that passes through the block."""
    count = len(system.Dpp)
    to_w = block_pattern(values) @ (np.hstack([system.Dzp, system.Dzw]) != 0)
    return [
        ([i for i in loop if i < count], [i - count for i in loop if i >= count])
        for loop in _loops(np.vstack([np.hstack([system.Dpp, system.Dpw]), to_w]))
        if loop[0] < count <= loop[-1]
    ]


def _require_solvable(gain: Array, names: Sequence[str], values: ValueSet | None) -> None:
    """`values` is given if the gain varies. It is then the gain where the block vanishes."""
    try:
        require_well_posed(gain, Polytope([np.eye(len(gain))]))
    except InputError:
        place, remedy = "", "change a gain, or put a lag into the loop"
        if isinstance(values, Box):
            place = f" at {values.describe(values.centre)}"
        elif values is not None:
            place, remedy = " at Delta = 0", f"write the polytope around 0, {remedy}"
        raise InputError(
            f"the algebraic loop through {quoted(list(names), 200)} is not well-posed{place}: its gain is 1, "
            f"so it does not determine these signals; {remedy}"
        ) from None
