"""One inclusion's outline, in coordinates about the body's centroid and in units of its radius.

With z = exp(−S)(x − c), the inside is |z| < exp(Σ a_k Y_k(z/|z|)). The parameters are the centre c,
the symmetric matrix S as a log size and a stretch, and the amplitudes a_k of the harmonics.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from ..support.arrays import Array
from .harmonics import degrees, harmonics

STEP = 1e-6


@cache
def stretches(dim: int) -> Array:
    """An orthogonal basis of the symmetric matrices without trace, scaled like diag(1, −1)."""
    unit = np.eye(dim)
    basis = [
        np.outer(unit[i], unit[j]) + np.outer(unit[j], unit[i])
        for i in range(dim)
        for j in range(i)
    ]
    basis.append(np.diag(unit[0] - unit[1]))
    if dim == 3:
        basis.append(np.diag([1, 1, -2]) / np.sqrt(3))
    return np.array(basis)


@dataclass(frozen=True, eq=False)
class Outline:
    dim: int
    parameters: Array

    @classmethod
    def ball(cls, centre: Array, radius: float) -> "Outline":
        dim = len(centre)
        return cls(
            dim,
            np.concatenate(
                [centre, [np.log(radius)], np.zeros(len(stretches(dim)) + len(degrees(dim)))]
            ),
        )

    @classmethod
    def with_moments(cls, centre: Array, covariance: Array, radius: float) -> "Outline":
        """The ellipse as large as the ball of that radius, and stretched as that covariance."""
        variances, axes = np.linalg.eigh(covariance)
        outline, basis = cls.ball(centre, radius), stretches(len(centre))
        logarithm = (axes * np.log(variances.clip(1e-2 * variances[-1])) / 2) @ axes.T
        outline.stretch[:] = np.tensordot(basis, logarithm) / 2
        return outline

    @property
    def centre(self) -> Array:
        return self.parameters[: self.dim]

    @property
    def radius(self) -> float:
        return float(np.exp(self.parameters[self.dim]))

    @property
    def stretch(self) -> Array:
        return self.parameters[self.dim + 1 : self.dim + 1 + len(stretches(self.dim))]

    @property
    def ripples(self) -> Array:
        return self.parameters[self.dim + 1 + len(stretches(self.dim)) :]

    @cached_property
    def reach(self) -> float:
        """No part of the inclusion is farther than this from its centre."""
        directions = np.random.default_rng(0).normal(size=(300, self.dim))
        directions /= np.linalg.norm(directions, axis=1)[:, None]
        rim = (
            np.exp(harmonics(directions) @ self.ripples)[:, None]
            * directions
            @ np.linalg.inv(self._squeeze)
        )
        return 1.15 * float(np.linalg.norm(rim, axis=1).max())

    def level(self, points: Array) -> Array:
        """Negative inside, zero on the outline, and growing linearly outwards."""
        return self._level((points - self.centre) @ self._squeeze)[0] - 1

    def level_derivatives(self, points: Array) -> Array:
        """The level's derivatives in the parameters, a row for each point."""
        offsets = points - self.centre
        z = offsets @ self._squeeze
        level, ripples = self._level(z)
        slope = np.column_stack(
            [(self._level(z + STEP * axis)[0] - level) / STEP for axis in np.eye(self.dim)]
        )
        changes = [
            (self._squeeze_for(self.stretch + STEP * unit) - self._squeeze) / STEP
            for unit in np.eye(len(self.stretch))
        ]
        by_stretch = [np.einsum("nd,nd->n", slope, offsets @ change) for change in changes]
        return np.column_stack(
            [-slope @ self._squeeze, -level, *by_stretch, -level[:, None] * ripples]
        )

    @cached_property
    def _squeeze(self) -> Array:
        return self._squeeze_for(self.stretch)

    def _squeeze_for(self, stretch: Array) -> Array:
        logs, axes = np.linalg.eigh(np.tensordot(stretch, stretches(self.dim), axes=1))
        return (axes * np.exp(-logs)) @ axes.T / self.radius

    def _level(self, z: Array) -> tuple[Array, Array]:
        distance = np.sqrt(np.einsum("nd,nd->n", z, z)) + 1e-300
        ripples = harmonics(z / distance[:, None])
        return distance * np.exp(-ripples @ self.ripples), ripples
