"""Steps along the central path, with Nesterov-Todd scaling and Mehrotra's predictor and corrector.

The path consists of the minimisers of  c'x / mu - log det F(x) + trace F(x) / size. The last term keeps
slacks that the objective does not see near `size`. Without it the path need not exist, for synthesis LMIs
rarely have a bounded optimal set.
"""

from __future__ import annotations

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from lpvlift.lmi.expressions import Array
from lpvlift.lmi.operator import Operator
from lpvlift.lmi.problem import Problem, Settings
from lpvlift.lmi.schur import SchurSystem

_ROUNDS = 6  # of conjugate gradients, at most


class Iterate(NamedTuple):
    """G'SG = diag(lam) and Z = G diag(lam) G', where the slack is S = F(x) - residual."""

    x: Array
    G: list[Array]
    lam: Array
    residual: Array | None  # None once x is feasible
    dual_residual: Array  # adjoint(Z) - c, as it would be without rounding


class Path:
    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.op = Operator(problem)
        self.schur = SchurSystem(problem, self.op)
        # Further correctors pay only where the factorisation costs many times a solve with it.
        self.correctors = 4 * any(batch.H.shape[1] > 800 for batch in self.schur.batches)
        self.settings, self.trace = settings, self.op.adjoint(self.op.identity)

    def diag(self, lam: Array) -> Array:
        flat = np.zeros(len(self.op.F0))
        flat[self.op.diagonal] = lam
        return flat

    def F(self, x: Array) -> Array:
        return self.op.F0 + self.op.apply(x)

    def Z(self, point: Iterate) -> Array:
        return self.op.sandwich(point.G, self.diag(point.lam))

    def cold_start(self) -> Iterate:
        op = self.op
        slack, dual = self.settings.start * max(1.0, np.abs(op.F0).max()), 30 * max(1.0, np.abs(op.c).max())
        G = op.stacks((dual / slack) ** 0.25 * op.identity)
        lam = np.full(len(op.diagonal), math.sqrt(slack * dual))
        residuals = op.F0 - slack * op.identity, dual * self.trace - op.c
        return Iterate(np.zeros(op.unknowns), G, lam, *residuals)

    def warm_start(self, point: Iterate, slack: Array) -> Iterate:
        """The same x, slack and dual as in a problem of the same shape."""
        dual_residual = self.op.adjoint(self.Z(point)) - self.op.c
        return point._replace(residual=self.F(point.x) - slack, dual_residual=dual_residual)

    def is_feasible(self, F: Array) -> bool:
        if F[self.op.diagonal].min() <= 0:
            return False
        try:
            for stack in self.op.stacks(F):
                np.linalg.cholesky(stack)
        except np.linalg.LinAlgError:
            return False
        return True

    def step(self, point: Iterate) -> Iterate:
        op, (x, G, lam, residual, dual_residual) = self.op, point
        Gt, Lam, mu = [each.mT for each in G], self.diag(lam), float(lam @ lam) / len(lam)
        self.schur.factor(np.concatenate([each.ravel() for each in G]))
        scaled = np.zeros_like(Lam) if residual is None else op.sandwich(Gt, residual)
        relative = (lam[op.row] * lam[op.column]) ** -0.5

        # The predictor aims at mu = 0. How far it gets sets the corrector's target.
        _, dS = self._solve(G, np.zeros_like(Lam), op.c, scaled, 0)
        dZ, (low, high) = -Lam - dS, self._spectrum(dS * relative)
        primal, dual = 1 / max(1.0, -low), 1 / max(1.0, 1 + high)
        reached = max(float((Lam + primal * dS) @ (Lam + dual * dZ)), 0.0) / (mu * len(lam))
        shortest = min(primal, dual)
        target, caution = mu * min(1.0, reached ** max(1.0, 3 * shortest**2)), 0.9 + 0.09 * shortest
        product = np.concatenate([(s @ z).ravel() for s, z in zip(op.stacks(dS), op.stacks(dZ), strict=True)])

        pull = target * self.trace / self.settings.size
        wanted = self.diag(target / lam) - op.he(product) / (lam[op.row] + lam[op.column])

        def toward(wanted: Array) -> tuple[float, float, Array, Array, Array]:
            dx, dS = self._solve(G, wanted, op.c + pull, scaled, _ROUNDS)
            dZ = wanted - Lam - dS
            primal, dual = (caution / max(caution, -self._spectrum(each * relative)[0]) for each in (dS, dZ))
            return primal, dual, dx, dS, dZ

        primal, dual, dx, dS, dZ = toward(wanted)
        for _ in range(self.correctors):
            if min(primal, dual) > 0.9:
                break
            S, Z = Lam + min(1.0, primal + 0.3) * dS, Lam + min(1.0, dual + 0.3) * dZ
            wanted = wanted + self._recentring(S, Z, target) / (lam[op.row] + lam[op.column])
            better = toward(wanted)
            if better[0] + better[1] < primal + dual + 0.02:
                break
            primal, dual, dx, dS, dZ = better

        for _ in range(4):
            moved = x + primal * dx
            left = None if residual is None or primal == 1 else (1 - primal) * residual
            # The slack comes from x itself, so that a feasible iterate is one in fact.
            S = self.F(moved) if left is None else self.F(moved) - left
            with suppress(np.linalg.LinAlgError):
                scaling = self._rescaled(G, op.sandwich(Gt, S), Lam + dual * dZ)
                return Iterate(moved, *scaling, left, (1 - dual) * dual_residual + dual * pull)
            primal, dual = primal / 2, dual / 2
        raise np.linalg.LinAlgError("rounding leaves no step")

    def _recentring(self, S: Array, Z: Array, mu: float) -> Array:
        """Gondzio's corrector: the change of S Z + Z S that brings a longer step's outliers back near mu."""
        changes = []
        for s, z in zip(self.op.stacks(S), self.op.stacks(Z), strict=True):
            d, U = np.linalg.eigh((s @ z + z @ s) / 2)
            change = np.maximum(d.clip(0.3 * mu, 10 * mu) - d, -10 * mu)
            changes.append(((U * change[:, None]) @ U.mT).ravel())
        return self.op.he(np.concatenate(changes))

    def _rescaled(self, G: list[Array], S: Array, Z: Array) -> tuple[list[Array], Array]:
        """The Nesterov-Todd scaling of a pair that is given in the scaling G."""
        scalings, squares = [], []
        for old, s, z in zip(G, self.op.stacks(S), self.op.stacks(Z), strict=True):
            L = np.linalg.cholesky(z)
            square, U = np.linalg.eigh(L.mT @ s @ L)
            if not square.min() > 0:
                raise np.linalg.LinAlgError("the slack is not positive definite")
            scalings.append(old @ (L @ U) * square[:, None, :] ** -0.25)
            squares.append(square.ravel())
        return scalings, np.sqrt(np.concatenate(squares))

    def _spectrum(self, flat: Array) -> tuple[float, float]:
        spectrum = np.concatenate([np.linalg.eigvalsh(stack).ravel() for stack in self.op.stacks(flat)])
        if not np.isfinite(spectrum).all():
            raise np.linalg.LinAlgError("the direction is not finite")
        return float(spectrum.min()), float(spectrum.max())

    def _solve(
        self, G: list[Array], wanted: Array, c: Array, residual: Array, rounds: int
    ) -> tuple[Array, Array]:
        """dx and the scaled dS such that the scaled dual `wanted - dS` is feasible for the cost c."""
        op, Gt = self.op, [each.mT for each in G]
        rest = op.adjoint(op.sandwich(G, wanted - residual)) - c
        search = self.schur.solve(rest)
        image = op.sandwich(Gt, op.apply(search))
        if not rounds:
            return search, residual + image
        # Conjugate gradients, with the factor as preconditioner, make up for its shift and its rounding.
        dx, dS, energy = np.zeros_like(search), residual, rest @ search
        enough = 1e-7 * min(energy, wanted @ wanted / len(op.diagonal) + energy * 1e-4)
        for done in range(rounds):
            if not 0 < energy < 1e6 * (image @ image):  # else the direction is one of redundant variables
                break
            length = energy / (image @ image)
            dx, dS = dx + length * search, dS + length * image
            if not done and abs(length - 1) < 1e-7:
                break
            rest = rest - length * op.adjoint(op.sandwich(G, image))
            better = self.schur.solve(rest)
            energy, previous = rest @ better, energy
            if energy < enough:
                break
            search = better + energy / previous * search
            image = op.sandwich(Gt, op.apply(search))
        return dx, dS
