"""Sweeps with the real solver. The stand-in's figures were found with two other solvers."""

import math

import numpy as np
import pytest

import lpvlift as ll
from lpvlift.sweeps import sweep


def test_the_stand_in_in_both_classes():
    grid = {"a": [1.4, 2.0], "scalings": ["full", "dg"]}
    table = sweep("academic", grid, time_scale=1, bounds=["gamma", "floor", "frozen_optimum"], progress=False)
    assert list(table.status) == ["ok", "ok", "ok", "infeasible"] and table.stand_in.all()
    assert list(table.gamma_opt) == pytest.approx([64.6028, 218.404, 1159.77, math.inf], rel=1e-3)
    assert list(table.floor) == pytest.approx([30.092, 30.092, 98.39, 98.39], rel=1e-3)
    assert table.frozen_optimum[0] == pytest.approx(25.7212, rel=1e-3)
    assert (table.gamma / table.gamma_opt)[:3].between(1, 1.02).all()
    assert list(table.norm_bound**2) == pytest.approx(list(table.gamma))


def test_a_trade_off_curve_equals_single_solves():
    plant, objective = ll.example_plant("three_state_lti"), ll.H2(outputs=[2, 3, 4])
    options = {"objective": objective, "bounds": "gamma_opt", "progress": False}
    table = sweep(plant, {"bound": [5, 23.6, 100]}, constraints=[ll.L2Gain(outputs=[0, 1])], **options)
    single = ll.optimal_gamma(plant, objective=objective, constraints=[ll.L2Gain(outputs=[0, 1], bound=23.6)])
    assert list(table.status) == ["infeasible", "ok", "ok"]
    assert table.gamma_opt[1] == pytest.approx(single, rel=1e-6)
    assert table.gamma_opt[2] < table.gamma_opt[1]


def test_objectives_are_swept_on_a_file_of_arrays(tmp_path):
    plant = ll.example_plant("three_state_lti")
    np.savez(tmp_path / "plant.npz", **{name: M for name, M in plant.matrices.items() if M.size})
    grid = {"objective": [ll.H2(outputs=[2, 3, 4]), ll.L2Gain(), ll.L2Gain(outputs=[7])]}
    table = sweep(tmp_path / "plant.npz", grid, bounds="gamma_opt", progress=False)
    assert list(table.status) == ["ok", "ok", "invalid"]
    assert table.gamma_opt[0] == pytest.approx(60.03694, rel=1e-3)  # from the Riccati equations
    assert (table.objective[1], table.plant[1], table.stand_in[1]) == ("l2", "plant.npz", False)
