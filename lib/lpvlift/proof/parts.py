"""A plant and a given controller as closed loops in passive form, one for each cell of the controller."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from lpvlift.errors import InputError
from lpvlift.model.arrays import Array
from lpvlift.model.plant import Plant
from lpvlift.model.values import Box, Parameter, Point, ValueSet, centred
from lpvlift.proof.controller import Controller, ControllerLFR
from lpvlift.theory.closed_loop import ClosedLoop, interconnect
from lpvlift.theory.lifting import lift, lifted_block


@dataclass(frozen=True, eq=False)
class Part:
    """A loop with w = block(point) z, where the block is affine on `cell`."""

    loop: ClosedLoop
    cell: ValueSet
    block: Callable[[Point], Array]

    @cached_property
    def vertices(self) -> Array:
        """The blocks at which the passivity condition decides it for the whole cell."""
        return np.array([self.block(point) for point in self.cell.corners()])

    @cached_property
    def reaches(self) -> list[Array]:
        """In a box, how the block changes as each parameter goes from its centre to its upper end."""
        assert isinstance(self.cell, Box)
        centre = self.cell.centre
        return [self.block(centre | {p.name: p.range[1]}) - self.block(centre) for p in self.cell.parameters]

    def frozen(self, budget: int) -> list[tuple[Point, ClosedLoop]]:
        """The frozen loops at the centre and at no more than `budget` other points."""
        points = [self.cell.centre, *(self.cell.spread(budget) if len(self.loop.A22) else ())]
        return [(point, self.loop.at(self.block(point))) for point in points]


def lifted_part(closed: Plant) -> Part:
    """The lifted form of a loop that is closed already."""
    cell = closed.value_set
    around, centre = centred(closed, cell)
    return Part(ClosedLoop.of(lift(around)), cell, lambda point: lifted_block(cell.block(point) - centre))


def require_fit(plant: Plant, values: ValueSet, inputs: int, outputs: int) -> None:
    """Raise unless a controller of these sizes, scheduled on `values`, can run wherever the plant does."""
    own, sizes = plant.value_set, plant.sizes
    if (inputs, outputs) != (sizes["y"], sizes["u"]):
        raise InputError(
            f"the controller has {inputs} inputs and {outputs} outputs, but the plant has {sizes['y']} "
            f"measurements y and {sizes['u']} controls u"
        )
    if isinstance(values, Box):
        ranges = {p.name: p.range for p in own.parameters} if isinstance(own, Box) else {}
        for p in itertools.compress(values.parameters, values.active):
            if p.name not in ranges:
                raise InputError(
                    f"the controller is scheduled on {p.name!r}, which is not among the plant's parameters "
                    f"{list(ranges)}; rename it, or freeze the controller with .at(point)"
                )
            if not all(Box([p]).contains([end]) for end in ranges[p.name]):
                raise InputError(
                    f"the controller covers {p.name!r} in {list(p.range)} only, but the plant's range is "
                    f"{list(ranges[p.name])}; narrow the plant's range"
                )
    elif isinstance(own, Box) or own.shape != values.shape:
        raise InputError(
            f"the controller is scheduled on a polytope of {values.shape} blocks; the plant is not"
        )
    else:
        for vertex in own.vertices:
            if not values.contains(vertex):
                raise InputError(
                    f"the plant's vertex {own.describe(vertex)} is outside the controller's polytope"
                )


def as_seen_by(values: ValueSet, own: ValueSet, point: Point) -> Point:
    """A point of the plant's value set `own` as a point of the controller's."""
    if not isinstance(values, Box):
        return point
    known = own.point(own.coordinates(point)) if isinstance(own, Box) else {}
    return {name: known.get(name, middle) for name, middle in values.centre.items()}


def varying(own: ValueSet, values: ValueSet) -> ValueSet:
    """The plant's value set, with corners also in the parameters that only the controller depends on."""
    if not (isinstance(own, Box) and isinstance(values, Box)):
        return own
    used = {p.name for p in values.parameters if p.repeat}
    return Box(replace(p, repeat=p.repeat or int(p.name in used)) for p in own.parameters)


def closed_plant(plant: Plant, K: Plant) -> Plant:
    """The loop with the controller K.u -> K.y, as a plant with no u and no y."""
    own, theirs = plant.value_set, K.value_set
    require_fit(plant, theirs, K.sizes["u"], K.sizes["y"])
    # The loop is closed at the centre, since it need not be well-posed at a point outside the value set.
    around, centre = centred(plant, own)
    controller = K.shifted(theirs.block(as_seen_by(theirs, own, own.centre)))
    product = controller.Dyu @ around.Dyu
    if np.abs(np.linalg.eigvals(product) - 1).min(initial=1.0) < 1e-12:
        raise ill_posed(own.describe(own.centre))
    closed = interconnect(around, controller).realization()

    block: dict
    if isinstance(own, Box):
        assert isinstance(theirs, Box)
        owners = [
            own.names.index(p.name) for p in own.parameters + theirs.parameters for _ in range(p.repeat)
        ]
        order = np.argsort(owners, kind="stable").tolist()
        closed = closed.selected(w=order, z=order)
        block = {
            "parameters": [
                Parameter(p.name, p.range, owners.count(i), own.centre[p.name])
                for i, p in enumerate(own.parameters)
            ]
        }
    else:
        copies = np.eye(1 if isinstance(theirs, Box) else 2)
        block = {"vertices": [np.kron(copies, V - centre) for V in own.vertices]}
        try:  # so that messages name the block as the user knows it
            closed = closed.shifted(block_diag(*[-centre] * len(copies)))
            block = {"vertices": [np.kron(copies, V) for V in own.vertices]}
        except np.linalg.LinAlgError:
            pass
    names = {signal: each for signal, each in plant.signal_names.items() if signal in ("wp", "zp")}
    matrices: dict = {name: matrix for name, matrix in closed.matrices.items() if matrix.size}
    try:
        return Plant(**block, signal_names=names, **matrices)
    except InputError as error:
        _, found, rest = str(error).partition("not well-posed at ")
        raise (ill_posed(rest.partition(": ")[0]) if found else error) from None


def ill_posed(point: str) -> InputError:
    return InputError(
        f"the loop is not well-posed at {point}: I - D Dyu is singular there, where D is the controller's "
        "direct term; change D, or filter it"
    )


def scheduled_parts(plant: Plant, controller: Controller) -> list[Part]:
    """The lifted plant in a loop with each cell's controller, on the plant's share of that cell."""
    first = controller.cells[0]
    require_fit(plant, controller.value_set, first.By.shape[1], len(first.Cu))
    if not all(K.is_triangular() for K in controller.cells):
        raise InputError("the controller's matrices have lost the triangular form that synthesis gives them")
    parts = (_scheduled_part(plant, K, controller.value_set) for K in controller.cells)
    return [part for part in parts if part is not None]


def _scheduled_part(plant: Plant, K: ControllerLFR, whole: ValueSet) -> Part | None:
    own = cell = plant.value_set
    if isinstance(own, Box):
        assert isinstance(K.cell, Box) and isinstance(whole, Box)
        parameters = {p.name: p for p in own.parameters}
        for q, outer in zip(K.cell.parameters, whole.parameters, strict=True):
            if q.repeat:
                p = parameters[q.name]
                low = p.range[0] if q.range[0] <= outer.range[0] else max(p.range[0], q.range[0])
                high = p.range[1] if q.range[1] >= outer.range[1] else min(p.range[1], q.range[1])
                if low >= high:
                    return None
                parameters[q.name] = replace(p, range=(low, high))
        cell = varying(Box(parameters.values()), whole)
    centre = own.block(cell.centre)

    def block(point: Point) -> Array:
        return block_diag(lifted_block(own.block(point) - centre), K.schedule(as_seen_by(K.cell, own, point)))

    return Part(interconnect(lift(plant.shifted(centre)), K.realization()), cell, block)
