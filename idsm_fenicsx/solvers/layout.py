"""Where the unknowns live: one for each vertex, then any that the measurement adds, on the last
rank.
"""

from dataclasses import dataclass
from typing import Any

from mpi4py import MPI  # noqa: F401

import dolfinx
import numpy as np
import scipy.sparse
from petsc4py import PETSc

from ..domains.geometry import Geometry
from ..errors import InputError, SolverError
from ..support.arrays import Array


@dataclass(frozen=True)
class Elements:
    """Small dense matrices, and the global unknowns of each. The same on every rank."""

    dofs: Array
    matrices: Array


class Layout:
    """Blocks of states are arrays with one row for each owned unknown and one column for each
    experiment.

    The layout owns the PETSc objects made for it; leaving its `with` block frees them.
    """

    def __init__(
        self, geometry: Geometry, *, extra: int = 0, extra_pattern: Array | None = None
    ) -> None:
        self.geometry, self.comm = geometry, geometry.comm
        self._index_map = geometry.space.dofmap.index_map
        self.vertex_count: int = self._index_map.size_global
        self._owned_vertices: int = self._index_map.size_local
        self.first: int = self._index_map.local_range[0]
        self.size = self._owned_vertices + (extra if self.comm.rank == self.comm.size - 1 else 0)
        self.sizes = (self.size, self.vertex_count + extra)
        self._objects: list[Any] = []
        self._ghosted: dict[int, Any] = {}
        self._pattern = [geometry.global_dofs.astype(PETSc.IntType)[geometry.cells]]
        if extra_pattern is not None:
            self._pattern.append(extra_pattern[self.owns(extra_pattern[:, 0])])
        self._template: PETSc.Mat | None = None
        surface = geometry.surface
        self.boundary_mean = self.rows(surface.dofs).T @ (
            surface.vertex_areas / surface.vertex_areas.sum()
        )

    def own(self, petsc_object: Any) -> Any:
        self._objects.append(petsc_object)
        return petsc_object

    def __enter__(self) -> "Layout":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        # Freeing is collective, and an unforeseen error may be on this rank alone.
        if kind is not None and not issubclass(kind, (InputError, SolverError)):
            return
        while self._objects:
            self._objects.pop().destroy()
        self._ghosted.clear()
        PETSc.garbage_cleanup(self.comm)

    def owns(self, dofs: Array) -> Array:
        return (dofs >= self.first) & (dofs < self.first + self.size)

    def rows(self, dofs: Array) -> scipy.sparse.csr_array:
        """This rank's columns of the matrix that picks those global unknowns."""
        mine = np.flatnonzero(self.owns(dofs))
        entries = np.ones(len(mine)), (mine, dofs[mine] - self.first)
        return scipy.sparse.csr_array(entries, shape=(len(dofs), self.size))

    def with_ghosts(self, block: Array) -> Array:
        """The block's values at all of this rank's vertices. Collective."""
        if self.comm.size == 1:
            return np.ascontiguousarray(block[: self._owned_vertices])
        vector, values = self._ghosted_vector(block.shape[1])
        values[: self._owned_vertices] = block[: self._owned_vertices]
        vector.scatter_forward()
        return values.copy()

    def accumulate(self, cell_vectors: Array) -> Array:
        """Add the cells' vectors into one owned column. Collective."""
        vector, values = self._ghosted_vector(1)
        values[:, 0] = np.bincount(
            self.geometry.cells.ravel(), cell_vectors.ravel(), minlength=len(values)
        )
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        return np.pad(values[: self._owned_vertices, 0], (0, self.size - self._owned_vertices))

    def vector(self) -> PETSc.Vec:
        return self.own(PETSc.Vec().createMPI(self.sizes, comm=self.comm))

    def matrix(self) -> PETSc.Mat:
        """A matrix for `fill`. All of them share one sparsity pattern."""
        if self._template is None:
            self._template = self._preallocated(self._pattern)
            return self._template
        return self.own(self._template.duplicate())

    def fill(self, matrix: PETSc.Mat, cell_matrices: Array, extra: Elements | None) -> None:
        values = cell_matrices.reshape(-1)
        if extra is not None:
            values = np.concatenate([values, extra.matrices[self.owns(extra.dofs[:, 0])].ravel()])
        matrix.setValuesCOO(values)

    def assemble(self, elements: Elements) -> PETSc.Mat:
        """A matrix of those elements alone."""
        mine = self.owns(elements.dofs[:, 0])
        matrix = self._preallocated([elements.dofs[mine]])
        matrix.setValuesCOO(elements.matrices[mine].ravel())
        return matrix

    def _preallocated(self, patterns: list[Array]) -> PETSc.Mat:
        rows = np.concatenate(
            [np.repeat(dofs, dofs.shape[1]) for dofs in patterns], dtype=PETSc.IntType
        )
        columns = np.concatenate(
            [np.tile(dofs, dofs.shape[1]).ravel() for dofs in patterns], dtype=PETSc.IntType
        )
        matrix = self.own(PETSc.Mat().create(self.comm))
        matrix.setSizes((self.sizes, self.sizes))
        matrix.setType(PETSc.Mat.Type.AIJ)
        matrix.setPreallocationCOO(rows, columns)
        return matrix

    def _ghosted_vector(self, columns: int) -> tuple[Any, Array]:
        if columns not in self._ghosted:
            self._ghosted[columns] = dolfinx.la.vector(self._index_map, columns)
        vector = self._ghosted[columns]
        return vector, vector.array.reshape(-1, columns)
