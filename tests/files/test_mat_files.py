"""MAT files as Octave writes them, those of version 7.3, and the text of an export."""

import io
import struct
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from scipy.sparse import csc_array

import lpvlift as ll
from lpvlift.files import hdf5, mat
from lpvlift.files.plants import plant_to_dict

OCTAVE = Path(__file__).parents[1] / "data" / "octave"


def cell(rows):
    return np.array(rows, dtype=object)


def put(group, name, value):
    """Store a value as MATLAB does: transposed, with its class, and a cell's entries by reference."""

    def references(items):
        others = group.file.require_group("#refs#")
        made = [put(others, f"r{id(items)}_{i}_{len(others)}", item).ref for i, item in enumerate(items.flat)]
        return np.array(made, h5py.ref_dtype).reshape(items.shape).T

    if isinstance(value, dict | list):
        node, kind = group.create_group(name), "struct"
        for key in value if isinstance(value, dict) else value[0]:
            if isinstance(value, dict):
                put(node, key, value[key])
            else:
                node[key] = references(mat.cell_array(item[key] for item in value)[None])
    elif isinstance(value, csc_array):
        node, kind = group.create_group(name), "double"
        node.attrs["MATLAB_sparse"], node["jc"] = np.uint64(value.shape[0]), np.uint64(value.indptr)
        if value.nnz:
            node["ir"], node["data"] = np.uint64(value.indices), value.data
    else:
        if isinstance(value, str):
            data, kind = np.frombuffer(value.encode("utf-16-le"), "<u2")[:, None], "char"
        elif (array := np.atleast_2d(value)).dtype == object:
            data, kind = references(array), "cell"
        else:
            data, kind = array.T.astype(float), "double"
        node = group.create_dataset(name, data=data if data.size else np.uint64(data.T.shape))
        if not data.size:
            node.attrs["MATLAB_empty"] = np.uint8(1)
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node


def version_7_3(variables, change=lambda file: None):
    content = io.BytesIO()
    with h5py.File(content, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
        change(file)
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + content.getvalue()[128:]


@pytest.fixture
def load(tmp_path):
    def load(content):
        (tmp_path / "plant.mat").write_bytes(content)
        return ll.load_plant(tmp_path / "plant.mat")

    return load


@pytest.fixture
def in_this_process(monkeypatch):
    monkeypatch.setattr(hdf5, "as_version_5", hdf5.convert)


CAR = {
    "name": "Größe 😀",
    "source": "",
    "E": cell([[1.0, 0.0], [0.0, "m"]]),
    "A": cell([["-k/v", "-v"], ["1/v", 0.0]]),
    "Bu": csc_array([[0.0], [2.0]]),
    "Bp": csc_array((2, 3)),
    "Cy": np.array([[1, 2], [3, 4], [5, 6]]),
    "Dyu": np.zeros((0, 0)),
    "constants": {"k": 2.0},
    "parameters": [{"name": "v", "range": np.array([5, 40])}, {"name": "m", "range": np.array([1, 2])}],
    "signal_names": {"x": cell(["μ", "r"])},
}


def test_version_7_3_is_read(load):
    plant = load(version_7_3(CAR))
    assert (plant.name, plant.signal_names, plant.sizes["wp"]) == ("Größe 😀", {"x": ("μ", "r")}, 3)
    frozen = plant.at({"v": 10, "m": 2})
    np.testing.assert_allclose(frozen.A, [[-0.2, -10], [0.05, 0]], atol=1e-12)
    np.testing.assert_allclose(frozen.Bu, [[0], [1]], atol=1e-12)
    np.testing.assert_allclose(frozen.Cy, CAR["Cy"], atol=1e-12)


def test_one_struct_with_pages_of_vertices_in_version_7_3(load, in_this_process):
    plant = ll.example_plant("polytopic")
    vertices = plant.value_set.vertices
    found = load(version_7_3({"plant": plant.matrices | {"vertices": np.dstack(list(vertices))}}))
    assert plant_to_dict(found) == plant_to_dict(ll.Plant(vertices=vertices, **plant.matrices))


def classed(node, kind="double"):
    node.attrs["MATLAB_class"] = np.bytes_(kind)


def test_an_object_in_version_7_3_is_named(load):
    with pytest.raises(ll.InputError, match=r"'G' is a MATLAB 'ss' object.*ssdata"):
        load(version_7_3({"G": 1}, lambda file: classed(file["G"], "ss")))


def test_a_huge_matrix_in_version_7_3_is_refused_unread(load):
    with pytest.raises(ll.TooLargeError):
        load(
            version_7_3({}, lambda file: classed(file.create_dataset("A", (10**5, 10**5), "f8", chunks=True)))
        )


def test_version_7_3_leads_to_no_other_file_and_into_no_circle(load, in_this_process, tmp_path):
    other = tmp_path / "other"
    other.write_bytes(version_7_3({"A": 1}))

    def link(file):
        file["A"] = h5py.ExternalLink(str(other), "A")

    def outside(file):
        classed(file.create_dataset("A", (1, 1), "f8", external=[(str(other), 0, 8)]))

    def circle(file):
        node = file.create_dataset("A", (1, 1), h5py.ref_dtype)
        node[0, 0] = node.ref
        classed(node, "cell")

    for change, message in [(link, "links to"), (outside, "links to"), (circle, "damaged")]:
        with pytest.raises(ll.InputError, match=message):
            load(version_7_3({}, change))


@pytest.mark.parametrize("program", ["import os; os._exit(139)", "import time; time.sleep(600)"])
def test_a_crash_or_a_hang_of_hdf5_is_an_error(load, monkeypatch, program):
    monkeypatch.setattr(hdf5, "_PROGRAM", program)
    monkeypatch.setattr(hdf5, "MAX_SECONDS", 0.3)
    with pytest.raises(ll.InputError, match="damaged"):
        load(version_7_3({"A": 1}))


def test_hdf5_is_never_loaded_into_the_users_process(tmp_path):
    (tmp_path / "p.mat").write_bytes(version_7_3({"A": -3}))
    code = "import sys, lpvlift; print(lpvlift.load_plant('p.mat').A, 'h5py' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True) == "[[-3.]] False\n"


def test_a_descriptor_model_from_a_mat_file():
    given, plant = scipy.io.loadmat(OCTAVE / "descriptor.mat"), ll.load_plant(OCTAVE / "descriptor.mat")
    assert not np.array_equal(given["E"], np.eye(2))
    np.testing.assert_allclose(given["E"] @ plant.A, given["A"], atol=1e-15)
    np.testing.assert_allclose(given["E"] @ plant.Bu, given["Bu"], atol=1e-15)


def test_octaves_sparse_logical_matrices():
    plant = ll.load_plant(OCTAVE / "sparse_logical.mat")
    assert (plant.A.tolist(), plant.Cy.tolist()) == ([[0, 1], [-2, -3]], [[1, 0]])
    assert ll.load_plant(OCTAVE / "sparse_logical_v6.mat").A.tolist() == [[1, 0, 1], [0, 1, 0], [0, 1, 1]]


def test_octaves_text():
    plant = ll.load_plant(OCTAVE / "text.mat")
    assert (plant.name, plant.signal_names["x"]) == ("Kraft_ü μ", ("μ", "Kraft_ü😀"))


@pytest.mark.parametrize("kind", ["ss", "tf"])
def test_octaves_objects_get_the_remedy(kind):
    with pytest.raises(ll.InputError, match=rf"'{kind}' object.*ssdata"):
        ll.load_plant(OCTAVE / f"{kind}_object.mat")


def test_matlabs_own_files_are_read_as_scipy_reads_them():
    """SciPy ships files from several releases of MATLAB, in both byte orders."""
    folder = Path(scipy.io.matlab.__file__).parent / "tests" / "data"
    kinds = ("double", "matrix", "3dmatrix", "complex", "minus", "sparse", "sparsecomplex", "stringarray")
    paths = [path for kind in (*kinds, "unicode") for path in folder.glob(f"test{kind}_[67]*.mat")]
    if not paths:
        pytest.skip("SciPy was installed without its tests")
    for path in [*paths, folder / "logical_sparse.mat"]:
        for name, ours in mat.read(path.read_bytes()).items():
            theirs = scipy.io.loadmat(path)[name]
            if theirs.dtype.kind == "U":
                assert np.ravel(ours).tolist() == [line.rstrip() for line in theirs]
            else:
                np.testing.assert_array_equal(
                    ours, theirs.toarray() if hasattr(theirs, "toarray") else theirs
                )


@pytest.mark.parametrize("text", ["force", "μ", "Kraft_ü", "速度", "a😀b"])
def test_written_text_has_one_unit_a_character(text):
    """Octave reads as many units as the shape says, and so cuts UTF-8 short."""
    content = mat.write({"t": text}, compress=False)
    rows, columns = struct.unpack_from("<ii", content, 160)
    code, size = struct.unpack_from("<HH" if len(text) <= 2 else "<II", content, 176)
    assert (rows, columns, size) == (1, len(text), len(text) * {17: 2, 18: 4}[code])
    assert scipy.io.loadmat(io.BytesIO(content))["t"].item() == text


def test_an_export_keeps_names_whole(tmp_path):
    design = ll.load_design(OCTAVE.parent / "release_0_1" / "design_cells.json")
    path = design.export_mat(tmp_path / "design.mat")
    variables = scipy.io.loadmat(path, simplify_cells=True)
    assert (variables["name"], variables["measurement_names"]) == ("Kraft_ü", "μ")
    assert mat.read(path.read_bytes())["name"] == "Kraft_ü"
