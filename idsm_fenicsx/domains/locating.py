"""Which cell holds a point."""

import numpy as np
from scipy.spatial import KDTree

from ..support.arrays import Array
from .geometry import Geometry


def locate(geometry: Geometry, points: Array) -> tuple[Array, Array]:
    """The global vertices of the cell that holds each point best, and its barycentric weights."""
    count = min(40, len(geometry.cells))
    found = []
    if count:
        near = KDTree(geometry.centres).query(points, k=range(1, count + 1))[1]
        corners = geometry.corners(near)
        edges = (corners[:, :, 1:] - corners[:, :, :1]).mT
        rest = np.linalg.solve(edges, (points[:, None] - corners[:, :, 0])[..., None])[..., 0]
        weights = np.concatenate([1 - rest.sum(axis=2, keepdims=True), rest], axis=2)
        found.append((geometry.global_dofs[geometry.cells[near]], weights))
    parts = [part for each in geometry.comm.allgather(found) for part in each]
    nodes, weights = (np.concatenate(each, axis=1) for each in zip(*parts, strict=True))
    best = np.arange(len(points)), weights.min(axis=2).argmax(axis=1)
    return nodes[best], weights[best]
