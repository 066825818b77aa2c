"""Geometry of many segments, triangles or tetrahedra at once, given as corners of shape (count,
corners, dim).
"""

import itertools
import math
from typing import Any

import numpy as np

from ..support.arrays import Array


def measures(corners: Array) -> Array:
    """Lengths, areas or volumes."""
    edges = corners[:, 1:] - corners[:, :1]
    order = edges.shape[1]
    if order == corners.shape[2]:
        return abs(np.linalg.det(edges)) / math.factorial(order)
    return np.sqrt(abs(np.linalg.det(edges @ edges.mT))) / math.factorial(order)


def edge_length(measure: Array | float, order: int) -> Array:
    """The edge of the regular simplex of that measure."""
    return (np.asarray(measure) * math.factorial(order) * math.sqrt(2**order / (order + 1))) ** (
        1 / order
    )


def ball_radius(measure: Any, dim: int) -> Any:
    return (measure / (math.pi if dim == 2 else 4 * math.pi / 3)) ** (1 / dim)


def even_samples(order: int, divisions: int) -> Array:
    """Barycentric centres of the equal pieces of a segment or triangle whose edges are cut in
    `divisions`.
    """
    if order == 1:
        along = (np.arange(divisions) + 0.5) / divisions
        return np.column_stack([1 - along, along])
    centres = np.array(
        [
            (i + shift, j + shift)
            for shift, limit in ((1 / 3, divisions), (2 / 3, divisions - 1))
            for i, j in itertools.product(range(limit), repeat=2)
            if i + j < limit
        ]
    )
    return np.column_stack([divisions - centres.sum(axis=1), centres]) / divisions


def closest_barycentric(corners: Array, points: Array) -> Array:
    """For each segment or triangle, the barycentric coordinates of its point nearest to the
    matching point.
    """
    edges, offset = corners[:, 1:] - corners[:, :1], points - corners[:, 0]
    if corners.shape[1] == 2:
        along = np.clip(_dot(edges[:, 0], offset) / _dot(edges[:, 0], edges[:, 0]), 0, 1)
        return np.column_stack([1 - along, along])
    first, second = edges[:, 0], edges[:, 1]
    a, b, c, p, q = (
        _dot(first, first),
        _dot(first, second),
        _dot(second, second),
        _dot(first, offset),
        _dot(second, offset),
    )
    s, t = (c * p - b * q) / (a * c - b * b), (a * q - b * p) / (a * c - b * b)
    weights = np.column_stack([1 - s - t, s, t])
    outside = np.flatnonzero(weights.min(axis=1) < 0)
    least = np.full(len(outside), np.inf)
    for ends in ([0, 1], [1, 2], [0, 2]):
        trial = np.zeros((len(outside), 3))
        trial[:, ends] = closest_barycentric(corners[outside][:, ends], points[outside])
        gap = np.einsum("nk,nkd->nd", trial, corners[outside]) - points[outside]
        better = _dot(gap, gap) < least
        weights[outside[better]], least[better] = trial[better], _dot(gap, gap)[better]
    return weights


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("nd,nd->n", a, b)
