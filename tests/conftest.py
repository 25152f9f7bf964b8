"""Designs that several test files share, each synthesised once, and checks that share no library code."""

from functools import cache

import numpy as np
import pytest
from scipy.linalg import solve_continuous_lyapunov, solve_triangular

import lpvlift as ll

RECIPES = {
    "cells": ("academic", {"cells": [3, 2], "time_scale": 1}),  # the stand-in
    "polytope": ("polytopic", {"time_scale": 1}),
    "fixed": ("three_state_lti", {"constraints": [ll.L2Gain(outputs=[0, 1], bound=100)]}),
    "car": ("lane_keeping", {}),
    "stiff": ("spinning_disks", {}),
    "gain": ("polytopic", {"objective": ll.L2Gain()}),
    "quadratic": ("polytopic", {"objective": ll.QuadraticPerformance(-1, [[0.1, 0], [0, 0]], 1, bound=None)}),
}


@cache
def _design(name):
    plant, options = RECIPES[name]
    return ll.synthesize(ll.example_plant(plant), **options)


@pytest.fixture
def designs():
    return _design


@pytest.fixture(params=RECIPES)
def design(request):
    return _design(request.param)


def closed_loop(design, point, objective=None):
    G, (A, B, C, D) = design.plant.at(point), design.controller.at(point)
    inputs, outputs = (objective or design.objective).channel(design.plant)
    assert not D.any()
    return (
        np.block([[G.A, G.Bu @ C], [B @ G.Cy, A + B @ G.Dyu @ C]]),
        np.vstack([G.Bp, B @ G.Dyp])[:, inputs],
        np.hstack([G.Cp, G.Dpu @ C])[outputs],
        G.Dpp[np.ix_(outputs, inputs)],
    )


def points(design):
    values = design.plant.value_set
    return [*values.corners(), *values.sample(6, np.random.default_rng(0))]


def is_negative(M):
    sizes = np.sqrt(np.abs(M.diagonal()))
    return np.linalg.eigvalsh(M / np.outer(sizes, sizes))[-1] < 0


def response(loop, frequencies):
    A, B, C, D = loop
    return C @ np.linalg.solve(1j * frequencies[:, None, None] * np.eye(len(A)) - A, B) + D


class Independent:
    @staticmethod
    def certificate_holds(design):
        """The inequalities that `Certificate.lyapunov` promises, at corners and at random points."""
        X, gamma = design.certificate.lyapunov, design.gamma
        assert is_negative(-X)
        for point in points(design):
            A, B, C, D = closed_loop(design, point)
            He, XB, (p, m) = X @ A + A.T @ X, X @ B, D.shape
            if design.objective.kind == "h2":
                assert is_negative(np.block([[He, XB], [XB.T, -gamma * np.eye(m)]]))
                assert np.sum(solve_triangular(np.linalg.cholesky(X), C.T, lower=True) ** 2) < 1
                assert np.abs(D).max() < 1e-12
            else:
                assert is_negative(
                    np.block([[He, XB, C.T], [XB.T, -gamma * np.eye(m), D.T], [C, D, -gamma * np.eye(p)]])
                )
        return True

    @staticmethod
    def worst_h2(design, objective=None):
        loops = [closed_loop(design, point, objective) for point in points(design)]
        assert all(np.linalg.eigvals(A).real.max() < 0 for A, *_ in loops)
        return max(np.trace(C @ solve_continuous_lyapunov(A, -B @ B.T) @ C.T) for A, B, C, _ in loops)

    @staticmethod
    def responses(design, objective=None):
        loops = [closed_loop(design, point, objective) for point in points(design)]
        assert all(np.linalg.eigvals(A).real.max() < 0 for A, *_ in loops)
        return np.concatenate([response(loop, np.logspace(-3, 7, 400)) for loop in loops])

    @classmethod
    def worst_gain(cls, design, objective=None):
        return np.linalg.norm(cls.responses(design, objective), 2, axis=(1, 2)).max()


@pytest.fixture
def independent():
    return Independent
