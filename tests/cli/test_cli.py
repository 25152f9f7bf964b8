"""The command line, called in this process. tests/project/test_packaging.py runs the installed command."""

import csv
import json
import re
import shutil
from pathlib import Path

import pytest
import scipy.io

import lpvlift as ll
from lpvlift import cli, errors, limits, solve
from lpvlift.cli import arguments, values
from lpvlift.files.plants import example_path

PRINTED = "synthesize academic --set a=1.4 --time-scale 1"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line):
        code = cli.main(line.split())
        return code, *capsys.readouterr()

    return run


def test_synthesize_prints_the_bound_the_floor_and_the_margins(run):
    code, out, _ = run(PRINTED)
    assert code == 0
    assert all(text in out for text in ("stand-in", "64.6", "floor", "30.09", "margin"))


def test_a_saved_design_is_verified_and_a_tampered_one_is_not(run):
    code, out, _ = run(f"{PRINTED} --json --save design.json --export controller.mat")
    report = json.loads(out)
    assert (code, report["status"]) == (0, "certified")
    assert (report["gamma_opt"], report["floor"]) == pytest.approx((64.6028, 30.092), rel=1e-3)
    assert report["gap"] == pytest.approx(report["gamma"] / report["floor"] - 1)
    assert min(report["margins"].values()) > 0
    assert scipy.io.whosmat("controller.mat")

    code, out, _ = run("verify design.json --json")
    assert code == 0 and json.loads(out)["margins"] == pytest.approx(report["margins"])
    assert "margin" in run("verify design.json")[1]

    saved = Path("design.json")
    saved.write_text(saved.read_text().replace(repr(report["gamma"]), repr(report["gamma"] / 4)))
    code, out, err = run("verify design.json")
    assert (code, out, err.count("\n")) == (5, "", 1)


def test_flags_become_the_library_s_arguments(tmp_path):
    file = tmp_path / "objective.json"
    file.write_text('{"kind": "quadratic", "Q": -4, "R": [[1]], "outputs": ["error"]}')
    words = "synthesize x --objective L2:inputs=0:outputs=error,1 --constraint passivity:bound=none"
    words += " --constraint quadratic:Q=-4:R=[[1]]:outputs=error --scalings dg --time-scale 1e-2 --gap 0.1"
    words += " --cells v=2,m=3 --max-cells 9 --solver clarabel --backoff 0.05 --time-limit 7"
    quadratic = ll.QuadraticPerformance(Q=-4, R=[[1]], outputs="error")
    assert values.options(arguments.parser().parse_args([*words.split(), f"--constraint={file}"])) == {
        "objective": ll.L2Gain(inputs=0, outputs=["error", 1]),
        "constraints": [ll.Passivity(bound=None), quadratic, quadratic],
        "scalings": "dg",
        "time_scale": 0.01,
        "gap": 0.1,
        "cells": {"v": 2, "m": 3},
        "max_cells": 9,
        "solver": "clarabel",
        "backoff": 0.05,
        "time_limit": 7,
    }


@pytest.mark.parametrize(
    ("line", "gamma_opt"),
    [
        (f"{PRINTED} --cells 2,2", 37.215),
        (f"{PRINTED} --scalings dg", 218.404),
        ("synthesize two_parameter --objective l2", 2.02745),
        ("synthesize three_state_lti --objective h2:outputs=2,3,4", 60.03694),
    ],
)
def test_reference_values(run, line, gamma_opt):
    report = json.loads(run(f"{line} --json --no-floor")[1])
    assert report["gamma_opt"] == pytest.approx(gamma_opt, rel=1e-3) and report["floor"] is None


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("", 2, "required"),
        ("synthesize academic --time 1", 2, "unrecognized"),
        ("synthesize acadmic", 2, "did you mean 'academic'"),
        ("synthesize academic --set b=1", 2, "unknown constant 'b'"),
        ("synthesize academic --set a", 2, "NAME=VALUE"),
        ("synthesize academic --set a=1 --set a=2", 2, "twice"),
        ("synthesize academic --set a=nan", 2, "finite"),
        ("synthesize academic --objective hinf", 2, "unknown objective"),
        ("synthesize academic --objective l2:output=0", 2, "did you mean 'outputs'"),
        ("synthesize academic --objective l2:outputs=9", 2, "no entry 9"),
        ("synthesize academic --constraint l2", 2, "bound"),
        ("synthesize academic --time-scale fast", 2, "time_scale"),
        ("synthesize academic --cells 0", 2, "cells"),
        ("synthesize academic --save missing/design.json", 2, "folder is missing"),
        ("synthesize academic --save x --export x", 2, "overwrite another output"),
        ("synthesize academic --set a=2 --scalings dg --time-scale 1", 3, "feasible|no solution"),
        ("synthesize academic --cells 100000", 6, "cells"),
        ("synthesize academic --time-limit 1e-9", 7, "time limit"),
        ("verify missing.json", 2, "cannot read"),
        ("sweep academic --grid a=0.4:0.1:1.4", 2, "FIRST..LAST:COUNT"),
        ("sweep academic --grid a=1,2 --objective l2:outputs=9", 2, "no entry 9"),
        ("sweep academic --grid a=1,,2", 2, "empty entry"),
        ("sweep academic --grid a=1 --output .", 2, "not a regular file"),
    ],
)
def test_an_error_is_one_line_with_its_exit_code(run, line, code, message):
    found, out, err = run(line)
    assert (found, out) == (code, "")
    assert re.fullmatch(f"lpvlift: error: .*({message}).*\n", err)


def test_every_error_has_its_documented_exit_code_and_status(run, monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "cli.md").read_text("utf-8")
    codes = set()
    for kind in (errors.LpvliftError, *errors.LpvliftError.__subclasses__()):

        def fail(*_, kind=kind, **__):
            raise kind("the cause")

        monkeypatch.setattr(solve, "synthesize", fail)
        code, out, _ = run("synthesize academic --json")
        report = json.loads(out)
        assert report["message"] == "the cause" and f"| {code} | `{report['status']}` |" in page
        codes.add(code)
    assert codes == set(range(1, 8))


@pytest.mark.parametrize("line", ["synthesize plant.json --save", "sweep plant.json --grid a=1 --output"])
def test_the_plant_file_is_never_overwritten(run, line):
    shutil.copy(example_path("academic"), "plant.json")
    assert run(f"{line} ./plant.json")[0] == 2
    assert Path("plant.json").read_bytes() == example_path("academic").read_bytes()


def test_sweep_prints_csv_and_counts_the_statuses(run):
    line = "sweep academic --grid a=1.4 --grid time-scale=1,10 --bounds gamma_opt --no-store"
    code, out, err = run(line)
    rows = list(csv.DictReader(out.splitlines()))
    assert code == 0 and [row["status"] for row in rows] == ["ok", "infeasible"]
    assert float(rows[0]["gamma_opt"]) == pytest.approx(64.6028, rel=1e-3)
    assert err.endswith("Academic stand-in: 1 ok, 1 infeasible; 0 reused from the store\n")
    assert not list(Path().iterdir())


def test_a_floor_that_fails_does_not_cost_the_design(run, monkeypatch):
    def fail(*_, **__):
        raise errors.SolverError("it stalled")

    monkeypatch.setattr(limits, "floor_for", fail)
    code, out, err = run(f"{PRINTED} --json")
    assert (code, json.loads(out)["floor"]) == (0, None)
    assert err == "lpvlift: warning: the floor is not known: it stalled\n"


def test_the_controller_can_be_shaped(run):
    code, out, _ = run(
        "synthesize lane_keeping --feedback state --constraint poles:radius=40 --json --save K.json"
    )
    report = json.loads(out)
    assert (code, report["controller_states"]) == (0, 0) and report["floor"] < report["gamma"]
    assert ll.load_design("K.json").constraints == (ll.Poles(radius=40),)
