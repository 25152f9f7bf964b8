"""Rational matrices as LFRs in repeated scalars, and their algebra."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lpvlift.model.arrays import Array
from lpvlift.model.realization import COLUMNS, LAYOUT, ROWS, Realization


@dataclass(frozen=True, eq=False)
class LFR:
    """The matrix D + C Delta (I - A Delta)^-1 B, where Delta = diag(delta[owners]).

    A transfer matrix is the case of one variable, delta = 1/s.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    owners: NDArray[np.intp]

    @classmethod
    def constant(cls, value: Array | float) -> LFR:
        D = np.array(value, dtype=float, ndmin=2)
        return cls(np.zeros((0, 0)), np.zeros((0, D.shape[1])), np.zeros((len(D), 0)), D, np.zeros(0, int))

    @classmethod
    def linear(cls, constant: Array | float, slope: Array | float, owner: int) -> LFR:
        """constant + delta[owner] slope."""
        D, B = np.array(constant, dtype=float, ndmin=2), np.array(slope, dtype=float, ndmin=2)
        return cls(np.zeros((len(B), len(B))), B, np.eye(len(B)), D, np.full(len(B), owner))

    @classmethod
    def assembled(cls, constant: Array, parts: Sequence[tuple[int, int, LFR]]) -> LFR:
        """`constant` plus each (row, column, part), the part's first entry at that row and column."""
        owners = np.concatenate([np.zeros(0, int), *(part.owners for _, _, part in parts)])
        size, start, D = len(owners), 0, np.array(constant, dtype=float)
        A, B, C = np.zeros((size, size)), np.zeros((size, D.shape[1])), np.zeros((len(D), size))
        for i, j, part in parts:
            own = slice(start, start + len(part.owners))
            rows, columns = slice(i, i + part.D.shape[0]), slice(j, j + part.D.shape[1])
            A[own, own], B[own, columns], C[rows, own] = part.A, part.B, part.C
            D[rows, columns] += part.D
            start = own.stop
        return cls(A, B, C, D, owners)

    @classmethod
    def of_plant(cls, plant: Realization, repeats: Sequence[int]) -> LFR:
        """The frozen plant's matrix, which maps (x, wp, u) to (dx/dt, zp, y)."""
        blocks = [[getattr(plant, name) for name in row] for row in LAYOUT]
        to_z = blocks.pop(1)
        A, C = to_z.pop(1), np.vstack([row.pop(1) for row in blocks])
        return cls(A, np.hstack(to_z), C, np.block(blocks), np.repeat(np.arange(len(repeats)), repeats))

    def plant_matrices(self, sizes: dict[str, int]) -> dict[str, Array]:
        """The inverse of `of_plant`, given the sizes of x, wp, u, zp and y."""
        order = np.argsort(self.owners, kind="stable")
        whole = np.block([[self.A[np.ix_(order, order)], self.B[order]], [self.C[:, order], self.D]])

        def places(signals: Sequence[str]) -> list[NDArray[np.intp]]:
            ends = np.cumsum([len(order), *(sizes[signals[k]] for k in (0, 2, 3))])
            block, x, performance, control = np.split(np.arange(ends[-1]), ends[:-1])
            return [x, block, performance, control]

        rows, columns = places(ROWS), places(COLUMNS)
        return {LAYOUT[i][j]: whole[rows[i]][:, columns[j]] for i in range(4) for j in range(4)}

    @property
    def T(self) -> LFR:
        return LFR(self.A.T, self.C.T, self.B.T, self.D.T, self.owners)

    def __matmul__(self, other: LFR) -> LFR:
        n, owners = len(self.owners), np.concatenate([self.owners, other.owners])
        A = np.zeros((len(owners), len(owners)))
        A[:n, :n], A[:n, n:], A[n:, n:] = self.A, self.B @ other.C, other.A
        B, C = np.vstack([self.B @ other.D, other.B]), np.hstack([self.C, self.D @ other.C])
        return LFR(A, B, C, self.D @ other.D, owners)

    def inverse(self, gain: Array) -> LFR:
        """The inverse matrix, given that of D."""
        return LFR(self.A - self.B @ gain @ self.C, self.B @ gain, -gain @ self.C, gain, self.owners)

    def scaled(self, channels: Array) -> LFR:
        """The same matrix, with each channel of the block measured in the given unit."""
        A = self.A * channels / channels[:, None]
        return LFR(A, self.B / channels[:, None], self.C * channels, self.D, self.owners)

    def is_finite(self) -> bool:
        return all(np.isfinite(matrix).all() for matrix in (self.A, self.B, self.C, self.D))
