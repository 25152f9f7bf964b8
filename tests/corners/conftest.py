import itertools

import numpy as np
import pytest

from lpvlift.model.values import Box


def _holds(design, count=12):
    """The promised inequalities at random points and extreme rates, with dX/dt by differences."""
    values, proof, rng = design.plant.value_set, design.certificate, np.random.default_rng(1)
    is_box = isinstance(values, Box)
    ends = [p.rate or (-1e3, 1e3) for p in values.parameters] if is_box else []
    weight = design.objective.supply(design.plant).weight(design.gamma)
    for point, rates in itertools.product(values.sample(count, rng), itertools.product(*ends)):
        X = proof.lyapunov_at(point)
        dX = 0 * X
        for i, rate in enumerate(rates):
            p, h = values.coordinates(point), 1e-6 * (values.high - values.low) * np.eye(len(ends))[i]
            dX = dX + rate * (proof.lyapunov_at(p + h) - proof.lyapunov_at(p - h)) / (2 * h[i])
        G, K = design.plant.at(point), design.controller.at(point, rates if is_box else None)
        loop = np.linalg.inv(np.eye(len(K.D)) - K.D @ G.Dyu)
        u = loop @ np.hstack([K.D @ G.Cy, K.C, K.D @ G.Dyp])
        n, m = len(G.A), len(K.A)
        y = np.hstack([G.Cy, np.zeros((len(G.Cy), m)), G.Dyp]) + G.Dyu @ u
        A, B = np.hsplit(
            np.vstack(
                [
                    np.hstack([G.A, np.zeros((n, m)), G.Bp]) + G.Bu @ u,
                    np.hstack([np.zeros((m, n)), K.A, np.zeros((m, len(G.Bp.T)))]) + K.B @ y,
                ]
            ),
            [n + m],
        )
        C, D = np.hsplit(np.hstack([G.Cp, np.zeros((len(G.Cp), m)), G.Dpp]) + G.Dpu @ u, [n + m])
        objectives = [design.objective, *(each for each in design.constraints if hasattr(each, "bound"))]
        for objective, gamma in zip(objectives, proof.gammas, strict=True):
            (inputs, outputs), factor = objective.channel(design.plant), gamma / weight
            He, XB = factor * (dX + X @ A + A.T @ X), factor * X @ B[:, inputs]
            c, d = C[outputs], D[np.ix_(outputs, inputs)]
            if objective.kind == "h2":
                M = np.block([[He, XB], [XB.T, -gamma * np.eye(len(inputs))]])
                assert np.trace(c @ np.linalg.solve(factor * X, c.T)) < 1 and np.allclose(d, 0)
            else:
                M = np.block(
                    [
                        [He, XB, c.T],
                        [XB.T, -gamma * np.eye(len(inputs)), d.T],
                        [c, d, -gamma * np.eye(len(c))],
                    ]
                )
            np.linalg.cholesky(-M), np.linalg.cholesky(X)
    return True


@pytest.fixture
def holds():
    return _holds
