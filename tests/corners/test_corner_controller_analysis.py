"""A controller of the corner form, analysed with other plants and objectives by way of its LFR."""

import numpy as np
import pytest
from tests.corner_cases import SPRING, car, corner_design, mixed

import lpvlift as ll
from lpvlift.proof.corner_pieces import corner_piece


def spring(low=1.0, damping=0.5, rate=0.5, **more):
    parameters = [ll.Parameter("k", (low, 4), rate=rate)]
    return ll.Plant.from_expressions(parameters=parameters, A=[[0, 1], ["-k", -damping]], **SPRING | more)


def crowded(seed):
    """Every matrix that may vary does."""
    rng = np.random.default_rng(seed)
    sizes = {"A": (2, 2), "Bp": (2, 2), "Bu": (2, 1), "Cp": (2, 2), "Cy": (1, 2), "Dpp": (2, 2)}
    sizes |= {"Bw": (2, 2), "Cz": (2, 2), "Dzw": (2, 2), "Dzp": (2, 2), "Dzu": (2, 1), "Dpw": (2, 2)}
    matrices = {name: 0.4 * rng.normal(size=size) for name, size in sizes.items()}
    matrices["A"] -= np.eye(2)
    parameters = [ll.Parameter("a", (-0.5, 0.7), rate=0.3), ll.Parameter("b", (0, 0.5), rate=0)]
    return {"parameters": parameters, "Dpu": [[0], [1]], "Dyp": [[0, 1]], "Dyu": 0.3, **matrices}


DESIGNS = {
    **{name: lambda name=name: corner_design(name) for name in ("car", "curved", "grid", "square", "fixed")},
    "crowded 0": lambda: ll.synthesize(ll.Plant(**crowded(0), Dyw=[[0.2, 0.1]]), ll.L2Gain(), cells=1),
    "crowded 1": lambda: ll.synthesize(ll.Plant(**crowded(1), Dyw=[[0.2, 0.1]]), ll.L2Gain(), cells=1),
    "direct": lambda: ll.synthesize(
        ll.Plant(**crowded(2) | {"Dzu": None}), ll.L2Gain(), direct=True, cells=1
    ),
    "quadratic": lambda: ll.synthesize(
        ll.Plant(**crowded(3)),
        ll.QuadraticPerformance(-np.eye(2), [[0.3, 0.1], [0, 0.2]], np.eye(2), bound=None),
        cells=1,
    ),
    "poles": lambda: ll.synthesize(
        spring(), ll.L2Gain(), constraints=[ll.Poles(radius=20)], direct=True, cells=2
    ),
    "state": lambda: ll.synthesize(spring(), feedback="state", cells=2),
    "integral": lambda: ll.synthesize(
        spring(), constraints=[ll.Poles(radius=20, decay=0.1)], integral=True, cells=1
    ),
}


@pytest.mark.filterwarnings("ignore::lpvlift.LpvliftWarning")
@pytest.mark.parametrize("name", DESIGNS)
def test_the_lfr_is_the_controller(name):
    K, rng = DESIGNS[name]().controller, np.random.default_rng(0)
    for cell, _ in K.cells:
        piece = corner_piece(K, K.value_set, cell)
        for point in cell.sample(2, rng):
            G = piece.lfr.closed(piece.block(point))
            for found, exact in zip((G.A, G.Bu, G.Cy, G.Dyu), K.at(point), strict=True):
                assert np.abs(found - exact).max(initial=0) <= 1e-7 * np.abs(exact).max(initial=0) + 1e-12


def holds(analysis, plant, K, objective):
    """The dissipation inequality of the L2 gain, on loops from `at`, with dX/dt by differences."""
    loop, (p,) = ll.FeedbackLoop(plant, K, objective), plant.value_set.parameters
    for k in np.linspace(*p.range, 9)[1:-1] + 0.01:
        (A, B, C, D), X = loop.at([k]), analysis.lyapunov_at([k])
        slope = (analysis.lyapunov_at([k + 1e-6]) - analysis.lyapunov_at([k - 1e-6])) / 2e-6
        for rate in p.rate:
            minus = -analysis.gamma * np.eye(2)
            M = np.block([[X @ A + A.T @ X + rate * slope, X @ B, C.T], [B.T @ X, minus, D.T], [C, D, minus]])
            if np.linalg.eigvalsh(M)[-1] >= 0:
                return False
    return True


@pytest.mark.parametrize("plant", [spring(), spring(2.2, damping=0.3, rate=2)], ids=["its own", "another"])
def test_another_objective_and_another_plant(plant):
    design = ll.synthesize(spring(), cells=2)
    found = ll.analyze(plant, design, ll.L2Gain(), cells=2)
    frozen = ll.FeedbackLoop(plant, design, ll.L2Gain()).worst_frozen().cost
    assert frozen < found.gamma < 1.1 * frozen
    assert holds(found, plant, design, ll.L2Gain())


def test_a_parameter_that_the_controller_does_not_see():
    design = ll.synthesize(spring(), cells=1)
    found = ll.analyze(mixed(), design.controller, cells=1)
    assert ll.FeedbackLoop(mixed(), design).worst_switching(seed=0).cost < found.gamma < 1.5 * design.gamma


def test_with_cells_its_own_bound_can_only_fall():
    design = ll.synthesize(spring(), cells=1)
    assert ll.analyze(spring(), design).gamma == design.gamma
    assert design.loop.worst_frozen().cost < ll.analyze(spring(), design, cells=2).gamma < design.gamma


def test_refusals():
    with pytest.raises(ll.InputError, match="that needs the rates"):
        ll.analyze(car(5), corner_design("measured"))
    with pytest.raises(ll.InputError, match="degree above 1"):
        ll.analyze(spring(2), ll.synthesize(spring(), cells=1, degree=2))
    with pytest.raises(ll.InputError, match="takes no scalings"):
        ll.analyze(car(), corner_design("car"), method="lifting")
    with pytest.raises(ll.InputError, match="direct term"):
        ll.analyze(spring(), ll.synthesize(spring(), ll.L2Gain(), direct=True, cells=1), ll.H2())
    with pytest.raises(ll.InputError, match="whose y is its state"):
        ll.analyze(spring(), DESIGNS["state"]())
    with pytest.raises(ll.InfeasibleError, match="frozen loop is unstable"):
        ll.analyze(spring(damping=-5), ll.synthesize(spring(), cells=1))


def test_a_controller_with_constraints_is_sent_to_its_design():
    k = ll.Parameter("k", (1, 3), rate=1)
    plant = ll.Plant.from_expressions(
        parameters=[k], A="-k", Bp=[1, 0], Bu=1, Cp=[1, 0], Dpu=[0, 1], Cy=1, Dyp=[0, 1]
    )
    design = ll.synthesize(plant, constraints=[ll.L2Gain(bound=5)], measured_rates=True, cells=1)
    with pytest.raises(ll.InputError, match="only as the whole design"):
        ll.analyze(plant, design.controller)
    assert ll.analyze(plant, design).gamma == design.gamma
