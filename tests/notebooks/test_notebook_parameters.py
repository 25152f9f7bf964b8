"""Notebook parameters, as papermill injects them and as a person re-runs cells."""

import math
import subprocess
import sys

import nbformat
import numpy as np
import papermill
import pytest
from IPython.core.interactiveshell import InteractiveShell
from papermill.translators import PythonTranslator
from traitlets.config import Config

from lpvlift.errors import InputError
from lpvlift.notebook import check_parameters, print_versions

DEFAULTS = """\
values = [0.4, 1.4]  # of the constant
classes = ["full", "dg"]
ranges = [[-1.0, 1.0]]
time_scale = 1.0
search = "auto"
count: int = 3
certify = True
output_dir = "results"
constants = {}
limit = None
"""
CHECK = "from lpvlift.notebook import check_parameters\ncheck_parameters()"


@pytest.fixture
def shell(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "__main__", sys.modules["__main__"])  # IPython replaces it
    config = Config(HistoryManager={"enabled": False})
    yield InteractiveShell.instance(config=config, ipython_dir=str(tmp_path))
    InteractiveShell.clear_instance()


def run(shell, *cells):
    for cell in cells:
        shell.run_cell(cell, store_history=True).raise_error()
    return shell.user_ns


def injected(**values):
    return PythonTranslator.codify(values)


@pytest.mark.parametrize(
    ("name", "given", "expected"),
    [
        ("values", "[1,2]", [1.0, 2.0]),
        ("values", "0.5, 1e-6", [0.5, 1e-6]),
        ("values", (0.5, 1), [0.5, 1.0]),
        ("values", np.array([-0.5, 1.0]), [-0.5, 1.0]),
        ("values", tuple(np.array([0.5, 1.0])), [0.5, 1.0]),
        ("values", ["1e-6", 2], [1e-6, 2.0]),
        ("values", 0.7, [0.7]),
        ("values", "0.4..1.4:6", [0.4, 0.6, 0.8, 1.0, 1.2, 1.4]),
        ("classes", "dg", ["dg"]),
        ("classes", "[full, dg]", ["full", "dg"]),
        ("classes", np.array(["dg", "full"]), ["dg", "full"]),
        ("ranges", "[[0 1] [2 3]]", [[0.0, 1.0], [2.0, 3.0]]),
        ("time_scale", "1e-6", 1e-6),
        ("time_scale", 2, 2.0),
        ("time_scale", "auto", "auto"),
        ("time_scale", math.inf, math.inf),
        ("search", "0.5", 0.5),
        ("count", "4", 4),
        ("certify", "false", False),
        ("certify", 0, False),
        ("output_dir", 2024, "2024"),
        ("output_dir", "my plants/[1], new", "my plants/[1], new"),
        ("constants", '{"a": "1e-3"}', {"a": 1e-3}),
        ("limit", "30", 30),
    ],
)
def test_a_value_takes_the_type_of_its_default(shell, name, given, expected):
    assert repr(run(shell, DEFAULTS, injected(**{name: given}), CHECK)[name]) == repr(expected)


@pytest.mark.parametrize(
    ("name", "given", "message"),
    [
        ("valeus", "[1]", "did you mean 'values'"),
        ("values", "[1, two]", "'values': expected a number, not 'two'"),
        ("values", "[1, 2", "brackets"),
        ("values", "0.4:0.1:1.4", "FIRST..LAST:COUNT"),
        ("values", np.arange(2000.0), "leaves values out"),
        ("values", "__import__('os').getpid()", "expected a number"),
        ("time_scale", math.nan, "expected a number"),
        ("count", 2.5, "whole number"),
        ("certify", "maybe", "true or false"),
        ("constants", "a", "mapping"),
        ("output_dir", [1], "expected text"),
    ],
)
def test_a_bad_name_or_value_is_refused(shell, name, given, message):
    with pytest.raises(InputError, match=message):
        run(shell, DEFAULTS, injected(**{name: given}), CHECK)


def test_cells_can_be_edited_and_run_again(shell):
    assert run(shell, DEFAULTS, CHECK, "scratch = 1", CHECK, DEFAULTS + "new = 2", CHECK)["new"] == 2
    assert run(shell, injected(values="[1]"), CHECK, "values = tuple(values)", CHECK)["values"] == [1.0]
    with pytest.raises(InputError):
        run(shell, injected(valeus="[2]"), CHECK)
    assert run(shell, injected(values="[2]"), CHECK)["values"] == [2.0]
    assert run(shell, DEFAULTS, CHECK)["values"] == [0.4, 1.4]


def test_outside_a_notebook_there_is_nothing_to_check(capsys):
    check_parameters()
    print_versions()
    assert f"numpy {np.__version__}," in capsys.readouterr().out


@pytest.fixture
def notebook(tmp_path):
    cells = [nbformat.v4.new_code_cell(source) for source in (DEFAULTS, CHECK, "print(values, certify)")]
    cells[0].metadata.tags = ["parameters"]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    nbformat.write(
        nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel}), tmp_path / "n.ipynb"
    )
    return tmp_path / "n.ipynb"


def test_papermill_converts(notebook):
    done = papermill.execute_notebook(
        notebook, None, {"values": "[1,2]", "certify": "false"}, progress_bar=False
    )
    assert done.cells[-1].outputs[0].text == "[1.0, 2.0] False\n"


def test_papermill_stops_at_a_mistyped_name(notebook):
    output = notebook.with_name("out.ipynb")
    with pytest.raises(papermill.PapermillExecutionError, match="did you mean 'time_scale'"):
        papermill.execute_notebook(notebook, output, {"timescale": 2}, progress_bar=False)
    assert not nbformat.read(output, 4).cells[-1].outputs


def test_nbval_runs_the_defaults(notebook):
    content = nbformat.read(notebook, 4)
    content.cells[-1].outputs = [nbformat.v4.new_output("stream", text="[0.4, 1.4] True\n")]
    content.cells[-1].execution_count = 3
    nbformat.write(content, notebook)
    command = [sys.executable, "-m", "pytest", "--nbval", notebook.name]
    assert "3 passed" in subprocess.run(command, cwd=notebook.parent, capture_output=True, text=True).stdout
