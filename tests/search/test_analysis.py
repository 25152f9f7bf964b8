"""Bounds for given controllers, against Lyapunov equations, frequency sweeps and the second solver."""

import warnings
from dataclasses import replace
from functools import cache

import control as ct
import numpy as np
import pytest
from scipy.linalg import block_diag, solve_continuous_lyapunov

import lpvlift as ll
from lpvlift import analyze
from lpvlift.lmi.problem import Solution
from lpvlift.proof.check import check
from lpvlift.proof.parts import closed_plant, lifted_part
from lpvlift.search import task
from lpvlift.search.analysis import AnalysisTask, least_gamma

pytestmark = pytest.mark.filterwarnings("error::lpvlift.LpvliftWarning")

CLOSE = 1e-3
LAG = ll.Plant(parameters={"a": (-1, 1)}, A=0, Bw=1, Cz=1, Bp=1, Bu=1, Cp=1, Cy=1)  # dx/dt = a x + wp + u


def loop(G, K):
    """(A, B, C, D) of the frozen plant G under u = K y."""
    Ac, Bc, Cc, Dc = K
    n, k = len(G.A), len(Ac)
    u = np.linalg.solve(np.eye(len(Dc)) - Dc @ G.Dyu, np.hstack([Dc @ G.Cy, Cc, Dc @ G.Dyp]))
    y = np.hstack([G.Cy, np.zeros((len(G.Cy), k)), G.Dyp]) + G.Dyu @ u
    dx = np.hstack([block_diag(G.A, Ac), np.vstack([G.Bp, np.zeros((k, G.Bp.shape[1]))])])
    zp = np.hstack([G.Cp, np.zeros((len(G.Cp), k)), G.Dpp]) + G.Dpu @ u
    return (*np.hsplit(dx + np.vstack([G.Bu @ u, Bc @ y]), [n + k]), *np.hsplit(zp, [n + k]))


def h2_cost(A, B, C, D):
    return np.trace(C @ solve_continuous_lyapunov(A, -B @ B.T) @ C.T)


def responses(A, B, C, D):
    s = 1j * np.r_[0, np.geomspace(1e-3, 1e5, 3000), 1e9]
    return C @ np.linalg.solve(s[:, None, None] * np.eye(len(A)) - A, B[None]) + D


def peak_gain(*system):
    return np.linalg.norm(responses(*system), 2, axis=(1, 2)).max()


def is_negative(matrix):
    sizes = np.sqrt(np.abs(matrix.diagonal()))
    return np.linalg.eigvalsh(matrix / np.outer(sizes, sizes))[-1] < 0


def assert_certifies(result, plant, controller_at):
    """The documented inequalities, at frozen points and in the user's coordinates."""
    X, gamma = result.lyapunov, result.gamma
    assert min(result.margins.values()) > 0 and is_negative(-X)
    for point in [*plant.value_set.corners(), *plant.value_set.sample(8, np.random.default_rng(0))]:
        A, B, C, D = loop(plant.at(point), controller_at(point))
        if isinstance(result.objective, ll.H2):
            assert is_negative(X @ A + A.T @ X + X @ B @ B.T @ X / gamma)
            assert np.trace(C @ np.linalg.solve(X, C.T)) < 1
            assert h2_cost(A, B, C, D) < gamma
        else:
            m, p = gamma * np.eye(B.shape[1]), gamma * np.eye(len(C))
            assert is_negative(np.block([[X @ A + A.T @ X, X @ B, C.T], [B.T @ X, -m, D.T], [C, D, -p]]))


def random_lti(seed, direct):
    rng = np.random.default_rng(seed)
    shapes = {
        "A": (3, 3),
        "Bp": (3, 2),
        "Bu": (3, 1),
        "Cp": (2, 3),
        "Dpu": (2, 1),
        "Cy": (2, 3),
        "Dyp": (2, 2),
    }
    shapes |= {"Dyu": (2, 1)} | ({"Dpp": (2, 2)} if direct else {})
    G = {name: rng.normal(size=shape) / 2 for name, shape in shapes.items()}
    A, B, C, D = (rng.normal(size=shape) / 2 for shape in ((2, 2), (2, 2), (1, 2), (1, 2)))
    return ll.Plant(**G | {"A": G["A"] - 2 * np.eye(3)}), (A - 2 * np.eye(2), B, C, D * direct)


@cache
def designed(name, objective=None, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ll.LpvliftWarning)
        return ll.synthesize(ll.example_plant(name), objective, **options)


@pytest.mark.parametrize("seed", range(4))
def test_time_invariant_h2_is_the_lyapunov_equation(seed):
    plant, K = random_lti(seed, direct=False)
    A, B, C, D = loop(plant, K)
    result = analyze(plant, K)
    assert 1 < result.gamma / h2_cost(A, B, C, D) < 1 + CLOSE
    assert result.norm_bound == pytest.approx(result.gamma**0.5)
    assert_certifies(result, plant, lambda point: K)
    channel = analyze(plant, K, ll.H2(inputs=1, outputs=0))
    assert channel.gamma == pytest.approx(h2_cost(A, B[:, 1:], C[:1], D), rel=CLOSE)


@pytest.mark.parametrize("seed", range(4))
def test_time_invariant_objectives_are_frequency_sweeps(seed):
    plant, K = random_lti(seed, direct=True)
    T = responses(*loop(plant, K))
    gain = analyze(plant, K, ll.L2Gain())
    assert 1 < gain.gamma / peak_gain(*loop(plant, K)) < 1 + CLOSE
    assert_certifies(gain, plant, lambda point: K)

    Q, S, R = np.diag([-3.0, -2.0]), np.array([[0.3, 1.0], [0.0, -0.5]]), np.diag([1.0, 0.5])
    forms = {
        ll.Passivity(bound=None): -(T + T.conj().mT) / 2,
        ll.QuadraticPerformance(Q, S, R, bound=None): Q + S @ T + T.conj().mT @ S.T + T.conj().mT @ R @ T,
    }
    for objective, form in forms.items():
        worst = np.linalg.eigvalsh(form).max()
        assert 0 < analyze(plant, K, objective).gamma - worst < CLOSE * abs(worst)


@pytest.mark.parametrize("scalings", ["full", "dg"])
@pytest.mark.parametrize(("objective", "worst"), [(ll.H2(), 1 / 4), (ll.L2Gain(), 1 / 2)])
def test_one_state_has_the_bound_of_its_worst_point(scalings, objective, worst):
    assert 1 < analyze(LAG, -3, objective, scalings=scalings).gamma / worst < 1 + CLOSE


def test_every_form_of_a_controller_gives_the_same_bound():
    system = ct.ss(-10, 10, -3, -1)
    plant = ll.Plant(A=-10, Bu=10, Cy=-3, Dyu=-1)
    bounds = [analyze(LAG, K).gamma for K in ((-10, 10, -3, -1), system, ct.tf([-1, -40], [1, 10]), plant)]
    assert bounds == pytest.approx([bounds[0]] * 4, rel=CLOSE)
    assert analyze(LAG, [system.A, system.B, system.C, system.D]).gamma == bounds[0]
    gains = (-3, [[-3]], np.array([-3.0]), ct.tf(-3, 1), ([], [], [], -3))
    assert [analyze(LAG, K).gamma for K in gains] == pytest.approx([1 / 4] * 5, rel=CLOSE)
    assert analyze(ll.Plant(A=-2, Bp=1, Cp=1), None).gamma == pytest.approx(1 / 4, rel=CLOSE)
    assert analyze(ll.Plant(Dpp=3, Dpu=1, Dyp=1), -1, ll.L2Gain()).gamma == pytest.approx(2, rel=CLOSE)


@pytest.mark.parametrize("scalings", ["full", "dg"])
def test_own_scheduled_controller_cancels_the_parameters_that_it_sees(scalings):
    plant = ll.Plant.from_expressions(
        parameters={"unseen": (0, 1), "v": (2, 10)}, A="4/v + unseen", Bp=1, Bu="v", Cp=1, Cy=1
    )
    K = ll.Plant.from_expressions(parameters={"v": (1, 20)}, Dyu="-(4/v + 3)/v")
    result = analyze(plant, K, scalings=scalings)  # dx/dt = (unseen - 3) x + wp
    assert 1 < result.gamma * 4 < (1 + CLOSE if scalings == "dg" else 1.5)
    assert "0.25" in str(analyze(LAG, -3)) and "<table" in result._repr_html_()


def test_dg_is_no_better_than_full_block_and_two_scalings_no_worse_than_one():
    plant = ll.example_plant("academic", {"a": 0.4})
    narrow = [replace(p, range=(p.range[0] / 2, p.range[1] / 2)) for p in plant.value_set.parameters]
    plant = ll.Plant(parameters=narrow, **plant.matrices)
    K = designed("academic").controller.at(plant.value_set.centre)
    full, dg = analyze(plant, K), analyze(plant, K, scalings="dg")
    shared = [analyze(plant, K, shared=True, time_scale=scale).gamma for scale in (0.1, 1.0)]
    assert full.gamma < dg.gamma and full.gamma < min(shared) and shared[0] != pytest.approx(shared[1])
    for result in (full, dg):
        assert_certifies(result, plant, lambda point: K)
    for options, result in (({}, full), ({"scalings": "dg"}, dg)):
        assert analyze(plant, K, solver="clarabel", **options).gamma == pytest.approx(result.gamma, rel=2e-3)


@pytest.mark.parametrize(
    ("name", "objective", "options"),
    [
        ("academic", None, {}),
        ("academic", None, {"cells": (2, 1)}),
        ("academic", None, {"scalings": "dg"}),
        ("polytopic", None, {}),
        ("spinning_disks", None, {}),
        ("missile", ll.L2Gain(), {}),
    ],
)
def test_a_design_is_analysed_at_or_below_its_gamma(name, objective, options):
    design = designed(name, objective, **options)
    result, alone = analyze(design.plant, design), analyze(design.plant, design.controller, objective)
    assert result.objective == design.objective
    assert max(result.gamma, alone.gamma) <= design.gamma
    assert alone.gamma == pytest.approx(result.gamma, rel=5e-3)
    assert_certifies(result, design.plant, design.controller.at)


def test_shared_scaling_lies_between_the_optimum_and_the_designs_gamma():
    design = designed("academic")
    shared = analyze(design.plant, design, shared=True).gamma
    assert design.gamma_opt * (1 - 1e-5) <= shared <= design.gamma
    assert analyze(design.plant, design).gamma < 0.95 * shared


def test_a_design_against_another_plant_and_objective():
    design = designed("academic", cells=(2, 1))
    other = ll.example_plant("academic", {"a": 0.95})
    first, second = other.value_set.parameters
    for ends in ((-0.5, 0.7), (0.1, 0.7)):  # across the border of the cells, and inside one
        plant = ll.Plant(parameters=[replace(first, range=ends), second], **other.matrices)
        assert_certifies(analyze(plant, design, ll.L2Gain()), plant, design.controller.at)
    swapped = ll.Plant(parameters=[second, first], **other.selected(w=[2, 0, 1], z=[2, 0, 1]).matrices)
    assert analyze(swapped, design).gamma == pytest.approx(analyze(other, design).gamma, rel=CLOSE)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("scalings", ["full", "dg"])
def test_units_do_not_matter(seed, scalings):
    def bound(time, x1, x2, xc, u, y, p, zp):
        plant = ll.Plant.from_expressions(
            parameters={"k": (p, 2 * p)},
            A=[[0, time * x2 / x1], [f"{-time * x1 / x2 / p}*k", f"{-time * p}/k"]],
            Bp=[0, time**0.5 / x2],
            Bu=[0, time * u / x2],
            Cp=[zp * x1, 0],
            Cy=[x1 / y, 0],
        )
        K = (-50 * time, 50 * time * y / xc, 95 * xc / u, -97 * y / u)
        return analyze(plant, K, scalings=scalings).gamma / zp**2

    units = 10 ** np.random.default_rng(seed).uniform(-4, 4, 8)
    assert bound(*units) == pytest.approx(bound(*np.ones(8)), rel=CLOSE)


def test_stiff_lightly_damped_and_uncoupled_loops():
    stiff = ll.Plant(A=np.diag([-1e-4, -1, -1e6]), Bp=[1, 1, 1e5], Cp=[1, 1, 1])
    assert analyze(stiff, None).gamma == pytest.approx(h2_cost(stiff.A, stiff.Bp, stiff.Cp, 0), rel=CLOSE)
    resonant = ll.Plant(A=[[0, 1], [-1, -1e-6]], Bp=[0, 1], Cp=[1, 0])
    assert 1 < analyze(resonant, None, ll.L2Gain()).gamma / 1e6 < 1 + CLOSE
    assert 0 < analyze(ll.Plant(A=-np.eye(2), Bp=[1, 0], Cp=[0, 1]), None).gamma < 1e-9


def test_a_bound_decides():
    passive = ll.Plant(parameters={"a": (1, 2)}, A=0, Bw=-1, Cz=1, Bp=1, Cp=1, Dpp=0.5)
    assert analyze(passive, None, ll.Passivity()).gamma == pytest.approx(-0.5, rel=CLOSE)
    assert analyze(LAG, -3, ll.L2Gain(bound=0.51)).gamma < 0.51
    with pytest.raises(ll.InfeasibleError, match=r"bound 0\.49 cannot be certified.* is 0\.5"):
        analyze(LAG, -3, ll.L2Gain(bound=0.49))


def test_an_unstable_frozen_loop_is_named():
    with pytest.raises(ll.InfeasibleError, match=r"unstable at a = 1, with a pole at s = 0\.5"):
        analyze(LAG, -0.5)
    with pytest.raises(ll.InfeasibleError, match="pole at s = 0 "):
        analyze(LAG, -1)


@pytest.mark.parametrize("solver", ["builtin", "clarabel"])
def test_quadratic_stability_ends_where_theory_says(solver):
    def oscillator(high):  # x'' + x' + k x = 0 is quadratically stable iff sqrt(high) - sqrt(low) < 1
        A = [[0, 1], ["-k", -1]]
        return ll.Plant.from_expressions(parameters={"k": (1, high)}, A=A, Bp=[0, 1], Cp=[1, 0])

    assert analyze(oscillator(3.95), None, solver=solver).gamma > 0.5
    assert analyze(oscillator(3.9997), None).gamma > 1e3
    with pytest.raises(ll.InfeasibleError, match="frozen loops on a grid are stable"):
        analyze(oscillator(4.05), None, solver=solver)


@pytest.mark.parametrize("claim", [np.inf, 1e-3])
def test_a_failing_or_wrong_solver_is_no_verdict(monkeypatch, claim):
    solve = task.solve

    def faulty(*arguments):
        values = solve(*arguments).values
        return Solution("optimal", claim, 0.0, values, interior=lambda level: iter([values]))

    monkeypatch.setattr(task, "solve", faulty)
    monkeypatch.setattr(AnalysisTask, "refined", lambda _, done, __: done.units)
    with pytest.raises(ll.SolverError, match="feasible, but"):
        analyze(LAG, -3)


def test_a_tampered_proof_fails_the_check():
    parts, supply = [lifted_part(closed_plant(LAG, ll.Plant(Dyu=-3)))], ll.H2().supply(LAG)
    proof = least_gamma(AnalysisTask(parts, supply), 1.0)[1].certificate
    assert check(parts, [supply], proof)
    for change in (
        {"gammas": (0.99 * proof.gammas[0],)},
        {"lyapunov": 1.01 * proof.lyapunov},
        {"Z": (1.01 * proof.Z[0],)},
        {"first_scalings": (-proof.first_scalings[0],)},
    ):
        with pytest.raises(ll.CertificateError):
            check(parts, [supply], replace(proof, **change))


def test_a_direct_term_may_cancel_the_feedthrough():
    plant = ll.Plant(A=-1, Bp=1, Cp=1, Dpp=0.3, Dpu=0.1, Dyp=1)
    assert analyze(plant, -3).gamma == pytest.approx(0.5, rel=CLOSE)


NOISY = ll.Plant(A=-1, Bp=1, Bu=1, Cp=1, Dpu=1, Cy=1, Dyp=1)
DIRECT = ll.Plant.from_expressions(parameters={"d": (0, 1)}, A=-1, Bp=1, Cp=1, Dyu="d")


@pytest.mark.parametrize(
    ("plant", "controller", "options", "message"),
    [
        (NOISY, -1, {}, "H2 norm is infinite.*controller's direct term"),
        (ll.Plant(A=-1, Dpp=1), None, {}, "H2 norm is infinite.*filter"),
        (DIRECT, 2, {}, r"loop is not well-posed at d = 0\.5"),
        (DIRECT, 4, {}, r"loop is not well-posed at d = 0\.25"),
        (LAG, ct.tf(1, [1, 0.5], 0.1), {}, "discrete time"),
        (LAG, ct.tf([1, 0], 1), {}, "more zeros than poles"),
        (LAG, [[1, 2]], {}, r"controller's D must be 1 x 1, not of shape \(1, 2\)"),
        (LAG, (-1, np.nan, 1, 0), {}, "controller's B has a NaN"),
        (LAG, (-1, 1, 1), {}, "has 3 entries"),
        (LAG, "design.json", {}, "a controller is a design.*not 'design.json'"),
        (LAG, ct.ss(-1, [[1, 1]], 1, 0), {}, r"B must be 1 x 1, not of shape \(1, 2\)"),
        (LAG, ll.Plant.from_expressions(parameters={"b": (-1, 1)}, Dyu="b"), {}, "scheduled on 'b'"),
        (LAG, ll.Plant.from_expressions(parameters={"a": (0, 1)}, Dyu="a"), {}, r"'a' in \[0.0, 1.0\] only"),
        (LAG, ll.Plant(vertices=[-1, 1], Dzu=1, Dyw=1), {}, "scheduled on a polytope"),
        (ll.Plant(vertices=[-1, 1], A=-2, Bp=1, Cp=1), None, {"scalings": "dg"}, "need a box"),
        (LAG, -3, {"scalings": "D"}, "class of scalings"),
        (LAG, -3, {"time_scale": 2}, "needs shared=True"),
        (LAG, -3, {"shared": "no"}, "True or False"),
        (LAG, -3, {"objective": "h2"}, "expected an objective"),
        (LAG, -3, {"solver": "clarabell"}, "solver"),
        ("plant.json", -3, {}, "expected a Plant"),
    ],
)
def test_bad_input_names_its_cause(plant, controller, options, message):
    with pytest.raises(ll.InputError, match=message) as caught:
        analyze(plant, controller, **options)
    assert "\n" not in str(caught.value)


def test_limits():
    design = designed("academic")
    with pytest.raises(ll.InputError, match="full scheduling block"):
        analyze(design.plant, design, scalings="dg")
    with pytest.raises(ll.SolverError, match="too extreme"):
        analyze(LAG, -1e200)
    with pytest.raises(ll.TimeLimitError):
        analyze(design.plant, design, time_limit=1e-9)
    with pytest.raises(ll.TooLargeError, match="400 states"):
        analyze(ll.Plant(A=-np.eye(400), Bp=np.ones(400), Cp=np.ones(400)), None)
    ranges = {f"p{i}": (-1, 1) for i in range(16)}
    many = ll.Plant(parameters=ranges, A=-18, Bw=np.ones(16), Cz=np.ones(16), Bp=1, Cp=1)
    with pytest.raises(ll.TooLargeError, match="65536 vertices"):
        analyze(many, None)
    assert analyze(many, None, scalings="dg").gamma == pytest.approx(1 / 4, rel=CLOSE)


@pytest.mark.parametrize("scalings", ["full", "dg"])
def test_a_lag_and_a_parameter_that_do_not_commute(scalings):
    """Frozen, the two paths cancel. At any rate the gain is 1, and the optimum is degenerate."""
    plant = ll.Plant.from_expressions(parameters={"d": (-1, 1)}, A=-np.eye(2), Bp=[1, "d"], Cp=["d", -1])
    assert ll.analyze(plant, None, ll.L2Gain(), scalings=scalings).gamma == pytest.approx(1, abs=5e-4)
