"""Trajectories, and simulations set beside closed forms and SciPy's integrators."""

import itertools
import math

import control
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import lpvlift as ll
from lpvlift import Trajectory

# dx/dt = -k x + wp + u, zp = y = x
LAG = ll.Plant(parameters={"k": (0, 1000)}, A=0, Bw=-1, Cz=1, Bp=1, Bu=1, Cp=1, Cy=1)
OPEN = ll.FeedbackLoop(LAG, None)


def test_the_ways_to_give_a_trajectory():
    for points in ({"k": [1, 3, 7, 7]}, [{"k": 1}, {"k": 3}, {"k": 7}, {"k": 7}]):
        path = Trajectory([0, 2, 2, 5], points)
        assert [path(t)["k"] for t in (-1, 0, 1, 2, 9)] == [1, 1, 2, 7, 7]
    assert Trajectory.steps([1, 2], [np.eye(2), -np.eye(2)])(1.5).tolist() == [[-1, 0], [0, -1]]
    wave = Trajectory.from_function(lambda t: {"k": math.sin(t) + (t > 3)}, 10)
    assert len(wave.times) < 1000
    for t in [*np.linspace(0, 10, 77), 3 - 1e-9, 3 + 1e-9]:
        assert wave(t)["k"] == pytest.approx(math.sin(t) + (t > 3), abs=2e-4)


@pytest.mark.parametrize(
    "pulse",
    [
        Trajectory.steps([3.3, 1e-3, 6.699], [0, 1000, 0]),
        Trajectory([0, 3.3, 3.301, 3.302, 10], [0, 0, 1000, 0, 0]),
        Trajectory.from_function(lambda t: 1000 * (3.3 < t < 3.301), 10),
        Trajectory.from_function(lambda t: 500 * (0.033 < t < 0.035), 100, resolution=0.002),
    ],
)
def test_a_short_pulse_of_unit_area_is_not_stepped_over(pulse):
    assert OPEN.simulate(pulse, initial_state=[1], step=5).x[-1, 0] == pytest.approx(math.exp(-1), rel=1e-6)
    rest = Trajectory.constant({"k": 0}, pulse.duration)
    assert OPEN.simulate(rest, pulse, step=5).x[-1, 0] == pytest.approx(1, rel=1e-6)


def test_the_step_is_bounded_and_a_jump_shows_both_sides():
    run = OPEN.simulate(Trajectory.steps([1, 0.5], [2, 4]), lambda t: t, step=0.03)
    assert np.diff(run.t).max() <= 0.03 and run.t[-1] == 1.5
    assert run.parameters[run.t == 1].ravel().tolist() == [2, 4]
    t = run.t[run.t <= 1]
    np.testing.assert_allclose(run.zp[: len(t), 0], t / 2 - (1 - np.exp(-2 * t)) / 4, atol=1e-12)


@pytest.mark.parametrize("name", ["stiff", "cells", "polytope"])
def test_against_an_implicit_integrator(designs, name):
    """A ramp across the set, a jump back, and a second ramp ten times as fast."""
    design = designs(name)
    loop, (first, *_, last) = design.loop, design.plant.value_set.corners()
    path, wp = Trajectory([0, 0.5, 0.5, 0.55], [first, last, first, last]), np.ones(design.plant.sizes["wp"])
    run = loop.simulate(path, wp, step=0.002)

    def slope(t, x, end):
        A, B, _, _ = loop.at(path(min(t, end - 1e-12)))
        return A @ x + B @ wp

    x = np.zeros(len(design.certificate.lyapunov))
    for a, b in itertools.pairwise([0, 0.5, 0.55]):
        jacobian = lambda t, x, end: loop.at(path(min(t, end - 1e-12))).A  # noqa: E731
        x = solve_ivp(slope, (a, b), x, "LSODA", args=(b,), jac=jacobian, rtol=1e-6, atol=1e-9).y[:, -1]
    _, _, C, D = loop.at(last)
    np.testing.assert_allclose(np.append(run.x[-1], run.xc[-1]), x, rtol=0, atol=1e-3 * np.abs(x).max())
    np.testing.assert_allclose(run.zp[-1], C @ x + D @ wp, rtol=0, atol=1e-3 * np.abs(run.zp).max())
    G, K = design.plant.at(last), design.controller.at(last)
    np.testing.assert_allclose(run.u[-1], K.C @ run.xc[-1])
    np.testing.assert_allclose(run.y[-1], G.Cy @ run.x[-1] + G.Dyp @ wp + G.Dyu @ run.u[-1])


def test_the_lyapunov_function_falls_while_cells_switch_quickly(designs):
    design = designs("cells")
    points = design.plant.value_set.sample(200, np.random.default_rng(1))
    assert len({design.controller.cell_index(point) for point in points}) == 6
    for path in (Trajectory.steps(0.005, points), Trajectory(np.arange(8) * 0.01, points[:8])):
        run = design.loop.simulate(path, initial_state=[1, -1], step=0.005)
        x = np.hstack([run.x, run.xc])
        energy = np.sum(x @ design.certificate.lyapunov * x, axis=1)
        assert np.all(np.diff(energy)[np.diff(run.t) > 1e-6] < 0)


def test_fixed_controllers_in_every_form():
    path = Trajectory.steps(1, [1, 3])
    matrices = ([[-5]], [[1]], [[-10]], [[-2]])
    forms = [
        matrices,
        (-5, 1, -10, -2),
        control.ss(*matrices),
        control.tf([-2, -20], [1, 5]),
        lambda p: matrices,
    ]
    runs = [ll.FeedbackLoop(LAG, K).simulate(path, 1.0, step=0.1) for K in forms]
    for run in runs:
        np.testing.assert_allclose(run.u, runs[0].u, atol=1e-12)
    loop = control.feedback(control.tf(1, [1, 1]), control.tf([2, 20], [1, 5]))
    np.testing.assert_allclose(
        runs[0].zp[:11, 0], control.step_response(loop, runs[0].t[:11]).outputs, atol=1e-9
    )


def test_scheduled_controllers_in_every_form(designs):
    gain = ll.Plant.from_expressions(parameters={"k": (0, 1000)}, Dyu="k - 7")
    for controller in (gain, lambda point: point["k"] - 7):
        loop = ll.FeedbackLoop(LAG, controller)
        np.testing.assert_allclose([loop.at([3]).A, loop.at([900]).A], -7)
    design = designs("car")
    np.testing.assert_array_equal(ll.FeedbackLoop(design.plant, design).at([20]).A, design.loop.at([20]).A)


def test_a_disturbance_by_name(designs):
    loop, path = designs("car").loop, Trajectory.constant({"v": 20}, 1)
    by_name, in_order = (loop.simulate(path, wp, step=0.5) for wp in ({"side_force": 2}, [0, 2, 0, 0]))
    assert by_name.zp.any() and np.array_equal(by_name.zp, in_order.zp)


REST = Trajectory.constant([1], 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Trajectory([1, 2], [0, 0]), "starts at 0"),
        (lambda: Trajectory([0, 2, 1], [0, 0, 0]), "1 follows 2"),
        (lambda: Trajectory([0, 1], [0]), "2 times but 1 points"),
        (lambda: Trajectory([0, 1], [{"k": 1}, {"c": 1}]), "same names"),
        (lambda: REST([0, 1]), "at one time"),
        (lambda: ll.plot_simulation(OPEN.simulate(REST, step=1), [["zp"]]), "signals must be a list"),
        (lambda: Trajectory.steps([1, -1], [0, 0]), "positive"),
        (lambda: Trajectory.from_function(lambda t: math.nan, 1), "NaN"),
        (lambda: Trajectory.from_function(math.sin, 1, resolution=1e-12), "samples"),
        (lambda: OPEN.simulate(math.sin), "Trajectory.from_function"),
        (lambda: OPEN.simulate(Trajectory([0, 2], [0, 1001])), "t = 2: 'k' = 1001 is outside its range"),
        (lambda: OPEN.simulate(Trajectory.constant({"K": 1}, 1)), "did you mean 'k'"),
        (lambda: OPEN.simulate(REST, [1, 2]), "not 2 values"),
        (lambda: OPEN.simulate(REST, {"wind": 1}), "unknown entry of wp"),
        (lambda: OPEN.simulate(REST, initial_state=[1, 2]), "initial_state"),
        (lambda: OPEN.simulate(REST, step=0), "step must be a positive"),
        (lambda: OPEN.simulate(REST, step=1e-12), "raise step"),
        (lambda: OPEN.monte_carlo_cost(REST, seed=-1), "seed"),
        (lambda: OPEN.monte_carlo_cost(REST, runs=1), "runs"),
        (lambda: ll.FeedbackLoop(LAG, "PID"), "a controller is"),
        (lambda: ll.FeedbackLoop(LAG, (1, [[1, 2]], 1, 0)), "B must be 1 x 1"),
        (lambda: ll.FeedbackLoop(LAG, control.tf(1, [1, 1], 0.1)), "discrete time"),
        (lambda: ll.FeedbackLoop(ll.Plant(A=-1, Bu=1, Cy=1, Dyu=1), ([], [], [], 1)).at(), "not well-posed"),
    ],
)
def test_bad_input_is_named_in_one_line(call, message):
    with pytest.raises(ll.LpvliftError, match=message) as error:
        call()
    assert "\n" not in str(error.value)
