"""Readings reduced to independent numbers of unit noise, blind to the errors that are not inclusions."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array


class Channels:
    """`whiten` takes a difference of readings to numbers with unit white noise.

    In those numbers, `response` is the effect of the probes' responses, and each column of `nuisance` is one
    standard deviation of a shared error, such as a drift. `noise` describes the estimate for the user.
    """

    def __init__(
        self,
        whiten: Callable[[Array], Array],
        response: Array,
        nuisance: Array,
        *,
        noise: float,
        wild: list[str],
    ) -> None:
        self._whiten, self.noise, self.wild = whiten, noise, wild
        directions, sizes = orthonormal_range(nuisance)
        damping = 1 - 1 / np.sqrt(1 + sizes**2)

        def discount(block: Array) -> Array:
            return block - directions @ (damping[:, None] * (directions.T @ block))

        discounted = discount(response)
        basis = orthonormal_range(discounted)[0]
        self._reduce: Array = discount(basis).T
        self.response: Array = basis.T @ discounted
        self.count = len(self.response)

    def __call__(self, difference: Array) -> Array:
        return self._reduce @ self._whiten(difference)


def orthonormal_range(matrix: Array, tolerance: float = 1e-7) -> tuple[Array, Array]:
    """The left singular vectors and the singular values, leaving out directions that only rounding gives."""
    norms = np.linalg.norm(matrix, axis=0)
    used = norms > 0
    if not used.any():
        return np.zeros((len(matrix), 0)), np.zeros(0)
    # Equal columns first, so that a huge one does not drown the others in the Gram matrix.
    unit = matrix[:, used] / norms[used]
    strengths, mixes = np.linalg.eigh(unit.T @ unit)
    kept = strengths > 100 * tolerance**2 * strengths[-1]
    basis = unit @ (mixes[:, kept] / np.sqrt(strengths[kept]))
    turn, sizes, _ = np.linalg.svd(basis.T @ matrix, full_matrices=False)
    return basis @ turn, sizes
