"""A design: a controller together with its plant and the proof of its bound."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lpvlift.errors import CertificateError, InputError
from lpvlift.files import designs, exports, mat_export
from lpvlift.files.designs import DesignRecord
from lpvlift.files.storage import PathLike, as_path, read_json, write_atomically, write_json
from lpvlift.limits import floor_for
from lpvlift.messages import located, quoted
from lpvlift.model.regions import Poles, separated
from lpvlift.model.tables import html_table, text_table
from lpvlift.model.values import Point
from lpvlift.proof.check import check_design
from lpvlift.proof.controller import Controller
from lpvlift.proof.corner_check import check_corner_design
from lpvlift.sampled import SampledController
from lpvlift.simulation.loop import FeedbackLoop
from lpvlift.simulation.tabulation import TOLERANCE, checked_tolerance

if TYPE_CHECKING:
    import control


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Design(DesignRecord):
    """What `synthesize` and `load_design` return.

    Attributes
    ----------
    controller : Controller
        `controller.at(point)` gives (A, B, C, D).
    certificate : Certificate
        The proof of `gamma`, in the user's coordinates.
    gamma_opt : float
        The optimum of the LMIs, which the controller approaches from above.
    margins : {name: float}
        By how much each inequality of the certificate holds. All are positive.
    notes : tuple of str
        The warnings that the synthesis gave.
    """

    @property
    def gamma(self) -> float:
        """The bound that is certified for this controller. For H2 it is the squared norm."""
        return self.certificate.gammas[0]

    @property
    def norm_bound(self) -> float:
        """The certified bound, never squared."""
        return self.objective.norm(self.gamma)

    @property
    def method(self) -> str:
        """Either "lifting" or "corners"."""
        return "lifting" if isinstance(self.controller, Controller) else "corners"

    @property
    def time_scale(self) -> float:
        """The time scale of the certificate; 1 where it has no effect."""
        return self.certificate.time_scale

    @property
    def floor(self) -> float:
        """`lower_bound` for the same problem. It is computed when first asked for."""
        if self.known_floor is None:
            floor = floor_for(self.law, self.plant, self.objective, self.constraints)
            object.__setattr__(self, "known_floor", floor)
        assert self.known_floor is not None
        return self.known_floor

    @property
    def gap(self) -> float:
        """The share by which `gamma` lies above the floor."""
        return (self.gamma - self.floor) / abs(self.floor) if self.floor else math.inf

    @property
    def fastest_pole(self) -> float:
        """The largest modulus of a pole of the frozen controller, over a grid in each cell."""
        return self.controller.fastest_pole

    @cached_property
    def loop(self) -> FeedbackLoop:
        """The plant under this controller, to freeze, to simulate and to measure."""
        return FeedbackLoop(self.plant, self.controller, self.objective)

    def verify(self) -> dict[str, float]:
        """Check the certificate again, with no solver. Returns the margins, or raises CertificateError."""
        objectives = self.objectives
        if separated(self.constraints)[1] != self.law.poles:
            raise CertificateError("the certificate is for another region of the poles")
        if isinstance(self.controller, Controller):
            return check_design(self.plant, objectives, self.controller, self.certificate)
        if self.controller.certificate is not self.certificate or self.controller.plant is not self.plant:
            raise CertificateError("the controller is not that of this plant and this certificate")
        return check_corner_design(self.plant, objectives, self.certificate)

    def save(self, path: PathLike) -> Path:
        """Write a JSON file, atomically, that `load_design` reads back exactly. Returns its path."""
        if as_path(path).suffix.lower() in (".mat", ".npz"):
            raise InputError(f"designs are saved as JSON; let {str(path)!r} end in .json, or use export_mat")
        return write_json(path, designs.design_to_dict(self))

    def export_mat(self, path: PathLike, *, tolerance: float = TOLERANCE) -> Path:
        """Write the controller, the plant and the certificate for MATLAB, atomically. Returns the path.

        A controller of the corner form is written as a table. Interpolating in it changes the frozen loop's
        frequency response by at most `tolerance` of its peak, at the points that were tested.
        """
        if as_path(path).suffix.lower() == ".json":
            raise InputError(f"the export is a MATLAB file; let {str(path)!r} end in .mat, or use save")
        return write_atomically(path, mat_export.mat_content(self, checked_tolerance(tolerance)))

    def sampled(self, dt: float, *, tolerance: float = TOLERANCE) -> SampledController:
        """The controller in discrete time, to run in Python or to export as C. This goes beyond the paper.

        The certificate does not cover sampling. The result reports the sampled loop's stability and worst
        cost on frozen plants instead.

        Parameters
        ----------
        dt : float
            The sampling period, in the plant's unit of time.
        tolerance : float, optional
            For the table that the controller runs from, as in `export_mat`.

        Raises
        ------
        InputError
            If the period destabilises a frozen loop. The message suggests one that serves.
        """
        return SampledController(self, dt, tolerance)

    def state_space(self, point: Point = None, *, name: str | None = None) -> control.StateSpace:
        """The controller frozen at `point`, as a python-control system from y to u with no minus sign."""
        return exports.state_space(self, point, name)

    def io_system(self, *, name: str | None = None) -> control.NonlinearIOSystem:
        """The scheduled controller as a python-control system.

        Its inputs are y, then the parameters, then their rates if it needs them.
        """
        return exports.io_system(self, name)

    def summary(self) -> dict[str, Any]:
        """The design's figures, ready for JSON. The floor and the gap are None until they are computed."""
        known = self.known_floor is not None
        return {
            "plant": self.plant.name,
            "objective": self.objective.to_dict(),
            "constraints": [each.to_dict() for each in self.constraints],
            "method": self.method,
            "scalings": self.scalings,
            "solver": self.solver,
            "gamma": self.gamma,
            "gamma_opt": self.gamma_opt,
            "norm_bound": self.norm_bound,
            "floor": self.floor if known else None,
            "gap": self.gap if known else None,
            "time_scale": self.time_scale,
            "cells": len(self.controller.cells),
            "controller_states": self.controller.order,
            "controller_block": self.controller.block_size,
            "fastest_pole": self.fastest_pole,
            "margins": dict(self.margins),
            "notes": list(self.notes),
        }

    def _table(self) -> tuple[str, list[tuple[str, object]]]:
        K, cells = self.controller, len(self.controller.cells)
        rows: list[tuple[str, object]] = [("objective", self.objective)]
        rows += [
            ("constraint", each if isinstance(each, Poles) else f"{each} below {each.bound:g}")
            for each in self.constraints
        ]
        rows += [("gamma, certified", f"{self.gamma:.5g}"), ("gamma_opt", f"{self.gamma_opt:.5g}")]
        if self.norm_bound != self.gamma:
            rows.append(("norm bound", f"{self.norm_bound:.5g}"))
        if self.known_floor is not None:
            rows.append(("floor", f"{self.floor:.5g}, gap {self.gap:.1%}"))
        if isinstance(K, Controller):
            method = {"full": "full block", "dg": "D/G"}[self.scalings]
            rows.append(
                ("scalings", f"{method}, time scale {self.time_scale:.3g}, {cells} cell{'s' * (cells > 1)}")
            )
            size = f"{K.order} states, block {K.block_size} x {K.block_size}"
        else:
            rows.append(("method", K.certificate.description))
            size = f"{K.order} states" + ", needs the rates" * K.needs_rates
        rows.append(("controller", f"{size}, fastest pole {self.fastest_pole:.3g}"))
        rows.append(("margins", ", ".join(f"{name} {value:.0e}" for name, value in self.margins.items())))
        rows += [("note", note) for note in self.notes]
        return f"Design: {self.plant.name}" if self.plant.name else "Design", rows

    def _repr_html_(self) -> str:
        return html_table(*self._table())

    def __str__(self) -> str:
        return text_table(*self._table())

    def __repr__(self) -> str:
        return f"<Design: {self.objective} below {self.gamma:.4g}, certified>"


def load_design(path: PathLike) -> Design:
    """Read a file that `Design.save` wrote, and check its certificate with no solver.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Design
        Its margins are computed afresh.

    Raises
    ------
    InputError
        If the file cannot be read or is malformed. The message names the key.
    CertificateError
        If the certificate does not prove the bounds for this plant and this controller.
    """
    place = quoted(str(path), 200)
    if as_path(path).suffix.lower() == ".mat":
        raise InputError(f"{place} is a MATLAB file; load_design reads the JSON that Design.save writes")
    data = read_json(path)
    with located(place):
        design = Design(**designs.design_fields(data), margins={})
    try:
        return replace(design, margins=design.verify())
    except CertificateError as error:
        raise CertificateError(f"{place}: {error}") from None
    except InputError as error:  # the plant breaks an assumption of the proof
        raise CertificateError(f"{place}: the certificate does not hold: {error}") from None
