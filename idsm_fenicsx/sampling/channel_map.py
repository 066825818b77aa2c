"""Λ for any sensors, from the whitened readings alone.

With J the derivative of the channels in u, Λ*Λ = (J R₀ Jᵀ + α)⁻¹. The first image R₀ ζ is then
the least change that explains the readings to within their noise.
"""

from collections.abc import Callable

import numpy as np

from ..errors import InputError
from ..problem.measurement import Measurement
from ..support.arrays import Array
from ..support.parallel import total

UNSEEN = 1e-4  # of the best-measured response: one that is measured worse is taken for zero
LEAST_ALPHA = 0.03  # of J R₀ Jᵀ; with less, what the linearisation misses makes the loop diverge


def regularised_root(gram: Array, change: Array, alpha: float | None) -> tuple[Array, float]:
    """Λ for the matrix J R₀ Jᵀ, and α over that matrix's norm: by default the likeliest."""
    strengths, directions = np.linalg.eigh(gram)
    strengths = np.maximum(strengths, 0) / strengths[-1]
    squares, spreads = (directions.T @ change) ** 2, np.logspace(0, 12, 49)[:, None]
    costs = (np.log1p(spreads * strengths) + squares / (1 + spreads * strengths)).sum(axis=1)
    alpha = alpha or max(1 / float(spreads[costs.argmin(), 0]), LEAST_ALPHA)
    return (directions / np.sqrt(strengths + alpha)).T, alpha


class ChannelMap:
    """`weight` is R₀, with a row for each coefficient. Collective."""

    def __init__(self, measurement: Measurement, weight: Array, alpha: float | None) -> None:
        self._measurement, whitener = measurement, measurement.whitener
        lattice, gram = measurement.forward.layout.geometry.lattice, np.zeros((whitener.count,) * 2)
        for responses, row in zip(measurement.site_responses, weight, strict=True):
            jacobian = whitener.response @ responses
            gram += (jacobian * (lattice.average(row) / lattice.masses)) @ jacobian.T
        self._root, self.alpha = regularised_root(
            gram, whitener(measurement.data - measurement.empty), alpha
        )
        self._fields: list[Array] = []
        self._response = measurement.of_responses(whitener)

    def set_operators(self, matrices: list[Array]) -> None:
        forward, probes = self._measurement.forward, self._measurement.probes
        self._fields = [forward.solve_with(each, probes, transpose=True) for each in matrices]

    def dual(self, difference: Array) -> tuple[Array, Array]:
        """Λ* Λ v as a weight on each response, and Λ v."""
        flux = self._root @ self._measurement.whitener(difference)
        return self._response.T @ (self._root.T @ flux), flux

    def lift(self, difference: Array) -> tuple[Array, Array]:
        dual, flux = self.dual(difference)
        columns = np.split(dual.reshape(self._fields[0].shape[1], -1), len(self._fields), axis=1)
        return np.hstack(list(map(np.matmul, self._fields, columns))), flux


class OwnMap:
    """Λ as a user's function of the matrix T A⁻¹ T*, in the basis of the probes. Collective."""

    alpha = float("nan")

    def __init__(self, measurement: Measurement, function: Callable[[Array], Array]) -> None:
        if measurement.forward.layout.geometry.region.is_remote:
            raise InputError("Waves in open space have no Dirichlet-to-Neumann map to replace.")
        self._measurement, self._function = measurement, function
        self._responses = np.linalg.pinv(measurement.of_responses(measurement.whitener), UNSEEN)
        self._maps: list[tuple[Array, Array]] = []

    def set_operators(self, matrices: list[Array]) -> None:
        forward, probes, self._maps = self._measurement.forward, self._measurement.probes, []
        for each in matrices:
            fields = forward.solve_with(each, probes, transpose=True)
            transfer = total(forward.layout.comm, fields.T @ probes)
            regularised = np.asarray(self._function(transfer), dtype=float)
            if regularised.shape != transfer.shape or not np.isfinite(regularised).all():
                raise InputError("The piece 'regularised_map' must return a matrix like its own.")
            self._maps.append((fields, regularised))

    def lift(self, difference: Array) -> tuple[Array, Array]:
        responses = self._responses @ self._measurement.whitener(difference)
        columns = np.split(responses.reshape(len(self._maps[0][1]), -1), len(self._maps), axis=1)
        fluxes = [own @ each for (_, own), each in zip(self._maps, columns, strict=True)]
        pairs = zip(self._maps, fluxes, strict=True)
        return np.hstack([fields @ (own.T @ flux) for (fields, own), flux in pairs]), np.hstack(
            fluxes
        )
