"""The feedthrough that rules out an H2 design before any LMI."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from lpvlift.errors import InputError
from lpvlift.model.arrays import Array
from lpvlift.model.chart import Chart, reachable
from lpvlift.model.curved import FunctionBox
from lpvlift.model.described import Described
from lpvlift.model.gridded import GridBox
from lpvlift.model.realization import LAYOUT, Realization

_ROUNDING = 1e-12  # of the terms that an entry is summed from


def require_no_feedthrough(
    plant: Described, inputs: Sequence[int] | None = None, outputs: Sequence[int] | None = None
) -> None:
    """Raise unless the feedthrough from wp[inputs] to zp[outputs] vanishes on the whole value set."""
    columns = list(range(plant.sizes["wp"]) if inputs is None else inputs)
    rows = list(range(plant.sizes["zp"]) if outputs is None else outputs)
    channel = plant.selected(wp=columns, zp=rows)
    if not channel.Dpp.any() and not (channel.Dpw.any() and channel.Dzp.any()):
        return
    values = plant.value_set
    chart = Chart(values)
    # A rational function that vanishes at points in general position vanishes everywhere. With kinks it need
    # not, so the functions are first taken as free.
    general = Chart(values.relaxed) if isinstance(values, FunctionBox) else chart
    points = np.vstack([general.centre, general.corners(4)[:4], general.interior(4)])
    if isinstance(values, FunctionBox):
        points = points[-4:]
    if isinstance(values, GridBox):
        points = np.vstack([_extreme_points(channel, values), points])
    if (found := _feedthrough(channel, general, points)) is None:
        return
    on_curve: tuple[Array, int, int, float] | None = found
    if general is not chart:
        on_curve = _feedthrough(channel, chart, [chart.centre, *chart.corners(64), *chart.interior(500)])
    theta, i, j, gain = on_curve or found
    source, target = _label(plant, "wp", columns[j]), _label(plant, "zp", rows[i])
    remedy = (
        "filter one of them with a strictly proper weight, as in "
        f'plant.weighted(wp={{{columns[j]}: "100/(s + 100)"}})'
    )
    if on_curve is None:
        raise InputError(
            f"the H2 norm may be infinite: {source} feeds through to {target} by functions of the parameters "
            f"that cannot be shown to cancel; if they do, write the entry as 0, or else {remedy}"
        )
    route = "" if channel.Dpp[i, j] else ", through the block,"
    place = f" at {chart.describe(theta)}" if plant.sizes["w"] else ""
    raise InputError(
        f"the H2 norm is infinite: {source} feeds through to {target}{route} with gain "
        f"{gain:.6g}{place}; {remedy}"
    )


def _extreme_points(channel: Realization, box: GridBox) -> Array:
    """The grid's points at which an entry of Dpp is largest, as shares of the ranges."""
    gains = np.abs(channel.Dpp + channel.Dpw @ box.table(box.breaks) @ channel.Dzp)
    largest = np.unique(gains.reshape(-1, channel.Dpp.size).argmax(axis=0))
    indices = np.unravel_index(largest, gains.shape[:-2])
    points = np.column_stack([lines[k] for lines, k in zip(box.breaks, indices, strict=True)])
    return (points - box.low) / (box.high - box.low)


def _feedthrough(
    channel: Realization, chart: Chart, points: Iterable[Array]
) -> tuple[Array, int, int, float] | None:
    """The first of the points at which Dpp has an entry, with its row, its column and its value."""
    for theta in points:
        frozen = frozen_exactly(channel, chart.blocks(theta))
        if frozen.Dpp.any():
            for i, j in np.argwhere(np.abs(frozen.Dpp) > 1e-14 * _gain_through_states(frozen)):
                return theta, i, j, frozen.Dpp[i, j]
    return None


def _label(plant: Described, signal: str, index: int) -> str:
    names = plant.signal_names.get(signal)
    return f"{signal}[{index}]" + (f" ({names[index]!r})" if names else "")


def frozen_exactly(plant: Realization, block: Array) -> Realization:
    """The frozen plant, with exact zeros for the entries that are within their own rounding error."""
    names = [row[j] for row in (LAYOUT[0], *LAYOUT[2:]) for j in (0, 2, 3)]
    closed = dict(zip(names, frozen_matrices(plant, block, names), strict=True))
    return plant.replace(**closed).selected(w=[], z=[])


def frozen_matrices(plant: Realization, block: Array, names: Sequence[str]) -> list[Array]:
    """Only these matrices of `frozen_exactly`."""
    paths = reachable(np.abs(block) @ np.abs(plant.Dzw))
    identity = np.eye(len(block))
    inverse = np.linalg.inv(identity - block @ plant.Dzw) * paths
    gain = inverse @ block
    error = np.abs(inverse) @ (identity + np.abs(block) @ np.abs(plant.Dzw)) @ np.abs(inverse) @ np.abs(block)
    closed = []
    for name in names:
        row = next(row for row in LAYOUT if name in row)
        direct, from_w, to_z = (getattr(plant, each) for each in (name, row[1], LAYOUT[1][row.index(name)]))
        value = direct + from_w @ gain @ to_z
        terms = np.abs(direct) + np.abs(from_w) @ error @ np.abs(to_z)
        closed.append(np.where(np.abs(value) > _ROUNDING * terms, value, 0.0))
    return closed


def _gain_through_states(frozen: Realization) -> Array:
    """The size of wp -> zp just above the fastest mode: what a feedthrough can be mere rounding of."""
    fastest = np.abs(np.linalg.eigvals(frozen.A)).max(initial=0.0)
    if not fastest:
        return np.zeros_like(frozen.Dpp)
    resolvent = np.linalg.inv(2 * fastest * np.eye(len(frozen.A)) - frozen.A)
    return np.abs(frozen.Cp) @ np.abs(resolvent) @ np.abs(frozen.Bp)
