"""A continuous plant under a controller that is sampled: the instants, and a run through them."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from lpvlift.errors import TooLargeError
from lpvlift.model.arrays import Array
from lpvlift.model.realization import Frozen, Realization
from lpvlift.model.values import ValueSet
from lpvlift.simulation import flows, rates
from lpvlift.simulation.caching import cached
from lpvlift.simulation.grid import MAX_STEPS, Samples
from lpvlift.simulation.trajectory import interpolate


def _require_few(periods: float) -> None:
    if periods > MAX_STEPS:
        raise TooLargeError(
            f"the trajectory lasts {periods:.3g} sampling periods, past the limit of {MAX_STEPS}; shorten it"
        )


def instants(duration: float, dt: float, knots: Array) -> Array:
    """The multiples of `dt`. One that misses a knot only by rounding is put on it."""
    _require_few(duration / dt)
    ticks, nearest = np.arange(math.floor(duration / dt + 1e-9) + 1) * dt, np.round(knots / dt)
    close = (np.abs(knots / dt - nearest) <= 1e-9) & (nearest < len(ticks))
    ticks[nearest[close].astype(int)] = knots[close]
    return ticks.clip(max=duration)


def slopes(path: Samples, times: Array, limits: Array | None) -> Array:
    """The parameters' rates just after these times, clipped to the `limits`."""
    moving = np.flatnonzero(np.diff(path.times))
    k = moving[np.searchsorted(path.times[moving], times, "right") - 1]
    found = (path.rows[k + 1] - path.rows[k]) / (path.times[k + 1] - path.times[k])[:, None]
    return found if limits is None else found.clip(*limits)


def rate_limits(plant: ValueSet, controller: ValueSet) -> Array | None:
    """The controller's rate bounds, in the order of the plant's parameters."""
    if (limits := rates.bounds(controller)) is None:
        return None
    own = dict(zip(getattr(controller, "names", ()), limits.T, strict=True))
    return np.array([own.get(name, (-np.inf, np.inf)) for name in getattr(plant, "names", ())]).T


def periods(path: Samples, dt: float, limits: Array | None) -> list[tuple[Array, float]]:
    """For each period: the point at its middle, then the point and the rates at its start; and its length.

    The trajectory is stretched to the nearest whole number of periods.
    """
    duration = path.times[-1]
    _require_few(duration / dt)
    count = max(1, round(duration / dt))
    starts = instants(duration, duration / count, path.times)[:count]
    middles = starts + duration / count / 2
    rows = np.hstack([interpolate(*path, middles), interpolate(*path, starts), slopes(path, starts, limits)])
    return [(row, dt) for row in rows]


def run(
    plant: Callable[[Array], Realization],
    law: Callable[[Array, Array], Frozen],
    grid: Samples,
    wp: Array,
    speeds: dict[float, Array],
    start: Array,
) -> dict[str, Array]:
    """The signals of a `Simulation`. The keys of `speeds` are the sampling instants, which lie on the grid.

    Each gets a row before and a row after the controller's step. `law` takes the point and the rates.
    """
    (t, p), plant = grid, cached(plant)
    G = plant(p[0])

    @cached
    def advance(point: Array, span: float) -> Array:
        G = plant(point)
        return flows.ramp_response(Frozen(G.A, np.hstack([G.Bp, G.Bu]), G.Cp, G.Dpp), span)

    (x, xc), u = np.split(start, [len(G.A)]), np.zeros(G.sizes["u"])
    rest, rows = u, []

    def record(k: int) -> Array:
        G = plant(p[k])
        zp, y = G.Cp @ x + G.Dpp @ wp[k] + G.Dpu @ u, G.Cy @ x + G.Dyp @ wp[k] + G.Dyu @ u
        rows.append((t[k], p[k], x, xc, wp[k], zp, u, y))
        return y

    with np.errstate(all="ignore"):  # an unstable loop may overflow
        for k in range(len(t)):
            y, span = record(k), t[k + 1] - t[k] if k + 1 < len(t) else math.inf
            if span > 0 and t[k] in speeds:
                A, B, C, D = law(p[k], speeds[t[k]])
                xc, u = A @ xc + B @ y, C @ xc + D @ y
                record(k)
            if 0 < span < math.inf:
                change = (wp[k + 1] - wp[k]) / 2
                x = advance(p[k], span / 2) @ np.concatenate([x, wp[k], u, change, rest])
                x = advance(p[k + 1], span / 2) @ np.concatenate([x, wp[k] + change, u, change, rest])
    names = ("t", "parameters", "x", "xc", "wp", "zp", "u", "y")
    return dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))
