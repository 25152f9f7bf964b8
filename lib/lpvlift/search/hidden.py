"""Modes that no controller can stabilise, because u cannot move them or y cannot see them."""

from __future__ import annotations

import numpy as np

from lpvlift.model.arrays import Array
from lpvlift.model.balancing import Link, balanced_units
from lpvlift.model.chart import Chart
from lpvlift.model.checks import frozen_exactly
from lpvlift.model.plant import Plant

_HIDDEN = 1e-10  # distance from a loss of rank, with rows and columns scaled to one


def hidden_unstable_mode(plant: Plant) -> str | None:
    """One line on a frozen plant that is not stabilizable or not detectable, or None if none is found."""
    if not plant.sizes["x"]:
        return None
    chart = Chart(plant.value_set)
    samples = chart.centre[None]
    if plant.sizes["w"]:
        samples = np.vstack([samples, chart.corners(16)[:64], chart.interior(24)])
    tests = [_RankTest(plant, chart, samples, dual) for dual in (False, True)]
    for descend in (False, True) if plant.sizes["w"] else (False,):
        for test in tests:
            for theta in test.minimisers() if descend else samples:
                if (mode := test.hidden_mode(theta)) is not None:
                    place = f" at {chart.describe(theta)}" if plant.sizes["w"] else ""
                    fault, reach, remedy = (
                        ("detectable", "seen in y", "a sensor")
                        if test.dual
                        else ("stabilizable", "moved by u", "an actuator")
                    )
                    value = f"{mode.real:.6g} +/- {abs(mode.imag):.6g}j" if mode.imag else f"{mode.real:.6g}"
                    return (
                        f"the plant is not {fault}{place}: the mode at s = {value} cannot be {reach}; "
                        f"add {remedy}, {'narrow the range, ' if place else ''}or if the mode is a weight's, "
                        "move it into the left half-plane"
                    )
    return None


class _RankTest:
    """The Hautus test of [A - s I, Bu], or of its dual, in units taken from the whole value set."""

    def __init__(self, plant: Plant, chart: Chart, samples: Array, dual: bool) -> None:
        self.plant, self.chart, self.samples, self.dual = plant, chart, samples, dual
        self.n = plant.sizes["x"]
        envelope = np.max([np.abs(self.unscaled(theta)) for theta in samples], axis=0)
        every = np.arange(envelope.shape[1])
        units, _ = balanced_units([Link(envelope, every[: self.n], every, rate=True)], len(every))
        self.units = units / units[: self.n, None]
        self.envelope = envelope * self.units

    def unscaled(self, theta: Array) -> Array:
        frozen = frozen_exactly(self.plant, self.chart.blocks(theta))
        return np.hstack([frozen.A.T, frozen.Cy.T] if self.dual else [frozen.A, frozen.Bu])

    def distances(self, pair: Array, modes: np.ndarray) -> Array:
        """How far the pair is from a loss of rank at each of `modes`."""
        shifts = modes[:, None, None] * np.eye(*pair.shape)
        sizes = self.envelope + np.abs(shifts)
        scale = np.ones_like(sizes)
        for axis in (2, 1):
            largest = (sizes * scale).max(axis=axis, keepdims=True)
            scale /= np.where(largest > 0, largest, 1.0)
        return np.linalg.svd((pair - shifts) * scale, compute_uv=False)[:, -1]

    def hidden_mode(self, theta: Array) -> complex | None:
        pair = self.unscaled(theta) * self.units
        modes = np.linalg.eigvals(pair[:, : self.n]).astype(complex)
        # A multiple mode is computed as a cluster, whose mean is accurate.
        close = np.abs(modes[:, None] - modes) <= 1e-3 * np.abs(modes)
        modes = np.concatenate([[0.0], close @ modes / close.sum(axis=1), modes])
        modes = np.where(modes.real > 1e-9 * np.abs(modes), modes.real, 0.0) + 1j * np.abs(modes.imag)
        modes = np.unique(np.where(modes.imag > 1e-9 * np.abs(modes), modes, modes.real))
        hidden = modes[self.distances(pair, modes) < _HIDDEN]
        return complex(hidden[0]) if len(hidden) else None

    def log_distance(self, theta: Array) -> float:
        """The log of the product over the modes, so that a weak mode does not mask one that is lost."""
        pair = self.unscaled(theta) * self.units
        modes = np.linalg.eigvals(pair[:, : self.n])
        modes = modes[modes.imag >= 0]
        distances = self.distances(pair, np.maximum(modes.real, 0.0) + 1j * modes.imag)
        return float(np.log(distances + 1e-100).sum())

    def minimisers(self) -> list[Array]:
        chart, step = self.chart, 1e-7
        levels = np.array([self.log_distance(theta) for theta in self.samples])
        found = []
        for i in dict.fromkeys([*np.argsort(levels)[:3], 0]):

            def squared(theta: Array, unit: float = levels[i]) -> float:
                return float(np.exp(min(2 * (self.log_distance(theta) - unit), 200.0)))

            def with_gradient(theta: Array) -> tuple[float, Array]:
                steps = step * np.eye(chart.size)
                ahead, behind = np.minimum(theta + steps, 1.0), np.maximum(theta - steps, 0.0)
                rises = [squared(a) - squared(b) for a, b in zip(ahead, behind, strict=True)]
                return squared(theta), np.array(rises) / np.diag(ahead - behind)

            found.append(chart.descend(with_gradient, self.samples[i], max(10, 150 // (chart.size + 1))))
        return [*found, chart.polish(self.log_distance, min(found, key=self.log_distance))]
