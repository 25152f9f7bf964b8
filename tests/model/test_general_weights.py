"""Weights that depend on the parameters, and weights with several inputs and outputs."""

import json
import re
from pathlib import Path

import control as ct
import numpy as np
import pytest
from scipy.linalg import block_diag

import lpvlift as ll
from lpvlift import InputError, Plant
from lpvlift.files.plants import plant_from_dict, plant_to_dict
from lpvlift.model.lfr import LFR

FREQUENCIES = (0.01j, 2j, 300j)
NAMES = {"x": ["h"], "wp": ["d0", "d1", "d2"], "u": ["u0", "u1"], "zp": ["e0", "e1"], "y": ["m0", "m1"]}
MATRICES = {"Bp": [[1, 2, 3]], "Bu": [[4, 5]], "Cp": [[1], [-2]], "Cy": [[3], [1]], "Dyu": [[1, 2], [0, 3]]}
PLANT = Plant.from_expressions(
    parameters=[ll.Parameter("v", (1, 4), rate=2)],
    constants={"k": 3},
    signal_names=NAMES,
    A="-1/v",
    **MATRICES,
)
GRID = Plant.from_grid({"v": [1, 2, 4]}, [{"A": a, **MATRICES} for a in (-1, -5, -2)], signal_names=NAMES)


def transfer(frozen, s):
    n, M = len(frozen.A), LFR.of_plant(frozen, []).D
    return M[n:, n:] + M[n:, :n] @ np.linalg.solve(s * np.eye(n) - frozen.A, M[:n, n:])


@pytest.mark.parametrize(
    ("weight", "value", "states", "repeats"),
    [
        ("k*v", lambda s, v: 3 * v, 0, 1),
        ("v/(s + v)", lambda s, v: v / (s + v), 1, 1),
        ("(s/2 + v)/(s + 0.01*v)", lambda s, v: (s / 2 + v) / (s + 0.01 * v), 1, 1),
        ("-1/(v*s + 1)", lambda s, v: -1 / (v * s + 1), 1, 1),
        ("v^2/(s^2 + 1.4*v*s + v^2)", lambda s, v: v**2 / (s**2 + 1.4 * v * s + v**2), 2, 3),
        ("2 - v/(s + 1) + 1/(s + 1)", lambda s, v: 2 + (1 - v) / (s + 1), 1, 1),
        ("(s - v)^2/(s + k)^2", lambda s, v: (s - v) ** 2 / (s + 3) ** 2, 2, 2),
        ("sqrt(v)/(s + exp(-v))", lambda s, v: v**0.5 / (s + np.exp(-v)), 1, 2),
        ("v*(s + 1)*(s + 4)/(s/1e4 + 1)^2", lambda s, v: v * (s + 1) * (s + 4) / (s / 1e4 + 1) ** 2, 2, 1),
        (([1, "k"], [0, 1, "v"]), lambda s, v: (s + 3) / (s + v), 1, 1),
        ((np.array([1, 2]), [1, "v"]), lambda s, v: (s + 2) / (s + v), 1, 1),
        ({"A": "-v", "B": 1, "C": "k", "D": 2}, lambda s, v: 3 / (s + v) + 2, 1, 1),
        (
            Plant.from_expressions(parameters={"v": (1, 4)}, A=-1, Bu="v", Cy=1),
            lambda s, v: v / (s + 1),
            1,
            1,
        ),
    ],
)
def test_a_weight_may_depend_on_a_parameter(weight, value, states, repeats):
    plant = Plant.from_expressions(parameters={"v": (1, 4)}, constants={"k": 3}, Dpp=1).weighted(
        zp={0: weight}
    )
    assert plant.sizes["x"] == states
    assert plant.sizes["w"] <= repeats
    for s, v in zip(FREQUENCIES, (1, 2.2, 4), strict=True):
        assert transfer(plant.at([v]), s).item() == pytest.approx(value(s, v), rel=1e-7)


def test_the_output_of_a_scheduled_lag_is_its_state():
    plant = Plant.from_expressions(parameters={"v": (1, 4)}, Dpp=1).weighted(zp={0: "v/(s + v)"})
    frozen = plant.at([3])
    assert [frozen.A.item(), frozen.Bp.item(), frozen.Cp.item()] == pytest.approx([-3, 3, 1])


@pytest.mark.parametrize("plant", [PLANT, GRID])
def test_every_kind_of_weight_may_be_a_scheduled_matrix(plant):
    rows = [["v/(s + v)", 2], ["1/(s + 3)", "1/v"]]
    weighted = plant.weighted(
        wp={("d2", "d0"): rows},
        u={(0, 1): rows},
        zp={"e0, e1": rows},
        y={("m0", "m1"): rows},
        effort={("u0", "u1"): rows},
        noise={("m0", "m1"): rows},
    )
    assert weighted.signal_names["zp"] == ("e0", "e1", "u0_effort", "u1_effort")
    assert weighted.signal_names["wp"] == ("d0", "d1", "d2", "m0_noise", "m1_noise")
    assert weighted.value_set.parameters[0].rate == plant.value_set.parameters[0].rate
    for s, v in zip(FREQUENCIES, (1, 2.2, 3.7), strict=True):
        W = np.array([[v / (s + v), 2], [1 / (s + 3), 1 / v]])
        before = block_diag(np.eye(3), W)
        before[np.ix_([2, 0], [2, 0])] = W
        expected = np.zeros((6, 7), complex)
        expected[np.ix_([0, 1, 4, 5], [0, 1, 2, 5, 6])] = (
            block_diag(W, W) @ transfer(plant.at([v]), s) @ before
        )
        expected[2:4, 5:], expected[4:, 3:5] = W, W
        np.testing.assert_allclose(transfer(weighted.at([v]), s), expected, rtol=1e-9, atol=1e-11)


def test_a_weight_that_is_not_square_replaces_its_entries():
    weighted = PLANT.weighted(
        wp={("d0", "d1"): ct.ss(-1, 1, [[1], [2]], 0), "d2": 7},
        u={("u0", "u1"): np.array([[1], [-1]])},
        zp={("e0",): [[1], ["v"]]},
        effort={0: 5},
    )
    names = weighted.signal_names
    assert (names["wp"], names["u"]) == (("d0_d1[0]", "d2"), ("u0_u1[0]",))
    assert names["zp"] == ("e0[0]", "e0[1]", "e1", "u0_u1[0]_effort")
    before, after = (
        block_diag(np.array([[1], [2]]) / (1 + 2j), 7, [[1], [-1]]),
        block_diag([[1], [3]], np.eye(3)),
    )
    expected = np.insert(after @ transfer(PLANT.at([3]), 2j) @ before, 3, [0, 0, 5], axis=0)
    np.testing.assert_allclose(transfer(weighted.at([3]), 2j), expected, atol=1e-12)


def test_the_fixed_entries_of_a_matrix_share_their_states():
    assert PLANT.weighted(zp={(0, 1): [["1/s", "2/s"]]}).sizes["x"] == 2


def test_a_scalar_acts_on_each_entry_of_its_key():
    together, apart = (
        PLANT.weighted(zp=zp) for zp in ({(0, 1): "1/(s + 1)"}, dict.fromkeys((0, 1), "1/(s + 1)"))
    )
    assert plant_to_dict(together) == plant_to_dict(apart)


def test_a_polytope_takes_a_fixed_matrix():
    plant = Plant(vertices=[[[1, 0]], [[0, 1]]], A=-3, Bw=1, Cz=[[1], [2]], **MATRICES)
    weighted = plant.weighted(y={(0, 1): [[1, 2]]})
    expected = block_diag(np.eye(2), [[1, 2]]) @ transfer(plant.at([[0.3, 0.7]]), 2j)
    np.testing.assert_allclose(transfer(weighted.at([[0.3, 0.7]]), 2j), expected)


def test_a_scheduled_weight_has_the_optimum_of_the_plant_multiplied_out():
    common = {"parameters": {"v": (1, 4)}, "Dpu": [0, 1], "Dyp": [0, 1]}
    weighted = Plant.from_expressions(A="2 - v", Bp=[1, 0], Bu=1, Cp=[1, 0], Cy=1, **common)
    whole = Plant.from_expressions(
        A=[["2 - v", 0], ["v", "-v"]], Bp=np.diag([1, 0]), Bu=[1, 0], Cp=[[0, 1], [0, 0]], Cy=[1, 0], **common
    )
    found = ll.optimal_gamma(weighted.weighted(zp={0: "v/(s + v)"}), time_scale=1)
    assert found == pytest.approx(ll.optimal_gamma(whole, time_scale=1), rel=1e-4)


@pytest.mark.parametrize("weights", [{"e0": "k*v/(s + v)"}, {"e0, e1": [[1, "k"]]}, {"e0": {"D": "k"}}])
def test_such_weights_in_a_file_need_the_second_format(weights):
    data = {
        "format": "lpvlift-plant/2",
        "constants": {"k": 3},
        "parameters": {"v": [1, 4]},
        "signal_names": NAMES,
        "matrices": {"A": "-1/v", **MATRICES},
        "weights": {"zp": weights},
    }
    plant = plant_from_dict(data)
    assert plant_to_dict(plant) == plant_to_dict(PLANT.with_rates({"v": None}).weighted(zp=weights))
    assert plant_to_dict(plant)["format"] == "lpvlift-plant/1"  # as an LFR, it needs no more
    doubled = plant_from_dict(data, {"k": 6})
    assert not np.allclose(transfer(doubled.at([2]), 1j), transfer(plant.at([2]), 1j))
    with pytest.raises(InputError, match="lpvlift-plant/1 cannot hold"):
        plant_from_dict(data | {"format": "lpvlift-plant/1"})


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ({0: "v*s + 1"}, r"weight zp\[0\]: .*more zeros than poles"),
        ({0: "v*s"}, "more zeros than poles"),
        ({0: "exp(-v*s)"}, "exp of s is not rational"),
        ({0: "1/((v - 2)*s + 1)"}, "not well-posed at v = 2"),
        ({0: "1/(v*s - s*v)"}, "denominator is zero"),
        ({0: "1/(1e200*s + v)^3"}, "too large for floating point"),
        ({0: "s/(v - v)/(s + v)"}, "denominator is zero"),
        ({0: "log(v - 2)"}, "log"),
        ({0: "1/(" + "*".join(f"(s + v + {k})" for k in range(20)) + ")"}, "multiplied out"),
        ({0: {"Bp": 1}}, "unknown matrix of a weight 'Bp'"),
        ({0: {"D": [[1, 2]]}}, "one input and one output"),
        ({0: Plant.from_expressions(parameters={"v": (0, 1)}, Dyu="v")}, "'v' has the range"),
        ({0: Plant.from_expressions(parameters={"k": (0, 1)}, Dyu="k")}, "'k' is a parameter of a weight"),
        ({(0, 1): [[1, 2, 3]]}, "is 1 x 3, but needs as many inputs as the key has entries, 2"),
        ({(0, 1): [[1, 2], [3]]}, "equally long rows"),
        ({(0, 1): ([1, 2], [3, 4])}, "equally long rows"),
        ({(0, 1): [[1, "w"]]}, r"entry \[0\]\[1\]: .*unknown name 'w'"),
        ({(0, 1): ct.ss([], [], [], [[1, 2]], inputs=["e1", "e0"])}, "reorder the key"),
        ({(0, 1): 1, "e1": 2}, "has a weight already"),
        ({(): 1}, "names no entry"),
    ],
)
def test_bad_weights_are_explained(weights, message):
    with pytest.raises(InputError, match=message):
        PLANT.weighted(zp=weights)


def test_the_manuals_file_with_weights_is_read():
    page = (Path(__file__).parents[2] / "docs/plants.md").read_text("utf-8")
    text = re.search(r"### Weights.*?```json(.*?)```", page, re.DOTALL)[1]
    frozen = plant_from_dict(json.loads(text)).at({"v": 4})
    np.testing.assert_allclose(transfer(frozen, 0), [[0.5, 0, 0.5], [0.5, 0, 0.5], [0.25, 0.2, 0.25]])
