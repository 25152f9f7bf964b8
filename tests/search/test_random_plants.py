"""Properties that hold for every plant, on seeded random ones."""

import math

import numpy as np
import pytest
from benchmarks.baseline import printed_lmis
from benchmarks.plants import mixed_plant, regular_plant, rescaled

import lpvlift as ll
from lpvlift.search.ladder import certify, minimise
from lpvlift.search.synthesis import SynthesisTask

BOXES = [(0, 1, (1,)), (1, 1, (2, 1)), (2, 2, (1, 1)), (3, 3, (2,)), (4, 2, (2, 1))]
POLYTOPES = [(5, 1, None), (6, 3, None)]
ROOM = 1 + 1e-5  # five times the solver's tolerance


def task(plant, **options):
    return SynthesisTask(plant, [ll.H2()], [plant.value_set], **options)


@pytest.mark.parametrize("shape", BOXES + POLYTOPES, ids=str)
def test_bounds_are_ordered_and_certified(shape, independent):
    plant = regular_plant(*shape)
    printed, best = ll.synthesize(plant, time_scale=1), ll.synthesize(plant)
    assert ll.frozen_optimum(plant) <= best.floor * ROOM
    assert best.floor <= best.gamma_opt <= printed.gamma_opt * ROOM
    for design in (printed, best):
        assert independent.worst_h2(design) < design.gamma <= 1.02 * design.gamma_opt
        assert independent.certificate_holds(design)
        assert design.controller.order == plant.sizes["x"]
        assert design.controller.block_size == 2 * (plant.sizes["w"] + plant.sizes["z"])


@pytest.mark.parametrize("shape", BOXES, ids=str)
def test_both_forms_of_dg_agree_and_lie_above_full_block(shape, independent):
    plant = regular_plant(*shape)
    design = ll.synthesize(plant, scalings="dg", time_scale=1)
    assert minimise(task(plant, scalings="positive real"), 1.0).gamma == pytest.approx(
        design.gamma_opt, rel=1e-4
    )
    assert ll.optimal_gamma(plant, time_scale=1) <= design.gamma_opt * ROOM
    assert independent.certificate_holds(design)


@pytest.mark.parametrize("shape", [*BOXES[:3], POLYTOPES[0]], ids=str)
def test_back_ends_and_formulations_agree(shape, independent):
    plant = regular_plant(*shape)
    gamma = ll.optimal_gamma(plant, time_scale=1)
    design = ll.synthesize(plant, time_scale=1, solver="clarabel")
    assert design.gamma_opt == pytest.approx(gamma, rel=1e-4)
    assert independent.certificate_holds(design)
    assert printed_lmis(plant)[1] == pytest.approx(gamma, rel=1e-4)
    uneliminated = minimise(task(plant, eliminate=False), 1.0)
    assert uneliminated.gamma == pytest.approx(gamma, rel=1e-4)
    assert certify(uneliminated, [0.01]).gamma <= 1.02 * gamma


@pytest.mark.filterwarnings("ignore::lpvlift.LpvliftWarning")
@pytest.mark.parametrize("seed", range(24))
def test_mixed_plants_end_certified_or_infeasible(seed, independent):
    plant = mixed_plant(seed)
    try:
        design = ll.synthesize(plant)
    except ll.InfeasibleError:
        assert ll.optimal_gamma(plant, time_scale=1e-3) == math.inf
    else:
        assert design.gamma <= 1.02 * design.gamma_opt
        assert independent.certificate_holds(design)


@pytest.mark.filterwarnings("ignore::lpvlift.LpvliftWarning")
@pytest.mark.parametrize(
    ("plant", "objective"),
    [
        *((regular_plant(*shape), ll.H2()) for shape in (BOXES[0], BOXES[4], POLYTOPES[1])),
        *((mixed_plant(seed), ll.H2()) for seed in (2, 5)),
        *((ll.example_plant(name), ll.H2()) for name in ("academic", "spinning_disks", "lane_keeping")),
        *((ll.example_plant(name), ll.L2Gain()) for name in ("two_parameter", "missile")),
    ],
    ids=lambda each: getattr(each, "name", None) or each.kind,
)
def test_gamma_does_not_depend_on_units(plant, objective, independent):
    gamma = ll.synthesize(plant, objective).gamma
    for seed in range(2):
        other = rescaled(plant, np.random.default_rng(seed), l2=objective.kind == "l2")
        design = ll.synthesize(other, objective)
        assert design.gamma == pytest.approx(gamma, rel=0.01)
        assert independent.certificate_holds(design)


@pytest.mark.parametrize("heaviest", [5.2601, 10.0])
def test_weights_many_decades_below_the_plants_entries(heaviest, independent):
    """An unstable mass, steered through a second one on a soft spring, in SI units."""
    A = [[0, 1, 0, 0], [123, -0.155, 0.097, 0.016], [0, 0, 0, 1], ["1/m", "0.17/m", "-1/m", "-0.17/m"]]
    masses = ll.Plant.from_expressions(
        parameters={"m": (5.26, heaviest)},
        A=A,
        Bp=[0, 0.1, 0, 0],
        Bu=[0, 0, 0, "1/m"],
        Cp=[1, 0, 0, 0],
        Cy=[1, 0, 0, 0],
    )
    plant = masses.weighted(effort={0: 5e-5}, noise={0: 5e-5})
    design = ll.synthesize(plant)
    assert independent.worst_h2(design) < design.gamma <= 1.02 * design.gamma_opt
    assert design.gamma_opt >= ll.frozen_optimum(plant)
    assert heaviest > 6 or design.gamma_opt == pytest.approx(ll.frozen_optimum(plant), rel=2e-3)


def test_time_scale_is_a_change_of_the_unit_of_time():
    plant, tau = ll.example_plant("academic"), 0.3
    factors = {"A": tau, "Bw": tau, "Bu": tau, "Bp": tau**0.5, "Dzp": tau**-0.5, "Dyp": tau**-0.5}
    matrices = {name: matrix * factors.get(name, 1) for name, matrix in plant.matrices.items()}
    slower = ll.Plant(parameters=plant.value_set.parameters, **matrices)
    assert printed_lmis(slower)[1] == pytest.approx(ll.optimal_gamma(plant, time_scale=tau), rel=1e-4)
