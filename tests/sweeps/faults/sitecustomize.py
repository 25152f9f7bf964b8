"""Replaces the solver in every Python process that has this folder on its PYTHONPATH.

The plant's constant `a` is returned as the bound, except for the values below, which misbehave.
Each call is logged, with the process's id, in the file named by SWEEP_TEST_LOG.
"""

import ctypes
import os
import signal
import sys
import warnings
from pathlib import Path

INFEASIBLE, RAISES, SOLVER_FAILS, HANGS, KILLED, EXITS, NOISY, WAITS, THREADS = range(-1, -10, -1)


def optimal_gamma(plant, **options):
    from lpvlift.errors import LpvliftWarning, SolverError

    a, log = plant.constants["a"], Path(os.environ["SWEEP_TEST_LOG"])
    with log.open("a") as file:
        file.write(f"{os.getpid()} {a}\n")
    if a == INFEASIBLE:
        return float("inf")
    if a == RAISES:
        raise ZeroDivisionError("two\nlines")
    if a == SOLVER_FAILS:
        raise SolverError("the solver stalled")
    if a == HANGS or (a == WAITS and not log.with_name("go").exists()):
        ctypes.PyDLL(None).sleep(600)  # like compiled code that never releases the interpreter
    if a == KILLED:
        os.kill(os.getpid(), signal.SIGKILL)
    if a == EXITS:
        os.write(2, b"last words\n")
        os._exit(3)
    if a == NOISY:
        os.write(1, b"a solver's banner\n")
        warnings.warn("not attained", LpvliftWarning, stacklevel=1)
    if a == THREADS:
        import threadpoolctl

        return max(pool["num_threads"] for pool in threadpoolctl.threadpool_info())
    return a


def lower_bound(plant, **options):
    return optimal_gamma(plant) / 2


if any("lpvlift.sweeps.worker" in word for word in sys.orig_argv):
    from lpvlift.sweeps import tasks

    tasks.optimal_gamma, tasks.lower_bound = optimal_gamma, lower_bound
