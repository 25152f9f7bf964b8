"""Plants that are interpolated between linearisations on a grid."""

import itertools
import pickle

import control as ct
import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator
from scipy.io import savemat

import lpvlift as ll
from lpvlift.files.plants import plant_from_dict, plant_to_dict
from lpvlift.model.checks import frozen_exactly, require_no_feedthrough

GRID = {"v": [35.0, 10.0, 20.0], "h": [0.0, 1.0, 4.0, 2.0]}


def model(v, h):
    return {
        "A": [[-9 / v, np.sin(h), 0], [v * h, -1, 1], [0, 0, -5]],
        "Bp": [[1], [0], [0]],
        "Bu": [[0], [np.sqrt(v)], [1]],
        "Cp": [[1, 0, 0]],
        "Cy": [[0, 1, 0]],
        "Dyp": [[0.1]],
    }


def as_system(m, inputs=("wind", "force"), **more):
    B, C = np.hstack([m["Bp"], m["Bu"]]), np.vstack([m["Cp"], m["Cy"]])
    return ct.ss(m["A"], B, C, [[0, 0], [0.1, 0]], inputs=inputs, outputs=["e", "m"], **more)


MODELS = [[model(v, h) for h in GRID["h"]] for v in GRID["v"]]
STACKS = MODELS[0][0] | {name: np.array([[m[name] for m in row] for row in MODELS]) for name in ("A", "Bu")}


@pytest.fixture
def plant():
    return ll.Plant.from_grid(GRID, MODELS, rates={"v": 3})


def assert_same(plant, other):
    assert all(np.array_equal(M, other.matrices[name]) for name, M in plant.matrices.items())
    assert np.array_equal(plant.value_set.blocks, other.value_set.blocks)
    assert plant.value_set.parameters == other.value_set.parameters


@pytest.mark.parametrize("counts", [(5,), (3, 4), (2, 3, 4)])
def test_the_plant_is_the_multilinear_interpolant(counts):
    rng = np.random.default_rng(len(counts))
    axes = [rng.permutation(np.cumsum(rng.uniform(0.1, 2, n))) for n in counts]
    units = 10.0 ** rng.integers(-6, 6, 3)
    A, Cy = rng.normal(size=(*counts, 3, 3)) * units / units[:, None], rng.normal(size=(*counts, 1, 3))
    plant = ll.Plant.from_grid(
        dict(zip("abc", axes, strict=False)), {"A": A, "Cy": Cy, "Bu": np.ones((3, 1))}
    )
    box, order = plant.value_set, np.ix_(*map(np.argsort, axes))
    for point in [*box.sample(20, rng), *box.corners()]:
        for name, table in (("A", A), ("Cy", Cy)):
            [expected] = RegularGridInterpolator(list(map(np.sort, axes)), table[order])(
                [list(point.values())]
            )
            assert np.allclose(getattr(plant.at(point), name), expected, rtol=1e-10, atol=0)


def test_the_block_keeps_only_what_varies(plant):
    box = plant.value_set
    assert box.shape == (2, 3) and not plant.Dzw.any() and not box.is_affine
    assert "interpolated" in box.caveat and "interpolated between 4 points" in str(plant)
    assert [each.tolist() for each in box.breaks] == [[10, 20, 35], [0, 1, 2, 4]]
    assert [p.rate for p in box.parameters] == [(-3, 3), None]
    with pytest.raises(ll.InputError, match='method="corners"'):
        _ = box.vertices
    frozen = frozen_exactly(plant, box.block({"v": 10, "h": 0}))
    assert frozen.A[0, 1] == 0 and np.allclose(frozen.A, model(10, 0)["A"])


@pytest.mark.parametrize("unit", [1, 1e-9, 1e9])
def test_a_change_of_rank_one_gives_a_scalar_block(unit):
    points = np.linspace(1, 2, 7)
    A = [
        np.diag([-1, -2, -3]) + np.exp(k) * np.outer([1, -0.6 * unit, 0], [-1, 1 / unit, 0.3]) for k in points
    ]
    plant = ll.Plant.from_grid({"k": points}, {"A": A})
    assert plant.value_set.shape == (1, 1)
    assert all(np.allclose(plant.at([k]).A, M, rtol=1e-12, atol=0) for k, M in zip(points, A, strict=True))


@pytest.mark.parametrize("odd", [0, 77, 299])
def test_one_odd_model_among_many_is_kept(odd):
    A = np.tile(-np.eye(3), (300, 1, 1))
    A[odd, :2, :2] += 5
    plant = ll.Plant.from_grid({"k": range(300)}, {"A": A})
    assert plant.value_set.shape == (1, 1)
    assert np.array_equal(plant.at([odd]).A, A[odd]) and np.array_equal(plant.at([5]).A, A[5])


def test_what_does_not_vary_is_no_part_of_the_block():
    plant = ll.Plant.from_grid({"a": [0, 1, 2], "b": [0, 1]}, [[{"A": -1}, {"A": -2}]] * 3)
    assert plant.value_set.active == [False, True] and plant.value_set.breaks[0].tolist() == [0, 2]
    with pytest.warns(ll.LpvliftWarning, match="models are all equal.*between the points"):
        fixed = ll.Plant.from_grid({"a": [0, 1]}, [{"A": -1}] * 2)
    assert fixed.sizes["w"] == 0 and fixed.at([0.5]).A == -1


def test_every_form_of_the_models_gives_the_same_plant(plant):
    by_point = {(v, h): model(v, h) for h in sorted(GRID["h"]) for v in GRID["v"]}
    frozen = [[ll.Plant(**m) for m in row] for row in MODELS]
    for models in (STACKS, by_point, np.array(MODELS), frozen):
        assert_same(plant, ll.Plant.from_grid(GRID, models, rates={"v": 3}))
    systems = [[as_system(m) for m in row] for row in MODELS]
    named = ll.Plant.from_grid(GRID, systems, u="force", y="m", rates={"v": 3})
    assert_same(plant, named)
    assert named.signal_names["wp"] == ("wind",)


def test_each_descriptor_model_is_solved_before_the_interpolation():
    assert ll.Plant.from_grid({"m": [1, 4]}, [{"E": 1, "A": -4}, {"E": 4, "A": -4}]).at([2.5]).A == -2.5


def test_the_enclosure_is_exact_between_the_lines(plant):
    box, low, high = plant.value_set, np.array([12.0, 2.0]), np.array([20.0, 3.5])
    corners, remainders = box.enclosure(low, high)
    assert remainders.shape == (0, 2, 3)
    for s, t in np.random.default_rng(0).random((20, 2)):
        expected = np.einsum("i,j,ijkl", [1 - s, s], [1 - t, t], corners)
        assert np.allclose(box.block(low + [s, t] * (high - low)), expected, rtol=1e-12)
    with pytest.raises(ll.InputError, match="straddles the grid's line v = 20"):
        box.enclosure(low, np.array([21.0, 3.5]))


def changed(i, j, new):
    return [[new if (k, n) == (i, j) else m for n, m in enumerate(row)] for k, row in enumerate(MODELS)]


NAN = np.where(np.arange(4)[:, None, None] == 2, np.nan, STACKS["A"])
ONE, LAG = {"v": [1, 2]}, ct.ss(-1, 1, 1, 0)


@pytest.mark.parametrize(
    ("grid", "models", "message"),
    [
        (GRID, changed(1, 2, None), "gap: there is no model at v = 10, h = 4"),
        (GRID, [MODELS[0], None, MODELS[2]], "no model at v = 10, h = 0"),
        (GRID, {k: model(*k) for k in list(itertools.product(*GRID.values()))[:-1]}, "at v = 20, h = 2"),
        (GRID, {(11, 0): model(11, 0)}, "no point of the grid, whose nearest is v = 10, h = 0"),
        (GRID, STACKS | {"A": NAN}, "at v = 35, h = 4: matrix A has a NaN"),
        (GRID, changed(1, 2, model(1, 1) | {"A": np.eye(2)}), "at v = 10, h = 4: matrix A .* size 3"),
        (GRID, changed(1, 2, {"A": np.eye(3)}), "has matrix Bp; give it at every point"),
        (GRID, MODELS[:2], "3 points of 'v', but it has 2"),
        (GRID, [row[:3] for row in MODELS], "at v = 35 must be a list .* 4 points of 'h'"),
        (GRID, [m for row in MODELS for m in row], "nest one list for each"),
        (GRID, STACKS | {"A": STACKS["A"].swapaxes(0, 1)}, "3 x 4 x rows x columns"),
        (GRID, MODELS[0][0], "no matrix is given for each point"),
        (ONE, {"A": [[[-1]], [[-2]]], "Bu": [1, 2]}, "matrix Bu has the shape"),
        (ONE, [{"A": -1, "B": 1}] * 2, "split it into Bp and Bu"),
        (ONE, [{"A": -1, "Bw": 1}] * 2, "belongs to an LFR"),
        (ONE, [(-1, 1, 1, 0)] * 2, "expected named matrices"),
        (ONE, [ct.tf(1, [1, 1])] * 2, "no states in common"),
        (ONE, [LAG, ct.ss(-1, 1, 1, 0, 0.1)], "at v = 2: the system is in discrete time"),
        (ONE, [LAG, ct.ss(-1, 1, 1, 0, states="speed")], "the same, in the same order"),
        (ONE, [{"A": 1e308}, {"A": -1e308}], "rescale"),
        ({"v": [1, 2, 1]}, [], "the point 1 twice"),
        ({"v": [1]}, [], "two or more points"),
        ({"v": [1, np.nan]}, [], "NaN"),
        ({"v": [[1, 1], [2, 2]]}, [], "not a mesh"),
        ([1, 2], [], "must map names to points"),
        (dict.fromkeys("abcd", (0, 1)), [], "1 to 3 parameters"),
    ],
)
def test_bad_grids_are_explained(grid, models, message):
    with pytest.raises(ll.InputError, match=message):
        ll.Plant.from_grid(grid, models)


def test_a_huge_grid_is_refused_at_once():
    with pytest.raises(ll.TooLargeError, match="thin it"):
        ll.Plant.from_grid(dict.fromkeys("abc", range(100)), [])


def test_feedthrough_at_one_point_is_found():
    points = np.arange(50.0)
    stacks = {
        "A": -1 - points[:, None, None],
        "Bp": 1 + points[:, None, None] ** 2,
        "Cp": np.cos(points)[:, None, None],
    }
    assert require_no_feedthrough(ll.Plant.from_grid({"p": points}, stacks)) is None
    with pytest.raises(ll.InputError, match="gain 1 at p = 13"):
        require_no_feedthrough(
            ll.Plant.from_grid({"p": points}, stacks | {"Dpp": (points == 13)[:, None, None]})
        )


def test_a_loop_around_a_grid_must_be_well_posed():
    box = ll.Plant.from_grid({"p": [0, 1, 2, 3]}, {"A": np.reshape([1, 4, 0, 1], (4, 1, 1))}).value_set
    assert pytest.approx(20) == ll.Plant(parameters=box, A=0, Bw=1, Cz=1, Dzw=0.2).at([1]).A
    with pytest.raises(ll.InputError, match="not well-posed at p = 1"):
        ll.Plant(parameters=box, A=0, Bw=1, Cz=1, Dzw=0.25)


def test_copies_are_exact(plant, tmp_path):
    plant = plant.weighted(u={0: "10/(s + 10)"})
    point = {"v": 20, "h": 1}
    assert np.allclose(plant.at(point).A[:3, :3], model(**point)["A"])
    assert np.allclose(plant.reduced().at(point).A, plant.at(point).A)
    assert_same(plant, pickle.loads(pickle.dumps(plant)))
    assert_same(plant, ll.load_plant(ll.save_plant(plant, tmp_path / "plant.json")))


FILE = {
    "format": "lpvlift-plant/2",
    "parameters": [{"name": "v", "points": GRID["v"], "rate": 3}, {"name": "h", "points": GRID["h"]}],
    "matrices": {name: np.array(M).tolist() for name, M in STACKS.items()},
}


def test_grids_come_from_json_npz_and_mat(plant, tmp_path):
    assert_same(plant, plant_from_dict(FILE))
    lists = {"parameter_rates": [3, np.inf], "points_v": GRID["v"], "points_h": GRID["h"]}
    np.savez(tmp_path / "plant.npz", parameter_names=["v", "h"], **lists, **STACKS)
    assert_same(plant, ll.load_plant(tmp_path / "plant.npz"))
    matlab = {k: np.moveaxis(np.array(M, float), (-2, -1), (0, 1)) for k, M in STACKS.items()}
    fields = [(key, object) for key in ("name", "points", "rate")]
    structs = np.array([("v", GRID["v"], 3.0), ("h", GRID["h"], np.zeros((0, 0)))], fields)
    for more in ({"parameters": structs}, {"parameter_names": np.array(["v", "h"], object), **lists}):
        savemat(tmp_path / "plant.mat", matlab | more)
        assert_same(plant, ll.load_plant(tmp_path / "plant.mat"))


def test_rates_come_from_npz(tmp_path):
    lists = {"parameter_names": ["p", "q"], "parameter_ranges": [[0, 1], [0, 1]]}
    np.savez(tmp_path / "plant.npz", A="p - q", parameter_rates=[[-1, 2], [-np.inf, np.inf]], **lists)
    assert [p.rate for p in ll.load_plant(tmp_path / "plant.npz").value_set.parameters] == [(-1, 2), None]


def test_a_range_in_a_file_narrows_the_grid():
    plant = plant_from_dict(
        FILE | {"parameters": [FILE["parameters"][0] | {"range": [15, 30]}, FILE["parameters"][1]]}
    )
    assert plant.value_set.breaks[0].tolist() == [15, 20, 30]
    assert_same(plant, plant_from_dict(plant_to_dict(plant)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": "lpvlift-plant/1"}, "lpvlift-plant/2"),
        ({"parameters": [FILE["parameters"][0], {"name": "h", "range": [0, 1]}]}, "only some parameters"),
        (
            {"parameters": [FILE["parameters"][0] | {"range": [5, 30]}, FILE["parameters"][1]]},
            "past its grid",
        ),
        ({"parameters": [FILE["parameters"][0] | {"repeat": 2}, FILE["parameters"][1]]}, "no repeat"),
        ({"parameters": [{"name": "v", "points": []}]}, "two or more"),
        ({"parameters": {"v": [0, 1]}, "blocks": [[[1]], [[2]]]}, 'needs the "points"'),
        ({"blocks": [[[1]], [[2]]]}, "rising numbers"),
        (
            {
                "parameters": [{"name": "v", "points": [1, 2, 3]}],
                "blocks": [[[1]], [[2]]],
                "matrices": {"A": 1},
            },
            "for each point",
        ),
        ({"vertices": [1, 2]}, "cannot be mixed"),
        ({"matrices": {"A": "-v"}}, "an entry names 'v'"),
    ],
)
def test_bad_grids_in_a_file(change, message):
    with pytest.raises(ll.InputError, match=message):
        plant_from_dict(FILE | change)
