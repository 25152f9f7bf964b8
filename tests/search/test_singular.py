"""Singular problems: some control costs nothing, or some measurement is exact."""

import numpy as np
import pytest

import lpvlift as ll

pytestmark = pytest.mark.filterwarnings("ignore::lpvlift.LpvliftWarning")


def bare(seed):
    """No penalty on u and no noise on y, with rates over three decades and an integrator."""
    rng = np.random.default_rng(seed)
    A = np.triu(rng.normal(size=(4, 4)), 1) + np.diag([0, -0.03, rng.normal(), -30])
    shapes = {"Bp": (4, 2), "Bu": (4, 1 + seed % 2), "Cp": (2, 4), "Cy": (1 + seed // 2 % 2, 4)}
    return ll.Plant(A=A, **{name: rng.normal(size=shape) for name, shape in shapes.items()})


def regularised(plant, weight):
    y, u = plant.Dyu.shape
    return plant.weighted(effort=dict.fromkeys(range(u), weight), noise=dict.fromkeys(range(y), weight))


@pytest.mark.parametrize("objective", [ll.H2(), ll.L2Gain()])
@pytest.mark.parametrize("seed", range(4))
def test_never_worse_than_the_regularised_form(seed, objective):
    plant = bare(seed)
    design = ll.synthesize(plant, objective)
    assert design.loop.frozen_cost() <= design.gamma
    for weight in (0.1, 1e-3):
        assert design.gamma < 1.02 * ll.optimal_gamma(regularised(plant, weight), objective)


def test_the_search_stops_once_the_bound_is_met(independent):
    plant = ll.Plant(A=[[0, 1], [0, 0]], Bp=[0, 1], Bu=[0, 1], Cp=[1, 0], Cy=[1, 0])  # its optimum is 0
    loose, tight = (ll.synthesize(plant, ll.L2Gain(bound=bound)) for bound in (0.1, 1e-3))
    assert 0.05 < loose.gamma <= 0.1 and 5e-4 < tight.gamma <= 1e-3
    assert loose.fastest_pole < tight.fastest_pole < 1e4
    assert independent.worst_gain(loose) < loose.gamma
    assert "stopped once the bound was met" in loose.notes[-1]


def test_a_bound_is_advised_only_where_it_helps():
    at_the_optimum, short_of_it = (ll.synthesize(bare(seed)) for seed in (0, 7))
    assert not any("bound=" in note or "backoff" in note for note in at_the_optimum.notes)
    assert "bound=" in short_of_it.notes[-1]
    assert ll.synthesize(bare(7), ll.H2(bound=short_of_it.gamma / 2)).gamma <= short_of_it.gamma / 2
