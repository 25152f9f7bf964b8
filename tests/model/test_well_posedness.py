import re

import numpy as np
import pytest
from scipy.linalg import block_diag

from lpvlift.errors import InputError
from lpvlift.model.plant import Plant
from lpvlift.model.values import Parameter


def refusal(**arguments):
    with pytest.raises(InputError, match="not well-posed") as error:
        Plant(A=-1, **arguments)
    return str(error.value)


def named_values(message):
    return {name: float(value) for name, value in re.findall(r"(\w+) = ([-+.e\d]+)", message)}


def in_other_units(Dzw, rng):
    units = 10 ** rng.uniform(-4, 4, len(Dzw))
    return Dzw * units / units[:, None]


@pytest.mark.parametrize("root", [0.3, 1.0, -1.0, -0.77, 1e-3])
@pytest.mark.parametrize("multiplicity", [1, 2, 3, 4])
@pytest.mark.parametrize("unit", [1e-4, 1.0, 1e4])
def test_a_root_of_any_multiplicity_is_found(root, multiplicity, unit):
    rng = np.random.default_rng(multiplicity)
    basis = np.linalg.qr(rng.normal(size=(multiplicity, multiplicity)))[0]
    jordan = (np.eye(multiplicity) + np.eye(multiplicity, k=1)) / (root * unit)
    Dzw = in_other_units(basis @ jordan @ basis.T, rng)
    message = refusal(parameters=[Parameter("p", (-unit, unit), multiplicity)], Dzw=Dzw)
    assert named_values(message)["p"] == pytest.approx(root * unit, rel=2e-3)


def test_only_the_parameters_at_fault_are_named():
    parameters = [Parameter("q", (0, 1)), Parameter("p", (1, 5), 2)]
    assert named_values(refusal(parameters=parameters, Dzw=np.eye(3) / 4)) == {"p": 4.0}


def test_a_determinant_that_is_a_square_in_two_parameters():
    Dzw = np.kron([[0, 1], [2, 0]], np.eye(2))  # (1 - 2 p q)^2
    basis = block_diag([[1, 2], [3, -1]], [[1, 1], [-2, 1]])
    parameters = [Parameter("p", (-1, 1), 2), Parameter("q", (-1, 1), 2)]
    found = named_values(refusal(parameters=parameters, Dzw=basis @ Dzw @ np.linalg.inv(basis)))
    assert 2 * found["p"] * found["q"] == pytest.approx(1, rel=1e-4)


def test_a_polytope_that_is_singular_at_one_inner_point_only():
    # The blocks [a, -b; b, a]: the determinant is (1 - a)^2 + b^2.
    vertices = [[[a, -b], [b, a]] for a, b in [(0, -1), (3, -0.3), (0.4, 2)]]
    assert "Delta = [1, 0; 0, 1]" in refusal(vertices=vertices, Dzw=np.eye(2))
    shifted = np.array(vertices) + 1.01 * np.array([[0, -1], [1, 0]])
    assert Plant(A=-1, vertices=shifted, Dzw=np.eye(2)).sizes["w"] == 2


def test_a_rectangular_block():
    assert "Delta = [0.5, 0.5]" in refusal(vertices=[[[0, 0]], [[2, 2]]], Dzw=[1, 1])


@pytest.mark.parametrize("seed", range(40))
def test_the_verdict_agrees_with_a_dense_grid_in_any_units(seed):
    rng = np.random.default_rng(seed)
    repeats = rng.integers(1, 4, size=2)
    Dzw = rng.normal(size=(repeats.sum(), repeats.sum())) * rng.uniform(0.2, 0.7)
    axis = np.linspace(-1, 1, 61)
    grid = np.repeat(np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2), repeats, axis=1)
    smallest = np.linalg.det(np.eye(len(Dzw)) - grid[:, :, None] * Dzw).min()
    units = 10 ** rng.uniform(-4, 4, 2)
    parameters = [Parameter(name, (-u, u), r) for name, u, r in zip("pq", units, repeats, strict=True)]
    scaled = in_other_units(Dzw, rng) / np.repeat(units, repeats)[:, None]
    if smallest > 0:
        assert Plant(A=-1, parameters=parameters, Dzw=scaled).sizes["w"] == len(Dzw)
    else:
        point = np.array(list(named_values(refusal(parameters=parameters, Dzw=scaled)).values())) / units
        assert abs(np.linalg.det(np.eye(len(Dzw)) - np.repeat(point, repeats)[:, None] * Dzw)) < 1e-4


@pytest.mark.parametrize(
    ("ends", "Dzw"),
    [
        ((0, 1e4), [[-1e4]]),
        ((0, 1 - 1e-8), [[1.0]]),
        ((-1e4, 1e4), [[0, 1e8], [0, 0]]),
        ((-1e4, 1e4), [[0, 1e4], [-1e-4, 0]]),
        ((-10, 10), [[1, 1e-4], [-1e-4, 1]]),
    ],
)
def test_stiff_and_nearly_singular_plants_are_accepted(ends, Dzw):
    assert Plant(A=-1, parameters=[Parameter("p", ends, len(Dzw))], Dzw=Dzw).sizes["z"] == len(Dzw)


def test_forty_parameters_of_which_one_corner_is_singular():
    signs = np.random.default_rng(0).choice([-1.0, 1.0], 40)
    parameters = {f"p{i}": (-1, 1) for i in range(40)}
    Dzw = np.outer(signs, np.ones(40)) / 40  # the determinant is 1 - mean(signs * p)
    assert Plant(A=-1, parameters=parameters, Dzw=0.9995 * Dzw).sizes["w"] == 40
    found = np.array(list(named_values(refusal(parameters=parameters, Dzw=1.01 * Dzw)).values()))
    assert 1.01 * np.mean(signs * found) == pytest.approx(1, abs=1e-5)
