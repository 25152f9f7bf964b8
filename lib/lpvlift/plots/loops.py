"""Figures of a feedback loop: frozen responses, a simulation, and the frozen cost."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from lpvlift.design import Design
from lpvlift.errors import InputError
from lpvlift.messages import quoted, unknown
from lpvlift.model.arrays import Array, count, positive_time
from lpvlift.model.objectives import H2, Channel
from lpvlift.model.plant import signal_labels
from lpvlift.model.realization import Frozen
from lpvlift.model.values import Box, Polytope, coordinate_labels
from lpvlift.plots.canvas import legend, panels, plain, title
from lpvlift.simulation.flows import ramp_response
from lpvlift.simulation.loop import FeedbackLoop, Simulation
from lpvlift.simulation.norms import frequency_response
from lpvlift.simulation.trajectory import Trajectory

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SIGNALS = ("parameters", "wp", "zp", "u", "y", "x", "xc")
_DASHES = ("-", "--", ":", "-.")


def plot_responses(
    loop: Design | FeedbackLoop,
    kind: str = "step",
    *,
    input: int | str = 0,
    outputs: Channel = None,
    duration: float | None = None,
    ax: Any = None,
) -> Figure:
    """Responses of the loop frozen at points across the range, with a panel for each output.

    Parameters
    ----------
    loop : Design or FeedbackLoop
    kind : "step" or "frequency"
    input : index or name of an entry of wp
    outputs : indices or names of entries of zp, optional
    duration : float, optional
        Of a step response. By default, until the outputs have settled.
    ax : Axes, one for each output, optional
    """
    from matplotlib import cm, colors

    loop = _loop(loop)
    plant, values = loop.plant, loop.plant.value_set
    if kind not in ("step", "frequency"):
        raise unknown("kind of response", kind, ("step", "frequency"))
    inputs, rows = H2(inputs=[input], outputs=outputs).channel(plant)
    points, source = values.spread(27), plain(signal_labels(plant, "wp")[inputs[0]])
    systems = [loop.at(point) for point in points]
    poles = np.concatenate([np.linalg.eigvals(system.A) for system in systems])
    poles = poles[poles.real != 0] if poles.real.any() else np.ones(1)
    if kind == "step":
        if duration is None:
            duration = _settling_time(systems, inputs[0], rows, 5 / np.abs(poles.real).min())
        span, unit = positive_time("duration", duration), np.eye(plant.sizes["wp"])[inputs[0]]
        runs = [loop.simulate(Trajectory.constant(point, span), unit, step=span / 500) for point in points]
        curves, across = [(run.t, run.zp) for run in runs], f"time after a unit step in {source}"
    else:
        grid = np.geomspace(np.abs(poles).min() / 10, np.abs(poles).max() * 10, 400)
        curves = [(grid, np.abs(frequency_response(system, grid)[:, :, inputs[0]])) for system in systems]
        across = f"frequency of {source}, in rad per unit of time"

    figure, axes = panels(ax, len(rows))
    shades: Any = ["C0"] * len(points)
    if isinstance(values, Box) and any(values.active):
        first = values.parameters[values.active.index(True)]
        scale = cm.ScalarMappable(colors.Normalize(*first.range), "viridis")
        shades = scale.to_rgba(np.array([values.point(values.coordinates(p))[first.name] for p in points]))
        figure.colorbar(scale, ax=axes, label=plain(first.name), aspect=15 + 10 * len(axes))
    for panel, row in zip(axes, rows, strict=True):
        for (abscissa, response), shade in zip(curves, shades, strict=True):
            panel.plot(abscissa, response[:, row], color=shade, lw=1)
        label = plain(signal_labels(plant, "zp")[row])
        panel.set_ylabel(label if kind == "step" else f"gain to {label}")
        if kind == "frequency":
            panel.set(
                xscale="log", yscale="log" if any(gain[:, row].any() for _, gain in curves) else "linear"
            )
        panel.grid(alpha=0.3)
    axes[0].set_title(title(plant.name, plant.is_stand_in))
    axes[-1].set_xlabel(across)
    return figure


def _settling_time(systems: list[Frozen], column: int, rows: list[int], longest: float) -> float:
    """A time by which the step responses have settled. The slowest pole may not show in these outputs."""
    times, responses = np.geomspace(1e-5 * longest, longest, 41), []
    with np.errstate(all="ignore"):
        for system in systems:
            states = np.array([ramp_response(system, t)[:, len(system.A) + column] for t in times])
            responses.append(states @ system.C[rows].T)
        left = np.abs(np.array(responses) - np.array(responses)[:, -1:]).max(axis=0)
        moving = np.flatnonzero((left > 0.01 * np.abs(responses).max(axis=(0, 1))).any(axis=1))
    return min(2 * times[moving[-1]], longest) if moving.size else longest


def plot_simulation(
    simulation: Simulation | Mapping[str, Simulation],
    signals: str | Sequence[str] = ("parameters", "zp", "u"),
    *,
    ax: Any = None,
) -> Figure:
    """Signals against time, with a panel for each of `signals` that the plant has.

    Parameters
    ----------
    simulation : Simulation, or {label: Simulation} to compare several
    signals : list of str
        Any of "parameters", "wp", "zp", "u", "y", "x" and "xc", or the name of one entry of them.
    ax : Axes, one for each panel, optional
    """
    runs = dict(simulation) if isinstance(simulation, Mapping) else {"": simulation}
    if not runs or not all(isinstance(run, Simulation) for run in runs.values()):
        raise InputError(f"expected a Simulation or {{label: Simulation}}, not {quoted(simulation)}")
    if not isinstance(signals, str | list | tuple) or not all(isinstance(name, str) for name in signals):
        raise InputError(f'signals must be a list such as ["zp", "u"], not {quoted(signals)}')
    names = [signals] if isinstance(signals, str) else list(signals)
    shown = {name: [_entries(run, name) for run in runs.values()] for name in names}
    shown = {name: entries for name, entries in shown.items() if any(entries)}
    if not shown:
        raise InputError(f"there is nothing to plot in the signals {quoted(names)}")

    figure, axes = panels(ax, len(shown))
    for panel, (name, entries) in zip(axes, shown.items(), strict=True):
        single = max(map(len, entries)) == 1
        for i, ((tag, run), columns) in enumerate(zip(runs.items(), entries, strict=True)):
            for j, (label, column) in enumerate(columns.items()):
                text = ", ".join(plain(part) for part in ("" if single else label, tag) if part != "")
                colour, dashes = f"C{i if single else j}", _DASHES[i % len(_DASHES)]
                panel.plot(run.t, column, color=colour, ls=dashes, lw=1.2, label=text or None)
        panel.set_ylabel(plain(next(iter(entries[0]), name) if single else name))
        panel.grid(alpha=0.3)
        legend(panel, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    plants = [run.plant for run in runs.values()]
    axes[0].set_title(title(plants[0].name, any(plant.is_stand_in for plant in plants)))
    axes[-1].set_xlabel("time")
    return figure


def _entries(run: Simulation, name: str) -> dict[str, Array]:
    """The labelled columns of a signal, or the one column of that name."""
    labels = {signal: signal_labels(run.plant, signal) for signal in _SIGNALS[1:-1]}
    labels["parameters"] = coordinate_labels(run.plant.value_set)
    labels["xc"] = [f"xc[{i}]" for i in range(run.xc.shape[1])]
    tables = {signal: dict(zip(labels[signal], getattr(run, signal).T, strict=True)) for signal in _SIGNALS}
    if name in _SIGNALS:
        return tables[name]
    for table in tables.values():
        if name in table:
            return {name: table[name]}
    raise unknown("signal", name, dict.fromkeys(itertools.chain(_SIGNALS, *labels.values())))


def plot_frozen_cost(loop: Design | FeedbackLoop, *, points: int = 21, ax: Any = None) -> Figure:
    """The frozen cost over the value set. For a design, the certified bound is shown too.

    One parameter gives a curve, and two a map. With more there is a curve for each, through the worst point,
    and for a polytope a curve from the centre to each vertex.

    Parameters
    ----------
    loop : Design or FeedbackLoop
    points : int
        The number of values along each parameter.
    ax : Axes, optional
    """
    bound = loop.gamma if isinstance(loop, Design) else None
    loop, shares = _loop(loop), np.linspace(0, 1, max(count("points", points), 2))
    values, label = loop.plant.value_set, plain(f"frozen {loop.objective}")
    heading = title(loop.plant.name, loop.plant.is_stand_in)
    if isinstance(values, Box) and not values.names:
        raise InputError("the plant has no parameters to plot against; its one cost is loop.frozen_cost()")
    if isinstance(values, Box) and len(values.names) == 2:
        across, up = (low + shares * (high - low) for low, high in zip(values.low, values.high, strict=True))
        costs = np.array([[loop.frozen_cost([a, b]) for a in across] for b in up])
        figure, (panel,) = panels(ax, 1)
        _map(panel, across, up, costs, label)
        note = "" if bound is None else f"certified bound {bound:.4g}"
        panel.set_title("\n".join(filter(None, (heading, note))))
        panel.set(xlabel=plain(values.names[0]), ylabel=plain(values.names[1]))
        return figure

    abscissa, name, paths = _paths(loop, shares)
    curves = {text: np.array([loop.frozen_cost(point) for point in path]) for text, path in paths.items()}
    figure, (panel,) = panels(ax, 1)
    for text, curve in curves.items():
        panel.plot(abscissa, np.where(np.isfinite(curve), curve, np.nan), label=plain(text))
    if (infinite := np.isinf(list(curves.values())).any(axis=0)).any():
        top: dict[str, Any] = {"transform": panel.get_xaxis_transform(), "label": "infinite cost"}
        panel.plot(abscissa[infinite], np.full(infinite.sum(), 0.97), "kx", **top)
    if bound is not None:
        panel.axhline(bound, color="black", ls="--", lw=1, label=f"certified bound {bound:.4g}")
    panel.set(xlabel=plain(name), ylabel=label, title=heading)
    panel.grid(alpha=0.3)
    legend(panel)
    return figure


def _paths(loop: FeedbackLoop, shares: Array) -> tuple[Array, str, dict[str, Any]]:
    """The abscissa, its label, and the points along each curve."""
    values = loop.plant.value_set
    if isinstance(values, Polytope):
        centre = values.centre
        rays = {
            f"vertex {i}": centre + shares[:, None, None] * (V - centre)
            for i, V in enumerate(values.vertices)
        }
        return shares, "share of the way from the centre to the vertex", rays
    sweeps = values.low + shares[:, None] * (values.high - values.low)
    if len(values.names) == 1:
        return sweeps[:, 0], values.names[0], {"frozen loop": sweeps}
    worst, own = values.coordinates(loop.worst_frozen().point), np.eye(len(values.names), dtype=bool)
    lines = {name: np.where(own[i], sweeps, worst) for i, name in enumerate(values.names)}
    return shares, "share of the parameter's range, with the others at the worst point", lines


def _map(ax: Axes, across: Array, up: Array, costs: Array, label: str) -> None:
    mesh = ax.pcolormesh(across, up, np.ma.masked_invalid(costs), shading="nearest", rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=label)
    worst = costs.max()
    i, j = np.nonzero(costs == worst)
    text = f"highest: {worst:.4g}" if np.isfinite(worst) else "infinite cost"
    ax.plot(across[j], up[i], "rx", label=text)
    legend(ax, frameon=True)  # black text needs a ground on the dark map


def _loop(given: Any) -> FeedbackLoop:
    if not isinstance(given, Design | FeedbackLoop):
        raise InputError(f"expected a Design or a FeedbackLoop, not {quoted(given)}")
    return given.loop if isinstance(given, Design) else given
