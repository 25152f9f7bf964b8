"""What the figures show."""

import io
import math

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import lpvlift as ll

ODD = r"_cost in $\nosuch$"


@pytest.fixture(autouse=True)
def headless():
    matplotlib.use("Agg")
    yield
    pyplot.close("all")


def lines(ax):
    return {line.get_label(): line for line in ax.lines}


def texts(figure):
    """The figure's text as it is drawn."""
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(file := io.StringIO(), format="svg")
    return file.getvalue()


@pytest.fixture(scope="module")
def table():
    grid = {"a": [1.0, 0.4, 2.0], "scalings": ["full", "dg"]}
    return ll.sweep("academic", grid, bounds=["gamma_opt", "floor"], time_scale=1, workers=1, progress=False)


def test_the_sweep_in_the_papers_style(table):
    (ax,) = ll.plot_sweep(table).axes
    full, dg, floor = (lines(ax)[label] for label in ("lifted full block", "D/G", "floor"))
    assert (full.get_color(), full.get_ls(), dg.get_color(), dg.get_ls()) == ("red", "--", "blue", "-")
    rows = table[table.scalings == "full"].sort_values("a")
    np.testing.assert_array_equal(full.get_xydata(), rows[["a", "gamma_opt"]])
    np.testing.assert_array_equal(floor.get_ydata(), rows["floor"])
    assert math.isnan(dg.get_ydata()[-1])  # infeasible
    assert ax.get_xlabel() == "a" and "stand-in" in ax.get_title()


def test_the_second_panel_goes_on_to_the_limits(table):
    table = pd.read_csv(io.StringIO(table.assign(plant="Renamed").to_csv(index=False)))
    axes = Figure().subplots(1, 2)
    figure = ll.plot_sweep(table[table.a < 2], extended=table[table.a == 2], limits={"dg": 1.5}, ax=axes)
    assert figure is axes[0].figure and [ax.get_yscale() for ax in axes] == ["linear", "log"]
    assert [len(lines(ax)["lifted full block"].get_xdata()) for ax in axes] == [2, 3]
    assert lines(axes[1])["limit of D/G: 1.5"].get_xdata()[0] == 1.5
    assert all("stand-in" in ax.get_title() for ax in axes)


def test_further_names_of_the_grid_get_their_own_curves(table):
    dg = table[table.scalings == "dg"].drop(columns="scalings")
    (ax,) = ll.plot_sweep(pd.concat([dg.assign(cells=1), dg.assign(cells=2)])).axes
    assert set(lines(ax)) == {"D/G, cells = 1", "D/G, cells = 2", "floor"}


def test_step_responses_end_at_the_static_gains(designs):
    design = designs("polytope")
    (ax,) = ll.plot_responses(design, input="load", outputs="position", duration=100).axes
    for line, point in zip(ax.lines, design.plant.value_set.spread(27), strict=True):
        A, B, C, _ = design.loop.at(point)
        assert line.get_ydata()[-1] == pytest.approx(-(C @ np.linalg.solve(A, B))[0, 0])


def test_a_pole_that_does_not_show_does_not_stretch_the_time_axis():
    loop = ll.FeedbackLoop(ll.Plant(A=np.diag([-1, -1e-3]), Bp=[[1], [1]], Cp=np.eye(2)), None)
    fast, slow = (ll.plot_responses(loop, outputs=i).axes[0].lines[0].get_xdata()[-1] for i in (0, 1))
    assert 4 < fast < 12 and slow == pytest.approx(5000)


def test_frequency_responses_peak_at_the_gain(designs):
    design = designs("car")
    figure = ll.plot_responses(design, "frequency")
    assert [ax.get_ylabel() for ax in figure.axes] == ["gain to offset", "gain to steering_effort", "v"]
    gain = design.loop.frozen_cost([35], ll.L2Gain(inputs=0, outputs=0))
    assert figure.axes[0].lines[-1].get_ydata().max() == pytest.approx(gain, rel=0.01)


def test_simulations_side_by_side(designs):
    design, path = designs("car"), ll.Trajectory.steps(1, {"v": [10, 35]})
    loops = {"scheduled": design.loop, "fixed": ll.FeedbackLoop(design.plant, design.controller.at([20]))}
    runs = {name: loop.simulate(path, {"curvature": 1}, step=0.1) for name, loop in loops.items()}
    axes = ll.plot_simulation(runs, ["parameters", "zp", "steering"]).axes
    assert [ax.get_ylabel() for ax in axes] == ["v", "zp", "steering"]
    np.testing.assert_array_equal(lines(axes[1])["offset, fixed"].get_ydata(), runs["fixed"].zp[:, 0])
    np.testing.assert_array_equal(lines(axes[2])["scheduled"].get_ydata(), runs["scheduled"].u[:, 0])


def test_the_frozen_cost_as_a_curve_and_as_a_map(designs):
    car, cells, polytope = designs("car"), designs("cells"), designs("polytope")
    curve, bound = ll.plot_frozen_cost(car, points=3).axes[0].lines
    assert curve.get_xydata().tolist() == [[v, car.loop.frozen_cost([v])] for v in (10, 22.5, 35)]
    assert bound.get_ydata()[0] == car.gamma
    ax = ll.plot_frozen_cost(cells, points=3).axes[0]
    assert ax.collections[0].get_array()[2, 0] == cells.loop.frozen_cost({"delta1": -0.8, "delta2": 0.6})
    assert "stand-in" in ax.get_title()
    ray = lines(ll.plot_frozen_cost(polytope, points=3).axes[0])["vertex 2"]
    assert ray.get_ydata()[-1] == pytest.approx(
        polytope.loop.frozen_cost(polytope.plant.value_set.vertices[2])
    )


def test_three_parameters_and_odd_names():
    ranges, names = {ODD: (1, 2), "b": (1, 3), "c": (0, 1)}, {"zp": [ODD], "wp": [ODD]}
    matrices = {"A": 0, "Bw": -np.ones((1, 3)), "Cz": np.ones((3, 1)), "Bp": 1, "Cp": 1}
    loop = ll.FeedbackLoop(ll.Plant(name=ODD, parameters=ranges, signal_names=names, **matrices), None)
    costs = ll.plot_frozen_cost(loop, points=3)
    assert lines(costs.axes[0])["b"].get_ydata() == pytest.approx([1 / 4, 1 / 6, 1 / 8])
    run = loop.simulate(ll.Trajectory.constant([1, 1, 1], 1), step=0.5)
    table = pd.DataFrame({ODD: [1, 2], "gamma_opt": [3, 4], "plant": ODD})
    for figure in (
        costs,
        ll.plot_responses(loop, "frequency"),
        ll.plot_simulation(run),
        ll.plot_sweep(table),
    ):
        assert texts(figure).count(f">{ODD}</text>") >= 2


def test_bad_arguments(designs, table):
    for call, message in [
        (lambda: ll.plot_sweep([1, 2]), "the table that sweep returns"),
        (lambda: ll.plot_sweep(table, "b"), "unknown numeric column"),
        (lambda: ll.plot_sweep(table, y="gamma"), "no column 'gamma'"),
        (lambda: ll.plot_sweep(table, limits={"full": 2}, ax=Figure().subplots()), "2 Matplotlib Axes"),
        (lambda: ll.plot_responses(designs("car"), "bode"), "unknown kind"),
        (lambda: ll.plot_responses(designs("car").plant), "a Design or a FeedbackLoop"),
        (lambda: ll.plot_frozen_cost(designs("fixed")), "no parameters"),
        (lambda: ll.plot_simulation(designs("car")), "expected a Simulation"),
    ]:
        with pytest.raises(ll.InputError, match=message):
            call()
