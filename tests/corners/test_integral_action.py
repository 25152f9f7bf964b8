"""Integral action with regions for the poles, longer weights, and plants far from the loop's speed."""

import control
import numpy as np
import pytest

import lpvlift as ll


@pytest.mark.parametrize("rate", [1e-2, 300])
def test_the_plants_own_poles_need_not_lie_in_the_region(rate):
    plant = ll.Plant(A=-rate, Bp=[1, 0], Bu=max(1, rate), Cp=[1, 0], Dpu=[0, 1], Cy=1, Dyp=[0, 1])
    design = ll.synthesize(plant, integral=True, constraints=[ll.Poles(decay=0.3, radius=200)])
    poles = np.linalg.eigvals(design.loop.at().A)
    assert poles.real.max() < -0.3 and np.abs(poles).max() < 200


def tracking(weight, rate=1.0):
    """wp is the reference, and y the error."""
    lag = ll.Plant(A=-rate, Bp=0, Bu=max(rate, 1), Cp=-1, Dpp=1, Cy=-1, Dyp=1)
    return lag.weighted(zp={0: weight}, effort={0: 0.1})


@pytest.mark.parametrize(
    ("weight", "W"),
    [
        ("1/(s*(s/10 + 1))", control.tf(10, [1, 10, 0])),
        ("(s + 1)*(s + 2)/(s*(s + 5))", control.tf([1, 3, 2], [1, 5, 0])),
        ({"A": [[0, 0], [3, -7]], "B": [[1], [0]], "C": [[0, 1]], "D": 0}, control.tf(3, [1, 7, 0])),
        ({"A": [[-1, 1], [1, -1]], "B": [[1], [0]], "C": [[0, 1]], "D": 0}, control.tf(1, [1, 2, 0])),
    ],
)
def test_a_weight_may_have_further_poles_in_any_realisation(weight, W):
    design = ll.synthesize(tracking(weight), ll.L2Gain(), integral=True)
    s = 1j * np.logspace(-4, 4, 400)
    K = design.state_space()(s)
    S = 1 / (1 + K / (s + 1))
    peak = np.hypot(abs(W(s) * S), abs(0.1 * K * S)).max()
    assert 0.98 * design.gamma_opt < peak < design.gamma
    assert design.loop.frozen_cost() == pytest.approx(peak, rel=0.01)


def test_a_fast_plant_does_not_blur_the_weights_integrator():
    design = ll.synthesize(tracking("1/s", 1e4), integral=True)
    assert design.gamma_opt * 0.99 < design.loop.frozen_cost() < design.gamma


def test_a_slow_plant_does_not_rule_out_short_periods():
    design = ll.synthesize(tracking("(s/2 + 1)/s", 1e-4), ll.L2Gain(), integral=True)
    K = design.sampled(1e-3)
    assert K.worst_cost == pytest.approx(design.loop.frozen_cost(), rel=0.01)
    assert ll.FeedbackLoop(design.plant, K).frozen_cost() == pytest.approx(K.worst_cost)


@pytest.mark.parametrize("Cy", [[[0, 1]], [[1, 0], [1, 1]]], ids=["a zero at 0", "more y than u"])
def test_integrators_that_u_cannot_hold_are_blamed(Cy):
    spring = ll.Plant(A=[[0, 1], [-2, -1]], Bp=[0, 1], Bu=[0, 1], Cp=[1, 0], Cy=Cy)
    with pytest.raises(ll.InfeasibleError, match=r"with integral action.*name fewer or others in integral="):
        ll.synthesize(spring, integral=True)


def test_analysis_shares_the_integrator_with_the_weight():
    design = ll.synthesize(tracking("(s/2 + 1)/s"), ll.L2Gain(), integral=True, target=1.0)
    error = ll.L2Gain(outputs=[0])
    found = ll.analyze(design.plant, design, error)
    assert found.gamma == pytest.approx(design.loop.frozen_cost(None, error), rel=0.01)
    assert found.lyapunov_at().shape == design.certificate.lyapunov_at().shape


def test_an_integrator_that_cannot_be_shared_is_named_wherever_it_stands():
    twice = ll.Plant(A=-1, Bp=0, Bu=1, Cp=[-1, -1], Dpp=[1, 1], Cy=-1, Dyp=1)
    with pytest.raises(ll.InputError, match="repeats another"):
        ll.synthesize(twice.weighted(zp={0: "1/s", 1: "2/s"}), ll.L2Gain(), integral=True)
    lag = ll.Plant.from_expressions(parameters={"k": (1, 3)}, A="-k", Bp=0, Bu=1, Cp=-1, Dpp=1, Cy=-1, Dyp=1)
    with pytest.raises(ll.InputError, match="varying gain after it"):
        ll.synthesize(lag.weighted(zp={0: "1/(s*(s/k + 1))"}), ll.L2Gain(), integral=True)
