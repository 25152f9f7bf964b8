"""What is asked of a controller apart from its performance: its structure, and where the poles lie."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from lpvlift.errors import InputError
from lpvlift.messages import unknown
from lpvlift.model.arrays import Array, positive_number
from lpvlift.model.integral import Integral
from lpvlift.model.objectives import Objective, objective_from_dict


@dataclass(frozen=True, kw_only=True)
class Poles:
    """A constraint on the poles s of every frozen closed loop. It goes beyond the paper.

    Parameters
    ----------
    radius : float, optional
        ``|s|`` is below it.
    decay : float, optional
        Re s is below -decay.
    damping : float, optional
        The damping ratio ``-Re s / |s|`` is above it. It must be below 1.

    Examples
    --------
    >>> print(Poles(radius=500, damping=0.3))
    poles with radius 500, damping 0.3
    """

    radius: float | None = None
    decay: float | None = None
    damping: float | None = None

    kind: ClassVar[str] = "poles"

    def __post_init__(self) -> None:
        for name, value in self._given().items():
            object.__setattr__(self, name, positive_number(name, value))
        if not self._given():
            raise InputError("Poles needs a radius, a decay or a damping")
        if (self.damping or 0.0) >= 1:
            raise InputError(f"damping must be below 1, not {self.damping:g}")
        if (self.decay or 0.0) >= (self.radius or math.inf):
            raise InputError(f"no pole has the decay {self.decay:g} within the radius {self.radius:g}")

    def _given(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value is not None}

    def pencils(self, time: float = 1.0) -> dict[str, tuple[Array, Array]]:
        """For each part, L and M with L + s M + conj(s) M' < 0 inside it (Chilali and Gahinet, 1996)."""
        found = {}
        if self.radius:
            found["radius"] = -np.eye(2), np.eye(2, k=1) / (self.radius * time)
        if self.decay:
            found["decay"] = np.full((1, 1), 2 * self.decay * time), np.eye(1)
        if cosine := self.damping:
            sine = math.sqrt(1 - cosine**2)
            found["damping"] = np.zeros((2, 2)), np.array([[sine, cosine], [-cosine, sine]])
        return found

    def contains(self, s: complex) -> bool:
        return all(
            np.linalg.eigvalsh(L + s * M + s.conjugate() * M.T)[-1] < 0 for L, M in self.pencils().values()
        )

    def to_dict(self) -> dict[str, Any]:
        return {"kind": self.kind} | self._given()

    def __str__(self) -> str:
        return "poles with " + ", ".join(f"{name} {value:.4g}" for name, value in self._given().items())


Constraint = Objective | Poles


class Law(NamedTuple):
    """The kind of controller. The default is the paper's: output feedback that is strictly proper."""

    direct: bool = False
    state: bool = False  # u = F(p) x
    poles: Poles | None = None
    integral: Integral | None = None


def separated(constraints: Any) -> tuple[list[Any], Poles | None]:
    """The constraints on performance, and the region in which all those on the poles hold."""
    regions = [each for each in constraints if isinstance(each, Poles)]
    parts = {
        name: strictest((getattr(each, name) for each in regions if getattr(each, name)), default=None)
        for name, strictest in (("radius", min), ("decay", max), ("damping", max))
    }
    return [each for each in constraints if not isinstance(each, Poles)], Poles(**parts) if regions else None


def constraint_from_dict(data: Any) -> Constraint:
    if not isinstance(data, Mapping) or data.get("kind") != Poles.kind:
        return objective_from_dict(data)
    names = ("radius", "decay", "damping")
    for name in data.keys() - {"kind", *names}:
        raise unknown("key of the poles:", name, names)
    return Poles(**{name: data.get(name) for name in names})
