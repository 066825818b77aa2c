"""The prior on where inclusions lie: clear of the boundary, and wholly outside or inside others."""

import numpy as np

from ..support.arrays import Array
from ..support.parallel import total
from .body import TYPICAL_RADIUS
from .scene import Scene

CLEARANCE = 0.06  # of the body's radius
PLAUSIBLE = 0.02  # the part of a typical inclusion that may be in the rim, or out of its place
RIM_TAIL = 4.0  # Student's degrees of freedom: an inclusion may touch the boundary


class Crowding:
    """Collective."""

    def __init__(self, scene: Scene) -> None:
        self._scene, body = scene, scene.body
        dim, self._comm = body.geometry.dim, body.geometry.comm
        unit = PLAUSIBLE * (dim + 1) * TYPICAL_RADIUS[dim] ** dim
        self._rims: list[Array] = []
        self._overlaps: list[Array] = []  # the derivative of the misplaced volume in the fractions
        misplaced = 0.0
        for blob, cover in zip(scene.blobs, scene.covers, strict=True):
            volumes = body.volumes[cover.cells] / unit
            self._rims.append(volumes * np.maximum(1 - body.depths[cover.cells] / CLEARANCE, 0))
            others = np.zeros(len(body.volumes))
            for other, own in zip(scene.blobs, scene.covers, strict=True):
                if other is blob or other.material.row != blob.material.row:
                    continue
                if other.is_nested != blob.is_nested:
                    others[own.cells] -= own.fractions
                elif other.material.sign != blob.material.sign:
                    others[own.cells] += own.fractions
            self._overlaps.append(volumes * (others[cover.cells] + blob.is_nested))
            misplaced += (volumes * (others[cover.cells] / 2 + blob.is_nested)) @ cover.fractions
        in_rim = [rim @ each.fractions for rim, each in zip(self._rims, scene.covers, strict=True)]
        sums = total(self._comm, [misplaced, *in_rim])
        self._misplaced, self._in_rim = float(sums[0]), sums[1:]
        self.cost = RIM_TAIL * float(np.log1p(self._in_rim**2 / RIM_TAIL).sum())
        self.cost += self._misplaced**2

    def add_to(self, gradient: Array, precision: Array) -> None:
        """Add half this cost's gradient and Gauss–Newton curvature to those."""
        scene, rates = self._scene, np.zeros((2, len(gradient)))
        first = scene.size - len(gradient)
        slices = [slice(each.start - first, each.stop - first) for each in scene.blob_slices]
        for index, (own, cover) in enumerate(zip(slices, scene.covers, strict=True)):
            weights = np.array([self._rims[index], self._overlaps[index]])
            rates[:, own.start : own.stop - 1] = weights @ cover.derivatives
        rims, overlapping = total(self._comm, rates)
        moving = np.flatnonzero(overlapping)
        gradient += self._misplaced * overlapping
        precision[np.ix_(moving, moving)] += np.outer(overlapping[moving], overlapping[moving])
        for own, amount in zip(slices, self._in_rim, strict=True):
            softness = 1 / (1 + amount**2 / RIM_TAIL)
            gradient[own] += softness * amount * rims[own]
            precision[own, own] += softness * np.outer(rims[own], rims[own])
