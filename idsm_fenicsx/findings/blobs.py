"""From fitted blobs to inclusions with error bars. Blobs of one kind that overlap are one."""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import ndtr, stdtrit

from ..domains.geometry import Geometry
from ..fitting.trial import Trial
from ..parts.blob_prior import SHAPE_TAIL, of_shape
from ..parts.cover import Cover
from ..parts.scene import Scene
from ..problem.calibration import Calibration
from ..support.arrays import NORMAL_95, Array
from ..support.parallel import total
from .inclusion import Inclusion
from .ridge import along_ridge

UNSEEN_SHAPE = 0.025  # the error of the log radius from corners too fine for the data
MESH_BLUR = 0.25  # times (h/r)²: the same from the mesh, for a blob of radius r
LOOSE_VALUE = 2.2  # the width of p's interval, past which the data say little about the value
THIN = 3.5  # a length over a width past which the sensors hardly tell the width
MESH_SHIFT = 0.03  # of a cell: how far the mesh may move a centroid
FEWEST_CELLS, LEAST_DEPTH = 2, 0.03  # of an object; and its mean depth, in radii
TRADE_OFF = "size and value trade off: the data fix only their joint effect"
HOLLOW = "a ring: its size is that of its whole outline"
LEAST_COVER = 0.5  # cells: a median that is smaller cannot be drawn, so the fitted outline stays


class BlobPosterior:
    """Of one hypothesis. `scene` has its blobs at their median sizes and values. Collective."""

    def __init__(self, trial: Trial, calibration: Calibration) -> None:
        self._calibration, body = calibration, trial.fitter.body
        first, blobs = trial.scene.blob_slices[0].start, []
        step = trial.step_for(trial.linear.residual, trial.linear.offsets)[first:]
        self.covariance = _with_tails(trial)
        self._radii, self._values = list[Array](), list[Array]()
        for blob, span in zip(trial.blobs, trial.scene.blob_slices, strict=True):
            own, parameters = (
                np.array([span.start + blob.outline.dim, span.stop - 1]) - first,
                blob.parameters,
            )
            blur = min(
                MESH_BLUR
                * (body.geometry.cell_size / body.geometry.radius / blob.outline.radius) ** 2,
                0.5,
            )
            hidden = np.hypot(calibration.size_error, blur) * np.array([1, 0.5])
            hidden[1] = np.hypot(hidden[1], UNSEEN_SHAPE)
            radii, values = along_ridge(blob, step[own], self.covariance[np.ix_(own, own)], hidden)
            parameters[[blob.outline.dim, -1]] += np.median(radii), np.median(values)
            median = blob.with_parameters(parameters)
            if total(trial.comm, Cover(body, median.outline).fractions.sum()) < LEAST_COVER:
                median = blob
            blobs.append(median)
            self._radii.append(radii - np.median(radii))
            self._values.append(blob.p + values)
        self.scene = Scene(body, blobs)
        self.scene.beneath = trial.scene.beneath

    def inclusion(self, group: Array) -> Inclusion:
        """Those blobs together."""
        scene, calibration = self.scene, self._calibration
        medium, geometry, blobs = (
            scene.body.medium,
            scene.body.geometry,
            [scene.blobs[i] for i in group],
        )
        (size, *offset), rates = _moments(scene, group)
        errors = np.sqrt(np.einsum("ip,pq,iq->i", rates[1:], self.covariance, rates[1:]))
        shares = np.array([each.outline.radius**geometry.dim for each in blobs])
        shares, material = shares / shares.sum(), blobs[shares.argmax()].material
        sizes = size * shares @ np.exp(geometry.dim * np.array([self._radii[i] for i in group]))
        values = shares @ [
            each.material.base + each.material.change(self._values[i])
            for i, each in zip(group, blobs, strict=True)
        ]
        value, (low, high) = float(np.median(values)), sorted(values[[0, -1]])
        size_error = max(sizes[-1] - size, size - sizes[0]) / NORMAL_95
        note = TRADE_OFF if np.ptp(self._values[group[shares.argmax()]]) > LOOSE_VALUE else ""
        note = "the value is assumed, from model.contrast" if medium.contrast == "high" else note
        if len(group) == 1 and blobs[0].outline.slenderness > THIN:
            size_error, note = max(size_error, size / NORMAL_95), "thin: its size is at most this"
        name = medium.equations.names[material.row]
        outwards = abs(np.array(offset)) / (np.linalg.norm(offset) or 1.0)
        unseen = geometry.radius * np.hypot(
            calibration.place_error, calibration.radial_error * outwards
        )
        unseen = np.hypot(unseen, MESH_SHIFT * geometry.cell_size)
        return Inclusion(
            coefficient=name,
            centroid=tuple((geometry.centroid + offset).tolist()),
            size=float(size),
            value=value,
            centroid_error=tuple(np.hypot(errors, unseen).tolist()),
            size_error=float(size_error),
            value_error=float(max(high - value, value - low) / NORMAL_95),
            value_interval=(float(low), float(high)),
            note=medium.equations.model._remark(name, value) or note,
            track=blobs[0].track,
        )

    def probability(self, index: int) -> Array:
        """For each cell, that its centre lies in that blob."""
        body, outline, span = (
            self.scene.body,
            self.scene.blobs[index].outline,
            self.scene.blob_slices[index],
        )
        covariance, dim, growths = (
            self.covariance[span, span],
            outline.dim,
            np.expm1(self._radii[index]),
        )
        covariance = covariance - np.outer(covariance[dim], covariance[dim]) / covariance[dim, dim]
        reach = outline.reach * (2 + growths[-1]) + 3 * np.sqrt(covariance.diagonal()[:dim].sum())
        near = np.linalg.norm(body.centres - outline.centre, axis=1) < reach
        rates = outline.level_derivatives(body.centres[near])
        levels, found = outline.level(body.centres[near]), np.zeros(len(near))
        # Each point is judged by the error of the outline in its own direction.
        rates[:, dim:] /= np.maximum(1 + levels, 1e-6)[:, None] ** (outline.template is None)
        variances = np.sum(rates @ covariance[:-1, :-1] * rates, axis=1).clip(0)
        errors = np.sqrt(variances + (self._calibration.place_error / outline.radius) ** 2 + 1e-6)
        found[near] = ndtr((growths[:, None] - levels) / errors).mean(axis=0)
        return found

    def is_hole(self, group: Array) -> bool:
        """Whether it is a core that may be of the same material as its host's surroundings."""
        blob = self.scene.blobs[group[0]]
        hosts = [
            each.material.base
            for each in self.scene.blobs
            if blob.is_nested and each.contains(blob)
        ]
        if not hosts:
            return False
        found = self.inclusion(group)
        low, high = found.value_interval
        return any(low <= base <= high and found.value_error < abs(base) for base in hosts)


def _with_tails(trial: Trial) -> Array:
    """The blobs' covariance, with each shape's prior as wide as the 95 % of its heavy tail."""
    covariance, loosening = trial.blob_covariance, []
    for blob in trial.blobs:
        shape, dim = of_shape(blob), blob.outline.dim
        own = np.zeros(len(blob.parameters))
        own[dim + 1 : dim + 1 + len(shape.gradient)] = shape.precision.diagonal() - shape.excess
        loosening.append(own * (1 - (NORMAL_95 / stdtrit(SHAPE_TAIL, 0.975)) ** 2))
    return np.linalg.solve(
        np.eye(len(covariance)) - covariance * np.concatenate(loosening), covariance
    )


def painted(
    scene: Scene, shown: Iterable[int], holes: Sequence[int] = ()
) -> tuple[Array, Array, Array]:
    """The change, with each cell wholly in or out of those blobs; its sign; the signed cover."""
    body, change = scene.body, scene.beneath.copy()
    classes, fractions = np.zeros(change.shape), np.zeros(change.shape)
    for is_nested in (False, True):
        values, covers, strongest = (np.zeros(change.shape) for _ in range(3))
        for index in (each for each in shown if scene.blobs[each].is_nested == is_nested):
            blob, cover = scene.blobs[index], scene.covers[index]
            row = blob.material.row
            covers[row, cover.cells] += blob.material.sign * cover.fractions
            cells = cover.cells[cover.fractions > strongest[row, cover.cells]]
            values[row, cells] = (
                scene.beneath[row, cells] if index in holes else blob.change_on(body, cells)
            )
            strongest[row, cover.cells] = np.maximum(strongest[row, cover.cells], cover.fractions)
        inside, covers = abs(covers) >= 0.5, np.clip(covers, -1, 1)
        signs = np.sign(values - scene.beneath) if is_nested else np.sign(covers)
        change[inside], classes[inside] = values[inside], signs[inside]
        fractions += abs(covers) * (signs - fractions)
    return change, classes, fractions


def groups_of(scene: Scene) -> list[Array]:
    """The indices of each inclusion's blobs. Collective."""
    blobs, covers, unlike = scene.blobs, scene.covers, scene.body.geometry.region.unlike
    shared = np.zeros((len(blobs), len(blobs)))
    for i, j in itertools.combinations(range(len(blobs)), 2):
        if blobs[i].kind == blobs[j].kind and abs(blobs[i].p - blobs[j].p) < unlike:
            _, first, second = np.intersect1d(covers[i].cells, covers[j].cells, return_indices=True)
            shared[i, j] = np.sum(covers[i].fractions[first] + covers[j].fractions[second] > 1)
    count, labels = connected_components(total(scene.body.geometry.comm, shared), directed=False)
    return [np.flatnonzero(labels == label) for label in range(count)]


def place_in_words(geometry: Geometry, centre: Array) -> str:
    decimals = max(int(np.ceil(-np.log10(geometry.radius / 50))), 0)
    place = np.round(geometry.centroid + geometry.radius * centre, decimals) + 0.0
    return ", ".join(f"{each:.{decimals}f}" for each in place)


def is_speck(scene: Scene, group: Array) -> bool:
    """A blob of a cell or two, or a sliver on the boundary, stands for a sensor's error."""
    body, sums = scene.body, np.zeros(3)
    for cover in (scene.covers[index] for index in group):
        volumes = body.volumes[cover.cells] * cover.fractions
        volumes = volumes * body.geometry.imaged[cover.cells]
        sums += (
            cover.fractions @ body.geometry.imaged[cover.cells],
            volumes.sum(),
            volumes @ body.depths[cover.cells],
        )
    cells, volume, depth = total(body.geometry.comm, sums)
    return bool(cells < FEWEST_CELLS or depth < LEAST_DEPTH * volume)


def _moments(scene: Scene, group: Array) -> tuple[Array, Array]:
    """The group's size and centroid, and their derivatives in all the parameters."""
    geometry = scene.body.geometry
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
