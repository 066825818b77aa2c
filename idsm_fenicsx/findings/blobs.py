"""From fitted blobs to inclusions with error bars.

Blobs of one kind that overlap are one inclusion.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..fitting.fit import Trial
from ..support.arrays import Array
from ..support.parallel import total
from .inclusion import Findings, Inclusion

NORMAL_95 = 1.96
# The error in p from corners and hollows too fine for the data, measured on random phantoms.
UNSEEN_SHAPE = 0.12
FEWEST_CELLS = 2
LEAST_DEPTH = 0.03  # on average, over the body's radius
LOOSE_VALUE = (
    0.7  # the standard error of Material's p past which the data say little about the value
)


def report(trial: Trial) -> Findings:
    """Collective."""
    scene, canvas = trial.scene, trial.scene.canvas
    change, fractions, strongest = (np.zeros(canvas.background.shape) for _ in range(3))
    groups = [group for group in _groups(trial) if not _is_speck(trial, group)]
    for blob, cover in (
        (scene.blobs[index], scene.covers[index]) for group in groups for index in group
    ):
        row = blob.material.row
        fractions[row, cover.cells] += blob.material.sign * cover.fractions
        cells = cover.cells[cover.fractions > strongest[row, cover.cells]]
        change[row, cells] = blob.value - canvas.background[row, cells]
        strongest[row, cover.cells] = np.maximum(strongest[row, cover.cells], cover.fractions)
    change[abs(fractions) < 0.5] = 0
    inclusions = []
    if scene.blobs:
        covariance = _covariance(trial)
        inclusions = [_inclusion(trial, group, covariance) for group in groups]
    inclusions.sort(key=lambda each: (each.coefficient, -each.size))
    return Findings(inclusions, change, np.sign(change), np.clip(fractions, -1, 1))


def _covariance(trial: Trial) -> Array:
    """Laplace's approximation, widened along each blob's trade-off between size and value."""
    covariance, width = (
        np.linalg.inv(trial.normal_equations[1]),
        len(trial.scene.blobs[0].parameters),
    )
    trade_offs = (covariance / np.diag(covariance))[:, width - 1 :: width]
    return covariance + UNSEEN_SHAPE**2 * trade_offs @ trade_offs.T


def _groups(trial: Trial) -> list[Array]:
    blobs, covers = trial.scene.blobs, trial.scene.covers
    shared = np.zeros((len(blobs), len(blobs)))
    for i, j in zip(*np.triu_indices(len(blobs), 1), strict=True):
        if blobs[i].material.kind == blobs[j].material.kind:
            _, first, second = np.intersect1d(covers[i].cells, covers[j].cells, return_indices=True)
            shared[i, j] = np.sum(covers[i].fractions[first] + covers[j].fractions[second] > 1)
    count, labels = connected_components(
        total(trial.scene.canvas.geometry.comm, shared), directed=False
    )
    return [np.flatnonzero(labels == label) for label in range(count)]


def _is_speck(trial: Trial, group: Array) -> bool:
    """A blob smaller than a cell or two, or a sliver on the boundary, stands for a sensor's or the
    mesh's error.
    """
    canvas, sums = trial.scene.canvas, np.zeros(3)
    for cover in (trial.scene.covers[index] for index in group):
        volumes = canvas.volumes[cover.cells] * cover.fractions
        sums += cover.fractions.sum(), volumes.sum(), volumes @ canvas.depths[cover.cells]
    cells, volume, depth = total(canvas.geometry.comm, sums)
    return bool(cells < FEWEST_CELLS or depth < LEAST_DEPTH * volume)


def _inclusion(trial: Trial, group: Array, covariance: Array) -> Inclusion:
    scene, canvas = trial.scene, trial.scene.canvas
    geometry, width = canvas.geometry, len(scene.blobs[0].parameters)
    filled = np.zeros(len(canvas.centres))
    for index in group:
        filled[scene.covers[index].cells] += scene.covers[index].fractions
    lifted = geometry.volumes[:, None] * np.column_stack(
        [np.ones(len(filled)), geometry.centres - geometry.centroid]
    )
    sums = total(geometry.comm, np.minimum(filled, 1) @ lifted)
    rates = np.zeros((len(sums), len(covariance)))
    for index in group:
        cells = scene.covers[index].cells
        rates[:, index * width : (index + 1) * width] = (
            lifted[cells].T * (filled[cells] <= 1)
        ) @ trial.derivatives[index][0]
    rates = total(geometry.comm, rates)
    rates[1:] = (rates[1:] - np.outer(sums[1:] / sums[0], rates[0])) / sums[0]
    errors = np.sqrt(np.einsum("ip,pq,iq->i", rates, covariance, rates))

    shares = np.array([scene.blobs[index].outline.radius ** geometry.dim for index in group])
    shares /= shares.sum()
    value_rows = (group + 1) * width - 1
    p = float(shares @ [scene.blobs[index].p for index in group])
    spread = float(np.sqrt(shares @ covariance[np.ix_(value_rows, value_rows)] @ shares))
    material = scene.blobs[group[shares.argmax()]].material
    value = material.base + material.change(p)
    low, high = sorted(
        material.base + material.change(p + side * NORMAL_95 * spread) for side in (-1, 1)
    )
    note = (
        "size and value trade off: the data fix only their joint effect"
        if spread > LOOSE_VALUE
        else ""
    )
    if trial.fitter.problem.contrast == "high":
        note = "the value is assumed, from model.contrast"
    return Inclusion(
        coefficient=trial.fitter.problem.equations.names[material.row],
        centroid=tuple((geometry.centroid + sums[1:] / sums[0]).tolist()),
        size=float(sums[0]),
        value=float(value),
        centroid_error=tuple(errors[1:].tolist()),
        size_error=float(errors[0]),
        value_error=float(max(high - value, value - low) / NORMAL_95),
        value_interval=(float(low), float(high)),
        note=note,
    )
