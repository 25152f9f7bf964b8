"""The controller of `controller.py` as an LFR, so that it can be analysed with another plant.

Multiplied out, its formulas would have a huge block. As a flow of signals they are an observer: one copy of
the plant estimates the state, its transpose finds the worst disturbance, and each variable acts about once.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from lpvlift.model.arrays import Array
from lpvlift.model.realization import Frozen, Realization
from lpvlift.model.supply import Supply


class Observer(NamedTuple):
    """`system` maps (y, w) to (u, z). The block is diagonal, with these deviations from the centre."""

    system: Frozen
    blocks: list[str]  # "Delta" or a variable's name, with ' if it is transposed


class _Flow:
    """A signal is a matrix: its rows are combinations of all the signals that were declared."""

    def __init__(self, room: int, centre: Mapping[str, Array], moving: Collection[str]) -> None:
        self.basis, self.centre, self.moving = np.eye(room), centre, moving
        self.none, self.used = np.zeros((0, room)), 0
        self.unknowns, self.equations, self.w, self.z = ([self.none] for _ in range(4))
        self.blocks: list[str] = []

    def given(self, size: int) -> Array:
        self.used += size
        return self.basis[self.used - size : self.used]

    def unknown(self, size: int) -> Array:
        self.unknowns.append(signal := self.given(size))
        return signal

    def channel(self, name: str, w: Array, z: Array) -> None:
        self.blocks.append(name)
        self.w.append(w)
        self.z.append(z)

    def times(self, name: str, signal: Array) -> Array:
        matrix = self.centre[name[0]].T if name.endswith("'") else self.centre[name]
        if name[0] not in self.moving:
            return matrix @ signal
        self.channel(name, w := self.given(len(matrix)), signal)
        return matrix @ signal + w

    def divided(self, name: str, signal: Array) -> Array:
        quotient = self.unknown(len(signal))
        self.equations.append(self.times(name, quotient) - signal)
        return quotient

    def plant(self, G: Realization, x: Array, wp: Array, u: Array) -> tuple[Array, Array, Array]:
        w = self.given(G.Dzw.shape[1])
        self.channel("Delta", w, G.Cz @ x + G.Dzw @ w + G.Dzp @ wp + G.Dzu @ u)
        return (
            G.A @ x + G.Bw @ w + G.Bp @ wp + G.Bu @ u,
            G.Cp @ x + G.Dpw @ w + G.Dpp @ wp + G.Dpu @ u,
            G.Cy @ x + G.Dyw @ w + G.Dyp @ wp + G.Dyu @ u,
        )

    def transposed(self, G: Realization, x: Array, zp: Array, y: Array) -> tuple[Array, Array, Array]:
        z = self.given(len(G.Dzw))
        self.channel("Delta'", z, G.Bw.T @ x + G.Dzw.T @ z + G.Dpw.T @ zp + G.Dyw.T @ y)
        return (
            G.A.T @ x + G.Cz.T @ z + G.Cp.T @ zp + G.Cy.T @ y,
            G.Bp.T @ x + G.Dzp.T @ z + G.Dpp.T @ zp + G.Dyp.T @ y,
            G.Bu.T @ x + G.Dzu.T @ z + G.Dpu.T @ zp,
        )

    def solved(self, state: Array, y: Array, slope: Array, u: Array) -> Observer:
        given, unknown, equations = map(np.vstack, ([state, y, *self.w], self.unknowns, self.equations))
        everything = given.T - unknown.T @ np.linalg.solve(equations @ unknown.T, equations @ given.T)
        whole, n = np.vstack([slope, u, *self.z]) @ everything, len(state)
        return Observer(Frozen(whole[:n, :n], whole[:n, n:], whole[n:, :n], whole[n:, n:]), self.blocks)


def observer(
    G: Realization,
    centre: Mapping[str, Array],
    moving: Collection[str],
    supply: Supply,
    level: float,
    varying: str,
) -> Observer:
    """G and the variables are those at the centre of a cell, and the variables in `moving` are not constant.

    State feedback has no X. N and K are in `centre` only if the design has them. No rate is read.
    """
    flow, sizes = _Flow(12 * sum(G.sizes.values()), centre, moving), G.sizes
    y = flow.given(sizes["y"])
    if "X" not in centre:
        gain = flow.times("M", flow.divided("Y", np.asarray(np.linalg.solve(G.Cy, y), float)))
        return flow.solved(flow.none, y, flow.none, gain)

    state, (slope, xi, u) = flow.given(sizes["x"]), (flow.unknown(sizes[each]) for each in "xxu")
    estimate = flow.times("Y", xi)
    flow.equations.append(state - (flow.divided("X", xi) - estimate if varying == "Y" else estimate))  # V xi

    # If K was eliminated, (v, e) solves the system whose matrix is `middle` in `controller.py`.
    S, T = supply.S, supply.outputs[:0] if supply.kind == "h2" else supply.outputs
    v, e = (
        np.zeros((len(each), y.shape[1])) if "K" in centre else flow.unknown(len(each)) for each in (S, T)
    )
    worst = -supply.inputs @ v
    drift, zp, expected = flow.plant(G, estimate, worst, u)
    innovation, command = y - expected, flow.times("M", xi)
    if "N" in centre:
        command = command + flow.times("N", innovation + G.Dyp @ worst)
    flow.equations.append(u - command)

    if "K" in centre:
        pull = flow.times("K", xi)
    else:
        back = flow.unknown(sizes["y"])
        minus_pull, on_wp, on_u = flow.transposed(G, xi, -S.T @ v - T.T @ e, back)
        if "N" in centre:
            zp = zp - G.Dpu @ flow.times("N", innovation)
        shift, divisor = (level, 1.0) if supply.kind == "quadratic" else (0.0, level)
        flow.equations += [
            back - flow.times("N'", on_u) if "N" in centre else back,
            supply.Q @ v - shift * v - supply.inputs.T @ on_wp - S @ zp,
            divisor * e + T @ zp,
        ]
        pull = -minus_pull

    if varying == "Y":  # U slope, with the product by X that the other side has too
        pushed = flow.times("X", slope + drift)
    else:
        pushed = flow.divided("Y", slope) + flow.times("X", drift - slope)
    flow.equations.append(pushed - pull - flow.times("L", innovation))
    return flow.solved(state, y, slope, u)
