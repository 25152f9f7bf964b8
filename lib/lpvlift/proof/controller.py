"""The gain-scheduled controller: an LFR with a triangular scheduling function, one for each cell."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpvlift.errors import InputError
from lpvlift.model.arrays import Array
from lpvlift.model.realization import Frozen, Realization, padded
from lpvlift.model.values import Box, Point, ValueSet, coordinates

# The arrays of a ControllerLFR.
MATRICES = ("A", "Bw", "By", "Cz", "Dzw", "Dzy", "Cu", "Duw", "constant", "slopes")


@dataclass(frozen=True, eq=False)
class ControllerLFR:
    """The controller on one cell of the value set, in the user's units::

        dx/dt = A  x + Bw  w + By  y
        z     = Cz x + Dzw w + Dzy y        w = Delta_c z
        u     = Cu x + Duw w

    Delta_c = constant + sum_k (p_k - centre_k) slopes[k], where p holds the parameters of a box, or the
    entries of a polytope's block row by row. w and z have two halves. Delta_c and Dzw are block lower
    triangular, y drives only the second half of z, and u sees only the first half of w. So the controller is
    strictly proper at every point.
    """

    cell: ValueSet
    A: Array
    Bw: Array
    By: Array
    Cz: Array
    Dzw: Array
    Dzy: Array
    Cu: Array
    Duw: Array
    constant: Array
    slopes: Array

    @cached_property
    def centre(self) -> Array:
        return coordinates(self.cell, self.cell.centre)

    def schedule(self, point: Point) -> Array:
        """The scheduling function Delta_c at `point`."""
        return self.constant + np.tensordot(coordinates(self.cell, point) - self.centre, self.slopes, 1)

    def at(self, point: Point) -> Frozen:
        Delta, half = self.schedule(point), len(self.constant) // 2
        loop, w = np.eye(len(Delta)) - Delta @ self.Dzw, Delta @ np.hstack([self.Cz, self.Dzy])
        # Half by half, so that the feedthrough is exactly zero.
        w[:half] = np.linalg.solve(loop[:half, :half], w[:half])
        w[half:] = np.linalg.solve(loop[half:, half:], w[half:] - loop[half:, :half] @ w[:half])
        from_x, from_y = np.hsplit(w, [len(self.A)])
        A, B = self.A + self.Bw @ from_x, self.By + self.Bw @ from_y
        return Frozen(A, B, self.Cu + self.Duw @ from_x, self.Duw @ from_y)

    def realization(self) -> Realization:
        """The controller as the channel u -> y of a realization: its u is the plant's y."""
        own = {"A": self.A, "Bw": self.Bw, "Cz": self.Cz, "Dzw": self.Dzw}
        return padded(own | {"Bu": self.By, "Dzu": self.Dzy, "Cy": self.Cu, "Dyw": self.Duw})

    def is_triangular(self) -> bool:
        half = len(self.constant) // 2
        corners = (matrix[..., :half, half:] for matrix in (self.Dzw, self.constant, self.slopes))
        return not any(zero.any() for zero in (*corners, self.Dzy[:half], self.Duw[:, half:]))


@dataclass(frozen=True, eq=False)
class Controller:
    """u = K(p) y, with no minus sign. It keeps its state when p passes from one cell to another."""

    value_set: ValueSet
    cells: tuple[ControllerLFR, ...]

    @property
    def order(self) -> int:
        return len(self.cells[0].A)

    @property
    def block_size(self) -> int:
        """The size of the scheduling function."""
        return len(self.cells[0].constant)

    @cached_property
    def _boxes(self) -> tuple[Array, Array]:
        boxes = [each.cell for each in self.cells if isinstance(each.cell, Box)]
        return np.array([box.low for box in boxes]), np.array([box.high for box in boxes])

    def cell_index(self, point: Point = None) -> int:
        """Which cell is in charge at `point`. On a border it is the first; any of them would do."""
        try:
            self.value_set.require(point)
        except InputError as error:
            raise InputError(f"the controller cannot be evaluated there: {error}") from None
        if len(self.cells) == 1:
            return 0
        (low, high), p = self._boxes, coordinates(self.value_set, point)
        outside = np.maximum(np.maximum(low - p, p - high), 0.0) / (high - low)
        return int(outside.max(axis=1).argmin())

    def at(self, point: Point = None) -> Frozen:
        """The matrices (A, B, C, D) at {name: value} in physical units, or at a block of the polytope."""
        return self.cells[self.cell_index(point)].at(point)

    @cached_property
    def fastest_pole(self) -> float:
        """The largest modulus of a frozen pole, over a grid in each cell."""
        budget = max(4, 9 // len(self.cells))
        frozen = (each.at(point).A for each in self.cells for point in each.cell.spread(budget))
        return float(max(np.abs(np.linalg.eigvals(A)).max(initial=0.0) for A in frozen))

    def __repr__(self) -> str:
        size, cells = self.block_size, len(self.cells)
        return f"<Controller: {self.order} states, block {size} x {size}, {cells} cell{'s' * (cells > 1)}>"
