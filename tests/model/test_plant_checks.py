import re

import numpy as np
import pytest

from lpvlift.errors import InputError
from lpvlift.files.plants import example_plant
from lpvlift.model.checks import require_no_feedthrough
from lpvlift.model.plant import Plant
from lpvlift.model.values import Parameter
from lpvlift.search.hidden import hidden_unstable_mode


def test_a_direct_feedthrough_is_named_with_its_remedy():
    plant = Plant(A=-1, Dpp=[[0, 0], [0, 3]], signal_names={"wp": ["gust", "noise"]})
    with pytest.raises(InputError, match=r"infinite: wp\[1\] \('noise'\).*zp\[1\] with gain 3.*weighted"):
        require_no_feedthrough(plant)
    assert require_no_feedthrough(plant, [0], None) is None
    assert require_no_feedthrough(plant, None, [0]) is None


@pytest.mark.parametrize("gain", [1e-9, 1.0, 1e9])
def test_a_feedthrough_through_the_block_only(gain):
    plant = Plant(parameters={"p": (-1, 1)}, A=-1, Dzp=gain, Dpw=1)
    with pytest.raises(InputError, match=r"through the block.* at p = "):
        require_no_feedthrough(plant)


def test_paths_through_the_block_that_cancel_are_no_feedthrough():
    parameters = [Parameter("p", (1, 3), 2)]
    plant = Plant(parameters=parameters, A=-1, Dzp=[0.1, 0.3], Dpw=[3, -1], Dzw=0.1 * np.eye(2))
    assert require_no_feedthrough(plant) is None


@pytest.mark.parametrize("unit", [1e-5, 1.0, 1e5])
@pytest.mark.parametrize(("fault", "gain"), [("stabilizable", "Bu"), ("detectable", "Cy")])
def test_a_mode_that_is_lost_at_one_inner_point(fault, gain, unit):
    block = {"Bw": unit, "Dzu": 1, "Cy": 1} if gain == "Bu" else {"Cz": 1, "Dyw": unit, "Bu": 1}
    message = hidden_unstable_mode(Plant(parameters={"p": (0, 1)}, A=2, **block, **{gain: -0.37 * unit}))
    assert f"not {fault}" in message and "mode at s = 2 " in message
    assert float(re.search(r"p = ([\d.]+)", message)[1]) == pytest.approx(0.37, abs=1e-5)


@pytest.mark.parametrize("root", [0.0, 1 / 7])
def test_a_mode_that_is_lost_through_a_coupling_of_states(root):
    A = [[0, "p - root", 0], [0, 0, 1], [0, 0, -1]]
    plant = Plant.from_expressions(
        parameters={"p": (-0.4, 0.5)}, constants={"root": root}, A=A, Bu=[0, 0, 1], Cy=np.eye(3)
    )
    message = hidden_unstable_mode(plant)
    assert "not stabilizable" in message and "mode at s = 0 " in message
    assert float(re.search(r"p = (\S+):", message)[1]) == pytest.approx(root, abs=1e-5)


def test_an_undamped_mode_counts_and_a_stable_one_does_not():
    oscillator = Plant(A=[[0, 3, 0], [-3, 0, 0], [0, 0, -1]], Bu=[0, 0, 1], Cy=[1, 0, 1])
    assert "s = 0 +/- 3j" in hidden_unstable_mode(oscillator)
    assert hidden_unstable_mode(Plant(A=np.diag([1, -1]), Bu=[1, 0], Cy=[1, 0])) is None


@pytest.mark.parametrize("name", ["missile", "spinning_disks", "three_state_lti"])
def test_stiff_published_plants_hide_no_mode(name):
    assert hidden_unstable_mode(example_plant(name)) is None
