"""A plant: an LFR together with the value set of its block."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from lpvlift.errors import InputError
from lpvlift.model.arrays import real_array
from lpvlift.model.realization import SIGNALS, Realization
from lpvlift.model.values import Box, Parameter, Point, Polytope, ValueSet


class Plant(Realization):
    """An LFR with w = Delta z, where Delta varies arbitrarily fast in a box or a polytope."""

    value_set: ValueSet
    name: str
    source: str
    constants: dict[str, float]
    signal_names: dict[str, tuple[str, ...]]  # for any of "x", "wp", "zp", "u", "y"

    def __init__(
        self,
        *,
        parameters: Iterable[Parameter] = (),
        vertices: Any = None,
        name: str = "",
        source: str = "",
        constants: Mapping[str, float] | None = None,
        signal_names: Mapping[str, Sequence[str]] | None = None,
        **matrices: Any,
    ) -> None:
        value_set: ValueSet = Box(parameters) if vertices is None else Polytope(vertices)
        given = {key: np.atleast_2d(real_array(f"matrix {key}", value)) for key, value in matrices.items()}
        sizes = dict(zip(("w", "z"), value_set.shape, strict=True))
        for key, matrix in given.items():
            for signal, size in zip(SIGNALS[key], matrix.shape, strict=True):
                if sizes.setdefault(signal, size) != size:
                    raise InputError(f"matrix {key} has shape {matrix.shape}, which does not fit {signal}")
        zeros = {key: np.zeros((sizes.get(r, 0), sizes.get(c, 0))) for key, (r, c) in SIGNALS.items()}
        super().__init__(**(zeros | given))
        self.value_set = value_set
        self.name = name
        self.source = source
        self.constants = dict(constants or {})
        self.signal_names = {key: tuple(names) for key, names in (signal_names or {}).items()}

    def at(self, point: Point = None) -> Realization:
        """The frozen plant at physical parameter values, or at a block of the polytope."""
        self.value_set.require(point)
        return self.closed(self.value_set.block(point))
