"""The one ladder that every task climbs: what is tried next, when, and why.

To the optimum, in `minimise`:

1. Solve in the task's first units.
2. If that gives no point, ask why. A hidden mode or a ray ends the climb. The time scale may only be too
   long, or the constraints so tight that their own optimum gives better units.
3. While the result is poor, solve again in units taken from it, because the best units are the solution's.
4. If it stays poor, or cannot be told from 0, do the same from each of the task's other units.
5. If there is still no point, the gains that are needed may be far from any units known. Solve for a narrower
   value set, and widen it, each time in the units of the last solution.
6. Search the time scale, if it is free.

From there to a result that passes the check, in `certify`. A result is good if its margins are wide and its
poles are not fast. The climb ends at the first good one, and otherwise the best one so far is returned.

7. Take a point on the solver's path, a little above the optimum. Such points are well centred.
8. At that gamma, solve for the lowest gains; then from a start near the origin; then in refined units.
   Then do 7 and 8 with more of the back-off.
9. If nothing has passed, or the problem is singular and the poles are fast, ease the task by weights that
   fall by decades. This is how an optimum that only infinite gains reach gets finite ones.
10. If nothing has passed within the back-off, go beyond it.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import islice

from lpvlift.errors import InfeasibleError, SolverError
from lpvlift.search.feasibility import has_point, is_feasible, require_below
from lpvlift.search.task import TOLERANCE, Attempt, Certified, Task, Units, attempt, tamed
from lpvlift.search.timescale import SEARCH_TOLERANCE, search

_FIRST_SCALE = 0.25  # of the unit of time: the best is mostly lower, and lower is more often feasible
_RETRIES = 3
_REACHES = (0.1, 0.5, 0.9, 0.99)  # shares of the ranges
_DECADES = 12  # by which the time scale falls at most
_BEYOND = (2, 4, 16, 256, 4096)  # multiples of the back-off
_STAGES = 12  # of easing, at most
_TIGHT = 30.0  # a start this near the origin keeps the variables that the objective leaves free small
_WIDE = 1e-12  # a margin that a user's own check in floats will confirm
_FAST = 100  # a controller this many times faster than the plant is a reason to look for lower gains


def minimise(
    task: Task, time_scale: float | None, near: tuple[Units, float] | None = None, rough: bool = False
) -> Attempt:
    """The best attempt at the given time scale, or at the best one if that is None.

    `near` holds units and a time scale from a similar task. A `rough` result has the search's tolerance.

    Raises
    ------
    InfeasibleError
        On evidence that has passed its check.
    SolverError
        If no solution was found, though one exists or may.
    """
    if task.solver != "builtin":
        return _by_other_solver(task, time_scale, near)
    searching = time_scale is None and task.has_time_scale
    units, start = near or (first := next(task.starts()), first.time * _FIRST_SCALE)
    best = attempt(task, units, time_scale or start, SEARCH_TOLERANCE if searching or rough else TOLERANCE)
    feasible: bool | None = True
    if not best.found:
        best, feasible = _diagnosed(best, time_scale)
    best = _improved(best)
    if not best.found:
        best = _widened(best, feasible)
    if not searching or best.vanishes:
        return best

    found, printed_is_worse = search(best, _improved)
    if rough or found.vanishes:
        return found
    best = polished(found)
    if not printed_is_worse:
        printed = attempt(task, best.units, 1.0)
        if printed.found and printed.level - (printed.error + 1e-3) * abs(printed.level) < best.level:
            best = min(best, _improved(printed), key=lambda each: each.level)
    return best


def polished(rough: Attempt) -> Attempt:
    """The same solve, to the full tolerance."""
    best = _improved(rough.again(rough.time_scale, warm=True, tolerance=TOLERANCE))
    return best if best.level <= rough.level else rough


def _diagnosed(failed: Attempt, time_scale: float | None) -> tuple[Attempt, bool | None]:
    """Rung 2: an attempt with better chances, and whether the LMIs are feasible for some gamma."""
    task, units, scale = failed.task, failed.units, failed.time_scale
    is_free = task.has_time_scale and not time_scale
    feasible: bool | None = has_point(task, scale)
    if not feasible:
        _require_no_obstacle(task)
        feasible = None if is_free else is_feasible(task, scale)
        at_some = is_feasible(task, None) if task.has_time_scale else feasible
        if at_some is False or (feasible is False and time_scale):
            raise InfeasibleError(task.cause(None if at_some is False else scale))
        if is_free:  # a lower one is never harder to make feasible
            lower = (scale / 10**power for power in range(1, _DECADES))
            scale = next((each / 3 for each in lower if has_point(task, each)), scale) if at_some else scale
            feasible = at_some
    if relaxed := task.relaxed():
        least = minimise(relaxed, time_scale)
        require_below(least, 1.0, relaxed.unmet(least) if least.level >= 1 else "")
        units, scale = replace(least.units, level=units.level), least.time_scale
    if units is failed.units and scale == failed.time_scale:
        return failed, feasible
    return attempt(task, units, scale, failed.settings.tolerance), feasible


def _improved(first: Attempt) -> Attempt:
    """Rungs 3 and 4."""
    best, task, tolerance = _repeated(first), first.task, first.settings.tolerance
    doubt = max(1e-3, 20 * tolerance)
    if best.error > doubt or first.error > 10 * doubt or best.gamma < best.size:
        for units in task.starts():
            if units is not first.units:
                other = _repeated(attempt(task, units, first.time_scale, tolerance))
                best = other if other.level < best.level else best
    return best


def _repeated(first: Attempt) -> Attempt:
    best = last = first
    tolerance = first.settings.tolerance
    for _ in range(_RETRIES):
        tiny = 10 * best.solution.error < best.solution.value < 100 * best.settings.zero < 1
        if best.error <= 20 * tolerance and not tiny:
            break
        last = attempt(last.task, last.refined_units(), last.time_scale, tolerance)
        gained = (best.level - last.level) / abs(last.level or 1.0) if last.found else 0.0
        if gained > 0 or (last.found and (tiny or last.error < best.error) and gained > -last.error):
            best = last
        if best.found and gained < 20 * tolerance:
            break
    return best


def _widened(failed: Attempt, feasible: bool | None) -> Attempt:
    """Rung 5."""
    task, units, reached = failed.task, failed.units, ""
    _require_no_obstacle(task)
    for share in _REACHES:
        if (narrow := task.narrowed(share)) is None:
            break
        done = _improved(attempt(narrow, units, failed.time_scale, SEARCH_TOLERANCE))
        if not done.found:
            break
        units, reached = done.refined_units(), f"; for {share:.0%} of the ranges, gamma is {done.gamma:.3g}"
        if (done := attempt(task, units, failed.time_scale, failed.settings.tolerance)).found:
            return _repeated(done)
    known = "are feasible, but" if feasible else "are too near the limit of feasibility to decide, and"
    raise SolverError(f"the LMIs {known} the solver found no solution{reached}")


def _by_other_solver(task: Task, time_scale: float | None, near: tuple[Units, float] | None) -> Attempt:
    """The built-in solver settles feasibility, the time scale and the units; the named one solves afresh.

    Such a solver may call a point optimal that is not, so its error is measured against the built-in's.
    """
    try:
        guide = minimise(replace(task, solver="builtin"), time_scale, near)
        choices = [(guide.units, guide.time_scale), (guide.refined_units(), guide.time_scale)]
    except SolverError:
        guide, units = None, next(task.starts())
        choices = [(units, time_scale or units.time)]
    tried = []
    for choice in choices:
        done = attempt(task, *choice)
        if done.found and guide:
            error = abs(done.solution.value - guide.level / done.units.level) + done.solution.error
            done = replace(done, solution=replace(done.solution, error=error))
        tried.append(done)
        if done.error < 1e-4:
            break
    best = min(tried, key=lambda each: each.error)
    if not best.found:
        remedy = "the built-in one did, so use solver='builtin'" if guide else "nor did the built-in one"
        raise SolverError(f"the solver {task.solver} found no solution; {remedy}")
    return best


def _require_no_obstacle(task: Task) -> None:
    """With a hidden mode on the axis, rounding can even make the LMIs seem feasible."""
    if obstacle := task.obstacle():
        raise InfeasibleError(obstacle)


def certify(best: Attempt, backoffs: Sequence[float], time_scale: float | None = None) -> Certified:
    """A result that passes the check, at the first of these shares above the optimum at which one is good.

    `time_scale` is the one that `minimise` was given.
    """
    task, passed, eased = best.task, [], []
    if not ((task.is_singular and best.vanishes) or task.stops_at_bound):
        passed = _first_good(_near(best, [_above(best, backoff) for backoff in backoffs]))
    if not any(_is_moderate(found, backoffs) for found in passed) and (task.is_singular or not passed):
        eased = _eased(best, backoffs, time_scale)
    if eased and _is_plain(eased[-1]):
        passed = [found for found in passed if _is_plain(found)]
    if within := passed + [found for found in eased if found.gamma <= _goal(best, backoffs[-1])]:
        return _preferred(within)
    if not (eased and best.vanishes):
        beyond = islice(_near(best, [_above(best, backoffs[-1] * factor) for factor in _BEYOND]), 1)
        eased += [
            found for found in beyond if not (eased and task.is_singular) or _is_moderate(found, backoffs)
        ]
    if eased:
        return min(eased, key=lambda each: each.gamma)
    _require_no_obstacle(task)
    raise SolverError("the LMIs are feasible, but too ill-conditioned for a certificate to pass the check")


def _is_plain(found: Certified) -> bool:
    return found.certificate.lyapunov_factor is None


def _width(found: Certified) -> float:
    """The least margin. One that only a factor of the Lyapunov matrix has ranks below all others."""
    return min(found.margins.values()) * (1.0 if _is_plain(found) else 1e-30)


def _is_moderate(found: Certified, backoffs: Sequence[float]) -> bool:
    return found.speed <= _FAST / backoffs[-1] and _is_plain(found)


def _goal(best: Attempt, backoff: float) -> float:
    """The gamma that is low enough."""
    bound = best.task.bound if best.task.stops_at_bound else None
    return _above(best, backoff) if bound is None else max(0.999 * bound, _above(best, backoff))


def _above(best: Attempt, backoff: float) -> float:
    """gamma at this back-off, but short of the objective's bound."""
    bound = best.task.bound
    room = math.inf if bound is None or bound <= best.gamma else 0.85 * (bound - best.gamma)
    return best.gamma + min(backoff * best.size, room)


def _inside(task: Task, done: Attempt, cost: float, gamma: float) -> Certified | None:
    points = done.solution.interior(cost)
    return next(filter(None, (task.checked(done, values, gamma) for values in points)), None)


def _near(best: Attempt, gammas: Sequence[float]) -> Iterator[Certified]:
    """Rungs 7 and 8."""
    task, refined = best.task, cache(best.refined_units)

    @cache
    def again(tight: bool) -> Attempt:
        tolerance = (gammas[0] - best.gamma) / best.size / 10
        if tight:
            return attempt(task, [*task.starts()][-1], best.time_scale, tolerance, size=_TIGHT)
        return attempt(task, refined(), best.time_scale, tolerance)

    def tries(gamma: float) -> Iterator[tuple[Attempt, float]]:
        level = task.supply.level(gamma)
        level -= (level - best.level) / 50
        yield best, level / best.units.level
        if done := tamed(best, refined(), level):
            yield done, 2 * done.solution.value
        for done in map(again, (True, False)):
            yield done, level / done.units.level

    for gamma in gammas:
        yield from filter(None, (_inside(task, *each, gamma) for each in tries(gamma)))


def _first_good(candidates: Iterable[Certified]) -> list[Certified]:
    """The candidates up to the first that leaves no reason to look further."""
    passed = []
    for found in candidates:
        passed.append(found)
        if _width(found) >= _WIDE and found.speed <= _FAST:
            break
    return passed


def _preferred(passed: Sequence[Certified]) -> Certified:
    """The first, unless a later one is clearly slower or has clearly wider margins."""
    merits = [min(_width(found), _WIDE) ** 0.5 / max(found.speed, _FAST / 10) for found in passed]
    return next(found for found, merit in zip(passed, merits, strict=True) if 3 * merit >= max(merits))


def _eased(best: Attempt, backoffs: Sequence[float], time_scale: float | None) -> list[Certified]:
    """Rung 9. Past what is moderate, a result is kept only if it is low enough, or as low as one must be."""
    task, goal, enough = best.task, _goal(best, backoffs[0]), _goal(best, backoffs[-1])
    easier, owed, misses, kept = task.eased(), True, 0, list[Certified]()
    for _ in range(_STAGES):
        if easier is None or misses > 1:
            break
        found, is_over_bound = None, False
        with suppress(InfeasibleError, SolverError):
            done = minimise(easier, time_scale if best.error > 0.01 else best.time_scale, rough=True)
            if not (is_over_bound := task.bound is not None and done.gamma >= task.bound):
                gamma = max(goal, _above(done, backoffs[0]))
                gamma = min(gamma, enough) if _above(done, backoffs[0] / 4) < enough else gamma
                passed = _first_good(islice(_near(done, [gamma]), 2))
                found = _preferred(passed) if passed else None
        misses = 0 if found or is_over_bound else misses + 1
        if found:
            can_finish = _is_plain(found) and not best.vanishes
            needed = owed and not (kept and found.gamma > kept[-1].gamma - backoffs[-1] * abs(found.gamma))
            if needed or _is_moderate(found, backoffs) or (can_finish and found.gamma <= enough):
                kept.append(found)
            else:
                if kept and _is_plain(found) and found.gamma < kept[-1].gamma:
                    kept[-1] = kept[-1]._replace(faster_gamma=found.gamma)
                if not (can_finish or owed):
                    break
            if found.gamma <= enough:
                break
            owed = not easier.is_eased_slightly
        easier = easier.eased()
    return kept
