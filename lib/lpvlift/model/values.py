"""Value sets: where the scheduling block may be at any instant."""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from lpvlift.errors import InputError, TooLargeError
from lpvlift.messages import unknown
from lpvlift.model.arrays import Array, is_whole, real_array
from lpvlift.model.labels import by_name, listed
from lpvlift.model.realization import Realization
from lpvlift.model.shapes import MAX_SIGNAL_SIZE

# A point of a Box is {name: value}, or the values in order. A point of a Polytope is the block itself.
Point = Mapping[str, float] | Sequence[Any] | Array | float | None

_ROUNDING = 1e-9  # a point this far outside, relative to the set's width, counts as inside


@dataclass(frozen=True)
class Parameter:
    """A real parameter p in its physical unit, which enters the block as (p - offset) I.

    Parameters
    ----------
    name : str
    range : (low, high)
        It need not contain 0.
    repeat : int, optional
        The size of the identity.
    offset : float, optional
        The value at which the block vanishes. A term such as 1/p has no LFR with the offset 0.
    rate : float or (low, high), optional
        A bound on ``|dp/dt|``, or the range of dp/dt, which must contain 0. With 0, p is an unknown constant.
        With None, it may change at any rate.
    """

    name: str
    range: tuple[float, float]
    repeat: int = 1
    offset: float = 0.0
    rate: Any = None  # held as (low, high) or None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise InputError(f"a parameter's name must be text, not {self.name!r}")
        ends = real_array(f"the range of parameter {self.name!r}", self.range).ravel()
        if ends.size != 2 or isinstance(self.range, range):  # range(1, 3) ends at 2
            raise InputError(f"the range of parameter {self.name!r} must be two numbers, [low, high]")
        low, high = float(ends[0]), float(ends[1])
        if low >= high:
            fault = "empty; make it a constant" if low == high else "reversed; write [low, high]"
            raise InputError(f"the range [{low:g}, {high:g}] of parameter {self.name!r} is {fault}")
        if not is_whole(self.repeat) or self.repeat < 0:
            raise InputError(f"repeat of parameter {self.name!r} must be a whole number, not {self.repeat!r}")
        if self.repeat > MAX_SIGNAL_SIZE:
            raise TooLargeError(f"repeat of parameter {self.name!r} is past the limit of {MAX_SIGNAL_SIZE}")
        offset = real_array(f"the offset of parameter {self.name!r}", self.offset)
        if offset.size != 1:
            raise InputError(f"the offset of parameter {self.name!r} must be one number")
        object.__setattr__(self, "offset", offset.item())
        object.__setattr__(self, "range", (low, high))
        object.__setattr__(self, "repeat", int(self.repeat))
        object.__setattr__(self, "rate", checked_rate(self.name, self.rate))


def checked_rate(name: str, given: Any) -> tuple[float, float] | None:
    """The range of a parameter's derivative, or None for any rate."""
    if given is None:
        return None
    if any(
        isinstance(each, bool | np.bool_) for each in (given if isinstance(given, list | tuple) else [given])
    ):
        raise InputError(f"the rate of parameter {name!r} must be a number, not a truth value")
    if isinstance(given, float) and given == math.inf:
        raise InputError(
            f"the rate of parameter {name!r} is infinite; for any rate, give None or leave it out"
        )
    ends = real_array(f"the rate of parameter {name!r}", given).ravel().tolist()
    ends = [0.0 - ends[0], ends[0]] if len(ends) == 1 else ends
    if len(ends) != 2 or not ends[0] <= 0 <= ends[1]:
        raise InputError(
            f"the rate of parameter {name!r} must be a bound of 0 or more, or (low, high) around 0, or None"
        )
    return ends[0], ends[1]


class Enclosure(NamedTuple):
    """On a cell, the block is multi-affine with these corners, plus r_j remainders[j] with |r_j| <= 1."""

    corners: Array  # an axis of length 2 for each parameter, then the block's two
    remainders: Array  # stacked along the first axis


Parameters = Iterable[Parameter] | Mapping[str, Sequence[float]]


class Box:
    """The blocks diag((p_i - offset_i) I), each p_i in its range. With no parameters the block is empty."""

    caveat: str | None = None  # what a certificate's reader must know of the plant

    def __init__(self, parameters: Parameters = ()) -> None:
        given: Any = () if parameters is None else parameters
        if isinstance(given, Mapping):
            given = [Parameter(name, ends) for name, ends in given.items()]
        self.parameters: tuple[Parameter, ...] = tuple(listed("parameters", given))
        if not all(isinstance(p, Parameter) for p in self.parameters):
            raise InputError(
                "parameters must be {name: (low, high)} or a list of Parameter(name, range, repeat)"
            )
        self.names = tuple(p.name for p in self.parameters)
        for name in self.names:
            if self.names.count(name) > 1:
                raise InputError(f"parameter {name!r} is declared twice; use repeat instead")
        self.low = np.array([p.range[0] for p in self.parameters], dtype=float)
        self.high = np.array([p.range[1] for p in self.parameters], dtype=float)
        self.repeats = np.array([p.repeat for p in self.parameters], dtype=int)
        self.offsets = np.array([p.offset for p in self.parameters], dtype=float)
        for array in (self.low, self.high, self.repeats, self.offsets):
            array.flags.writeable = False

    def with_parameters(self, parameters: Sequence[Parameter]) -> Box:
        """A box with the same kind of block, whose parameters have other rates or narrower ranges."""
        return Box(parameters)

    @property
    def is_affine(self) -> bool:
        """Whether the block is diag((p_i - offset_i) I) and no more, as the paper's method needs."""
        return True

    @property
    def active(self) -> list[bool]:
        """For each parameter, whether the block depends on it."""
        return [p.repeat > 0 for p in self.parameters]

    @property
    def breaks(self) -> list[Array]:
        """For each parameter, its ends and the values between them that no cell may straddle, in order."""
        return [np.array(p.range) for p in self.parameters]

    def enclosure(self, low: Array, high: Array) -> Enclosure:
        """What holds the block, rigorously, on the cell between these two corners."""
        corners = [self.block(np.array(each)) for each in itertools.product(*zip(low, high, strict=True))]
        return Enclosure(np.reshape(corners, (*[2] * len(low), *self.shape)), np.zeros((0, *self.shape)))

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns of the block: the sizes of w and of z."""
        return int(self.repeats.sum()), int(self.repeats.sum())

    @property
    def vertex_count(self) -> int:
        return 2 ** sum(self.active)

    @property
    def vertices(self) -> Array:
        """The vertex matrices, stacked along the first axis."""
        return np.array([self.block(point) for point in self.corners()])

    @property
    def centre(self) -> dict[str, float]:
        return self.point((self.low + self.high) / 2)

    def point(self, coordinates: Array) -> dict[str, float]:
        return {name: float(value) for name, value in zip(self.names, coordinates, strict=True)}

    def coordinates(self, point: Point) -> Array:
        """The parameter values of `point`, in order."""
        named = {} if point is None else by_name(point)
        if named is not None:
            for name in named:
                if name not in self.names:
                    raise unknown("parameter", name, self.names)
            for name in self.names:
                if name not in named:
                    raise InputError(f"no value is given for parameter {name!r}")
            point = [named[name] for name in self.names]
        values = real_array("the point", point).ravel()
        if values.size != len(self.names):
            raise InputError(f"a point needs one value for each of {list(self.names)}, got {values.size}")
        return values

    def _outside(self, point: Point) -> list[int]:
        values = self.coordinates(point)
        slack = _ROUNDING * (self.high - self.low)
        return [int(i) for i in np.flatnonzero((values < self.low - slack) | (values > self.high + slack))]

    def contains(self, point: Point) -> bool:
        return not self._outside(point)

    def require(self, point: Point) -> None:
        """Raise unless `point` lies in the set."""
        for i in self._outside(point):
            raise InputError(
                f"{self.names[i]!r} = {self.coordinates(point)[i]:.10g} is outside its range "
                f"[{self.low[i]:.10g}, {self.high[i]:.10g}]"
            )

    def block(self, point: Point) -> Array:
        """The block's value at `point`, which may lie outside the set."""
        return np.diag(np.repeat(self.coordinates(point) - self.offsets, self.repeats))

    def describe(self, point: Point) -> str:
        pairs = self.point(self.coordinates(point)).items()
        return ", ".join(f"{name} = {value:.6g}" for name, value in pairs) or "its only operating point"

    def corners(self) -> list[Point]:
        return self.grid(2)

    def grid(self, count: int) -> list[Point]:
        """`count` evenly spaced values of each parameter that enters the block, ends included."""
        axes = [
            np.linspace(*p.range, count) if active and count > 1 else [sum(p.range) / 2]
            for p, active in zip(self.parameters, self.active, strict=True)
        ]
        return [self.point(np.array(values)) for values in itertools.product(*axes)]

    def sample(self, count: int, rng: np.random.Generator) -> list[Point]:
        return [self.point(rng.uniform(self.low, self.high)) for _ in range(count)]

    def spread(self, budget: int) -> list[Point]:
        """At most `budget` points that cover the set, always the same: a grid of up to 11 a parameter."""
        active = sum(self.active)
        count = min(11, math.floor(budget ** (1 / max(active, 1)) + 1e-9))
        if count >= 2:
            return self.grid(count)
        picks = np.random.default_rng(0).random((budget - 1, len(self.names))) < 0.5
        return [self.centre, *(self.point(np.where(pick, self.low, self.high)) for pick in picks)]

    def neighbours(self, point: Point, share: float) -> list[Point]:
        """The points at this share of its range along each parameter, or else at the range's end."""
        here, steps = self.coordinates(point), np.diag(share * (self.high - self.low))[self.active]
        return [self.point(np.clip(here + step, self.low, self.high)) for step in (*steps, *-steps)]

    def split(self, counts: Sequence[int]) -> list[Box]:
        """Equal cells, `counts[i]` of them along parameter i."""
        axes = [
            [replace(p, range=ends) for ends in itertools.pairwise(np.linspace(*p.range, count + 1))]
            for p, count in zip(self.parameters, counts, strict=True)
        ]
        return [self.with_parameters(cell) for cell in itertools.product(*axes)]

    def __repr__(self) -> str:
        return f"Box({list(self.parameters)!r})"


class NonaffineBox(Box, ABC):
    """A box of parameters whose block is not affine in them. It has enclosures, and no vertices."""

    reason: str  # completes "the plant ..."

    @property
    def is_affine(self) -> bool:
        return False

    @property
    def vertices(self) -> Array:
        raise InputError(f'the plant {self.reason}, so its block has no vertices; use method="corners"')

    @abstractmethod
    def entering(self, rows: Iterable[int]) -> list[bool]:
        """For each parameter, whether these rows of the block depend on it."""

    @abstractmethod
    def bounds(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Entry by entry, a lower and an upper bound of the block on any cell. Quick, and not tight."""


class Polytope:
    """The convex hull of vertex matrices, which may be full and rectangular."""

    caveat: str | None = None

    def __init__(self, vertices: Any) -> None:
        self.vertices = real_array("vertices", vertices)
        if self.vertices.ndim == 1:
            self.vertices = self.vertices.reshape(-1, 1, 1)
        if self.vertices.ndim != 3 or 0 in self.vertices.shape:
            raise InputError("vertices must be a list of one or more matrices of the same shape")

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns of the block: the sizes of w and of z."""
        return self.vertices.shape[1], self.vertices.shape[2]

    @property
    def vertex_count(self) -> int:
        return len(self.vertices)

    @property
    def centre(self) -> Array:
        return self.vertices.mean(axis=0)

    def block(self, point: Point) -> Array:
        """The block's value at `point`, which may lie outside the set."""
        if point is None or isinstance(point, Mapping):
            raise InputError(f"a point of a polytope is the block itself, a matrix of shape {self.shape}")
        block = real_array("the point", point)
        if block.shape != self.shape and (block.ndim > 1 or block.size != math.prod(self.shape)):
            raise InputError(f"the point has shape {block.shape}, but the block has shape {self.shape}")
        return block.reshape(self.shape)

    def contains(self, point: Point) -> bool:
        from scipy.optimize import nnls

        offsets = (self.vertices - self.block(point)).reshape(self.vertex_count, -1).T
        widths = np.ptp(self.vertices, axis=0).ravel()
        widths = np.where(widths > 0, widths, np.abs(self.vertices).max() or 1.0)
        # Convex weights under which the vertices' offsets from the point cancel.
        system = np.vstack([offsets / widths[:, None], np.ones(self.vertex_count)])
        target = np.append(np.zeros(len(offsets)), 1.0)
        return bool(np.linalg.norm(system @ nnls(system, target)[0] - target) <= _ROUNDING)

    def require(self, point: Point) -> None:
        """Raise unless `point` lies in the set."""
        if not self.contains(point):
            raise InputError(f"{self.describe(point, 10)} is outside the polytope's range")

    def describe(self, point: Point, digits: int = 6) -> str:
        rows = (", ".join(f"{entry:.{digits}g}" for entry in row) for row in self.block(point))
        return f"Delta = [{'; '.join(rows)}]"

    def corners(self) -> list[Point]:
        return list(self.vertices)

    def sample(self, count: int, rng: np.random.Generator) -> list[Point]:
        return list(np.tensordot(rng.dirichlet(np.full(self.vertex_count, 0.5), count), self.vertices, 1))

    def spread(self, budget: int) -> list[Point]:
        """At most `budget` points that cover the set, always the same: vertices, centre, then edges."""
        pairs = itertools.islice(itertools.combinations(self.vertices, 2), budget)
        between = [share * a + (1 - share) * b for a, b in pairs for share in (0.5, 0.25, 0.75)]
        return [*self.vertices, self.centre, *between][:budget]

    def neighbours(self, point: Point, share: float) -> list[Point]:
        """The points at this share of the way to each vertex."""
        return list((1 - share) * self.block(point) + share * self.vertices)

    def __repr__(self) -> str:
        return f"Polytope({self.vertex_count} vertices of shape {self.shape})"


ValueSet = Box | Polytope


def coordinates(values: ValueSet, point: Point) -> Array:
    """The numbers that a scheduling function is affine in."""
    return values.coordinates(point) if isinstance(values, Box) else values.block(point).ravel()


def directions(values: ValueSet) -> Array:
    """The derivative of the block by each coordinate."""
    if isinstance(values, Box):
        owner = np.repeat(np.eye(len(values.names)), values.repeats, axis=1)
        return owner[:, :, None] * np.eye(values.shape[0])
    return np.eye(int(np.prod(values.shape))).reshape(-1, *values.shape)


def coordinate_labels(values: ValueSet) -> list[str]:
    """The parameters' names, or "Delta[0]", "Delta[1]", ... for a polytope's block row by row."""
    if isinstance(values, Box):
        return list(values.names)
    return [f"Delta[{i}]" for i in range(values.vertices[0].size)]


def coordinate_ranges(values: ValueSet) -> Array:
    """A row (low, high) for each coordinate."""
    if isinstance(values, Box):
        return np.column_stack([values.low, values.high])
    return np.column_stack([values.vertices.min(axis=0).ravel(), values.vertices.max(axis=0).ravel()])


def centred(plant: Realization, values: ValueSet) -> tuple[Realization, Array]:
    """The plant around the centre of `values`, and the block there."""
    centre = values.block(values.centre)
    return plant.shifted(centre), centre
