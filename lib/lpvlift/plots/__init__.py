"""Figures. Matplotlib is imported when the first one is drawn."""

from lpvlift.plots.canvas import plain, plant_title, save_figure

__all__ = ["plain", "plant_title", "save_figure"]
