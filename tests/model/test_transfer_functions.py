"""Stiff weights and transfer matrices with rounding noise, against exact arithmetic and Riccati equations."""

from fractions import Fraction

import control as ct
import numpy as np
import pytest
from scipy.linalg import solve_continuous_are

import lpvlift as ll
from lpvlift.model.systems import state_space
from lpvlift.search.hidden import hidden_unstable_mode


def exact_response(plant, s):
    """wp -> zp at a real s, with no rounding beyond that in the stored matrices."""
    n = plant.sizes["x"]
    M = np.vectorize(Fraction, otypes=[object])(np.block([[plant.A, plant.Bp], [plant.Cp, plant.Dpp]]))
    M[range(n), range(n)] -= Fraction(s)
    for k in range(n):
        M[k + 1 :] -= np.outer(M[k + 1 :, k], M[k]) / M[k, k]
    return float(M[n, n])


STIFF = {
    "h*(s + 4)/(s + h)": 1,
    "h**2*(s + 1)*(s + 4)/(s + h)**2": 2,
    "h*(s + 4)/(s + h)*10/(s + 0.01)": 2,
    "h**3*(s + 1.1)**3/(s + h)**3": 3,
    "(s + 1.3)*(s + 4)/((s/h)**2 + 1.4*s/h + 1)": 2,
    "(s**2 + 0.7*s + 4.1)/(s/h + 1)**2": 2,
    "(s**2 + 0.7*s + 4.1)/((s/h + 1)*(s + 0.3))": 2,
    "h**2*(s + 1)*(s + 2)*(s + 4)/((s + h)**2*(s + 3))": 3,
    "h**2*(s + 1)*(s + 4)/((s + h)*(s + 2*h))*(s + 3)/(2*s + 6)": 2,
    "h**4/(s + h)**4": 4,
}


@pytest.mark.parametrize("text", STIFF)
@pytest.mark.parametrize("h", [1.7e4, 1.2345e8])
def test_a_stiff_weight_keeps_its_slow_response_in_every_spelling(text, h):
    system = eval(text, {"s": ct.tf("s"), "h": h})
    for weight in (text, system, (system.num[0][0], system.den[0][0])):
        for side in ("wp", "zp"):
            plant = ll.Plant(Dpp=0.37, constants={"h": h}).weighted(**{side: {0: weight}})
            assert plant.sizes["x"] == STIFF[text]
            for s in (0.0, 0.9, 50.0, h):
                expected = 0.37 * eval(text, {"s": s, "h": h})
                assert exact_response(plant, s) == pytest.approx(expected, rel=2e-15 * h)
            assert np.abs(plant.A).max() < 30 * h


@pytest.mark.parametrize("seed", range(40))
def test_any_mixture_of_real_and_complex_poles_and_zeros(seed):
    rng = np.random.default_rng(seed)

    def factors(degree, high):
        pairs = rng.integers(degree // 2 + 1)
        speeds = 10 ** rng.uniform(-2, high, degree - pairs)
        return [f"(s**2 + {w * rng.uniform(0.1, 1.9)}*s + {w**2})" for w in speeds[:pairs]] + [
            f"(s + {w})" for w in speeds[pairs:]
        ]

    n = rng.integers(2, 7)
    text = "*".join(["3", *factors(rng.integers(n - 1, n + 1), 2)]) + "/" + "/".join(factors(n, 7))
    plant = ll.Plant(Dpp=1).weighted(zp={0: text})
    assert plant.sizes["x"] == n
    for s in (0.0, 0.9, 50.0, 1e7):
        assert exact_response(plant, s) == pytest.approx(eval(text, {"s": s}), rel=1e-5, abs=0)


def test_fast_and_slow_modes_have_their_own_states():
    s, h = ct.tf("s"), 1e8
    system = h * (s + 4) / (s + h) * 10 / (s + 0.01)
    for weight in (system, ct.ss(system)):
        plant = ll.Plant(Dpp=1, signal_names={"x": [], "zp": ["e"]}).weighted(zp={"e": weight})
        assert plant.signal_names["x"] == ("e_weight0", "e_weight1")
        assert plant.A.diagonal() == pytest.approx([-0.01, -h], rel=1e-12) and not plant.A[0, 1]
        assert exact_response(plant, 0) == pytest.approx(4000, rel=1e-12)


def riccati_h2(A, Bp, Bu, Cp, Dpu, Cy, Dyp):
    X = solve_continuous_are(A, Bu, Cp.T @ Cp, Dpu.T @ Dpu)
    Y = solve_continuous_are(A.T, Cy.T, Bp @ Bp.T, Dyp @ Dyp.T)
    return np.trace(Bp.T @ X @ Bp) + np.trace(X @ Bu @ np.linalg.solve(Dpu.T @ Dpu, Bu.T) @ X @ Y)


def standard_problem(A, b, c):
    """Inputs (d, n, u) and outputs (c x, u, c x + 0.1 n), where dx/dt = A x + b (d + u)."""
    B, C = np.outer(b, [1.0, 0, 1]), np.outer([1.0, 0, 1], c)
    D = np.array([[0, 0, 0], [0, 0, 1], [0, 0.1, 0]])
    return ct.ss(A, B, C, D), riccati_h2(np.array(A), B[:, :2], B[:, 2:], C[:2], D[:2, 2:], C[2:], D[2:, :2])


def test_a_converted_pair_of_free_masses_has_four_states():
    A = [[0, 0, 1, 0], [0, 0, 0, 1], [-12, 12, -0.2, 0.2], [7.2, -7.2, 0.12, -0.12]]
    system, optimum = standard_problem(A, [0, 0, 1, 0], [0, 1, 0, 0])
    plant = ll.Plant.from_control(ct.tf(system), u=2, y=2)
    assert plant.sizes["x"] == 4
    assert optimum == pytest.approx(1.78993, rel=1e-5)
    assert ll.optimal_gamma(plant) == pytest.approx(optimum, rel=1e-4)


def random_system(rng):
    """Minimal, with up to three integrators in a chain, in a dense basis and at any speed."""
    n, k, p, m = rng.integers(1, 6), rng.integers(4), rng.integers(1, 4), rng.integers(1, 4)
    A = np.zeros((n + k, n + k))
    A[:n, :n], A[n:, n:] = rng.normal(size=(n, n)), np.eye(k, k=1)
    T, rate = np.linalg.qr(rng.normal(size=A.shape))[0], 10 ** rng.uniform(-2, 2)
    B, C = rng.normal(size=(n + k, m)) * 10 ** rng.uniform(-2, 2, m), rng.normal(size=(p, n + k))
    return ct.ss(rate * T @ A @ T.T, rate * T @ B, C @ T.T, rng.normal(size=(p, m)).round()), rate


@pytest.mark.parametrize("seed", range(40))
def test_a_converted_system_gets_its_order_back(seed):
    system, rate = random_system(np.random.default_rng(seed))
    found = state_space(ct.tf(system))
    assert len(found.A) == system.nstates
    for s in rate * np.array([0.1j, 1j, 10j]):
        np.testing.assert_allclose(ct.ss(found.A, found.B, found.C, found.D)(s), system(s), rtol=1e-5)


def test_a_converted_weight_loses_the_integrator_that_it_does_not_show():
    A = [[0, 0, 1, 0], [0, 0, 0, 1], [-12, 12, -0.2, 0.2], [7.2, -7.2, 0.12, -0.12]]
    stretch = ct.tf(ct.ss(A, [[0], [0], [1], [0]], [[1, -1, 0, 0]], 0))
    plant = ll.Plant(Dpp=1).weighted(zp={0: stretch})
    assert plant.sizes["x"] == 2
    assert exact_response(plant, 0) == pytest.approx(1 / 19.2)


@pytest.mark.parametrize(
    ("text", "order"),
    [("1/(s + 1) + 1e-9/(s - 1)", 2), ("1e8*s/((s**2 - 1)*(s + 1e8))", 3), ("(s + 1e-9)/(s*(s + 1))", 2)],
)
def test_a_faint_or_slow_unstable_mode_is_not_taken_for_noise(text, order):
    assert len(state_space(eval(text, {"s": ct.tf("s")})).A) == order


@pytest.mark.parametrize("block", [[[1.0]], [[0.0]], [[0, 2], [-2, 0]], [[0, 1], [0, 0]]])
def test_a_mode_that_only_the_disturbance_moves_is_still_hidden_after_conversion(block):
    rng, k = np.random.default_rng(0), len(block)
    A, B = rng.normal(size=(3 + k, 3 + k)), rng.normal(size=(3 + k, 2))
    A[3:, :3], A[3:, 3:], B[3:, 1] = 0, block, 0
    T = np.linalg.qr(rng.normal(size=A.shape))[0]
    system = ct.tf(ct.ss(T @ A @ T.T, T @ B, rng.normal(size=(2, 3 + k)), 0))
    plant = ll.Plant.from_control(system, u=1, y=1)
    assert plant.sizes["x"] == 3 + k
    assert "not stabilizable" in hidden_unstable_mode(plant)
