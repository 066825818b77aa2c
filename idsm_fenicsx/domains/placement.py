"""Where electrodes are on a surface: an even ring, patches at positions, or tagged facets."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from mpi4py import MPI  # noqa: F401

import dolfinx
import numpy as np
from scipy.spatial import KDTree

from ..errors import InputError
from ..support.arrays import Array
from ..support.formulas import evaluate
from ..support.reporting import inform, warn
from .geometry import Geometry
from .locating import locate
from .ring import Ring, arc_lengths
from .surface import Places, Surface, outline

DIVISIONS = {2: 32, 3: 6}  # of a facet's edge: an electrode may cover part of a facet
COMPACT, ALIKE = 0.8, 1.5  # a 2 by 1 rectangle reaches 0.7 of its disc's width; the ratio of areas
LEAST_EXTENT = 0.35  # of the body's: points that span less are in other units
FARTHEST = 0.05  # of the body's radius, for a sensor to count as on the boundary


@dataclass(frozen=True)
class Patches:
    """Electrodes about `positions` on the boundary: arcs of length `width` in 2D, discs of that
    diameter in 3D.
    """

    positions: Array | Sequence[Sequence[float]]
    _: KW_ONLY
    width: float
    height: float | None = None
    """In 3D, this makes them upright rectangles."""

    @property
    def count(self) -> int:
        return len(self.positions)


@dataclass(frozen=True)
class Facets:
    """Electrodes made of boundary facets.

    Each is an array of its facets' corners, of shape (facets, dim, dim).
    """

    corners: Sequence[Array]

    @property
    def count(self) -> int:
        return len(self.corners)

    @classmethod
    def from_tags(
        cls, mesh: dolfinx.mesh.Mesh, tags: dolfinx.mesh.MeshTags, values: Sequence[int]
    ) -> "Facets":
        """One electrode for each of the tag `values`, in that order. Collective."""
        mesh.topology.create_connectivity(tags.dim, mesh.topology.dim)
        nodes = [
            dolfinx.mesh.entities_to_geometry(mesh, tags.dim, tags.find(value)) for value in values
        ]
        return cls(
            [
                np.concatenate(mesh.comm.allgather(mesh.geometry.x[each, : mesh.geometry.dim]))
                for each in nodes
            ]
        )


def as_patches(facets: Facets) -> Patches | None:
    """Discs of the same area, for another mesh; if the electrodes are compact and alike in size."""
    areas, centres, reaches = [], [], []
    for corners in facets.corners:
        edges = corners[:, 1:] - corners[:, :1]
        sizes = np.sqrt(np.linalg.det(edges @ edges.mT)) / edges.shape[1]
        areas.append(sizes.sum())
        centres.append(sizes @ corners.mean(axis=1) / sizes.sum())
        reaches.append(np.linalg.norm(corners - centres[-1], axis=2).max())
    width = float(np.mean(areas) if len(centres[0]) == 2 else np.sqrt(4 * np.mean(areas) / np.pi))
    is_compact = max(reaches) < COMPACT * width and max(areas) < ALIKE * min(areas)
    return Patches(np.array(centres), width=width) if is_compact else None


@dataclass(frozen=True)
class Footprints:
    """A quadrature rule on the electrodes: places, the area of each, and the electrode that it
    belongs to.
    """

    places: Places
    areas: Array
    electrodes: Array

    def width(self, dim: int) -> float:
        return float(self.areas.sum() / (self.electrodes.max() + 1)) ** (1 / (dim - 1))

    def centres(self, surface: Surface) -> Array:
        moments = [
            np.bincount(self.electrodes, self.areas * axis)
            for axis in surface.positions(self.places).T
        ]
        return np.column_stack(moments) / np.bincount(self.electrodes, self.areas)[:, None]


def _tolerated(geometry: Geometry) -> float:
    sag = min(geometry.surface.spacing**2 / geometry.radius, geometry.radius / 3)
    return max(FARTHEST * geometry.radius, sag)


def on_or_inside(geometry: Geometry, points: Array) -> tuple[Places, Array]:
    """The nearest places on the boundary, and which of the points lie well inside. Collective."""
    surface, none = geometry.surface, np.zeros(len(points), dtype=bool)
    if points.shape[1] != geometry.dim:
        return on_surface(geometry, points, "data points"), none
    places, distances = surface.closest(points)
    if not (far := distances > _tolerated(geometry)).any():
        return places, none
    extent = np.ptp(points, axis=0).max() / np.ptp(surface.vertices, axis=0).max()
    if extent < LEAST_EXTENT or locate(geometry, points[far])[1].min() < -1e-9:
        return on_surface(geometry, points, "data points"), none
    (warn if far.mean() > 0.5 else inform)(
        f"{far.sum()} of the {len(far)} points lie inside the body, and are taken for sensors "
        "there. If they should be on its boundary, check their units."
    )
    return places, far


def on_surface(geometry: Geometry, points: Array, what: str) -> Places:
    """The nearest places on the boundary. Points far from it are refused."""
    surface = geometry.surface
    if (
        points.shape[1] == 3
        and geometry.dim == 2
        and np.ptp(points[:, 2]) <= 1e-6 * geometry.radius
    ):
        points = points[:, :2]
    if points.shape[1] != geometry.dim:
        raise InputError(
            f"The {what} have {points.shape[1]} coordinates, but the body is {geometry.dim}D."
        )
    places, distances = surface.closest(points)
    far = distances > _tolerated(geometry)
    if far.any():
        ratio = np.ptp(points, axis=0).max() / np.ptp(surface.vertices, axis=0).max()
        where = ", ".join(f"{each:.4g}" for each in points[distances.argmax()])
        raise InputError(
            f"{far.sum()} of the {len(points)} {what} are far from the boundary: ({where}) is "
            f"{distances.max():.3g} "
            f"away, and the body's radius is {geometry.radius:.3g}. They span {ratio:.3g} times "
            "the body's extent. "
            "Give both in the same units (millimetres against metres is the usual cause), about "
            "the same origin."
        )
    return places


def footprints(
    geometry: Geometry, electrodes: Ring | Patches | Facets, shifts: Array | None = None
) -> Footprints:
    """`shifts` move the electrodes of a 2D body anticlockwise along its outline."""
    surface = geometry.surface
    places, areas = surface.samples(DIVISIONS[surface.dim])
    if electrodes.count < 3:
        raise InputError(f"At least three electrodes are needed; there are {electrodes.count}.")
    if isinstance(electrodes, Facets):
        covered = [on_facets(surface, places, each) for each in electrodes.corners]
    elif not electrodes.width > 0:
        raise InputError("electrodes.width must be positive.")
    elif isinstance(electrodes, Ring) or shifts is not None:
        covered = _on_outline(geometry, places, electrodes, shifts)
    else:
        covered = _on_patches(geometry, places, electrodes)
    for number, samples in enumerate(covered, start=1):
        if not len(samples):
            raise InputError(
                f"Electrode {number} covers none of the boundary. Check its group, or its width "
                "and that width's units."
            )
    chosen = np.concatenate(covered)
    owner = np.repeat(np.arange(len(covered)), [len(each) for each in covered])
    repeated = np.flatnonzero(np.bincount(chosen) > 1)
    if len(repeated):
        first, second = owner[chosen == repeated[0]][:2] + 1
        raise InputError(
            f"Electrodes {first} and {second} overlap. Check their places, and the units of their "
            "width."
        )
    return Footprints(places[chosen], areas[chosen], owner)


def on_facets(surface: Surface, places: Places, corners: Array) -> Array:
    """By position rather than by number, so that the same electrodes serve on a refined mesh."""
    if not len(corners):
        return np.zeros(0, dtype=int)
    vertices, tolerance = corners.reshape(-1, surface.dim), 1e-4 * surface.spacing
    low, high = vertices.min(axis=0) - tolerance, vertices.max(axis=0) + tolerance
    near = np.flatnonzero(((surface.midpoints >= low) & (surface.midpoints <= high)).all(axis=1))
    numbers = np.arange(len(vertices))
    gaps = Surface(vertices, numbers.reshape(-1, surface.dim), numbers).closest(
        surface.midpoints[near]
    )[1]
    return np.flatnonzero(np.isin(places.facets, near[gaps < tolerance]))


def _middles(geometry: Geometry, patches: Patches) -> Places:
    return on_surface(geometry, np.array(patches.positions, float), "electrodes.positions")


def _on_patches(geometry: Geometry, places: Places, patches: Patches) -> list[Array]:
    points = geometry.surface.positions(places)
    middles = geometry.surface.positions(_middles(geometry, patches))
    if patches.height is None or geometry.dim == 2:
        return list(KDTree(points).query_ball_point(middles, patches.width / 2))
    beside = KDTree(points[:, :2]).query_ball_point(middles[:, :2], patches.width / 2)
    pairs = zip(map(np.array, beside), middles[:, 2], strict=True)
    return [near[abs(points[near, 2] - level) <= patches.height / 2] for near, level in pairs]


def _on_outline(
    geometry: Geometry, places: Places, electrodes: Ring | Patches, shifts: Array | None
) -> list[Array]:
    surface = geometry.surface
    if surface.dim != 2:
        raise InputError(
            "A ring of electrodes needs a 2D body. In 3D give electrodes.positions or "
            "electrodes.groups."
        )
    loop = outline(surface)
    arc = arc_lengths(surface.vertices[loop])
    station = np.full(len(surface.vertices), np.nan)
    station[loop[:-1]] = arc[:-1]

    def along(chosen: Places) -> Array:
        start, end = station[surface.facets[chosen.facets]].T
        return start + chosen.weights[:, 1] * _wrapped(end - start, arc[-1])

    if isinstance(electrodes, Ring):
        middles = electrodes.middles(surface.vertices[loop])
    else:
        middles = along(_middles(geometry, electrodes))
    middles = middles if shifts is None else middles + shifts
    offsets = _wrapped(along(places) - middles[:, None], arc[-1])
    covered = abs(offsets) <= electrodes.width / 2
    if shifts is not None:  # neighbours that were moved together share out the wall between them
        covered &= abs(offsets) <= np.fmin.reduce(abs(offsets), axis=0)
    return [np.flatnonzero(each) for each in covered]


def _wrapped(difference: Array, period: float) -> Array:
    return (difference + period / 2) % period - period / 2


def facets_of(surface: Surface, where: Any) -> Array:
    """Which facets are among those `Facets`, or have a positive value of that formula."""
    if not isinstance(where, Facets):
        return evaluate(where, surface.midpoints) > 0
    whole = Places(np.arange(len(surface.facets)), np.zeros(0))
    return np.isin(
        whole.facets, np.concatenate([on_facets(surface, whole, each) for each in where.corners])
    )
