"""Bounds on the parameters' rates, in Python and in plant files."""

import pickle

import numpy as np
import pytest

import lpvlift as ll
from lpvlift.files.plants import plant_from_dict, plant_to_dict

RANGES = {"a": (1, 2), "b": (-1, 1), "c": (0, 3), "d": (4, 5)}
MIXED = [(-3.0, 3.0), (-1.0, 2.0), (0.0, 0.0), None]


def rates(plant):
    return [p.rate for p in plant.value_set.parameters]


@pytest.fixture
def free():
    return ll.Plant.from_expressions(parameters=RANGES, A="b - c - d/a", Bu=1, Cy=1)


@pytest.fixture
def bounded(free):
    return free.with_rates({"a": 3, "b": (-1, 2), "c": 0})


def test_with_rates_changes_the_named_rates_and_nothing_else(free, bounded):
    assert rates(free) == [None] * 4
    assert rates(bounded) == MIXED
    assert rates(bounded.with_rates({"a": None, "d": 1})) == [None, *MIXED[1:3], (-1, 1)]
    assert all(np.array_equal(M, bounded.matrices[name]) for name, M in free.matrices.items())
    assert np.array_equal(free.value_set.offsets, bounded.value_set.offsets)
    assert "rate in [-1, 2]" in str(bounded) and "constant in time" in str(bounded)


def test_rates_outlast_every_change_of_the_plant(bounded):
    for plant in (
        bounded.weighted(u={0: "1/(s + 1)"}),
        bounded.reduced(),
        pickle.loads(pickle.dumps(bounded)),
    ):
        assert rates(plant) == MIXED
    p = [ll.Parameter("p", (1, 2), rate=4)]
    assert rates(ll.Plant.from_expressions(parameters=p, A="-1/p")) == [(-4, 4)]
    assert rates(ll.Plant.from_affine({"A": 0}, {"p": {"A": 1}}, parameters=p)) == [(-4, 4)]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"aa": 1}, "unknown parameter 'aa'"),
        (3, "must map parameters"),
        ({"a": -1}, "0 or more"),
        ({"a": (1, 2)}, "around 0"),
        ({"a": (-1, 0, 1)}, "rate of parameter 'a'"),
        ({"a": True}, "truth value"),
        ({"a": np.inf}, "give None"),
        ({"a": np.nan}, "NaN"),
        ({"a": "fast"}, "rate of parameter 'a'"),
    ],
)
def test_bad_rates_are_refused(free, given, message):
    with pytest.raises(ll.InputError, match=message):
        free.with_rates(given)


def test_a_polytope_has_no_rates():
    with pytest.raises(ll.InputError, match="polytope"):
        ll.example_plant("polytopic").with_rates({"p": 1})


def test_a_file_has_the_oldest_version_that_holds_the_plant(free, bounded, tmp_path):
    assert plant_to_dict(free)["format"] == "lpvlift-plant/1"
    data = plant_to_dict(bounded)
    assert data["format"] == "lpvlift-plant/2"
    assert [p.get("rate") for p in data["parameters"]] == [3, [-1, 2], 0, None]
    assert rates(ll.load_plant(ll.save_plant(bounded, tmp_path / "plant.json"))) == MIXED
    with pytest.raises(ll.InputError, match=r"'a' has a rate.*\"lpvlift-plant/2\""):
        plant_from_dict(data | {"format": "lpvlift-plant/1"})


def test_a_rate_in_a_file_may_be_an_expression_in_the_constants():
    parameters = [{"name": "p", "range": [1, 2], "rate": ["-r", "2*r"]}]
    data = {"format": "lpvlift-plant/2", "constants": {"r": 1}, "parameters": parameters}
    assert rates(plant_from_dict(data | {"matrices": {"A": "-p"}}, {"r": 3})) == [(-3, 6)]
