"""The inequalities at one point of the value set, with the plant left open.

Let P = [A, Bp, Bu; Cp, Dpp, Dpu; Cy, Dyp, 0] be the frozen plant. Each inequality is He(G) < 0, and G is a
part that is free of P, plus products `left P right` with a variable on one side only. As in `theory`, they
are divided by the weight on wp.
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
    with_X: tuple[Affine, Array] | None  # the variables are on the left
    with_Y: tuple[Array, Affine] | None  # and here on the right


class Variables(NamedTuple):
    """As in output feedback for a time-invariant plant. An analysis has X alone, and an empty L."""

    X: Affine
    L: Affine
    Y: Affine | None = None
    M: Affine | None = None
    K: Affine | None = None


def _selectors(rows: str) -> list[Array]:
    """For each of Y, X, v and e, the matrix that picks its entries."""
    return [np.eye(len(rows))[[each == letter for each in rows]] for letter in "YXve"]


def dissipation(v: Variables, supply: Supply, level: Affine | float, halves: str, controls: int) -> Form:
    """Dissipation along the states of `halves`, but for the terms in the rates.

    "X" and "Y" give two inequalities that are free of K. "YX" is the whole one, which several objectives
    need, since they share K.
    """
    (n, y), T = v.L.shape, supply.outputs[:0] if supply.kind == "h2" else supply.outputs
    rows = "".join(half * n for half in halves) + "v" * len(supply.S) + "e" * len(T)
    on_Y, on_X, on_v, on_e = _selectors(rows)
    shift, divisor = (level, 1.0) if supply.kind == "quadratic" else (0.0, level)
    rest = on_v.T @ (supply.Q - identity_times(shift, len(on_v))) @ on_v / 2
    rest = rest - on_e.T @ identity_times(divisor, len(T)) @ on_e / 2
    from_zp, to_wp = on_v.T @ supply.S + on_e.T @ T, supply.inputs @ on_v
    with_X = with_Y = None
    if "X" in halves:
        left = block([[on_X.T @ v.X, from_zp * (halves == "X"), on_X.T @ v.L]])
        with_X = left, np.vstack([on_X, to_wp, np.zeros((controls, len(rows)))])
    if v.Y is not None and v.M is not None and "Y" in halves:
        to_x = v.Y @ on_Y + on_X if "X" in halves else v.Y @ on_Y
        with_Y = (
            np.hstack([on_Y.T, from_zp, np.zeros((len(rows), y))]),
            block([[to_x], [to_wp], [v.M @ on_Y]]),
        )
    if v.K is not None:
        rest = rest + on_X.T @ v.K @ on_Y
    return Form(rows, rest, with_X, with_Y)


def lyapunov(v: Variables) -> Affine:
    """The closed loop's Lyapunov matrix, after the change of variables."""
    return v.X if v.Y is None else block([[v.Y, np.eye(len(v.X.constant))], [np.eye(len(v.X.constant)), v.X]])


def output(v: Variables, supply: Supply, Z: Affine) -> Form:
    """For H2: Z bounds the covariance of the output."""
    n, y = v.L.shape
    rows = "Y" * n * (v.Y is not None) + "X" * n + "e" * len(supply.outputs)
    on_Y, on_X, _, on_e = _selectors(rows)
    to_x: Matrix = on_X if v.Y is None else v.Y @ on_Y + on_X
    to_u: Matrix = np.zeros((0, len(rows))) if v.M is None else v.M @ on_Y
    left = np.hstack([np.zeros((len(rows), n)), on_e.T @ supply.outputs, np.zeros((len(rows), y))])
    right = block([[affine(to_x)], [np.zeros((len(supply.inputs), len(rows)))], [to_u]])
    return Form(rows, block([[lyapunov(v), 0], [0, Z]]) / -2, None, (left, right))
