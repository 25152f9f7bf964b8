"""The scaling classes equal their passive descriptions, and the Moebius map keeps the frozen systems."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from lpvlift.lmi.problem import he
from lpvlift.model.realization import SIGNALS, Realization
from lpvlift.theory.lifting import lifted_block
from lpvlift.theory.scalings import DG, FullBlock, PositiveReal, moebius, passive

SHAPES = [(1, 1), (2, 2), (1, 3), (3, 2)]


def random_vertices(rng, shape):
    vertices = rng.normal(size=(4, *shape))
    vertices -= vertices.mean(axis=0)
    return 0.8 * vertices / np.linalg.norm(vertices, 2, axis=(1, 2)).max()


def admits(scaling, matrix):
    unknown, inequalities = scaling
    return all(each.holds({unknown.terms[0].variable: matrix}) for each in inequalities)


def is_positive(matrix):
    return np.linalg.eigvalsh(matrix)[0] > 0


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("side", ["primal", "dual"])
def test_full_block_class_is_the_passive_class_of_the_lifted_block(shape, side):
    rng = np.random.default_rng(shape)
    vertices = random_vertices(rng, shape)
    inside = np.tensordot(rng.dirichlet(np.ones(4), 10), vertices, 1)

    def lifted(V):
        return lifted_block(V) if side == "primal" else lifted_block(V).T

    full_block, passive_class = getattr(FullBlock(vertices), side)(), passive(map(lifted, vertices))
    verdicts = []
    for size in np.geomspace(0.01, 1, 100):
        P = np.diag(np.repeat([-1.0, 1.0], shape)) + size * he(rng.normal(size=(sum(shape),) * 2))
        verdicts.append(admits(full_block, P))
        assert admits(passive_class, P) == verdicts[-1]
        assert all(is_positive(he(P @ lifted(V))) for V in (*vertices, *inside)) == verdicts[-1]
    assert 10 < sum(verdicts) < 90


@pytest.mark.parametrize("shape", SHAPES)
def test_a_congruence_splits_the_passivity_condition(shape):
    rng, (w, z) = np.random.default_rng(shape), shape
    V, P = rng.normal(size=shape), he(rng.normal(size=(w + z, w + z)))
    T = np.block([[np.eye(w), V], [np.zeros((z, w)), np.eye(z)]])
    expected = 2 * block_diag(-P[:w, :w], T[:, w:].T @ P @ T[:, w:])
    assert_allclose(T.T @ he(P @ lifted_block(V)) @ T, expected, atol=1e-12)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_inverse_of_a_primal_scaling_is_a_dual_one(shape):
    rng = np.random.default_rng(shape)
    scalings = FullBlock(random_vertices(rng, shape))
    P = np.diag(np.repeat([-1.0, 1.0], shape)) + 0.02 * he(rng.normal(size=(sum(shape),) * 2))
    assert admits(scalings.primal(), P)
    assert admits(scalings.dual(), np.linalg.inv(P))


@pytest.mark.parametrize("side", ["primal", "dual"])
def test_dg_scalings_are_full_block_scalings(side):
    rng, repeats = np.random.default_rng(1), [2, 1]
    vertices = np.array(
        [np.diag(np.repeat(ends, repeats)) for ends in itertools.product([-1.0, 1.0], repeat=2)]
    )
    unknown, inequalities = getattr(DG(repeats), side)()
    variables, members = list(dict.fromkeys(term.variable for term in unknown.terms)), 0
    for _ in range(200):
        values = {
            V: V.matrix(0.2 * rng.normal(size=V.size))
            + (V.structure.mirror > 0) * rng.uniform(0, 5) * np.eye(3)
            for V in variables
        }
        if all(each.holds(values) for each in inequalities):
            members += 1
            assert admits(getattr(FullBlock(vertices), side)(), unknown.value(values))
    assert members > 10


@pytest.mark.parametrize("repeats", [[1], [2, 1], [1, 3, 2]])
def test_moebius_map_keeps_the_frozen_systems(repeats):
    rng = np.random.default_rng(repeats)
    sizes = {"x": 3, "w": sum(repeats), "z": sum(repeats), "wp": 2, "u": 1, "zp": 2, "y": 2}
    plant = Realization(
        **{name: rng.normal(size=(sizes[i], sizes[j])) / 3 for name, (i, j) in SIGNALS.items()}
    )
    for delta in (-np.ones(len(repeats)), *rng.uniform(-1, 1, (5, len(repeats)))):
        theta = (1 + delta) / (1 - delta)
        frozen = moebius(plant).closed(np.diag(np.repeat(theta, repeats)))
        for name, matrix in plant.closed(np.diag(np.repeat(delta, repeats))).matrices.items():
            assert_allclose(getattr(frozen, name), matrix, atol=1e-9)


def test_moebius_map_turns_a_positive_real_scaling_into_dg():
    rng, repeats = np.random.default_rng(2), [2, 1]
    Q = block_diag(*(np.eye(k) + 0.3 * rng.normal(size=(k, k)) for k in repeats))
    assert admits(PositiveReal(repeats).primal(), Q)
    assert not admits(PositiveReal(repeats).primal(), -Q)
    sizes = {"x": 2, "w": 3, "z": 3, "wp": 0, "u": 0, "zp": 0, "y": 0}
    plant = Realization(
        **{name: rng.normal(size=(sizes[i], sizes[j])) / 3 for name, (i, j) in SIGNALS.items()}
    )
    x, w = rng.normal(size=2), rng.normal(size=3)
    z, new = plant.Cz @ x + plant.Dzw @ w, moebius(plant)
    w_new = (z + w) / 2**0.5
    z_new = new.Cz @ x + new.Dzw @ w_new
    D, G = he(Q) / 2, (Q.T - Q) / 2
    assert 2 * w_new @ Q @ z_new == pytest.approx(np.r_[w, z] @ np.block([[-D, G.T], [G, D]]) @ np.r_[w, z])
