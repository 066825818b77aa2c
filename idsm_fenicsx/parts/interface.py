"""A flat boundary between two materials, right across the body."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.sparse

from ..support.arrays import Array
from .body import ScaledBody
from .field import Field
from .gaussian import Kernel
from .scene import Linearisation

SPREADS = 0.6, 1.2, 1.0  # of its offset in radii and its turns, as if flat; and of its log ratio
LONGEST_STEPS = 0.15, 0.2, 1.0
RARITY = 16.0  # −2 log of the prior odds against one


@dataclass(frozen=True, eq=False, kw_only=True)
class Interface(Field):
    """Its values are its distance from the centroid, its turns from the first of the `axes`, and
    the log ratio across it. `basis` holds the derivatives of the logarithms in those.
    """

    body: ScaledBody
    axes: Array

    @classmethod
    def at(cls, body: ScaledBody, row: int, normal: Array, offset: float, ratio: float) -> Self:
        counts, axes = [1, len(normal) - 1, 1], np.linalg.svd(normal[None])[2]
        axes[0], variances = normal, np.repeat(SPREADS, counts) ** 2
        kernels, values = (
            [Kernel(lambda: np.diag(variances))],
            np.repeat([offset, 0, ratio], counts),
        )
        none = scipy.sparse.csr_array((0, 0))
        new = cls(
            body=body,
            axes=axes,
            row=row,
            basis=none,
            kind="interface",
            values=values,
            kernels=kernels,
        )
        return new.stepped(0 * values)

    @property
    def limits(self) -> Array:
        return np.repeat(LONGEST_STEPS, [1, len(self.axes) - 1, 1])

    @property
    def rarity(self) -> float:
        return RARITY

    @property
    def logs(self) -> Array:
        return self.basis[:, -1].toarray() * self.values[-1]

    def stepped(self, step: Array) -> Self:
        (offset, *turns, ratio), along = (
            (values := self.values + step),
            self.body.centres @ self.axes.T,
        )
        length, widths = np.linalg.norm([1, *turns]), self.body.cell_reach
        heights = along @ [1, *turns] / length
        position = np.clip((heights - offset) / widths, -1, 1)
        slopes = ratio * 0.75 * (1 - position**2) / widths
        turning = (along[:, 1:] - np.outer(heights, turns) / length) / length
        sides = 0.75 * position - 0.25 * position**3
        basis = scipy.sparse.csr_array(np.column_stack([-slopes, slopes[:, None] * turning, sides]))
        return replace(self, values=values, basis=basis)

    def _jacobian(self, about: Linearisation, rates: Array) -> Array:
        return about.of_change(
            self.row, np.arange(len(rates)), rates[:, None] * self.basis.toarray()
        )
