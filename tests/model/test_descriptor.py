import numpy as np
import pytest

import lpvlift as ll

SPRING = {"A": [[0, 1], [-6, -1]], "Bu": [0, 1], "Cy": [1, 0]}


@pytest.mark.parametrize("unit", [1e-15, 1.0, 1e15])
def test_an_invertible_descriptor_is_solved_for_in_any_units(unit):
    rows = np.array([[1], [unit]])
    given = {"E": [[1, 0], [1, 2]], "A": [[0, 1], [-6, -1]], "Bw": [[0], [4]], "Bu": [[0], [1]]}
    plant = ll.Plant(parameters={"p": (0, 1)}, Cz=[1, 0], **{k: rows * M for k, M in given.items()})
    np.testing.assert_allclose(plant.at([0.5]).A, [[0, 1], [-2, -1]], atol=1e-15)
    np.testing.assert_allclose(plant.Bu, [[0], [0.5]])


def test_an_empty_descriptor_is_the_identity():
    assert ll.Plant(E=[], **SPRING).A.tolist() == SPRING["A"]


@pytest.mark.parametrize(
    ("E", "message"),
    [
        ([[1, 0], [0, 0]], "E is singular"),
        ([[0.1, 0.3], [0.7, 2.1]], "E is singular"),
        ([1, 2], "E has shape 1 x 2"),
        (2, "matrix E gives it the size 1"),
    ],
)
def test_bad_descriptors_are_refused(E, message):
    for make in (ll.Plant, ll.Plant.from_expressions):
        with pytest.raises(ll.InputError, match=message):
            make(E=E, **SPRING)


def test_a_mass_matrix_may_depend_on_parameters():
    plant = ll.Plant.from_expressions(parameters={"m": (1, 3)}, E=[[1, 0], [0, "m"]], **SPRING)
    assert plant.sizes["w"] == 1
    np.testing.assert_allclose(plant.at([3]).A, [[0, 1], [-2, -1 / 3]])
    np.testing.assert_allclose(plant.at([3]).Bu, [[0], [1 / 3]])
    for ends in ((-1, 1), (-1, 2)):
        with pytest.raises(ll.InputError, match=r"(singular|not well-posed) at m = 0"):
            ll.Plant.from_expressions(parameters={"m": ends}, E=[[1, 0], [0, "m"]], **SPRING)


def test_an_affine_family_takes_a_constant_descriptor_only():
    plant = ll.Plant.from_affine({"E": 2, "A": -1}, {"k": {"A": 3}}, parameters={"k": (0, 1)})
    assert plant.at([1]).A.item() == pytest.approx(1)
    with pytest.raises(ll.InputError, match="from_expressions"):
        ll.Plant.from_affine({"E": 2, "A": -1}, {"k": {"E": 1}}, parameters={"k": (0, 1)})
