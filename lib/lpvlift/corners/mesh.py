"""Cells on a grid, and the Bernstein polynomials that the variables are on each.

A polynomial is a convex combination of its Bernstein coefficients. So an inequality that holds for each of
them holds on the whole cell. At degree 1 they are the values at the corners.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from lpvlift.model.arrays import Array
from lpvlift.model.values import Box, Parameter, Point, Polytope, ValueSet

Index = tuple[int, ...]


class Patch(NamedTuple):
    """A cell, and its place on the grid."""

    cell: ValueSet
    place: Index


@dataclass(frozen=True, eq=False)
class Mesh:
    """`edges` holds the grid lines of each parameter, ends included. A polytope has none, and is one cell."""

    values: ValueSet
    edges: tuple[Array, ...] = ()
    degrees: Index = ()  # 0 for a parameter that nothing depends on

    @cached_property
    def rates(self) -> list[tuple[float, float] | None]:
        return [p.rate for p in self.values.parameters] if isinstance(self.values, Box) else []

    @cached_property
    def counts(self) -> Index:
        return tuple(len(each) - 1 for each in self.edges)

    @cached_property
    def patches(self) -> list[Patch]:
        if not isinstance(self.values, Box):
            return [Patch(self.values, ())]
        axes = [
            [Parameter(name, ends, min(degree, 1)) for ends in itertools.pairwise(edges)]
            for name, edges, degree in zip(self.values.names, self.edges, self.degrees, strict=True)
        ]
        return list(map(Patch, map(Box, itertools.product(*axes)), np.ndindex(*self.counts)))

    @cached_property
    def coefficients(self) -> list[Index]:
        if not isinstance(self.values, Box):
            return list(np.ndindex(self.values.vertex_count))
        return list(np.ndindex(*(degree + 1 for degree in self.degrees)))

    def node(self, patch: Patch, a: Index, varies: list[bool]) -> Index:
        """Which coefficient of a continuous function this is. Neighbours share those on their border."""
        return tuple(
            (k * d + i) * v for k, d, i, v in zip(patch.place, self.degrees, a, varies, strict=False)
        )

    def slope(self, patch: Patch, a: Index, axis: int) -> Iterator[tuple[float, Index]]:
        """Coefficient `a` of the derivative by one parameter, as a sum of the function's coefficients."""
        d, i, width = self.degrees[axis], a[axis], np.diff(self.edges[axis])[patch.place[axis]]
        for factor, step in ((-i, -1), (2 * i - d, 0), (d - i, 1)):
            if factor:
                yield factor / width, (*a[:axis], i + step, *a[axis + 1 :])

    def product(self, a: Index) -> Iterator[tuple[float, Index, Index]]:
        """Coefficient `a` of S times a multi-affine function: weights, coefficients of S, and corners.

        S has one degree less than the mesh.
        """
        if not isinstance(self.values, Box):
            yield 1.0, (), a
            return
        for corner in np.ndindex(*[2] * len(a)):
            shares = [i / d if d else 0.0 for i, d in zip(a, self.degrees, strict=True)]
            if weight := math.prod(s if c else 1 - s for s, c in zip(shares, corner, strict=True)):
                yield weight, tuple(i - c for i, c in zip(a, corner, strict=True)), corner

    def locate(self, point: Point, near: Point = None) -> tuple[int, Array]:
        """The cell that is in charge at `point`, or at `near`, and each coefficient's weight at `point`."""
        if not isinstance(self.values, Box):
            return 0, _convex_weights(self.values, point)
        k, factors = 0, [np.ones(1)]
        here = self.values.coordinates(point)
        deciding = here if near is None else self.values.coordinates(near)
        for p, q, edges, d in zip(here, deciding, self.edges, self.degrees, strict=True):
            i = int(np.searchsorted(edges[1:-1], q))
            t = min(max((p - edges[i]) / (edges[i + 1] - edges[i]), 0.0), 1.0)
            factors.append(np.array([math.comb(d, j) * t**j * (1 - t) ** (d - j) for j in range(d + 1)]))
            k = k * (len(edges) - 1) + i
        return k, reduce(np.multiply.outer, factors).ravel()


def _convex_weights(values: Polytope, point: Point) -> Array:
    """Of the vertices. Any that give the point will do."""
    from scipy.optimize import nnls

    offsets = (values.vertices - values.block(point)).reshape(values.vertex_count, -1).T
    offsets = offsets / (np.abs(offsets).max(axis=1, keepdims=True) + 1e-300)
    weights = nnls(np.vstack([offsets, np.ones(values.vertex_count)]), np.eye(len(offsets) + 1)[-1])[0]
    return np.asarray(weights / weights.sum())
