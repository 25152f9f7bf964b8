"""What the parts of the model know of a plant. `Plant` adds the ways to make and show one."""

from __future__ import annotations

from lpvlift.model.realization import Realization
from lpvlift.model.values import ValueSet


class Described(Realization):
    """An LFR with the value set of its block, its constants and the names of its signals."""

    value_set: ValueSet
    _constants: dict[str, float]
    _signal_names: dict[str, tuple[str, ...]]

    @property
    def constants(self) -> dict[str, float]:
        """The values of the constants that the matrices were computed from."""
        return dict(self._constants)

    @property
    def signal_names(self) -> dict[str, tuple[str, ...]]:
        """The names given to the entries of any of "x", "wp", "u", "zp" and "y"."""
        return dict(self._signal_names)
