"""A sharp boundary between two materials, right across the body."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import scipy.sparse

from ..support.arrays import Array
from .body import ScaledBody
from .field import Field
from .gaussian import Kernel, matern
from .scene import Linearisation

RATIO_SPREAD = 1.0  # of the log ratio across it; twice that in the ground
PLANE_SPREADS = 0.6, 1.2  # of a plane's offset in radii and its turns, as if flat
PLANE_STEPS = 0.15, 0.2
RARITY, GROUND_RARITY = 16.0, 8.0  # −2 log of the prior odds against one
KNOTS = {2: 25, 3: 6}  # of a horizon's depth, along each horizontal axis
# Of a horizon's log depth: the spread of its mean, and of its undulation, which is correlated over
# that share of the imaged width.
DEPTH_SPREAD, UNDULATION, UNDULATION_LENGTH = 1.0, 0.35, 0.25
DEPTH_STEP = 0.4


@dataclass(frozen=True, eq=False, kw_only=True)
class Interface(Field):
    """Its last value is the log ratio across it, and the others give its shape.

    `basis` holds the derivatives of the logarithms in the values.
    """

    body: ScaledBody

    @abstractmethod
    def beyond(self, points: Array, values: Array) -> tuple[Array, Array]:
        """How far those points lie past it, in radii; and the derivatives in its shape's values."""

    @property
    def rarity(self) -> float:
        return GROUND_RARITY if self.body.geometry.region.is_open else RARITY

    @property
    def logs(self) -> Array:
        return self.basis[:, -1].toarray() * self.values[-1]

    def stepped(self, step: Array) -> Self:
        values, widths = self.values + step, self.body.cell_reach
        distances, rates = self.beyond(self.body.centres, values)
        position = np.clip(distances / widths, -1, 1)
        slopes = values[-1] * 0.75 * (1 - position**2) / widths
        sides = 0.75 * position - 0.25 * position**3
        basis = scipy.sparse.csr_array(np.column_stack([slopes[:, None] * rates, sides]))
        return replace(self, values=values, basis=basis)

    @classmethod
    def _made(cls, body: ScaledBody, values: Array, covariance: Array, **own: Any) -> Self:
        """`covariance` is that of the shape's values."""
        whole = np.pad(covariance, (0, 1))
        whole[-1, -1] = (RATIO_SPREAD * (2 if body.geometry.region.is_open else 1)) ** 2
        none, kernels = scipy.sparse.csr_array((0, 0)), [Kernel(whole.copy)]
        new = cls(body=body, basis=none, kind="interface", values=values, kernels=kernels, **own)
        return new.stepped(0 * values)

    def _jacobian(self, about: Linearisation, rates: Array) -> Array:
        return about.of_change(
            self.row, np.arange(len(rates)), rates[:, None] * self.basis.toarray()
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Plane(Interface):
    """Its shape is its distance from the centroid, and its turns from the first of the `axes`."""

    axes: Array

    @classmethod
    def at(cls, body: ScaledBody, row: int, normal: Array, offset: float, ratio: float) -> Self:
        turns, axes = len(normal) - 1, np.linalg.svd(normal[None])[2]
        axes[0], variances = normal, np.repeat(PLANE_SPREADS, [1, turns]) ** 2
        values = np.repeat([offset, 0, ratio], [1, turns, 1])
        return cls._made(body, values, np.diag(variances), row=row, axes=axes)

    @property
    def limits(self) -> Array:
        return np.repeat([*PLANE_STEPS, 1.0], [1, len(self.axes) - 1, 1])

    def beyond(self, points: Array, values: Array) -> tuple[Array, Array]:
        (offset, *turns, _), along = values, points @ self.axes.T
        length = np.linalg.norm([1, *turns])
        heights = along @ [1, *turns] / length
        turning = (along[:, 1:] - np.outer(heights, turns) / length) / length
        return heights - offset, np.column_stack([-np.ones(len(points)), turning])


@dataclass(frozen=True, eq=False, kw_only=True)
class Horizon(Interface):
    """The top of a unit in the ground, such as the bedrock.

    Its shape is the logarithm of its depth over `usual`, at knots; and then how far it stays level
    under the surface's relief, from −½ if it follows that to ½ if it does not.
    """

    usual: float
    knots: list[Array]

    @classmethod
    def at(cls, body: ScaledBody, row: int, depth: float, ratio: float) -> Self:
        """`depth` is in radii. Collective."""
        low, high = body.extent[:, :-1]
        knots = list(np.linspace(low, high, KNOTS[body.geometry.dim]).T)
        plan = np.stack(np.meshgrid(*knots, indexing="ij"), axis=-1).reshape(-1, len(knots))
        lengths = np.full(len(plan), UNDULATION_LENGTH * np.max(high - low))
        covariance = np.pad(DEPTH_SPREAD**2 + UNDULATION**2 * matern(plan, lengths), (0, 1))
        covariance[-1, -1] = 0.5**2
        values = np.append(np.zeros(len(covariance)), ratio)
        values[-2] = -0.5
        return cls._made(body, values, covariance, row=row, usual=depth, knots=knots)

    @property
    def log_depths(self) -> Array:
        """At the knots, in radii."""
        return np.log(self.usual) + self.values[:-2]

    @property
    def limits(self) -> Array:
        return np.append(np.full(len(self.values) - 1, DEPTH_STEP), 1.0)

    def beyond(self, points: Array, values: Array) -> tuple[Array, Array]:
        mix = np.ones((len(points), 1))
        for knots, along in zip(self.knots, points.T, strict=False):
            places = np.interp(along, knots, np.arange(len(knots)))
            hats = np.maximum(1 - abs(places[:, None] - np.arange(len(knots))), 0)
            mix = (mix[:, :, None] * hats[:, None]).reshape(len(points), mix.shape[1] * len(knots))
        depths, burial = self.usual * np.exp(mix @ values[:-2]), self.body.burial(points)
        relief = points[:, -1] + burial - self.body.lowest_surface
        rates = -np.column_stack([depths[:, None] * mix, relief])
        return burial - depths - (values[-2] + 0.5) * relief, rates
