"""Which cells of a mesh are imaged, and how fine a detail the sensors resolve in each."""

import numpy as np

from ..support.arrays import Array
from .surface import Surface

SPACING = {2: 0.1, 3: 0.2}  # of the radius: sensors on the boundary resolve no more deep inside
SKIN = 0.3  # of the radius: a change nearer the boundary than this is ever less likely


class Region:
    """A closed body: all of it is imaged, and all of its boundary may be measured.

    Points are rows of coordinates, in the mesh's units. No method is collective.
    """

    is_open = False
    """Whether the mesh goes on past what is imaged, to stand for an endless medium."""
    unlike = np.inf
    """The difference in p past which the sensors tell two materials apart where they touch."""
    is_remote = False
    """Whether the sensors are far outside, and so see every cell alike."""
    textures: tuple[tuple[float, float], ...] = ((1, 1.5), (1, np.inf), (1, 0.5))
    """For each that a field may have: how many times longer than thick, and its Matérn order."""
    contrast = 0.9
    """The mean of p before any data, where an inclusion has a contrast of 1 + e^p."""

    def typical_radius(self, depth: float) -> float | None:
        """Of an inclusion at that depth, if it does not follow from the body's size."""
        return None

    def imaged(self, points: Array) -> Array:
        return np.ones(len(points), dtype=bool)

    def distances(self, surface: Surface, points: Array) -> Array:
        """The distance to the boundary on which the sensors are."""
        return surface.closest(points, candidates=2, slack=0.01)[1]

    def strata(self, points: Array, depths: Array) -> tuple[Array, float]:
        """How deep the points lie, across any layers; and how deep the sensors reach."""
        return depths, 0.0

    def resolution(self, points: Array, depths: Array, radius: float, *, fine: bool) -> Array:
        """The spacing of a lattice that holds all that the sensors see, at each point.

        A `fine` lattice also holds the detail just under the sensors, which a reference cancels.
        """
        spacing = SPACING[points.shape[1]] * radius
        is_shallow = (depths < 2 * spacing) & (fine and points.shape[1] == 2)
        return np.where(is_shallow, spacing / 2, spacing)

    def changeable(self, depths: Array) -> Array:
        """The relative size of a likely change at each depth, which is in radii."""
        return np.minimum(depths / SKIN, 1) ** 1.5


class OpenSpace(Region):
    """A part of open space, which waves cross unhindered. They resolve objects that touch."""

    is_remote, contrast, unlike = True, 0.3, 0.6

    def changeable(self, depths: Array) -> Array:
        return np.ones(len(depths))
