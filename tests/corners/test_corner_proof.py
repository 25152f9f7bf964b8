"""Designs of the corner form in files, under tampering, and with bad keywords."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest

import lpvlift as ll
from lpvlift.lmi import builtin


def spring(rate=0.5, stiffness="2 + sin(p)"):
    plant = ll.Plant.from_expressions(
        parameters=[ll.Parameter("p", (0, 3), rate=rate)],
        A=[[0, 1], [f"-({stiffness})", -0.1]],
        Bp=[0, 1],
        Bu=[0, 1],
        Cp=[1, 0],
        Cy=[1, 0],
    )
    return plant.weighted(effort={0: 1}, noise={0: 0.3})


@pytest.fixture(scope="module")
def design():
    return ll.synthesize(spring(), cells=3)


def test_it_is_saved_and_checked_with_no_solver(design, tmp_path, monkeypatch):
    path = design.save(tmp_path / "design.json")
    monkeypatch.setattr(builtin, "solve", None)
    for copy in (ll.load_design(path), pickle.loads(pickle.dumps(design))):
        assert copy.verify() == pytest.approx(design.margins) and str(copy) == str(design)
        for theirs, ours in zip(copy.controller.at([1.3]), design.controller.at([1.3]), strict=True):
            assert theirs == pytest.approx(ours, rel=1e-12)  # it is computed from the file's numbers
    assert json.loads(path.read_text())["format"] == "lpvlift-design/3"


def scaled(name, factor):
    def change(data):
        variables = data["certificate"]["variables"]
        key = [each for each in variables if each.startswith(name)][-1]
        variables[key] = (factor * np.array(variables[key])).tolist()

    return change


def put(*path, value):
    def change(data):
        for key in path[:-1]:
            data = data[key]
        data[path[-1]] = value(data[path[-1]]) if callable(value) else value

    return change


@pytest.mark.parametrize(
    "change",
    [
        *(scaled(name, -1) for name in ("X", "Y", "L", "M", "Z0", "S0XX", "S0YY")),
        put("certificate", "gammas", 0, value=lambda gamma: 0.97 * gamma),
        put("certificate", "edges", 0, -1, value=2.9),
        put("certificate", "edges", 0, 1, value=2.5),
        put("certificate", "degrees", 0, value=0),
        put("certificate", "varying", value="XY"),
        put("certificate", "varying", value=""),
        put("certificate", "units", "time", value=lambda time: -time),
        put("certificate", "units", "levels", 0, value=lambda level: 0.5 * level),
        put("certificate", "units", "states", value=[[1, 1], [1, 1]]),
        put("certificate", "variables", "L 0 0", value=[[1]]),
        put("plant", "parameters", 0, "rate", value=50),
        lambda data: data["plant"]["parameters"][0].pop("rate"),
    ],
)
def test_tampering_fails_the_check(design, change, tmp_path):
    data = json.loads((path := design.save(tmp_path / "design.json")).read_text())
    change(data)
    path.write_text(json.dumps(data))
    with pytest.raises(ll.CertificateError):
        ll.load_design(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (put("certificate", "edges", 0, value=list(range(10**4))), "too few entries"),
        (put("certificate", "degrees", value=[True]), "degrees"),
        (put("certificate", "variables", "L 0 0", value="x"), "list of rows"),
        (put("certificate", "varying", value=["X"]), "varying"),
        (put("format", value="lpvlift-design/2"), "controller"),
    ],
)
def test_a_malformed_file_names_its_fault(design, change, message, tmp_path):
    data = json.loads((path := design.save(tmp_path / "design.json")).read_text())
    change(data)
    path.write_text(json.dumps(data))
    with pytest.raises(ll.InputError, match=message):
        ll.load_design(path)


def test_the_check_sees_what_lies_between_the_corners(design):
    """This plant is the same at every corner of the three cells."""
    other = spring(stiffness=f"2 + sin(p + 3*sin({np.pi}*p))")
    with pytest.raises(ll.CertificateError):
        replace(design, plant=other, controller=replace(design.controller, plant=other)).verify()


def test_lifting_ignores_rates_and_refuses_functions():
    plant = spring(stiffness="2 + p")
    with pytest.warns(ll.LpvliftWarning, match="ignores the rate"):
        lifted = ll.synthesize(plant, method="lifting")
    assert lifted.gamma == ll.synthesize(plant.with_rates({"p": None})).gamma > ll.synthesize(plant).gamma
    for other, options in ((spring(), {}), (plant, {"measured_rates": True}), (plant, {"degree": 2})):
        with pytest.raises(ll.InputError, match="use method='corners'"):
            ll.synthesize(other, method="lifting", **options)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"method": "corner"}, ll.InputError, "did you mean 'corners'"),
        ({"measured_rates": "yes"}, ll.InputError, "True or False"),
        ({"degree": 0}, ll.InputError, "degree"),
        ({"degree": 99}, ll.TooLargeError, "more cells"),
        ({"cells": 10**6}, ll.TooLargeError, "cells"),
        ({"time_limit": 1e-9}, ll.TimeLimitError, "time limit"),
    ],
)
def test_bad_keywords(options, error, message):
    with pytest.raises(error, match=message):
        ll.synthesize(spring(), **options)


def test_too_many_parameters_are_refused_at_once():
    parameters = [ll.Parameter(f"p{i}", (0, 0.01), rate=1) for i in range(30)]
    plant = ll.Plant(
        parameters=parameters, A=-1, Bw=np.ones((1, 30)), Cz=np.ones((30, 1)), Bp=1, Cp=1, Bu=1, Cy=1
    )
    for call in (lambda: ll.synthesize(plant), lambda: ll.analyze(plant, None, method="corners")):
        with pytest.raises(ll.TooLargeError, match=r"corners.*number of parameters"):
            call()
    with pytest.raises(ll.TooLargeError, match=r"GB of memory.*1000 cells, or the degree 8"):
        ll.synthesize(ll.example_plant("rotation"), cells=1000, degree=8)
