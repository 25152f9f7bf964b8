"""Rates and the corner form's options, in sweeps and on the command line."""

import csv
import json
import math

import numpy as np
import pytest

import lpvlift as ll
from lpvlift import cli

CORNERS = {"method": "corners", "cells": 2, "degree": 1}
FLAGS = "lane_keeping --method corners --cells 2 --degree 1"


@pytest.fixture(scope="module")
def car():
    return ll.example_plant("lane_keeping")


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: (cli.main(line.split()), *capsys.readouterr())


def sweep(plant, grid, **keywords):
    return ll.sweep(plant, grid, progress=False, workers=1, **{"bounds": "gamma_opt"} | keywords)


def test_a_rate_is_an_axis(car, tmp_path):
    table = sweep(car, {"rates.v": [0, (-1, 3), 3, None]}, store=tmp_path, **CORNERS)
    assert list(table["rates.v"]) == [0, "[-1, 3]", 3, math.inf] and set(table.status) == {"ok"}
    assert (np.diff(table.gamma_opt) > -1e-3 * table.gamma_opt[0]).all()
    assert table.gamma_opt[0] < 0.9 * table.gamma_opt[3]
    assert table.gamma_opt[2] == pytest.approx(
        ll.optimal_gamma(car.with_rates({"v": 3}), **CORNERS), rel=1e-4
    )

    fixed = sweep(car, {"degree": [1]}, rates={"v": 3}, store=tmp_path, method="corners", cells=2)
    assert fixed.reused[0] and json.loads(fixed.options[0])["rates"] == {"v": 3}


def test_plants_on_a_grid_and_with_functions_reach_the_workers():
    def family(kind):
        rest = {"Bp": [[1, 0]], "Bu": 1, "Cp": [[1], [0]], "Dpu": [[0], [1]], "Cy": 1, "Dyp": [[0, 1]]}
        if kind == "grid":
            return ll.Plant.from_grid({"p": [-1, 0, 1]}, [{"A": a, **rest} for a in (1, 0, 1)])
        return ll.Plant.from_expressions(parameters={"p": (-1, 1)}, A="abs(p)", **rest)

    table = sweep(family, {"kind": ["grid", "formula"]}, rates={"p": 0}, cells=2, measured_rates=True)
    root = 1 + 2**0.5  # of both Riccati equations, at the worst point
    assert list(table.gamma_opt) == pytest.approx([root + root**3] * 2, rel=0.02)
    assert ["interpolated" in text for text in table.message] == [True, False]


@pytest.mark.parametrize(
    ("grid", "keywords", "message"),
    [
        ({"rates.w": [1]}, {}, "unknown parameter 'w'"),
        ({"rates.v": [1, -1]}, {}, "0 or more"),
        ({"rate": [1]}, {}, "write 'rates.v'"),
        ({"rates.v": [1]}, {"rates": {"v": 2}}, "given twice"),
        ({"cells": [1]}, {"rates": 3}, "rates must be a mapping"),
        ({"method": ["corner"]}, {}, "did you mean 'corners'"),
        ({"measured_rates": ["yes"]}, {}, "True or False"),
        ({"target": ["low"]}, {}, "target must be a number"),
        ({"direct": [False, True]}, {"bounds": ["floor"]}, "leave them out of bounds"),
        ({"degree": [0]}, {}, "at least 1"),
        ({"degree": [2]}, {"method": "lifting"}, "method='corners'"),
    ],
)
def test_mistakes_are_errors_before_any_solve(car, grid, keywords, message):
    with pytest.raises(ll.InputError, match=message):
        sweep(car, grid, **keywords)


def lag(degree=1.0):
    ports = {"Bp": [[1, 0]], "Cp": [[1], [0]], "Dpu": [[0], [1]], "Cy": 1, "Dyp": [[0, 1]]}
    return ll.Plant(A=-degree, Bu=1, **ports)


def test_the_kind_of_controller_can_be_swept():
    table = sweep(lag, {"feedback": ["output", "state"]}, bounds=["gamma"])
    assert table.gamma_opt[1] == pytest.approx(2**0.5 - 1, rel=1e-4) and table.gamma_opt[0] > 0.48  # LQR


def test_a_constant_keeps_its_name_when_an_option_gets_it_too():
    table = sweep(lag, {"degree": [0.5, 3.0]})
    assert table.degree.tolist() == [0.5, 3.0]
    assert table.gamma_opt.tolist() == pytest.approx([ll.optimal_gamma(lag(a)) for a in (0.5, 3.0)])
    assert {"degree", "options.degree"} <= set(sweep(lag, {"degree": [0.5], "options.degree": [1]}))


def test_the_command_line_designs_for_a_rate_and_verifies(run, car):
    code, out, _ = run(f"synthesize {FLAGS} --rate v=-1,3 --measured-rates --no-floor --json --save d.json")
    expected = ll.optimal_gamma(car.with_rates({"v": (-1, 3)}), measured_rates=True, **CORNERS)
    assert code == 0 and json.loads(out)["gamma_opt"] == pytest.approx(expected, rel=0.01)
    assert ll.load_design("d.json").plant.value_set.parameters[0].rate == (-1, 3)
    assert run("verify d.json")[0] == 0


def test_the_command_line_sweeps_a_rate(run):
    code, out, _ = run(
        f"sweep {FLAGS} --grid rates.v=3,none --bounds gamma_opt --workers 1 --no-store --quiet"
    )
    slow, fast = csv.DictReader(out.splitlines())
    assert (code, float(slow["rates.v"]), float(fast["rates.v"])) == (0, 3, math.inf)
    assert float(slow["gamma_opt"]) < 0.9 * float(fast["gamma_opt"])


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("v", "NAME=VALUE"),
        ("v=fast", "rate of parameter 'v'"),
        ("v=1,2", "around 0"),
        ("w=1", "unknown parameter"),
    ],
)
def test_a_bad_rate_flag_is_one_line(run, flag, message):
    code, _, error = run(f"synthesize lane_keeping --rate {flag}")
    assert code == 2 and message in error and error.count("\n") == 1
