"""Where the unknowns live: at each vertex, then at nodes that the sensors add, on the last rank."""

from dataclasses import dataclass
from typing import Any

from mpi4py import MPI  # noqa: F401

import dolfinx
import numpy as np
import scipy.sparse
from petsc4py import PETSc

from ..domains.locating import locate
from ..errors import InputError, SolverError
from ..support.arrays import Array
from .equations import Equations


@dataclass(frozen=True)
class Elements:
    """Small dense matrices, and the global unknowns of each. The same on every rank."""

    dofs: Array
    matrices: Array


class Layout:
    """Blocks of states have a row for each owned unknown and a column for each experiment.

    The layout owns the PETSc objects made for it; leaving its `with` block frees them.
    """

    def __init__(
        self, equations: Equations, *, extra_nodes: int = 0, extra_pattern: Array | None = None
    ) -> None:
        self.equations, geometry = equations, equations.geometry
        self.geometry, self.comm = geometry, geometry.comm
        self.components = count = equations.components
        self._index_map = geometry.space.dofmap.index_map
        self.vertex_count: int = self._index_map.size_global
        self._owned: int = self._index_map.size_local * count
        self.first: int = self._index_map.local_range[0] * count
        is_last = self.comm.rank == self.comm.size - 1
        self.size = self._owned + extra_nodes * count * is_last
        self.sizes = (self.size, (self.vertex_count + extra_nodes) * count)
        self._objects: list[Any] = []
        self._ghosted: dict[int, Any] = {}
        self._extra_pattern = extra_pattern
        self._template: PETSc.Mat | None = None
        shares = geometry.surface.vertex_areas / geometry.surface.vertex_areas.sum()
        self.boundary_mean = self.for_each_component(
            self.nodes(geometry.surface.dofs).T @ shares[:, None]
        )
        """A column for each component, which takes its mean over Γ."""

    def own(self, petsc_object: Any) -> Any:
        self._objects.append(petsc_object)
        return petsc_object

    def free(self, *objects: Any) -> None:
        """Some of its objects, before the rest. Collective."""
        self._objects = [each for each in self._objects if not any(each is one for one in objects)]
        for each in objects:
            each.destroy()

    def __enter__(self) -> "Layout":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        # Freeing is collective, and an unforeseen error may be on this rank alone.
        if kind is None or issubclass(kind, (InputError, SolverError)):
            self.close()

    def close(self) -> None:
        """Collective."""
        while self._objects:
            self._objects.pop().destroy()
        self._ghosted.clear()
        PETSc.garbage_cleanup(self.comm)

    def owns(self, dofs: Array) -> Array:
        return (dofs >= self.first) & (dofs < self.first + self.size)

    def rows(self, dofs: Array) -> scipy.sparse.csr_array:
        """This rank's columns of the matrix that picks those global unknowns."""
        return _picker(dofs - self.first, self.size)

    def nodes(self, nodes: Array) -> scipy.sparse.csr_array:
        """The same for nodes. It acts on blocks that `by_node` has reshaped."""
        return _picker(nodes - self.first // self.components, self.size // self.components)

    def at(self, points: Array) -> scipy.sparse.csr_array:
        """The matrix that interpolates from this rank's nodes to those points. Collective."""
        nodes, weights = locate(self.geometry, points)
        entries = (
            weights.ravel(),
            np.arange(nodes.size),
            np.arange(0, nodes.size + 1, nodes.shape[1]),
        )
        return scipy.sparse.csr_array(entries) @ self.nodes(nodes.ravel())

    def by_node(self, block: Array) -> Array:
        """A row for each node; the columns run through the experiments, component by component."""
        return block.reshape(len(block) // self.components, block.shape[1] * self.components)

    def by_unknown(self, block: Array) -> Array:
        """The inverse of `by_node`."""
        return block.reshape(len(block) * self.components, block.shape[1] // self.components)

    def for_each_component(self, loads: Array) -> Array:
        """Each column of loads at nodes, put on each component in turn."""
        return np.kron(loads, np.eye(self.components))

    def with_ghosts(self, block: Array) -> Array:
        """The block's values at all of this rank's vertices. Collective."""
        if self.comm.size == 1:
            return np.ascontiguousarray(block[: self._owned])
        vector, values = self._ghosted_vector(block.shape[1])
        values[: self._owned] = block[: self._owned]
        vector.scatter_forward()
        return values.copy()

    def accumulate(self, cell_vectors: Array) -> Array:
        """Add the cells' vectors into one owned column. Collective."""
        dofs, count = (
            self.equations.cell_dofs.ravel(),
            len(self.geometry.vertices) * self.components,
        )
        sums = self.owned_sums(np.bincount(dofs, cell_vectors.ravel(), minlength=count)[:, None])
        return np.concatenate([sums[:, 0], np.zeros(self.size - self._owned)])

    def owned_sums(self, local: Array) -> Array:
        """Add the ghosts' rows to their owners'. Collective."""
        if self.comm.size == 1:
            return local
        vector, values = self._ghosted_vector(local.shape[1])
        values[:] = local
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        return values[: self._owned].copy()

    def vector(self) -> PETSc.Vec:
        return self.own(PETSc.Vec().createMPI(self.sizes, comm=self.comm))

    def matrix(self) -> PETSc.Mat:
        """A matrix for `fill`. All of them share one sparsity pattern."""
        if self._template is not None:
            return self.own(self._template.duplicate())
        nodes = self.geometry.global_dofs.astype(PETSc.IntType)[self.geometry.cells]
        dofs = self.equations.expanded(nodes)
        patterns = [[dofs[:, each].ravel() for each in self.equations.pairs]]
        if self._extra_pattern is not None:
            patterns.append(self._dense_pattern(self._extra_pattern))
        self._template = self._preallocated(*map(np.concatenate, zip(*patterns, strict=True)))
        return self._template

    def fill(self, matrix: PETSc.Mat, cell_matrices: Array, extra: Elements | None) -> None:
        values = cell_matrices.reshape(-1)
        if extra is not None:
            values = np.concatenate([values, extra.matrices[self.owns(extra.dofs[:, 0])].ravel()])
        matrix.setValuesCOO(values)

    def assemble(self, elements: Elements) -> PETSc.Mat:
        """A matrix of those elements alone."""
        matrix = self._preallocated(*self._dense_pattern(elements.dofs))
        matrix.setValuesCOO(elements.matrices[self.owns(elements.dofs[:, 0])].ravel())
        return matrix

    def _dense_pattern(self, dofs: Array) -> list[Array]:
        mine = dofs[self.owns(dofs[:, 0])].astype(PETSc.IntType)
        return [np.repeat(mine, mine.shape[1]), np.tile(mine, mine.shape[1]).ravel()]

    def _preallocated(self, rows: Array, columns: Array) -> PETSc.Mat:
        matrix = self.own(PETSc.Mat().create(self.comm))
        matrix.setSizes((self.sizes, self.sizes))
        matrix.setType(PETSc.Mat.Type.AIJ)
        matrix.setPreallocationCOO(rows, columns)
        return matrix

    def _ghosted_vector(self, columns: int) -> tuple[Any, Array]:
        if columns not in self._ghosted:
            self._ghosted[columns] = dolfinx.la.vector(self._index_map, columns * self.components)
        vector = self._ghosted[columns]
        return vector, vector.array.reshape(-1, columns)


def _picker(places: Array, size: int) -> scipy.sparse.csr_array:
    mine = np.flatnonzero((places >= 0) & (places < size))
    entries = np.ones(len(mine)), (mine, places[mine])
    return scipy.sparse.csr_array(entries, shape=(len(places), size))
