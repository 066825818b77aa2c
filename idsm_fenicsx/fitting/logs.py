"""Boreholes' logs as a term of the fit. They read the section itself, and need no solve."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse
from scipy.spatial import KDTree

from ..errors import InputError
from ..parts.base import Part
from ..parts.body import ScaledBody
from ..parts.field import LAYER_GROWTH
from ..parts.interface import Horizon
from ..parts.scene import Linearisation, Scene
from ..problem.knowledge import Log
from ..support.arrays import Array
from ..support.parallel import total


class Logs:
    """Its `count` residuals are in standard errors. Collective.

    A log is averaged over layers as thick as the section's own, since finer ones cannot be fitted.
    """

    def __init__(self, body: ScaledBody, logs: Sequence[Log]) -> None:
        geometry, self._body = body.geometry, body
        points, rows, means, errors = list[Array](), list[int](), list[float](), []
        self._steps = list[tuple[int, Array, float]]()
        for number, log in enumerate(logs, start=1):
            depths, values = np.asarray(log.depths) / geometry.radius, np.log(log.resistivities)
            top = self._top(log, number)
            layers = np.log(depths + 2 * geometry.cell_size / geometry.radius) // np.log(
                LAYER_GROWTH
            )
            for own in (layers == each for each in np.unique(layers)):
                points += [top - each * np.eye(len(top))[-1] for each in depths[own]]
                rows += [len(means)] * own.sum()
                means.append(-values[own].mean())
                errors.append(np.hypot(log.error, values[own].std() / 2))
            for order, depth in enumerate(np.sort(log.interfaces) / geometry.radius):
                self._steps.append((order, top - depth * np.eye(len(top))[-1], log.error * depth))
        gaps, cells = KDTree(body.centres).query(np.reshape(points, (-1, geometry.dim)))
        is_mine = np.argmin(geometry.comm.allgather(gaps), axis=0) == geometry.comm.rank
        shares = is_mine / (np.bincount(rows, minlength=len(means)) * errors)[rows]
        shape = len(means), len(body.centres)
        self.reading = scipy.sparse.csr_array((shares, (np.array(rows, dtype=int), cells)), shape)
        self._target, self.count = np.divide(means, errors), len(means) + len(self._steps)
        self.depths = len(self._steps)
        """How many of them, at the end, are of interfaces' depths."""

    def residual(self, scene: Scene) -> Array:
        logs = np.log(self._body.background[0] + scene.u[0])
        read = total(self._body.geometry.comm, self.reading @ logs)
        return np.concatenate([read - self._target, self._of_steps(scene)[0]])

    def jacobian(self, scene: Scene) -> Array:
        return np.vstack([scene.jacobian(_Logged(self.reading, scene)), self._of_steps(scene)[1]])

    def _of_steps(self, scene: Scene) -> tuple[Array, Array]:
        """A log's interfaces are the horizons in their order at that place."""
        misses, rates = np.zeros(len(self._steps)), np.zeros((len(self._steps), scene.size))
        horizons = [
            (part, own)
            for part, own in zip(scene.parts, scene.slices, strict=True)
            if isinstance(part, Horizon)
        ]
        for row, (order, point, error) in enumerate(self._steps):
            found = [(part.beyond(point[None], part.values), own) for part, own in horizons]
            found.sort(key=lambda each: -each[0][0][0])
            for (distance, slopes), own in found[order : order + 1]:
                misses[row] = distance[0] / error
                rates[row, own.start : own.stop - 1] = slopes / error
        return misses, rates

    def _top(self, log: Log, number: int) -> Array:
        geometry, (low, high) = self._body.geometry, self._body.extent[:, :-1]
        plan = np.atleast_1d(log.place)
        if len(plan) != geometry.dim - 1:
            raise InputError(f"Log {number} needs {'x alone' if geometry.dim == 2 else 'x and y'}.")
        top = np.append((plan - geometry.centroid[:-1]) / geometry.radius, 0)
        if (top[:-1] < low).any() or (top[:-1] > high).any():
            ends = geometry.centroid[0] + geometry.radius * np.array([low[0], high[0]])
            raise InputError(
                f"Log {number} lies outside the image, whose x runs from {ends[0]:.4g} to "
                f"{ends[1]:.4g}."
            )
        top[-1] = self._body.burial(top[None])[0]
        return top


class _Logged(Linearisation):
    """The derivatives of the logged values, in place of the readings'."""

    def __init__(self, reading: scipy.sparse.csr_array, scene: Scene) -> None:
        self.scene, self.passing = scene, np.ones(scene.u.shape)
        self._rates = reading @ scipy.sparse.diags_array(1 / (scene.body.background + scene.u)[0])

    def of_change(self, row: int, cells: Array, directions: Array) -> Array:
        showing = self.passing[row, cells, None] * directions * (row == 0)
        return total(self.scene.body.geometry.comm, self._rates[:, cells] @ showing)

    def of_basis(
        self, row: int, basis: scipy.sparse.csr_array, rates: Array | float = 1.0
    ) -> Array:
        showing = scipy.sparse.diags_array(self.passing[row] * rates * (row == 0))
        return total(self.scene.body.geometry.comm, (self._rates @ showing @ basis).toarray())

    def of_secants(self, part: Part, steps: Array) -> Array:
        """Such a part, a crack, changes no value."""
        return np.zeros((self._rates.shape[0], len(steps)))
