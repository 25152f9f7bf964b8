"""The check of a certificate, for designs and analyses alike: NumPy on the user's plant, with no solver."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction

import numpy as np

from lpvlift.errors import CertificateError
from lpvlift.model.checks import require_no_feedthrough
from lpvlift.model.objectives import Objective
from lpvlift.model.plant import Plant
from lpvlift.model.supply import Supply
from lpvlift.model.values import Box, ValueSet
from lpvlift.proof.certificate import Certificate
from lpvlift.proof.controller import Controller
from lpvlift.proof.margins import Frames, box_margin, loop_margins, passivity_margin
from lpvlift.proof.parts import Part, scheduled_parts
from lpvlift.theory.closed_loop import ClosedLoop, frozen_loop

MAX_VERTICES = 1024  # of one cell, that are ever visited
_FROZEN_POINTS = 4  # a cell, as a second check that goes through `Controller.at`

Tick = Callable[[], object]  # called between steps; it may raise to end the check


def check(
    parts: Sequence[Part],
    supplies: Sequence[Supply],
    certificate: Certificate,
    tick: Tick = lambda: None,
    frozen: Sequence[Sequence[ClosedLoop]] | None = None,
) -> dict[str, float]:
    """The margins of a certificate, each the worst over the parts. All are positive, or this raises.

    `frozen` may hold some frozen loops for each part, which must then satisfy the inequalities too.
    """
    return least_margins(_margins(parts, supplies, certificate, frozen or [()] * len(parts)), tick)


def least_margins(found: Iterable[tuple[str, float]], tick: Tick) -> dict[str, float]:
    """The least of each name. The first that is not positive raises."""
    margins: dict[str, float] = {}
    with np.errstate(all="ignore"):
        for name, value in found:
            require(value > 0, f"its {name} margin is {value:.2g}")
            margins[name] = min(value, margins.get(name, value))
            tick()
    return margins


def check_design(
    plant: Plant,
    objectives: Sequence[Objective],
    controller: Controller,
    certificate: Certificate,
    tick: Tick = lambda: None,
) -> dict[str, float]:
    """`check` for a synthesised controller, which must also cover the plant and keep the bounds."""
    for objective, gamma in zip(objectives, certificate.gammas, strict=True):
        if objective.kind == "h2":
            require_no_feedthrough(plant, *objective.channel(plant))
        require(objective.bound is None or gamma <= objective.bound, f"the {objective} is above its bound")
    require(_covers([K.cell for K in controller.cells], plant.value_set), "the cells leave a gap")
    require(all(K.is_triangular() for K in controller.cells), "the controller is not triangular")
    budget = _FROZEN_POINTS if len(controller.cells) == 1 else 1
    try:
        with np.errstate(all="ignore"):
            frozen = [
                [frozen_loop(plant.closed(K.cell.block(p)), K.at(p)) for p in K.cell.spread(budget)]
                for K in controller.cells
            ]
            parts = scheduled_parts(plant, controller)
        return check(parts, [each.supply(plant) for each in objectives], certificate, tick, frozen)
    except np.linalg.LinAlgError:
        raise CertificateError("the certificate does not hold: the loop is not well-posed") from None


def _margins(
    parts: Sequence[Part],
    supplies: Sequence[Supply],
    proof: Certificate,
    frozen: Sequence[Sequence[ClosedLoop]],
) -> Iterator[tuple[str, float]]:
    for supply, gamma in zip(supplies, proof.gammas, strict=True):
        require(supply.kind == "quadratic" or gamma > 0, "gamma is not positive")
    require(proof.time_scale > 0, "the time scale is not positive")
    require(len(proof.scalings) == len(proof.cell_Z) == len(parts), "a cell has no scaling, or no Z")
    every_Z = [Z for own in proof.cell_Z for Z in own]
    for matrix in (proof.lyapunov, *proof.scalings, *proof.first_scalings, *every_Z):
        require(np.array_equal(matrix, matrix.T), "the Lyapunov matrix, a scaling or a Z is not symmetric")
    if (R := proof.lyapunov_factor) is not None:
        close = np.abs(R.T @ R - proof.lyapunov) <= 1e-13 * np.abs(R.T) @ np.abs(R)
        require(bool(close.all()), "the Lyapunov matrix is not the square of its factor")
    X, none = Frames(proof.lyapunov, R), Frames(np.zeros((0, 0)))
    root = supplies[0].weight(proof.gammas[0]) ** 0.5

    def as_printed(loop: ClosedLoop) -> ClosedLoop:
        """X and P carry the printed form's factor. Dividing them by it would round them."""
        return loop._replace(B1=loop.B1 / root, B2=loop.B2 / root, C1=loop.C1 * root, C2=loop.C2 * root)

    yield "lyapunov", passivity_margin(X, np.eye(len(proof.lyapunov)))
    for k, part in enumerate(parts):
        scalings = [Frames(P) for P in (*proof.first_scalings[k : k + 1], proof.scalings[k])]
        for P in scalings:
            yield from (("scaling", value) for value in _passivity(part, P))
        for i, claim in enumerate(zip(supplies, proof.gammas, proof.cell_Z[k], strict=True)):
            for name, value in loop_margins(as_printed(part.loop), X, scalings, *claim, proof.time_scale):
                yield (f"{name} of constraint {i}" if i else name), value
            for loop in frozen[k]:
                found = loop_margins(as_printed(loop), X, [none], *claim, 1.0)
                yield from (("frozen", value) for name, value in found if name != "trace")


def _passivity(part: Part, P: Frames) -> Iterator[float]:
    """The block is affine, so the vertices decide. A bound that spares them is exact for D/G scalings."""
    cell = part.cell
    if isinstance(cell, Box) and len(cell.names) > 2:
        value = box_margin(P, part.block(cell.centre), part.reaches)
        if value > 0 or cell.vertex_count > MAX_VERTICES:
            yield value
            return
    yield from (passivity_margin(P, part.block(point)) for point in cell.corners())


def require(condition: bool, fault: str) -> None:
    if not condition:
        raise CertificateError(f"the certificate does not hold: {fault}")


def _covers(cells: Sequence[ValueSet], whole: ValueSet) -> bool:
    """Boxes that lie inside the whole, do not overlap and add up to its volume, exactly, cover it."""
    boxes = [cell for cell in cells if isinstance(cell, Box)]
    if not isinstance(whole, Box):
        return len(cells) == 1 and not boxes and np.array_equal(cells[0].vertices, whole.vertices)
    if len(boxes) < max(len(cells), 1) or not all(_same_block(box, whole) for box in boxes):
        return False
    low, high = np.array([box.low for box in boxes]), np.array([box.high for box in boxes])
    overlaps = sum(int(np.all((box.low < high) & (low < box.high), axis=1).sum()) for box in boxes)

    def volume(box: Box) -> Fraction | int:
        return math.prod(Fraction(b) - Fraction(a) for a, b in zip(box.low, box.high, strict=True))

    inside = bool(np.all(low >= whole.low) and np.all(high <= whole.high))
    return inside and overlaps == len(boxes) and sum(map(volume, boxes)) == volume(whole)


def _same_block(box: Box, other: Box) -> bool:
    same = np.array_equal(box.repeats, other.repeats) and np.array_equal(box.offsets, other.offsets)
    return box.names == other.names and same
