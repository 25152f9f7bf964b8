"""A weight made proper by a very fast pole gives the same gamma as one with a moderate pole."""

import numpy as np
import pytest

import lpvlift as ll

pytestmark = pytest.mark.filterwarnings("ignore::lpvlift.LpvliftWarning")


def pendulum(h):
    """An inverted pendulum on a cart, with a penalty on the rate of the force."""
    plant = ll.Plant(
        A=[[0, 1, 0, 0], [0, -0.2, -1.5, 0], [0, 0, 0, 1], [0, 0.6, 35, 0]],
        Bp=[[0, 0], [0.14, 0], [0, 0], [-0.42, 0.63]],
        Bu=[0, 2, 0, -6],
        Cp=[[2, 0, 0, 0], [0, 0, 6, 0]],
        Cy=[[1, 0, 0, 0], [0, 0, 1, 0]],
    )
    return plant.weighted(effort={0: f"{h}*(s + 4)/(s + {h})"}, noise={0: 0.01, 1: 0.08})


def lag(h, A=1, **parameters):
    plant = ll.Plant.from_expressions(parameters=parameters, A=A, Bp=1, Bu=1, Cp=1, Cy=1)
    return plant.weighted(effort={0: f"{h}*(s + 1)/(s + {h})"}, noise={0: 0.1})


@pytest.mark.parametrize("h", [4e6, 1e8])
@pytest.mark.parametrize(("objective", "optimum"), [(ll.H2(), 6331.2), (ll.L2Gain(), 23.165)])
def test_the_pendulum(h, objective, optimum):
    plant = pendulum(h)
    design = ll.synthesize(plant, objective)
    assert design.gamma_opt == pytest.approx(optimum, rel=1e-3) and design.gamma < 1.02 * optimum
    assert design.floor == pytest.approx(optimum, rel=1e-3)
    assert ll.frozen_optimum(plant, objective) == pytest.approx(optimum, rel=1e-3)
    assert 0.999 * optimum < design.loop.frozen_cost() <= design.gamma


@pytest.mark.parametrize("h", [1e4, 1e7, 1e8])
def test_no_frozen_cost_is_below_the_optimum(h):
    design = ll.synthesize(lag(h))
    assert design.gamma_opt == pytest.approx(12.483, rel=1e-3)
    assert design.gamma_opt <= design.loop.frozen_cost() <= design.gamma < 1.02 * design.gamma_opt


@pytest.mark.parametrize("objective", [ll.H2(), ll.L2Gain()])
def test_a_scheduled_plant(objective):
    mild, stiff = (lag(h, "a", a=(0.5, 1)) for h in (1e3, 1e8))
    for function in (ll.optimal_gamma, ll.lower_bound, ll.frozen_optimum):
        assert function(stiff, objective) == pytest.approx(function(mild, objective), rel=0.01)


SMOOTH = np.array([[-20, 1], [-200, 0]]), [[0], [-800]], [[1, 0]], 0  # u has a finite rate under white noise


@pytest.mark.parametrize(("objective", "h"), [(ll.H2(), 1e7), (ll.L2Gain(), 1e8)])
def test_analysis(objective, h):
    mild, stiff = (ll.analyze(lag(pole, "a", a=(0.5, 1)), SMOOTH, objective).gamma for pole in (1e4, h))
    assert stiff == pytest.approx(mild, rel=0.01)
