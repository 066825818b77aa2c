"""Parts whose parameters are Gaussian, with a covariance that the evidence may choose."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
import scipy.linalg
from scipy.spatial.distance import cdist

from ..support.arrays import Array
from .base import Part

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


def matern(points: Array, lengths: Array, order: float = 1.5) -> Array:
    """The Matérn covariance of unit variance between rows of coordinates, of order ½, 1½ or ∞.

    Its length may differ from point to point (Paciorek and Schervish, 2006).
    """
    squares = np.add.outer(lengths**2, lengths**2) / 2
    scaled = cdist(points, points) / np.sqrt(squares)
    overlap = (np.outer(lengths, lengths) / squares) ** (points.shape[1] / 2)
    if np.isinf(order):
        return overlap * np.exp(-(scaled**2) / 2)
    scaled *= np.sqrt(2 * order)
    return overlap * (1 + (order - 0.5) * scaled) * np.exp(-scaled)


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

    def __str__(self) -> str:
        kernel = f"{self.kernel.family}, {self.kernel.length:g}"
        return f"{type(self).__name__}({kernel}, {self.spread:.3g})"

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

    @cached_property
    def white(self) -> Array:
        """The values in coordinates where their prior is white."""
        root, scaled = self.kernel.root, self.values / self.spread
        return scipy.linalg.solve_triangular(root, scaled, lower=True, check_finite=False)


def is_open(part: Part) -> bool:
    """Whether its prior is left for the evidence to choose."""
    return isinstance(part, Gaussian) and part.spreads is not None
