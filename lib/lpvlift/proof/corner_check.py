"""The check of the corner form: NumPy on the user's plant, with its enclosures computed afresh."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from lpvlift.corners.controller import lyapunov
from lpvlift.corners.direct import require_convex
from lpvlift.corners.lmis import CornerLMIs, keeps_K, key
from lpvlift.corners.mesh import Mesh
from lpvlift.corners.slack import Local
from lpvlift.errors import CertificateError
from lpvlift.lmi.expressions import Affine, Values, valued
from lpvlift.lmi.problem import he
from lpvlift.model.arrays import Array
from lpvlift.model.checks import require_no_feedthrough
from lpvlift.model.integral import seen_by_inner
from lpvlift.model.objectives import Objective
from lpvlift.model.plant import Plant
from lpvlift.model.supply import Supply
from lpvlift.model.values import Box, ValueSet
from lpvlift.proof.check import Tick, least_margins, require
from lpvlift.proof.corner_certificate import CornerCertificate, CornerController
from lpvlift.proof.margins import Frames, loop_margins, margin
from lpvlift.proof.scales import around, in_channel
from lpvlift.theory.closed_loop import frozen_loop


def check_corners(
    plants: Sequence[Local], supplies: Sequence[Supply], proof: CornerCertificate, tick: Tick = lambda: None
) -> dict[str, float]:
    """The margins for these plants, one for each cell, which are in the certificate's `scales` already."""
    return least_margins(_margins(plants, supplies, proof, tick), tick)


def check_corner_design(
    plant: Plant, objectives: Sequence[Objective], proof: CornerCertificate, tick: Tick = lambda: None
) -> dict[str, float]:
    """The margins of the certificate, and those of some loops with the controller that it defines."""
    K, plant = CornerController(plant, proof), seen_by_inner(plant, proof.law.integral)
    for objective, gamma in zip(objectives, proof.gammas, strict=True):
        if objective.kind == "h2":
            require_no_feedthrough(plant, *objective.channel(plant))
        require(objective.bound is None or gamma <= objective.bound, f"the {objective} is above its bound")
    values, supplies = plant.value_set, [each.supply(plant) for each in objectives]
    require(_covers(proof.mesh, values), "the cells, the degrees or the rates do not fit the value set")
    if proof.law.direct:
        require_convex(plant, supplies, keeps_K(proof.law, len(supplies)))
    if proof.law.state:
        rest = (plant.Cy - np.eye(*plant.Cy.shape), plant.Dyw, plant.Dyp, plant.Dyu)
        require(len(plant.Cy) == len(plant.A) and not any(each.any() for each in rest), "y is not the state")
    try:
        with np.errstate(all="ignore"):
            scaled = proof.scales.apply(plant)
            plants = [Local.of(*around(scaled, values, patch.cell)) for patch in proof.mesh.patches]
        both = (
            _margins(plants, supplies, proof, tick, True),
            _well_posed(scaled.Dyu, proof),
            _frozen(K, supplies),
        )
        return least_margins(itertools.chain(*both), tick)
    except np.linalg.LinAlgError:
        raise CertificateError("the certificate does not hold: a matrix of it is singular") from None


def _covers(mesh: Mesh, values: ValueSet) -> bool:
    if not (isinstance(values, Box) and isinstance(mesh.values, Box)):
        return np.array_equal(mesh.values.vertices, values.vertices)
    return mesh.values.parameters == values.parameters and all(
        np.all(np.diff(edges) > 0)
        and np.array_equal(edges[[0, -1]], breaks[[0, -1]])
        and np.isin(breaks, edges).all()
        and degree >= active
        for edges, breaks, degree, active in zip(
            mesh.edges, values.breaks, mesh.degrees, values.active, strict=True
        )
    )


def _claims(supplies: Sequence[Supply], proof: CornerCertificate) -> list[tuple[Supply, float]]:
    """Each supply and its level, in the certificate's units."""
    return [
        (supply.in_units(unit, proof.scales.time), supply.level(gamma) / unit)
        for supply, gamma, unit in zip(supplies, proof.gammas, proof.scales.levels, strict=True)
    ]


def _margins(
    plants: Sequence[Local],
    supplies: Sequence[Supply],
    proof: CornerCertificate,
    tick: Tick,
    design: bool = False,
) -> Iterator[tuple[str, float]]:
    scales, sizes = proof.scales, (len(proof.scales.states), len(proof.scales.u), len(proof.scales.y))
    for supply, gamma in zip(supplies, proof.gammas, strict=True):
        require(supply.kind == "quadratic" or gamma > 0, "gamma is not positive")
    units = np.concatenate([scales.u, scales.y, [scales.time], scales.levels, *proof.channels])
    require(bool(np.all(units > 0)), "a unit is not positive")
    scaled, levels = zip(*_claims(supplies, proof), strict=True)
    plants = [in_channel(*each) for each in zip(plants, proof.channels, strict=True)]
    gains = (np.zeros(sizes[1::-1]), np.zeros(sizes[::2])) if design else None
    lmis = CornerLMIs(
        proof.mesh, plants, scaled, levels[1:], proof.varying, scales.time, sizes, gains, tick, proof.law
    )
    families, values = lmis.families, dict(valued((lmis.level, np.full((1, 1), levels[0]))))
    for name, unknown in lmis.unknowns.items():
        given = proof.variables.get(name)
        require(
            given is not None and given.shape == unknown.shape, f"{name!r} is missing, or of another shape"
        )
        for _, variable, _, _ in unknown.terms[:1]:
            values[variable] = given = proof.variables[name]
            require(
                not variable.structure.mirror or np.array_equal(given, given.T), f"{name!r} is not symmetric"
            )
    for name, _, G, choices in itertools.chain(*families):
        whole, parts = _evaluated(G, values), [[_evaluated(each, values) for each in own] for own in choices]
        for chosen in itertools.product(*parts):
            value, terms = sum(chosen, whole)
            yield name, margin(-value, terms)


def _evaluated(G: Affine, values: Values) -> Array:
    """He(G), and the sizes of its terms as a second page."""
    sizes = np.abs(G.constant)
    for L, V, R, transposed in G.terms:
        sizes = sizes + np.abs(L) @ np.abs(values[V].T if transposed else values[V]) @ np.abs(R)
    return np.array([he(G.value(values)), he(sizes)])


def _well_posed(Dyu: Array, proof: CornerCertificate) -> Iterator[tuple[str, float]]:
    """I + N Dyu is invertible on a cell if He(F (I + N Dyu)) > 0 for each coefficient of N, with one F."""
    for k in range(len(proof.mesh.patches)) if proof.law.direct and Dyu.any() else ():
        Ns, eye = [proof.variables[key("N", k, *a)] for a in proof.mesh.coefficients], np.eye(len(Dyu.T))
        F = np.linalg.inv(eye + np.mean(Ns, axis=0) @ Dyu)
        for N in Ns:
            yield (
                "well-posed",
                margin(he(F @ (eye + N @ Dyu)), he(np.abs(F) @ (eye + np.abs(N) @ np.abs(Dyu)))),
            )


def _frozen(K: CornerController, supplies: Sequence[Supply]) -> Iterator[tuple[str, float]]:
    """A second check, which goes through the controller's formulas, at the highest rates."""
    proof, none = K.certificate, Frames(np.zeros((0, 0)))
    rates = [rate[1] if rate else 0.0 for rate in proof.mesh.rates]
    for cell, _ in proof.mesh.patches:
        for point in cell.spread(4) if len(proof.mesh.patches) == 1 else [cell.centre]:
            G, frozen, v = K.scaled_at(point, rates)
            loop, (X, dX) = frozen_loop(G, frozen), lyapunov(v, proof.varying, proof.law.state)
            if poles := proof.law.poles:
                at_rest = np.linalg.eigvals(frozen_loop(*K.scaled_at(point)[:2]).A11) / proof.scales.time
                require(all(map(poles.contains, at_rest)), "a frozen pole is outside its region")
            loop = loop._replace(A11=loop.A11 + np.linalg.solve(X, dX) / 2)
            for i, (supply, level) in enumerate(_claims(supplies, proof)):
                Z = proof.value(f"Z{i}", point) / level if supply.kind == "h2" else np.zeros((0, 0))
                found = loop_margins(loop, Frames(X), [none], supply, supply.gamma(level), Z, 1.0)
                yield from (("frozen", value) for name, value in found if name != "trace")
