"""Results go to other processes by pickle, also after they were used."""

import copy
import pickle
from pathlib import Path

import numpy as np
import pytest

import lpvlift as ll

FILE = Path(__file__).parents[1] / "data" / "release_0_1" / "design_cells.json"
POINT = {"k": 1.5}


@pytest.fixture(params=[lambda item: pickle.loads(pickle.dumps(item)), copy.deepcopy], ids=["pickle", "copy"])
def clone(request):
    return request.param


def test_a_design_after_its_loop_was_used(clone):
    design = ll.load_design(FILE)
    cost, summary = design.loop.frozen_cost(POINT), (design.floor, design.summary())
    twin = clone(design)
    assert twin.loop.frozen_cost(POINT) == cost and (twin.floor, twin.summary()) == summary
    assert twin.verify() == design.margins


def test_loops_with_each_kind_of_controller(clone):
    design = ll.load_design(FILE)
    for controller in (design, -1, None, (-5, 1, -1, 0), ll.Plant(A=-5, Bu=1, Cy=-1)):
        loop = ll.FeedbackLoop(design.plant, controller, ll.L2Gain())
        assert clone(loop).frozen_cost(POINT) == loop.frozen_cost(POINT)


def test_what_is_made_from_a_design(clone):
    design = ll.load_design(FILE)
    path = ll.Trajectory.from_function(lambda t: {"k": 2 + np.sin(t)}, 1)
    run = design.loop.simulate(path, [1, 0])
    np.testing.assert_array_equal(clone(run).u, run.u)
    np.testing.assert_array_equal(design.loop.simulate(clone(path), [1, 0]).u, run.u)
    analysis = ll.analyze(design.plant, design)
    assert str(clone(analysis)) == str(analysis)
    K, x = design.io_system(), np.ones(design.controller.order)
    np.testing.assert_array_equal(clone(K).dynamics(0, x, [1, 2]), K.dynamics(0, x, [1, 2]))
