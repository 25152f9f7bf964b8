"""Controllers as users give them, each turned into a function from a point to (A, B, C, D)."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lpvlift.errors import InputError
from lpvlift.messages import located, quoted
from lpvlift.model import systems
from lpvlift.model.arrays import is_number, real_array
from lpvlift.model.labels import aligned, order
from lpvlift.model.plant import Plant, signal_labels
from lpvlift.model.realization import Frozen
from lpvlift.model.values import Box, Point, ValueSet
from lpvlift.proof.corner_certificate import Synthesised
from lpvlift.simulation.discrete import DiscreteController


def control_law(controller: Any, plant: Plant) -> Callable[..., Frozen]:
    """For any of the forms that `FeedbackLoop` takes. One that `needs_rates` may be given them too."""
    if isinstance(controller, Synthesised | DiscreteController):
        fixed_controller(controller.at(_known(controller.value_set, plant.value_set.centre)), plant)
        if getattr(controller, "needs_rates", False):
            return lambda *both: controller.at(*(_known(controller.value_set, each) for each in both))
        return lambda point: controller.at(_known(controller.value_set, point))
    if isinstance(controller, Plant):
        ins, outs = signal_labels(controller, "u"), signal_labels(controller, "y")
        return lambda point: fixed_controller(_wired(_channel(controller, point), ins, outs, plant), plant)
    if callable(controller) and not hasattr(controller, "ninputs"):
        return lambda point: fixed_controller(controller(point), plant)
    frozen = fixed_controller(controller, plant)
    return lambda point: frozen


def _known(values: ValueSet, point: Point) -> Point:
    """The part of a point that a controller is scheduled on. The plant may have further parameters."""
    if not isinstance(values, Box):
        return point
    return {k: v for k, v in point.items() if k in values.names} if isinstance(point, Mapping) else {}


def switching_cells(controller: Any, values: ValueSet) -> list[ValueSet]:
    """The parts of the plant's value set on which the controller does not switch."""
    if isinstance(controller, DiscreteController):
        controller = controller.continuous
    if not (isinstance(controller, Synthesised) and isinstance(values, Box)):
        return [values]
    cells: list[ValueSet] = []
    for box in (part.cell for part in controller.cells if isinstance(part.cell, Box)):
        theirs = {p.name: p.range for p in box.parameters}
        ends = [np.clip(theirs.get(p.name, p.range), *p.range) for p in values.parameters]
        if all(low < high for low, high in ends):
            cells.append(
                Box(replace(p, range=tuple(e)) for p, e in zip(values.parameters, ends, strict=True))
            )
    return cells if len(cells) > 1 else [values]


def _channel(controller: Plant, point: Point) -> Frozen:
    """The channel u -> y of a plant that is scheduled on any of the point's parameters."""
    with located("the controller"):
        frozen = controller.at(_known(controller.value_set, point))
    return Frozen(frozen.A, frozen.Bu, frozen.Cy, frozen.Dyu)


def _wired(K: Frozen, inputs: Sequence[str], outputs: Sequence[str], plant: Plant) -> Frozen:
    """By name where the labels are the plant's names for y and u, and otherwise as they stand."""
    ins = order("the controller's inputs", inputs, signal_labels(plant, "y"))
    outs = order("the controller's outputs", outputs, signal_labels(plant, "u"))
    return Frozen(K.A, K.B[:, ins], K.C[outs], K.D[outs][:, ins])


def fixed_controller(given: Any, plant: Plant) -> Frozen:
    """A tuple (A, B, C, D), a gain or a python-control system, checked against the plant's sizes."""
    if isinstance(given, list) and any(getattr(each, "ndim", 0) == 2 for each in given):
        given = tuple(given)  # the rows of a gain are not matrices
    hint = "; a list is read as a gain, and a tuple as (A, B, C, D)" * isinstance(given, list)
    if hasattr(given, "ninputs"):
        with located("the controller"):
            system = systems.state_space(given)
        K = Frozen(system.A, system.B, system.C, system.D)
        given = _wired(K, given.input_labels, given.output_labels, plant)
    elif hasattr(given, "iloc") or is_number(given) or isinstance(given, list | np.ndarray | None):
        given = [], [], [], 0 if given is None else given
    if isinstance(given, tuple) and len(given) != 4:
        raise InputError(
            f"a controller's tuple is (A, B, C, D), but has {len(given)} entries; a gain is a list"
        )
    if not isinstance(given, tuple):
        raise InputError(
            "a controller is a design, a tuple (A, B, C, D), a gain, a python-control system, a Plant or, "
            f"to simulate, a function of the point; not {quoted(given)}"
        )
    controls, measurements = signal_labels(plant, "u"), signal_labels(plant, "y")
    sides = itertools.product(((), controls), ((), measurements))
    arrays = [
        real_array(what := f"the controller's {name}", aligned(what, each, *names))
        for name, each, names in zip("ABCD", given, sides, strict=True)
    ]
    n, u, y = len(np.atleast_1d(arrays[0])) if arrays[0].size else 0, plant.sizes["u"], plant.sizes["y"]
    matrices = []
    for name, array, shape in zip("ABCD", arrays, [(n, n), (n, y), (u, n), (u, y)], strict=True):
        flat = array.size == shape[0] * shape[1] and (not array.size or (array.ndim < 2 and 1 in shape))
        if array.shape == shape or flat:
            matrices.append(array.reshape(shape))
        elif not array.ndim and not array:
            matrices.append(np.zeros(shape))
        else:
            raise InputError(
                f"the controller's {name} must be {shape[0]} x {shape[1]}, not of shape {array.shape}: "
                f"it has {n} states, and the plant {y} measurements and {u} controls{hint}"
            )
    return Frozen(*matrices)
