import math
import random

import pytest

from lpvlift.errors import InputError, LpvliftError
from lpvlift.model.expressions import evaluate_constants, number
from lpvlift.model.plant import Plant


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-a^2", -9),
        ("a**2", 9),
        ("2^-1", 0.5),
        ("1 - 2 - 3", -4),
        ("12/a/2", 2),
        ("2*-a", -6),
        (" .5e1 ", 5),
        ("sqrt(a + 1)*cos(pi)", -2),
        ("\u22122\u00b7a", -6),
        ("log10(1000) + log2(8) + ln(exp(1))", 7),
        ("atan(1) + arctan(1)", math.pi / 2),
        ("atan2(1, -1)", 3 * math.pi / 4),
        ("sind(30) + cosd(-420) + tand(45)", 2),
        ("asind(0.5) + atan2d(-1, 0)", -60),
        ("tanh(a)*cosh(a)/sinh(a)", 1),
        ("max(a, 4)*min(a, -1)*abs(-2)*sign(-a)", 8),
        ("deg2rad(180)", math.pi),
    ],
)
def test_values(text, value):
    assert number(text, {"a": 3}) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os')", "unknown function"),
        ("v.real", "unexpected '.'"),
        ("2v", "operator is missing"),
        ("1,5", "decimals with a point"),
        ("2^3^2", "add parentheses"),
        ("9^(9^9)", "too large"),
        ("v^17", "limit of 16"),
        ("(-v)^0.5", "undefined at v = 1"),
        ("0^v", "positive base"),
        ("(v^16)^16", "more than 100 times"),
        ("(" * 31 + "1" + ")" * 31, "nested more than 30"),
        ("1+" * 1000 + "1", "longer than 2000"),
        ("-1e308*v", "too large"),
        ("1e308 + 5e307*v", "too large"),
        ("1/0", "division by zero"),
        ("", "ends too early"),
        ("log10(v - 1)", "undefined at v = 1"),
        ("ceil(v)", "ceil of a parameter jumps"),
        ("tand(90)", "not a real number"),
        ("acos(2)", "not a real number"),
        ("atan2(1)", "takes 2 arguments"),
        ("max(1,5, 2)", "takes 2 arguments"),
        ("sqrt(1,5)", "decimals with a point"),
        ("-V", r"did you mean 'v'\?\); choose from \['v'\]"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        Plant.from_expressions(parameters={"v": (1, 2)}, A=text)


def test_right_angles_in_degrees_give_exact_zeros():
    assert [number(text, {}) for text in ("sind(180)", "cosd(90)", "cosd(-270)", "tand(360)")] == [0] * 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        *((f"{name}(1)", "choose from .*log10") for name in ("log3", "sinq", "exp2", "cotd", "sqr", "sec2")),
        ("Log10(1)", "lower case"),
        ("p\u00b2", r"power with \^"),
        ("PI", "written pi"),
        ("e^2", r"exp\(1\)"),
        ("np.pi", "no prefix"),
        ("sin p", "needs parentheses"),
    ],
)
def test_no_suggestion_changes_the_value(text, message):
    with pytest.raises(InputError, match=message) as caught:
        Plant.from_expressions(parameters={"p": (1, 2)}, constants={"E": 1, "si": 2}, A=text)
    assert "did you mean" not in str(caught.value)


def test_a_weight_that_names_a_parameter_is_not_sent_to_a_constant():
    plant = Plant.from_expressions(parameters={"v": (1, 2)}, constants={"V": 1}, A="v", Cy=1)
    frozen = plant.weighted(y={0: "v/(s + 1)"}).at({"v": 1.5})
    assert frozen.Cy[0, 1] * frozen.A[1, 0] == pytest.approx(1.5)


def test_a_weight_whose_gain_overflows_is_refused():
    with pytest.raises(InputError, match="too large for floating point"):
        Plant(A=-1, Cy=1).weighted(y={0: "(s - s) - 1/(s - 1e-150)^16"})


@pytest.mark.parametrize(
    ("text", "low", "high"),
    [("(v - 1000)^6", 999, 1001), ("(v - 293)^8 + 1", 290, 296), ("((pi - v)^3 + 1)^16", 1, 2)],
)
def test_a_power_far_from_the_origin_keeps_its_digits(text, low, high):
    plant = Plant.from_expressions(parameters={"v": (low, high)}, A=text)
    points = [low, 0.7 * low + 0.3 * high, high]
    expected = [number(text, {"v": v}) for v in points]
    assert [plant.at(v).A.item() for v in points] == pytest.approx(expected, abs=1e-11 * max(expected))


def test_a_users_name_comes_before_a_function():
    assert number("2*sec + max", {"sec": 3, "max": 1}) == 7


def test_the_choices_hold_constants_that_are_defined_later():
    with pytest.raises(InputError, match="did you mean 'mass'"):
        evaluate_constants({"weight": "9.81*mas", "mass": 2})


def test_constants_may_use_each_other_but_not_in_a_circle():
    assert evaluate_constants({"b": "2*a", "a": 1}, {"a": 4}) == {"b": 8, "a": 4}
    with pytest.raises(InputError, match="circle"):
        evaluate_constants({"a": "b", "b": "a"})


def test_fuzzed_text_gives_a_finite_plant_or_one_line():
    rng = random.Random(0)
    atoms = ["v", "v", "q", "a", "0", "1", "2", "16", "1.5", "1e308", "1e-320", "pi", "(v - q)", "(v + 1)"]
    operators = ["+", "-", "*", "/", "^", "**", "*(", ")*", ")^", "/(", "*sqrt(", "^-"]
    junk = [*"()[]{}.,;'\"\\\n\0_ e%\u00b2\u0663\ud800", "nan", "inf", "lambda", "log("]
    built = 0
    for _ in range(2500):
        pieces = [rng.choice(operators if i % 2 else atoms) for i in range(2 * rng.randrange(5) + 1)]
        if rng.random() < 0.3:
            pieces.insert(rng.randrange(len(pieces) + 1), rng.choice(junk))
        text = "".join(pieces)
        text += ")" * (text.count("(") - text.count(")"))
        try:
            plant = Plant.from_expressions(parameters={"v": (1, 2), "q": (3, 4)}, constants={"a": -2}, A=text)
        except LpvliftError as error:
            assert len(str(error).splitlines()) == 1, text
            continue
        built += 1
        if "e3" not in text and "e-3" not in text:  # not at the ends of floating point
            expected = number(text, {"v": 1.3, "q": 3.6, "a": -2})
            assert math.isclose(plant.at([1.3, 3.6]).A.item(), expected, rel_tol=1e-7, abs_tol=1e-12), text
    assert built > 500
