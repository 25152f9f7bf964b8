"""run.py, and what its lint does not see."""

import ast
import graphlib
import runpy
import subprocess
import sys
from pathlib import Path

import grimp
import pytest

ROOT = Path(__file__).parents[2]
SCRIPT = ROOT / "run.py"


def test_an_old_python_is_told_the_version_before_anything_is_defined(monkeypatch):
    program, names = ast.parse(SCRIPT.read_text("utf-8"), feature_version=(3, 6)), {"__file__": str(SCRIPT)}
    monkeypatch.setattr(sys, "version_info", (3, 9, 18))
    with pytest.raises(SystemExit, match=r"needs Python 3\.11 or later"):
        exec(compile(program, "run.py", "exec"), names)
    assert not [name for name, item in names.items() if getattr(item, "__globals__", None) is names]


def test_a_read_only_report_is_not_replaced(tmp_path):
    for name in ("academic.ipynb", "academic.html"):
        (tmp_path / name).write_text("old")
    (tmp_path / "academic.html").chmod(0o444)
    command = [sys.executable, SCRIPT, "--no-venv", "reports", "academic", "--into", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 1 and "read-only" in done.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old", "old"]


def test_the_quick_tests_reach_every_layer():
    chosen = [ROOT / path for path in runpy.run_path(SCRIPT)["quick_paths"]()]
    assert all(path.exists() for path in chosen)
    layers = {path.parent.name for path in ROOT.glob("lib/lpvlift/*/__init__.py")}
    assert layers <= {path.relative_to(ROOT / "tests").parts[0] for path in chosen}


def test_no_circle_passes_through_a_package_either():
    """import-linter looks for circles between siblings, and so not at those through an __init__.py."""
    graph = grimp.build_graph("lpvlift", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    order = list(graphlib.TopologicalSorter(imports).static_order())  # raises if there is a circle
    assert order.index("lpvlift.sweeps.tasks") < order.index("lpvlift")
