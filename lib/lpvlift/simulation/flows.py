"""What a frozen system does over a span of time, by matrix exponentials. Stiffness costs no extra steps."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm, matrix_balance

from lpvlift.model.arrays import Array
from lpvlift.model.realization import Frozen


def balancing(A: np.ndarray) -> Array:
    """Powers of two d such that A / d[:, None] * d has rows and columns of like size."""
    return matrix_balance(A, permute=False, separate=True)[1][0] if A.size else np.ones(0)


def balanced(system: Frozen) -> tuple[Frozen, Array]:
    """The system in the states x / d, and d."""
    A, B, C, D = system
    d = balancing(A)
    return Frozen(A / d[:, None] * d, B / d[:, None], C * d, D), d


def ramp_response(system: Frozen, span: float) -> Array:
    """M such that x(span) = M [x(0); w(0); w(span) - w(0)] for an input w that is linear in time."""
    (A, B, _, _), d = balanced(system)
    (n, m), sizes = B.shape, np.abs(B).max(axis=0, initial=0.0) * span + 1e-300
    generator = np.eye(n + 2 * m, k=m)
    generator[:n] = np.hstack([A * span, B * span / sizes, np.zeros((n, m))])
    return d[:, None] * expm(generator)[:n] * np.concatenate([1 / d, sizes, sizes])


class Flow(NamedTuple):
    """The solution of the covariance equation dP/dt = A P + P A' + B B' over a span of time.

    P becomes Phi P Phi' + Q, and the integral of trace(C P C') over the span is trace(W P) + c.
    """

    Phi: Array
    Q: Array
    W: Array
    c: float

    def then(self, later: Flow) -> Flow:
        return Flow(
            later.Phi @ self.Phi,
            later.Phi @ self.Q @ later.Phi.T + later.Q,
            self.W + self.Phi.T @ later.W @ self.Phi,
            self.c + later.energy(self.Q),
        )

    def energy(self, P: Array) -> float:
        return float(np.sum(self.W * P)) + self.c

    def steady_covariance(self) -> Array | None:
        """The P that repeating this flow leads to, or None if it is not stable."""
        if not all(np.isfinite(each).all() for each in self):
            return None
        if np.abs(np.linalg.eigvals(self.Phi)).max(initial=0.0) >= 1 - 1e-13:
            return None
        Phi, P = self.Phi, self.Q
        for _ in range(64):
            Phi, P = Phi @ Phi, P + Phi @ P @ Phi.T
            if not Phi.any():
                return P
        return None


def flow(system: Frozen, span: float) -> Flow:
    """Van Loan's block exponentials hold exp(-A t), so they cover a short span, which is then doubled."""
    (A, B, C, _), d = balanced(system)
    n, doublings = len(A), max(0, math.frexp(np.abs(A).sum(axis=0).max(initial=0.0) * span)[1])
    h, (b, c) = math.ldexp(span, -doublings), (np.abs(M).max(initial=0.0) or 1.0 for M in (B, C))
    A, B, C, zero, I = A * h, B / b, C / c, np.zeros((n, n)), np.eye(n)
    noise = expm(np.block([[-A, B @ B.T], [zero, A.T]]))
    cost = expm(np.block([[-A.T, I, zero], [zero, -A.T, C.T @ C], [zero, zero, A]]))[:, 2 * n :]
    Phi = cost[2 * n :]
    own = float(np.trace(B.T @ Phi.T @ cost[:n] @ B)) * (h * b * c) ** 2
    part = Flow(Phi, Phi @ noise[:n, n:] * h * b**2, Phi.T @ cost[n : 2 * n] * h * c**2, own)
    for _ in range(doublings):
        part = part.then(part)
    return Flow(part.Phi * d[:, None] / d, part.Q * np.outer(d, d), part.W / np.outer(d, d), part.c)


def chained(flows: Iterable[Flow]) -> Flow:
    return reduce(Flow.then, flows)


def mean_cost(flows: Iterable[Flow], duration: float, periodic: bool) -> float:
    """The mean variance of the output: in the steady state of endless repetition, or from rest."""
    with np.errstate(all="ignore"):
        whole = chained(flows)
        P = whole.steady_covariance() if periodic else np.zeros_like(whole.Q)
        cost = math.inf if P is None else whole.energy(P) / duration
    return float(cost) if math.isfinite(cost) else math.inf


def gaussian(P: Array, count: int, rng: np.random.Generator) -> Array:
    """`count` columns with the covariance P, which may be singular and badly scaled."""
    sizes = np.sqrt(np.where(P.diagonal() > 0, P.diagonal(), 1.0))
    variances, axes = np.linalg.eigh(P / np.outer(sizes, sizes))
    # The symmetric root does not depend on the signs of the eigenvectors, so a seed is portable.
    root = axes * np.sqrt(variances.clip(min=0)) @ axes.T
    return sizes[:, None] * root @ rng.standard_normal((len(P), count))
