"""The sixteen matrices of a plant's linear fractional representation (LFR), and its loop transformations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lpvlift.model.arrays import Array

ROWS = ("x", "z", "zp", "y")
COLUMNS = ("x", "w", "wp", "u")
LAYOUT = (
    ("A", "Bw", "Bp", "Bu"),
    ("Cz", "Dzw", "Dzp", "Dzu"),
    ("Cp", "Dpw", "Dpp", "Dpu"),
    ("Cy", "Dyw", "Dyp", "Dyu"),
)
# Each matrix's name, with the signals of its rows and of its columns.
SIGNALS = {LAYOUT[i][j]: (row, column) for i, row in enumerate(ROWS) for j, column in enumerate(COLUMNS)}


@dataclass(frozen=True, eq=False)
class Realization:
    """Matrices only, unchecked and with no value set::

    dx/dt = A  x + Bw  w + Bp  wp + Bu  u
    z     = Cz x + Dzw w + Dzp wp + Dzu u
    zp    = Cp x + Dpw w + Dpp wp + Dpu u
    y     = Cy x + Dyw w + Dyp wp + Dyu u
    """

    A: Array
    Bw: Array
    Bp: Array
    Bu: Array
    Cz: Array
    Dzw: Array
    Dzp: Array
    Dzu: Array
    Cp: Array
    Dpw: Array
    Dpp: Array
    Dpu: Array
    Cy: Array
    Dyw: Array
    Dyp: Array
    Dyu: Array

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each of the signals x, w, z, wp, zp, u and y."""
        (z, w), (zp, wp), (y, u) = self.Dzw.shape, self.Dpp.shape, self.Dyu.shape
        return {"x": len(self.A), "w": w, "z": z, "wp": wp, "zp": zp, "u": u, "y": y}

    @property
    def matrices(self) -> dict[str, Array]:
        return {name: getattr(self, name) for name in SIGNALS}

    def replace(self, **matrices: Array) -> Realization:
        return Realization(**(self.matrices | matrices))

    def shifted(self, offset: Array) -> Realization:
        """The same plant for the block Delta - offset. Raises LinAlgError if not well-posed there."""
        gain = np.linalg.solve(np.eye(len(offset)) - offset @ self.Dzw, offset)
        to_z = [getattr(self, name) for name in LAYOUT[1]]
        shifted: dict[str, Array] = {}
        for row in LAYOUT:
            from_z = getattr(self, row[1]) @ gain
            shifted |= {name: getattr(self, name) + from_z @ C for name, C in zip(row, to_z, strict=True)}
        return Realization(**shifted)

    def closed(self, block: Array) -> Realization:
        """The frozen plant for w = block z. Its channel w -> z is empty."""
        return self.shifted(block).selected(w=[], z=[])

    def selected(self, **indices: Sequence[int]) -> Realization:
        """Keep only the given entries of the named signals, as in `selected(wp=[0], zp=[1, 2])`."""
        keep = {signal: np.asarray(chosen, dtype=int) for signal, chosen in indices.items()}
        return Realization(
            **{
                name: getattr(self, name)[keep.get(row, slice(None))][:, keep.get(column, slice(None))]
                for name, (row, column) in SIGNALS.items()
            }
        )


class Frozen(NamedTuple):
    """dx/dt = A x + B y, u = C x + D y."""

    A: Array
    B: Array
    C: Array
    D: Array


def padded(matrices: dict[str, Array]) -> Realization:
    """A realization in which the signals that none of `matrices` touches are empty."""
    sizes = {
        signal: size
        for name, matrix in matrices.items()
        for signal, size in zip(SIGNALS[name], matrix.shape, strict=True)
    }
    empty = {name: np.zeros((sizes.get(i, 0), sizes.get(j, 0))) for name, (i, j) in SIGNALS.items()}
    return Realization(**(empty | matrices))
