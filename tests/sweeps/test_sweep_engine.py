"""Grids, statuses, the store and CSV, with real worker processes and a faked solver."""

import csv
import json
import math
import subprocess
import sys

import nbformat
import numpy as np
import papermill
import pytest

from lpvlift.errors import InputError, TooLargeError
from lpvlift.files.plants import load_plant
from lpvlift.sweeps import engine, save_table, sweep


def test_the_table_has_a_row_a_point_in_the_order_of_the_grid(rig, monkeypatch):
    monkeypatch.setattr(engine, "MAX_PENDING", 3)
    grid = {"a": np.array([2.0, 4.0]), "scalings": ["full", "dg"]}
    table = rig.sweep(grid, constants={"b": 3}, time_scale=1, bounds=["floor", "gamma_opt"])
    assert table.iloc[:, :5].to_dict("list") == {
        "a": [2, 2, 4, 4],
        "scalings": ["full", "dg", "full", "dg"],
        "status": ["ok"] * 4,
        "gamma_opt": [2, 2, 4, 4],
        "floor": [1, 1, 2, 2],
    }
    assert len(rig.solved()) == 6  # both classes share a floor
    last = table.iloc[-1]
    assert (last.plant, last.stand_in, last.reused) == ("Test stand-in", True, False)
    assert json.loads(last.constants) == {"a": 4, "b": 3, "gap": 1, "gamma": 1}
    assert json.loads(last.options) == {"scalings": "dg", "time_scale": 1}
    assert table.plant_hash.nunique() == 2
    assert not rig.living()


def test_a_bad_point_becomes_a_row_and_the_rest_go_on(rig):
    expected = {
        rig.INFEASIBLE: ("infeasible", "no solution"),
        rig.RAISES: ("failed", "ZeroDivisionError: two lines"),
        rig.SOLVER_FAILS: ("failed", "the solver stalled"),
        rig.HANGS: ("timeout", "time limit of 2 s"),
        rig.KILLED: ("crashed", "SIGKILL"),
        rig.EXITS: ("crashed", "exit code 3: last words"),
        rig.NOISY: ("ok", "not attained"),
        5: ("ok", ""),
    }
    table = rig.sweep({"a": list(expected)}, time_limit=2, workers=2).set_index("a")
    for a, (status, message) in expected.items():
        assert table.status[a] == status and message in table.message[a]
    np.testing.assert_equal(table.gamma_opt.to_numpy(), [math.inf, *[math.nan] * 5, rig.NOISY, 5])
    assert not rig.living()


def test_constants_that_give_no_plant_make_an_invalid_row(rig):
    table = rig.sweep({"b": [0, 1]})
    assert list(table.status) == ["invalid", "ok"] and table.stand_in.all()
    assert "division by zero" in table.message[0]


def test_a_worker_that_cannot_start_is_reported(rig, monkeypatch):
    monkeypatch.setattr(sys, "executable", str(rig.folder / "missing"))
    row = rig.sweep({"a": [1]}).iloc[0]
    assert row.status == "crashed" and "no worker could be started" in row.message


def test_workers_have_one_blas_thread(rig, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "8")
    assert rig.sweep({"a": [rig.THREADS]}).gamma_opt[0] == 1


def test_a_function_or_a_plant_can_be_swept(rig):
    def family(size):
        return load_plant(rig.plant, {"a": {"small": 1, "large": 9}[size]})

    quiet = {"bounds": "gamma_opt", "progress": False, "workers": 1}
    table = sweep(family, {"size": ["small", "large", "huge"]}, **quiet)
    np.testing.assert_equal(table.gamma_opt.to_numpy(), [1, 9, math.nan])
    assert table.message[2] == "KeyError: 'huge'"
    assert list(sweep(family("large"), {"cells": [1, [2, 3]]}, **quiet).cells) == [1, "[2, 3]"]


def test_a_constant_may_share_the_name_of_an_option_or_a_column(rig):
    table = rig.sweep({"constants.gap": [2], "gamma": [3]})
    assert table.iloc[0, :3].to_dict() == {"constants.gap": 2, "constants.gamma": 3, "status": "ok"}


@pytest.mark.parametrize(
    ("grid", "keywords", "message"),
    [
        ({"scaling": ["dg"]}, {}, "did you mean 'scalings'"),
        ({"A": [1]}, {}, "did you mean 'a'"),
        ({"a": []}, {}, "no values"),
        ({"a": [1, math.nan]}, {}, "finite"),
        ({"a": ["one"]}, {}, "constant 'a': in 'one'"),
        ({"gap": [1]}, {}, "'constants.gap' or 'options.gap'"),
        ({"options.gap": [-1]}, {}, "gap must be a positive number"),
        ({"scalings": ["ful"]}, {}, "did you mean 'full'"),
        ({"bound": [1]}, {}, "exactly one constraint"),
        ({"b": [0]}, {}, "division by zero"),
        ([1, 2], {}, "must be a mapping"),
        ({"a": [1]}, {"constants": {"a": 2}}, "given twice"),
        ({"a": [1]}, {"timescale": 1}, "did you mean 'time_scale'"),
        ({"a": [1]}, {"time_scale": -1}, "positive"),
        ({"a": [1]}, {"objective": "h2"}, "expected an objective"),
        ({"a": [1]}, {"bounds": ["flor"]}, "did you mean 'floor'"),
        ({"a": [1]}, {"workers": 0}, "at least 1"),
        ({"a": [1]}, {"time_limit": math.nan}, "positive"),
        ({"a": [1]}, {"scheduler": "tcp://127.0.0.1:8786", "workers": 2}, "give one of them"),
        ({"a": [1]}, {"store": __file__}, "cannot store"),
    ],
)
def test_bad_arguments_are_refused_before_any_solve(rig, grid, keywords, message):
    with pytest.raises(InputError, match=message):
        rig.sweep(grid, **keywords)
    assert not rig.solved()


def test_a_huge_grid_is_refused(rig):
    with pytest.raises(TooLargeError, match="thin it"):
        rig.sweep({"a": range(1000), "b": range(1, 1000)})


def test_results_are_reused_and_failures_are_tried_again(rig):
    grid = {"a": [1 / 3, rig.INFEASIBLE, rig.SOLVER_FAILS]}
    first, second = (rig.sweep(grid, store=rig.store, workers=1) for _ in range(2))
    assert list(second.reused) == [True, True, False]
    assert rig.solved() == [*grid["a"], rig.SOLVER_FAILS]
    assert first.drop(columns=["reused", "seconds"]).equals(second.drop(columns=["reused", "seconds"]))


def test_nothing_stale_is_reused(rig, monkeypatch):
    def reused(**keywords):
        return rig.sweep({"a": [1]}, store=rig.store, **keywords).reused[0]

    assert not reused(time_scale=1)
    assert reused(time_scale=1.0, workers=1, time_limit=100)
    assert not reused(time_scale=2)
    assert not reused(time_scale=1, constants={"b": 2})
    rig.write_plant(Bu="1.0000000001/b")
    assert not reused(time_scale=1)
    monkeypatch.setattr(engine, "code_digest", lambda: "another release")
    assert not reused(time_scale=1)


def test_a_damaged_result_is_computed_again(rig):
    grid = {"a": [1, 2, 3, 4, 5]}
    rig.sweep(grid, store=rig.store, workers=1)
    files = sorted(rig.store.iterdir())
    records = [json.loads(file.read_text()) for file in files]
    assert {record["format"] for record in records} == {"lpvlift-result/1"}
    files[0].write_text(files[0].read_text()[:50])
    files[1].write_text(json.dumps(records[1] | {"values": {"gamma_opt": "x"}}))
    files[2].write_text(json.dumps(records[2] | {"format": "lpvlift-result/2"}))
    files[3].write_text(json.dumps(records[4]))
    table = rig.sweep(grid, store=rig.store, workers=1)
    assert list(table.gamma_opt) == grid["a"] and table.reused.sum() == 1


def test_a_read_only_result_is_kept_and_the_sweep_goes_on(rig):
    rig.sweep({"a": [1]}, store=rig.store)
    (file,) = rig.store.iterdir()
    file.write_text("damaged")
    file.chmod(0o444)
    assert rig.sweep({"a": [1]}, store=rig.store).gamma_opt[0] == 1 and file.read_text() == "damaged"


def test_text_stays_text_in_csv(rig):
    rig.write_plant(name='=HYPERLINK("x");=1,\nRösinger')
    path = save_table(rig.sweep({"a": [-1 / 3]}), rig.folder / "table.csv")
    with path.open(encoding="utf-8", newline="") as file:
        (row,) = csv.DictReader(file)
    assert row["plant"] == '\'=HYPERLINK("x");=1,\nRösinger'
    assert float(row["a"]) == float(row["gamma_opt"]) == -1 / 3


def program(rig):
    call = f"sweep({str(rig.plant)!r}, {{'a': [1, 2]}}, bounds='gamma_opt')"
    return f"from lpvlift.sweeps import sweep\nprint({call}.gamma_opt.sum())"


def test_a_script_needs_no_main_guard(rig):
    script = rig.folder / "script.py"
    script.write_text(program(rig))
    done = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert done.stdout == "3.0\n" and "2/2" in done.stderr


def test_under_papermill_the_bar_is_html_without_timings(rig):
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    cells = [nbformat.v4.new_code_cell(program(rig))]
    nbformat.write(
        nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel}), rig.folder / "n.ipynb"
    )
    bar, printed = (
        papermill.execute_notebook(rig.folder / "n.ipynb", None, progress_bar=False).cells[0].outputs
    )
    assert bar.data["text/html"] == '<progress value="2" max="2"></progress> 2 of 2 points'
    assert printed.text == "3.0\n"
