"""Putting a design's controller into a table, which is refined until its measured error is small."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache

import numpy as np

from lpvlift.corners.mesh import Mesh
from lpvlift.errors import InputError, TooLargeError
from lpvlift.messages import quoted
from lpvlift.model.arrays import Array, is_number
from lpvlift.model.objectives import Objective
from lpvlift.model.plant import Plant
from lpvlift.model.realization import Frozen, Realization
from lpvlift.model.values import Box, Point, coordinate_labels, coordinate_ranges
from lpvlift.proof.corner_certificate import CornerController, Synthesised
from lpvlift.simulation import holds
from lpvlift.simulation.flows import balanced
from lpvlift.simulation.tables import BoxLayout, Layout, Place, SimplexLayout, Table, interval

TOLERANCE = 2e-3
MAX_POINTS, MAX_NUMBERS = 50_000, 5_000_000
_PROBES = 400  # of the table's new boxes that a round tests
_DRAWS = 20  # random points in a round, at least, for each axis
_ROUNDS = 36  # an interval is halved at most once in each

_Box = tuple[int, tuple[tuple[float, float], ...]]  # a page, and an interval on each axis


class UnstableAt(InputError):
    """The loop is unstable at a point, even with no interpolation."""

    point: Array


def checked_tolerance(tolerance: float) -> float:
    if not is_number(tolerance) or not 1e-8 <= tolerance <= 0.5:
        raise InputError(f"tolerance must be a number from 1e-8 to 0.5, not {quoted(tolerance)}")
    return float(tolerance)


def tabulate(
    plant: Plant, K: Synthesised, objectives: Sequence[Objective], tolerance: float, dt: float | None = None
) -> Table:
    """The matrix [A, B; C, D] of the controller, or with `dt` that of its discretisation.

    The error at a point is the largest change that interpolation makes in the frozen loop's frequency
    response, as a share of its peak, on the channel of any objective. It is infinite if stability is lost.
    """
    tolerance, rng = checked_tolerance(tolerance), np.random.default_rng(0)
    layout, axes = _first_grid(K)
    source = _Source(plant, K, objectives, layout, dt)
    exact, judge = cache(source.matrix), lru_cache(4 * _PROBES)(source.judge)
    tested: dict[_Box, float] = {}
    for _ in range(_ROUNDS):
        table, boxes = _filled(exact, layout, axes, tolerance), _boxes(layout.pages, axes)
        fresh = [box for box in boxes if box not in tested]
        errors: dict[Place, float] = {}
        for box in (fresh[i] for i in rng.permutation(len(fresh))[:_PROBES]):
            found = {at: judge(at)(table.at(at) - exact(at)) for at in _probes(box, len(boxes), rng)}
            tested[box] = max(found.values())
            errors |= found
        worst = sorted(errors, key=errors.__getitem__, reverse=True)
        if errors[worst[0]] <= tolerance:
            return replace(table, error=max(tested.get(box, 0.0) for box in boxes))
        halved: set[tuple[int, int]] = set()
        for at in [each for each in worst if errors[each] > 0.8 * tolerance]:
            sides = [(axis, interval(axes[axis], value)[0]) for axis, value in enumerate(at.values)]
            if halved.isdisjoint(sides):
                along = [judge(at)(_chord(exact, at, axis, axes[axis]) - exact(at)) for axis, _ in sides]
                halved.update(each for each, own in zip(sides, along, strict=True) if own >= max(along) / 2)
        axes = [
            np.sort([*knots, *(knots[i : i + 2].mean() for own, i in halved if own == axis)])
            for axis, knots in enumerate(axes)
        ]
    raise TooLargeError(
        f"no table follows the controller near {source.describe(worst[0])}: its error stays at "
        f"{errors[worst[0]]:.2g}; raise tolerance, or design again with a larger backoff"
    )


def _first_grid(K: Synthesised) -> tuple[Layout, list[Array]]:
    """The borders of the cells, each twice, and the ends of the rates that the controller uses."""
    values = K.value_set
    if not isinstance(values, Box):
        simplices = SimplexLayout.of(values)
        return simplices, [np.array([0.0, 1.0])] * (simplices.members.shape[1] - 1)
    labels, ranges = coordinate_labels(values), list(coordinate_ranges(values))
    cells = np.array([coordinate_ranges(each.cell) for each in K.cells])
    edges = [np.unique(cells[:, i]) for i in range(len(labels))]
    first = K.cells[0].cell
    assert isinstance(first, Box)
    axes = {
        i: np.repeat(own, 2)[1:-1]
        for i, own in enumerate(edges)
        if values.active[i] or first.active[i] or len(own) > 2
    }
    for i, p in enumerate(values.parameters if getattr(K, "needs_rates", False) else ()):
        labels.append(f"{p.name}_rate")
        if i in axes and p.rate and any(p.rate):
            axes[len(ranges)] = np.array(p.rate)
        ranges.append(axes.get(len(ranges), np.array([-np.inf, np.inf])))
    return BoxLayout(tuple(labels), np.reshape(ranges, (-1, 2)), tuple(axes)), list(axes.values())


def _sided(knots: Array) -> list[float]:
    """The knots, with the two at a border moved just into their cells."""
    moved = knots.copy()
    for i in np.flatnonzero(np.diff(knots) == 0):
        nudge = 1e-13 * np.abs(knots).max()
        moved[i : i + 2] += [-nudge, nudge]
    return moved.tolist()


def _filled(exact: Callable[[Place], Array], layout: Layout, axes: list[Array], tolerance: float) -> Table:
    shape = (layout.pages, *map(len, axes))
    size = exact(Place(0, tuple(knots[0] for knots in axes))).shape
    if math.prod(shape) > (limit := min(MAX_POINTS, MAX_NUMBERS // max(math.prod(size), 1))):
        raise TooLargeError(
            f"a table of this controller needs more than {limit} points for the tolerance {tolerance:g}; "
            "raise tolerance, or design a slower controller or one with fewer parameters"
        )
    nodes = itertools.product(range(layout.pages), itertools.product(*map(_sided, axes)))
    return Table(layout, tuple(axes), np.reshape([exact(Place(*node)) for node in nodes], shape + size))


def _boxes(pages: int, axes: list[Array]) -> list[_Box]:
    sides = [
        [(low, high) for low, high in itertools.pairwise(knots.tolist()) if low < high] for knots in axes
    ]
    return list(itertools.product(range(pages), itertools.product(*sides)))


def _probes(box: _Box, count: int, rng: np.random.Generator) -> list[Place]:
    """The centre of one of `count` boxes, and random points in it with a liking for its faces."""
    page, (low, high) = box[0], np.reshape(box[1], (-1, 2)).T
    draws, shape = math.ceil(_DRAWS * len(low) / count), 0.6 if len(low) > 1 else 1.0
    shares = (0.5, *rng.beta(shape, shape, (draws, len(low))))
    return [Place(page, tuple((low + each * (high - low)).tolist())) for each in shares]


def _chord(exact: Callable[[Place], Array], at: Place, axis: int, knots: Array) -> Array:
    """The interpolation along one axis alone."""
    i, share = interval(knots, at.values[axis])
    low, high = (exact(at.moved(axis, end)) for end in _sided(knots)[i : i + 2])
    return low + share * (high - low)


@dataclass(frozen=True, eq=False)
class _OnSimplex(Mesh):
    """A polytope whose points are made of the vertices of one simplex, so that the weights are smooth."""

    layout: SimplexLayout = field(kw_only=True)
    page: int = field(kw_only=True)

    def locate(self, point: Point, near: Point = None) -> tuple[int, Array]:
        weights, offset = (
            np.zeros(self.values.vertex_count),
            self.values.block(point).ravel() - self.layout.origin,
        )
        weights[self.layout.members[self.page]] = self.layout.maps[self.page] @ np.append(offset, 1.0)
        return 0, weights


class _Source:
    """The exact controller at the places of a table, and what an error there does to the loop."""

    def __init__(
        self, plant: Plant, K: Synthesised, objectives: Sequence[Objective], layout: Layout, dt: float | None
    ) -> None:
        self.plant, self.layout, self.dt, self.order = plant, layout, dt, K.order
        self.channels = [each.channel(plant) for each in objectives]
        self.count = len(coordinate_labels(plant.value_set))
        self.laws: list[Callable[..., Frozen]] = [K.at] * layout.pages
        if isinstance(K, CornerController) and isinstance(layout, SimplexLayout):
            meshes = (_OnSimplex(K.value_set, layout=layout, page=page) for page in range(layout.pages))
            self.laws = [replace(K, certificate=replace(K.certificate, mesh=mesh)).at for mesh in meshes]

    def describe(self, at: Place) -> str:
        return self.plant.value_set.describe(self.layout.point(at)[: self.count])

    def matrix(self, at: Place, frozen: bool = False) -> Array:
        p, rates = np.split(self.layout.point(at), [self.count])
        K = self.laws[at.page](p, rates) if rates.size and not frozen else self.laws[at.page](p)
        return holds.joined(K if self.dt is None else holds.discretised(K, self.dt))

    def judge(self, at: Place) -> Callable[[Array], float]:
        """The error for a change of the matrix. It is applied at the rates 0, where the loop is stable."""
        G: Realization = self.plant.at(self.layout.point(at)[: self.count])
        G, M = G if self.dt is None else holds.held(G, self.dt), self.matrix(at, frozen=True)
        loop = holds.closed(G, holds.parted(M, self.order))
        if (poles := self._stable_poles(loop.A)) is None:
            refusal = UnstableAt(f"the loop is unstable at {self.describe(at)}")
            refusal.point = self.layout.point(at)[: self.count]
            raise refusal
        speeds = np.abs(poles) if poles.size else np.ones(1)
        grid = np.geomspace(speeds.min() / 3, speeds.max() * 3, 12)
        s = 1j * np.unique([0, *grid, *speeds, *np.abs(poles.imag)])
        s = s if self.dt is None else np.exp(1j * np.unique(np.minimum(s.imag * self.dt, np.pi)))
        wanted = _response(loop, s)

        def error(change: Array) -> float:
            other = holds.closed(G, holds.parted(M + change, self.order))
            if self._stable_poles(other.A) is None:
                return math.inf
            both = np.array([_response(other, s) - wanted, wanted])
            peaks = (np.linalg.norm(both[:, :, z][..., w], axis=(2, 3)).max(axis=1) for w, z in self.channels)
            return max(float(off / peak) if peak else 0.0 for off, peak in peaks)

        return error

    def _stable_poles(self, A: Array) -> np.ndarray | None:
        """In continuous time; None if one of them is unstable."""
        poles = np.linalg.eigvals(A).astype(complex)
        if self.dt is not None:
            poles = np.log(np.where(np.abs(poles) > 1e-3, poles, 1e-3)) / self.dt
        return poles if np.all(poles.real < 0) else None


def _response(system: Frozen, s: np.ndarray) -> np.ndarray:
    (A, B, C, D), _ = balanced(system)
    return C @ np.linalg.solve(s[:, None, None] * np.eye(len(A)) - A, B[None]) + D
