"""Both back ends on general semidefinite programs with known answers."""

import numpy as np
import pytest
from scipy.linalg import solve_continuous_lyapunov

from lpvlift.lmi.expressions import block, full, identity_times, scalar, skew, symmetric, trace
from lpvlift.lmi.operator import Operator
from lpvlift.lmi.problem import Inequality, Problem, Settings, negative, positive
from lpvlift.lmi.schur import SchurSystem
from lpvlift.lmi.solvers import solve

ONE = np.ones((1, 1))


@pytest.fixture(params=["builtin", "clarabel"])
def solver(request):
    return request.param


def optimum(solver, objective, *groups):
    solution = solve(Problem(objective, *groups), solver, Settings())
    if solver == "builtin":
        assert all(each.holds(solution.values) for group in groups for each in group)
    return solution.value


@pytest.mark.parametrize("seed", range(3))
def test_largest_eigenvalue(solver, seed):
    M = np.random.default_rng(seed).normal(size=(6, 6))
    t = scalar()
    value = optimum(solver, t, [negative(M + M.T - identity_times(t, 6))])
    assert value == pytest.approx(np.linalg.eigvalsh(M + M.T)[-1], rel=1e-6)


def test_nuclear_norm_of_a_rank_deficient_matrix(solver):
    rng = np.random.default_rng(0)
    M = rng.normal(size=(5, 2)) @ rng.normal(size=(2, 4))
    U, V = symmetric(5), symmetric(4)
    value = optimum(solver, (trace(U) + trace(V)) / 2, [positive(block([[U, M], [M.T, V]]))])
    assert value == pytest.approx(np.linalg.svd(M, compute_uv=False).sum(), rel=1e-6)


def test_gramian(solver):
    rng = np.random.default_rng(1)
    A, B, X = rng.normal(size=(5, 5)) - 4 * np.eye(5), rng.normal(size=(5, 1)), symmetric(5)
    value = optimum(solver, trace(X), [Inequality(A @ X + B @ B.T / 2)])
    assert value == pytest.approx(np.trace(solve_continuous_lyapunov(A, -B @ B.T)), rel=1e-5)


def test_a_problem_large_enough_for_further_correctors():
    rng = np.random.default_rng(5)
    A, B, X = rng.normal(size=(42, 42)) - 8 * np.eye(42), rng.normal(size=(42, 42)), symmetric(42)
    value = optimum("builtin", trace(X), [Inequality(A @ X + B @ B.T / 2)])
    assert value == pytest.approx(np.trace(solve_continuous_lyapunov(A, -B @ B.T)), rel=1e-6)


def test_lovasz_number_of_the_pentagon(solver):
    t, eye = scalar(), np.eye(5)
    edges = [eye[:, [i]] @ scalar() @ eye[[(i + 1) % 5]] for i in range(5)]
    G = sum(edges, (np.ones((5, 5)) - identity_times(t, 5)) / 2)
    assert optimum(solver, t, [Inequality(G)]) == pytest.approx(5**0.5, rel=1e-6)


def test_parrott_completion_with_a_full_variable(solver):
    A, B, C = np.random.default_rng(2).normal(size=(3, 2, 2))
    t, M = scalar(), block([[A, B], [C, full(2, 2)]])
    inequality = positive(block([[identity_times(t, 4), M], [M.T, identity_times(t, 4)]]))
    expected = max(np.linalg.norm(np.hstack([A, B]), 2), np.linalg.norm(np.vstack([A, C]), 2))
    assert optimum(solver, t, [inequality]) == pytest.approx(expected, rel=1e-6)


def test_skew_variable_removes_the_skew_part(solver):
    A = np.random.default_rng(3).normal(size=(3, 3))
    t, M = scalar(), A + skew(3)
    inequality = positive(block([[identity_times(t, 3), M], [M.T, identity_times(t, 3)]]))
    assert optimum(solver, t, [inequality]) == pytest.approx(np.linalg.norm(A + A.T, 2) / 2, rel=1e-6)


def test_redundant_variables(solver):
    a, b, c = scalar(), scalar(), full(1, 3)
    total = a + b + c @ np.ones((3, 1))
    assert optimum(solver, total, [positive(block([[total, ONE], [ONE, total]]))]) == pytest.approx(
        1, rel=1e-6
    )


def test_an_infimum_that_is_not_attained(solver):
    a, b = scalar(), scalar()
    assert optimum(solver, a + 1.0, [positive(block([[a, ONE], [ONE, b]]))]) == pytest.approx(1, abs=1e-3)


def test_groups_that_share_one_variable(solver):
    t, centres = scalar(), np.linspace(-1, 2, 7)
    groups = []
    for centre in centres:
        own = scalar()
        groups.append([positive(own - centre), positive(block([[t, own], [own, ONE]]))])
    assert optimum(solver, t, *groups) == pytest.approx(4, rel=1e-6)


def test_infeasible(solver):
    X = symmetric(2)
    lyapunov = [positive(X - np.eye(2)), Inequality(X @ np.diag([1.0, 2.0]))]
    solution = solve(Problem(trace(X), lyapunov), solver, Settings())
    assert (solution.status, solution.value) == ("infeasible", np.inf)


def test_unbounded(solver):
    a, b = scalar(), scalar()
    solution = solve(Problem(b - a, [positive(block([[a, b], [b, a + 1.0]]))]), solver, Settings())
    assert solution.status == "unbounded"


def test_interior_points_are_strictly_feasible_at_the_level(solver):
    A, X = np.array([[-1.0, 3.0], [0.0, -2.0]]), symmetric(2)
    inequality = Inequality(A @ X + np.eye(2))
    solution = solve(Problem(trace(X), [inequality]), solver, Settings())
    values = next(solution.interior(1.01 * solution.value))
    assert np.linalg.eigvalsh(inequality.value(values))[-1] < -1e-4
    assert np.trace(X.value(values)) <= 1.01 * solution.value * (1 + 1e-7)


def test_schur_complement_matches_its_definition():
    rng, shared, groups = np.random.default_rng(4), symmetric(3), []
    for _ in range(2):
        variables = [shared, full(2, 3), skew(3), symmetric(3, [2, 1]), full(2, 3).T]
        terms = [
            rng.normal(size=(9, V.shape[0])) @ V @ rng.normal(size=(V.shape[1], 9)) for V in variables * 2
        ]
        groups.append([Inequality(sum(terms[1:], terms[0])), negative(trace(variables[3]) + trace(shared))])
    problem = Problem(trace(shared), *groups)
    op = Operator(problem)
    G = [rng.normal(size=stack.shape) for stack in op.stacks(op.identity)]
    images = np.array([op.sandwich([g.mT for g in G], op.apply(e)) for e in np.eye(op.unknowns)])
    system, x = SchurSystem(problem, op), rng.normal(size=op.unknowns)
    system.factor(np.concatenate([g.ravel() for g in G]))
    assert system.solve(images @ images.T @ x) == pytest.approx(x, abs=1e-7)
