"""A coarser mesh of the same body, and cell values carried from one mesh to the other."""

from mpi4py import MPI  # noqa: F401

import dolfinx
import numpy as np
from scipy.spatial import KDTree

from ..support.arrays import Array
from ..support.child import in_child
from ..support.parallel import on_root
from .distribute import distribute
from .geometry import Geometry
from .meshing import refilled_outline, refilled_surface
from .session import with_gmsh
from .simplices import measures
from .surface import outline

FINEST = {2: 60_000, 3: 90_000}  # cells; sensors on the boundary resolve far less than this
CELLS_ACROSS = {2: 48, 3: 12}
SAME_VOLUME = 0.02


def coarser_mesh(geometry: Geometry, sensors: Array, width: float) -> dolfinx.mesh.Mesh | None:
    """None if the mesh is coarse enough, or if gmsh cannot make the same body again. Collective."""
    if geometry.cell_count <= FINEST[geometry.dim]:
        return None
    surface, size = geometry.surface, geometry.radius / CELLS_ACROSS[geometry.dim]
    least = float(np.clip(width / 1.5, size / 3, size))

    def remesh() -> tuple[Array, Array] | None:
        try:
            sizing = size, sensors[:, : geometry.dim], least
            if geometry.dim == 3:  # in a process of its own, since gmsh may crash on a bad surface
                points, cells = in_child(
                    with_gmsh, refilled_surface, surface.vertices, surface.facets, *sizing
                )
            elif len(loop := outline(surface)) > len(surface.vertices):
                points, cells = with_gmsh(refilled_outline, surface.vertices[loop], *sizing)
            else:
                return None  # it has holes
        except Exception:  # gmsh raises nothing more precise
            return None
        is_same = abs(measures(points[cells]).sum() / geometry.volume - 1) < SAME_VOLUME
        gaps = KDTree(points).query(surface.vertices)[0]
        is_same = is_same and gaps.max() < 1.5 * size
        return (points, cells) if is_same and len(cells) < 0.7 * geometry.cell_count else None

    arrays = on_root(geometry.comm, remesh)
    return distribute(geometry.comm, arrays) if geometry.comm.bcast(arrays is not None) else None


def to_finer(coarse: Geometry, fine: Geometry, values: Array) -> Array:
    """Rows of values on the coarse cells, at the nearest of them to each fine one. Collective."""
    centres = np.concatenate(coarse.comm.allgather(coarse.centres))
    whole = np.concatenate(coarse.comm.allgather(values), axis=-1)
    return whole[..., KDTree(centres).query(fine.centres)[1]]


def to_coarser(fine: Geometry, coarse: Geometry, values: Array) -> Array:
    """One row of values on the fine cells, at the nearest of them to each coarse one.

    Collective.
    """
    parts = coarse.comm.allgather(coarse.centres)
    distances, nearest = KDTree(fine.centres).query(np.concatenate(parts))
    offers = np.array(fine.comm.allgather([distances, np.append(values, 0)[nearest]]))
    chosen = np.take_along_axis(offers[:, 1], offers[:, 0].argmin(axis=0)[None], axis=0)[0]
    return np.split(chosen, np.cumsum([len(each) for each in parts]))[coarse.comm.rank]
