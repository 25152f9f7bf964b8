"""The mesh's coefficients describe the functions that they are said to."""

import numpy as np
import pytest

from lpvlift.corners.mesh import Mesh
from lpvlift.model.values import Box

BOX = Box({"p": (1, 4), "idle": (0, 1), "q": (-2, 0)})
EDGES = np.array([1, 1.5, 4]), np.array([0.0, 1]), np.array([-2, -0.5, 0])


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_slopes_products_and_continuity(degree):
    mesh, rng = Mesh(BOX, EDGES, (degree, 0, degree)), np.random.default_rng(degree)
    nodes = rng.normal(size=(2 * degree + 1, 1, 2 * degree + 1))

    def own(k, a):
        return nodes[mesh.node(mesh.patches[k], a, [True] * 3)]

    def value(p):
        k, weights = mesh.locate(p)
        return weights @ [own(k, a) for a in mesh.coefficients]

    assert value([1.5 - 1e-9, 0, -1]) == pytest.approx(value([1.5 + 1e-9, 0, -1]), abs=1e-6)
    for p in rng.uniform(BOX.low, BOX.high, (10, 3)):
        k, weights = mesh.locate(p)
        patch = mesh.patches[k]
        assert patch.cell.contains(p) and weights.min() >= 0 and weights.sum() == pytest.approx(1)
        for axis, step in enumerate(1e-6 * np.eye(3)):
            slopes = [sum(f * own(k, b) for f, b in mesh.slope(patch, a, axis)) for a in mesh.coefficients]
            assert weights @ slopes == pytest.approx((value(p + step) - value(p - step)) / 2e-6, abs=1e-6)

        S, corners = rng.normal(size=(degree, 1, degree)), rng.normal(size=(2, 1, 2))
        factors = [
            Mesh(BOX, EDGES, (d, 0, d)).locate(p)[1] @ M.ravel() for d, M in ((degree - 1, S), (1, corners))
        ]
        products = [sum(f * S[b] * corners[c] for f, b, c in mesh.product(a)) for a in mesh.coefficients]
        assert weights @ products == pytest.approx(np.prod(factors))
