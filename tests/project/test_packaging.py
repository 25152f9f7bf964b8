"""The set-up files agree with each other, and the package works once installed away from the checkout."""

import ast
import csv
import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
from importlib import metadata
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).resolve().parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
EXTRAS = PROJECT["optional-dependencies"]


def requirements(*extras):
    lines = [*PROJECT["dependencies"], *(line for extra in extras for line in EXTRAS[extra])]
    found = {canonicalize_name(item.name): item for item in map(Requirement, lines)}
    return {name: item for name, item in found.items() if name != "lpvlift"}


def pins(lines):
    return dict(re.split("[ ;]", line)[0].split("==") for line in lines if line and line[0] not in "#-")


PINS = pins((ROOT / "constraints.txt").read_text("utf-8").splitlines())


def test_every_requirement_is_pinned_within_its_range():
    for name, requirement in requirements(*EXTRAS).items():
        assert PINS[name] in requirement.specifier, name


def test_the_conda_environment_is_in_step_with_pyproject():
    python, _, pip = yaml.safe_load((ROOT / "environment.yml").read_text("utf-8"))["dependencies"]
    wanted = requirements("notebooks", "site", "dask", "mosek")
    assert pins(pip["pip"]) == {name: PINS[name] for name in wanted}
    assert "--editable ." in pip["pip"]
    assert PROJECT["requires-python"] == python.replace("python=", ">=")


def test_the_library_imports_only_what_it_declares():
    modules = set()
    for path in ROOT.glob("lib/**/*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                modules.update(alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                modules.add(node.module.partition(".")[0])
    declared = {*requirements("notebooks", "dask", "mosek"), "ipython"}  # ipykernel brings IPython
    providers = metadata.packages_distributions()
    for module in modules - sys.stdlib_module_names - {"lpvlift"}:
        assert declared & set(map(canonicalize_name, providers.get(module, [module]))), module


def test_the_citation_is_of_this_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    assert (citation["version"], citation["license"]) == (PROJECT["version"], PROJECT["license"])


def run(*command, cwd):
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONPATH" and not k.startswith("GIT_")}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_installed_copy_synthesises_and_sweeps(route, tmp_path):
    source, home = tmp_path / "source", tmp_path / "environment"
    for name in ("lib", "data"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for path in filter(Path.is_file, ROOT.iterdir()):
        if path.name != ".git":  # a file in a linked work tree
            shutil.copy(path, source)
    if route == "wheel":  # by way of the source distribution
        run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, cwd=source)
        (package,) = tmp_path.glob("*.whl")
    else:
        git = ("git", "-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=no")
        for words in (["init"], ["add", "."], ["commit", "--no-verify", "-m", "source"]):
            run(*git, *words, cwd=source)
        package = f"git+{source.as_uri()}"

    # The new environment borrows the dependencies, but not the editable install, of the running one.
    venv.create(home, symlinks=os.name == "posix")
    paths = sysconfig.get_paths("venv", {"base": home, "platbase": home})
    Path(paths["purelib"], "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    python, lpvlift = Path(paths["scripts"], "python"), Path(paths["scripts"], "lpvlift")
    offline = ("--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir", "--ignore-installed")
    run(python, "-m", "pip", "install", *offline, package, cwd=tmp_path)
    source.rename(tmp_path / "moved")

    program = "from lpvlift.files.plants import example_path; print(example_path('academic').parent)"
    examples = Path(run(python, "-c", program, cwd=tmp_path).strip())
    assert examples.is_relative_to(home.resolve())
    assert sorted(os.listdir(examples)) == sorted(os.listdir(ROOT / "data" / "plants"))

    # The reference values are the stand-in's bounds as two other solvers found them.
    report = json.loads(run(lpvlift, "synthesize", "academic", "--time-scale=1", "--json", cwd=tmp_path))
    assert report["gamma_opt"] == pytest.approx(17.9147, rel=1e-3)
    text = run(lpvlift, "sweep", "academic", "--grid=a=0.4,1.4", "--time-scale=1", cwd=tmp_path)
    bounds = [float(row["gamma_opt"]) for row in csv.DictReader(text.splitlines())]
    assert bounds == pytest.approx([6.6115, 64.6028], rel=1e-3)
