"""With integral action, a weight's pole at 0 stays in the loop. Costs and simulations need a stable one."""

from __future__ import annotations

import numpy as np

from lpvlift.model.integral import leaky, twin_states
from lpvlift.model.plant import Plant
from lpvlift.proof.corner_certificate import CornerController
from lpvlift.theory.closed_loop import frozen_loop

_LEAK = 1e-3  # of the loop's slowest pole
_RESOLVED = 1e-8  # a decay over one period that rounding does not hide


def with_leak(plant: Plant, K: object, dt: float = np.inf) -> Plant:
    """The plant with that pole moved left, by too little to matter beside the other poles of K's own loop."""
    if not isinstance(K, CornerController) or plant.sizes["y"] != K.plant.sizes["y"]:
        return plant
    if not (twins := twin_states(plant, K.certificate.law.integral)):
        return plant
    loops = (frozen_loop(*K.scaled_at(point)[:2]).A11 for point in K.value_set.spread(4))
    slowest = min(np.abs(np.linalg.eigvals(A)).min() for A in loops) / K.certificate.scales.time
    return leaky(plant, twins, float(np.clip(_RESOLVED / dt, _LEAK * slowest, slowest)))
