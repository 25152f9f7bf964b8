"""Looking for a bad point in a value set: common coordinates for boxes and polytopes, and local descent."""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

from lpvlift.model.arrays import Array
from lpvlift.model.values import Box, NonaffineBox, Point, ValueSet


class Chart:
    """Maps the unit cube onto a value set: shares of the ranges, or weights of the vertices."""

    def __init__(self, values: ValueSet) -> None:
        self.values = values
        self.size = len(values.names) if isinstance(values, Box) else values.vertex_count
        self.centre = self.normalised(np.full(self.size, 0.5))

    def normalised(self, theta: Array) -> Array:
        """The same points in coordinates on which the block depends affinely."""
        if isinstance(self.values, Box):
            return theta
        theta = np.where(theta.any(axis=-1, keepdims=True), theta, 1.0)
        return theta / theta.sum(axis=-1, keepdims=True)

    def point(self, theta: Array) -> Point:
        values = self.values
        if isinstance(values, Box):
            return values.point((1 - theta) * values.low + theta * values.high)
        return self.blocks(theta)

    def blocks(self, theta: Array) -> Array:
        """The block at each of the points along the leading axes of `theta`."""
        values = self.values
        if isinstance(values, NonaffineBox):
            points = ((1 - theta) * values.low + theta * values.high).reshape(-1, self.size)
            return np.reshape([values.block(point) for point in points], (*theta.shape[:-1], *values.shape))
        if isinstance(values, Box):
            diagonal = (1 - theta) * (values.low - values.offsets) + theta * (values.high - values.offsets)
            return np.repeat(diagonal, values.repeats, axis=-1)[..., None] * np.eye(values.shape[0])
        return np.tensordot(self.normalised(theta), values.vertices, 1)

    def gradient(self, theta: Array, slope: Array) -> Array:
        """The gradient in these coordinates of a function whose gradient in the block is `slope`."""
        values = self.values
        if isinstance(values, NonaffineBox):
            above, below = (np.clip(theta + step * np.eye(self.size), 0.0, 1.0) for step in (1e-6, -1e-6))
            return np.tensordot(self.blocks(above) - self.blocks(below), slope, 2) / np.diag(above - below)
        if isinstance(values, Box):
            owners = np.repeat(np.arange(self.size), values.repeats)
            return np.bincount(owners, np.diag(slope), self.size) * (values.high - values.low)
        return np.tensordot(values.vertices - self.blocks(theta), slope, 2) / (theta.sum() or 1.0)

    def corners(self, budget: int) -> Array:
        """All corners, or for a box with more than `budget` of them, a fixed selection."""
        if not isinstance(self.values, Box):
            return np.eye(self.size)
        if 2**self.size <= budget:
            return np.array(list(itertools.product((0.0, 1.0), repeat=self.size)))
        picks = np.random.default_rng(0).random((budget - 2, self.size)).round()
        return np.vstack([np.zeros(self.size), np.ones(self.size), picks])

    def interior(self, count: int) -> Array:
        """Points in general position, always the same."""
        draws = np.random.default_rng(1).random((count, self.size))
        return draws if isinstance(self.values, Box) else self.normalised(draws**3)

    def describe(self, theta: Array) -> str:
        """Name a point that a search found, without the search's noise around zero."""
        values, point = self.values, self.point(theta)
        if isinstance(values, Box):
            found, width = values.coordinates(point), values.high - values.low
            noise = (np.abs(found) < 1e-8 * width) & (values.low <= 0) & (values.high >= 0)
        else:
            found = values.block(point)
            noise = np.abs(found) < 1e-8 * np.ptp(values.vertices, axis=0)
        return values.describe(np.where(noise, 0.0, found))

    def descend(self, function: Callable[[Array], tuple[float, Array]], start: Array, steps: int) -> Array:
        """A local minimiser of a function that returns its value and its gradient."""
        from scipy.optimize import minimize

        options = {"ftol": 0.0, "gtol": 0.0, "maxfun": steps, "maxls": 10}
        bounds = [(0.0, 1.0)] * self.size
        result = minimize(function, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)  # type: ignore[call-overload]
        return self.normalised(result.x if np.isfinite(result.x).all() else start)

    def polish(self, function: Callable[[Array], float], theta: Array) -> Array:
        """A nearby minimiser to full precision, along each coordinate in turn. It may lie in a cusp."""
        from scipy.optimize import minimize_scalar

        for axis in np.eye(self.size)[:4]:  # a loss of rank is mostly a surface, which any axis meets

            def moved(step: float, start: Array = theta, axis: Array = axis) -> Array:
                return np.clip(start + step * axis, 0.0, 1.0)

            found = minimize_scalar(
                lambda step: function(moved(step)), bounds=(-1e-3, 1e-3), options={"xatol": 1e-14}
            )
            theta = min(theta, moved(found.x), key=function)
        return self.normalised(theta)


def reachable(pattern: np.ndarray) -> np.ndarray:
    """The reflexive and transitive closure of a square matrix's nonzero pattern."""
    closure = (pattern != 0) | np.eye(len(pattern), dtype=bool)
    while True:
        steps = closure.astype(np.float32)
        wider = steps @ steps > 0
        if np.array_equal(wider, closure):
            return closure
        closure = wider
