"""A plant and a controller in feedback: frozen, simulated, and under white noise."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lpvlift.errors import InputError
from lpvlift.messages import located, quoted
from lpvlift.model.arrays import Array, count, real_array
from lpvlift.model.checks import require_no_feedthrough
from lpvlift.model.labels import aligned, require_order
from lpvlift.model.objectives import H2, Objective
from lpvlift.model.plant import Plant
from lpvlift.model.realization import Frozen, Realization
from lpvlift.model.values import Box, Point, coordinates
from lpvlift.proof.corner_certificate import Synthesised
from lpvlift.simulation import flows, holds, hybrid, norms, rates, switching
from lpvlift.simulation.caching import cached
from lpvlift.simulation.controllers import control_law, switching_cells
from lpvlift.simulation.discrete import DiscreteController
from lpvlift.simulation.grid import (
    Samples,
    disturbance_samples,
    parameter_samples,
    staircase,
    time_grid,
    with_rates,
)
from lpvlift.simulation.leaks import with_leak
from lpvlift.simulation.trajectory import Trajectory
from lpvlift.theory.closed_loop import frozen_loop


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Simulation:
    """The signals of a run, with a row for each of `t`. At a jump, the time occurs twice.

    `parameters` has a column for each parameter, or for each entry of a polytope's block row by row.
    `x` is the plant's state, and `xc` the controller's.
    """

    plant: Plant
    t: Array
    parameters: Array
    x: Array
    xc: Array
    wp: Array
    zp: Array
    u: Array
    y: Array

    def __repr__(self) -> str:
        return f"<Simulation: {len(self.t)} samples over {self.t[-1]:g}>"


class Estimate(NamedTuple):
    """What `FeedbackLoop.monte_carlo_cost` returns: the `mean`, and its `standard_error`."""

    mean: float
    standard_error: float


class WorstPoint(NamedTuple):
    """What `FeedbackLoop.worst_frozen` returns: the `point`, and its `cost`."""

    point: Point
    cost: float


class WorstTrajectory(NamedTuple):
    """What `FeedbackLoop.worst_switching` returns: the `trajectory`, and its `cost`."""

    trajectory: Trajectory
    cost: float


class FeedbackLoop:
    """A plant under u = K y, with no minus sign. `design.loop` is that of a design.

    Parameters
    ----------
    plant : Plant
    controller
        A design or its `controller`; a tuple (A, B, C, D); a static gain; a python-control system; a `Plant`
        whose channel u -> y is the controller; None for u = 0; or a function from a point to a fixed
        controller, always of the same order. With `design.sampled(dt)`, the plant stays continuous.
    objective : H2, L2Gain, QuadraticPerformance or Passivity, optional
        What the frozen costs measure, by default a design's own or `H2()`. Noise costs use its channel.

    Examples
    --------
    >>> plant = Plant(parameters={"k": (1, 4)}, A=0, Bw=-1, Cz=1, Bp=1, Bu=1, Cp=1, Cy=1)
    >>> loop = FeedbackLoop(plant, -1)
    >>> loop.frozen_cost({"k": 1}), round(loop.h2_cost(Trajectory.steps(0.1, {"k": [1, 4]})), 3)
    (0.25, 0.144)
    """

    def __init__(self, plant: Plant, controller: Any, objective: Objective | None = None) -> None:
        if not isinstance(plant, Plant):
            raise InputError(f"FeedbackLoop takes a Plant and then a controller, not {quoted(plant)}")
        if not isinstance(objective, Objective | None):
            raise InputError(f"objective must be an objective such as L2Gain(), not {quoted(objective)}")
        self._dt = controller.dt if isinstance(controller, DiscreteController) else None
        if self._dt or isinstance(getattr(controller, "controller", None), Synthesised):  # of a design
            for signal in ("y", "u"):
                labels, names = (each.signal_names.get(signal, ()) for each in (controller.plant, plant))
                require_order(f"the design's {signal}", labels, names, "give the plant the design's order")
            objective = objective or controller.objective
            controller = controller if self._dt else controller.controller
        plant = (
            with_leak(plant, controller.continuous, controller.dt)
            if self._dt
            else with_leak(plant, controller)
        )
        self.plant, self.controller, self.objective = plant, controller, objective or H2()
        self._law, values = control_law(controller, plant), plant.value_set
        self._centre = coordinates(values, values.centre)
        self._order = len(self._law(values.centre).A)
        self._cells = switching_cells(controller, values)
        self._needs_rates = isinstance(controller, Synthesised | DiscreteController) and getattr(
            controller, "needs_rates", False
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.plant, self.controller, self.objective)

    def at(self, point: Point = None) -> Frozen:
        """The frozen loop (A, B, C, D) from wp to zp. The plant's states come first."""
        self._require_continuous("a frozen loop in continuous time")
        return self._closed(self.plant.at(point), point)

    def frozen_cost(self, point: Point = None, objective: Objective | None = None) -> float:
        """The objective's gamma for the loop frozen at `point`, or inf if that is not stable."""
        loop = self if objective is None else FeedbackLoop(self.plant, self.controller, objective)
        return loop._frozen_costs()(coordinates(self.plant.value_set, point))

    def worst_frozen(self) -> WorstPoint:
        """The frozen point of the highest cost that a grid and a local search find, and that cost."""
        point, cost = switching.worst_point(self._frozen_costs(), self.plant.value_set, self._cells)
        return WorstPoint(self._point(point), cost)

    def simulate(
        self,
        trajectory: Trajectory,
        disturbance: Any = None,
        *,
        initial_state: Any = None,
        step: float | None = None,
    ) -> Simulation:
        """The loop's signals while the parameters follow `trajectory`.

        Parameters
        ----------
        trajectory : Trajectory
        disturbance : Trajectory, function of time, or constant value, optional
            wp, as its entries in order or as {name: value}. A trajectory keeps its last value when it ends.
        initial_state : list of numbers, optional
            The plant's state, or the plant's followed by the controller's. The rest starts at zero.
        step : float, optional
            The longest step, by default a thousandth of the duration. It need not resolve fast poles.
        """
        path, sizes = parameter_samples(trajectory, self.plant.value_set), self.plant.sizes
        with located("disturbance"):
            given = _as_trajectory({} if disturbance is None else disturbance, trajectory.duration)
        outside, ticks = disturbance_samples(given, self.plant), None
        if self._dt:
            ticks = hybrid.instants(trajectory.duration, self._dt, np.append(outside.times, path.times))
        t, rows = time_grid(path, self._cells, step, outside, instants=ticks)
        p, wp = np.hsplit(rows, [path.rows.shape[1]])
        rates.warn_if_too_fast(path, self.plant.value_set)
        if ticks is not None:
            speeds = dict(zip(ticks.tolist(), hybrid.slopes(path, ticks, self._rate_limits()), strict=True))
            start = self._start(initial_state)
            signals = hybrid.run(self.plant.at, self._discrete, Samples(t, p), wp, speeds, start)
            return Simulation(plant=self.plant, **signals)
        starts, ends = with_rates(Samples(t, p)) if self._needs_rates else (p[:-1], p[1:])
        system = cached(self._with_all_outputs)
        advance = cached(lambda point, span: flows.ramp_response(system(point), span))
        states, outputs = [self._start(initial_state)], []
        with np.errstate(all="ignore"):  # an unstable loop may overflow
            for k in range(len(t)):
                x, (_, _, C, D) = states[k], system(starts[k] if k < len(starts) else ends[-1])
                outputs.append(C @ x + D @ wp[k])
                if k + 1 < len(t):
                    if (half := (t[k + 1] - t[k]) / 2) > 0:
                        change = (wp[k + 1] - wp[k]) / 2
                        x = advance(starts[k], half) @ np.concatenate([x, wp[k], change])
                        x = advance(ends[k], half) @ np.concatenate([x, wp[k] + change, change])
                    states.append(x)
        x, xc = np.hsplit(np.array(states), [sizes["x"]])
        zp, u, y = np.hsplit(np.array(outputs), [sizes["zp"], sizes["zp"] + sizes["u"]])
        return Simulation(plant=self.plant, t=t, parameters=p, x=x, xc=xc, wp=wp, zp=zp, u=u, y=y)

    def h2_cost(self, trajectory: Trajectory, *, periodic: bool = True, step: float | None = None) -> float:
        """The mean variance of zp along `trajectory` under unit white noise wp, by the covariance equation.

        With `periodic`, the trajectory has been repeating for ever, and the cost is inf if that is unstable.
        Otherwise the loop starts at rest. `step` is that of `simulate`.
        """
        path, flow = parameter_samples(trajectory, self.plant.value_set), self._noise_flows()
        rates.warn_if_too_fast(path, self.plant.value_set, periodic)
        pieces, duration = self._pieces(path, step, split_rests=False)
        return flows.mean_cost((flow(*piece) for piece in pieces), duration, periodic)

    def monte_carlo_cost(
        self,
        trajectory: Trajectory,
        *,
        runs: int = 1000,
        seed: int = 0,
        periodic: bool = True,
        step: float | None = None,
    ) -> Estimate:
        """`h2_cost` estimated from random paths of the state, with the estimate's standard error.

        Each step adds the output energy to be expected from the state that it starts at, so fast poles cause
        no bias. If `periodic`, the paths start at draws from the steady state.
        """
        path, flow, rng = parameter_samples(trajectory, self.plant.value_set), self._noise_flows(), _rng(seed)
        if count("runs", runs) < 2 or runs > 10**6:
            raise InputError(f"runs must be between 2 and a million, not {runs}")
        rates.warn_if_too_fast(path, self.plant.value_set, periodic)
        pieces, duration = self._pieces(path, step, split_rests=True)
        unbounded = Estimate(math.inf, math.inf)
        x, energy = np.zeros((len(flow(*pieces[0]).Phi), runs)), np.zeros(runs)
        with np.errstate(all="ignore"):
            if periodic:
                if (P := flows.chained(flow(*piece) for piece in pieces).steady_covariance()) is None:
                    return unbounded
                x = flows.gaussian(P, runs, rng)
            for piece in pieces:
                Phi, Q, W, c = flow(*piece)
                energy += np.sum(x * (W @ x), axis=0) + c
                if not (np.isfinite(energy).all() and np.isfinite(Q).all()):
                    return unbounded
                x = Phi @ x + flows.gaussian(Q, runs, rng)
            costs = energy / duration
            return Estimate(float(costs.mean()), float(costs.std(ddof=1)) / math.sqrt(runs))

    def worst_switching(self, *, trials: int = 900, seed: int = 0) -> WorstTrajectory:
        """A bad periodic switching trajectory and its `h2_cost`: a lower bound on the loop's worst case.

        The cost is at least the worst frozen one, and inf if the switching destabilises the loop. Parameters
        with rate bounds do not jump, but move as fast as they may.
        """
        self._require_continuous("the search for a bad switching")
        values, flow, rng = self.plant.value_set, self._noise_flows(), _rng(seed)
        trials, channel = (
            count("trials", trials),
            H2(inputs=self.objective.inputs, outputs=self.objective.outputs),
        )
        point, frozen = FeedbackLoop(self.plant, self.controller, channel).worst_frozen()
        start = coordinates(values, point)
        systems = (self.at(p) for p in (start, *switching.corners(values)))
        poles = np.concatenate([np.linalg.eigvals(system.A) for system in systems])
        poles = poles[poles != 0] if poles.any() else -np.ones(1)
        best = WorstTrajectory(Trajectory.constant(point, 1 / np.abs(poles).min()), frozen)
        if frozen == math.inf:
            return best

        limits = rates.bounds(values)

        def cost(schedule: switching.Schedule) -> float:
            if limits is not None:
                schedule = staircase(rates.coarse(rates.ramped(schedule, limits, start)), self._needs_rates)
            return flows.mean_cost((flow(*piece) for piece in schedule), sum(h for _, h in schedule), True)

        schedule = switching.bad_schedule(cost, values, start, poles, trials, rng)
        if limits is None:
            found = Trajectory.steps([hold for _, hold in schedule], [self._point(p) for p, _ in schedule])
        else:
            times, rows = rates.ramped(schedule, limits, start)
            found = Trajectory(times, [self._point(p) for p in rows])
        switched = self.h2_cost(found)
        return WorstTrajectory(found, switched) if switched > frozen * (1 + 1e-8) else best

    def __repr__(self) -> str:
        return f"<FeedbackLoop: {self.plant.sizes['x']} + {self._order} states, {self.objective}>"

    def _require_continuous(self, what: str) -> None:
        if self._dt:
            raise InputError(
                f"{what} needs a continuous controller, and this one is sampled; use design.loop"
            )

    def _rate_limits(self) -> Array | None:
        return hybrid.rate_limits(self.plant.value_set, self.controller.value_set)

    def _discrete(self, p: Array, speeds: Array) -> Frozen:
        return self._law(*map(self._point, (p, speeds) if self._needs_rates else (p,)))

    def _pieces(
        self, path: Samples, step: float | None, split_rests: bool
    ) -> tuple[switching.Schedule, float]:
        """The arguments of `_noise_flows` along the path, and how long they last."""
        if self._dt:
            pieces = hybrid.periods(path, self._dt, self._rate_limits())
            return pieces, len(pieces) * self._dt
        grid = time_grid(path, self._cells, step, split_rests=split_rests)
        return staircase(grid, self._needs_rates), float(path.times[-1])

    def _point(self, p: Array) -> Point:
        values = self.plant.value_set
        return values.point(p) if isinstance(values, Box) else p.reshape(values.shape)

    def _split(self, p: Array) -> list[Array]:
        """The point, and the rates if they follow it."""
        return np.split(p, 1 + (self._needs_rates and len(p) > len(self._centre)))

    def _closed(self, plant: Realization, point: Point, *speeds: Array) -> Frozen:
        values = self.plant.value_set
        K, where = self._law(*map(self._point, (coordinates(values, point), *speeds))), values.describe
        if len(K.A) != self._order:
            raise InputError(f"the controller has {len(K.A)} states at {where(point)}, not {self._order}")
        try:
            loop = frozen_loop(plant, K)
        except np.linalg.LinAlgError:
            raise InputError(f"the loop is not well-posed at {where(point)}: I - D Dyu is singular") from None
        return Frozen(loop.A11, loop.B1, loop.C1, loop.D)

    def _with_all_outputs(self, p: Array) -> Frozen:
        """The frozen loop from wp to (zp, u, y)."""
        G, sizes = self.plant.at(self._split(p)[0]), self.plant.sizes
        Cp = np.vstack([G.Cp, np.zeros((sizes["u"], sizes["x"])), G.Cy])
        Dpp = np.vstack([G.Dpp, np.zeros((sizes["u"], sizes["wp"])), G.Dyp])
        Dpu = np.vstack([G.Dpu, np.eye(sizes["u"]), G.Dyu])
        return self._closed(G.replace(Cp=Cp, Dpw=Cp[:, :0], Dpp=Dpp, Dpu=Dpu), *self._split(p))

    def _plants(self) -> Callable[[Array], Realization]:
        """Frozen plants, without the rounding error of a feedthrough that vanishes on the channel."""
        (inputs, outputs), kept = self.objective.channel(self.plant), np.ones(self.plant.Dpp.shape)
        with suppress(InputError):
            require_no_feedthrough(self.plant, inputs, outputs)
            kept[np.ix_(outputs, inputs)] = 0

        def plant(p: Array) -> Realization:
            G = self.plant.at(p[: len(self._centre)])
            return G.replace(Dpp=G.Dpp * kept)

        return plant

    def _systems(self) -> Callable[[Array], Frozen]:
        plant = self._plants()
        return cached(lambda p: self._closed(plant(p), *self._split(p)))

    def _frozen_costs(self) -> Callable[[Array], float]:
        supply = self.objective.supply(self.plant)
        if dt := self._dt:
            plant = self._plants()
            return cached(lambda p: holds.cost(plant(p), self._discrete(p, 0 * p), supply, dt))
        system = self._systems()
        return cached(lambda p: norms.cost(system(p), supply))

    def _noise_flows(self) -> Callable[[Array, float], flows.Flow]:
        inputs, outputs = self.objective.channel(self.plant)
        supply = H2(inputs=inputs, outputs=outputs).supply(self.plant)
        frozen: Callable[[Array], Any] = self._plants() if self._dt else self._systems()

        def refusal(p: Array) -> InputError:
            place = self.plant.value_set.describe(p[: len(self._centre)])
            return InputError(
                f"the H2 cost is infinite: wp feeds through to zp at {place}; "
                "choose a channel without feedthrough, as in FeedbackLoop(plant, K, H2(outputs=[0]))"
            )

        def flow(p: Array, span: float) -> flows.Flow:
            if (chosen := norms.channel(frozen(p), supply)).D.any():
                raise refusal(p)
            return flows.flow(chosen, span)

        def period(p: Array, dt: float) -> flows.Flow:
            if holds.feeds_through(G := frozen(p), supply):
                raise refusal(p)
            K = self._discrete(*np.split(p, 3)[1:])
            return holds.noise_flow(*holds.sampled_loop(G, K, supply, dt), dt)

        return cached(period if self._dt else flow)

    def _start(self, state: Any) -> Array:
        n = self.plant.sizes["x"]
        state = aligned("initial_state", state, self.plant.signal_names.get("x", ()), ())
        given = np.zeros(n) if state is None else real_array("initial_state", state).ravel()
        if len(given) not in (n, n + self._order):
            raise InputError(
                f"initial_state needs {n} entries, or {n + self._order} with the controller's, "
                f"not {len(given)}"
            )
        return np.append(given, np.zeros(n + self._order - len(given)))


def _as_trajectory(given: Any, duration: float) -> Trajectory:
    if isinstance(given, Trajectory):
        return given
    return (Trajectory.from_function if callable(given) else Trajectory.constant)(given, duration)


def _rng(seed: Any) -> np.random.Generator:
    if isinstance(seed, bool) or not isinstance(seed, numbers.Integral) or int(seed) < 0:
        raise InputError(f"seed must be a whole number of at least 0, not {quoted(seed)}")
    return np.random.default_rng(int(seed))
