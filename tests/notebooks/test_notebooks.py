"""The notebook collection: its conventions, and papermill runs with other parameters than the defaults.

nbval runs the defaults and compares their outputs; see `run.py test`.
"""

import ast
import json
import re
from pathlib import Path

import nbformat
import numpy as np
import papermill
import pytest
from jupyter_client.manager import run_kernel
from matplotlib.figure import Figure

from lpvlift.notebook import block_diagram, matrix_picture, sliders

FOLDER = Path(__file__).parents[2] / "notebooks"
NOTEBOOKS = sorted(FOLDER.glob("*.ipynb"))
MACHINE_PATH = re.compile(r"(?<![\w.])/(home|Users|root|tmp|var|usr|opt|work)/|\b[A-Z]:\\\\|site-packages")

every_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def read(path):
    return nbformat.read(path, as_version=4)


def code_cells(notebook, tag=None):
    cells = (cell for cell in notebook.cells if cell.cell_type == "code")
    return [cell for cell in cells if tag is None or tag in cell.metadata.get("tags", ())]


def markdown(notebook):
    return "\n\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")


def defaults(notebook):
    """The parameters cell's values. Anything but assignments of literals raises."""
    (cell,) = code_cells(notebook, "parameters")
    return {each.targets[0].id: ast.literal_eval(each.value) for each in ast.parse(cell.source).body}


def has(cell, kind):
    return any(isinstance(node, kind) for node in ast.walk(ast.parse(cell.source)))


def complaints(notebook):
    """What the code cells wrote to stderr, and the errors that they raised."""
    outputs = (output for cell in code_cells(notebook) for output in cell.outputs)
    return [each for each in outputs if each.output_type == "error" or each.get("name") == "stderr"]


def run(path, parameters, folder):
    """Run as `papermill -p name value` does, away from the checkout, and write folder/out.ipynb."""
    return papermill.execute_notebook(
        path,
        folder / "out.ipynb",
        parameters,
        cwd=folder,
        progress_bar=False,
        request_save_on_cell_execute=False,
    )


def test_the_collection_is_numbered_and_has_one_sweep():
    assert [path.name[:3] for path in NOTEBOOKS] == [f"{number:02}_" for number in range(1, 14)]
    assert [path.name for path in NOTEBOOKS if "sweep" in path.name] == ["07_sweep.ipynb"]


def test_the_first_notebook_links_to_all_others():
    text = markdown(read(NOTEBOOKS[0]))
    assert [path.name for path in NOTEBOOKS[1:] if f"]({path.name})" not in text] == []


@every_notebook
def test_links_lead_to_files(path):
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+\.[a-z]+)[^)]*\)", markdown(read(path)))
    assert [target for target in targets if not (FOLDER / target).exists()] == []


@every_notebook
def test_parameters_are_literals_and_are_checked_first(path):
    notebook = read(path)
    first, second = code_cells(notebook)[:2]
    assert code_cells(notebook, "parameters") == [first]
    assert not first.source.startswith("# Parameters\n")  # that would pass for papermill's own cell
    assert "check_parameters()" in second.source.splitlines()

    own, other = defaults(notebook), notebook.metadata.lpvlift.other_parameters
    assert other and other.keys() <= own.keys()
    assert all(isinstance(value, str) and value != str(own[name]) for name, value in other.items())


@every_notebook
def test_it_is_committed_executed_small_and_clean(path):
    notebook = read(path)
    nbformat.validate(notebook)
    cells = code_cells(notebook)
    assert notebook.metadata.kernelspec.name == "python3"
    assert path.stat().st_size < 500_000
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert complaints(notebook) == []
    assert not {"widgets", "papermill"} & notebook.metadata.keys()
    assert not any("execution" in cell.metadata for cell in cells)  # timestamps

    outputs = [output for cell in cells for output in cell.outputs]
    assert any("image/png" in output.get("data", ()) for output in outputs)
    for output in outputs:
        texts = {kind: data for kind, data in output.get("data", {}).items() if not kind.startswith("image/")}
        assert not MACHINE_PATH.search(json.dumps([output.get("text"), texts]))
    assert not any(re.search(r"sys\.path|^\s*[%!]pip", cell.source, re.MULTILINE) for cell in cells)
    assert "print_versions()" in cells[-1].source and "nbval-ignore-output" in cells[-1].metadata.tags


@every_notebook
def test_each_exercise_has_a_starter_and_a_folded_solution_with_a_result(path):
    notebook = read(path)
    starters, solutions = code_cells(notebook, "starter"), code_cells(notebook, "solution")
    exercises = re.findall(r"^\*\*\d\.\*\*", markdown(notebook).partition("## Exercises")[2], re.MULTILINE)
    assert len(exercises) == len(starters) == len(solutions) > 0
    assert all("your turn" in cell.source.lower() for cell in starters)
    assert starters[-1].execution_count < solutions[0].execution_count  # a run opens them, but further down
    for number, cell in enumerate(solutions, 1):
        assert cell.source.startswith(f"# Solution to exercise {number} (click to unfold)\n")
        assert cell.metadata.jupyter.source_hidden and cell.metadata.jupyter.outputs_hidden
        assert has(cell, ast.Assert) and cell.outputs


@every_notebook
def test_an_open_cell_shows_something_and_checks_are_folded(path):
    notebook = read(path)
    for cell in code_cells(notebook)[1:]:
        if not cell.metadata.get("jupyter", {}).get("source_hidden"):
            assert cell.outputs or has(cell, ast.Import), cell.source
            assert not has(cell, ast.Assert), cell.source
    checks = code_cells(notebook, "check")
    assert checks and all(has(cell, ast.Assert) and not cell.outputs for cell in checks)


@every_notebook
def test_it_has_goals_a_diagram_and_a_link_to_the_glossary(path):
    notebook = read(path)
    assert (
        "**Afterwards you can**" in notebook.cells[0].source and "(glossary.md)" in notebook.cells[0].source
    )
    assert any(re.search(r"(block|loop)_diagram\(", cell.source) for cell in code_cells(notebook))


@every_notebook
def test_it_runs_with_other_parameters(path, tmp_path):
    done = run(path, dict(read(path).metadata.lpvlift.other_parameters), tmp_path)
    assert code_cells(done, "injected-parameters")
    assert all(cell.execution_count for cell in code_cells(done))  # the solutions too
    assert complaints(done) == []


@pytest.mark.parametrize("a", ["1.6", "2.1"])
def test_the_synthesis_by_hand_works_toward_the_limit(a, tmp_path):
    assert complaints(run(FOLDER / "05_synthesis.ipynb", {"a": a}, tmp_path)) == []


def test_the_synthesis_by_hand_says_when_it_is_past_the_limit(tmp_path):
    with pytest.raises(papermill.PapermillExecutionError, match="stand-in's LMIs have no solution"):
        run(FOLDER / "05_synthesis.ipynb", {"a": "2.5"}, tmp_path)


@pytest.mark.parametrize("path", NOTEBOOKS[::6], ids=lambda path: path.stem)  # all begin alike; see above
def test_a_mistyped_name_stops_it_before_any_solve(path, tmp_path):
    name = max(defaults(read(path)), key=len)
    with pytest.raises(papermill.PapermillExecutionError, match=f"did you mean '{name}'"):
        run(path, {name + name[-1]: "1"}, tmp_path)
    ran = [cell for cell in code_cells(read(tmp_path / "out.ipynb")) if cell.execution_count]
    assert len(ran) == 3 and "check_parameters()" in ran[-1].source


def test_without_a_reader_sliders_draw_nothing(capsys):
    drawn = []
    sliders(lambda a=1.0: drawn.append(a), a=[0.5, 1.0])
    assert not drawn and capsys.readouterr().out.endswith("sliders for: a\n")


def test_with_a_reader_a_slider_starts_at_the_default_and_redraws():
    code = """
import IPython.display
from lpvlift.notebook import sliders
shown, drawn = [], []
IPython.display.display = shown.append
sliders(lambda a=1.0: drawn.append(a), a=[0.5, 1.0, "auto"])
shown[0].children[0].value = "auto"
assert drawn == [1.0, "auto"], drawn
"""
    with run_kernel(kernel_name="python3") as client:  # JupyterLab's requests allow input, as this one does
        reply = client.execute_interactive(code, allow_stdin=True, timeout=120)["content"]
    assert reply["status"] == "ok", reply.get("evalue")


def test_a_block_diagram_closes_each_loop():
    ax = Figure().subplots()
    block_diagram(ax, ["block", "plant", "K"], [("w", "z"), ("u", "y")])
    # Both wires on the left end at the plant, and both on the right start there.
    for wire in ax.lines:
        x, y = wire.get_xydata()[-1 if wire.get_xdata()[0] < 0 else 0]
        assert round(y) == -1 and abs(x) == 0.6
    assert len(ax.lines) == 4


def test_a_matrix_picture_shows_signs_and_leaves_rounding_white():
    ax = Figure().subplots()
    matrix_picture(ax, np.array([[2.0, 1e-14], [-1e-6, 0.0]]), {"a": 1, "b": 1}, {"c": 2})
    assert np.sign(ax.images[0].get_array().filled(0)).tolist() == [[1, 0], [-1, 0]]
