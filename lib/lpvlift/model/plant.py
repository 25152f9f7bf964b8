"""A plant: an LFR together with the value set of its block."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import FrozenInstanceError
from typing import Any

from lpvlift.errors import InputError
from lpvlift.model.expressions import evaluate_constants
from lpvlift.model.messages import quoted, unknown
from lpvlift.model.posedness import require_well_posed
from lpvlift.model.realization import Realization
from lpvlift.model.shapes import Known, complete, fix_size
from lpvlift.model.tables import html_table, text_table
from lpvlift.model.values import Box, Parameters, Point, Polytope, ValueSet

NAMED_SIGNALS = {
    "x": "states",
    "wp": "disturbances",
    "u": "controls",
    "zp": "performance outputs",
    "y": "measurements",
}


class Plant(Realization):
    """An LFR with w = Delta z, where Delta varies arbitrarily fast in a box or a polytope::

        dx/dt = A  x + Bw  w + Bp  wp + Bu  u
        z     = Cz x + Dzw w + Dzp wp + Dzu u
        zp    = Cp x + Dpw w + Dpp wp + Dpu u
        y     = Cy x + Dyw w + Dyp wp + Dyu u

    A plant is checked when it is made, and cannot be changed afterwards.

    Parameters
    ----------
    parameters : list of Parameter, or {name: (low, high)}, optional
        The block is diag(p_1 I, ..., p_k I).
    vertices : list of matrices, optional
        Instead of `parameters`: the block lies in their convex hull.
    name, source : str, optional
        What the plant is, and where it comes from.
    constants : {name: number}, optional
        A record of the constants that the matrices were computed from.
    signal_names : {signal: list of str}, optional
        Names of the entries of "x", "wp", "u", "zp" and "y".
    **matrices : array_like
        Any of the sixteen above. A missing one is zero.

    Raises
    ------
    InputError
        If the shapes do not fit, an entry is not a finite real number, or the loop is not well-posed.

    Examples
    --------
    >>> plant = Plant(parameters={"k": (1, 4)}, A=0, Bw=-1, Cz=1, Bu=1, Cy=1)
    >>> plant.at({"k": 2}).A
    array([[-2.]])
    """

    value_set: ValueSet
    name: str
    source: str
    _constants: dict[str, float]
    _signal_names: dict[str, tuple[str, ...]]

    def __init__(
        self,
        *,
        parameters: Parameters = (),
        vertices: Any = None,
        name: str = "",
        source: str = "",
        constants: Mapping[str, float] | None = None,
        signal_names: Mapping[str, Sequence[str]] | None = None,
        **matrices: Any,
    ) -> None:
        box = Box(parameters)
        if box.parameters and vertices is not None:
            raise InputError(
                "both parameters and vertices are given; the block is a box or a polytope, keep one"
            )
        value_set: ValueSet = box if vertices is None else Polytope(vertices)
        for label, text in (("name", name), ("source", source)):
            if not isinstance(text, str):
                raise InputError(f"a plant's {label} must be text, not {quoted(text)}")
        names = checked_names(signal_names)

        known = sizes_from_names(names)
        origin = "the sum of the parameters' repeats" if vertices is None else "the shape of the vertices"
        if vertices is None and not box.parameters:
            origin = "the lack of parameters or vertices"
        for signal, size in zip(("w", "z"), value_set.shape, strict=True):
            fix_size(known, signal, size, origin)
        super().__init__(**complete(matrices, known))
        require_well_posed(self.Dzw, value_set)
        vars(self).update(
            value_set=value_set,
            name=name,
            source=source,
            _constants=evaluate_constants(constants),
            _signal_names=names,
        )

    @property
    def constants(self) -> dict[str, float]:
        """The values of the constants that the matrices were computed from."""
        return dict(self._constants)

    @property
    def signal_names(self) -> dict[str, tuple[str, ...]]:
        """The names given to the entries of any of "x", "wp", "u", "zp" and "y"."""
        return dict(self._signal_names)

    @property
    def is_stand_in(self) -> bool:
        """Whether the plant's name calls it a stand-in, so that figures and tables should too."""
        return "stand-in" in self.name.casefold()

    def at(self, point: Point = None) -> Realization:
        """The frozen plant at physical parameter values, or at a block of the polytope."""
        self.value_set.require(point)
        return self.closed(self.value_set.block(point))

    def _description(self) -> dict[str, Any]:
        """The constructor's arguments, but for the matrices."""
        values = self.value_set
        block = (
            {"parameters": values.parameters} if isinstance(values, Box) else {"vertices": values.vertices}
        )
        texts = {"name": self.name, "source": self.source}
        return {**block, **texts, "constants": self.constants, "signal_names": self.signal_names}

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (self._description() | self.matrices,)

    def __setattr__(self, name: str, value: Any) -> None:
        raise FrozenInstanceError(f"a plant cannot be changed; make a new one with another {name}")

    def __delattr__(self, name: str) -> None:
        raise FrozenInstanceError(f"a plant cannot be changed; make a new one without {name}")

    def _table(self) -> tuple[str, list[tuple[str, object]]]:
        sizes, values = self.sizes, self.value_set
        rows: list[tuple[str, object]] = []
        for signal, label in NAMED_SIGNALS.items():
            names = self._signal_names.get(signal)
            rows.append(
                (f"{label} {signal}", f"{sizes[signal]}: {', '.join(names)}" if names else sizes[signal])
            )
        block = f"{sizes['w']} x {sizes['z']}"
        if isinstance(values, Box):
            rows.append(("block", block if values.parameters else "none: time-invariant"))
            for p in values.parameters:
                usage = f"repeat {p.repeat}" + (f", offset {p.offset:g}" if p.offset else "")
                rows.append((f"parameter {p.name}", f"[{p.range[0]:g}, {p.range[1]:g}], {usage}"))
        else:
            rows.append(("block", f"{block}, in a polytope of {values.vertex_count} vertices"))
        if self._constants:
            rows.append(("constants", ", ".join(f"{k} = {v:g}" for k, v in self._constants.items())))
        if self.source:
            rows.append(("source", self.source))
        return f"Plant: {self.name}" if self.name else "Plant", rows

    def _repr_html_(self) -> str:
        return html_table(*self._table())

    def __str__(self) -> str:
        return text_table(*self._table())

    def __repr__(self) -> str:
        sizes = self.sizes
        counts = ", ".join(f"{signal} {sizes[signal]}" for signal in NAMED_SIGNALS)
        title = f"Plant {quoted(self.name)}" if self.name else "Plant"
        return f"<{title}: {counts}, block {sizes['w']} x {sizes['z']}>"


def _rebuild(arguments: dict[str, Any]) -> Plant:
    return Plant(**arguments)


def checked_names(signal_names: Any) -> dict[str, tuple[str, ...]]:
    if not isinstance(signal_names, Mapping | None):
        raise InputError('signal_names must map signals to lists of names, as in {"u": ["force"]}')
    checked = {}
    for signal, given in (signal_names or {}).items():
        if signal not in NAMED_SIGNALS:
            raise unknown("signal", signal, NAMED_SIGNALS)
        names = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
        if not all(isinstance(name, str) and name for name in names):
            raise InputError(f"the names of {signal} must be a list of texts, not {quoted(given)}")
        if len(set(names)) < len(names):
            raise InputError(f"the names of {signal}, {quoted(names)}, must differ from each other")
        checked[signal] = tuple(str(name) for name in names)
    return checked


def sizes_from_names(names: Mapping[str, Sequence[str]]) -> Known:
    known: Known = {}
    for signal, entries in names.items():
        fix_size(known, signal, len(entries), f"signal_names[{signal!r}]")
    return known
