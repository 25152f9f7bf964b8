"""Set up .venv with the pinned versions if need be, then do one task. Needs only Python."""

import argparse
import hashlib
import os
import shlex
import subprocess
import sys
import sysconfig
from collections.abc import Callable
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
VENV_PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def call(*command: str | Path) -> None:
    """Run a command at the top of the checkout, and stop if it fails."""
    words = [str(word) for word in command]
    print("$", shlex.join([Path(words[0]).name, *words[1:]]), flush=True)
    with subprocess.Popen(words, cwd=ROOT) as process:
        while process.returncode is None:
            try:
                process.wait()
            except KeyboardInterrupt:
                continue  # the command got the Ctrl-C too, and ends in its own way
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


def figure(*more: str) -> None:
    """run the sweep notebook, which writes its figure and table to figures/"""
    (ROOT / "build").mkdir(exist_ok=True)
    output = ("-r", "output_dir", "figures")
    module("papermill", "notebooks/07_sweep.ipynb", "build/07_sweep.ipynb", *output, *more)


def lab(*more: str) -> None:
    """open the notebooks in JupyterLab"""
    module("jupyterlab", *notebooks()[:1], f"--ServerApp.root_dir={ROOT}", *more)


def html(*more: str) -> None:
    """render the notebooks to build/html"""
    module("nbconvert", "--to=html", "--output-dir=build/html", *notebooks(), *more)


def remake(*more: str) -> None:
    """execute all notebooks in place, which remakes every figure and table"""
    no_timings = "--ExecutePreprocessor.record_timing=False"
    module("nbconvert", "--to=notebook", "--execute", "--inplace", no_timings, *notebooks(), *more)


def benchmarks(*more: str) -> None:
    """run the benchmarks"""
    module("benchmarks", *more)


def lint() -> None:
    """run ruff on code, tests and notebooks, and mypy"""
    module("ruff", "check", ".")
    module("ruff", "format", "--check", ".")
    module("mypy")


# Each task, with the extra of pyproject.toml that it needs.
EXTRAS: dict[Callable[..., None], str] = {
    test: "test",
    figure: "notebooks",
    lab: "notebooks",
    html: "notebooks",
    remake: "notebooks",
    benchmarks: "notebooks",
    lint: "test",
}


def main() -> None:
    if sys.version_info < (3, 11):  # noqa: UP036 (any Python may start this script)
        sys.exit(f"lpvlift needs Python 3.11 or later, and this is {sys.version.split()[0]}")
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
