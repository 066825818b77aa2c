"""Inclusions without a fit: the connected regions where the sampled image passes half its peak."""

import math

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from ..arrays import Array
from ..domains.geometry import Geometry
from ..parallel import largest, total
from ..problem import Problem
from .findings import Findings, Inclusion

WEAKER_SIGN = 0.4  # of the stronger sign's peak; anything less is its ringing
SMALLEST = 0.02  # of the largest region
SIGNIFICANT = 4.0  # standard deviations of χ²


def threshold(problem: Problem, image: Array) -> Findings:
    """Nothing is reported if the empty body explains the data. Collective."""
    geometry, measurement, classes = problem.geometry, problem.measurement, np.zeros(image.shape)
    residual = measurement.channels(measurement.data - measurement.read(measurement.empty_states))
    inclusions = []
    if residual @ residual > len(residual) + SIGNIFICANT * math.sqrt(2 * len(residual)):
        for row, name in enumerate(problem.equations.names):
            effect = image[row] / (1 + problem.scales.stiffening[row] * image[row] / 2)
            peak = largest(geometry.comm, abs(effect))
            for sign in (-1, 1):
                own_peak = largest(geometry.comm, sign * effect)
                if own_peak > WEAKER_SIGN * peak:
                    for cells in _large_regions(geometry, sign * effect > own_peak / 2):
                        classes[row, cells] = sign
                        inclusions.append(_describe(geometry, name, cells, problem.background[row] + image[row]))
    return Findings(inclusions, image, classes, classes)


def regions(geometry: Geometry, chosen: Array) -> tuple[Array, int]:
    """Label the chosen cells by connected region, across the ranks. Returns the labels and their count."""
    comm, corners = geometry.comm, geometry.cells[chosen]
    local_count, piece = _components(corners[:, :-1].ravel(), corners[:, 1:].ravel(), len(geometry.vertices))
    used, labels = np.unique(piece[corners[:, 0]], return_inverse=True)
    counts = comm.allgather(len(used))
    number = np.full(local_count, -1)
    number[used] = sum(counts[: comm.rank]) + np.arange(len(used))
    # Pieces on different ranks are joined through the vertices that they share.
    ghosts = np.concatenate(comm.allgather(geometry.space.dofmap.index_map.ghosts))
    shared = np.flatnonzero(np.isin(geometry.global_dofs, ghosts) & (number[piece] >= 0))
    links = np.concatenate(comm.allgather(np.column_stack([geometry.global_dofs[shared], number[piece[shared]]])))
    links = links[np.argsort(links[:, 0])]
    same = links[1:, 0] == links[:-1, 0]
    count, joined = _components(links[:-1, 1][same], links[1:, 1][same], sum(counts))
    return joined[number[used]][labels], count


def _components(first: Array, second: Array, size: int) -> tuple[int, Array]:
    graph = scipy.sparse.coo_array((np.ones(len(first)), (first, second)), shape=(size, size))
    count, labels = connected_components(graph, directed=False)
    return count, labels


def _large_regions(geometry: Geometry, chosen: Array) -> list[Array]:
    cells = np.flatnonzero(chosen)
    labels, count = regions(geometry, cells)
    sizes = total(geometry.comm, np.bincount(labels, geometry.volumes[cells], minlength=count))
    return [cells[labels == label] for label in np.argsort(-sizes) if sizes[label] >= SMALLEST * sizes.max()]


def _describe(geometry: Geometry, name: str, cells: Array, values: Array) -> Inclusion:
    columns = np.column_stack([np.ones(len(cells)), values[cells], geometry.centres[cells]])
    size, value, *moments = total(geometry.comm, geometry.volumes[cells] @ columns).tolist()
    return Inclusion(
        coefficient=name,
        centroid=tuple(moment / size for moment in moments),
        size=size,
        value=value / size,
        centroid_error=(math.nan,) * geometry.dim,
        size_error=math.nan,
        value_error=math.nan,
        value_interval=(math.nan, math.nan),
        note="from the blurred image, which understates the contrast",
    )
