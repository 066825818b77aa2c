"""What gmsh is asked to do. Bodies are meshed at unit size, so other units give the same mesh.

Nothing here imports MPI, since it may run in a process of its own.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.spatial import ConvexHull, KDTree

from ..support.arrays import Array
from .ring import Ring, arc_lengths

CELLS_ACROSS_RADIUS = {2: 32, 3: 12}
CELL_MEASURE = {2: 0.433, 3: 0.215}  # of gmsh's cells, over the cell size to that power
EDGES_PER_ELECTRODE = 4
RIM_GROWTH = 0.2
SPACING = 0.7  # of the cell size: points kept this far apart have about that mean distance
CREASE = 0.5  # radians: a sharper bend of the boundary is a corner
GROWTH = 0.45  # of the cell size, for each unit of distance from an electrode


def default_cell_size(semi_axes: Sequence[float]) -> float:
    """A fixed fraction of the radius of the ball as large as the body."""
    return math.prod(semi_axes) ** (1 / len(semi_axes)) / CELLS_ACROSS_RADIUS[len(semi_axes)]


def ellipse_arrays(
    gmsh: Any, semi_axes: Sequence[float], cell_size: float, electrodes: Ring | None
) -> tuple[Array, Array]:
    return mesh_arrays(gmsh, len(semi_axes), _mesh_ellipse(gmsh, semi_axes, cell_size, electrodes))


def write_ellipse(
    gmsh: Any, path: str, semi_axes: Sequence[float], cell_size: float, electrodes: Ring | None
) -> None:
    """Electrode k is the physical group k."""
    scale = _mesh_ellipse(gmsh, semi_axes, cell_size, electrodes)
    gmsh.model.mesh.affineTransform((scale * np.eye(3, 4)).ravel())
    gmsh.write(path)


def box_arrays(gmsh: Any, sizes: Sequence[float], cell_size: float) -> tuple[Array, Array]:
    """It rises from zero along the last axis, and is centred on the others."""
    *plan, _ = np.divide(sizes, scale := sizes[-1])
    if len(plan) == 1:
        gmsh.model.occ.addRectangle(-plan[0] / 2, 0, 0, plan[0], 1)
    else:
        gmsh.model.occ.addBox(-plan[0] / 2, -plan[1] / 2, 0, *plan, 1)
    return _evenly_meshed(gmsh, len(sizes), cell_size, scale)


def pipe_arrays(gmsh: Any, inner: float, outer: float, cell_size: float) -> tuple[Array, Array]:
    whole, bore = (
        [(2, gmsh.model.occ.addDisk(0, 0, 0, each, each))] for each in (1, inner / outer)
    )
    gmsh.model.occ.cut(whole, bore)
    return _evenly_meshed(gmsh, 2, cell_size, outer)


def _evenly_meshed(gmsh: Any, dim: int, cell_size: float, scale: float) -> tuple[Array, Array]:
    gmsh.model.occ.synchronize()
    for end in ("Min", "Max"):
        gmsh.option.setNumber(f"Mesh.MeshSize{end}", round(cell_size / scale, 10))
    gmsh.model.mesh.generate(dim)
    return mesh_arrays(gmsh, dim, scale)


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
    return mesh_arrays(gmsh, 3, scale)


def refilled_outline(
    gmsh: Any, outline: Array, cell_size: float, sensors: Array, least: float
) -> tuple[Array, Array]:
    """The inside of a closed polygon, with cells of another size, and of `least` at the sensors."""
    scale, geo = float(np.ptp(outline, axis=0).max()), gmsh.model.geo
    counted = np.cumsum(
        np.diff(arc_lengths(outline)) / _sizes(outline[:-1], cell_size, sensors, least)
    )
    kept = np.union1d(_corners(outline), np.unique(counted // 1, return_index=True)[1])
    tags = [geo.addPoint(x, y, 0) for x, y in outline[kept] / scale]
    lines = [geo.addLine(*pair) for pair in zip(tags, [*tags[1:], tags[0]], strict=True)]
    geo.addPlaneSurface([geo.addCurveLoop(lines)])
    geo.synchronize()
    _grade(gmsh, cell_size / scale, np.pad(sensors / scale, ((0, 0), (0, 1))), least / scale)
    gmsh.model.mesh.generate(2)
    return mesh_arrays(gmsh, 2, scale)


def refilled_surface(
    gmsh: Any, vertices: Array, facets: Array, cell_size: float, sensors: Array, least: float
) -> tuple[Array, Array]:
    """The same for a surface that is star-shaped about its middle.

    Some of its vertices are kept, creases first, and joined as they are seen from that middle.
    """
    corners = vertices[facets] - vertices.mean(axis=0)
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals *= (
        np.sign(np.einsum("nd,nd->n", normals, corners[:, 0])) / np.linalg.norm(normals, axis=1)
    )[:, None]
    sums = np.zeros(vertices.shape)
    np.add.at(sums, facets, normals[:, None])
    flatness = np.linalg.norm(sums, axis=1) / np.bincount(facets.ravel())
    tree, sizes = KDTree(vertices), _sizes(vertices, cell_size, sensors, least)
    is_free, kept = np.ones(len(vertices), dtype=bool), []
    for vertex in np.argsort(flatness.round(1), kind="stable"):
        if is_free[vertex]:
            kept.append(vertex)
            is_free[tree.query_ball_point(vertices[vertex], SPACING * sizes[vertex])] = False
    points, scale = vertices[kept], float(np.ptp(vertices, axis=0).max())
    rounded = np.linalg.svd(points - vertices.mean(axis=0), full_matrices=False)[0]
    triangles = ConvexHull(rounded / np.linalg.norm(rounded, axis=1)[:, None]).simplices
    surface = gmsh.model.addDiscreteEntity(2)
    gmsh.model.mesh.addNodes(2, surface, np.arange(len(points)) + 1, points.ravel() / scale)
    gmsh.model.mesh.addElementsByType(surface, 2, [], triangles.ravel() + 1)
    gmsh.model.geo.addVolume([gmsh.model.geo.addSurfaceLoop([surface])])
    gmsh.model.geo.synchronize()
    _grade(gmsh, cell_size / scale, sensors / scale, least / scale)
    gmsh.model.mesh.generate(3)
    return mesh_arrays(gmsh, 3, scale)


def _sizes(points: Array, size: float, sensors: Array, least: float) -> Array:
    return np.minimum(size, least + GROWTH * KDTree(sensors).query(points)[0])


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


def mesh_arrays(gmsh: Any, dim: int, scale: float) -> tuple[Array, Array]:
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
        # Left to itself, gmsh would carry the electrodes' short edges through the whole body.
        depth = f"{min(axes):.10f} * (1 - Sqrt((x / {axes[0]:.10f})^2 + (y / {axes[1]:.10f})^2))"
        field = gmsh.model.mesh.field.add("MathEval")
        gmsh.model.mesh.field.setString(field, "F", f"{spacing:.10f} + {RIM_GROWTH} * {depth}")
        gmsh.model.mesh.field.setAsBackgroundMesh(field)
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        covered = np.split(np.array(lines), np.cumsum(counts))[:-1:2]
        for number, group in zip(np.argsort(middles) + 1, covered, strict=True):
            gmsh.model.addPhysicalGroup(
                1, group.tolist(), tag=int(number), name=f"electrode{number}"
            )
    return body


def collar_arrays(gmsh: Any, outline: Array, radius: float, size: float) -> tuple[Array, Array]:
    """What lies between a polygon, whose edges are kept, and a circle about the origin."""
    geo, loops, count = gmsh.model.geo, [], round(2 * np.pi * radius / size)
    circle = radius * np.exp(2j * np.pi * np.arange(count) / count).view(float).reshape(-1, 2)
    for corners in (circle, outline):
        tags = [geo.addPoint(x, y, 0) for x, y in corners / radius]
        lines = [geo.addLine(*pair) for pair in zip(tags, [*tags[1:], tags[0]], strict=True)]
        for line in lines:
            geo.mesh.setTransfiniteCurve(line, 2)
        loops.append(geo.addCurveLoop(lines))
    geo.addPlaneSurface(loops)
    geo.synchronize()
    gmsh.option.setNumber("Mesh.MeshSizeMax", size / radius)
    gmsh.model.mesh.generate(2)
    return mesh_arrays(gmsh, 2, radius)
