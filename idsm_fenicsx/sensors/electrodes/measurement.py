"""Voltages on electrodes, inverted as a change from those of the empty body."""

from functools import cached_property
from typing import Any

import numpy as np

from ...errors import InputError
from ...noise.channels import Channels
from ...noise.estimate import Source
from ...solvers.sensitivity import Sensitivity
from ...support.arrays import Array
from ...support.reporting import warn
from ..base import DirichletToNeumann
from ..change import ChangeMeasurement, members
from .instrument import Instrument, flat, joined, with_phases
from .model import ElectrodeModel
from .motion import motion_sensitivity
from .protocols import describe, labels, touches
from .transfer import TransferMap
from .wiring import swapped_cables

DRIFT = 0.1  # of the background, between the reference and the data
MOST = {"gains": 0.05, "leak": 0.3, "noise": 1.0}  # spreads, by the first word of a source's name
WIDEST_RATIO = 50.0  # of the data to the reference, that a body can cause
MOST_DRIFT = 0.7  # the log factor past which a change of the whole background is a finding
MOST_PATTERNS = 48  # past these, patterns on a ring decay within a twenty-fourth of the radius
MOST_MOVING = 48  # with more electrodes, the gains of patterns and channels stand for their motion
MOST_MOTION = 0.02  # of the body's radius


class ElectrodeMeasurement(ChangeMeasurement):
    def __init__(
        self,
        model: ElectrodeModel,
        states: Array,
        instrument: Instrument,
        voltages: Array,
        roughness: float,
    ) -> None:
        self.model, self._instrument, self._complex = model, instrument, instrument.is_complex
        self.empty, self.roughness = model.read(states), roughness
        self._rows = np.tile(np.arange(len(model.currents)), model.parts)
        self.families = [labels(model.currents)[self._rows], labels(model.weights)[self._rows]]
        self._independent = model.patterns.shape[1]
        sensitivity = Sensitivity(model.forward, model.equations.zero(), states, model.probes)
        self._contacts = model.contact_sensitivity(states, sensitivity) / abs(model.contacts)
        self._motion = motion_sensitivity(model, sensitivity) if model.count <= MOST_MOVING else []
        self.has_reference = instrument.reference is not None
        self.is_absolute, self.ignored = not self.has_reference, instrument.ignored[self._rows]
        geometry = model.equations.geometry
        is_ring = geometry.dim == 2 and not geometry.region.is_open
        if is_ring and self.has_reference and model.count > MOST_MOVING:
            states = model.keep_smoothest(states, MOST_PATTERNS)
        self.empty_states, self.forward = states, model.forward
        self._missed = flat(instrument.missed, self._complex)
        self._transfer = model.transfer().real if model.equations.is_linear else None
        self.take(voltages)

    @property
    def level(self) -> float:
        return self._level if abs(self._level) > MOST_DRIFT else 0.0

    @property
    def level_is_drift(self) -> bool:
        return self.model.only_conducts and self.has_reference and not self.level

    @property
    def _level(self) -> float:
        large = (abs(self.empty) >= np.median(abs(self.empty))) & (
            ~self.missing | self.missing.all()
        )
        ratio = abs(np.median(self.data[large] / self.empty[large]))
        return -float(np.log(ratio + 1e-9)) if self.model.only_conducts else 0.0

    @property
    def probes(self) -> Array:
        return self.model.probes

    @property
    def design(self) -> Array:
        return self.model.design

    def read(self, states: Array) -> Array:
        return self.model.read(states)

    def linearised(self, states: Array, derivatives: Array) -> Array:
        return self.model.readings_of(derivatives)

    @property
    def response_count(self) -> int:
        return self.probes.shape[1] * self.model.patterns.shape[1]

    def possible_changes(self) -> Array:
        model = self.model
        if model.probes is not model.forward.loads or not model.equations.is_symmetric:
            return self.design
        count = model.patterns.shape[1]  # by reciprocity, the responses are symmetric
        squares, (i, j) = self.design.reshape(-1, count, count), np.triu_indices(count)
        return squares[:, i, j] + squares[:, j, i]

    def table(self, fitted: Array, channels: Channels | None) -> dict[str, Array]:
        instrument, currents = self._instrument, self.model.currents
        whole = joined(self.explained(fitted, channels), self._complex)
        if instrument.reference is not None:
            whole = whole - joined(self.empty, self._complex)
        whole = whole * instrument.gains + (0 if self.is_absolute else instrument.reference)
        used = ~self.missing if channels is None else channels.used
        columns = {
            "measured": self.given,
            "predicted": instrument.scattered(whole / instrument.turn),
        }
        extra = {f"{name}_imag": each.imag for name, each in columns.items()}
        columns = {name: each.real for name, each in columns.items()}
        columns["used"] = instrument.scattered(used[: len(currents)]) > 0
        return columns | (extra if np.iscomplexobj(self.given) else {})

    def drift(self, fitted: Array, channels: Channels) -> float:
        """Of all the errors together, since gains and a drift can undo each other."""
        large = abs(fitted) > np.median(abs(fitted)) / 2
        return float(
            np.log(abs(np.median(self.explained(fitted, channels)[large] / fitted[large])) + 1e-300)
        )

    def take(self, readings: Array) -> None:
        super().take(readings)
        if self._instrument.reference is not None and not self.fault:
            sizes = abs(self._instrument.turned(readings)), abs(self._instrument.reference)
            ratio = np.nanmedian(sizes[0]) / np.nanmedian(sizes[1])
            if not 1 / WIDEST_RATIO < ratio < WIDEST_RATIO:
                self.fault = (
                    f"The data are {ratio:.3g} times the reference. Was the instrument on, with "
                    "the same gain and units?"
                )

    def normalised(self, readings: Array) -> Array:
        instrument, voltages = self._instrument, self._instrument.turned(readings)
        families = [each[: len(voltages)] for each in self.families]
        voltages = np.where(instrument.alive(voltages, families), voltages, np.nan)
        if instrument.reference is None:
            return flat(voltages / instrument.gains, self._complex)
        data = self.empty + flat(
            (voltages - instrument.reference) / instrument.gains, self._complex
        )
        return np.where(self._miswired(data)[self._rows], np.nan, data)

    def _miswired(self, data: Array) -> Array:
        """The readings of two cables that were swapped since the reference, if any were."""
        currents, weights = self.model.currents, self.model.weights
        first, usual = data[: len(currents)], self.empty[: len(currents)]
        is_changed = abs(first - usual) > self.sizes()[: len(currents)] / 2
        pair = None
        if self._transfer is not None and is_changed.any():
            counted = np.where(self._instrument.ignored, np.nan, first)
            counted = abs(counted) if self._instrument.is_unsigned else counted
            pair = swapped_cables(self._transfer, currents, weights, counted)
        if pair is None:
            return np.zeros(len(currents), dtype=bool)
        warn(
            f"The cables of electrodes {pair[0] + 1} and {pair[1] + 1} seem to have been swapped "
            "between the reference and the data. Their readings were set aside."
        )
        return currents[:, pair].any(axis=1) | weights[:, pair].any(axis=1)

    def instrument_errors(self, fitted: Array) -> dict[str, Source]:
        pattern, channel = map(members, self.families)
        amplitudes = abs(self.model.currents).sum(axis=1)[self._rows, None]
        real = (np.arange(len(fitted)) < len(self.model.currents))[:, None]
        usual = fitted if self.is_absolute else self.empty
        columns = {
            "contacts": self._contacts,
            "offsets": channel * amplitudes * real,
            "gains of patterns": pattern * usual[:, None],
            "gains of channels": channel * usual[:, None],
        }
        if self.is_absolute:  # a gain that all share would be the fit itself, and explain it away
            for name in ("gains of patterns", "gains of channels"):
                columns[name] -= columns[name].mean(axis=1, keepdims=True)
        if self._motion:
            columns["gains of electrodes"] = self._common_modes(fitted)
        if self._missed.any():
            # What the model misses in the reference, such as a leak, need not cancel exactly.
            columns["leak"] = self._missed[:, None]
            # The reference's own noise is in it too, and must not pass for a leak.
            sizes, basis = self.sizes(), self._interior[1]
            unbodily = self._missed - sizes * (basis @ (basis.T @ (self._missed / sizes)))
            columns["noise of the reference"] = unbodily[:, None]
            columns["leak of patterns"] = pattern * self._missed[:, None]
        errors = {
            name: Source(
                with_phases(each, self._complex),
                most=MOST.get(name.split()[0], np.inf),
                uneven=each.shape[1] > 1,
            )
            for name, each in columns.items()
        }
        drift = DRIFT / 10 if self.level else max(DRIFT, abs(self._level))
        common = with_phases(fitted[:, None], self._complex).copy()
        if self.is_absolute and self.model.only_conducts:
            common[:, 0] = 0  # the background's level is then fitted
        errors["drift"] = Source(common, spread=drift)
        if len(self._layers):
            errors["drift of layers"] = Source(self._layers, most=DRIFT)
        if self._motion:
            most = MOST_MOTION * self.forward.layout.geometry.radius
            # Where a body is uneven, what a moving electrode changes scales as the reading does.
            sizes = self.sizes()
            scaled = (
                np.hstack(self._motion)
                * (1 + (usual - self.empty) * self.empty / sizes**2)[:, None]
            )
            errors["motion"] = Source(scaled, most=most, uneven=True)
        return errors

    def _common_modes(self, fitted: Array) -> Array:
        """An electrode's own gain acts on its whole potential above the current's sink.

        The reference takes that out of the empty body's readings, but not out of their change.
        """
        model, pattern = self.model, self.families[0][: len(self.model.currents)]
        change = joined(
            (fitted if (fitted != self.empty).any() else self.data) - self.empty, self._complex
        )
        columns = np.zeros(model.weights.shape, dtype=change.dtype)
        for rows in (np.flatnonzero(pattern == each) for each in range(pattern.max() + 1)):
            weights = model.weights[rows]
            potentials = np.linalg.solve(
                weights.T @ weights + 1e-6 * np.eye(model.count), weights.T @ change[rows]
            )
            columns[rows] = weights * (potentials - potentials[model.currents[rows[0]].argmin()])
        # A gain that all electrodes share would be the change itself, and explain it away.
        return flat(columns - columns.mean(axis=1, keepdims=True), self._complex)

    @cached_property
    def _layers(self) -> Array:
        """An uneven background is of several materials, and each drifts by itself."""
        equations, lattice = self.model.equations, self.model.equations.geometry.lattice
        if "conductivity" not in equations.names:
            return np.zeros(0)
        conductivity = lattice.average(equations.background["conductivity"])
        logs = np.log(conductivity / np.median(conductivity))
        if np.ptp(logs) < 0.1:
            return np.zeros(0)
        shapes = [logs, *(1.0 * (lattice.depths < skin) for skin in (0.1, 0.2, 0.35))]
        responses = self.site_responses[equations.names.index("conductivity")]
        return responses @ (conductivity * shapes).T

    def noise_terms(self, effect: Array) -> dict[str, Array]:
        def squares(values: Array) -> Array:
            return abs(joined(values, self._complex))[self._rows] ** 2

        driven = touches(self.model.currents, self.model.weights, "driven")[self._rows]
        usual = self.empty + effect * self.is_absolute
        return {
            "even": 1 / abs(self._instrument.gains)[self._rows] ** 2,
            "reading": squares(usual),
            "driven": squares(usual) * driven,
            "missed": squares(self._missed),
            "effect": squares(effect),
        }

    def describe(self, row: int) -> str:
        return describe(self.model.currents[self._rows[row]], self.model.weights[self._rows[row]])

    def settings(self) -> dict[str, Any]:
        contacts = abs(self.model.contacts)
        return {"electrodes": {"contact": contacts, "independent_patterns": self._independent}}

    def sensors(self) -> dict[str, Any]:
        return self.model.sensors()

    def dirichlet_to_neumann(self, alpha: float | None) -> DirichletToNeumann | None:
        if self._complex:
            return None
        return TransferMap(self.model, self.channels, self.data - self.empty, alpha)

    def fractional_lift(self, difference: Array, gamma: float) -> Array:
        """Electrodes have no Laplace–Beltrami operator; Λ² stands for it, as it does on a disc."""
        if gamma != 1:
            raise InputError(
                "With electrodes, the classical method supports only method.gamma = 1."
            )
        transfer = self.dirichlet_to_neumann(None)
        if transfer is None:
            return super().fractional_lift(difference, gamma)
        transfer.set_operators(self.forward.frozen_operators(self.empty_states))
        return transfer.lift(difference)[0]
