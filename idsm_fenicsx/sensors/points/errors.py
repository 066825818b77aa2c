"""The errors of readings at points: their noise, the mesh's own error, and drift."""

from functools import cached_property

import numpy as np
import scipy.linalg

from ...domains.boundary_sums import shares
from ...noise.bounded import sharpened
from ...noise.channels import Channels, orthonormal_range
from ...noise.estimate import estimate_noise
from ...support.arrays import Array
from ...support.parallel import total
from .model import PointSensors

MODES = {2: 41, 3: 81}
MESH_ERROR = 0.1  # times (h k)², the relative error of a boundary mode of wavenumber k
MESH_ROUGHNESS = 0.03  # times h², the relative error that differs from one point to the next
SAME_WAVENUMBER = 1e-3
DRIFT = 0.1


class PointNoise:
    """Readings are reduced to the boundary's smooth modes.

    `data` is NaN where a reading is missing.
    """

    def __init__(
        self, sensors: PointSensors, empty_states: Array, data: Array, *, has_reference: bool
    ) -> None:
        self._sensors, self.forward, self.geometry = (
            sensors,
            sensors.forward,
            sensors.layout.geometry,
        )
        self._empty_states, self._empty = empty_states, sensors.read(empty_states)
        self._valid, self._has_reference = np.isfinite(data), has_reference
        self.data = np.where(self._valid, data, self._empty)
        self._positions = self.geometry.surface.positions(sensors.places)

    @cached_property
    def modes(self) -> tuple[Array, Array]:
        return self.geometry.surface.modes(MODES[self.geometry.dim])

    @property
    def probes(self) -> Array:
        return self._sensors.trace.T @ (self._weights[:, None] * self._basis)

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

    def deviations(self, fitted: Array | None) -> tuple[Array, Array, list[Array]]:
        """Each reading's noise, from its roughness; and each experiment's free constant and size of
        smooth misfit.
        """
        eigenvalues, modes = self.modes
        smooth = (self._sensors.interpolation @ modes) / (1 + eigenvalues * self.geometry.radius**2)
        residual = self.data - (self._empty if fitted is None else fitted)
        deviations, offsets, misfits = (
            np.full(self.data.shape, np.inf),
            np.zeros(self.data.shape[1]),
            [],
        )
        for column, valid in enumerate(self._valid.T):
            empty, rest = self._empty[valid, column], residual[valid, column]
            offset = np.median(rest) if self.forward.always_floats else 0.0
            floor = (
                MESH_ROUGHNESS * self._resolution * float(np.std(empty) + 1e-3 * abs(empty).mean())
            )
            groups, even = [smooth[valid]], np.ones(len(rest))
            # Noise may be even, or follow the readings, or follow the inclusions' effect on them.
            if fitted is None:
                effect = estimate_noise(rest - offset, groups, [even], floor=floor).parts[0]
            else:
                effect = fitted[valid, column] - empty
            terms = [
                even,
                empty**2,
                effect**2 + (0.05 if fitted is None else 0.02) ** 2 * np.mean(effect**2),
            ]
            estimate = estimate_noise(rest - offset, groups, terms, floor=floor)
            deviations[valid, column] = estimate.deviations
            if self.forward.always_floats:
                offsets[column] = np.average(rest, weights=estimate.deviations**-2.0)
            misfits.append(smooth * (0.0 if fitted is None else estimate.spreads[0]))
        return deviations, offsets, misfits

    def channels(self, fitted: Array | None) -> Channels:
        deviations, offsets, misfits = self.deviations(fitted)
        experiments, used, target = self.data.shape[1], np.isfinite(deviations), self.data
        noise = float(np.sqrt(np.mean(deviations[used] ** 2)))
        if fitted is not None:
            centred = self.data - fitted - offsets
            residuals, sharpness = sharpened(centred[used] / deviations[used])
            centred[used] = residuals * deviations[used]
            target, deviations = fitted + offsets + centred, deviations * sharpness
        whiteners = [
            orthonormal_range(self._basis / each[:, None]).T / each for each in deviations.T
        ]

        def whiten(difference: Array) -> Array:
            return np.concatenate(
                [matrix @ column for matrix, column in zip(whiteners, difference.T, strict=True)]
            )

        response = scipy.linalg.block_diag(*(matrix @ self._basis for matrix in whiteners))
        response = response.reshape(len(response), experiments, -1).mT.reshape(len(response), -1)
        own = [matrix @ self._mesh_errors(i) for i, matrix in enumerate(whiteners)]
        gain = whiten(self._empty if fitted is None else fitted)
        drift = gain * (DRIFT if self._has_reference else 0.5 * self._resolution)
        wild = [
            f"experiment {column + 1} at "
            f"({', '.join(f'{each:.4g}' for each in self._positions[row])})"
            for row, column in np.argwhere(self._valid & ~used)
        ]
        nuisance = np.column_stack([scipy.linalg.block_diag(*own), drift])
        shortfall = scipy.linalg.block_diag(*map(np.matmul, whiteners, misfits))
        return Channels(
            whiten,
            response,
            nuisance,
            shortfall=shortfall,
            target=target,
            noise=noise,
            wild=wild,
            drift=None if self._has_reference else DRIFT * gain,
        )

    @property
    def _resolution(self) -> float:
        return (self.geometry.cell_size / self.geometry.radius) ** 2

    def _mesh_errors(self, column: int) -> Array:
        """How far the mesh may miss the empty body's readings, mode by mode; and their constant, if
        it is free.
        """
        eigenvalues, modes = self.modes
        at_points, surface = self._sensors.interpolation @ modes, self.geometry.surface
        layout = self.forward.layout
        trace = total(layout.comm, layout.rows(surface.dofs) @ self._empty_states[:, column])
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
        offset = 10 * abs(self.data[:, column]).max() if self.forward.always_floats else 0.0
        return np.column_stack([at_points * spread, np.full(len(at_points), offset)])
