"""Readings of the state at points on the boundary."""

import copy
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.spatial import KDTree

from ...domains.boundary_sums import shares
from ...domains.ring import arc_lengths
from ...domains.surface import outline
from ...errors import InputError
from ...fitting.trial import Trial
from ...noise.likelihood import Whitener, principal_columns
from ...parts.field import uneven
from ...problem.measurement import DirichletToNeumann, Fitted, Measurement
from ...search.loop import Move
from ...solvers.equations import Equations
from ...solvers.sensitivity import Sensitivity
from ...support.arrays import Array
from ..data import ignored_of
from .data import BoundaryData
from .errors import PointNoise
from .mistakes import mistakes
from .model import PointSensors, as_columns, from_columns
from .robin import RobinMap
from .scattered import ScatteredNoise

FEWEST_READINGS = 4
MOST_ERROR = 0.05  # of the effect: with no electrodes to model, a right answer needs under 2 %


class PointMeasurement(Measurement):
    """Each point stands for its share of Γ, so a stretch without points is unmeasured."""

    _factor = 1.0
    _added: Any = 0.0
    _loaded: Array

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

    def configured(self, settings: Mapping[str, Any]) -> Self:
        """The "gain" is a log factor on all readings. A wrong "load" adds smooth modes to them."""
        if not settings:
            return self
        _ = self.fitting_forward  # made once, for all
        other = copy.copy(self)
        other._factor = float(np.exp(settings.get("gain", [0.0])[0]))
        if "load" in settings:
            other._loaded = np.diag(self._sizes)[settings["loaded"]]
            amounts = settings["load"].reshape(-1, len(other._loaded))
            other._added = self._load_modes @ amounts @ other._loaded
        return other

    def read(self, states: Array) -> Array:
        return self._factor * self._sensors.read(states) + self._added

    def linearised(self, states: Array, derivatives: Array) -> Array:
        return self._factor * derivatives

    def derivatives(self, setting: str, states: Array, sensitivity: Sensitivity) -> Array:
        if setting == "gain":
            return self._noise.responses(self.read(states) - self._added).reshape(-1, 1)
        return np.kron(self._noise.responses(self._load_modes), self._loaded.T)

    def moves(self, trial: Trial) -> Iterable[Move]:
        """A reference has already shown whether the background and the loads are right."""
        if self.has_reference:
            return ()
        left = np.where(self.valid, self.data - trial.readings, 0.0)
        left -= self.valid * left.sum(axis=0) / self.valid.sum(axis=0) * self.forward.always_floats
        misses = np.linalg.norm(self._noise.responses(left), axis=0) / self._sizes.clip(1e-300)
        return mistakes(trial, self._load_modes.shape[1], misses)

    def causes(self, best: Trial, *, is_poor: bool) -> Iterator[tuple[str, str]]:
        is_rough = best.weights.error > best.fitter.errors.least_error + MOST_ERROR
        if "load" in best.scene.settings:
            added = self.configured(best.scene.settings)._added
            shares = np.std(added, axis=0) / self._sizes.clip(1e-300)
            left = np.sqrt(np.mean(best.fitter.errors.residual(best.readings - added) ** 2))
            text = (
                f"As stated, the best fit leaves {left:.1f} times the noise. The readings fit if "
                f"the flux or source of {self.describe(int(shares.argmax()))} is another, which "
                f"changes them by {shares.max():.0%}. That was allowed for, but may hide or move "
                "an inclusion. Check its formula, the body's shape, and model.bounds."
            )
            yield "flux", text
        elif best.blobs and uneven(best.parts) and not self.has_reference:
            # A smooth change of a load mimics a smooth field, but puts the objects elsewhere.
            text = (
                "The inclusions fit only in a background that is not the one stated. A wrong flux "
                "or source looks the same, and would misplace them. Check model.background and "
                "each formula, or give data.reference."
            )
            yield "flux", text
        elif best.blobs and is_rough and not self.has_reference:
            text = (
                f"The inclusions fit only if the model errs by {best.weights.error:.0%} of their "
                "effect. One may be missing, or they may stand for a wrong flux or source. Check "
                "each formula and the body's shape, or give data.reference."
            )
            yield "flux", text

    @cached_property
    def _load_modes(self) -> Array:
        modes = self._noise.smooth - self._noise.smooth.mean(axis=0) * self.forward.always_floats
        return modes / np.sqrt(np.mean(np.sum(modes**2, axis=1)))

    @cached_property
    def _sizes(self) -> Array:
        return self.empty.std(axis=0)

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

    def estimate_errors(self, fit: Fitted | None) -> Whitener:
        fitted = None if fit is None else fit.readings
        return self._noise.whitener(fitted, self._interior, self.stated_noise)

    def table(self, fitted: Array, whitener: Whitener | None) -> dict[str, Array]:
        predicted = self.reference + self._gains * (fitted - self.empty)
        if self.forward.always_floats:  # a state is then known only up to a constant
            predicted += np.nanmedian(np.where(self.valid, self._given - predicted, np.nan), axis=0)
        used = self.valid if whitener is None else whitener.used
        columns = {"measured": self._given, "predicted": predicted, "used": used}
        count = self.forward.layout.components
        return {name: from_columns(each, count).ravel() for name, each in columns.items()}

    def drift(self, fitted: Array, whitener: Whitener) -> float:
        if not self.has_reference:  # it is then a part of the fit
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
