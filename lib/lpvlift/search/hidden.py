"""Modes that no controller can stabilise, because u cannot move them or y cannot see them.

The evidence is a vector v with v'[A - s I, Bu] = 0 for an s with Re s >= 0, or the same for the dual. Each
of these sums must vanish to the rounding of its own terms, so neither units nor a fast pole can fake it.
"""

from __future__ import annotations

import numpy as np

from lpvlift.messages import quoted
from lpvlift.model.arrays import Array
from lpvlift.model.balancing import Link, balanced_units
from lpvlift.model.chart import Chart, reachable
from lpvlift.model.checks import frozen_exactly, frozen_matrices
from lpvlift.model.plant import Plant, signal_labels
from lpvlift.model.regions import Poles

_ROUNDING = 2e-14  # of an entry
_SEARCH = 1e-10  # of an entry's change over the value set, at a point that a search found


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
                    return _explained(test, tests, theta, mode)
    return None


def fixed_mode_outside(plant: Plant, poles: Poles) -> str | None:
    """One line on a mode that no controller moves and that lies outside the region, if one is found."""
    chart = Chart(plant.value_set)
    samples = (
        np.vstack([chart.centre[None], chart.corners(16)[:16]]) if plant.sizes["w"] else chart.centre[None]
    )
    for dual in (False, True) if plant.sizes["x"] else ():
        test = _RankTest(plant, chart, samples, dual)
        for theta in samples:
            pair = test.unscaled(theta) * test.units
            modes = _modes(pair[:, : test.n])
            for i, mode in enumerate(modes):
                if not poles.contains(mode) and test.is_hidden(pair, mode, False):
                    paths = reachable(pair[:, : test.n])
                    names = [signal_labels(plant, "x")[j] for j in np.flatnonzero(paths[i] & paths[:, i])]
                    place = f" at {chart.describe(theta)}" if plant.sizes["w"] else ""
                    reach = "seen in y" if dual else "moved by u"
                    return (
                        f"the mode at s = {_written(mode)}{place} cannot be {reach}, and is not among the "
                        f"{poles}; it belongs to the states {quoted(names, 200)}, where those of weights "
                        "come last; change that part, or widen the region"
                    )
    return None


def _written(mode: complex) -> str:
    return f"{mode.real:.6g} +/- {abs(mode.imag):.6g}j" if mode.imag else f"{mode.real:.6g}"


def _explained(test: _RankTest, both: list[_RankTest], theta: Array, mode: complex) -> str:
    plant = test.plant
    place = f" at {test.chart.describe(theta)}" if plant.sizes["w"] else ""
    fault, reach, remedy = (
        ("detectable", "seen in y", "a sensor")
        if test.dual
        else ("stabilizable", "moved by u", "an actuator")
    )
    finding = f"the plant is not {fault}{place}: the mode at s = {_written(mode)} cannot be {reach}"
    if states := next(filter(None, (each.repeated_states(theta, mode) for each in both)), None):
        names = [signal_labels(plant, "x")[i] for i in states]
        return (
            f"{finding}; it is repeated in the states {quoted(names, 300)}. If these are copies of one part, "
            "keep one, or give control.tf(system) to Plant.from_control, which makes it minimal"
        )
    return (
        f"{finding}; add {remedy}, {'narrow the range, ' if place else ''}or if the mode is a weight's, "
        "move it into the left half-plane"
        + "; for integral action, use integral="
        * (test.dual and mode == 0)
    )


def _null_vector(matrix: np.ndarray, allowed: Array) -> np.ndarray | None:
    """A vector with |v'matrix| <= |v|'allowed. Each pass takes the last one's entries as its units."""
    vector = np.ones(len(matrix), complex)
    for _ in range(5):
        rows = np.flatnonzero(vector)
        scaled = vector[rows, None] * matrix[rows] / (np.abs(vector) @ allowed + 1e-300)
        found = np.linalg.svd(scaled)[0][:, -1].conj()
        vector[rows] *= np.where(np.abs(found) > 1e-13, found, 0.0)
        if np.all(np.abs(vector @ matrix) <= np.abs(vector) @ allowed):
            return vector
    return None


def _modes(A: Array) -> np.ndarray:
    """The eigenvalues, found block by block, so that a fast weight does not blur those of the plant.

    Each stands at the place of a state of its block.
    """
    paths, modes = reachable(A), np.zeros(len(A), complex)
    for own in np.unique(paths & paths.T, axis=0):
        modes[own] = np.linalg.eigvals(A[np.ix_(own, own)])
    return modes


def _is_filtered(pair: Array, vector: np.ndarray, mode: complex) -> bool:
    """Whether the input reaches `mode` through a filter with several fast poles, which passes fast signals.

    What such a filter passes of slow signals can be real, and yet below rounding.
    """
    A, B = np.hsplit(pair, [len(pair)])
    rates = -_modes(A).real
    fast = (vector != 0) & (rates > 1e3 * max(abs(mode), 1.0))
    if fast.sum() < 2:
        return False
    states = np.linalg.solve(rates[fast].max() * np.eye(fast.sum()) - A[np.ix_(fast, fast)], B[fast])
    slow, coupling = vector * ~fast, A[:, fast]
    terms = np.abs(slow) @ (np.abs(B) + np.abs(coupling) @ np.abs(states))
    return bool(np.any(np.abs(slow @ (B + coupling @ states)) > 1e-6 * terms))


class _RankTest:
    """The Hautus test of [A - s I, Bu], or of its dual, in units taken from the whole value set."""

    def __init__(self, plant: Plant, chart: Chart, samples: Array, dual: bool) -> None:
        self.plant, self.chart, self.samples, self.dual = plant, chart, samples, dual
        self.n = plant.sizes["x"]
        pairs = np.array([self.unscaled(theta) for theta in samples])
        envelope = np.abs(pairs).max(axis=0)
        every = np.arange(envelope.shape[1])
        units, _ = balanced_units([Link(envelope, every[: self.n], every, rate=True)], len(every))
        self.units = units / units[: self.n, None]
        self.envelope, self.change = envelope * self.units, np.ptp(pairs, axis=0) * self.units

    def unscaled(self, theta: Array) -> Array:
        pair = frozen_matrices(self.plant, self.chart.blocks(theta), ("A", "Cy" if self.dual else "Bu"))
        return np.vstack(pair).T if self.dual else np.hstack(pair)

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
        modes = _modes(pair[:, : self.n])
        # A multiple mode is computed as a cluster, whose mean is accurate.
        close = np.abs(modes[:, None] - modes) <= 1e-3 * np.abs(modes)
        modes = np.concatenate([[0.0], close @ modes / close.sum(axis=1), modes])
        modes = np.where(modes.real > 1e-9 * np.abs(modes), modes.real, 0.0) + 1j * np.abs(modes.imag)
        modes = np.unique(np.where(modes.imag > 1e-9 * np.abs(modes), modes, modes.real))
        inside = np.any((theta > 0) & (theta < 1))  # a corner is exact
        suspects = modes[self.distances(pair, modes) < _SEARCH]
        return next((complex(mode) for mode in suspects if self.is_hidden(pair, mode, bool(inside))), None)

    def is_hidden(self, pair: Array, mode: complex, searched: bool) -> bool:
        shift = mode * np.eye(*pair.shape)
        allowed = _ROUNDING * (np.abs(pair) + 100 * np.abs(shift)) + _SEARCH * searched * self.change
        vector = _null_vector(pair - shift, allowed)
        return vector is not None and not _is_filtered(pair, vector, mode)

    def repeated_states(self, theta: Array, mode: complex) -> list[int]:
        """The states that hold `mode` more than once, in a combination that no signal at all reaches."""
        frozen = frozen_exactly(self.plant, self.chart.blocks(theta))
        others = (frozen.Cp.T if self.dual else frozen.Bp) * self.units[:, :1]
        whole = np.hstack([self.unscaled(theta) * self.units, others]).astype(complex)
        shifted = whole[:, : self.n] = whole[:, : self.n] - mode * np.eye(self.n)
        scale = np.abs(whole).max(axis=0) + abs(mode) * (np.arange(whole.shape[1]) < self.n) + 1e-300

        def left_kernel(matrix: np.ndarray) -> np.ndarray:
            U, sizes, _ = np.linalg.svd(matrix / scale[: matrix.shape[1]])
            return U[:, sizes < _SEARCH]

        if left_kernel(shifted).shape[1] < 2:
            return []
        states = np.linalg.norm(left_kernel(whole), axis=1) > 1e-8
        return [] if states.sum() < 2 else np.flatnonzero(states).tolist()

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
