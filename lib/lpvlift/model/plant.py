"""A plant: an LFR together with the value set of its block."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import FrozenInstanceError, replace
from typing import Any

from lpvlift.errors import InputError, LpvliftWarning
from lpvlift.messages import quoted, unknown
from lpvlift.model import building, linearisations, systems, weights
from lpvlift.model.arrays import real_array
from lpvlift.model.checks import require_no_feedthrough
from lpvlift.model.curved import FunctionBox
from lpvlift.model.described import Described
from lpvlift.model.expressions import evaluate_constants
from lpvlift.model.gridded import GridBox
from lpvlift.model.labels import NAMED_SIGNALS, by_name, checked_names, in_signal_order
from lpvlift.model.posedness import inverse_descriptor, require_well_posed
from lpvlift.model.realization import LAYOUT, Realization
from lpvlift.model.shapes import complete, descriptor, fix_size, sizes_from_names
from lpvlift.model.tables import html_table, text_table
from lpvlift.model.values import Box, Parameters, Point, Polytope, ValueSet
from lpvlift.model.weights import Weights


class Plant(Described):
    """An LFR with w = Delta z, where Delta varies in a box or a polytope::

        dx/dt = A  x + Bw  w + Bp  wp + Bu  u
        z     = Cz x + Dzw w + Dzp wp + Dzu u
        zp    = Cp x + Dpw w + Dpp wp + Dpu u
        y     = Cy x + Dyw w + Dyp wp + Dyu u

    A plant is checked when it is made, and cannot be changed afterwards.

    Parameters
    ----------
    parameters : list of Parameter, or {name: (low, high)}, optional
        The block is diag(p_1 I, ..., p_k I). Another plant's `value_set`, if it is a box, gives its block.
    vertices : list of matrices, optional
        Instead of `parameters`: the block lies in their convex hull.
    name, source : str, optional
        What the plant is, and where it comes from.
    constants : {name: number}, optional
        A record of the constants that the matrices were computed from.
    signal_names : {signal: list of str}, optional
        Names of the entries of "x", "wp", "u", "zp" and "y".
    **matrices : array_like
        Any of the sixteen above. A missing one is zero. With an invertible `E`, the first equation is
        that of E dx/dt, and the plant holds it solved for dx/dt.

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

    name: str
    source: str

    def __init__(
        self,
        *,
        parameters: Parameters | Box = (),
        vertices: Any = None,
        name: str = "",
        source: str = "",
        constants: Mapping[str, float] | None = None,
        signal_names: Mapping[str, Sequence[str]] | None = None,
        **matrices: Any,
    ) -> None:
        box = parameters if isinstance(parameters, Box) else Box(parameters)
        if box.parameters and vertices is not None:
            raise InputError(
                "both parameters and vertices are given; the block is a box or a polytope, keep one"
            )
        value_set: ValueSet = box if vertices is None else Polytope(vertices)
        for label, text in (("name", name), ("source", source)):
            if not isinstance(text, str):
                raise InputError(f"a plant's {label} must be text, not {quoted(text)}")
        names = checked_names(signal_names)
        [matrices] = in_signal_order(names, matrices)

        known = sizes_from_names(names)
        origin = "the sum of the parameters' repeats" if vertices is None else "the shape of the vertices"
        if vertices is None and not box.parameters:
            origin = "the lack of parameters or vertices"
        for signal, size in zip(("w", "z"), value_set.shape, strict=True):
            fix_size(known, signal, size, origin)
        E = descriptor(matrices.get("E"), known)
        matrices = complete(matrices, known)
        if E is not None:
            inverse = inverse_descriptor(E)
            matrices |= {k: real_array(f"E^-1 {k}", inverse @ matrices[k]) for k in LAYOUT[0]}
        super().__init__(**matrices)
        require_well_posed(self.Dzw, value_set)
        vars(self).update(
            value_set=value_set,
            name=name,
            source=source,
            _constants=evaluate_constants(constants),
            _signal_names=names,
        )

    @classmethod
    def from_expressions(
        cls,
        *,
        parameters: Parameters = (),
        constants: Mapping[str, float | str] | None = None,
        name: str = "",
        source: str = "",
        signal_names: Mapping[str, Sequence[str]] | None = None,
        **matrices: Any,
    ) -> Plant:
        """The plant whose E, A, Bp, Bu, Cp, Dpp, Dpu, Cy, Dyp and Dyu are formulas in the parameters.

        An entry is a number, or text in the names of `parameters`, {name: (low, high)}, and of
        `constants`. The LFR is built from them and its block is reduced. A function such as sin(p) or
        sqrt(p) enters the block as a parameter would, and the plant then needs ``method="corners"``.

        >>> Plant.from_expressions(parameters={"v": (5, 40)}, A=[["-9/v", "-v"], ["1/v", 0]]).sizes["w"]
        2
        """
        values, names = evaluate_constants(constants), checked_names(signal_names)
        built = building.from_expressions(matrices, parameters, values, names)
        return cls(name=name, source=source, constants=values, signal_names=names, **built)

    @classmethod
    def from_affine(
        cls,
        nominal: Mapping[str, Any],
        coefficients: Mapping[str, Mapping[str, Any]],
        *,
        parameters: Parameters,
        name: str = "",
        source: str = "",
        signal_names: Mapping[str, Sequence[str]] | None = None,
    ) -> Plant:
        """The plant with the matrices nominal + sum of p * coefficients[p], named as in `from_expressions`.

        Each parameter is repeated as often as the rank of its coefficient.

        >>> Plant.from_affine({"A": -1, "Bu": 1}, {"k": {"A": 2}}, parameters={"k": (1, 4)}).at([3]).A
        array([[5.]])
        """
        names = checked_names(signal_names)
        built = building.from_affine(nominal, coefficients, parameters, names)
        return cls(name=name, source=source, signal_names=names, **built)

    @classmethod
    def from_control(
        cls,
        system: Any,
        *,
        u: Any,
        y: Any,
        wp: Any = None,
        zp: Any = None,
        w: Any = None,
        z: Any = None,
        parameters: Parameters = (),
        vertices: Any = None,
        name: str = "",
        source: str = "",
    ) -> Plant:
        """The plant of a continuous-time python-control StateSpace or TransferFunction.

        Each of u, y, wp, zp, w and z is a name, an index or a list of them; "u" also stands for all of
        "u[0]", "u[1]", ... By default wp and zp are the signals left over. With `parameters` or
        `vertices`, the block closes the loop from z to w.
        """
        built = systems.from_control(system, {"u": u, "y": y, "wp": wp, "zp": zp, "w": w, "z": z})
        return cls(parameters=parameters, vertices=vertices, name=name, source=source, **built)

    @classmethod
    def from_grid(
        cls,
        grid: Mapping[str, Any],
        models: Any,
        *,
        rates: Mapping[str, Any] | None = None,
        u: Any = None,
        y: Any = None,
        wp: Any = None,
        zp: Any = None,
        name: str = "",
        source: str = "",
        signal_names: Mapping[str, Sequence[str]] | None = None,
    ) -> Plant:
        """The plant that is interpolated multilinearly between linearisations on a rectangular grid.

        A certificate is for this interpolated plant. The states must mean the same in all models.

        Parameters
        ----------
        grid : {name: points}
            One to three parameters. Their points may come in any order.
        models : nested lists, {point: model}, or {matrix name: array}
            A model is a python-control StateSpace, or matrices named as in `from_expressions`. Lists nest
            in the order of `grid`. An array has the grid's axes and then rows and columns, or is one matrix.
        rates : {name: rate}, optional
            As in `with_rates`.
        u, y, wp, zp : optional
            For python-control systems, as in `from_control`.

        Examples
        --------
        >>> Plant.from_grid({"v": [10, 20]}, [{"A": -1, "Bu": 1}, {"A": -3, "Bu": 1}]).at([15]).A
        array([[-2.]])
        """
        chosen = {"u": u, "y": y, "wp": wp, "zp": zp}
        built = linearisations.from_grid(grid, models, chosen, checked_names(signal_names))
        plant = cls(name=name, source=source, **built).with_rates({} if rates is None else rates)
        if not isinstance(plant.value_set, GridBox):  # no design will carry the grid's caveat
            warnings.warn(
                "the grid's models are all equal, so the plant is time-invariant; "
                "if the system varies between the points, add some",
                LpvliftWarning,
                stacklevel=2,
            )
        return plant

    def weighted(
        self,
        *,
        wp: Weights = None,
        zp: Weights = None,
        u: Weights = None,
        y: Weights = None,
        effort: Weights = None,
        noise: Weights = None,
    ) -> Plant:
        """A new plant with transfer functions in series with entries of its signals.

        Each argument maps an entry's name or index to a number, to text in s and the plant's constants
        and parameters, to (numerator, denominator), to matrices {"A": ..., "B": ..., "C": ..., "D": ...}, to
        a python-control system or to a Plant. With a tuple of entries as its key, a weight may have several
        inputs and outputs, and may be a list of rows of weights. The new states come last.

        Parameters
        ----------
        wp, u : dict, optional
            Filters on disturbances, and actuator models. They act before the plant.
        zp, y : dict, optional
            Weights on performance outputs, and sensor models. They act after the plant.
        effort : dict, optional
            For entries of u: append to zp the weighted command, taken before the actuator.
        noise : dict, optional
            For entries of y: append to wp a noise that is weighted and added after the sensor.
        """
        given = {"wp": wp, "zp": zp, "u": u, "y": y, "effort": effort, "noise": noise}
        return self._with(weights.weighted(self, given))

    def with_rates(self, rates: Mapping[str, Any]) -> Plant:
        """A new plant in which the named parameters have these rates. The others keep theirs.

        A rate is a bound on ``|dp/dt|``, or (low, high). With 0 the parameter is an unknown constant, and
        with None it may change at any rate.

        >>> plant = Plant(parameters={"k": (1, 4)}, A=0, Bw=-1, Cz=1).with_rates({"k": 3})
        >>> plant.value_set.parameters[0].rate
        (-3.0, 3.0)
        """
        values, named = self.value_set, by_name(rates)
        if named is None:
            raise InputError(f'rates must map parameters to bounds, as in {{"v": 3}}, not {quoted(rates)}')
        if not named:
            return self
        if not isinstance(values, Box):
            raise InputError(
                "a polytope has no parameters whose rates could be bounded; give the plant a box"
            )
        for name in named:
            if name not in values.names:
                raise unknown("parameter", name, values.names)
        parameters = [replace(p, rate=named.get(p.name, p.rate)) for p in values.parameters]
        return self._with({"parameters": values.with_parameters(parameters)})

    def reduced(self) -> Plant:
        """The same frozen plants, with no more repeats of each parameter than the reduction leaves."""
        if not isinstance(self.value_set, Box):
            raise InputError("only a block of repeated parameters can be reduced, and this one is a polytope")
        if isinstance(self.value_set, GridBox):
            return self._with(linearisations.with_reduced_block(self, self.value_set))
        return self._with(building.with_reduced_block(self, self.value_set))

    def structured(self) -> Plant:
        """The paper's structured LFR, over the polytope of the blocks diag(Delta, Delta).

        With w = (w1, w2) and z = (z1, z2), neither z1 nor zp depends on w2 or on wp. It exists only if
        wp does not feed through to zp. Synthesis does not need this form, and is faster without it.
        """
        require_no_feedthrough(self)
        return self._with(building.structured(self, self.value_set))

    def _with(self, changes: dict[str, Any]) -> Plant:
        return _rebuild(self._description() | self.matrices | changes)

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
        block = {"parameters": values} if isinstance(values, Box) else {"vertices": values.vertices}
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
            for i, p in enumerate(values.parameters):
                usage = f"repeat {p.repeat}" + (f", offset {p.offset:g}" if p.offset else "")
                if isinstance(values, GridBox):
                    usage = f"interpolated between {len(values.axes[i])} points"
                if p.rate is not None:
                    usage += (
                        f", rate in [{p.rate[0]:g}, {p.rate[1]:g}]" if any(p.rate) else ", constant in time"
                    )
                rows.append((f"parameter {p.name}", f"[{p.range[0]:g}, {p.range[1]:g}], {usage}"))
            for f in values.functions if isinstance(values, FunctionBox) else ():
                usage = f"repeat {f.repeat}" + (f", offset {f.offset:g}" if f.offset else "")
                rows.append(("function", f"{f.formula.text}, {usage}"))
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


def signal_labels(plant: Plant, signal: str) -> list[str]:
    """The plant's names for the entries of a signal, or else "y[0]", "y[1]", ..."""
    return list(plant.signal_names.get(signal) or (f"{signal}[{i}]" for i in range(plant.sizes[signal])))
