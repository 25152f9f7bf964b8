import control as ct
import numpy as np
import pytest

from lpvlift import optimal_gamma
from lpvlift.errors import InputError
from lpvlift.files.plants import example_plant
from lpvlift.model.checks import require_no_feedthrough
from lpvlift.model.lfr import LFR
from lpvlift.model.plant import Plant
from lpvlift.search.hidden import hidden_unstable_mode

FREQUENCIES = 1j * np.logspace(-3, 6, 10)


def transfer(frozen, s):
    """(wp, u) -> (zp, y)."""
    n, M = len(frozen.A), LFR.of_plant(frozen, []).D
    return M[n:, n:] + M[n:, :n] @ np.linalg.solve(s * np.eye(n) - frozen.A, M[:n, n:])


def spinning_disks():
    disks = Plant.from_expressions(
        parameters={"rho1": (0, 9), "rho2": (0, 25)},
        constants={"k": 200, "b": 1, "m1": 1, "m2": 0.5},
        signal_names={"wp": ["ref", "d1", "d2"], "u": ["f"], "zp": ["force", "error"], "y": ["ref", "r2"]},
        A=[
            [0, 0, 1, 0],
            [0, 0, 0, 1],
            ["rho1 - k/m1", "-k/m1", "-b/m1", 0],
            ["-k/m2", "rho2 - k/m2", 0, "-b/m2"],
        ],
        Bp=[[0, 0, 0], [0, 0, 0], [0, "0.1/m1", 0], [0, 0, "0.1/m2"]],
        Bu=[0, 0, "1/m1", 0],
        Cp=[[0, 0, 0, 0], [0, 1, 0, 0]],
        Dpp=[[0, 0, 0], [-1, 0, 0]],
        Dpu=[1, 0],
        Cy=[[0, 0, 0, 0], [0, 1, 0, 0]],
        Dyp=[[1, 0, 0], [0, 0, 0]],
    )
    return disks.weighted(
        u={"f": "100/(s + 100)"},
        zp={"force": 1e-5, "error": "2/(s + 0.04)"},
        effort={"f": 1 / 50},
        noise={"r2": "(s + 0.4)/(0.01*s + 400)"},
    )


def test_the_spinning_disks_from_their_equations_are_the_published_plant():
    built, published = spinning_disks(), example_plant("spinning_disks")
    assert built.sizes == published.sizes
    assert built.signal_names["zp"] == ("force", "error", "f_effort")
    for point in built.value_set.sample(4, np.random.default_rng(0)):
        for s in FREQUENCIES:
            found = transfer(built.at(point), s)[[2, 0, 1, 3, 4]]  # the file has the effort first
            np.testing.assert_allclose(found, transfer(published.at(point), s), rtol=1e-7, atol=1e-14)


def test_the_spinning_disks_from_their_equations_have_the_published_plants_bound():
    assert optimal_gamma(spinning_disks(), time_scale=1) == pytest.approx(2.77664, rel=1e-3)


def test_every_kind_of_weight_acts_on_its_own_signal_and_through_the_block():
    plant = example_plant("academic")
    weighted = plant.weighted(
        wp={0: "3/(s + 2)"},
        u={0: "(s + 5)/(s^2 + s + 7)"},
        zp={1: "(2*s + 1)/(s + 9)"},
        y={0: "a/(s + 4)"},
        effort={0: "s/(s + 6)"},
        noise={0: "1/(s + 8)"},
    )
    point = {"delta1": 0.5, "delta2": -0.3}
    for s in FREQUENCIES[2:6]:
        left, right = (
            np.diag([1, (2 * s + 1) / (s + 9), 1 / (s + 4)]),
            [3 / (s + 2), 1, (s + 5) / (s**2 + s + 7)],
        )
        expected = np.zeros((4, 4), complex)
        expected[np.ix_([0, 1, 3], [0, 1, 3])] = left @ transfer(plant.at(point), s) * right
        expected[2, 3], expected[3, 2] = s / (s + 6), 1 / (s + 8)
        np.testing.assert_allclose(transfer(weighted.at(point), s), expected, atol=1e-12)


@pytest.mark.parametrize(
    "weight",
    [
        "(2*s + 3)/(s + 1)",
        "2 + 1/(s + 1)",
        "2 + 0.5/(s + 1) + 1/(2*s + 2)",
        "(2*s^2 + 3*s)/(s**2 + s)",
        ([2, 3], [1, 1]),
        ([0, 2e-20, 3e-20], [1e-20, 1e-20]),
        ct.tf([2, 3], [1, 1]),
        ct.ss(-1, 1, 1, 2),
    ],
)
def test_all_spellings_of_a_weight_give_one_state(weight):
    plant = Plant(Dpp=1).weighted(zp={0: weight})
    assert plant.sizes["x"] == 1
    assert transfer(plant.at(), 2j).item() == pytest.approx((4j + 3) / (2j + 1), rel=1e-12)


@pytest.mark.parametrize("seed", range(20))
def test_a_weight_with_poles_over_many_decades_keeps_them_all(seed):
    rng = np.random.default_rng(seed)
    poles, zeros = -(10 ** rng.uniform(-3, 6, 5)), -(10 ** rng.uniform(-3, 6, rng.integers(1, 5)))
    plant = Plant(Dpp=1).weighted(wp={0: (np.poly(zeros), np.poly(poles))})
    assert plant.sizes["x"] == 5
    for s in FREQUENCIES:
        assert transfer(plant.at(), s).item() == pytest.approx(
            np.prod(s - zeros) / np.prod(s - poles), 1e-7, 0
        )


def test_the_remedy_for_a_feedthrough_works():
    plant = Plant(parameters={"p": (0, 1)}, A=-1, Dzp=1, Dpw=1)
    with pytest.raises(InputError, match=r'weighted\(wp=\{0: "100/\(s \+ 100\)"\}\)'):
        require_no_feedthrough(plant)
    assert require_no_feedthrough(plant.weighted(wp={0: "100/(s + 100)"})) is None


def test_an_integrating_weight_on_a_disturbance_is_diagnosed():
    plant = Plant(A=-1, Bp=1, Bu=1, Cy=1).weighted(wp={0: "1/s"})
    assert "not stabilizable: the mode at s = 0 " in hidden_unstable_mode(plant)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ({"wp": {"curvatur": 1}}, "did you mean 'curvature'"),
        ({"wp": {4: 1}}, "wp has 4 entries"),
        ({"wp": {0: 1, "curvature": 2}}, "has a weight already"),
        ({"wp": "1/s"}, "must map entries to weights"),
        ({"u": {0: "s + 1"}}, r"weight u\[0\]: .*more zeros than poles"),
        ({"u": {0: "exp(-s)"}}, "not rational"),
        ({"u": {0: "1/(s - s)"}}, "denominator is zero"),
        ({"u": {0: ([1], [1, np.nan])}}, "NaN"),
        ({"u": {0: [1, 2, 3]}}, "not a pair"),
        ({"u": {0: ct.tf([1], [1, 0.5], 0.1)}}, r"discrete time \(dt = 0.1\)"),
        ({"u": {0: ct.ss(-1, [[1, 1]], 1, 0)}}, "one input and one output"),
    ],
)
def test_bad_weights_are_explained(weights, message):
    with pytest.raises(InputError, match=message):
        example_plant("lane_keeping").weighted(**weights)


def test_an_interconnection_in_python_control_gives_the_spinning_disks():
    A = [[0, 0, 1, 0], [0, 0, 0, 1], [-200, -200, -1, 0], [-400, -400, 0, -2]]
    B = [[0] * 5, [0] * 5, [1, 0, 0.1, 0, 1], [0, 1, 0, 0.2, 0]]
    blocks = [
        ct.ss(A, B, np.eye(2, 4), 0, inputs=["w1", "w2", "d1", "d2", "f"], outputs=["r1", "r2"]),
        ct.tf([100], [1, 100], inputs="u", outputs="f"),
        ct.ss([], [], [], np.diag([0.02, 1e-5, 1]), inputs=["u", "f", "ref"], outputs=["e1", "e2", "y1"]),
        ct.ss(-0.04, [[1, -1]], 2, 0, inputs=["r2", "ref"], outputs="e3"),
        ct.tf([1, 0.4], [0.01, 400], inputs="n", outputs="noise"),
        ct.summing_junction(["r2", "noise"], "y2"),
    ]
    inputs, outputs = ["u", "ref", "d1", "d2", "n", "w1", "w2"], ["e1", "e2", "e3", "y1", "y2", "r1", "r2"]
    system = ct.interconnect(blocks, inputs=inputs, outputs=outputs)
    ranges = {"rho1": (0, 9), "rho2": (0, 25)}
    plant = Plant.from_control(
        system, u="u", y=["y1", "y2"], w=["w1", "w2"], z=["r1", "r2"], parameters=ranges
    )
    assert plant.signal_names["wp"] == ("ref", "d1", "d2", "n")
    published = example_plant("spinning_disks").at([2, 20])
    for s in FREQUENCIES:
        np.testing.assert_allclose(transfer(plant.at([2, 20]), s), transfer(published, s), 1e-7, 1e-15)


def test_a_transfer_matrix_shares_its_states():
    system = ct.tf([[[1], [2]], [[3], [6, 0]]], [[[1, -1], [1, -1]], [[1, -1], [1, -1]]])
    plant = Plant.from_control(system, u=1, y=1)
    assert plant.sizes["x"] == 1  # the residue [1, 2; 3, 6] has rank one
    np.testing.assert_allclose(transfer(plant.at(), 2j), system(2j))


def test_a_name_stands_for_a_whole_vector():
    system = ct.ss(-1, [[1, 2, 3]], [[1], [2]], 0, inputs=["f[0]", "d", "f[1]"], outputs=["e", "m"])
    plant = Plant.from_control(system, u="f", y="m", zp=["e", "m"])
    assert (plant.Bu.tolist(), plant.Bp.tolist(), plant.Cp.tolist()) == ([[1, 3]], [[2]], [[1], [2]])


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (ct.ss(0.5, 1, 1, 0, dt=True), "discrete time"),
        (ct.ss(-1, 1, 1, 0, inputs="force"), r"u: unknown entry of the system's inputs 'u'.*'force'"),
        (np.eye(2), "expected a python-control"),
        (ct.nlsys(lambda t, x, u, params: -x, inputs=1, states=1), "linearize"),
    ],
)
def test_bad_systems_are_explained(system, message):
    with pytest.raises(InputError, match=message):
        Plant.from_control(system, u="u", y=0)
