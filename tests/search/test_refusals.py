"""Bad arguments, limits, and the difference between infeasible and failed."""

import math

import numpy as np
import pytest

import lpvlift as ll
from lpvlift.lmi import builtin, path
from lpvlift.lmi.problem import Solution
from lpvlift.search import task

LAG = {"A": 1, "Bp": [[1, 0]], "Bu": 1, "Cp": [[1], [0]], "Dpu": [[0], [1]], "Cy": 1, "Dyp": [[0, 1]]}


@pytest.fixture(scope="module")
def plant():
    return ll.example_plant("academic", {"a": 1.4})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scalings": "ful"}, "did you mean 'full'"),
        ({"time_scale": 0}, "time_scale must be"),
        ({"time_scale": "1"}, "time_scale must be"),
        ({"time_scale": math.nan}, "time_scale must be"),
        ({"backoff": -0.1}, "backoff must be"),
        ({"gap": 0}, "gap must be"),
        ({"cells": 0}, "cells must be"),
        ({"cells": 2.5}, "cells must be"),
        ({"cells": [2]}, "one count for each"),
        ({"cells": {"delta": 2}}, "unknown parameter"),
        ({"solver": "clarabell"}, "did you mean 'clarabel'"),
        ({"time_limit": -1}, "time_limit must be"),
        ({"objective": ll.H2}, "expected an objective"),
        ({"objective": ll.H2(outputs=[2])}, "no entry 2"),
        ({"objective": ll.H2(inputs=[0, 0])}, "twice"),
        ({"objective": ll.Passivity(inputs=0)}, "as many inputs"),
        ({"objective": ll.QuadraticPerformance(R=-1)}, "positive semidefinite"),
        ({"objective": ll.QuadraticPerformance(Q=[[1]])}, "Q must be 2 x 2"),
        ({"constraints": [ll.L2Gain()]}, "needs a bound"),
    ],
)
def test_bad_arguments(plant, options, message):
    for function in (ll.synthesize, ll.optimal_gamma):
        with pytest.raises(ll.InputError, match=message):
            function(plant, **options)


@pytest.mark.parametrize("options", [{"scalings": "dg"}, {"cells": 2}, {"gap": 0.1}])
def test_what_needs_a_box(options):
    with pytest.raises(ll.InputError, match="polytope"):
        ll.synthesize(ll.example_plant("polytopic"), **options)


def test_too_large(plant):
    with pytest.raises(ll.TooLargeError, match=r"GB of memory.*200 states"):
        ll.synthesize(ll.Plant(A=-np.eye(200), Bp=np.ones((200, 1)), Cp=np.ones((1, 200))))
    with pytest.raises(ll.TooLargeError, match="cells"):
        ll.synthesize(plant, cells=10**6)
    parameters = {f"p{i}": (-0.01, 0.01) for i in range(11)}
    many = ll.Plant(parameters=parameters, Bw=np.ones((1, 11)), Cz=np.ones((11, 1)), **LAG)
    with pytest.raises(ll.TooLargeError, match=r"2048 vertices.*dg"):
        ll.synthesize(many)


def test_time_limit_and_progress(plant, capsys):
    with pytest.raises(ll.TimeLimitError):
        ll.optimal_gamma(plant, time_limit=1e-9)
    ll.optimal_gamma(plant, time_scale=1, progress=True)
    assert "iterations" in capsys.readouterr().err


def test_ctrl_c_gets_through(plant, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(path.Path, "step", interrupt)
    with pytest.raises(KeyboardInterrupt):
        ll.synthesize(plant)


def test_infeasible_only_for_the_unit_of_time(plant):
    with pytest.raises(ll.InfeasibleError, match="time_scale='auto'"):
        ll.synthesize(plant, time_scale=10)
    assert ll.optimal_gamma(plant, time_scale=10, solver="clarabel") == math.inf


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"Bu": 0}, "not stabilizable: the mode at s = 1"),
        ({"Cy": 0}, "not detectable: the mode at s = 1"),
        ({"A": 0, "Bu": 0}, "not stabilizable: the mode at s = 0"),
        ({"parameters": {"k": (-1, 1)}, "Bw": 1, "Dzu": 1, "Bu": 0.3}, "not stabilizable at k = -0.3"),
    ],
)
def test_infeasible_names_the_mode(changes, message):
    plant = ll.Plant(**LAG | changes)
    with pytest.raises(ll.InfeasibleError, match=message):
        ll.synthesize(plant)
    assert ll.optimal_gamma(plant) == math.inf


def test_a_solver_that_fails_is_not_infeasibility(plant, monkeypatch):
    monkeypatch.setattr(task, "solve", lambda *_: Solution("infeasible", math.inf, math.inf, {}))
    with pytest.raises(ll.SolverError, match="feasible, but"):
        ll.optimal_gamma(plant, time_scale=1)


def test_a_solver_that_lies_yields_no_controller(plant, monkeypatch):
    honest = builtin.solve

    def lying(*arguments):
        found = honest(*arguments)
        wrong = {variable: -value for variable, value in found.values.items()}
        return Solution("optimal", found.value, 0.0, wrong, interior=lambda _: iter([wrong]))

    monkeypatch.setattr(builtin, "solve", lying)
    with pytest.raises(ll.SolverError, match="check"):
        ll.synthesize(ll.Plant(**LAG))


def test_mosek_without_a_licence_says_so(plant, monkeypatch):
    import cvxpy

    def unlicensed(*_, **__):
        raise RuntimeError("rescode.err_missing_license_file(1008): License cannot be located.")

    monkeypatch.setattr(cvxpy, "installed_solvers", lambda: ["CLARABEL"])
    with pytest.raises(ll.SolverError, match="MOSEK is not installed"):
        ll.synthesize(plant, solver="mosek")
    monkeypatch.setattr(cvxpy, "installed_solvers", lambda: ["MOSEK"])
    monkeypatch.setattr(cvxpy.Problem, "get_problem_data", unlicensed)
    with pytest.raises(ll.SolverError, match="no valid licence"):
        ll.synthesize(plant, solver="mosek")


def test_feasibility_limit_needs_a_change_of_sides():
    def family(gain):
        return ll.Plant(parameters={"k": (-1, 1)}, Bw=1, Dzu=1, **LAG | {"Bu": gain})

    assert ll.feasibility_limit(family, 0.5, 3) == pytest.approx(1, rel=1e-3)  # where Bu + k can vanish
    with pytest.raises(ll.InputError, match="feasible at both"):
        ll.feasibility_limit(family, 2, 3)


def test_an_integrator_that_is_hidden_at_one_point_is_infeasible():
    """The homogeneous systems are exactly at their limit, and in some units rounding solves them."""
    plant = ll.Plant(
        parameters={"p": (-0.4, 0.5)},
        A=[[0, 0, 0, 0], [0, -2, 0, -1], [0, -1, 0, 2], [1, 0, 2, -0.5]],
        Bw=[0, 0, 0, 2],
        Bp=[[-0.5, 0, 0, 0], [0, 0, 0, 0], [0, -1, 0, 0], [-1, -1, 0, 0]],
        Bu=[[0, 1], [1, -1], [1, 0], [-0.5, 2]],
        Cz=[1, 0, -1, -0.5],
        Cp=[[-1, 0, 2, 2], [0, 0, 0, 0], [0, 0, 0, 0]],
        Dpu=[[0, 0], [1, 0], [0, 1]],
        Cy=[[2, -1, 1, 0], [0, 2, 0, 1]],
        Dyw=[-0.5, 0],
        Dyp=[[0, 0, 1, 0], [0, 0, 0, 1]],
    )
    with pytest.raises(ll.InfeasibleError, match=r"not detectable at p = 0\.4: the mode at s = 0 "):
        ll.synthesize(plant, ll.L2Gain())


def test_an_unmeasured_integrator_at_the_end_of_a_range_is_infeasible():
    plant = ll.Plant.from_expressions(
        parameters={"p": (-0.4, 0.5)}, A="5*p - 2.5", Bp=0, Bu=1, Cp=[1, 0], Dpu=[0, 1], Cy=0
    )
    with pytest.raises(ll.InfeasibleError, match=r"not detectable at p = 0\.5"):
        ll.synthesize(plant)
