"""Boxes whose block holds functions of the parameters."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpvlift.errors import InputError, TooLargeError
from lpvlift.messages import quoted
from lpvlift.model.arrays import Array
from lpvlift.model.domains import require_defined
from lpvlift.model.formulas import Formula
from lpvlift.model.intervals import exactly
from lpvlift.model.jets import value_range
from lpvlift.model.remainders import Cell, chord
from lpvlift.model.values import Box, Enclosure, NonaffineBox, Parameter, Parameters, Point

MAX_FUNCTIONS = 100
MAX_ARGUMENTS = 6  # parameters in one function, whose corners are all visited


@dataclass(frozen=True)
class Function:
    """A function f of the parameters, which enters the block as (f(p) - offset) I."""

    formula: Formula
    repeat: int = 1
    offset: float = 0.0


class FunctionBox(NonaffineBox):
    """The blocks diag((p_i - offset_i) I, (f_j(p) - offset_j) I). Its points are those of the p_i alone."""

    reason = "has functions of its parameters that are not rational"

    def __init__(self, parameters: Parameters, functions: Iterable[Function]) -> None:
        super().__init__(parameters)
        self.functions = tuple(functions)
        if len(self.functions) > MAX_FUNCTIONS:
            raise TooLargeError(
                f"the plant has {len(self.functions)} functions; the limit is {MAX_FUNCTIONS}"
            )
        self._places = [[self.names.index(name) for name in f.formula.variables] for f in self.functions]
        for f, places in zip(self.functions, self._places, strict=True):
            if len(places) > MAX_ARGUMENTS:
                raise TooLargeError(
                    f"{quoted(f.formula.text)} depends on {len(places)} parameters; "
                    f"the limit is {MAX_ARGUMENTS}"
                )
            require_defined(f.formula, _cell(self.low, self.high, places))
        self._repeats = np.array([*self.repeats, *(f.repeat for f in self.functions)], dtype=int)
        self._offsets = np.array([*self.offsets, *(f.offset for f in self.functions)])

    def with_parameters(self, parameters: Sequence[Parameter]) -> FunctionBox:
        return FunctionBox(parameters, self.functions)

    @property
    def shape(self) -> tuple[int, int]:
        return int(self._repeats.sum()), int(self._repeats.sum())

    @property
    def active(self) -> list[bool]:
        return self.entering(range(self.shape[0]))

    def entering(self, rows: Iterable[int]) -> list[bool]:
        owners = np.repeat(np.arange(len(self._repeats)), self._repeats)[list(rows)]
        places = [[i] for i in range(len(self.names))] + self._places
        used = {i for owner in set(owners.tolist()) for i in places[owner]}
        return [i in used for i in range(len(self.names))]

    def extended(self, point: Point) -> Array:
        """The values of the parameters, and then those of the functions."""
        values = self.coordinates(point).tolist()
        for f, places in zip(self.functions, self._places, strict=True):
            values.append(f.formula([values[i] for i in places]))
            if not math.isfinite(values[-1]):
                raise InputError(f"{quoted(f.formula.text)} has no finite value at {self.describe(point)}")
        return np.array(values)

    def block(self, point: Point) -> Array:
        return self._diagonal(self.extended(point) - self._offsets)

    def _diagonal(self, entries: Array) -> Array:
        return np.repeat(entries, self._repeats, axis=-1)[..., None] * np.eye(self.shape[0]) + 0.0

    @cached_property
    def relaxed(self) -> Box:
        """The same block with each function as a parameter of its own, which is named by its text.

        Those ranges are from samples. They tell a function's size, and prove nothing.
        """
        points = [*self.spread(64), *self.sample(32, np.random.default_rng(0))]
        values = np.array([self.extended(point) for point in points])[:, len(self.names) :]
        extra = []
        for f, low, high in zip(self.functions, values.min(axis=0), values.max(axis=0), strict=True):
            pad = 0.0 if high - low > 1e-9 * abs(high) else abs(high) / 2 or 1.0
            extra.append(Parameter(f.formula.text, (low - pad, high + pad), f.repeat, f.offset))
        return Box([*self.parameters, *extra])

    def enclosure(self, low: Array, high: Array) -> Enclosure:
        count = len(self.names)
        entries, radii = np.zeros((*[2] * count, len(self._repeats))), np.zeros(len(self._repeats))
        for i, side in enumerate(np.meshgrid(*zip(low, high, strict=True), indexing="ij")):
            entries[..., i] = side
        for j, (f, places) in enumerate(zip(self.functions, self._places, strict=True), count):
            if f.repeat:
                corners, radius = chord(f.formula, _cell(low, high, places))
                own = np.reshape(corners, [2] * len(places) + [1] * (count - len(places)))
                entries[..., j] = np.moveaxis(own, range(len(places)), places)
                radii[j] = radius and radius + math.ulp(f.offset)
        return Enclosure(self._diagonal(entries - self._offsets), self._diagonal(np.diag(radii)[radii > 0]))

    def bounds(self, low: Array, high: Array) -> tuple[Array, Array]:
        ends = list(zip(low, high, strict=True))
        for f, places in zip(self.functions, self._places, strict=True):
            ends.append(
                value_range(f.formula, [exactly(*side) for side in _cell(low, high, places)]).floats()
            )
        lower, upper = (np.diag(np.repeat(each - self._offsets, self._repeats)) for each in np.array(ends).T)
        return lower, upper

    def __repr__(self) -> str:
        return f"FunctionBox({list(self.parameters)!r}, {[f.formula.text for f in self.functions]!r})"


def _cell(low: Array, high: Array, places: Sequence[int]) -> Cell:
    return tuple((float(low[i]), float(high[i])) for i in places)
