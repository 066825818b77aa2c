"""Every DOLFINx mesh and function takes MPI communicators, of which MPICH has 2,048.

So the results that a user keeps share theirs: one set for each distinct mesh.
"""

import hashlib
from weakref import WeakValueDictionary

from mpi4py import MPI  # noqa: F401

import dolfinx

from ..support.arrays import Array
from ..support.parallel import Comm, anywhere
from .distribute import distribute

_prototypes: WeakValueDictionary[int, dolfinx.fem.Function] = WeakValueDictionary()
_meshes: WeakValueDictionary[tuple[int, int, bytes], dolfinx.mesh.Mesh] = WeakValueDictionary()


def cell_function(mesh: dolfinx.mesh.Mesh, values: Array, name: str) -> dolfinx.fem.Function:
    """Values on the owned cells, as a function.

    A copy shares its original's scatterer. Collective.
    """
    prototype = _prototypes.get(id(mesh))
    if anywhere(mesh.comm, prototype is None) or prototype is None:
        prototype = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0)))
        _prototypes[id(mesh)] = prototype
    function = prototype.copy()
    function.name, function.idsm_prototype = name, prototype
    function.x.array[function.function_space.dofmap.list[: len(values), 0]] = values
    function.x.scatter_forward()
    return function


def shared_mesh(comm: Comm, arrays: tuple[Array, Array] | None) -> dolfinx.mesh.Mesh:
    """As `distribute`, but an equal mesh that is still in use, and unchanged, is given again."""
    key = (comm.py2f(), comm.size, comm.bcast(arrays and _digest(*arrays)))
    mesh = _meshes.get(key)
    if anywhere(comm, mesh is None or mesh.idsm_digest != _digest(mesh.geometry.x)):
        mesh = _meshes[key] = distribute(comm, arrays)
        mesh.idsm_digest = _digest(mesh.geometry.x)
    return mesh


def _digest(*arrays: Array) -> bytes:
    return b"".join(hashlib.sha1(each.tobytes()).digest() for each in arrays)
