"""Analysis of a given closed loop: the paper's lifted conditions as LMIs, and the check of a solution.

All parts share the Lyapunov matrix, so the bound holds however fast the parameters pass between cells.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from lpvlift.errors import CertificateError
from lpvlift.lmi.expressions import Affine, Values, scalar, symmetric, trace
from lpvlift.lmi.problem import Inequality, Problem, he, positive
from lpvlift.model.arrays import Array
from lpvlift.model.supply import Supply
from lpvlift.model.values import Box
from lpvlift.proof.margins import definite_margin, loop_margins, passivity_margin
from lpvlift.proof.parts import Part
from lpvlift.theory.closed_loop import ClosedLoop
from lpvlift.theory.inequalities import dissipation_inequality, output_inequality
from lpvlift.theory.scalings import DG, Scaling, passive


@dataclass(frozen=True)
class Question:
    """Which gamma these parts admit for this supply.

    With a `time_scale`, the first inequality of H2 has that multiple of the second one's scaling, as in the
    paper. With None it has a scaling of its own.
    """

    parts: Sequence[Part]
    supply: Supply
    time_scale: float | None = None

    @property
    def scalings(self) -> int:
        """How many each part has. The last one is that of the second inequality."""
        return 2 if self.supply.kind == "h2" and self.time_scale is None else 1


class Proof(NamedTuple):
    """A solution in the printed form, with trace Z < 1. Each part has `Question.scalings` scalings."""

    gamma: float
    lyapunov: Array
    Z: list[Array]
    scalings: list[list[Array]]


@dataclass(frozen=True)
class Coordinates:
    """x = states @ x~, and (w, z) = channel @ (w~, z~) with one channel for each scaling of each part."""

    states: Array
    channels: list[list[Array]]
    time: float
    level: float

    def apply(self, loop: ClosedLoop, channel: Array) -> ClosedLoop:
        left = self.time * np.linalg.inv(self.states), np.linalg.inv(channel), np.eye(len(loop.D))
        right = self.states, channel, np.eye(loop.D.shape[1])
        return ClosedLoop(*(left[i // 3] @ matrix @ right[i % 3] for i, matrix in enumerate(loop)))

    def pace(self, part: Part) -> Array:
        """A congruence that gives fast modes the share in He(X A) that the others have, when X is near I."""
        A = self.time * np.linalg.solve(
            self.states, part.loop.at(part.block(part.cell.centre)).A11 @ self.states
        )
        _, speeds, directions = np.linalg.svd(A)
        return directions.T / np.sqrt(np.maximum(speeds, 1.0))


def _scaling(part: Part, channel: Array) -> Scaling:
    if part.dg:
        assert isinstance(part.cell, Box)
        return DG([repeat for repeat in part.cell.repeats.tolist() if repeat]).primal()
    return passive(np.linalg.inv(channel) @ part.vertices @ channel)


class AnalysisLMIs:
    """Minimise the level over X, Z and the scalings. Each part is a group of its own."""

    def __init__(self, question: Question, coordinates: Coordinates) -> None:
        self.question, self.coordinates = question, coordinates
        supply = question.supply.in_units(coordinates.level, coordinates.time)
        is_h2, n = supply.kind == "h2", len(coordinates.states)
        tau = 1.0 if question.time_scale is None else question.time_scale / coordinates.time
        self.X, self.Z = symmetric(n), [symmetric(len(supply.outputs) * is_h2) for _ in question.parts]
        is_trace = is_h2 and len(self.Z) == 1
        self.level = trace(self.Z[0]) if is_trace else scalar()
        self.P: list[list[Affine]] = []
        # What is left of the inequalities as gamma grows without bound: the parts on (x, w).
        self.homogeneous: list[list[Affine]] = []
        groups = []
        for part, channels, Z in zip(question.parts, coordinates.channels, self.Z, strict=True):
            P, in_class = zip(*(_scaling(part, channel) for channel in channels), strict=True)
            loops = [
                coordinates.apply(part.loop, channel).weighted(self.X, scaling)
                for channel, scaling in zip(channels, P, strict=True)
            ]
            first = output_inequality(loops[0], supply, Z, tau) if is_h2 else -self.X
            second = dissipation_inequality(loops[-1], supply, self.level)
            pace = block_diag(coordinates.pace(part), np.eye(second.shape[0] - n))
            second = pace.T @ second @ pace
            groups.append([Inequality(first), Inequality(second), *(each for of in in_class for each in of)])
            groups[-1] += [positive(self.level - trace(Z))] * (is_h2 and not is_trace)
            self.P.append(list(P))

            # A first inequality with a scaling of its own is met by a small multiple of the other.
            on = slice(n + len(part.loop.A22))
            rest = first[on, on] if is_h2 and len(P) == 1 else -self.X
            self.homogeneous.append([rest, second[on, on], *(each.G for each in in_class[-1])])
        self.problem = Problem(self.level, *groups, [positive(self.level)] * (supply.kind == "l2"))

    def proof(self, values: Values, level: float) -> Proof:
        """The point in the user's coordinates, as a claim of `level`, which is in the unit of the LMIs."""
        c, supply = self.coordinates, self.question.supply
        gamma = supply.gamma(level * c.level)

        def back(matrix: Affine, basis: Array, factor: float) -> Array:
            inverse = np.linalg.inv(basis)
            return factor * supply.weight(gamma) * he(inverse.T @ matrix.value(values) @ inverse) / 2

        factors = [c.time, 1.0][-self.question.scalings :]
        scalings = [
            [back(*each) for each in zip(P, channels, factors, strict=True)]
            for P, channels in zip(self.P, c.channels, strict=True)
        ]
        return Proof(
            gamma, back(self.X, c.states, c.time), [Z.value(values) / level for Z in self.Z], scalings
        )


def check(question: Question, proof: Proof) -> dict[str, float]:
    """The margins of a proof, each the worst over the parts. All are positive, or this raises."""
    margins: dict[str, float] = {}
    with np.errstate(all="ignore"):
        for name, value in _margins(question, proof):
            if not value > 0:
                raise CertificateError(f"the certificate does not hold: its {name} margin is {value:.2g}")
            margins[name] = min(value, margins.get(name, value))
    return margins


def _margins(question: Question, proof: Proof) -> Iterator[tuple[str, float]]:
    supply = question.supply
    weight = supply.weight(proof.gamma)
    if not weight > 0:
        raise CertificateError("the certificate does not hold: gamma is not positive")
    X = proof.lyapunov / weight
    yield "lyapunov", definite_margin(X)
    for part, scalings, Z in zip(question.parts, proof.scalings, proof.Z, strict=True):
        for P in scalings if len(part.loop.A22) else ():
            yield from (("scaling", passivity_margin(P, Delta)) for Delta in part.vertices)
            if part.dg and _couples_parameters(part, P):
                raise CertificateError("the certificate does not hold: its scaling is not of the D/G form")
        both = scalings[0] / weight, scalings[-1] / weight
        yield from loop_margins(part.loop, X, both, supply, proof.gamma, Z, question.time_scale or 1.0)


def _couples_parameters(part: Part, P: Array) -> bool:
    assert isinstance(part.cell, Box)
    owners = np.tile(np.repeat(np.arange(len(part.cell.names)), part.cell.repeats), 2)
    return bool(P[owners[:, None] != owners].any())
