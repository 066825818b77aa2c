"""What gmsh is asked to do. Bodies are meshed at unit size, so other units give the same mesh.

Nothing here imports MPI, since it may run in a process of its own.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..support.arrays import Array
from .ring import Ring, arc_lengths

CELLS_ACROSS_RADIUS = {2: 32, 3: 12}
CELL_MEASURE = {2: 0.433, 3: 0.215}  # of gmsh's cells, over the cell size to that power
EDGES_PER_ELECTRODE = 4
CREASE = 0.5  # radians: a sharper bend of the boundary is a corner
GROWTH = 0.45  # of the cell size, for each unit of distance from an electrode


def default_cell_size(semi_axes: Sequence[float]) -> float:
    """A fixed fraction of the radius of the ball as large as the body."""
    return math.prod(semi_axes) ** (1 / len(semi_axes)) / CELLS_ACROSS_RADIUS[len(semi_axes)]


def ellipse_arrays(
    gmsh: Any, semi_axes: Sequence[float], cell_size: float, electrodes: Ring | None
) -> tuple[Array, Array]:
    return _arrays(gmsh, len(semi_axes), _mesh_ellipse(gmsh, semi_axes, cell_size, electrodes))


def write_ellipse(
    gmsh: Any, path: str, semi_axes: Sequence[float], cell_size: float, electrodes: Ring | None
) -> None:
    """Electrode k is the physical group k."""
    scale = _mesh_ellipse(gmsh, semi_axes, cell_size, electrodes)
    gmsh.model.mesh.affineTransform((scale * np.eye(3, 4)).ravel())
    gmsh.write(path)


def prism_arrays(
    gmsh: Any, outline: Array, height: float, cell_size: float, sensors: Array, width: float
) -> tuple[Array, Array]:
    """A closed polygon raised from z = 0 to `height`, with smaller cells at the sensors."""
    scale, occ, arc = float(np.ptp(outline, axis=0).max()), gmsh.model.occ, arc_lengths(outline)
    size, corners = cell_size / scale, _corners(outline)
    kept = np.union1d(corners, np.unique(arc[:-1] // (cell_size / 2), return_index=True)[1])
    points = [occ.addPoint(x, y, 0) for x, y in np.round(outline[kept] / scale, 10)]
    breaks = np.searchsorted(kept, corners).tolist() or [0]
    ends = [*breaks[1:], breaks[0] + len(points)]
    curves = [occ.addSpline((2 * points)[a : b + 1]) for a, b in zip(breaks, ends, strict=True)]
    occ.extrude([(2, occ.addPlaneSurface([occ.addCurveLoop(curves)]))], 0, 0, height / scale)
    occ.synchronize()
    _grade(gmsh, size, sensors / scale, float(np.clip(width / scale / 1.5, size / 4, size)))
    gmsh.model.mesh.generate(3)
    return _arrays(gmsh, 3, scale)


def remeshed_arrays(
    gmsh: Any, vertices: Array, facets: Array, cell_size: float, sensors: Array, least: float
) -> tuple[Array, Array]:
    """The inside of a boundary, with cells of another size, and of `least` at the sensors."""
    dim, scale = vertices.shape[1], float(np.ptp(vertices, axis=0).max())
    mesh, geo, entity = (
        gmsh.model.mesh,
        gmsh.model.geo,
        gmsh.model.addDiscreteEntity(vertices.shape[1] - 1),
    )
    points = np.pad(vertices / scale, ((0, 0), (0, 3 - dim)))
    if dim == 3:
        mesh.addNodes(2, entity, np.arange(len(points)) + 1, points.ravel())
        mesh.addElementsByType(entity, 2, [], facets.ravel() + 1)
        mesh.classifySurfaces(CREASE, True, True, CREASE)
        mesh.createGeometry()
        geo.addVolume([geo.addSurfaceLoop([tag for _, tag in gmsh.model.getEntities(2)])])
    else:  # the vertices are those of the outer outline, in order
        arc = arc_lengths(vertices)
        near = KDTree(sensors).query(vertices[:-1])[0] if len(sensors) else np.inf
        counted = np.cumsum(np.diff(arc) / np.minimum(cell_size, least + GROWTH * near))
        kept = np.union1d(_corners(vertices), np.unique(counted // 1, return_index=True)[1])
        tags = [geo.addPoint(*each) for each in points[kept]]
        lines = [geo.addLine(*pair) for pair in zip(tags, [*tags[1:], tags[0]], strict=True)]
        geo.addPlaneSurface([geo.addCurveLoop(lines)])
    geo.synchronize()
    _grade(gmsh, cell_size / scale, np.pad(sensors / scale, ((0, 0), (0, 3 - dim))), least / scale)
    mesh.generate(dim)
    return _arrays(gmsh, dim, scale)


def _corners(outline: Array) -> Array:
    edges = np.diff(outline, axis=0) @ [1, 1j]
    return np.flatnonzero(abs(np.angle(edges / np.roll(edges, 1))) > CREASE)


def _grade(gmsh: Any, size: float, sensors: Array, least: float) -> None:
    nearest = KDTree(sensors)

    def local_size(_dim: int, _tag: int, x: float, y: float, z: float, _size: float) -> float:
        return min(size, least + GROWTH * float(nearest.query([x, y, z])[0]))

    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    if len(sensors):
        gmsh.model.mesh.setSizeCallback(local_size)


def _arrays(gmsh: Any, dim: int, scale: float) -> tuple[Array, Array]:
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    used, cells = np.unique(gmsh.model.mesh.getElements(dim)[2][0], return_inverse=True)
    order = np.argsort(tags)
    vertices = coordinates.reshape(-1, 3)[order[np.searchsorted(tags[order], used)], :dim]
    return scale * vertices, cells.reshape(-1, dim + 1)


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
