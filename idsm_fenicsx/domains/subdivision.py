"""Each tetrahedron cut into eight. For a large mesh that is far quicker than gmsh."""

import itertools

import numpy as np

from ..support.arrays import Array

EDGES = np.array(list(itertools.combinations(range(4), 2)))
# Points 0 to 3 are the corners, and 4 to 9 the middles of those edges.
TIPS = [[0, 4, 5, 6], [1, 4, 7, 8], [2, 5, 7, 9], [3, 6, 8, 9]]
# What is left is an octahedron: each of its diagonals, with the ring about it.
AXES = {(4, 9): (5, 6, 8, 7), (5, 8): (4, 6, 9, 7), (6, 7): (4, 5, 9, 8)}


def subdivided(vertices: Array, cells: Array) -> tuple[Array, Array, Array]:
    """The new vertices and cells, and which vertices are new and on the boundary."""
    ends = np.sort(cells[:, EDGES], axis=2).astype(np.int64)
    keys, edges = np.unique(ends[..., 0] * len(vertices) + ends[..., 1], return_inverse=True)
    points = np.vstack([vertices, vertices[np.array(np.divmod(keys, len(vertices)))].mean(axis=0)])
    nodes = np.hstack([cells, len(vertices) + edges.reshape(-1, 6)])
    # The shortest diagonal keeps the cells' shapes.
    lengths = [np.linalg.norm(points[nodes[:, a]] - points[nodes[:, b]], axis=1) for a, b in AXES]
    inner = [[[*axis, ring[k - 1], ring[k]] for k in range(4)] for axis, ring in AXES.items()]
    chosen = np.array([TIPS + each for each in inner])[np.argmin(lengths, axis=0)]
    finer = np.take_along_axis(nodes, chosen.reshape(len(cells), -1), axis=1).reshape(-1, 4)
    return points, finer, _on_boundary(nodes, len(points))


def _on_boundary(nodes: Array, count: int) -> Array:
    """A face is known by two of its edges' middles, and is outside if one cell alone has it."""
    middles = np.sort(nodes[:, [[4, 5, 7], [4, 6, 8], [5, 6, 9], [7, 8, 9]]].reshape(-1, 3), axis=1)
    keys = middles[:, 0] * count + middles[:, 1]
    _, first, counts = np.unique(keys, return_index=True, return_counts=True)
    return np.isin(np.arange(count), middles[first[counts == 1]])
