"""Bodies that gmsh meshes for the user: an ellipse, an ellipsoid, and a tank with vertices at its
electrodes' ends.

They are meshed at unit size and then scaled, so that other units give the same mesh.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np

from ..errors import InputError, SetupError
from ..support.arrays import Array
from ..support.parallel import Comm, on_root
from .distribute import check_cell_count, distribute
from .ring import Ring, arc_lengths

CELLS_ACROSS_RADIUS = {2: 32, 3: 12}
CELL_MEASURE = {2: 0.433, 3: 0.215}  # of gmsh's cells, over the cell size to that power
EDGES_PER_ELECTRODE = 4


def default_cell_size(semi_axes: Sequence[float]) -> float:
    """A fixed fraction of the radius of the ball as large as the body."""
    return math.prod(semi_axes) ** (1 / len(semi_axes)) / CELLS_ACROSS_RADIUS[len(semi_axes)]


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

    def make() -> tuple[Array, Array]:
        with gmsh_session() as gmsh:
            scale = _mesh_ellipse(gmsh, semi_axes, size, electrodes)
            tags, coordinates, _ = gmsh.model.mesh.getNodes()
            index = np.zeros(int(tags.max()) + 1, dtype=np.int64)
            index[tags] = np.arange(len(tags))
            connectivity = index[gmsh.model.mesh.getElements(dim)[2][0]].reshape(-1, dim + 1)
            return scale * coordinates.reshape(-1, 3)[:, :dim], connectivity

    return distribute(comm, on_root(comm, make))


def write_ellipse(
    path: str, semi_axes: Sequence[float], cell_size: float, electrodes: Ring | None
) -> None:
    """The mesh that `ellipse` makes, as a file. Electrode k is the physical group k."""
    with gmsh_session() as gmsh:
        scale = _mesh_ellipse(gmsh, semi_axes, cell_size, electrodes)
        gmsh.model.mesh.affineTransform((scale * np.eye(3, 4)).ravel())
        gmsh.write(path)


@contextmanager
def gmsh_session() -> Iterator[Any]:
    """A quiet gmsh with an empty model. A session that the user has open is left as it was."""
    try:
        import gmsh
    except (ImportError, OSError) as error:
        raise SetupError(
            f"gmsh cannot be loaded ({error}). On Debian or Ubuntu, run: "
            "sudo apt-get install libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libgomp1"
        ) from None
    borrowed = gmsh.isInitialized()
    if not borrowed:
        gmsh.initialize(readConfigFiles=False, interruptible=False)
    options = {
        "General.Terminal": 0,
        "General.NumThreads": 1,
        "Mesh.Algorithm3D": 10,
        "Mesh.MeshSizeMax": 1e22,
    }
    before = {name: gmsh.option.getNumber(name) for name in options}
    current = gmsh.model.getCurrent()
    for name, value in options.items():
        gmsh.option.setNumber(name, value)
    gmsh.model.add("idsm_fenicsx")
    try:
        yield gmsh
    finally:
        gmsh.model.remove()
        for name, value in before.items():
            gmsh.option.setNumber(name, value)
        if borrowed:
            gmsh.model.setCurrent(current)
        else:
            gmsh.finalize()


def _mesh_ellipse(
    gmsh: Any, semi_axes: Sequence[float], cell_size: float, electrodes: Ring | None
) -> float:
    """Mesh the body in gmsh's current model, with physical groups.

    Returns the factor to the user's units.
    """
    scale = max(semi_axes)
    axes, size = np.round(np.array(semi_axes) / scale, 10), round(cell_size / scale, 10)
    if len(axes) == 3:
        body = gmsh.model.occ.addSphere(0, 0, 0, 1)
        gmsh.model.occ.dilate([(3, body)], 0, 0, 0, *axes)
        gmsh.model.occ.synchronize()
    else:
        body = _add_outline(gmsh, axes, size, electrodes, scale)
    gmsh.model.addPhysicalGroup(len(axes), [body], tag=1000, name="body")
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.model.mesh.generate(len(axes))
    return scale


def _add_outline(gmsh: Any, axes: Array, size: float, electrodes: Ring | None, scale: float) -> int:
    """The ellipse as a polygon whose edges are the mesh's, so that vertices fall exactly where they
    are wanted.
    """
    angles = np.linspace(0, 2 * np.pi, 20_001)
    outline = axes * np.column_stack([np.cos(angles), np.sin(angles)])
    arc = arc_lengths(outline)
    breaks, spacing = np.array([0, arc[-1]]), size
    if electrodes is not None:
        middles, width = electrodes.middles(scale * outline) / scale, electrodes.width / scale
        ends = (np.sort(middles)[:, None] + [-width / 2, width / 2]).ravel()
        breaks = np.append(ends, ends[0] + arc[-1])
        refinement = size / default_cell_size(list(axes))
        spacing = float(np.clip(refinement * width / EDGES_PER_ELECTRODE, size / 2, size))
    counts = np.ceil(np.diff(breaks) / spacing - 1e-2).astype(int).clip(1)
    stations = np.concatenate(
        [np.linspace(breaks[i], breaks[i + 1], n, endpoint=False) for i, n in enumerate(counts)]
    )
    turned = np.interp(stations % arc[-1], arc, angles)
    geo = gmsh.model.geo
    points = [
        geo.addPoint(x, y, 0)
        for x, y in np.round(axes * np.column_stack([np.cos(turned), np.sin(turned)]), 12)
    ]
    lines = [
        geo.addLine(start, end) for start, end in zip(points, [*points[1:], points[0]], strict=True)
    ]
    for line in lines:
        geo.mesh.setTransfiniteCurve(line, 2)
    body: int = geo.addPlaneSurface([geo.addCurveLoop(lines)])
    geo.synchronize()
    if electrodes is not None:
        covered = np.split(np.array(lines), np.cumsum(counts))[:-1:2]
        for number, group in zip(np.argsort(middles) + 1, covered, strict=True):
            gmsh.model.addPhysicalGroup(
                1, group.tolist(), tag=int(number), name=f"electrode{number}"
            )
    return body
