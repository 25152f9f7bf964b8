"""One solve as plain data: what a worker is sent, what it answers, and the key that identifies it."""

from __future__ import annotations

import hashlib
import json
import math
import time
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lpvlift.errors import InfeasibleError, InputError, LpvliftError, LpvliftWarning, TimeLimitError
from lpvlift.files.plants import plant_from_dict
from lpvlift.limits import frozen_optimum, lower_bound
from lpvlift.model.objectives import objective_from_dict
from lpvlift.model.regions import constraint_from_dict
from lpvlift.solve import optimal_gamma, synthesize

# A task is {"bound": name, "plant": content of a plant file, "options": {...}, "code": code_digest()}.
Task = dict[str, Any]
# An outcome is {"status": ..., "message": ..., "values": {column: number}, "seconds": ...}.
Outcome = dict[str, Any]


def digest(data: Any) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()


def code_digest() -> str:
    """Identifies the library's source, so that no result outlives the code that computed it."""
    package = Path(__file__).resolve().parents[1]
    paths = (path for path in package.rglob("*.py") if path.stem.isidentifier())
    return digest({path.relative_to(package).as_posix(): path.read_text("utf-8") for path in paths})


def outcome(status: str, message: str = "", seconds: float = 0.0, **values: float) -> Outcome:
    return {"status": status, "message": " ".join(message.split()), "values": values, "seconds": seconds}


def describe(error: BaseException) -> str:
    return str(error) if isinstance(error, LpvliftError) else f"{type(error).__name__}: {error}"


def keywords(options: Mapping[str, Any]) -> dict[str, Any]:
    """A task's options as the library's functions take them."""
    result = dict(options)
    if "objective" in options:
        result["objective"] = objective_from_dict(options["objective"])
    if "constraints" in options:
        result["constraints"] = [constraint_from_dict(item) for item in options["constraints"]]
    return result


def solve(task: Task) -> Outcome:
    """Do a task in this process. Whatever goes wrong is told in the outcome."""
    started = time.perf_counter()
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            values = _values(task)
        notes = dict.fromkeys(str(w.message) for w in caught or () if issubclass(w.category, LpvliftWarning))
        if math.inf in values.values():
            result = outcome("infeasible", f"the inequalities for {task['bound']} have no solution")
        elif all(math.isfinite(value) for value in values.values()):
            result = outcome("ok", "; ".join(notes), **values)
        else:
            result = outcome("failed", f"the result for {task['bound']} is not a number")
    except Exception as error:
        statuses = {InfeasibleError: "infeasible", InputError: "invalid", TimeLimitError: "timeout"}
        status = next((status for kind, status in statuses.items() if isinstance(error, kind)), "failed")
        result = outcome(status, describe(error))
    return result | {"seconds": time.perf_counter() - started}


def _values(task: Task) -> dict[str, float]:
    plant, options, bound = plant_from_dict(task["plant"]), keywords(task["options"]), task["bound"]
    if bound == "gamma":
        design = synthesize(plant, **options)
        return {name: float(getattr(design, name)) for name in ("gamma_opt", "gamma", "norm_bound")}
    functions: dict[str, Any] = {
        "gamma_opt": optimal_gamma,
        "floor": lower_bound,
        "frozen_optimum": frozen_optimum,
    }
    return {bound: float(functions[bound](plant, **options))}
