"""The Schur complement H[i, j] = trace(F_i W F_j W) of an interior-point step, built from the terms.

For the entry (a, b) of a variable in a term He(L V R') and the entry (c, d) of one in He(M U N'),

    H = 2 (L'WM)[a, c] (R'WN)[b, d] + 2 (L'WN)[a, d] (R'WM)[b, c],

so all pairs of terms of two variables make one matrix product. Groups of inequalities that share only some
variables give H the shape of a block arrow, which is factored group by group. What
remains for the shared variables is sparse if each is shared by a few groups only, and is then factored as
such.
"""

from __future__ import annotations

import itertools
from collections import Counter, defaultdict
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack
from scipy.sparse.linalg import splu

from lpvlift.lmi.expressions import Array, Indices, Structure, Variable, layout
from lpvlift.lmi.operator import Operator
from lpvlift.lmi.problem import Inequality, Problem

# Inequalities of one size and one list of term variables, and how many of them a group has.
Kind = tuple[int, tuple[int, ...], int]


class _Pair(NamedTuple):
    """How to compute the block of H for two variables from the Gram matrices of all factors."""

    rows: slice
    columns: slice
    products: list[tuple[Indices, Indices]]
    first: Indices
    second: Indices
    sign: int


@lru_cache(maxsize=8)
def _plan(structures: tuple[Structure, ...], kinds: tuple[Kind, ...]) -> list[_Pair]:
    # For each variable and inequality: where the Gram matrix starts, its width, and each term's two factors.
    places: list[dict[tuple[int, int], list[tuple[int, int]]]] = [defaultdict(list) for _ in structures]
    start = 0
    for _, variables, count in kinds:
        width, found = 0, []
        for v in variables:
            rows, columns, mirror, _ = structures[v]
            left, right = width, width + rows
            width += rows + columns * (2 if mirror < 0 else 1)
            found.append((v, left, right))
            if mirror:  # its other triangle acts as a second term, He(mirror R E L')
                found.append((v, width - columns, left))
        for _ in range(count):
            for v, left, right in found:
                places[v][start, width].append((left, right))
            start += width**2

    def gather(corners: Indices, widths: Indices, height: int, breadth: int) -> Indices:
        rows = corners[:, None] + widths[:, None] * np.arange(height)
        return (rows[:, :, None] + np.arange(breadth)).reshape(len(corners), -1)

    ends = [0, *itertools.accumulate(len(layout(s).rows) for s in structures)]
    pairs = []
    for u, v in itertools.combinations_with_replacement(range(len(structures)), 2):
        found_both = [
            (width, start + L * width, start + R * width, M, N)
            for (start, width), terms in places[u].items()
            for L, R in terms
            for M, N in places[v].get((start, width), ())
        ]
        if not found_both:
            continue
        widths, Ls, Rs, Ms, Ns = np.array(found_both).T
        (p, q, _, _), (r, s, mirror, _) = structures[u], structures[v]
        products = [(gather(Ls + Ms, widths, p, r), gather(Rs + Ns, widths, q, s))]
        if not mirror:
            products.append((gather(Ls + Ns, widths, p, s), gather(Rs + Ms, widths, q, r)))
        (a, b), (c, d) = layout(structures[u])[:2], layout(structures[v])[:2]
        first = (a * (r * q * s) + b * s)[:, None] + (c * (q * s) + d)
        second = (a * (r * q * s) + b * r)[:, None] + (d * (q * r) + c)
        rows_, columns_ = slice(ends[u], ends[u + 1]), slice(ends[v], ends[v + 1])
        pairs.append(_Pair(rows_, columns_, products, first, second, mirror or 1))
    return pairs


def _factors(inequality: Inequality) -> Array:
    columns = []
    for L, V, R, _ in inequality.G.terms:
        columns += [L, R.T, -R.T] if V.structure.mirror < 0 else [L, R.T]
    return np.concatenate(columns, axis=1)


class _Group:
    """One group's variables, its own first, and its inequalities sorted by kind."""

    def __init__(self, inequalities: list[Inequality], shared: dict[Variable, int]) -> None:
        held = dict.fromkeys(term.variable for each in inequalities for term in each.G.terms)
        self.variables = sorted(held, key=lambda V: (V in shared, abs(V.structure.mirror), shared.get(V, 0)))
        self.own = sum(V.size for V in held if V not in shared)
        number = {V: i for i, V in enumerate(self.variables)}
        self.scalars = [each for each in inequalities if each.size == 1]
        self.kinds: dict[tuple[int, tuple[int, ...]], list[Inequality]] = defaultdict(list)
        for each in inequalities:
            if each.size > 1 and each.G.terms:
                self.kinds[each.size, tuple(number[term.variable] for term in each.G.terms)].append(each)
        self.signature = (
            tuple(V.structure for V in self.variables),
            tuple((*kind, len(members)) for kind, members in self.kinds.items()),
            self.own,
            len(self.scalars),
        )


def _positions(variables: list[Variable], operator: Operator) -> Indices:
    ranges = [np.arange(operator.start[V], operator.start[V] + V.size) for V in variables]
    return np.concatenate([np.zeros(0, np.intp), *ranges])


class _Batch:
    """Groups of the same signature, assembled together."""

    def __init__(self, groups: list[_Group], operator: Operator, shared: Indices) -> None:
        first = groups[0]
        self.own = first.own
        self.pairs = _plan(*first.signature[:2])
        self.positions = np.array([_positions(group.variables, operator) for group in groups])
        place = np.zeros(operator.unknowns, dtype=np.intp)
        place[shared] = np.arange(len(shared))
        self.shared = place[self.positions[:, self.own :]]
        self.kinds = []
        for kind in first.kinds:
            members = [group.kinds[kind] for group in groups]
            offsets = np.array([[operator.offset[each] for each in row] for row in members])
            entries = offsets[:, :, None, None] + np.arange(kind[0] ** 2).reshape(kind[0], -1).T
            self.kinds.append((entries, np.array([[_factors(each) for each in row] for row in members])))
        # A 1 x 1 inequality may have many terms, as a trace has, but it adds only a matrix of rank one.
        self.scalars = np.array([[operator.offset[each] for each in group.scalars] for group in groups])
        if first.scalars:
            rows = np.array(
                [
                    [2 * operator.gradient(each.G)[at] for each in group.scalars]
                    for group, at in zip(groups, self.positions, strict=True)
                ]
            )
            self.used = np.flatnonzero(rows.any(axis=(0, 1)))
            self.rows = rows[:, :, self.used]
        size = self.positions.shape[1]
        self.H = np.zeros((len(groups), size, size))

    def assemble(self, G: Array) -> None:
        """Fill the upper triangles of H / 2 for W = G G'."""
        count = len(self.H)
        grams = [np.zeros((count, 0))]
        for entries, factors in self.kinds:
            scaled = G.take(entries) @ factors
            grams.append((scaled.mT @ scaled).reshape(count, -1))
        gram = np.concatenate(grams, axis=1)
        if self.scalars.size:
            where = (slice(None), self.used[:, None], self.used)
            self.H[where] = 0.0
        for rows, columns, products, first, second, sign in self.pairs:
            T = [(gram.take(P, 1).mT @ gram.take(Q, 1)).reshape(count, -1) for P, Q in products]
            combine = np.add if sign > 0 else np.subtract
            combine(
                T[0].take(first, 1, mode="clip"), T[-1].take(second, 1, mode="clip"), self.H[:, rows, columns]
            )
        if self.scalars.size:
            scaled = G[self.scalars][:, :, None] ** 2 * self.rows
            self.H[where] += scaled.mT @ scaled / 2


def _cholesky(H: Array, diagonal: Array, shift: float) -> Array:
    """The lower factor of H + shift diag(diagonal), from H's upper triangle."""
    copy = H.copy()
    copy.flat[:: len(H) + 1] += np.where(diagonal > 0, shift * diagonal, 1.0)
    factor, info = lapack.dpotrf(copy.T, lower=True, clean=False, overwrite_a=True)
    if info:
        raise np.linalg.LinAlgError("the Schur complement is not positive definite")
    return factor


class SchurSystem:
    """Factors H and solves with it. Redundant variables make H singular, hence a tiny relative shift."""

    def __init__(self, problem: Problem, operator: Operator) -> None:
        holders = Counter(
            V for group in problem.groups for V in {term.variable for each in group for term in each.G.terms}
        )
        shared = [V for V in problem.variables if holders[V] != 1]
        shared.sort(key=lambda V: abs(V.structure.mirror))  # the order that they have in every group
        self.shared = _positions(shared, operator)
        alike = defaultdict(list)
        for inequalities in problem.groups:
            group = _Group(inequalities, {V: i for i, V in enumerate(shared)})
            alike[group.signature].append(group)
        self.batches = [_Batch(groups, operator, self.shared) for groups in alike.values()]
        self.shift = 1e-15

    def factor(self, G: Array) -> None:
        for batch in self.batches:
            batch.assemble(G)
        while True:
            try:
                return self._factor()
            except np.linalg.LinAlgError:
                self.shift *= 10
                if self.shift > 1e-4:
                    raise

    def _factor(self) -> None:
        pieces: list[tuple[Indices, Array]] = []
        self.parts, diagonal = [], np.zeros(len(self.shared))
        for batch in self.batches:
            own, shared, (count, size, _) = batch.own, batch.shared, batch.H.shape
            totals, couplings = batch.H[:, own:, own:], np.empty((count, own, size - own))
            np.add.at(diagonal, shared, totals.diagonal(axis1=1, axis2=2))
            if own:
                factors = [_cholesky(H[:own, :own], H.diagonal()[:own], self.shift) for H in batch.H]
                for L, H, coupling in zip(factors, batch.H, couplings, strict=True) if size > own else ():
                    coupling[:] = blas.dtrsm(1.0, L, H[:own, own:], lower=True)
                self.parts.append((batch.positions[:, :own], shared, factors, couplings))
            if (shared == shared[0]).all():
                totals, shared = totals.sum(axis=0, keepdims=True), shared[:1]
                couplings = couplings.reshape(1, count * own, size - own)
            pieces += zip(shared, totals - couplings.mT @ couplings, strict=True)
        self.corner = _corner(pieces, diagonal, self.shift)

    def solve(self, rhs: Array) -> Array:
        x, rest, halves = np.empty_like(rhs), rhs[self.shared], []
        for positions, shared, factors, couplings in self.parts:
            half = np.array(
                [blas.dtrsv(L, b, lower=True) for L, b in zip(factors, rhs[positions], strict=True)]
            )
            rest -= np.bincount(shared.ravel(), (half[:, None] @ couplings).ravel(), len(rest))
            halves.append(half)
        x[self.shared] = rest = self.corner(rest) if len(rest) else rest
        for (positions, shared, factors, couplings), half in zip(self.parts, halves, strict=True):
            half -= (couplings @ rest[shared][:, :, None])[:, :, 0]
            x[positions] = [blas.dtrsv(L, b, lower=True, trans=1) for L, b in zip(factors, half, strict=True)]
        return x / 2


def _corner(pieces: list[tuple[Indices, Array]], diagonal: Array, shift: float) -> Callable[[Array], Array]:
    """Solves with the sum of these upper triangles, each on its own rows and columns."""
    size = len(diagonal)
    if size < 300 or 8 * sum(piece.size for _, piece in pieces) > size**2:
        corner = np.zeros((size, size))
        for at, piece in pieces:
            corner[at[:, None], at] += piece
        L = _cholesky(corner, diagonal, shift) if size else corner
        return lambda b: blas.dtrsv(L, blas.dtrsv(L, b, lower=True), lower=True, trans=1)
    triples = [(np.repeat(at, len(at)), np.tile(at, len(at)), piece.ravel()) for at, piece in pieces]
    rows, columns, entries = map(np.concatenate, zip(*triples, strict=True))
    upper = sparse.triu(sparse.coo_array((entries, (rows, columns)), shape=(size, size)), format="csc")
    whole = (
        upper + upper.T + sparse.diags_array(np.where(diagonal > 0, shift * diagonal, 1.0) - upper.diagonal())
    )
    try:  # with pivots on the diagonal only, this is a Cholesky factorisation
        factor = splu(whole.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        raise np.linalg.LinAlgError("the Schur complement is singular") from None
    if not factor.U.diagonal().min() > 0:
        raise np.linalg.LinAlgError("the Schur complement is not positive definite")
    return factor.solve
