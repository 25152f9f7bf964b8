"""A sampled controller as a C99 header and source file."""

from __future__ import annotations

import math
import re
import sys
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from lpvlift.errors import InputError
from lpvlift.files import c_templates
from lpvlift.files.designs import versions
from lpvlift.files.storage import PathLike, as_path, require_replaceable, write_atomically
from lpvlift.messages import quoted
from lpvlift.model.arrays import Array
from lpvlift.model.plant import signal_labels
from lpvlift.model.values import coordinate_labels
from lpvlift.simulation.discrete import DiscreteController
from lpvlift.simulation.tables import SIMPLEX_SLACK, BoxLayout, Layout

# A header of one of these names would hide the C library's own, once its folder is on the include path.
_LIBRARY = re.compile(
    "assert|complex|ctype|errno|features|fenv|float|inttypes|iso646|limits|locale|math|setjmp|signal|stdarg"
    "|stdbool|stddef|stdint|stdio|stdlib|string|tgmath|time|wchar|wctype",
    re.IGNORECASE,
)
_MAX_TEXT = 300  # characters of one entry in a comment


def targets(path: PathLike) -> tuple[Path, Path]:
    """The header and the source file. Their name begins every identifier, so it must be one itself."""
    given = as_path(path)
    name = given.stem if given.suffix in (".c", ".h") else given.name
    if str(path).endswith(("/", "\\")) or not re.fullmatch("[A-Za-z][A-Za-z0-9_]{0,49}", name):
        raise InputError(
            f"{quoted(str(path), 200)} must end in a name for the C functions, as in 'out/car': "
            "up to 50 ASCII letters, digits and underscores, with a letter first"
        )
    if _LIBRARY.fullmatch(name):
        raise InputError(f"{name}.h would hide a header of the C library; choose another name")
    return given.with_name(f"{name}.h"), given.with_name(f"{name}.c")


def write(path: PathLike, K: DiscreteController, report: Sequence[str]) -> tuple[Path, Path]:
    """`report` holds lines for the header's comment."""
    header, source = targets(path)
    for signal, what in (("y", "measurement"), ("u", "control")):
        if not K.plant.sizes[signal]:
            raise InputError(f"the plant has no {what} {signal}, so there is no controller to export")
    for each in (header, source):
        require_replaceable(each)
    names = {"name": header.stem, "NAME": header.stem.upper(), "room": str(max(K.order, 1))}
    write_atomically(source, _source(K, names))
    return write_atomically(header, _header(K, names, report)), source


def _header(K: DiscreteController, names: dict[str, str], report: Sequence[str]) -> str:
    layout = K.table.layout
    if isinstance(layout, BoxLayout):
        p = [
            f"{label}, " + (f"from {low:.10g} to {high:.10g}" if math.isfinite(low) else "any finite value")
            for label, (low, high) in zip(layout.labels, layout.ranges, strict=True)
        ]
    else:
        p = [f"{label}, of the polytope's block row by row" for label in coordinate_labels(K.value_set)]
    signals = {"y": signal_labels(K.plant, "y"), "p": p, "u": signal_labels(K.plant, "u")}
    title = f"A gain-scheduled controller, written by lpvlift {versions()['lpvlift']}."
    return c_templates.HEADER.substitute(
        names | {f"n{signal}": len(labels) for signal, labels in signals.items()},
        nx=K.order,
        dt=repr(K.dt),
        about=_comment([title, "", *[f"plant: {K.plant.name}"] * bool(K.plant.name), *report]),
        signals=_comment(f"{s}[{i}]: {text}" for s, own in signals.items() for i, text in enumerate(own)),
    )


def _source(K: DiscreteController, names: dict[str, str]) -> str:
    table = K.table
    return c_templates.SOURCE.substitute(
        names,
        axes=len(table.axes),
        points=table.points // table.layout.pages,
        knots=_list(np.concatenate([[], *table.axes]).tolist()),
        counts=_list([len(knots) for knots in table.axes]),
        matrices=_rows(table.matrices.reshape(table.points, -1)),
        locate=_locate(table.layout, names),
    )


def _locate(layout: Layout, names: dict[str, str]) -> str:
    if isinstance(layout, BoxLayout):
        low, high = layout.limits.clip(-sys.float_info.max, sys.float_info.max).T.tolist()
        return c_templates.BOX.substitute(names, low=_list(low), high=_list(high), used=_list(layout.used))
    return c_templates.SIMPLICES.substitute(
        names,
        pages=layout.pages,
        slack=repr(SIMPLEX_SLACK),
        origin=_list(layout.origin.tolist()),
        widths=_list(layout.widths.tolist()),
        maps=_rows(np.vstack(list(layout.maps))),
        vertices=_rows(np.vstack(list(layout.vertices))),
    )


def _list(numbers: Sequence[float], indent: str = "    ") -> str:
    """An initialiser that reads back exactly. C has no empty one."""
    texts = [repr(each) for each in numbers] or ["0"]
    return "{" + f",\n{indent}".join(", ".join(texts[i : i + 4]) for i in range(0, len(texts), 4)) + "}"


def _rows(matrix: Array) -> str:
    return "{\n" + "".join(f"    {_list(row, ' ' * 5)},\n" for row in matrix.tolist()) + "}"


def _comment(entries: Iterable[str]) -> str:
    """Only harmless ASCII stays as it is: no star, backslash, line break or question mark of a trigraph."""
    lines = []
    for entry in entries:
        text = entry if len(entry) <= _MAX_TEXT else entry[:_MAX_TEXT] + "..."
        text = re.sub(r"[^A-Za-z0-9 _.,:;'=<>%+/()\[\]^-]", lambda m: f"<U+{ord(m[0]):04X}>", text)
        lines += [f" * {line}" for line in textwrap.wrap(text, 100, subsequent_indent="    ")] or [" *"]
    return "\n".join(lines)
