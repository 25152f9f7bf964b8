"""Synthesis: the optimal bound, a certified controller, and the trade-off between two objectives."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from lpvlift.corner_options import (
    RATES_IGNORED,
    has_rates,
)
from lpvlift.corner_solve import Request, by_corners, corner_floor, corner_request, integrating
from lpvlift.design import Design
from lpvlift.errors import InfeasibleError, InputError, LpvliftWarning, TooLargeError
from lpvlift.model.arrays import count, positive_number, real_array
from lpvlift.model.integral import seen_by_inner
from lpvlift.model.objectives import Objective
from lpvlift.model.plant import Plant
from lpvlift.model.regions import Constraint, Poles
from lpvlift.model.values import Box
from lpvlift.options import (
    Cells,
    fixed_time_scale,
    listed_constraints,
    make_task,
    require_size,
)
from lpvlift.search.cells import refine
from lpvlift.search.feasibility import require_below
from lpvlift.search.feedthrough import feedthrough_cause
from lpvlift.search.floors import floor
from lpvlift.search.ladder import certify, minimise
from lpvlift.search.slowest import slowest
from lpvlift.search.synthesis import SynthesisTask
from lpvlift.search.task import Attempt

if TYPE_CHECKING:
    import pandas as pd

_AIM, _LAST = 0.4, 0.85  # the shares of the back-off that are tried
_NO_RADIUS = "no limit on the poles was found that meets the target, so none was added; raise target"


def optimal_gamma(
    plant: Plant,
    objective: Objective | None = None,
    *,
    constraints: Iterable[Constraint] = (),
    scalings: str = "full",
    time_scale: float | str = "auto",
    cells: Cells | None = None,
    solver: str = "builtin",
    backoff: float = 0.02,
    gap: float | None = None,
    max_cells: int = 100,
    time_limit: float | None = None,
    progress: bool = False,
    method: str = "auto",
    measured_rates: bool = False,
    degree: int | None = None,
    direct: bool = False,
    feedback: str = "output",
    integral: bool | int | str | Iterable[int | str] = False,
) -> float:
    """The optimum of the synthesis LMIs, or inf if they are infeasible. `synthesize` explains the keywords.

    Examples
    --------
    >>> from lpvlift import example_plant
    >>> round(optimal_gamma(example_plant("academic", {"a": 1.4}), time_scale=1), 2)  # the stand-in
    64.6
    """
    plant, constraints, request = corner_request(
        plant, constraints, method, cells, degree, measured_rates, direct, feedback, integral
    )
    parts = 1 if request or cells is None else cells
    inner = seen_by_inner(plant, request.law.integral) if request else plant
    task = make_task(
        inner, objective, constraints, scalings, parts, solver, time_limit, progress, not request
    )
    with task.monitor.running():
        try:
            best, _, _, notes = _optimum(task, request, time_scale, backoff, gap, max_cells)
        except InfeasibleError:
            return math.inf
    for note in (*notes, *_doubts(best)):
        warnings.warn(note, LpvliftWarning, stacklevel=2)
    return best.gamma


def synthesize(
    plant: Plant,
    objective: Objective | None = None,
    *,
    constraints: Iterable[Constraint] = (),
    scalings: str = "full",
    time_scale: float | str = "auto",
    cells: Cells | None = None,
    solver: str = "builtin",
    backoff: float = 0.02,
    gap: float | None = None,
    max_cells: int = 100,
    time_limit: float | None = None,
    progress: bool = False,
    method: str = "auto",
    measured_rates: bool = False,
    degree: int | None = None,
    direct: bool = False,
    feedback: str = "output",
    integral: bool | int | str | Iterable[int | str] = False,
    target: float | None = None,
) -> Design:
    """A gain-scheduled controller whose certificate has been checked against `plant`.

    The method is that of Rösinger and Scherer (2020), doi 10.1016/j.ifacol.2020.12.570.

    Parameters
    ----------
    plant : Plant
    objective : H2, L2Gain, QuadraticPerformance or Passivity
        What to minimise. The default is `H2()` from all of wp to all of zp.
    constraints : list of objectives, each with `bound=`, and of Poles
    scalings : "full" or "dg"
    time_scale : "auto" or a positive number
        The H2 bound depends on the unit of time. 1 is the theorem as printed, and "auto" finds the best.
    cells : int, list or {parameter: int}, optional
        Into how many equal parts each parameter's range is split. By default, lifting takes one, and the
        corner form refines its cells until the bound settles, or there are `max_cells` of them.
    solver : "builtin", or the name of a semidefinite solver of cvxpy such as "clarabel" or "mosek"
    backoff : float
        `gamma` is at most this share above `gamma_opt`. More room gives wider margins and lower gains.
    gap : float, optional
        Split cells until `gamma` is within this share of the floor, or there are `max_cells` of them.
    time_limit : float, optional
        In seconds, for the whole call.
    progress : bool
        Show the solver's iterations.
    method : "auto", "lifting" or "corners"
        Lifting is the paper's method. The corner form is beyond it, and has no scalings and no time scale.
        "auto" takes it for rate bounds, functions of the parameters, grids, `Poles`, and the keywords below.
    measured_rates : bool
        Whether the controller may use dp/dt, as in `controller.at(point, rates)`.
    degree : int, optional
        Of the corner form's polynomials on each cell. The default is 1.
    direct : bool
        Whether the controller may have a direct term. Otherwise it is strictly proper.
    feedback : "output" or "state"
        With "state", u = F(p) x. The design's plant then has its state for y.
    integral : bool, or indices or names of y
        The entries of y that the controller integrates exactly. True is all of them.
    target : float, optional
        A gamma that suffices. The result is the slowest controller found that is certified for it.

    Raises
    ------
    InfeasibleError
        The LMIs have no solution, by evidence that was checked outside the solver.
    SolverError
        They may have one, but the solver is unavailable or did not find it.
    InputError, TooLargeError, TimeLimitError

    Examples
    --------
    >>> from lpvlift import example_plant
    >>> design = synthesize(example_plant("spinning_disks"))
    >>> round(design.gamma_opt, 3), design.gamma <= 1.02 * design.gamma_opt
    (2.777, True)
    """
    plant, constraints, request = corner_request(
        plant, constraints, method, cells, degree, measured_rates, direct, feedback, integral, target
    )
    parts = 1 if request or cells is None else cells
    inner = seen_by_inner(plant, request.law.integral) if request else plant
    task = make_task(
        inner, objective, constraints, scalings, parts, solver, time_limit, progress, not request
    )
    if request and request.target is not None:  # it is a bound, too
        bound = min(request.target, math.inf if task.bound is None else task.bound)
        task = replace(task, objectives=[replace(task.objectives[0], bound=bound), *task.objectives[1:]])
    with task.monitor.running():
        best, lowest, backoff, of_cells = _optimum(task, request, time_scale, backoff, gap, max_cells)
        has_target = request is not None and request.target is not None
        slow = slowest(best, task.bound or 0.0) if has_target else None
        best, found = slow or (
            best,
            certify(best, (_AIM * backoff, _LAST * backoff), fixed_time_scale(time_scale)),
        )
        if request and request.law.integral:
            found = integrating(found, plant, task, request.law.integral)
        poles = found.certificate.law.poles if request else None
        design = Design(
            plant=plant,
            objective=task.objectives[0],
            constraints=(*task.objectives[1:], *([poles] if poles else [])),
            controller=found.controller,
            certificate=found.certificate,
            gamma_opt=min(best.gamma, found.gamma),
            margins=found.margins,
            scalings="none" if request else scalings,
            solver=task.solver,
            known_floor=None if has_rates(plant.value_set) and not request else lowest,
        )
        notes = (
            *of_cells,
            *_doubts(best),
            *[_NO_RADIUS] * (has_target and not slow),
            *(() if slow else _remarks(best.task, design, best, backoff, gap, found.faster_gamma)),
        )
    for note in notes:
        warnings.warn(note, LpvliftWarning, stacklevel=2)
    return replace(design, notes=notes)


def trade_off(
    plant: Plant, objective: Objective, constraint: Constraint, bounds: Iterable[float], **options: Any
) -> pd.DataFrame:
    """One design for each of `bounds` on `constraint`, or on the radius of `Poles`.

    `options` go to `synthesize`. The table has the columns bound, gamma_opt, gamma, norm_bound and design.
    Where a bound cannot be met, the figures are inf and the design is None.
    """
    import pandas as pd

    if not isinstance(constraint, Constraint):
        raise InputError("constraint must be an objective such as L2Gain(outputs=[0]), or Poles")
    others = listed_constraints(options.pop("constraints", ()))
    given = real_array("bounds", list(bounds) if isinstance(bounds, Iterator) else bounds)
    rows: list[tuple[Any, ...]] = []
    for bound, each in [(bound, _bounded(constraint, bound)) for bound in given.ravel().tolist()]:
        try:
            design = synthesize(plant, objective, constraints=[each, *others], **options)
            rows.append((bound, design.gamma_opt, design.gamma, design.norm_bound, design))
        except InfeasibleError:
            rows.append((bound, math.inf, math.inf, math.inf, None))
    return pd.DataFrame(rows, columns=["bound", "gamma_opt", "gamma", "norm_bound", "design"])


def _bounded(constraint: Constraint, bound: float) -> Constraint:
    if isinstance(constraint, Poles):
        return replace(constraint, radius=bound)
    return replace(constraint, bound=bound)


def _optimum(
    task: SynthesisTask,
    corners: Request | None,
    time_scale: float | str,
    backoff: float,
    gap: float | None,
    max_cells: int,
) -> tuple[Attempt, float | None, float, list[str]]:
    """The best attempt, the floor if it was needed, the back-off that is left, and notes."""
    scale, backoff = fixed_time_scale(time_scale), positive_number("backoff", backoff)
    max_cells, objective, lowest = count("max_cells", max_cells), task.objectives[0], None
    if gap is not None:
        gap = positive_number("gap", gap)
        if not isinstance(task.plant.value_set, Box):
            raise InputError("gap splits the ranges of parameters, and this plant has a polytope")
    is_proper = corners and corners.law.direct
    if objective.bound is not None and not is_proper and (cause := feedthrough_cause(task.plant, objective)):
        raise InfeasibleError(f"the bound {objective.bound:g} cannot be met: {cause}")
    enough, values, notes = -math.inf, task.plant.value_set, list[str]()
    if gap is not None:
        lowest = corner_floor(task, corners.law) if corners else floor(task)
        backoff, target = min(backoff, gap / 2), lowest + gap * abs(lowest)
        enough = target - _AIM * backoff * abs(target)
    if corners:
        best, notes = by_corners(task, corners, max_cells, enough)
    else:
        best = (
            minimise(task, scale)
            if gap is None
            else refine(task, scale, enough, _affordable(task, max_cells))
        )
        notes += [RATES_IGNORED] * has_rates(values)
    if objective.bound is not None:
        least = f"the LMIs' least {objective} is {best.gamma:.6g}"
        require_below(best, objective.bound, f"the bound {objective.bound:g} cannot be met: {least}")
    return best, lowest, backoff, notes


def _affordable(task: SynthesisTask, cells: int) -> int:
    while cells > len(task.cells):
        try:
            require_size(task.plant, len(task.objectives), task.scalings, cells, task.solver)
            break
        except TooLargeError:
            cells = cells * 3 // 4
    return cells


def _doubts(best: Attempt) -> Iterator[str]:
    if best.vanishes:
        yield "the optimum cannot be told from 0, so gamma_opt is only a small number"
    elif best.error > 2e-3:
        yield f"the solver stopped early: gamma_opt may be off the optimum by {min(best.error, 1):.1%}"


def _remarks(
    task: Any,
    design: Design,
    best: Attempt,
    backoff: float,
    gap: float | None,
    faster: float | None,
) -> Iterator[str]:
    if fault := task.singularity:
        yield (
            f"the problem is singular ({fault}), so the optimum is not attained, and getting closer takes "
            f"higher gains; the controller's fastest pole has modulus {design.fastest_pole:.3g}, "
            "and target= finds the slowest for a gamma that suffices"
        )
    if not design.law.direct and (
        cause := feedthrough_cause(design.plant, design.objective, design.gamma_opt)
    ):
        yield cause
    if design.gamma > design.gamma_opt + backoff * best.size:
        figures = f"gamma is {design.gamma:.6g}, and gamma_opt is {design.gamma_opt:.6g}"
        if task.stops_at_bound:
            yield f"the search stopped once the bound was met: {figures}"
        elif faster is not None:
            yield f"{figures}; faster poles reach {faster:.3g}, so give the objective a bound= for less"
        elif not best.vanishes:
            yield f"no controller was found within the back-off of {backoff:.2%}: {figures}"
    if gap is not None and not best.vanishes and design.gap > gap:
        yield (
            f"the budget of cells is spent at {len(design.controller.cells)}, with gamma {design.gap:.1%} "
            f"above the floor and not {gap:.1%}; raise max_cells"
        )
