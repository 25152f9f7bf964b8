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
