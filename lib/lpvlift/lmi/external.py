"""The second back end: any semidefinite solver of cvxpy, always called by name."""

from __future__ import annotations

import math
import signal
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from lpvlift.errors import SolverError
from lpvlift.lmi.expressions import Values
from lpvlift.lmi.operator import Operator
from lpvlift.lmi.problem import Problem, Settings, Solution
from lpvlift.messages import unknown

_SEMIDEFINITE = ("clarabel", "mosek", "scs", "cvxopt", "sdpa", "copt", "cosmo")
_TIME_OPTION = {"CLARABEL": "time_limit", "SCS": "time_limit_secs"}
_SCS_INTERRUPTED = -5


def require_available(solver: str) -> None:
    """Raise unless cvxpy can run this solver here."""
    import cvxpy as cp

    name = solver.upper()
    if name not in cp.settings.SOLVERS:
        raise unknown("solver", solver, ("builtin", *_SEMIDEFINITE))
    if name not in cp.installed_solvers():
        remedy = "pip install mosek and get a licence" if name == "MOSEK" else "install it"
        raise SolverError(f"the solver {name} is not installed; {remedy}, or use solver='builtin'")
    X = cp.Variable((2, 2), symmetric=True)
    try:
        _solve(cp.Problem(cp.Minimize(cp.trace(X)), [X >> np.eye(2)]), name, {})
    except Exception as error:  # MOSEK raises a class of its own
        reason = " ".join(str(error).split())[:200]
        fault = "has no valid licence" if "licen" in reason.lower() else "cannot solve semidefinite programs"
        raise SolverError(
            f"the solver {name} is installed but {fault}; use solver='builtin' ({reason})"
        ) from None


def _solve(program: Any, name: str, options: dict[str, Any]) -> None:
    """`program.solve`, except that SCS cannot keep a Ctrl-C for itself."""
    data, chain, inverse = program.get_problem_data(name, solver_opts=options)
    while True:
        answer = chain.solve_via_data(program, data, solver_opts=dict(options))
        if name != "SCS" or answer["info"]["status_val"] != _SCS_INTERRUPTED:
            break
        signal.raise_signal(signal.SIGINT)  # this returns only if the program ignores or handles it
    program.unpack_results(answer, chain, inverse)


def solve(problem: Problem, solver: str, settings: Settings) -> Solution:
    import cvxpy as cp

    op, name = Operator(problem), solver.upper()
    x = cp.Variable(op.unknowns)
    cost, slacks = op.c @ x + op.c0, {}
    for each, at in op.offset.items():
        half = cp.reshape(op.half[at : at + each.size**2] @ x, (each.size, each.size), order="C")
        slacks[each] = half + half.T - each.G.constant - each.G.constant.T

    def run(objective: Any, constraints: list[Any]) -> str:
        left = settings.report(math.inf, math.inf)
        options: dict[str, Any] = {}
        if math.isfinite(left) and name in _TIME_OPTION:
            options[_TIME_OPTION[name]] = left
        elif math.isfinite(left) and name == "MOSEK":
            options["mosek_params"] = {"MSK_DPAR_OPTIMIZER_MAX_TIME": left}
        program, x.value = cp.Problem(objective, constraints), None
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # inaccuracy is judged here, from the point itself
                _solve(program, name, options)
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException:  # a panic of Clarabel is no Exception
            x.value = None
        settings.report(math.inf, math.inf)
        return str(program.status)

    status = run(cp.Minimize(cost), [slack >> 0 for slack in slacks.values()])
    if status.startswith("unbounded"):
        return Solution("unbounded", -math.inf, math.inf, {})
    if x.value is None:
        return Solution(
            "infeasible" if status.startswith("infeasible") else "stalled", math.inf, math.inf, {}
        )
    value, values = float(cost.value), op.values(x.value)
    spectra = [np.linalg.eigvalsh(slack.value) for slack in slacks.values()]
    if min(each[0] / max(1.0, each[-1]) for each in spectra) < -(1e-3 if name == "SCS" else 1e-6):
        return Solution("stalled", math.inf, math.inf, values)

    def interior(level: float) -> Iterator[Values]:
        """A second solve, for the widest margin at this level. The cap on the traces keeps it bounded."""
        margin, total = cp.Variable(), sum(cp.trace(slack) for slack in slacks.values())
        inside = [slack >> margin * np.eye(each.size) for each, slack in slacks.items()]
        cap = 10 * sum(each.sum() for each in spectra) + settings.size * len(op.diagonal)
        run(cp.Maximize(margin), [*inside, cost <= level, total / cap <= 1])
        if x.value is not None:
            yield op.values(x.value)

    accurate = status == "optimal"
    error = (1e-7 if accurate else 1e-4) * abs(value)  # on the solver's word
    return Solution("optimal" if accurate else "stalled", value, error, values, interior=interior)
