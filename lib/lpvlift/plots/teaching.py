"""The notebooks' figure style, and their pictures of loops and of partitioned matrices."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from lpvlift.model.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_VARYING, _FIXED = "#fdebd0", "#d6e6f4"


def use_style() -> None:
    """Make Matplotlib's figures fit a notebook's page, with no clipped labels and small files."""
    from matplotlib import pyplot

    pyplot.rc("figure", figsize=(9.0, 3.3), dpi=90, titlesize="medium")
    pyplot.rc("figure.constrained_layout", use=True)
    pyplot.rc("axes", titlesize="medium")
    pyplot.rc("axes.spines", top=False, right=False)
    pyplot.rc("legend", fontsize="small", frameon=False)


def block_diagram(
    ax: Axes, boxes: Sequence[str], links: Sequence[tuple[str, str]], through: Sequence[str] = ()
) -> None:
    """Draw `boxes` from top to bottom, each in feedback with the next.

    `links` holds the labels of the left and the right signal between two neighbours. The second box is the
    plant, and is read from left to right. `through` labels its outer input and output, if it has them.
    """
    for i, label in enumerate(boxes):
        _box(ax, -i, 1.2, label, _VARYING if i in (0, 3) else _FIXED, "large")
    for i, labels in enumerate(links):
        upper, lower = -i - 0.22 * (i > 0), -i - 1 + 0.22 * (i == 0 or i + 2 < len(boxes))
        for side, label in zip((-1, 1), labels, strict=True):
            path = [(0.6 * side, upper), (1.05 * side, upper), (1.05 * side, lower), (0.6 * side, lower)]
            _wire(ax, path if (side < 0) == (i % 2 == 0) else path[::-1])
            ax.text(1.13 * side, (upper + lower) / 2, label, ha="left" if side > 0 else "right", va="center")
    if through:
        _wire(ax, [(-1.5, -1), (-0.6, -1)])
        _wire(ax, [(0.6, -1), (1.5, -1)])
        ax.text(-1.56, -1, through[0], ha="right", va="center")
        ax.text(1.56, -1, through[1], ha="left", va="center")
    ax.set(xlim=(-1.9, 1.9), ylim=(0.55 - len(boxes), 0.45), aspect="equal")
    ax.set_axis_off()


def loop_diagram(
    plant: str,
    controller: str,
    parameter: str,
    *,
    wp: str = "$w_p$",
    zp: str = "$z_p$",
    u: str = "$u$",
    y: str = "$y$",
) -> None:
    """Draw a plant under a gain-scheduled controller, with these labels, in a figure of its own."""
    from matplotlib import pyplot

    _, ax = pyplot.subplots(figsize=(6.4, 2.1))
    _box(ax, 0, 1.7, plant, _FIXED, "medium")
    _box(ax, -1.6, 1.7, controller, _FIXED, "medium")
    ax.text(0, -0.8, parameter, ha="center", va="center", color="#b35900")
    for start, end in ((-0.64, -0.36), (-0.96, -1.24)):
        _wire(ax, [(0, start), (0, end)], "#b35900")
    for side, outer, inner in ((-1, wp, u), (1, zp, y)):
        loop = [(0.85 * side, -0.18), (1.4 * side, -0.18), (1.4 * side, -1.6), (0.85 * side, -1.6)]
        _wire(ax, loop[::side])
        _wire(ax, [(0.85 * side, 0.18), (1.8 * side, 0.18)][::side])
        away = "left" if side > 0 else "right"
        ax.text(1.88 * side, 0.18, outer, ha=away, va="center")
        ax.text(1.48 * side, -0.9, inner, ha=away, va="center")
    ax.set(xlim=(-3.8, 3.8), ylim=(-2.02, 0.42), aspect="equal")
    ax.set_axis_off()


def _box(ax: Axes, height: float, width: float, label: str, colour: str, size: str) -> None:
    from matplotlib.patches import Rectangle

    ax.add_patch(Rectangle((-width / 2, height - 0.36), width, 0.72, facecolor=colour, edgecolor="black"))
    ax.text(0, height, label, ha="center", va="center", fontsize=size)


def _wire(ax: Axes, points: list[tuple[float, float]], colour: str = "black") -> None:
    ax.plot(*zip(*points, strict=True), color=colour, lw=1)
    ax.annotate("", points[-1], points[-2], arrowprops={"arrowstyle": "-|>", "color": colour, "lw": 0})


def matrix_picture(ax: Axes, matrix: Array, rows: Mapping[str, int], columns: Mapping[str, int]) -> None:
    """Draw a partitioned matrix, given the label and size of each block row and column.

    Positive entries are red and negative ones blue, darker with the logarithm of their size. Those below
    1e-9 of the largest count as zero, and are white.
    """
    decades = np.log10(np.maximum(np.abs(matrix) / (np.abs(matrix).max() or 1.0), 1e-300))
    shades = np.where(decades < -9, np.nan, np.sign(matrix) * np.maximum(1 + decades / 5, 0.2))
    ax.imshow(shades, cmap="RdBu_r", vmin=-1.1, vmax=1.1)
    for axis, rule, blocks in ((ax.yaxis, ax.axhline, rows), (ax.xaxis, ax.axvline, columns)):
        edges = np.cumsum([0, *blocks.values()]) - 0.5
        axis.set_ticks((edges[:-1] + edges[1:]) / 2, list(blocks))
        for edge in edges[1:-1]:
            rule(edge, color="black", lw=1)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(True)
