"""Affine matrix expressions, kept as a constant plus terms L V R in matrix variables V."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]


class Structure(NamedTuple):
    """Which entries of a matrix variable are free."""

    rows: int
    columns: int
    mirror: int = 0  # +1: symmetric, -1: skew, 0: neither
    blocks: tuple[int, ...] = ()  # sizes of the diagonal blocks; none for a full matrix


class Layout(NamedTuple):
    """Unknown k sets the entry (rows[k], columns[k]); the matrix is `weight * unknowns[unknown]`.

    A mirrored variable is E + mirror E' with E upper triangular, so its diagonal has weight 2.
    """

    rows: Indices
    columns: Indices
    unknown: Indices
    weight: Array


@lru_cache(maxsize=512)
def layout(structure: Structure) -> Layout:
    free = np.ones(structure[:2], dtype=bool)
    if structure.blocks:
        owner = np.repeat(np.arange(len(structure.blocks)), structure.blocks)
        free = owner[:, None] == owner
    if structure.mirror:
        free = np.triu(free, int(structure.mirror < 0))
    rows, columns = np.nonzero(free)
    index = np.zeros(free.shape, dtype=np.intp)
    index[rows, columns] = np.arange(len(rows))
    weight = free.astype(float)
    if structure.mirror:
        index[columns, rows] = np.arange(len(rows))
        weight = weight + structure.mirror * weight.T
    return Layout(rows, columns, index, weight)


class Variable:
    """The identity and structure of an unknown matrix."""

    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        self.layout = layout(structure)
        self.size = len(self.layout.rows)

    def matrix(self, unknowns: Array) -> Array:
        return self.layout.weight * unknowns[self.layout.unknown]


Values = Mapping[Variable, Array]


class Term(NamedTuple):
    """left @ V @ right, with V' in place of V if `transposed`."""

    left: Array
    variable: Variable
    right: Array
    transposed: bool = False


class Affine:
    """A matrix that is affine in matrix variables. It mixes with NumPy arrays under +, -, @ and *."""

    __array_ufunc__ = None  # makes `array @ affine` come here
    __slots__ = ("constant", "terms")

    def __init__(self, constant: Array, terms: Sequence[Term] = ()) -> None:
        self.constant = constant
        self.terms = list(terms) if constant.size else []

    @property
    def shape(self) -> tuple[int, ...]:
        return self.constant.shape

    @property
    def T(self) -> Affine:
        return Affine(self.constant.T, [Term(R.T, V, L.T, not t) for L, V, R, t in self.terms])

    def __add__(self, other: Matrix | float) -> Affine:
        other = affine(other)
        if other.shape != self.shape:
            raise ValueError(f"cannot add shapes {self.shape} and {other.shape}")
        return Affine(self.constant + other.constant, self.terms + other.terms)

    __radd__ = __add__

    def __neg__(self) -> Affine:
        return self * -1.0

    def __sub__(self, other: Matrix | float) -> Affine:
        return self + -other

    def __rsub__(self, other: Matrix | float) -> Affine:
        return -self + other

    def __mul__(self, factor: float) -> Affine:
        return Affine(factor * self.constant, [Term(factor * L, V, R, t) for L, V, R, t in self.terms])

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> Affine:
        return self * (1 / divisor)

    def __matmul__(self, matrix: Array) -> Affine:
        return Affine(self.constant @ matrix, [Term(L, V, R @ matrix, t) for L, V, R, t in self.terms])

    def __rmatmul__(self, matrix: Array) -> Affine:
        return Affine(matrix @ self.constant, [Term(matrix @ L, V, R, t) for L, V, R, t in self.terms])

    def __getitem__(self, key: tuple[Any, Any]) -> Affine:
        """The submatrix on the given rows and columns, each a slice or a list."""
        rows, columns = key
        terms = [Term(L[rows], V, R[:, columns], t) for L, V, R, t in self.terms]
        return Affine(self.constant[rows][:, columns], terms)

    def value(self, values: Values) -> Array:
        total = self.constant.copy()
        for L, V, R, transposed in self.terms:
            if V in values:  # a variable that no inequality holds is zero
                total += L @ (values[V].T if transposed else values[V]) @ R
        return total


Matrix = Affine | Array


def affine(matrix: Matrix | float) -> Affine:
    return matrix if isinstance(matrix, Affine) else Affine(np.atleast_2d(np.asarray(matrix, dtype=float)))


def _unknown(structure: Structure) -> Affine:
    V = Variable(structure)
    rows, columns = structure[:2]
    return Affine(np.zeros((rows, columns)), [Term(np.eye(rows), V, np.eye(columns))] if V.size else [])


def full(rows: int, columns: int, blocks: Sequence[int] = ()) -> Affine:
    """An unknown matrix; block-diagonal if `blocks` gives sizes."""
    return _unknown(Structure(rows, columns, 0, tuple(blocks)))


def symmetric(size: int, blocks: Sequence[int] = ()) -> Affine:
    return _unknown(Structure(size, size, 1, tuple(blocks)))


def skew(size: int, blocks: Sequence[int] = ()) -> Affine:
    return _unknown(Structure(size, size, -1, tuple(blocks)))


def scalar() -> Affine:
    return symmetric(1)


def identity_times(factor: Affine | float, size: int) -> Affine:
    """factor * I for a 1 x 1 expression or a number."""
    factor, eye = affine(factor), np.eye(size)
    terms = [Term(e[:, None] @ L, V, R @ e[None], t) for L, V, R, t in factor.terms for e in eye]
    return Affine(factor.constant.item() * eye, terms)


def trace(matrix: Matrix) -> Affine:
    matrix = affine(matrix)
    terms = [Term(L[[i]], V, R[:, [i]], t) for L, V, R, t in matrix.terms for i in range(len(L))]
    return Affine(np.trace(matrix.constant).reshape(1, 1), terms)


def block(rows: Sequence[Sequence[Matrix | int]]) -> Affine:
    """A block matrix. A literal 0 takes its size from its row and its column."""
    heights, widths = [0] * len(rows), [0] * len(rows[0])
    entries = [
        (i, j, affine(entry))
        for i, row in enumerate(rows)
        for j, entry in enumerate(row)
        if not isinstance(entry, int)
    ]
    for i, j, entry in entries:
        heights[i], widths[j] = entry.shape
    top, side = [0, *itertools.accumulate(heights)], [0, *itertools.accumulate(widths)]
    constant = np.zeros((top[-1], side[-1]))
    terms = []
    for i, j, entry in entries:
        if entry.shape != (heights[i], widths[j]):
            raise ValueError(f"block ({i}, {j}) has shape {entry.shape}, not {(heights[i], widths[j])}")
        here, there = slice(top[i], top[i + 1]), slice(side[j], side[j + 1])
        constant[here, there] = entry.constant
        for L, V, R, transposed in entry.terms:
            left, right = np.zeros((top[-1], L.shape[1])), np.zeros((len(R), side[-1]))
            left[here], right[:, there] = L, R
            terms.append(Term(left, V, right, transposed))
    return Affine(constant, terms)


def valued(*pairs: tuple[Affine, Array]) -> Values:
    """The values that give each of these unknown matrices its array."""
    return {term.variable: array for unknown, array in pairs for term in unknown.terms}
