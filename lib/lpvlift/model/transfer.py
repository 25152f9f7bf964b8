"""From transfer functions, as text in s or as coefficients, to state space."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from lpvlift.errors import InputError
from lpvlift.model.arrays import Array, real_array
from lpvlift.model.cascade import Fraction, cascade, require_finite, speed
from lpvlift.model.expressions import Node, Product, Sum
from lpvlift.model.lfr import LFR
from lpvlift.model.minimal import TransferMatrix
from lpvlift.model.reduction import reduced

_STIFF = 1e6  # the range of sizes in a companion form, past which a cascade takes its place


@np.errstate(all="ignore")
def from_text(node: Node) -> tuple[LFR, bool]:
    """As `from_coefficients`. Factors stay as they were written, so a repeated pole is not split."""
    entry = _proper(*_polynomials(node))
    gain, above, below = (node.gain if isinstance(node, Product) else 1.0), [], []
    for factor, power in node.factors if isinstance(node, Product) else [(node, 1)]:
        top, bottom = (np.trim_zeros(each, "f") for each in _polynomials(factor)[:: 1 if power > 0 else -1])
        part = Fraction.of(top, bottom)
        gain *= np.float64(part.gain) ** abs(power)
        above += part.above * abs(power)
        below += part.below * abs(power)
    return _realised((1, 1), {(0, 0): entry}, [Fraction(gain, above, below)])


@np.errstate(all="ignore")
def from_coefficients(shape: tuple[int, int], given: Mapping[Any, tuple[Any, Any]]) -> tuple[LFR, bool]:
    """A minimal realisation of the entries (numerator, denominator), and whether one of them is stiff."""
    entries = {
        place: _proper(_coefficients("the numerator", top), _coefficients("the denominator", bottom))
        for place, (top, bottom) in given.items()
    }
    return _realised(shape, entries, [Fraction.of(*entry) for entry in entries.values()])


@np.errstate(all="ignore")
def without_companion(system: LFR) -> LFR | None:
    """The cascade for a stiff companion form, such as control.ss makes of a transfer function."""
    n = len(system.A)
    if not (np.array_equal(system.A[1:], np.eye(n, k=-1)[1:]) and np.array_equal(system.B, np.eye(n, 1))):
        return None
    bottom = np.append(1.0, -system.A[:1])
    fraction = Fraction.of(*_proper(system.D.item() * bottom + np.append(0.0, system.C), bottom))
    return cascade(fraction) if n > 1 and _is_stiff(fraction) else None


def _realised(
    shape: tuple[int, int], entries: Mapping[Any, tuple[Array, Array]], fractions: list[Fraction]
) -> tuple[LFR, bool]:
    """Of the forms that have the given response, the first with the fewest states."""
    whole = LFR.assembled(np.zeros(shape), [(i, j, _companion(*each)) for (i, j), each in entries.items()])
    forms, stiff = [exactly_reduced(whole)], any(map(_is_stiff, fractions))
    best = forms[0]
    if stiff:
        parts = [(i, j, cascade(each.cancelled())) for (i, j), each in zip(entries, fractions, strict=True)]
        best = LFR.assembled(np.zeros(shape), parts)
    if len(best.A):
        try:
            given = TransferMatrix(entries, whole.D)
            for form in (*forms, *given.modal_forms()):
                if len(form.A) < len(best.A) and given.is_realised_by(form):
                    best = form
        except np.linalg.LinAlgError:  # the response overflows, so that nothing can be compared
            pass
    return best, stiff


def _is_stiff(fraction: Fraction) -> bool:
    speeds = np.array([1.0, *(speed(each) for each in fraction.above + fraction.below if each[-1])])
    return bool((speeds.max() / speeds.min()) ** sum(len(each) - 1 for each in fraction.below) > _STIFF)


def _coefficients(name: str, given: Any) -> Array:
    array = real_array(name, given)
    if not array.size or array.squeeze().ndim > 1:
        raise InputError(f"{name} must be one list of coefficients, not of shape {array.shape}")
    return array.ravel()


def _proper(numerator: Array, denominator: Array) -> tuple[Array, Array]:
    """Without leading zeros. SciPy drops all below 1e-14, which SI data can have."""
    top, bottom = np.trim_zeros(numerator, "f"), np.trim_zeros(denominator, "f")
    require_proper(len(top), len(bottom))
    require_finite(top / bottom[0], bottom / bottom[0])
    return top, bottom


def require_proper(above: int, below: int) -> None:
    """Given the numbers of coefficients, without leading zeros."""
    if not below:
        raise InputError("the denominator is zero; check its coefficients")
    if above > below:
        raise InputError(
            "the transfer function has more zeros than poles; add a fast pole, as in s/(0.001*s + 1)"
        )


def _polynomials(node: Node) -> tuple[Array, Array]:
    """Numerator and denominator, in falling powers of s."""
    top: Array
    bottom: Array
    if isinstance(node, float | str):
        return np.array([node] if isinstance(node, float) else [1.0, 0.0]), np.ones(1)
    if isinstance(node, Sum):
        top, bottom = np.zeros(1), np.ones(1)
        for above, below in map(_polynomials, node.terms):
            top = np.polyadd(np.convolve(top, below), np.convolve(above, bottom)).astype(float)
            bottom = np.convolve(bottom, below)
        return top, bottom
    top, bottom = np.array([node.gain]), np.ones(1)
    for factor, power in node.factors:
        above, below = _polynomials(factor)[:: 1 if power > 0 else -1]
        for _ in range(abs(power)):
            top, bottom = np.convolve(top, above), np.convolve(bottom, below)
    return top, bottom


def _companion(top: Array, bottom: Array) -> LFR:
    """The controllable form."""
    n = len(bottom) - 1
    top, bottom = np.append(np.zeros(n + 1 - len(top)), top) / bottom[0], bottom[1:] / bottom[0]
    A, C = np.eye(n, k=-1) - np.eye(n, 1) * bottom, top[1:] - top[0] * bottom
    require_finite(C)
    C[np.abs(C) < 1e-15 * np.abs(top[1:])] = 0.0  # rounding, which would count as a state
    return LFR(A, np.eye(n, 1), C[None], top[None, :1], np.zeros(n, int))


def exactly_reduced(system: LFR) -> LFR:
    """Without cancelled poles, judged at a real s near the speed of each pole."""
    speeds = np.abs(np.linalg.eigvals(system.A))
    decades = np.unique(np.log10(speeds[speeds > 0]).round()) if speeds.any() else np.zeros(1)
    return reduced(system, 1 / (np.e * 10 ** decades[:, None]))
