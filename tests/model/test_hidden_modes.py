"""A hidden mode is evidence of infeasibility, so stiffness must neither fake one nor mask one."""

import control as ct
import numpy as np
import pytest

import lpvlift as ll
from lpvlift.search.hidden import hidden_unstable_mode

CART = {
    "A": [[0, 1, 0, 0], [0, -0.1, -2, 0], [0, 0, 0, 1], [0, 0.4, 30, 0]],
    "Bp": [0, 0.2, 0, -0.5],
    "Bu": [0, 2, 0, -5],
    "Cp": [1, 0, 3, 0],
    "Cy": [1, 0, 0, 0],
}


@pytest.mark.parametrize("h", [1e4, 1e7, 1e9])
@pytest.mark.parametrize(
    "weight",
    [
        "h*(s + 4)/(s + h)",
        "h^2*(s + 1)*(s + 4)/(s + h)^2",
        "h^3*(s + 1)^3/(s + h)^3",
        "(s^2 + s + 4)/((s/h)^2 + s/h + 1)",
        "h*(s + 4)/(s + h)*10/(s + 1/h)",
        "h^3/(s + h)^3",
    ],
)
def test_a_stiff_weight_hides_no_mode(weight, h):
    for kind in ("wp", "zp", "u", "y", "effort", "noise"):
        assert (
            hidden_unstable_mode(ll.Plant(constants={"h": h}, **CART).weighted(**{kind: {0: weight}})) is None
        )


def with_unmoved(block, seed):
    """A plant in a dense basis and in wild units, with fast weights, in which u does not reach `block`."""
    rng, k = np.random.default_rng(seed), len(block)
    A, B = rng.normal(size=(4 + k, 4 + k)), rng.normal(size=(4 + k, 2))
    A[4:, :4], A[4:, 4:], B[4:, 1] = 0, block, 0
    T = np.linalg.qr(rng.normal(size=A.shape))[0] * 10 ** rng.uniform(-4, 4, (4 + k, 1))
    inverse = np.linalg.inv(T)
    plant = ll.Plant(A=T @ A @ inverse, Bp=T @ B[:, 0], Bu=T @ B[:, 1], Cy=rng.normal(size=4 + k) @ inverse)
    return plant.weighted(u={0: "1e8/(s + 1e8)"}, effort={0: "(s + 1)*(s + 4)/(1e-8*s + 1)^2"})


@pytest.mark.parametrize("seed", range(5))
def test_unstable_modes_are_found_and_barely_stable_ones_are_not(seed):
    for block in ([[1]], [[0]], [[0, 2], [-2, 0]], [[0, 1], [0, 0]], [[1, 1], [0, 1]]):
        assert "add an actuator" in hidden_unstable_mode(with_unmoved(block, seed))
    for block in ([[-1e-10]], [[-1e-9, 1], [-1, -1e-9]]):
        assert hidden_unstable_mode(with_unmoved(block, seed)) is None


@pytest.mark.parametrize("weight", ["s/(s + 1)", "s^2/(s + 1)^2", "s/(s + 1e8)"])
def test_a_washout_before_an_integrator_hides_it(weight):
    assert "not stabilizable" in hidden_unstable_mode(ll.Plant(A=0, Bu=1, Cy=1).weighted(u={0: weight}))


def four_copies(G):
    """[[G, G], [G, G]], with the states of each copy."""
    copies = ct.append(G, G, G, G)
    B, C = copies.B @ np.vstack([np.eye(2)] * 2), np.kron(np.eye(2), [1, 1]) @ copies.C
    return ct.ss(copies.A, B, C, 0, states=[f"{state}{k}" for k in range(4) for state in "pv"])


def test_repeated_states_are_named_and_the_remedy_works():
    system = four_copies(ct.ss([[0, 1], [0, 0]], [[0], [1]], [[1, 0]], 0))
    weights = {"effort": {0: 1}, "noise": {0: 0.1}}
    with pytest.raises(
        ll.InfeasibleError, match=r"repeated in the states .*'v0', .*'v3'.*control\.tf"
    ) as error:
        ll.synthesize(ll.Plant.from_control(system, u=1, y=1).weighted(**weights))
    assert "actuator" not in str(error.value)
    plant = ll.Plant.from_control(ct.tf(system), u=1, y=1).weighted(**weights)
    assert ll.optimal_gamma(plant) == pytest.approx(2.63620, rel=1e-4)


@pytest.mark.parametrize("denominator", [[1, 0, -1], [1, 0, 4], [1, 5000, 0], [1, -2, 1]])
def test_copies_of_any_unstable_part_are_named(denominator):
    system = four_copies(ct.ss(ct.tf([1, 3], denominator)))
    assert "repeated in the states" in hidden_unstable_mode(ll.Plant.from_control(system, u=1, y=1))
    assert ll.Plant.from_control(ct.tf(system), u=1, y=1).sizes["x"] == 2


def test_copies_that_only_the_outputs_confuse_are_named():
    plant = ll.Plant(A=np.diag([1, 1, -1]), Bp=[1, 0, 0], Bu=[0, 1, 1], Cp=[1, 1, 0], Cy=[1, 1, 1])
    assert "repeated in the states ['x[0]', 'x[1]']" in hidden_unstable_mode(plant)


def test_twins_that_the_signals_tell_apart_need_an_actuator():
    plant = ll.Plant(A=np.eye(2), Bp=[1, 0], Bu=[1, 1], Cp=[1, 0], Cy=np.eye(2))
    assert "add an actuator" in hidden_unstable_mode(plant)


def test_a_state_space_model_keeps_its_states():
    system = four_copies(ct.ss([[0, 1], [-1, -1]], [[0], [1]], [[1, 0]], 0))
    plant = ll.Plant.from_control(system, u=1, y=1)
    assert list(plant.signal_names["x"]) == system.state_labels and np.array_equal(plant.A, system.A)
