"""The time grid of a simulation: every sample, jump and crossing of a cell's border lies on it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lpvlift.errors import InputError, TooLargeError
from lpvlift.messages import located, quoted, unknown
from lpvlift.model.arrays import Array, positive_time
from lpvlift.model.plant import Plant, signal_labels
from lpvlift.model.values import Box, ValueSet, coordinate_ranges, coordinates
from lpvlift.simulation.trajectory import Trajectory, interpolate

MAX_STEPS = 1_000_000
_STEPS = 1000  # by default, over the duration
_MOTION = 0.01  # the share of its range that a parameter may move in a step
_NUDGE = 1e-7  # from a border into the cells on its two sides, as a share of a straight piece


class Samples(NamedTuple):
    """A signal with a row for each time. A time that occurs twice is a jump."""

    times: Array
    rows: Array


def parameter_samples(trajectory: Trajectory, values: ValueSet) -> Samples:
    """The trajectory in the set's coordinates. The set is convex, so only the samples need checking."""
    if not isinstance(trajectory, Trajectory):
        raise InputError(
            f"expected a Trajectory, not {quoted(trajectory)}; make one with Trajectory(times, points), "
            "Trajectory.constant, Trajectory.steps or Trajectory.from_function"
        )
    rows, names = [], trajectory.names
    for t, value in zip(trajectory.times, trajectory.values, strict=True):
        point = value if names is None else dict(zip(names, value, strict=True))
        with located(f"the trajectory at t = {t:g}"):
            values.require(point)
        rows.append(coordinates(values, point))
    return Samples(trajectory.times, np.array(rows))


def disturbance_samples(trajectory: Trajectory, plant: Plant) -> Samples:
    """The trajectory as values of wp. Entries that a trajectory with names leaves out are zero."""
    labels, rows = signal_labels(plant, "wp"), trajectory.values.reshape(len(trajectory.times), -1)
    if trajectory.names is None:
        if rows.shape[1] != len(labels):
            raise InputError(
                f"the disturbance needs a value for each of {labels}, not {rows.shape[1]} values"
            )
        return Samples(trajectory.times, rows)
    for name in trajectory.names:
        if name not in labels:
            raise unknown("entry of wp", name, labels)
    return Samples(trajectory.times, rows @ np.eye(len(labels))[[labels.index(k) for k in trajectory.names]])


def time_grid(
    path: Samples,
    cells: Sequence[ValueSet],
    step: float | None,
    disturbance: Samples | None = None,
    *,
    split_rests: bool = True,
    instants: Array | None = None,
) -> Samples:
    """The parameters, and then the disturbance, on a grid no coarser than `step`.

    Without `split_rests`, a stretch in which the parameters rest stays one step. `instants` lie on the grid.
    """
    duration, k = path.times[-1], path.rows.shape[1]
    step = duration / _STEPS if step is None else positive_time("step", step)
    signals = [path] if disturbance is None else [path, disturbance]
    knots = np.unique(np.concatenate([each.times for each in signals]).clip(max=duration))
    knots = knots if instants is None else np.union1d(knots, instants)
    starts = np.hstack([interpolate(*each, knots[:-1]) for each in signals])
    ends = np.hstack([interpolate(*each, knots[1:], before=True) for each in signals])

    ranges = np.array([coordinate_ranges(cell) for cell in cells])
    widths = ranges[..., 1].max(axis=0) - ranges[..., 0].min(axis=0)
    motion = (np.abs(ends - starts)[:, :k] / np.where(widths > 0, widths, np.inf)).max(axis=1, initial=0.0)
    counts = np.where((motion > 0) | split_rests, np.maximum(np.diff(knots) / step, motion / _MOTION), 1)
    counts = np.ceil(counts * (1 - 1e-12)).clip(min=1)
    if counts.sum() > MAX_STEPS:
        raise TooLargeError(
            f"the trajectory needs {counts.sum():.3g} steps, past the limit of {MAX_STEPS}; "
            "shorten it or raise step"
        )
    borders = [np.unique(ranges[:, i, 0])[1:] for i in range(k)] if isinstance(cells[0], Box) else []

    times, rows = [], []
    for a, b, start, end, count in zip(knots[:-1], knots[1:], starts, ends, counts.astype(int), strict=True):
        shares = np.linspace(0, 1, count + 1)
        for i, values in enumerate(borders):
            if start[i] != end[i] and values.size:
                crossings = (values - start[i]) / (end[i] - start[i])
                sides = np.concatenate([crossings - _NUDGE, crossings + _NUDGE])
                shares = np.union1d(shares, sides.clip(0, 1))
        times.append(np.append(np.minimum(a + shares[:-1] * (b - a), b), b))
        rows.append(np.vstack([start + shares[:-1, None] * (end - start), end]))
    table = np.column_stack([np.concatenate(times), np.vstack(rows)])
    table = table[np.append(True, np.diff(table, axis=0).any(axis=1))]
    return Samples(table[:, 0], table[:, 1:])


def with_rates(grid: Samples) -> tuple[Array, Array]:
    """The start and the end of each step, each followed by the rates during it. A jump has the rates 0."""
    spans, changes = np.diff(grid.times)[:, None], np.diff(grid.rows, axis=0)
    rates = np.divide(changes, spans, out=np.zeros_like(changes), where=spans > 0)
    return np.hstack([grid.rows[:-1], rates]), np.hstack([grid.rows[1:], rates])


def staircase(grid: Samples, rates: bool = False) -> list[tuple[Array, float]]:
    """Each point of the grid with the time for which it is held: half a step to either side.

    This is exact where the parameters rest or jump, and of second order where they move. With `rates`,
    these follow each point.
    """
    halves = np.diff(grid.times) / 2
    if rates:
        steps = zip(*with_rates(grid), halves.tolist(), strict=True)
        return [(point, half) for *ends, half in steps if half > 0 for point in ends]
    holds = np.append(halves, 0) + np.append(0, halves)
    return [(point, float(hold)) for point, hold in zip(grid.rows, holds, strict=True) if hold > 0]
