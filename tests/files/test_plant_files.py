import io
import json
import pickle
import struct
import tracemalloc
import zipfile

import numpy as np
import pytest
from scipy.io import savemat
from scipy.io.matlab import MatlabObject
from scipy.sparse import csc_array

from lpvlift.errors import InputError, LpvliftError, TooLargeError
from lpvlift.files import mat, plants
from lpvlift.files.plants import (
    example_names,
    example_path,
    example_plant,
    load_plant,
    plant_from_dict,
    plant_to_dict,
    save_plant,
)
from lpvlift.model.plant import Plant
from lpvlift.model.values import Parameter

MATRICES = {"A": [[0, 1], [-2, -3]], "Bw": [[0], [1]], "Cz": [[1, 0]], "Bu": [[0], [1]], "Dyu": [[4]]}
SMALL = Plant(parameters={"k": (1, 4)}, **MATRICES)
FILE = {"format": "lpvlift-plant/1", "parameters": {"k": [1, 4]}, "matrices": MATRICES}


def assert_same(found, expected):
    assert plant_to_dict(found) == plant_to_dict(expected)


def cell(rows):
    return np.array(rows, dtype=object)


def mat_bytes(variables, **options):
    file = io.BytesIO()
    savemat(file, variables, **options)
    return file.getvalue()


def npz_bytes(variables):
    file = io.BytesIO()
    np.savez(file, **variables)
    return file.getvalue()


@pytest.fixture
def load(tmp_path):
    def load(content, suffix, constants=None):
        path = tmp_path / f"plant{suffix}"
        path.write_bytes(content)
        return load_plant(path, constants)

    return load


@pytest.mark.parametrize("name", example_names())
def test_every_example_reads_back_exactly(name, tmp_path):
    plant = example_plant(name)
    copy = load_plant(save_plant(plant, tmp_path / "copy.json"))
    assert_same(copy, plant)
    assert all(np.array_equal(copy.matrices[key], M) for key, M in plant.matrices.items())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(load, encoding, newline):
    text = example_path("academic").read_text("utf-8").replace("\n", newline)
    assert_same(load(text.encode(encoding), ".json"), example_plant("academic"))


def test_scalars_flat_lists_and_powers():
    matrices = {
        "A": [[0, "2^0"], [-2, "-3"]],
        "Bw": [0, 1],
        "Cz": [1, 0],
        "Bu": [0, 1],
        "Dyu": "2**2",
        "Cy": 0,
    }
    assert_same(plant_from_dict(FILE | {"matrices": matrices, "Ts": 0}), SMALL)


def test_constants_reach_ranges_entries_and_weights():
    plant = example_plant("lane_keeping", {"v_max": 20, "look_ahead": 3, "steering_weight": 7})
    assert (plant.value_set.high[0], plant.Cy[0, 3], plant.Dpu[1, 0]) == (20, 3, 7)
    with pytest.raises(InputError, match="did you mean 'v_max'"):
        example_plant("lane_keeping", {"vmax": 20})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"paramters": []}, "unknown key 'paramters'.*did you mean 'parameters'"),
        ({"format": "lpvlift-plant/3"}, "upgrade lpvlift"),
        ({"dt": 0.1}, "discrete time"),
        ({"A": 1}, 'move it into "matrices"'),
        ({"E": 1}, 'move it into "matrices"'),
        ({"matrices": {"A": "-K"}}, "did you mean 'k'"),
        ({"matrices": MATRICES | {"Bu": [1, 2, 3]}}, "matrix Bu is a flat list of 3"),
        ({"matrices": MATRICES | {"Bu": [[1], [2, 3]]}}, "matrix Bu.*equal length"),
        ({"matrices": MATRICES | {"Bu": [[None], [1]]}}, r"matrix Bu\[0\]\[0\]"),
        ({"matrices": MATRICES | {"Dpp": [1, 2]}}, "could be a row or a column"),
        ({"matrices": MATRICES | {"Dyu": "k"}}, "belongs to an LFR"),
        ({"matrices": MATRICES | {"name": "k"}}, "unknown matrix 'name'"),
        ({"weights": {"input": {}}}, "unknown kind of weight"),
        ({"weights": {"u": {"1": 2}}}, "no entry 1"),
        ({"vertices": [0, 1]}, "keep one"),
    ],
)
def test_ambiguous_json_is_explained(load, change, message):
    with pytest.raises(InputError, match=r"plant\.json.*" + message):
        load(json.dumps(FILE | change).encode(), ".json")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b'{"matrices": {"A": [[NaN]]}}', r"NaN.*\['A'\]\[0\]\[0\]"),
        (b'{"name": "a", "name": "b"}', "twice"),
        (b'{"name": "a",}', "remove the comma"),
        (b'{"name": "R\xf6singer"}', "save it as UTF-8"),
        (b"[" * 100_000, "nested too deeply"),
        (b"", "empty"),
    ],
    ids=["nan", "duplicate", "comma", "code page", "deep", "empty"],
)
def test_broken_json_is_explained(load, content, message):
    with pytest.raises(InputError, match=message):
        load(content, ".json")


@pytest.mark.parametrize(
    "variables",
    [
        MATRICES | {"parameters": {"k": [1, 4]}},
        MATRICES | {"parameters": {"name": "k", "range": [1, 4], "repeat": 1.0}, "Cy": [], "Ts": 0},
        MATRICES | {"parameters": cell([{"name": "k", "range": [[1], [4]]}])},
        MATRICES | {"parameter_names": "k", "parameter_ranges": [1, 4]},
        FILE,
        {"plant": FILE},
        {"plant": MATRICES | {"parameters": {"k": [1, 4]}}},
        FILE | {"matrices": {name: csc_array(np.array(M, float)) for name, M in MATRICES.items()}},
        FILE | {"matrices": {name: np.int8(M) for name, M in MATRICES.items()}},
        FILE | {"matrices": MATRICES | {"Bu": [0, 1], "Bw": [False, True]}},
    ],
)
@pytest.mark.parametrize("compressed", [False, True])
def test_layouts_of_mat_files(load, variables, compressed):
    assert_same(load(mat_bytes(variables, do_compression=compressed), ".mat"), SMALL)


def test_the_content_or_an_upper_case_suffix_tells_the_format(load):
    variables = MATRICES | {"parameter_names": "k", "parameter_ranges": [1, 4]}
    assert_same(load(mat_bytes(variables, format="4"), ".MAT"), SMALL)
    assert_same(load(mat_bytes(variables), ""), SMALL)
    assert_same(load(npz_bytes(variables), ".json"), SMALL)


def test_a_struct_array_and_parallel_lists_of_parameters(load):
    expected = Plant(parameters=[Parameter("speed", (1, 4), 2), Parameter("m", (0, 2))], Bw=[[1, 2, 3]])
    structs = np.array(
        [("speed", [1, 4], 2), ("m", [0, 2], [])], [(k, object) for k in ("name", "range", "repeat")]
    )
    lists = {
        "parameter_names": ["speed", "m"],
        "parameter_ranges": [[1, 4], [0, 2]],
        "parameter_repeats": [2, 1],
    }
    assert_same(load(mat_bytes({"parameters": structs, "Bw": [1, 2, 3]}), ".mat"), expected)
    assert_same(load(mat_bytes(lists | {"Bw": [1, 2, 3]}), ".mat"), expected)
    assert_same(load(npz_bytes(lists | {"Bw": np.int16([1, 2, 3])}), ".npz"), expected)


def test_expressions_in_mat_and_npz_files(load):
    A = [["-c/v", "-v"], ["1/v^2", 0]]
    expected = Plant.from_expressions(
        parameters={"v": (5, 40)}, constants={"c": 3}, A=A, Bu=[0, 1], name="car"
    )
    common = {"name": "car", "Bu": [[0], [1]]}
    struct_of = common | {"A": cell(A), "parameters": {"v": [5, 40]}, "constants": {"c": 9}}
    assert_same(load(mat_bytes(struct_of), ".mat", {"c": 3}), expected)
    lists = {
        "parameter_names": ["v"],
        "parameter_ranges": [[5, 40]],
        "constant_names": ["c"],
        "constant_values": [9],
    }
    assert_same(load(npz_bytes(common | lists | {"A": A}), ".npz", {"c": 3}), expected)
    extras = {
        "signal_names": {"u": "steer", "x": cell(["vy", "r"])},
        "weights": {"u": {"steer": "c/(s + c)"}},
    }
    assert load(mat_bytes(struct_of | extras), ".mat").A[2, 2] == -9


def test_vertices_in_mat_and_npz_files(load):
    plant = example_plant("polytopic")
    vertices, cells = plant.value_set.vertices, np.empty(3, object)
    cells[:] = list(vertices)
    for found in (
        load(mat_bytes(plant.matrices | {"vertices": np.dstack(list(vertices))}), ".mat"),
        load(mat_bytes(plant.matrices | {"vertices": cells}), ".mat"),
        load(npz_bytes(plant.matrices | {"vertices": vertices}), ".npz"),
    ):
        assert_same(found, Plant(vertices=vertices, **plant.matrices))


def classdef_object(name, kind):
    """A .mat file with an object as MATLAB saves ss and string: three names, then opaque numbers."""

    def element(code, data):
        return struct.pack("=II", code, len(data)) + data + b"\0" * (-len(data) % 8)

    names = b"".join(element(1, text) for text in (name, b"MCOS", kind))
    numbers = mat_bytes({"x": np.uint32([[0xDD000000], [2], [1], [1], [1], [1]])})[128:]
    return mat_bytes({"A": 1}) + element(14, element(6, struct.pack("=II", 17, 0)) + names + numbers)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", "damaged"),
        (b"# Created by Octave 9\n# name: A", "Octave.*'-v7'"),
        (classdef_object(b"G", b"ss"), "'G' is a MATLAB 'ss' object.*ssdata"),
        (classdef_object(b"name", b"string"), "'string' object.*single quotes"),
        (mat_bytes({"G": MatlabObject(np.ones((1, 1), [("a", object)]), "ss")}), "'ss' object.*ssdata"),
        (mat_bytes({"A": 1, "B": 1}), "split it into Bp and Bu"),
        (mat_bytes({"A": 1, "ans": 1}), "unknown key 'ans'.*leave it out"),
        (mat_bytes({"A": 1, "Dzv": 1}), "unknown matrix 'Dzv'"),
        (mat_bytes({"A": 1, "Ts": 0.01}), "discrete time"),
        (mat_bytes({"A": 1j * np.eye(2)}), "matrix A has complex"),
        (mat_bytes({"A": np.diag([1, np.nan])}), "matrix A has a NaN"),
        (mat_bytes({"A": np.eye(2), "Bu": np.ones((3, 1))}), "matrix Bu of shape 3 x 1"),
        (mat_bytes({"A": 1, "format": "lpvlift-plant/7"}), "upgrade"),
        (mat_bytes(MATRICES)[:200], "damaged"),
        (npz_bytes({"A": cell([1, None])}), "'A' is a pickled"),
        (npz_bytes({"arr_0": 1}), "no names"),
        (npz_bytes({"A": 1, "parameter_ranges": [0, 1]}), "no parameter_names"),
        (npz_bytes({"parameter_names": ["p", "q"], "parameter_ranges": [0, 1]}), "a row of 2 for each"),
        (pickle.dumps(MATRICES), "pickle"),
        (classdef_object(b"T", b"table"), "'table' object.*save only numbers"),
        (mat_bytes({"A": 1, "parameters": [{"name": np.eye(2), "range": [0, 1]}]}), "must be text[^\n]*$"),
        (b"\x1f\x8b\x08", "gzip"),
        (mat_bytes({"A": 1}) + mat_bytes({"A": 2})[128:], "'A' twice"),
        (mat_bytes({"A": 1}, format="4") + mat_bytes({"A": 2}, format="4"), "'A' twice"),
        (mat.write({"constants": {"k1": 1, "k2": 2}}, compress=False).replace(b"k2", b"k1"), "'k1' twice"),
        (npz_bytes({"Bu": 1, "Bp": 2}).replace(b"Bp.npy", b"Bu.npy"), "'Bu' twice"),
        (npz_bytes({"A": np.array([[5]], "m8[ns]")}), "'A' has the type 'timedelta"),
        (npz_bytes({"A": 1, "constant_names": [1.0], "constant_values": [2]}), "must hold text"),
        (npz_bytes({"A": 1, "constant_names": ["k", "k"], "constant_values": [1, 2]}), "'k' twice"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unreadable_array_files_are_explained(load, content, message):
    with pytest.raises(InputError, match=message):
        load(content, ".mat")


def test_a_small_file_that_unpacks_to_a_huge_matrix_is_refused(load):
    with pytest.raises(TooLargeError):
        load(mat_bytes({"A": csc_array((50_000, 50_000))}, do_compression=True), ".mat")


def test_a_large_matrix_in_json_is_refused_before_its_entries_are_read(load, monkeypatch):
    monkeypatch.setattr(plants, "names_in", None)
    monkeypatch.setattr(plants, "map_entries", None)
    row = [0] * 2100
    for change in [{"matrices": {"A": [row] * 9}}, {"matrices": {"Bu": row}}, {"vertices": [[row]]}]:
        with pytest.raises(TooLargeError, match="2100 rows or columns"):
            load(json.dumps(FILE | change).encode(), ".json")


def test_plain_numbers_are_not_parsed_and_a_repeated_text_only_once(monkeypatch):
    parsed, parse = [], plants.parse
    monkeypatch.setattr(plants, "parse", lambda entry, **known: parsed.append(entry) or parse(entry, **known))
    matrices = {"A": [["-k"] * 50] * 50, "Bu": [[1]] * 50, "Cy": [[0.5] * 50]}
    plant = plant_from_dict({"format": "lpvlift-plant/1", "constants": {"k": 2}, "matrices": matrices})
    assert parsed == ["-k"] and plant.A.sum() == -5000 and plant.Cy.sum() == 25


def test_countless_parameters_are_refused_before_they_are_compared():
    with pytest.raises(TooLargeError, match="50000 parameters"):
        plant_from_dict(FILE | {"parameters": {f"p{i}": [0, 1] for i in range(50_000)}})


def test_json_of_countless_lists_is_refused(load):
    with pytest.raises(TooLargeError, match="lists and objects"):
        load(b"[" + b"[]," * 5_000_000 + b"[]]", ".json")


@pytest.mark.parametrize(
    ("name", "shape", "kind"),
    [
        ("A", (9900, 9900), "|b1"),
        ("vertices", (10**7, 1, 1), "|i1"),
        ("parameter_names", (10**9, 0), "<U1"),
        ("A", (1000, 1000), "<U100000"),
    ],
)
def test_an_npz_array_is_refused_by_its_header(load, name, shape, kind):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive, archive.open(f"{name}.npy", "w") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": kind, "fortran_order": False, "shape": shape})
    with pytest.raises(LpvliftError, match=r"the limit is 2000 x 2000|wrong length"):
        load(content.getvalue(), ".npz")


def test_an_npz_file_that_unpacks_large_takes_no_memory(load):
    content = io.BytesIO()
    np.savez_compressed(content, A=np.zeros((5000, 5000), bool))
    tracemalloc.start()
    try:
        with pytest.raises(TooLargeError):
            plants.read_arrays(content.getvalue(), ".npz")
        assert tracemalloc.get_traced_memory()[1] < 10**6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("pack", "suffix"),
    [
        (mat_bytes, ".mat"),
        (lambda variables: mat_bytes(variables, format="4"), ".mat"),
        (npz_bytes, ".npz"),
        (lambda variables: json.dumps({"format": FILE["format"], "matrices": variables}).encode(), ".json"),
    ],
)
def test_every_kind_of_file_takes_an_invertible_descriptor_only(load, pack, suffix):
    matrices = {"A": [[0, 1], [-6, -2]], "Bu": [[0], [1]]}
    plant = load(pack(matrices | {"E": [[1, 0], [0, 2]]}), suffix)
    assert (plant.A.tolist(), plant.Bu.tolist()) == ([[0, 1], [-3, -1]], [[0], [0.5]])
    with pytest.raises(InputError, match="E is singular"):
        load(pack(matrices | {"E": [[1, 0], [0, 0]]}), suffix)


def test_any_value_in_any_place_gives_a_plant_or_one_line():
    rng = np.random.default_rng(0)
    values = [None, True, -1, 0, 1e308, "", "v", "s", "a\nb", [], [[]], {}, [1, 2], {"v": 1}, [[[1]]], [{}]]
    text, refused = example_path("lane_keeping").read_text("utf-8"), 0
    for _ in range(300):
        data = node = json.loads(text)
        while True:
            key = rng.choice(list(node)) if isinstance(node, dict) else rng.integers(len(node))
            if not isinstance(node[key], dict | list) or rng.random() < 0.3:
                break
            node = node[key]
        node[key] = values[rng.integers(len(values))]
        try:
            assert plant_from_dict(data).sizes["x"] >= 4
        except LpvliftError as error:
            refused += 1
            assert len(str(error).splitlines()) == 1
    assert refused > 150


def test_the_order_of_keys_does_not_matter():
    text = example_path("lane_keeping").read_text("utf-8")
    backwards = json.loads(text, object_pairs_hook=lambda pairs: dict(pairs[::-1]))
    assert_same(plant_from_dict(backwards), example_plant("lane_keeping"))


def test_a_damaged_byte_anywhere_in_a_mat_file_never_crashes_the_reader(load):
    content = mat_bytes({"A": csc_array(np.eye(2)), "Bu": cell([["2"], [1]]), "constants": {"k": 2}})
    refused = 0
    for place in range(128, len(content)):
        damaged = bytearray(content)
        damaged[place] ^= 0x48
        try:
            assert load(damaged, ".mat").sizes["u"] == 1
        except LpvliftError:
            refused += 1
    assert refused > 100
