"""Figures known from elsewhere: a separate implementation, Riccati equations, and published examples.

academic.json is a stand-in, so none of its figures is the paper's.
"""

import math

import control
import numpy as np
import pytest

import lpvlift as ll


def stand_in(a):
    return ll.example_plant("academic", {"a": a})


@pytest.mark.parametrize(
    ("a", "frozen", "floor", "full", "dg"),
    [
        (0.4, 3.0798, 3.1168, 6.6115, 8.7661),
        (0.6, 2.5935, 3.4030, 7.3537, 11.4250),
        (0.8, 3.5402, 4.5208, 10.0246, 17.1757),
        (1.0, 7.6880, 8.4340, 17.9147, 29.4625),
        (1.2, 14.8551, 16.886, 33.3666, 57.0031),
        (1.4, 25.7212, 30.092, 64.6028, 218.404),
        (2.0, None, 98.39, 1159.77, math.inf),
        (2.15, None, None, 6265.97, math.inf),
    ],
)
def test_stand_in_table(a, frozen, floor, full, dg, independent):
    plant = stand_in(a)
    design = ll.synthesize(plant, time_scale=1)
    assert design.gamma_opt == pytest.approx(full, rel=1e-4)
    assert design.gamma_opt < design.gamma <= 1.02 * design.gamma_opt
    assert independent.certificate_holds(design)
    assert ll.optimal_gamma(plant, scalings="dg", time_scale=1) == pytest.approx(dg, rel=1e-4)
    assert floor is None or design.floor == pytest.approx(floor, rel=1e-4)
    assert frozen is None or ll.frozen_optimum(plant) == pytest.approx(frozen, rel=1e-4)


@pytest.mark.parametrize(("scalings", "limit"), [("dg", 1.531), ("full", 2.211)])
def test_stand_in_limits(scalings, limit):
    found = ll.feasibility_limit(stand_in, 1, 3, scalings=scalings, time_scale=1)
    assert found == pytest.approx(limit, abs=6e-4)
    assert 1e4 < ll.optimal_gamma(stand_in(found - 2e-3), scalings=scalings, time_scale=1) < math.inf
    assert ll.optimal_gamma(stand_in(found + 2e-3), scalings=scalings, time_scale=1) == math.inf


@pytest.mark.parametrize(("scalings", "gamma", "scale"), [("full", 56.95, 0.55), ("dg", 98.59, 0.32)])
def test_stand_in_best_time_scale(scalings, gamma, scale):
    design = ll.synthesize(stand_in(1.4), scalings=scalings)
    assert design.gamma_opt == pytest.approx(gamma, rel=1e-3)
    assert design.time_scale == pytest.approx(scale, rel=0.1)


@pytest.mark.parametrize(("cells", "gamma"), [(2, 37.215), (3, 34.555), (4, 33.507), (6, 32.511)])
def test_stand_in_cells(cells, gamma, independent):
    design = ll.synthesize(stand_in(1.4), time_scale=1, cells=cells)
    assert design.gamma_opt == pytest.approx(gamma, rel=1e-4)
    assert len(design.controller.cells) == len(design.certificate.cell_Z) == cells**2
    assert independent.certificate_holds(design)


def test_spinning_disks(independent):
    design = ll.synthesize(ll.example_plant("spinning_disks"), time_scale=1)
    assert design.gamma_opt == pytest.approx(2.77664, rel=1e-5)
    assert design.floor == pytest.approx(2.4819, rel=1e-4)
    assert independent.certificate_holds(design)
    assert independent.worst_h2(design) < design.gamma <= 1.02 * design.gamma_opt


def test_three_state_h2_is_the_riccati_optimum(independent):
    plant, objective = ll.example_plant("three_state_lti"), ll.H2(outputs=[2, 3, 4])
    design = ll.synthesize(plant, objective)
    published = 7.748350599  # the norm in python-control's example
    assert design.gamma_opt == pytest.approx(published**2, rel=1e-5)
    assert ll.frozen_optimum(plant, objective) == pytest.approx(published**2, rel=1e-8)
    assert design.gamma_opt * (1 - 1e-5) < independent.worst_h2(design) < design.gamma
    assert design.norm_bound == pytest.approx(design.gamma**0.5)


def test_three_state_l2_gain(independent):
    design = ll.synthesize(ll.example_plant("three_state_lti"), ll.L2Gain(outputs=[0, 1]))
    assert design.gamma_opt == pytest.approx(9.508, rel=1e-4)
    assert 0.99 * 9.508 < independent.worst_gain(design) < design.gamma == design.norm_bound < 1.01 * 9.508
    assert independent.certificate_holds(design)


def test_three_state_mixed(independent):
    limit = ll.L2Gain(outputs=[0, 1], bound=23.6)
    design = ll.synthesize(ll.example_plant("three_state_lti"), ll.H2(outputs=[2, 3, 4]), constraints=[limit])
    assert design.gamma_opt**0.5 == pytest.approx(8.954, rel=1e-4)
    assert independent.worst_gain(design, limit) < 23.6
    assert independent.worst_h2(design) < design.gamma < (1.01 * 8.954) ** 2
    assert independent.certificate_holds(design)


@pytest.mark.parametrize(("scalings", "gamma"), [("full", 2.02745), ("dg", 3.7056)])
def test_two_parameter(scalings, gamma, independent):
    design = ll.synthesize(ll.example_plant("two_parameter"), ll.L2Gain(), scalings=scalings)
    assert design.gamma_opt == pytest.approx(gamma, rel=2e-5)
    assert independent.worst_gain(design) < design.gamma <= 1.02 * gamma
    assert independent.certificate_holds(design)


def test_missile(independent):
    with pytest.warns(ll.LpvliftWarning, match="not attained"):
        design = ll.synthesize(ll.example_plant("missile"), ll.L2Gain())
    assert design.gamma_opt == pytest.approx(0.157, rel=2e-3)
    assert independent.worst_gain(design) < design.gamma < 0.17
    assert independent.certificate_holds(design)


@pytest.mark.parametrize("seed", range(4))
def test_time_invariant_plants_reach_the_lqg_cost(seed):
    rng = np.random.default_rng(seed)
    A, B, Bu, C, Cy = (rng.normal(size=shape) for shape in [(3, 3), (3, 3), (3, 1), (3, 3), (1, 3)])
    F, X, _ = control.lqr(A, Bu, C.T @ C, 1)
    _, Y, _ = control.lqe(A, np.eye(3), Cy, B @ B.T, 1)
    last = np.eye(4)[-1:]
    plant = ll.Plant(A=A, Bp=B @ np.eye(3, 4), Bu=Bu, Cp=np.eye(4, 3) @ C, Dpu=last.T, Cy=Cy, Dyp=last)
    assert ll.optimal_gamma(plant) == pytest.approx(np.trace(B.T @ X @ B) + (F @ Y @ F.T).item(), rel=1e-5)
