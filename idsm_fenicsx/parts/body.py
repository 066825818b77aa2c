"""The cells on which parts are laid, and the materials that an inclusion may be made of."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse
from scipy.spatial.distance import cdist

from ..domains.simplices import ball_radius
from ..problem.medium import Medium
from ..support.arrays import Array
from ..support.parallel import largest

DIFFUSION_RATIO = 1e4  # past this, a material is a perfect conductor or insulator
VALUE_SPREAD = 1.1  # of p
# Student's degrees of freedom below and above. Many things conduct or insulate almost perfectly.
VALUE_TAILS, NORMAL_TAILS = (4.0, 1.5), (1e3, 1e3)
HIGH_CONTRAST = (5.5, 0.3)  # the mean and spread of p, if model.contrast says so
BALL_SIZES = (0.5, 0.9, 1.5)  # typical radii, at which a new inclusion is looked for
TYPICAL_RADIUS = {2: 0.22, 3: 0.28}  # of an inclusion, over the body's


@dataclass(frozen=True)
class Material:
    """Values of one coefficient on one side of its surroundings.

    With p free, they are base + sign / (1/room + e^(−p)/scale). For a conductivity, that is
    base × or ÷ (1 + e^p).
    """

    row: int
    sign: int
    base: float
    room: float
    scale: float
    stiffening: float
    expected: tuple[float, float]
    """The mean and spread of p before any data."""
    radius: float
    """That of a typical inclusion of it, in radii of the body."""

    @property
    def tails(self) -> tuple[float, float]:
        """Of the prior of p. A value that the user has stated has none."""
        return VALUE_TAILS if self.expected[1] == VALUE_SPREAD else NORMAL_TAILS

    @property
    def kind(self) -> tuple[int, int]:
        return self.row, self.sign

    def change[P: (float, Array)](self, p: P) -> P:
        return self.sign / (1 / self.room + np.exp(-p) / self.scale)

    def slope(self, p: float) -> float:
        return float(self.sign * self.change(p) ** 2 * np.exp(-p) / self.scale)

    def strength[P: (float, Array)](self, p: P) -> P:
        """A small inclusion's polarisability, for each unit of its volume."""
        return abs(self.change(p)) / (1 + self.stiffening * self.change(p))

    def p_of(self, value: float) -> float | None:
        """The inverse of `change`, if this material can have that value."""
        change = min(self.sign * (value - self.base), (1 - 1e-3) * self.room)
        return float(-np.log(self.scale * (1 / change - 1 / self.room))) if change > 0 else None


class ScaledBody:
    """This rank's cells, in radii of the body about its centroid."""

    def __init__(self, medium: Medium) -> None:
        self.medium, geometry = medium, medium.geometry
        self.geometry, self.background = geometry, medium.background
        self.centres = (geometry.centres - geometry.centroid) / geometry.radius
        self.vertices = (geometry.vertices - geometry.centroid) / geometry.radius
        self.volumes = geometry.volumes / geometry.radius**geometry.dim
        self.cell_reach = np.linalg.norm(
            self.vertices[geometry.cells] - self.centres[:, None], axis=2
        ).max(axis=1)
        self.depths = geometry.depth / geometry.radius
        self.lower, self.upper = medium.box(DIFFUSION_RATIO)
        self.mixing = medium.scales.stiffening / geometry.dim
        """β/d in the Maxwell Garnett rule, by which two materials share a cell."""
        self.strengths = medium.scales.strengths

    def burial(self, points: Array) -> Array:
        """How far those lie under the surface of the ground."""
        geometry = self.geometry
        places = geometry.centroid + geometry.radius * points
        return geometry.region.strata(places, np.zeros(len(places)))[0] / geometry.radius

    @cached_property
    def extent(self) -> Array:
        """The lowest and the highest corner of the imaged cells' centres. Collective."""
        comm, axes = self.geometry.comm, self.centres[self.geometry.imaged].T
        return np.array([[side * largest(comm, side * each) for each in axes] for side in (-1, 1)])

    @cached_property
    def lowest_surface(self) -> float:
        """The height of the ground's surface where it is lowest. Collective."""
        points = self.centres[self.geometry.imaged]
        return -largest(self.geometry.comm, -points[:, -1] - self.burial(points))

    @cached_property
    def site_room(self) -> Array:
        """Whether each coefficient may rise, and whether it may fall, at each site. Collective."""
        average = self.geometry.lattice.average
        pairs = zip(self.upper, self.lower, strict=True)
        return np.array([[average(upper > 0), average(lower < 0)] for upper, lower in pairs]) > 0.5

    @cached_property
    def balls(self) -> tuple[Array, list[scipy.sparse.csr_array]]:
        """Radii about each site; and for each row of them, the balls as mixes of the bumps."""
        geometry, lattice = self.geometry, self.geometry.lattice
        typical = [self.typical_radius(each * geometry.radius) for each in lattice.depths]
        radii, apart, mixes = (
            np.outer(BALL_SIZES, typical),
            cdist(lattice.centres, lattice.centres),
            [],
        )
        for radius in radii:
            shares = np.clip(0.5 + (radius - apart) / lattice.spacings[:, None], 0, 1)
            volumes = (radius / ball_radius(1.0, geometry.dim)) ** geometry.dim
            mixes.append(scipy.sparse.csr_array(shares * volumes / (lattice.masses @ shares)))
        return radii, mixes

    def typical_radius(self, depth: float) -> float:
        """Of an inclusion, in radii of the body, at a depth in the mesh's units."""
        radius = self.geometry.region.typical_radius(depth)
        return radius / self.geometry.radius if radius else TYPICAL_RADIUS[self.geometry.dim]

    def material(
        self, row: int, sign: int, centre: Array, under: Array | None = None
    ) -> Material | None:
        """The material for an inclusion at that place, if the bounds leave room for one.

        `under` is the change u that it would stand in. Collective.
        """
        distance, dim = np.linalg.norm(self.centres - centre, axis=1), self.geometry.dim
        local = (np.inf, 0.0, 0.0, 0.0, 0.0)
        if len(distance):
            at = row, distance.argmin()
            u = 0.0 if under is None else under[at]
            room = sign * ((self.upper if sign > 0 else self.lower)[at] - u)
            mixing = self.mixing[at] / (1 + dim * self.mixing[at] * u)
            local = (
                distance.min(),
                self.background[at] + u,
                room,
                mixing,
                self.geometry.depth[at[1]],
            )
        _, base, room, mixing, depth = min(self.geometry.comm.allgather(local))
        scale = 1 / abs(mixing * dim) if mixing else self.strengths[row]
        if room <= 1e-6 * scale:
            return None
        contrast, typical = self.medium.contrast, self.medium.equations.unknowns[row].typical
        scale, region = min(scale, room), self.geometry.region
        mean, spread = HIGH_CONTRAST if contrast else (region.contrast, VALUE_SPREAD)
        if typical is not None and contrast is None and 0 < sign * (typical - base) < room:
            mean = -np.log(scale * (1 / abs(typical - base) - 1 / room))
        radius = self.typical_radius(depth)
        return Material(row, sign, base, room, scale, mixing, (mean, spread), radius)
