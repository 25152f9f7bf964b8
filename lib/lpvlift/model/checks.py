"""What rules out a design before any LMI: a feedthrough, or an unstable mode out of reach."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from lpvlift.errors import InputError
from lpvlift.model.arrays import Array
from lpvlift.model.realization import LAYOUT, Realization
from lpvlift.model.search import Chart, reachable

if TYPE_CHECKING:
    from lpvlift.model.plant import Plant

_ROUNDING = 1e-12  # of the terms that an entry is summed from
_HIDDEN = 1e-10  # distance from a loss of rank, with rows and columns scaled to one


def require_no_feedthrough(
    plant: Plant, inputs: Sequence[int] | None = None, outputs: Sequence[int] | None = None
) -> None:
    """Raise unless the feedthrough from wp[inputs] to zp[outputs] vanishes on the whole value set."""
    columns = list(range(plant.sizes["wp"]) if inputs is None else inputs)
    rows = list(range(plant.sizes["zp"]) if outputs is None else outputs)
    channel = plant.selected(wp=columns, zp=rows)
    if not channel.Dpp.any() and not (channel.Dpw.any() and channel.Dzp.any()):
        return
    chart = Chart(plant.value_set)
    # A rational function that vanishes at points in general position vanishes everywhere.
    for theta in (chart.centre, *chart.corners(4)[:4], *chart.interior(4)):
        frozen = _frozen(channel, chart.blocks(theta))
        if not frozen.Dpp.any():
            continue
        for i, j in np.argwhere(np.abs(frozen.Dpp) > 1e-14 * _gain_through_states(frozen))[:1]:
            source, target = _label(plant, "wp", columns[j]), _label(plant, "zp", rows[i])
            route = "" if channel.Dpp[i, j] else ", through the block,"
            place = f" at {chart.describe(theta)}" if plant.sizes["w"] else ""
            raise InputError(
                f"the H2 norm is infinite: {source} feeds through to {target}{route} with gain "
                f"{frozen.Dpp[i, j]:.6g}{place}; filter one of them with a strictly proper weight, as in "
                f'plant.weighted(wp={{{columns[j]}: "100/(s + 100)"}})'
            )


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


def _label(plant: Plant, signal: str, index: int) -> str:
    names = plant.signal_names.get(signal)
    return f"{signal}[{index}]" + (f" ({names[index]!r})" if names else "")


def _frozen(plant: Realization, block: Array) -> Realization:
    """The frozen plant, with exact zeros for the entries that are within their own rounding error."""
    paths = reachable(np.abs(block) @ np.abs(plant.Dzw))
    identity = np.eye(len(block))
    inverse = np.linalg.inv(identity - block @ plant.Dzw) * paths
    gain = inverse @ block
    error = np.abs(inverse) @ (identity + np.abs(block) @ np.abs(plant.Dzw)) @ np.abs(inverse) @ np.abs(block)
    matrices, closed = plant.matrices, {}
    for row in (LAYOUT[0], *LAYOUT[2:]):
        for j in (0, 2, 3):
            direct, from_w, to_z = matrices[row[j]], matrices[row[1]], matrices[LAYOUT[1][j]]
            value = direct + from_w @ gain @ to_z
            terms = np.abs(direct) + np.abs(from_w) @ error @ np.abs(to_z)
            closed[row[j]] = np.where(np.abs(value) > _ROUNDING * terms, value, 0.0)
    return plant.replace(**closed).selected(w=[], z=[])


def _gain_through_states(frozen: Realization) -> Array:
    """The size of wp -> zp just above the fastest mode: what a feedthrough can be mere rounding of."""
    fastest = np.abs(np.linalg.eigvals(frozen.A)).max(initial=0.0)
    if not fastest:
        return np.zeros_like(frozen.Dpp)
    resolvent = np.linalg.inv(2 * fastest * np.eye(len(frozen.A)) - frozen.A)
    return np.abs(frozen.Cp) @ np.abs(resolvent) @ np.abs(frozen.Bp)


class _RankTest:
    """The Hautus test of [A - s I, Bu], or of its dual, in units taken from the whole value set."""

    def __init__(self, plant: Plant, chart: Chart, samples: Array, dual: bool) -> None:
        self.plant, self.chart, self.samples, self.dual = plant, chart, samples, dual
        self.n = plant.sizes["x"]
        envelope = np.max([np.abs(self.unscaled(theta)) for theta in samples], axis=0)
        self.units = _natural_units(envelope)
        self.envelope = envelope * self.units

    def unscaled(self, theta: Array) -> Array:
        frozen = _frozen(self.plant, self.chart.blocks(theta))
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


def _natural_units(pair: Array) -> Array:
    """Factors for the entries of [A, B], from units of states and inputs that make them equally large.

    A least-squares fit of the logarithms gives the same scaled pair whatever units it came in.
    """
    n, columns = pair.shape
    i, j = np.nonzero(pair)
    entries = np.arange(len(i))
    system = np.zeros((len(i), columns + 1))
    system[entries, j] += 1.0
    system[entries, i] -= 1.0
    system[:, -1] = 1.0  # the common size, which the unit of time sets
    logs = np.linalg.lstsq(system, -np.log(pair[i, j]))[0][:-1]
    return np.exp(logs - logs[:n, None])
