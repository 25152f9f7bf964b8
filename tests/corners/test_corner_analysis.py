"""Analysis by the corner form, for each kind of controller."""

import numpy as np
import pytest

import lpvlift as ll


def lag(A="a", rate=0.5):
    return ll.Plant.from_expressions(
        parameters=[ll.Parameter("a", (-1, 1), rate=rate)], A=A, Bp=1, Bu=1, Cp=1, Cy=1
    )


def test_a_controller_with_its_own_function_cancels_the_plants():
    K = ll.Plant.from_expressions(parameters={"a": (-2, 2)}, Dyu="-3 - sin(a)")
    assert ll.analyze(lag("sin(a)"), K, ll.L2Gain()).gamma == pytest.approx(1 / 3, rel=0.01)
    assert ll.analyze(lag("sin(a)"), K).gamma == pytest.approx(1 / 6, rel=0.01)


def test_the_lyapunov_matrix_satisfies_its_inequality():
    plant = ll.example_plant("commutator")
    found = ll.analyze(plant, None, ll.L2Gain(), method="corners", cells=4)
    for p in np.linspace(-0.99, 0.99, 14):
        G, X, slope = (
            plant.at(p),
            found.lyapunov_at(p),
            (found.lyapunov_at(p + 1e-6) - found.lyapunov_at(p - 1e-6)) / 2e-6,
        )
        for rate in (-0.2, 0.2):
            M = rate * slope + X @ G.A + G.A.T @ X + (X @ G.Bp @ G.Bp.T @ X + G.Cp.T @ G.Cp) / found.gamma
            assert np.linalg.eigvalsh(M).max() < 0


@pytest.mark.parametrize(("name", "options"), [("polytopic", {}), ("academic", {"cells": [2, 1]})])
def test_a_lifted_design_lies_between_its_frozen_cost_and_its_gamma(name, options):
    design = ll.synthesize(ll.example_plant(name), time_scale=1, **options)
    found = ll.analyze(design.plant, design, method="corners", cells=1)
    assert design.loop.worst_frozen().cost < found.gamma < design.gamma


def test_auto_is_never_worse_than_lifting():
    plant = ll.Plant.from_expressions(
        parameters=[ll.Parameter("p", (-1, 1), rate=100)], A="-0.3 - p^4", Bp=1, Cp=1
    )
    with pytest.warns(ll.LpvliftWarning, match="ignores the rate"):
        lifted = ll.analyze(plant, None, method="lifting")
    assert ll.analyze(plant, None, cells=1, degree=1).gamma <= lifted.gamma


def test_a_design_of_the_corner_form_brings_its_own_certificate():
    plant = lag().weighted(effort={0: 1}, noise={0: 1})
    design = ll.synthesize(plant)
    assert ll.analyze(plant, design).gamma == ll.analyze(plant, design.controller).gamma == design.gamma


def test_refusals():
    with pytest.raises(ll.InfeasibleError, match="frozen loop is unstable"):
        ll.analyze(lag("sin(a)"), -0.5)
    with pytest.raises(ll.InputError, match="H2 norm is infinite"):
        ll.analyze(lag().weighted(effort={0: 1}, noise={0: 1}), -3)
    with pytest.raises(ll.InfeasibleError, match=r"bound 0\.2 cannot"):
        ll.analyze(lag("sin(a)"), -3, ll.H2(bound=0.2))
    with pytest.raises(ll.InputError, match="method='corners'"):
        ll.analyze(lag(), -3, method="lifting", cells=2)


def test_a_feedthrough_on_a_sliver_of_the_range_is_seen():
    K = ll.Plant.from_expressions(parameters={"a": (-1, 1)}, A=-9, Bu=9, Cy=-3, Dyu="max(0, a - 0.999)")
    with pytest.raises(ll.InputError, match="H2 norm is infinite"):
        ll.analyze(lag().weighted(effort={0: 1}, noise={0: 1}), K)
