"""Sampled controllers of every kind, each made once."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from tests.corner_cases import corner_design

import lpvlift as ll
from lpvlift.model.realization import Frozen
from lpvlift.proof.controller import Controller


@dataclass(frozen=True, eq=False)
class Given(Controller):
    """A controller whose matrices are known by a formula."""

    law: object = None

    @property
    def order(self):
        return len(self.at(self.value_set.centre).A)

    def at(self, point=None):
        return Frozen(*map(np.array, self.law(*self.value_set.coordinates(point))))


def lag(law, feedthrough=0.0):
    """A first-order plant with a disturbance at its input, under the controller `law(k)`."""
    plant = ll.Plant.from_expressions(
        parameters={"k": (1, 2)},
        A="-k",
        Bp=[[1, 0]],
        Bu=1,
        Cp=[[1], [0]],
        Dpu=[[0], [0.1]],
        Cy=1,
        Dyp=[[0, 0.1]],
        Dyu=feedthrough,
    )
    design = ll.synthesize(plant, ll.L2Gain(), time_scale=1)
    return replace(design, controller=Given(plant.value_set, design.controller.cells, law))


RECIPES = {
    "lifted": lambda: ll.synthesize(ll.example_plant("lane_keeping"), cells=2, time_scale=1),
    "integrator": lambda: lag(lambda k: ([[0.0]], [[1.0]], [[-2 * k]], [[-1 / k]]), 0.2),
    "gain": lambda: lag(lambda k: (np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), [[-4 / k]])),
}
NAMES = [*RECIPES, "car", "measured", "curved", "mixed", "square", "fixed"]


@cache
def design_of(name):
    return RECIPES[name]() if name in RECIPES else corner_design(name)


@cache
def _sampled(name):
    return design_of(name).sampled(0.01, tolerance=0.02 if name in ("mixed", "square") else 0.002)


def sampled(name):
    K = _sampled(name)
    K.reset()
    return K
