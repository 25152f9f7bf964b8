"""Sweeps: a grid of problems, solved in worker processes, stored as they finish, returned as a table."""

from lpvlift.sweeps.engine import sweep
from lpvlift.sweeps.table import save_table

__all__ = ["save_table", "sweep"]
