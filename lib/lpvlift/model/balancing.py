"""Units that bring the entries of a matrix as near 1 as they can be, whatever units it came in."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lpvlift.model.arrays import Array


class Link(NamedTuple):
    """A matrix whose row i has the unit number rows[i], and whose column j has the unit number columns[j].

    A `rate` is multiplied by the unit of time too.
    """

    matrix: Array
    rows: NDArray[np.intp]
    columns: NDArray[np.intp]
    rate: bool = False


def balanced_units(links: Sequence[Link], count: int) -> tuple[Array, float]:
    """`count` units, and that of time, for the scaled entries matrix[i, j] * unit of j / unit of i.

    They minimise the sum of exp(2 v) / 2 - v over the logs v of the scaled entries that are not zero. Unlike
    least squares, this lets an entry that is mere rounding pull no harder than any other small one. Only
    the ratios of linked units mean anything.
    """
    places, sizes = [], []
    for matrix, rows, columns, rate in links:
        i, j = np.nonzero(matrix)
        places.append([columns[j], rows[i], np.full(len(i), count + 1 - rate)])  # the last place is idle
        sizes.append(np.abs(matrix[i, j]))
    at, logs = np.hstack(places), np.log(np.concatenate(sizes))
    signs, width = np.array([[1.0], [-1.0], [1.0]]), count + 2
    pairs = (at[:, None] * width + at).ravel()

    def newton(weights: Array, gradient: Array) -> Array:
        hessian = np.bincount(pairs, (signs[:, None] * signs * weights).ravel(), width**2)
        pull = np.bincount(at.ravel(), (signs * gradient).ravel(), width)
        matrix = hessian.reshape(width, width)[:-1, :-1] + 1e-9 * np.eye(count + 1)
        return np.append(np.linalg.solve(matrix, -pull[:-1]), 0.0)

    def loss(v: Array) -> float:
        return float(np.sum(np.exp(2 * np.minimum(v, 300)) / 2 - v))

    s = newton(np.ones(len(logs)), logs)
    for _ in range(200):
        v = logs + (signs * s[at]).sum(axis=0)
        squares = np.exp(2 * np.minimum(v, 300))
        step = newton((2 * squares + 1e-3) / squares.max(initial=1), (squares - 1) / squares.max(initial=1))
        change = (signs * step[at]).sum(axis=0)
        if not np.abs(change).max(initial=0) >= 1e-3:
            break
        length = 1.0
        while length > 1e-6 and loss(v + length * change) > loss(v):
            length /= 2
        s = s + length * step
    units = np.exp(np.nan_to_num(s).clip(-700, 700))
    return units[:count], float(units[count])
