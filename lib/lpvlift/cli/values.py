"""From the text of flags to the library's arguments."""

from __future__ import annotations

import argparse
import os
from collections.abc import Callable, Iterable
from typing import Any

from lpvlift.errors import InputError
from lpvlift.files.storage import as_path, read_json, require_replaceable
from lpvlift.messages import located, quoted
from lpvlift.model.objectives import objective_from_dict
from lpvlift.model.regions import constraint_from_dict
from lpvlift.sweeps.literals import parse_list, parse_scalar, parse_value


def pairs(items: Iterable[str], flag: str) -> dict[str, str]:
    """NAME=VALUE items as a mapping."""
    result = {}
    for item in items:
        name, _, value = (part.strip() for part in item.partition("="))
        if not name or not value:
            raise InputError(f"{flag} needs NAME=VALUE, not {quoted(item)}")
        if name in result:
            raise InputError(f"{flag} has {quoted(name)} twice; keep one")
        result[name] = value
    return result


def constants(arguments: argparse.Namespace) -> dict[str, Any]:
    return {name: parse_scalar(text) for name, text in pairs(arguments.set, "--set").items()}


def rates(arguments: argparse.Namespace) -> dict[str, Any]:
    result = {}
    for name, text in pairs(arguments.rate, "--rate").items():
        with located(f"--rate {name}"):
            result[name] = parse_list(text) if "," in text else parse_value(text)
    return result


def objective(spec: str, read: Callable[[Any], Any] = objective_from_dict) -> Any:
    """The objective of KIND:KEY=VALUE:..., or of a JSON file with the same keys and "kind"."""
    with located(f"in {quoted(spec)}"):
        if spec.lower().endswith(".json"):
            return read(read_json(spec))
        kind, *fields = spec.split(":")
        data = {
            key: parse_list(text) if key in ("inputs", "outputs") else parse_value(text)
            for key, text in pairs(fields, "each part after a colon").items()
        }
        return read(data | {"kind": kind.strip().lower()})


def _cells(text: str) -> Any:
    if "=" in text:
        return {name: parse_scalar(count) for name, count in pairs(text.split(","), "--cells").items()}
    return parse_list(text) if "," in text else parse_value(text)


def options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `synthesize` that were given."""
    direct = (
        "scalings",
        "gap",
        "max_cells",
        "solver",
        "backoff",
        "time_limit",
        "method",
        "measured_rates",
        "degree",
        "direct",
        "feedback",
        "integral",
        "target",
    )
    result = {name: value for name, value in vars(arguments).items() if name in direct and value is not None}
    for name, read in (("objective", objective), ("time_scale", parse_scalar), ("cells", _cells)):
        if (text := getattr(arguments, name)) is not None:
            result[name] = read(text)
    if arguments.constraint:
        result["constraints"] = [objective(spec, constraint_from_dict) for spec in arguments.constraint]
    return result


def grid(arguments: argparse.Namespace) -> dict[str, list[Any]]:
    result = {}
    for key, text in pairs(arguments.grid, "--grid").items():
        is_users = key.startswith(("constants.", "rates."))
        name = key if is_users else key.replace("-", "_")  # time-scale, as in the flag
        with located(f"--grid {key}"):
            values = parse_list(text)
        result[name] = [objective(str(value)) for value in values] if name == "objective" else values
    return result


def require_writable(outputs: Iterable[str | None], source: os.PathLike[str]) -> None:
    """Refuse, before any solve, a file that cannot be written or that would destroy another."""
    taken = {os.path.realpath(source): "the input file"}
    for given in outputs:
        if given is None:
            continue
        path = os.path.realpath(as_path(given))
        folder = os.path.dirname(path)
        if path in taken:
            raise InputError(f"writing {given!r} would overwrite {taken[path]}; choose another name")
        require_replaceable(given)
        if not os.path.isdir(folder) or not os.access(folder, os.W_OK):
            raise InputError(f"cannot write {given!r}: its folder is missing or read-only")
        taken[path] = "another output"
