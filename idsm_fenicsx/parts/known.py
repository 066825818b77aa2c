"""A region that the user knows is there. Only its value may be unknown."""

from dataclasses import dataclass

import numpy as np

from ..problem.assumptions import Regions
from ..support.arrays import Array
from .base import Effect
from .body import ScaledBody
from .cover import laid_over
from .field import LEVEL_SPREAD, natural_sizes
from .gaussian import Gaussian, Kernel
from .scene import Scene

STATED = 1e-3  # the spread of a value that is given


@dataclass(frozen=True, eq=False, kw_only=True)
class KnownRegion(Gaussian):
    """It covers any field. Its value is `start`, changed as a field would change it."""

    layer = 1

    row: int
    cells: Array
    shares: Array
    start: Array

    def apply(self, scene: Scene) -> Effect:
        body, row, cells = scene.body, self.row, self.cells
        whole = scene.u[row].copy()
        whole[cells] = self.start - body.background[row, cells]
        sizes, is_factor = (each[cells] for each in natural_sizes(body, row, whole))
        rates = sizes * np.where(is_factor, np.exp(self.values[0]), 1)
        change = whole[cells] + np.where(is_factor, rates - sizes, sizes * self.values[0])
        scene.u[row, cells], by_value, _, passing = laid_over(
            body, row, cells, scene.u[row, cells], change, self.shares
        )
        slopes = (by_value * rates)[:, None]
        return Effect(lambda about: about.of_change(row, cells, slopes), row, cells, passing)


def known_regions(
    body: ScaledBody, regions: Regions, scale: float = 1.0, stated: float = STATED
) -> list[KnownRegion]:
    return [
        KnownRegion(
            row=row,
            cells=np.flatnonzero(shares),
            shares=shares[shares > 0],
            start=body.background[row, shares > 0] if value is None else np.array(scale * value),
            values=np.zeros(1),
            kernels=[Kernel.white(1)],
            spread=LEVEL_SPREAD if value is None else stated,
        )
        for row, shares, value in regions
    ]
