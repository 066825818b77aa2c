"""One inclusion's outline, in coordinates about the body's centroid and in units of its radius.

With z = exp(−S)(x − c) exp(−Σ a_k Y_k), the inside is |z| < 1, or z within a template. The
parameters are the centre c; the symmetric matrix S, as a log size and a stretch; the amplitudes a_k
of the harmonics, which a plain ellipse lacks; and a template's turn and form.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from ..support.arrays import Array
from .harmonics import degrees, harmonics
from .templates import Template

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


@cache
def _directions(dim: int) -> tuple[Array, Array]:
    directions = np.random.default_rng(0).normal(size=(300, dim))
    directions /= np.linalg.norm(directions, axis=1)[:, None]
    return directions, harmonics(directions)


@dataclass(frozen=True, eq=False)
class Outline:
    dim: int
    parameters: Array
    template: Template | None = None

    @classmethod
    def ball(cls, centre: Array, radius: float, *, rippled: bool = True) -> "Outline":
        dim = len(centre)
        shape = np.zeros(len(stretches(dim)) + rippled * len(degrees(dim)))
        return cls(dim, np.concatenate([centre, [np.log(radius)], shape]))

    @classmethod
    def with_moments(cls, centre: Array, covariance: Array, radius: float) -> "Outline":
        """The ellipse as large as the ball of that radius, and stretched as that covariance."""
        variances, axes = np.linalg.eigh(covariance)
        outline, basis = cls.ball(centre, radius), stretches(len(centre))
        logarithm = (axes * np.log(variances.clip(1e-2 * variances[-1])) / 2) @ axes.T
        outline.stretch[:] = np.tensordot(basis, logarithm) / 2
        return outline

    def cornered(self, template: Template, turn: float) -> "Outline":
        """That template in place of this rippled ellipse, with the same second moments."""
        corners = template.corners(0.0) * np.exp(1j * turn)
        following = np.roll(corners, -1)
        crosses = (corners.conj() * following).imag
        oblong = crosses @ (corners**2 + corners * following + following**2)
        spread = crosses @ (
            abs(corners) ** 2 + (corners.conj() * following).real + abs(following) ** 2
        )
        own = np.arctanh(abs(oblong) / spread) / 2 * np.exp(1j * np.angle(oblong))
        outline = Outline(2, np.append(self.parameters, [turn, 0.0]), template)
        outline.stretch[:] -= own.imag, own.real
        return outline

    def moved(self, step: Array) -> "Outline":
        return replace(self, parameters=self.parameters + step)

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
        return self.parameters[self.dim + 1 + len(stretches(self.dim)) :][: len(degrees(self.dim))]

    @property
    def semi_axes(self) -> tuple[Array, Array]:
        """Of its ellipse, the longest first; and their directions, as rows."""
        inverses, axes = np.linalg.eigh(self._squeeze)
        return 1 / inverses, axes.T

    @property
    def slenderness(self) -> float:
        """The longest axis of its ellipse, over the shortest."""
        return float(np.linalg.cond(self._squeeze))

    @cached_property
    def reach(self) -> float:
        """No part of the inclusion is farther than this from its centre."""
        directions, waves = _directions(self.dim)
        rim = np.exp(waves[:, : len(self.ripples)] @ self.ripples)[:, None] * directions
        corner = (
            1.0 if self.template is None else abs(self.template.corners(self.parameters[-1])).max()
        )
        return (
            1.15 * corner * float(np.linalg.norm(rim @ np.linalg.inv(self._squeeze), axis=1).max())
        )

    def level(self, points: Array) -> Array:
        """Negative inside, zero on the outline, and growing linearly outwards."""
        z = (points - self.centre) @ self._squeeze
        if self.template is not None and not self.ripples.any():
            return self._cornered(z @ [1, 1j])
        return self._level(z)[0]

    def level_derivatives(self, points: Array) -> Array:
        """The level's derivatives in the parameters, a row for each point."""
        offsets = points - self.centre
        z = offsets @ self._squeeze
        nudged = np.concatenate([z, *(z + STEP * axis for axis in np.eye(self.dim))])
        levels, waves = self._level(nudged)
        levels, waves = levels.reshape(self.dim + 1, len(z)), waves[: len(z)]
        level, slope = levels[0], (levels[1:] - levels[0]).T / STEP
        outwards = np.einsum("nd,nd->n", slope, z)
        columns = [-slope @ self._squeeze, -outwards]
        for unit in np.eye(len(self.stretch)):
            change = (self._squeeze_for(self.stretch + STEP * unit) - self._squeeze) / STEP
            columns.append(np.einsum("nd,nd->n", slope, offsets @ change))
        columns.append(-outwards[:, None] * waves)
        for unit in np.eye(len(self.parameters))[-2:] if self.template else ():
            columns.append((self.moved(STEP * unit)._level(z)[0] - level) / STEP)
        return np.column_stack(columns)

    @cached_property
    def _squeeze(self) -> Array:
        return self._squeeze_for(self.stretch)

    def _squeeze_for(self, stretch: Array) -> Array:
        basis = stretches(self.dim)
        logs, axes = np.linalg.eigh(
            (stretch @ basis.reshape(len(basis), -1)).reshape(basis.shape[1:])
        )
        return (axes * np.exp(-logs)) @ axes.T / self.radius

    def _level(self, z: Array) -> tuple[Array, Array]:
        distance = np.sqrt(np.einsum("nd,nd->n", z, z)) + 1e-300
        if not len(self.ripples):
            return distance - 1, np.zeros((len(z), 0))
        waves = harmonics(z / distance[:, None])
        shrinking = np.exp(-waves @ self.ripples)
        if self.template is None:
            return distance * shrinking - 1, waves
        return self._cornered((z @ [1, 1j]) * shrinking), waves

    def _cornered(self, points: Array) -> Array:
        assert self.template is not None
        turn, form = self.parameters[-2:]
        return self.template.distance(points * np.exp(-1j * turn), form)
