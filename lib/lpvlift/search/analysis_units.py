"""Coordinates in which the analysis LMIs are well scaled, whatever units the loop came in."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from lpvlift.model.arrays import Array
from lpvlift.model.balancing import Link, balanced_units
from lpvlift.model.supply import Supply
from lpvlift.model.values import Box
from lpvlift.proof.parts import Part
from lpvlift.search.units import natural_units
from lpvlift.theory.analysis import Coordinates, Proof, Question
from lpvlift.theory.closed_loop import ClosedLoop
from lpvlift.theory.reconstruction import balancing

_EXCITATION = 1e-6  # of every state, so that those which wp or zp miss have Gramians too


def first_coordinates(question: Question, frozen: Sequence[ClosedLoop]) -> Coordinates:
    """Coordinates that balance the mean Gramians of these frozen loops, which must be stable."""
    supply, parts = question.supply, question.parts
    none = np.zeros((0, 0))
    sizes = ClosedLoop(*(np.max(np.abs(each), axis=0) for each in zip(*frozen, strict=True)))
    units = natural_units(sizes.realization(), Box(), [supply])
    speeds = np.concatenate([np.abs(np.linalg.eigvals(loop.A11)) for loop in frozen])
    time = float(np.exp(-np.log(speeds).mean())) if speeds.size else 1.0
    c = Coordinates(units.states, [], time, units.level)

    scaled = [c.apply(loop, none) for loop in frozen]
    c = replace(c, level=c.level * (_cost(scaled, supply.in_units(c.level, time)) or 1.0))
    supply = supply.in_units(c.level, time)
    seen = np.vstack([supply.outputs, supply.S])
    Wc = np.mean([_gramian(loop.A11, loop.B1 @ supply.inputs, _EXCITATION) for loop in scaled], axis=0)
    Wo = np.mean([_gramian(loop.A11.T, (seen @ loop.C1).T, _EXCITATION) for loop in scaled], axis=0)
    try:
        basis, sigma = balancing(Wo, Wc)
    except np.linalg.LinAlgError:
        basis, sigma = np.eye(len(Wc)), np.ones(len(Wc))
    c = replace(c, states=c.states @ basis)
    channels = [[_channel(part, c, supply, sigma)] * question.scalings for part in parts]
    return replace(c, channels=channels)


def _gramian(A: Array, B: Array, excitation: float = 0.0) -> Array:
    if not len(A):
        return A
    drive = B @ B.T + excitation * (np.sum(B**2) or 1.0) * np.eye(len(A))
    if not (np.isfinite(A).all() and np.isfinite(drive).all()):
        raise OverflowError("the loop overflows in these units")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a rough Gramian still gives fair coordinates
        W = solve_continuous_lyapunov(A, -drive)
    return (W + W.T) / 2


def _cost(frozen: Sequence[ClosedLoop], supply: Supply) -> float:
    """The worst frozen H2 cost, or for another objective the size of the largest term in its supply."""
    costs = []
    for loop in frozen:
        A, B, D = loop.A11, loop.B1 @ supply.inputs, loop.D @ supply.inputs
        reach, C = _gramian(A, B), supply.outputs @ loop.C1
        if supply.kind == "h2":
            costs.append(np.trace(C @ reach @ C.T))
            continue
        for weight, power in ((supply.outputs, 2), (supply.S, 1)):
            hankel = np.abs(np.linalg.eigvals(reach @ _gramian(A.T, (weight @ loop.C1).T))).max(initial=0.0)
            costs.append((2 * hankel**0.5 + np.linalg.norm(weight @ D)) ** power)
    return float(max(*costs, np.abs(supply.Q).max() * (supply.kind == "quadratic")))


def _channel(part: Part, c: Coordinates, supply: Supply, sigma: Array) -> Array:
    """Diagonal units in which each entry of the channel takes in as much as it gives out."""
    r = len(part.loop.A22)
    if not r:
        return np.zeros((0, 0))
    loop = c.apply(part.loop, np.eye(r))
    seen = np.vstack([supply.outputs, supply.S])
    links = np.zeros((r + 1, r + 1))  # the last node stands for all that is outside the channel
    links[:r, :r] = np.abs(loop.A22) + np.abs(part.vertices).max(axis=0)
    links[:r, r] = np.sqrt(loop.A21**2 @ sigma + np.sum((loop.B2 @ supply.inputs) ** 2, axis=1))
    links[r, :r] = np.sqrt(sigma @ loop.A12**2 + np.sum((seen @ loop.C2) ** 2, axis=0))
    every = np.arange(r + 1)
    units, _ = balanced_units([Link(links, every, every)], r + 1)
    return _in_class(part, np.diag(units[:r] / units[r]))


def _in_class(part: Part, channel: Array) -> Array:
    """For D/G, the nearest diagonal units in which every parameter runs over [-1, 1]."""
    if not part.dg:
        return channel
    assert isinstance(part.cell, Box)
    half = np.repeat((part.cell.high - part.cell.low) / 2, part.cell.repeats)
    w, z = np.split(np.linalg.norm(channel, axis=1), 2)
    z = np.sqrt(w * z / half)
    return np.diag(np.concatenate([half * z, z]))


def coordinates_of(question: Question, proof: Proof, c: Coordinates) -> Coordinates:
    """Coordinates in which the proof has X = I, scalings of the size 1 and, for a norm, the level 1."""
    supply = question.supply
    weight, level = supply.weight(proof.gamma), abs(supply.level(proof.gamma))
    level = max(level, c.level * (1.0 if supply.kind == "quadratic" else 1e-6))
    factors = [c.time, 1.0][-question.scalings :]
    channels = [
        [
            _in_class(part, _whitening(P / weight / unit, old))
            for P, old, unit in zip(*each, factors, strict=True)
        ]
        for part, *each in zip(question.parts, proof.scalings, c.channels, strict=True)
    ]
    return Coordinates(_whitening(proof.lyapunov / weight / c.time, c.states), channels, c.time, level)


def _whitening(matrix: Array, basis: Array) -> Array:
    """A basis in which the symmetric `matrix` has the eigenvalues 1 and -1, unless it is near singular."""
    sizes, directions = np.linalg.eigh(basis.T @ matrix @ basis)
    if not sizes.any():
        return basis
    return basis @ directions / np.sqrt(np.maximum(np.abs(sizes), 1e-10 * np.abs(sizes).max()))
