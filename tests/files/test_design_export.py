"""The controller in MATLAB files and in python-control."""

import subprocess
import sys

import control
import numpy as np
import pytest
from scipy.io import loadmat

import lpvlift as ll
from lpvlift.model.values import coordinates


def frozen_from_mat(variables, p):
    """The recipe of docs/designs.md."""
    cells = variables["controller"].ravel()
    K = next(K for K in cells if np.all((K["ranges"][:, 0] <= p) & (p <= K["ranges"][:, 1])))
    Delta = K["constant"] + K["slopes"] @ (p - K["centre"].ravel())
    G = np.linalg.solve(np.eye(len(Delta)) - Delta @ K["Dzw"], Delta)
    return K["A"] + K["Bw"] @ G @ K["Cz"], K["By"] + K["Bw"] @ G @ K["Dzy"], K["Cu"] + K["Duw"] @ G @ K["Cz"]


def test_frozen_controllers_follow_from_the_mat_file_alone(design, tmp_path):
    variables, values = loadmat(design.export_mat(tmp_path / "design.mat")), design.plant.value_set
    for point in values.sample(12, np.random.default_rng(0)):
        rebuilt = frozen_from_mat(variables, coordinates(values, point))
        for theirs, ours in zip(rebuilt, design.controller.at(point)[:3], strict=True):
            np.testing.assert_allclose(theirs, ours, rtol=0, atol=1e-8 * np.abs(ours).max())
    certificate = variables["certificate"][0, 0]
    np.testing.assert_array_equal(certificate["lyapunov"], design.certificate.lyapunov)
    np.testing.assert_array_equal(certificate["scalings"][-1, 0], design.certificate.scalings[-1])
    assert tuple(certificate["gammas"].ravel()) == design.certificate.gammas


def test_the_mat_file_names_parameters_and_signals(designs, tmp_path):
    variables = loadmat(designs("car").export_mat(tmp_path / "car.mat"), simplify_cells=True)
    assert variables["parameter_names"] == "v" and list(variables["ranges"]) == [10, 35]
    assert list(variables["measurement_names"]) == ["offset_ahead", "yaw_rate"]
    variables = loadmat(designs("cells").export_mat(tmp_path / "cells.mat"), simplify_cells=True)
    assert "stand-in" in variables["name"] and len(variables["controller"]) == 6


def test_python_control_closes_the_frozen_loop(designs):
    design, point = designs("car"), {"v": 20}
    K, G = design.state_space(point, name="K"), design.plant.at(point)
    assert (K.name, K.input_labels, K.output_labels) == ("K", ["offset_ahead", "yaw_rate"], ["steering"])
    D = np.block([[G.Dpp, G.Dpu], [G.Dyp, G.Dyu]])
    loop = control.ss(G.A, np.hstack([G.Bp, G.Bu]), np.vstack([G.Cp, G.Cy]), D).lft(K)
    assert control.norm(loop, 2) ** 2 == pytest.approx(design.loop.frozen_cost(point), rel=1e-7)


def plant_system(plant, K):
    """The plant with wp, u and the parameters as inputs, and with the controller's labels."""
    m, u, measured = plant.sizes["wp"], plant.sizes["u"], plant.sizes["y"]

    def update(t, x, inputs, params):
        G = plant.closed(plant.value_set.block(inputs[m + u :]))
        return G.A @ x + G.Bp @ inputs[:m] + G.Bu @ inputs[m : m + u]

    def output(t, x, inputs, params):
        G = plant.closed(plant.value_set.block(inputs[m + u :]))
        return G.Cy @ x + G.Dyp @ inputs[:m] + G.Dyu @ inputs[m : m + u]

    inputs = [f"wp{i}" for i in range(m)] + K.output_labels + K.input_labels[measured:]
    return control.nlsys(
        update, output, states=len(plant.A), inputs=inputs, outputs=K.input_labels[:measured]
    )


@pytest.mark.parametrize("name", ["car", "cells", "polytope"])
def test_python_control_simulates_the_scheduled_loop(designs, name):
    design = designs(name)
    plant, values, K = design.plant, design.plant.value_set, design.io_system(name="K")
    G, m = plant_system(plant, K), plant.sizes["wp"]
    scheduled = range(plant.sizes["y"], K.ninputs)
    loop = control.interconnect(
        [G, K],
        inplist=[[(0, i)] for i in range(m)] + [[(0, G.ninputs - K.ninputs + i), (1, i)] for i in scheduled],
        outlist=[(1, 0)],
    )
    path = ll.Trajectory([0, 1], [values.corners()[0], values.corners()[-1]])
    t = np.linspace(0, 1, 11)
    inputs = np.array([[*np.ones(m), *coordinates(values, path(each))] for each in t]).T
    accuracy = {"rtol": 1e-5, "atol": 1e-8, "max_step": 0.05}
    theirs = control.input_output_response(loop, t, inputs, solve_ivp_kwargs=accuracy, squeeze=False)
    ours = design.loop.simulate(path, np.ones(m), step=0.005)
    state = np.append(ours.x[-1], ours.xc[-1])
    np.testing.assert_allclose(theirs.states[:, -1], state, rtol=0, atol=2e-3 * np.abs(state).max())
    assert theirs.outputs[0, -1] == pytest.approx(ours.u[-1, 0], rel=5e-3)


def test_a_parameter_may_come_from_another_subsystem(designs):
    design = designs("car")
    speed = control.ss(0, np.zeros((1, 1)), 1, 0, inputs="throttle", outputs="v")
    inputs = ["throttle", "offset_ahead", "yaw_rate"]
    both = control.interconnect([speed, design.io_system()], inputs=inputs, outputs="steering")
    x = np.ones(design.controller.order)
    np.testing.assert_allclose(both.output(0, [30, *x], [0, 0, 0]), design.controller.at([30]).C @ x)
    with pytest.raises(ll.LpvliftError, match="'v' = 0 is outside its range"):
        both.dynamics(0, np.array([0, *x]), [0, 0, 0])


def test_a_controller_is_not_evaluated_outside_its_range(designs):
    design = designs("car")
    K, x = design.io_system(), np.zeros(design.controller.order)
    for call in (K.dynamics, K.output, lambda t, x, inputs: design.state_space({"v": inputs[-1]})):
        with pytest.raises(ll.LpvliftError, match=r"'v' = 36 is outside its range \[10, 35\]"):
            call(0, x, [0, 0, 36])


def test_importing_the_library_loads_no_heavy_package():
    code = "import sys, lpvlift; print({'matplotlib', 'control', 'pandas', 'cvxpy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
