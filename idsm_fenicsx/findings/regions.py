"""Inclusions without a fit: the connected regions where the sampled image is strongest."""

import math

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from ..domains.geometry import Geometry
from ..problem import Problem
from ..support.arrays import Array
from ..support.parallel import anywhere, largest, total
from .inclusion import Findings, Inclusion

WEAKER_SIGN = 0.4  # of the stronger sign's peak; anything less is its ringing
SMALLEST = 0.02  # of the largest region
SKIRT = 0.25  # of the peak: what lies above it belongs to an object's blur
BISECTIONS = 30
SIGNIFICANT = 4.0  # standard deviations of χ²


def threshold(problem: Problem, image: Array) -> Findings:
    """Nothing is reported if the empty body explains the data. Collective."""
    geometry, measurement, classes = problem.geometry, problem.measurement, np.zeros(image.shape)
    residual = measurement.channels(measurement.data - measurement.read(measurement.empty_states))
    inclusions = []
    if residual @ residual > len(residual) + SIGNIFICANT * math.sqrt(2 * len(residual)):
        for row, name in enumerate(problem.equations.names):
            stiffened = problem.scales.stiffening[row] * image[row]
            effect = image[row] / (1 + stiffened / 2)
            peak = largest(geometry.comm, abs(effect))
            sized = problem.contrast == "high" and anywhere(geometry.comm, stiffened)
            for sign in (-1, 1):
                own_peak = largest(geometry.comm, sign * effect)
                if own_peak > WEAKER_SIGN * peak:
                    height = sign * effect / own_peak
                    chosen = (
                        _of_equal_effect(geometry, height, stiffened) if sized else height > 0.5
                    )
                    for cells in _large_regions(geometry, chosen):
                        classes[row, cells] = sign
                        inclusions.append(
                            _describe(geometry, name, cells, problem.background[row] + image[row])
                        )
    return Findings(inclusions, image, classes, classes)


def _of_equal_effect(geometry: Geometry, height: Array, stiffened: Array) -> Array:
    """The top of each peak, as large as the perfect conductor or insulator that has the whole
    peak's effect.

    The image multiplies the diffusion by 1 + `stiffened`.
    """
    cells, dim = np.flatnonzero(height > SKIRT), geometry.dim
    labels, count = regions(geometry, cells)

    def integrals(values: Array) -> Array:
        return total(
            geometry.comm, np.bincount(labels, geometry.volumes[cells] * values, minlength=count)
        )

    # A ball's polarisability, over that of a perfect one.
    shares = np.maximum(stiffened, (1 - dim) * stiffened)[cells] / (dim + stiffened[cells])
    wanted, levels = integrals(shares), np.zeros(count)
    for step in 0.5 ** np.arange(1, BISECTIONS):
        levels += step * (integrals(height[cells] > levels[labels] + step) >= wanted)
    chosen = np.zeros(len(height), dtype=bool)
    chosen[cells] = (height[cells] > levels[labels]) & (integrals(height[cells] > 0.5) > 0)[labels]
    return chosen


def regions(geometry: Geometry, chosen: Array) -> tuple[Array, int]:
    """Label the chosen cells by connected region, across the ranks.

    Returns the labels and their count.
    """
    comm, corners = geometry.comm, geometry.cells[chosen]
    local_count, piece = _components(
        corners[:, :-1].ravel(), corners[:, 1:].ravel(), len(geometry.vertices)
    )
    used, labels = np.unique(piece[corners[:, 0]], return_inverse=True)
    counts = comm.allgather(len(used))
    number = np.full(local_count, -1)
    number[used] = sum(counts[: comm.rank]) + np.arange(len(used))
    # Pieces on different ranks are joined through the vertices that they share.
    ghosts = np.concatenate(comm.allgather(geometry.space.dofmap.index_map.ghosts))
    shared = np.flatnonzero(np.isin(geometry.global_dofs, ghosts) & (number[piece] >= 0))
    links = np.concatenate(
        comm.allgather(np.column_stack([geometry.global_dofs[shared], number[piece[shared]]]))
    )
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
    return [
        cells[labels == label]
        for label in np.argsort(-sizes)
        if sizes[label] >= SMALLEST * sizes.max()
    ]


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
