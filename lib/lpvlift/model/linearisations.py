"""From models at the points of a grid, as users hold them, to the LFR of the interpolated plant."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lpvlift.errors import InputError, TooLargeError
from lpvlift.messages import located, quoted
from lpvlift.model import systems
from lpvlift.model.arrays import Array, real_array
from lpvlift.model.building import FROZEN_MATRICES, require_frozen
from lpvlift.model.gridded import GridBox, require_few_axes
from lpvlift.model.labels import Names, in_signal_order
from lpvlift.model.lfr import LFR
from lpvlift.model.posedness import inverse_descriptor
from lpvlift.model.realization import LAYOUT, Realization
from lpvlift.model.reduction import factored
from lpvlift.model.shapes import complete, descriptor, fix_size, sizes_from_names
from lpvlift.model.values import Box, Parameter

MAX_POINTS = 20_000
MAX_ENTRIES = 20_000_000  # of all system matrices together

Index = tuple[int, ...]


class _Grid:
    """The points of each parameter, in the order in which they were given."""

    def __init__(self, grid: Any) -> None:
        if not isinstance(grid, Mapping):
            raise InputError(
                f'the grid must map names to points, as in {{"v": [10, 20, 35]}}, not {quoted(grid)}'
            )
        require_few_axes(len(grid))
        self.axes = []
        for name, given in grid.items():
            what = f"the grid of {quoted(name)}"
            axis = real_array(what, list(given) if isinstance(given, range) else given)
            if axis.size != max(axis.shape, default=1):
                raise InputError(f"{what} must be a flat list of its points, not a mesh")
            if axis.size < 2:
                raise InputError(f"{what} needs two or more points; leave out a parameter that does not vary")
            values, counts = np.unique(axis, return_counts=True)
            if counts.max() > 1:
                raise InputError(f"{what} has the point {values[counts.argmax()]:g} twice; keep one")
            self.axes.append(axis.ravel())
        self.box = Box(Parameter(k, (x.min(), x.max()), 0) for k, x in zip(grid, self.axes, strict=True))
        self.shape = tuple(map(len, self.axes))
        self.layout = " x ".join(map(str, self.shape))
        if math.prod(self.shape) > MAX_POINTS:
            raise TooLargeError(f"the grid has {self.layout} points, past the limit of {MAX_POINTS}; thin it")

    def describe(self, index: Index) -> str:
        sides = zip(self.box.names, self.axes, index, strict=False)
        return ", ".join(f"{name} = {axis[i]:.6g}" for name, axis, i in sides)


def from_grid(grid: Any, models: Any, chosen: Mapping[str, Any], names: Names) -> dict[str, Any]:
    """Arguments for `Plant`. `chosen` has the signals of python-control systems that are u, y, wp and zp."""
    points = _Grid(grid)
    if isinstance(models, Mapping) and all(isinstance(key, str) for key in models):
        found = _from_stacks(points, models)
    else:
        found = (
            _from_mapping(points, models) if isinstance(models, Mapping) else _from_lists(points, models, ())
        )
    first: _Model | None = None
    table = []
    for index in np.ndindex(points.shape):
        place = points.describe(index)
        if found.get(index) is None:
            raise InputError(
                f"the grid has a gap: there is no model at {place}; add it, or leave out that line"
            )
        with located(f"the model at {place}"):
            model = _Model(found[index], chosen, names, first, place)
        first = first or model
        if model.system.size * math.prod(points.shape) > MAX_ENTRIES:
            raise TooLargeError(f"the grid's models have more than {MAX_ENTRIES} entries together; thin it")
        table.append(model.system)
    assert first
    ordered = np.reshape(table, (*points.shape, *first.system.shape))[np.ix_(*map(np.argsort, points.axes))]
    axes = [np.sort(axis) for axis in points.axes]
    return _lfr(points.box.parameters, axes, ordered, first.sizes) | {
        "signal_names": first.names | dict(names)
    }


def with_reduced_block(plant: Realization, box: GridBox) -> dict[str, Any]:
    if plant.Dzw.any():
        raise InputError("the block of a grid can be reduced only if Dzw is zero")
    lfr = LFR.of_plant(plant, [])
    return _lfr(box.parameters, box.axes, lfr.D + lfr.C @ box.blocks @ lfr.B, plant.sizes)


def _from_lists(grid: _Grid, models: Any, index: Index) -> dict[Index, Any]:
    if len(index) == len(grid.shape) or (index and models is None):
        return {index: models}
    name, count = grid.box.names[len(index)], grid.shape[len(index)]
    is_list = isinstance(models, list | tuple) or (isinstance(models, np.ndarray) and models.ndim > 0)
    if not is_list or len(models) != count:
        place = f" at {grid.describe(index)}" if index else ""
        found = f"it has {len(models)}" if is_list else f"it is a {type(models).__name__}"
        raise InputError(
            f"models{place} must be a list with an entry for each of the {count} points of {name!r}, "
            f"but {found}; nest one list for each of {list(grid.box.names)}, in this order"
        )
    return {k: v for i, each in enumerate(models) for k, v in _from_lists(grid, each, (*index, i)).items()}


def _from_mapping(grid: _Grid, models: Mapping[Any, Any]) -> dict[Index, Any]:
    found = {}
    for key, model in models.items():
        with located(f"the key {quoted(key)} of models"):
            point = grid.box.coordinates(key)
            distances = [np.abs(axis - x) / np.ptp(axis) for axis, x in zip(grid.axes, point, strict=True)]
            index = tuple(int(each.argmin()) for each in distances)
            if max(each.min() for each in distances) > 1e-12:
                raise InputError(f"this is no point of the grid, whose nearest is {grid.describe(index)}")
            if index in found:
                raise InputError("another key is the same point; keep one")
        found[index] = model
    return found


def _from_stacks(grid: _Grid, stacks: Mapping[str, Any]) -> dict[Index, Any]:
    """Each matrix is one for all points, or an array with the grid's axes and then its own two."""
    require_frozen(stacks)
    varying, count = {}, len(grid.shape)
    for name, given in stacks.items():
        if given is None or hasattr(given, "iloc"):
            continue
        array = _with_gaps(name, given)
        if array.shape[:-2] == grid.shape:
            varying[name] = array
        elif array.ndim > 2 or (count == 1 and array.shape == grid.shape):
            raise InputError(
                f"matrix {name} has the shape {array.shape}; give one matrix as a list of rows, or one for "
                f"each point of the grid, in an array of {grid.layout} x rows x columns"
            )
    if not varying:
        raise InputError(f"no matrix is given for each point, as an array of {grid.layout} x rows x columns")
    return {
        index: {**stacks, **{k: M[index] for k, M in varying.items()}} for index in np.ndindex(grid.shape)
    }


def _with_gaps(name: str, given: Any) -> np.ndarray:
    """An array in which a NaN may stay, so that the error can name its point."""
    if type(given) is np.ndarray and given.dtype.kind == "f":
        return given
    return real_array(f"matrix {name}", given)


class _Model:
    """One point's system matrix, which maps (x, wp, u) to (dx/dt, zp, y). It must fit the `first`."""

    def __init__(
        self, given: Any, chosen: Mapping[str, Any], names: Names, first: _Model | None, place: str
    ) -> None:
        self.place = place
        matrices, self.names = _named_matrices(given, chosen)
        [matrices] = in_signal_order(names, matrices)
        self.keys = {name for name, matrix in matrices.items() if matrix is not None}
        known = sizes_from_names(names)
        if first:
            origin = f"the model at {first.place}"
            for name in sorted(self.keys ^ first.keys):
                raise InputError(f"only one of it and {origin} has matrix {name}; give it at every point")
            for signal, size in first.sizes.items():
                fix_size(known, signal, size, origin)
        E = descriptor(matrices.get("E"), known)
        matrices = complete(matrices, known)
        if E is not None:
            inverse = inverse_descriptor(E)
            matrices |= {k: real_array(f"E^-1 {k}", inverse @ matrices[k]) for k in LAYOUT[0]}
        frozen = Realization(**matrices)
        self.sizes: dict[str, int] = frozen.sizes
        self.system: Array = LFR.of_plant(frozen, []).D
        for signal in sorted({*self.names, *first.names}) if first else ():
            assert first
            if (own := self.names.get(signal)) != (other := first.names.get(signal)):
                raise InputError(
                    f"the entries of {signal} are {quoted(own)}, but at {first.place} they are "
                    f"{quoted(other)}; all models must have the same, in the same order"
                )


def _named_matrices(model: Any, chosen: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, list[str]]]:
    if hasattr(model, "ninputs"):
        if hasattr(model, "num"):
            raise InputError(
                "transfer functions have no states in common, and so cannot be interpolated; give StateSpace "
                "systems whose states mean the same at every point"
            )
        matrices = systems.from_control(model, {"w": None, "z": None, **chosen})
        return {k: M for k, M in matrices.items() if k in FROZEN_MATRICES}, matrices["signal_names"]
    for signal, keys in chosen.items():
        if keys is not None:
            raise InputError(f"{signal}= chooses signals of python-control systems, and this is not one")
    if isinstance(model, Realization):
        if model.Dzw.size:
            raise InputError("this plant has parameters of its own; freeze it with .at(point)")
        names = {signal: list(each) for signal, each in getattr(model, "signal_names", {}).items()}
        return {k: M for k, M in model.matrices.items() if k in FROZEN_MATRICES}, names
    if not isinstance(model, Mapping):
        raise InputError(
            f'expected named matrices, as in {{"A": A, "Bu": B}}, or a python-control StateSpace, '
            f"not {quoted(model)}"
        )
    require_frozen(model)
    return dict(model), {}


def _lfr(
    parameters: Sequence[Parameter], axes: Sequence[Array], table: Array, sizes: dict[str, int]
) -> dict[str, Any]:
    """The system matrix is nominal + left block right, where the block has few of its rows and columns."""
    counts = table.shape[:-2]
    nominal = table[tuple(count // 2 for count in counts)]
    with np.errstate(over="ignore"):
        if not np.isfinite(np.ptp(table.reshape(math.prod(counts), -1), axis=0)).all():
            raise InputError("an entry changes by too much for floating point; rescale the units")
    left, blocks, right = factored(table.reshape(math.prod(counts), *nominal.shape), nominal)
    w, z = blocks.shape[1:]
    whole = np.block([[np.zeros((z, w)), right], [left, nominal]])

    def places(block: int, performance: str, control: str) -> list[slice]:
        ends = np.cumsum([0, block, sizes["x"], sizes[performance], sizes[control]])
        return [slice(ends[k], ends[k + 1]) for k in (1, 0, 2, 3)]

    rows, columns = places(z, "zp", "y"), places(w, "wp", "u")
    matrices = {LAYOUT[i][j]: whole[rows[i], columns[j]] for i in range(4) for j in range(4)}
    box = GridBox(parameters, axes, blocks.reshape(*counts, w, z)) if w else Box(parameters)
    return {"parameters": box, **matrices}
