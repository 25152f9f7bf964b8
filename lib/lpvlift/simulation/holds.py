"""Frozen plants and controllers over one sampling period."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from lpvlift.model.arrays import Array
from lpvlift.model.realization import Frozen, Realization, padded
from lpvlift.model.supply import Supply
from lpvlift.simulation import flows, norms


def joined(K: Frozen) -> Array:
    return np.vstack([np.hstack([K.A, K.B]), np.hstack([K.C, K.D])])


def parted(M: Array, order: int) -> Frozen:
    return Frozen(M[:order, :order], M[:order, order:], M[order:, :order], M[order:, order:])


def _advance(A: Array, B: Array, dt: float) -> tuple[Array, Array]:
    """The state after `dt`, from the state and from an input that is held."""
    M = flows.ramp_response(Frozen(A, B, A[:0], B[:0]), dt)
    return M[:, : len(A)], M[:, len(A) : len(A) + B.shape[1]]


def discretised(K: Frozen, dt: float) -> Frozen:
    """Advance the state exactly with y held for one period, and take u from the new state.

    A sample of y stands for the half periods before and after it. So the new state belongs to the middle of
    the period over which u is held, and the dynamics gain no delay. The state keeps its meaning at all
    points, an integrator stays one, and a fast pole does not ring.
    """
    A, B = _advance(K.A, K.B, dt)
    return Frozen(A, B, K.C @ A, K.C @ B + K.D)


def held(G: Realization, dt: float) -> Realization:
    """The plant from sample to sample, with wp and u held.

    y is read before u changes, and u may feed through to it. So the last u joins the state.
    """
    (n, m), k = G.Bp.shape, G.Bu.shape[1]
    A, B = _advance(G.A, np.hstack([G.Bp, G.Bu]), dt)
    matrices = {
        "A": np.vstack([A, np.zeros((k, n))]) @ np.eye(n, n + k),
        "Bp": np.vstack([B[:, :m], np.zeros((k, m))]),
        "Bu": np.vstack([B[:, m:], np.eye(k)]),
        "Cp": G.Cp @ np.eye(n, n + k),
        "Cy": np.hstack([G.Cy, G.Dyu]),
    }
    return padded(matrices | {"Dpp": G.Dpp, "Dpu": G.Dpu, "Dyp": G.Dyp})


def closed(G: Realization, K: Frozen) -> Frozen:
    """The loop from wp to zp for a frozen plant, in either kind of time. A table closes thousands."""
    n, k = len(G.A), len(K.A)
    y = np.hstack([G.Cy, np.zeros((len(G.Cy), k)), G.Dyp])  # all rows act on (x, the controller's x, wp)
    u = K.D @ y
    u[:, n : n + k] = K.C
    if G.Dyu.any():
        u = np.linalg.solve(np.eye(len(u)) - K.D @ G.Dyu, u)
        y = y + G.Dyu @ u
    M = np.vstack([G.Bu @ u, K.B @ y, G.Dpu @ u])
    M[:n, :n] += G.A
    M[:n, n + k :] += G.Bp
    M[n : n + k, n : n + k] += K.A
    M[n + k :, :n] += G.Cp
    M[n + k :, n + k :] += G.Dpp
    return parted(M, n + k)


def loop_radius(G: Realization, K: Frozen, dt: float, *, discretise: bool = False) -> float:
    """The spectral radius of the sampled loop. K is discrete already, unless `discretise`."""
    with np.errstate(all="ignore"):  # an unstable part may overflow
        A = closed(held(G, dt), discretised(K, dt) if discretise else K).A
    return float(np.abs(np.linalg.eigvals(A)).max(initial=0.0)) if np.isfinite(A).all() else math.inf


def _between_samples(G: Realization, weight: Array, dt: float) -> Array:
    """Rows that act on (x, wp, u): the mean of zp over a period, then what `weight` zp does around its mean.

    The squares of the latter sum to the variance over the period.
    """
    out = np.hstack([G.Cp, G.Dpp, G.Dpu])
    A = np.zeros((out.shape[1],) * 2)
    A[: len(G.A)] = np.hstack([G.A, G.Bp, G.Bu])
    mean = _advance(A.T, out.T, dt)[1].T / dt
    square = flows.flow(Frozen(A, A[:, :0], weight @ out, out[:, :0]), dt).W / dt
    sizes = np.sqrt(np.where(square.diagonal() > 0, square.diagonal(), 1.0))
    spread = square - (weight @ mean).T @ (weight @ mean)
    variances, axes = np.linalg.eigh(spread / np.outer(sizes, sizes))
    return np.vstack([mean, np.sqrt(variances.clip(min=0))[:, None] * axes.T * sizes])


def sampled_loop(G: Realization, K: Frozen, supply: Supply, dt: float) -> tuple[Frozen, Supply]:
    """The loop with a discrete K from sample to sample, and a supply that counts zp between the samples."""
    H, (n, m) = held(G, dt), G.Bp.shape
    Cp, Dpp, Dpu = np.hsplit(_between_samples(G, supply.outputs, dt), [n, n + m])
    H = H.replace(Cp=Cp @ np.eye(n, len(H.A)), Dpw=Cp[:, :0], Dpp=Dpp, Dpu=Dpu)
    more = len(Cp) - len(G.Cp)
    S, outputs = np.pad(supply.S, [(0, 0), (0, more)]), block_diag(supply.outputs, np.eye(more))
    return closed(H, K), replace(supply, S=S, outputs=outputs)


def noise_flow(loop: Frozen, supply: Supply, dt: float) -> flows.Flow:
    """One period of a `sampled_loop`. White noise, averaged over the period, has the variance 1 / dt."""
    A, B, C, D = norms.channel(loop, supply)
    return flows.Flow(A, B @ B.T / dt, C.T @ C * dt, float(np.sum(D**2)))


def feeds_through(G: Realization, supply: Supply) -> bool:
    return bool((supply.outputs @ G.Dpp @ supply.inputs).any())


def cost(G: Realization, K: Frozen, supply: Supply, dt: float) -> float:
    """The least gamma of the loop with a discrete K, for wp held over each period; inf if it is unstable."""
    if loop_radius(G, K, dt) >= 1 or (supply.kind == "h2" and feeds_through(G, supply)):
        return math.inf
    loop, supply = sampled_loop(G, K, supply, dt)
    if supply.kind == "h2":
        return flows.mean_cost([noise_flow(loop, supply, dt)], dt, True)
    # The bilinear map takes the unit circle to the imaginary axis, and so keeps the peak.
    (A, B, C, D), I = flows.balanced(loop)[0], np.eye(len(loop.A))
    W = np.linalg.inv(A + I)
    return norms.cost(Frozen(2 / dt * W @ (A - I), 4 / dt * W @ B, C @ W, D - C @ W @ B), supply)
