"""Controllers in discrete time: their steps, their report, and their loop with the continuous plant."""

import json
import pickle
import re
import warnings

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from tests.corner_cases import corner_design
from tests.sampled_cases import NAMES, design_of, sampled

import lpvlift as ll


@pytest.mark.parametrize("name", NAMES)
def test_a_short_period_keeps_the_frozen_costs(name):
    design, K = design_of(name), sampled(name)
    assert 0 < K.spectral_radius < 1
    assert K.worst_cost == K.loop.frozen_cost(K.worst_point)
    assert json.loads(json.dumps(K.summary()))["worst_cost"] == K.worst_cost
    assert "no proof" in str(K)
    for point in K.value_set.corners():
        assert (
            K.worst_cost
            >= K.loop.frozen_cost(point)
            == pytest.approx(design.loop.frozen_cost(point), rel=0.02)
        )


def test_a_step_advances_the_continuous_state():
    K, y = sampled("measured"), np.array([0.3, -1.0])
    A, B, C, _ = K.continuous.at([35], [-3])  # a point of the table
    exact = expm(np.eye(7, 5) @ np.hstack([A, B]) * K.dt)
    x = (exact @ exact)[:5, 5:] @ y
    K.step(y, {"v": 35}, {"v": -3})
    np.testing.assert_allclose(K.step({"yaw_rate": -1, "offset_ahead": 0.3}, 35, -3), C @ x, rtol=1e-9)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(K)).state, x, rtol=1e-9)
    K.reset()
    assert not K.state.any()


def test_the_table_keeps_the_jump_at_a_border():
    K = sampled("lifted")
    for v in (22.5, 22.5 + 1e-9):
        np.testing.assert_allclose(K.at([v]).A, expm(K.continuous.at([v]).A * K.dt), rtol=1e-6, atol=1e-9)
    assert not np.allclose(K.at([22.5]).B, K.at([22.5 + 1e-9]).B, rtol=1e-3)


@pytest.mark.parametrize("name", ["measured", "integrator"])
def test_simulate_agrees_with_an_ode_solver(name):
    K = sampled(name)
    (low,), (high,), plant, count = K.value_set.low, K.value_set.high, K.plant, 30
    start, rate = 0.51 * low + 0.49 * high, 0.1 * (high - low)  # it crosses the middle
    path, ones = ll.Trajectory([0, 0.3], [start, start + 0.3 * rate]), np.ones(plant.sizes["wp"])
    x, u = np.full(len(plant.A), 0.01), np.zeros(1)
    run = K.loop.simulate(
        path, ll.Trajectory([0, 0.07, 0.07, 1], np.outer([0, 0, 1, 94], ones)), initial_state=x
    )
    assert not K.state.any()
    for k in range(count):
        t = k * K.dt
        G, w = plant.at(path(t)), max(k - 6, 0) * ones
        u = K.step(G.Cy @ x + G.Dyp @ w + G.Dyu @ u, path(t), [rate])
        np.testing.assert_allclose(run.u[np.searchsorted(run.t, t + 0.4 * K.dt)], u, rtol=1e-5)

        def slope(s, x, u=u, w=w, t=t):
            G = plant.at(path(s))
            return G.A @ x + G.Bp @ (w + w.any() * 100 * (s - t)) + G.Bu @ u

        x = solve_ivp(slope, (t, t + K.dt), x, rtol=1e-9, atol=1e-12).y[:, -1]
    np.testing.assert_allclose(run.x[-1], x, rtol=1e-5)
    assert len(np.unique(run.u)) == count + 2  # with the 0 before the first sample, and the sample at the end


def test_an_integrator_stays_exact():
    run = sampled("integrator").loop.simulate(ll.Trajectory([0, 1, 25], [1, 1.37, 1.37]), [1, 0], step=1)
    assert abs(run.y[-1, 0]) < 1e-8 < 0.1 < np.abs(run.y).max()


def test_the_costs_count_what_happens_between_samples():
    """With a long period, against simulations on a fine grid."""
    with warnings.catch_warnings(action="ignore", category=ll.LpvliftWarning):
        K = corner_design("curved").sampled(0.4, tolerance=0.05)
    rest = ll.Trajectory.constant([0.5], 24)

    def energy(wp):
        run = K.loop.simulate(rest, ll.Trajectory.steps(K.dt, wp), step=0.02)
        return np.trapezoid(np.sum(run.zp**2, axis=1), run.t)

    h2 = sum(energy([each / K.dt, [0, 0]]) for each in np.eye(2))
    assert K.loop.frozen_cost([0.5]) == pytest.approx(h2, rel=2e-3)
    assert K.loop.h2_cost(rest) == pytest.approx(h2, rel=2e-3)
    mean, error = K.loop.monte_carlo_cost(rest, runs=300)
    assert abs(mean - h2) < 4 * error < 0.1 * h2

    run = K.loop.simulate(rest, ll.Trajectory.steps(K.dt, [[1, 0], [0, 0]]), step=0.02)
    last = np.append(np.diff(run.t) > 1e-9, False)
    first, size = run.zp[:-1][last[:-1]], 20  # the rows at the start of each fine step, and those of a period
    pulse = ((first + run.zp[1:][last[:-1]]) / 2).reshape(-1, size * 2)
    peak = np.linalg.norm(np.fft.rfft(pulse, 4096, axis=0), axis=1).max() / np.sqrt(size)
    assert K.loop.frozen_cost([0.5], ll.L2Gain(inputs=[0])) == pytest.approx(peak, rel=2e-3)


def test_a_period_that_destabilises_is_refused_with_one_that_serves():
    design = design_of("car")
    with pytest.raises(ll.InputError, match=r"dt = 1 makes the loop unstable at v = .*; dt = ") as refusal:
        design.sampled(1)
    with warnings.catch_warnings(action="error"):
        K = design.sampled(float(re.findall(r"dt = (\S+)", str(refusal.value))[1]))
    assert K.dt >= 0.02 and K.worst_cost < 1.05 * design.loop.worst_frozen().cost


def test_the_limit_of_stability_is_that_of_the_formula():
    """x+ = (a - 4 (1 - a) / k^2) x with a = exp(-k dt), which reaches -1 first at k = 1."""
    design, limit = design_of("gain"), -np.log(3 / 5)
    with pytest.raises(ll.InputError, match="unstable at k = 1;"):
        design.sampled(1.01 * limit)
    with pytest.warns(ll.LpvliftWarning, match=r"worst frozen cost rises from .* above gamma; dt = "):
        K = design.sampled(0.97 * limit, tolerance=0.1)
    assert K.spectral_radius == pytest.approx(4 - 5 * np.exp(-K.dt)) and K.notes


@pytest.mark.parametrize("dt", [0, -1, float("nan"), float("inf"), "0.01", True, None, 1e-300, 1e300])
def test_a_bad_period_is_refused(dt):
    with pytest.raises(ll.InputError, match="dt"):
        design_of("gain").sampled(dt)


def test_bad_input_to_a_step_is_named():
    K = sampled("measured")
    for arguments, message in [
        (([0, 0], 20), "needs the parameters' rates"),
        (([0], 20, 0), "y needs a value for each of"),
        (({"yaw": 0}, 20, 0), "'yaw'"),
        (([0, np.nan], 20, 0), "y has a NaN"),
        (([1, 1], 36, 0), r"'v' = 36 is outside its range \[10, 35\]"),
        (([1, 1], 20, 4), r"'v_rate' = 4 is outside its range \[-3, 3\]"),
        (([1, 1], 20, {"w": 1}), "'w'"),
    ]:
        with pytest.raises(ll.InputError, match=message):
            K.step(*arguments)
    assert not K.state.any()


def test_a_sampled_controller_runs_on_another_plant():
    K = sampled("gain")
    plant = ll.Plant.from_expressions(parameters={"g": (1, 9), "k": (1, 2)}, A="-k", Bp=1, Bu="g", Cp=1, Cy=1)
    run = ll.FeedbackLoop(plant, K).simulate(ll.Trajectory.constant({"g": 3, "k": 2}, 3), [1], step=1)
    assert run.x[-1, 0] == pytest.approx(1 / (2 + 3 * 2))


def test_what_a_sampled_loop_cannot_do_is_refused():
    loop = sampled("car").loop
    for call in (lambda: loop.at([20]), loop.worst_switching, lambda: ll.plot_responses(loop)):
        with pytest.raises(ll.InputError, match="this one is sampled"):
            call()
    for call in (loop.simulate, loop.h2_cost):
        with pytest.raises(ll.TooLargeError, match="sampling periods"):
            call(ll.Trajectory.constant([20], 1e9))
    with pytest.warns(ll.LpvliftWarning, match="outside its rate bounds"):
        assert np.isfinite(
            sampled("measured").loop.simulate(ll.Trajectory([0, 0.1], [10, 35]), step=1).u
        ).all()


def test_a_direct_term_that_loops_through_the_plants_feedthrough_is_named():
    plant = ll.Plant(Dpp=[[1], [0]], Dpu=[[-1], [0.1]], Dyp=1, Dyu=-0.9)
    design = ll.synthesize(plant, ll.L2Gain(), direct=True)
    assert abs(design.controller.at().D.item() * 0.9) > 1
    with pytest.raises(ll.InputError, match=r"no period serves.*direct term and Dyu"):
        design.sampled(1e-3)
