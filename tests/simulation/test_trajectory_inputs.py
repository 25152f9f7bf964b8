"""Times count in seconds in whatever form they come, and points keep their names."""

import datetime

import control
import numpy as np
import pandas as pd
import pytest

import lpvlift as ll
from lpvlift import Trajectory

LOOP = ll.FeedbackLoop(ll.Plant.from_expressions(parameters={"k": (1, 4)}, A="-k", Bp=1, Cp=1), None)
STAMPS = pd.date_range("2020-01-01", periods=2, freq="10s")


@pytest.mark.parametrize(
    "times",
    [
        STAMPS - STAMPS[0],
        pd.Series(STAMPS - STAMPS[0]),
        list(STAMPS - STAMPS[0]),
        np.array([0, 10_000], "m8[ms]"),
        np.array([0, 10**10], "m8[ns]"),
        [0, np.timedelta64(10_000, "ms")],
        [datetime.timedelta(0), datetime.timedelta(seconds=10)],
        np.array([0, datetime.timedelta(seconds=10)], object),
    ],
)
def test_times(times):
    assert Trajectory(times, [1, 2]).times.tolist() == [0, 10]


@pytest.mark.parametrize(
    "time",
    [
        pd.Timedelta("500ms"),
        np.timedelta64(500, "ms"),
        np.timedelta64(5 * 10**8, "ns"),
        datetime.timedelta(0, 0.5),
    ],
)
def test_every_time_argument(time):
    assert Trajectory.constant(1, time).duration == 0.5
    assert Trajectory.steps(time, [1, 2]).duration == 1
    assert Trajectory.steps([2, time], [1, 2]).duration == 2.5
    assert Trajectory.from_function(abs, time, resolution=time / 10).duration == 0.5
    assert Trajectory([0, 1], [0, 4])(time) == 2
    assert LOOP.simulate(Trajectory.constant(1, 1), step=time).t.tolist() == [0, 0.5, 1]


def test_nanoseconds_are_kept():
    assert Trajectory.constant(1, pd.Timedelta(1500, "ns")).duration == pytest.approx(1.5e-6)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (STAMPS, "subtract the first"),
        (STAMPS.tz_localize("UTC"), "subtract the first"),
        (np.array([0, 10], "M8[s]"), "subtract the first"),
        (np.array([0, 1], "m8[M]"), "no fixed length"),
        (np.array([0, 1], "m8"), "no fixed length"),
        (np.array([0, "NaT"], "m8[s]"), "NaN"),
        (np.ma.array([0, 1], mask=[0, 1]), "masked"),
    ],
)
def test_what_is_no_time_is_refused(times, message):
    with pytest.raises(ll.InputError, match=message):
        Trajectory(times, [1, 2])


TABLE = pd.DataFrame({"q": [3.0, 4.0], "p": [1.0, 2.0]})


@pytest.mark.parametrize(
    "points",
    [
        TABLE,
        TABLE.to_records(index=False),
        list(TABLE.itertuples(index=False)),
        [row for _, row in TABLE.iterrows()],
        [TABLE.iloc[0], {"p": 2, "q": 4}],
    ],
)
def test_points_keep_their_names(points):
    assert Trajectory([0, 1], points)(1) == Trajectory.steps(1, points)(2) == {"p": 2, "q": 4}


def test_a_row_keeps_its_names_and_a_column_is_a_list():
    row = TABLE.iloc[0]
    assert Trajectory.constant(row, 1)(0) == {"p": 1, "q": 3}
    jump = Trajectory.from_function(lambda t: row * (t > 0.5), 1, resolution=0.1)
    assert jump(0.51) == {"p": 1, "q": 3}
    assert Trajectory([0, 1], TABLE["q"])(1) == 4


@pytest.mark.parametrize(
    ("points", "message"),
    [
        (TABLE.set_axis(["p", "p"], axis=1), "'p' twice"),
        ([[1, 3], TABLE.iloc[1]], "some have none"),
        ({"p": STAMPS - STAMPS[0]}, "timedelta"),
        ({"p": np.ma.array([1, 2], mask=[0, 1])}, "masked"),
    ],
)
def test_doubtful_points_are_refused(points, message):
    with pytest.raises(ll.InputError, match=message):
        Trajectory([0, 1], points)


def test_a_transfer_function_is_no_function_of_time():
    with pytest.raises(ll.InputError, match="function of time"):
        LOOP.simulate(Trajectory.constant(1, 1), control.tf(1, [1, 1]))
