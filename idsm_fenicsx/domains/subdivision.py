"""Each triangle cut into four, or tetrahedron into eight. That is far quicker than gmsh."""

import itertools

import numpy as np

from ..support.arrays import Array

# The corners come first, and then the middles of the edges, in the order of their pairs.
QUARTERS = [[0, 3, 4], [1, 5, 3], [2, 4, 5], [3, 5, 4]]
TIPS = [[0, 4, 5, 6], [1, 4, 7, 8], [2, 5, 7, 9], [3, 6, 8, 9]]
# What is left is an octahedron: each of its diagonals, with the ring about it.
AXES = {(4, 9): (5, 6, 8, 7), (5, 8): (4, 6, 9, 7), (6, 7): (4, 5, 9, 8)}


def subdivided(vertices: Array, cells: Array) -> tuple[Array, Array, Array]:
    """The new vertices and cells, and which vertices are new and on the boundary."""
    pairs = list(itertools.combinations(range(cells.shape[1]), 2))
    ends = np.sort(cells[:, pairs], axis=2).astype(np.int64)
    keys, edges = np.unique(ends[..., 0] * len(vertices) + ends[..., 1], return_inverse=True)
    points = np.vstack([vertices, vertices[np.array(np.divmod(keys, len(vertices)))].mean(axis=0)])
    nodes = np.hstack([cells, len(vertices) + edges.reshape(len(cells), -1)])
    if len(pairs) == 3:
        return points, nodes[:, QUARTERS].reshape(-1, 3), np.bincount(nodes[:, 3:].ravel()) == 1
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
