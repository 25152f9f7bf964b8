"""Integral action with regions for the poles, longer weights, and plants far from the loop's speed."""

import numpy as np
import pytest

import lpvlift as ll


@pytest.mark.parametrize("rate", [1e-2, 300])
def test_the_plants_own_poles_need_not_lie_in_the_region(rate):
    plant = ll.Plant(A=-rate, Bp=[1, 0], Bu=max(1, rate), Cp=[1, 0], Dpu=[0, 1], Cy=1, Dyp=[0, 1])
    design = ll.synthesize(plant, integral=True, constraints=[ll.Poles(decay=0.3, radius=200)])
    poles = np.linalg.eigvals(design.loop.at().A)
    assert poles.real.max() < -0.3 and np.abs(poles).max() < 200
