"""From arrays on rank 0 to a mesh spread over the ranks."""

from typing import Any

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl

from ..errors import InputError
from ..support.arrays import Array
from ..support.parallel import Comm, machine_memory, shared

BYTES_PER_CELL = 3_500
FEWEST_CELLS_PER_RANK = 8
LARGE = 200_000  # cells: their graph would take one rank seconds to build and cut


def distribute(comm: Comm, arrays: tuple[Array, Array] | None) -> dolfinx.mesh.Mesh:
    """Partition rank 0's (vertices, simplices), without ghost cells. Collective."""
    count, dim = comm.bcast(None if arrays is None else (len(arrays[1]), arrays[0].shape[1]))
    if comm.size > 1 and count < FEWEST_CELLS_PER_RANK * comm.size:
        raise InputError(
            f"A mesh of {count} cells cannot feed {comm.size} ranks. Use fewer ranks or a finer "
            "mesh."
        )
    vertices, cells = arrays or (np.zeros((0, dim)), np.zeros((0, dim + 1), dtype=int))
    if comm.size == 1 or count < LARGE:
        return from_parts(comm, vertices, cells)
    owners = _bisected(vertices[cells].mean(axis=1), comm.size)
    graph = dolfinx.graph.adjacencylist(owners[:, None])._cpp_object
    return from_parts(comm, vertices, cells, lambda *_: graph)


def _bisected(centres: Array, parts: int) -> Array:
    """Each cell's rank, by cutting across the longest side again and again."""
    owners = np.zeros(len(centres), dtype=np.int32)
    if parts > 1 and len(centres):
        order, half = np.argsort(centres[:, np.ptp(centres, axis=0).argmax()]), parts // 2
        low, high = np.split(order, [len(order) * half // parts])
        owners[low] = _bisected(centres[low], half)
        owners[high] = half + _bisected(centres[high], parts - half)
    return owners


def from_parts(
    comm: Comm, vertices: Array, cells: Array, partitioner: Any = None
) -> dolfinx.mesh.Mesh:
    """Each rank gives a run of the vertices and a run of the cells, which use global numbers.

    Collective.
    """
    dim = vertices.shape[1]
    element = basix.ufl.element(
        "Lagrange", "triangle" if dim == 2 else "tetrahedron", 1, shape=(dim,)
    )
    return dolfinx.mesh.create_mesh(
        comm,
        cells.astype(np.int64),
        ufl.Mesh(element),
        np.ascontiguousarray(vertices, dtype=float),
        partitioner,
    )


def check_cell_count(comm: Comm, cells: float, subject: str) -> None:
    """Refuse a mesh that the machines in use cannot hold. Collective."""
    machines = len(set(comm.allgather(MPI.Get_processor_name())))
    memory = machines * shared(comm, machine_memory)
    if cells > memory / BYTES_PER_CELL:
        raise InputError(
            f"{subject} about {cells:.2g} cells. The limit is {memory / BYTES_PER_CELL:.2g} cells "
            f"in the {memory / 1e9:.0f} GB of memory here. Choose a larger cell size, in the "
            "units of the body."
        )


def refined(mesh: dolfinx.mesh.Mesh) -> tuple[dolfinx.mesh.Mesh, Array]:
    """With every edge halved; and each new cell's parent, which is on the same rank. Collective."""
    mesh.topology.create_entities(1)
    finer, parents, _ = dolfinx.mesh.refine(mesh, partitioner=None)
    first = finer.topology.index_map(finer.topology.dim).local_range[0]
    return finer, parents[finer.topology.original_cell_index - first]
