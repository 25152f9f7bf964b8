"""From the arguments of a sweep to its points, each a plant's constants and rates and a solve's options."""

from __future__ import annotations

import inspect
import itertools
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from lpvlift.errors import InputError, TooLargeError
from lpvlift.files.arrays import read_arrays
from lpvlift.files.plants import load_plant, plant_from_dict, resolve_plant_file
from lpvlift.files.storage import PathLike, read_bytes, read_json
from lpvlift.messages import located, quoted, unknown
from lpvlift.model.expressions import number
from lpvlift.model.plant import Plant
from lpvlift.model.values import checked_rate
from lpvlift.sweeps.options import OPTIONS, YIELDING, checked_option, plain
from lpvlift.sweeps.table import COLUMNS, cell

MAX_POINTS = 100_000

Source = PathLike | Plant | Callable[..., Plant]


@dataclass(frozen=True)
class Family:
    """Makes a plant from constants."""

    make: Callable[[dict[str, Any]], Plant]
    names: Collection[str] | None  # of the constants; None if any name may be one
    label: str = ""  # for a row without a plant, or whose plant has no name
    numeric: bool = True  # whether the constants must be numbers
    spent: Collection[str] = ()  # constants that a finished plant was computed from


def family_of(source: Source) -> Family:
    if isinstance(source, Plant):
        return Family(lambda _: source, (), spent=source.constants)
    if callable(source):
        parameters = inspect.signature(source).parameters
        is_open = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
        return Family(lambda values: source(**values), None if is_open else list(parameters), numeric=False)
    path = resolve_plant_file(source)
    with located(quoted(path.name)):
        holds_arrays = read_arrays(read_bytes(path), path.suffix.lower()) is not None
    if holds_arrays:
        return Family(lambda values: load_plant(path, values), list(load_plant(path).constants), path.name)
    data = read_json(path)  # once, so that editing the file does not change a running sweep

    def make(values: dict[str, Any]) -> Plant:
        with located(quoted(path.name)):
            return plant_from_dict(data, values)

    constants = data.get("constants") if isinstance(data, dict) else None
    names = list(constants if isinstance(constants, dict) else make({}).constants)
    return Family(make, names, str(data.get("name") or path.name))


@dataclass(frozen=True)
class Point:
    columns: dict[str, Any]
    constants: dict[str, Any]
    options: dict[str, Any]
    rates: dict[str, Any]


class Grid:
    """All combinations of the axes' values, with the last axis varying fastest."""

    def __init__(
        self, family: Family, grid: Any, constants: Any, options: Mapping[str, Any], rates: Any
    ) -> None:
        for what, given, example in (
            ("the grid", grid, "[0.4, 1.4]"),
            ("constants", constants, "1.2"),
            ("rates", rates, "3"),
        ):
            if not isinstance(given, Mapping):
                raise InputError(f'{what} must be a mapping like {{"a": {example}}}, not {quoted(given)}')
        self.family = family
        self.fixed: dict[str, dict[str, Any]] = {
            "constants": {name: self._constant(name, value) for name, value in constants.items()},
            "options": {name: checked_option(name, value) for name, value in options.items()},
            "rates": {name: _rate(name, value) for name, value in rates.items()},
        }
        self.axes: dict[tuple[str, str], list[Any]] = {}
        for key, values in grid.items():
            group, name = self._resolve(key)
            if name in self.fixed[group] or (group, name) in self.axes:
                raise InputError(f"{quoted(name)} is given twice; let it be either fixed or swept")
            check = {"constants": self._constant, "options": checked_option, "rates": _rate}[group]
            self.axes[group, name] = [check(name, value) for value in _listed(key, values)]
        if self._values_of("bound") and any(len(c) != 1 for c in self._values_of("constraints") or [[]]):
            raise InputError("'bound' sets the bound of the constraint; give exactly one constraint")
        self.size = math.prod(map(len, self.axes.values()))
        if self.size > MAX_POINTS:
            raise TooLargeError(f"the grid has {self.size} points, past the limit of {MAX_POINTS}; thin it")

    def _values_of(self, option: str) -> list[Any]:
        """All values that an option is given, on the grid or off it."""
        fixed = self.fixed["options"]
        return self.axes.get(("options", option), [fixed[option]] if option in fixed else [])

    def __iter__(self) -> Iterator[Point]:
        for values in itertools.product(*self.axes.values()):
            columns, groups = {}, {group: dict(given) for group, given in self.fixed.items()}
            for (group, name), value in zip(self.axes, values, strict=True):
                groups[group][name] = value
                if group == "rates":  # any rate is inf, so that the column can be sorted and drawn
                    columns[f"rates.{name}"] = math.inf if value is None else cell(value)
                    continue
                if name in YIELDING:
                    taken = group == "options" and ("constants", name) in self.axes
                else:
                    taken = group == "constants" and name in (*OPTIONS, *COLUMNS)
                columns[f"{group}.{name}" if taken else name] = cell(value)
            options = groups["options"]
            if "bound" in options:
                [only] = options["constraints"]
                swept = "radius" if only["kind"] == "poles" else "bound"
                options["constraints"] = [only | {swept: options.pop("bound")}]
            yield Point(columns, groups["constants"], options, groups["rates"])

    def _resolve(self, key: Any) -> tuple[str, str]:
        if not isinstance(key, str):
            raise InputError(f"the grid's keys must be names of constants or options, not {quoted(key)}")
        group, _, name = key.partition(".")
        if name and group in self.fixed:
            return group, name
        names = self.family.names
        if key in YIELDING and (names is None or key in names):
            return "constants", key
        if key in OPTIONS and key in (names or ()):
            raise InputError(
                f"{key!r} is a constant and an option; write 'constants.{key}' or 'options.{key}'"
            )
        if key in OPTIONS:
            return "options", key
        if names is not None and key not in names:
            if group in ("rate", "rates"):
                raise InputError(f"{quoted(key)} names no rate; for that of a parameter v, write 'rates.v'")
            raise self._unknown("constant or option", key, [*names, *OPTIONS])
        return "constants", key

    def _unknown(self, kind: str, name: str, known: Collection[str]) -> InputError:
        if name in self.family.spent:
            return InputError(f"the constant {quoted(name)} of a Plant cannot change; give the plant's file")
        return unknown(kind, name, known)

    def _constant(self, name: str, value: Any) -> Any:
        if self.family.names is not None and name not in self.family.names:
            raise self._unknown("constant", name, self.family.names)
        with located(f"constant {quoted(name)}"):
            return number(plain(value), {}) if self.family.numeric else plain(value)


def _rate(name: str, value: Any) -> Any:
    """The plain value of a rate. Whether the plant has such a parameter is for the plant to say."""
    return None if checked_rate(name, value) is None else plain(value)


def _listed(key: str, values: Any) -> list[Any]:
    if (
        isinstance(values, str | Mapping)
        or not isinstance(values, Iterable)
        or getattr(values, "ndim", 1) == 0
    ):
        return [values]
    listed = list(itertools.islice(values, MAX_POINTS + 1))
    if not listed:
        raise InputError(f"the grid has no values for {quoted(key)}; give at least one")
    return listed
