"""`sweep`: hands the points of a grid to the workers, stores what comes back, and makes the table."""

from __future__ import annotations

import contextlib
import json
import queue
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from importlib import metadata
from typing import TYPE_CHECKING, Any

from lpvlift.corner_solve import corner_request
from lpvlift.errors import InputError, LpvliftError
from lpvlift.files.plants import plant_to_dict
from lpvlift.files.storage import PathLike
from lpvlift.messages import quoted, unknown
from lpvlift.model.arrays import count, positive_time
from lpvlift.model.plant import Plant
from lpvlift.options import make_task
from lpvlift.sweeps.cluster import cluster_pool
from lpvlift.sweeps.grid import Family, Grid, Point, Source, family_of
from lpvlift.sweeps.options import USED_BY, YIELDING
from lpvlift.sweeps.processes import Submit, local_pool
from lpvlift.sweeps.progress import progress_bar
from lpvlift.sweeps.store import Store
from lpvlift.sweeps.table import BOUNDS, COLUMNS, results
from lpvlift.sweeps.tasks import Outcome, Task, code_digest, describe, digest, keywords, outcome

if TYPE_CHECKING:
    import pandas as pd

MAX_PENDING = 2000  # tasks handed out at a time, which bounds the memory of a large grid


def sweep(
    plant: Source,
    grid: Mapping[str, Any],
    *,
    constants: Mapping[str, Any] | None = None,
    rates: Mapping[str, Any] | None = None,
    bounds: str | Sequence[str] = "gamma",
    store: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    time_limit: float | None = None,
    progress: bool = True,
    **options: Any,
) -> pd.DataFrame:
    """Solve at every point of a grid over a plant's constants and rates, and the options of `synthesize`.

    A point that is infeasible, fails, times out or kills its worker becomes a row that says so.

    Parameters
    ----------
    plant : str, path, Plant or function
        A plant file, an example's name, a plant, or a function from constants, as keywords, to a plant.
    grid : {name: values}
        Constants and options. Every combination is a point, and the last name varies fastest.
        The name "bound" sweeps the bound of the only constraint, or the radius of `Poles`, and "rates.v"
        the rate of parameter v.
    constants : {name: number}, optional
        Constants that are the same at every point.
    rates : {name: rate}, optional
        Rates that are the same at every point, as in `Plant.with_rates`. They replace the plant's.
    bounds : str or list of str
        What to compute: "gamma" (a certified controller, which gives "gamma_opt" too), "gamma_opt" (the
        optimum of the LMIs alone), "floor", "frozen_optimum".
    store : str or path, optional
        A folder that keeps each result as it arrives. A sweep reuses those of the same plant, options and
        library code, so an interrupted one resumes.
    workers : int, optional
        The number of local processes, each with one BLAS thread. By default, one a core.
    scheduler : str, optional
        The address of a Dask scheduler, to run there instead.
    time_limit : float, optional
        Seconds for each solve.
    progress : bool
        Whether to show a progress bar.
    **options
        Options of `synthesize` that are the same at every point.

    Returns
    -------
    pandas.DataFrame
        A row a point: the grid's names, ``status``, the bounds, ``message`` and the provenance.
        A bound is inf where the problem is infeasible, and NaN where it is not known.

    Raises
    ------
    InputError
        If an argument cannot be used, or no point of the grid is valid.

    Examples
    --------
    >>> table = sweep("academic", {"a": [1.0, 2.0], "scalings": ["full", "dg"]}, time_scale=1, progress=False)
    >>> list(table.status)
    ['ok', 'ok', 'ok', 'infeasible']
    """
    import pandas as pd

    family = family_of(plant)
    points = Grid(
        family, grid, {} if constants is None else constants, options, {} if rates is None else rates
    )
    wanted = _checked_bounds(bounds)
    pool = _pool(workers, scheduler, time_limit, points.size * len(wanted))
    _require_a_valid_point(family, points)
    if {"floor", "frozen_optimum"} & set(wanted):
        _require_true_bounds(points)
    run = _Run(family, wanted, None if store is None else Store(store))
    with pool as submit, progress_bar(points.size, progress) as advance:
        rows = run.all(points, submit, advance)
    if all(row["status"] == "invalid" for row in rows):
        raise InputError(rows[0]["message"])
    names = [name for name in rows[0] if name not in COLUMNS] + [name for name in COLUMNS if name in rows[0]]
    return pd.DataFrame(rows, columns=names)


def _checked_bounds(bounds: Any) -> list[str]:
    given = list(bounds) if isinstance(bounds, list | tuple | set) and bounds else [bounds]
    for name in given:
        if not isinstance(name, str) or name not in BOUNDS:
            raise unknown("bound", name, BOUNDS)
    return [name for name in BOUNDS if name in given and not (name == "gamma_opt" and "gamma" in given)]


def _made(family: Family, constants: dict[str, Any]) -> Plant:
    plant = family.make(dict(constants))
    if not isinstance(plant, Plant):
        raise InputError(f"the function returned {quoted(plant)}, not a Plant")
    return plant


def _require_a_valid_point(family: Family, points: Grid) -> None:
    """A mistake that spoils every point, such as a wrong shape in the file, is an error and not a table."""
    names, faults = ("objective", "constraints", "scalings", "cells", "solver"), []
    for point in points:
        try:
            options = keywords({name: point.options[name] for name in names if name in point.options})
            plant = _made(family, point.constants).with_rates(point.rates)
            asked: dict[str, Any] = {"method": "auto", "degree": None, "measured_rates": False}
            asked |= {name: point.options[name] for name in YIELDING if name in point.options}
            corners = corner_request(plant, options.get("constraints", ()), cells=None, **asked)[2]
            cells = options.pop("cells", None)
            make_task(plant, cells=1 if cells is None else cells, lifted=not corners, **options)
        except Exception as error:
            if isinstance(error, InputError) or not isinstance(error, LpvliftError):
                faults.append(describe(error))
                continue
        return
    raise InputError(faults[0])


def _require_true_bounds(points: Grid) -> None:
    for options in (point.options for point in points):
        if options.get("direct") or options.get("feedback") == "state" or options.get("integral"):
            raise InputError(
                "floor and frozen_optimum are not those of a controller with direct, feedback='state' or "
                "integral; leave them out of bounds"
            )


def _pool(workers: Any, scheduler: Any, limit: Any, tasks: int) -> contextlib.AbstractContextManager[Submit]:
    limit = None if limit is None else positive_time("time_limit", limit)
    if scheduler is not None:
        if not isinstance(scheduler, str) or not scheduler.strip():
            raise InputError(f"scheduler must be an address like 'tcp://host:8786', not {quoted(scheduler)}")
        if workers is not None:
            raise InputError("workers counts local processes, and a scheduler has its own; give one of them")
        return cluster_pool(scheduler, limit)
    if workers is None:
        from joblib import cpu_count  # it knows of affinity masks and of a container's quota

        workers = cpu_count()
    return local_pool(min(count("workers", workers), tasks), limit)


class _Run:
    """The books of one sweep. Only the calling thread touches them."""

    def __init__(self, family: Family, bounds: list[str], store: Store | None) -> None:
        self.family, self.bounds, self.store = family, bounds, store
        self.code, self.version = code_digest(), metadata.version("lpvlift")
        self.outcomes: dict[str, Outcome] = {}
        self.reused: set[str] = set()
        self.pending: dict[Future[Outcome], tuple[str, Task]] = {}
        self.finished: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()
        self.waiting: dict[str, list[set[str]]] = {}  # by key: the keys that each of its rows still lacks
        self.last: tuple[dict[str, Any], Plant] | None = None

    def all(self, points: Grid, submit: Submit, advance: Callable[[], object]) -> list[dict[str, Any]]:
        started = []
        try:
            for point in points:
                started.append(self._start(point, submit, advance))
                while len(self.pending) >= MAX_PENDING or not self.finished.empty():
                    self._collect(advance)
            while self.pending:
                self._collect(advance)
        except BaseException:
            for future, (key, task) in self.pending.items():  # keep what arrived in the last moment
                if self.store and future.done() and not future.exception():
                    with contextlib.suppress(InputError):
                        self.store.put(key, task, future.result())
            raise
        return [
            row
            | results(self.bounds, [self.outcomes[key] for key in keys])
            | {
                "seconds": round(sum(self.outcomes[key]["seconds"] for key in keys), 4),
                "reused": self.reused.issuperset(keys),
            }
            for row, keys in started
        ]

    def _plant(self, constants: dict[str, Any]) -> Plant:
        if self.last is None or self.last[0] != constants:
            self.last = constants, _made(self.family, constants)
        return self.last[1]

    def _start(
        self, point: Point, submit: Submit, advance: Callable[[], object]
    ) -> tuple[dict[str, Any], list[str]]:
        """Hand out the solves that a point still needs. Returns its row so far, and their keys."""
        rates = {"rates": point.rates} if point.rates else {}

        def row(name: str, stand_in: bool, plant_hash: str, constants: dict[str, Any]) -> dict[str, Any]:
            return point.columns | {
                "plant": name,
                "stand_in": stand_in,
                "plant_hash": plant_hash,
                "constants": json.dumps(constants, ensure_ascii=False),
                "options": json.dumps(point.options | rates, ensure_ascii=False, sort_keys=True),
                "version": self.version,
            }

        try:
            plant = self._plant(point.constants).with_rates(point.rates)
        except Exception as error:  # also that of a user's function
            key = f"invalid {len(self.outcomes)}"
            self.outcomes[key] = outcome("invalid", describe(error))
            advance()
            name = self.family.label
            return row(name, "stand-in" in name.casefold(), "", point.constants), [key] * len(self.bounds)
        content, keys = plant_to_dict(plant), []
        for bound in self.bounds:
            options = {name: value for name, value in point.options.items() if name in USED_BY[bound]}
            task = {"bound": bound, "plant": content, "options": options, "code": self.code}
            keys.append(key := digest(task))
            if key in self.outcomes or key in self.waiting:
                continue
            if self.store and (stored := self.store.get(key, task)):
                self.outcomes[key] = stored
                self.reused.add(key)
            else:
                future = submit(task)
                self.pending[future], self.waiting[key] = (key, task), []
                future.add_done_callback(self.finished.put)
        lacking = {key for key in keys if key in self.waiting}
        for key in lacking:
            self.waiting[key].append(lacking)
        if not lacking:
            advance()
        name, constants = plant.name or self.family.label, plant.constants | point.constants
        return row(name, plant.is_stand_in, digest(content)[:12], constants), keys

    def _collect(self, advance: Callable[[], object]) -> None:
        """Book one finished solve, if one comes soon. An endless wait could not be interrupted on Windows."""
        try:
            future = self.finished.get(timeout=0.2)
        except queue.Empty:
            return
        key, task = self.pending[future]
        self.outcomes[key] = future.result()
        if self.store:
            self.store.put(key, task, self.outcomes[key])
        del self.pending[future]
        for lacking in self.waiting.pop(key):
            lacking.remove(key)
            if not lacking:
                advance()
