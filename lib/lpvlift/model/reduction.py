"""Shrinking an LFR's block: each parameter keeps only the channels that are reached and that are seen.

Ranks are found by Gaussian elimination, not by an SVD. An entry then counts as zero only when it is small
beside the terms that it was summed from, which no choice of units can change, and exact zeros stay exact.
A smaller LFR is accepted only after it was compared with the given one, entry by entry.
"""

from __future__ import annotations

import numpy as np

from lpvlift.model.arrays import Array
from lpvlift.model.balancing import Link, balanced_units
from lpvlift.model.lfr import LFR

_CANCELLED = (1e-11, 1e-14, 0.0)  # what is left of a sum, relative to its terms; tried in this order
_SAME = 1e-13  # of a factored table with the given one, relative to an entry's largest value
_SAMPLE = 100  # matrices of a large table, which mostly span the others
_AGREEMENT = 1e-9  # of the smaller LFR with the given one, relative to an entry's terms


def reduced(lfr: LFR, points: Array) -> LFR:
    """The same matrix with a small block. The rows of `points` are the values of delta to compare at.

    Unless rounding hides a cancellation, the block is the smallest possible for one variable, and for a
    matrix that is affine in several.
    """
    if not len(lfr.owners):
        return lfr
    widths = np.abs(points).max(axis=0)
    with np.errstate(all="ignore"):
        channels, outputs, inputs = _natural_units(lfr, widths)
        given = _resized(lfr.scaled(channels), 1 / outputs, inputs)
        for tolerance in _CANCELLED:
            small = _reached(_reached(given, tolerance).T, tolerance).T
            if len(small.owners) == len(lfr.owners):
                break
            if all(_agree(given, small, point) for point in points):
                return _balanced(_resized(small, outputs, 1 / inputs), widths)
        return _balanced(lfr, widths)


def factored(table: Array, nominal: Array) -> tuple[Array, Array, Array]:
    """Left, blocks and right with table[k] = nominal + left blocks[k] right.

    The blocks are rows and columns of the differences themselves, as few as span the others.
    """
    change = table - nominal
    rows, columns = (np.flatnonzero(change.any(axis=(0, other))) for other in (2, 1))
    left, right = np.eye(len(nominal))[:, rows], np.eye(nominal.shape[1])[columns]
    change = change[:, rows][:, :, columns]
    if not change.size:
        return left, change, right
    size = np.where(
        change != 0, np.abs(table[:, rows][:, :, columns]) + np.abs(nominal[rows][:, columns]), 0.0
    )
    few = np.random.default_rng(0).permutation(len(change))[:_SAMPLE]
    with np.errstate(all="ignore"):
        for own in (few, slice(None)) if len(change) > _SAMPLE else (slice(None),):
            (down, i), (across, j) = (
                _spanning(change[own], size[own]),
                _spanning(change[own].mT, size[own].mT),
            )
            blocks = change[:, i][:, :, j]
            if np.all(np.abs(down @ blocks @ across.T - change) <= _SAME * size.max(axis=0)):
                return left @ down, blocks, across.T @ right
    return left, change, right


def _spanning(matrices: Array, size: Array) -> tuple[Array, list[int]]:
    """Rows of the matrices that give all the others, and the weights with which they do."""
    units = _powers_of_two(np.abs(matrices).max(axis=(0, 2)))[:, None]
    span = _Span(len(units), _SAME / 10)
    span.extend(np.hstack(list(matrices)) / units, np.hstack(list(size)) / units)
    order = np.argsort(span.pivots)
    rows = sorted(span.pivots)
    return span.basis[:, order.astype(int)] * units / units[rows].T, rows


def _resized(lfr: LFR, rows: Array, columns: Array) -> LFR:
    return LFR(lfr.A, lfr.B * columns, rows[:, None] * lfr.C, rows[:, None] * lfr.D * columns, lfr.owners)


def _natural_units(lfr: LFR, widths: Array) -> list[Array]:
    """Powers of two for channels, outputs and inputs that bring the entries near one."""
    n, (p, m), width = len(lfr.owners), lfr.D.shape, widths[lfr.owners]
    own, outputs, inputs = np.split(np.arange(n + p + m), [n, n + p])
    links = Link(lfr.A * width, own, own), Link(lfr.C * width, outputs, own), Link(lfr.B, own, inputs)
    return np.split(_powers_of_two(balanced_units(links, n + p + m)[0]), [n, n + p])


def _powers_of_two(units: Array) -> Array:
    return 2 ** np.log2(units).clip(-300, 300).round()


class _Span:
    """A growing subspace, whose basis holds an identity in the rows `pivots`.

    Beside each matrix stands its `size`: entry by entry, the largest term that went into it.
    """

    def __init__(self, dimension: int, tolerance: float) -> None:
        self.basis, self.size = np.zeros((2, dimension, dimension))
        self.pivots: list[int] = []
        self.tolerance = tolerance

    def eliminate(self, vectors: Array, size: Array, k: int) -> None:
        """Clear the row of pivot k in `vectors` with basis vector k, in place."""
        row, along = self.pivots[k], self.basis[:, k, None]
        hit = np.flatnonzero(size[row])
        share = vectors[row, hit]
        terms = np.maximum(np.abs(along) * size[row, hit], self.size[:, k, None] * np.abs(share))
        terms = np.maximum(terms, size[:, hit])
        terms[row] = 0.0
        vectors[:, hit] = _cleaned(vectors[:, hit] - along * share, terms, self.tolerance)
        size[:, hit] = terms

    def extend(self, vectors: Array, size: Array) -> slice:
        """Take in the columns of `vectors`. Returns the columns of the basis that are new."""
        known = len(self.pivots)
        for k in range(known):
            self.eliminate(vectors, size, k)
        while vectors.any() and (k := len(self.pivots)) < len(self.basis):
            trust = np.abs(vectors) / (size.max(axis=0) + 1e-300)
            row, column = divmod(int(trust.argmax()), vectors.shape[1])
            pivot = vectors[row, column]
            self.basis[:, k], self.size[:, k] = vectors[:, column] / pivot, size[:, column] / abs(pivot)
            self.pivots.append(row)
            self.eliminate(vectors, size, k)
            self.eliminate(self.basis[:, :k], self.size[:, :k], k)
        return slice(known, len(self.pivots))

    def image(self, matrix: Array, columns: slice) -> tuple[Array, Array]:
        """`matrix` times those columns of the basis, and its size."""
        size = np.abs(matrix) @ self.size[:, columns]
        return _cleaned(matrix @ self.basis[:, columns], size, self.tolerance), size


def _cleaned(values: Array, size: Array, tolerance: float) -> Array:
    return np.where(np.abs(values) > tolerance * size, values, 0.0)


def _reached(lfr: LFR, tolerance: float) -> LFR:
    """The part on the smallest subspaces, one a parameter, that hold the range of B and that A keeps."""
    if not len(lfr.owners):
        return lfr
    channels = [np.flatnonzero(lfr.owners == owner) for owner in np.unique(lfr.owners)]
    spans = [(own, _Span(len(own), tolerance)) for own in channels]
    vectors, size = lfr.B, np.abs(lfr.B)
    while vectors.any():
        images = [span.image(lfr.A[:, own], span.extend(vectors[own], size[own])) for own, span in spans]
        vectors, size = (np.hstack(part) for part in zip(*images, strict=True))
    kept = np.concatenate([own[span.pivots] for own, span in spans])
    rows = np.vstack([lfr.A[kept], lfr.C])
    rows = np.hstack([span.image(rows[:, own], slice(len(span.pivots)))[0] for own, span in spans])
    return LFR(rows[: len(kept)], lfr.B[kept], rows[len(kept) :], lfr.D, lfr.owners[kept])


def _agree(given: LFR, small: LFR, point: Array) -> bool:
    def varying_part(lfr: LFR) -> tuple[Array, Array]:
        delta = point[lfr.owners]
        w = delta[:, None] * np.linalg.solve(np.eye(len(delta)) - lfr.A * delta, lfr.B)
        return lfr.C @ w, np.abs(lfr.C) @ np.abs(w)

    try:
        (expected, terms), (found, _) = varying_part(given), varying_part(small)
    except np.linalg.LinAlgError:
        return False
    return bool(np.all(np.abs(found - expected) <= _AGREEMENT * terms + 1e-14 * terms.max(initial=0.0)))


def _balanced(lfr: LFR, widths: Array) -> LFR:
    """Scale each channel by a power of two, so that about as much enters it as leaves it."""
    n, width = len(lfr.owners), widths[lfr.owners]
    own, outside = np.arange(n), np.array([n])
    entering, leaving = np.abs(lfr.B).sum(axis=1)[:, None], np.abs(lfr.C * width).sum(axis=0)[None]
    links = Link(lfr.A * width, own, own), Link(entering, own, outside), Link(leaving, outside, own)
    units, _ = balanced_units(links, n + 1)
    return lfr.scaled(_powers_of_two(units[:n] / units[n]))
