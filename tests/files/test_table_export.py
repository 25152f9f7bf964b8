"""Designs of the corner form in MATLAB files, in python-control and in plots."""

import numpy as np
import pytest
from matplotlib import pyplot
from scipy.io import loadmat
from tests.corner_cases import RECIPES, corner_design

import lpvlift as ll
from lpvlift.model.values import coordinates
from lpvlift.simulation import tabulation
from lpvlift.simulation.norms import frequency_response


def frozen_from_mat(variables, p):
    """The recipe of docs/designs.md."""
    T = variables["controller"][0, 0]
    if "simplices" in T.dtype.names:
        weights = np.einsum("ijk,j->ik", np.atleast_3d(T["simplices"]), np.append(p - T["origin"].ravel(), 1))
        page = weights.min(axis=0).argmax()
        b = weights[:, page].clip(min=1e-300)
        q = b / np.cumsum(b[::-1])[::-1]
    else:
        page, q = 0, p[T["used"].ravel().astype(int) - 1]
    w = np.ones(1)
    for knots, value in zip(T["axes"].ravel(), q, strict=False):
        knots = knots.ravel()
        i = np.sum(knots[1:-1] < value)
        t = (value - knots[i]) / (knots[i + 1] - knots[i])
        w = np.kron(w, np.r_[np.zeros(i), 1 - t, t, np.zeros(len(knots) - i - 2)])
    M = (np.atleast_3d(T["matrices"])[:, :, page] @ w).reshape(T["size"].ravel().astype(int), order="F")
    n = int(T["order"].item())
    return M[:n, :n], M[:n, n:], M[n:, :n], M[n:, n:]


def distance(plant, point, K, exact):
    grid = np.geomspace(1e-2, 1e3, 150)
    ours, theirs = (
        frequency_response(ll.FeedbackLoop(plant, tuple(each)).at(point), grid) for each in (K, exact)
    )
    return np.linalg.norm(ours - theirs, axis=(1, 2)).max() / np.linalg.norm(theirs, axis=(1, 2)).max()


@pytest.mark.parametrize("name", [name for name in RECIPES if name != "square"])
def test_frozen_controllers_follow_from_the_table(name, tmp_path):
    design, rng = corner_design(name), np.random.default_rng(1)
    variables, values = loadmat(design.export_mat(tmp_path / "design.mat")), design.plant.value_set
    assert variables["format"] == "lpvlift-export/3"
    assert variables["controller"][0, 0]["error"] <= 0.002
    borders = [corner for each in design.controller.cells for corner in each.cell.corners()]
    for point in values.sample(20, rng) + borders:
        p, rates = coordinates(values, point), None
        if design.controller.needs_rates:
            rates = [rng.uniform(*(each.rate or (-9, 9))) for each in values.parameters]
            p = np.append(p, rates)
        exact = design.controller.at(point, rates)
        assert distance(design.plant, point, frozen_from_mat(variables, p), exact) < 0.003


def test_the_table_of_a_polytope_keeps_the_certificate(tmp_path):
    design = corner_design("square")
    variables, values = loadmat(design.export_mat(tmp_path / "design.mat")), design.plant.value_set
    X = design.certificate.lyapunov
    for point in values.sample(20, np.random.default_rng(1)) + values.corners():
        K = frozen_from_mat(variables, point.ravel())
        A, B, _, _ = ll.FeedbackLoop(design.plant, K).at(point)
        assert np.linalg.eigvalsh(X @ A + A.T @ X + X @ B @ B.T @ X / design.gamma)[-1] < 0
    for vertex in values.corners():
        K = frozen_from_mat(variables, vertex.ravel())
        assert distance(design.plant, vertex, K, design.controller.at(vertex)) < 1e-8


def test_a_smaller_tolerance_gives_a_closer_table(tmp_path):
    design = corner_design("car")
    variables = loadmat(design.export_mat(tmp_path / "design.mat", tolerance=1e-4))
    for v in np.linspace(10, 35, 41)[:, None]:
        assert distance(design.plant, v, frozen_from_mat(variables, v), design.controller.at(v)) < 1.5e-4


@pytest.mark.parametrize("name", ["car", "curved"])
def test_the_export_holds_the_design_file(name, tmp_path):
    design = corner_design(name)
    variables = loadmat(design.export_mat(tmp_path / "design.mat", tolerance=0.1), simplify_cells=True)
    (tmp_path / "design.json").write_text(variables["design_file"])
    assert (
        ll.load_design(tmp_path / "design.json").gamma == design.gamma == variables["certificate"]["gammas"]
    )
    assert ("plant" in variables) == (name == "car")


def test_a_table_that_cannot_be_made_is_refused(tmp_path, monkeypatch):
    design = corner_design("car")
    for tolerance in (0, float("nan"), "0.1", True, 2):
        with pytest.raises(ll.InputError, match="tolerance must be"):
            design.export_mat(tmp_path / "design.mat", tolerance=tolerance)
    monkeypatch.setattr(tabulation, "MAX_POINTS", 10)
    with pytest.raises(ll.TooLargeError, match=r"more than 10 points.*raise tolerance"):
        design.export_mat(tmp_path / "design.mat")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", RECIPES)
def test_python_control_gets_the_controller(name):
    design, rng = corner_design(name), np.random.default_rng(0)
    values, K = design.plant.value_set, design.controller
    point, x, y = values.sample(1, rng)[0], rng.normal(size=K.order), rng.normal(size=design.plant.sizes["y"])
    np.testing.assert_array_equal(design.state_space(point).A, K.at(point).A)
    p = coordinates(values, point)
    rates = np.full(len(p) * K.needs_rates, 1.5)
    (A, B, C, D), system = K.at(point, rates if K.needs_rates else None), design.io_system()
    np.testing.assert_allclose(system.dynamics(0, x, [*y, *p, *rates]), A @ x + B @ y)
    np.testing.assert_allclose(system.output(0, x, [*y, *p, *rates]), C @ x + D @ y)


@pytest.mark.parametrize("name", ["measured", "curved", "grid", "square"])
def test_the_plots_show_the_design(name):
    design = corner_design(name)
    *curves, bound = ll.plot_frozen_cost(design, points=5).axes[0].lines
    assert 0 < max(curve.get_ydata().max() for curve in curves) < bound.get_ydata()[0] == design.gamma
    assert len(ll.plot_responses(design, "frequency").axes[0].lines) >= 11
    pyplot.close("all")
