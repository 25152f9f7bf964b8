"""By how much an inequality holds, net of the rounding error of evaluating it.

A margin is the least eigenvalue of the inequality scaled to a unit diagonal, so units do not change it.
If a Lyapunov matrix or a scaling is so ill-conditioned that rounding hides the margin, the inequality is
evaluated again after a congruence that makes them well-conditioned.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from lpvlift.lmi.expressions import Affine
from lpvlift.lmi.problem import he
from lpvlift.model.arrays import Array
from lpvlift.model.supply import Supply
from lpvlift.theory.closed_loop import ClosedLoop
from lpvlift.theory.inequalities import Loop, dissipation_inequality, output_inequality

_ROUNDING = float(np.finfo(float).eps)


def margin(matrix: Array, terms: Array) -> float:
    """The margin of matrix > 0, where `terms` bounds the absolute values that each entry was summed from."""
    if not (np.isfinite(matrix).all() and np.isfinite(terms).all() and np.all(matrix.diagonal() > 0)):
        return -1.0
    if not len(matrix):
        return 1.0
    sizes = np.sqrt(matrix.diagonal())
    scale = np.outer(sizes, sizes)
    error = _ROUNDING * ((terms / scale).sum(axis=1) + len(matrix))  # as a diagonal, it bounds any such error
    return float(np.linalg.eigvalsh(matrix / scale - np.diag(error))[0])


class _Frame(NamedTuple):
    """A basis T for a symmetric matrix M, and W = T'M."""

    T: Array
    W: Array

    def magnitudes(self) -> _Frame:
        return _Frame(np.abs(self.T), np.abs(self.W))


def accurate_product(A: Array, B: Array) -> Array:
    """A @ B as if in twice the precision, by Dekker's exact products and compensated summation."""

    def halves(M: Array) -> tuple[Array, Array]:
        spread = (2.0**27 + 1) * M
        high = spread - (spread - M)
        return high, M - high

    total, lost = np.zeros((2, len(A), B.shape[1]))
    for a, b in zip(A.T[:, :, None], B, strict=True):
        (a1, a2), (b1, b2), term = halves(a), halves(b), a * b
        new = total + term
        added = new - total
        lost += ((a1 * b1 - term) + a1 * b2 + a2 * b1) + a2 * b2
        lost += (total - (new - added)) + (term - added)
        total = new
    return total + lost


def _adapted(M: Array) -> tuple[_Frame, float]:
    """A basis in which M is a matrix of signs, and the share of a margin there that holds outside it."""
    sizes = np.sqrt(np.where(M.diagonal() == 0, 1.0, np.abs(M.diagonal())))
    d, directions = np.linalg.eigh(M / np.outer(sizes, sizes))
    d = np.maximum(np.abs(d), _ROUNDING)
    T = directions / np.sqrt(d) / sizes[:, None]
    return _Frame(T, accurate_product(T.T, M)), float(d.min(initial=1.0) / d.max(initial=1.0))


def _in_some_frame(evaluate: Callable[..., float], *matrices: Array) -> float:
    plain = evaluate(*(_Frame(np.eye(len(M)), M) for M in matrices))
    if plain > 0 or not all(np.isfinite(M).all() for M in matrices):
        return plain
    frames, shares = zip(*map(_adapted, matrices), strict=True)
    return max(plain, evaluate(*frames) * min(shares))


def definite_margin(X: Array) -> float:
    return passivity_margin(X, np.eye(len(X)))


def passivity_margin(P: Array, Delta: Array) -> float:
    """The margin of He(P Delta) > 0."""

    def evaluate(frame: _Frame) -> float:
        T, W = frame.magnitudes()
        return margin(he(frame.W @ Delta @ frame.T), he(W @ np.abs(Delta) @ T))

    return _in_some_frame(evaluate, P)


def _weighted(loop: ClosedLoop, x: _Frame, w: _Frame) -> Loop:
    A: list = [[x.W @ loop.A11 @ x.T, x.W @ loop.A12 @ w.T], [w.W @ loop.A21 @ x.T, w.W @ loop.A22 @ w.T]]
    return Loop(x.W @ x.T, A, [x.W @ loop.B1, w.W @ loop.B2], [loop.C1 @ x.T, loop.C2 @ w.T], loop.D)


def loop_margins(
    loop: ClosedLoop, X: Array, scalings: Sequence[Array], supply: Supply, gamma: float, Z: Array, tau: float
) -> Iterator[tuple[str, float]]:
    """The margins of one objective's inequalities, with a scaling for the first and one for the second."""

    def evaluate(inequality: Callable[[Loop, Supply], Affine], x: _Frame, w: _Frame) -> float:
        G = inequality(_weighted(loop, x, w), supply).constant
        terms = inequality(_weighted(loop.magnitudes(), x.magnitudes(), w.magnitudes()), supply.magnitudes())
        return margin(-he(G), he(np.abs(terms.constant)))

    if supply.kind == "h2":
        first = partial(output_inequality, Z=gamma * Z, time_scale=tau)
        yield "output", _in_some_frame(partial(evaluate, first), X, scalings[0])
        yield "trace", 1 - float(np.trace(Z)) - _ROUNDING * len(Z)
    second = partial(dissipation_inequality, level=supply.level(gamma))
    yield "dissipation", _in_some_frame(partial(evaluate, second), X, scalings[1])
