"""Boxes whose block is interpolated in a table."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lpvlift.errors import InputError
from lpvlift.model.arrays import Array, real_array
from lpvlift.model.values import Enclosure, NonaffineBox, Parameter, Parameters, Point, Polytope, ValueSet

MAX_AXES = 3


class GridBox(NonaffineBox):
    """A full block that is given at the points of a rectangular grid, and is multilinear between them.

    `axes` has the rising points of each parameter. `blocks` has an axis for each, and then the block's two.
    """

    reason = "is interpolated on a grid"
    caveat = (
        "The certificate is for the plant that is interpolated multilinearly between the grid's models, "
        "not for the system that they were taken from."
    )

    def __init__(self, parameters: Parameters, axes: Sequence[Any], blocks: Any) -> None:
        super().__init__(parameters)
        require_few_axes(len(self.names))
        self.axes = tuple(
            real_array(f"the grid of {name!r}", axis) for name, axis in zip(self.names, axes, strict=True)
        )
        for p, axis in zip(self.parameters, self.axes, strict=True):
            if axis.ndim != 1 or len(axis) < 2 or (np.diff(axis) <= 0).any():
                raise InputError(f"the grid of {p.name!r} must be a list of two or more rising numbers")
            if p.range[0] < axis[0] or p.range[1] > axis[-1]:
                raise InputError(
                    f"the range of {p.name!r} reaches past its grid, [{axis[0]:g}, {axis[-1]:g}]"
                )
            if p.repeat or p.offset:
                raise InputError(f"parameter {p.name!r} is on a grid, and so has no repeat and no offset")
        self.blocks, counts = real_array("blocks", blocks), tuple(map(len, self.axes))
        if self.blocks.shape[:-2] != counts or 0 in self.blocks.shape:
            raise InputError(
                f"blocks has the shape {self.blocks.shape}, but must hold a matrix for each point of a grid "
                f"of the shape {counts}"
            )
        self._active = self.entering(range(self.shape[0]))

    def with_parameters(self, parameters: Sequence[Parameter]) -> GridBox:
        return GridBox(parameters, self.axes, self.blocks)

    @property
    def shape(self) -> tuple[int, int]:
        return self.blocks.shape[-2], self.blocks.shape[-1]

    @property
    def active(self) -> list[bool]:
        return list(self._active)

    def entering(self, rows: Iterable[int]) -> list[bool]:
        part = self.blocks[..., list(rows), :]
        return [bool(np.ptp(part, axis=i).any()) for i in range(len(self.axes))]

    @property
    def breaks(self) -> list[Array]:
        """The grid's lines. Those of a parameter on which nothing depends are left out."""
        pairs = zip(self._lines(self.low, self.high), self._active, strict=True)
        return [lines if active else lines[[0, -1]] for lines, active in pairs]

    def _lines(self, low: Array, high: Array) -> list[Array]:
        sides = zip(self.axes, low, high, strict=True)
        return [np.array([a, *axis[(a < axis) & (axis < b)], b]) for axis, a, b in sides]

    def table(self, lines: Sequence[Array]) -> Array:
        """The blocks on the grid with these values of each parameter. Past its ends the grid is extended."""
        cells = [
            np.clip(np.searchsorted(axis, values, "right") - 1, 0, len(axis) - 2)
            for axis, values in zip(self.axes, lines, strict=True)
        ]
        table = self.blocks[tuple(slice(k.min(), k.max() + 2) for k in cells)]
        for i, (axis, values, k) in enumerate(zip(self.axes, lines, cells, strict=True)):
            share = ((values - axis[k]) / (axis[k + 1] - axis[k])).reshape(-1, *[1] * (table.ndim - i - 1))
            below, above = table.take(k - k.min(), i), table.take(k - k.min() + 1, i)
            table = np.where(share == 1, above, below + share * (above - below))
        return table

    def block(self, point: Point) -> Array:
        return self.table(list(self.coordinates(point)[:, None])).reshape(self.shape)

    def enclosure(self, low: Array, high: Array) -> Enclosure:
        for name, lines, active in zip(self.names, self._lines(low, high), self._active, strict=True):
            if active and len(lines) > 2:
                raise InputError(f"a cell straddles the grid's line {name} = {lines[1]:.10g}; split it there")
        return Enclosure(self.table(list(np.column_stack([low, high]))), np.zeros((0, *self.shape)))

    def bounds(self, low: Array, high: Array) -> tuple[Array, Array]:
        blocks = self.table(self._lines(low, high)).reshape(-1, *self.shape)
        return blocks.min(axis=0), blocks.max(axis=0)

    def __repr__(self) -> str:
        return (
            f"GridBox({list(self.parameters)!r}, {' x '.join(str(len(axis)) for axis in self.axes)} points)"
        )


def require_few_axes(count: int) -> None:
    if not 1 <= count <= MAX_AXES:
        raise InputError(f"a grid has 1 to {MAX_AXES} parameters, not {count}")


def block_pattern(values: ValueSet) -> NDArray[np.bool_]:
    """Which entries of the block are not always 0."""
    if isinstance(values, GridBox):
        return np.any(values.blocks.reshape(-1, *values.shape) != 0, axis=0)
    if isinstance(values, Polytope):
        return np.any(values.vertices != 0, axis=0)
    return np.eye(*values.shape, dtype=bool)
