"""The flags of the command line."""

from __future__ import annotations

import argparse
from importlib import metadata
from typing import Any, NoReturn

from lpvlift.corner_options import METHODS
from lpvlift.errors import InputError
from lpvlift.simulation.tabulation import TOLERANCE

DEFAULT_STORE = "results/store"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **keywords: Any) -> None:
        # An abbreviation that works today would become ambiguous with the next new flag.
        super().__init__(allow_abbrev=False, **keywords)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="lpvlift", description="Gain-scheduled controllers with a checked certificate.")
    top.add_argument("--version", action="version", version=f"lpvlift {metadata.version('lpvlift')}")
    commands = top.add_subparsers(dest="command", required=True, metavar="{synthesize,verify,export,sweep}")

    def command(name: str, purpose: str, example: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose, epilog=f"example: {example}")

    add = command(
        "synthesize",
        "design a controller; print its bound, the floor and the certificate's margins",
        "lpvlift synthesize academic --set a=1.2 --save design.json",
    ).add_argument
    _problem(add)
    add("--save", metavar="FILE", help="write the design as JSON, for verify and load_design")
    add("--export", metavar="FILE", help="write the controller as a MATLAB .mat file")
    add("--no-floor", action="store_true", help="skip the floor, which takes a solve of its own")
    add("--progress", action="store_true", help="show the solver's progress")
    add("--json", action="store_true", help="print one JSON object")

    add = command(
        "verify", "check a saved design's certificate, with no solver", "lpvlift verify design.json"
    ).add_argument
    add("design", metavar="DESIGN", help="a file written by synthesize --save or Design.save")
    add("--json", action="store_true", help="print one JSON object")

    add = command(
        "export",
        "check a saved design, and write its controller as C code or for MATLAB",
        "lpvlift export design.json --dt 0.01 --c car",
    ).add_argument
    add("design", nargs="?", metavar="DESIGN", help="a file written by synthesize --save or Design.save")
    add("--c", metavar="NAME", help="write the sampled controller as NAME.h and NAME.c; needs --dt")
    add("--dt", type=float, metavar="PERIOD", help="the sampling period, in the plant's unit of time")
    add("--mat", metavar="FILE", help="write the continuous controller as a MATLAB .mat file")
    add(
        "--tolerance",
        type=float,
        default=TOLERANCE,
        metavar="FRACTION",
        help="the error that interpolating in a table may cause (default: %(default)s)",
    )
    add("--json", action="store_true", help="print one JSON object")

    add = command(
        "sweep",
        "solve on a grid of constants and options; the same command resumes after an interruption",
        "lpvlift sweep academic --grid a=0.4..1.4:11 --grid scalings=full,dg --output table.csv",
    ).add_argument
    add(
        "--grid",
        action="append",
        required=True,
        metavar="NAME=VALUES",
        help="a constant, an option or rates.PARAMETER, with values as 1,2,5 or FIRST..LAST:COUNT; "
        "may be repeated",
    )
    _problem(add)
    add(
        "--bounds",
        default="gamma",
        metavar="LIST",
        help="of gamma (default), gamma_opt, floor, frozen_optimum",
    )
    add("--output", metavar="FILE", help="write the CSV table here (default: standard output)")
    add("--store", default=DEFAULT_STORE, metavar="FOLDER", help="keep results here (default: %(default)s)")
    add("--no-store", action="store_true", help="neither reuse nor keep results")
    add("--workers", type=int, metavar="N", help="local processes (default: one a core)")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster of this scheduler")
    add("--quiet", action="store_true", help="show no progress bar and no closing line")
    return top


def _problem(add: Any) -> None:
    """The flags that state a synthesis problem. One that is not given leaves the library's default."""
    add("plant", metavar="PLANT", help="a plant file, or the name of an example such as academic")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="set a constant; may be repeated")
    add(
        "--rate",
        action="append",
        default=[],
        metavar="NAME=RATE",
        help="bound a parameter's rate: v=3, v=-8,3, v=0 for a constant, or v=none; may be repeated",
    )
    add(
        "--objective",
        metavar="SPEC",
        help="h2 (default), l2, passivity or quadratic, with any :KEY=VALUE, as in l2:inputs=0:outputs=0,1; "
        "or a JSON file",
    )
    add(
        "--constraint",
        action="append",
        default=[],
        metavar="SPEC",
        help="such as l2:outputs=0,1:bound=23.6, or poles:radius=50; may be repeated",
    )
    add("--method", choices=METHODS, help="auto (default) is lifting, unless the problem needs corners")
    add("--measured-rates", action="store_true", default=None, help="let the controller use the rates")
    add("--degree", type=int, metavar="N", help="of the corner form's polynomials on a cell")
    add("--direct", action="store_true", default=None, help="let the controller have a direct term")
    add("--feedback", choices=("output", "state"), help="output (default), or u = F(p) x")
    add("--integral", action="store_true", default=None, help="integrate every measurement exactly")
    add("--target", type=float, metavar="GAMMA", help="find the slowest controller for this gamma")
    add("--scalings", choices=("full", "dg"), help="full block (default) or D/G")
    add("--time-scale", metavar="TAU", help="auto (default) or a number; 1 is the theorem as printed")
    add(
        "--cells",
        metavar="N",
        help="cells a parameter: 3, or 3,2, or delta1=3,delta2=2 (default: 1 for lifting; corners refines)",
    )
    add("--gap", type=float, metavar="FRACTION", help="split cells until gamma is this close to the floor")
    add("--max-cells", type=int, metavar="N", help="the most cells that --gap may use")
    add("--solver", metavar="NAME", help="builtin (default), clarabel, mosek or another SDP solver of cvxpy")
    add(
        "--backoff", type=float, metavar="FRACTION", help="how far gamma may exceed gamma_opt (default: 0.02)"
    )
    add("--time-limit", type=float, metavar="SECONDS", help="in a sweep, for each solve")
