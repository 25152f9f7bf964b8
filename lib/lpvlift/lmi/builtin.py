"""The built-in solver: a primal-dual interior-point method with Nesterov-Todd scaling.

It follows the minimisers of  c'x / mu - log det F(x) + trace F(x) / size  as mu goes to 0, from an infeasible
start, with Mehrotra's predictor and corrector. The last term keeps directions that the objective does not
see at about `size`. Without it the path need not exist, for synthesis LMIs rarely have a bounded optimal set.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from lpvlift.lmi.expressions import Array, Values
from lpvlift.lmi.operator import Operator
from lpvlift.lmi.problem import Problem, Settings, Solution
from lpvlift.lmi.schur import SchurSystem


class Iterate(NamedTuple):
    """G'SG = diag(lam) and Z = G diag(lam) G', where the slack is S = F(x) - residual."""

    x: Array
    G: list[Array]
    lam: Array
    residual: Array | None  # None once x is feasible


class _Path:
    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.op = Operator(problem)
        self.schur = SchurSystem(problem, self.op)
        self.pull = self.op.adjoint(self.op.identity) / settings.size

    def diag(self, lam: Array) -> Array:
        flat = np.zeros(len(self.op.F0))
        flat[self.op.diagonal] = lam
        return flat

    def F(self, x: Array) -> Array:
        return self.op.F0 + self.op.apply(x)

    def cold_start(self, start: float) -> Iterate:
        op = self.op
        slack = start * max(1.0, np.abs(op.F0).max())
        dual = start * max(1.0, np.abs(op.c).max())
        G = op.stacks((dual / slack) ** 0.25 * op.identity)
        lam = np.full(len(op.diagonal), math.sqrt(slack * dual))
        return Iterate(np.zeros(op.unknowns), G, lam, op.F0 - slack * op.identity)

    def rescaled(self, G: list[Array], S: Array, Z: Array) -> tuple[list[Array], Array]:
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

    def extremes(self, flat: Array) -> tuple[float, float]:
        spectrum = np.concatenate([np.linalg.eigvalsh(stack).ravel() for stack in self.op.stacks(flat)])
        return spectrum.min(), spectrum.max()

    def direction(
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
        enough = 1e-6 * min(energy, wanted @ wanted / len(op.diagonal) + energy * 1e-4)
        for remaining in reversed(range(rounds)):
            if not energy > 0 or not image.any():
                break
            length = energy / (image @ image)
            dx, dS = dx + length * search, dS + length * image
            if not remaining or (remaining == rounds - 1 and abs(length - 1) < 1e-7):
                break
            rest = rest - length * op.adjoint(op.sandwich(G, image))
            better = self.schur.solve(rest)
            energy, previous = rest @ better, energy
            if energy < enough:
                break
            search = better + energy / previous * search
            image = op.sandwich(Gt, op.apply(search))
        return dx, dS

    def step(self, point: Iterate, centre_at: float | None = None) -> tuple[Iterate, float]:
        """One step along the path, or toward its point for mu = `centre_at`; and the step's length."""
        op, (x, G, lam, residual) = self.op, point
        Gt, Lam, mu = [each.mT for each in G], self.diag(lam), lam @ lam / len(lam)
        self.schur.factor(np.concatenate([each.ravel() for each in G]))
        scaled = np.zeros_like(Lam) if residual is None else op.sandwich(Gt, residual)
        root = lam**-0.5
        relative = root[op.row] * root[op.column]

        target = mu if centre_at is None else centre_at
        wanted, caution = self.diag(target / lam), 0.9
        if centre_at is None:
            _, dS = self.direction(G, np.zeros_like(Lam), op.c, scaled, 0)
            dZ = -Lam - dS
            low, high = self.extremes(dS * relative)
            primal, dual = 1 / max(1.0, -low), 1 / max(1.0, 1 + high)
            reached = max((Lam + primal * dS) @ (Lam + dual * dZ), 0.0) / (lam @ lam)
            target = mu * min(1.0, reached ** max(1.0, 3 * min(primal, dual) ** 2))
            product = np.concatenate(
                [(s @ z).ravel() for s, z in zip(op.stacks(dS), op.stacks(dZ), strict=True)]
            )
            wanted = self.diag(target / lam) - op.he(product) / (lam[op.row] + lam[op.column])
            caution = 0.9 + 0.09 * min(primal, dual)
        dx, dS = self.direction(G, wanted, op.c + target * self.pull, scaled, 8)
        dZ = wanted - Lam - dS
        primal = caution / max(caution, -self.extremes(dS * relative)[0])
        dual = caution / max(caution, -self.extremes(dZ * relative)[0])

        for attempt in range(4):
            moved = x + primal * dx
            left = None if residual is None or primal == 1 else (1 - primal) * residual
            # The slack comes from x itself, so that a feasible iterate is one in fact.
            S = self.F(moved) if left is None else self.F(moved) - left
            try:
                return Iterate(moved, *self.rescaled(G, op.sandwich(Gt, S), Lam + dual * dZ), left), min(
                    primal, dual
                )
            except np.linalg.LinAlgError:
                if attempt == 3:
                    raise
                primal, dual = primal / 2, dual / 2
        raise AssertionError

    def is_feasible(self, F: Array) -> bool:
        if F[self.op.diagonal].min() <= 0:
            return False
        try:
            for stack in self.op.stacks(F):
                np.linalg.cholesky(stack)
        except np.linalg.LinAlgError:
            return False
        return True


def solve(problem: Problem, settings: Settings, checkpoint: tuple[Iterate, Array] | None = None) -> Solution:
    """Solve `problem`, starting from the checkpoint of a problem of the same shape if one is given."""
    path = _Path(problem, settings)
    op = path.op
    point = path.cold_start(settings.start)
    if checkpoint is not None:
        point = checkpoint[0]._replace(residual=path.F(checkpoint[0].x) - checkpoint[1])
    feasible: list[tuple[float, Iterate]] = []
    status: Literal["optimal", "stalled", "infeasible", "unbounded"] = "stalled"
    best, bound, progress, checkpoint = math.inf, -math.inf, [], None
    chosen, duals, error = point, np.zeros_like(op.F0), math.inf
    with np.errstate(all="ignore"):
        for iteration in range(settings.max_iterations + 1):
            value, gap = op.c @ point.x + op.c0, point.lam @ point.lam
            Z, F = op.sandwich(point.G, path.diag(point.lam)), path.F(point.x)
            pushed = op.adjoint(Z)
            own_error = gap + abs((op.c - pushed) @ point.x)
            scale = abs(value) + settings.zero
            if point.residual is None or path.is_feasible(F):
                feasible.append((value, point))
                if value < best:
                    best, chosen = value, point
                if own_error + value - best < error or not math.isfinite(bound):
                    bound, duals = value - own_error, Z
                error = abs(best - bound)
            elif not feasible:
                chosen, duals = point, Z
            if checkpoint is None or own_error > WARM * scale:
                checkpoint = point, F if point.residual is None else F - point.residual
            settings.report(best, error)

            dual_residual = np.abs(op.c - pushed).max() / max(np.abs(op.c).max(), 1e-300)
            if DEBUG:
                print(
                    f"{iteration:3d} {value:.8g} gap {gap:.1e} err {own_error / scale:.1e} rd {dual_residual:.1e} rp {0 if point.residual is None else np.abs(point.residual).max():.1e} x {np.abs(point.x).max():.1e} sh {path.schur.shift:.0e}"
                )
            if best < settings.stop_below or (
                feasible and error <= settings.tolerance * scale and dual_residual < 1e-3
            ):
                status = "optimal"
                break
            if not feasible and 1e9 * np.abs(pushed).max() * max(1.0, np.abs(op.F0).max()) < -(op.F0 @ Z):
                status = "infeasible"  # Z is close to a ray that separates
                break
            if feasible and best < -1e12 * max(1.0, np.abs(op.F0).max()) * np.abs(op.c).max():
                status = "unbounded"
                break
            merit = error if feasible else np.abs(point.residual).max()
            progress.append((bool(feasible), merit, best))
            patience = 5 if feasible and error < 1e-4 * scale else 15
            if len(progress) > patience:
                was_feasible, before, old = progress[-patience - 1]
                if was_feasible == bool(feasible) and merit > 0.7 * before and not old - best > 0.3 * merit:
                    break
            try:
                point, _ = path.step(point)
            except np.linalg.LinAlgError:
                break

    def interior(level: float) -> Iterator[Values]:
        """The segment between the feasible iterates on either side of the level is feasible too."""
        above = None
        for value, iterate in feasible:
            if value <= level:
                if above is not None:
                    share = (level - value) / (above[0] - value)
                    yield op.values(iterate.x + share * (above[1].x - iterate.x))
                yield op.values(iterate.x)
                return
            above = value, iterate

    return Solution(
        status, best, error, op.values(chosen.x), op.blocks(duals), interior, iteration, checkpoint
    )


DEBUG = False
WARM = 0.1
