"""A lattice of soft bumps through the body: sites for new inclusions, and a field's basis."""

import numpy as np
import scipy.sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ..support.arrays import Array
from ..support.parallel import Comm, largest, total

REACH = 1.5  # of a bump, in spacings
INNER = 0.7  # spacings from the boundary, for a site to hold an inclusion


class Lattice:
    """Sites on nested square grids, as fine as the `spacings` that each cell asks for. Collective.

    Lengths are in radii of the body, about its centroid. `bumps` has a column of cell values for
    each site, and its rows add up to one. Every rank holds all the sites, in the same order.
    """

    def __init__(
        self,
        comm: Comm,
        centres: Array,
        volumes: Array,
        depths: Array,
        spacings: Array,
        imaged: Array,
    ) -> None:
        self._comm, self._volumes = comm, volumes
        self.spacing = -largest(comm, -spacings)
        """The finest."""
        steps = 2 ** np.floor(np.log2(spacings / self.spacing) + 1e-9).astype(int)
        nearest = np.round(centres / (self.spacing * steps[:, None])).astype(int) * steps[:, None]
        occupied = np.concatenate(comm.allgather(np.unique(nearest, axis=0)))
        sites = KDTree(self.spacing * np.unique(occupied, axis=0))
        self.bumps = scipy.sparse.csr_array((len(centres), sites.n))
        for step in np.unique(steps):
            cells, reach = np.flatnonzero(steps == step), REACH * step * self.spacing
            pairs = KDTree(centres[cells]).sparse_distance_matrix(
                sites, reach, output_type="ndarray"
            )
            heights = (1 - (pairs["v"] / reach) ** 2) ** 2
            heights /= np.bincount(pairs["i"], heights)[pairs["i"]]
            entries = heights, (cells[pairs["i"]], pairs["j"])
            self.bumps += scipy.sparse.csr_array(entries, shape=self.bumps.shape)
        self.masses = total(comm, self._volumes @ self.bumps)
        self.depths, self.centres = self.average(depths), self.average(centres)
        self.spacings = self.spacing * self.average(steps)
        self.inner = self.depths >= np.minimum(INNER * self.spacings, 0.5 * self.depths.max())
        self.inner &= self.average(imaged) > 0.5
        self._around = KDTree(self.centres).query_ball_point(self.centres, 2.1 * self.spacings)

    def average(self, values: Array) -> Array:
        """Cell values, along their first axis, averaged under each bump."""
        sums = total(self._comm, self.bumps.T @ (values.T * self._volumes).T)
        return (sums.T / self.masses).T

    def blurred(self, values: Array, length: float) -> Array:
        """Cell values under a Gaussian of that standard deviation."""
        weights = np.exp(-cdist(self.centres, self.centres, "sqeuclidean") / (2 * length**2))
        weights *= self.masses
        return self.bumps @ (weights @ self.average(values) / weights.sum(axis=1))

    def peaks(self, heights: Array) -> list[int]:
        """The inner sites, highest first, that are positive and higher than their neighbours."""
        heights = np.where(self.inner, heights, 0)
        order = np.argsort(-heights, kind="stable")
        rank = np.argsort(order)
        positive = order[heights[order] > 0].tolist()
        return [site for site in positive if rank[site] == rank[self._around[site]].min()]
