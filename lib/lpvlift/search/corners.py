"""Synthesis and analysis by the corner form, as tasks."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from lpvlift.corners.frozen import lyapunov
from lpvlift.corners.lmis import CornerLMIs
from lpvlift.corners.mesh import Mesh
from lpvlift.corners.slack import Local
from lpvlift.errors import CertificateError, InfeasibleError
from lpvlift.lmi.expressions import Affine, Values, block, symmetric, trace
from lpvlift.lmi.problem import Inequality, he
from lpvlift.model.arrays import Array
from lpvlift.model.balancing import Link, balanced_units
from lpvlift.model.plant import Plant
from lpvlift.model.regions import Law
from lpvlift.model.values import Enclosure
from lpvlift.proof.corner_certificate import CornerCertificate, CornerController
from lpvlift.proof.corner_check import check_corner_design, check_corners
from lpvlift.proof.scales import Scales, around, in_channel
from lpvlift.search.analysis import AnalysisTask
from lpvlift.search.hidden import fixed_mode_outside
from lpvlift.search.loop_units import LoopUnits, gramian_units, whitening
from lpvlift.search.synthesis import UNPENALISED, Relaxed, SynthesisTask
from lpvlift.search.task import Attempt, Certified, System, Task
from lpvlift.search.units import PlantUnits


class _Scaled(CornerLMIs):
    """The LMIs for plants whose channels are balanced, cell by cell."""

    def __init__(self, mesh: Mesh, plants: Sequence[Local], scales: Scales, **more: Any) -> None:
        self.scales, self.channels = scales, tuple(map(_balanced_channel, plants))
        plants = [in_channel(*each) for each in zip(plants, self.channels, strict=True)]
        sizes = len(scales.states), len(scales.u), len(scales.y)
        super().__init__(mesh, plants, time=scales.time, sizes=sizes, **more)

    def named(self, name: str) -> list[Affine]:
        return [each for label, each in self.unknowns.items() if label.split()[0] == name]

    def mean(self, name: str, values: Values) -> Array:
        return np.asarray(np.mean([each.value(values) for each in self.named(name)], axis=0))

    def solved(self, values: Values) -> dict[str, Array]:
        return {name: each.value(values) for name, each in self.unknowns.items()}


def _balanced_channel(plant: Local) -> Array:
    z, w = plant.Dzw.shape
    on_w, on_z, outside = np.split(np.arange(w + z + 1), [w, w + z])
    reach = sum(np.abs(each).reshape(len(each), -1).max(axis=0, initial=0.0) for each in _flat(plant.blocks))
    links = [
        Link(plant.Dzw, on_z, on_w),
        Link(np.reshape(reach, (w, z)), on_w, on_z),
        Link(np.linalg.norm(plant.Pw, axis=0)[None], outside, on_w),
        Link(np.linalg.norm(plant.Pz, axis=1)[:, None], on_z, outside),
    ]
    units, _ = balanced_units(links, w + z + 1)
    return np.asarray(units[:-1] / units[-1])


def _flat(blocks: Enclosure) -> list[Array]:
    """The corners and the remainders, each along one axis and with at least one entry."""
    shape = blocks.corners.shape[-2:]
    corners = blocks.corners.reshape(int(np.prod(blocks.corners.shape[:-2])), *shape)
    return [corners, np.concatenate([blocks.remainders, np.zeros((1, *shape))])]


def _narrowed(plant: Local, reach: float) -> Local:
    return plant._replace(Pw=reach * plant.Pw, Dzw=reach * plant.Dzw)


def _no_solution(mesh: Mesh) -> str:
    cells = len(mesh.patches)
    return f"on {cells} cell{'s' * (cells > 1)} of degree {max(mesh.degrees, default=1)}"


@dataclass(frozen=True, kw_only=True)
class CornerTask(SynthesisTask):
    """`varying` says which of X and Y depend on the parameters that move."""

    mesh: Mesh
    varying: str = ""
    law: Law = field(default_factory=Law)

    @cached_property
    def singularity(self) -> str | None:
        """A limit on the radius keeps the gains finite, and state feedback has no use for noise."""
        if self.law.poles and self.law.poles.radius:
            return None
        fault = super().singularity
        return (UNPENALISED if fault and UNPENALISED in fault else None) if self.law.state else fault

    def obstacle(self) -> str | None:
        cause = self.law.poles and fixed_mode_outside(self.plant, self.law.poles)
        return f"the LMIs are infeasible: {cause}" if cause else super().obstacle()

    @property
    def has_time_scale(self) -> bool:
        return False

    def lmis(self, units: PlantUnits, excesses: Sequence = ()) -> Any:
        scales = Scales(units.states, units.u, units.y, units.time, tuple(self.level_units(units)))
        plant, values = scales.apply(self._stated[0]), self.plant.value_set
        plants = [
            _narrowed(Local.of(*around(plant, values, patch.cell)), self.reach)
            for patch in self.mesh.patches
            if self.monitor.seconds_left()
        ]
        supplies, levels = self.claims(units, excesses)
        more = {
            "varying": self.varying,
            "law": self.law,
            "gains": (units.feedback, units.injection),
            "tick": self.monitor.seconds_left,
        }
        return _Scaled(self.mesh, plants, scales, supplies=supplies, levels=levels, **more)

    def typical(self, lmis: Any, units: PlantUnits) -> list[tuple[Affine, Array]]:
        if units.sigma is None:
            return []
        return [(each, np.diag(np.maximum(units.sigma, 1.0))) for each in lmis.named("X") + lmis.named("Y")]

    def gains(self, lmis: Any) -> Affine:
        n, u, y = lmis.sizes
        effort, noise = symmetric(u), symmetric(y)
        for own, further in zip(lmis.variables, lmis.further, strict=True):
            for v in own.values():
                out_of, into = block([[v.M, np.zeros((u, n))]]), block([[np.zeros((y, n)), v.L.T]])
                for gain, bound in [(v.M, effort)] if self.law.state else ((out_of, effort), (into, noise)):
                    further.append(Inequality(block([[lyapunov(v) / -2, 0], [gain, bound / -2]])))
        return trace(effort) if self.law.state else trace(effort) + trace(noise)

    def refined(self, done: Attempt, values: Values) -> PlantUnits:
        if self.law.state:
            Y, M = (done.lmis.mean(name, values) for name in "YM")
            return self.balanced(done, values, 1e4 * np.linalg.pinv(Y), Y, 0 * done.units.injection, M)
        return self.balanced(done, values, *(done.lmis.mean(name, values) for name in "XYLM"))

    def checked(self, done: Attempt, values: Values, gamma: float) -> Certified | None:
        lmis, gammas = done.lmis, (gamma, *(each.bound or 0.0 for each in self.objectives[1:]))
        variables = self._without_ease(lmis, lmis.solved(values)) if self.ease else lmis.solved(values)
        proof = CornerCertificate(
            gammas, self.mesh, self.varying, variables, lmis.scales, lmis.channels, self.supply, self.law
        )
        with suppress(CertificateError):
            margins = check_corner_design(self.plant, self.objectives, proof, self.monitor.seconds_left)
            K = CornerController(self.plant, proof)
            return Certified(proof, margins, K, K.fastest_pole / self.fastest_rate)
        return None

    def _without_ease(self, lmis: _Scaled, variables: dict[str, Array]) -> dict[str, Array]:
        """The further noises and penalties are the last entries of v and of e."""
        _, u, y = lmis.sizes
        for name, rows in lmis.rows.items():
            if name.startswith("S0"):
                kept = [rows[i:].count(row) > {"v": y, "e": u}.get(row, 0) for i, row in enumerate(rows)]
                variables[name] = variables[name][kept]
        p = len(self.supply.outputs)
        return {name: each[:p, :p] if name.startswith("Z0 ") else each for name, each in variables.items()}

    def homogeneous(self, lmis: Any, time_scale: float | None) -> list[System]:
        return [lmis.stability(half) for half in ("Y" if self.law.state else "YX")]

    def helped(self) -> Task | None:
        """With a constant Lyapunov matrix, the plants frozen at the corners must share one."""
        return None if any(self.mesh.rates) else replace(self.on_grid(2), virtual=True)

    def frozen_at(self, plant: Plant) -> CornerTask:
        return replace(self, plant=plant, cells=[plant.value_set], mesh=Mesh(plant.value_set), varying="")

    def is_hopeless(self) -> bool:
        """Whether the frozen plants show that a finer mesh would not help."""
        return bool(self.obstacle()) or not (any(self.mesh.rates) or self.has_frozen_point())

    def relaxed(self) -> Task | None:
        return _RelaxedCorners(**self.fields) if self.objectives[1:] else None

    def cause(self, time_scale: float | None) -> str:
        if not any(self.mesh.rates) and not self.has_frozen_point():
            return super().cause(None)
        remedies = ["try more cells= or a higher degree="] * bool(self.mesh.edges) + [
            "narrow the value set"
        ] * bool(self.plant.Dzw.size)
        remedies = ["widen the region of the poles"] * bool(self.law.poles) + remedies
        remedies += ["lower the rates"] * any(rate and any(rate) for rate in self.mesh.rates)
        return f"the LMIs are infeasible {_no_solution(self.mesh)}; {', or '.join(remedies)}"


@dataclass(frozen=True, kw_only=True)
class _RelaxedCorners(Relaxed, CornerTask):
    pass


@dataclass(frozen=True, kw_only=True)
class CornerAnalysisTask(AnalysisTask):
    """The parts are the cells of the mesh, each around its centre, and `blocks` holds their enclosures."""

    mesh: Mesh
    blocks: Sequence[Enclosure]

    @cached_property
    def _starts(self) -> list[LoopUnits]:
        if obstacle := self.obstacle():  # a finer mesh may have found it
            raise InfeasibleError(obstacle)
        some = self._frozen[:: 1 + len(self._frozen) // 16]
        units, sigma = gramian_units([loop for *_, loop in some], self.supply)
        bases = units.states, units.states / np.sqrt(sigma)
        return [replace(units, states=states).turned(self._frozen[0][2]) for states in bases]

    def _plants(self, scales: Scales) -> list[Local]:
        return [
            Local.of(scales.apply(part.loop.realization()), blocks)
            for part, blocks in zip(self.parts, self.blocks, strict=True)
            if self.monitor.seconds_left()
        ]

    def lmis(self, units: LoopUnits) -> Any:
        scales = Scales(units.states, np.zeros(0), np.zeros(0), units.time, (units.level,))
        supplies, tick = [self.supply.in_units(units.level, units.time)], self.monitor.seconds_left
        return _Scaled(
            self.mesh, self._plants(scales), scales, supplies=supplies, levels=(), varying="X", tick=tick
        )

    def typical(self, lmis: Any, units: LoopUnits) -> list[tuple[Affine, Array]]:
        return [(X, np.eye(len(units.states))) for X in lmis.named("X")]

    def refined(self, done: Attempt, values: Values) -> LoopUnits:
        units, lmis = done.units, done.lmis
        level = max(abs(lmis.level.value(values).item()), 1.0 if self.supply.kind == "quadratic" else 1e-6)
        states = units.states @ whitening(he(lmis.mean("X", values)) / 2)
        return replace(units, states=states, level=units.level * level).turned(self._frozen[0][2])

    def checked(self, done: Attempt, values: Values, gamma: float) -> Certified | None:
        lmis = done.lmis
        proof = CornerCertificate(
            (gamma,), self.mesh, "X", lmis.solved(values), lmis.scales, lmis.channels, self.supply
        )
        with suppress(CertificateError):
            plants = self._plants(proof.scales)
            return Certified(proof, check_corners(plants, [self.supply], proof, self.monitor.seconds_left))
        return None

    def homogeneous(self, lmis: Any, time_scale: float | None) -> list[System]:
        return [lmis.stability("X")]

    def is_hopeless(self) -> bool:
        return bool(self.obstacle())

    def cause(self, time_scale: float | None) -> str:
        return (
            f"no certificate exists {_no_solution(self.mesh)}, though the frozen loops on a grid are stable: "
            "changes of the parameters may destabilise it, or it may take more cells= or a higher degree="
        )
