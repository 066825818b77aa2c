"""Any mesh of ordinary cells, made into one connected mesh of straight simplices."""

import re
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ..errors import InputError
from ..support.arrays import Array
from ..support.reporting import warn
from .simplices import measures

# The dimension and corner count of each kind. Cells of higher order list their corners first.
KINDS = {
    "vertex": (0, 1),
    "line": (1, 2),
    "triangle": (2, 3),
    "quad": (2, 4),
    "tetra": (3, 4),
    "hexahedron": (3, 8),
    "wedge": (3, 6),
    "pyramid": (3, 5),
}
FACES = {
    "hexahedron": (
        [0, 1, 2, 3],
        [4, 5, 6, 7],
        [0, 1, 5, 4],
        [1, 2, 6, 5],
        [2, 3, 7, 6],
        [3, 0, 4, 7],
    ),
    "wedge": ([0, 1, 2], [3, 4, 5], [0, 1, 4, 3], [1, 2, 5, 4], [2, 0, 3, 5]),
    "pyramid": ([0, 1, 2, 3], [0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]),
}


@dataclass(frozen=True)
class Block:
    """Cells of one kind, named as meshio names them.

    `groups` lists the rows that belong to each physical group.
    """

    kind: str
    nodes: Array
    groups: dict[str, Array] = field(default_factory=dict)


@dataclass(frozen=True)
class SimplexMesh:
    vertices: Array
    cells: Array
    regions: dict[str, Array]
    """The cells of each group."""
    patches: dict[str, Array]
    """The corners of the facets of each group."""
    height: float
    """The z of a flat mesh."""


def to_simplices(points: Array, blocks: list[Block]) -> SimplexMesh:
    """No cell of the body is dropped: what cannot be converted is refused."""
    blocks = [_corners_only(block, len(points)) for block in blocks if len(block.nodes)]
    dim = max((KINDS[block.kind][0] for block in blocks), default=0)
    if dim < 2:
        raise InputError(
            "it has no 2D or 3D cells. If it has physical groups, the body needs one too."
        )
    body = [block for block in blocks if KINDS[block.kind][0] == dim]
    used = np.unique(np.concatenate([block.nodes.ravel() for block in body]))
    if not np.isfinite(points[used]).all():
        raise InputError("some nodes have coordinates that are not finite.")
    height = 0.0
    if points.shape[1] > dim:
        if np.ptp(points[used, 2]) > 1e-6 * np.ptp(points[used], axis=0).max():
            raise InputError(
                "it is a surface that does not lie in a plane of constant z. Mesh the volume "
                "that it bounds."
            )
        height, points = float(points[used[0], 2]), points[:, :2]
    number = _welded(points, used, body)
    cells, regions = _split(points, body, number)
    facets, patches = _split(
        points, [block for block in blocks if KINDS[block.kind][0] == dim - 1], number
    )
    if not np.isin(facets, cells).all():
        stray = int((~np.isin(facets, cells).all(axis=1)).sum())
        warn(
            f"The mesh has {stray} {'line' if dim == 2 else 'surface'} elements outside its body. "
            "They are not used."
        )

    # A cell in two physical groups is written twice by some formats.
    ordered = np.sort(cells, axis=1)
    first, twin = np.unique(ordered, axis=0, return_index=True, return_inverse=True)[1:]
    position = np.argsort(np.argsort(first))[twin.ravel()]
    cells, regions = (
        cells[np.sort(first)],
        {name: np.unique(position[rows]) for name, rows in regions.items()},
    )
    _check_cells(points, cells)
    used, compact = np.unique(cells, return_inverse=True)
    corners = {name: points[facets[rows]] for name, rows in patches.items()}
    return SimplexMesh(
        points[used].astype(float), compact.reshape(cells.shape), regions, corners, height
    )


def _corners_only(block: Block, node_count: int) -> Block:
    kind = re.sub(r"\d+$", "", block.kind.lower().removeprefix("vtk_lagrange_"))
    kind = {"quadrilateral": "quad", "tetrahedron": "tetra", "curve": "line"}.get(kind, kind)
    if kind == "polygon" and np.shape(block.nodes)[1] in (3, 4):
        kind = "triangle" if np.shape(block.nodes)[1] == 3 else "quad"
    if kind not in KINDS:
        raise InputError(
            f"it has cells of the kind '{block.kind}', which cannot be used. "
            "Mesh it with triangles, quadrilaterals, tetrahedra, hexahedra, wedges or pyramids."
        )
    nodes = np.asarray(block.nodes, dtype=np.int64)[:, : KINDS[kind][1]]
    if nodes.min() < 0 or nodes.max() >= node_count or nodes.shape[1] < KINDS[kind][1]:
        raise InputError("its cells use nodes that it does not have. Is the file cut short?")
    return Block(kind, nodes, block.groups)


def _welded(points: Array, used: Array, body: list[Block]) -> Array:
    """Each node's number.

    Nodes at one place are merged only if the body would otherwise be in pieces.
    """
    edges = np.vstack(
        [np.column_stack([each.nodes[:, :-1].ravel(), each.nodes[:, 1:].ravel()]) for each in body]
    )
    if len(np.unique(_components(edges, len(points))[used])) == 1:
        return np.arange(len(points))
    twins = used[
        KDTree(points[used]).query_pairs(1e-9 * np.ptp(points[used]), output_type="ndarray")
    ]
    pieces = len(np.unique(_components(np.vstack([edges, twins]), len(points))[used]))
    if pieces > 1:
        raise InputError(
            f"it is in {pieces} pieces that share no nodes. Join them, in gmsh with "
            "BooleanFragments."
        )
    place = _components(twins, len(points))
    return np.unique(place, return_index=True)[1][place]


def _components(edges: Array, size: int) -> Array:
    graph = scipy.sparse.coo_array(
        (np.ones(len(edges), dtype=bool), tuple(edges.T)), shape=(size, size)
    )
    return connected_components(graph, directed=False)[1]


def _split(points: Array, blocks: list[Block], number: Array) -> tuple[Array, dict[str, Array]]:
    simplices, count = [], 0
    groups: dict[str, list[Array]] = {}
    for block in blocks:
        pieces, parents = _simplices_of(points, block.kind, number[block.nodes])
        for name, rows in block.groups.items():
            groups.setdefault(name, []).append(count + np.flatnonzero(np.isin(parents, rows)))
        simplices.append(pieces)
        count += len(pieces)
    joined = np.vstack(simplices) if simplices else np.zeros((0, points.shape[1]), dtype=int)
    return joined, {name: np.concatenate(parts) for name, parts in groups.items()}


def _simplices_of(points: Array, kind: str, nodes: Array) -> tuple[Array, Array]:
    """Cutting every face and cell from its lowest-numbered corner makes neighbours agree."""
    rows = np.arange(len(nodes))
    if kind not in (*FACES, "quad"):
        return nodes, rows
    if kind == "quad":
        pieces, parents = (
            _halves(nodes, _flat_diagonals(points, nodes) if points.shape[1] == 2 else None),
            np.tile(rows, 2),
        )
    else:
        apex, cones, owners = nodes.min(axis=1), [], []
        for face in FACES[kind]:
            far = rows[(nodes[:, face] != apex[:, None]).all(axis=1)]
            bases = nodes[far][:, face] if len(face) == 3 else _halves(nodes[far][:, face], None)
            owners.append(np.tile(far, len(face) - 2))
            cones.append(np.column_stack([bases, apex[owners[-1]]]))
        pieces, parents = np.vstack(cones), np.concatenate(owners)
    # A cell may repeat a node, as when a triangle is stored as a quadrilateral.
    proper = (np.diff(np.sort(pieces, axis=1), axis=1) > 0).all(axis=1)
    return pieces[proper], parents[proper]


def _halves(quads: Array, start: Array | None) -> Array:
    start = quads.argmin(axis=1) if start is None else start
    turned = np.take_along_axis(quads, (start[:, None] + np.arange(4)) % 4, axis=1)
    return np.vstack([turned[:, [0, 1, 2]], turned[:, [0, 2, 3]]])


def _flat_diagonals(points: Array, quads: Array) -> Array:
    """The corner whose diagonal stays inside the quadrilateral and halves it more evenly."""
    corners = points[quads]
    before, after = np.roll(corners, 1, axis=1) - corners, np.roll(corners, -1, axis=1) - corners
    areas = after[..., 0] * before[..., 1] - after[..., 1] * before[..., 0]
    return (areas[:, 0] * areas[:, 2] > 1.001 * areas[:, 1] * areas[:, 3]).astype(int)


def _check_cells(points: Array, cells: Array) -> None:
    corners = points[cells]
    flat = measures(corners) <= 1e-12 * np.ptp(corners, axis=1).max(axis=1) ** points.shape[1]
    if flat.any():
        where = ", ".join(f"{each:.4g}" for each in corners[flat.argmax()].mean(axis=0))
        raise InputError(
            f"{flat.sum()} of its cells have no size, the first at ({where}). Repair the mesh."
        )
    ordered = np.sort(cells, axis=1)
    facets = np.vstack([np.delete(ordered, corner, axis=1) for corner in range(cells.shape[1])])
    facets = facets[np.lexsort(facets.T)]
    if (facets[2:] == facets[:-2]).all(axis=1).any():
        raise InputError(
            "some of its cells overlap: more than two share one facet. Repair the mesh."
        )
