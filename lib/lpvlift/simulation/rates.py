"""Trajectories under rate bounds."""

from __future__ import annotations

import itertools
import warnings

import numpy as np

from lpvlift.errors import LpvliftWarning
from lpvlift.model.arrays import Array
from lpvlift.model.values import Box, ValueSet
from lpvlift.simulation.grid import Samples
from lpvlift.simulation.switching import Schedule


def bounds(values: ValueSet) -> Array | None:
    """The lowest and the highest rate of each parameter as two rows, or None if none is bounded."""
    if not isinstance(values, Box) or not any(p.rate for p in values.parameters):
        return None
    return np.array([p.rate or (-np.inf, np.inf) for p in values.parameters]).T


def warn_if_too_fast(path: Samples, values: ValueSet, periodic: bool = False) -> None:
    """A periodic trajectory jumps from its end to its start."""
    if (limits := bounds(values)) is None or not isinstance(values, Box):
        return
    times, rows = path
    if periodic:
        times, rows = np.append(times, times[-1]), np.vstack([rows, rows[:1]])
    changes, spans = np.diff(rows, axis=0), np.diff(times)[:, None]
    slack = 1e-9 * (values.high - values.low)
    with np.errstate(invalid="ignore"):  # an unbounded parameter may jump
        low, high = (1 + 1e-6) * limits[:, None] * spans
        beyond = (changes < low - slack) | (changes > high + slack)
    for k, i in np.argwhere(beyond)[:1]:
        how = f"changes at the rate {changes[k, i] / spans[k, 0]:.4g}" if spans[k, 0] else "jumps"
        where = (
            "from the trajectory's end to its start"
            if periodic and k + 1 == len(spans)
            else f"at t = {times[k]:g}"
        )
        warnings.warn(
            f"{values.names[i]!r} {how} {where}, outside its rate bounds {limits[:, i].tolist()}; "
            "a certificate for those bounds does not cover this trajectory",
            LpvliftWarning,
            stacklevel=3,
        )


def ramped(schedule: Schedule, limits: Array, rest: Array) -> Samples:
    """One period, with the fastest allowed ramp after each hold.

    A parameter that cannot move both ways cannot come back, so it stays at its value in `rest`.
    """
    points = [np.where(limits.all(axis=0), point, rest) for point, _ in schedule]
    times, rows = [0.0], [points[0]]
    for point, after, (_, hold) in zip(points, [*points[1:], points[0]], schedule, strict=True):
        change = after - point
        speeds = np.where(change > 0, limits[1], limits[0])
        span = np.divide(change, speeds, out=np.zeros(len(change)), where=change != 0).max()
        times += [times[-1] + hold] * 2 + [times[-1] + hold + span]
        rows += [point, np.where(np.isinf(speeds), after, point), after]
    return Samples(np.array(times), np.array(rows))


def coarse(path: Samples, steps: int = 12) -> Samples:
    """Each ramp in a few steps, which is enough to compare trajectories."""
    shares = np.linspace(0, 1, steps + 1)[1:, None]
    table = np.column_stack(path)
    pieces = (
        a + shares * (b - a) if a[0] < b[0] and (a[1:] != b[1:]).any() else b[None]
        for a, b in itertools.pairwise(table)
    )
    table = np.vstack([table[:1], *pieces])
    return Samples(table[:, 0], table[:, 1:])
