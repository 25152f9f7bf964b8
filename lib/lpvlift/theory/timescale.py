"""The search for the best time scale. The dual solution gives the slope of the bound for free."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lpvlift.lmi.problem import he
from lpvlift.theory.attempts import Attempt

SEARCH_TOLERANCE = 5e-4  # of each solve during the search
_GAIN = 1e-3  # the search ends when it expects to gain less than this share
_SOLVES = 10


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
        for inequality in group[: len(done.lmis.Z)]:
            weighted = solution.duals[inequality] * he(inequality.G.value(solution.values))
            slope += weighted[w, x].sum() - weighted[zp, w].sum()
    if done.task.supplies[0].kind == "quadratic" and not done.task.relaxed:
        return _Sample(at, solution.value / reference.scale, slope / reference.scale, done)
    return _Sample(at, math.log(done.scale), slope / done.scale, done)


def _between(left: _Sample, right: _Sample) -> tuple[float, float]:
    """Where to look next in a bracket, and how low a convex curve could go in it."""
    width = right.at - left.at
    if not math.isfinite(right.value):
        return left.at + width / 2.5, left.value + left.slope * width
    cross = (left.value - right.value + right.slope * width) / (right.slope - left.slope)
    cross = min(max(cross, 0.0), width)
    lowest = min(left.value + left.slope * cross, right.value + right.slope * (cross - width))
    # The minimiser of the cubic through both values and slopes.
    mixed = left.slope + right.slope - 3 * (right.value - left.value) / width
    root = math.sqrt(mixed**2 - left.slope * right.slope)
    share = 1 - (right.slope + root - mixed) / (right.slope - left.slope + 2 * root)
    return left.at + width * float(np.clip(share, 0.05, 0.95)), lowest


def search(first: Attempt) -> tuple[Attempt, bool]:
    """The attempt at the best time scale found, and whether the printed scale 1 is known to be no better."""
    samples = [_sample(first, first)]
    step = 1.5
    for _ in range(_SOLVES):
        best = min(samples, key=lambda each: each.value)
        ahead = [each for each in samples if (each.at - best.at) * best.slope < 0]
        if ahead:
            other = min(ahead, key=lambda each: abs(each.at - best.at))
            left, right = sorted((best, other), key=lambda each: each.at)
            if not math.isfinite(left.value) or not left.slope < 0 < right.slope:
                at, lowest = (best.at + other.at) / 2, best.value - abs(best.slope * (other.at - best.at)) / 2
            else:
                at, lowest = _between(left, right)
        else:  # toward a plateau the rest of the gain is about twice the slope
            at, lowest = best.at - math.copysign(step, best.slope), best.value - 2 * abs(best.slope)
            step = min(1.6 * step, 5.0)
        if best.value - lowest < _GAIN:
            break
        done = best.attempt.again(math.exp(at), warm=True)
        samples.append(_sample(done, first))
    best = min(samples, key=lambda each: each.value)
    # The curve has one minimum, so it only rises beyond a sample that is clearly worse than the best.
    worse = (each.at for each in samples if each.value > best.value + 2 * SEARCH_TOLERANCE)
    return best.attempt, any(min(0.0, best.at) <= at <= max(0.0, best.at) for at in worse)
