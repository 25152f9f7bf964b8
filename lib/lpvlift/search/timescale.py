"""The search for the best time scale. The dual solution gives the slope of the bound for free."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lpvlift.lmi.problem import he
from lpvlift.search.task import Attempt

SEARCH_TOLERANCE = 5e-4  # of each solve during the search
_GAIN = 1e-3  # the search ends when it expects to gain less than this share
_FLAT = _GAIN / 2  # a slope below this promises less than that on its way to a plateau
_STRIDE = 3.5  # the longest step in the log
_SOLVES = 14


class _Sample(NamedTuple):
    at: float  # log of the time scale
    value: float  # log of the level, or close to it; inf where no solution was found
    slope: float
    attempt: Attempt


def _sample(done: Attempt, reference: Attempt) -> _Sample:
    at = math.log(done.time_scale)
    if not done.found:
        return _Sample(at, math.inf, math.inf, done)
    # Only two blocks of a first inequality hold the time scale: one has its root, one the inverse of that.
    slope, solution = 0.0, done.solution
    for cell, group in zip(done.lmis.cells, done.problem.groups, strict=False):
        x, w = slice(2 * len(cell.xY)), slice(2 * len(cell.xY), 2 * len(cell.xY) + 3 * len(cell.w1))
        zp = slice(w.stop, None)
        for inequality in group[: len(done.lmis.Z[0])]:
            weighted = solution.duals[inequality] * he(inequality.G.value(solution.values))
            slope += weighted[w, x].sum() - weighted[zp, w].sum()
    if done.task.supply.kind == "quadratic":  # its level may be negative
        unit = reference.scale * reference.units.level / done.units.level
        return _Sample(at, solution.value / unit, slope / unit, done)
    return _Sample(at, math.log(done.scale * done.units.level), slope / done.scale, done)


def _between(left: _Sample, right: _Sample) -> tuple[float, float]:
    """How low the curve could go between two neighbours, and where to look.

    From the left it falls at most linearly in the time scale, and from the right at most linearly in its log.
    """
    width = right.at - left.at
    offsets = np.linspace(0, width, 41)
    doubt = _FLAT / 2 * (width > 2)  # the error of a slope counts over a long way
    lows = np.full(len(offsets), -math.inf)
    if math.isfinite(left.value):
        lows = left.value + (left.slope - doubt) * np.expm1(offsets)
    if not math.isfinite(right.value):
        return lows.min(), left.at + width / 2
    lows = np.maximum(lows, right.value + (right.slope + doubt) * (offsets - width))
    share = 0.5
    if left.slope < -_FLAT and right.slope > _FLAT:  # the minimiser of the cubic through values and slopes
        mixed = left.slope + right.slope - 3 * (right.value - left.value) / width
        root = math.sqrt(mixed**2 - left.slope * right.slope)
        share = 1 - (right.slope + root - mixed) / (right.slope - left.slope + 2 * root)
    return lows.min(), left.at + width * min(max(share, 0.1), 0.9)


def _plant_scales(first: Attempt) -> tuple[float, float]:
    """The logs of the plant's shortest and longest time constant. Between them, a plateau may end."""
    rates = np.abs(np.linalg.eigvals(first.lmis.cells[0].plant.A))
    rates = np.append(rates[rates > 1e-8 * rates.max(initial=0.0)], 1.0) / first.units.time
    return -math.log(rates.max()) - 1, -math.log(rates.min()) + 1


def _next(samples: list[_Sample], scales: tuple[float, float]) -> float | None:
    """Where to look next: beyond an end at which the curve may still fall, or else between two samples."""
    best = min(each.value for each in samples)
    for end, sign, scale in ((samples[-1], 1, scales[1]), (samples[0], -1, scales[0])):
        if end.value < best + _GAIN:
            if sign * end.slope < -_FLAT:
                return end.at + sign * min(1.5 ** len(samples), _STRIDE)
            if sign * end.slope < _FLAT and sign * (scale - end.at) > 0:
                return end.at + sign * _STRIDE
    pairs = (pair for pair in pairwise(samples) if min(pair[0].value, pair[1].value) < best + _GAIN)
    lowest, at = min((_between(*pair) for pair in pairs), default=(best, 0.0))
    return at if lowest < best - _GAIN else None


def search(first: Attempt, improved: Callable[[Attempt], Attempt]) -> tuple[Attempt, bool]:
    """The attempt at the best time scale found, and whether the printed scale 1 is known to be no better."""
    samples, scales = [_sample(first, first)], _plant_scales(first)
    while len(samples) < _SOLVES and (at := _next(samples, scales)) is not None:
        near = min((each for each in samples if each.attempt.found), key=lambda each: abs(each.at - at))
        done = near.attempt.again(math.exp(at), warm=True)
        if done.found and done.error > 20 * SEARCH_TOLERANCE and done.level < 2 * abs(near.attempt.level):
            done = improved(done)
        if done.vanishes:
            return done, True
        samples = sorted([*samples, _sample(done, first)], key=lambda each: each.at)
    best = min(samples, key=lambda each: each.value)
    # The curve has one minimum, so it goes on rising beyond a sample at which it clearly does.
    return best.attempt, any(
        (each.value > best.value + _GAIN and min(0.0, best.at) <= each.at <= max(0.0, best.at))
        or (_GAIN < abs(each.slope) < math.inf and -each.slope * each.at > 2 * _GAIN)
        for each in samples
    )
