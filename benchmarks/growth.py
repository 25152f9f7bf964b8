"""How the time and the memory of one solve grow with states, block size, vertices and cells."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

import lpvlift as ll
from benchmarks.measure import peak_megabytes, table, timed
from benchmarks.plants import regular_plant
from lpvlift.lmi import schur
from lpvlift.options import estimated_bytes


def _with_vertices(count: int) -> ll.Plant:
    vertices = np.random.default_rng(0).normal(size=(count, 2, 3))
    vertices /= np.linalg.norm(vertices, 2, axis=(1, 2), keepdims=True)
    return ll.Plant(vertices=vertices, **regular_plant(1, 4, None).matrices)


def _series() -> Iterator[tuple[str, list[tuple[int, ll.Plant, int]]]]:
    yield "states, with a 4 x 4 block", [(n, regular_plant(1, n, (2, 2)), 1) for n in (5, 10, 20, 40)]
    yield "block size, with 4 states", [(2 * k, regular_plant(1, 4, (k, k)), 1) for k in (1, 2, 4, 6)]
    yield (
        "vertices, with 4 states and a 2 x 3 block",
        [(k, _with_vertices(k), 1) for k in (4, 16, 64, 256, 1024)],
    )
    stand_in = ll.example_plant("academic", {"a": 1.4})
    yield "cells, on the stand-in", [(k**2, stand_in, k) for k in (1, 2, 3, 5, 7, 10)]


def run() -> str:
    rows = []
    for label, cases in _series():
        first = None
        for size, plant, cells in cases:
            solve = partial(ll.optimal_gamma, plant, time_scale=1, cells=cells)
            schur._plan.cache_clear()  # so that its memory counts
            megabytes, (seconds, _) = peak_megabytes(solve), timed(solve)
            estimate = estimated_bytes(plant, 1, "full", cells**2, "builtin") / 1e6
            name, first = ("" if first else label), first or (seconds, megabytes)
            time, memory = f"{seconds / first[0]:.1f}x", f"{megabytes / first[1]:.1f}x"
            rows.append(
                (name, size, f"{seconds:.2f} s", time, f"{megabytes:.0f} MB", memory, f"{estimate:.0f} MB")
            )
    return table(["what grows", "size", "time", "ratio", "memory", "ratio", "estimate"], rows)
