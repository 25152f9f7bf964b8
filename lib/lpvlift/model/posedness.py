"""Well-posedness: I - Delta Dzw must be invertible on the whole value set.

Deciding this is NP-hard, so the work is staged. The determinant is a product over the algebraic loops of
Dzw, and most plants have none. Small gain settles most loops. Along a line the singular points are
eigenvalues, whatever their multiplicity, which settles a loop in one parameter. What is left gets lines to
the corners and a descent on the determinant. A plant is refused only at a point found to be singular.

A block that is not affine is followed along its true values: cells are halved until each has small gain.
"""

from __future__ import annotations

import contextlib

import numpy as np

from lpvlift.errors import InputError
from lpvlift.model.arrays import Array
from lpvlift.model.chart import Chart, reachable
from lpvlift.model.curved import FunctionBox
from lpvlift.model.values import Box, NonaffineBox, Parameter, Polytope, ValueSet

_SINGULAR = 1e-12  # a relative change of the entries this small may make the matrix singular
_CORNERS = 64
_CELLS = 2000


def require_well_posed(Dzw: Array, values: ValueSet) -> None:
    """Raise an InputError that names a point of `values` at which I - Delta Dzw is singular."""
    if not Dzw.any():
        return
    if isinstance(values, NonaffineBox):
        pattern = np.any(values.bounds(values.low, values.high), axis=0) @ (Dzw != 0)
    else:
        pattern = Dzw != 0 if isinstance(values, Box) else values.vertices.any(axis=0) @ (Dzw != 0)
    paths = reachable(pattern)
    loops = {tuple(np.flatnonzero(row).tolist()) for row in paths & paths.T}
    for loop in map(list, sorted(loops)):
        if len(loop) == 1 and not pattern[loop[0], loop[0]]:
            continue
        search: _Loop
        if isinstance(values, NonaffineBox) and loop[-1] >= values.repeats.sum():
            search = _CurvedLoop(values, Dzw[:, loop], loop)
            whole = search.chart
        elif isinstance(values, Box):
            counts = np.bincount(np.repeat(np.arange(len(values.names)), values.repeats)[loop])
            involved = zip(values.parameters, counts, strict=False)
            whole = Chart(Box(Parameter(p.name, p.range, n, p.offset) for p, n in involved if n))
            search = _Loop(whole, Dzw[np.ix_(loop, loop)])
        else:
            search, whole = _Loop(Chart(Polytope(values.vertices[:, loop])), Dzw[:, loop]), Chart(values)
        try:
            with np.errstate(all="ignore"):
                found = search.singular_point()
        except np.linalg.LinAlgError:
            raise InputError("Delta Dzw overflows floating point; rescale the block's units") from None
        if found is not None:
            raise not_well_posed(whole.describe(found), values)


def not_well_posed(point: str, values: ValueSet) -> InputError:
    has_sine = isinstance(values, FunctionBox) and any(
        f.formula.text.startswith("sin(") for f in values.functions
    )
    return InputError(
        f"the plant is not well-posed at {point}: a denominator vanishes there (I - Delta Dzw is singular); "
        "narrow the range so that it leaves this point out"
        + (", or write sin(x)/x as sinc(x/pi)" if has_sine else "")
    )


def inverse_descriptor(E: Array, place: str = "") -> Array:
    """The inverse of E, unless a change of its entries by rounding makes it singular, in whatever units."""
    with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        rows = 2 ** np.frexp(np.abs(E).max(axis=1))[1].astype(float)
        inverse = np.linalg.inv(E / rows[:, None]) / rows
        if _radius(np.abs(inverse) @ np.abs(E)) * _SINGULAR < 1:
            return inverse
    raise InputError(
        f"matrix E is singular{place}, so the model has algebraic equations; solve them for some of the "
        "states and leave those out, as MATLAB's dss2ss does"
    )


class _Loop:
    """K = I - Delta D over a chart."""

    def __init__(self, chart: Chart, D: Array) -> None:
        self.chart, self.D = chart, D
        self.identity = np.eye(D.shape[1])

    def blocks(self, theta: Array) -> Array:
        return self.chart.blocks(theta)

    def K(self, theta: Array) -> Array:
        return self.identity - self.blocks(theta) @ self.D

    def margin(self, theta: Array) -> float:
        """About the relative change of the entries that makes K singular. No change of units alters it."""
        block = self.blocks(theta)
        try:
            inverse = np.linalg.inv(self.identity - block @ self.D)
        except np.linalg.LinAlgError:
            return 0.0
        return 1 / _radius(np.abs(inverse) @ (self.identity + np.abs(block) @ np.abs(self.D)))

    def singular_point(self) -> Array | None:
        chart = self.chart
        if self.margin(chart.centre) < _SINGULAR:
            return chart.centre
        if self.has_small_gain():
            return None
        corners = chart.corners(_CORNERS)
        if (found := self.along_lines(corners)) is not None:
            return found
        values = chart.values
        if isinstance(values, Box):
            # With no repeats the determinant is affine in each parameter, and extreme at the corners.
            settled = chart.size == 1 or (values.repeats.max() == 1 and len(corners) == 2**chart.size)
        else:
            settled = chart.size <= 2
        return None if settled else self.by_descent(np.vstack([corners, chart.interior(32)]))

    def has_small_gain(self) -> bool:
        """Sufficient: about the centre the loop gain is below one, entry by entry or in a scaled norm."""
        chart, values = self.chart, self.chart.values
        G = self.D @ np.linalg.inv(self.K(chart.centre))
        if isinstance(values, Box):
            gains = np.repeat((values.high - values.low) / 2, values.repeats)[None, :, None] * G
        else:
            gains = (values.vertices - values.centre) @ G
        envelope = np.abs(gains).max(axis=0)
        if _radius(envelope) < 0.999:
            return True
        scale, squares = np.ones(len(envelope)), envelope**2 + 1e-300
        for _ in range(10):  # a diagonal scaling commutes with a box's block
            scale = np.sqrt(scale * np.sqrt((squares @ scale) / (squares.T @ (1 / scale))))
        scaled = gains * np.sqrt(scale / scale[:, None])
        return bool(np.isfinite(scaled).all() and np.linalg.svd(scaled, compute_uv=False).max() < 0.999)

    def along_lines(self, ends: Array) -> Array | None:
        """A singular point between the centre and one of `ends`."""
        centre = self.chart.centre
        at_centre, at_ends = self.K(centre), self.K(ends)
        sign = np.linalg.slogdet(at_centre)[0]
        for end in ends[np.linalg.slogdet(at_ends)[0] != sign][:1]:
            return self.bisect(centre, end, sign)
        # K(centre + t (end - centre)) is singular where 1/t is one of these eigenvalues. Rounding splits a
        # multiple one into a complex cluster, so all that are nearly real are looked at.
        eigenvalues = np.linalg.eigvals(np.linalg.solve(at_centre, at_centre - at_ends))
        near = (
            (eigenvalues.real > 0.95) & (eigenvalues.imag >= 0) & (eigenvalues.imag < 0.2 * eigenvalues.real)
        )
        lines, roots = np.nonzero(near)[0], eigenvalues[near]
        for i in np.argsort(np.abs(roots.imag / roots) + np.maximum(0, 1 - roots.real))[:16]:
            if (found := self.refine(ends[lines[i]], min(1.0, (1 / roots[i]).real))) is not None:
                return found
        return None

    def refine(self, end: Array, t: float) -> Array | None:
        """Move from share t of the way to `end` to the nearest root on that line, if that root is real."""
        centre = self.chart.centre
        slope = self.K(centre) - self.K(end)
        theta = end + (1 - t) * (centre - end)
        for _ in range(6):
            if self.margin(theta) < _SINGULAR:
                return theta
            eigenvalues = np.linalg.eigvals(np.linalg.solve(self.K(theta), slope))
            step = np.nan_to_num((1 / eigenvalues[np.abs(eigenvalues).argmax()]).real)
            moved = np.clip(theta + step * (end - centre), np.minimum(centre, end), np.maximum(centre, end))
            if np.allclose(moved, theta, rtol=1e-14, atol=0):
                break
            theta = moved
        return None

    def bisect(self, inside: Array, outside: Array, sign: float) -> Array:
        for _ in range(80):
            middle = (inside + outside) / 2
            if np.linalg.slogdet(self.K(middle))[0] == sign:
                inside = middle
            else:
                outside = middle
        return outside

    def by_descent(self, samples: Array) -> Array | None:
        """Minimise the determinant, which also finds a singular point that stands alone."""
        chart = self.chart
        sign = np.linalg.slogdet(self.K(chart.centre))[0]
        signs, sizes = np.linalg.slogdet(self.K(samples))
        for sample in samples[signs != sign][:1]:
            return self.bisect(chart.centre, sample, sign)
        ends = []
        for start in (chart.centre, *samples[np.argsort(sizes)[:3]]):
            unit = np.linalg.slogdet(self.K(start))[1]

            def determinant(theta: Array, unit: float = unit) -> tuple[float, Array]:
                K = self.K(theta)
                here, size = np.linalg.slogdet(K)
                if not here:
                    return 0.0, np.zeros(chart.size)
                value = here * sign * np.exp(min(size - unit, 200.0))
                return value, -value * chart.gradient(theta, (self.D @ np.linalg.inv(K)).T)

            end = chart.descend(determinant, start, 200)
            if np.linalg.slogdet(self.K(end))[0] != sign:
                return self.bisect(chart.centre, end, sign)
            if self.margin(end) < _SINGULAR:
                return end
            ends.append(end)
        return self.along_lines(np.array(ends))


class _CurvedLoop(_Loop):
    """The loop through some rows of a block that is not affine."""

    def __init__(self, values: NonaffineBox, D: Array, rows: list[int]) -> None:
        super().__init__(Chart(values), D)
        self.values, self.rows = values, rows

    def blocks(self, theta: Array) -> Array:
        return self.chart.blocks(theta)[..., self.rows, :]

    def is_regular_on(self, start: Array, end: Array) -> bool:
        """Sufficient: small gain about the middle of the block's bounds on this cell."""
        values = self.values
        ends = ((1 - theta) * values.low + theta * values.high for theta in (start, end))
        lower, upper = (bound[self.rows] for bound in values.bounds(*ends))
        try:
            inverse = np.linalg.inv(self.identity - (lower + upper) / 2 @ self.D)
            rounding = _SINGULAR * (self.identity + np.abs(upper) @ np.abs(self.D)) @ np.abs(inverse)
            return _radius((upper - lower) / 2 @ np.abs(self.D @ inverse) + rounding) < 0.999
        except np.linalg.LinAlgError:
            return False

    def singular_point(self) -> Array | None:
        chart, entering = self.chart, np.array(self.values.entering(self.rows))
        pending = [(np.zeros(chart.size), np.ones(chart.size))]
        if self.is_regular_on(*pending[0]):
            return None
        sign = np.linalg.slogdet(self.K(chart.centre))[0]

        def singular_among(points: Array) -> Array | None:
            for theta in points:
                if self.margin(theta) < _SINGULAR:
                    return theta
                if np.linalg.slogdet(self.K(theta))[0] != sign:
                    return self.bisect(chart.centre, theta, sign)
            return None

        found = singular_among(np.vstack([chart.centre, chart.corners(_CORNERS), chart.interior(32)]))
        for _ in range(_CELLS):
            if found is not None or not pending:
                return found
            start, end = pending.pop()
            middle, axis = (start + end) / 2, np.arange(chart.size) == ((end - start) * entering).argmax()
            if (end - start)[axis] < 2.0**-50:  # in a cusp, no number need come near enough to the root
                return middle
            halves = [(start, np.where(axis, middle, end)), (np.where(axis, middle, start), end)]
            halves = [half for half in halves if not self.is_regular_on(*half)]
            if len(halves) == 2 and self.margin(np.mean(halves[0], axis=0)) < self.margin(
                np.mean(halves[1], axis=0)
            ):
                halves.reverse()
            pending += halves
            found = singular_among(middle[None]) if halves else None
        return found if found is not None else singular_among(chart.interior(_CELLS // 4))


def _radius(matrix: Array) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())
