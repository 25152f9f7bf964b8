"""The notebooks' figure style, and their pictures of loops and of partitioned matrices."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from lpvlift.model.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
    from matplotlib.patches import Rectangle

    def wire(points: list[tuple[float, float]]) -> None:
        ax.plot(*zip(*points, strict=True), color="black", lw=1)
        ax.annotate("", points[-1], points[-2], arrowprops={"arrowstyle": "-|>", "color": "black", "lw": 0})

    for i, label in enumerate(boxes):
        colour = "#fdebd0" if i in (0, 3) else "#d6e6f4"
        ax.add_patch(Rectangle((-0.6, -i - 0.36), 1.2, 0.72, facecolor=colour, edgecolor="black"))
        ax.text(0, -i, label, ha="center", va="center", fontsize="large")
    for i, labels in enumerate(links):
        upper, lower = -i - 0.22 * (i > 0), -i - 1 + 0.22 * (i == 0 or i + 2 < len(boxes))
        for side, label in zip((-1, 1), labels, strict=True):
            path = [(0.6 * side, upper), (1.05 * side, upper), (1.05 * side, lower), (0.6 * side, lower)]
            wire(path if (side < 0) == (i % 2 == 0) else path[::-1])
            ax.text(1.13 * side, (upper + lower) / 2, label, ha="left" if side > 0 else "right", va="center")
    if through:
        wire([(-1.5, -1), (-0.6, -1)])
        wire([(0.6, -1), (1.5, -1)])
        ax.text(-1.56, -1, through[0], ha="right", va="center")
        ax.text(1.56, -1, through[1], ha="left", va="center")
    ax.set(xlim=(-1.9, 1.9), ylim=(0.55 - len(boxes), 0.45), aspect="equal")
    ax.set_axis_off()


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
