"""The corner form: its speed against gridded LMIs, its growth, and how near it comes to the floor."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Iterator
from functools import partial

import numpy as np

import lpvlift as ll
from benchmarks.gridded import Basis, gridded_lmis
from benchmarks.measure import peak_megabytes, table, timed
from benchmarks.plants import mixed_plant, regular_plant
from lpvlift.model.values import Box

SEEDS = range(200)


def _with_rates(states: int, parameters: int) -> ll.Plant:
    plant = regular_plant(1, states, (1,) * parameters)
    return plant.with_rates({f"p{i}": 0.3 for i in range(parameters)})


def _cases() -> Iterator[tuple[str, ll.Plant, str, int, Basis | None]]:
    yield "the stand-in, no rates", ll.example_plant("academic", {"a": 1.4}), "h2", 2, None
    yield "the car at rate 3", ll.example_plant("lane_keeping").with_rates({"v": 3}), "h2", 1, None
    for states in (5, 10, 15, 20):
        yield f"random, {states} states, 2 rates", _with_rates(states, 2), "h2", 1, None
    yield "rotation", ll.example_plant("rotation"), "l2", 16, lambda p: np.r_[1, np.cos(p), np.sin(p)]


def speed() -> str:
    """The grid is the coarsest whose figure is not more than 1% below what twice as many intervals give."""
    rows = []
    for label, plant, kind, cells, basis in _cases():
        objective = ll.H2() if kind == "h2" else ll.L2Gain()
        ours, design = timed(partial(ll.synthesize, plant, objective, method="corners", cells=cells))
        forms = ["X", "Y"] if design.certificate.varying else [""]
        count = 2 if basis is None else 5
        while True:
            grid = partial(gridded_lmis, plant, kind, varying=design.certificate.varying, basis=basis)
            if (
                count > 8
                or not (found := grid(count)) < 0.99 * design.gamma_opt
                or found > 0.99 * grid(2 * count - 1)
            ):
                break
            count = 2 * count - 1
        runs = [timed(partial(gridded_lmis, plant, kind, count, form, basis)) for form in forms]
        theirs, gamma = sum(seconds for seconds, _ in runs), np.fmin.reduce([value for _, value in runs])
        found_text = "failed" if np.isnan(gamma) else f"{gamma:.4g}"
        figures = f"{design.gamma_opt:.4g}", f"{ours:.2f} s", count, found_text, f"{theirs:.2f} s"
        rows.append((label, cells, *figures, "" if np.isnan(gamma) else f"{theirs / ours:.2g}x"))
    return table(
        [
            "plant",
            "cells a parameter",
            "gamma_opt",
            "synthesize",
            "points a parameter",
            "gridded",
            "time",
            "speed-up",
        ],
        rows,
    )


def growth() -> str:
    series = {
        "states, 1 parameter, 2 cells": [(n, _with_rates(n, 1), 2) for n in (5, 10, 20)],
        "cells, 5 states, 1 parameter": [(k, _with_rates(5, 1), k) for k in (4, 16, 64, 256)],
        "parameters, 5 states, 1 cell": [(k, _with_rates(5, k), 1) for k in (1, 2, 3, 4)],
    }
    rows = []
    for label, cases in series.items():
        first = None
        for size, plant, cells in cases:
            solve = partial(ll.synthesize, plant, cells=cells, measured_rates=True)
            megabytes, (seconds, _) = peak_megabytes(solve), timed(solve)
            name, first = ("" if first else label), first or (seconds, megabytes)
            time, memory = f"{seconds / first[0]:.1f}x", f"{megabytes / first[1]:.1f}x"
            rows.append((name, size, f"{seconds:.2f} s", time, f"{megabytes:.0f} MB", memory))
    return table(["what grows", "size", "time", "ratio", "memory", "ratio"], rows)


def outcome(plant: ll.Plant) -> str:
    try:
        design = ll.synthesize(plant, method="corners", cells=2 if isinstance(plant.value_set, Box) else 1)
    except ll.InfeasibleError:
        return "infeasible"
    except ll.SolverError:
        return "solver failure"
    return "within 2% of the floor" if design.gap <= 0.02 else "certified, further above the floor"


def plain_plant(seed: int) -> ll.Plant:
    return regular_plant(seed, 2 + seed % 3, [(1,), (2,), (1, 1), (2, 1)][seed % 4])


def gaps() -> str:
    counts = [Counter(outcome(make(seed)) for seed in SEEDS) for make in (plain_plant, mixed_plant)]
    rows = [(found, *(each[found] for each in counts)) for found in sorted(counts[0] | counts[1])]
    return table(["outcome", "well scaled", "mixed"], rows)


def run() -> str:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ll.LpvliftWarning)
        return "\n\n".join([speed(), growth(), gaps()])
