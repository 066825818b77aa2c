"""Λ for any sensors, from the whitened readings alone.

With J the derivative of the channels in u, Λ*Λ = (J R₀ Jᵀ + α)⁻¹. The first image R₀ ζ is then
the least change that explains the readings to within their noise.
"""

import numpy as np

from ..sensors.base import Measurement
from ..support.arrays import Array

LEAST_ALPHA = 0.03  # of J R₀ Jᵀ; with less, what the linearisation misses makes the loop diverge


class ChannelMap:
    """`weight` is R₀, with a row for each coefficient. Collective."""

    def __init__(self, measurement: Measurement, weight: Array, alpha: float | None) -> None:
        self._measurement, channels = measurement, measurement.channels
        lattice, gram = measurement.forward.layout.geometry.lattice, np.zeros((channels.count,) * 2)
        for responses, row in zip(measurement.site_responses, weight, strict=True):
            jacobian = channels.response @ responses
            gram += (jacobian * (lattice.average(row) / lattice.masses)) @ jacobian.T
        strengths, directions = np.linalg.eigh(gram)
        strengths = np.maximum(strengths, 0) / strengths[-1]
        squares = (directions.T @ channels(measurement.data - measurement.empty)) ** 2
        spreads = np.logspace(0, 12, 49)[:, None]
        costs = (np.log1p(spreads * strengths) + squares / (1 + spreads * strengths)).sum(axis=1)
        self.alpha = alpha or max(1 / float(spreads[costs.argmin(), 0]), LEAST_ALPHA)
        self._root = (directions / np.sqrt(strengths + self.alpha)).T
        self._fields: list[Array] = []
        self._response = measurement.of_responses(channels)

    def set_operators(self, matrices: list[Array]) -> None:
        forward, probes = self._measurement.forward, self._measurement.probes
        self._fields = [forward.solve_with(each, probes, transpose=True) for each in matrices]

    def lift(self, difference: Array) -> tuple[Array, Array]:
        channels = self._measurement.channels
        flux = self._root @ channels(difference)
        mixes = (self._response.T @ (self._root.T @ flux)).reshape(self._fields[0].shape[1], -1)
        columns = np.split(mixes, len(self._fields), axis=1)
        return np.hstack(list(map(np.matmul, self._fields, columns))), flux
