"""From the keywords of a synthesis to the corner form's best attempt."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lpvlift.corner_options import (
    budget,
    count_remainders,
    estimated_bytes,
    first_mesh,
    has_rates,
    mesh_notes,
    uses_corners,
)
from lpvlift.corners.direct import require_convex
from lpvlift.corners.lmis import keeps_K
from lpvlift.corners.mesh import Mesh
from lpvlift.errors import InfeasibleError, InputError
from lpvlift.messages import located, quoted, unknown
from lpvlift.model.arrays import is_number
from lpvlift.model.integral import Integral, leaky, twin_states
from lpvlift.model.labels import listed
from lpvlift.model.plant import Plant, signal_labels
from lpvlift.model.regions import Law, Poles, separated
from lpvlift.model.systems import position
from lpvlift.model.values import Box
from lpvlift.options import Cells, listed_constraints, require_plant
from lpvlift.proof.corner_certificate import CornerController
from lpvlift.proof.corner_check import check_corner_design
from lpvlift.search.corners import CornerTask
from lpvlift.search.floors import floor, worst_frozen_optimum
from lpvlift.search.hidden import hidden_unstable_mode
from lpvlift.search.meshes import best_choice
from lpvlift.search.synthesis import SynthesisTask
from lpvlift.search.task import Attempt, Certified


class Request(NamedTuple):
    """The keywords of the corner form."""

    cells: Cells | None
    degree: int | None
    measured_rates: bool
    law: Law
    target: float | None
    plant: Plant  # with none of the controller's integrators


def corner_request(
    plant: Plant,
    constraints: Any,
    method: Any,
    cells: Cells | None,
    degree: int | None,
    measured_rates: Any,
    direct: Any = False,
    feedback: Any = "output",
    integral: Any = False,
    target: Any = None,
) -> tuple[Plant, list[Any], Request | None]:
    """The plant to design for, the constraints on performance, and None if the call goes to lifting."""
    require_plant(plant)
    if not isinstance(direct, bool | np.bool_):
        raise InputError(f"direct must be True or False, not {quoted(direct)}")
    if not isinstance(feedback, str) or feedback not in ("output", "state"):
        raise unknown("feedback", feedback, ("output", "state"))
    if target is not None and not (is_number(target) and math.isfinite(target)):
        raise InputError(f"target must be a finite number, not {quoted(target)}")
    (others, poles), state = separated(listed_constraints(constraints)), feedback == "state"
    needs: dict[str, Any] = {
        "Poles": poles,
        "direct=True": direct,
        "feedback='state'": state,
        "target": target is not None,
    }
    rows = _integrated(plant, integral)
    if rows and state:
        raise InputError(
            "with feedback='state', add the integrator to the plant, as a weight with a pole at 0"
        )
    needs["integral"] = rows
    if not uses_corners(method, [plant.value_set], degree, measured_rates, [*filter(needs.get, needs)]):
        return plant, others, None
    law = Law(
        bool(direct) and not state, state, poles, Integral(rows, _corner(plant, poles)) if rows else None
    )
    return (
        _measuring_state(plant) if state else plant,
        others,
        Request(cells, degree, measured_rates, law, target, plant),
    )


def _integrated(plant: Plant, given: Any) -> tuple[int, ...]:
    size, names = plant.sizes["y"], plant.signal_names.get("y", ())
    if isinstance(given, bool | np.bool_):
        return tuple(range(size * bool(given)))
    with located("integral"):
        return tuple(sorted({position("y", entry, names, size) for entry in listed("its entries", given)}))


def _corner(plant: Plant, poles: Poles | None) -> float:
    """The plant's slowest rate. The loop gets a pole there, so it is moved well into the region."""
    rates = np.abs(np.linalg.eigvals(plant.at(plant.value_set.centre).A))
    moving = rates[rates > 1e-9 * rates.max(initial=0.0)]
    rate = float(moving.min()) if moving.size else 1.0
    low, high = (poles.decay or 0.0, poles.radius or math.inf) if poles else (0.0, math.inf)
    room = min(2.0, math.sqrt(high / low)) if low else 2.0
    return min(max(rate, low * room), high / room)


def _measuring_state(plant: Plant) -> Plant:
    n, names = plant.sizes["x"], {**plant.signal_names, "y": signal_labels(plant, "x")}
    if not n:
        raise InputError("the plant has no state to feed back; use direct=True")
    rest = {name: np.zeros((n, len(getattr(plant, name).T))) for name in ("Dyw", "Dyp", "Dyu")}
    return plant._with({"Cy": np.eye(n), **rest, "signal_names": names})


def by_corners(
    task: SynthesisTask, asked: Request, max_cells: int, enough: float
) -> tuple[Attempt, list[str]]:
    """The best attempt, and notes. The mesh need not be refined once gamma is low `enough`."""
    values, law, objectives = task.plant.value_set, asked.law, len(task.objectives)
    limits_poles = law.poles is not None or asked.target is not None
    if law.direct:
        require_convex(task.plant, task.supplies, limits_poles or keeps_K(law, objectives))
    active, breaks = (values.active, values.breaks) if isinstance(values, Box) else ([], [])
    mesh = first_mesh(values, active, breaks, asked.cells, asked.degree)
    sizes, remainders = task.plant.sizes, count_remainders(values)
    fits = budget(
        lambda each: estimated_bytes(each, sizes, remainders, objectives, True, limits_poles), mesh, max_cells
    )
    moves = any(rate and any(rate) and degree for rate, degree in zip(mesh.rates, mesh.degrees, strict=True))
    forms = [""] if not moves else ["Y"] if law.state else ["XY"] if asked.measured_rates else ["X", "Y"]
    choices = [partial(_task, task, law, varying) for varying in forms]
    if law.integral:
        _require_integrable(asked.plant, task.plant, law.integral)
    if law.poles and (obstacle := choices[0](mesh).obstacle()):
        raise InfeasibleError(obstacle)
    best, gained = best_choice(
        choices, mesh, fits if asked.cells is None or enough > -math.inf else None, enough
    )
    return best, mesh_notes(values, best, gained)


def _require_integrable(plant: Plant, inner: Plant, integral: Integral) -> None:
    """Blame the integrators for a hidden mode that the plant does not have without them."""
    if (cause := hidden_unstable_mode(inner)) and not hidden_unstable_mode(
        leaky(plant, twin_states(plant, integral), integral.corner)
    ):
        raise InfeasibleError(
            f"with integral action, {cause.partition('; ')[0]}; to hold the integrated entries of y at 0, u "
            "needs at least as many entries, and no zero at s = 0 on its way to them; name fewer or others "
            "in integral="
        )


def _task(task: SynthesisTask, law: Law, varying: str, mesh: Mesh) -> CornerTask:
    return CornerTask(**task.fields, mesh=mesh, varying=varying, law=law._replace(integral=None))


def integrating(found: Certified, plant: Plant, task: SynthesisTask, integral: Integral) -> Certified:
    """From the inner controller of the task to the whole one, checked on the user's plant."""
    proof = replace(found.certificate, law=found.certificate.law._replace(integral=integral))
    margins = check_corner_design(plant, task.objectives, proof, task.monitor.seconds_left)
    return found._replace(certificate=proof, margins=margins, controller=CornerController(plant, proof))


def corner_floor(task: SynthesisTask, law: Law) -> float:
    """The floor for controllers of this kind. A region for the poles can only raise it, and is left out."""
    if law.direct or law.state:
        return worst_frozen_optimum(_task(task, law._replace(poles=None), "", Mesh(task.plant.value_set)))
    return worst_frozen_optimum(task) if has_rates(task.plant.value_set) else floor(task)
