"""Designs of the corner form for the tests of simulation and export, each synthesised once."""

from functools import cache

import numpy as np

import lpvlift as ll

SPRING = {"Bp": [[0, 0], [1, 0]], "Bu": [[0], [1]], "Cp": [[1, 0], [0, 0]], "Dpu": [[0], [0.3]]}
SPRING |= {"Cy": [[1, 0]], "Dyp": [[0, 0.2]]}


def car(rate=3):
    return ll.example_plant("lane_keeping").with_rates({"v": rate})


def curved():
    A = [[0, 1], ["-2 - cos(rho)", "abs(rho) - 1"]]
    return ll.Plant.from_expressions(parameters=[ll.Parameter("rho", (-1, 2), rate=2)], A=A, **SPRING)


def gridded():
    models = [{"A": [[0, 1], [-k, -c]], **SPRING} for k, c in [(1, 0.2), (4, -0.1), (3, 0.5)]]
    return ll.Plant.from_grid({"h": [0, 1, 3]}, models, rates={"h": 1})


def mixed():
    parameters = [ll.Parameter("k", (1, 4), rate=(-0.5, 2)), ll.Parameter("c", (0.5, 1))]
    return ll.Plant.from_expressions(parameters=parameters, A=[[0, 1], ["-k", "-c"]], **SPRING)


def square():
    """A polytope that is no simplex, and lies in a plane of its block's four entries."""
    vertices = [np.diag([a, b]) for a in (-1, 1) for b in (-0.4, 0.4)]
    return ll.Plant(vertices=vertices, A=[[0, 1], [-2, -0.5]], Bw=[[0, 0], [1, 1]], Cz=np.eye(2), **SPRING)


RECIPES = {
    "car": lambda: ll.synthesize(car(), cells=2),
    "measured": lambda: ll.synthesize(car(), cells=2, measured_rates=True),
    "curved": lambda: ll.synthesize(curved(), cells=3),
    "grid": lambda: ll.synthesize(gridded(), ll.L2Gain()),
    "mixed": lambda: ll.synthesize(mixed(), cells=[2, 1], measured_rates=True),
    "square": lambda: ll.synthesize(square(), method="corners"),
    "fixed": lambda: ll.synthesize(ll.example_plant("three_state_lti"), method="corners"),
}


@cache
def corner_design(name):
    return RECIPES[name]()
