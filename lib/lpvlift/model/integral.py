"""Exact integral action: the controller is K' (s + a) / s on some entries of y, and K' is designed.

No generality is lost, since K' may have a pole at -a. If a weight of the plant integrates such an entry, a
combination of its states, the twin, equals the controller's integrator. The twin then stands for both, or
their difference would be a mode at 0 that nothing moves.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from lpvlift.errors import InputError
from lpvlift.model.arrays import Array
from lpvlift.model.chart import reachable
from lpvlift.model.checks import frozen_matrices
from lpvlift.model.gridded import block_pattern
from lpvlift.model.plant import Plant
from lpvlift.model.realization import LAYOUT, SIGNALS, Frozen


class Integral(NamedTuple):
    rows: tuple[int, ...]  # of y
    corner: float  # a


def _drives(plant: Plant) -> NDArray[np.bool_]:
    """Which states enter each entry of dx/dt, then of y, whether directly or through the block."""
    block, z = block_pattern(plant.value_set), plant.Cz != 0
    while ((more := z | (plant.Dzw != 0) @ (block @ z)) != z).any():
        z = more
    through_block = (np.vstack([plant.Bw, plant.Dyw]) != 0) @ (block @ z)
    return np.asarray((np.vstack([plant.A, plant.Cy]) != 0) | through_block)


def _rows(plant: Plant) -> list[Array]:
    """Those of dx/dt and those of y, on (x, w, wp, u)."""
    return [np.hstack([getattr(plant, name) for name in names]) for names in LAYOUT[::3]]


def _silent(plant: Plant) -> NDArray[np.bool_]:
    """The states that are driven and never reach y, such as those of weights on zp."""
    on_x, on_y = np.vsplit(_drives(plant), [len(plant.A)])
    return np.asarray(~(on_y @ reachable(on_x)).any(axis=0) & _rows(plant)[0].any(axis=1))


def _silent_integrators(plant: Plant) -> list[int]:
    """For each mode at 0 among those states, one state of its block."""
    own = np.flatnonzero(_silent(plant))
    A = frozen_matrices(plant, plant.value_set.block(plant.value_set.centre), ["A"])[0][np.ix_(own, own)]
    paths, found = reachable(A), list[int]()
    for part in np.unique(paths & paths.T, axis=0) if own.size else ():
        block = A[np.ix_(part, part)]
        found += own[part][np.abs(np.linalg.eigvals(block)) <= 1e-14 * np.abs(block).max()].tolist()
    return sorted(found)


def _twin(plant: Plant, row: int) -> Array | None:
    """The v with d(v x)/dt = y[row], among the silent states."""
    (rates, measured), own = _rows(plant), _silent(plant)
    y, v = measured[row], np.zeros(len(rates))
    units = 1 / np.abs(rates[own]).max(axis=1, initial=0.0)
    for _ in range(4):  # each pass corrects the last, in the units of its terms
        if not (own.any() and y.any()):
            break
        terms = units @ np.abs(rates[own])
        used = terms > 0
        scaled = units[:, None] * rates[own][:, used] / terms[used]
        v[own] += units * np.linalg.lstsq(scaled.T, (y - v @ rates)[used] / terms[used])[0]
        shares = np.abs(v[own]) / units
        v[own] *= shares > 1e-12 * shares.max()
        if np.all(np.abs(y - v @ rates) <= 1e-14 * np.abs(v) @ np.abs(rates)):
            return v
        own = v != 0
        units = np.abs(v[own])
    return None


def twin_states(plant: Plant, integral: Integral | None) -> list[int]:
    """The states that hold the integrals of y which the controller holds too."""
    twins = (_twin(plant, row) for row in (integral.rows if integral else ()))
    return sorted({int(j) for v in twins if v is not None for j in np.flatnonzero(v)})


def _require_twins(plant: Plant, integral: Integral) -> None:
    """Any other integrator of a weight is a mode at 0 that y does not see."""
    integrators = _silent_integrators(plant)
    if len(integrators) <= sum(_twin(plant, row) is not None for row in integral.rows):
        return
    others = np.setdiff1d(integrators, twin_states(plant, integral)).tolist()
    j = others[0] if others else integrators[-1]
    state = repr(plant.signal_names["x"][j]) if "x" in plant.signal_names else f"x[{j}]"
    if not others:
        raise InputError(
            f"the state {state} is an integrator that only zp sees, and it repeats another; give both "
            "outputs one weight, as in {'A': 0, 'B': 1, 'C': [[1], [2]]}"
        )
    raise InputError(
        f"the state {state} is an integrator that only zp sees, and its input is no fixed multiple of an "
        "entry of y with integral action; move its pole into the left half-plane, or let it integrate "
        "that entry and put any varying gain after it, as in the weight {'A': 0, 'B': 1, 'C': 'gain'}"
    )


def seen_by_inner(plant: Plant, integral: Integral | None) -> Plant:
    """The plant that K' controls. Integrators with no twin become its last states."""
    if integral is None:
        return plant
    _require_twins(plant, integral)
    matrices, names = {name: M.copy() for name, M in plant.matrices.items()}, dict(plant.signal_names)
    for row in integral.rows:
        if (twin := _twin(plant, row)) is None:
            for name, (down, across) in SIGNALS.items():
                matrices[name] = np.pad(matrices[name], ((0, int(down == "x")), (0, int(across == "x"))))
            for name, source in zip(*LAYOUT[::3], strict=True):
                matrices[name][-1] = matrices[source][row]
            if "x" in names:
                names["x"] = (*names["x"], f"integral of y[{row}]")
            matrices["Cy"][row, -1] = integral.corner
        else:
            matrices["Cy"][row, : len(twin)] += integral.corner * twin
    return plant._with({**matrices, "signal_names": names})


def with_integrators(inner: Frozen, integral: Integral | None) -> Frozen:
    """The whole controller. The integrators are its first states."""
    if integral is None:
        return inner
    chosen, a = np.eye(inner.B.shape[1])[list(integral.rows)], integral.corner
    A: Array = block_diag(np.zeros((len(chosen),) * 2), inner.A)
    A[len(chosen) :, : len(chosen)] = a * inner.B @ chosen.T
    return Frozen(A, np.vstack([chosen, inner.B]), np.hstack([a * inner.D @ chosen.T, inner.C]), inner.D)


def leaky(plant: Plant, twins: list[int], leak: float) -> Plant:
    """The poles of the twins move left by `leak`. Only zp sees that."""
    if not twins:
        return plant
    A = plant.A.copy()
    A[twins, twins] -= leak
    return plant._with({"A": A})
