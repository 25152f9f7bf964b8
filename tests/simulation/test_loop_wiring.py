"""Points and signals are matched by name wherever names are given."""

import control
import numpy as np
import pandas as pd
import pytest

import lpvlift as ll


def spring(**parameters):
    plant = ll.Plant.from_expressions(
        parameters=parameters,
        constants={} if "c" in parameters else {"c": 0.5},
        signal_names={"y": ["position", "speed"]},
        A=[[0, 1], ["-k", "-c"]],
        Bp=[0, 1],
        Bu=[0, 1],
        Cp=[1, 0],
        Cy=np.eye(2),
    )
    return plant.weighted(effort={0: 0.5}, noise={0: 0.1, 1: 1})


def test_a_table_row_is_read_by_name():
    plant = spring(c=(0.4, 4), k=(0.4, 4))
    np.testing.assert_allclose(plant.at(pd.Series({"k": 3.0, "c": 1.0})).A[1], [-3, -1])


@pytest.mark.parametrize("cells", [1, 2])
def test_a_plant_may_have_parameters_that_the_design_does_not_see(cells):
    design = ll.synthesize(spring(k=(1, 4)), cells=cells)
    loop = ll.FeedbackLoop(spring(c=(0.4, 0.6), k=(1, 4)), design)
    assert loop.frozen_cost({"k": 3, "c": 0.5}) == pytest.approx(design.loop.frozen_cost({"k": 3}))
    ramp = ll.Trajectory([0, 2], {"k": [1, 4], "c": [0.5, 0.5]})
    assert loop.h2_cost(ramp) == pytest.approx(
        design.loop.h2_cost(ll.Trajectory([0, 2], {"k": [1, 4]})), rel=1e-3
    )


def test_a_design_brings_its_objective():
    design = ll.synthesize(spring(k=(1, 4)), ll.L2Gain())
    assert ll.FeedbackLoop(design.plant, design).worst_frozen().cost == design.loop.worst_frozen().cost


def test_a_python_control_system_is_wired_by_name():
    plant = spring(k=(1, 4))
    K = ll.synthesize(plant).state_space({"k": 2})
    swapped = control.ss(K.A, K.B[:, ::-1], K.C, 0, inputs=["speed", "position"])
    costs = [ll.FeedbackLoop(plant, each).frozen_cost({"k": 2}) for each in (K, swapped)]
    assert costs[0] == pytest.approx(costs[1])


def test_a_sweep_says_that_a_finished_plant_keeps_its_constants():
    with pytest.raises(ll.InputError, match="give the plant's file"):
        ll.sweep(spring(k=(1, 4)), {"c": [1, 2]})


GAIN = np.array([[-1.0, -2.0], [-3.0, -4.0]])


def closed(controller, **names):
    """The loop's A, which is the gain as it was wired."""
    plant = ll.Plant(A=np.zeros((2, 2)), Bu=np.eye(2), Cy=np.eye(2), signal_names=names)
    return ll.FeedbackLoop(plant, controller).at().A


@pytest.mark.parametrize(
    ("names", "labels"),
    [
        (["imu.rate", "imu.angle"], ["imu_angle", "imu_rate"]),
        (["imu.rate", "imu.angle"], ["angle", "rate"]),
        (["a.b.x", "a.c.x"], ["a_c_x", "a_b_x"]),
        (["Rate", "Angle"], ["angle", "rate"]),
        (["f", "F"], ["F", "f"]),
    ],
)
@pytest.mark.parametrize(
    "form",
    [
        lambda D, labels: control.ss([], [], [], D, inputs=labels, outputs=labels),
        lambda D, labels: control.tf(D[..., None], np.ones((2, 2, 1)), inputs=labels, outputs=labels),
        lambda D, labels: ll.Plant(Dyu=D, signal_names={"u": labels, "y": labels}),
        lambda D, labels: pd.DataFrame(D, labels, labels),
        lambda D, labels: ([], [], [], pd.DataFrame(D, labels, labels)),
    ],
)
def test_every_labelled_controller_is_wired_by_name(names, labels, form):
    np.testing.assert_allclose(closed(form(GAIN[::-1, ::-1], labels), u=names, y=names), GAIN)


@pytest.mark.parametrize("names", [{"y": ["gps.position", "imu.speed"]}, {}])
def test_an_exported_controller_may_be_reordered(names):
    plant = ll.Plant(**spring(k=(1, 4)).at(2).matrices, signal_names=names)
    K = ll.synthesize(plant).state_space()
    costs = [ll.FeedbackLoop(plant, each).frozen_cost() for each in (K, K[:, [1, 0]])]
    assert costs[0] == pytest.approx(costs[1])


@pytest.mark.parametrize(
    ("names", "labels"),
    [(["a", "b"], ["c", "d"]), (["a", "b"], ["a", "d"]), (["y[1]", "y[2]"], ["y[0]", "y[1]"])],
)
def test_other_labels_go_by_position(names, labels):
    np.testing.assert_allclose(closed(control.ss([], [], [], GAIN, inputs=labels), y=names), GAIN)


@pytest.mark.parametrize(("names", "labels"), [(["a", "b"], ["b", "c"]), (["a.x", "b.x"], ["b_x", "c"])])
def test_labels_that_contradict_the_position_are_refused(names, labels):
    with pytest.raises(ll.InputError, match="only in part"):
        closed(control.ss([], [], [], GAIN, inputs=labels), y=names)


def test_a_truth_value_is_no_gain():
    with pytest.raises(ll.InputError, match="a controller is"):
        ll.FeedbackLoop(ll.Plant(A=-1, Bu=1, Cy=1), True)


def test_a_design_is_refused_on_a_plant_with_its_signals_in_another_order():
    matrices = spring(k=(1, 4)).at(2).matrices
    design = ll.synthesize(ll.Plant(**matrices, signal_names={"y": ["a", "b"]}))
    with pytest.raises(ll.InputError, match="the design's y has the order"):
        ll.FeedbackLoop(ll.Plant(**matrices, signal_names={"y": ["b", "a"]}), design)


def test_an_initial_state_is_read_by_name():
    loop = ll.FeedbackLoop(ll.Plant(A=-np.eye(2), Bp=[1, 1], signal_names={"x": ["a", "b"]}), None)
    run = loop.simulate(ll.Trajectory.constant(None, 1), initial_state=pd.Series({"b": 2, "a": 1}))
    assert run.x[0].tolist() == [1, 2]
