"""A body and its equation: the background, and how far each coefficient may change from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..domains.geometry import Geometry
from ..errors import InputError
from ..solvers.equations import Equations
from ..solvers.scales import Scales
from ..support.arrays import Array

MAPPED_RATIO = 20.0  # terms that are not linear in a coefficient may be singular where it vanishes

type Contrast = Literal["high"] | None
type Bounds = Mapping[str, Sequence[float]]


@dataclass(frozen=True)
class Medium:
    """`lower` and `upper` bound the change u, with a row for each unknown coefficient."""

    geometry: Geometry
    equations: Equations
    scales: Scales
    lower: Array
    upper: Array
    contrast: Contrast

    @property
    def background(self) -> Array:
        return np.array([self.equations.background[name] for name in self.equations.names])

    def box(self, ratio: float) -> tuple[Array, Array]:
        """The bounds, narrowed so that no change multiplies or divides the diffusion by more than
        `ratio`.
        """
        beta = self.scales.stiffening
        with np.errstate(divide="ignore"):
            ends = np.array([(1 / ratio - 1) / beta, (ratio - 1) / beta])
        if self.equations.is_mapped:
            most, base = min(ratio, MAPPED_RATIO), self.background
            ends = np.where(base > 0, [(1 / most - 1) * base, (most - 1) * base], ends)
        return np.maximum(self.lower, ends.min(axis=0)), np.minimum(self.upper, ends.max(axis=0))


def room(equations: Equations, bounds: Bounds) -> tuple[Array, Array]:
    """How far each coefficient may fall and rise. Equal bounds leave no room."""
    limits = np.array(
        [bounds.get(each.name, each.limits) for each in equations.unknowns], dtype=float
    )
    base = np.array([equations.background[name] for name in equations.names])
    free = limits[:, :1] < limits[:, 1:]
    if not free.any():
        raise InputError("model.bounds pin every coefficient, so there is nothing to look for.")
    if any(equations.on_boundary):
        free = free & (equations.geometry.at_boundary | ~np.array(equations.on_boundary)[:, None])
    lower, upper = np.where(free, limits.T[..., None] - base, 0)
    return np.minimum(lower, 0), np.maximum(upper, 0)
