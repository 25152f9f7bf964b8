"""A minimal realisation of a transfer matrix whose coefficients carry rounding errors.

Around each cluster of poles, contour integrals give the Laurent coefficients. The rank of their Hankel
matrix, above what rounding explains, is the cluster's number of states (Ho and Kalman).
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from lpvlift.model.arrays import Array
from lpvlift.model.chart import reachable
from lpvlift.model.lfr import LFR

_ROUNDING = 1e-14  # of a coefficient, relative to its terms
_AGREEMENT = 1e-6  # of a realisation with the given response
_CIRCLE = np.exp(2j * np.pi * (np.arange(128) + 0.5) / 128)


class TransferMatrix:
    """Proper entries (numerator, denominator) by their place. The missing ones are zero."""

    def __init__(self, entries: Mapping[tuple[int, int], tuple[Array, Array]], D: Array) -> None:
        self.entries, self.D = entries, D
        self.roots = {place: np.roots(bottom) for place, (_, bottom) in entries.items()}
        # A conversion from state space errs in proportion to the fastest pole. Very fast ones are
        # rather a weight's, whose coefficients are accurate.
        self.rate = np.clip(max(np.abs(roots).max(initial=0) for roots in self.roots.values()), 1, 1e4)
        self.poles = np.concatenate([self._poles(bottom) for _, bottom in entries.values()]).astype(complex)

    def _poles(self, bottom: Array) -> np.ndarray:
        """The roots, with integrators that rounding has scattered put back at 0."""
        for k in range(len(bottom)):
            noise = 10 * _ROUNDING * abs(bottom[k]) * self.rate ** np.arange(1, len(bottom) - k)
            if np.all(np.abs(bottom[k + 1 :]) <= noise):
                break
        return np.append(np.roots(bottom[: k + 1]), np.zeros(len(noise)))

    def response(self, s: np.ndarray) -> tuple[np.ndarray, Array]:
        """The matrix at each of `s`, and the error that rounding may have left in it."""
        values, errors = np.zeros((len(s), *self.D.shape), complex), np.zeros((len(s), *self.D.shape))
        spread = np.zeros_like(errors)
        for (i, j), (top, bottom) in self.entries.items():
            below = np.polyval(bottom, s)
            values[:, i, j] = np.polyval(top, s) / below
            errors[:, i, j] = np.polyval(np.abs(top), np.abs(s)) / np.abs(below)
            roots = self.roots[i, j][:, None]
            spread[:, i, j] = np.prod((np.abs(s) + np.abs(roots)) / np.abs(s - roots), axis=0)
        # A conversion finds a numerator as a difference from the denominator, however small the gain is.
        sizes = np.abs(values) + np.minimum(1.0, 1e5 * _envelope(np.abs(values)))
        slow = 1 + self.rate / np.abs(s)[:, None, None]
        return values, _ROUNDING * (errors + sizes * spread * slow)

    def is_realised_by(self, system: LFR) -> bool:
        """Compared entry by entry, at the speed of each pole and beyond them, and near each resonance."""
        poles = self.poles[self.poles != 0] if self.poles.any() else np.ones(1)
        speeds = np.concatenate([np.abs(poles), np.abs(poles) / 7, np.abs(poles) * 7])
        resonances = poles[poles.imag > 0] + 3e-3 * np.abs(poles[poles.imag > 0])
        s = np.concatenate([np.exp(1.3j) * np.exp(np.unique(np.log(speeds).round(1))), np.unique(resonances)])
        s = s[np.argsort(np.abs(s))]
        given, errors = self.response(s)
        states = np.linalg.solve(s[:, None, None] * np.eye(len(system.A)) - system.A, system.B[None])
        sizes = _envelope(np.abs(given))
        allowed = _AGREEMENT * (np.abs(given) + 1e-2 * sizes + 1e-6 * np.maximum.accumulate(sizes))
        allowed += np.minimum(errors, 1e-2 * sizes)  # near a multiple pole, the coefficients say no more
        return bool(np.all(np.abs(system.C @ states + system.D - given) <= allowed))

    def modal_forms(self) -> Iterator[LFR]:
        """Block-diagonal realisations, for narrow clusters and for wide ones. They are not yet compared."""
        poles = np.unique(self.poles)
        for width in (1e-5, 1e-3, 3e-2):
            close = reachable(np.abs(poles[:, None] - poles) <= width * np.abs(poles))
            clusters = [poles[inside] for inside in np.unique(close, axis=0)]
            modes = [self._mode(cluster) for cluster in clusters if cluster.imag.max() >= 0]
            yield LFR.assembled(self.D, [(0, 0, mode) for mode in modes])

    def _mode(self, cluster: np.ndarray) -> LFR:
        """The part of the matrix that belongs to these poles and to their conjugates."""
        inside, real = np.isin(self.poles, cluster), cluster.imag.min() <= 0
        centre = cluster.mean().real if real else cluster.mean()
        radius = np.abs(self.poles[~inside] - centre).min(initial=abs(centre) or np.inf) / 2
        radius = radius if radius < np.inf else 1.0
        values, errors = self.response(centre + radius * _CIRCLE)
        rows, columns = _scales(errors.max(axis=0))
        depth, (p, m) = min(int(inside.sum()), 8), self.D.shape
        moments = np.tensordot(_CIRCLE ** np.arange(1, 2 * depth + 1)[:, None], values / rows / columns, 1)
        moments = (moments.real if real else moments) / len(_CIRCLE)
        hankel, shifted = (np.block([[*moments[i + k :][:depth]] for i in range(depth)]) for k in (0, 1))
        U, sizes, V = np.linalg.svd(hankel, full_matrices=False)
        n = int(np.sum(sizes > 1))
        U, roots, V = U[:, :n], np.sqrt(sizes[:n]), V[:n]

        def cleaned(matrix: np.ndarray, error: Array) -> np.ndarray:
            """With exact zeros, so that a mode which one signal misses stays hidden from it."""
            return np.where(np.abs(matrix) > error, matrix, 0.0)

        A = cleaned(U.conj().T @ shifted @ V.conj().T, np.ones(1)) / np.outer(roots, roots)
        A = radius * A + centre * np.eye(n)
        B = cleaned(roots[:, None] * V[:, :m], 1 / roots[:, None]) * columns
        C = cleaned(U[:p] * roots, 1 / roots) * rows * radius
        if not real:
            re = cleaned(A.real, 100 * _ROUNDING * np.abs(A))
            A = np.block([[re, -A.imag], [A.imag, re]])
            B, C = np.vstack([B.real, B.imag]), 2 * np.hstack([C.real, -C.imag])
        mode = LFR(A, B, C, 0 * self.D, np.zeros(len(A), int))
        return mode.scaled(np.full(len(A), np.sqrt(np.linalg.norm(B) / np.linalg.norm(C)) if n else 1.0))


def _scales(sizes: Array) -> tuple[Array, Array]:
    """A column and a row whose product bounds each matrix of `sizes`."""
    rows = sizes.max(axis=-1, keepdims=True) + 1e-300
    return rows, (sizes / rows).max(axis=-2, keepdims=True) + 1e-300


def _envelope(sizes: Array) -> Array:
    """How large each entry could be, to judge by its row and its column."""
    return np.multiply(*_scales(sizes))
