"""What the notebooks share: checked papermill parameters, a figure style, sliders, diagrams and versions."""

from __future__ import annotations

import ast
import decimal
import inspect
import math
import platform
import sys
from collections.abc import Callable, Sequence
from importlib import metadata
from typing import TYPE_CHECKING, Any

from lpvlift.errors import InputError
from lpvlift.messages import located, quoted, unknown
from lpvlift.plots.teaching import block_diagram, loop_diagram, matrix_picture, use_style
from lpvlift.sweeps.literals import parse_list, parse_scalar, parse_value

if TYPE_CHECKING:
    import pandas as pd

__all__ = [
    "block_diagram",
    "check_parameters",
    "loop_diagram",
    "matrix_picture",
    "print_versions",
    "rounded",
    "sliders",
    "use_style",
]

_INJECTED = "# Parameters\n"  # how the cell that papermill adds begins
_OUTWARD = {  # so that a rounded bound is still a bound
    "gamma": decimal.ROUND_CEILING,
    "norm_bound": decimal.ROUND_CEILING,
    "floor": decimal.ROUND_FLOOR,
    "frozen_optimum": decimal.ROUND_FLOOR,
}
_BOOLEANS = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(
    ("false", "no", "off", "0"), False
)


def check_parameters() -> None:
    """Check the values that papermill injected, and give each the type of its default.

    Call it in the first code cell after the one tagged ``parameters``. That cell must hold only
    assignments of literals, and its first line must not be exactly ``# Parameters``. The notebook's
    variables are changed in place. If nothing was injected, nothing happens.

    A default of ``1.0`` takes any number and one of ``1`` a whole number; both take "auto". A default
    of "auto" takes a number or a word, and one of None anything. The entries of a list follow the
    default's entries, and a single value is a list of one.

    Raises
    ------
    InputError
        If a name is not among the parameters, or a value does not fit its default.
    """
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if shell is not None:
        shell.user_ns.update(_injected_values(shell.history_manager.input_hist_raw))


def print_versions() -> None:
    """Print the versions of Python, lpvlift and the numerical packages, on one line."""
    packages = ("lpvlift", "numpy", "scipy", "cvxpy", "clarabel", "control", "pandas", "matplotlib")
    versions = [f"{name} {metadata.version(name)}" for name in packages]
    print(", ".join([f"Python {platform.python_version()}", *versions]))


def rounded(table: pd.DataFrame, digits: int = 5) -> pd.DataFrame:
    """A sweep's table with its bounds cut to `digits` digits, so that a rerun gives the same file.

    The digits beyond are the solver's noise. Certified bounds are rounded up, and lower bounds down.
    The columns of the grid stay as they are.
    """

    def cut(column: str) -> pd.Series:
        context = decimal.Context(digits, _OUTWARD.get(column, decimal.ROUND_HALF_EVEN))
        return table[column].map(lambda value: float(context.create_decimal(repr(float(value)))))

    return table.assign(**{column: cut(column) for column in ("gamma_opt", *_OUTWARD) if column in table})


def sliders(draw: Callable[..., object], **choices: Sequence[float | str]) -> None:
    """Show a slider over the values of each keyword, and call `draw` with them when one is released.

    A slider starts at the default of `draw`'s argument, if that is among its values. A run with nobody to
    move them (papermill, nbval, nbconvert) prints a hint instead, so that it saves no dead widgets.
    """
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    request = shell.get_parent() if shell is not None and hasattr(shell, "get_parent") else {}
    if not request.get("content", {}).get("allow_stdin"):
        print(f"Run the notebook in JupyterLab to get sliders for: {', '.join(choices)}")
        return

    import ipywidgets  # type: ignore[import-untyped]
    from IPython.display import display

    arguments, controls = inspect.signature(draw).parameters, {}
    for name, values in choices.items():
        options, start = list(values), arguments[name].default
        controls[name] = ipywidgets.SelectionSlider(
            options=options,
            value=start if start in options else options[0],
            description=name,
            continuous_update=False,
        )
    display(ipywidgets.VBox([*controls.values(), ipywidgets.interactive_output(draw, controls)]))


def _injected_values(history: list[str]) -> dict[str, Any]:
    """The converted values of papermill's cell, given the source of all cells run so far.

    The history is the only record of the defaults, which papermill's cell has overwritten.
    """
    defaults: dict[str, Any] = {}
    injected: dict[str, Any] = {}
    for source in history:
        values = _assignments(source)
        if defaults and values and source.startswith(_INJECTED):
            injected = values
        elif values:
            if defaults.keys() & values.keys():  # the parameters were set again, by hand
                injected = {}
            defaults |= values
    converted = {}
    for name, value in injected.items():
        if name not in defaults:
            raise unknown("notebook parameter", name, defaults)
        with located(f"notebook parameter {name!r}"):
            converted[name] = _like(defaults[name], value)
    return converted


def _assignments(source: str) -> dict[str, Any]:
    """The values that a cell assigns, or none unless it consists of assignments of literals."""
    values = {}
    try:
        for statement in _NonFinite().visit(ast.parse(source)).body:
            match statement:
                case ast.Assign([ast.Name(name)], value) | ast.AnnAssign(ast.Name(name), _, value) if value:
                    values[name] = ast.literal_eval(value)
                case _:
                    return {}
    except (SyntaxError, ValueError, TypeError):
        return {}
    return values


class _NonFinite(ast.NodeTransformer):
    """Reads float('inf') and float('nan'), as papermill writes them, as literals."""

    def visit_Call(self, node: ast.Call) -> ast.AST:
        match node:
            case ast.Call(ast.Name("float"), [ast.Constant(str(text))], []):
                return ast.Constant(float(text))
        return node


def _like(default: Any, value: Any) -> Any:
    """`value` in the type of `default`."""
    if isinstance(default, bool):
        if (word := str(value).strip().lower()) not in _BOOLEANS:
            raise InputError(f"expected true or false, not {quoted(value)}")
        return _BOOLEANS[word]
    if isinstance(default, int | float):
        return _number(type(default), value)
    if isinstance(default, list | tuple):
        items = parse_list(value) if isinstance(value, str) else value
        items = items if isinstance(items, list) else [items]
        return type(default)(_like(_typical(default), item) for item in items)
    if isinstance(default, dict):
        mapping = parse_value(value) if isinstance(value, str) else value
        if not isinstance(mapping, dict):
            raise InputError(f'expected a mapping such as {{"a": 1.2}}, not {quoted(value)}')
        return {key: _like(None, item) for key, item in mapping.items()}
    if default is None or default == "auto":
        if isinstance(value, list):
            return [_like(None, item) for item in value]
        return parse_value(value) if isinstance(value, str) else value
    if value is None or isinstance(value, list | dict):
        raise InputError(f"expected text, not {quoted(value)}")
    return str(value)


def _number(kind: type, value: Any) -> Any:
    number = parse_scalar(value) if isinstance(value, str) else value
    if number == "auto":
        return number
    if isinstance(number, bool) or not isinstance(number, int | float) or math.isnan(number):
        raise InputError(f"expected a number, not {quoted(value)}")
    if kind is int and not float(number).is_integer():
        raise InputError(f"expected a whole number, not {quoted(value)}")
    return kind(number)


def _typical(entries: list[Any] | tuple[Any, ...]) -> Any:
    """An entry that stands for all of a default list, or None if they differ in kind."""
    kinds = {type(entry) for entry in entries}
    if kinds == {int, float}:
        return 0.0
    return entries[0] if len(kinds) == 1 else None
