"""Which sampling periods serve a controller, judged on frozen plants with no table."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from lpvlift.errors import InputError
from lpvlift.model.arrays import Array
from lpvlift.model.realization import Frozen, Realization
from lpvlift.model.values import coordinates
from lpvlift.simulation import holds, switching
from lpvlift.simulation.caching import cached
from lpvlift.simulation.controllers import switching_cells
from lpvlift.simulation.loop import FeedbackLoop

LOSS = 0.05  # the share by which a period that serves may raise the worst frozen cost


class Periods:
    """For the continuous loop of a design."""

    def __init__(self, loop: FeedbackLoop) -> None:
        self.loop, self.values = loop, loop.plant.value_set
        self._frozen, self._supply = cached(self._pair), loop.objective.supply(loop.plant)
        self._cells = switching_cells(loop.controller, self.values)
        self._points = [coordinates(self.values, point) for point in self.values.spread(9)]
        poles = np.concatenate([np.linalg.eigvals(loop.at(p).A) for p in self._points])
        poles = poles if poles.size else -np.ones(1)
        # Below this, rounding would hide the slowest decay over a period.
        self.shortest, self._longest = 1e-9 / np.abs(poles.real).min(), 10 / np.abs(poles).min()

    def _pair(self, p: Array) -> tuple[Realization, Frozen]:
        return self.loop.plant.at(p), self.loop.controller.at(p)

    def _radius(self, p: Array, dt: float) -> float:
        G, K = self._frozen(p)
        return holds.loop_radius(G, K, dt, discretise=True)

    def _cost(self, p: Array, dt: float) -> float:
        if self._radius(p, dt) >= 1:
            return math.inf
        G, K = self._frozen(p)
        if self._supply.kind == "h2":  # a design has no feedthrough on its channel, but for rounding
            G = G.replace(Dpp=0 * G.Dpp)
        return holds.cost(G, holds.discretised(K, dt), self._supply, dt)

    @cached_property
    def continuous_cost(self) -> float:
        return self.loop.worst_frozen().cost

    def allowed(self, loss: float = LOSS) -> float:
        return self.continuous_cost + loss * abs(self.continuous_cost)

    def require_stable(self, dt: float) -> None:
        if dt < self.shortest:
            raise InputError(
                f"dt = {dt:g} is so short that rounding would hide the loop's slowest mode; "
                f"let it be at least {2 * self.shortest:.1g}"
            )
        p, radius = switching.worst_point(lambda p: self._radius(p, dt), self.values, self._cells)
        if radius >= 1:
            raise self.refusal(dt, p)

    def refusal(self, dt: float, p: Array) -> InputError:
        self._points.insert(0, p)
        for point in self._points:
            G, K = self._frozen(point)
            if (gain := np.abs(np.linalg.eigvals(K.D @ G.Dyu)).max(initial=0.0)) >= 1:
                return InputError(
                    f"no period serves: at {self.values.describe(point)}, the controller's direct term and "
                    f"Dyu close a loop with the gain {gain:.3g}, which any delay makes unstable; design "
                    "again with a fast filter on u or on y, or with direct=False"
                )
        return InputError(
            f"dt = {dt:g} makes the loop unstable at {self.values.describe(p)}; {self.advice(dt)}"
        )

    def advice(self, dt: float) -> str:
        """The longest round period below `dt` that serves. It leaves room for the table's error."""
        allowed, stable = self.allowed(0.8 * LOSS), None
        for shorter in self._round_periods(dt):
            if all(self._cost(p, shorter) <= allowed for p in self._points):
                p, cost = switching.worst_point(lambda p: self._cost(p, shorter), self.values, self._cells)  # noqa: B023
                if cost <= allowed:
                    return f"dt = {shorter:g} adds less than {LOSS:.0%} to the worst frozen cost"
                self._points.insert(0, p)
            if stable is None and all(self._radius(p, shorter) < 1 for p in self._points):
                stable = shorter
        found = "no shorter period was found that serves" if stable is None else f"dt = {stable:g} is stable"
        return f"{found}; design a slower controller, with target= or a larger backoff"

    def _round_periods(self, dt: float) -> Iterator[float]:
        top = min(dt, self._longest)
        powers = itertools.count(math.floor(math.log10(top)), -1)
        falling = (float(f"{digit}e{power}") for power in powers for digit in (5, 2, 1))
        return itertools.takewhile(lambda h: h >= self.shortest, (h for h in falling if h < top))
