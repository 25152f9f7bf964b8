"""Plants with functions of their parameters that are not rational."""

import pickle
import re

import numpy as np
import pytest

import lpvlift as ll
from lpvlift.files.plants import plant_from_dict, plant_to_dict
from lpvlift.model.chart import Chart
from lpvlift.model.checks import require_no_feedthrough


def scalar(text, low=0.0, high=1.0, **more):
    return ll.Plant.from_expressions(parameters={"p": (low, high), **more}, A=[[text]])


def named_value(error, name="p"):
    return float(re.search(rf"{name} = ([-+.e\d]+)", str(error.value))[1])


@pytest.fixture
def plant():
    return ll.Plant.from_expressions(
        parameters=[
            ll.Parameter("v", (1, 4), rate=2),
            ll.Parameter("unused", (0, 1)),
            ll.Parameter("a", (-2, 2)),
        ],
        constants={"k": 1 / 3, "sin": 5},
        A=[["-1/sqrt(k*v)", "cos(a)*v"], ["-cos(-a)*v", "-tanh(a*v)^2 - v^1.3"]],
        Bp=[1, "sind(30*a)"],
        Bu=[0, "1/(2 + cos(a))"],
        Cp=[1, 0],
        Cy=[0, "max(a, k)"],
    )


def test_frozen_plants_have_the_values_of_the_formulas(plant):
    box = plant.value_set
    assert box.names == ("v", "unused", "a") and box.active == [True, False, True] and not box.is_affine
    assert box.caveat is None and "cos(a)" in str(plant)
    for point in [*box.sample(20, np.random.default_rng(0)), *box.spread(16)]:
        v, a, frozen = point["v"], point["a"], plant.at(point)
        A = [[-((v / 3) ** -0.5), np.cos(a) * v], [-np.cos(a) * v, -(np.tanh(a * v) ** 2) - v**1.3]]
        assert np.allclose(frozen.A, A, rtol=1e-12, atol=1e-14)
        found = [frozen.Bp[1, 0], frozen.Bu[1, 0], frozen.Cy[0, 1]]
        assert found == pytest.approx([np.sin(a * np.pi / 6), 1 / (2 + np.cos(a)), max(a, 1 / 3)])


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("log10(p) + log2(p)", np.log10(0.7) + np.log2(0.7)),
        ("sec(p) - csc(p)", 1 / np.cos(0.7) - 1 / np.sin(0.7)),
        ("asind(p) + atan2d(p, -1)", np.degrees(np.arcsin(0.7) + np.arctan2(0.7, -1))),
        ("deg2rad(p) + rad2deg(p) + tand(p)", np.radians(0.7) + np.degrees(0.7) + np.tan(np.radians(0.7))),
        ("sinc(p) + sinc(0) + sinc(0.5)", np.sinc(0.7) + 1 + 2 / np.pi),
        ("(p^1.5)^2 + (2*p)^-0.5 + (1/p)^0.25", 0.7**3 + 1.4**-0.5 + 0.7**-0.25),
        ("sin(p - p + 1) + cos(-(1 - p)^3/(p + 1))", np.sin(1) + np.cos(0.3**3 / 1.7)),
        ("max(p, 5) + atan(2 - p)", 5 + np.arctan(1.3)),
        ("exp(-(p - 2*(p + 1)))", np.exp(2.7)),
    ],
)
def test_derived_functions(text, value):
    assert scalar(text, 0.5, 1).at([0.7]).A.item() == pytest.approx(value, rel=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        "sin(p + 1) + sin(1 + p) - sin(-1 - p)",
        "cos(2*p) + cos(p*2) + cos(-p - p) + sec(2*p/1)*0",
        "sqrt(p) + p^0.5 + p^(-1/2)",
        "abs(p - q) + abs(q - p)",
        "max(p, q) + max(q, p)",
        "exp(p*q) + exp(q*p)",
        "log(p) + ln(p) + log10(p)",
        "hypot(p, q) + sqrt(q^2 + p*p)",
    ],
)
def test_equal_functions_are_one(text):
    assert len(scalar(text, 1, 2, q=(1, 3)).value_set.functions) == 1


def test_functions_that_cancel_leave_a_plain_box():
    plant = scalar("p + sin(p) - sin(p) + deg2rad(p)")
    assert plant.value_set.is_affine and plant_to_dict(plant)["format"] == "lpvlift-plant/1"


@pytest.mark.parametrize(
    ("text", "low", "high", "place"),
    [
        ("sqrt(p)", -1, 1, -1),
        ("sqrt(p)", -1e-3, 1e12, -1e-3),
        ("sqrt((p - 0.3)^2 - 1e-10)", 0, 1, 0.3),
        ("log(p)", 0, 1, 0),
        ("log(abs(p - 0.3))", 0, 1, 0.3),
        ("log(1 + sin(p))", 0, 6, 1.5 * np.pi),
        ("tan(p)", 0, 2, np.pi / 2),
        ("tan(p)", 0, np.pi / 2, np.pi / 2),
        ("tand(p)", 0, 90, 90),
        ("cot(p)", -1, 2, 0),
        ("asin(2*p)", 0, 1, 1),
        ("acosh(p)", 0.5, 2, 0.5),
        ("atanh(p)", 0, 1, 1),
        ("p^1.5", -1, 1, -1),
        ("p^-1.5", 0, 1, 0),
        ("p^p", 0, 1, 0),
        ("sin(1/p)", -1, 2, 0),
        ("atan2(p, -1)", -1, 2, 0),
        ("exp(p)", 0, 1000, 1000),
    ],
)
def test_an_undefined_function_is_refused_with_the_point(text, low, high, place):
    with pytest.raises(ll.InputError, match="undefined at") as error:
        scalar(text, low, high)
    assert named_value(error) == pytest.approx(place, abs=1e-4)


@pytest.mark.parametrize(
    ("text", "low", "high", "place"),
    [
        ("1/sin(p)", 1, 4, np.pi),
        ("1/(1 + sin(p))", 0, 6, 1.5 * np.pi),
        ("1/sqrt(p)", 0, 1, 0),
        ("1/abs(p - 0.3)", 0, 1, 0.3),
        ("1/sqrt(abs(p - 0.3))", 0, 1, 0.3),
        ("1/(p - cos(p))", 0, 1, 0.739085),
        ("1/(1 - 2*exp(-(1e4*(p - 0.3))^2))", 0, 1, 0.3),
        ("sec(p)", 0, np.pi / 2, np.pi / 2),
        ("sin(p)/p", -1, 2, 0),
        ("1/sin(p)", -1, 1, 0),
    ],
)
def test_a_vanishing_denominator_is_refused_with_the_point(text, low, high, place):
    with pytest.raises(ll.InputError, match="not well-posed") as error:
        scalar(text, low, high)
    assert named_value(error) == pytest.approx(place, abs=1e-3)


def test_a_denominator_that_touches_zero_along_a_curve_is_refused():
    with pytest.raises(ll.InputError, match="not well-posed") as error:
        scalar("1/(1 + cos(p + 2*q))", 0, 2, q=(0, 1))
    assert named_value(error) + 2 * named_value(error, "q") == pytest.approx(np.pi, abs=1e-3)


@pytest.mark.parametrize(
    ("text", "low", "high", "at_high"),
    [
        ("1/(sin(p)^2 + cos(p)^2)", -4, 4, 1),
        ("1/(2 + sin(p))", -4, 4, 1 / (2 + np.sin(4))),
        ("1/(abs(p) + abs(p - 1))", 0, 2, 1 / 3),
        ("1/(exp(p) - p)", -2, 2, 1 / (np.exp(2) - 2)),
        ("1/sqrt(p)", 1e-6, 4, 0.5),
        ("sqrt(0.3 - 0.1*p)", 0, 3, 0),
        ("sqrt(p^2 - 2*p + 1)", 0, 3, 2),
        ("acos(cos(p))", 0, 4, 2 * np.pi - 4),
    ],
)
def test_what_is_defined_on_the_true_curve_is_accepted(text, low, high, at_high):
    assert scalar(text, low, high).at([high]).A.item() == pytest.approx(at_high, abs=1e-9)


def test_a_mass_matrix_may_hold_functions():
    arm = {"parameters": {"q": (-3, 3)}, "A": -np.eye(2)}
    plant = ll.Plant.from_expressions(E=[["3 + 2*cos(q)", "1 + cos(q)"], ["1 + cos(q)", 1.5]], **arm)
    c = np.cos(1)
    assert np.allclose(np.linalg.inv(-plant.at([1]).A), [[3 + 2 * c, 1 + c], [1 + c, 1.5]])
    with pytest.raises(ll.InputError, match=r"q = -?1\.5708"):
        ll.Plant.from_expressions(E=[["cos(q)", 0], [0, 1]], **arm)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sign(p)", "jumps"),
        ("floor(p)", "jumps"),
        ("(-2)^p", "positive base"),
        ("(1000*p)^200.5", "no finite value"),
    ],
)
def test_other_refusals(text, message):
    with pytest.raises(ll.InputError, match=message):
        scalar(text)


def test_the_block_has_no_vertices(plant):
    for use in (lambda: plant.value_set.vertices, plant.structured):
        with pytest.raises(ll.InputError, match='method="corners"'):
            use()


def test_feedthrough_is_found_behind_a_kink():
    def with_feedthrough(entry):
        return ll.Plant.from_expressions(
            parameters={"p": (0, 1)}, A="-exp(p)", Bp="exp(p)", Cp="exp(p)", Dpp=entry
        )

    assert require_no_feedthrough(with_feedthrough(0)) is None
    with pytest.raises(ll.InputError, match=r"is infinite.*p = 0\.7"):
        require_no_feedthrough(with_feedthrough("max(0, 0.02 - abs(p - 0.73))"))
    with pytest.raises(ll.InputError, match="may be infinite"):
        require_no_feedthrough(with_feedthrough("max(0, 1e-9 - abs(p - 0.73))"))


def test_a_chart_follows_the_curve():
    chart = Chart(scalar("sin(p)", 0, 2).value_set)
    assert chart.blocks(np.array([[0.5], [1.0]])).ravel() == pytest.approx(np.sin([1, 2]))
    assert chart.gradient(np.array([0.5]), np.eye(1)) == pytest.approx([2 * np.cos(1)])


def test_copies_have_exactly_the_same_lfr_and_block(plant, tmp_path):
    box = plant.value_set
    copies = [ll.load_plant(ll.save_plant(plant, tmp_path / "plant.json")), pickle.loads(pickle.dumps(plant))]
    for copy in [*copies, plant.with_rates({"v": 2})]:
        assert plant_to_dict(copy) == plant_to_dict(plant)
        assert all(np.array_equal(M, copy.matrices[name]) for name, M in plant.matrices.items())
        for point in box.sample(5, np.random.default_rng(0)):
            assert np.array_equal(copy.value_set.block(point), box.block(point))
    with pytest.raises(ll.InputError, match="lpvlift-plant/2"):
        plant_from_dict(plant_to_dict(plant.with_rates({"v": None})) | {"format": "lpvlift-plant/1"})


def test_weights_reduction_and_cells_keep_the_functions(plant):
    point = {"v": 2, "unused": 0, "a": 1}
    assert np.allclose(plant.weighted(zp={0: "1/(s + 1)"}).at(point).A[:2, :2], plant.at(point).A)
    assert np.allclose(plant.reduced().at(point).A, plant.at(point).A)
    assert np.array_equal(plant.value_set.split([2, 1, 1])[0].block(point), plant.value_set.block(point))


LFR = {
    "format": "lpvlift-plant/2",
    "constants": {"k": 2},
    "parameters": [{"name": "p", "range": [0, 1], "repeat": 0}],
    "matrices": {"A": 0, "Bw": [[1, 2]], "Cz": [[1], [1]]},
}


def test_a_file_may_state_an_lfr_in_functions():
    plant = plant_from_dict(
        LFR | {"functions": [{"formula": "p*sin(k*p)", "repeat": 2, "offset": 1}]}, {"k": 3}
    )
    assert plant.at([0.5]).A.item() == pytest.approx(3 * (0.5 * np.sin(1.5) - 1))
    assert plant.reduced().sizes["w"] == 1


@pytest.mark.parametrize(
    ("functions", "message"),
    [
        ("sin(p)", "must be a list"),
        ([{"formula": "sin(q)"}], "unknown name 'q'"),
        ([{"formula": "sin(k)"}], "no parameter"),
        ([{"formula": "sin(p)", "repeat": 1.5}], "whole number"),
        ([{"formula": "sin(p)", "repeats": 2}], "unknown key"),
        ([{"formula": "sin(p)"}] * 2, "twice"),
        ([{"formula": "log(p)", "repeat": 2}], "undefined at p = 0"),
        ([{"formula": "sin(p)"}], "size"),
    ],
)
def test_bad_functions_in_a_file(functions, message):
    with pytest.raises(ll.InputError, match=message):
        plant_from_dict(LFR | {"functions": functions})
