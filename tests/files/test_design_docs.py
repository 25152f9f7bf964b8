"""The examples in the pages on designs and simulation run, and do what the pages say."""

import re
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib import pyplot


def run(page):
    text, names = (Path(__file__).parents[2] / "docs" / page).read_text("utf-8"), {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), names)
    return text, names


def test_the_page_on_designs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = run("designs.md")
    np.testing.assert_allclose(names["frozen"].A, names["A"])
    assert str(names["scheduled"].input_labels) in text
    assert all(f"`{margin}`" in text for margin in names["design"].margins | names["slow"].margins)


def test_the_page_on_running(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = run("running.md")
    header = Path("car.h").read_text()
    assert all(f"#define {macro} " in header for macro in re.findall(r"CAR_\w+", text))
    printed = float(re.findall(r"\| 0.01 \| (\S+)", text)[0])
    np.testing.assert_allclose(names["K"].worst_cost, printed, rtol=0.03)


def test_the_page_on_simulation():
    matplotlib.use("Agg")
    _, names = run("simulation.md")
    pyplot.close(names["figure"])
    assert [ax.get_ylabel() for ax in names["figure"].axes] == ["v", "zp", "steering"]
