"""The table of a sweep: its columns, a row from a point's outcomes, and CSV."""

from __future__ import annotations

import csv
import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lpvlift.errors import InputError
from lpvlift.files.storage import PathLike, write_atomically
from lpvlift.messages import quoted
from lpvlift.sweeps.tasks import Outcome

if TYPE_CHECKING:
    import pandas as pd

# What can be computed, and the columns that each fills.
BOUNDS = {
    "gamma": ("gamma_opt", "gamma", "norm_bound"),
    "gamma_opt": ("gamma_opt",),
    "floor": ("floor",),
    "frozen_optimum": ("frozen_optimum",),
}
PROVENANCE = ("plant", "stand_in", "plant_hash", "constants", "options", "version", "seconds", "reused")
COLUMNS = ("status", "gamma_opt", "gamma", "norm_bound", "floor", "frozen_optimum", "message", *PROVENANCE)


def results(bounds: Sequence[str], outcomes: Sequence[Outcome]) -> dict[str, Any]:
    """Status, bounds and message of a point. Its status is that of the first solve that was not ok."""
    row: dict[str, Any] = {"status": next((o["status"] for o in outcomes if o["status"] != "ok"), "ok")}
    messages = {}
    for i, (bound, outcome) in enumerate(zip(bounds, outcomes, strict=True)):
        missing = math.inf if outcome["status"] == "infeasible" else math.nan
        row |= {column: outcome["values"].get(column, missing) for column in BOUNDS[bound]}
        if (text := outcome["message"]) and text not in messages:
            messages[text] = f"{bound}: {text}" if i else text
    return row | {"message": "; ".join(messages.values())}


def cell(value: Any) -> Any:
    """A value of the grid as it stands in the table: a scalar, so that rows can be grouped by it."""
    if isinstance(value, Mapping) and [key for key, item in value.items() if item is not None] == ["kind"]:
        return value["kind"]  # an objective on the whole channel
    return json.dumps(value, ensure_ascii=False) if isinstance(value, list | Mapping) else value


def csv_text(table: pd.DataFrame) -> str:
    def inert(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        formula = value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))
        return f"'{value}" if formula else value

    if any(name is not None for name in table.index.names):  # as after a pivot
        table = table.reset_index()
    safe = table.astype(object).map(inert).rename(columns=inert)
    # Quoting all text also keeps it in one cell for a program that splits lines at semicolons or tabs.
    return safe.to_csv(index=False, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)


def save_table(table: pd.DataFrame, path: PathLike) -> Path:
    """Write a table as CSV in UTF-8, atomically. Numbers keep all their digits.

    Text that a spreadsheet would run as a formula, such as a plant named "=A1", gets a leading apostrophe.

    Parameters
    ----------
    table : pandas.DataFrame
        Such as the result of `sweep`. Its index is written only if it has a name.
    path : str or path

    Returns
    -------
    pathlib.Path
        The file written.
    """
    import pandas as pd

    if not isinstance(table, pd.DataFrame):
        raise InputError(f"save_table takes a DataFrame and then a path, not {quoted(table)}")
    return write_atomically(path, csv_text(table))
