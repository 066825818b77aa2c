"""Readings reduced to independent numbers of unit noise, blind to the errors that are not inclusions."""

import copy
from collections.abc import Callable

import numpy as np

from ..arrays import Array


class Channels:
    """`whiten` takes a difference of readings to numbers with unit white noise.

    In those numbers, `response` is the effect of the probes' responses, and each column of `nuisance` is one
    standard deviation of a shared error, such as a drift. `shortfall` is the same for what a fit left unexplained.
    `target` is the readings to match; `noise` and `wild` describe the estimate for the user.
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
    ) -> None:
        self._whiten, self._target, self.noise, self.wild = whiten, target, noise, wild
        discount = _discount(nuisance)
        discounted = discount(response)
        basis = orthonormal_range(discounted)
        self._reduce: Array = discount(basis).T
        self.response: Array = basis.T @ discounted
        self._shortfall = self._reduce @ shortfall
        self.count = len(self.response)

    def forgiving(self) -> "Channels":
        """The same channels, with the fit's shortfall taken for an error of the model."""
        discount, forgiving = _discount(self._shortfall), copy.copy(self)
        forgiving._reduce, forgiving.response = discount(self._reduce), discount(self.response)
        return forgiving

    def __call__(self, difference: Array) -> Array:
        return self._reduce @ self._whiten(difference)

    def residual(self, readings: Array) -> Array:
        return self(readings - self._target)


def orthonormal_range(matrix: Array) -> Array:
    """A basis of the columns' span, without the directions that only rounding gives."""
    norms = np.linalg.norm(matrix, axis=0)
    # Equal columns first, so that a huge one does not drown the others in the Gram matrix.
    unit = matrix[:, norms > 0] / norms[norms > 0]
    strengths, mixes = np.linalg.eigh(unit.T @ unit)
    kept = strengths > 1e-12 * strengths.max(initial=0)
    return unit @ (mixes[:, kept] / np.sqrt(strengths[kept]))


def _discount(errors: Array) -> Callable[[Array], Array]:
    """Multiplication by (I + E Eᵀ)^(−1/2)."""
    basis = orthonormal_range(errors)
    turn, sizes, _ = np.linalg.svd(basis.T @ errors, full_matrices=False)
    directions, damping = basis @ turn, 1 - 1 / np.sqrt(1 + sizes**2)
    return lambda block: block - directions @ (damping[:, None] * (directions.T @ block))
