"""Inclusions without outlines: the connected regions where an image or a field is strongest."""

import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ..domains.geometry import Geometry
from ..problem.medium import Medium
from ..support.arrays import Array
from ..support.parallel import anywhere, largest, total
from .inclusion import Findings, Inclusion

WEAKER_SIGN = 0.4  # of the stronger sign's peak; anything less is its ringing
SMALLEST = 0.02  # of the largest region
SKIRT = 0.25  # of the peak: what lies above it belongs to an object's blur
BISECTIONS = 30
FIELD_WEAKER_SIGN = 0.7  # a fitted field rings more, since no bound clips it
WEAKER_COEFFICIENT = 0.25  # of the strongest, each over its natural size; less is cross-talk
BLUR = 0.12  # radii: finer structure in a field is its texture, and no region
SMALLEST_OF_FIELD = 0.1
SADDLE = 0.7  # of a region's own peak: the dip that parts it from another
PARTING, SMALLEST_HILL = (0.35, 0.7, 0.04), 0.02  # levels, of the peak; and of the region
FAINT = 0.3  # of the peak; ringing has the other sign


def regions_of(medium: Medium, image: Array, *, is_fitted: bool) -> Findings:
    """The regions past half the peak of each sign that matters. Collective."""
    classes, inclusions = np.zeros(image.shape), []
    note = (
        "a region of a field"
        if is_fitted
        else "from the blurred image, which understates the contrast"
    )
    for row, sign, cells in region_cells(medium, image, is_fitted=is_fitted):
        classes[row, cells] = sign
        inclusions.append(describe_region(medium, row, cells, image, note))
    return Findings("field", inclusions, image, classes, classes)


def region_cells(
    medium: Medium,
    image: Array,
    *,
    is_fitted: bool,
    is_steady: bool = False,
) -> Iterator[tuple[int, int, Array]]:
    """Each region's coefficient, sign and cells.

    An image that is not fitted is sized by its effect, where the contrast is known to be high.
    A steady one, the mean of many frames, is sure enough to be parted between its hills.
    """
    geometry = medium.geometry
    peaks = [largest(geometry.comm, abs(each)) for each in image] / medium.scales.strengths
    for row, effect in enumerate(image):
        if is_fitted and peaks[row] < WEAKER_COEFFICIENT * peaks.max():
            continue
        stiffened = medium.scales.stiffening[row] * effect
        is_diffusion = anywhere(geometry.comm, stiffened)
        if is_fitted:
            effect = np.sign(effect) * abs(np.log1p(stiffened)) if is_diffusion else effect
            effect = geometry.lattice.blurred(effect, BLUR)
        elif is_diffusion:  # what counts is the ratio to the background
            effect = np.sign(effect) * abs(stiffened) / (1 + stiffened / 2)
        peak = largest(geometry.comm, abs(effect))
        sized = medium.contrast == "high" and not is_fitted and is_diffusion
        for sign in (-1, 1):
            own_peak = largest(geometry.comm, sign * effect)
            if own_peak > (FIELD_WEAKER_SIGN if is_fitted else WEAKER_SIGN) * peak:
                height = sign * effect / own_peak
                if is_fitted and is_diffusion:  # the sensors see a contrast that levels off
                    height = np.tanh(sign * effect / 2) / np.tanh(own_peak / 2)
                chosen = _of_equal_effect(geometry, height, stiffened) if sized else height > 0.5
                smallest = SMALLEST_OF_FIELD if is_fitted else SMALLEST
                found = _large_regions(geometry, chosen, smallest)
                if is_fitted:
                    found = _joined(geometry, height, found) + _faint_regions(geometry, height)
                if is_steady and len(found) == 1:
                    (wide, *_) = _large_regions(geometry, height > FAINT, 1.0)
                    found = parts if len(parts := _parted(geometry, height, wide)) > 1 else found
                yield from ((row, sign, cells) for cells in found)


def _parted(geometry: Geometry, height: Array, cells: Array) -> list[Array]:
    """A region that holds two hills of some size is cut between them. Collective."""
    inside = np.isin(np.arange(len(height)), cells)
    whole = total(geometry.comm, geometry.volumes[cells].sum())
    for level in np.arange(*PARTING):
        hills = _large_regions(geometry, inside & (height > level), 0.0)
        hills = [
            each
            for each in hills
            if total(geometry.comm, geometry.volumes[each].sum()) > SMALLEST_HILL * whole
        ]
        if len(hills) > 1:
            tops = [
                np.concatenate(geometry.comm.allgather(geometry.centres[each])) for each in hills
            ]
            gaps = [KDTree(each).query(geometry.centres[cells])[0] for each in tops]
            return [cells[np.argmin(gaps, axis=0) == index] for index in range(len(hills))]
    return [cells]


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


def _large_regions(geometry: Geometry, chosen: Array, smallest: float) -> list[Array]:
    cells = np.flatnonzero(chosen)
    labels, count = regions(geometry, cells)
    sizes = total(geometry.comm, np.bincount(labels, geometry.volumes[cells], minlength=count))
    return [
        cells[labels == label]
        for label in np.argsort(-sizes)
        if sizes[label] >= smallest * sizes.max()
    ]


def _joined(geometry: Geometry, height: Array, found: list[Array]) -> list[Array]:
    """Regions of like height with only a shallow dip between them are one ridge."""

    def centre(cells: Array) -> Array:
        sums = total(geometry.comm, np.append(geometry.centres[cells].sum(axis=0), len(cells)))
        return sums[:-1] / sums[-1]

    kept = list(found)
    for index in reversed(range(1, len(kept))):
        own = kept[index]
        peaks = np.array([largest(geometry.comm, height[each]) for each in kept[: index + 1]])
        above, is_alike = height > SADDLE * peaks[-1], SADDLE * peaks < peaks[-1]
        for hill in _large_regions(geometry, above, 0.0):
            on_it = is_alike & [
                anywhere(geometry.comm, np.isin(each, hill)) for each in kept[: index + 1]
            ]
            if on_it[-1] and any(on_it[:-1]):
                gaps = [np.linalg.norm(centre(each) - centre(own)) for each in kept[:index]]
                nearest = int(np.where(on_it[:-1], gaps, np.inf).argmin())
                kept[nearest] = np.append(kept[nearest], kept.pop(index))
                break
    return kept


def _faint_regions(geometry: Geometry, height: Array) -> list[Array]:
    """Those of lesser peaks that stand apart, as the weaker of two lungs does."""
    apart = _large_regions(geometry, height > FAINT, SMALLEST_OF_FIELD)
    return [cells for cells in apart if largest(geometry.comm, height[cells]) <= 0.5]


def describe_region(medium: Medium, row: int, cells: Array, image: Array, note: str) -> Inclusion:
    """Collective."""
    geometry, name = medium.geometry, medium.equations.names[row]
    values = medium.equations.background[name] + image[row]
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
        note=note,
    )
