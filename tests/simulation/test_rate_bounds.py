"""Simulation under rate bounds."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from tests.corner_cases import corner_design

import lpvlift as ll

pytestmark = pytest.mark.filterwarnings("error:.*rate bounds")


def swing(**rates):
    """An oscillator that a changing stiffness pumps up."""
    plant = ll.Plant.from_expressions(
        parameters={"k": (1, 3), "c": (0.5, 0.8)}, A=[[0, 1], ["-k", "-c"]], Bp=[[0], [1]], Cp=[[1, 1]]
    )
    return ll.FeedbackLoop(plant.with_rates(rates), None)


@pytest.mark.parametrize(
    ("rate", "times", "k", "message"),
    [
        (
            1,
            [0, 1, 2],
            [1, 1, 3],
            r"'k' changes at the rate 2 at t = 1, outside its rate bounds \[-1.0, 1.0\]",
        ),
        (1, [0, 1, 1, 2], [1, 1, 3, 3], "'k' jumps at t = 1"),
        ((-0.5, 2), [0, 1, 2], [1, 3, 2], "rate -1 at t = 1"),
        (0, [0, 100], [1, 1.001], "rate 1e-05"),
    ],
)
def test_a_trajectory_that_is_too_fast_is_simulated_with_a_warning(rate, times, k, message):
    path, loop = ll.Trajectory(times, {"k": k, "c": [0.5] * len(k)}), swing(k=rate)
    with pytest.warns(ll.LpvliftWarning, match=message) as caught:
        run = loop.simulate(path, [1], step=1)
    assert [each.filename for each in caught] == [__file__]
    np.testing.assert_array_equal(run.x, swing().simulate(path, [1], step=1).x)
    for cost in (loop.h2_cost, loop.monte_carlo_cost):
        with pytest.warns(ll.LpvliftWarning, match=message):
            cost(path, step=1)


def test_only_a_periodic_trajectory_must_return_to_its_start():
    loop, path = swing(k=2), ll.Trajectory([0, 1, 1, 2], {"k": [1, 3, 3, 3], "c": [0.5, 0.5, 0.8, 0.8]})
    assert loop.h2_cost(path, periodic=False, step=1) > 0  # at the bound, and c may jump
    with pytest.warns(ll.LpvliftWarning, match="jumps from the trajectory's end to its start"):
        loop.h2_cost(path, step=1)


@pytest.mark.parametrize(
    ("rates", "moves"),
    [
        ({"k": 4, "c": 0.1}, True),
        ({"k": (-2, 9)}, True),
        ({"c": 0}, True),
        ({"k": (0, 4)}, False),
        ({"k": 0, "c": 0}, False),
    ],
)
def test_the_worst_switching_respects_the_bounds(rates, moves):
    loop = swing(**rates)
    path, cost = loop.worst_switching(trials=30)
    np.testing.assert_array_equal(path.values[0], path.values[-1])
    for p, changes in zip(loop.plant.value_set.parameters, np.diff(path.values, axis=0).T, strict=True):
        if p.rate:
            low, high = np.outer(p.rate, np.diff(path.times))
            assert np.all((low - 1e-9 <= changes) & (changes <= high + 1e-9))
    assert (np.ptp(path.values[:, 0]) > 0) == moves
    assert cost == pytest.approx(loop.h2_cost(path))
    assert cost >= loop.worst_frozen().cost * (1.1 if moves else 1)


def test_a_controller_gets_the_rates_that_it_needs():
    design, path = corner_design("measured"), ll.Trajectory([0, 2, 4], [11, 17, 13])
    w, n = np.ones(design.plant.sizes["wp"]), len(design.plant.A)

    def slope(t, state, rate):
        G, K = design.plant.at(path(t)), design.controller.at(path(t), [rate])
        x, xc = np.split(state, [n])
        return np.append(G.A @ x + G.Bp @ w + G.Bu @ K.C @ xc, K.A @ xc + K.B @ (G.Cy @ x + G.Dyp @ w))

    def final(rates):
        state = np.zeros(2 * n)
        for span, rate in zip([(0, 2), (2, 4)], rates, strict=True):
            state = solve_ivp(slope, span, state, args=(rate,), rtol=1e-5, atol=1e-9).y[:, -1]
        return state

    run, exact = design.loop.simulate(path, w, step=0.02), final([3, -2])
    error = np.abs(np.append(run.x[-1], run.xc[-1]) - exact).max()
    assert error < 1e-3 * np.abs(exact).max() and error < 0.02 * np.abs(final([0, 0]) - exact).max()


@pytest.mark.parametrize("name", ["car", "measured", "curved", "mixed"])
def test_admissible_trajectories_cost_less_than_gamma(name):
    design, rng = corner_design(name), np.random.default_rng(0)
    values = design.plant.value_set
    assert design.loop.worst_switching(trials=6).cost < design.gamma
    points = [values.coordinates(point) for point in values.sample(3, rng)]
    points = np.array([*points, points[0]])
    changes, (low, high) = np.diff(points[:, 0]), values.parameters[0].rate
    path = ll.Trajectory(np.cumsum([0, *(changes / np.where(changes > 0, high, low))]), points)
    assert min(map(design.loop.frozen_cost, points)) / 2 < design.loop.h2_cost(path, step=1) < design.gamma


def test_admissible_trajectories_amplify_less_than_gamma():
    design = corner_design("grid")
    path = ll.Trajectory(np.arange(0, 13, 3), [0, 3, 0, 3, 0])
    t = np.linspace(0, 12, 200)
    run = design.loop.simulate(path, ll.Trajectory(t, np.outer(np.sin(1.2 * t), [1, 0.5])), step=1)
    into, out = (np.trapezoid(np.sum(each**2, axis=1), run.t) for each in (run.wp, run.zp))
    assert 0.2 * design.gamma < np.sqrt(out / into) < design.gamma
