"""The inequalities at one point of the value set, with the plant left open.

Let P = [A, Bp, Bu; Cp, Dpp, Dpu; Cy, Dyp, 0] be the frozen plant. Each inequality is He(G) < 0, and G is a
part that is free of P, plus products `left P right` with variables on one side only. As in `theory`, they are
divided by the weight on wp.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lpvlift.lmi.expressions import Affine, Matrix, affine, block, identity_times
from lpvlift.model.arrays import Array
from lpvlift.model.supply import Supply


class Form(NamedTuple):
    """G = rest + left P right for each pair. `rows` has a letter for each row: Y or X for a state, v or e."""

    rows: str
    rest: Affine
    with_X: list[tuple[Affine, Array]]  # the variables are on the left
    with_Y: list[tuple[Array, Affine]]  # and here on the right


class Direct(NamedTuple):
    """The direct term N, and the plant's matrices beside it, which must be constant to keep it convex.

    Of Bu and Cy one suffices, and only where K is kept. The other is None.
    """

    N: Affine
    Dpu: Array
    Dyp: Array
    Bu: Array | None
    Cy: Array | None


class Variables(NamedTuple):
    """As for a time-invariant plant. An analysis has only X, and state feedback only Y and M.

    An L or an M that is not needed is zero, and still gives the sizes.
    """

    X: Affine | None
    Y: Affine | None
    L: Affine
    M: Affine
    K: Affine | None = None
    direct: Direct | None = None


def _selectors(rows: str) -> list[Array]:
    """For each of Y, X, v and e, the matrix that picks its entries."""
    return [np.eye(len(rows))[[each == letter for each in rows]] for letter in "YXve"]


def only(v: Variables, halves: str) -> Variables:
    """Either half gives an inequality that is free of K. Several inequalities share K, so they need both."""
    if halves == "YX":
        return v
    return v._replace(X=None, K=None) if halves == "Y" else v._replace(Y=None, K=None)


def _states(v: Variables) -> str:
    return "".join(half * v.L.shape[0] for half in "YX" if getattr(v, half) is not None)


def dissipation(v: Variables, supply: Supply, level: Affine | float) -> Form:
    """The dissipation inequality, but for the terms in the rates."""
    y, u, T = v.L.shape[1], v.M.shape[0], supply.outputs[:0] if supply.kind == "h2" else supply.outputs
    rows = _states(v) + "v" * len(supply.S) + "e" * len(T)
    on_Y, on_X, on_v, on_e = _selectors(rows)
    shift, divisor = (level, 1.0) if supply.kind == "quadratic" else (0.0, level)
    rest = on_v.T @ (supply.Q - identity_times(shift, len(on_v))) @ on_v / 2
    rest = rest - on_e.T @ identity_times(divisor, len(T)) @ on_e / 2
    from_zp, to_wp = on_v.T @ supply.S + on_e.T @ T, supply.inputs @ on_v

    from_y: Matrix = np.zeros((len(rows), y))  # what the direct term adds, on one side or on the other
    to_u: Matrix = np.zeros((u, len(rows)))
    if d := v.direct:
        if v.Y is None:
            from_y = from_zp @ d.Dpu @ d.N
        elif v.X is None:
            to_u = d.N @ d.Dyp @ to_wp
        elif d.Cy is not None:
            to_u = d.N @ (d.Cy @ on_X + d.Dyp @ to_wp)
        elif d.Bu is not None:
            from_y = (on_Y.T @ d.Bu + from_zp @ d.Dpu) @ d.N

    form = Form(rows, rest if v.K is None else rest + on_X.T @ v.K @ on_Y, [], [])
    if v.X is not None:
        left = block([[on_X.T @ v.X, from_zp * (v.Y is None), on_X.T @ v.L + from_y]])
        form.with_X.append((left, np.vstack([on_X, to_wp, np.zeros((u, len(rows)))])))
    if v.Y is not None:
        right = block([[v.Y @ on_Y if v.X is None else v.Y @ on_Y + on_X], [to_wp], [v.M @ on_Y + to_u]])
        form.with_Y.append((np.hstack([on_Y.T, from_zp, np.zeros((len(rows), y))]), right))
    return form


def lyapunov(v: Variables) -> Affine:
    """The closed loop's Lyapunov matrix after the change of variables, or the half of it that there is."""
    if v.X is None or v.Y is None:
        return next(each for each in (v.X, v.Y) if each is not None)
    return block([[v.Y, np.eye(v.L.shape[0])], [np.eye(v.L.shape[0]), v.X]])


def output(v: Variables, supply: Supply, Z: Affine) -> Form:
    """For H2: Z bounds the covariance of the output."""
    (n, y), u, rows = v.L.shape, v.M.shape[0], _states(v) + "e" * len(supply.outputs)
    on_Y, on_X, _, on_e = _selectors(rows)
    from_zp, no_wp = on_e.T @ supply.outputs, np.zeros((len(supply.inputs), len(rows)))
    to_x = on_X if v.Y is None else v.Y @ on_Y if v.X is None else v.Y @ on_Y + on_X
    right = block([[affine(to_x)], [no_wp], [np.zeros((u, len(rows))) if v.Y is None else v.M @ on_Y]])
    left = np.hstack([np.zeros((len(rows), n)), from_zp, np.zeros((len(rows), y))])
    form = Form(rows, block([[lyapunov(v), 0], [0, Z]]) / -2, [], [(left, right)])
    if d := v.direct:
        through = block([[np.zeros((len(rows), len(left.T) - y)), from_zp @ d.Dpu @ d.N]])
        form.with_X.append((through, np.vstack([on_X, no_wp, np.zeros((u, len(rows)))])))
    return form


def region(v: Variables, none: Supply, L: Array, M: Array) -> Form:
    """The poles satisfy L + s M + conj(s) M' < 0. `none` is a supply with no inputs and no outputs."""
    loop, X = dissipation(v, none, 1.0), lyapunov(v)
    copies = np.split(np.eye(len(L) * len(loop.rows)), len(L))
    rest, with_X, with_Y = affine(0 * copies[0].T @ copies[0]), [], []

    def spread(column: Array) -> Array:
        return np.asarray(np.kron(column, np.eye(len(loop.rows))), float)

    for j, on in enumerate(copies):
        rest = rest + spread(L[:, [j]]) @ X @ on / 2
        if M[:, j].any():
            into = spread(M[:, [j]])
            rest = rest + into @ loop.rest @ on
            with_X += [(into @ left, right @ on) for left, right in loop.with_X]
            with_Y += [(into @ left, right @ on) for left, right in loop.with_Y]
    return Form(loop.rows * len(L), rest, with_X, with_Y)
