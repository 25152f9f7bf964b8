"""The subcommands. Each takes the parsed flags and returns the exit code."""

from __future__ import annotations

import argparse
import json
import math
import sys
import time
import warnings
from dataclasses import replace
from typing import Any

from lpvlift import limits, solve, sweeps
from lpvlift.cli import values
from lpvlift.design import Design, load_design
from lpvlift.errors import InputError, LpvliftError, LpvliftWarning
from lpvlift.files import c_export
from lpvlift.files.plants import load_plant, resolve_plant_file
from lpvlift.files.storage import as_path
from lpvlift.model.tables import printable
from lpvlift.sweeps.literals import parse_list
from lpvlift.sweeps.table import csv_text


def synthesize(arguments: argparse.Namespace) -> int:
    path = resolve_plant_file(arguments.plant)
    plant = load_plant(path, values.constants(arguments)).with_rates(values.rates(arguments))
    options = values.options(arguments)
    values.require_writable([arguments.save, arguments.export], path)
    started = time.monotonic()
    design = solve.synthesize(plant, progress=arguments.progress, **options)
    if arguments.save:
        design.save(arguments.save)
    if arguments.export:
        design.export_mat(arguments.export)
    if not arguments.no_floor and design.known_floor is None:
        limit = arguments.time_limit
        design = _with_floor(design, limit and max(limit - (time.monotonic() - started), 1e-9))
    _report(design, arguments.json)
    return 0


def verify(arguments: argparse.Namespace) -> int:
    _report(load_design(arguments.design), arguments.json)  # which checks the certificate
    return 0


def export(arguments: argparse.Namespace) -> int:
    if arguments.design is None:
        raise InputError("name the design to export, a file written by synthesize --save or Design.save")
    if arguments.c is None and arguments.mat is None:
        raise InputError("say what to write: --c NAME with --dt PERIOD, or --mat FILE")
    if (arguments.c is None) != (arguments.dt is None):
        raise InputError("--c and --dt go together: the C code is sampled, and the .mat file is not")
    files = [] if arguments.c is None else [str(each) for each in c_export.targets(arguments.c)]
    files += [] if arguments.mat is None else [arguments.mat]
    values.require_writable(files, as_path(arguments.design))
    design = load_design(arguments.design)
    K = None if arguments.dt is None else design.sampled(arguments.dt, tolerance=arguments.tolerance)
    if arguments.mat is not None:
        design.export_mat(arguments.mat, tolerance=arguments.tolerance)
    if K is not None:
        K.export_c(arguments.c)
    if arguments.json:
        report = {"status": "exported", "files": files, "sampled": K and K.summary()}
        print(json.dumps(_finite(report), indent=2))
    else:
        print(*([K] if K else []), printable(f"wrote {', '.join(files)}"), sep="\n")
    return 0


def sweep(arguments: argparse.Namespace) -> int:
    path = resolve_plant_file(arguments.plant)
    values.require_writable([arguments.output], path)
    table = sweeps.sweep(
        path,
        values.grid(arguments),
        constants=values.constants(arguments),
        rates=values.rates(arguments),
        bounds=parse_list(arguments.bounds),
        store=None if arguments.no_store else arguments.store,
        workers=arguments.workers,
        scheduler=arguments.scheduler,
        progress=not arguments.quiet,
        **values.options(arguments),
    )
    if arguments.output:
        sweeps.save_table(table, arguments.output)
    else:
        sys.stdout.write(csv_text(table))
    if not arguments.quiet:
        counts = ", ".join(f"{count} {status}" for status, count in table["status"].value_counts().items())
        name = printable(table["plant"].iloc[0])
        print(f"{name}: {counts}; {table['reused'].sum()} reused from the store", file=sys.stderr)
    return 0


def _with_floor(design: Design, time_limit: float | None) -> Design:
    """The floor is a solve of its own, and its failure must not cost the certified design."""
    try:
        floor = limits.floor_for(
            design.law, design.plant, design.objective, design.constraints, time_limit=time_limit
        )
    except LpvliftError as error:
        warnings.warn(f"the floor is not known: {error}", LpvliftWarning, stacklevel=1)
        return design
    return replace(design, known_floor=floor)


def _report(design: Design, as_json: bool) -> None:
    if as_json:
        labels = {"status": "certified", "stand_in": design.plant.is_stand_in}
        print(json.dumps(_finite(labels | design.summary()), indent=2))
    else:
        print(design)


def _finite(data: Any) -> Any:
    """JSON has no infinity and no NaN; they become null."""
    if isinstance(data, dict):
        return {key: _finite(value) for key, value in data.items()}
    if isinstance(data, list):
        return [_finite(value) for value in data]
    return None if isinstance(data, float) and not math.isfinite(data) else data
