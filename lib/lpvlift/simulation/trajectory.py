"""Signals in time: straight pieces between samples, and jumps."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from lpvlift.errors import InputError, TooLargeError
from lpvlift.messages import quoted
from lpvlift.model.arrays import Array, positive_time, real_array
from lpvlift.model.labels import by_name
from lpvlift.model.values import Point

_SAMPLES, _MAX_SAMPLES = 20_000, 1_000_000  # of a function
_TOLERANCE = 1e-4  # of the straight pieces that stand for a function


class Trajectory:
    """The course of the parameters, or of a disturbance. It is linear between its samples.

    Parameters
    ----------
    times : list of numbers, or of timedeltas, which count in seconds
        They start at 0 and never fall. A time that is given twice is a jump.
    points : list of points, or {name: list of values}
        One for each time. A point is {name: value}, the values in order, or the block of a polytope.

    Examples
    --------
    >>> Trajectory([0, 10], {"v": [10, 30]})(2.5)
    {'v': 15.0}
    """

    def __init__(self, times: Any, points: Any) -> None:
        self.times = real_array("times", times, times=True)
        if self.times.ndim != 1 or len(self.times) < 2 or self.times[0] != 0 or self.times[-1] <= 0:
            raise InputError("times must be a list of two or more numbers that starts at 0 and ends later")
        for i in np.flatnonzero(np.diff(self.times) < 0):
            raise InputError(f"times must not fall, but {self.times[i + 1]:g} follows {self.times[i]:g}")
        self.names, self.values = _table(points)
        if len(self.values) != len(self.times):
            raise InputError(f"there are {len(self.times)} times but {len(self.values)} points")

    @classmethod
    def constant(cls, point: Point, duration: float) -> Trajectory:
        """Stay at `point`."""
        return cls([0, positive_time("duration", duration)], [point, point])

    @classmethod
    def steps(cls, durations: Any, points: Any) -> Trajectory:
        """Stay at each of `points` in turn. `durations` has a time for each, or one for all.

        >>> Trajectory.steps([1, 0.001, 1], [0, 5, 0])(1.0005)
        array(5.)
        """
        (names, values), holds = _table(points), real_array("durations", durations, times=True)
        if holds.shape not in ((), (len(values),)) or not len(values) or np.any(holds <= 0):
            raise InputError(
                f"durations must be one positive number, or one for each of {len(values)} points"
            )
        ends = np.cumsum(np.broadcast_to(holds, len(values)))
        return cls(np.repeat([0, *ends], 2)[1:-1], _named(names, np.repeat(values, 2, axis=0)))

    @classmethod
    def from_function(
        cls, function: Callable[[float], Point], duration: float, *, resolution: float | None = None
    ) -> Trajectory:
        """Follow `function(t)`, to 1e-4 of its size. Its jumps are located.

        It is sampled every `resolution`, by default `duration` / 20000. No pulse that long is missed.
        """
        duration = positive_time("duration", duration)
        if not callable(function) or hasattr(function, "ninputs"):  # a system is a function of s
            raise InputError(f"expected a function of time, not {quoted(function)}")
        count = _SAMPLES if resolution is None else duration / positive_time("resolution", resolution)
        if count > _MAX_SAMPLES:
            raise TooLargeError(f"the resolution needs over {_MAX_SAMPLES} samples; use Trajectory.steps")
        times = np.linspace(0, duration, math.ceil(count) + 2)
        first = function(0.0)
        names, values = _table([first, *map(function, times[1:].tolist())])

        def sample(t: float) -> Array:
            return _table([first, function(t)])[1][1].ravel()

        times, rows = _thinned(*_with_jumps(sample, times, values.reshape(len(times), -1)))
        return cls(times, _named(names, rows.reshape(len(times), *values.shape[1:])))

    @property
    def duration(self) -> float:
        return float(self.times[-1])

    def __call__(self, t: float) -> Any:
        """The point at time `t`: after a jump at that time, and the nearer end outside the duration."""
        if (at := real_array("t", t, times=True).ravel()).size != 1:
            raise InputError(f"a trajectory is evaluated at one time, not at {at.size}")
        value = interpolate(self.times, self.values.reshape(len(self.times), -1), at)[0]
        if self.names is None:
            return value.reshape(self.values.shape[1:])
        return dict(zip(self.names, value.tolist(), strict=True))

    def __repr__(self) -> str:
        return f"<Trajectory: {len(self.times)} samples over {self.duration:g}>"


def interpolate(times: Array, rows: Array, at: Array, before: bool = False) -> Array:
    """The rows at the times `at`, just after a jump or just before it. Samples are met exactly."""
    right = np.searchsorted(times, at, "left" if before else "right")
    left, right = np.maximum(right - 1, 0), np.minimum(right, len(times) - 1)
    width = times[right] - times[left]
    share = np.divide(at - times[left], width, out=np.zeros(len(at)), where=width > 0)[:, None]
    return np.where(share == 1, rows[right], rows[left] + share * (rows[right] - rows[left]))


def _table(points: Any) -> tuple[tuple[str, ...] | None, Array]:
    """The names, if the points have any, and their values with time along the first axis."""
    if (columns := by_name(points)) is not None:
        values = real_array("the points", list(columns.values())).T
        if values.ndim != 2:
            raise InputError("each name needs a list of values, one for each time")
        return tuple(columns), values
    rows = points if isinstance(points, list | tuple) else ()
    given: list[Any] = [{} if point is None else by_name(point) for point in rows]
    if any(point is not None for point in given):
        if any(point is None for point in given):
            raise InputError("some points have names and some have none; give them all in one form")
        if not all(point.keys() == given[0].keys() for point in given):
            raise InputError(f"every point must give the same names as the first, {quoted(list(given[0]))}")
        values = real_array("the points", [[point[name] for name in given[0]] for point in given])
        if values.ndim != 2:
            raise InputError("a point has one number for each name")
        return tuple(given[0]), values
    values = real_array("the points", points)
    if not values.ndim:
        raise InputError("points must be a list, with one point for each time")
    return None, values


def _named(names: tuple[str, ...] | None, values: Array) -> Any:
    return dict(zip(names, values.T, strict=True)) if names else values


def _with_jumps(sample: Callable[[float], Array], times: Array, rows: Array) -> tuple[Array, Array]:
    """Where a change is far larger than one beside it, bisect, and add the two sides of the jump."""
    widths = np.where(np.ptp(rows, axis=0) > 0, np.ptp(rows, axis=0), 1.0)
    change = np.abs(np.diff(rows, axis=0)) / widths
    beside = np.pad(change, ((1, 1), (0, 0)), constant_values=np.inf)
    sudden = change > 4 * np.minimum(beside[:-2], beside[2:]) + _TOLERANCE
    places, new_times, new_rows = [], [], []
    for i in np.flatnonzero(sudden.any(axis=1)):
        weights = sudden[i] / widths
        (a, b), (low, high) = times[i : i + 2].tolist(), rows[i : i + 2]
        for _ in range(40):
            value = sample(middle := (a + b) / 2)
            if (np.abs(value - low) * weights).max() > (np.abs(high - value) * weights).max():
                b, high = middle, value
            else:
                a, low = middle, value
        places += [i + 1] * 2
        new_times += [b] * 2
        new_rows += [low, high]
    if not places:
        return times, rows
    return np.insert(times, places, new_times), np.insert(rows, places, new_rows, axis=0)


def _thinned(times: Array, rows: Array) -> tuple[Array, Array]:
    """Without the samples that a straight line between their neighbours explains."""
    keep = np.zeros(len(times), bool)
    jumps = np.flatnonzero(np.diff(times) == 0)
    keep[[0, -1]] = keep[jumps] = keep[jumps + 1] = True
    kept, widths = np.flatnonzero(keep), np.ptp(rows, axis=0)
    pending = list(itertools.pairwise(kept))
    while pending:
        i, j = pending.pop()
        if j - i > 1:
            part, share = rows[i : j + 1], (times[i : j + 1, None] - times[i]) / (times[j] - times[i])
            allowed = _TOLERANCE * np.minimum(widths, np.abs(part).max(axis=0))
            if np.any(np.abs(part - part[0] - share * (part[-1] - part[0])) > allowed):
                keep[middle := (i + j) // 2] = True
                pending += [(i, middle), (middle, j)]
    return times[keep], rows[keep]
