"""H2 gain-scheduling synthesis with full block scalings, by lifting to passivity.

The names in `__all__` are the public interface, and keep working from release to release.
"""

import sys as _sys
from importlib.metadata import version

from lpvlift.analysis import Analysis, analyze
from lpvlift.design import Design, load_design
from lpvlift.errors import (
    CertificateError,
    InfeasibleError,
    InputError,
    LpvliftError,
    LpvliftWarning,
    SolverError,
    TimeLimitError,
    TooLargeError,
)
from lpvlift.files.plants import example_plant, load_plant, save_plant
from lpvlift.limits import feasibility_limit, frozen_optimum, lower_bound
from lpvlift.model.connection import connect
from lpvlift.model.objectives import H2, L2Gain, Passivity, QuadraticPerformance
from lpvlift.model.plant import Plant
from lpvlift.model.regions import Poles
from lpvlift.model.values import Parameter
from lpvlift.moved import OldPaths as _OldPaths
from lpvlift.plots.loops import plot_frozen_cost, plot_responses, plot_simulation
from lpvlift.plots.sweep import plot_sweep
from lpvlift.simulation.loop import FeedbackLoop
from lpvlift.simulation.trajectory import Trajectory
from lpvlift.solve import optimal_gamma, synthesize, trade_off
from lpvlift.sweeps import save_table, sweep

__version__ = version("lpvlift")

_sys.meta_path.append(_OldPaths())

__all__ = [
    "H2",
    "Analysis",
    "CertificateError",
    "Design",
    "FeedbackLoop",
    "InfeasibleError",
    "InputError",
    "L2Gain",
    "LpvliftError",
    "LpvliftWarning",
    "Parameter",
    "Passivity",
    "Plant",
    "Poles",
    "QuadraticPerformance",
    "SolverError",
    "TimeLimitError",
    "TooLargeError",
    "Trajectory",
    "analyze",
    "connect",
    "example_plant",
    "feasibility_limit",
    "frozen_optimum",
    "load_design",
    "load_plant",
    "lower_bound",
    "optimal_gamma",
    "plot_frozen_cost",
    "plot_responses",
    "plot_simulation",
    "plot_sweep",
    "save_plant",
    "save_table",
    "sweep",
    "synthesize",
    "trade_off",
]
