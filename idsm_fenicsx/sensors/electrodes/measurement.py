"""Voltages on electrodes, inverted as a change from those of the empty body."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ...errors import InputError
from ...fitting.trial import Trial
from ...models.paper import Conductivity
from ...noise.estimate import Source
from ...noise.likelihood import KINK_ERROR, LARGE_ERROR, Whitener
from ...problem.measurement import DirichletToNeumann, Fitted
from ...solvers.sensitivity import Sensitivity
from ...support.arrays import Array
from ...support.reporting import doubt
from ..change import ChangeMeasurement, members
from .instrument import Instrument, clipped, flat, joined, with_phases
from .model import ElectrodeModel
from .motion import motion_sensitivity, moved_readings
from .protocols import describe, labels, touches
from .rods import Rods
from .transfer import TransferMap
from .wiring import swapped_cables

DRIFT = 0.1  # of the background, between the reference and the data
MOST = {
    "gains": 0.05,
    "leak": 0.3,
    "noise": 1.0,
}  # spreads, by the first word of a source's name
CONTACT_SPREAD = 3.0  # times the typical impedance
WIDEST_RATIO = 50.0  # of the data to the reference, that a body can cause
MOST_DRIFT = 0.7  # the log factor past which a change of the whole background is a finding
MOST_PATTERNS = 48  # past these, patterns on a ring decay within a twenty-fourth of the radius
MOST_MOVING = 48  # with more electrodes, the gains of patterns and channels stand for their motion
SMALL, NEAR = 0.08, 0.25  # radii: an object that an electrode's fault can mimic, and its distance
MOST_MOTION = 0.02, 0.04  # of the body's radius: since a reference, and from the stated places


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
        self._kink_error = KINK_ERROR if self._complex else 0.0
        self._rows = np.tile(np.arange(len(model.currents)), model.parts)
        self.families = [labels(model.currents)[self._rows], labels(model.weights)[self._rows]]
        self._independent = model.patterns.shape[1]
        sensitivity = Sensitivity(model.forward, model.equations.zero(), states, model.probes)
        self._contacts, self._motion = self._faults(sensitivity)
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

    def read(self, states: Array) -> Array:
        return self.model.read(states)

    def linearised(self, states: Array, derivatives: Array) -> Array:
        return derivatives if self._keeps_responses else self.model.readings_of(derivatives)

    def as_readings(self, columns: Array) -> Array:
        return self.model.readings_of(columns) if self._keeps_responses else columns

    def on_derivatives(self, matrix: Array) -> Array:
        return self.model.after_design(matrix) if self._keeps_responses else matrix

    def of_responses(self, whitener: Whitener) -> Array:
        response = whitener.response
        return response if self._keeps_responses else self.model.after_design(response)

    @property
    def response_count(self) -> int:
        return self.probes.shape[1] * self.model.patterns.shape[1]

    @property
    def _keeps_responses(self) -> bool:
        """Whether derivatives are cheaper as those of the responses than of the readings."""
        return self.response_count < 2 * len(self.empty)

    def table(self, fitted: Array, whitener: Whitener | None) -> dict[str, Array]:
        instrument, currents = self._instrument, self.model.currents
        whole = joined(self.explained(fitted, whitener), self._complex)
        if instrument.reference is not None:
            whole = whole - joined(self.empty, self._complex)
        whole = whole * instrument.gains + (0 if self.is_absolute else instrument.reference)
        used = ~self.missing if whitener is None else whitener.used
        columns = {
            "measured": self.given,
            "predicted": instrument.scattered(whole / instrument.turn),
        }
        extra = {f"{name}_imag": each.imag for name, each in columns.items()}
        columns = {name: each.real for name, each in columns.items()}
        columns["used"] = instrument.scattered(used[: len(currents)]) > 0
        return columns | (extra if np.iscomplexobj(self.given) else {})

    def drift(self, fitted: Array, whitener: Whitener) -> float:
        """Of all the errors together, since gains and a drift can undo each other."""
        large = abs(fitted) > np.median(abs(fitted)) / 2
        return float(
            np.log(abs(np.median(self.explained(fitted, whitener)[large] / fitted[large])) + 1e-300)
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
        voltages = np.where(clipped(readings[instrument.kept]), np.nan, voltages)
        if instrument.reference is None:
            return flat(voltages / instrument.gains, self._complex)
        data = self.empty + flat(
            (voltages - instrument.reference) / instrument.gains, self._complex
        )
        return np.where(self._miswired(data)[self._rows], np.nan, data)

    def changes(self, frames: Array) -> Array:
        """Of many frames' real readings from the reference, as they are, in the model's terms."""
        instrument = self._instrument
        turned = (frames[:, instrument.kept] * instrument.turn).real
        return np.where(
            self.ignored, np.nan, (turned - instrument.reference) / instrument.gains
        ).real

    def wall_motion(self) -> Array:
        """The readings' derivatives in the electrodes' places."""
        return np.hstack([np.zeros((len(self.empty), 0)), *self._motion])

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
        doubt(
            "wiring",
            f"The cables of electrodes {pair[0] + 1} and {pair[1] + 1} seem to have been swapped "
            "between the reference and the data. Their readings were set aside.",
        )
        return currents[:, pair].any(axis=1) | weights[:, pair].any(axis=1)

    def instrument_errors(self, fit: Fitted | None) -> dict[str, Source]:
        fitted, contacts, motion = self.empty, self._contacts, self._motion
        if fit is not None:
            fitted = fit.readings
            if self.is_absolute:  # they are then large, and the body is far from even
                contacts, motion = self._faults(fit.sensitivity())
        pattern, channel = map(members, self.families)
        amplitudes = abs(self.model.currents).sum(axis=1)[self._rows, None]
        real = (np.arange(len(fitted)) < len(self.model.currents))[:, None]
        usual = fitted if self.is_absolute else self.empty
        columns = {
            "contacts": contacts,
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
        if self.has_reference and (fitted != self.empty).any():
            # A reading's own gain was applied to its change, which is wrong if the miss was a leak.
            gains = self._instrument.gains / np.median(abs(self._instrument.gains))
            change = joined(fitted - self.empty, self._complex)
            columns["scaling of leaks"] = flat(change * (1 / gains - 1), self._complex)[:, None]
        errors = {
            name: Source(
                with_phases(each, self._complex),
                most=MOST.get(name.split()[0], np.inf),
                uneven=each.shape[1] > 1,
            )
            for name, each in columns.items()
        }
        if self.is_absolute and not self.forward.layout.geometry.region.is_open:
            # No reference shows how far the electrodes shunt the wall, which looks like a layer.
            alike = contacts.sum(axis=1, keepdims=True) * self.model.typical_contact()
            errors["contacts, all alike"] = Source(alike, spread=CONTACT_SPREAD)
        drift = DRIFT / 10 if self.level else max(DRIFT, abs(self._level))
        common = with_phases(fitted[:, None], self._complex).copy()
        if self.is_absolute and self.model.only_conducts:
            common[:, 0] = 0  # the background's level is then fitted
        errors["drift"] = Source(common, spread=drift)
        if not self.level and len(self._layers):
            errors["drift of layers"] = Source(self._layers, most=DRIFT)
        if self._motion:
            most = MOST_MOTION[self.is_absolute] * self.forward.layout.geometry.radius
            errors["motion along the wall"] = Source(np.hstack(motion[:-1]), most=most, uneven=True)
            errors["motion of the wall"] = Source(motion[-1], most=most, uneven=True)
        return errors

    def estimate_errors(self, fit: Fitted | None) -> Whitener:
        """Without a reference, the electrodes may be too far off for their effect to be linear."""
        whitener, model = super().estimate_errors(fit), self.model
        is_plain = (
            type(model.equations.model) is Conductivity and model.equations.anisotropy is None
        )
        if (
            fit is None
            or not (self.is_absolute and self._motion and is_plain)
            or model.equations.geometry.dim != 2
        ):
            return whitener
        assert self._latest is not None
        shifts, u = self._latest.coefficients["motion along the wall"], fit.sensitivity().u
        ends = [moved_readings(model, u, side * shifts) for side in (1, -1)]
        bend = (ends[0] + ends[1]) / 2 - moved_readings(model, u, 0 * shifts)
        if np.sum(whitener(bend) ** 2) < 1:
            return whitener
        return self._estimated(fit, self.data - bend)

    def causes(self, best: Trial, *, is_poor: bool) -> Iterator[tuple[str, str]]:
        geometry = best.fitter.body.geometry
        for blob in best.blobs if self.is_absolute else ():
            place = geometry.centroid + geometry.radius * blob.outline.centre
            gaps = np.linalg.norm(self.sensors()["electrodes"] - place, axis=1) / geometry.radius
            if blob.outline.radius < SMALL and gaps.min() < NEAR:
                yield (
                    "contact",
                    f"The small object next to electrode {gaps.argmin() + 1} may only be that "
                    "electrode's poor contact or wrong place. A reference would tell.",
                )
        if (
            isinstance(self.model.equations.model, Rods)
            and best.blobs
            and best.weights.error > LARGE_ERROR
        ):
            yield (
                "short",
                (
                    "One ring of electrodes takes every object for a rod through the whole "
                    "height, and rods fit only roughly. A shorter object appears too thin, and too "
                    "far from the axis. Give a 3D mesh and a second ring if you can."
                ),
            )

    def _faults(self, about: Sensitivity) -> tuple[Array, list[Array]]:
        """The readings' derivatives in the contacts, and in the electrodes' places."""
        model = self.model
        contacts = model.contact_sensitivity(about.states, about) / abs(model.contacts)
        return contacts, motion_sensitivity(model, about) if model.count <= MOST_MOVING else []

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
        return self.as_readings(responses @ (conductivity * shapes).T)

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
        return TransferMap(
            self.model,
            self.whitener,
            self.of_responses(self.whitener),
            self.data - self.empty,
            alpha,
        )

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
