"""The certificate of a design, and its check: plain NumPy on the user's plant, with no solver."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy.linalg import block_diag

from lpvlift.errors import CertificateError
from lpvlift.model.arrays import Array
from lpvlift.model.checks import require_no_feedthrough
from lpvlift.model.objectives import Objective
from lpvlift.model.plant import Plant
from lpvlift.model.values import Box, ValueSet, centred
from lpvlift.proof.controller import Controller
from lpvlift.proof.margins import definite_margin, loop_margins, passivity_margin
from lpvlift.theory.closed_loop import ClosedLoop, frozen_loop, interconnect
from lpvlift.theory.lifting import lift, lifted_block

_FROZEN_POINTS = 4  # a cell, as a second check that goes through `Controller.at`


@dataclass(frozen=True, eq=False)
class Certificate:
    """What proves a design's bounds, in the user's coordinates.

    Attributes
    ----------
    lyapunov : X over (plant states, controller states). At every parameter value the closed loop satisfies

        - H2: He(X A) + X B B'X / gamma < 0, trace(C X^-1 C') < 1, D = 0;
        - L2: [He(X A), X B, C'; B'X, -gamma I, D'; C, D, -gamma I] < 0;
        - quadratic: [He(X A), X B; B'X, -gamma I] + [0, I; C, D]' [Q, S; S', R] [0, I; C, D] < 0.

        A constraint satisfies its inequality with X times g_constraint / g_objective, where g is gamma for H2
        and L2, and 1 for quadratic performance.
    gammas : The bound for the objective, then for each constraint.
    Z : For each of them, the paper's Z with trace Z < 1; empty unless it is H2. It is that of the
        first cell, and `cell_Z` has those of all cells.
    scalings : For each cell, the passive scaling of the lifted loop around the cell's centre.
    time_scale : The factor on the scaling in the first inequality of H2.
    """

    lyapunov: Array
    gammas: tuple[float, ...]
    Z: tuple[Array, ...]
    scalings: tuple[Array, ...]
    time_scale: float
    further_Z: tuple[tuple[Array, ...], ...] = ()  # for the cells after the first, unless they share its Z

    @property
    def cell_Z(self) -> tuple[tuple[Array, ...], ...]:
        """For each cell, its Z for the objective and for each constraint."""
        return (self.Z, *self.further_Z) if self.further_Z else (self.Z,) * len(self.scalings)


def check(
    plant: Plant, objectives: Sequence[Objective], controller: Controller, certificate: Certificate
) -> dict[str, float]:
    """The margins of a certificate, each the worst over cells and vertices. All are positive, or this raises.

    The scheduling function is affine, so the passivity condition at the vertices holds for the whole cell.
    """
    margins: dict[str, float] = {}
    try:
        with np.errstate(all="ignore"):
            for name, value in _margins(plant, objectives, controller, certificate):
                if not value > 0:
                    raise CertificateError(f"the certificate does not hold: its {name} margin is {value:.2g}")
                margins[name] = min(value, margins.get(name, value))
    except np.linalg.LinAlgError:
        raise CertificateError("the certificate does not hold: the loop is not well-posed") from None
    return margins


def _margins(
    plant: Plant, objectives: Sequence[Objective], controller: Controller, certificate: Certificate
) -> Iterator[tuple[str, float]]:
    supplies = [objective.supply(plant) for objective in objectives]
    for objective, supply, gamma in zip(objectives, supplies, certificate.gammas, strict=True):
        if supply.kind == "h2":
            require_no_feedthrough(plant, *objective.channel(plant))
        _require(supply.kind == "quadratic" or gamma > 0, "gamma is not positive")
        _require(objective.bound is None or gamma <= objective.bound, f"the {objective} is above its bound")
    _require(certificate.time_scale > 0, "the time scale is not positive")
    _require(_covers([each.cell for each in controller.cells], plant.value_set), "the cells leave a gap")
    for matrix in (certificate.lyapunov, *certificate.scalings):
        _require(np.array_equal(matrix, matrix.T), "the Lyapunov matrix or a scaling is not symmetric")

    X, tau = certificate.lyapunov, certificate.time_scale
    root = supplies[0].weight(certificate.gammas[0]) ** 0.5

    def as_printed(loop: ClosedLoop) -> ClosedLoop:
        """X and P carry the printed form's factor. Dividing them by it would round them."""
        return loop._replace(B1=loop.B1 / root, B2=loop.B2 / root, C1=loop.C1 * root, C2=loop.C2 * root)

    yield "lyapunov", definite_margin(X)
    for part, P, Zs in zip(controller.cells, certificate.scalings, certificate.cell_Z, strict=True):
        claims = list(zip(supplies, certificate.gammas, Zs, strict=True))
        _require(all(np.array_equal(Z, Z.T) for Z in Zs), "Z is not symmetric")
        _require(part.is_triangular(), "the controller is not triangular")
        cell = part.cell
        around, centre = centred(plant, cell)
        for point in cell.corners():
            Delta = block_diag(lifted_block(cell.block(point) - centre), part.schedule(point))
            yield "scaling", passivity_margin(P, Delta)
        loop = as_printed(interconnect(lift(around), part.realization()))
        for i, claim in enumerate(claims):
            for name, value in loop_margins(loop, X, (P, P), *claim, tau):
                yield (f"{name} of constraint {i}" if i else name), value
        for point in cell.spread(_FROZEN_POINTS if len(controller.cells) == 1 else 1):
            loop = as_printed(frozen_loop(plant.closed(cell.block(point)), part.at(point)))
            for claim in claims:
                for name, value in loop_margins(loop, X, (P[:0, :0],) * 2, *claim, 1.0):
                    if name != "trace":
                        yield "frozen", value


def _require(condition: bool, fault: str) -> None:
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
