"""Readings reduced to independent numbers of unit noise, blind to the errors that are not
inclusions.
"""

import copy
from collections.abc import Callable

import numpy as np
import scipy.linalg

from ..support.arrays import Array


class Channels:
    """`whiten` takes a difference of readings to numbers with unit white noise.

    In those numbers, `response` is the effect of the probes' responses, and each column of
    `nuisance` is one standard deviation of a shared error, such as a drift. `shortfall` is the same
    for what a fit left unexplained. `drift` is an error that is allowed only on request. `target`
    is the readings to match; `noise` and `wild` describe the estimate for the user.
    """

    def __init__(
        self,
        whiten: Callable[[Array], Array],
        response: Array,
        nuisance: Array,
        *,
        shortfall: Array,
        target: Array,
        noise: float,
        wild: list[str],
        drift: Array | None = None,
    ) -> None:
        self._whiten, self._target, self.noise, self.wild = whiten, target, noise, wild
        # With Σ = I + E Eᵀ the covariance and G the response, Gᵀ Σ⁻¹ r holds all that the readings
        # r say.
        shared = scipy.linalg.cho_factor(np.eye(nuisance.shape[1]) + nuisance.T @ nuisance)
        weighted = response - nuisance @ scipy.linalg.cho_solve(shared, nuisance.T @ response)
        strengths, directions = _significant_eigenpairs(response.T @ weighted)
        self._reduce: Array = (weighted @ (directions / np.sqrt(strengths))).T
        self.response: Array = (directions * np.sqrt(strengths)).T
        self._shortfall = self._reduce @ shortfall
        self.drift = None if drift is None else self._reduce @ drift
        self.count = len(self.response)

    def forgiving(self) -> "Channels":
        """The same channels, with the fit's shortfall taken for an error of the model."""
        return self._allowing(self._shortfall)

    def drifting(self) -> "Channels":
        """The same channels, blind to `drift`."""
        return self if self.drift is None else self._allowing(self.drift[:, None])

    def _allowing(self, errors: Array) -> "Channels":
        directions, sizes, _ = np.linalg.svd(errors, full_matrices=False)
        discount = np.eye(self.count) - (directions * (1 - 1 / np.hypot(1, sizes))) @ directions.T
        other = copy.copy(self)
        other._reduce, other.response = discount @ self._reduce, discount @ self.response
        other._shortfall, other.drift = discount @ self._shortfall, None
        return other

    def __call__(self, difference: Array) -> Array:
        return self._reduce @ self._whiten(difference)

    def residual(self, readings: Array) -> Array:
        return self(readings - self._target)


def orthonormal_range(matrix: Array) -> Array:
    strengths, mixes = _significant_eigenpairs(matrix.T @ matrix)
    return matrix @ (mixes / np.sqrt(strengths))


def _significant_eigenpairs(matrix: Array) -> tuple[Array, Array]:
    """Without the directions that only rounding gives."""
    strengths, directions = np.linalg.eigh(matrix)
    kept = strengths > 1e-11 * strengths[-1]
    return strengths[kept], directions[:, kept]
