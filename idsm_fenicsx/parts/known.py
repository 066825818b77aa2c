"""A region that the user knows is there. Its value may be unknown."""

import itertools
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..problem.assumptions import Regions
from ..support.arrays import Array
from ..support.parallel import total
from .base import Effect
from .blob import Blob
from .body import ScaledBody
from .cover import laid_over
from .field import LEVEL_SPREAD, natural_sizes
from .gaussian import Gaussian, Kernel
from .scene import Scene

STATED = 1e-3  # the spread of a value that is given
# Of the log odds of a cut cell's share. A mesh misplaces an edge by a part of a cell, and an
# inclusion laid over the region would otherwise win by making up for that.
EDGE_SPREAD = 1.0


@dataclass(frozen=True, eq=False, kw_only=True)
class KnownRegion(Gaussian):
    """It covers any field. Its value is `start`, changed by the last of `values` as a field would
    change it. The others move its edge within the cells that it cuts, one for each of the `modes`.
    """

    layer = 1

    row: int
    cells: Array
    shares: Array
    modes: Array
    start: Array

    def apply(self, scene: Scene) -> Effect:
        body, row, cells = scene.body, self.row, self.cells
        change, rates = self._change(body)
        outside = (1 - self.shares) * np.exp(-self.modes @ self.values[:-1])
        shares = self.shares / (self.shares + outside)
        scene.u[row, cells], by_value, by_share, passing = laid_over(
            body, row, cells, scene.u[row, cells], change, shares
        )
        by_edge = (by_share * shares * (1 - shares))[:, None] * self.modes
        slopes = np.column_stack([by_edge, by_value * rates])
        return Effect(lambda about: about.of_change(row, cells, slopes), row, cells, passing)

    def mean_value(self, body: ScaledBody) -> float:
        """The coefficient inside it. Collective."""
        return self._mean(body, body.background[self.row, self.cells] + self._change(body)[0])

    def _mean(self, body: ScaledBody, values: Array) -> float:
        """Over its volume, of a value in each of its cells. Collective."""
        comm, volumes = body.geometry.comm, self.shares * body.volumes[self.cells]
        return float(total(comm, volumes @ values) / total(comm, volumes.sum()))

    def _change(self, body: ScaledBody) -> tuple[Array, Array]:
        """Of its cells, were they wholly covered; and the derivative in the last of `values`."""
        whole, parameter = np.zeros(body.background.shape[1]), self.values[-1]
        whole[self.cells] = self.start - body.background[self.row, self.cells]
        sizes, is_factor = (each[self.cells] for each in natural_sizes(body, self.row, whole))
        rates = sizes * np.where(is_factor, np.exp(parameter), 1)
        return whole[self.cells] + np.where(is_factor, rates - sizes, sizes * parameter), rates

    def share_under(self, blob: Blob, body: ScaledBody) -> float:
        """How much of its volume that inclusion covers. Collective."""
        if blob.material.row != self.row:
            return 0.0
        return self._mean(body, blob.outline.level(body.centres[self.cells]) < 0)


def known_regions(
    body: ScaledBody, regions: Regions, scale: float = 1.0, stated: float = STATED
) -> list[KnownRegion]:
    """Collective."""
    found = []
    for row, shares, value in regions:
        cells, spread = np.flatnonzero(shares), LEVEL_SPREAD if value is None else stated
        modes = _modes(body, cells)
        variances = np.append(np.full(modes.shape[1], (EDGE_SPREAD / spread) ** 2), 1)
        region = KnownRegion(
            row=row,
            cells=cells,
            shares=shares[cells],
            modes=modes,
            start=body.background[row, cells] if value is None else np.array(scale * value),
            values=np.zeros(len(variances)),
            kernels=[Kernel(partial(np.diag, variances))],
            spread=spread,
        )
        found.append(region)
    return found


def _modes(body: ScaledBody, cells: Array) -> Array:
    """The polynomials up to the second degree, across those cells. Collective."""
    comm, points = body.geometry.comm, body.centres[cells]
    count = total(comm, len(cells))
    points = points - total(comm, points.sum(axis=0)) / count
    points /= 2 * np.sqrt(total(comm, np.sum(points**2, axis=0)) / count) + 1e-9
    pairs = itertools.combinations_with_replacement([np.ones(len(cells)), *points.T], 2)
    return np.column_stack([one * other for one, other in pairs])
