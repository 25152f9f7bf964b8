"""A scheduled matrix as a table that is interpolated multilinearly. The exports mirror this file."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lpvlift.errors import InputError, TooLargeError
from lpvlift.model.arrays import Array
from lpvlift.model.values import Polytope

SLACK = 1e-9  # a point this far outside, relative to the width, counts as inside
SIMPLEX_SLACK = 1e-8  # the same for the weights of a simplex
_MAX_DIMENSION = 7  # of a polytope


class Place(NamedTuple):
    """A page of a table, and a value on each of its axes."""

    page: int
    values: tuple[float, ...]

    def moved(self, axis: int, value: float) -> Place:
        return Place(self.page, (*self.values[:axis], float(value), *self.values[axis + 1 :]))


@dataclass(frozen=True, eq=False)
class BoxLayout:
    """One page. Its axes are the entries `used` of p, which holds the parameters and then any rates."""

    labels: tuple[str, ...]
    ranges: Array  # a row (low, high) for each entry of p; infinite for a rate that is not used
    used: tuple[int, ...]

    pages = 1

    @property
    def limits(self) -> Array:
        """The ranges, with room for rounding."""
        return self.ranges + SLACK * np.diff(self.ranges) * [-1, 1]

    def place(self, p: Array) -> Place:
        for label, value, (low, high), ends in zip(self.labels, p, self.limits, self.ranges, strict=True):
            if not low <= value <= high:
                raise InputError(
                    f"{label!r} = {value:.10g} is outside its range [{ends[0]:.10g}, {ends[1]:.10g}]"
                )
        return Place(0, tuple(p[list(self.used)].tolist()))

    def point(self, place: Place) -> Array:
        p = np.where(np.isfinite(self.ranges), self.ranges, 0.0).mean(axis=1)
        p[list(self.used)] = place.values
        return p


@dataclass(frozen=True, eq=False)
class SimplexLayout:
    """A polytope cut into simplices, with a page for each.

    Axis i is the weight of the simplex's vertex i, as a share of the weights from i on. So a page is a cube.
    """

    origin: Array
    widths: Array  # of each entry of p
    members: np.ndarray  # for each simplex, the polytope's indices of its vertices
    vertices: Array  # for each simplex, a row for each vertex
    maps: Array  # for each simplex, from (p - origin, 1) to the weights

    @classmethod
    def of(cls, values: Polytope) -> SimplexLayout:
        from scipy.spatial import Delaunay

        points, origin = values.vertices.reshape(values.vertex_count, -1), values.centre.ravel()
        widths = np.ptp(points, axis=0)
        widths = np.where(widths > 0, widths, np.abs(points).max() or 1.0)
        _, sizes, directions = np.linalg.svd((points - origin) / widths, full_matrices=False)
        flatten = directions[sizes > SLACK] / sizes[sizes > SLACK, None] / widths
        flat, dimension = (points - origin) @ flatten.T, len(flatten)
        if dimension > _MAX_DIMENSION:
            raise TooLargeError(
                f"the polytope has {dimension} dimensions; the limit for a table is {_MAX_DIMENSION}"
            )
        if dimension > 1:
            members = np.sort(Delaunay(flat).simplices)
        else:
            members = np.array([[flat.argmin(), flat.argmax()] if dimension else [0]])
        frames = np.concatenate([flat[members], np.ones((*members.shape, 1))], axis=2).mT
        solid = np.linalg.cond(frames) < 1e12
        inverses = np.linalg.inv(frames[solid])
        maps = np.concatenate([inverses[..., :-1] @ flatten, inverses[..., -1:]], axis=2)
        return cls(origin, widths, members[solid], points[members[solid]], maps)

    @property
    def pages(self) -> int:
        return len(self.members)

    def place(self, p: Array) -> Place:
        """In the first simplex that holds p."""
        weights = self.maps @ np.append(p - self.origin, 1.0)
        for page in np.flatnonzero(weights.min(axis=1) >= -SIMPLEX_SLACK)[:1]:
            if np.all(np.abs(weights[page] @ self.vertices[page] - p) <= SIMPLEX_SLACK * self.widths):
                own = weights[page].clip(min=0)
                rests = np.cumsum(own[::-1])[::-1]
                return Place(int(page), tuple((own / np.where(rests > 0, rests, 1.0))[:-1].tolist()))
        raise InputError(f"Delta = {p.tolist()} is outside the polytope's range")

    def point(self, place: Place) -> Array:
        shares = np.array([*place.values, 1.0])
        return shares * np.cumprod([1.0, *(1 - shares[:-1])]) @ self.vertices[place.page]


Layout = BoxLayout | SimplexLayout


def interval(knots: Array, value: float) -> tuple[int, float]:
    """Which interval holds the value, and how far along. On a knot it is the lower one."""
    i = int(np.searchsorted(knots[1:-1], value))
    return i, min(max((value - knots[i]) / (knots[i + 1] - knots[i]), 0.0), 1.0)


@dataclass(frozen=True, eq=False)
class Table:
    """`matrices` has the pages, an axis for each of `axes`, and then rows and columns.

    A knot that occurs twice is a border of the controller's cells, with a matrix for each side.
    """

    layout: Layout
    axes: tuple[Array, ...]
    matrices: Array
    error: float = 0.0  # as `tabulate` measures it

    def at(self, place: Place) -> Array:
        found = [interval(*each) for each in zip(self.axes, place.values, strict=True)]
        M = self.matrices[place.page][tuple(slice(i, i + 2) for i, _ in found)]
        for _, share in found:
            M = M[0] + share * (M[1] - M[0])
        return M

    @property
    def points(self) -> int:
        return int(np.prod(self.matrices.shape[:-2]))
