"""The committed figures and tables against fresh ones, and the sweep notebook on other plants."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from lpvlift.notebook import rounded
from lpvlift.plots import save_figure

ROOT = Path(__file__).resolve().parents[2]
FIGURES = ROOT / "figures"
SWEEP = ROOT / "notebooks" / "07_sweep.ipynb"


def run(*words: str | Path, folder: Path) -> None:
    done = subprocess.run([sys.executable, *map(str, words)], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]


def is_exercise(cell: nbformat.NotebookNode) -> bool:
    return bool({"starter", "solution"} & set(cell.metadata.get("tags", ())))


def without_exercises(path: Path, folder: Path) -> Path:
    notebook = nbformat.read(path, 4)
    notebook.cells = [cell for cell in notebook.cells if not is_exercise(cell)]
    nbformat.write(notebook, folder / path.name)
    return folder / path.name


def printed(notebook: Path) -> str:
    """The text of all outputs but the exercises', which use the stand-in. Nothing may have gone to stderr."""
    cells = nbformat.read(notebook, 4).cells
    assert [each for cell in cells for each in cell.get("outputs", []) if each.get("name") == "stderr"] == []
    outputs = [each for cell in cells if not is_exercise(cell) for each in cell.get("outputs", [])]
    return "\n".join(each.get("text") or each.data["text/plain"] for each in outputs)


def sweep(folder: Path, **parameters: str) -> tuple[pd.DataFrame, pd.Series]:
    """The table and the limits that the notebook writes when it runs in `folder`, up to its exercises."""
    without_exercises(SWEEP, folder)
    words = [word for name, value in parameters.items() for word in ("-p", name, value)]
    run("-m", "papermill", SWEEP.name, "run.ipynb", *words, folder=folder)
    assert ("stand-in" in printed(folder / "run.ipynb")) == ("plant_file" not in parameters)
    assert all((folder / "results" / name).stat().st_size > 5000 for name in ("sweep.png", "sweep.pdf"))
    limits = pd.read_csv(folder / "results" / "sweep_limits.csv", index_col="scalings")
    return pd.read_csv(folder / "results" / "sweep.csv"), limits.limit


def test_the_committed_sweep_is_what_the_command_makes(tmp_path: Path) -> None:
    run(ROOT / "run.py", "--no-venv", "figure", "-p", "output_dir", tmp_path, folder=tmp_path)
    assert {each.name for each in tmp_path.iterdir()} == {each.name for each in FIGURES.glob("sweep*")}
    for name in ("sweep.csv", "sweep_limits.csv"):
        committed, fresh = (pd.read_csv(folder / name) for folder in (FIGURES, tmp_path))
        assert committed.stand_in.all()
        # A certified bound may lie anywhere within the back-off. Messages and hashes can follow rounding.
        backed_off, unstable = ["gamma", "norm_bound"], ["message", "plant_hash", "constants"]
        for columns, tolerance in (
            (committed.columns.difference([*backed_off, *unstable]), 1e-3),
            (committed.columns.intersection(backed_off), 2e-2),
        ):
            pd.testing.assert_frame_equal(committed[columns], fresh[columns], rtol=tolerance, atol=0)
        assert list(committed) == list(fresh)
    # The command leaves a clone unchanged in git, for as long as the solver's messages keep their wording.
    for name in ("sweep.png", "sweep.pdf", "sweep_limits.csv"):
        assert (tmp_path / name).read_bytes() == (FIGURES / name).read_bytes(), f"remake figures/{name}"
    texts = (
        pd.read_csv(each / "sweep.csv", dtype=str).drop(columns="message") for each in (FIGURES, tmp_path)
    )
    pd.testing.assert_frame_equal(*texts)


def test_noise_in_the_last_digits_changes_no_table() -> None:
    bounds = {"gamma_opt": 8.766061721745498, "gamma": 8.83611, "floor": 3.11689}
    table = pd.DataFrame([{"a": 0.123456789, **bounds}, {"a": 2.0, "gamma_opt": np.inf}])
    noisy = table.assign(**{name: table[name] * (1 + 1e-9) for name in bounds})
    pd.testing.assert_frame_equal(rounded(table), rounded(noisy), check_exact=True)
    assert list(rounded(table).iloc[0]) == [0.123456789, 8.7661, 8.8362, 3.1168]  # bounds stay bounds
    assert rounded(table).gamma_opt[1] == np.inf and np.isnan(rounded(table).gamma[1])


def test_the_committed_gaps_are_what_the_notebook_makes(tmp_path: Path) -> None:
    """For the first of the plants. nbval compares the statistics of all."""
    copy = without_exercises(ROOT / "notebooks" / "06_dg_against_lifted.ipynb", tmp_path)
    run("-m", "papermill", copy, "run.ipynb", "-p", "population", "10", folder=tmp_path)
    committed, fresh = (pd.read_csv(folder / "gap.csv")[:10] for folder in (FIGURES, tmp_path / "results"))
    pd.testing.assert_frame_equal(committed.drop(columns="gap"), fresh.drop(columns="gap"), rtol=1e-3, atol=0)
    np.testing.assert_allclose(1 + committed.gap, 1 + fresh.gap, rtol=2e-3)


def test_committed_files_hold_no_timings_and_no_dates() -> None:
    assert {each.name.split(".")[0] for each in FIGURES.iterdir()} == {"sweep", "sweep_limits", "gap"}
    for table in FIGURES.glob("*.csv"):
        assert not {"seconds", "reused"} & set(pd.read_csv(table))
    for name in ("sweep.pdf", "gap.pdf"):
        assert not re.search(rb"/(Creation|Mod)Date", (FIGURES / name).read_bytes())


def test_a_figure_saved_twice_has_the_same_bytes(tmp_path: Path) -> None:
    figure = Figure()
    figure.subplots().plot([1, 2])
    first, second = (save_figure(figure, tmp_path / stem) for stem in ("a=1.4", "again"))
    assert [each.name for each in first] == ["a=1.4.png", "a=1.4.pdf"]
    assert [each.read_bytes() for each in first] == [each.read_bytes() for each in second]
    assert b"CreationDate" not in first[1].read_bytes()


def test_the_recipe_for_the_papers_own_plant(tmp_path: Path) -> None:
    pattern = r"papermill notebooks/07_sweep\.ipynb .*paper\.json.*"
    (command,) = re.findall(pattern, (ROOT / "docs" / "plants.md").read_text(encoding="utf-8"))
    assert any(command in cell.source for cell in nbformat.read(SWEEP, 4).cells)

    # Dividing the entries that depend on a must multiply both limits by the same factor.
    plant = json.loads((ROOT / "data" / "plants" / "academic.json").read_text(encoding="utf-8"))
    plant["matrices"]["Bw"] = [[f"{entry}/1.25" for entry in row] for row in plant["matrices"]["Bw"]]
    (tmp_path / "paper.json").write_text(json.dumps(plant | {"name": r"Typed in, $\odd$", "source": ""}))
    (tmp_path / "notebooks").mkdir()
    without_exercises(SWEEP, tmp_path / "notebooks")
    run("-m", *shlex.split(command), folder=tmp_path)

    table, limits = (pd.read_csv(tmp_path / "paper" / name) for name in ("sweep.csv", "sweep_limits.csv"))
    assert not table.stand_in.any() and not limits.stand_in.any()
    assert "stand-in" not in printed(tmp_path / "paper.ipynb").casefold()
    both = ["limit", "limit_at_any_time_scale"]
    np.testing.assert_allclose(
        limits[both], 1.25 * pd.read_csv(FIGURES / "sweep_limits.csv")[both], rtol=1e-3
    )


def test_a_polytope_with_no_limit_in_reach(tmp_path: Path) -> None:
    table, limits = sweep(tmp_path, plant_file="polytopic", constant="size", values="0.1,0.2")
    assert set(table.scalings) == {"full"} and set(table.status) == {"ok"}
    assert list(limits.index) == ["full"] and limits.isna().all()


def test_limits_among_the_values_and_toward_lower_ones(tmp_path: Path) -> None:
    table, limits = sweep(tmp_path, values="[-6,-1,-0.5]")
    assert set(table.status[table.a == -6]) == {"infeasible"}
    assert -6 < limits["full"] <= limits["dg"] < -0.5
    for scalings, rows in table.groupby("scalings"):
        assert list(rows.status == "ok") == list(rows.a >= limits[scalings])


def test_a_sweep_with_no_feasible_point(tmp_path: Path) -> None:
    table, limits = sweep(tmp_path, values="5,6")
    assert set(table.status) == {"infeasible"} and limits.isna().all()


def test_a_constant_that_the_file_lacks_is_named(tmp_path: Path) -> None:
    with pytest.raises(AssertionError, match="did you mean 'size'"):
        sweep(tmp_path, plant_file="polytopic", constant="sise")
