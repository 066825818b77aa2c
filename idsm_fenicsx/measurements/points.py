"""Readings of the state at points on the boundary."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg

from ..arrays import Array
from ..domains.boundary_sums import shares
from ..errors import InputError
from ..parallel import total
from ..reporting import warn
from ..solvers.equations import Equations
from ..solvers.forward import Forward
from ..solvers.layout import Layout
from .base import DirichletToNeumann, Measurement
from .bounded_noise import sharpened
from .channels import Channels, orthonormal_range
from .data import BoundaryData
from .loads import load_vector
from .noise import estimate_noise
from .placement import on_surface
from .robin import RobinMap

MODES = {2: 41, 3: 81}
FEWEST_READINGS = 4
NEGLIGIBLE_NET_LOAD = 0.01
MESH_ERROR = 0.1  # times (h k)², the relative error of a boundary mode of wavenumber k
MESH_ROUGHNESS = 0.03  # times h², the relative error that differs from one point to the next
DRIFT = 0.1


class PointSensors:
    """The experiments of boundary data, and the interpolation of states at its points."""

    def __init__(self, equations: Equations, data: BoundaryData) -> None:
        surface = equations.geometry.surface
        self.places = on_surface(equations.geometry, data.points, "data points")
        self.interpolation = surface.interpolation(self.places)
        self.layout = layout = Layout(equations.geometry)
        self.trace = self.interpolation @ layout.rows(surface.dofs)
        loads = np.column_stack([load_vector(layout, each, i + 1) for i, each in enumerate(data.experiments)])
        self.forward = forward = Forward(equations, layout, loads)
        if forward.empty_floats:
            forward.solver.set_matrix(equations.a_matrices(np.ones(len(equations.geometry.vertices))))
            balanced = forward.solver.balanced(loads)
            net, gross = total(layout.comm, [abs(loads - balanced).sum(axis=0), abs(loads).sum(axis=0)])
            for number, share in enumerate(net / gross, start=1):
                if share > NEGLIGIBLE_NET_LOAD:
                    warn(
                        f"Experiment {number} has a net flux ({share:.0%} of the whole) that the empty body cannot "
                        "absorb. It was removed evenly through the boundary."
                    )
            if (total(layout.comm, abs(balanced).sum(axis=0)) < 1e-9 * gross).any():
                raise InputError("An experiment's flux is constant: nothing is left once its net flux is removed.")
            forward.loads = np.where(forward.always_floats | (net <= NEGLIGIBLE_NET_LOAD * gross), balanced, loads)
            self.empty_loads = balanced
        else:
            self.empty_loads = loads

    def empty_states(self) -> Array:
        loads, self.forward.loads = self.forward.loads, self.empty_loads
        try:
            return self.forward.solve(self.forward.equations.zero())
        finally:
            self.forward.loads = loads

    def read(self, states: Array) -> Array:
        return total(self.layout.comm, self.trace @ states)


class PointMeasurement(Measurement):
    """Each point stands for its share of Γ, so a stretch without points is unmeasured."""

    def __init__(self, equations: Equations, data: BoundaryData) -> None:
        self.geometry, self._points = equations.geometry, data.points
        self._sensors = PointSensors(equations, data)
        self.forward = self._sensors.forward
        self.empty_states = self._sensors.empty_states()
        self._empty = self.read(self.empty_states)
        self._has_reference = data.reference is not None
        change = data.values - (self._empty if data.reference is None else data.reference)
        self._valid = np.isfinite(change)
        for number, count in enumerate(self._valid.sum(axis=0), start=1):
            if count < FEWEST_READINGS:
                raise InputError(f"Experiment {number} has {count} readings; at least {FEWEST_READINGS} are needed.")
        self.data = self._empty + np.where(self._valid, change, 0)
        self._positions = self.geometry.surface.positions(self._sensors.places)
        self._check_scale()

    def read(self, states: Array) -> Array:
        return self._sensors.read(states)

    def sensors(self) -> dict[str, Any]:
        return {"points": self._positions[self._valid.any(axis=1)]}

    def dirichlet_to_neumann(self, alpha: float | None, conductivity: float) -> DirichletToNeumann:
        alpha = 0.1 * self.geometry.radius / conductivity if alpha is None else alpha
        return RobinMap(self._sensors.forward, self._sensors.trace, self._sensors.places, self._shares, alpha)

    def fractional_lift(self, difference: Array, gamma: float) -> Array:
        eigenvalues, modes = self.modes
        at_points = self._sensors.interpolation @ modes
        if self.forward.empty_floats:
            difference = difference - (self._shares * difference).sum(axis=0) / self._shares.sum(axis=0)
        powered = modes @ (eigenvalues[:, None] ** gamma * (at_points.T @ (self._shares * difference)))
        surface, layout = self.geometry.surface, self.forward.layout
        loads = layout.rows(surface.dofs).T @ (surface.vertex_areas[:, None] * powered)
        return self.forward.solve_frozen(self.empty_states, loads, transpose=True)

    @cached_property
    def modes(self) -> tuple[Array, Array]:
        return self.geometry.surface.modes(MODES[self.geometry.dim])

    @cached_property
    def probes(self) -> Array:  # type: ignore[override]
        return self._sensors.trace.T @ (self._weights[:, None] * self._basis)

    @cached_property
    def _weights(self) -> Array:
        return shares(self.geometry.surface, self._positions)

    @cached_property
    def _shares(self) -> Array:
        """Each point's share of Γ in each experiment: none where its reading is missing or wild."""
        usable = self._valid & np.isfinite(self._deviations(None)[0])
        masks, which = np.unique(usable.T, axis=0, return_inverse=True)
        columns = np.zeros(masks.shape)
        for column, mask in zip(columns, masks, strict=True):
            column[mask] = shares(self.geometry.surface, self._positions[mask])
        return columns[which.ravel()].T

    @cached_property
    def _basis(self) -> Array:
        """Smooth functions at the points, orthonormal under their shares."""
        root = np.sqrt(self._weights)[:, None]
        vectors, sizes, _ = np.linalg.svd(root * (self._sensors.interpolation @ self.modes[1]), full_matrices=False)
        return vectors[:, sizes > 1e-3 * sizes[0]] / root

    def _deviations(self, fitted: Array | None) -> tuple[Array, Array, list[Array]]:
        """Each reading's noise, from its roughness; and each experiment's free constant and size of smooth misfit."""
        eigenvalues, modes = self.modes
        smooth = (self._sensors.interpolation @ modes) / (1 + eigenvalues * self.geometry.radius**2)
        residual = self.data - (self._empty if fitted is None else fitted)
        deviations, offsets, misfits = np.full(self.data.shape, np.inf), np.zeros(self.data.shape[1]), []
        for column, valid in enumerate(self._valid.T):
            empty, rest = self._empty[valid, column], residual[valid, column]
            offset = np.median(rest) if self.forward.always_floats else 0.0
            floor = MESH_ROUGHNESS * self._resolution * float(np.std(empty) + 1e-3 * abs(empty).mean())
            groups, even = [smooth[valid]], np.ones(len(rest))
            # Noise may be even, or follow the readings, or follow the inclusions' effect on them.
            if fitted is None:
                effect = estimate_noise(rest - offset, groups, [even], floor=floor).parts[0]
            else:
                effect = fitted[valid, column] - empty
            terms = [even, empty**2, effect**2 + (0.05 if fitted is None else 0.02) ** 2 * np.mean(effect**2)]
            estimate = estimate_noise(rest - offset, groups, terms, floor=floor)
            deviations[valid, column] = estimate.deviations
            if self.forward.always_floats:
                offsets[column] = np.average(rest, weights=estimate.deviations**-2.0)
            misfits.append(smooth * (0.0 if fitted is None else estimate.spreads[0]))
        return deviations, offsets, misfits

    def estimate_channels(self, fitted: Array | None) -> Channels:
        deviations, offsets, misfits = self._deviations(fitted)
        experiments, used, target = self.data.shape[1], np.isfinite(deviations), self.data
        noise = float(np.sqrt(np.mean(deviations[used] ** 2)))
        if fitted is not None:
            centred = self.data - fitted - offsets
            residuals, sharpness = sharpened(centred[used] / deviations[used])
            centred[used] = residuals * deviations[used]
            target, deviations = fitted + offsets + centred, deviations * sharpness
        whiteners = [orthonormal_range(self._basis / each[:, None]).T / each for each in deviations.T]

        def whiten(difference: Array) -> Array:
            return np.concatenate([matrix @ column for matrix, column in zip(whiteners, difference.T, strict=True)])

        response = scipy.linalg.block_diag(*(matrix @ self._basis for matrix in whiteners))
        response = response.reshape(len(response), experiments, -1).mT.reshape(len(response), -1)
        own = [matrix @ self._mesh_errors(i) for i, matrix in enumerate(whiteners)]
        gain = whiten(self._empty if fitted is None else fitted)
        drift = gain * (DRIFT if self._has_reference else 0.5 * self._resolution)
        wild = [
            f"experiment {column + 1} at ({', '.join(f'{each:.4g}' for each in self._points[row])})"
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
        """How far the mesh may miss the empty body's readings, mode by mode; and their constant, if it is free."""
        eigenvalues, modes = self.modes
        at_points, surface = self._sensors.interpolation @ modes, self.geometry.surface
        layout = self.forward.layout
        trace = total(layout.comm, layout.rows(surface.dofs) @ self.empty_states[:, column])
        amplitudes = modes.T @ (surface.vertex_areas * trace)
        waves = 1 + eigenvalues * self.geometry.radius**2
        direct = MESH_ERROR * self._resolution * waves * abs(amplitudes)
        spread = np.hypot(direct, 0.5 * np.linalg.norm(direct) / waves**0.75) * (0.1 if self._has_reference else 1.0)
        offset = 10 * abs(self.data[:, column]).max() if self.forward.always_floats else 0.0
        return np.column_stack([at_points * spread, np.full(len(at_points), offset)])

    def _check_scale(self) -> None:
        for column, valid in enumerate(self._valid.T):
            model, measured = self._empty[valid, column], self.data[valid, column]
            model, measured = model - np.median(model), measured - np.median(measured)
            varies = np.median(abs(model)) > 0.05 * np.median(abs(self._empty[valid, column]))
            ratio = np.median(abs(measured)) / max(np.median(abs(model)), 1e-300)
            if varies and (not 0.2 < ratio < 5 or np.mean(model * measured > 0) < 0.25):
                sign = "−" if np.mean(model * measured < 0) > 0.75 else ""
                warn(
                    f"The readings of experiment {column + 1} are {sign}{ratio:.3g} times those of the empty body. "
                    "Check model.background, the experiment's formula and the readings' units."
                )
