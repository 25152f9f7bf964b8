"""The least gamma that a checked proof gives for a closed loop, or the reason that there is none."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from lpvlift.errors import CertificateError, InfeasibleError, SolverError
from lpvlift.lmi.problem import Settings, Solution
from lpvlift.lmi.solvers import Monitor, solve
from lpvlift.search.analysis_units import coordinates_of, first_coordinates
from lpvlift.search.feasibility import is_solvable
from lpvlift.theory.analysis import AnalysisLMIs, Coordinates, Proof, Question, check
from lpvlift.theory.closed_loop import ClosedLoop

_TOLERANCE = 1e-6
_BACKOFFS = (
    2e-5,
    2e-4,
    1e-3,
    4e-3,
    2e-2,
    0.2,
)  # of the level above the optimum, until a point passes the check
_GOOD = 3e-4  # no further solve follows a proof that is this close to the optimum
# For each solve, where its coordinates come from and the size of the directions that gamma does not see.
# Small sizes slow the solver down, but leave less rounding in the user's coordinates.
_SOLVES = (("known", 10.0), ("first", 1e3), ("last", 10.0), ("first", 30.0), ("last", 1e3), ("last", 2.0))
_FROZEN_POINTS = 128  # over all parts


class Answer(NamedTuple):
    proof: Proof
    margins: dict[str, float]
    lowest: float  # the solver's estimate of the optimal gamma, from below
    doubt: float  # by what share the level may lie above the optimum


def least_gamma(question: Question, solver: str, monitor: Monitor, known: Proof | None = None) -> Answer:
    """The best proof found in a few solves, each in coordinates taken from the one before.

    `known` is a proof to start from. If it passes the check, the answer is no worse.

    Raises
    ------
    InfeasibleError
        If a frozen loop is unstable, or the homogeneous test rules a solution out.
    SolverError
        If a solution may exist but none was found.
    """
    try:
        with np.errstate(all="ignore"):
            return _search(question, solver, monitor, known)
    except (np.linalg.LinAlgError, ArithmeticError):
        raise SolverError(
            "the loop's numbers are too extreme for floating point; rescale its units"
        ) from None


def _search(question: Question, solver: str, monitor: Monitor, known: Proof | None) -> Answer:
    supply, zero = question.supply, question.supply.zero
    first = first_coordinates(question, _stable_loops(question, monitor))
    coordinates = {"first": first}
    best: tuple[Proof, dict[str, float]] | None = None
    if known is not None:
        with suppress(CertificateError):
            best = known, check(question, known)
            coordinates["known"] = coordinates_of(question, known, first)
    least, lowest, doubt, growth, room = math.inf, -math.inf, math.inf, 1.0, 1.0
    for source, size in _SOLVES:
        if source == "known" and source not in coordinates:
            continue
        lmis = AnalysisLMIs(question, c := coordinates.get(source) or coordinates.get("guess", first))
        unsolved = source != "known" and "last" not in coordinates
        if unsolved:  # so look further out
            size = 1e3 * growth
        settings = Settings(_TOLERANCE, zero, max(room * size, 1e3), room * size, report=monitor.report)
        solution = solve(lmis.problem, solver, settings)
        if not math.isfinite(solution.value):
            if best is None and growth == 1 and "last" not in coordinates:
                _require_feasible(lmis, monitor)
            if unsolved:
                growth *= 30.0
                # Iterates may reach the optimum from outside, and then the last one has its scale.
                level = lmis.level.value(solution.values).item()
                if source == "first" and 0 < level < math.inf:
                    coordinates["guess"] = coordinates_of(question, lmis.proof(solution.values, level), c)
            continue
        scale = abs(solution.value) + zero
        if size >= 1e3 and solution.error > 0.01 * scale:  # the optimum needs larger variables
            room *= 1e3
        found = _checked(lmis, solution, scale)
        if found is not None and (best is None or found[0].gamma < best[0].gamma):
            best = found
        is_least = (solution.value - _GOOD / 10 * scale) * c.level < least
        if is_least:
            least, lowest = solution.value * c.level, (solution.value - solution.error) * c.level
        if best is not None:
            level = supply.level(best[0].gamma)
            doubt = abs(level - lowest) / (abs(level) + zero * first.level)
            if doubt < _GOOD:
                break
        if unsolved or (is_least and source != "known"):
            coordinates["last"] = _refined(lmis, solution, scale)
    if best is None:
        remedy = "check the loop for extreme numbers" if solver == "builtin" else "try solver='builtin'"
        raise SolverError(f"the solver {solver} found no certificate that passes the check; {remedy}")
    return Answer(*best, supply.gamma(lowest), doubt)


def _stable_loops(question: Question, monitor: Monitor) -> list[ClosedLoop]:
    """Frozen loops all over the value set. Raises InfeasibleError at the worst one that is not stable."""
    loops, worst, fault = [], -math.inf, ""
    for part in question.parts:
        monitor.seconds_left()
        for point, loop in part.frozen(max(4, _FROZEN_POINTS // len(question.parts))):
            loops.append(loop)
            poles = np.linalg.eigvals(loop.A11).astype(complex)
            rounding = 1e-14 * np.abs(poles).max(initial=0.0)
            for pole in poles[poles.real >= -rounding]:
                if pole.real > worst:
                    worst, real = pole.real, pole.real if pole.real > rounding else 0.0
                    value = f"{real:.6g} +/- {abs(pole.imag):.6g}j" if pole.imag else f"{real:.6g}"
                    place = f" at {part.cell.describe(point)}" if len(part.loop.A22) else ""
                    fault = f"the frozen loop is unstable{place}, with a pole at s = {value}"
    if fault:
        raise InfeasibleError(f"no certificate exists: {fault} (the loop is u = K y, with no minus sign)")
    return loops


def _require_feasible(lmis: AnalysisLMIs, monitor: Monitor) -> None:
    question = lmis.question
    if not len(question.parts[0].loop.A22) and len(question.parts) == 1:
        return  # a stable time-invariant loop has a certificate
    if not is_solvable(lmis.homogeneous, monitor):
        causes = ["fast changes of the parameters may destabilise the loop"]
        causes += ["D/G scalings may be too coarse"] * question.parts[0].dg
        is_shared = question.supply.kind == "h2" and question.scalings == 1
        causes += ["the time scale may be too large for a shared scaling"] * is_shared
        raise InfeasibleError(
            "no certificate of this form exists, though the frozen loops on a grid are stable: "
            + ", or ".join(causes)
        )


def _checked(lmis: AnalysisLMIs, solution: Solution, scale: float) -> tuple[Proof, dict[str, float]] | None:
    for backoff in _BACKOFFS:
        for values in solution.interior(solution.value + 0.9 * backoff * scale):
            proof = lmis.proof(values, solution.value + backoff * scale)
            with suppress(CertificateError):
                return proof, check(lmis.question, proof)
    return None


def _refined(lmis: AnalysisLMIs, solution: Solution, scale: float) -> Coordinates:
    """Coordinates from a point well inside, since X or a scaling may be singular at the optimum."""
    level = solution.value + 0.02 * scale
    values = next(solution.interior(level), solution.values)
    return coordinates_of(lmis.question, lmis.proof(values, level), lmis.coordinates)
