"""The comparison with Riccati equations, on plants whose optima are known in closed form."""

import math
import sys

import numpy as np
import pytest
from benchmarks import __main__ as command
from benchmarks import riccati
from benchmarks.optima import NoRiccatiValue, System, h2_optimum, l2_optimum
from joblib import parallel_config

import lpvlift as ll


def scalar(a, b=1.0):
    """dx/dt = a x + d + b u, zp = (x, u), y = x + n."""
    given = (a, [1, 0], b, [[1], [0]], 1, np.zeros((2, 2)), [[0], [1]], [0, 1])
    return System(*(np.atleast_2d(np.array(each, float)) for each in given))


@pytest.mark.parametrize("a", [-2, 0, 3])
def test_the_h2_optimum_of_one_state(a):
    X = a + math.hypot(a, 1)  # solves both equations
    assert h2_optimum(scalar(a)) == pytest.approx(X + X**3)


def test_the_l2_optimum_of_an_integrator():
    assert l2_optimum(scalar(0)) == pytest.approx(math.sqrt(2), rel=1e-5)  # X = Y = gamma / sqrt(gamma^2 - 1)


def test_an_integrator_that_nothing_drives_costs_nothing():
    G = scalar(0)._replace(Bp=np.zeros((1, 2)), A=np.zeros((1, 1)))
    both = System(*(np.block([[P, 0 * Q], [0 * P, Q]]) for P, Q in zip(scalar(0), G, strict=True)))
    assert h2_optimum(both) == pytest.approx(2, rel=1e-3)


def test_where_there_is_no_optimum():
    assert h2_optimum(scalar(1, b=0)) == l2_optimum(scalar(1, b=0)) == math.inf
    with pytest.raises(NoRiccatiValue, match="not penalised"):
        h2_optimum(scalar(1)._replace(Dpu=np.zeros((2, 1))))


@pytest.mark.parametrize(
    ("gamma", "optimum", "exact", "sound"),
    [
        (1.008, 1, True, True),
        (1.02, 1, True, False),
        (0.98, 1, True, False),
        (0.5, 1, False, True),
        (1.05, 1, False, False),
        (math.inf, 1, False, False),
        (1, math.inf, True, False),
        (1, math.nan, False, False),
    ],
)
def test_a_wrong_answer_falls_short(gamma, optimum, exact, sound):
    assert (riccati.verdict(gamma, riccati.Reference(optimum, exact)) in riccati.SOUND) == sound


def test_a_folder_is_counted(tmp_path, monkeypatch, capsys):
    systems = {
        "regular": scalar(1),
        "hidden": scalar(1, b=0),
        "singular": scalar(-1)._replace(Dpu=np.zeros((2, 1))),
        "direct": scalar(-1)._replace(Dpp=np.diag([0.1, 0])),
    }
    for name, system in systems.items():
        ll.save_plant(ll.Plant(**system._asdict()), tmp_path / f"{name}.json")
    ll.save_plant(ll.example_plant("academic"), tmp_path / "varying.json")
    (tmp_path / "empty.json").touch()
    monkeypatch.setattr(sys, "argv", ["benchmarks", "--plants", str(tmp_path)])
    with parallel_config("sequential"):
        command.main()
    out = capsys.readouterr().out
    counts = ["3 | 3 | 1 | 2", "0 | 0 | 1 | 1", "1 | 1 | 1 | 1", "0 | 0 | 1 | 0"]
    for outcome, row in zip(riccati.SOUND, counts, strict=True):
        assert f"| {outcome} | {row} |" in out
    assert "varying.json has parameters" in out and "empty.json' is empty" in out
