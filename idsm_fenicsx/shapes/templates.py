"""Plane figures with corners. Each has the area of the unit disc, about its centroid.

An outline stretches and turns one, so a triangle stands for every triangle, and a square for every
parallelogram. `form` is the one freedom that is left, and zero gives the usual figure.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..support.arrays import Array


def _regular(sides: int) -> Callable[[float], Array]:
    def corners(form: float) -> Array:
        turns = np.exp(2j * np.pi * (np.arange(sides) + 0.5) / sides)
        return turns.real + 1j * turns.imag * (1 + np.tanh(form) * turns.real)  # it tapers

    return corners


def _ell(form: float) -> Array:
    arm = 0.5 + 0.35 * np.tanh(form)
    return np.array([0, 1, 1 + arm * 1j, arm + arm * 1j, arm + 1j, 1j])


def _horseshoe(form: float) -> Array:
    arc = np.exp(1j * np.linspace(-1, 1, 9) * (2.0 + np.tanh(2 * form)))
    return np.concatenate([arc, 0.5 * arc[::-2]])


@dataclass(frozen=True, eq=False)
class Template:
    name: str
    shape: Callable[[float], Array]
    symmetry: int
    rarity: float
    """−2 log of its prior odds against a round outline."""

    def corners(self, form: float) -> Array:
        """Anticlockwise, as complex numbers."""
        return _normalised(self.shape, form)

    def distance(self, points: Array, form: float) -> Array:
        """From complex points to the figure's edge; negative inside."""
        corners = self.corners(form)
        starts, ends = corners[:, None], np.append(corners[1:], corners[0])[:, None]
        lengths = abs(ends - starts)
        local = (points - starts) * ((ends - starts).conj() / lengths)
        beyond = local.real - np.minimum(np.maximum(local.real, 0), lengths)
        nearest = np.sqrt((beyond**2 + local.imag**2).min(axis=0))
        above = points.imag >= starts.imag
        crossings = (above != (points.imag >= ends.imag)) & ((local.imag > 0) == above)
        return np.where(np.logical_xor.reduce(crossings), -nearest, nearest)


@lru_cache(maxsize=64)
def _normalised(shape: Callable[[float], Array], form: float) -> Array:
    corners = shape(form)
    following = np.roll(corners, -1)
    crosses = (corners.conj() * following).imag
    centroid = crosses @ (corners + following) / (3 * crosses.sum())
    return (corners - centroid) * np.sqrt(2 * np.pi / crosses.sum())


TEMPLATES = (
    Template("triangle", _regular(3), 3, 3.0),
    Template("quadrilateral", _regular(4), 4, 3.0),
    Template("pentagon", _regular(5), 5, 6.0),
    Template("L", _ell, 1, 5.0),
    Template("horseshoe", _horseshoe, 1, 6.0),
)
