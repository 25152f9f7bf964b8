"""The corner form's LMIs on a mesh, for synthesis and for analysis.

X and Y are continuous, and depend only on parameters with a rate bound. All other variables are free in each
cell. The rates enter affinely, so their extremes decide.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial

import numpy as np

from lpvlift.corners import frozen
from lpvlift.corners.frozen import Direct, Variables
from lpvlift.corners.mesh import Index, Mesh
from lpvlift.corners.slack import Family, Local, attached
from lpvlift.lmi.expressions import Affine, affine, full, scalar, symmetric, trace
from lpvlift.lmi.problem import Inequality, Problem
from lpvlift.model.arrays import Array
from lpvlift.model.regions import Law
from lpvlift.model.supply import Supply

_PAPERS = Law()


def key(name: str, *numbers: int) -> str:
    """The name of one coefficient, such as "L 3 1" for the second one of L in the fourth cell."""
    return " ".join([name, *map(str, numbers)])


def varies(mesh: Mesh, half: str, varying: str) -> list[bool]:
    """What X or Y depends on: constant parameters, and if it is among `varying`, all with a rate bound."""
    return [rate is not None and (half in varying or not any(rate)) for rate in mesh.rates]


def keeps_K(law: Law, objectives: int) -> bool:
    """Whether several inequalities share K, so that it cannot be eliminated."""
    return not law.state and (objectives > 1 or law.poles is not None)


class CornerLMIs:
    """Minimise the level of the first supply, with those of the others at `levels`.

    `plants` has one LFR for each cell, with `sizes` states, controls and measurements. `varying` is "X", "Y",
    "XY" or "", and `time` is the unit of time. With `gains` None, this is an analysis. Otherwise M and L are
    counted from gains[0] Y and X gains[1], which changes nothing but rounding.
    """

    def __init__(
        self,
        mesh: Mesh,
        plants: Sequence[Local],
        supplies: Sequence[Supply],
        levels: Sequence[Affine | float],
        varying: str,
        time: float,
        sizes: tuple[int, int, int],
        gains: tuple[Array, Array] | None = None,
        tick: Callable[[], object] = lambda: None,
        law: Law = _PAPERS,
    ) -> None:
        self.mesh, self.plants, self.supplies, self.time, self.sizes = mesh, plants, supplies, time, sizes
        self.gains, self.tick, self.law = gains, tick, law
        both = ["YX"] if keeps_K(law, len(supplies)) else ["X", "Y"]
        self.forms = ["X"] if gains is None else ["Y"] if law.state else both
        self.cost = self.level = scalar()
        self.levels = [self.level, *levels]
        self.varies = {half: varies(mesh, half, varying) for half in "XY"}
        self.unknowns: dict[str, Affine] = {}
        self.rows: dict[str, str] = {}  # of each slack
        self.shared: list[Inequality] = []
        self.further: list[list[Inequality]] = [[] for _ in plants]
        self.variables = [{a: self._variables(k, a) for a in mesh.coefficients} for k in range(len(plants))]

    def _unknown(self, name: str, make: Callable[[], Affine]) -> Affine:
        if name not in self.unknowns:
            self.unknowns[name] = make()
        return self.unknowns[name]

    def _variables(self, k: int, a: Index) -> Variables:
        n, u, y = self.sizes

        def continuous(half: str) -> Affine:
            node = self.mesh.node(self.mesh.patches[k], a, self.varies[half])
            return self._unknown(key(half, *node), lambda: symmetric(n))

        no_L, no_M = affine(np.zeros((n, y))), affine(np.zeros((u, n)))
        if self.gains is None:
            return Variables(continuous("X"), None, no_L, no_M)
        Y, (feedback, injection) = continuous("Y"), self.gains
        M = self._unknown(key("M", k, *a), lambda: full(u, n) + feedback @ Y)
        if self.law.state:
            return Variables(None, Y, no_L, M)
        X = continuous("X")
        L = self._unknown(key("L", k, *a), lambda: full(n, y) + X @ injection)
        K = self._unknown(key("K", k, *a), lambda: full(n, n)) if self.forms == ["YX"] else None
        if not self.law.direct:
            return Variables(X, Y, L, M, K)
        P, Pw, Pz = self.plants[k][:3]
        (zp, on_y), (wp, on_u) = (
            (slice(n, end - size), slice(end - size, end)) for end, size in zip(P.shape, (y, u), strict=True)
        )
        Bu, Cy = (P[:n, on_u], None) if Pw[on_y].any() and Pz[:, :n].any() else (None, P[on_y, :n])
        N = self._unknown(key("N", k, *a), lambda: full(u, y))
        return Variables(X, Y, L, M, K, Direct(N, P[zp, on_u], P[on_y, wp], Bu, Cy))

    def _slack(self, name: str, k: int, side: str, a: Index, rows: str, width: int) -> Affine:
        self.rows[name := key(f"{name}{side}", k, *a)] = rows
        return self._unknown(name, lambda: full(len(rows), width))

    def dissipation(self, k: int, a: Index, i: int, halves: str, supply: Supply | None = None) -> Family:
        """For objective i, or with another `supply` in its place."""
        name = "dissipation" + f" of constraint {i}" * (i > 0)
        form = frozen.dissipation(
            frozen.only(self.variables[k][a], halves), supply or self.supplies[i], self.levels[i]
        )
        slack = partial(self._slack, f"{'T' if supply else 'S'}{i}{halves}", k)
        family = attached(name, form, self.plants[k], [*self.mesh.product(a)], slack)
        every, choices = np.eye(len(family.rows)), list(family.choices)
        for axis, rate in enumerate(self.mesh.rates):
            terms = [
                on.T @ getattr(self.variables[k][b], half) @ on * (factor if half == "X" else -factor)
                for half in halves
                if rate and any(rate) and self.varies[half][axis]
                for on in [every[[each == half for each in family.rows]]]
                for factor, b in self.mesh.slope(self.mesh.patches[k], a, axis)
            ]
            if rate and terms:
                choices.append([sum(terms[1:], terms[0]) * (end * self.time / 2) for end in rate])
        return family._replace(choices=choices)

    @cached_property
    def _none(self) -> Supply:
        wp, zp = len(self.supplies[0].inputs), self.supplies[0].S.shape[1]
        return Supply("h2", np.zeros((wp, 0)), np.zeros((0, zp)), np.zeros((0, 0)), np.zeros((0, zp)))

    def regions(self, k: int, a: Index, halves: str) -> Iterator[Family]:
        """The poles are those of frozen loops, so no rate enters."""
        for name, pencil in self.law.poles.pencils(self.time).items() if self.law.poles else ():
            form = frozen.region(frozen.only(self.variables[k][a], halves), self._none, *pencil)
            slack = partial(self._slack, f"{name}{halves}", k)
            yield attached(name, form, self.plants[k], [*self.mesh.product(a)], slack)

    def positivity(self, k: int, matrix: Callable[[Variables], Affine]) -> Iterator[Family]:
        for v in {(id(v.X), id(v.Y)): v for v in self.variables[k].values()}.values():
            yield Family("lyapunov", "", matrix(v) / -2, [])

    def _families(self, k: int) -> Iterator[Family]:
        self.tick()
        if not any(supply.kind == "h2" for supply in self.supplies):  # an output inequality would imply it
            yield from self.positivity(k, frozen.lyapunov)
        for a in self.variables[k]:
            yield from self.regions(k, a, self.forms[0])
        for (a, v), (i, supply) in itertools.product(self.variables[k].items(), enumerate(self.supplies)):
            yield from (self.dissipation(k, a, i, halves) for halves in self.forms)
            if supply.kind == "h2":
                Z = self._unknown(key(f"Z{i}", k, *a), partial(symmetric, len(supply.outputs)))
                slack, whose = partial(self._slack, f"S{i}Z", k), f" of constraint {i}" * (i > 0)
                form = frozen.output(v, supply, Z)
                yield attached("output" + whose, form, self.plants[k], [*self.mesh.product(a)], slack)
                yield Family("trace" + whose, "", (trace(Z) - self.levels[i]) / 2, [])

    @cached_property
    def families(self) -> list[list[Family]]:
        return [[*self._families(k)] for k in range(len(self.plants))]

    @cached_property
    def _groups(self) -> list[list[Inequality]]:
        return [*map(self._inequalities, self.families)]

    def _inequalities(self, families: list[Family]) -> list[Inequality]:
        self.tick()
        return [Inequality(G) for each in families for G in members(each)]

    def problem(self, time_scale: float = 1.0) -> Problem:
        """One group a cell. The corner form has no time scale."""
        groups = (own + more for own, more in zip(self._groups, self.further, strict=True))
        return Problem(self.cost, *groups, self.shared)

    def stability(self, half: str) -> list[list[Affine]]:
        """For each cell, what is left for X or Y as the level grows without bound."""
        groups = []
        for k, own in enumerate(self.variables):
            self.tick()
            families = [self.dissipation(k, a, 0, half, self._none) for a in own]
            families += [each for a in own for each in self.regions(k, a, half)]
            families += self.positivity(k, lambda v: getattr(v, half))
            groups.append([G for each in families for G in members(each)])
        return groups


def members(family: Family) -> Iterator[Affine]:
    return (sum(chosen, family.G) for chosen in itertools.product(*family.choices))
