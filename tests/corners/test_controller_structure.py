"""Regions for the poles, targets, direct terms and state feedback."""

import json

import control
import cvxpy as cp
import numpy as np
import pytest
from benchmarks.plants import regular_plant
from scipy.linalg import null_space, solve_continuous_are

import lpvlift as ll

pytestmark = pytest.mark.filterwarnings("ignore::lpvlift.LpvliftWarning")


def tracking(pole=0.003):
    plant = ll.Plant(A=[[0, 1], [-7.5, -4.5]], Bp=[0, 0], Bu=[0, 0.5], Cp=[-1, 0], Dpp=1, Cy=[-1, 0], Dyp=1)
    return plant.weighted(zp={0: f"(s/2 + 3)/(s + {pole})"}, effort={0: 0.01})


def poles(design):
    points = design.plant.value_set.sample(12, np.random.default_rng(0))
    return np.concatenate([np.linalg.eigvals(design.loop.at(point).A) for point in points])


def round_trip(design, folder):
    copy = ll.load_design(design.save(folder / "design.json"))
    assert copy.law == design.law and str(copy) == str(design)
    return copy


def test_a_radius_costs_little():
    design = ll.synthesize(
        ll.example_plant("two_parameter"), ll.L2Gain(), constraints=[ll.Poles(radius=500)], cells=2
    )
    assert design.gamma_opt == pytest.approx(1.9490, rel=1e-3) and design.gamma < 1.99
    assert np.abs(poles(design)).max() < 500


@pytest.mark.parametrize("options", [{}, {"feedback": "state"}, {"measured_rates": True}])
def test_all_three_parts_of_a_region(options, holds, tmp_path):
    plant = regular_plant(3, 2, (1,)).with_rates({"p0": 0.5})
    region = [ll.Poles(radius=8, decay=0.2), ll.Poles(decay=0.9, damping=0.9)]
    design = round_trip(ll.synthesize(plant, constraints=region, cells=1, **options), tmp_path)
    s = poles(design)
    assert np.all((abs(s) < 8) & (s.real < -0.9) & (-s.real > 0.9 * abs(s))) and holds(design)
    assert design.floor < ll.optimal_gamma(plant, cells=1, **options) < 0.999 * design.gamma_opt

    data = json.loads((path := tmp_path / "design.json").read_text())
    data["constraints"][0]["decay"] = 3
    path.write_text(json.dumps(data))
    with pytest.raises(ll.CertificateError):
        ll.load_design(path)


def test_a_mode_that_cannot_be_moved_is_named():
    with pytest.raises(ll.InfeasibleError, match=r"s = -0\.003 cannot be seen in y.*x\[2\]"):
        ll.synthesize(tracking(), ll.L2Gain(), constraints=[ll.Poles(decay=0.1)])


def test_a_target_gives_a_slow_controller(holds):
    design = ll.synthesize(tracking(), ll.L2Gain(), target=1.2)
    assert design.gamma <= 1.2 and design.fastest_pole < 30 and holds(design, 1)
    assert np.abs(poles(design)).max() < design.constraints[0].radius < 30
    with pytest.raises(ll.InfeasibleError, match=r"bound 0\.8 cannot"):
        ll.synthesize(tracking(), ll.L2Gain(), target=0.8)


def test_gamma_against_the_radius():
    curve = ll.trade_off(tracking(), ll.L2Gain(), ll.Poles(damping=0.1), [10, 30, 100])
    assert np.all(np.diff(curve.gamma_opt) < 0)
    options = {"objective": ll.L2Gain(), "constraints": [ll.Poles(damping=0.1)], "workers": 1}
    table = ll.sweep(tracking(), {"bound": [10, 30]}, bounds=["gamma_opt"], **options)
    assert table.gamma_opt.tolist() == pytest.approx(curve.gamma_opt[:2].tolist(), rel=1e-4)


def test_a_static_plant_needs_a_direct_term(tmp_path):
    plant = ll.Plant(Dpp=[[1], [0]], Dpu=[[-2], [0.1]], Dyp=1, Dyu=-2)
    design = round_trip(ll.synthesize(plant, ll.L2Gain(), direct=True), tmp_path)
    assert design.gamma_opt == pytest.approx(0.04994, rel=1e-4) == design.floor
    assert 0.1 / 4.01**0.5 <= design.loop.frozen_cost() <= design.gamma  # the distance from a point to a line


@pytest.mark.parametrize("seed", range(3))
def test_a_direct_term_matches_the_standard_lmis(seed, holds):
    """Those of Gahinet and Apkarian (1994), in which the whole controller is projected out."""
    G, rng = regular_plant(seed, 3, ()), np.random.default_rng(seed)
    G = ll.Plant(**G.matrices | {"Dpp": 3 * rng.normal(size=(4, 4)), "Dyu": rng.normal(size=(2, 2))})
    X, Y, gamma, eye = (
        cp.Variable((3, 3), symmetric=True),
        cp.Variable((3, 3), symmetric=True),
        cp.Variable(),
        np.eye,
    )
    constraints = [cp.bmat([[X, eye(3)], [eye(3), Y]]) >> 0]
    for V, A, B, C, D, seen in (
        (X, G.A, G.Bp, G.Cp, G.Dpp, np.c_[G.Cy, G.Dyp]),
        (Y, G.A.T, G.Cp.T, G.Bp.T, G.Dpp.T, np.c_[G.Bu.T, G.Dpu.T]),
    ):
        N = null_space(np.c_[seen, np.zeros((2, 4))])
        M = cp.bmat([[V @ A + A.T @ V, V @ B, C.T], [B.T @ V, -gamma * eye(4), D.T], [C, D, -gamma * eye(4)]])
        constraints.append(N.T @ M @ N << 0)
    design = ll.synthesize(G, ll.L2Gain(), direct=True)
    assert design.gamma_opt == pytest.approx(
        cp.Problem(cp.Minimize(gamma), constraints).solve("CLARABEL"), rel=1e-4
    )
    assert holds(design, 1)


@pytest.mark.parametrize(("Bu", "Cy"), [("1 + p/2", 1), (1, "1 + p/2"), ("1 + p/2", "1 - q/2")])
def test_a_scheduled_direct_term(Bu, Cy, holds):
    parameters = [ll.Parameter("p", (0, 1), rate=1), ll.Parameter("q", (0, 1))]
    plant = ll.Plant.from_expressions(
        parameters=parameters, A=-1, Bp=1, Bu=Bu, Cp=[1, 0], Dpp=[1, 0], Dpu=[1, 0.3], Cy=Cy, Dyp=1
    )
    options = {"direct": True, "cells": 1}
    design = ll.synthesize(plant, ll.L2Gain(), **options)
    assert design.gamma < 0.9 and holds(design)
    if Bu == 1 or Cy == 1:
        assert holds(ll.synthesize(plant, ll.L2Gain(), constraints=[ll.Poles(radius=5)], **options))
    else:
        with pytest.raises(ll.InputError, match=r"Bu and Cy both vary.*filter"):
            ll.synthesize(plant, ll.L2Gain(), constraints=[ll.Poles(radius=5)], **options)


def test_a_direct_term_for_h2_needs_an_exact_measurement(holds):
    plant = ll.Plant(A=1, Bp=1, Bu=1, Cp=[1, 0], Dpu=[0, 1], Cy=1)
    design = ll.synthesize(plant, direct=True)
    assert design.gamma_opt == pytest.approx(1 + 2**0.5, rel=1e-3) and holds(design, 1)
    with pytest.raises(ll.InputError, match="H2 norm infinite"):
        ll.synthesize(plant.weighted(noise={0: 1}), direct=True)


@pytest.mark.parametrize("seed", range(3))
def test_state_feedback_is_lqr(seed, holds):
    G = regular_plant(seed, 4, ())
    P = solve_continuous_are(G.A, G.Bu, G.Cp.T @ G.Cp, G.Dpu.T @ G.Dpu)
    design = ll.synthesize(G, feedback="state", backoff=1e-5)
    assert design.gamma_opt == pytest.approx(np.trace(G.Bp.T @ P @ G.Bp), rel=1e-5) == design.floor
    assert np.abs(design.controller.at().D + G.Bu.T @ P).max() < 0.03 * np.abs(G.Bu.T @ P).max()
    assert design.controller.order == 0 and holds(design, 1)


def test_scheduled_state_feedback_can_be_sampled(holds):
    design = ll.synthesize(ll.example_plant("lane_keeping").with_rates({"v": 3}), feedback="state")
    assert holds(design) and design.floor < design.gamma < 0.026
    assert design.sampled(0.002).worst_cost < 1.05 * design.gamma


def test_integral_action_with_an_integrator_in_the_weight(tmp_path):
    with pytest.raises(ll.InfeasibleError, match=r"not detectable.*integral="):
        ll.synthesize(tracking(0), ll.L2Gain())
    design = round_trip(ll.synthesize(tracking(0), ll.L2Gain(), integral=True), tmp_path)
    assert design.gamma_opt == pytest.approx(0.91054, rel=1e-4) == design.floor
    assert 0.998 * design.gamma_opt < design.loop.frozen_cost() < design.gamma

    K, G, s = design.state_space(), control.tf(0.5, [1, 4.5, 7.5]), 1j * np.logspace(-5, 4, 300)
    S = control.feedback(1, G * K)
    assert np.abs(K.poles()).min() == 0 and S.poles().real.max() < 0 and abs(S.dcgain()) < 1e-9
    assert np.hypot(abs((s / 2 + 3) / s * S(s)), abs(0.01 * K(s) * S(s))).max() < design.gamma


@pytest.mark.parametrize(
    "options", [{"constraints": [ll.Poles(decay=0.5, radius=20)]}, {"direct": True, "target": 2}]
)
def test_the_error_after_a_step_goes_to_zero(options, tmp_path):
    plant = ll.Plant.from_expressions(
        parameters=[ll.Parameter("k", (1, 3), rate=1)],
        A="-k",
        Bp=0,
        Bu=1,
        Cp=-1,
        Dpp=1,
        Cy=-1,
        Dyp=1,
        signal_names={"y": ["e"], "x": ["speed"]},
    ).weighted(zp={0: "(s/2 + 1)/s"} if "target" in options else None, effort={0: 0.1})
    design = round_trip(ll.synthesize(plant, ll.L2Gain(), integral="e", cells=1, **options), tmp_path)
    path = ll.Trajectory([0, 2, 30], {"k": [1, 3, 3]})
    for loop in (design.loop, design.sampled(0.01).loop):
        assert abs(loop.simulate(path, [1.0]).y[-1, 0]) < 1e-5
    assert design.export_mat(tmp_path / "design.mat").exists()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ll.synthesize(tracking(), ll.L2Gain(), integral=[1]), "integral"),
        (lambda: ll.Poles(), "needs a radius"),
        (lambda: ll.Poles(radius=-1), "radius must"),
        (lambda: ll.Poles(damping=1), "below 1"),
        (lambda: ll.Poles(radius=1, decay=2), "no pole"),
        (lambda: ll.synthesize(tracking(), ll.Poles(radius=1)), "expected an objective"),
        (lambda: ll.synthesize(tracking(), ll.L2Gain(), feedback="states"), "did you mean 'state'"),
        (lambda: ll.synthesize(tracking(), ll.L2Gain(), target="1"), "finite number"),
        (lambda: ll.synthesize(tracking(), ll.L2Gain(), direct=True, method="lifting"), "method='corners'"),
        (lambda: ll.synthesize(ll.example_plant("polytopic"), direct=1), "True or False"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ll.InputError, match=message):
        call()


def test_the_notes_of_a_target_are_about_the_design_that_is_returned():
    free = ll.Plant(A=1, Bp=1, Bu=1, Cp=1, Cy=1)  # with no limit on the radius, its optimum is 0
    assert not ll.synthesize(free, ll.L2Gain(), feedback="state", target=0.1).notes
    plant = ll.Plant(A=1, Bp=[1, 0], Bu=1, Cp=[1, 0], Dpu=[0, 1], Cy=1, Dyp=[0, 1])
    tight = ll.synthesize(plant, target=1.002 * ll.optimal_gamma(plant))
    assert not tight.constraints and "raise target" in tight.notes[0]
