"""Frozen and time-varying costs, set beside closed forms, each other, and the certified bounds."""

import math

import control
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar

import lpvlift as ll
from lpvlift import Trajectory


def fixed_loop(A, B, C, D=None):
    return ll.FeedbackLoop(ll.Plant(A=A, Bp=B, Cp=C, **({} if D is None else {"Dpp": D})), None)


def spring(damping):
    """A mass on a spring of varying stiffness, which can be pumped like a swing."""
    A, B = [[0, 1], [0, -damping]], [[0], [1]]
    plant = ll.Plant(parameters={"k": (1, 2)}, A=A, Bw=[[0], [-1]], Cz=[[1, 0]], Bp=B, Cp=[[1, 0]])
    return ll.FeedbackLoop(plant, None)


@pytest.mark.parametrize(("zeta", "omega"), [(0.3, 1), (1e-4, 4e4), (0.01, 0.04)])
def test_the_norms_of_a_resonance(zeta, omega):
    loop = fixed_loop([[0, 1], [-(omega**2), -2 * zeta * omega]], [[0], [omega**2]], [[1, 0]])
    assert loop.frozen_cost() == pytest.approx(omega / (4 * zeta), rel=1e-8)
    assert loop.frozen_cost(None, ll.L2Gain()) == pytest.approx(0.5 / zeta / math.sqrt(1 - zeta**2), rel=1e-8)
    # The least real part of the transfer function is -1 / (4 zeta (1 + zeta)).
    assert loop.frozen_cost(None, ll.Passivity()) == pytest.approx(0.25 / zeta / (1 + zeta), rel=1e-8)


@pytest.mark.parametrize("seed", range(8))
def test_peaks_against_a_frequency_sweep(seed):
    rng = np.random.default_rng(seed)
    A, B, C, D, S = (rng.normal(size=shape) for shape in [(6, 6), (6, 2), (3, 6), (3, 2), (2, 3)])
    A -= (np.linalg.eigvals(A).real.max() + 0.05) * np.eye(6)
    system, units = control.ss(A, B, C, D), 10 ** rng.uniform(-4, 4, 6)
    loop = fixed_loop(A * units[:, None] / units, B * units[:, None], C / units, D)

    def quadratic(G):
        return np.linalg.eigvalsh(-np.eye(2) + S @ G + (S @ G).conj().T + 0.5 * G.conj().T @ G)[-1]

    grid = np.linspace(0, 8, 801)
    responses = np.moveaxis(system(1j * grid), -1, 0)
    measures = {ll.L2Gain(): lambda G: np.linalg.norm(G, 2), ll.QuadraticPerformance(-1, S, 0.5): quadratic}
    for objective, measure in measures.items():
        near = grid[np.argmax([measure(G) for G in responses])]
        fit = minimize_scalar(lambda w, f=measure: -f(system(1j * w)), bounds=(near - 0.01, near + 0.01))
        assert loop.frozen_cost(None, objective) == pytest.approx(-fit.fun, rel=1e-6)


def test_infinite_costs_and_a_peak_at_infinite_frequency():
    unstable, high_pass, rest = fixed_loop(1, 1, 1), fixed_loop(-1, 1, -1, 1), Trajectory.constant(None, 1)
    assert unstable.frozen_cost() == unstable.frozen_cost(None, ll.L2Gain()) == math.inf
    assert unstable.h2_cost(rest) == unstable.monte_carlo_cost(rest).mean == math.inf
    assert unstable.h2_cost(rest, periodic=False) == pytest.approx((math.e**2 - 3) / 4)
    assert high_pass.frozen_cost() == math.inf
    assert high_pass.frozen_cost(None, ll.L2Gain()) == pytest.approx(1)
    with pytest.raises(ll.InputError, match="feeds through"):
        high_pass.h2_cost(rest)


def test_frozen_costs_stay_below_the_certified_bounds(design):
    worst = design.loop.worst_frozen()
    assert design.loop.frozen_cost(worst.point) == worst.cost < design.gamma
    for point in design.plant.value_set.sample(10, np.random.default_rng(0)):
        assert design.loop.frozen_cost(point) <= worst.cost
        for constraint in design.constraints:
            assert design.loop.frozen_cost(point, constraint) < constraint.bound


@pytest.mark.parametrize("duration", [1e-2, 1, 1e3])
def test_a_frozen_trajectory_has_the_lyapunov_cost(design, duration):
    point = design.plant.value_set.corners()[-1]
    cost = design.loop.h2_cost(Trajectory.constant(point, duration))
    assert cost == pytest.approx(design.loop.frozen_cost(point, ll.H2()), rel=1e-6)


def test_against_the_integrated_covariance_equation():
    loop, stiffness = spring(0.5), lambda t: 1.5 + 0.5 * math.sin(2 * t)

    def slope(t, state):
        A, P = np.array([[0, 1], [-stiffness(t), -0.5]]), state[:4].reshape(2, 2)
        return [*(A @ P + P @ A.T + np.diag([0, 1])).ravel(), P[0, 0]]

    ends = np.array([1, 39, 40]) * math.pi
    energy = solve_ivp(slope, (0, ends[-1]), np.zeros(5), t_eval=ends, rtol=1e-9, atol=1e-12).y[-1] / math.pi
    path = Trajectory.from_function(stiffness, math.pi)
    assert loop.h2_cost(path, periodic=False, step=0.01) == pytest.approx(energy[0], rel=1e-4)
    assert loop.h2_cost(path, step=0.01) == pytest.approx(energy[2] - energy[1], rel=1e-4)


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize(("name", "hold"), [("stiff", 0.5), ("cells", 0.02), ("polytope", 0.3)])
def test_monte_carlo_agrees_with_the_covariance_equation(designs, name, hold, periodic):
    design = designs(name)
    path = Trajectory.steps(hold, design.plant.value_set.sample(30, np.random.default_rng(2)))
    cost = design.loop.h2_cost(path, periodic=periodic)
    mean, error = design.loop.monte_carlo_cost(path, runs=4000, periodic=periodic, step=hold / 4)
    assert abs(mean - cost) < 4 * error and 0 < error < 0.025 * cost
    assert cost < design.gamma


def test_monte_carlo_follows_its_seed():
    path = Trajectory([0, 1], [1, 1.1])
    first, again, other = (spring(1).monte_carlo_cost(path, runs=9, seed=s, step=0.1) for s in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("name", ["stiff", "cells", "polytope", "fixed"])
def test_the_worst_switching_lies_between_the_frozen_cost_and_gamma(designs, name):
    design = designs(name)
    path, cost = design.loop.worst_switching(trials=100)
    assert design.loop.worst_frozen().cost <= cost < design.gamma
    assert design.loop.h2_cost(path) == pytest.approx(cost, rel=1e-8)


def test_the_search_finds_parametric_resonance():
    damped, lively = spring(0.4), spring(0.2)
    quarter_periods = Trajectory.steps([math.pi / 2, math.pi / 2 / math.sqrt(2)], [1, 2])
    assert damped.worst_frozen() == ({"k": 1}, pytest.approx(1 / (2 * 0.4)))
    assert damped.worst_switching().cost >= damped.h2_cost(quarter_periods) > 1.2 * damped.worst_frozen().cost
    path, cost = lively.worst_switching()
    assert lively.worst_frozen().cost < cost == math.inf
    ends = [lively.simulate(path, initial_state=x, step=path.duration).x[-1] for x in np.eye(2)]
    assert np.abs(np.linalg.eigvals(ends)).max() > 1
