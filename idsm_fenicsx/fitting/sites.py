"""A lattice of soft bumps through the body: the places where an inclusion may be tried."""

import numpy as np
import scipy.sparse
from scipy.spatial import KDTree

from ..support.arrays import Array
from ..support.parallel import largest, total
from .scene import Canvas

SPACING = {2: 0.1, 3: 0.2}
REACH = 1.5  # spacings


class Sites:
    """`bumps` has a column of cell values for each site, and each column integrates to one.

    Collective.
    """

    def __init__(
        self, canvas: Canvas, spacing: float | None = None, *, least_depth: float = 0.7
    ) -> None:
        geometry = canvas.geometry
        self.spacing = spacing or max(SPACING[geometry.dim], geometry.cell_size / geometry.radius)
        self._canvas, comm = canvas, geometry.comm
        occupied = np.unique(np.round(canvas.centres / self.spacing).astype(int), axis=0)
        lattice = self.spacing * np.unique(np.concatenate(comm.allgather(occupied)), axis=0)
        pairs = KDTree(canvas.centres).sparse_distance_matrix(
            KDTree(lattice), REACH * self.spacing, output_type="ndarray"
        )
        heights = (1 - (pairs["v"] / (REACH * self.spacing)) ** 2) ** 2
        bumps = scipy.sparse.csr_array(
            (heights, (pairs["i"], pairs["j"])), shape=(len(canvas.centres), len(lattice))
        )
        masses = total(comm, canvas.volumes @ bumps)
        depths = total(comm, (canvas.volumes * canvas.depths) @ bumps) / masses
        wanted = min(least_depth * self.spacing, 0.5 * largest(comm, depths))
        kept = np.flatnonzero(depths >= wanted)
        self.bumps = scipy.sparse.csr_array(bumps[:, kept] / masses[kept])
        self.depths = depths[kept]
        self.centres = self.average(canvas.centres)

    def average(self, values: Array) -> Array:
        """Cell values, along their first axis, averaged under each bump."""
        return total(
            self._canvas.geometry.comm, (self.bumps * self._canvas.volumes[:, None]).T @ values
        )

    def peaks(self, heights: Array, separation: float) -> list[int]:
        """The sites, highest first, that are positive and highest within `separation` spacings."""
        around = KDTree(self.centres).query_ball_point(self.centres, separation * self.spacing)
        order = np.argsort(-heights, kind="stable")
        rank = np.argsort(order)
        return [
            int(site)
            for site in order
            if heights[site] > 0 and rank[site] == rank[around[site]].min()
        ]
