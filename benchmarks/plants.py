"""Seeded random plants, for the benchmarks and the tests."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

import lpvlift as ll
from lpvlift.model.realization import SIGNALS
from lpvlift.model.values import Box


def regular_plant(seed: int, states: int, repeats: tuple[int, ...] | None) -> ll.Plant:
    """A well-scaled plant with two inputs and two measurements, each penalised or noisy.

    The block is a box with these repeats, or a triangle of full 2 x 3 blocks if they are None.
    """
    rng = np.random.default_rng([seed, states])
    block, w, z = _value_set(rng, repeats)
    gain = 0.25 * min(1.0, 4 / states) ** 0.5  # or large plants would be at the limit of feasibility
    matrices = _dense(rng, {"x": states, "w": w, "z": z, "wp": 2, "zp": 2, "u": 2, "y": 2}, gain)
    matrices["A"] -= (np.linalg.eigvals(matrices["A"]).real.max() - 0.1) * np.eye(states)
    return ll.Plant(**block, **_penalised(matrices, 1.0, 1.0), name=f"Random plant {seed}")


def mixed_plant(seed: int) -> ll.Plant:
    """One of a population of mixed size, stiffness and stability. Some are singular, some infeasible."""
    rng = np.random.default_rng(seed)
    n = int(rng.choice([1, 2, 2, 3, 3, 4, 5, 6, 8]))
    shapes = [(1,), (2,), (1, 1), (2, 1), (1, 1, 1), (2, 2), None]
    block, w, z = _value_set(rng, shapes[rng.integers(len(shapes))])
    ports = {name: int(rng.integers(1, 3)) for name in ("wp", "zp", "u", "y")}
    matrices = _dense(rng, {"x": n, "w": w, "z": z, **ports}, rng.choice([0.1, 0.3, 0.6]))
    matrices["A"] -= (np.linalg.eigvals(matrices["A"]).real.max() - rng.choice([-1, -0.2, 0, 0.3])) * np.eye(
        n
    )
    if rng.random() < 0.3:
        matrices["Dyu"] = rng.normal(size=matrices["Dyu"].shape)

    decades = rng.choice([0, 0, 2, 4, 6])  # between the slowest and the fastest state
    rates = 10 ** (decades * rng.permutation(np.linspace(-1 / 3, 2 / 3, n)))[:, None]
    style = rng.integers(3)
    if decades and style:  # fast modes are stable, as those of actuators and weights are
        matrices["A"] = 0.3 * matrices["A"] - np.diag(np.where(rates[:, 0] > 3, 1.5, rng.uniform(-0.2, 1, n)))
    for name in ("A", "Bw", "Bp", "Bu"):
        matrices[name] *= rates
    if decades and style == 2:  # no state is one mode
        T = np.linalg.qr(rng.normal(size=(n, n)))[0]
        for name, (row, column) in SIGNALS.items():
            matrices[name] = T.T @ matrices[name] if row == "x" else matrices[name]
            matrices[name] = matrices[name] @ T if column == "x" else matrices[name]
    penalty, noise = rng.choice([1.0, 1.0, 1.0, 0.1, 0.1, 0.01, 0.0], size=2)
    return ll.Plant(**block, **_penalised(matrices, penalty, noise), name=f"Mixed plant {seed}")


def rescaled(plant: ll.Plant, rng: np.random.Generator, l2: bool = False, decades: float = 4.0) -> ll.Plant:
    """The same plant with time, states, inputs, measurements and parameters in other units.

    Its true H2 cost is unchanged, or with `l2` its L2 gain.
    """

    def factors(size: int) -> np.ndarray:
        return 10 ** rng.uniform(-decades, decades, size)

    sizes, values, matrices = plant.sizes, plant.value_set, plant.matrices
    unit = {name: factors(sizes[name]) for name in ("x", "z", "u", "y")}
    block: dict[str, Any]
    if isinstance(values, Box):
        scales = factors(len(values.names))
        unit["w"] = unit["z"] * np.repeat(scales, values.repeats)
        pairs = zip(values.parameters, scales, strict=True)
        block = {
            "parameters": [
                replace(p, range=(p.range[0] / s, p.range[1] / s), offset=p.offset / s) for p, s in pairs
            ]
        }
    else:
        unit["w"] = factors(sizes["w"])
        block = {"vertices": values.vertices * unit["z"] / unit["w"][:, None]}
    time = factors(1)[0]
    unit |= {"wp": np.full(sizes["wp"], time**-0.5), "zp": np.full(sizes["zp"], time**-0.5 if l2 else 1.0)}
    for name, (row, column) in SIGNALS.items():
        matrices[name] = matrices[name] * unit[column] / unit[row][:, None] * (time if row == "x" else 1.0)
    return ll.Plant(**block, **matrices, name=plant.name)


def _value_set(rng: np.random.Generator, repeats: tuple[int, ...] | None) -> tuple[dict[str, Any], int, int]:
    if repeats is None:
        return {"vertices": rng.normal(size=(3, 2, 3)) / 2}, 2, 3
    centres = rng.uniform(-0.3, 0.3, len(repeats))
    parameters = [ll.Parameter(f"p{i}", (c - 0.8, c + 0.8), repeats[i]) for i, c in enumerate(centres)]
    return {"parameters": parameters}, sum(repeats), sum(repeats)


def _dense(rng: np.random.Generator, sizes: dict[str, int], gain: float) -> dict[str, np.ndarray]:
    """Gaussian matrices, with `gain` around the block and no feedthrough from wp to zp."""
    matrices = {name: rng.normal(size=(sizes[row], sizes[column])) for name, (row, column) in SIGNALS.items()}
    for name in ("A", "Cz", "Cp", "Cy"):
        matrices[name] /= sizes["x"] ** 0.5
    for name in ("Bw", "Dpw", "Dyw"):
        matrices[name] *= gain / max(sizes["w"], 1) ** 0.5
    matrices["Dzw"] *= 0.25 / (np.linalg.norm(matrices["Dzw"]) or 1.0)
    for name in ("Dpp", "Dyu", "Dzp" if rng.random() < 0.5 else "Dpw"):
        matrices[name] *= 0.0
    return matrices


def _penalised(matrices: dict[str, np.ndarray], penalty: float, noise: float) -> dict[str, np.ndarray]:
    """With further outputs penalty * u, and further inputs that add noise to y."""
    y, u = matrices["Dyu"].shape
    padded = {
        name: np.pad(matrices[name], ((0, u * (row == "zp")), (0, y * (column == "wp"))))
        for name, (row, column) in SIGNALS.items()
    }
    padded["Dpu"] = np.vstack([0 * matrices["Dpu"], penalty * np.eye(u)])
    padded["Dyp"] = np.hstack([0 * matrices["Dyp"], noise * np.eye(y)])
    return padded
