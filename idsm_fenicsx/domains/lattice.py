"""A lattice of soft bumps through the body: sites for new inclusions, and a field's basis."""

import numpy as np
import scipy.sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ..support.arrays import Array
from ..support.parallel import Comm, total

SPACING = {2: 0.1, 3: 0.2}  # of the body's radius; sensors on the boundary resolve no more inside
REACH = 1.5  # spacings
FAINTEST_MODE = 1e-5
INNER = 0.7  # spacings from the boundary, for a site to hold an inclusion


class Lattice:
    """Lengths are in radii of the body, about its centroid. Collective.

    `bumps` has a column of cell values for each site, and its rows add up to one.
    """

    def __init__(
        self, comm: Comm, centres: Array, volumes: Array, depths: Array, cell_size: float
    ) -> None:
        self._comm, self._volumes = comm, volumes
        self._modes: dict[float, Array] = {}
        self.spacing = max(SPACING[centres.shape[1]], cell_size)
        occupied = np.unique(np.round(centres / self.spacing).astype(int), axis=0)
        sites = self.spacing * np.unique(np.concatenate(comm.allgather(occupied)), axis=0)
        reach = REACH * self.spacing
        pairs = KDTree(centres).sparse_distance_matrix(KDTree(sites), reach, output_type="ndarray")
        heights = (1 - (pairs["v"] / reach) ** 2) ** 2
        heights /= np.bincount(pairs["i"], heights)[pairs["i"]]
        entries = heights, (pairs["i"], pairs["j"])
        self.bumps = scipy.sparse.csr_array(entries, shape=(len(centres), len(sites)))
        self.masses = total(comm, self._volumes @ self.bumps)
        self.depths = self.average(depths)
        self.centres = self.average(centres)
        self.inner = self.depths >= min(INNER * self.spacing, 0.5 * self.depths.max())
        self._around = KDTree(self.centres).query_ball_point(self.centres, 2.1 * self.spacing)

    def average(self, values: Array) -> Array:
        """Cell values, along their first axis, averaged under each bump."""
        sums = total(self._comm, self.bumps.T @ (values.T * self._volumes).T)
        return (sums.T / self.masses).T

    def peaks(self, heights: Array) -> list[int]:
        """The inner sites, highest first, that are positive and higher than their neighbours."""
        heights = np.where(self.inner, heights, 0)
        order = np.argsort(-heights, kind="stable")
        rank = np.argsort(order)
        positive = order[heights[order] > 0].tolist()
        return [site for site in positive if rank[site] == rank[self._around[site]].min()]

    def modes(self, length: float) -> Array:
        """Columns that make a Matérn field of order 3/2 and unit variance, at the sites."""
        if length not in self._modes:
            scaled = np.sqrt(3) * cdist(self.centres, self.centres) / length
            variances, modes = np.linalg.eigh((1 + scaled) * np.exp(-scaled))
            kept = variances > FAINTEST_MODE * variances[-1]
            self._modes[length] = (modes[:, kept] * np.sqrt(variances[kept]))[:, ::-1]
        return self._modes[length]
