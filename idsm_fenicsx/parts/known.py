"""A region that the user knows is there. Only its value may be unknown."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..support.arrays import Array
from .base import Stroke
from .canvas import Canvas
from .cover import laid_over
from .field import LEVEL_SPREAD, natural_sizes
from .gaussian import Gaussian, Kernel
from .scene import Scene

STATED = 1e-3  # the spread of a value that is given


type Regions = Sequence[tuple[int, Array, float | None]]
"""Each one's coefficient, its share of each cell, and its value."""


@dataclass(frozen=True, eq=False, kw_only=True)
class KnownRegion(Gaussian):
    """It covers any field. Its value is `start`, changed as a field would change it."""

    layer = 1

    row: int
    cells: Array
    shares: Array
    start: Array

    def apply(self, scene: Scene) -> Stroke:
        canvas, row, cells = scene.canvas, self.row, self.cells
        whole = scene.u[row].copy()
        whole[cells] = self.start - canvas.background[row, cells]
        sizes, is_factor = (each[cells] for each in natural_sizes(canvas, row, whole))
        rates = sizes * np.where(is_factor, np.exp(self.values[0]), 1)
        change = whole[cells] + np.where(is_factor, rates - sizes, sizes * self.values[0])
        scene.u[row, cells], by_value, _, passing = laid_over(
            canvas, row, cells, scene.u[row, cells], change, self.shares
        )
        slopes = (by_value * rates)[:, None]
        return Stroke(lambda about: about.of_change(row, cells, slopes), row, cells, passing)


def known_regions(
    canvas: Canvas, regions: Regions, scale: float = 1.0, stated: float = STATED
) -> list[KnownRegion]:
    return [
        KnownRegion(
            row=row,
            cells=np.flatnonzero(shares),
            shares=shares[shares > 0],
            start=canvas.background[row, shares > 0] if value is None else np.array(scale * value),
            values=np.zeros(1),
            kernels=[Kernel.white(1)],
            spread=LEVEL_SPREAD if value is None else stated,
        )
        for row, shares, value in regions
    ]
