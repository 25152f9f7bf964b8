"""Transfer functions as lists of real factors, and their realisation as a cascade of sections.

A companion form of h^2 (s + 1) (s + 4) / (s + h)^2 holds its gain of 4 as a difference of numbers near h^2,
so that nothing is left of it at h = 1e8. In a cascade each section loses only the ratio of its own pole and
zero. Joining the sections loses nothing, because it multiplies by 0, by 1 and by powers of two only.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from lpvlift.errors import InputError
from lpvlift.model.arrays import Array
from lpvlift.model.lfr import LFR

_SAME = 1e-11  # factors this close cancel
_REAL = 1e-7  # rounding splits a double root by about this share


class Fraction(NamedTuple):
    """`gain` times the product of `above`, over that of `below`. Each factor is monic, of degree 1 or 2."""

    gain: float
    above: list[Array]
    below: list[Array]

    @classmethod
    def of(cls, numerator: Array, denominator: Array) -> Fraction:
        """From coefficients in falling powers, of which the first is not zero."""
        gain = numerator[0] / denominator[0] if len(numerator) else 0.0
        return cls(gain, _factors(numerator), _factors(denominator))

    def cancelled(self) -> Fraction:
        above, below = [], list(self.below)
        for factor in self.above:
            near = _SAME * speed(factor) ** np.arange(len(factor))
            same = [len(f) == len(factor) and all(np.abs(f - factor) <= near) for f in below]
            if any(same):
                del below[same.index(True)]
            else:
                above.append(factor)
        return Fraction(self.gain, above, below) if self.gain else Fraction(0.0, [], [])


def speed(factor: Array) -> float:
    """The size of a factor's roots."""
    return float(abs(factor[-1]) ** (1 / (len(factor) - 1)))


def _degree(factors: list[Array]) -> int:
    return sum(len(factor) - 1 for factor in factors)


def require_finite(*arrays: Array) -> None:
    if not all(np.isfinite(array).all() for array in arrays):
        raise InputError("a coefficient is too large for floating point; rescale the units")


def _factors(polynomial: Array) -> list[Array]:
    """The largest root is divided out first, which keeps the small ones accurate beside it."""
    rest = np.trim_zeros(polynomial, "b")
    factors = [np.array([1.0, 0.0])] * (len(polynomial) - len(rest))
    while len(rest) > 1:
        require_finite(rest := rest / rest[0])
        root = max(np.roots(rest), key=abs)
        if abs(root.imag) <= _REAL * abs(root):
            factors.append(np.array([1.0, -root.real]))
        else:
            factors.append(rest if len(rest) == 3 else np.array([1.0, -2 * root.real, abs(root) ** 2]))
        rest = np.polydiv(rest[::-1], factors[-1][::-1])[0][::-1]
    return factors


def cascade(fraction: Fraction) -> LFR:
    """The gain, and then the sections from slow to fast. The slowest zeros join the slowest poles."""
    poles, zeros = sorted(fraction.below, key=speed), sorted(fraction.above, key=speed)
    parts = [LFR.constant(fraction.gain)]
    while poles:
        above, below = np.ones(1), [poles.pop(0)]
        pairs = sum(len(zero) == 3 for zero in zeros)
        crowded = pairs > _degree(poles) // 2  # the later sections have no room for them all
        if len(below[0]) == 2 and pairs and (crowded or len(zeros[0]) == 3):  # a pair needs two poles
            below += [poles.pop(i) for i in [i for i, pole in enumerate(poles) if len(pole) == 2][:1]]
        room = _degree(below)
        if room == 2 and pairs > _degree(poles) // 2:
            above = zeros.pop([len(zero) for zero in zeros].index(3))
        while fits := [i for i, zero in enumerate(zeros) if _degree([above, zero]) <= room]:
            above = np.convolve(above, zeros.pop(fits[0]))
        parts.append(_section(above, below))
    assert not zeros
    system = functools.reduce(lambda first, second: (first.T @ second.T).T, parts)
    require_finite(system.A, system.B, system.C, system.D)
    return _balanced(system, [speed(factor) for factor in fraction.above + fraction.below])


def _section(above: Array, below: list[Array]) -> LFR:
    """One or two states, with B = (1, 0) and D = 1 or 0."""
    a = functools.reduce(np.convolve, below)
    b = np.append(np.zeros(len(a) - len(above)), above)
    if len(a) == 2:
        A, C = [[-a[1]]], [b[1] - b[0] * a[1]]
    else:
        # The second state is u/a(s), and the first is (s + q) times that. q is the slower of two real poles,
        # unless the zeros are far slower. Then a(-q) swamps b(-q), which q must make a multiple of its ulp.
        q, first, at_a = (below[0][1], below[1][1], 0.0) if len(below) == 2 else (0.0, a[1], a[2])
        at_b = np.polyval(b, -q)
        if b[0] and max(b[1] ** 2, abs(b[2])) < 1e-4 * speed(below[0]) ** 2:
            ulp, least = 4 * np.spacing(abs(a[2])), b[2] - b[1] ** 2 / 4
            at_b = np.ceil(max(least, 0.0) / ulp) * ulp
            q = b[1] / 2 - math.copysign(math.sqrt(max(at_b - least, 0.0)), b[1])
            first, at_a = a[1] - q, np.round(np.polyval(a, -q) / ulp) * ulp
        A, C = [[-first, -at_a], [1.0, -q]], [b[1] - b[0] * q - b[0] * first, at_b - b[0] * at_a]
    return LFR(np.array(A), np.eye(len(C), 1), np.array([C]), np.array([[b[0]]]), np.zeros(len(C), int))


def _balanced(system: LFR, speeds: list[float]) -> LFR:
    """In powers of two, such that each state's peak gain from the input is about that to the output."""
    if not len(system.A):
        return system
    points = np.exp(0.7j) * np.unique([each for each in speeds if each] or [1.0])
    try:
        resolvents = np.linalg.inv(points[:, None, None] * np.eye(len(system.A)) - system.A)
    except np.linalg.LinAlgError:
        raise InputError("the gain near a pole is too large for floating point; rescale the units") from None
    entering = np.abs(resolvents @ system.B).max(axis=(0, 2))
    leaving = np.abs(system.C @ resolvents).max(axis=(0, 1))
    exponents = np.nan_to_num((np.log2(entering) - np.log2(leaving)) / 2, posinf=0, neginf=0)
    return system.scaled(2 ** exponents.clip(-300, 300).round())
