"""Objectives other than H2, constraints, and cells."""

import math
from dataclasses import replace

import numpy as np
import pytest

import lpvlift as ll
from lpvlift.model.objectives import objective_from_dict

H2 = ll.H2(outputs=[2, 3, 4])
GAIN = ll.L2Gain(outputs=[0, 1])
PORT = {
    "parameters": {"k": (-1, 1)},
    "A": 1,
    "Bw": 1,
    "Cz": 1,
    "Bp": 1,
    "Bu": 1,
    "Cp": 1,
    "Cy": 1,
    "Dyp": 0.5,
}


@pytest.fixture(scope="module")
def three_state():
    return ll.example_plant("three_state_lti")


@pytest.fixture(scope="module")
def stand_in():
    return ll.example_plant("academic", {"a": 1.4})


@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e6])
def test_quadratic_performance_contains_the_l2_gain(scale, independent):
    design = ll.synthesize(ll.example_plant("two_parameter"), ll.QuadraticPerformance(Q=-9 * scale, R=scale))
    assert design.gamma_opt / scale + 9 == pytest.approx(2.02745**2, rel=1e-4)
    assert independent.worst_gain(design) ** 2 < design.gamma / scale + 9


def test_quadratic_performance_with_a_cross_term(stand_in, independent):
    Q, S, R = np.diag([-60.0, -40.0]), np.array([[1.0, 2.0], [0.0, -1.0]]), np.array([[1.0, 1.0], [1.0, 1.0]])
    design = ll.synthesize(stand_in, ll.QuadraticPerformance(Q, S, R))
    G = independent.responses(design)
    form = Q + S @ G + (S @ G).conj().mT + G.conj().mT @ R @ G
    assert np.linalg.eigvalsh(form).max() < design.gamma < 0


def test_passivity(independent):
    design = ll.synthesize(ll.Plant(**PORT, Dpp=1, Dpu=0.1), ll.Passivity())
    assert independent.responses(design).real.min() > -design.gamma > 0


def test_strict_properness_is_named_as_the_cause():
    plant = ll.Plant(**PORT, Dpp=-1, Dpu=1)
    for objective in (ll.Passivity(), ll.L2Gain(bound=0.9)):
        with pytest.raises(ll.InfeasibleError, match="strictly proper"):
            ll.synthesize(plant, objective)
    with pytest.raises(ll.InfeasibleError, match="strictly proper"):
        ll.synthesize(plant, ll.L2Gain(), constraints=[ll.Passivity()])
    with pytest.raises(ll.InfeasibleError, match="whatever the controller"):
        ll.synthesize(ll.Plant(**PORT, Dpp=-1), ll.Passivity())


def test_what_strict_properness_costs_is_reported():
    with pytest.warns(ll.LpvliftWarning, match="L2 gain at 1 or more.*strictly proper"):
        assert ll.synthesize(ll.Plant(Dpp=1, Dpu=1, Dyp=1), ll.L2Gain()).gamma_opt == pytest.approx(
            1, rel=1e-5
        )


def test_a_feedthrough_matters_only_on_an_h2_channel():
    plant = ll.example_plant("two_parameter")
    with pytest.raises(ll.InputError, match="H2 norm is infinite"):
        ll.synthesize(plant)
    assert math.isfinite(
        ll.optimal_gamma(plant, ll.L2Gain(), constraints=[ll.H2(inputs=1, outputs=0, bound=1e3)])
    )


def test_objective_and_constraint_can_swap_roles(three_state):
    h2 = ll.optimal_gamma(three_state, H2, constraints=[replace(GAIN, bound=23.6)])
    assert ll.optimal_gamma(three_state, GAIN, constraints=[replace(H2, bound=h2)]) == pytest.approx(
        23.6, rel=1e-3
    )
    same = ll.QuadraticPerformance(Q=-1, R=23.6**-2, outputs=[0, 1])
    assert ll.optimal_gamma(three_state, H2, constraints=[same]) == pytest.approx(h2, rel=1e-4)


def test_a_bound_out_of_reach_names_the_least_one(three_state):
    with pytest.raises(ll.InfeasibleError, match=r"raise the bound 9 .* to 9\.508"):
        ll.synthesize(three_state, H2, constraints=[replace(GAIN, bound=9)])
    with pytest.raises(ll.InfeasibleError, match=r"least L2 gain.*9\.508"):
        ll.synthesize(three_state, replace(GAIN, bound=9))
    assert ll.synthesize(three_state, replace(GAIN, bound=9.52)).gamma < 9.52


def test_only_the_bound_to_blame_is_named(three_state):
    with pytest.raises(ll.InfeasibleError, match=r"; raise the bound 9 on the L2 gain[^;]* to 9\.5\d*$"):
        ll.synthesize(three_state, H2, constraints=[ll.H2(outputs=4, bound=1e6), replace(GAIN, bound=9)])


def test_a_penalty_in_a_constraint_or_a_spare_input_is_not_singular(three_state):
    design = ll.synthesize(three_state, ll.H2(outputs=[2, 3]), constraints=ll.H2(outputs=4, bound=100))
    twice = {name: np.tile(getattr(three_state, name), 2) for name in ("Bu", "Dzu", "Dpu", "Dyu")}
    assert design.notes == ll.synthesize(ll.Plant(**three_state.matrices | twice), H2).notes == ()


def test_trade_off_takes_one_bound_and_further_constraints(three_state):
    table = ll.trade_off(three_state, H2, GAIN, 23.6, constraints=ll.H2(outputs=4, bound=1e6))
    assert table.gamma_opt.tolist() == pytest.approx([8.954**2], rel=1e-3)


@pytest.mark.parametrize("bound", [2, 3.5, 4.5])
def test_a_bound_that_cannot_be_met_is_refuted(bound, stand_in):
    with pytest.raises(ll.InfeasibleError, match=r"to 4\.55"):
        ll.synthesize(stand_in, constraints=[ll.L2Gain(bound=bound)])


def test_trade_off(stand_in, independent):
    table = ll.trade_off(stand_in, ll.H2(), ll.L2Gain(), [4, 6, 12])
    assert table.gamma[0] == math.inf and table.design[0] is None
    assert table.gamma[1] > table.gamma[2] > ll.optimal_gamma(stand_in)
    assert independent.worst_gain(table.design[1], ll.L2Gain()) < 6
    assert independent.certificate_holds(table.design[1])


@pytest.mark.parametrize(
    "objective", [H2, replace(GAIN, bound=2), ll.Passivity(), ll.QuadraticPerformance([[1]])]
)
def test_objectives_round_trip(objective):
    assert objective_from_dict(objective.to_dict()) == objective


@pytest.mark.parametrize("scalings", ["full", "dg"])
def test_cells_lower_the_l2_gain(scalings, stand_in, independent):
    design = ll.synthesize(stand_in, ll.L2Gain(), scalings=scalings, cells={"delta1": 3})
    assert design.floor <= design.gamma_opt < ll.optimal_gamma(stand_in, ll.L2Gain(), scalings=scalings)
    assert design.gamma_opt == ll.optimal_gamma(stand_in, ll.L2Gain(), scalings=scalings, cells=[3, 1])
    assert independent.certificate_holds(design)


@pytest.mark.parametrize("time_scale", ["auto", 1])
def test_gap_refines_until_it_is_reached(time_scale, stand_in, independent):
    design = ll.synthesize(stand_in, gap=0.05, time_scale=time_scale)
    assert design.gap == pytest.approx(design.gamma / 30.092 - 1, abs=1e-4)
    assert design.gap <= 0.05
    assert len(design.controller.cells) < 16  # 36 equal cells stay 8% above the floor at time_scale=1
    assert independent.certificate_holds(design)


def test_a_spent_budget_is_reported(stand_in):
    with pytest.warns(ll.LpvliftWarning, match="budget"):
        design = ll.synthesize(stand_in, gap=0.01, max_cells=2)
    assert len(design.controller.cells) == 2 and design.gap > 0.01


def test_gap_finds_a_controller_where_one_cell_has_none():
    plant = ll.example_plant("academic", {"a": 2.3})
    assert ll.optimal_gamma(plant, time_scale=1) == math.inf
    assert ll.synthesize(plant, time_scale=1, gap=0.5).gap <= 0.5
