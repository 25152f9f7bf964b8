"""From the passive scaling to the full-block one, and back with both the plant and the controller lifted."""

import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import lpvlift as ll
from lpvlift.comparison import (
    H2Certificate,
    full_block_condition,
    full_block_scaling,
    lifted_analysis,
    lifted_inequalities,
    loop_form,
    original_analysis,
    original_inequalities,
    passive_scaling,
    passivity_condition,
)

SHAPES = [(1, 1), (2, 2), (1, 2), (3, 1)]


def is_positive(matrix):
    sizes = np.sqrt(np.abs(matrix.diagonal()))
    return np.linalg.eigvalsh(matrix / np.outer(sizes, sizes))[0] > 0


def random_pair(shape):
    """A plant and a controller, both scheduled on one polytope that leaves out 0."""
    rng, (w, z) = np.random.default_rng(shape), shape
    vertices = 0.5 + 0.3 * rng.normal(size=(3, w, z))

    def matrices(**shapes):
        drawn = {name: 0.4 * rng.normal(size=size) for name, size in shapes.items()}
        return drawn | {"A": drawn["A"] - 1.5 * np.eye(2), "Dzw": drawn["Dzw"] / 2}

    common = {
        "A": (2, 2),
        "Bw": (2, w),
        "Bu": (2, 1),
        "Cz": (z, 2),
        "Dzw": (z, w),
        "Dzu": (z, 1),
        "Cy": (1, 2),
    }
    rest = {"Bp": (2, 2), "Cp": (2, 2), "Dpw": (2, w), "Dpu": (2, 1), "Dyp": (1, 2), "Dyw": (1, w)}
    return ll.Plant(vertices=vertices, **matrices(**common, **rest)), ll.Plant(
        vertices=vertices, **matrices(**common)
    )


def points(plant):
    return [*plant.value_set.corners(), *plant.value_set.sample(30, np.random.default_rng(0))]


def assert_original_holds(plant, controller, passive):
    form = loop_form(plant, controller)
    found = passive._replace(scaling=full_block_scaling(passive.scaling, plant.value_set.shape))
    assert all(is_positive(-matrix) for matrix in original_inequalities(form.loop, found))
    assert all(is_positive(full_block_condition(found.scaling, form.block(point))) for point in points(plant))
    assert is_positive(found.lyapunov) and np.trace(found.Z) < 1
    assert not all(is_positive(-M) for M in original_inequalities(form.loop, found._replace(Z=found.Z / 2)))


def test_inequalities_are_the_printed_ones():
    plant, controller = random_pair((1, 2))
    loop, rng = loop_form(plant, controller).loop, np.random.default_rng(0)
    X, Z, P_hat = (M @ M.T for M in (rng.normal(size=(k, k)) for k in (4, 2, 6)))
    rows = np.eye(8)
    x, w, wp = rows[:4], rows[4:6], rows[6:]
    dx, z, zp = (np.hstack(loop[i : i + 3]) for i in (0, 3, 6))
    scaled = np.vstack([w, z]).T @ P_hat @ np.vstack([w, z])

    first, second = original_inequalities(loop, H2Certificate(3.0, X, Z, P_hat))
    assert_allclose(second, x.T @ X @ dx + dx.T @ X @ x + scaled - 3.0 * wp.T @ wp, atol=1e-12)
    complement = first[:6, :6] - first[:6, 6:] @ np.linalg.solve(first[6:, 6:], first[6:, :6])
    assert_allclose(complement, (-x.T @ X @ x + scaled + zp.T @ np.linalg.solve(Z, zp))[:6, :6], atol=1e-9)


def test_full_block_scaling_has_the_printed_blocks():
    M = np.random.default_rng(0).normal(size=(6, 6))
    P = M + M.T
    (Q11, Q12, _), (Q21, Q22, _), (S1, S2, R) = (np.hsplit(rows, [1, 3]) for rows in np.vsplit(P, [1, 3]))
    printed = [
        [2 * Q11, S1.T, 2 * Q12, S1.T],
        [S1, 0 * R, S2, R],
        [2 * Q21, S2.T, 2 * Q22, S2.T],
        [S1, R, S2, 0 * R],
    ]
    assert_allclose(full_block_scaling(P, (1, 2)), np.block(printed))


@pytest.mark.parametrize("shape", SHAPES)
def test_certificate_of_a_design_gives_a_full_block_one(shape):
    plant, _ = random_pair(shape)
    design = ll.synthesize(plant, time_scale=1)
    own = design.certificate
    assert_original_holds(
        plant, design.controller, H2Certificate(design.gamma, own.lyapunov, own.Z[0], own.scalings[0])
    )


def test_lifted_analysis_gives_a_full_block_certificate_on_the_stand_in():
    plant = ll.example_plant("academic")
    design = ll.synthesize(plant, time_scale=1)
    found = lifted_analysis(loop_form(plant, design.controller, lifted="plant"))
    assert design.gamma_opt * (1 - 1e-5) <= found.gamma <= design.gamma
    assert_original_holds(plant, design.controller, found)


@pytest.mark.parametrize("shape", SHAPES)
def test_full_block_certificate_gives_a_passive_one_with_both_parts_lifted(shape):
    plant, controller = random_pair(shape)
    original, lifted = original_analysis(loop_form(plant, controller)), loop_form(plant, controller, "both")
    found = original._replace(scaling=passive_scaling(original.scaling, shape, shape))
    assert all(is_positive(-matrix) for matrix in lifted_inequalities(lifted.loop, found))
    assert all(
        is_positive(passivity_condition(found.scaling, lifted.block(point))) for point in points(plant)
    )

    # The converse holds too, so the optima are equal; and synthesis is free to choose the controller.
    assert lifted_analysis(lifted).gamma == pytest.approx(original.gamma, rel=3e-4)
    assert ll.analyze(plant, controller, shared=True).gamma == pytest.approx(original.gamma, rel=3e-4)
    assert ll.optimal_gamma(plant, time_scale=1) <= original.gamma


def test_vertices_alone_do_not_decide_for_a_constructed_scaling():
    P_hat = full_block_scaling(block_diag(1.0, -0.5), (1, 1))
    verdicts = [is_positive(full_block_condition(P_hat, np.array([[V]]))) for V in (-1.0, 0.0, 1.0)]
    assert verdicts == [True, False, True]


def test_faults_are_named():
    plant = ll.Plant(parameters={"a": (-1, 1)}, A=0, Bw=1, Cz=1, Bp=1, Bu=1, Cp=1, Dpu=1, Cy=1)
    with pytest.raises(ll.InfeasibleError, match="no full-block scaling"):
        original_analysis(loop_form(plant, ll.Plant(Dyu=-0.5)))
    with pytest.raises(ll.InputError, match="H2 norm is infinite"):
        loop_form(plant.weighted(noise={0: 1}), ll.Plant(Dyu=-3))
    with pytest.raises(ll.InputError, match="one cell"):
        loop_form(plant, -3)
    with pytest.raises(ll.InputError, match="square block"):
        lifted_analysis(loop_form(*random_pair((1, 2))))


def test_the_manual_runs():
    text = (Path(__file__).parents[2] / "docs" / "analysis.md").read_text(encoding="utf-8")
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), names)
    assert names["scheduled"].gamma == pytest.approx(1 / 3, rel=1e-3)
