"""By how much an inequality holds, net of the rounding error of evaluating it.

A margin is the least eigenvalue of the inequality scaled to a unit diagonal, so units do not change it.
If a Lyapunov matrix or a scaling is so ill-conditioned that rounding hides the margin, the inequality is
evaluated again after a congruence that makes them well-conditioned.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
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
    d, directions = np.linalg.eigh(matrix / scale)
    if not d[0] > 0:
        return float(d[0])
    # With any positive weights this diagonal bounds every such error. These spare the rows with least room.
    weights = np.sqrt(directions**2 @ (1 / d))
    error = _ROUNDING * ((terms / scale) @ weights / weights + len(matrix))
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


class Frames:
    """A symmetric matrix M in its own basis, and in one that makes it a matrix of signs.

    With a `factor` R, M is R'R without rounding, and only the second basis is used.
    """

    def __init__(self, M: Array, factor: Array | None = None) -> None:
        self.M, self.factor = M, factor
        self.plain = _Frame(np.eye(len(M)), M) if factor is None else None

    @cached_property
    def adapted(self) -> tuple[_Frame, float]:
        """The second basis, and the share of a margin there that holds outside it."""
        M, R = self.M, self.factor
        sizes = np.sqrt(np.where(M.diagonal() == 0, 1.0, np.abs(M.diagonal())))
        if R is None:
            d, directions = np.linalg.eigh(M / np.outer(sizes, sizes))
            d = np.maximum(np.abs(d), _ROUNDING)
            T = directions / np.sqrt(d) / sizes[:, None]
            W = accurate_product(T.T, M)
        else:
            d, T = np.linalg.svd(R / sizes, compute_uv=False) ** 2, np.asarray(np.linalg.inv(R), float)
            W = accurate_product(accurate_product(R, T).T, R)
        return _Frame(T, W), float(d.min() / d.max()) if len(d) else 1.0


def _in_some_frame(evaluate: Callable[..., float], *matrices: Frames) -> float:
    if not all(np.isfinite(each.M).all() for each in matrices):
        return -1.0
    plain = evaluate(*(each.plain for each in matrices)) if all(each.plain for each in matrices) else -1.0
    if plain > 0:
        return plain
    frames, shares = zip(*(each.adapted for each in matrices), strict=True)
    return max(plain, evaluate(*frames) * min(shares))


def _passive_form(frame: _Frame, Delta: Array) -> Array:
    """He(P Delta) in this frame, and the sizes of its terms as a second page."""
    T, W = frame.magnitudes()
    return np.array([he(frame.W @ Delta @ frame.T), he(W @ np.abs(Delta) @ T)])


def passivity_margin(P: Frames, Delta: Array) -> float:
    """The margin of He(P Delta) > 0."""
    return _in_some_frame(lambda frame: margin(*_passive_form(frame, Delta)), P)


def box_margin(P: Frames, centre: Array, reaches: Sequence[Array]) -> float:
    """A margin of He(P Delta) > 0 for all Delta = centre + sum of t_i reaches[i] with |t_i| <= 1.

    It is that of M_0 - sum of |M_i|, in a basis with M_0 = I. Where no two M_i act in the same direction, as
    with D/G scalings, this is no stricter than all the vertices together.
    """

    def evaluate(frame: _Frame) -> float:
        M, terms = _passive_form(frame, centre)
        if not (at_centre := margin(M, terms)) > 0:
            return at_centre
        T = np.linalg.inv(np.linalg.cholesky(M)).T
        rest = T.T @ M @ T
        for reach in reaches:
            change, more = _passive_form(frame, reach)
            if not np.isfinite(more).all():
                return -1.0
            d, directions = np.linalg.eigh(T.T @ change @ T)
            rest, terms = rest - directions * np.abs(d) @ directions.T, terms + more
        return at_centre * margin(rest, np.abs(T.T) @ terms @ np.abs(T) + len(reaches))

    return _in_some_frame(evaluate, P)


def _weighted(loop: ClosedLoop, x: _Frame, w: _Frame) -> Loop:
    A: list = [[x.W @ loop.A11 @ x.T, x.W @ loop.A12 @ w.T], [w.W @ loop.A21 @ x.T, w.W @ loop.A22 @ w.T]]
    return Loop(x.W @ x.T, A, [x.W @ loop.B1, w.W @ loop.B2], [loop.C1 @ x.T, loop.C2 @ w.T], loop.D)


def loop_margins(
    loop: ClosedLoop,
    X: Frames,
    scalings: Sequence[Frames],
    supply: Supply,
    gamma: float,
    Z: Array,
    tau: float,
) -> Iterator[tuple[str, float]]:
    """The margins of one objective's inequalities, with one scaling for both or one for each."""

    def evaluate(inequality: Callable[[Loop, Supply], Affine], x: _Frame, w: _Frame) -> float:
        G = inequality(_weighted(loop, x, w), supply).constant
        terms = inequality(_weighted(loop.magnitudes(), x.magnitudes(), w.magnitudes()), supply.magnitudes())
        return margin(-he(G), he(np.abs(terms.constant)))

    if supply.kind == "h2":
        first = partial(output_inequality, Z=gamma * Z, time_scale=tau)
        yield "output", _in_some_frame(partial(evaluate, first), X, scalings[0])
        yield "trace", 1 - float(np.trace(Z)) - _ROUNDING * len(Z)
    second = partial(dissipation_inequality, level=supply.level(gamma))
    yield "dissipation", _in_some_frame(partial(evaluate, second), X, scalings[-1])
