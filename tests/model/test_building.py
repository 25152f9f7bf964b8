import pickle

import numpy as np
import pytest
from scipy.linalg import block_diag

from lpvlift import lower_bound, synthesize
from lpvlift.errors import InputError, TooLargeError
from lpvlift.files.plants import example_plant
from lpvlift.model.checks import require_no_feedthrough
from lpvlift.model.lfr import LFR
from lpvlift.model.plant import Plant
from lpvlift.model.values import Parameter
from lpvlift.search.hidden import hidden_unstable_mode


def whole(frozen):
    return LFR.of_plant(frozen, []).D


def test_the_bicycle_model_matches_its_equations():
    plant = example_plant("lane_keeping")
    m, Iz, lf, lr, Cf, Cr = (plant.constants[name] for name in ("m", "Iz", "lf", "lr", "Cf", "Cr"))
    for v in (10, 17.3, 35):
        A = [
            [-(Cf + Cr) / (m * v), (Cr * lr - Cf * lf) / (m * v) - v, 0, 0],
            [(Cr * lr - Cf * lf) / (Iz * v), -(Cf * lf**2 + Cr * lr**2) / (Iz * v), 0, 0],
            [1, 0, 0, v],
            [0, 1, 0, 0],
        ]
        np.testing.assert_allclose(plant.at({"v": v}).A[:4, :4], A, rtol=1e-13)
    assert plant.sizes["w"] == 5  # the rank of the coefficient of 1/v is 2, and that of v is 3


@pytest.mark.parametrize(("name", "ceiling"), [("lane_keeping", 0.0536), ("polytopic", 1.34)])
def test_the_examples_are_regular_h2_problems(name, ceiling):
    """The ceilings are 15% above the frozen inequalities' optimum for one Z, which a single cell shares."""
    plant = example_plant(name)
    require_no_feedthrough(plant)
    assert hidden_unstable_mode(plant) is None
    assert np.linalg.matrix_rank(plant.Dpu) == plant.sizes["u"]
    assert np.linalg.matrix_rank(plant.Dyp) == plant.sizes["y"]
    assert lower_bound(plant) < synthesize(plant).gamma < ceiling


@pytest.mark.parametrize("seed", range(30))
def test_an_affine_plant_gets_the_ranks_of_its_coefficients_in_any_units(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 9)
    units = np.outer(10 ** rng.uniform(-8, 8, n + 2), 10 ** rng.uniform(-8, 8, n + 1))
    slopes = {}
    for name in "pqr":
        rank = rng.integers(0, n + 1)
        U, V = rng.normal(size=(n + 2, rank)), rng.normal(size=(rank, n + 1))
        slopes[name] = (U * (rng.random(U.shape) < 0.5)) @ V if seed % 2 else U @ V
    nominal = rng.normal(size=units.shape)

    def split(M):
        return {"A": M[:n, :n], "Bu": M[:n, n:], "Cy": M[n:, :n], "Dyu": M[n:, n:]}

    ranges = {"p": (1, 3), "q": (-2, 1), "r": (0, 1)}
    coefficients = {name: split(M * units) for name, M in slopes.items()}
    text = np.array([repr(x) for x in (nominal * units).ravel().tolist()], dtype=object)
    for name, M in slopes.items():
        text += [f" + {name}*{x!r}" for x in (M * units).ravel().tolist()]
    for plant in (
        Plant.from_affine(split(nominal * units), coefficients, parameters=ranges),
        Plant.from_expressions(parameters=ranges, **split(text.reshape(units.shape))),
    ):
        assert plant.value_set.repeats.tolist() == [np.linalg.matrix_rank(M) for M in slopes.values()]
        assert not plant.Dzw.any()
        for point in plant.value_set.sample(3, rng):
            expected = nominal + sum(point[name] * M for name, M in slopes.items())
            np.testing.assert_allclose(whole(plant.at(point)) / units, expected, atol=1e-10)


def test_a_small_but_real_rank_is_kept():
    for slope in ([[1, 1], [1, 1 + 1e-8]], [[1e12, 0], [1, 1e-12]]):
        plant = Plant.from_affine({}, {"p": {"A": slope}}, parameters={"p": (0, 1)})
        assert plant.sizes["w"] == 2
        np.testing.assert_allclose(plant.at([1]).A, slope, rtol=1e-14)


def test_affine_terms_share_their_sizes():
    plant = Plant.from_affine({"Bu": [0, 1], "A": 0}, {"k": {"A": np.eye(2)}}, parameters={"k": (0, 1)})
    assert plant.Bu.tolist() == [[0], [1]]
    with pytest.raises(InputError, match=r"coefficient of 'k'.*matrix A"):
        Plant.from_affine({"A": np.eye(3)}, {"k": {"A": np.eye(2)}}, parameters={"k": (0, 1)})
    with pytest.raises(InputError, match="unknown parameter 'K'"):
        Plant.from_affine({"A": 1}, {"K": {"A": 1}}, parameters={"k": (0, 1)})


@pytest.mark.parametrize("seed", range(20))
def test_one_parameter_gets_the_mcmillan_degree_in_any_units(seed):
    rng = np.random.default_rng(seed)
    units, unit = np.outer(*10 ** rng.uniform(-8, 8, (2, 3))), 10 ** rng.uniform(-6, 6)
    ranks = rng.integers(0, 4, 4)
    residues = [rng.normal(size=(3, r)) @ rng.normal(size=(r, 3)) for r in ranks]
    terms = ["*v/u", "*u/v", "/(v/u + 2)", "/(v/u + 7)"]
    A = [
        [
            "+".join(f"{(R * units)[i, j]:.17g}{t}" for R, t in zip(residues, terms, strict=True))
            for j in range(3)
        ]
        for i in range(3)
    ]
    plant = Plant.from_expressions(parameters={"v": (unit / 2, 4 * unit)}, constants={"u": unit}, A=A)
    assert plant.sizes["w"] == ranks.sum()
    for x in rng.uniform(0.5, 4, 3):
        expected = np.tensordot([x, 1 / x, 1 / (x + 2), 1 / (x + 7)], residues, 1)
        np.testing.assert_allclose(plant.at([x * unit]).A / units, expected, atol=1e-11)


@pytest.mark.parametrize(
    ("A", "repeats"),
    [
        ([["p*q", "q*p"], [0, 0]], [1, 1]),
        ([["p*q", "q"], [0, 0]], [1, 1]),
        ([["p*q", "p"], [0, 0]], [1, 1]),
        ([["p", "p^2"], ["p^2", "p^3"]], [3, 0]),
        ([["(p^2 - 1)/(p + 1)", "q - q"], [0, 0]], [1, 0]),
        ([["1/(p + q)", "2/(q + p)"], [0, 0]], [1, 1]),
    ],
)
def test_shared_factors_share_a_channel(A, repeats):
    plant = Plant.from_expressions(parameters={"p": (1, 2), "q": (3, 5)}, A=A)
    assert plant.value_set.repeats.tolist() == repeats


def random_expression(rng, depth, point):
    """Text and value of an expression that is positive for positive parameters."""
    if not depth:
        name, constant = rng.choice([*point, ""]), float(10 ** rng.uniform(-2, 2))
        return (str(name), point[name]) if name else (repr(constant), constant)
    (a, x), (b, y) = (random_expression(rng, rng.integers(depth), point) for _ in range(2))
    options = [(f"({a} + {b})", x + y), (f"({a}*{b})", x * y), (f"({a}/{b})", x / y), (f"({a}^-2)", x**-2)]
    return options[rng.integers(4)]


@pytest.mark.parametrize("seed", range(30))
def test_random_rational_matrices_keep_their_values(seed):
    rng = np.random.default_rng(seed)
    ranges = {"m": (900, 1500), "v": (5, 40), "c": (1e-4, 3e-4)}
    point = {name: rng.uniform(*ends) for name, ends in ranges.items()}
    texts, values = zip(*(random_expression(rng, 3, point) for _ in range(4)), strict=True)
    plant = Plant.from_expressions(
        parameters=ranges, **dict(zip(["A", "Bu", "Cy", "Dyu"], texts, strict=True))
    )
    np.testing.assert_allclose(whole(plant.at(point)).ravel(), values, rtol=1e-8)


@pytest.mark.parametrize(
    ("entry", "ends", "point"),
    [
        ("1/v", (-1, 1), "0"),
        ("1/v", (0, 30), "0"),
        ("1/v^2", (-1, 3), "0"),
        ("v/(v - 0.3)", (0.1, 0.5), "0.3"),
    ],
)
def test_a_pole_in_the_range_is_named(entry, ends, point):
    with pytest.raises(InputError, match=f"not well-posed at v = {point}:"):
        Plant.from_expressions(parameters={"v": ends, "q": (0, 1)}, A=entry, Bu="q")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"A": [["v", "speed"], [0, 1]]}, r"matrix A\[0\]\[1\].*unknown name 'speed'"),
        ({"A": [["v", 1]]}, "matrix A has shape 1 x 2"),
        ({"A": "v", "Bu": np.nan}, "matrix Bu.*NaN"),
        ({"A": "v", "Bw": 1}, "matrix Bw belongs to an LFR"),
        ({"A": "v", "B": 1}, "split it into Bp and Bu"),
        ({"A": "sign(v)"}, "jumps"),
        ({"A": "v", "constants": {"v": 1}}, "both a parameter and a constant"),
        ({"A": "v", "parameters": [Parameter("v", (0, 1), 2)]}, "give only its range"),
        ({"A": "v", "parameters": {"v": (2, 1)}}, "reversed"),
        ({"A": "v", "parameters": {"v": (1, 1)}}, "empty"),
        ({"A": "1/v + v^3", "parameters": {"v": (1e200, 2e200)}}, "too large"),
    ],
)
def test_bad_expressions_are_explained(arguments, message):
    with pytest.raises(InputError, match=message):
        Plant.from_expressions(**({"parameters": {"v": (1, 2)}} | arguments))


def test_too_many_occurrences_are_refused():
    with pytest.raises(TooLargeError, match="from_affine"):
        Plant.from_expressions(parameters={"v": (1, 2)}, A=[["v^16"] * 10] * 10)


@pytest.mark.parametrize("seed", range(10))
def test_a_doubled_lfr_in_a_dense_basis_is_halved(seed):
    rng = np.random.default_rng(seed)
    repeats = rng.integers(1, 4, 2)
    r, owners = repeats.sum(), np.repeat([0, 1], 2 * repeats)
    T = rng.normal(size=(2 * r, 2 * r)) * (owners[:, None] == owners) * 10 ** rng.uniform(-5, 5, 2 * r)
    Dzw = np.kron(0.1 * rng.normal(size=(r, r)), np.eye(2))
    Bw, Cz = rng.normal(size=(2, r)).repeat(2, axis=1), rng.normal(size=(r, 2)).repeat(2, axis=0)
    plant = Plant(
        parameters=[Parameter(name, (-1, 1), 2 * k) for name, k in zip("pq", repeats, strict=True)],
        Bw=Bw @ T,
        Dzw=np.linalg.solve(T, Dzw @ T),
        Cz=np.linalg.solve(T, Cz),
    )
    small = plant.reduced()
    assert small.value_set.repeats.tolist() == repeats.tolist()
    for point in plant.value_set.sample(3, rng):
        np.testing.assert_allclose(small.at(point).A, plant.at(point).A, atol=1e-8)


@pytest.mark.parametrize("name", ["academic", "lane_keeping", "polytopic"])
def test_the_structured_lfr_has_the_zero_pattern_and_the_same_frozen_plants(name):
    plant = example_plant(name)
    structured, w, z = plant.structured(), plant.sizes["w"], plant.sizes["z"]
    assert structured.Dzw.shape == (2 * z, 2 * w)
    for zero in (structured.Dzw[:z, w:], structured.Dzp[:z], structured.Dpw[:, w:], structured.Dpp):
        assert not zero.any()
    for point in plant.value_set.sample(3, np.random.default_rng(0)):
        block = plant.value_set.block(point)
        found = structured.at(block_diag(block, block))
        np.testing.assert_allclose(whole(found), whole(plant.at(point)), atol=1e-11)


def test_structuring_removes_paths_that_cancel_and_refuses_those_that_do_not():
    plant = Plant(parameters=[Parameter("p", (1, 3), 2)], A=-1, Bw=[1, 2], Dzp=[1, 3], Dpw=[3, -1], Cz=[1, 1])
    np.testing.assert_allclose(whole(plant.structured().at(2 * np.eye(4))), whole(plant.at([2])))
    with pytest.raises(InputError, match="H2 norm is infinite"):
        example_plant("two_parameter").structured()


def test_a_plant_is_immutable_and_can_be_sent_to_another_process():
    plant = example_plant("lane_keeping")
    copy = pickle.loads(pickle.dumps(plant))
    np.testing.assert_array_equal(whole(copy.at([12])), whole(plant.at([12])))
    with pytest.raises(ValueError, match="read-only"):
        plant.A[0, 0] = 1
    with pytest.raises(InputError, match=r"'v' = 36 is outside its range \[10, 35\]"):
        plant.at({"v": 36})


def test_names_stay_text_in_the_table():
    table = Plant(A=-1, name="<script>x</script>", signal_names={"x": ["<b>"]})._repr_html_()
    assert "<script>" not in table and "<b>" not in table and "&lt;b&gt;" in table
