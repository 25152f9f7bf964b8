"""The examples in the README, the interface's page and the docstrings run, and the links lead somewhere."""

import doctest
import importlib
import operator
import pkgutil
import re
from pathlib import Path

import pytest

import lpvlift as ll
import lpvlift.theory

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize("page", ["README.md", "docs/interface.md"])
def test_the_examples_hold(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "\n".join(re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL))
    assert "assert " in code
    exec(code, {})


def test_the_docstrings_hold(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = [
        each.name for each in pkgutil.walk_packages(ll.__path__, "lpvlift.") if "__main__" not in each.name
    ]
    results = [doctest.testmod(importlib.import_module(name)) for name in names]
    assert sum(each.attempted for each in results) > 10
    assert not any(each.failed for each in results)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


def test_the_map_of_the_paper_names_what_exists():
    text = (ROOT / "docs/paper.md").read_text("utf-8")
    entries = re.findall(r"`([\w/]+)\.py`(?:: ([^|]*))?", text)
    for file, names in entries:
        module = importlib.import_module("lpvlift." + file.replace("/", "."))
        for name in re.findall(r"`([\w.]+)`", names):
            assert operator.attrgetter(name)(module).__module__ == module.__name__
    theory = [each.name for each in pkgutil.iter_modules(lpvlift.theory.__path__)]
    assert {f"theory/{name}" for name in theory} <= {file for file, _ in entries}
    assert [name for name in theory if f". `{name}`" not in lpvlift.theory.__doc__] == []


def test_every_public_name_is_in_the_manual():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    assert [name for name in ll.__all__ if name not in text] == []
