"""The figure of a sweep: the bound against a constant, for each class of scalings."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from lpvlift.errors import InputError
from lpvlift.messages import quoted, unknown
from lpvlift.model.arrays import real_array
from lpvlift.plots.canvas import legend, panels, plain, title
from lpvlift.sweeps.table import COLUMNS

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CLASSES = {"full": ("lifted full block", "red", "--"), "dg": ("D/G", "blue", "-")}
_LOWER = {"floor": ("floor", "black", ":"), "frozen_optimum": ("worst frozen optimum", "grey", "-.")}
_LABELS = {"gamma_opt": r"$\gamma_\mathrm{opt}$", "gamma": r"certified $\gamma$", "norm_bound": "norm bound"}
_MARKERS = "os^vD<>ph"


def plot_sweep(
    table: pd.DataFrame,
    x: str | None = None,
    *,
    y: str = "gamma_opt",
    extended: pd.DataFrame | None = None,
    limits: Mapping[str, float] | None = None,
    ax: Any = None,
) -> Figure:
    """The bounds of a sweep: lifted full block dashed red, D/G solid blue, and any lower bounds in the table.

    Parameters
    ----------
    table : pandas.DataFrame
        The result of `sweep`. Points without a finite bound are left out.
    x : str, optional
        The column to plot against. By default, the first numeric name of the grid.
    y : "gamma_opt", "gamma" or "norm_bound"
    extended : pandas.DataFrame, optional
        Further points. A second panel shows them together with `table`, on a logarithmic axis.
    limits : {"full": value, "dg": value}, optional
        Limits of feasibility, to mark in that second panel.
    ax : Axes, or two of them if there is a second panel, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    import pandas as pd

    tables = [table] if extended is None else [table, extended]
    if not all(isinstance(each, pd.DataFrame) and len(each) for each in tables):
        raise InputError("plot_sweep takes the table that sweep returns, with at least one row")
    if y not in _LABELS:
        raise unknown("bound", y, _LABELS)
    x, marks = _abscissa(table, x), _limits(limits)
    for each in tables:
        _abscissa(each, x)
        if y not in each and (y != "gamma_opt" or not set(_LOWER) & set(each.columns)):
            raise InputError(f"the table has no column {y!r}; ask sweep for it with bounds=")
    tables = [each.assign(scalings=_scalings(each)) for each in tables]
    whole = pd.concat(tables, ignore_index=True)

    figure, axes = panels(ax, 1, 1 if extended is None and limits is None else 2)
    for panel, rows in zip(axes, (tables[0], whole), strict=False):
        _draw(panel, rows, x, y)
    names = ", ".join(map(str, whole["plant"].dropna().unique())) if "plant" in whole else ""
    stand_in = "stand_in" in whole and bool(whole["stand_in"].eq(True).any())
    axes[0].set_title(title(names, stand_in))
    if len(axes) == 2:
        if any((np.asarray(line.get_ydata()) > 0).any() for line in axes[1].lines):
            axes[1].set_yscale("log")
        axes[1].set_title(title("Up to the limits of feasibility" if marks else "The wider range", stand_in))
        for key, value in marks.items():
            label, colour, _ = _CLASSES[key]
            axes[1].axvline(value, color=colour, lw=0.8, ls=":", label=f"limit of {label}: {value:.4g}")
    for panel in axes:
        legend(panel)
    return figure


def _draw(ax: Axes, table: pd.DataFrame, x: str, y: str) -> None:
    others = [c for c in table if c not in (*COLUMNS, x, "scalings") and table[c].nunique(dropna=False) > 1]
    groups = table.groupby(others, sort=False, dropna=False) if others else [((), table)]
    drawn: list[tuple[str, Any]] = []
    for i, (values, group) in enumerate(groups):
        suffix = "".join(f", {plain(name)} = {plain(v)}" for name, v in zip(others, values, strict=True))
        curves = [(y, group[group["scalings"] == key], style) for key, style in _CLASSES.items()]
        if y != "norm_bound":  # the lower bounds are squared for H2
            curves += [(column, group, style) for column, style in _LOWER.items()]
        for column, rows, (label, colour, dashes) in curves:
            if column not in rows or not len(rows):
                continue
            curve = rows[column].astype(float).replace(np.inf, np.nan).groupby(rows[x]).first()
            if column != y:
                if any(name == column and curve.equals(other) for name, other in drawn):
                    continue
                label += suffix if any(name == column for name, _ in drawn) else ""
                drawn.append((column, curve))
            marker = _MARKERS[i % len(_MARKERS)] if others or curve.count() == 1 else ""
            text = label + (suffix if column == y else "") + ("" if curve.count() else " (no solution)")
            above = 3 if colour == "red" else 2  # the dashes stay visible where the classes agree
            ax.plot(
                curve.index, curve, color=colour, ls=dashes, marker=marker, ms=4, label=text, zorder=above
            )
    ax.set(xlabel=plain(x), ylabel=_LABELS[y])
    ax.grid(alpha=0.3)


def _abscissa(table: pd.DataFrame, x: str | None) -> str:
    numeric = [str(name) for name in table.select_dtypes("number") if name not in COLUMNS]
    if x is None and numeric:
        return next((name for name in numeric if table[name].nunique() > 1), numeric[0])
    if x is None:
        raise InputError("the sweep has no numeric constant or option to plot against")
    if x not in numeric:
        raise unknown("numeric column of the grid", x, numeric)
    return x


def _scalings(table: pd.DataFrame) -> Any:
    if "scalings" in table:
        return table["scalings"]
    if "options" not in table:
        return "full"
    try:
        return [json.loads(text).get("scalings", "full") for text in table["options"].fillna("{}")]
    except (TypeError, ValueError, AttributeError):
        raise InputError('the column "options" must hold the JSON that sweep wrote') from None


def _limits(limits: Any) -> dict[str, float]:
    if not isinstance(limits, Mapping | None):
        raise InputError(f'limits must be like {{"full": 2.2, "dg": 1.7}}, not {quoted(limits)}')
    marks = {}
    for key, value in (limits or {}).items():
        if key not in _CLASSES:
            raise unknown("class of scalings", key, _CLASSES)
        if (number := real_array(f"the limit for {key!r}", value)).size != 1:
            raise InputError(f"the limit for {key!r} must be one number")
        marks[key] = number.item()
    return marks
