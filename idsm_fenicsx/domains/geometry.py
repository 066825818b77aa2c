"""A DOLFINx mesh seen as arrays: this rank's cells, and the whole boundary."""

from functools import cached_property

from mpi4py import MPI  # noqa: F401

import dolfinx
import numpy as np
import scipy.sparse

from ..errors import InputError, require
from ..support.arrays import Array, blocks
from ..support.parallel import Comm, total
from . import simplices
from .lattice import Lattice
from .region import Region
from .sharing import cell_function
from .surface import Surface


class Geometry:
    """Cell arrays cover the cells that this rank owns; `vertices` covers its P1 degrees of freedom,
    ghosts too. `volume`, `radius`, `centroid` and `cell_size` are those of the imaged region.
    """

    def __init__(self, mesh: dolfinx.mesh.Mesh, region: Region | None = None) -> None:
        require(mesh, dolfinx.mesh.Mesh, "The mesh", "a DOLFINx mesh, such as read_mesh(path).mesh")
        self.mesh, self.region = mesh, region or Region()
        self.comm: Comm = mesh.comm
        self.dim: int = mesh.topology.dim
        nodes = mesh.geometry.dofmaps[0]
        if (
            self.dim not in (2, 3)
            or mesh.geometry.dim != self.dim
            or nodes.shape[1] != self.dim + 1
        ):
            raise InputError(
                "The mesh must be of straight triangles in 2D or straight tetrahedra in 3D. "
                "read_mesh converts other cells."
            )
        if mesh.geometry.x.dtype != np.float64:
            raise InputError(
                "The mesh's coordinates are in single precision. Make it with dtype=np.float64."
            )
        self.space = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
        self.cell_space = dolfinx.fem.functionspace(mesh, ("DG", 0))
        self.cell_count: int = mesh.topology.index_map(self.dim).size_global
        self.cells: Array = self.space.dofmap.list[: mesh.topology.index_map(self.dim).size_local]
        self.cell_slots: Array = self.cell_space.dofmap.list[: len(self.cells), 0]
        index_map = self.space.dofmap.index_map
        self.global_dofs: Array = np.concatenate(
            [np.arange(*index_map.local_range), index_map.ghosts]
        )
        self._dof_of_node = np.zeros(len(mesh.geometry.x), dtype=np.int32)
        self._dof_of_node[nodes] = self.space.dofmap.list
        self.vertices = np.zeros((len(self.global_dofs), self.dim))
        self.vertices[self._dof_of_node] = mesh.geometry.x[:, : self.dim]
        self.centres, self.volumes = (
            np.zeros((len(self.cells), self.dim)),
            np.zeros(len(self.cells)),
        )
        for block in blocks(len(self.cells), 12):
            corners = self.corners(block)
            self.centres[block], self.volumes[block] = (
                corners.mean(axis=1),
                simplices.measures(corners),
            )
        self.imaged = self.region.imaged(self.centres)
        self.volume = float(total(self.comm, self.volumes @ self.imaged))
        self.radius = simplices.ball_radius(self.volume, self.dim)
        self.centroid = self.average(self.centres)
        self.cell_size = float(simplices.edge_length(self.average(self.volumes), self.dim))
        self.surface = self._gather_surface()

    def corners(self, cells: Array | slice) -> Array:
        return self.vertices[self.cells[cells]]

    @cached_property
    def at_boundary(self) -> Array:
        """Whether each cell has a facet on the boundary. Collective."""
        topology = self.mesh.topology
        topology.create_connectivity(self.dim - 1, self.dim)
        facets = dolfinx.mesh.exterior_facet_indices(topology)
        cells = dolfinx.mesh.compute_incident_entities(topology, facets, self.dim - 1, self.dim)
        return np.isin(np.arange(len(self.cells)), cells)

    def average(self, values: Array) -> Array:
        """The mean over the imaged region of cell values, along their first axis. Collective."""
        return total(self.comm, (self.volumes * self.imaged) @ values) / self.volume

    def at_cells(self, vertex_values: Array) -> Array:
        return np.sum([vertex_values.take(corner, axis=0) for corner in self.cells.T], axis=0) / (
            self.dim + 1
        )

    @cached_property
    def depth(self) -> Array:
        """Each cell's distance to the boundary on which the sensors are."""
        return self.at_cells(self.region.distances(self.surface, self.vertices))

    @cached_property
    def incidence(self) -> scipy.sparse.csc_array:
        """One where a vertex, in the rows, is a corner of a cell."""
        entries = (
            np.ones(self.cells.size),
            self.cells.ravel(),
            np.arange(0, self.cells.size + 1, self.dim + 1),
        )
        return scipy.sparse.csc_array(entries, shape=(len(self.vertices), len(self.cells)))

    @cached_property
    def lattice(self) -> Lattice:
        """Collective."""
        return self._lattice(fine=False)

    @cached_property
    def fine_lattice(self) -> Lattice:
        """With the detail just under the sensors. Collective."""
        return self.lattice if self.region.is_open else self._lattice(fine=True)

    def _lattice(self, *, fine: bool) -> Lattice:
        spacings = self.region.resolution(self.centres, self.depth, self.radius, fine=fine)
        if not self.region.is_open:  # an open mesh is graded as its lattice is
            spacings = np.maximum(spacings, self.cell_size)
        return Lattice(
            self.comm,
            (self.centres - self.centroid) / self.radius,
            self.volumes / self.radius**self.dim,
            self.depth / self.radius,
            spacings / self.radius,
            self.imaged,
        )

    def function(self, values: Array, name: str) -> dolfinx.fem.Function:
        """Cell values as a DOLFINx function. Collective."""
        return cell_function(self.mesh, values, name)

    def _gather_surface(self) -> Surface:
        topology = self.mesh.topology
        topology.create_connectivity(self.dim - 1, self.dim)
        exterior = dolfinx.mesh.exterior_facet_indices(topology)
        local = self._dof_of_node[
            dolfinx.mesh.entities_to_geometry(self.mesh, self.dim - 1, exterior)
        ].ravel()
        dofs = np.concatenate(self.comm.allgather(self.global_dofs[local]))
        corners = np.concatenate(self.comm.allgather(self.vertices[local]))
        dofs, first, facets = np.unique(dofs, return_index=True, return_inverse=True)
        # Sorting by position makes the order, and all that follows from it, independent of the
        # partition.
        order = np.lexsort(corners[first].T)
        facets = np.sort(np.argsort(order)[facets].reshape(-1, self.dim), axis=1)
        return Surface(corners[first][order], facets[np.lexsort(facets.T)], dofs[order])
