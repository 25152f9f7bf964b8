"""Integral action with a scheduled weight that has a pole at 0."""

import numpy as np
import pytest

import lpvlift as ll


def lag(**changes):
    """wp is the reference, and both zp and y are the error."""
    matrices = {"A": "-k", "Bp": 0, "Bu": 1, "Cp": -1, "Dpp": 1, "Cy": -1, "Dyp": 1} | changes
    names = {"x": ["speed"], "zp": ["error"], "y": ["error"]}
    k = ll.Parameter("k", (1, 3), rate=1)
    return ll.Plant.from_expressions(parameters=[k], signal_names=names, **matrices)


@pytest.mark.parametrize(
    ("changes", "gain"), [({}, "k"), ({"Cp": "-k", "Cy": "-k"}, "3/k"), ({}, "sqrt(k)")], ids=str
)
def test_a_varying_gain_may_follow_the_integrator(changes, gain, tmp_path):
    weight = {"A": 0, "B": 1, "C": gain, "D": 0.5}
    plant = lag(**changes).weighted(zp={"error": weight}, effort={0: 0.1})
    design = ll.synthesize(plant, ll.L2Gain(), integral=True, cells=1, backoff=0.1)
    assert ll.load_design(design.save(tmp_path / "design.json")).gamma == design.gamma

    s = 1j * np.logspace(-4, 3, 200)
    for k in (1.0, 1.7, 3.0):  # against the transfer functions, in which nothing is shared
        G, K = -plant.at([k]).Cy[0, 0] / (s + k), design.state_space([k])(s)
        W, S = 0.5 + plant.at([k]).Cp[0, 1] / s, 1 / (1 + G * K)
        assert np.hypot(abs(W * S), abs(0.1 * K * S)).max() < design.gamma
    run = design.loop.simulate(ll.Trajectory([0, 2, 30], {"k": [1, 3, 3]}), [1.0])
    assert abs(run.y[-1, 0]) < 1e-5


@pytest.mark.parametrize("weight", ["(s/2 + k)/s", "k/s"])
def test_a_varying_gain_before_the_integrator_is_refused_with_the_remedy(weight):
    plant = lag().weighted(zp={"error": weight}, effort={0: 0.1})
    with pytest.raises(ll.InputError, match=r"'error_weight0' is an integrator.*varying gain after it"):
        ll.synthesize(plant, ll.L2Gain(), integral=True)


def test_a_state_that_acts_on_the_plant_through_the_block_is_not_shared():
    """The speed of a mass on a spring cannot be held at a reference, though the position integrates it."""
    spring = ll.Plant.from_expressions(
        parameters={"k": (1, 3)}, A=[[0, 1], ["-k", -1]], Bp=[0, 1], Bu=[0, 1], Cp=[1, 0], Cy=[0, 1]
    )
    assert not spring.A[:, 0].any()
    with pytest.raises(ll.InfeasibleError, match="not stabilizable"):
        ll.synthesize(spring, ll.L2Gain(), integral=True)
