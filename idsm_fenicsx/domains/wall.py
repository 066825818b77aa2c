"""A hidden wall on a mesh: its vertices, its thickness, and how the body follows as it recedes."""

from functools import cached_property

import numpy as np
import scipy.sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ..errors import InputError
from ..support.arrays import Array
from .geometry import Geometry
from .surface import Surface

SITE_SPACING = {2: 0.15, 3: 0.4}  # of the thickness: sensors beyond it resolve no more
OPPOSITE = -0.5  # the cosine between the normals of the wall and of the face across from it


class HiddenWall:
    """`facets` picks it from the surface. Every rank holds all its `points`. Collective."""

    def __init__(self, geometry: Geometry, facets: Array) -> None:
        whole, self.geometry = geometry.surface, geometry
        if not facets.any() or facets.all():
            raise InputError("The wall must be a part of the boundary: not none of it, nor all.")
        used, corners = np.unique(whole.facets[facets], return_inverse=True)
        self.surface = Surface(
            whole.vertices[used], corners.reshape(-1, whole.dim), whole.dofs[used]
        )
        self.points, inwards = self.surface.vertices, _inward_normals(geometry)
        sums = np.zeros(self.points.shape)
        np.add.at(sums, self.surface.facets, inwards[facets, None])
        self.normals = sums / np.linalg.norm(sums, axis=1)[:, None]
        far, apart = whole.midpoints[~facets], inwards[~facets]
        self.thickness = np.zeros(len(self.points))
        """From each point to the face across from it."""
        for index, (point, normal) in enumerate(zip(self.points, self.normals, strict=True)):
            offsets = far[apart @ normal < OPPOSITE] - point
            offsets = offsets[offsets @ normal > 0]
            if not len(offsets):
                raise InputError("Some of the wall has no face across from it. Check wall.where.")
            self.thickness[index] = offsets[np.linalg.norm(offsets, axis=1).argmin()] @ normal
        self.typical = float(np.median(self.thickness))

    @cached_property
    def sites(self) -> Array:
        """Points of the wall that are about evenly spread."""
        spacing, tree = SITE_SPACING[self.geometry.dim] * self.typical, KDTree(self.points)
        free, chosen = np.ones(len(self.points), dtype=bool), []
        for index in range(len(free)):
            if free[index]:
                chosen.append(index)
                free[tree.query_ball_point(self.points[index], 0.9 * spacing)] = False
        return self.points[chosen]

    @cached_property
    def basis(self) -> Array:
        """From values at the sites to a smooth profile at the points."""
        apart = cdist(self.points, self.sites)
        reach = 1.8 * np.median(KDTree(self.sites).query(self.sites, k=[2])[0])
        heights = np.maximum(1 - (apart / max(reach, 1.1 * apart.min(axis=1).max())) ** 2, 0) ** 2
        return heights / heights.sum(axis=1)[:, None]

    @cached_property
    def following(self) -> tuple[scipy.sparse.csr_array, Array]:
        """From a loss at the points to how far this rank's vertices move; and in which direction.

        The body is squeezed evenly between the wall and the face across from it.
        """
        places, distances = self.surface.closest(self.geometry.vertices)
        feet = self.surface.interpolation(places)
        shares = np.maximum(1 - distances / (0.98 * (feet @ self.thickness)), 0)
        return scipy.sparse.diags_array(shares) @ feet, feet @ self.normals

    @cached_property
    def cells(self) -> tuple[Array, Array, scipy.sparse.csr_array]:
        """This rank's cells on the wall; the mass matrix of each one's facet; and the matrix from
        values at the points to those on the facets.
        """
        geometry, dim, order = self.geometry, self.geometry.dim, np.argsort(self.surface.dofs)
        dofs = geometry.global_dofs[geometry.cells]
        on_wall = np.isin(dofs, self.surface.dofs)
        cells = np.flatnonzero(on_wall.sum(axis=1) == dim)
        on_wall = on_wall[cells]
        points = order[
            np.searchsorted(self.surface.dofs, dofs[cells][on_wall], sorter=order)
        ].reshape(-1, dim)
        edges = self.points[points[:, 1:]] - self.points[points[:, :1]]
        areas = np.sqrt(np.linalg.det(edges @ edges.mT)) / (dim - 1)
        masses = (
            (on_wall[:, :, None] & on_wall[:, None]) * (1 + np.eye(dim + 1)) / (dim * (dim + 1))
        )
        entries = np.full(points.size, 1 / dim), points.ravel(), np.arange(0, points.size + 1, dim)
        means = scipy.sparse.csr_array(entries, shape=(len(cells), len(self.points)))
        return cells, (areas[:, None, None] * masses).reshape(len(cells), (dim + 1) ** 2), means

    def transfer_matrices(self, transfer: Array | float) -> Array:
        """The cell matrices of ∫ h y v over the wall, for h at its points."""
        (cells, masses, means), size = self.cells, (self.geometry.dim + 1) ** 2
        matrices = np.zeros((len(self.geometry.cells), size))
        matrices[cells] = masses * (means @ np.broadcast_to(transfer, len(self.points)))[:, None]
        return matrices


def _inward_normals(geometry: Geometry) -> Array:
    surface = geometry.surface
    normals = np.linalg.svd(surface.corners[:, 1:] - surface.corners[:, :1])[2][:, -1]
    on_surface = np.isin(geometry.global_dofs[geometry.cells], surface.dofs).sum(axis=1)
    centres = np.concatenate(geometry.comm.allgather(geometry.centres[on_surface >= geometry.dim]))
    inside = centres[KDTree(centres).query(surface.midpoints)[1]] - surface.midpoints
    return normals * np.sign(np.einsum("nd,nd->n", normals, inside))[:, None]
