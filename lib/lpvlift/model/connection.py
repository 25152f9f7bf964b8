"""A plant from parts that are joined by the names of their signals."""

from __future__ import annotations

import re
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lpvlift.errors import InputError, LpvliftWarning
from lpvlift.messages import located, quoted, unknown
from lpvlift.model.labels import listed
from lpvlift.model.plant import Plant, signal_labels
from lpvlift.model.systems import entries_of, scalar_system, state_space
from lpvlift.model.wiring import Part, system_matrix, wired


def connect(
    parts: Sequence[Any],
    *,
    wp: str | Sequence[str] = (),
    u: str | Sequence[str] = (),
    zp: str | Sequence[str] = (),
    y: str | Sequence[str] = (),
    name: str = "",
    source: str = "",
) -> Plant:
    """Join plants and python-control systems: each input reads the signal of its name.

    Parameters of the same name are one parameter, and the block is reduced. The states keep the parts' order.

    Parameters
    ----------
    parts : list of Plant, StateSpace or TransferFunction
        A plant's inputs are its wp and u, and its outputs its zp and y, under its `signal_names`.
        For a sum, use ``control.summing_junction``.
    wp, u : str or list of str, optional
        The signals that come from outside: disturbances and controls. "d" stands for "d[0]", "d[1]", ...
    zp, y : str or list of str, optional
        The performance outputs and the measurements. Any signal serves, also one of wp or u.
    name, source : str, optional
        What the plant is, and where it comes from.

    Returns
    -------
    Plant

    Raises
    ------
    InputError
        If a signal has no source or two, if an algebraic loop is not well-posed, or if the parts disagree
        on a parameter. An output that nothing reads gives a warning.

    Examples
    --------
    >>> import control
    >>> lag = Plant.from_expressions(
    ...     parameters={"a": (1, 4)}, A="-a", Bu=1, Cy=1, signal_names={"u": ["f"], "y": ["v"]}
    ... )
    >>> connect([lag, control.summing_junction(["r", "-v"], "e")], wp="r", u="f", zp=["e", "f"], y="e")
    <Plant: x 1, wp 1, u 1, zp 2, y 1, block 1 x 1>
    """
    if not isinstance(parts, list | tuple) or not parts:
        raise InputError(f"parts must be a list of plants and python-control systems, not {quoted(parts)}")
    asked = {port: _names(port, given) for port, given in {"wp": wp, "u": u, "zp": zp, "y": y}.items()}
    pieces = [_part(given, i, [*asked["wp"], *asked["u"]]) for i, given in enumerate(parts)]
    labels = list(dict.fromkeys(label for part in pieces for label in (*part.inputs, *part.outputs)))
    ports = {port: [k for key in keys for k in entries_of(key, labels)] for port, keys in asked.items()}
    unread = _check_signals(pieces, ports)
    with np.errstate(over="ignore", invalid="ignore"):
        joined = wired(pieces, ports).reduced()
    names = {"x": _state_names(parts, pieces), **ports}
    arguments: dict[str, Any] = joined.arguments()
    plant = Plant(
        name=name,
        source=source,
        constants=_constants(parts, getattr(joined.values, "names", ())),
        signal_names={signal: given for signal, given in names.items() if given},
        **arguments,
    )
    if unread:
        message = f"nothing reads the outputs {quoted(unread, 200)}, so they are left out of the plant"
        warnings.warn(message, LpvliftWarning, stacklevel=2)
    return plant


def _names(port: str, given: Any) -> list[str]:
    names = [] if given is None else listed(port, given)
    if not all(isinstance(name, str) and name for name in names):
        raise InputError(f"{port} must be a signal's name or a list of names, not {quoted(given)}")
    return names


def _part(given: Any, number: int, outside: Sequence[str]) -> Part:
    label = getattr(given, "name", "")
    is_named = isinstance(label, str) and label and not label.startswith("sys[")
    title = f"parts[{number}]" + (f" ({quoted(label)})" if is_named else "")
    if isinstance(given, Plant):
        wp, u, zp, y = (signal_labels(given, signal) for signal in ("wp", "u", "zp", "y"))
        return Part(given, given.value_set, title, wp + u, zp + y)
    if not hasattr(given, "ninputs"):
        raise InputError(
            f"{title} must be a Plant or a python-control system with named signals, not {quoted(given)}"
        )
    with located(title):
        if hasattr(given, "num") and given.issiso():
            model = scalar_system(given, {}, before=given.input_labels[0] in outside)
        else:
            model = state_space(given)
    return Part.fixed(model)._replace(title=title).named(given.input_labels, given.output_labels)


def _check_signals(parts: Sequence[Part], ports: Mapping[str, Sequence[str]]) -> list[str]:
    """Raise unless each signal has one source. Returns the outputs that nothing reads."""
    for port, names in ports.items():
        for name, count in Counter(names).items():
            if count > 1:
                raise InputError(f"{port} has the signal {quoted(name)} twice; keep one")
    sources: dict[str, str] = {}
    for title, names in (*((p.title, _outputs(p)) for p in parts), ("wp", ports["wp"]), ("u", ports["u"])):
        for name in names:
            if name in sources:
                raise InputError(
                    f"the signal {quoted(name)} is driven twice, by {sources[name]} and by {title}; "
                    "rename one, and add them with control.summing_junction if you mean their sum"
                )
            sources[name] = title
    inputs = dict.fromkeys(name for part in parts for name in part.inputs)
    read = {*inputs, *ports["zp"], *ports["y"]}
    for port in ("wp", "u"):
        for name in (name for name in ports[port] if name not in read):
            others = [each for each in inputs if each not in sources]
            raise InputError(f"{port} is connected to nothing: {unknown('free input', name, others)}")
    for part in parts:
        for name in (name for name in part.inputs if name not in sources):
            raise InputError(
                f"an input of {part.title} is not connected: {unknown('signal', name, sources)}, "
                "or list it in wp or u"
            )
    for port in ("zp", "y"):
        for name in (name for name in ports[port] if name not in sources):
            raise InputError(f"{port} is not connected: {unknown('signal', name, sources)}")
    return [name for name in sources if name not in read]


def _outputs(part: Part) -> list[str]:
    """A plant may have one signal both in zp and in y. With other rows, the two are two sources."""
    rows = system_matrix(part.system)[part.system.sizes["x"] + part.system.sizes["z"] :] + 0.0
    return [name for name, _ in dict.fromkeys(zip(part.outputs, map(np.ndarray.tobytes, rows), strict=True))]


def _state_names(given: Sequence[Any], parts: Sequence[Part]) -> list[str]:
    """States that are merely numbered are called after their part's first output."""
    names: list[str] = []
    for system, part in zip(given, parts, strict=True):
        count = part.system.sizes["x"]
        own = (
            system.signal_names.get("x") if isinstance(system, Plant) else getattr(system, "state_labels", ())
        )
        if not own or len(own) != count or all(re.fullmatch(r"(sys\[.*)?x\[\d+\]", label) for label in own):
            own = [f"{part.outputs[0] if part.outputs else 'x'}_state{k}" for k in range(count)]
        for name in own:
            while name in names:
                name += "'"
            names.append(name)
    return names


def _constants(parts: Sequence[Any], parameters: Sequence[str]) -> dict[str, float]:
    """Those of the parts' constants whose name means one thing."""
    pairs = dict.fromkeys(pair for p in parts if isinstance(p, Plant) for pair in p.constants.items())
    counts = Counter(name for name, _ in pairs)
    return {name: value for name, value in pairs if counts[name] == 1 and name not in parameters}
