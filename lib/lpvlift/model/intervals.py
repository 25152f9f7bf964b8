"""Intervals that hold the true range of an operation. Arb computes and rounds each end.

Arb's own balls overshoot on wide intervals: the square of [1, 2] reaches down to 0.5. So an interval is kept
by its ends, and a function's range is taken from its values at the ends and at its turning points.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from flint import arb

_0, _1 = arb(0), arb(1)


class Interval:
    """The reals from `low` to `high`, both exact. `ALL` is the only one that is unbounded."""

    __slots__ = ("high", "low")

    def __init__(self, low: arb, high: arb) -> None:
        self.low, self.high = low, high

    def floats(self) -> tuple[float, float]:
        """The ends, rounded outward."""
        if self is ALL:
            return -math.inf, math.inf
        low, high = float(self.low), float(self.high)
        return (
            low if arb(low) <= self.low else math.nextafter(low, -math.inf),
            high if arb(high) >= self.high else math.nextafter(high, math.inf),
        )

    def is_zero(self) -> bool:
        return self.low.is_zero() and self.high.is_zero()

    def holds_zero(self) -> bool:
        return not (self.low > _0 or self.high < _0)

    def __neg__(self) -> Interval:
        return ALL if self is ALL else Interval((-self.high).lower(), (-self.low).upper())

    def __add__(self, other: Interval) -> Interval:
        if self is ALL or other is ALL:
            return ALL
        return Interval((self.low + other.low).lower(), (self.high + other.high).upper())

    def __sub__(self, other: Interval) -> Interval:
        if self is ALL or other is ALL:
            return ALL
        return Interval((self.low - other.high).lower(), (self.high - other.low).upper())

    def __mul__(self, other: Interval) -> Interval:
        if self.is_zero() or other.is_zero():
            return ZERO
        if self is ALL or other is ALL:
            return ALL
        a, b, c, d = self.low, self.high, other.low, other.high
        if a >= _0:
            return Interval(((a if c >= _0 else b) * c).lower(), ((b if d >= _0 else a) * d).upper())
        if b <= _0:
            return Interval(((a if d >= _0 else b) * d).lower(), ((b if c >= _0 else a) * c).upper())
        return Interval(min((a * d).lower(), (b * c).lower()), max((a * c).upper(), (b * d).upper()))

    def __abs__(self) -> Interval:
        if self is ALL or self.low >= _0:
            return self
        mirrored = -self
        return mirrored if self.high <= _0 else Interval(_0, max(self.high, mirrored.high))

    def __pow__(self, k: int) -> Interval:
        if k in (0, 1):
            return self if k else ONE
        if k < 0:
            return ALL if self.holds_zero() else between(_1 / self.high, _1 / self.low) ** -k
        return rising(lambda x: x**k, self if k % 2 else abs(self))

    def __or__(self, other: Interval) -> Interval:
        """The smallest interval that holds both."""
        if self is ALL or other is ALL:
            return ALL
        return Interval(min(self.low, other.low), max(self.high, other.high))

    def __and__(self, other: Interval) -> Interval:
        """What two enclosures of the same values have in common."""
        if self is ALL or other is ALL:
            return other if self is ALL else self
        return Interval(max(self.low, other.low), min(self.high, other.high))


ALL = Interval(arb.neg_inf(), arb.pos_inf())
ZERO, ONE, UNIT = Interval(_0, _0), Interval(_1, _1), Interval(-_1, _1)


def between(low: arb, high: arb) -> Interval:
    """From the bottom of one ball to the top of another."""
    return Interval(low.lower(), high.upper()) if low.is_finite() and high.is_finite() else ALL


def exactly(low: float, high: float | None = None) -> Interval:
    first = arb(low)
    return Interval(first, first if high is None else arb(high))


PI = between(arb.pi(), arb.pi())


def rising(function: Callable[[arb], arb], x: Interval) -> Interval:
    if x is ALL:
        return ALL
    low = function(x.low)
    return between(low, low if x.low is x.high else function(x.high))


def clipped(x: Interval, low: float, high: float = math.inf) -> Interval:
    """The range of min(max(x, low), high)."""
    if x is ALL and high == math.inf:
        return ALL
    floor, ceiling = arb(low), arb(high)
    return Interval(min(max(x.low, floor), ceiling), min(max(x.high, floor), ceiling))


def _wave(function: Callable[[arb], arb], x: Interval, crest: float) -> Interval:
    """The range of sin or cos, which has a crest at `crest` times pi."""
    if x is ALL:
        return UNIT
    first = function(x.low)
    if x.low is x.high:
        return between(first, first)
    last, turns = function(x.high), x * _PER_PI - exactly(crest)
    low, high = min(first.lower(), last.lower()), max(first.upper(), last.upper())
    start, end = turns.floats()
    if not end - start < 2 or abs(start) > 1e15:
        return UNIT
    for k in range(math.ceil(start), math.floor(end) + 1):
        low, high = (-_1, high) if k % 2 else (low, _1)
    return Interval(low, high) & UNIT


_PER_PI = PI**-1


def sin(x: Interval) -> Interval:
    return _wave(arb.sin, x, 0.5)


def cos(x: Interval) -> Interval:
    return _wave(arb.cos, x, 0.0)


def real_power(x: Interval, exponent: Interval) -> Interval:
    """The range of max(x, 0)^exponent."""
    x = clipped(x, 0.0)
    if x is ALL or not (x.low > _0 or exponent.low > _0):
        return ALL
    ball = exponent.low.union(exponent.high)
    first, last = (_0 if end.is_zero() else end**ball for end in (x.low, x.high))
    return between(first, first) | between(last, last)


def sinc_parts(x: Interval) -> tuple[Interval, Interval]:
    """The ranges of S = sin(x)/x and J = -3 S'/x, which are both 1 at 0."""
    if x is ALL:
        return UNIT, UNIT
    if abs(x).low >= _1:
        inverse = x**-1
        S = sin(x) * inverse
        return S, exactly(3.0) * (S - cos(x)) * inverse**2 & UNIT
    # S and J are the means of cos(xt) over t in [0, 1], under the weights 1 and 1.5 (1 - t^2).
    # So |S'| <= 1/2 and |J'| <= 3/8, and |S'| <= |x|/3 since |J| <= 1.
    middle = ((x.low + x.high) / 2).mid()
    step = x - Interval(middle, middle)
    at_S, at_J = middle.sinc(), (-middle * middle / 4).hypgeom_0f1(2.5)
    slope = (x * UNIT * exactly(0.334)) & exactly(-0.5, 0.5)
    return (
        (between(at_S, at_S) + slope * step) & UNIT,
        (between(at_J, at_J) + exactly(-0.375, 0.375) * step) & UNIT,
    )
