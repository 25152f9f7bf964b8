"""Searching a value set for the worst frozen point, and for a bad periodic switching between points."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from lpvlift.model.arrays import Array
from lpvlift.model.chart import Chart
from lpvlift.model.values import Box, ValueSet, coordinate_ranges, coordinates

# Points in the set's coordinates, each with the time for which it is held.
Schedule = list[tuple[Array, float]]

_MAX_PIECES = 8


def corners(values: ValueSet) -> list[Array]:
    chart = Chart(values)
    return [coordinates(values, chart.point(theta)) for theta in chart.corners(64)]


def worst_point(
    cost: Callable[[Array], float], values: ValueSet, cells: Sequence[ValueSet]
) -> tuple[Array, float]:
    """The best of a grid and of the corners of each cell, improved by a pattern search."""
    ends = corners(values)
    points = [coordinates(values, point) for point in values.spread(121)] + ends
    if len(cells) > 1:  # the cost jumps at a border, so take each side of it
        points += [p + 1e-9 * (coordinates(c, c.centre) - p) for c in cells for p in corners(c)[:8]]
    worst, point = max(((cost(p), p) for p in points), key=lambda pair: pair[0])
    share = 0.1
    for _ in range(60):
        trials = [point + share * (end - point) for end in _targets(values, point, ends)]
        found, place = max(((cost(p), p) for p in trials), key=lambda pair: pair[0], default=(worst, point))
        if found > worst:
            worst, point = found, place
        elif (share := share / 3) < 1e-4:
            break
    return point, worst


def _targets(values: ValueSet, point: Array, ends: list[Array]) -> list[Array]:
    """Points of the set to move toward: along each axis of a box, or to each vertex of a polytope."""
    if not isinstance(values, Box):
        return ends
    axes = np.arange(len(point))
    return [np.where(axes == i, end, point) for i in axes for end in coordinate_ranges(values)[i]]


def bad_schedule(
    cost: Callable[[Schedule], float],
    values: ValueSet,
    start: Array,
    poles: np.ndarray,
    trials: int,
    rng: np.random.Generator,
) -> Schedule:
    """The costliest of about `trials` schedules, for a loop with the stable frozen `poles`.

    Alternating between two corners is tried at all rates, in step with each oscillation, and very quickly.
    The best of each kind is varied at random on its own, since slow ones drift to the worst frozen point.
    """
    ends, speeds = corners(values), np.abs(poles)
    longest = 30 / speeds.min()
    shortest = max(0.03 / speeds.max(), 1e-7 * longest)  # below this, rounding would hide the slow decay
    rates = np.geomspace(shortest, longest, math.ceil(6 * math.log10(longest / shortest)) + 1)
    quarter_periods = np.pi / 2 / np.unique(poles.imag[poles.imag > 0]).clip(1 / longest, 1 / shortest)
    kinds = [holds for holds in (rates, quarter_periods, rates[:1]) if len(holds)]
    distinct = {point.tobytes(): point for point in (start, *ends)}.values()
    if len(distinct) < 2:
        return [(start, longest)]
    budget, found = math.ceil(trials / len(kinds)), []
    for holds in kinds:
        pairs = [[(a, hold), (b, hold)] for a, b in itertools.combinations(distinct, 2) for hold in holds]
        chosen = [pairs[i] for i in rng.permutation(len(pairs))[: (budget + 1) // 2]]
        worst, best = max(((cost(each), each) for each in chosen), key=lambda pair: pair[0])
        for _ in range(budget - len(chosen)):
            if worst == math.inf:
                return best
            trial = [(p, min(max(hold, shortest), longest)) for p, hold in _varied(best, values, ends, rng)]
            if (value := cost(trial)) > worst * (1 + 1e-9):
                worst, best = value, trial
        found.append((worst, best))
    return max(found, key=lambda pair: pair[0])[1]


def _varied(schedule: Schedule, values: ValueSet, ends: list[Array], rng: np.random.Generator) -> Schedule:
    i, move = int(rng.integers(len(schedule))), rng.random()
    (point, hold), before, after = schedule[i], schedule[:i], schedule[i + 1 :]
    factor = math.exp(rng.normal() * rng.choice([0.1, 0.7]))
    if move < 0.15:
        return [(p, each * factor) for p, each in schedule]
    if move < 0.5:
        return [*before, (point, hold * factor), *after]
    if move < 0.55 and len(schedule) > 2:
        return before + after
    if move < 0.8 and len(schedule) < _MAX_PIECES:
        share = rng.uniform(0.05, 0.6)
        return [*before, (point, hold * (1 - share)), (ends[rng.integers(len(ends))], hold * share), *after]
    targets = _targets(values, point, ends)
    share = rng.choice([1.0, rng.random() ** 2])
    return [*before, (point + share * (targets[rng.integers(len(targets))] - point), hold), *after]
