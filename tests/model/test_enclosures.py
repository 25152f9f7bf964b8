"""Enclosures of functions on cells, against dense samples that NumPy computes."""

import itertools

import numpy as np
import pytest
from numpy import pi

import lpvlift as ll
from lpvlift.model.formulas import Formula
from lpvlift.model.jets import jet
from lpvlift.model.remainders import chord

OF_ONE = [
    ("sin(p)", np.sin, -4, 7),
    ("cos(3*p + 1)", lambda p: np.cos(3 * p + 1), -pi, pi),
    ("tan(p)", np.tan, -1.5, 1.4),
    ("cot(p)", lambda p: 1 / np.tan(p), 0.1, 3),
    ("asin(p)", np.arcsin, -1, 1),
    ("acos(p)", np.arccos, -1, 1),
    ("atan(5*p)", lambda p: np.arctan(5 * p), -2, 3),
    ("sinh(p)", np.sinh, -2, 3),
    ("cosh(p)", np.cosh, -2, 3),
    ("tanh(20*p)", lambda p: np.tanh(20 * p), -1, 2),
    ("asinh(p)", np.arcsinh, -9, 4),
    ("acosh(p)", np.arccosh, 1, 4),
    ("atanh(p)", np.arctanh, -0.99, 0.9),
    ("exp(-p^2)", lambda p: np.exp(-(p**2)), -2, 3),
    ("expm1(p)", np.expm1, -2, 3),
    ("log(p)", np.log, 0.01, 50),
    ("log1p(p)", np.log1p, -0.9, 5),
    ("sqrt(p)", np.sqrt, 0, 4),
    ("sqrt(1 - p^2)", lambda p: np.sqrt(np.maximum(1 - p**2, 0)), -1, 1),
    ("sqrt(p - p^2)", lambda p: np.sqrt(np.maximum(p - p**2, 0)), 0, 1),
    ("sqrt(abs(p))", lambda p: np.sqrt(np.abs(p)), -1, 2),
    ("cbrt(p)", np.cbrt, -1, 2),
    ("p^1.5", lambda p: p**1.5, 0, 3),
    ("p^0.3", lambda p: p**0.3, 0, 3),
    ("p^2.5", lambda p: p**2.5, 0, 3),
    ("p^-1.7", lambda p: p**-1.7, 0.2, 3),
    ("2^p", lambda p: 2**p, -3, 3),
    ("p^p", lambda p: p**p, 0.1, 2),
    ("abs(p - 0.3)", lambda p: np.abs(p - 0.3), -1, 2),
    ("abs(sin(p))", lambda p: np.abs(np.sin(p)), -1, 4),
    ("max(p^2, 0.5)", lambda p: np.maximum(p**2, 0.5), -1, 2),
    ("min(max(p, -0.4), 0.7)", lambda p: np.clip(p, -0.4, 0.7), -1, 2),
    ("sinc(p)", np.sinc, -3, 4),
    ("sinc(p/pi)", lambda p: np.sinc(p / pi), -1, 1),
    ("exp(sin(p)/(2 + cos(p)))", lambda p: np.exp(np.sin(p) / (2 + np.cos(p))), -3, 4),
    ("log(p^2 - 2*p + 1.01)", lambda p: np.log(p**2 - 2 * p + 1.01), 0, 3),
    ("atan2(sin(p), cos(p))", lambda p: p, -3, 3),
]
OF_MORE = [
    ("sin(p + q)", lambda p, q: np.sin(p + q), [-1, 0], [2, 3]),
    ("exp(p*q)", lambda p, q: np.exp(p * q), [-1, 0], [1, 2]),
    ("max(p, q)", np.maximum, [-1, 0], [2, 1]),
    ("hypot(p, q)", np.hypot, [-1, -2], [2, 1]),
    ("sqrt(p*q)", lambda p, q: np.sqrt(p * q), [0, 1], [2, 3]),
    ("atan2(q, p)", lambda p, q: np.arctan2(q, p), [-1, 0.2], [2, 1]),
    ("p^q", np.power, [0.5, -1], [2, 2]),
    ("tanh(p*q - r)", lambda p, q, r: np.tanh(p * q - r), [0, 0, -1], [1, 2, 1]),
]
CASES = [(text, f, [a], [b]) for text, f, a, b in OF_ONE] + OF_MORE


def interpolated(corners, shares):
    """On the grid of `shares` along each axis."""
    weights = np.column_stack([1 - shares, shares])
    for axis in range(corners.ndim):
        corners = np.moveaxis(np.tensordot(weights, corners, (1, axis)), 0, axis)
    return corners


def cells(low, high, rng):
    low, high = np.array(low, float), np.array(high, float)
    width = high - low
    yield from [(low, high), (low, low + width / 7), (high - width / 50, high)]
    for share in (0.5, 0.1, 0.01):
        start = rng.uniform(low, high - share * width)
        yield start, start + share * width
    if (low < 0).all():
        yield low / 40, high / 30


@pytest.mark.parametrize(("text", "function", "low", "high"), CASES, ids=[case[0] for case in CASES])
def test_the_remainder_holds_the_error_and_little_more(text, function, low, high):
    formula = Formula.parsed(text, "pqr")
    shares = np.linspace(0, 1, {1: 20001, 2: 301, 3: 41}[len(low)])
    for start, end in cells(low, high, np.random.default_rng(0)):
        cell = tuple(zip(start.tolist(), end.tolist(), strict=True))
        corners, radius = chord(formula, cell)
        axes = [np.clip(a + shares * (b - a), a, b) for a, b in cell]
        values = function(*np.meshgrid(*axes, indexing="ij"))
        error = values - interpolated(np.reshape(corners, [2] * len(low)), shares)
        rounding = 1e-14 * np.abs(values).max()
        assert np.abs(error).max() <= radius + rounding, cell
        if not text.startswith("atan2(sin"):  # which is affine by an identity
            assert radius <= 1.12 * np.ptp(error) / 2 + 100 * rounding, cell


@pytest.mark.parametrize(("text", "function", "low", "high"), OF_ONE, ids=[case[0] for case in OF_ONE])
def test_the_derivatives_hold_the_difference_quotients(text, function, low, high):
    formula, h = Formula.parsed(text, "p"), (high - low) * 1e-4
    for p in np.random.default_rng(1).uniform(low + h, high - h, 12):
        left, middle, right = function(np.array([p - h, p, p + h]))
        found = jet(formula, [(p - h, p + h)])
        quotients = (middle, (right - left) / (2 * h), (right - 2 * middle + left) / h**2)
        for k, (interval, value) in enumerate(zip([found.value, *found.axes[0]], quotients, strict=True)):
            (a, b), rounding = interval.floats(), 1e-14 * max(abs(middle), 1) / h**k
            assert a - rounding <= value <= b + rounding, (p, k)


def test_the_remainder_falls_with_the_square_of_the_width():
    formula = Formula.parsed("sin(p)", "p")
    for h in (1e-1, 1e-3, 1e-5):
        assert chord(formula, ((1 - h / 2, 1 + h / 2),)).radius == pytest.approx(
            np.sin(1) * h**2 / 16, rel=0.07
        )


def test_a_spike_that_samples_would_miss_is_enclosed():
    corners, radius = chord(Formula.parsed("exp(-(1e7*(p - 0.123456789))^2)", "p"), ((0.0, 1.0),))
    assert 0.5 <= radius < 0.55 and corners == pytest.approx([0.5, 0.5], abs=0.03)


def test_a_box_has_one_remainder_for_each_function_that_bends():
    plant = ll.Plant.from_expressions(
        parameters={"z": (0, 1), "k": (1, 2), "a": (-1, 1)},
        A=[["sin(z - 2*a)", "k"], ["abs(a)*k", "exp(z)*sin(2*a - z)"]],
    )
    box, rng = plant.value_set, np.random.default_rng(2)
    for low, high, count in [(box.low, box.high, 3), (np.array([0.2, 1, 0]), np.array([0.5, 2, 1]), 2)]:
        corners, remainders = box.enclosure(low, high)
        assert corners.shape == (2, 2, 2, *box.shape) and remainders.shape == (count, *box.shape)
        for shares in [*rng.random((200, 3)), *itertools.product((0, 1), repeat=3)]:
            chord_there = corners
            for share in shares:
                chord_there = (1 - share) * chord_there[0] + share * chord_there[1]
            error = box.block(low + shares * (high - low)) - chord_there
            assert (np.abs(error) <= remainders.sum(axis=0) + 1e-14).all()
