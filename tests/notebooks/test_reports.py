"""The batch of papermill runs, and the notebooks as HTML."""

import json
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import papermill

import lpvlift as ll

ROOT = Path(__file__).resolve().parents[2]


def task(*words: str | Path) -> subprocess.CompletedProcess[str]:
    command = [sys.executable, str(ROOT / "run.py"), "--no-venv", *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True)


def test_each_plant_gets_a_report_and_a_bad_one_stops_no_other(tmp_path: Path) -> None:
    plant = json.loads((ROOT / "data" / "plants" / "three_state_lti.json").read_text(encoding="utf-8"))
    name = r"<i>odd</i> $\nosuch$"
    (odd := tmp_path / "my plant.json").write_text(json.dumps(plant | {"name": name}))
    (broken := tmp_path / "broken.json").write_text(json.dumps(plant | {"matrices": {"A": [[1, 2]]}}))
    folder = tmp_path / "reports"

    done = task("reports", broken, odd, "two_parameter", "--into", folder, "-p", "time_scale", "1")
    assert done.returncode == 1 and "2 of 3 reports" in done.stdout, done.stderr[-3000:]
    assert done.stderr.splitlines()[-1].endswith("broken.json")

    def errors(stem: str) -> list[str]:
        cells = nbformat.read(folder / f"{stem}.ipynb", 4).cells
        return [each.ename for cell in cells for each in cell.get("outputs", []) if "ename" in each]

    assert (errors("broken"), errors("my_plant"), errors("two_parameter")) == (["InputError"], [], [])
    assert {page.stem for page in folder.glob("*.html")} == {"broken", "my_plant", "two_parameter"}
    page = (folder / "my_plant.html").read_text(encoding="utf-8")
    assert "&lt;i&gt;odd" in page and "<i>odd" not in page

    assert ll.load_design(folder / "my_plant" / "design.json").plant.name == name
    design = ll.load_design(folder / "two_parameter" / "design.json")
    assert design.objective == ll.L2Gain()  # its feedthrough rules H2 out
    assert abs(design.gamma_opt / 2.02745 - 1) < 1e-3


def test_a_plant_named_for_the_l2_gain_is_reported_for_it(tmp_path: Path) -> None:
    notebook = nbformat.read(ROOT / "notebooks" / "10_your_own_plant.ipynb", 4)
    del notebook.cells[[cell.source.startswith("## Exercises") for cell in notebook.cells].index(True) :]
    nbformat.write(notebook, copy := tmp_path / "report.ipynb")
    plant = json.loads((ROOT / "data" / "plants" / "polytopic.json").read_text(encoding="utf-8"))
    (tmp_path / "p.json").write_text(json.dumps(plant | {"name": "No feedthrough, L2 gain"}))
    papermill.execute_notebook(copy, None, {"plant_file": "p.json"}, cwd=tmp_path, progress_bar=False)
    assert ll.load_design(tmp_path / "results" / "design.json").objective == ll.L2Gain()


def test_options_go_to_nbconvert_whose_pages_fold_and_link_to_each_other(tmp_path: Path) -> None:
    """That is what `run.py html` made in release 0.1. tests/project/test_site.py has the site."""
    shutil.copy(ROOT / "run.py", tmp_path)
    (tmp_path / "notebooks").mkdir()
    for name in ("02_lfrs_and_scalings.ipynb", "03_lifting.ipynb", "glossary.md"):
        shutil.copy(ROOT / "notebooks" / name, tmp_path / "notebooks")
    subprocess.run([sys.executable, tmp_path / "run.py", "--no-venv", "html", "--no-prompt"], check=True)

    folder = tmp_path / "build" / "html"
    page = (folder / "03_lifting.html").read_text(encoding="utf-8")
    cells = nbformat.read(ROOT / "notebooks" / "03_lifting.ipynb", 4).cells
    solutions = sum("solution" in cell.metadata.get("tags", []) for cell in cells)
    assert page.count(">Solution</summary>") == solutions > 0
    assert "In\xa0[1]:" not in page
    for target in ("02_lfrs_and_scalings.html", "../../notebooks/glossary.md"):
        assert f'<a href="{target}"' in page and (folder / target).exists()


def test_without_the_tools_of_the_site_nbconvert_renders_the_notebooks(monkeypatch, capsys) -> None:
    html, rendered = runpy.run_path(str(ROOT / "run.py"))["html"], []
    monkeypatch.setitem(sys.modules, "myst_nb", None)
    monkeypatch.setitem(html.__globals__, "render", lambda sources, folder: rendered.append(folder))
    html()
    assert rendered == [ROOT / "build" / "html"] and ".[site]" in capsys.readouterr().err
