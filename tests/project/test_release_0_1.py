"""Programs written against release 0.1 keep working, and its files keep opening.

That release wrote all of tests/data/release_0_1. Never change those files; give a new release a folder.
"""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import interface
import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

import lpvlift as ll
from lpvlift.sweeps.store import Store

ROOT = Path(__file__).parents[2]
DATA = ROOT / "tests" / "data" / "release_0_1"


def read(path):
    return json.loads(path.read_text("utf-8"))


def breaks(old, new):
    """The entries that are gone or changed. Arguments, keys, bases and choices may be added."""

    def holds(field, then, now):
        if field == "arguments":
            positional = [each for each in then if "POSITIONAL" in each]
            required = [each for each in now if each.count(" ") == 1 and " VAR_" not in each]
            return now[: len(positional)] == positional and set(required) <= set(then) <= set(now)
        if field in ("bases", "keys", "choices"):
            return set(then) <= set(now)
        return then == now

    changed = [
        name
        for name, entry in old.items()
        if name not in new
        or not all(
            field in new[name] and holds(field, then, new[name][field]) for field, then in entry.items()
        )
    ]
    return changed + [name for name, entry in new.items() if entry.get("required") and name not in old]


def test_every_name_argument_flag_and_notebook_parameter_is_still_there():
    today = interface.library() | interface.flags() | interface.notebook_parameters(ROOT)
    then = read(DATA / "interface.json")
    for name in ("lpvlift.synthesize", "lpvlift.optimal_gamma"):  # the next test shows that this is no break
        arguments = then[name]["arguments"]
        arguments[arguments.index("cells KEYWORD_ONLY 1")] = "cells KEYWORD_ONLY None"
    assert breaks(then, today) == []


@pytest.mark.parametrize("name", ["academic", "polytopic", "three_state_lti"])
def test_no_cells_still_means_one_cell_and_lifting(name):
    plant, objective = ll.example_plant(name), ll.L2Gain()
    assert ll.optimal_gamma(plant, objective) == ll.optimal_gamma(plant, objective, cells=1, method="lifting")


@pytest.mark.parametrize(
    ("function", "fits"),
    [
        (lambda a, b=1, e=0, *, d=3, c=2: 0, True),
        (lambda b=1, a=0, *, c=2: 0, False),
        (lambda a, e=0, b=1, *, c=2: 0, False),
        (lambda a, *, b=1, c=2: 0, False),
        (lambda a, b=1, *, c=3: 0, False),
        (lambda a, b=1, *, c=2, d: 0, False),
        (lambda a, b=1: 0, False),
    ],
)
def test_the_comparison_sees_a_changed_signature(function, fits):
    old, new = ({"f": {"arguments": interface.arguments(f)}} for f in (lambda a, b=1, *, c=2: 0, function))
    assert breaks(old, new) == ([] if fits else ["f"])
    assert breaks(old, {}) == ["f"]


def test_a_moved_module_is_todays():
    from lpvlift.model import files
    from lpvlift.theory import comparison

    assert files.load_plant is ll.load_plant and files.__name__ == "lpvlift.files.plants"
    assert comparison is sys.modules["lpvlift.comparison"]


def test_every_import_of_its_manual_and_notebooks_works():
    subprocess.run([sys.executable, DATA / "imports.txt"], check=True)


def test_the_task_of_its_notebook_on_dg_scalings():
    from lpvlift.theory.optimum import minimise
    from lpvlift.theory.task import Task

    plant = ll.example_plant("academic", {"a": 0.4})
    turned = Task(plant, [ll.H2()], [plant.value_set], scalings="positive real")
    assert minimise(turned, time_scale=1.0).gamma == pytest.approx(8.7661, rel=1e-3)


def test_the_imports_of_its_notebooks_for_sweeps_and_own_plants():
    program = """
from lpvlift.model.files import resolve_plant_file
from lpvlift.model.checks import require_no_feedthrough
import lpvlift as ll
plant = ll.load_plant(resolve_plant_file("academic"))
require_no_feedthrough(plant)
print(plant.name)
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "Academic stand-in\n"


@pytest.mark.parametrize("name", ["box", "polytope", "fixed", "swap"])
def test_a_plant_opens_whole_and_is_written_as_it_was(name, tmp_path):
    path = DATA / f"plant_{name}.json"
    assert read(ll.save_plant(ll.load_plant(path), tmp_path / "again.json")) == read(path)


@pytest.mark.parametrize("name", ["one_cell", "cells", "polytope", "constraints", "fixed", "gap"])
def test_a_design_opens_whole_and_is_written_as_it_was(name, tmp_path):
    path, values = DATA / f"design_{name}.json", read(DATA / "values.json")[name]
    design = ll.load_design(path)
    assert min(design.margins.values()) > 0
    for now, then in zip(design.controller.at(values["point"]), values["controller"], strict=True):
        np.testing.assert_allclose(now, then, rtol=1e-9)
    assert design.loop.frozen_cost(values["point"]) == pytest.approx(values["frozen_cost"], rel=1e-5)

    then, now = read(path), read(design.save(tmp_path / "again.json"))
    assert design.gamma == then["certificate"]["gammas"][0]
    assert [Z.tolist() for Z in design.certificate.Z] == then["certificate"]["Z"]
    then["synthesis"]["floor"] = None  # see the next test
    assert now | {"versions": None} == then | {"versions": None}


def contents(value):
    """All that a reader of a MAT file can see: shapes, fields in their order, and numbers."""
    if value.dtype.names:
        return value.shape, [[(key, contents(item[key])) for key in value.dtype.names] for item in value.flat]
    if value.dtype == object:
        return value.shape, [contents(item) for item in value.flat]
    return value.shape, value.dtype.kind, value.tolist()


@pytest.mark.parametrize("name", ["cells", "polytope", "constraints", "fixed"])
def test_an_export_holds_what_it_held(name, tmp_path):
    path = ll.load_design(DATA / f"design_{name}.json").export_mat(tmp_path / "again.mat")
    then, now = (
        {key: contents(value) for key, value in loadmat(each).items() if key[0] != "_" and key != "versions"}
        for each in (DATA / f"export_{name}.mat", path)
    )
    assert now == then


def test_a_table_has_the_columns_that_it_had(tmp_path):
    options = {"bounds": ["gamma", "floor", "frozen_optimum"], "time_scale": 1, "progress": False}
    table = ll.sweep(DATA / "plant_swap.json", {"cells": [1, 2]}, workers=1, **options)
    then, now = pd.read_csv(DATA / "table.csv"), pd.read_csv(ll.save_table(table, tmp_path / "table.csv"))
    assert list(now)[: len(then.columns)] == list(then)
    same = ["cells", "status", "plant", "stand_in", "plant_hash", "constants", "options"]
    assert now[same].equals(then[same]) and (now.gamma_opt <= 1.001 * then.gamma_opt).all()


def test_the_floor_in_a_design_is_not_reported_since_it_was_too_high():
    stored = read(DATA / "design_gap.json")["synthesis"]["floor"]
    design = ll.load_design(DATA / "design_gap.json")
    assert design.summary()["floor"] is None and "floor" not in str(design)
    assert design.floor == ll.lower_bound(design.plant)
    assert design.floor < ll.synthesize(design.plant, cells=4).gamma < stored


def test_a_store_opens_and_is_kept_but_its_results_are_computed_again(tmp_path):
    store = shutil.copytree(DATA / "store", tmp_path / "store")
    before = {path: read(path) for path in store.iterdir()}
    for record in before.values():
        fields = ("status", "message", "values", "seconds")
        assert Store(store).get(record["key"], record) == {name: record[name] for name in fields}
    (stored,) = (record["values"]["floor"] for record in before.values() if record["bound"] == "floor")

    plant, options = DATA / "plant_swap.json", {"bounds": ["gamma", "floor"], "workers": 1, "progress": False}
    first, second = (ll.sweep(plant, {"cells": [1]}, store=store, **options).iloc[0] for _ in range(2))
    assert (first.status, first.reused, second.reused) == ("ok", False, True)
    assert first.floor == pytest.approx(ll.lower_bound(ll.load_plant(plant))) and first.floor < 0.9 * stored
    assert {path: read(path) for path in before} == before
