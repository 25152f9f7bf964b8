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
from lpvlift.theory.closed_loop import frozen_loop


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

    y is read before u changes. So if u feeds through to y, the last u joins the state.
    """
    (n, m), kept = G.Bp.shape, np.eye(G.sizes["u"])[G.Dyu.any(axis=0)]
    A, B = _advance(G.A, np.hstack([G.Bp, G.Bu]), dt)
    matrices = {
        "A": block_diag(A, np.zeros((len(kept), len(kept)))),
        "Bp": np.vstack([B[:, :m], np.zeros((len(kept), m))]),
        "Bu": np.vstack([B[:, m:], kept]),
        "Cp": G.Cp @ np.eye(n, n + len(kept)),
        "Cy": np.hstack([G.Cy, G.Dyu @ kept.T]),
    }
    return padded(matrices | {"Dpp": G.Dpp, "Dpu": G.Dpu, "Dyp": G.Dyp})


def closed(G: Realization, K: Frozen) -> Frozen:
    loop = frozen_loop(G, K)
    return Frozen(loop.A11, loop.B1, loop.C1, loop.D)


def radius(A: Array) -> float:
    """The largest modulus of an eigenvalue."""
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


def cost(G: Realization, K: Frozen, supply: Supply, dt: float) -> float:
    """The least gamma of the loop with a discrete K, for wp held over each period; inf if it is unstable."""
    with np.errstate(all="ignore"):
        if radius(closed(held(G, dt), K).A) >= 1:
            return math.inf
    loop, supply = sampled_loop(G, K, supply, dt)
    if supply.kind == "h2":
        return flows.mean_cost([noise_flow(loop, supply, dt)], dt, True)
    # The bilinear map takes the unit circle to the imaginary axis, and so keeps the peak.
    (A, B, C, D), I = flows.balanced(loop)[0], np.eye(len(loop.A))
    W = np.linalg.inv(A + I)
    return norms.cost(Frozen(2 / dt * W @ (A - I), 4 / dt * W @ B, C @ W, D - C @ W @ B), supply)
