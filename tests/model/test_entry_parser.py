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
        ("v^0.5", "not rational"),
        ("2^v", "not rational"),
        ("(v^16)^16", "more than 100 times"),
        ("(" * 31 + "1" + ")" * 31, "nested more than 30"),
        ("1+" * 1000 + "1", "longer than 2000"),
        ("1/0", "division by zero"),
        ("", "ends too early"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        Plant.from_expressions(parameters={"v": (1, 2)}, A=text)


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
