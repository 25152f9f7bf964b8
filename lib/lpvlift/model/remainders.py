"""How far a formula is from a multi-affine function on a cell: proved bounds, tightened by halving.

Between the corners of a piece, f is their interpolant plus an error for each axis. At the share t of a side
of length h, that error lies in -f'' h^2 t (1 - t)/2. It is also within h t (1 - t) times the spread of f',
which serves at a kink. Where f' is unbounded, the range of f itself serves. The pieces with the worst bounds
are halved until points nearly attain the bounds.
"""

from __future__ import annotations

import functools
import heapq
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from lpvlift.errors import InputError
from lpvlift.messages import quoted
from lpvlift.model.formulas import Formula
from lpvlift.model.intervals import ALL, ONE, UNIT, ZERO, Interval, exactly
from lpvlift.model.jets import jet, value_range

Cell = tuple[tuple[float, float], ...]  # the ends of each of a formula's variables

_GAP = 0.03  # by which each end of the bound may exceed what is attained, relative to the attained width
_ROUNDING = 2.0**-48  # of a function's values
_NEGLIGIBLE = 1e-5  # of a function's change across the cell: a gap that is worth few halvings
_HALVINGS = 600  # after which the bound is taken as it is
_HALVINGS_TO_BOUND = 20_000  # while there is no finite bound
_HALF, _QUARTER = exactly(0.5), exactly(0.25)


class Piece(NamedTuple):
    cell: Cell
    low: float
    high: float
    axis: int | None  # along which halving helps most; None if floating point cannot halve the piece


class Deviation:
    """A formula minus the multi-affine function with the given values at the cell's corners, or minus 0."""

    def __init__(self, formula: Formula, cell: Cell, corners: Sequence[float] = ()) -> None:
        self.formula, self.cell = formula, cell
        self.corners = [exactly(value) for value in corners]
        self.inverse_widths = [(exactly(b) - exactly(a)) ** -1 if a < b else ZERO for a, b in cell]
        self.points: dict[tuple[float, ...], tuple[Interval, Interval]] = {}
        self.least, self.most = math.inf, -math.inf  # attained, up to rounding
        self.blur = 0.0  # the widest enclosure at a point

    def at(self, point: tuple[float, ...]) -> tuple[Interval, Interval]:
        """The deviation and the multi-affine function."""
        if point not in self.points:
            where, values = [exactly(x) for x in point], self.corners
            for x, (start, _), inverse in zip(where, self.cell, self.inverse_widths, strict=True):
                if values:
                    share, half = (x - exactly(start)) * inverse, len(values) // 2
                    rest = ONE - share
                    values = [rest * values[k] + share * values[half + k] for k in range(half)]
            chord = values[0] if values else ZERO
            deviation = value_range(self.formula, where) - chord
            self.points[point] = deviation, chord
            if deviation is not ALL:
                low, high = deviation.floats()
                self.least, self.most = min(self.least, low), max(self.most, high)
                self.blur = max(self.blur, high - low)
        return self.points[point]

    def on(self, cell: Cell) -> Piece:
        ends = [self.at(point) for point in itertools.product(*cell)]
        bound, chord = (functools.reduce(Interval.__or__, each) for each in zip(*ends, strict=True))
        ranges, sizes = jet(self.formula, cell), []
        for i, ((a, b), (slope, curvature)) in enumerate(zip(cell, ranges.axes, strict=True)):
            h, step = exactly(b) - exactly(a), len(ends) >> (i + 1)
            bulge = (-curvature * _HALF * h * h) & ((slope - slope) * h * UNIT)
            rises = [ends[k + step][0] - ends[k][0] for k in range(len(ends)) if not k & step]
            error = _overshoot(bulge, abs(functools.reduce(Interval.__or__, rises)))
            bound += error
            low, high = error.floats()
            sizes.append(high - low)
        shares = [
            (b - a) / (end - start or 1.0) for (a, b), (start, end) in zip(cell, self.cell, strict=True)
        ]
        # With no slope the bound rests on all sides alike.
        scores = shares if math.inf in sizes or not any(sizes) else sizes
        axes = [i for i, (a, b) in enumerate(cell) if a < a / 2 + b / 2 < b and shares[i] > 2.0**-60]
        low, high = (bound & (ranges.value - chord)).floats()
        return Piece(cell, low, high, max(axes, key=scores.__getitem__, default=None))

    def halves(self, piece: Piece) -> Iterator[Piece]:
        i = piece.axis
        assert i is not None
        a, b = piece.cell[i]
        for side in ((a, a / 2 + b / 2), (a / 2 + b / 2, b)):
            yield self.on((*piece.cell[:i], side, *piece.cell[i + 1 :]))


def _overshoot(bulge: Interval, rise: Interval) -> Interval:
    """By how much bulge t (1 - t) can take a line past its ends, if they are at least `rise` apart."""
    if bulge is ALL or rise is ALL:
        return ALL
    sides, least = [], Interval(rise.low, rise.low)
    for end in (bulge.high, (-bulge).high):
        top = Interval(end, end)
        sides.append(_QUARTER * (top - least) ** 2 * top**-1 if end > least.low else ZERO)
    return ZERO | sides[0] | -sides[1]


def centre_of(cell: Cell) -> tuple[float, ...]:
    return tuple(a / 2 + b / 2 for a, b in cell)


def described(formula: Formula, point: Sequence[float]) -> str:
    return ", ".join(f"{name} = {x + 0.0:.6g}" for name, x in zip(formula.variables, point, strict=True))


class Chord(NamedTuple):
    """On its cell, a formula is within `radius` of the multi-affine function with these corners."""

    corners: tuple[float, ...]  # in the order of itertools.product
    radius: float  # 0 if the two differ by no more than the rounding of the corners


@functools.lru_cache(maxsize=2**15)
def chord(formula: Formula, cell: Cell) -> Chord:
    corners = [formula(point) for point in itertools.product(*cell)]
    for point, value in zip(itertools.product(*cell), corners, strict=True):
        if not math.isfinite(value):
            raise InputError(f"{quoted(formula.text)} has no finite value at {described(formula, point)}")
    rounding = _ROUNDING * max(map(abs, corners))
    low, high = _bounds(
        Deviation(formula, cell, corners), rounding, _NEGLIGIBLE * (max(corners) - min(corners))
    )
    if max(-low, high) <= rounding:
        return Chord(tuple(corners), 0.0)
    middle = low / 2 + high / 2
    radius = (high / 2 - low / 2) * (1 + _ROUNDING) + _ROUNDING * abs(middle) + rounding
    return Chord(tuple(value + middle for value in corners), radius)


def _bounds(deviation: Deviation, rounding: float, negligible: float) -> tuple[float, float]:
    pieces = {0: deviation.on(deviation.cell)}
    deviation.at(centre_of(deviation.cell))
    lows, highs, keys = [(pieces[0].low, 0)], [(-pieces[0].high, 0)], itertools.count(1)
    for halvings in itertools.count():
        for heap in (lows, highs):
            while heap[0][1] not in pieces:
                heapq.heappop(heap)
        low, high = lows[0][0], -highs[0][0]
        allowed = max(_GAP * (deviation.most - deviation.least), rounding / 4, deviation.blur)
        if halvings > _HALVINGS // 20:  # as for acos(cos(p)), whose error is 0 by an identity
            allowed = max(allowed, negligible)
        gaps = [(deviation.least - low, lows[0][1]), (high - deviation.most, highs[0][1])]
        open_ = [(gap, key) for gap, key in gaps if gap > allowed and pieces[key].axis is not None]
        if not open_ or halvings >= (_HALVINGS if math.isfinite(high - low) else _HALVINGS_TO_BOUND):
            break
        for half in deviation.halves(pieces.pop(max(open_)[1])):
            pieces[key := next(keys)] = half
            heapq.heappush(lows, (half.low, key))
            heapq.heappush(highs, (-half.high, key))
    if not math.isfinite(high - low):
        formula, worst = deviation.formula, pieces[max(gaps)[1]]
        raise InputError(
            f"{quoted(formula.text)} cannot be bounded near {described(formula, centre_of(worst.cell))}; "
            "write it so that its terms do not cancel, or narrow the range"
        )
    return low, high
