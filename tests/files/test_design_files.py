"""Saving and loading designs."""

import copy
import json
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

import lpvlift as ll
from lpvlift.proof.controller import MATRICES

FORMAT_1 = Path(__file__).parents[1] / "data" / "design_format_1.json"


@pytest.fixture
def content():
    return json.loads(FORMAT_1.read_text("utf-8"))


def load(data, folder):
    (folder / "design.json").write_text(json.dumps(data))
    return ll.load_design(folder / "design.json")


def parent(data, path):
    for key in path[:-1]:
        data = data[key]
    return data


def test_a_design_reads_back_exactly(design, tmp_path):
    loaded = ll.load_design(design.save(tmp_path / "first.json"))
    for ours, theirs in zip(design.controller.cells, loaded.controller.cells, strict=True):
        for name in MATRICES:
            np.testing.assert_array_equal(getattr(theirs, name), getattr(ours, name), strict=True)
    np.testing.assert_array_equal(loaded.certificate.lyapunov, design.certificate.lyapunov)
    assert (loaded.gamma, loaded.gamma_opt) == (design.gamma, design.gamma_opt)
    assert (loaded.objective, loaded.constraints) == (design.objective, design.constraints)
    assert loaded.margins == pytest.approx(design.margins, rel=1e-3)
    assert loaded.save(tmp_path / "second.json").read_bytes() == (tmp_path / "first.json").read_bytes()


def factored(design):
    R = np.linalg.cholesky(design.certificate.lyapunov).T
    X = R.T @ R
    return replace(design, certificate=replace(design.certificate, lyapunov=(X + X.T) / 2, lyapunov_factor=R))


@pytest.mark.parametrize("own_Z", [False, True])
@pytest.mark.parametrize("with_factor", [False, True])
def test_a_design_is_written_whole_in_the_oldest_version_that_holds_it(own_Z, with_factor, tmp_path):
    design = ll.load_design(FORMAT_1)
    if own_Z:
        design = replace(design, certificate=replace(design.certificate, further_Z=(design.certificate.Z,)))
    design, version = factored(design) if with_factor else design, 1 + (own_Z or with_factor)
    path, export = design.save(tmp_path / "d.json"), loadmat(design.export_mat(tmp_path / "d.mat"))
    assert json.loads(path.read_text())["format"] == f"lpvlift-design/{version}"
    assert export["format"].item() == f"lpvlift-export/{version}"
    loaded, exported = ll.load_design(path).certificate, export["certificate"][0, 0]
    assert bool(loaded.further_Z) == ("further_Z" in exported.dtype.names) == own_Z
    assert ("lyapunov_factor" in exported.dtype.names) == with_factor
    np.testing.assert_array_equal(loaded.lyapunov_factor, design.certificate.lyapunov_factor)
    if with_factor:
        np.testing.assert_array_equal(exported["lyapunov_factor"], loaded.lyapunov_factor)


def test_a_stored_factor_is_checked(tmp_path):
    content = json.loads(factored(ll.load_design(FORMAT_1)).save(tmp_path / "d.json").read_text())
    with pytest.raises(ll.InputError, match="unknown key 'lyapunov_factor'"):
        load(content | {"format": "lpvlift-design/1"}, tmp_path)
    content["certificate"]["lyapunov_factor"][0][0] *= 1.001
    with pytest.raises(ll.CertificateError, match="not the square of its factor"):
        load(content, tmp_path)
    content["certificate"]["lyapunov_factor"].pop()
    with pytest.raises(ll.InputError, match='"lyapunov_factor" must have the shape'):
        load(content, tmp_path)


def test_a_file_of_format_1_still_opens():
    design = ll.load_design(FORMAT_1)
    assert len(design.controller.cells) == 2 and design.constraints == (ll.L2Gain(outputs=[0], bound=4),)
    assert min(design.margins.values()) > 0
    assert design.floor <= design.gamma_opt <= design.gamma
    assert 0 < design.loop.frozen_cost({"k": 1}) < design.gamma


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_an_editor_saved_again(encoding, tmp_path):
    (tmp_path / "d.json").write_text(FORMAT_1.read_text("utf-8"), encoding, newline="\r\n")
    assert ll.load_design(tmp_path / "d.json").gamma == ll.load_design(FORMAT_1).gamma


@pytest.mark.parametrize(
    ("path", "factor"),
    [
        (("certificate", "gammas", 0), 0.8),
        (("certificate", "gammas", 1), 0.1),
        (("certificate", "lyapunov", 0, 0), -1),
        (("certificate", "scalings", 1, 0, 0), 100),
        (("certificate", "time_scale"), -1),
        (("controller", "cells", 0, "Cu", 0, 0), -1),
        (("controller", "cells", 1, "ranges", 0, 0), 1.01),
        (("plant", "matrices", "A", 0, 0), 2),
        (("plant", "parameters", 0, "range", 0), 0.5),
        (("constraints", 0, "bound"), 0.1),
    ],
)
def test_a_tampered_file_fails_the_check(content, path, factor, tmp_path):
    parent(content, path)[path[-1]] *= factor
    with pytest.raises(ll.CertificateError, match="does not hold"):
        load(content, tmp_path)


def test_an_added_feedthrough_fails_the_check(content, tmp_path):
    content["plant"]["matrices"]["Dpp"] = [[1, 0], [0, 0]]
    with pytest.raises(ll.CertificateError, match="feeds through"):
        load(content, tmp_path)


def test_every_missing_or_malformed_key_is_named(content, tmp_path):
    sections = [(), ("synthesis",), ("controller",), ("controller", "cells", 1), ("certificate",)]
    for path in [(*section, key) for section in sections for key in parent(content, (*section, None))]:
        for value in ("missing", {"x": 1}, [[[[1.0, "a"]]]]):
            data = copy.deepcopy(content)
            parent(data, path)[path[-1]] = value
            if value == "missing":
                del parent(data, path)[path[-1]]
            elif path == ("versions",):
                continue  # a record that nothing reads
            with pytest.raises(ll.InputError, match=path[-1]) as error:
                load(data, tmp_path)
            assert "\n" not in str(error.value)


@pytest.mark.parametrize("value", [True, "1", "1_0", None])
def test_only_a_number_is_read_as_one(content, value, tmp_path):
    content["certificate"]["time_scale"] = content["controller"]["cells"][0]["A"][0][0] = value
    with pytest.raises(ll.InputError, match='"A" must hold numbers only'):
        load(content, tmp_path)


def test_a_large_matrix_is_refused_before_its_entries_are_read(content, tmp_path):
    content["certificate"]["lyapunov"] = [["x"] * 30] * 2100
    with pytest.raises(ll.InputError, match='"lyapunov" has too many entries'):
        load(content, tmp_path)


def test_a_floor_above_gamma_is_not_reported(content, tmp_path):
    content["versions"]["lpvlift"], content["format"] = ll.__version__, "lpvlift-design/2"
    content["synthesis"]["floor"] = 20 * content["certificate"]["gammas"][0]
    design = load(content, tmp_path)
    assert design.summary()["gap"] is None and design.gap > 0


def test_an_h2_floor_is_kept_in_format_2_only(content, tmp_path):
    content["versions"]["lpvlift"] = ll.__version__  # as an older checkout writes it in a newer environment
    content["synthesis"]["floor"] = 0.99 * content["certificate"]["gammas"][0]
    design = load(content, tmp_path)
    assert design.known_floor is None and design.floor < content["synthesis"]["floor"]
    path = design.save(tmp_path / "again.json")
    assert json.loads(path.read_text())["format"] == "lpvlift-design/2"
    assert ll.load_design(path).known_floor == design.floor


def test_other_faults_of_a_file(content, tmp_path):
    with pytest.raises(ll.InputError, match="upgrade lpvlift"):
        load(content | {"format": "lpvlift-design/99"}, tmp_path)
    with pytest.raises(ll.InputError, match="lpvlift-design/"):
        load(content["plant"], tmp_path)
    with pytest.raises(ll.InputError, match="unknown key 'margins'"):
        load(content | {"margins": {"output": 1}}, tmp_path)
    content["controller"]["cells"][1]["By"] = [[1, 2]]
    with pytest.raises(ll.InputError, match=r'controller: cells\[1\]: "By" must have the shape \(1, 1\)'):
        load(content, tmp_path)


@pytest.mark.parametrize(("method", "name"), [("save", "d.json"), ("export_mat", "d.mat")])
def test_a_failed_write_keeps_the_old_file(method, name, tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / name).write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(ll.InputError, match="No space left"):
        getattr(ll.load_design(FORMAT_1), method)(tmp_path / name)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_the_two_kinds_of_file_are_not_confused(tmp_path):
    design = ll.load_design(FORMAT_1)
    with pytest.raises(ll.InputError, match="export_mat"):
        design.save(tmp_path / "d.mat")
    with pytest.raises(ll.InputError, match="use save"):
        design.export_mat(tmp_path / "d.json")
    with pytest.raises(ll.InputError, match="MATLAB file"):
        ll.load_design(design.export_mat(tmp_path / "d.mat"))
