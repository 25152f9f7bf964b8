"""A problem as the built-in solver sees it: minimise c'x subject to F(x) = F0 + A x >= 0."""

from __future__ import annotations

from collections import defaultdict

import numpy as np
from scipy import sparse

from lpvlift.lmi.expressions import Affine, Array, Indices, Variable
from lpvlift.lmi.problem import Inequality, Problem, he


class Operator:
    """Block-diagonal matrices are flat vectors, ordered so that blocks of equal size form one stack."""

    def __init__(self, problem: Problem) -> None:
        self.start: dict[Variable, int] = {}
        self.unknowns = 0
        for variable in problem.variables:
            self.start[variable] = self.unknowns
            self.unknowns += variable.size

        by_size = defaultdict(list)
        for inequality in problem.inequalities:
            by_size[inequality.size].append(inequality)
        self.offset: dict[Inequality, int] = {}
        self._stacks = []
        length = 0
        for size, inequalities in by_size.items():
            self._stacks.append((slice(length, length + len(inequalities) * size**2), (-1, size, size)))
            for inequality in inequalities:
                self.offset[inequality] = length
                length += size**2

        places = self.stacks(np.arange(length))
        self._transpose = np.concatenate([stack.mT.ravel() for stack in places])
        self.diagonal = np.concatenate([stack.diagonal(axis1=1, axis2=2).ravel() for stack in places])
        # For each entry, where its row and its column stand in `diagonal`.
        order = np.zeros(length, dtype=np.intp)
        order[self.diagonal] = np.arange(len(self.diagonal))
        self.row = np.concatenate(
            [np.repeat(stack.diagonal(axis1=1, axis2=2), stack.shape[1]) for stack in self.stacks(order)]
        )
        self.column = self.row[self._transpose]
        self.identity = np.zeros(length)
        self.identity[self.diagonal] = 1.0

        self.F0 = -np.concatenate([he(inequality.G.constant).ravel() for inequality in self.offset])
        rows, columns, entries = self._entries([(each.G, offset) for each, offset in self.offset.items()])
        self.half = sparse.csr_array((-entries, (rows, columns)), shape=(length, self.unknowns))
        self._adjoint = 2 * self.half.T
        self.c = self.gradient(problem.objective)
        self.c0 = problem.objective.constant.item()

    def _entries(self, placed: list[tuple[Affine, int]]) -> tuple[Indices, Indices, Array]:
        """Rows, columns and entries of the map from the unknowns to the flattened expressions."""
        rows, columns, entries = [np.zeros(0, np.intp)], [np.zeros(0, np.intp)], [np.zeros(0)]
        for expression, offset in placed:
            for L, V, R, transposed in expression.terms:
                index, weight = V.layout.unknown, V.layout.weight
                if transposed:
                    index, weight = index.T, weight.T
                (i, a), (b, j) = L.nonzero(), R.nonzero()
                rows.append(((offset + i * R.shape[1])[:, None] + j).ravel())
                columns.append((self.start[V] + index).take(a, 0).take(b, 1).ravel())
                entries.append((L[i, a][:, None] * R[b, j] * weight.take(a, 0).take(b, 1)).ravel())
        return np.concatenate(rows), np.concatenate(columns), np.concatenate(entries)

    def gradient(self, expression: Affine) -> Array:
        """The coefficients of the unknowns in a 1 x 1 expression."""
        _, columns, entries = self._entries([(expression, 0)])
        return np.bincount(columns, entries, self.unknowns).astype(float)

    def stacks(self, flat: np.ndarray) -> list[np.ndarray]:
        """Views of a flat vector, one array of shape (blocks, size, size) for each size."""
        return [flat[part].reshape(shape) for part, shape in self._stacks]

    def apply(self, x: Array) -> Array:
        return self.he(np.asarray(self.half @ x))

    def he(self, flat: Array) -> Array:
        return flat + flat[self._transpose]

    def adjoint(self, Z: Array) -> Array:
        return np.asarray(self._adjoint @ Z)

    def sandwich(self, left: list[Array], flat: Array) -> Array:
        """L M L' in every block."""
        result = np.empty_like(flat)
        for L, (part, shape) in zip(left, self._stacks, strict=True):
            np.matmul(L @ flat[part].reshape(shape), L.mT, out=result[part].reshape(shape))
        return self.he(result) / 2

    def values(self, x: Array) -> dict[Variable, Array]:
        return {V: V.matrix(x[start : start + V.size]) for V, start in self.start.items()}

    def blocks(self, flat: Array) -> dict[Inequality, Array]:
        return {each: flat[at : at + each.size**2].reshape(each.size, -1) for each, at in self.offset.items()}
