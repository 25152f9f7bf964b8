"""The exported C code, compiled with warnings as errors and with sanitizers, and run against Python."""

import copy
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest
from scipy.linalg import expm
from tests.corner_cases import SPRING
from tests.sampled_cases import NAMES, design_of, sampled

import lpvlift as ll
from lpvlift.model.values import coordinates

# .ci/run makes sure that there is one.
compiler = pytest.mark.skipif(not shutil.which("cc") or sys.platform == "win32", reason="needs a C compiler")
STRICT = ["cc", "-std=c99", "-O2", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Wshadow", "-Werror"]
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]

# For each line (y, p) it prints the code, u and the state. y, p and u have no spare entry for an overrun.
MAIN = r"""
#include <stdio.h>
#include <stdlib.h>
#include "ctl.h"
#include "ctl.h"

int main(void)
{
    ctl_state state;
    double y[CTL_NY], u[CTL_NU] = {0.0}, *p = CTL_NP > 0 ? malloc(CTL_NP * sizeof *p) : NULL;
    int i, good = 1;
    ctl_reset(&state);
    ctl_reset(NULL);
    while (good) {
        for (i = 0; i < CTL_NY; i++) good &= scanf("%lf", &y[i]) == 1;
        for (i = 0; i < CTL_NP; i++) good &= scanf("%lf", &p[i]) == 1;
        if (!good) break;
        if (ctl_step(NULL, y, p, u) != CTL_BAD_POINTER) break;
        if (ctl_step(&state, y, p, NULL) != CTL_BAD_POINTER) break;
        printf("%d", ctl_step(&state, y, p, u));
        for (i = 0; i < CTL_NU; i++) printf(" %.17g", u[i]);
        for (i = 0; i < CTL_NX; i++) printf(" %.17g", state.x[i]);
        printf("\n");
        fflush(stdout);
    }
    free(p);
    return good;
}
"""


@contextmanager
def compiled(K, folder):
    """A function from y and p to the code, u and the state."""
    _, source = K.export_c(folder / "ctl")
    (folder / "main.c").write_text(MAIN)
    subprocess.run([*STRICT, *SANITIZERS, "main.c", source, "-lm", "-o", "main"], cwd=folder, check=True)
    with subprocess.Popen(
        folder / "main", stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as process:

        def step(y, p):
            print(*map(float, [*y, *p]), file=process.stdin, flush=True)
            code, *numbers = map(float, process.stdout.readline().split())
            return code, *np.split(np.array(numbers), [K.plant.sizes["u"]])

        yield step
    assert process.returncode == 0


def assert_close(ours, theirs, share=1e-9):
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=share * np.abs(theirs).max(initial=0))


def drive(plant, control, speeds, noise, dt):
    """The car from sample to sample. Returns each u, and the mean square of zp by Simpson's rule."""
    x, controls, squares = np.zeros(len(plant.A)), [], []
    for v, after, w in zip(speeds, speeds[1:], noise, strict=False):
        G = plant.at([v])
        controls.append(u := control(G.Cy @ x + G.Dyp @ w, v, (after - v) / dt))
        G, held = plant.at([(v + after) / 2]), np.concatenate([x, w, u])
        half = expm(np.eye(len(held), len(x)) @ np.hstack([G.A, G.Bp, G.Bu]) * dt / 2)
        three = np.array([held, half @ held, half @ half @ held])
        squares.append(np.sum((three @ np.hstack([G.Cp, G.Dpp, G.Dpu]).T) ** 2, axis=1) @ [1, 4, 1] / 6)
        x = three[-1, : len(x)]
    return np.array(controls), np.mean(squares)


@compiler
@pytest.mark.parametrize("name", ["lifted", "measured"])
def test_the_c_code_drives_the_car(name, tmp_path):
    design, K, count = design_of(name), sampled(name), 300
    noise = np.random.default_rng(0).normal(size=(count, K.plant.sizes["wp"])) / np.sqrt(K.dt)
    speeds, rated = np.linspace(19, 28, count + 1), K.needs_rates
    with compiled(K, tmp_path) as step:

        def in_c(y, v, rate):
            code, u, _ = step(y, [v, rate][: 1 + rated])
            assert code == 0
            return u

        u, cost = drive(K.plant, in_c, speeds, noise, K.dt)
    assert_close(u, drive(K.plant, lambda y, v, rate: K.step(y, [v], [rate]), speeds, noise, K.dt)[0])
    path, wp = ll.Trajectory([0, count * K.dt], [19, 28]), ll.Trajectory.steps(K.dt, noise)
    run = design.loop.simulate(path, wp, step=K.dt)
    continuous = np.trapezoid(np.sum(run.zp**2, axis=1), run.t) / run.t[-1]
    assert cost == pytest.approx(continuous, rel=0.05)


@compiler
@pytest.mark.parametrize("name", NAMES)
def test_c_and_python_are_the_same_controller(name, tmp_path):
    K, rng = sampled(name), np.random.default_rng(0)
    values, measured = K.value_set, K.plant.sizes["y"]
    borders = [corner for each in K.continuous.cells for corner in each.cell.corners()]
    with compiled(K, tmp_path) as step:
        for point in [*values.sample(50, rng), *borders, values.centre]:
            y, p = rng.normal(size=measured), coordinates(values, point)
            rates = (
                [rng.uniform(*(each.rate or (-99, 99))) for each in values.parameters]
                if K.needs_rates
                else []
            )
            code, u, state = step(y, p := [*p, *rates])
            assert code == 0
            assert_close(u, K.step(y, point, rates))
            assert_close(state, K.state)

        bad = [(1, np.append(y[1:], each), p) for each in (np.nan, np.inf)]
        for i in range(len(p)):
            beyond = [] if (name, i) == ("mixed", 3) else [-40, 40, 1e300]  # that rate has no bound
            bad += [(2, y, [*p[:i], each, *p[i + 1 :]]) for each in (np.nan, -np.inf, *beyond)]
        bad += [(3, [1e308], p)] * (name == "gain")
        for expected, y, p in bad:
            code, kept_u, kept_state = step(y, p)
            assert (code, list(kept_u), list(kept_state)) == (expected, list(u), list(state))
            with pytest.raises(ll.InputError):
                K.step(y, *np.split(np.array(p), 1 + K.needs_rates))
            assert_close(state, K.state)


@compiler
def test_names_stay_in_their_comments(tmp_path):
    nasty = ["*/ int breakout; /*", "end\\", "a??/\nb", "\u202e\0é $name", "*\\\n/ #error"]
    plant = ll.Plant(
        name=" ".join(nasty) * 100,
        parameters={nasty[0]: (1, 2)},
        signal_names={"y": [nasty[4] + nasty[1]], "u": [nasty[2] + nasty[3]]},
        A=[[0, 1], [0, -1]],
        Bw=[[0], [-1]],
        Cz=[[1, 0]],
        **SPRING,
    )
    header, source = ll.synthesize(plant, time_scale=1).sampled(0.01).export_c(tmp_path / "plain.c")
    assert "breakout" in header.read_text("ascii")
    assert "breakout" not in subprocess.check_output([*STRICT, "-E", source], text=True)
    subprocess.run([*STRICT, "-c", source], cwd=tmp_path, check=True)


@compiler
def test_the_code_needs_no_library_and_exports_two_functions(tmp_path):
    _, source = sampled("square").export_c(tmp_path / "square")
    subprocess.run([*STRICT, "-fno-stack-protector", "-c", source], cwd=tmp_path, check=True)
    symbols = subprocess.check_output(["nm", "-g", "square.o"], cwd=tmp_path, text=True)
    assert set(re.findall(r" _?(\w+)$", symbols, re.MULTILINE)) - {"memset", "memcpy"} == {
        "square_reset",
        "square_step",
    }
    fast = subprocess.run(
        [*STRICT, "-ffast-math", "-c", source], cwd=tmp_path, capture_output=True, text=True
    )
    assert fast.returncode and "IEEE" in fast.stderr


def test_the_export_does_not_depend_on_the_state(tmp_path):
    K = copy.copy(sampled("car"))
    first = [each.read_text() for each in K.export_c(tmp_path / "car")]
    K.step([1, 2], [20])
    assert [each.read_text() for each in K.export_c(tmp_path / "car.h")] == first


@pytest.mark.parametrize(
    "name", ["my-car", "1car", "_car", "car.json", "é", "a\n", 'a"b', "math", "car/", "a" * 51]
)
def test_a_name_that_is_no_identifier_is_refused(name, tmp_path):
    with pytest.raises(ll.InputError, match=r"name for the C functions|hide a header"):
        sampled("car").export_c(f"{tmp_path}/{name}")
    assert not list(tmp_path.iterdir())


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(ll.InputError, match="check the folder"):
        sampled("car").export_c(tmp_path / "none" / "car")


def test_a_plant_with_no_controller_is_refused(tmp_path):
    K = ll.synthesize(ll.Plant(A=-1, Bp=1, Cp=1)).sampled(0.01)
    with pytest.raises(ll.InputError, match="no measurement y, so there is no controller"):
        K.export_c(tmp_path / "none")
