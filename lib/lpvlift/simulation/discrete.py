"""A controller in discrete time, which runs from a table. The exported C code does the same."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from lpvlift.errors import InputError
from lpvlift.messages import located, unknown
from lpvlift.model.arrays import Array, real_array
from lpvlift.model.labels import aligned, by_name
from lpvlift.model.plant import Plant, signal_labels
from lpvlift.model.realization import Frozen
from lpvlift.model.values import Point, coordinate_labels, coordinates
from lpvlift.proof.corner_certificate import Synthesised
from lpvlift.simulation.holds import parted
from lpvlift.simulation.tables import Table


class DiscreteController:
    """x <- A x + B y and u = C x + D y, both from the old x, once in each period `dt`."""

    def __init__(self, plant: Plant, continuous: Synthesised, table: Table, dt: float) -> None:
        self.plant, self.continuous, self.table, self.dt = plant, continuous, table, dt
        self.value_set, self.order = continuous.value_set, continuous.order
        self.needs_rates: bool = getattr(continuous, "needs_rates", False)
        self.reset()

    def reset(self) -> None:
        """Set `state` to zero."""
        self.state: Array = np.zeros(self.order)

    def at(self, point: Point = None, rates: Any = None) -> Frozen:
        """The discrete-time matrices (A, B, C, D). A rate that is not given is 0, as on a frozen plant."""
        return parted(self._matrix(point, rates), self.order)

    def step(self, y: Any, point: Point = None, rates: Any = None) -> Array:
        """Advance by one period, and return the u to hold until the next. After an error the state is whole.

        Parameters
        ----------
        y : list of numbers, or {name: value}
        point : {name: value}, the values in order, or the block of a polytope
        rates : like `point`
            dp/dt, for a controller that `needs_rates`.
        """
        if self.needs_rates and rates is None:
            raise InputError("this controller needs the parameters' rates: call step(y, point, rates)")
        state = real_array("the state", self.state)
        if state.shape != (self.order,):
            raise InputError(f"the state must be a list of {self.order} numbers, not of shape {state.shape}")
        with np.errstate(all="ignore"):
            new = self._matrix(point, rates) @ np.append(state, self._measured(y))
        if not np.isfinite(new).all():
            raise InputError("the controller overflows: y or the state is too large")
        self.state, u = np.split(new, [self.order])
        return u

    def _measured(self, y: Any) -> Array:
        labels = signal_labels(self.plant, "y")
        if isinstance(y, Mapping):
            for name in y:
                if name not in labels:
                    raise unknown("entry of y", name, labels)
            y = [y[name] for name in labels if name in y]
        values = real_array("y", aligned("y", y, labels, ())).ravel()
        if len(values) != len(labels):
            raise InputError(f"y needs a value for each of {labels}, not {len(values)}")
        return values

    def _matrix(self, point: Point, rates: Any) -> Array:
        with located("the controller cannot be evaluated there"):
            p = coordinates(self.value_set, point)
            if self.needs_rates:
                if (named := {} if rates is None else by_name(rates)) is not None:
                    rates = dict.fromkeys(coordinate_labels(self.value_set), 0.0) | dict(named)
                with located("the rates"):
                    p = np.append(p, coordinates(self.value_set, rates))
            return self.table.at(self.table.layout.place(p))
