"""The boundary Γ. It is one dimension smaller than the mesh, so every rank holds all of it, in the
same order.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg
from scipy.spatial import KDTree

from ..errors import InputError
from ..support.arrays import Array, blocks
from . import simplices


@dataclass(frozen=True)
class Places:
    """Points on the surface: a facet for each, and barycentric coordinates in it."""

    facets: Array
    weights: Array

    def __getitem__(self, chosen: Array) -> "Places":
        return Places(self.facets[chosen], self.weights[chosen])


class Surface:
    """Vertices, the facets that join them, and each vertex's global degree of freedom."""

    def __init__(self, vertices: Array, facets: Array, dofs: Array) -> None:
        self.vertices, self.facets, self.dofs = vertices, facets, dofs
        self.dim = vertices.shape[1]
        self.corners = vertices[facets]
        self.midpoints = self.corners.mean(axis=1)
        self.areas = simplices.measures(self.corners)
        self.vertex_areas = np.bincount(facets.ravel(), np.repeat(self.areas, self.dim)) / self.dim
        self.spacing = float(
            simplices.edge_length(self.areas @ self.areas / self.areas.sum(), self.dim - 1)
        )

    @cached_property
    def tree(self) -> KDTree:
        # From deep inside the body, SciPy's default tree searches much of the surface for every
        # point.
        return KDTree(self.midpoints, leafsize=32, compact_nodes=False, balanced_tree=False)

    def positions(self, places: Places) -> Array:
        return np.einsum("nk,nkd->nd", places.weights, self.corners[places.facets])

    def closest(
        self, points: Array, *, candidates: int = 24, slack: float = 0.0
    ) -> tuple[Places, Array]:
        """The nearest places and their distances.

        With `slack`, the distances may be that fraction too long.
        """
        candidates = min(candidates, len(self.facets))
        facets, weights = np.zeros(len(points), dtype=int), np.zeros((len(points), self.dim))
        distances = np.zeros(len(points))
        for block in blocks(len(points), 16 * candidates):
            near = self.tree.query(points[block], k=candidates, eps=slack)[1].ravel()
            repeated = np.repeat(points[block], candidates, axis=0)
            trial = Places(near, simplices.closest_barycentric(self.corners[near], repeated))
            gaps = np.linalg.norm(self.positions(trial) - repeated, axis=1)
            best = gaps.reshape(-1, candidates).argmin(axis=1) + np.arange(0, len(near), candidates)
            facets[block], weights[block], distances[block] = (
                near[best],
                trial.weights[best],
                gaps[best],
            )
        return Places(facets, weights), distances

    def samples(self, divisions: int) -> tuple[Places, Array]:
        """A midpoint rule on the facets cut into equal pieces: the places, and the area of each."""
        pattern = simplices.even_samples(self.dim - 1, divisions)
        facets = np.repeat(np.arange(len(self.facets)), len(pattern))
        return Places(facets, np.tile(pattern, (len(self.facets), 1))), self.areas[facets] / len(
            pattern
        )

    def interpolation(self, places: Places) -> scipy.sparse.csr_array:
        """The matrix that takes values at the vertices to values at the places."""
        rows = np.repeat(np.arange(len(places.facets)), self.dim)
        entries = places.weights.ravel(), (rows, self.facets[places.facets].ravel())
        return scipy.sparse.csr_array(entries, shape=(len(places.facets), len(self.vertices)))

    def modes(self, count: int) -> tuple[Array, Array]:
        """The lowest eigenvalues of −Δ on the surface, and their L²-orthonormal eigenfunctions at
        the vertices.
        """
        edges = self.corners[:, 1:] - self.corners[:, :1]
        slopes = np.vstack([-np.ones(self.dim - 1), np.eye(self.dim - 1)])
        local = self.areas[:, None, None] * (slopes @ np.linalg.inv(edges @ edges.mT) @ slopes.T)
        rows, columns = np.repeat(self.facets, self.dim, axis=1), np.tile(self.facets, self.dim)
        unlump = 1 / np.sqrt(self.vertex_areas)
        entries = local.ravel() * unlump[rows.ravel()] * unlump[columns.ravel()]
        size = len(self.vertices)
        laplacian = scipy.sparse.csc_array(
            (entries, (rows.ravel(), columns.ravel())), shape=(size, size)
        )
        count = min(count, size)
        if size < 8 * count:
            values, vectors = scipy.linalg.eigh(laplacian.toarray(), subset_by_index=(0, count - 1))
        else:
            shift = -(self.areas.sum() ** (-2 / (self.dim - 1)))
            start = np.random.default_rng(0).normal(size=size)
            values, vectors = scipy.sparse.linalg.eigsh(
                laplacian, count, sigma=shift, v0=start, tol=1e-7
            )
        order = np.argsort(values)
        return np.maximum(values[order], 0), unlump[:, None] * vectors[:, order]


def outline(surface: Surface) -> Array:
    """The vertices of a 2D body's outer boundary, anticlockwise, with the first repeated at the
    end.
    """
    neighbours: dict[int, list[int]] = {}
    for first, second in surface.facets.tolist():
        neighbours.setdefault(first, []).append(second)
        neighbours.setdefault(second, []).append(first)
    if any(len(each) != 2 for each in neighbours.values()):
        raise InputError(
            "The mesh's boundary touches itself, so a ring has no order. Give electrodes.positions."
        )
    loop = [int(surface.vertices[:, 0].argmax())]
    loop.append(neighbours[loop[0]][0])
    while loop[-1] != loop[0]:
        loop.append(sum(neighbours[loop[-1]]) - loop[-2])
    x, y = (surface.vertices[loop] - surface.vertices[loop[0]]).T
    return np.array(loop if x[:-1] @ y[1:] > x[1:] @ y[:-1] else loop[::-1])
