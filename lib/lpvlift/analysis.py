"""Analysis: a certified bound for a controller that is given, whoever designed it."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from lpvlift.corner_analysis import Result, analyse_by_corners, is_own, own_result
from lpvlift.corner_options import (
    RATES_IGNORED,
    has_rates,
    is_affine,
    uses_corners,
)
from lpvlift.design import Design
from lpvlift.errors import (
    CertificateError,
    InfeasibleError,
    InputError,
    LpvliftWarning,
    SolverError,
    TooLargeError,
)
from lpvlift.lmi.external import require_available
from lpvlift.lmi.solvers import Monitor
from lpvlift.messages import quoted, unknown
from lpvlift.model.arrays import Array, positive_number, positive_time
from lpvlift.model.checks import require_no_feedthrough
from lpvlift.model.objectives import H2, Objective
from lpvlift.model.plant import Plant
from lpvlift.model.tables import html_table, text_table
from lpvlift.model.values import Box, Point
from lpvlift.options import MAX_BYTES, MAX_VERTICES, Cells
from lpvlift.proof.certificate import Certificate
from lpvlift.proof.check import check
from lpvlift.proof.controller import Controller
from lpvlift.proof.corner_certificate import CornerCertificate, CornerController, Synthesised
from lpvlift.proof.parts import Part, closed_plant, lifted_part, scheduled_parts
from lpvlift.search.analysis import AnalysisTask, least_gamma
from lpvlift.search.feasibility import require_below
from lpvlift.search.task import Certified
from lpvlift.simulation.controllers import fixed_controller

_DOUBT = 5e-3  # a bound that may be further above the optimum than this comes with a warning


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Analysis:
    """What `analyze` returns.

    Attributes
    ----------
    objective : H2, L2Gain, QuadraticPerformance or Passivity
    gamma : float
        The certified bound, for all rates that the parameters may have. For H2 it is the squared norm.
    lyapunov : array
        X over (plant states, controller states), in the user's coordinates. At every parameter value it
        satisfies the same inequalities as `Design.certificate.lyapunov`.
    lyapunov_factor : array or None
        As in `Design.certificate`.
    margins : {name: float}
        By how much each inequality holds in a check with no solver. All are positive.
    """

    objective: Objective
    gamma: float
    margins: dict[str, float]
    _proof: Certificate | CornerCertificate
    _title: str
    _method: tuple[str, str]

    @property
    def lyapunov(self) -> Array:
        return self._proof.lyapunov

    @property
    def lyapunov_factor(self) -> Array | None:
        return self._proof.lyapunov_factor

    def lyapunov_at(self, point: Point = None) -> Array:
        """X at this point. Under rate bounds it varies, and dX/dt is added to He(X A) in its inequalities."""
        return self._proof.lyapunov_at(point)

    @property
    def norm_bound(self) -> float:
        """The certified bound, never squared."""
        return self.objective.norm(self.gamma)

    def _table(self) -> tuple[str, list[tuple[str, object]]]:
        rows: list[tuple[str, object]] = [("objective", self.objective)]
        rows.append(("gamma, certified", f"{self.gamma:.5g}"))
        if self.norm_bound != self.gamma:
            rows.append(("norm bound", f"{self.norm_bound:.5g}"))
        rows.append(self._method)
        rows.append(("margins", ", ".join(f"{name} {value:.0e}" for name, value in self.margins.items())))
        return self._title, rows

    def _repr_html_(self) -> str:
        return html_table(*self._table())

    def __str__(self) -> str:
        return text_table(*self._table())

    def __repr__(self) -> str:
        return f"<Analysis: {self.objective} below {self.gamma:.4g}, certified>"


def analyze(
    plant: Plant,
    controller: Any,
    objective: Objective | None = None,
    *,
    scalings: str = "full",
    shared: bool = False,
    time_scale: float | None = None,
    solver: str = "builtin",
    time_limit: float | None = None,
    progress: bool = False,
    method: str = "auto",
    cells: Cells | None = None,
    degree: int | None = None,
) -> Analysis:
    """The least bound that can be certified for the loop u = K y, with no minus sign.

    Parameters
    ----------
    plant : Plant
    controller
        A `Design` or its `controller`, made for this plant or another with the same parameter names; a tuple
        (A, B, C, D); a static gain; a continuous-time python-control system; a `Plant` whose channel
        u -> y is the controller, scheduled on any of the plant's parameters; or None for u = 0.
    objective : H2, L2Gain, QuadraticPerformance or Passivity
        The default is a design's own objective, and otherwise `H2()`.
    scalings : "full" or "dg"
        D/G needs a box, and does not apply to a synthesised controller, whose scheduling block is full.
    shared : bool
        Whether one scaling serves both inequalities of H2, as in the paper. Two can only lower the bound.
    time_scale : float, optional
        The factor on a shared scaling in the first inequality. By default a design's own, or else 1.
    solver, time_limit, progress
        As in `synthesize`.
    method : "auto", "lifting" or "corners"
        "auto" takes the corner form for rate bounds, functions, grids, `cells` and `degree`. Where lifting
        can serve too, it returns the lower of the two bounds.
    cells, degree
        Of the corner form, as in `synthesize`. Under rate bounds, a small loop with up to two
        parameters gets the degree 2.

    Raises
    ------
    InfeasibleError
        No certificate exists, or none within the objective's `bound`.
    SolverError
        One may exist, but the solver is unavailable or did not find it.
    InputError, TooLargeError, TimeLimitError

    Examples
    --------
    >>> plant = Plant(parameters={"a": (-1, 1)}, A=0, Bw=1, Cz=1, Bp=1, Bu=1, Cp=1, Cy=1)
    >>> round(analyze(plant, -3).gamma, 3)  # dx/dt = (a - 3) x + wp, whose variance is 1/4 at a = 1
    0.25
    """
    if not isinstance(plant, Plant):
        raise InputError(f"expected a Plant, not {quoted(plant)}; read a file with load_plant")
    design = controller if isinstance(controller, Design) else None
    if objective is None:
        objective = design.objective if design else H2()
    if not isinstance(objective, Objective):
        raise InputError(f"expected an objective such as H2() or L2Gain(), not {quoted(objective)}")
    if not isinstance(scalings, str) or scalings not in ("full", "dg"):
        raise unknown("class of scalings", scalings, ("full", "dg"))
    if not isinstance(solver, str):
        raise InputError(f"solver must be a name such as 'builtin' or 'clarabel', not {quoted(solver)}")
    monitor = Monitor(None if time_limit is None else positive_time("time_limit", time_limit), progress)
    supply, solver, scale = objective.supply(plant), solver.lower(), _time_scale(shared, time_scale, design)

    K = design.controller if design else controller
    spaces = [plant.value_set, *([K.value_set] if isinstance(K, Plant) else [])]
    corners = uses_corners(method, spaces, degree) or cells is not None
    if method == "lifting" and cells is not None:
        raise InputError("method='lifting' cannot take cells in an analysis; use method='corners'")
    if solver != "builtin":
        require_available(solver)
    common: dict[str, Any] = {"objective": supply, "solver": solver, "monitor": monitor}

    def by_lifting() -> Result:
        parts = _parts(plant, K, objective, scalings == "dg")
        task = AnalysisTask(
            parts, dg=scalings == "dg" and len(parts[0].loop.A22) > 0, shared=scale is not None, **common
        )
        _require_size(task)
        known = _own_proof(design, objective, task, scale) if design else None
        notes = [RATES_IGNORED] * (has_rates(plant.value_set) and not corners)
        return Result(
            *least_gamma(replace(task, known=known), scale or 1.0), ("scalings", _method(task, scale)), notes
        )

    def by_corners() -> Result:
        given = K if K is None or isinstance(K, Synthesised) else _as_plant(K, plant)
        return analyse_by_corners(plant, given, objective, cells, degree, common)

    with monitor.running():
        if isinstance(K, CornerController):
            if method == "lifting" or scalings == "dg" or shared:
                raise InputError(
                    "a controller of the corner form takes no scalings; leave these keywords out"
                )
            by_own = partial(own_result, plant, K, design, objective, monitor)
            if not is_own(plant, K, design, supply):
                result = by_corners()
            else:
                result = _least([by_own, by_corners] if cells is not None or degree else [by_own])
        else:
            can_lift = method == "auto" and all(map(is_affine, spaces))
            result = _least([by_corners, *[by_lifting] * can_lift] if corners else [by_lifting])
        best, (proof, margins, *_), how, notes = result
        gamma, bound = float(proof.gammas[0]), objective.bound
        if bound is not None and gamma > bound:
            message = f"the bound {bound:g} cannot be certified: the least {objective} of the LMIs is"
            if best:
                require_below(best, bound, f"{message} {gamma:.6g}; bound=None returns that")
            raise SolverError(f"the solver could not decide on the bound {bound:g}; it certified {gamma:.6g}")
    is_loose = not best or (gamma - best.lowest > _DOUBT * best.size and not best.vanishes)
    if is_loose and (best or not isinstance(K, CornerController)):
        notes.append("the solver stopped early: gamma is certified, but a lower one may be too")
    for note in notes:
        warnings.warn(note, LpvliftWarning, stacklevel=2)
    title = f"Analysis: {plant.name}" if plant.name else "Analysis"
    return Analysis(
        objective=objective, gamma=gamma, margins=margins, _proof=proof, _title=title, _method=how
    )


def _least(methods: Sequence[Callable[[], Result]]) -> Result:
    """The lowest bound. If there is none, the first method says why."""
    results, errors = [], []
    for each in methods:
        try:
            results.append(each())
        except (InfeasibleError, SolverError, TooLargeError) as error:
            errors.append(error)
    if not results:
        raise errors[0]
    return min(results, key=lambda each: each.found.gamma)


def _time_scale(shared: Any, time_scale: Any, design: Design | None) -> float | None:
    if not isinstance(shared, bool | np.bool_):
        raise InputError(f"shared must be True or False, not {quoted(shared)}")
    if time_scale is None:
        return (design.time_scale if design else 1.0) if shared else None
    if not shared:
        raise InputError("time_scale needs shared=True; separate scalings are as good as the best time scale")
    return positive_number("time_scale", time_scale)


def _parts(plant: Plant, controller: Any, objective: Objective, dg: bool) -> list[Part]:
    if dg and not isinstance(plant.value_set, Box):
        raise InputError("D/G scalings need a box of repeated parameters; use scalings='full' for a polytope")
    if isinstance(controller, Controller):
        if dg:
            raise InputError("a synthesised controller has a full scheduling block; use scalings='full'")
        if objective.kind == "h2":
            require_no_feedthrough(plant, *objective.channel(plant))
        return scheduled_parts(plant, controller)
    closed = plant if controller is None else closed_plant(plant, _as_plant(controller, plant))
    if objective.kind == "h2":
        try:
            require_no_feedthrough(closed, *objective.channel(plant))
        except InputError as error:
            require_no_feedthrough(plant, *objective.channel(plant))
            raise InputError(
                f"{str(error).partition('; ')[0]}, by way of the controller's direct term; "
                "make the controller strictly proper with a fast filter, or analyse L2Gain()"
            ) from None
    return [lifted_part(closed)]


def _as_plant(controller: Any, plant: Plant) -> Plant:
    """Any controller but a synthesised one, as the channel u -> y of a plant."""
    if isinstance(controller, Plant):
        return controller
    fixed = zip(("A", "Bu", "Cy", "Dyu"), fixed_controller(controller, plant), strict=True)
    matrices: dict[str, Any] = {name: matrix for name, matrix in fixed if matrix.size}
    return Plant(**matrices)


def _require_size(task: AnalysisTask) -> None:
    first, cells, solver = task.parts[0], len(task.parts), task.solver
    vertices = 1 if task.dg else first.cell.vertex_count
    if vertices > MAX_VERTICES:
        raise TooLargeError(
            f"the value set has {vertices} vertices, past the limit of {MAX_VERTICES}; reduce the number of "
            "parameters or vertices, or use scalings='dg', which needs no vertices"
        )
    (r, n), k = first.loop.A21.shape, task.scalings
    side = n + r + sum(first.loop.D.shape)
    unknowns = (n**2 + k * r**2 + len(first.loop.D) ** 2) / 2
    if solver == "builtin":  # mostly Schur complements, one a cell
        per_cell = 24 * unknowns**2 + 3000 * side**2 + k * vertices * (2e4 + 400 * r**2)
        needed = 24 * unknowns**2 + 32 * max(n, r) ** 4 + cells * per_cell
    else:
        needed = cells * (32 * side**4 + k * vertices * (16 * r**4 + 1e5))
    if needed > MAX_BYTES:
        causes = [f"the loop's {n} states", f"its lifted {r} x {r} block"] + [f"the {cells} cells"] * (
            cells > 1
        )
        other = ", or use solver='builtin'" * (solver != "builtin")
        raise TooLargeError(
            f"the LMIs need about {needed / 1e9:.3g} GB of memory, past the limit of {MAX_BYTES / 1e9:g} GB; "
            f"reduce {' or '.join(causes)}{other}"
        )


def _own_proof(
    design: Design, objective: Objective, task: AnalysisTask, scale: float | None
) -> Certified | None:
    """The design's certificate, if it passes the check for this loop and this objective."""
    own, loop = design.certificate, task.parts[0].loop
    fits = own.lyapunov.shape == loop.A11.shape and own.scalings[0].shape == loop.A22.shape
    for i, each in enumerate(design.objectives if fits else ()):
        same = each.to_dict() | {"bound": None} == objective.to_dict() | {"bound": None}
        if same and len(own.Z[i]) in (0, len(task.supply.outputs)):
            ratio = task.supply.weight(own.gammas[i]) / design.objective.supply(design.plant).weight(
                design.gamma
            )
            Z, *further = ((Zs[i],) for Zs in own.cell_Z)
            factor = None if own.lyapunov_factor is None else ratio**0.5 * own.lyapunov_factor
            scalings, tau = tuple(ratio * P for P in own.scalings), scale or own.time_scale
            proof = Certificate(
                ratio * own.lyapunov, (own.gammas[i],), Z, scalings, tau, tuple(further), factor
            )
            with suppress(CertificateError):
                return Certified(proof, check(task.parts, [task.supply], proof, task.monitor.seconds_left))
    return None


def _method(task: AnalysisTask, scale: float | None) -> str:
    if not len(task.parts[0].loop.A22):
        return "none: time-invariant"
    words, cells = ["D/G" if task.dg else "full block"], len(task.parts)
    if task.supply.kind == "h2":
        words.append("one for each inequality" if scale is None else f"shared, time scale {scale:.3g}")
    return ", ".join(words + [f"{cells} cells"] * (cells > 1))
