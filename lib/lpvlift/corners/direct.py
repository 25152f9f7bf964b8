"""Where a direct term keeps the LMIs convex."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from lpvlift.errors import InputError
from lpvlift.model.chart import reachable
from lpvlift.model.plant import Plant
from lpvlift.model.supply import Supply
from lpvlift.model.values import Box


def require_convex(plant: Plant, supplies: Sequence[Supply], keeps_K: bool) -> None:
    """A matrix counts as constant if no path leads from its columns through the block to its rows."""
    into = {"Bu": plant.Bw, "Cy": plant.Dyw, "Dpu": plant.Dpw, "Dyp": plant.Dyw, "Dyu": plant.Dyw}
    out_of = {"Bu": plant.Dzu, "Cy": plant.Cz, "Dpu": plant.Dzu, "Dyp": plant.Dzp, "Dyu": plant.Dzu}
    varying = [name for name in into if into[name].any() and out_of[name].any()]
    if isinstance(plant.value_set, Box) and plant.value_set.is_affine:  # z reaches w along Dzw only
        paths = reachable(plant.Dzw)
        varying = [k for k in varying if k[0] != "D" or (np.abs(into[k]) @ paths @ np.abs(out_of[k])).any()]
    remedy = (
        "put a fast filter on u or on y, as in plant.weighted(u={0: '100/(s + 100)'}), or leave direct=False"
    )
    if faults := [name for name in varying if name.startswith("D")]:
        raise InputError(
            f"a direct term is not convex where the block reaches {' or '.join(faults)}; {remedy}"
        )
    if keeps_K and len(varying) > 1:
        raise InputError(f"with constraints, a direct term is not convex where Bu and Cy both vary; {remedy}")
    for supply in supplies:
        if supply.kind == "h2" and (supply.outputs @ plant.Dpu).any() and (plant.Dyp @ supply.inputs).any():
            raise InputError(
                "a direct term would pass the noise on y straight to the penalty on u, and make the H2 norm "
                "infinite; give one of them a strictly proper weight, or leave direct=False"
            )
