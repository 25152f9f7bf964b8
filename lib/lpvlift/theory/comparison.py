"""The paper's H2 analysis in its original and its lifted form, and the way from each scaling to the other.

All of it is in the printed form: one scaling for both inequalities, trace Z < 1, and all of wp and zp.

Examples
--------
>>> from lpvlift import example_plant, synthesize
>>> plant = example_plant("polytopic")
>>> controller = synthesize(plant, time_scale=1).controller
>>> lifted = lifted_analysis(loop_form(plant, controller, lifted="plant"))
>>> original = lifted._replace(scaling=full_block_scaling(lifted.scaling, plant.value_set.shape))
>>> matrices = original_inequalities(loop_form(plant, controller).loop, original)
>>> [bool(np.linalg.eigvalsh(matrix).max() < 0) for matrix in matrices]
[True, True]
"""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from lpvlift.errors import InfeasibleError, InputError, SolverError
from lpvlift.lmi.expressions import Affine, Matrix, symmetric, trace
from lpvlift.lmi.problem import Inequality, Problem, Settings, he, positive
from lpvlift.lmi.solvers import Monitor, solve
from lpvlift.messages import unknown
from lpvlift.model.arrays import Array
from lpvlift.model.checks import require_no_feedthrough
from lpvlift.model.plant import Plant
from lpvlift.model.supply import Supply
from lpvlift.model.values import Point, centred
from lpvlift.proof.controller import Controller
from lpvlift.proof.parts import Part, as_seen_by, closed_plant, require_fit, varying
from lpvlift.search.analysis_search import least_gamma
from lpvlift.search.feasibility import is_solvable
from lpvlift.theory.analysis import Question
from lpvlift.theory.closed_loop import ClosedLoop, interconnect
from lpvlift.theory.inequalities import dissipation_inequality, output_inequality
from lpvlift.theory.lifting import lift, lifted_block
from lpvlift.theory.scalings import FullBlock


class H2Certificate(NamedTuple):
    """A solution of the two inequalities. The scaling is passive for a lifted loop, and else full-block."""

    gamma: float
    lyapunov: Array
    Z: Array
    scaling: Array


def loop_form(
    plant: Plant, controller: Controller | Plant, lifted: Literal["none", "plant", "both"] = "none"
) -> Part:
    """The closed loop as `.loop`, and its block as `.block(point)`, around the centre of the value set.

    The block is diag(V, Delta_c), diag(Delta_l(V), Delta_c) or diag(Delta_l(V), Delta_l(Delta_c)), where V is
    the plant's block less its value at the centre. `controller` is a synthesised one with one cell, or a
    plant whose channel u -> y is the controller.
    """
    if lifted not in ("none", "plant", "both"):
        raise unknown("choice of what is lifted:", lifted, ("none", "plant", "both"))
    if not isinstance(controller, Plant) and len(getattr(controller, "cells", ())) != 1:
        raise InputError("the controller must be a Plant, or design.controller with one cell")
    own, theirs = plant.value_set, controller.value_set
    around, centre = centred(plant, own)
    if isinstance(controller, Plant):
        middle = theirs.block(as_seen_by(theirs, own, own.centre))
        K = controller.shifted(middle)
    else:
        K = controller.cells[0].realization()
    require_fit(plant, theirs, K.sizes["u"], K.sizes["y"])
    require_no_feedthrough(closed_plant(plant, controller) if isinstance(controller, Plant) else plant)

    def block(point: Point) -> Array:
        V, seen = own.block(point) - centre, as_seen_by(theirs, own, point)
        Delta_c = (
            theirs.block(seen) - middle
            if isinstance(controller, Plant)
            else controller.cells[0].schedule(seen)
        )
        return block_diag(
            V if lifted == "none" else lifted_block(V), lifted_block(Delta_c) if lifted == "both" else Delta_c
        )

    loop = interconnect(around if lifted == "none" else lift(around), lift(K) if lifted == "both" else K)
    return Part(loop, varying(own, theirs), block)


def _h2(loop: ClosedLoop) -> Supply:
    p, m = loop.D.shape
    return Supply("h2", np.eye(m), np.eye(p), -np.eye(m), np.zeros((m, p)))


def _pair(loop: ClosedLoop, X: Matrix, P: Matrix, Z: Matrix) -> tuple[Affine, Affine]:
    weighted, supply = loop.weighted(X, P), _h2(loop)
    return output_inequality(weighted, supply, Z, 1.0), dissipation_inequality(weighted, supply, 1.0)


def _original_pair(loop: ClosedLoop, X: Matrix, P_hat: Matrix, Z: Matrix) -> tuple[Affine, Affine]:
    """The two inequalities with no scaling, plus the form of `P_hat` on (w, z)."""
    (z, w), (p, m) = loop.A22.shape, loop.D.shape
    first, second = _pair(loop, X, np.zeros((w, z)), Z)
    to_w = np.eye(w, len(loop.A11) + w, len(loop.A11))
    on_zp = np.block([[to_w, np.zeros((w, p))], [loop.A21, loop.A22, np.zeros((z, p))]])
    on_wp = np.block([[to_w, np.zeros((w, m))], [loop.A21, loop.A22, loop.B2]])
    return first + on_zp.T @ P_hat @ on_zp / 2, second + on_wp.T @ P_hat @ on_wp / 2


def lifted_inequalities(loop: ClosedLoop, certificate: H2Certificate) -> tuple[Array, Array]:
    """The two matrices that must be negative definite, for a passive scaling. The first is in Schur form."""
    gamma, X, Z, P = certificate
    first, second = _pair(loop, X / gamma, P / gamma, gamma * Z)
    return gamma * he(first.constant), gamma * he(second.constant)


def original_inequalities(loop: ClosedLoop, certificate: H2Certificate) -> tuple[Array, Array]:
    """The same for a full-block scaling, on the loop that is not lifted."""
    gamma, X, Z, P_hat = certificate
    first, second = _original_pair(loop, X / gamma, P_hat / gamma, gamma * Z)
    return gamma * he(first.constant), gamma * he(second.constant)


def passivity_condition(P: Array, block: Array) -> Array:
    """He(P Delta), which must be positive definite. It is affine, so the vertices decide."""
    return he(P @ block)


def full_block_condition(P_hat: Array, block: Array) -> Array:
    """[Delta; I]' P_hat [Delta; I], which must be positive definite.

    The vertices decide only if P_hat is negative on w, and that of `full_block_scaling` never is.
    """
    graph = np.vstack([block, np.eye(block.shape[1])])
    return graph.T @ P_hat @ graph


def full_block_scaling(P: Array, shape: tuple[int, int]) -> Array:
    """The full-block scaling, on (w, wc, z, zc), that proves for the original loop what the passive P proves.

    `shape` is that of the plant's block. Along trajectories the lifted channel has the input (w, z, wc) and
    the output (w, z, zc), so the passive form is a form in the original signals.
    """
    w, z = shape
    c = len(P) - w - z
    of_w, of_wc, of_z, of_zc = np.vsplit(np.eye(w + z + 2 * c), np.cumsum([w, c, z]))
    return he(np.vstack([of_w, of_z, of_wc]).T @ P @ np.vstack([of_w, of_z, of_zc]))


def passive_scaling(P_hat: Array, shape: tuple[int, int], controller_shape: tuple[int, int]) -> Array:
    """The passive scaling, on (w, z, wc, zc), that proves with both parts lifted what P_hat proves.

    P_hat must be negative on (w, wc) and positive on (z, zc), as `original_analysis` makes it. The result is
    a permutation of P_hat / 2; the half is needed because [0, P; P, 0] counts P twice.
    """
    (w, z), (wc, zc) = shape, controller_shape
    of_w, of_wc, of_z, of_zc = np.split(np.arange(w + wc + z + zc), np.cumsum([w, wc, z]))
    order = np.concatenate([of_w, of_z, of_wc, of_zc])
    return P_hat[np.ix_(order, order)] / 2


def lifted_analysis(form: Part, solver: str = "builtin") -> H2Certificate:
    """The least gamma with a passive scaling, for a `loop_form` in which the plant at least is lifted."""
    if len(set(form.loop.A22.shape)) > 1:
        raise InputError("a passive scaling needs a square block; use loop_form with lifted='both'")
    monitor = Monitor()
    with monitor.running():
        gamma, X, Z, scalings = least_gamma(Question([form], _h2(form.loop), 1.0), solver, monitor).proof
    return H2Certificate(gamma, X, Z[0], scalings[0][0])


def original_analysis(form: Part, solver: str = "builtin") -> H2Certificate:
    """The least gamma with a full-block scaling that is negative on w and positive on z.

    `form` is a `loop_form` that is not lifted. These LMIs are solved in the units given; `lpvlift.analyze` is
    the one to use on badly scaled loops.
    """
    loop, monitor = form.loop, Monitor()
    X, Z = symmetric(len(loop.A11)), symmetric(len(loop.D))
    P_hat, in_class = FullBlock(form.vertices).primal()
    z = slice(loop.A12.shape[1], None)
    in_class.append(positive(P_hat[z, z]))  # the vertices imply it only if the blocks surround 0
    pair = _original_pair(loop, X, P_hat, Z)
    problem = Problem(trace(Z), [*map(Inequality, pair), *in_class])
    with monitor.running():
        solution = solve(problem, solver, Settings())
        gamma = solution.value * (1 + 2e-5)
        for values in solution.interior(solution.value * (1 + 1e-5)) if math.isfinite(gamma) else ():
            if np.trace(Z.value(values)) < gamma and all(each.holds(values) for each in problem.inequalities):
                found = gamma * X.value(values), Z.value(values) / gamma, gamma * P_hat.value(values)
                return H2Certificate(gamma, *found)
        on = slice(sum(loop.A12.shape))
        if not is_solvable([[*(G[on, on] for G in pair), *(each.G for each in in_class)]], monitor):
            raise InfeasibleError("no full-block scaling of this class certifies this loop")
    raise SolverError(f"the solver {solver} found no certificate, though one exists; rescale the loop")
