"""Analysis as a task: the least gamma for a closed loop that is given."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpvlift.errors import CertificateError, InfeasibleError, SolverError
from lpvlift.lmi.expressions import Affine, Values
from lpvlift.lmi.problem import he
from lpvlift.model.arrays import Array
from lpvlift.model.supply import Supply
from lpvlift.model.values import Box, Point
from lpvlift.proof.certificate import Certificate
from lpvlift.proof.check import check
from lpvlift.proof.parts import Part
from lpvlift.search.ladder import certify, minimise
from lpvlift.search.loop_units import LoopUnits, balanced_channel, gramian_units, whitening
from lpvlift.search.task import Attempt, Certified, System, Task, lyapunov_forms
from lpvlift.theory.analysis import AnalysisLMIs
from lpvlift.theory.closed_loop import ClosedLoop
from lpvlift.theory.scalings import DG, Scaling, passive

BACKOFFS = (2e-5, 2e-4, 1e-3, 4e-3)
_FROZEN_POINTS = 128  # over all parts


@dataclass(frozen=True)
class AnalysisTask(Task):
    """All parts share the Lyapunov matrix, so the bound holds however fast the parameters pass between them.

    `dg` restricts the scalings to D/G, for the lifted block of a box. If `shared`, both inequalities of H2
    have one scaling, as in the paper. `known` is a certificate that has passed the check.
    """

    parts: Sequence[Part]
    objective: Supply
    dg: bool = False
    shared: bool = False
    known: Certified | None = None

    @property
    def supply(self) -> Supply:
        return self.objective

    @property
    def has_time_scale(self) -> bool:
        return self.shared and self.supply.kind == "h2"

    @property
    def scalings(self) -> int:
        """How many each part has. The last one is that of the second inequality."""
        return 2 if self.supply.kind == "h2" and not self.shared else 1

    @cached_property
    def _frozen(self) -> list[tuple[Part, Point, ClosedLoop]]:
        budget = max(4, _FROZEN_POINTS // len(self.parts))
        return [
            (part, *each)
            for part in self.parts
            if self.monitor.seconds_left()
            for each in part.frozen(budget)
        ]

    @cached_property
    def _starts(self) -> list[LoopUnits]:
        """The frozen Gramians are balanced in the first. In the second, the least frozen X is near I."""
        some = self._frozen[:: 1 + len(self._frozen) // 16]
        units, sigma = gramian_units([loop for *_, loop in some], self.supply)
        channels = [
            [balanced_channel(part, units, self.supply, sigma)] * self.scalings for part in self.parts
        ]
        bases = units.states, units.states / np.sqrt(sigma)
        return [self._units(states, channels, units.time, units.level) for states in bases]

    def _units(self, states: Array, channels: list[list[Array]], time: float, level: float) -> LoopUnits:
        for part, own in zip(self.parts, channels, strict=True) if self.dg else ():
            assert isinstance(part.cell, Box)  # the nearest diagonal units that take each range to [-1, 1]
            half = np.repeat((part.cell.high - part.cell.low) / 2, part.cell.repeats)
            sizes = (np.split(np.linalg.norm(channel, axis=1), 2) for channel in own)
            own[:] = [np.diag(np.sqrt(np.r_[w * z * half, w * z / half])) for w, z in sizes]
        return LoopUnits(states, channels, time, level).turned(self._frozen[0][2])

    def starts(self) -> Iterator[LoopUnits]:
        return iter(self._starts)

    def lmis(self, units: LoopUnits) -> AnalysisLMIs:
        cells = [
            [(units.apply(part.loop, channel), self._scaling(part, channel)) for channel in channels]
            for part, channels in zip(self.parts, units.channels, strict=True)
        ]
        return AnalysisLMIs(cells, self.supply.in_units(units.level, units.time))

    def _scaling(self, part: Part, channel: Array) -> Scaling:
        self.monitor.seconds_left()
        if self.dg:
            assert isinstance(part.cell, Box)
            return DG([repeat for repeat in part.cell.repeats.tolist() if repeat]).primal()
        return passive(np.linalg.inv(channel) @ part.vertices @ channel)

    def typical(self, lmis: AnalysisLMIs, units: LoopUnits) -> list[tuple[Affine, Array]]:
        return [(lmis.X, np.eye(len(units.states)))]

    def refined(self, done: Attempt, values: Values) -> LoopUnits:
        """The point has X = I, scalings of the size 1 and, for a norm, the level 1."""
        units, lmis = done.units, done.lmis
        level = max(abs(lmis.level.value(values).item()), 1.0 if self.supply.kind == "quadratic" else 1e-6)
        channels = [
            [old @ whitening(P.value(values)) for old, (_, (P, _)) in zip(*each, strict=True)]
            for each in zip(units.channels, lmis.cells, strict=True)
        ]
        return self._units(
            units.states @ whitening(lmis.X.value(values)), channels, units.time, units.level * level
        )

    def checked(self, done: Attempt, values: Values, gamma: float) -> Certified | None:
        units, lmis, weight = done.units, done.lmis, self.supply.weight(gamma)

        def scalings(k: int, factor: float) -> tuple[Array, ...]:
            pairs = zip(lmis.cells, (np.linalg.inv(own[k]) for own in units.channels), strict=True)
            return tuple(factor * weight * he(T.T @ cell[k][1][0].value(values) @ T) / 2 for cell, T in pairs)

        Z, *further = ((each.value(values) * units.level / self.supply.level(gamma),) for each in lmis.Z)
        first = scalings(0, units.time) if self.scalings == 2 else ()
        tau = done.time_scale if self.has_time_scale else 1.0
        with suppress(np.linalg.LinAlgError):
            root = np.linalg.cholesky(weight * units.time * lmis.X.value(values)).T @ np.linalg.inv(
                units.states
            )
            for X, factor in lyapunov_forms(root):
                proof = Certificate(X, (gamma,), Z, scalings(-1, 1.0), tau, tuple(further), factor, first)
                with suppress(CertificateError):
                    return Certified(
                        proof, check(self.parts, [self.supply], proof, self.monitor.seconds_left)
                    )
        return None

    def homogeneous(self, lmis: AnalysisLMIs, time_scale: float | None) -> list[System]:
        """The parts on (x, w). A first inequality with a scaling of its own is met by a small one."""
        groups = []
        for k, cell in enumerate(lmis.cells):
            (first, second), (loop, (_, in_class)) = lmis.pair(k, time_scale or 1.0), cell[-1]
            on = slice(sum(loop.A12.shape))
            rest = first[on, on] if time_scale and self.has_time_scale else -lmis.X
            groups.append([rest, second[on, on], *(each.G for each in in_class)])
        return [groups]

    def obstacle(self) -> str | None:
        """The most unstable frozen loop."""
        worst, fault = -math.inf, None
        for part, point, loop in self._frozen:
            poles = np.linalg.eigvals(loop.A11).astype(complex)
            rounding = 1e-14 * np.abs(poles).max(initial=0.0)
            for pole in poles[poles.real >= -rounding]:
                if pole.real > worst:
                    worst, real = pole.real, pole.real if pole.real > rounding else 0.0
                    value = f"{real:.6g} +/- {abs(pole.imag):.6g}j" if pole.imag else f"{real:.6g}"
                    place = f" at {part.cell.describe(point)}" if len(part.loop.A22) else ""
                    fault = (
                        f"no certificate exists: the frozen loop is unstable{place}, with a pole at "
                        f"s = {value} (the loop is u = K y, with no minus sign)"
                    )
        return fault

    def cause(self, time_scale: float | None) -> str:
        causes = (
            "fast changes of the parameters may destabilise the loop, or defeat a constant Lyapunov matrix"
        )
        causes += ", or D/G scalings may be too coarse" * self.dg
        if time_scale:
            causes = f"the time scale {time_scale:g} is too long for a shared scaling; use shared=False"
        return f"no certificate of this form exists, though the frozen loops on a grid are stable: {causes}"


@contextmanager
def analysing(task: AnalysisTask) -> Iterator[None]:
    """Around the search, whose units exist only if the frozen loops are stable."""
    try:
        with np.errstate(all="ignore"):
            if obstacle := task.obstacle():
                raise InfeasibleError(obstacle)
            yield
    except (np.linalg.LinAlgError, ArithmeticError):
        raise SolverError(
            "the loop's numbers are too extreme for floating point; rescale its units"
        ) from None


def least_gamma(task: AnalysisTask, time_scale: float) -> tuple[Attempt | None, Certified]:
    """The best attempt, if any found a point, and a certificate that is no worse than a known one."""
    best = None
    try:
        with analysing(task):
            best = minimise(task, time_scale)
            found = certify(best, BACKOFFS)
    except SolverError:
        if task.known is None:
            raise
        found = task.known
    return best, min(found, task.known or found, key=lambda each: each.gamma)
