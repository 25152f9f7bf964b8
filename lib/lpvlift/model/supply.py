"""An objective as matrices, which is how the inequalities and the norms take it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from lpvlift.model.arrays import Array


@dataclass(frozen=True)
class Supply:
    """An objective as matrices. With wp = inputs v and e = outputs zp, the loop must dissipate

    - "h2": -|v|^2, and e has a variance below the level;
    - "l2": -|v|^2 + |e|^2 / level;
    - "quadratic": v'(Q - level I) v + 2 v'S zp + |e|^2.
    """

    kind: Literal["h2", "l2", "quadratic"]
    inputs: Array
    outputs: Array
    Q: Array
    S: Array

    @property
    def zero(self) -> float:
        """A scaled level that is as good as 0. A quadratic one may pass through 0, so it gets more room."""
        return 1e-2 if self.kind == "quadratic" else 1e-6

    def level(self, gamma: float) -> float:
        return gamma**2 if self.kind == "l2" else gamma

    def gamma(self, level: float) -> float:
        return max(level, 0.0) ** 0.5 if self.kind == "l2" else level

    def weight(self, gamma: float) -> float:
        """The factor that takes X and the scaling to the printed form of the inequalities."""
        return 1.0 if self.kind == "quadratic" else gamma

    def magnitudes(self) -> Supply:
        return Supply(self.kind, *map(np.abs, (self.inputs, self.outputs, self.Q, self.S)))

    def in_units(self, level: float, time: float) -> Supply:
        """The same demand, with its level counted in units of `level` and time in units of `time`."""
        if self.kind == "quadratic":
            return replace(self, inputs=self.inputs / level**0.5, Q=self.Q / level, S=self.S / level**0.5)
        return replace(self, outputs=self.outputs / (level * (time if self.kind == "h2" else 1)) ** 0.5)
