"""Readings of the state at points on the boundary."""

from functools import cached_property
from typing import Any

import numpy as np

from ...domains.boundary_sums import shares
from ...errors import InputError
from ...noise.channels import Channels
from ...solvers.equations import Equations
from ...support.arrays import Array
from ...support.reporting import warn
from ..base import DirichletToNeumann, Measurement
from ..data import BoundaryData
from .errors import PointNoise
from .model import PointSensors
from .robin import RobinMap

FEWEST_READINGS = 4


class PointMeasurement(Measurement):
    """Each point stands for its share of Γ, so a stretch without points is unmeasured."""

    def __init__(self, equations: Equations, data: BoundaryData) -> None:
        self.geometry = equations.geometry
        self._sensors = PointSensors(equations, data)
        self.forward = self._sensors.forward
        self.empty_states = self._sensors.empty_states()
        self._empty = self.read(self.empty_states)
        change = data.values - (self._empty if data.reference is None else data.reference)
        self._valid = np.isfinite(change)
        for number, count in enumerate(self._valid.sum(axis=0), start=1):
            if count < FEWEST_READINGS:
                raise InputError(
                    f"Experiment {number} has {count} readings; at least {FEWEST_READINGS} are "
                    "needed."
                )
        self._noise = PointNoise(
            self._sensors,
            self.empty_states,
            self._empty + change,
            has_reference=data.reference is not None,
        )
        self.data = self._noise.data
        self._positions = self.geometry.surface.positions(self._sensors.places)
        self._check_scale()

    def read(self, states: Array) -> Array:
        return self._sensors.read(states)

    def sensors(self) -> dict[str, Any]:
        return {"points": self._positions[self._valid.any(axis=1)]}

    def dirichlet_to_neumann(self, alpha: float | None, conductivity: float) -> DirichletToNeumann:
        alpha = 0.1 * self.geometry.radius / conductivity if alpha is None else alpha
        return RobinMap(
            self._sensors.forward, self._sensors.trace, self._sensors.places, self._shares, alpha
        )

    def fractional_lift(self, difference: Array, gamma: float) -> Array:
        eigenvalues, modes = self._noise.modes
        at_points = self._sensors.interpolation @ modes
        if self.forward.empty_floats:
            difference = difference - (self._shares * difference).sum(axis=0) / self._shares.sum(
                axis=0
            )
        powered = modes @ (
            eigenvalues[:, None] ** gamma * (at_points.T @ (self._shares * difference))
        )
        surface, layout = self.geometry.surface, self.forward.layout
        loads = layout.rows(surface.dofs).T @ (surface.vertex_areas[:, None] * powered)
        return self.forward.solve_frozen(self.empty_states, loads, transpose=True)

    @cached_property
    def probes(self) -> Array:  # type: ignore[override]
        return self._noise.probes

    def estimate_channels(self, fitted: Array | None) -> Channels:
        return self._noise.channels(fitted)

    @cached_property
    def _shares(self) -> Array:
        """Each point's share of Γ in each experiment: none where its reading is missing or wild."""
        usable = self._valid & np.isfinite(self._noise.deviations(None)[0])
        masks, which = np.unique(usable.T, axis=0, return_inverse=True)
        columns = np.zeros(masks.shape)
        for column, mask in zip(columns, masks, strict=True):
            column[mask] = shares(self.geometry.surface, self._positions[mask])
        return columns[which.ravel()].T

    def _check_scale(self) -> None:
        for column, valid in enumerate(self._valid.T):
            model, measured = self._empty[valid, column], self.data[valid, column]
            model, measured = model - np.median(model), measured - np.median(measured)
            varies = np.median(abs(model)) > 0.05 * np.median(abs(self._empty[valid, column]))
            ratio = np.median(abs(measured)) / max(np.median(abs(model)), 1e-300)
            if varies and (not 0.2 < ratio < 5 or np.mean(model * measured > 0) < 0.25):
                sign = "−" if np.mean(model * measured < 0) > 0.75 else ""
                warn(
                    f"The readings of experiment {column + 1} are {sign}{ratio:.3g} times those "
                    "of the empty body. "
                    "Check model.background, the experiment's formula and the readings' units."
                )
