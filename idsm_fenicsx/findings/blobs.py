"""From fitted blobs to inclusions with error bars. Blobs of one kind that overlap are one."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..domains.geometry import Geometry
from ..parts.base import Belief
from ..parts.blob import Blob
from ..parts.scene import Scene
from ..support.arrays import Array
from ..support.parallel import total
from ..support.reporting import warn
from .inclusion import Findings, Inclusion, Verdict
from .outlines import traced
from .ridge import along_ridge

NORMAL_95 = 1.96
UNSEEN_SHAPE = 0.12  # the error in p from corners too fine for the data, on random phantoms
MESH_BLUR = 0.5  # times (h/r)²: the relative error of the effect of a blob of radius r
TRADE_OFF = "size and value trade off: the data fix only their joint effect"
THIN = 3.5  # a length over a width past which the sensors hardly tell the width
HOLLOW = "a ring: its size is that of its whole outline"
FEWEST_CELLS = 2
LEAST_DEPTH = 0.03  # on average, over the body's radius
FAINT = 0.1  # of all the blobs; a larger model error means a poor fit, not a coarse mesh
UNLIKE = 0.6  # in p: waves tell two materials apart that differ by more, even where they touch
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
    radial: float = 0.0
    """A further error in the distance from the body's middle, in its radii."""
    prior: Belief | None = None
    """That of the blobs alone, if `covariance` has it and no other."""


def blob_findings(scene: Scene, uncertainty: Uncertainty) -> Findings:
    """Collective."""
    groups = [
        each for each in reported_groups(scene) if _stands_out(scene, each, uncertainty.model_error)
    ]
    inclusions = describe(scene, groups, uncertainty)
    shown = [index for group in groups for index in group]
    holes = [
        group[0]
        for group, each in zip(groups, inclusions, strict=True)
        if _is_hole(scene, scene.blobs[group[0]], each)
    ]
    change, classes, fractions = painted(scene, shown, holes)
    errors = np.zeros(change.shape)
    for group, each in zip(groups, inclusions, strict=True):
        for index in group:
            cover = scene.covers[index]
            errors[scene.blobs[index].material.row, cover.cells[cover.fractions >= 0.5]] = (
                each.value_error
            )
    inclusions = [
        replace(each, note="; ".join(filter(None, [each.note, HOLLOW])))
        if any(scene.blobs[group[0]].contains(scene.blobs[hole]) for hole in holes)
        else each
        for group, each in zip(groups, inclusions, strict=True)
        if group[0] not in holes
    ]
    inclusions.sort(key=lambda each: (each.coefficient, -each.size))
    verdict: Verdict = "inclusions" if inclusions else "empty"
    blobs = [scene.blobs[index] for index in shown]
    return Findings(
        verdict,
        inclusions,
        change,
        classes,
        fractions,
        details={"outlines": traced(scene, blobs, uncertainty.covariance, uncertainty.place)},
        blobs=blobs,
        beneath=scene.beneath,
        errors=errors,
    )


def _is_hole(scene: Scene, blob: Blob, found: Inclusion) -> bool:
    """Whether it is a core that may be of the same material as its host's surroundings."""
    low, high = found.value_interval
    hosts = [each for each in scene.blobs if blob.is_nested and each.contains(blob)]
    return any(
        low <= each.material.base <= high and found.value_error < abs(each.material.base)
        for each in hosts
    )


def painted(
    scene: Scene, shown: Iterable[int], holes: Sequence[int] = ()
) -> tuple[Array, Array, Array]:
    """The change, with each cell wholly in or out of those blobs; its sign; the signed cover."""
    canvas, change = scene.canvas, scene.beneath.copy()
    classes, fractions = np.zeros(change.shape), np.zeros(change.shape)
    for is_nested in (False, True):
        values, covers, strongest = (np.zeros(change.shape) for _ in range(3))
        for index in (each for each in shown if scene.blobs[each].is_nested == is_nested):
            blob, cover = scene.blobs[index], scene.covers[index]
            row = blob.material.row
            covers[row, cover.cells] += blob.material.sign * cover.fractions
            cells = cover.cells[cover.fractions > strongest[row, cover.cells]]
            values[row, cells] = (
                scene.beneath[row, cells] if index in holes else blob.change_on(canvas, cells)
            )
            strongest[row, cover.cells] = np.maximum(strongest[row, cover.cells], cover.fractions)
        inside, covers = abs(covers) >= 0.5, np.clip(covers, -1, 1)
        signs = np.sign(values - scene.beneath) if is_nested else np.sign(covers)
        change[inside], classes[inside] = values[inside], signs[inside]
        fractions += abs(covers) * (signs - fractions)
    return change, classes, fractions


def reported_groups(scene: Scene) -> list[Array]:
    blobs, covers, is_remote = scene.blobs, scene.covers, scene.canvas.geometry.region.is_remote
    shared = np.zeros((len(blobs), len(blobs)))
    for i, j in zip(*np.triu_indices(len(blobs), 1), strict=True):
        if (blobs[i].material.kind, blobs[i].is_nested) == (
            blobs[j].material.kind,
            blobs[j].is_nested,
        ):
            _, first, second = np.intersect1d(covers[i].cells, covers[j].cells, return_indices=True)
            is_unlike = is_remote and abs(blobs[i].p - blobs[j].p) > UNLIKE
            shared[i, j] = (not is_unlike) * np.sum(
                covers[i].fractions[first] + covers[j].fractions[second] > 1
            )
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
        volumes = volumes * canvas.geometry.imaged[cover.cells]
        sums += (
            cover.fractions @ canvas.geometry.imaged[cover.cells],
            volumes.sum(),
            volumes @ canvas.depths[cover.cells],
        )
    cells, volume, depth = total(canvas.geometry.comm, sums)
    return bool(cells < FEWEST_CELLS or depth < LEAST_DEPTH * volume)


def describe(
    scene: Scene,
    groups: list[Array],
    uncertainty: Uncertainty,
) -> list[Inclusion]:
    """Laplace's approximation, widened along each blob's trade-off between size and value."""
    covariance, last = uncertainty.covariance, [own.stop - 1 for own in scene.blob_slices]
    trade_offs = (covariance / np.diag(covariance))[:, last]
    hidden = np.hypot(
        UNSEEN_SHAPE, [_hidden_error(scene, index, uncertainty) for index in range(len(last))]
    )
    covariance = covariance + (trade_offs * hidden**2) @ trade_offs.T
    found = [_inclusion(scene, group, covariance, uncertainty) for group in groups]
    return [
        _with_ridge(scene, group[0], each, uncertainty, hidden[group[0]])
        if len(group) == 1
        else each
        for group, each in zip(groups, found, strict=True)
    ]


def _with_ridge(
    scene: Scene, index: int, found: Inclusion, uncertainty: Uncertainty, hidden: float
) -> Inclusion:
    """With the intervals of its value and size from the whole ridge, where those are wider."""
    blob, span, prior = scene.blobs[index], scene.blob_slices[index], uncertainty.prior
    if prior is None or scene.canvas.medium.contrast:
        return found
    own, dim = np.array([span.start + blob.outline.dim, span.stop - 1]), blob.outline.dim
    among = own - scene.blob_slices[0].start
    # The others' values are integrated out, so this one keeps only its own prior's share.
    precision = 1 / np.linalg.inv(prior.precision).diagonal()[among]
    covariance = uncertainty.covariance[np.ix_(own, own)]
    ridge = along_ridge(blob, covariance, (prior.slope[among], precision), hidden)
    ends = [blob.material.base + blob.material.change(p) for p in ridge.p]
    low, high = min(*ends, found.value_interval[0]), max(*ends, found.value_interval[1])
    if ridge.p[1] - ridge.p[0] < 2 * NORMAL_95 * LOOSE_VALUE:
        return found
    # A symmetric bar that reaches from nothing to thrice the size has said all that it can.
    sizes = found.size * np.minimum(abs(np.expm1(dim * np.array(ridge.log_radius))), 1.9)
    return replace(
        found,
        size_error=max(found.size_error, float(sizes.max()) / NORMAL_95),
        value_error=float(max(high - found.value, found.value - low) / NORMAL_95),
        value_interval=(float(low), float(high)),
        note=found.note or TRADE_OFF,
    )


def _hidden_error(scene: Scene, index: int, uncertainty: Uncertainty) -> float:
    blur = MESH_BLUR * (uncertainty.cell_size / scene.blobs[index].outline.radius) ** 2
    return float(np.hypot(uncertainty.effect, min(blur, 0.5)))


def _moments(scene: Scene, group: Array) -> tuple[Array, Array]:
    """The group's size and centroid, and their derivatives in all the parameters."""
    geometry = scene.canvas.geometry
    filled = np.zeros(len(geometry.centres))
    for index in group:
        filled[scene.covers[index].cells] += scene.covers[index].fractions
    sums, rates = np.zeros(geometry.dim + 1), np.zeros((geometry.dim + 1, scene.size))
    for index in group:
        cells, fractions = scene.covers[index].cells, scene.covers[index].fractions
        offsets = geometry.centres[cells] - geometry.centroid
        lifted = geometry.volumes[cells] * np.vstack([np.ones(len(cells)), offsets.T])
        sums += lifted @ (fractions / np.maximum(filled[cells], 1))
        own = scene.blob_slices[index]
        rates[:, own.start : own.stop - 1] = (lifted * (filled[cells] <= 1)) @ scene.covers[
            index
        ].derivatives
    sums, rates = total(geometry.comm, sums), total(geometry.comm, rates)
    sums[1:] /= sums[0]
    rates[1:] = (rates[1:] - np.outer(sums[1:], rates[0])) / sums[0]
    return sums, rates


def _inclusion(
    scene: Scene,
    group: Array,
    covariance: Array,
    uncertainty: Uncertainty,
) -> Inclusion:
    medium, geometry = scene.canvas.medium, scene.canvas.geometry
    (size, *offset), rates = _moments(scene, group)
    size_error, *errors = np.sqrt(np.einsum("ip,pq,iq->i", rates, covariance, rates))

    shares = np.array([scene.blobs[index].outline.radius ** geometry.dim for index in group])
    shares /= shares.sum()
    rows = [scene.blob_slices[index].stop - 1 for index in group]
    p = float(shares @ [scene.blobs[index].p for index in group])
    spread = float(np.sqrt(shares @ covariance[np.ix_(rows, rows)] @ shares))
    material = scene.blobs[group[shares.argmax()]].material
    value = material.base + material.change(p)
    low, high = sorted(
        material.base + material.change(p + side * NORMAL_95 * spread) for side in (-1, 1)
    )
    note = TRADE_OFF * (spread > LOOSE_VALUE)
    note = "the value is assumed, from model.contrast" if medium.contrast == "high" else note
    if len(group) == 1 and scene.blobs[group[0]].outline.slenderness > THIN:
        size_error, note = max(size_error, size / NORMAL_95), "thin: its size is at most this"
    note = medium.equations.model._remark(medium.equations.names[material.row], value) or note
    outwards = abs(np.array(offset)) / (np.linalg.norm(offset) or 1.0)
    unseen = geometry.radius * np.hypot(uncertainty.place, uncertainty.radial * outwards)
    return Inclusion(
        coefficient=medium.equations.names[material.row],
        centroid=tuple((geometry.centroid + offset).tolist()),
        size=float(size),
        value=float(value),
        centroid_error=tuple(np.hypot(errors, unseen).tolist()),
        size_error=float(np.hypot(size_error, uncertainty.effect * size)),
        value_error=float(max(high - value, value - low) / NORMAL_95),
        value_interval=(float(low), float(high)),
        note=note,
        track=scene.blobs[group[0]].track,
    )
