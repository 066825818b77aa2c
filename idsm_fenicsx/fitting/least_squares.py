"""A linearised fit, in coordinates where the noise and the prior are both white."""

from functools import cached_property

import numpy as np
import scipy.linalg

from ..noise.features import JITTER
from ..noise.likelihood import discounted
from ..support.arrays import Array


class LeastSquares:
    """The δ that minimises |r + A δ|² + |z + δ|² + Σ `damping` δ², where A is `columns`.

    It is solved among the data or among the unknowns, whichever are fewer. `gram` is the smaller
    of A Aᵀ and Aᵀ A, if it is at hand.
    """

    def __init__(
        self, columns: Array, damping: Array | float = 0.0, gram: Array | None = None
    ) -> None:
        self.columns, self._stiffness = columns, 1 + damping + np.zeros(columns.shape[1])
        self._is_wide = columns.shape[1] > len(columns)
        if gram is None:
            gram = columns @ columns.T if self._is_wide else columns.T @ columns
        self._gram, whole = gram, gram.copy()
        if self._is_wide and np.any(damping):  # a field's many unknowns are all damped alike
            usual = np.sort(self._stiffness)[len(self._stiffness) // 2]
            odd = self._stiffness != usual
            whole /= usual
            whole += columns[:, odd] * (1 / self._stiffness[odd] - 1 / usual) @ columns[:, odd].T
        whole[np.diag_indices_from(whole)] += JITTER * whole.diagonal() + (
            1 if self._is_wide else self._stiffness
        )
        self._root = scipy.linalg.cholesky(
            whole.T, lower=True, overwrite_a=True, check_finite=False
        )

    def damped(self, damping: Array) -> "LeastSquares":
        return LeastSquares(self.columns, damping, self._gram)

    def rescaled(self, factors: Array) -> "LeastSquares":
        """With each row of A times its factor."""
        gram = self._gram * factors * factors[:, None] if self._is_wide else None
        return LeastSquares(self.columns * factors[:, None], gram=gram)

    def step(self, residual: Array, offsets: Array | float = 0.0) -> Array:
        """For those r and z."""
        factor, pull = (self._root, True), offsets / self._stiffness
        if not self._is_wide:
            return -scipy.linalg.cho_solve(
                factor, residual @ self.columns + offsets, check_finite=False
            )
        left = scipy.linalg.cho_solve(factor, residual - self.columns @ pull, check_finite=False)
        return -pull - left @ self.columns / self._stiffness

    @property
    def log_determinant(self) -> float:
        """Of the posterior's precision."""
        return 2 * float(np.log(self._root.diagonal()).sum())

    def whitened(self, values: Array) -> Array:
        """Rows of other columns, times a root of (I + A Aᵀ)⁻¹: what a likely δ cannot mimic."""
        if self._is_wide:
            return self._reduced(values)
        return values - self._discounted @ (self._discounted.T @ values)

    @cached_property
    def _discounted(self) -> Array:
        return discounted(self.columns, self._gram)

    @cached_property
    def leverage(self) -> Array:
        """The share of each row that the fit uses up."""
        if self._is_wide:
            return 1 - np.sum(
                np.tril(scipy.linalg.lapack.dtrtri(self._root, lower=True)[0]) ** 2, axis=0
            )
        return np.sum(self._reduced(self.columns.T) ** 2, axis=0)

    def covariance(self, own: slice) -> Array:
        """Of those unknowns, with the others integrated out."""
        chosen = np.arange(self.columns.shape[1])[own]
        if self._is_wide:
            reduced = self._reduced(self.columns[:, own])
            return (1 + JITTER) * np.eye(len(chosen)) - reduced.T @ reduced
        units = np.zeros((len(self._root), len(chosen)))
        units[chosen, np.arange(len(chosen))] = 1
        reduced = self._reduced(units)
        return reduced.T @ reduced

    def _reduced(self, right: Array) -> Array:
        return scipy.linalg.solve_triangular(self._root, right, lower=True, check_finite=False)


def white_prior(gradient: Array, precision: Array) -> tuple[Array, Array]:
    """A root of the covariance, which takes δ to the parameters; and z."""
    root = np.linalg.inv(np.linalg.cholesky(precision)).T
    return root, gradient @ root
