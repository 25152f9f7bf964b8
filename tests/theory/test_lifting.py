"""Lifting changes the description of a system, and not the system."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from lpvlift.model.realization import SIGNALS, Realization
from lpvlift.theory.closed_loop import interconnect
from lpvlift.theory.lifting import lift, lifted_block

SHAPES = [(1, 1), (3, 3), (2, 4), (3, 1)]


def random_lfr(rng, shape, x=3, wp=2, u=2, zp=3, y=1):
    sizes = {"x": x, "w": shape[0], "z": shape[1], "wp": wp, "u": u, "zp": zp, "y": y}
    return Realization(
        **{name: rng.normal(size=(sizes[i], sizes[j])) / 2 for name, (i, j) in SIGNALS.items()}
    )


@pytest.mark.parametrize("shape", SHAPES)
def test_lifted_plant_has_the_same_frozen_systems(shape):
    rng = np.random.default_rng(shape)
    plant = random_lfr(rng, shape)
    for V in rng.normal(size=(5, *shape)):
        frozen = lift(plant).closed(lifted_block(V))
        gain = V @ np.linalg.inv(np.eye(shape[1]) - plant.Dzw @ V)
        assert_allclose(frozen.A, plant.A + plant.Bw @ gain @ plant.Cz, atol=1e-9)
        for name, matrix in plant.closed(V).matrices.items():
            assert_allclose(getattr(frozen, name), matrix, atol=1e-9)


@pytest.mark.parametrize("shape", SHAPES)
def test_lifted_block_is_a_reflection_that_fixes_the_graph(shape):
    V = np.random.default_rng(shape).normal(size=shape)
    Delta, graph = lifted_block(V), np.vstack([V, np.eye(shape[1])])
    assert_allclose(Delta @ Delta, np.eye(sum(shape)), atol=1e-14)
    assert_allclose(Delta @ graph, graph)


def test_lifting_keeps_a_loop_that_is_not_well_posed_so():
    plant = random_lfr(np.random.default_rng(0), (2, 2))
    V = np.linalg.inv(plant.Dzw)
    assert np.linalg.matrix_rank(np.eye(4) - lifted_block(V) @ lift(plant).Dzw, tol=1e-9) == 2


@pytest.mark.parametrize("shape", SHAPES)
def test_closing_the_loop_commutes_with_lifting_and_freezing(shape):
    rng = np.random.default_rng(shape)
    plant, K = random_lfr(rng, shape), random_lfr(rng, (2, 1), x=2, wp=0, zp=0, u=1, y=2)
    V, Vc = rng.normal(size=shape), rng.normal(size=(2, 1))
    G, C = plant.closed(V), K.closed(Vc)
    to_u = np.linalg.solve(np.eye(2) - C.Dyu @ G.Dyu, np.hstack([C.Dyu @ G.Cy, C.Cy]))
    to_y = np.hstack([G.Cy, np.zeros((1, 2))]) + G.Dyu @ to_u
    A = block_diag(G.A, C.A) + np.vstack([G.Bu @ to_u, C.Bu @ to_y])

    original = interconnect(plant, K).at(block_diag(V, Vc))
    assert_allclose(original.A11, A, atol=1e-9)
    once = interconnect(lift(plant), K).at(block_diag(lifted_block(V), Vc))
    twice = interconnect(lift(plant), lift(K)).at(block_diag(lifted_block(V), lifted_block(Vc)))
    for loop in (once, twice):
        for matrix, expected in zip(loop, original, strict=True):
            assert_allclose(matrix, expected, atol=1e-9)
