"""The check of a dual ray, which proves that some inequalities have no solution.

Let He(G_j) < 0 be the inequalities, and Z_j = R_j R_j' not all zero. A solution would make the sum of the
trace(Z_j G_j) negative. If no variable is left in that sum, and what remains is not negative, there is none.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from lpvlift.lmi.expressions import Variable
from lpvlift.lmi.problem import Inequality
from lpvlift.model.arrays import Array

ROUNDING = 2e-14  # a coefficient counts as zero below this share of the terms that it is summed from
MARGIN = 1e-11  # what remains must exceed this share of its terms


def refutes(inequalities: Sequence[Inequality], roots: Sequence[Array]) -> bool:
    """Whether the R_j in `roots` are such a ray. No choice of units for the rows changes the answer."""
    coefficients: dict[Variable, Array] = {}  # each with the sizes of its terms as a second page
    remainder = np.zeros(2)
    for inequality, R in zip(inequalities, roots, strict=True):
        G, Z, sizes = inequality.G, R @ R.T, np.linalg.norm(R, axis=1)
        remainder += np.sum(G.constant * Z), sizes @ np.abs(G.constant) @ sizes
        for left, V, right, _ in G.terms:
            both = np.array([left.T @ Z @ right.T, np.outer(sizes @ np.abs(left), np.abs(right) @ sizes)])
            coefficients[V] = coefficients.get(V, 0.0) + both
    for V, (value, terms) in coefficients.items():
        if mirror := V.structure.mirror:
            value, terms = value + mirror * value.T, terms + terms.T
        if not np.all((np.abs(value) <= ROUNDING * terms)[V.layout.rows, V.layout.columns]):
            return False
    is_ray = any(R.any() for R in roots) and all(np.isfinite(R).all() for R in roots)
    return bool(is_ray and remainder[0] >= MARGIN * remainder[1])
