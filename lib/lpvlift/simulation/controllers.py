"""Controllers as users give them, each turned into a function from a point to (A, B, C, D)."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from lpvlift.errors import InputError
from lpvlift.model import systems
from lpvlift.model.arrays import real_array
from lpvlift.model.messages import located, quoted
from lpvlift.model.plant import Plant
from lpvlift.model.values import Box, Point
from lpvlift.theory.controller import Controller, Frozen


def control_law(controller: Any, plant: Plant) -> Callable[[Point], Frozen]:
    """For any of the forms that `FeedbackLoop` takes."""
    if isinstance(controller, Controller):
        fixed_controller(controller.at(plant.value_set.centre), plant)
        return controller.at
    if isinstance(controller, Plant):
        return lambda point: fixed_controller(_channel(controller, point), plant)
    if callable(controller) and not hasattr(controller, "ninputs"):
        return lambda point: fixed_controller(controller(point), plant)
    frozen = fixed_controller(controller, plant)
    return lambda point: frozen


def _channel(controller: Plant, point: Point) -> Frozen:
    """The channel u -> y of a plant that is scheduled on any of the point's parameters."""
    if isinstance(values := controller.value_set, Box):
        point = {k: v for k, v in point.items() if k in values.names} if isinstance(point, Mapping) else {}
    with located("the controller"):
        frozen = controller.at(point)
    return Frozen(frozen.A, frozen.Bu, frozen.Cy, frozen.Dyu)


def fixed_controller(given: Any, plant: Plant) -> Frozen:
    """A tuple (A, B, C, D), a gain or a python-control system, checked against the plant's sizes."""
    if isinstance(given, list) and any(getattr(each, "ndim", 0) == 2 for each in given):
        given = tuple(given)  # the rows of a gain are not matrices
    hint = "; a list is read as a gain, and a tuple as (A, B, C, D)" * isinstance(given, list)
    if hasattr(given, "ninputs"):
        with located("the controller"):
            system = systems.state_space(given)
        given = system.A, system.B, system.C, system.D
    elif isinstance(given, list | np.ndarray | np.number | int | float | None):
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
    arrays = [real_array(f"the controller's {name}", each) for name, each in zip("ABCD", given, strict=True)]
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
