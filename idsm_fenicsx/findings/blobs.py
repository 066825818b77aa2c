"""From fitted blobs to inclusions with error bars. Blobs of one kind that overlap are one."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..domains.geometry import Geometry
from ..fitting.scene import Scene
from ..support.arrays import Array
from ..support.parallel import total
from ..support.reporting import warn
from .inclusion import Findings, Inclusion

NORMAL_95 = 1.96
UNSEEN_SHAPE = 0.12  # the error in p from corners too fine for the data, on random phantoms
MESH_BLUR = 0.5  # times (h/r)²: the relative error of the effect of a blob of radius r
FEWEST_CELLS = 2
LEAST_DEPTH = 0.03  # on average, over the body's radius
FAINT = 0.1  # of all the blobs; a larger model error means a poor fit, not a coarse mesh
LOOSE_VALUE = 0.7  # the standard error of p past which the data say little about the value


@dataclass(frozen=True)
class Uncertainty:
    """The covariance of a scene's parameters, and the errors that no residual shows."""

    covariance: Array
    place: float = 0.0
    """In radii of the body."""
    effect: float = 0.0
    """Relative."""
    cell_size: float = 0.0
    """Of the mesh that was fitted on, in radii of the body."""
    model_error: float = 0.0
    """As a share of the whole effect."""


def blob_findings(scene: Scene, uncertainty: Uncertainty) -> Findings:
    """Collective."""
    groups = [
        each for each in reported_groups(scene) if _stands_out(scene, each, uncertainty.model_error)
    ]
    inclusions = describe(scene, groups, uncertainty, scene.derivatives())
    inclusions.sort(key=lambda each: (each.coefficient, -each.size))
    change, fractions = painted(scene, groups)
    return Findings(
        "inclusions" if groups else "empty",
        inclusions,
        change,
        np.sign(change),
        fractions,
        blobs=[scene.blobs[i] for group in groups for i in group],
    )


def painted(scene: Scene, groups: list[Array]) -> tuple[Array, Array]:
    """The change on the cells that are half covered or more, and the signed cover of each."""
    canvas = scene.canvas
    change, fractions, strongest = (np.zeros(canvas.background.shape) for _ in range(3))
    for index in (index for group in groups for index in group):
        blob, cover = scene.blobs[index], scene.covers[index]
        row = blob.material.row
        fractions[row, cover.cells] += blob.material.sign * cover.fractions
        cells = cover.cells[cover.fractions > strongest[row, cover.cells]]
        change[row, cells] = blob.change_on(canvas, cells)
        strongest[row, cover.cells] = np.maximum(strongest[row, cover.cells], cover.fractions)
    change[abs(fractions) < 0.5] = 0
    return change, np.clip(fractions, -1, 1)


def reported_groups(scene: Scene) -> list[Array]:
    blobs, covers = scene.blobs, scene.covers
    shared = np.zeros((len(blobs), len(blobs)))
    for i, j in zip(*np.triu_indices(len(blobs), 1), strict=True):
        if blobs[i].material.kind == blobs[j].material.kind:
            _, first, second = np.intersect1d(covers[i].cells, covers[j].cells, return_indices=True)
            shared[i, j] = np.sum(covers[i].fractions[first] + covers[j].fractions[second] > 1)
    count, labels = connected_components(total(scene.canvas.geometry.comm, shared), directed=False)
    groups = [np.flatnonzero(labels == label) for label in range(count)]
    return [group for group in groups if not is_speck(scene, group)]


def _stands_out(scene: Scene, group: Array, model_error: float) -> bool:
    """Whether it is stronger, beside its coefficient's other blobs, than the model's error."""
    geometry, first = scene.canvas.geometry, scene.blobs[group[0]]
    powers = np.array(
        [
            blob.outline.radius**geometry.dim * blob.material.strength(blob.p) ** 2
            if blob.material.row == first.material.row
            else 0.0
            for blob in scene.blobs
        ]
    )
    if powers[group].sum() > min(model_error, FAINT) ** 2 * powers.sum():
        return True
    warn(
        f"A faint change near ({place_in_words(geometry, first.outline.centre)}) was put down to "
        "the model's own error. If it matters, try a finer mesh."
    )
    return False


def place_in_words(geometry: Geometry, centre: Array) -> str:
    return ", ".join(f"{each:.2g}" for each in geometry.centroid + geometry.radius * centre)


def is_speck(scene: Scene, group: Array) -> bool:
    """A blob of a cell or two, or a sliver on the boundary, stands for a sensor's error."""
    canvas, sums = scene.canvas, np.zeros(3)
    for cover in (scene.covers[index] for index in group):
        volumes = canvas.volumes[cover.cells] * cover.fractions
        sums += cover.fractions.sum(), volumes.sum(), volumes @ canvas.depths[cover.cells]
    cells, volume, depth = total(canvas.geometry.comm, sums)
    return bool(cells < FEWEST_CELLS or depth < LEAST_DEPTH * volume)


def describe(
    scene: Scene,
    groups: list[Array],
    uncertainty: Uncertainty,
    derivatives: list[tuple[Array, Array]],
) -> list[Inclusion]:
    """Laplace's approximation, widened along each blob's trade-off between size and value."""
    covariance, last = uncertainty.covariance, [own.stop - 1 for own in scene.slices]
    trade_offs = (covariance / np.diag(covariance))[:, last]
    hidden = np.hypot(
        UNSEEN_SHAPE, [_hidden_error(scene, index, uncertainty) for index in range(len(last))]
    )
    covariance = covariance + (trade_offs * hidden**2) @ trade_offs.T
    return [_inclusion(scene, group, covariance, uncertainty, derivatives) for group in groups]


def _hidden_error(scene: Scene, index: int, uncertainty: Uncertainty) -> float:
    blur = MESH_BLUR * (uncertainty.cell_size / scene.blobs[index].outline.radius) ** 2
    return float(np.hypot(uncertainty.effect, min(blur, 0.5)))


def _moments(
    scene: Scene, group: Array, derivatives: list[tuple[Array, Array]]
) -> tuple[Array, Array]:
    """The group's size and centroid, and their derivatives in all the parameters."""
    geometry = scene.canvas.geometry
    filled = np.zeros(len(geometry.centres))
    for index in group:
        filled[scene.covers[index].cells] += scene.covers[index].fractions
    sums, rates = np.zeros(geometry.dim + 1), np.zeros((geometry.dim + 1, scene.slices[-1].stop))
    for index in group:
        cells, fractions = scene.covers[index].cells, scene.covers[index].fractions
        offsets = geometry.centres[cells] - geometry.centroid
        lifted = geometry.volumes[cells] * np.vstack([np.ones(len(cells)), offsets.T])
        sums += lifted @ (fractions / np.maximum(filled[cells], 1))
        rates[:, scene.slices[index]] = (lifted * (filled[cells] <= 1)) @ derivatives[index][0]
    sums, rates = total(geometry.comm, sums), total(geometry.comm, rates)
    sums[1:] /= sums[0]
    rates[1:] = (rates[1:] - np.outer(sums[1:], rates[0])) / sums[0]
    return sums, rates


def _inclusion(
    scene: Scene,
    group: Array,
    covariance: Array,
    uncertainty: Uncertainty,
    derivatives: list[tuple[Array, Array]],
) -> Inclusion:
    medium, geometry = scene.canvas.problem, scene.canvas.geometry
    (size, *offset), rates = _moments(scene, group, derivatives)
    size_error, *errors = np.sqrt(np.einsum("ip,pq,iq->i", rates, covariance, rates))

    shares = np.array([scene.blobs[index].outline.radius ** geometry.dim for index in group])
    shares /= shares.sum()
    rows = [scene.slices[index].stop - 1 for index in group]
    p = float(shares @ [scene.blobs[index].p for index in group])
    spread = float(np.sqrt(shares @ covariance[np.ix_(rows, rows)] @ shares))
    material = scene.blobs[group[shares.argmax()]].material
    value = material.base + material.change(p)
    low, high = sorted(
        material.base + material.change(p + side * NORMAL_95 * spread) for side in (-1, 1)
    )
    note = "size and value trade off: the data fix only their joint effect" * (spread > LOOSE_VALUE)
    return Inclusion(
        coefficient=medium.equations.names[material.row],
        centroid=tuple((geometry.centroid + offset).tolist()),
        size=float(size),
        value=float(value),
        centroid_error=tuple(np.hypot(errors, uncertainty.place * geometry.radius).tolist()),
        size_error=float(np.hypot(size_error, uncertainty.effect * size)),
        value_error=float(max(high - value, value - low) / NORMAL_95),
        value_interval=(float(low), float(high)),
        note="the value is assumed, from model.contrast" if medium.contrast == "high" else note,
    )
