import control as ct
import numpy as np
import pytest

import lpvlift as ll
from lpvlift import InputError, Plant, connect
from lpvlift.files.plants import plant_from_dict, plant_to_dict
from lpvlift.model.lfr import LFR

FREQUENCIES = 1j * np.logspace(-3, 6, 10)


def in_control(frozen, **labels):
    n, M = len(frozen.A), LFR.of_plant(frozen, []).D
    return ct.ss(M[:n, :n], M[:n, n:], M[n:, :n], M[n:, n:], **labels)


def gain(value, source, target):
    return ct.ss([], [], [], value, inputs=source, outputs=target)


def block(source, target, parameters=(), **matrices):
    names = {"u": source.split(), "y": target.split()}
    return Plant.from_expressions(parameters=parameters, signal_names=names, **matrices)


def assert_same_plants(built, published):
    assert built.sizes == published.sizes
    assert built.value_set.parameters == published.value_set.parameters
    for point in built.value_set.sample(4, np.random.default_rng(0)):
        found, expected = (in_control(plant.at(point))(FREQUENCIES) for plant in (built, published))
        np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-14)


def test_the_spinning_disks_are_the_plant_of_their_file():
    disks = block(
        "f d1 d2",
        "r2",
        {"rho1": (0, 9), "rho2": (0, 25)},
        constants={"k": 200, "b": 1, "m1": 1, "m2": 0.5},
        A=[
            [0, 0, 1, 0],
            [0, 0, 0, 1],
            ["rho1 - k/m1", "-k/m1", "-b/m1", 0],
            ["-k/m2", "rho2 - k/m2", 0, "-b/m2"],
        ],
        Bu=[[0, 0, 0], [0, 0, 0], ["1/m1", "0.1/m1", 0], [0, 0, "0.1/m2"]],
        Cy=[0, 1, 0, 0],
    )
    parts = [
        disks,
        ct.tf(100, [1, 100], inputs="command", outputs="f"),
        gain(1 / 50, "command", "effort"),
        gain(1e-5, "f", "force"),
        ct.summing_junction(["r2", "-ref"], "error"),
        ct.tf(2, [1, 0.04], inputs="error", outputs="tracking"),
        ct.tf([1, 0.4], [0.01, 400], inputs="n", outputs="noise"),
        ct.summing_junction(["r2", "noise"], "measured"),
    ]
    built = connect(
        parts,
        wp=["ref", "d1", "d2", "n"],
        u="command",
        zp=["effort", "force", "tracking"],
        y=["ref", "measured"],
    )
    published = ll.example_plant("spinning_disks")
    assert_same_plants(built, published)
    found, expected = (ll.optimal_gamma(plant, time_scale=1) for plant in (built, published))
    assert found == pytest.approx(expected, rel=1e-4)
    assert found == pytest.approx(2.77664, rel=1e-4)


def test_the_rotation_is_the_plant_of_its_file():
    parts = [
        block(
            "f[0] f[1] d",
            "v[0] v[1]",
            [ll.Parameter("rho", (-np.pi, np.pi), rate=5)],
            A=[[0.75, 2], [0, 0.5]],
            Bu=[["cos(rho)", "sin(rho)", 0], ["-sin(rho)", "cos(rho)", 3]],
            Cy=np.eye(2),
        )
    ]
    for i in ("[0]", "[1]"):
        parts += [
            ct.tf(10, [1, 10], inputs="u" + i, outputs="f" + i),
            ct.tf(20, [1, 0.2], inputs="r" + i, outputs="ref" + i),
            ct.tf([10, 100], [1, 1000], inputs="n" + i, outputs="noise" + i),
            gain(1 / 280, "u" + i, "effort" + i),
            gain([[1, -1]], ["v" + i, "ref" + i], "e" + i),
            gain([[1, 1]], ["e" + i, "noise" + i], "y" + i),
        ]
    built = connect(parts, wp=["d", "r", "n"], u="u", zp=["effort", "e"], y="y")
    published = ll.example_plant("rotation")
    assert_same_plants(built, published)
    found, expected = (ll.optimal_gamma(plant, ll.L2Gain(), cells=4) for plant in (built, published))
    assert np.isfinite(expected)
    assert found == pytest.approx(expected, rel=1e-3)


def varying(kind, source, target, rng):
    """Two inputs and outputs, with a feedthrough that varies and is too small to make a loop singular."""
    names, ranges = {"u": source.split(), "y": target.split()}, {"p": (1, 3), "q": (-1, 2)}

    def drawn():
        A, B, C, D = rng.uniform(-1, 1, (4, 2, 2))
        return {"A": A - 3 * np.eye(2), "Bu": B, "Cy": C, "Dyu": D / 10}

    if kind == "fixed":
        return Plant(signal_names=names, **drawn())
    if kind == "polytope":
        lfr = {"Bw": [[1], [2]], "Cz": np.eye(2), "Dzu": np.eye(2), "Dyw": [[0.1], [0]], "Dzw": [[0.1], [0]]}
        return Plant(vertices=[[[1, 0]], [[0, 1]], [[-1, -1]]], signal_names=names, **lfr, **drawn())
    if kind == "grid":
        return Plant.from_grid(
            {"p": [1, rng.uniform(1, 3), 3]}, [drawn() for _ in range(3)], signal_names=names
        )
    if kind == "table":
        models = [[drawn() for _ in range(2)] for _ in range(3)]
        return Plant.from_grid({"q": [-1, 0, 2], "p": [1, 3]}, models, signal_names=names)
    a, b = {"affine": ("p", "q"), "rational": ("1/p", "p*q/(4 + q)"), "curved": ("sin(p)", "q/sqrt(p)")}[kind]
    varied = {"A": [[f"-2 - {a}", 1], [b, -4]], "Dyu": [[f"{a}/20", 0.1], [0, f"{b}/20"]]}
    return Plant.from_expressions(parameters=ranges, signal_names=names, **drawn() | varied)


@pytest.mark.parametrize("has_loop", [False, True])
@pytest.mark.parametrize(
    "kinds",
    [
        "fixed fixed",
        "affine affine",
        "affine rational",
        "rational curved",
        "curved curved",
        "grid fixed",
        "grid grid",
        "grid table",
        "rational grid",
        "fixed polytope",
    ],
)
def test_the_frozen_plants_are_those_of_python_control(kinds, has_loop):
    rng = np.random.default_rng(1)
    first, second = kinds.split()
    plants = [varying(first, "e u", "a b", rng), varying(second, "a b", "c m", rng)]
    others = [
        ct.summing_junction(["r", "-back"], "e"),
        ct.tf([1, 3] if has_loop else [3], [1, 2], inputs="c", outputs="back"),
    ]
    built = connect(plants + others, wp="r", u="u", zp=["e", "b"], y="m")
    saved = plant_from_dict(plant_to_dict(built))

    def frozen(plant, point):
        own = {k: point[k] for k in plant.value_set.names} if isinstance(point, dict) else point
        names = plant.signal_names
        return in_control(plant.at(own if plant.sizes["w"] else None), inputs=names["u"], outputs=names["y"])

    for point in built.value_set.sample(2, rng):
        systems = [frozen(plant, point) for plant in plants]
        if has_loop:  # control.interconnect refuses an algebraic loop, so it is solved here at each frequency
            G = (systems[1] * systems[0])(FREQUENCIES).transpose(2, 0, 1)
            K, inner = others[1](FREQUENCIES), systems[0](FREQUENCIES).transpose(2, 0, 1)
            e = np.stack([1 + 0 * K, -K * G[:, 0, 1]], axis=1) / (1 + K * G[:, 0, 0])[:, None]
            inputs = np.stack([e, 0 * e + [0, 1]], axis=1)
            expected = np.stack([e, (inner @ inputs)[:, 1], (G @ inputs)[:, 1]]).transpose(0, 2, 1)
        else:
            expected = ct.interconnect(systems + others, inputs=["r", "u"], outputs=["e", "b", "m"])(
                FREQUENCIES
            )
        for plant in (built, saved):
            np.testing.assert_allclose(in_control(plant.at(point))(FREQUENCIES), expected, 1e-7, 1e-10)


def test_a_shared_parameter_keeps_its_rate_and_the_block_is_reduced():
    first = block("u", "a", [ll.Parameter("p", (1, 2), rate=3)], Dyu="p + cos(p)", constants={"k": 1, "m": 2})
    second = block("u", "b", {"p": (1, 2)}, Dyu="2*p - cos(-p)", constants={"k": 5, "m": 2})
    plant = connect([second, first], u="u", y=["a", "b"], name="pair")
    assert plant.sizes["w"] == 2
    assert plant.value_set.parameters[0].rate == (-3, 3)
    assert (plant.name, plant.constants) == ("pair", {"m": 2})


def test_states_and_signals_keep_their_names():
    both = Plant(
        A=-1, Bp=1, Bu=2, Cp=3, Cy=3, signal_names={"wp": "f", "u": "f", "zp": "v", "y": "v", "x": "h"}
    )
    plant = connect([both, ct.tf(1, [1, 1], inputs="u", outputs="f")], u="u", y="v")
    assert plant.signal_names == {"x": ("h", "f_state0"), "u": ("u",), "y": ("v",)}
    assert in_control(plant.at())(0) == pytest.approx(9)


def test_an_output_that_nothing_reads_is_named():
    with pytest.warns(ll.LpvliftWarning, match=r"nothing reads the outputs \['b'\]"):
        plant = connect([block("u", "a b", {"p": (1, 2)}, Dyu=[1, "p"])], u="u", y="a")
    assert plant.sizes["w"] == 0


def loop(entry, ends):
    return [block("e", "y", {"p": ends}, Dyu=entry), ct.summing_junction(["u", "y"], "e")]


def test_a_loop_may_be_singular_outside_the_range():
    plant = connect(loop("1 + p", (1, 3)), u="u", y="y")
    assert plant.at({"p": 2.5}).Dyu.item() == pytest.approx(-3.5 / 2.5)


def test_a_grid_in_a_loop_has_a_certified_design():
    table = Plant.from_grid(
        {"p": [1, 2, 3]}, [{"Dyu": k} for k in (1, 3, 2)], signal_names={"u": "e", "y": "f"}
    )
    lag = block("f d", "y", {"p": (1, 3)}, A="-1/p", Bu=[1, 1], Cy=1)
    sums = [ct.summing_junction(["u", "-f"], "e"), ct.summing_junction(["y", "n"], "m")]
    plant = connect([table, lag, *sums], wp=["d", "n"], u="u", zp=["y", "u"], y="m")
    with pytest.warns(ll.LpvliftWarning, match="interpolated"):
        design = ll.synthesize(plant)
    assert ll.frozen_optimum(plant) < design.gamma < 1.5  # with no controller, it is max p/2


LAG = block("u", "y", {"p": (1, 2)}, A="-p", Bu=1, Cy=1)
GRID = Plant.from_grid({"p": [1, 2]}, [{"Dyu": 1}, {"Dyu": 2}], signal_names={"u": "y", "y": "g"})
HULL = Plant(vertices=[1, 2], Dzu=1, Dyw=1, signal_names={"u": "y", "y": "g"})


@pytest.mark.parametrize(
    ("parts", "ports", "message"),
    [
        ([LAG], {"u": []}, r"an input of parts\[0\] is not connected: unknown signal 'u'"),
        ([LAG], {"wp": "d"}, "wp is connected to nothing: unknown free input 'd'"),
        ([LAG], {"zp": "yy"}, "zp is not connected: unknown signal 'yy' .did you mean 'y'"),
        ([LAG, gain(1, "u", "y")], {}, r"'y' is driven twice, by parts\[0\] and by parts\[1\]"),
        ([LAG], {"wp": "y"}, r"'y' is driven twice, by parts\[0\] and by wp"),
        ([LAG], {"wp": "u"}, "'u' is driven twice, by wp and by u"),
        ([Plant(Dpu=1, Dyu=2, signal_names={"u": "u", "zp": "y", "y": "y"})], {}, "'y' is driven twice"),
        ([LAG], {"y": ["y", "y"]}, "y has the signal 'y' twice"),
        ([LAG], {"y": 0}, "y must be a signal's name"),
        (LAG, {}, "parts must be a list"),
        ([LAG, np.eye(2)], {}, r"parts\[1\] must be a Plant"),
        ([LAG, ct.tf(1, [1, 1], 0.1, name="filter")], {}, r"parts\[1\] \('filter'\): .*discrete time"),
        (loop("49*(1/49)", (0, 1)), {}, r"loop through \['y', 'e'\] is not well-posed: its gain is 1"),
        (loop("p", (0, 2)), {}, r"loop through \['y', 'e'\] is not well-posed at p = 1:"),
        (loop("p", (0, 3)), {}, r"loop through \['y', 'e'\].* not well-posed at p = 1:"),
        (loop("2*sin(p)", (0, 1)), {}, r"loop through \['y', 'e'\].* not well-posed at p = 0.5235"),
        ([LAG, block("y", "g", {"p": (1, 3)}, Dyu="p")], {}, r"'p' has the range \[1.0, 2.0\] in parts\[0\]"),
        ([LAG.with_rates({"p": 0}), GRID.with_rates({"p": 2})], {}, "'p' has the rate"),
        ([LAG, HULL], {}, r"parts\[1\] lies in a polytope"),
        (
            [block("u", "y", {"p": (1, 2)}, Dyu="sin(p)"), GRID],
            {},
            r"'sin\(p\)', but parts\[1\] is on a grid",
        ),
        ([block("u", "y", dict.fromkeys("abc", (0, 1)), Dyu="a*b*c"), GRID], {}, "3 parameters in all"),
        ([gain(1e200, "u", "a"), gain(1e200, "a", "y")], {}, "too large for floating point"),
    ],
)
def test_faults_are_named(parts, ports, message):
    with pytest.raises(InputError, match=message):
        connect(parts, **{"u": "u", "y": "y"} | ports)
