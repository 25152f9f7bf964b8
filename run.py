"""Set up .venv with the pinned versions if need be, then do one task. Needs only Python."""

# Old Pythons must get as far as the check of the version: keep to the syntax of 3.6.
import argparse
import hashlib
import importlib.util
import itertools
import os
import re
import shlex
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Callable
from pathlib import Path
from urllib.parse import quote

if sys.version_info < (3, 11):  # noqa: UP036
    sys.exit(f"lpvlift needs Python 3.11 or later, and this is {sys.version.split()[0]}")

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
VENV_PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
INTERRUPTED = 130  # the exit code after Ctrl-C
TEMPLATE = """{% extends "lab/index.html.j2" %}
{% block codecell %}
{% if "solution" in cell.metadata.get("tags", []) %}
<details><summary style="margin-left: 5em; cursor: pointer">Solution</summary>{{ super() }}</details>
{% elif "check" in cell.metadata.get("tags", []) %}
<details><summary style="margin-left: 5em; cursor: pointer">Check</summary>{{ super() }}</details>
{% else %}{{ super() }}{% endif %}
{% endblock codecell %}
{% block input_group %}
{% if "hide-input" in cell.metadata.get("tags", []) %}
<details><summary style="margin-left: 5em; cursor: pointer">Code</summary>{{ super() }}</details>
{% else %}{{ super() }}{% endif %}
{% endblock input_group %}
"""


def call(*command: str | Path) -> None:
    """Run a command at the top of the checkout, and stop if it fails."""
    words = [str(word) for word in command]
    print("$", shlex.join([Path(words[0]).name, *words[1:]]), flush=True)
    interrupted = False
    with subprocess.Popen(words, cwd=ROOT) as process:
        while process.returncode is None:
            try:
                process.wait()
            except KeyboardInterrupt:
                interrupted = True  # the command got the Ctrl-C too, and ends in its own way
    if process.returncode and interrupted:
        sys.exit(INTERRUPTED)
    if process.returncode:
        sys.exit(process.returncode if process.returncode > 0 else 128 - process.returncode)


def module(*words: str | Path) -> None:
    call(sys.executable, "-m", *words)


def set_up(extra: str) -> None:
    """Install lpvlift with this extra into .venv, unless that was done for the present pins."""
    recipe = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "constraints.txt"))
    state = hashlib.sha256(recipe + bytes(ROOT)).hexdigest()
    stamp = VENV / f"lpvlift-{extra}.stamp"
    if VENV_PYTHON.exists() and stamp.exists() and stamp.read_text() == state:
        return
    print("Setting up .venv. This takes a few minutes, once.", flush=True)
    for old in VENV.glob("lpvlift-*.stamp"):
        if old.read_text() != state:
            old.unlink()
    module("venv", VENV)
    install = (VENV_PYTHON, "-m", "pip", "install", "--disable-pip-version-check", "-qc", "constraints.txt")
    call(*install, "hatchling", "editables")  # so that the build's own tools are pinned too
    call(*install, "--no-build-isolation", "--editable", f".[{extra}]")
    stamp.write_text(state)


def activate() -> None:
    """Make commands, and the Jupyter kernel named python3, resolve to the running Python."""
    first = {"PATH": sysconfig.get_path("scripts"), "JUPYTER_PATH": str(Path(sys.prefix, "share", "jupyter"))}
    for name, folder in first.items():
        os.environ[name] = os.pathsep.join(filter(None, [folder, os.environ.get(name)]))


def notebooks() -> list[Path]:
    return sorted(path.relative_to(ROOT) for path in ROOT.glob("notebooks/*.ipynb"))


def test(*more: str) -> None:
    """run pytest on tests/ and nbval on notebooks/"""
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(name, "1")  # the cores go to pytest's workers
    chosen = any((ROOT / word.partition("::")[0]).exists() for word in more)
    paths: list[str | Path] = [] if chosen else [*notebooks(), "tests"]
    # loadscope keeps the cells of a notebook on one worker, in order.
    module("pytest", "--nbval", "--numprocesses=auto", "--maxprocesses=4", "--dist=loadscope", *paths, *more)


# The quick form leaves out the tests whose names start like this. Each takes seconds.
SLOW = (
    "cli/test_cli.py::test_sweep_prints",
    "files/test_c_export.py",
    "files/test_design_docs.py",
    "files/test_pickling.py",
    "files/test_plant_docs.py",
    "files/test_plant_files.py::test_any_value",
    "files/test_table_export.py",
    "model/test_connect.py::test_the_rotation",
    "model/test_entry_parser.py::test_fuzzed",
    "plots/test_plots.py::test_the_second_panel",
    "plots/test_plots.py::test_the_sweep",
    "proof/test_certificate.py::test_an_optimum_of_zero",
    "proof/test_certificate.py::test_the_back_off",
    "search/test_reference_values.py::test_stand_in_cells",
    "search/test_reference_values.py::test_stand_in_limits",
    "simulation/test_loop_costs.py::test_against_the_integrated",
    "simulation/test_loop_costs.py::test_frozen_costs_stay",
    "simulation/test_loop_wiring.py::test_a_plant_may_have_parameters",
    "simulation/test_rate_bounds.py",
    "simulation/test_sampled.py::test_a_short_period",
    "simulation/test_simulation.py::test_against_an_implicit",
)


def quick_paths() -> list[str]:
    """Each layer's folder of tests. Where that takes minutes, one file stands for it."""
    instead = {
        "corners": "corners/test_corner_proof.py",
        "search": "search/test_reference_values.py",
        "sweeps": "sweeps/test_sweep_bounds.py",
    }
    layers = sorted(path.parent.name for path in ROOT.glob("lib/lpvlift/*/__init__.py"))
    return [f"tests/{instead.get(layer, layer)}" for layer in layers]


def quick(*more: str) -> None:
    """run tests of every layer in about a minute"""
    test(*quick_paths(), *(f"--deselect=tests/{start}" for start in SLOW), *more)


def papermill(notebook: str, *more: str) -> None:
    """Run a copy of a notebook in build/, with figures/ as its output folder unless `more` names another."""
    (ROOT / "build").mkdir(exist_ok=True)
    module("papermill", f"notebooks/{notebook}", f"build/{notebook}", "-p", "output_dir", "figures", *more)


def render(sources: list[Path], folder: Path, *more: str) -> None:
    """Render notebooks to HTML, with their solutions folded and their links kept alive."""
    with tempfile.TemporaryDirectory() as templates:
        template = Path(templates, "folded.html.j2")
        template.write_text(TEMPLATE)
        module(
            "nbconvert", "--to=html", f"--template-file={template}", f"--output-dir={folder}", *sources, *more
        )

    def relinked(match: re.Match[str]) -> str:
        target = ROOT / "notebooks" / match[1]
        if target.suffix == ".ipynb" and target in [ROOT / source for source in sources]:
            return f'href="{target.stem}.html'
        if not target.is_file():
            return match[0]
        return f'href="{quote(Path(os.path.relpath(target, folder)).as_posix())}'

    for page in (folder / f"{source.stem}.html" for source in sources):
        if page.exists():
            text = re.sub(r'href="([\w./-]+)(?=["#])', relinked, page.read_text(encoding="utf-8"))
            page.write_text(text, encoding="utf-8")


def build_site(checkout: Path, folder: Path) -> None:
    """Run Sphinx. It starts afresh each time, so that no warning is forgotten, and fails if there is one."""
    with tempfile.TemporaryDirectory() as cache:
        options = ("--quiet", "--fail-on-warning", f"--conf-dir={ROOT / 'website'}", f"--doctree-dir={cache}")
        module("sphinx", *options, checkout, folder)


def figure(*more: str) -> None:
    """run the sweep notebook, which writes its figure and tables to figures/"""
    papermill("07_sweep.ipynb", *more)


def lab(*more: str) -> None:
    """open the notebooks in JupyterLab"""
    module("jupyterlab", *notebooks()[:1], f"--ServerApp.root_dir={ROOT}", *more)


def html(*more: str) -> None:
    """build the site in build/html; with options for nbconvert, render only the notebooks there"""
    folder = ROOT / "build" / "html"
    if more:
        render(notebooks(), folder, *more)
    elif not all(map(importlib.util.find_spec, ("myst_nb", "furo", "sphinx-mathjax-offline"))):
        print('Rendering only the notebooks. The whole site needs: pip install ".[site]"', file=sys.stderr)
        render(notebooks(), folder)
    else:
        build_site(ROOT, folder)
        print(f"Open {(folder / 'index.html').as_uri()}")


def remake(*more: str) -> None:
    """execute all notebooks in place, and remake every figure and table in figures/"""
    no_timings = "--ExecutePreprocessor.record_timing=False"
    module("nbconvert", "--to=notebook", "--execute", "--inplace", no_timings, *notebooks(), *more)
    papermill("06_dg_against_lifted.ipynb")
    figure()


def reports(*more: str) -> None:
    """write an executed report for each plant file given, or for each example, to build/reports"""
    plants = list(itertools.takewhile(lambda word: not word.startswith("-"), more))
    parser = argparse.ArgumentParser(
        prog="run.py reports",
        usage="%(prog)s [PLANT ...] [--into FOLDER] [papermill's options]",
        allow_abbrev=False,
    )
    parser.add_argument("--into", default="build/reports", metavar="FOLDER", help="default: %(default)s")
    options, rest = parser.parse_known_args(more[len(plants) :])
    folder, written, failed = ROOT / options.into, list[Path](), []
    folder.mkdir(parents=True, exist_ok=True)
    examples = (path for path in ROOT.glob("data/plants/*.json") if '"Bu"' in path.read_text("utf-8"))
    for plant in plants or sorted(path.stem for path in examples):  # the others are loops to analyse
        stem = re.sub(r"[^\w-]", "_", Path(plant).stem)
        while stem.casefold() in [each.stem.casefold() for each in written]:
            stem += "_"
        report = folder / f"{stem}.ipynb"
        written.append(report)
        earlier = [
            old
            for old in (report, report.with_suffix(".html"), folder / stem / "design.json")
            if old.exists()
        ]
        for old in earlier:
            if not (os.access(old, os.W_OK) and old.stat().st_mode & 0o222):
                sys.exit(f"cannot replace {old}: it is read-only; make it writable, or use --into")
        for old in earlier:
            old.unlink()  # a run that fails must not leave an earlier result
        given = ("-r", "plant_file", plant, "-r", "output_dir", str(folder / stem))
        try:
            module("papermill", "notebooks/10_your_own_plant.ipynb", report, *given, *rest)
        except SystemExit as stop:
            if stop.code == INTERRUPTED or not report.exists():
                raise
            failed.append(plant)
    render(written, folder)
    print(f"{len(written) - len(failed)} of {len(written)} reports ran to their end; see {folder}")
    if failed:
        sys.exit(f"These reports stop at an error, which they show: {', '.join(failed)}")


def benchmarks(*more: str) -> None:
    """run the benchmarks"""
    module("benchmarks", *more)


def lint() -> None:
    """run ruff on code, tests and notebooks, mypy, and the check of the layers"""
    module("ruff", "check", ".")
    module("ruff", "format", "--check", ".")
    module("mypy")
    call(Path(sysconfig.get_path("scripts"), "lint-imports"), "--no-cache")


# Each task, with the extra of pyproject.toml that it needs.
EXTRAS: dict[Callable[..., None], str] = {
    test: "test",
    quick: "test",
    figure: "notebooks",
    lab: "notebooks",
    html: "site",
    remake: "notebooks",
    reports: "notebooks",
    benchmarks: "notebooks",
    lint: "test",
}


def main() -> None:
    tasks = {task.__name__: task for task in EXTRAS}
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="tasks:\n" + "\n".join(f"  {name:12}{task.__doc__}" for name, task in tasks.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--no-venv", action="store_true", help="use the running Python and install nothing")
    parser.add_argument("task", choices=tasks)
    parser.add_argument("more", nargs=argparse.REMAINDER, help="passed on to the task's tool")
    arguments = parser.parse_args()
    task = tasks[arguments.task]
    if task is lint and arguments.more:
        parser.error("lint takes no further arguments")
    if arguments.no_venv:
        activate()
        task(*arguments.more)
    else:
        set_up(EXTRAS[task])
        call(VENV_PYTHON, "run.py", "--no-venv", arguments.task, *arguments.more)


if __name__ == "__main__":
    main()
