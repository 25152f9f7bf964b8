"""An input is read as what it means, or refused. It is never read as something else."""

import collections
import datetime
import fractions
import json
import pickle

import control
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import lpvlift as ll
from lpvlift.model.arrays import count, positive_number

SECOND = np.timedelta64(1, "s")
A = [[0, 1], [-2, -3]]
BUILDERS = {
    "lfr": ll.Plant,
    "expressions": ll.Plant.from_expressions,
    "affine": lambda signal_names=None, **matrices: ll.Plant.from_affine(
        matrices, {}, parameters={}, signal_names=signal_names
    ),
}


@pytest.fixture(params=BUILDERS)
def build(request):
    return BUILDERS[request.param]


class Quantity(np.ndarray):
    unit = "km/h"


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (np.ma.array([[1, 2]], mask=[[0, 1]]), "masked"),
        ([np.ma.array([1, 2], mask=[0, 1])], "masked"),
        ([[1, np.ma.masked]], "masked"),
        (np.array([[1, 2]], "m8[ns]"), "timedelta"),
        ([[1, SECOND]], "timedelta"),
        (np.array([[1, SECOND]], object), "timedelta"),
        (np.array([[1, 2]], "M8[ns]"), "dates"),
        ([[1, datetime.date(2020, 1, 1)]], "dates"),
        (np.array([[1, np.complex128(2j)]], object), "complex"),
        ([[1, 2j]], "complex"),
        (sparse.csr_array([[1, 2j]]), "complex"),
        (np.ones((1, 2)).view(Quantity), "unit"),
        (np.ones((1, 2), [("gain", float)]), "numbers only"),
        (bytearray(b"12"), "numbers only"),
        ({1, 2}, "number"),
        ({0: 1, 1: 2}, "number"),
        (np.polynomial.Polynomial([1, 2]), "number"),
        (pd.Series([1, None], dtype="Int64"), "number|NaN"),
    ],
)
def test_what_a_cast_would_change_is_refused(build, row, message):
    with pytest.raises(ll.InputError, match=f"matrix Cy.*({message})"):
        build(A=A, Cy=row)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize(
    "row",
    [
        lambda: np.matrix("1 2"),
        lambda: sparse.coo_matrix([[1, 2]]),
        lambda: np.ma.array([[1, 2]]),
        lambda: np.array([[1, 2]], np.uint8),
        lambda: np.array([[1, 2]], complex),
        lambda: np.array([[1, fractions.Fraction(2)]], object),
        lambda: [["1", "2e0"]],
        lambda: pd.DataFrame([[1, 2]]),
        lambda: pd.Series([1, 2], dtype="Int64"),
    ],
)
def test_other_containers_of_numbers_are_read(build, row):
    assert build(A=A, Cy=row()).Cy.tolist() == [[1, 2]]


def test_a_list_that_holds_itself_is_refused(build):
    rows = []
    rows += [rows, rows]
    with pytest.raises(ll.InputError, match="matrix A"):
        build(A=rows)


@pytest.mark.parametrize("value", [True, np.True_, SECOND, np.timedelta64(1, "ns"), datetime.timedelta(1)])
@pytest.mark.parametrize(
    "use",
    [
        lambda value: positive_number("gap", value),
        lambda value: count("cells", value),
        lambda value: ll.L2Gain(bound=value),
        lambda value: ll.H2(outputs=[value]),
        lambda value: ll.Parameter("p", (0, 1), repeat=value),
        lambda value: ll.Plant(A=1, constants={"c": value}),
        lambda value: ll.Plant(A=A, Cy=A).weighted(y={value: 2}),
        lambda value: ll.Plant(A=A, Cy=A).weighted(y={0: value}),
    ],
)
def test_truth_values_and_timedeltas_are_no_numbers(use, value):
    with pytest.raises(ll.InputError):
        use(value)


def test_integers_past_floating_point():
    assert ll.L2Gain(bound=10**400).bound is None
    with pytest.raises(ll.InputError, match="positive number"):
        positive_number("gap", 10**5000)


def test_a_python_range_is_no_range_of_a_parameter():
    with pytest.raises(ll.InputError, match=r"\[low, high\]"):
        ll.Parameter("p", range(1, 3))


@pytest.mark.parametrize(
    "use",
    [
        lambda names: ll.Plant(A=A, signal_names={"x": names}),
        lambda names: ll.Passivity(inputs=names),
        lambda names: ll.QuadraticPerformance(outputs=names),
        lambda names: ll.Plant.from_control(control.ss(A, A, A, 0, inputs=["a", "b"]), u=names, y=0),
    ],
)
@pytest.mark.parametrize(("names", "message"), [({"a", "b"}, "no order"), ({"a": 1, "b": 0}, "ignored")])
def test_names_need_an_order(use, names, message):
    with pytest.raises(ll.InputError, match=message):
        use(names)
    use({"a": 0, "b": 1})
    use({"a": "m", "b": "s"}.keys())


def test_a_set_serves_only_where_order_does_not_matter():
    assert ll.H2(outputs={"b", "a"}) == ll.H2(outputs=["a", "b"])
    with pytest.raises(ll.InputError, match="no order"):
        ll.Plant(parameters={ll.Parameter("p", (0, 1)), ll.Parameter("q", (0, 1))})


STATES = ["position", "speed"]
TABLE = pd.DataFrame(A, STATES, STATES)


@pytest.mark.parametrize("table", [TABLE, TABLE.iloc[::-1], TABLE[STATES[::-1]], TABLE.iloc[::-1, ::-1]])
def test_tables_are_read_by_name(build, table):
    column = pd.Series({"speed": 5, "position": 4})
    plant = build(A=table, Bu=column, Cy=column, Cp=[column], signal_names={"x": STATES})
    assert plant.A.tolist() == A
    assert plant.Bu.T.tolist() == plant.Cy.tolist() == plant.Cp.tolist() == [[4, 5]]


def test_with_no_names_tables_must_agree(build):
    assert build(A=TABLE, Bu=TABLE["speed"]).A.tolist() == A
    for matrices in ({"A": TABLE[STATES[::-1]]}, {"A": TABLE, "Bu": TABLE["speed"][::-1]}):
        with pytest.raises(ll.InputError, match="give signal_names"):
            build(**matrices)
    with pytest.raises(ll.InputError, match="give signal_names"):
        ll.Plant.from_affine({"A": TABLE}, {"p": {"A": TABLE.iloc[::-1, ::-1]}}, parameters={"p": (0, 1)})


@pytest.mark.parametrize(
    ("labels", "message"), [(["speed", "pos"], "only in part"), (["speed"] * 2, "twice")]
)
def test_doubtful_labels_are_refused(build, labels, message):
    with pytest.raises(ll.InputError, match=message):
        build(A=pd.DataFrame(A, columns=labels), signal_names={"x": STATES})


def test_a_quadratic_weight_must_have_the_order_of_its_channel():
    plant = ll.Plant(A=A, Bp=[0, 1], Cp=np.eye(2), signal_names={"zp": STATES})
    R = pd.DataFrame(np.diag([1, 4]), STATES[::-1], STATES[::-1])
    with pytest.raises(ll.InputError, match="R has the order"):
        pickle.loads(pickle.dumps(ll.QuadraticPerformance(R=R))).supply(plant)
    root = ll.QuadraticPerformance(R=R, outputs=R.columns).supply(plant).outputs
    np.testing.assert_allclose(root.T @ root, np.diag([4, 1]))


@pytest.mark.parametrize(
    "point",
    [
        pd.Series({"q": 2, "p": 1}),
        pd.DataFrame({"q": [2], "p": [1]}),
        collections.namedtuple("Row", "q p")(2, 1),
        np.array([(2, 1)], [("q", float), ("p", float)])[0],
    ],
)
def test_a_point_is_read_by_name(point):
    plant = ll.Plant.from_expressions(parameters={"p": (0, 3), "q": (0, 3)}, A="10*p + q")
    assert plant.at(point).A.item() == pytest.approx(12)


def test_a_point_names_no_parameter_twice():
    plant = ll.Plant.from_expressions(parameters={"p": (0, 3)}, A="p")
    with pytest.raises(ll.InputError, match="'p' twice"):
        plant.at(pd.Series([1, 2], ["p", "p"]))


def test_the_signals_of_a_system_are_chosen_by_their_names():
    system = control.ss(-1, [[1, 2, 3, 4]], 1, 0, inputs=["f[1]", "f[0]", "g", "g[0]"])
    assert ll.Plant.from_control(system, u="f", y=0).Bu.tolist() == [[2, 1]]
    assert ll.Plant.from_control(system, u="g", y=0).Bu.tolist() == [[3]]


@pytest.mark.parametrize("dt", [True, 0.1])
def test_discrete_time_is_refused_wherever_a_system_is_taken(dt):
    system, plant = control.tf(1, [1, -0.5], dt), ll.Plant(A=-1, Bu=1, Cy=1)
    for use in (
        lambda: ll.Plant.from_control(system, u=0, y=0),
        lambda: plant.weighted(y={0: system}),
        lambda: ll.FeedbackLoop(plant, control.ss(system)),
        lambda: ll.FeedbackLoop(plant, lambda point: system),
    ):
        with pytest.raises(ll.InputError, match="discrete time"):
            use()


def from_file(tmp_path, **matrices):
    path = tmp_path / "plant.json"
    matrices = {"A": A, "Bp": [0, 1], "Bu": [0, 1], "Cy": [1, 0]} | matrices
    weights = {"effort": {"0": 1}, "noise": {"0": 0.1}}
    data = {"format": "lpvlift-plant/1", "constants": {"k": 1}, "matrices": matrices, "weights": weights}
    path.write_text(json.dumps(data))
    return ll.load_plant(path)


@pytest.mark.parametrize(
    "rows",
    [
        *("1 -1", "-1 +1", "1\t-1", "1\n-1", "1\u00a0\u22121", "1e0 -1.", "k -k", "(k) -sqrt(2)", "pi -pi"),
        *("1 1", "1 .5", "1, -1", "[1 -1]", "1; -1"),
        *(["1 -1"], ["1 -1", "2 -3"], ["k -1", "2 -k"], [["k -1"], ["2 -k"]]),
    ],
)
def test_a_row_typed_as_text_is_refused(tmp_path, rows):
    with pytest.raises(ll.InputError, match=r"matrix Cp.*list"):
        from_file(tmp_path, Cp=rows)
    with pytest.raises(ll.InputError, match=r"matrix Cp.*list"):
        ll.Plant.from_expressions(parameters={"k": (1, 2)}, A=A, Cp=rows)


def test_the_row_as_a_list_gives_its_optimum(tmp_path):
    plant = from_file(tmp_path, Cp=[1, -1])
    assert ll.lower_bound(plant) == pytest.approx(0.2476, abs=1e-4)
    assert ll.synthesize(plant).gamma == pytest.approx(0.2496, rel=1e-2)


def test_a_row_is_no_constant_and_no_weight():
    with pytest.raises(ll.InputError, match="row or a sum"):
        ll.Plant(A=1, constants={"c": "1 -1"})
    with pytest.raises(ll.InputError, match="row or a sum"):
        ll.Plant(A=1, Cy=1).weighted(y={0: "2 -1"})


def test_a_sum_that_cannot_be_a_row_is_a_sum():
    constants = {"k": 3, "c": "k -1"}
    plant = ll.Plant.from_expressions(constants=constants, A="-k -c", Bu="(k -1)", Bp="1 +2*k")
    assert (plant.A, plant.Bu, plant.Bp) == (-5, 2, 7)
    assert ll.Plant.from_expressions(constants=constants, A=A, Cy=["k -1", "3 - 2"]).Cy.tolist() == [[2, 1]]
