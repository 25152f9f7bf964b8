"""Infeasibility is claimed on checked evidence only, and its advice can help."""

import math

import numpy as np
import pytest

import lpvlift as ll
from lpvlift.lmi.expressions import scalar, symmetric
from lpvlift.lmi.problem import Inequality, negative, positive
from lpvlift.proof.rays import refutes
from lpvlift.search import feasibility


def lyapunov(A):
    X = symmetric(len(A))
    return [positive(X), Inequality(X @ np.array(A, float))]


def test_a_ray_refutes_an_unstable_matrix_only():
    v = np.array([[1.0], [0.0]])  # A v = a v, so Z = v v' pairs He(X A) with 2 a v'X v
    assert refutes(lyapunov([[2, 1], [0, -1]]), [2 * v, v])
    assert not refutes(lyapunov([[2, 1], [0, -1]]), [2.000001 * v, v])
    assert not refutes(lyapunov([[2, 1], [0, -1]]), [0 * v, 0 * v])
    assert not refutes(lyapunov([[-1e-9, 1], [0, -1e9]]), [0 * v, v])  # stiff, but stable


@pytest.mark.parametrize(("width", "refuted"), [(-1e-6, True), (-1e-13, False), (1e-6, False)])
def test_a_ray_needs_a_margin_above_rounding(width, refuted):
    x = scalar()
    assert refutes([positive(x - 1.0), negative(x - 1.0 - width)], [np.eye(1)] * 2) == refuted


@pytest.mark.parametrize(("scalings", "a"), [("full", 2.215), ("dg", 1.535)])
def test_the_stand_in_just_past_its_limits(scalings, a, monkeypatch):
    plant, options = ll.example_plant("academic", {"a": a}), {"scalings": scalings, "time_scale": 1}
    assert ll.optimal_gamma(plant, **options) == math.inf
    monkeypatch.setattr(feasibility, "is_refuted", lambda *_: False)
    with pytest.raises(ll.SolverError, match=r"too near the limit.*% of the ranges, gamma is"):
        ll.optimal_gamma(plant, **options)


def chain(n, spread, leak=0.0):
    """Masses on springs. The first two springs vary. u acts on the last mass, and a little on the first."""
    K, e = 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1), np.eye(2 * n)
    A, slope = np.block([[0 * K, np.eye(n)], [-K, -0.001 * K]]), spread * e[:, n : n + 2] @ e[:2]
    matrices = {"A": A, "Bp": e[:, [n]], "Bu": e[:, [-1]] + leak * e[:, [n]], "Cp": e[:1], "Cy": e[:n]}
    plant = ll.Plant.from_affine(matrices, {"p": {"A": slope}}, parameters={"p": (-1, 1)})
    return plant.weighted(effort={0: 1}, noise=dict.fromkeys(range(n), 1))


def test_infeasibility_that_high_gains_come_arbitrarily_near_to_mending():
    assert ll.optimal_gamma(chain(4, 1.5, leak=0.01), ll.L2Gain()) == math.inf


@pytest.mark.filterwarnings("ignore::lpvlift.LpvliftWarning")
def test_a_plant_that_needs_gains_far_from_its_own_scale_is_not_infeasible():
    design = ll.synthesize(chain(2, 1e4), ll.L2Gain())
    assert design.loop.frozen_cost({"p": 1}) < design.gamma < 1.02 * design.gamma_opt


def test_an_infinite_floor_names_the_lyapunov_matrix_and_not_cells():
    plant = ll.Plant.from_expressions(  # each frozen spring is stable, but switching pumps it up
        parameters={"k": (0.5, 2)}, A=[[0, 1], ["-k", -0.01]], Bp=[0, 1], Cp=[1, 0], Bu=[0, 0], Cy=[1, 0]
    )
    assert ll.lower_bound(plant) == math.inf and math.isfinite(ll.frozen_optimum(plant))
    with pytest.raises(ll.InfeasibleError, match="constant Lyapunov matrix") as caught:
        ll.synthesize(plant)
    assert "cells" not in str(caught.value)


def test_cells_are_advised_where_they_help():
    plant = ll.Plant.from_expressions(  # on the whole box, no scaling sees that the square is positive
        parameters={"p": (-1, 1), "q": (-1, 1)}, A="-0.1 - (p*q)^2", Bp=1, Cp=1, Bu=0, Cy=1
    )
    with pytest.raises(ll.InfeasibleError, match="cells="):
        ll.synthesize(plant, ll.L2Gain(), scalings="dg")
    assert math.isfinite(ll.optimal_gamma(plant, ll.L2Gain(), scalings="dg", cells=4))


def test_a_plant_with_no_parameters_gets_no_advice_on_them():
    with pytest.raises(ll.InfeasibleError) as caught:
        ll.synthesize(ll.Plant(A=np.eye(2), Bp=np.eye(2), Bu=[1, 1], Cp=[1, 0], Cy=np.eye(2)))
    assert "not stabilizable" in str(caught.value)
    assert not any(word in str(caught.value) for word in ("cells", "range", "scaling"))
