"""Bodies that gmsh meshes for the user: an ellipse, an ellipsoid, and a prism over an outline."""

import math
from collections.abc import Sequence

from mpi4py import MPI

import dolfinx
import numpy as np

from ..errors import InputError
from ..support.arrays import Array
from ..support.parallel import Comm, on_root
from .distribute import check_cell_count, distribute
from .meshing import CELL_MEASURE, default_cell_size, ellipse_arrays, prism_arrays
from .ring import Ring
from .session import with_gmsh
from .subdivision import subdivided

MOST_BY_GMSH = {2: 25_000, 3: 400_000}  # cells: gmsh is serial, so more are made by subdivision
PRISM_CELLS = 18_000  # by default, before those that the electrodes add


def ellipse(
    semi_axes: Sequence[float],
    *,
    cell_size: float | None = None,
    electrodes: Ring | None = None,
    comm: Comm = MPI.COMM_WORLD,
) -> dolfinx.mesh.Mesh:
    """Mesh an ellipse (two semi-axes) or an ellipsoid (three) about the origin. Collective.

    With a ring of `electrodes`, the mesh has vertices at their ends and is finer there.
    """
    return distribute(comm, mesh_ellipse(comm, semi_axes, cell_size, electrodes))


def mesh_ellipse(
    comm: Comm, semi_axes: Sequence[float], cell_size: float | None, electrodes: Ring | None
) -> tuple[Array, Array] | None:
    """Vertices and cells, on rank 0. Collective."""
    dim = len(semi_axes)
    if dim not in (2, 3) or not all(0 < axis < math.inf for axis in semi_axes):
        raise InputError(
            f"domain.semi_axes must be two or three positive numbers, not {list(semi_axes)}."
        )
    size = default_cell_size(semi_axes) if cell_size is None else cell_size
    if not 0 < size <= min(semi_axes):
        raise InputError(
            f"domain.cell_size is {size:g}, but must be positive and at most the least semi-axis, "
            f"{min(semi_axes):g}."
        )
    ball = math.pi if dim == 2 else 4 * math.pi / 3
    cells = ball * math.prod(axis / size for axis in semi_axes) / CELL_MEASURE[dim]
    check_cell_count(comm, cells, f"domain.cell_size = {size:g} would make")

    def arrays(size: float, cells: float) -> tuple[Array, Array]:
        if electrodes is not None or cells < MOST_BY_GMSH[dim]:
            return with_gmsh(ellipse_arrays, semi_axes, size, electrodes)
        points, finer, is_outside = subdivided(*arrays(2 * size, cells / 2**dim))
        points[is_outside] /= np.linalg.norm(points[is_outside] / semi_axes, axis=1)[:, None]
        return points, finer

    return on_root(comm, lambda: arrays(size, cells))


def mesh_prism(
    comm: Comm, outline: Array, height: float, cell_size: float | None, sensors: Array, width: float
) -> tuple[Array, Array] | None:
    """The same for an anticlockwise polygon, whose last vertex repeats its first. Collective."""
    x, y = (outline - outline[0]).T
    volume = height * (x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2
    size = cell_size or float(np.cbrt(volume / PRISM_CELLS / CELL_MEASURE[3]))
    check_cell_count(
        comm, volume / size**3 / CELL_MEASURE[3], f"A cell size of {size:g} would make"
    )
    return on_root(comm, lambda: with_gmsh(prism_arrays, outline, height, size, sensors, width))
