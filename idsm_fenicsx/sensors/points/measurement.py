"""Readings of the state at points on the boundary."""

from functools import cached_property
from typing import Any

import numpy as np

from ...domains.boundary_sums import shares
from ...errors import InputError
from ...noise.channels import Channels, principal_columns
from ...solvers.equations import Equations
from ...support.arrays import Array
from ..base import DirichletToNeumann, Measurement
from ..data import BoundaryData, ignored_of
from .errors import PointNoise
from .model import PointSensors, as_columns, from_columns
from .robin import RobinMap

FEWEST_READINGS = 4


class PointMeasurement(Measurement):
    """Each point stands for its share of Γ, so a stretch without points is unmeasured."""

    def __init__(self, equations: Equations, data: BoundaryData) -> None:
        self.geometry, self._experiments = equations.geometry, len(data.experiments)
        self._sensors = PointSensors(equations, data)
        self.forward = self._sensors.forward
        self.empty_states = self._sensors.empty_states()
        self.empty = self.read(self.empty_states)
        reference = (
            self.empty
            if data.reference is None
            else as_columns(data.reference, equations.components)
        )
        self._given, self._reference = as_columns(data.values, equations.components), reference
        self.has_reference = data.reference is not None
        ignored = as_columns(ignored_of(data), equations.components)
        change = np.where(ignored, np.nan, self._given - reference)
        self.valid = np.isfinite(change)
        for column, count in enumerate(self.valid.sum(axis=0)):
            if count < FEWEST_READINGS:
                raise InputError(
                    f"The {self.describe(column)} has {count} readings; at least "
                    f"{FEWEST_READINGS} are needed."
                )
        self._noise = PointNoise(
            self._sensors,
            self.empty_states,
            self.empty + change,
            self.describe,
            has_reference=data.reference is not None,
        )
        self.data = self._noise.data
        self._positions = self.geometry.surface.positions(self._sensors.places)

    def describe(self, column: int) -> str:
        component, experiment = divmod(column, self._experiments)
        return f"experiment {experiment + 1}" + f", component {component + 1}" * (
            self.forward.layout.components > 1
        )

    def read(self, states: Array) -> Array:
        return self._sensors.read(states)

    def sensors(self) -> dict[str, Any]:
        return {"points": self._positions[self.valid.any(axis=1)]}

    def dirichlet_to_neumann(self, alpha: float | None) -> DirichletToNeumann | None:
        if not self._is_as_in_paper:
            return None
        alpha = alpha or 0.1 * self.geometry.radius / self.scales.conductivity
        return RobinMap(
            self.forward, self._sensors.trace, self._sensors.places, self._shares, alpha
        )

    def fractional_lift(self, difference: Array, gamma: float) -> Array:
        if not self._is_as_in_paper:
            return super().fractional_lift(difference, gamma)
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

    @property
    def probes(self) -> Array:
        return self._noise.probes

    def estimate_channels(self, fitted: Array | None, freedom: Array | None = None) -> Channels:
        return self._noise.channels(fitted, self._interior)

    def table(self, fitted: Array, channels: Channels | None) -> dict[str, Array]:
        predicted = self._reference + fitted - self.empty
        if self.forward.always_floats:  # a state is then known only up to a constant
            predicted += np.nanmedian(np.where(self.valid, self._given - predicted, np.nan), axis=0)
        used = self.valid if channels is None else channels.used
        columns = {"measured": self._given, "predicted": predicted, "used": used}
        count = self.forward.layout.components
        return {name: from_columns(each, count).ravel() for name, each in columns.items()}

    def drift(self, fitted: Array, channels: Channels) -> float:
        model, data = (
            each - each.mean(axis=0) * self.forward.always_floats for each in (fitted, self.data)
        )
        return float(np.log(abs(np.sum(model * data) / np.sum(model**2)) + 1e-300))

    @cached_property
    def _interior(self) -> Array:
        return principal_columns(np.hstack(self.likely_changes()))

    @property
    def _is_as_in_paper(self) -> bool:
        return self.forward.layout.components == 1 and not self._sensors.conditions.reads_flux

    @cached_property
    def _shares(self) -> Array:
        """Each point's share of Γ in each experiment: none where its reading is missing or wild."""
        usable = self.valid & np.isfinite(self._noise.deviations(None))
        masks, which = np.unique(usable.T, axis=0, return_inverse=True)
        columns = np.zeros(masks.shape)
        for column, mask in zip(columns, masks, strict=True):
            column[mask] = shares(self.geometry.surface, self._positions[mask])
        return columns[which.ravel()].T
