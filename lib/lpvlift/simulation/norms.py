"""The cost of a time-invariant system, for each kind of objective."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import block_diag, eigvals

from lpvlift.model.arrays import Array
from lpvlift.model.gramians import gramian_root
from lpvlift.model.realization import Frozen
from lpvlift.model.supply import Supply
from lpvlift.simulation.flows import balanced, balancing


def frequency_response(system: Frozen, frequencies: Array) -> np.ndarray:
    """The transfer matrix at each frequency, stacked along the first axis."""
    (A, B, C, D), _ = balanced(system)
    return C @ np.linalg.solve(1j * frequencies[:, None, None] * np.eye(len(A)) - A, B[None]) + D


def channel(system: Frozen, supply: Supply) -> Frozen:
    A, B, C, D = system
    return Frozen(A, B @ supply.inputs, supply.outputs @ C, supply.outputs @ D @ supply.inputs)


def cost(system: Frozen, supply: Supply) -> float:
    """The least gamma of a system from wp to zp. It is inf if the system is not stable."""
    system, _ = balanced(system)
    if np.linalg.eigvals(system.A).real.max(initial=-1.0) >= 0:
        return math.inf
    if supply.kind == "h2":
        A, B, C, D = channel(system, supply)
        return math.inf if D.any() else float(np.sum((C @ gramian_root(A, B)) ** 2))
    A, B, C, D = system
    B, D, R = B @ supply.inputs, D @ supply.inputs, supply.outputs.T @ supply.outputs
    Q = supply.Q if supply.kind == "quadratic" else np.zeros_like(supply.Q)
    return supply.gamma(_peak(Frozen(A, B, C, D), np.block([[Q, supply.S], [supply.S.T, R]])))


def _peak(system: Frozen, weight: Array) -> float:
    """The largest eigenvalue of [I; G]* weight [I; G] over all frequencies, by the level-set iteration.

    The frequencies at which a level is crossed are eigenvalues of a pencil, and the peak lies between two of
    them. All its eigenvalues are tried, so no tolerance decides which are imaginary.
    """
    A, B, C, D = system
    (n, m), poles = B.shape, np.linalg.eigvals(A)
    signals = np.block([[np.zeros((m, n)), np.eye(m)], [C, D]])
    form = signals.T @ weight @ signals  # in (x, w)

    def highest(frequencies: Array) -> float:
        G = frequency_response(system, frequencies)
        pair = np.concatenate([np.broadcast_to(np.eye(m), (len(G), m, m)), G], axis=1)
        return float(np.linalg.eigvalsh(pair.conj().mT @ weight @ pair).max())

    level = float(np.linalg.eigvalsh(form[n:, n:])[-1])
    if not n:
        return level
    speeds = np.abs(poles)
    grid = np.geomspace(speeds.min() / 10, speeds.max() * 10, 50)
    level = max(level, highest(np.concatenate([[0], speeds, np.abs(poles.imag), grid])))
    E = block_diag(np.eye(2 * n), np.zeros((m, m)))
    for _ in range(50):
        slack = 1e-10 * abs(level)
        pencil = np.block(
            [
                [A, np.zeros((n, n)), B],
                [-form[:n, :n], -A.T, -form[:n, n:]],
                [form[n:, :n], B.T, form[n:, n:] - (level + slack) * np.eye(m)],
            ]
        )
        d = balancing(pencil)
        with np.errstate(all="ignore"):
            roots = eigvals(pencil / d[:, None] * d, E)
        crossings = np.unique(np.append(np.abs(roots[np.isfinite(roots)].imag), 0))
        low, high = crossings[:-1], crossings[1:]
        found = highest(np.concatenate([[0], (low + high) / 2, np.sqrt(low * high)]))
        if found <= level + slack:
            return max(level, found)
        level = found
    return level
