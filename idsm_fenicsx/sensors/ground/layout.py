"""Where electrodes are: which are one, which are in boreholes or far away, and what they read."""

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ...support.arrays import Array
from ..electrodes.protocols import four_numbers

STEEP = np.radians(60)  # no surface is steeper, and no borehole flatter
REMOTE = 3.0  # times the width of the rest: an electrode that is farther off is not among them
MOST_REMOTE = 4
BISECTIONS = 20  # they place a depth to a millionth of its reading's length
BESIDE = 0.5  # of a line's length: an electrode that is farther to its side is not part of it
STRAY = 0.03  # of its length: what the electrodes of a straight line may depart from it


def distinct_places(points: Array, tolerance: float) -> tuple[Array, Array]:
    """Sorted, with those that are so near as one; and which of them each point is."""
    exact, which = np.unique(points + 0.0, axis=0, return_inverse=True)
    pairs = KDTree(exact).query_pairs(tolerance, output_type="ndarray")
    graph = scipy.sparse.coo_array((np.ones(len(pairs)), pairs.T), shape=(len(exact),) * 2)
    groups = connected_components(graph, directed=False)[1]
    counts = np.bincount(which.ravel())
    usual = [np.argmax(counts * (groups == each)) for each in range(groups.max() + 1)]
    return exact[usual], groups[which.ravel()]


def in_boreholes(points: Array) -> Array:
    """Whether one of each electrode's two neighbours is steeply above or below it."""
    steps = points[KDTree(points).query(points, k=[2, min(3, len(points))])[1]] - points[:, None]
    return (abs(steps[..., -1]) > np.sin(STEEP) * np.linalg.norm(steps, axis=2)).any(axis=1)


def remote(points: Array) -> Array:
    """Which are the few that stand far from all the others, as a pole array's do."""
    distances = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    ranked = np.sort(distances)
    for count in range(min(MOST_REMOTE, len(points) - 3), 0, -1):
        if ranked[-count] > (2 * REMOTE + 1) * ranked[-count - 1]:
            return distances >= ranked[-count]
    return np.zeros(len(points), dtype=bool)


def off_the_spread(points: Array) -> Array:
    """The remote ones, and those few that stand well to the side of a straight line.

    `points` have x, y and z, or x and z.
    """
    far = remote(points)
    if points.shape[1] == 2:
        return far
    plan = points[:, :2] - np.median(points[:, :2], axis=0)
    # The usual step between neighbours runs along the line, wherever those few are.
    steps = plan[KDTree(plan).query(plan, k=2)[1][:, 1]] - plan
    along = np.linalg.svd(steps / np.linalg.norm(steps, axis=1).clip(1e-300)[:, None], False)[2][0]
    aside = abs(plan @ [-along[1], along[0]])
    is_aside = aside > BESIDE * np.ptp(plan[aside <= np.median(aside) + 1e-9] @ along)
    rest = plan[~(far | is_aside)]
    if is_aside.sum() > MOST_REMOTE or len(rest) < 2 * MOST_REMOTE:
        return far
    length, width = np.ptp(rest @ np.linalg.svd(rest - rest.mean(axis=0), False)[2].T, axis=0)
    return far | (is_aside & (aside > BESIDE * length)) if width < STRAY * length else far


def half_space(
    points: Array, currents: Array, weights: Array, *, is_buried: bool
) -> tuple[Array, Array]:
    """Each reading in flat ground of unit conductivity, and the sum of its terms' sizes.

    If the electrodes may be `is_buried`, the surface is at height zero.
    """
    mirrored = points * np.append(np.ones(points.shape[1] - 1), -1 if is_buried else 1)
    with np.errstate(divide="ignore"):
        green = (1 / cdist(points, points) + 1 / cdist(points, mirrored)) / (4 * np.pi)
    green[np.isinf(green)] = 0  # an electrode itself; or two remote ones, given one place
    readings = np.einsum("ne,ne->n", weights @ green, currents)
    return readings, np.einsum("ne,ne->n", abs(weights) @ green, abs(currents))


def inverse_factors(points: Array, flattened: Array, currents: Array, weights: Array) -> Array:
    """One over each reading's geometric factor, or NaN. On a slope, distances are along it."""
    is_buried = bool(abs(flattened[:, -1]).max() > 1e-6 * np.ptp(points))
    uniform = half_space(flattened if is_buried else points, currents, weights, is_buried=is_buried)
    return np.where(uniform[0] == 0, np.nan, uniform[0])


def pseudosection(
    points: Array, flattened: Array, currents: Array, weights: Array, voltages: Array
) -> Array:
    """Rows of each reading's middle x, its pseudodepth, and its apparent resistivity."""
    uses = (currents != 0) | (weights != 0)
    shares = uses / uses.sum(axis=1)[:, None]
    apparent = abs(voltages.real / inverse_factors(points, flattened, currents, weights))
    depths = _median_depths(flattened, four_numbers(currents, weights)) - shares @ flattened[:, -1]
    return np.column_stack([shares @ points[:, 0], depths, apparent])


def _median_depths(points: Array, numbers: Array) -> Array:
    """Half of a reading comes from uniform ground below that depth (Edwards, Geophysics 1977)."""
    places = np.vstack([np.full(points.shape[1], np.nan), points])[numbers]
    apart = np.linalg.norm(places[:, :2, None] - places[:, None, 2:], axis=3)

    def below(depths: Array) -> Array:
        terms = np.array([[1, -1], [-1, 1]]) / np.hypot(apart, 2 * depths[:, None, None])
        return np.nansum(terms, axis=(1, 2))

    low, high = np.zeros(len(apart)), np.nanmax(apart, axis=(1, 2))
    whole = below(low)
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        is_deeper = below(middle) * whole > whole**2 / 2
        low, high = np.where(is_deeper, middle, low), np.where(is_deeper, high, middle)
    return (low + high) / 2
