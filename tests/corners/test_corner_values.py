"""The corner form against reference values, gridded LMIs, a second solver and its own promises."""

import numpy as np
import pytest
from benchmarks.gridded import gridded_lmis
from benchmarks.plants import regular_plant

import lpvlift as ll
from lpvlift.search import meshes


@pytest.fixture(scope="module")
def car():
    return ll.example_plant("lane_keeping").with_rates({"v": 3})


@pytest.mark.parametrize(
    ("a", "floor", "one"),
    [
        (0.4, 3.1168, 3.2253),
        (0.6, 3.4030, 3.5063),
        (0.8, 4.5208, 4.6567),
        (1.0, 8.4340, 8.5503),
        (1.2, 16.886, 17.132),
        (1.4, 30.092, 30.387),
        (2.0, 98.39, 98.789),
    ],
)
def test_the_stand_in_reaches_its_floor(a, floor, one, holds):
    plant = ll.example_plant("academic", {"a": a})
    assert ll.optimal_gamma(plant, method="corners", cells=1) == pytest.approx(one, rel=1e-4)
    design = ll.synthesize(plant, method="corners", cells=2)
    assert floor < design.gamma < 1.02 * floor and holds(design, 3)
    assert np.array_equal(design.certificate.lyapunov, design.certificate.lyapunov_at(plant.value_set.centre))


@pytest.mark.parametrize(("measured", "varying", "optimum"), [(False, "X", 0.03475), (True, "XY", 0.02622)])
def test_the_car(car, measured, varying, optimum, holds):
    design = ll.synthesize(car, measured_rates=measured)
    assert design.gamma_opt == pytest.approx(optimum, rel=1e-3) and design.gamma < 1.02 * optimum
    assert design.certificate.varying == varying
    assert design.method == "corners" and design.controller.needs_rates == measured and holds(design)
    assert design.floor == ll.frozen_optimum(car) < design.gamma
    with pytest.raises(ll.InputError, match="lyapunov_at"):
        design.certificate.lyapunov  # noqa: B018


@pytest.mark.parametrize(("kind", "objective"), [("h2", ll.H2()), ("l2", ll.L2Gain())])
def test_gridded_lmis_with_the_same_basis_are_a_little_lower(kind, objective):
    plant = regular_plant(3, 3, (1,)).with_rates({"p0": (-0.2, 0.5)})
    gridded = min(gridded_lmis(plant, kind, 9, varying, lambda p: p ** np.arange(4)) for varying in "XY")
    assert 0.9999 * gridded < ll.optimal_gamma(plant, objective, cells=1, degree=3) < 1.02 * gridded


def test_a_constant_parameter_needs_no_rate_though_both_matrices_vary(holds):
    design = ll.synthesize(ll.example_plant("two_masses"), ll.L2Gain())
    assert 0.76 < design.gamma < 0.77 and not design.controller.needs_rates and holds(design)


def test_rotation_has_a_controller_only_with_y_varying(holds):
    design = ll.synthesize(ll.example_plant("rotation"), ll.L2Gain(), cells=8)
    assert design.gamma_opt == pytest.approx(1.2016, rel=1e-3)
    assert design.certificate.varying == "Y" and holds(design)


@pytest.mark.parametrize(
    ("name", "options", "low", "high"),
    [
        ("scheduled_pi", {}, 1.36, 1.45),
        ("commutator", {"cells": 4, "method": "corners"}, 0.2245, 0.2255),
        ("uncertain_masses", {}, 1.0107, 1.0109),
    ],
)
def test_published_analyses(name, options, low, high):
    assert low < ll.analyze(ll.example_plant(name), None, ll.L2Gain(), **options).gamma < high


@pytest.mark.parametrize("objective", [ll.H2(), ll.L2Gain()])
@pytest.mark.parametrize(("seed", "degree"), [(0, 1), (1, 2)])
def test_the_bound_rises_with_the_rates(seed, degree, objective, holds):
    plant, options = regular_plant(seed, 2, (2,)), {"cells": 3, "degree": degree, "method": "corners"}
    rates = [0, (0, 0.3), 0.3, 3, None]
    gammas = [ll.optimal_gamma(plant.with_rates({"p0": rate}), objective, **options) for rate in rates]
    assert np.all(np.diff(gammas) > -1e-4 * gammas[0])
    assert gammas[0] == pytest.approx(ll.frozen_optimum(plant, objective), rel=0.01)
    assert gammas[-1] == pytest.approx(ll.lower_bound(plant, objective), rel=0.01)
    assert holds(
        ll.synthesize(plant.with_rates({"p0": (-0.1, 0.5)}), objective, measured_rates=True, **options)
    )


def test_mixed_rates_constraints_and_a_second_solver(holds):
    plant = regular_plant(2, 2, (1, 1)).with_rates({"p0": 0.2})
    plant = ll.Plant(parameters=plant.value_set.parameters, **plant.matrices | {"Dyu": np.eye(2)})
    bound = 1.3 * ll.optimal_gamma(plant, ll.L2Gain(outputs=[0]), cells=1) + 1
    options = {"constraints": [ll.L2Gain(outputs=[0], bound=bound)], "cells": 1}
    design = ll.synthesize(plant, **options)
    assert holds(design, 4) and design.gamma_opt > 0.9999 * ll.optimal_gamma(plant, cells=1)
    assert design.gamma_opt == pytest.approx(ll.optimal_gamma(plant, solver="clarabel", **options), rel=1e-3)


def test_a_time_invariant_plant_gives_the_standard_values():
    plant, gain = ll.example_plant("three_state_lti"), ll.L2Gain(outputs=[0, 1], bound=23.6)
    assert ll.optimal_gamma(plant, ll.H2(outputs=[2, 3, 4]), method="corners") == pytest.approx(
        60.03694, rel=1e-5
    )
    mixed = ll.synthesize(plant, ll.H2(outputs=[2, 3, 4]), constraints=[gain], method="corners")
    assert mixed.gamma_opt**0.5 == pytest.approx(8.954, rel=1e-4)
    with pytest.raises(ll.InfeasibleError, match="raise the bound 5 "):
        ll.synthesize(
            plant,
            ll.H2(outputs=[2, 3, 4]),
            constraints=[ll.L2Gain(outputs=[0, 1], bound=5)],
            method="corners",
        )


def test_a_polytope_and_a_quadratic_objective(holds):
    plant = ll.example_plant("polytopic")
    design = ll.synthesize(plant, ll.L2Gain(), method="corners")
    assert design.floor <= design.gamma_opt * 1.0001 < 1.001 * ll.optimal_gamma(plant, ll.L2Gain()) and holds(
        design
    )
    squared = ll.synthesize(plant, ll.QuadraticPerformance(R=1, bound=None), method="corners")
    assert squared.gamma_opt == pytest.approx(design.gamma_opt**2, rel=1e-3)
    assert squared.loop.worst_frozen().cost < squared.gamma


def test_units_do_not_matter():
    def plant(t, x, p, u):
        return ll.Plant.from_expressions(
            parameters=[ll.Parameter("p", (0, 2 * p), rate=0.5 * t * p)],
            A=[[0, t * x], [f"{t / x}*sin(p/{p})", -t]],
            Bp=[[0, 0], [t / x, 0]],
            Bu=[0, f"{t * u / x}*(1 + p/{p})"],
            Cp=[[1, 0], [0, 0]],
            Dpu=[0, u],
            Cy=[u, 0],
            Dyp=[0, 0.1 * u],
        )

    usual, wild = (
        ll.synthesize(plant(*units), ll.L2Gain(), cells=3) for units in ([1] * 4, [1e4, 1e-3, 1e3, 1e-4])
    )
    assert wild.gamma == pytest.approx(usual.gamma, rel=1e-3)


def test_a_singular_problem_stops_at_its_bound(holds):
    plant = ll.Plant.from_expressions(
        parameters=[ll.Parameter("a", (-1, 1), rate=1)], A="sin(a)", Bp=1, Bu=1, Cp=1, Cy=1
    )
    with pytest.warns(ll.LpvliftWarning):
        design = ll.synthesize(plant, ll.H2(bound=0.01))
    assert 0.005 < design.gamma <= 0.01 and holds(design)


def test_a_grid_says_what_is_certified(holds):
    speeds, car = [10, 20, 35], ll.example_plant("lane_keeping")
    plant = ll.Plant.from_grid(
        {"v": speeds}, [{k: M for k, M in car.at([v]).matrices.items() if M.size} for v in speeds]
    )
    with pytest.warns(ll.LpvliftWarning, match="interpolated"):
        design = ll.synthesize(plant.with_rates({"v": 3}))
    assert design.gamma == pytest.approx(0.035, rel=0.05) and holds(design)
    assert 20 in design.certificate.mesh.edges[0]


def test_a_coarse_mesh_that_is_infeasible_is_refined():
    plant = ll.Plant.from_expressions(
        parameters={"p": (0, 6)},
        A=1,
        Bp=[[1, 0]],
        Bu=[["cos(p)", "sin(p)"]],
        Cp=[1, 0, 0],
        Dpu=[[0, 0], [1, 0], [0, 1]],
        Cy=1,
        Dyp=[[0, 1]],
    )
    with pytest.raises(ll.InfeasibleError, match=r"on 1 cell.*more cells="):
        ll.synthesize(plant, cells=1)
    design = ll.synthesize(plant)
    assert design.gap < 0.02
    with pytest.warns(ll.LpvliftWarning, match="budget is spent at 8 cells"):
        assert ll.optimal_gamma(plant, max_cells=8) > design.gamma
    assert ll.synthesize(plant, gap=0.5).gap < 0.5


@pytest.mark.parametrize(
    ("A", "cause"), [([[0, 1], ["k", 0]], "not stabilizable"), ([[0, 1], ["-k", -0.01]], "constant Lyapunov")]
)
def test_what_no_mesh_can_mend_is_not_refined(A, cause, monkeypatch):
    plant = ll.Plant.from_expressions(
        parameters={"k": (0.5, 2)}, A=A, Bp=[0, 1], Cp=[1, 0], Bu=[0, 0], Cy=[1, 0]
    )
    monkeypatch.setattr(meshes, "_finer", None)
    with pytest.raises(ll.InfeasibleError, match=cause):
        ll.synthesize(plant, method="corners")
