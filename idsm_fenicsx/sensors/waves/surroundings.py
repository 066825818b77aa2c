"""A region of open space, with the layer around it that absorbs the outgoing waves."""

from mpi4py import MPI

import numpy as np
from scipy.spatial import KDTree

from ...domains.distribute import distribute
from ...domains.geometry import Geometry
from ...domains.meshing import collar_arrays
from ...domains.session import with_gmsh
from ...domains.surface import outline
from ...errors import InputError
from ...support.arrays import Array
from ...support.parallel import shared

GAP, LAYER = 1, 7  # cells: from the region to the layer, and across that
THINNEST = 0.25  # of the region's reach, so that a finer mesh also reflects less


class Surroundings:
    """Every rank holds the `whole` mesh, so that it can solve its own frequencies. Collective."""

    def __init__(self, geometry: Geometry) -> None:
        surface, self._comm = geometry.surface, geometry.comm
        if geometry.dim != 2 or len(loop := outline(surface)) <= len(surface.vertices):
            raise InputError("Waves need a 2D domain without holes.")
        self.centre = (surface.vertices.min(axis=0) + surface.vertices.max(axis=0)) / 2
        rim, size = surface.vertices[loop[:-1]] - self.centre, geometry.cell_size
        self.size = size
        self.reach = float(np.linalg.norm(rim, axis=1).max())
        self.inner, self.thickness = (
            self.reach + GAP * size,
            max(LAYER * size, THINNEST * self.reach),
        )
        points, cells = shared(
            self._comm, lambda: with_gmsh(collar_arrays, rim, self.inner + self.thickness, size)
        )
        gaps, nearest = KDTree(rim).query(points)
        points = np.where(
            gaps[:, None] < 1e-6 * size, surface.vertices[loop[nearest]], points + self.centre
        )
        corners = np.concatenate(
            [*self._comm.allgather(geometry.corners(slice(None))), points[cells]]
        )
        vertices, cells = np.unique(corners.reshape(-1, 2), axis=0, return_inverse=True)
        cells = np.sort(cells.reshape(-1, 3), axis=1)  # the same on any number of ranks
        self.whole = Geometry(distribute(MPI.COMM_SELF, (vertices, cells[np.lexsort(cells.T)])))
        self.cells = KDTree(self.whole.centres).query(geometry.centres)[1]
        """Those of the whole mesh that are this rank's in the region."""
        self._all = np.concatenate(self._comm.allgather(self.cells))

    def spread(self, u: Array) -> Array:
        """Rows of values on each rank's cells, as rows on the whole mesh. Collective."""
        whole = np.zeros((len(u), len(self.whole.cells)))
        whole[:, self._all] = np.hstack(self._comm.allgather(u))
        return whole
