"""The errors of readings at points: their noise, the mesh's own error, and drift."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse

from ...domains.boundary_sums import shares
from ...noise.estimate import Source, estimate_noise
from ...noise.features import Columns
from ...noise.likelihood import EDGE_ERROR, Whitener, orthonormal_range
from ...problem.measurement import UNEVENNESS
from ...support.arrays import Array
from .model import PointSensors

MODES = {2: 41, 3: 81}
MESH_ERROR = 0.1  # times (h k)², the relative error of a boundary mode of wavenumber k
MESH_ROUGHNESS = 0.03  # times h², the relative error that differs from one point to the next
CLAMP_ERROR = 0.3  # times h, the relative error from the singular ends of a Dirichlet condition
SAME_WAVENUMBER = 1e-3
DRIFT = 0.1
MOST_RESPONSES = 600  # more say no more than the few mixes of them that an interior can change


class PointNoise:
    """Readings are reduced to the boundary's smooth modes.

    `data` is NaN where a reading is missing.
    """

    def __init__(
        self,
        sensors: PointSensors,
        empty_states: Array,
        data: Array,
        describe: Callable[[int], str],
        *,
        has_reference: bool,
    ) -> None:
        self._sensors, self.forward, self.geometry = (
            sensors,
            sensors.forward,
            sensors.layout.geometry,
        )
        self._empty_states, self._empty = empty_states, sensors.read(empty_states)
        self._valid, self._has_reference = np.isfinite(data), has_reference
        self._describe = describe
        self.data = np.where(self._valid, data, self._empty)
        self._positions = sensors.positions

    @cached_property
    def modes(self) -> tuple[Array, Array]:
        return self.geometry.surface.modes(MODES[self.geometry.dim])

    @cached_property
    def probes(self) -> Array:
        loads = self._sensors.trace.T @ (self._weights[:, None] * self._basis)
        return self.forward.layout.for_each_component(loads)

    @cached_property
    def _weights(self) -> Array:
        return shares(self.geometry.surface, self._positions)

    @cached_property
    def _basis(self) -> Array:
        """Smooth functions at the points, orthonormal under their shares."""
        root = np.sqrt(self._weights)[:, None]
        vectors, sizes, _ = np.linalg.svd(
            root * (self._sensors.interpolation @ self.modes[1]), full_matrices=False
        )
        return vectors[:, sizes > 1e-3 * sizes[0]] / root

    @cached_property
    def smooth(self) -> Array:
        """Columns whose products give the covariance of a state at the points."""
        eigenvalues, modes = self.modes
        return (self._sensors.interpolation @ modes) / (1 + eigenvalues * self.geometry.radius**2)

    def responses(self, readings: Array) -> Array:
        """Those that columns of readings stand for, with a row for each smooth function."""
        return self._basis.T @ (self._weights[:, None] * readings)

    def deviations(self, fitted: Array | None, stated: float = 0.0) -> Array:
        """Each reading's noise, from its roughness."""
        smooth = self.smooth
        residual = self.data - (self._empty if fitted is None else fitted)
        deviations = np.full(self.data.shape, np.inf)
        for column, valid in enumerate(self._valid.T):
            empty, rest = self._empty[valid, column], residual[valid, column]
            offset = np.median(rest) if self.forward.always_floats else 0.0
            size = float(np.std(empty) + 1e-3 * abs(empty).mean()) or float(np.std(rest))
            floor = MESH_ROUGHNESS * self._resolution * size
            sources, terms = (
                {"smooth": Source(smooth[valid], dominant=True)},
                {"even": np.ones(len(rest))},
            )
            # Noise may be even, or follow the readings, or follow the inclusions' effect on them.
            if fitted is None:
                effect = estimate_noise(rest - offset, sources, terms, floor=floor).explained
            else:
                effect = fitted[valid, column] - empty
            blur = 0.05 if fitted is None else 0.02
            terms |= {"reading": empty**2, "effect": effect**2 + blur**2 * np.mean(effect**2)}
            estimate = estimate_noise(
                rest - offset, sources, terms, floor=floor, expected=stated * size
            )
            deviations[valid, column] = estimate.deviations
        return deviations

    def whitener(self, fitted: Array | None, interior: Array, stated: float) -> Whitener:
        deviations = self.deviations(fitted, stated)
        columns, used = self.data.shape[1], np.isfinite(deviations)
        noise = float(np.sqrt(np.mean(deviations[used] ** 2)))
        traces, whiteners = self._sensors.at_vertices(self._empty_states), []
        for column, each in enumerate(deviations.T):
            # The mesh's errors are each experiment's own, so they are whitened with its noise.
            matrix = orthonormal_range(self._basis / each[:, None]).T / each
            directions, sizes, _ = np.linalg.svd(
                matrix @ self._mesh_errors(column, traces[:, column])
            )
            sizes = np.pad(sizes, (0, len(matrix) - len(sizes)))
            whiteners.append((directions / np.hypot(1, sizes)).T @ matrix)

        def whiten(difference: Array) -> Array:
            return np.concatenate(list(map(np.matmul, whiteners, difference.T)))

        response = scipy.sparse.block_diag(
            [scipy.sparse.csc_array(each @ self._basis) for each in whiteners], "csc"
        )
        response = response[:, np.arange(response.shape[1]).reshape(columns, -1).T.ravel()]
        gain = whiten(self._empty if fitted is None else fitted)
        drift = gain * (DRIFT if self._has_reference else 0.5 * self._resolution)
        wild = [
            f"{self._describe(column)} at ({', '.join(f'{x:.4g}' for x in self._positions[row])})"
            for row, column in np.argwhere(self._valid & ~used)
        ]
        inside, is_few = response @ interior, response.shape[1] <= MOST_RESPONSES
        whitener = Whitener(
            whiten,
            lambda matrix: matrix @ response,
            weights=np.ones(len(gain)),
            span=response.toarray() if is_few else orthonormal_range(inside),
            instrument={"drift": Columns(drift[:, None])},
            model=[Columns(inside)],
            unevenness=UNEVENNESS,
            least_error=EDGE_ERROR * self._resolution,
            target=self.data,
            noise=noise,
            wild=wild,
        )
        whitener.used = used
        return whitener

    @property
    def _resolution(self) -> float:
        return (self.geometry.cell_size / self.geometry.radius) ** 2

    def _mesh_errors(self, column: int, trace: Array) -> Array:
        """How far the mesh may miss the empty body's readings, mode by mode; and their constant, if
        it is free.
        """
        eigenvalues, modes = self.modes
        at_points, surface = self._sensors.interpolation @ modes, self.geometry.surface
        amplitudes = modes.T @ (surface.vertex_areas * trace)
        waves = 1 + eigenvalues * self.geometry.radius**2
        # Modes of one wavenumber share their power: on a disc, only rounding decides how they split
        # it.
        alike = np.exp(
            -((np.subtract.outer(np.sqrt(waves), np.sqrt(waves)) / SAME_WAVENUMBER) ** 2)
        )
        direct = (
            MESH_ERROR
            * self._resolution
            * waves
            * np.sqrt(alike @ amplitudes**2 / alike.sum(axis=1))
        )
        spread = np.hypot(direct, 0.5 * np.linalg.norm(direct) / waves**0.75) * (
            0.1 if self._has_reference else 1.0
        )
        if 0 < self._sensors.conditions.held.mean() < 1:
            # A reference cancels this error in the empty body's readings, but not in their change.
            values = self.data - self._has_reference * self._empty
            size = np.sqrt(surface.areas.sum() * np.mean(values**2) * self._resolution)
            spread = np.hypot(spread, CLAMP_ERROR * size / np.sqrt(waves))
        return self._with_offset(column, at_points * spread)

    def _with_offset(self, column: int, errors: Array) -> Array:
        """Those columns, and one for the readings' constant if that is free."""
        offset = 10 * abs(self.data[:, column]).max() if self.forward.always_floats else 0.0
        return np.column_stack([errors, np.full(len(errors), offset)])
