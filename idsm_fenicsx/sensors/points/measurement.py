"""Readings of the state at points on the boundary."""

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ...domains.boundary_sums import shares
from ...domains.ring import arc_lengths
from ...domains.surface import outline
from ...errors import InputError
from ...noise.channels import Channels, principal_columns
from ...solvers.equations import Equations
from ...support.arrays import Array
from ..base import DirichletToNeumann, Measurement
from ..data import BoundaryData, ignored_of
from .errors import PointNoise
from .model import PointSensors, as_columns, from_columns
from .robin import RobinMap
from .scattered import ScatteredNoise

FEWEST_READINGS = 4


class PointMeasurement(Measurement):
    """Each point stands for its share of Γ, so a stretch without points is unmeasured."""

    def __init__(self, equations: Equations, data: BoundaryData) -> None:
        self.geometry, self._experiments = equations.geometry, len(data.experiments)
        self._sensors = PointSensors(equations, data)
        self.forward = self._sensors.forward
        self.empty_states = self._sensors.empty_states()
        self.empty = self.read(self.empty_states)
        count, self.has_reference = equations.components, data.reference is not None
        self.reference = self.empty if data.reference is None else as_columns(data.reference, count)
        self._given = as_columns(data.values, count)
        ignored = as_columns(ignored_of(data), count)
        self.valid = np.isfinite(self._given - self.reference) & ~ignored
        for column, count in enumerate(self.valid.sum(axis=0)):
            if count < FEWEST_READINGS:
                raise InputError(
                    f"The {self.describe(column)} has {count} readings; at least "
                    f"{FEWEST_READINGS} are needed."
                )
        self.set_gains(np.ones(self.empty.shape[1]))
        self._positions = self._sensors.positions

    def set_gains(self, gains: Array) -> None:
        """The factor on each column of readings, over the model's."""
        self._gains, change = gains, (self._given - self.reference) / gains
        self._noise = (ScatteredNoise if self._sensors.is_inside.any() else PointNoise)(
            self._sensors,
            self.empty_states,
            np.where(self.valid, self.empty + change, np.nan),
            self.describe,
            has_reference=self.has_reference,
        )
        self.data = self._noise.data
        if self.has_reference:
            self.reference_miss = np.where(self.valid, self.reference / gains - self.empty, 0)

    def describe(self, column: int) -> str:
        component, experiment = divmod(column, self._experiments)
        return f"experiment {experiment + 1}" + f", component {component + 1}" * (
            self.forward.layout.components > 1
        )

    def read(self, states: Array) -> Array:
        return self._sensors.read(states)

    def sensors(self) -> dict[str, Any]:
        return {"points": self._positions[self.valid.any(axis=1)]}

    def arrangement(self) -> dict[str, Array]:
        places, surface = np.arange(len(self.data)) + 1.0, self.geometry.surface
        if self.geometry.dim == 2 and not self._sensors.is_inside.any():
            with suppress(InputError):
                rim = surface.vertices[outline(surface)]
                arcs = np.linspace(0, arc_lengths(rim)[-1], 20 * len(rim))
                fine = np.column_stack([np.interp(arcs, arc_lengths(rim), each) for each in rim.T])
                places = arcs[KDTree(fine).query(self._positions)[1]]
        numbers = np.where(self.valid, np.arange(self.data.shape[1]) + 1, np.nan)
        return {"experiment": numbers, "place": places[:, None] + 0 * self.data}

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
        return self._noise.channels(fitted, self._interior, self.stated_noise)

    def table(self, fitted: Array, channels: Channels | None) -> dict[str, Array]:
        predicted = self.reference + self._gains * (fitted - self.empty)
        if self.forward.always_floats:  # a state is then known only up to a constant
            predicted += np.nanmedian(np.where(self.valid, self._given - predicted, np.nan), axis=0)
        used = self.valid if channels is None else channels.used
        columns = {"measured": self._given, "predicted": predicted, "used": used}
        count = self.forward.layout.components
        return {name: from_columns(each, count).ravel() for name, each in columns.items()}

    def drift(self, fitted: Array, channels: Channels) -> float:
        if (
            not self.has_reference
            and channels.weigh(channels.residual(fitted), channels(fitted - self.empty)).drift
            is None
        ):
            return 0.0
        model, data = (
            each - each.mean(axis=0) * self.forward.always_floats for each in (fitted, self.data)
        )
        return float(np.log(abs(np.sum(model * data) / np.sum(model**2)) + 1e-300))

    @cached_property
    def _interior(self) -> Array:
        return principal_columns(np.hstack(self.likely_changes()))

    @property
    def _is_as_in_paper(self) -> bool:
        is_unusual = self._sensors.conditions.reads_flux or self._sensors.is_inside.any()
        return self.forward.layout.components == 1 and not is_unusual

    @cached_property
    def _shares(self) -> Array:
        """Each point's share of Γ in each experiment: none where its reading is missing or wild."""
        usable = self.valid & np.isfinite(self._noise.deviations(None))
        masks, which = np.unique(usable.T, axis=0, return_inverse=True)
        columns = np.zeros(masks.shape)
        for column, mask in zip(columns, masks, strict=True):
            column[mask] = shares(self.geometry.surface, self._positions[mask])
        return columns[which.ravel()].T
