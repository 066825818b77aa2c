"""The belief that inclusions keep clear of the boundary, and that opposite materials do not
overlap.
"""

import numpy as np

from ..support.arrays import Array
from ..support.parallel import total
from .prior import TYPICAL_RADIUS, Belief
from .scene import Scene

CLEARANCE = 0.06  # of the body's radius
PLAUSIBLE = 0.02  # the part of a typical inclusion that may be in the rim, or inside its opposite
RIM_TAIL = 4.0  # an inclusion may touch the boundary if the data insist


class Crowding:
    """Collective."""

    def __init__(self, scene: Scene) -> None:
        self._scene, canvas = scene, scene.canvas
        dim, self._comm = canvas.geometry.dim, canvas.geometry.comm
        filled = {blob.material.kind: np.zeros(len(canvas.volumes)) for blob in scene.blobs}
        for blob, cover in zip(scene.blobs, scene.covers, strict=True):
            filled[blob.material.kind][cover.cells] += cover.fractions
        self._rims, self._opposites = [], []
        for blob, cover in zip(scene.blobs, scene.covers, strict=True):
            volumes = canvas.volumes[cover.cells] / (
                PLAUSIBLE * (dim + 1) * TYPICAL_RADIUS[dim] ** dim
            )
            opposite = filled.get((blob.material.row, -blob.material.sign))
            self._rims.append(volumes * np.maximum(1 - canvas.depths[cover.cells] / CLEARANCE, 0))
            self._opposites.append(volumes * (0 if opposite is None else opposite[cover.cells]))
        fractions = [cover.fractions for cover in scene.covers]
        self._in_rim = self._integrals(self._rims, fractions)
        self._overlap = float(self._integrals(self._opposites, fractions).sum()) / 2
        self.cost = RIM_TAIL * float(np.log1p(self._in_rim**2 / RIM_TAIL).sum()) + self._overlap**2

    def linearised(self, moving: list[Array]) -> Belief:
        """`moving` holds the derivatives of each blob's fractions in its parameters."""
        overlapping = total(
            self._comm, np.concatenate(list(map(np.matmul, self._opposites, moving)))
        )
        rates = total(self._comm, np.concatenate(list(map(np.matmul, self._rims, moving))))
        slope, precision = self._overlap * overlapping, np.outer(overlapping, overlapping)
        for own, amount in zip(self._scene.slices, self._in_rim, strict=True):
            softness = 1 / (1 + amount**2 / RIM_TAIL)
            slope[own] += softness * amount * rates[own]
            precision[own, own] += softness * np.outer(rates[own], rates[own])
        return Belief(self.cost, slope, precision)

    def _integrals(self, weights: list[Array], values: list[Array]) -> Array:
        return total(self._comm, list(map(np.matmul, weights, values)))
