"""Parts whose parameters are Gaussian, with a covariance that the evidence may choose."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
import scipy.linalg
from scipy.spatial.distance import cdist

from ..support.arrays import Array
from .base import Belief, Part

NUGGET = 1e-4  # of the variance: it keeps the smoothest covariance regular


class Kernel:
    """A covariance matrix, which is made when it is first needed."""

    def __init__(
        self, make: Callable[[], Array], length: float = 0.0, most: float = np.inf, family: int = 0
    ) -> None:
        self._make, self.length, self.family = make, length, family
        self.most = most
        """The largest spread that goes with it."""

    @classmethod
    def white(cls, count: int) -> "Kernel":
        return cls(lambda: np.eye(count))

    @cached_property
    def root(self) -> Array:
        """The lower Cholesky factor."""
        covariance = self._make()
        covariance[np.diag_indices_from(covariance)] += NUGGET
        return scipy.linalg.cholesky(covariance, lower=True, check_finite=False)

    def coloured(self, jacobian: Array) -> Array:
        """`jacobian` @ `root`."""
        return scipy.linalg.blas.dtrmm(1.0, self.root, jacobian.T, lower=True, trans_a=True).T

    @cached_property
    def precision(self) -> Array:
        lower = scipy.linalg.lapack.dpotri(self.root, lower=True)[0]
        return lower + np.tril(lower, -1).T

    @cached_property
    def log_determinant(self) -> float:
        return 2 * float(np.log(self.root.diagonal()).sum())


def matern(points: Array, lengths: Array) -> Array:
    """The Matérn covariance of order 3/2 and unit variance, between rows of coordinates.

    Its length may differ from point to point (Paciorek and Schervish, 2006).
    """
    squares = np.add.outer(lengths**2, lengths**2) / 2
    scaled = cdist(points, points) * np.sqrt(3 / squares)
    overlap = (np.outer(lengths, lengths) / squares) ** (points.shape[1] / 2)
    return overlap * (1 + scaled) * np.exp(-scaled)


@dataclass(frozen=True, eq=False, kw_only=True)
class Gaussian(Part):
    """`values` have zero mean, and `spread`² times the covariance of `kernels[choice]`."""

    longest_step: ClassVar[float] = 1.5

    values: Array
    kernels: Sequence[Kernel]
    """Each family's are in the order of their lengths, so the best can be found by walking."""
    choice: int = 0
    spread: float = 1.0
    spreads: tuple[float, float] | None = None
    """The range from which the evidence chooses the spread. Without one, the prior is fixed."""

    @property
    def kernel(self) -> Kernel:
        return self.kernels[self.choice]

    @property
    def parameters(self) -> Array:
        return self.values

    @property
    def limits(self) -> Array:
        return np.full(len(self.values), self.longest_step)

    def stepped(self, step: Array) -> Self:
        return replace(self, values=self.values + step)

    def prior(self) -> Belief:
        precision = self.kernel.precision / self.spread**2
        slope = precision @ self.values
        volume = self.kernel.log_determinant + 2 * len(slope) * np.log(self.spread)
        return Belief(float(self.values @ slope), slope, precision, -volume)


def is_open(part: Part) -> bool:
    """Whether its prior is left for the evidence to choose."""
    return isinstance(part, Gaussian) and part.spreads is not None
