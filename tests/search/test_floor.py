"""The floor is a lower bound: Z is free at each point, and each cell of a design has its own."""

import json

import cvxpy as cp
import numpy as np
import pytest

import lpvlift as ll


def turning_output():
    """Two independent lags, of which the output weighs one at p = 0 and the other at p = 1."""
    return ll.Plant.from_expressions(
        parameters={"p": (0, 1)},
        A=-np.eye(2),
        Bp=np.eye(2),
        Cp=[["p", 0], [0, "1 - p"]],
        Bu=[0, 0],
        Cy=[0, 0],
    )


@pytest.mark.parametrize("as_polytope", [False, True])
def test_the_floor_finds_the_point_where_the_actuator_has_no_grip(as_polytope):
    """There the variance is that of the open loop, 1/2. At the grid's nearest point it is a third less."""
    block = {"vertices": [[[0.0]], [[1.0]]]} if as_polytope else {"parameters": {"p": (0, 1)}}
    ports = {"Bp": [[1, 0]], "Cp": [[1], [0]], "Dpu": [[0], [1]], "Cy": 10, "Dyp": [[0, 1]]}
    plant = ll.Plant(A=-1, Bu=-50 * 0.54, Bw=50, Dzu=1, **ports, **block)
    assert ll.frozen_optimum(plant) < 0.35
    assert 0.49 < ll.lower_bound(plant) < 0.5001


def test_the_floor_is_the_true_worst_cost_where_the_outputs_take_turns(independent):
    plant = turning_output()  # each state has the variance 1/2, and one Z for all p would add them
    assert ll.lower_bound(plant) == pytest.approx(0.5, rel=1e-4)
    design = ll.synthesize(plant, gap=0.2)
    assert 0.5 < design.gamma < 0.6
    assert independent.certificate_holds(design)


def test_the_floor_agrees_with_the_textbook_lmis():
    plant = ll.example_plant("academic", {"a": 0.4})
    n, gamma, constraints = plant.sizes["x"], cp.Variable(), []
    X, Y, I = cp.Variable((n, n), symmetric=True), cp.Variable((n, n), symmetric=True), np.eye(n)
    for G in map(plant.at, plant.value_set.grid(3)):
        (p, m), (y, u) = G.Dpp.shape, G.Dyu.shape
        L, M, Z = cp.Variable((n, y)), cp.Variable((u, n)), cp.Variable((p, p), symmetric=True)
        for A, B in ((G.A @ Y + G.Bu @ M, G.Bp), (X @ G.A + L @ G.Cy, X @ G.Bp + L @ G.Dyp)):
            constraints.append(cp.bmat([[A + A.T, B], [B.T, -np.eye(m)]]) << 0)
        C = G.Cp @ Y + G.Dpu @ M
        constraints += [cp.bmat([[Y, I, C.T], [I, X, G.Cp.T], [C, G.Cp, Z]]) >> 0, cp.trace(Z) <= gamma]
    coarse = cp.Problem(cp.Minimize(gamma), constraints).solve("CLARABEL")
    assert 0.9999 * coarse < ll.lower_bound(plant) < 1.02 * coarse


@pytest.fixture(scope="module")
def design():
    return ll.synthesize(ll.example_plant("academic", {"a": 0.4}), cells=2, time_scale=1)


def test_cells_with_their_own_z_agree_with_a_second_solver(design):
    other = ll.optimal_gamma(design.plant, cells=2, time_scale=1, solver="clarabel")
    assert design.gamma_opt == pytest.approx(other, rel=1e-4)
    assert design.certificate.Z is design.certificate.cell_Z[0] and np.trace(design.certificate.Z[0]) < 1


def test_a_file_is_of_version_2_only_if_cells_have_their_own_z(design, tmp_path):
    path = design.save(tmp_path / "cells.json")
    content = json.loads(path.read_text())
    assert content["format"] == "lpvlift-design/2"
    assert ll.load_design(path).margins == design.margins
    content["certificate"]["further_Z"][-1] = (
        0.5 * np.array(content["certificate"]["further_Z"][-1])
    ).tolist()
    path.write_text(json.dumps(content))
    with pytest.raises(ll.CertificateError):
        ll.load_design(path)
    for other in (ll.synthesize(turning_output()), ll.synthesize(turning_output(), ll.L2Gain(), cells=2)):
        assert json.loads(other.save(path).read_text())["format"] == "lpvlift-design/1"


@pytest.mark.parametrize(
    ("writer", "stored", "kept"), [("0.2.0", 3.0, True), ("0.1.0", 3.0, False), ("0.2.0", 99, False)]
)
def test_a_stored_floor_that_may_be_false_is_computed_afresh(design, writer, stored, kept, tmp_path):
    path = design.save(tmp_path / "design.json")
    content = json.loads(path.read_text())
    content["versions"]["lpvlift"], content["synthesis"]["floor"] = writer, stored
    path.write_text(json.dumps(content))
    assert ll.load_design(path).floor == pytest.approx(stored if kept else 3.1168, rel=1e-4)
