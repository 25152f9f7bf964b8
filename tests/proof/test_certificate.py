"""The check refuses what it must, and the reconstruction survives what it must."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from benchmarks.plants import regular_plant

import lpvlift as ll
from lpvlift.model.values import Box
from lpvlift.proof import parts
from lpvlift.proof.check import check_design
from lpvlift.proof.margins import accurate_product, margin
from lpvlift.search.assembly import assemble
from lpvlift.search.ladder import minimise
from lpvlift.search.synthesis import SynthesisTask

LAG = {"A": -1, "Bp": [[1, 0]], "Bu": 1, "Cp": [[1], [0]], "Dpu": [[0], [1]], "Cy": 1, "Dyp": [[0, 1]]}


@pytest.fixture(scope="module", params=[(0, 2, (2, 1)), (5, 1, None)], ids=["box", "polytope"])
def design(request):
    return ll.synthesize(regular_plant(*request.param), time_scale=1)


def with_cells(design, cells):
    return replace(design, controller=replace(design.controller, cells=tuple(cells)))


def test_an_untouched_design_verifies(design):
    assert design.verify() == design.margins
    assert set(design.margins) == {"lyapunov", "scaling", "output", "trace", "dissipation", "frozen"}
    assert min(design.margins.values()) > 0


@pytest.mark.parametrize("name", ["A", "Bw", "By", "Cz", "Dzw", "Dzy", "Cu", "Duw", "constant", "slopes"])
def test_a_tampered_controller_fails(design, name):
    part = design.controller.cells[0]
    with pytest.raises(ll.CertificateError):
        with_cells(design, [replace(part, **{name: -getattr(part, name)})]).verify()


def test_a_controller_with_a_hidden_direct_term_fails(design):
    part = design.controller.cells[0]
    with pytest.raises(ll.CertificateError, match="triangular"):
        with_cells(design, [replace(part, Duw=part.Duw + 1e-14)]).verify()


def test_a_tampered_claim_fails(design):
    proof = design.certificate
    for change in (
        {"gammas": (0.99 * design.gamma_opt,)},
        {"lyapunov": -proof.lyapunov},
        {"lyapunov": proof.lyapunov * np.nan},
        {"Z": (1.1 * proof.Z[0],)},
        {"scalings": (-proof.scalings[0],)},
        {"time_scale": 1e3},
    ):
        with pytest.raises(ll.CertificateError):
            replace(design, certificate=replace(proof, **change)).verify()


def test_cells_must_cover_the_box():
    design = ll.synthesize(regular_plant(0, 1, (1,)), time_scale=1, cells=2)
    left, right = design.controller.cells
    (p,) = right.cell.parameters
    shorter = replace(right, cell=Box([replace(p, range=(p.range[0] + 1e-12, p.range[1]))]))
    for cells in ([left, left], [left, shorter]):
        with pytest.raises(ll.CertificateError, match="gap"):
            with_cells(design, cells).verify()


def test_a_margin_at_the_level_of_rounding_does_not_count():
    matrix = np.array([[1.0, 1 - 1e-13], [1 - 1e-13, 1.0]])
    assert margin(matrix, np.abs(matrix)) > 0 > margin(matrix, 1e4 * np.abs(matrix))
    units = np.diag([1e-8, 1e8])
    assert margin(units @ matrix @ units, units @ matrix @ units) > 0


def test_the_accurate_product_survives_cancellation():
    A = np.random.default_rng(0).normal(size=(4, 4))
    B = np.linalg.inv(A)
    exact = [
        [float(sum(Fraction(a) * Fraction(b) for a, b in zip(row, column, strict=True))) for column in B.T]
        for row in A
    ]
    assert accurate_product(A, B) == pytest.approx(np.array(exact), rel=1e-12, abs=0)


def test_a_plant_that_is_barely_controllable_is_certified_in_exact_arithmetic():
    """The cost is near 1e10, and double precision cannot see the margin in the user's coordinates."""
    rng = np.random.default_rng([4, 3])
    A = rng.normal(size=(4, 4)) / 2 + 0.3 * np.eye(4)
    Bp, Bu, Cp, Cy = (rng.normal(size=shape) for shape in [(4, 1), (4, 1), (1, 4), (1, 4)])
    plant = ll.Plant(**LAG | {"A": A, "Bp": Bp * [1, 0], "Bu": Bu, "Cp": Cp * [[1], [0]], "Cy": Cy})
    design = ll.synthesize(plant)
    assert 1e9 < design.gamma_opt == pytest.approx(ll.frozen_optimum(plant), rel=1e-4)
    assert design.gamma <= 1.02 * design.gamma_opt

    exact = np.vectorize(Fraction)
    G, (Ac, Bc, Cc, _) = (
        {k: exact(M) for k, M in plant.matrices.items() if M.size},
        map(exact, design.controller.at()),
    )
    X, B = exact(design.certificate.lyapunov), np.vstack([G["Bp"], Bc @ G["Dyp"]])
    XA = X @ np.block([[G["A"], G["Bu"] @ Cc], [Bc @ G["Cy"], Ac]])
    for M in (X, -(XA + XA.T + X @ B @ B.T @ X / Fraction(design.gamma))):
        while len(M):  # all pivots are positive
            assert M[0, 0] > 0
            M = M[1:, 1:] - np.outer(M[1:, 0], M[0, 1:]) / M[0, 0]


def test_exactly_singular_t2_is_repaired():
    plant = ll.Plant(parameters={"k": (-1, 1)}, **LAG)
    best = minimise(SynthesisTask(plant, [ll.H2()], [plant.value_set]), 1.0)
    values = dict(next(best.solution.interior(1.01 * best.solution.value)))
    v = best.lmis.cells[0].unknowns
    values[v.Q3.terms[0].variable] = v.Q2.value(values)
    controller, certificate = next(assemble(best, values, [1.02 * best.gamma], 1e-3))
    assert min(check_design(plant, [ll.H2()], controller, certificate).values()) > 0


@pytest.mark.parametrize("backoff", [1e-4, 0.02, 0.5])
def test_the_back_off_is_kept(backoff, independent):
    """The smallest takes I - X1 Y1, T1 and T2 close to singular."""
    design = ll.synthesize(ll.example_plant("academic"), backoff=backoff)
    assert design.gamma_opt < design.gamma <= (1 + backoff) * design.gamma_opt
    assert independent.certificate_holds(design)


@pytest.mark.parametrize(
    "changes",
    [
        {"parameters": {"k": (-1, 1)}},
        {"parameters": {"k": (-1, 1)}, "Bw": 1},
        {"parameters": {"k": (1, 1 + 1e-9)}, "Bw": 1, "Cz": 1},
        {"parameters": {"k": (1, 3)}, "Bw": 1, "Cz": 1, "Dzu": 0.3, "Dyw": 0.2, "Dyu": 5},
        {"parameters": [ll.Parameter("idle", (0, 1), 0), ll.Parameter("k", (0, 1))], "Bw": 1, "Cz": 1},
        {"vertices": [[[2.0]]], "Bw": 1, "Cz": 1},
    ],
    ids=["dead block", "half dead", "tiny range", "feedthrough to y", "unused parameter", "one vertex"],
)
def test_degenerate_blocks(changes, independent):
    design = ll.synthesize(ll.Plant(**LAG | changes))
    assert independent.worst_h2(design) < design.gamma <= 1.02 * design.gamma_opt
    assert independent.certificate_holds(design)


@pytest.mark.parametrize(
    ("changes", "cause"), [({"Dpu": [[0], [0]]}, "penalty"), ({"Dyp": [[0, 0]]}, "noise")]
)
def test_singular_problems_warn_and_keep_their_gains_down(changes, cause, independent):
    plant = ll.Plant(parameters={"k": (-1, 1)}, Bw=0.5, Cz=1, **LAG | changes)
    with pytest.warns(ll.LpvliftWarning, match=f"{cause}.*not attained.*fastest pole"):
        design = ll.synthesize(plant)
    assert 1.001 * design.gamma_opt < design.gamma <= 1.02 * design.gamma_opt
    assert design.fastest_pole < 1e4
    assert independent.certificate_holds(design)


def free_of_charge(seed):
    """Two free controls and two exact measurements against one disturbance and one output."""
    rng = np.random.default_rng(seed)
    shapes = {"A": (3, 3), "Bp": (3, 1), "Bu": (3, 2), "Cp": (1, 3), "Cy": (2, 3), "Cz": (1, 3), "Bw": (3, 1)}
    return ll.Plant(parameters={"k": (-0.2, 0.2)}, **{k: rng.normal(size=v) for k, v in shapes.items()})


@pytest.mark.parametrize(
    ("seed", "options"),
    [(0, {}), (1, {"objective": ll.L2Gain()}), (2, {"gap": 0.05})],
)
def test_an_optimum_of_zero_gets_moderate_gains(seed, options, independent):
    plant = free_of_charge(seed)
    with pytest.warns(ll.LpvliftWarning) as caught:
        design = ll.synthesize(plant, **options)
    assert "cannot be told from 0" in str(caught[0].message)
    assert independent.certificate_holds(design) and len(design.controller.cells) == 1
    assert design.fastest_pole < 1e5 and design.floor < design.gamma < 0.1


@pytest.mark.filterwarnings("ignore::lpvlift.LpvliftWarning")
def test_the_back_off_and_a_bound_steer_gamma_where_the_optimum_is_zero(independent):
    plant = ll.Plant(parameters={"k": (-1, 1)}, A=0, Bw=1, Cz=1, Bp=1, Bu=1, Cp=1, Cy=1)
    usual, closer = (ll.synthesize(plant, backoff=backoff) for backoff in (0.02, 2e-4))
    assert closer.gamma < usual.gamma / 5 and closer.fastest_pole > usual.fastest_pole
    bounded = ll.synthesize(plant, ll.H2(bound=1e-5))
    assert independent.worst_h2(bounded) < bounded.gamma < 1e-5


def many_parameters(count):
    parameters = {f"p{i}": (-0.02, 0.02) for i in range(count)}
    return ll.Plant(parameters=parameters, Bw=np.ones((1, count)), Cz=np.ones((count, 1)), **LAG)


def test_the_check_of_dg_scalings_walks_no_vertices(monkeypatch):
    design = ll.synthesize(many_parameters(5), scalings="dg", time_scale=1)
    analysis = ll.analyze(many_parameters(24), ([[-4]], [[3]], [[-3]], 0), scalings="dg")
    assert min(analysis.margins.values()) > 0
    blocks = []
    honest = parts.lifted_block
    monkeypatch.setattr(parts, "lifted_block", lambda block: blocks.append(block) or honest(block))
    assert design.verify() == design.margins and len(blocks) < 2**5 / 2


def test_the_time_limit_covers_the_check(designs):
    design = designs("cells")

    def tick():
        raise ll.TimeLimitError("up")

    with pytest.raises(ll.TimeLimitError):
        check_design(design.plant, [design.objective], design.controller, design.certificate, tick)
