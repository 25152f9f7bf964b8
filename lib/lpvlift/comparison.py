"""For teaching: the paper's H2 analysis in its original and its lifted form, stated and solved.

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
from typing import Literal

import numpy as np
from scipy.linalg import block_diag

from lpvlift.errors import InfeasibleError, InputError, SolverError
from lpvlift.lmi.expressions import symmetric, trace
from lpvlift.lmi.problem import Inequality, Problem, Settings, positive
from lpvlift.lmi.solvers import Monitor, solve
from lpvlift.messages import unknown
from lpvlift.model.arrays import Array
from lpvlift.model.checks import require_no_feedthrough
from lpvlift.model.plant import Plant
from lpvlift.model.values import Point, centred
from lpvlift.proof.controller import Controller
from lpvlift.proof.parts import Part, as_seen_by, closed_plant, require_fit, varying
from lpvlift.search.analysis import AnalysisTask, least_gamma
from lpvlift.search.feasibility import unsolved
from lpvlift.search.rays import is_refuted
from lpvlift.theory.closed_loop import interconnect
from lpvlift.theory.lifting import lift, lifted_block
from lpvlift.theory.original import (
    H2Certificate,
    full_block_condition,
    full_block_scaling,
    lifted_inequalities,
    original_inequalities,
    original_pair,
    passive_scaling,
    passivity_condition,
    whole_h2,
)
from lpvlift.theory.scalings import FullBlock

__all__ = [
    "H2Certificate",
    "full_block_condition",
    "full_block_scaling",
    "lifted_analysis",
    "lifted_inequalities",
    "loop_form",
    "original_analysis",
    "original_inequalities",
    "passive_scaling",
    "passivity_condition",
]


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


def lifted_analysis(form: Part, solver: str = "builtin") -> H2Certificate:
    """The least gamma with a passive scaling, for a `loop_form` in which the plant at least is lifted."""
    if len(set(form.loop.A22.shape)) > 1:
        raise InputError("a passive scaling needs a square block; use loop_form with lifted='both'")
    task = AnalysisTask([form], whole_h2(form.loop), shared=True, solver=solver)
    with task.monitor.running():
        proof = least_gamma(task, 1.0)[1].certificate
    return H2Certificate(proof.gammas[0], proof.lyapunov, proof.Z[0], proof.scalings[0])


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
    pair = original_pair(loop, X, P_hat, Z)
    problem = Problem(trace(Z), [*map(Inequality, pair), *in_class])
    with monitor.running():
        solution = solve(problem, solver, Settings())
        gamma = solution.value * (1 + 2e-5)
        for values in solution.interior(solution.value * (1 + 1e-5)) if math.isfinite(gamma) else ():
            if np.trace(Z.value(values)) < gamma and all(each.holds(values) for each in problem.inequalities):
                found = gamma * X.value(values), Z.value(values) / gamma, gamma * P_hat.value(values)
                return H2Certificate(gamma, *found)
        on = slice(sum(loop.A12.shape))
        doubt = unsolved([[*(G[on, on] for G in pair), *(each.G for each in in_class)]], monitor, {})
        if doubt and is_refuted(*doubt, monitor):
            raise InfeasibleError("no full-block scaling of this class certifies this loop")
    raise SolverError(f"the solver {solver} found no certificate, though one may exist; rescale the loop")
