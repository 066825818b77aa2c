"""Integrals over Γ of a kernel of the distance, at many points, in less than quadratic time."""

import itertools

import numpy as np
from scipy.spatial import KDTree

from ..support.arrays import Array, blocks
from .surface import Surface

OPENING_RATIO = (
    0.25  # a cluster is one point mass when its size is under this fraction of its distance
)


def clusters(surface: Surface, size: float) -> tuple[Array, Array, Array]:
    """Group the facets by boxes of that size: each facet's group, and the groups' centres and
    areas.
    """
    boxes = np.floor((surface.midpoints - surface.vertices.min(axis=0)) / size).astype(int)
    group = np.unique(boxes, axis=0, return_inverse=True)[1].ravel()
    areas = np.bincount(group, surface.areas)
    moments = np.column_stack(
        [np.bincount(group, surface.areas * axis) for axis in surface.midpoints.T]
    )
    return group, moments / areas[:, None], areas


def inverse_power_integral(surface: Surface, points: Array, power: int) -> Array:
    """∫_Γ |x − x′|^(−power) ds′ at points inside the body, by the tree code of Barnes and Hut."""
    extent = 1.01 * float(np.ptp(surface.vertices, axis=0).max())
    sizes = extent / 2.0 ** np.arange(2, max(3, np.ceil(np.log2(extent / surface.spacing))))
    levels = [clusters(surface, size) for size in sizes]
    levels.append((np.arange(len(surface.areas)), surface.midpoints, surface.areas))
    families = [_children(coarse[0], fine[0]) for coarse, fine in itertools.pairwise(levels)]
    integral = np.zeros(len(points))
    for block in blocks(len(points), 100 * 4**surface.dim):
        chunk, roots = points[block], len(levels[0][2])
        point, cluster = (
            np.repeat(np.arange(len(chunk)), roots),
            np.tile(np.arange(roots), len(chunk)),
        )
        for depth, (_, centres, areas) in enumerate(levels):
            gap = chunk[point] - centres[cluster]
            squared = np.einsum("nd,nd->n", gap, gap)
            far = (
                squared >= (sizes[depth] / OPENING_RATIO) ** 2
                if depth < len(sizes)
                else squared >= 0
            )
            terms = areas[cluster[far]] / squared[far] ** (power / 2)
            integral[block] += np.bincount(point[far], terms, minlength=len(chunk))
            if depth < len(sizes):
                point, cluster = _open(point[~far], cluster[~far], *families[depth])
    return integral


def shares(surface: Surface, points: Array) -> Array:
    """The part of Γ that each point stands for. A stretch far from every point belongs to none."""
    order = surface.dim - 1
    divisions = int(np.clip(np.ceil((40 * len(points) / len(surface.areas)) ** (1 / order)), 1, 64))
    places, areas = surface.samples(divisions)
    distinct, twin, twins = np.unique(points, axis=0, return_inverse=True, return_counts=True)
    tree = KDTree(distinct)
    reach = (
        tree.query(distinct, k=[min(2 * order + 1, len(distinct))])[0][:, 0]
        + surface.spacing / divisions
    )
    distance, nearest = tree.query(surface.positions(places))
    share = np.bincount(nearest, areas * (distance <= reach[nearest]), minlength=len(distinct))
    return (np.maximum(share, areas.min() / 2) / twins)[twin.ravel()]


def _children(parent_of_facet: Array, child_of_facet: Array) -> tuple[Array, Array]:
    """The children sorted by parent, and where each parent's run of them starts."""
    parent = np.zeros(child_of_facet.max() + 1, dtype=int)
    parent[child_of_facet] = parent_of_facet
    return np.argsort(parent, kind="stable"), np.concatenate([[0], np.cumsum(np.bincount(parent))])


def _open(point: Array, cluster: Array, children: Array, starts: Array) -> tuple[Array, Array]:
    counts = np.diff(starts)[cluster]
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return np.repeat(point, counts), children[np.repeat(starts[cluster], counts) + within]
