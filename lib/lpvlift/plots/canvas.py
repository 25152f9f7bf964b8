"""What all figures share: their axes, plain labels, the mark on a stand-in, and their files."""

from __future__ import annotations

import io
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from lpvlift.errors import InputError
from lpvlift.files.storage import PathLike, as_path, require_replaceable, write_atomically
from lpvlift.model.tables import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from lpvlift.model.plant import Plant


def panels(ax: Any, rows: int, columns: int = 1) -> tuple[Figure, list[Axes]]:
    """The user's axes, or those of a new figure."""
    from matplotlib.axes import Axes

    count = rows * columns
    if ax is None:
        from matplotlib import pyplot

        size = (6.4 if columns == 1 else 4.8 * columns, 4.0 if rows == 1 else 0.6 + 1.8 * rows)
        figure, ax = pyplot.subplots(rows, columns, sharex="col", figsize=size, layout="constrained")
        figure.align_ylabels()
    axes = list(np.ravel(np.array(ax, dtype=object)))
    if len(axes) != count or not all(isinstance(each, Axes) for each in axes):
        raise InputError(f"ax must be {count} Matplotlib Axes for this plot, one for each panel")
    return cast("Figure", axes[0].figure.figure), axes


def plain(text: object) -> str:
    """A user's text as a label that Matplotlib does not read as a formula."""
    return printable(text).replace("$", r"\$")


def title(name: object, stand_in: bool) -> str:
    text = plain(name)
    return f"{text} (stand-in)".strip() if stand_in and "stand-in" not in text.casefold() else text


def plant_title(plant: Plant) -> str:
    """The plant's name as a title, which says so if it is a stand-in."""
    return title(plant.name, plant.is_stand_in)


def legend(ax: Axes, **options: Any) -> None:
    """A legend of the labelled lines. Matplotlib's own would drop a label that starts with an underscore."""
    lines = [line for line in ax.lines if not str(line.get_label()).startswith("_child")]
    if lines:
        made = ax.legend(lines, ["-"] * len(lines), fontsize="small", **options)
        for text, line in zip(made.get_texts(), lines, strict=True):
            text.set_text(str(line.get_label()))


def save_figure(figure: Figure, stem: PathLike) -> list[Path]:
    """Write `stem`.png and `stem`.pdf, atomically and with no date, so that a rerun gives the same bytes."""
    formats: dict[str, dict[str, None]] = {"png": {}, "pdf": {"CreationDate": None}}
    for suffix in formats:  # the two must not come to show different figures
        require_replaceable(f"{as_path(stem)}.{suffix}")
    written = []
    for suffix, metadata in formats.items():
        content = io.BytesIO()
        figure.savefig(content, format=suffix, dpi=150, metadata=metadata)
        written.append(write_atomically(f"{as_path(stem)}.{suffix}", content.getvalue()))
    return written
