"""Designs that several test files share. Each is synthesised once."""

from functools import cache

import pytest

import lpvlift as ll

RECIPES = {
    "cells": ("academic", {"cells": [3, 2], "time_scale": 1}),  # the stand-in
    "polytope": ("polytopic", {"time_scale": 1}),
    "fixed": ("three_state_lti", {"constraints": [ll.L2Gain(outputs=[0, 1], bound=100)]}),
    "car": ("lane_keeping", {}),
    "stiff": ("spinning_disks", {}),
    "gain": ("polytopic", {"objective": ll.L2Gain()}),
    "quadratic": ("polytopic", {"objective": ll.QuadraticPerformance(-1, [[0.1, 0], [0, 0]], 1, bound=None)}),
}


@cache
def _design(name):
    plant, options = RECIPES[name]
    return ll.synthesize(ll.example_plant(plant), **options)


@pytest.fixture
def designs():
    return _design


@pytest.fixture(params=RECIPES)
def design(request):
    return _design(request.param)
