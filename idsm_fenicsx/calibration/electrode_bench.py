"""Electrodes whose gain, contacts and places are unknown, against one set of voltages."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from scipy.spatial.distance import cdist

from ..fitting.trial import Trial
from ..noise.estimate import NoiseEstimate, Source
from ..parts.instrument import MOST_MISPLACED
from ..sensors.change import members
from ..sensors.data import ElectrodeData
from ..sensors.electrodes.instrument import flat, joined, with_phases
from ..sensors.electrodes.model import ElectrodeModel, electrode_model
from ..sensors.electrodes.motion import motion_sensitivity
from ..sensors.electrodes.protocols import labels, touches
from ..solvers.sensitivity import Sensitivity
from ..support.arrays import Array
from .bench import Bench
from .given import FITTED

IMAGINARY = "susceptance"
LEAST_MISS = 3e-3  # of a typical reading: what the mesh and the electrodes' model miss anyway


class ElectrodeBench(Bench):
    """Its settings are the log "gain", the log "contacts", the electrodes' "places" and a belt's
    "gap" along the wall, and the readings' "fading" with distance. `voltages` is NaN where a
    reading is not used.

    In a body that only conducts, a factor on the conductivity is the same as a gain. So a
    background that is to be fitted is found as one, and `finished` converts it.
    """

    def __init__(
        self, model: ElectrodeModel, data: ElectrodeData, voltages: Array, *, fit_background: bool
    ) -> None:
        equations = model.equations
        self.gain_is_background = fit_background and model.only_conducts and equations.is_linear
        super().__init__(equations, [FITTED] * (fit_background and not self.gain_is_background))
        self.model, self._data, self.is_complex = model, data, model.parts == 2
        self.used = np.isfinite(np.tile(voltages, model.parts))
        self.target = np.nan_to_num(flat(voltages, self.is_complex))
        self._typical, self._shifts = model.typical_contact(), np.zeros(model.count)
        self._motion: list[Array] = []
        self._first, self.gain, self.gains = model, 1.0, np.ones(len(voltages))
        centres = model.footprints.centres(equations.geometry.surface)
        apart = cdist(centres, centres)
        self.spacing = float(np.median(np.sort(apart)[:, 1]))
        self.distances = _log_distances(model, np.maximum(apart, self.spacing))
        self.turning = np.sign(np.linalg.det((centres - centres.mean(axis=0))[:2, :2]))
        """Positive if a ring is numbered anticlockwise."""
        self.seam = 0
        """The electrode before which a belt may have a gap."""

    @property
    def forward(self) -> Any:  # type: ignore[override]
        return self.model.forward

    @property
    def probes(self) -> Array:
        return self.model.probes

    def sawtooth(self, seam: int) -> Array:
        """The shifts that open a ring by one spacing before that electrode."""
        count = self.model.count
        return self.turning * (0.5 - (np.arange(count) - seam) % count / (count - 1))

    def shifts(self, settings: Mapping[str, Any]) -> Array:
        gaps = settings.get("places", 0.0) + settings.get("gap", 0.0) * self.sawtooth(self.seam)
        return self.spacing * gaps

    def configured(self, settings: Mapping[str, Any]) -> Self:
        super().configured(settings)
        is_moved = "places" in settings
        shifts = self.shifts(settings) if is_moved else np.zeros(self.model.count)
        if not np.array_equal(shifts, self._shifts):
            if self.model is not self._first:
                self.model.layout.close()
            self.model, self._shifts = self._first, shifts
            if shifts.any():
                self.model = electrode_model(self.equations, self._data, shifts)
        self.gain = np.exp(
            joined(settings.get("gain", np.zeros(self.model.parts)), self.is_complex)
        )[0]
        self.gains = self.gain * np.exp(self.distances @ settings.get("fading", np.zeros(2)))
        if self._data.contact is None:
            logs = settings.get("contacts", np.zeros(self.model.count * self.model.parts))
            self.model.set_contacts(self._typical * np.exp(joined(logs, self.is_complex)))
        else:
            scale = self.gain if self.gain_is_background else 1.0
            self.model.set_contacts(np.asarray(self._data.contact) / scale)
        return self

    def read(self, states: Array) -> Array:
        return self._gained(self.model.read(states)[:, None])[:, 0]

    def linearised(self, states: Array, derivatives: Array) -> Array:
        return self._gained(self.model.readings_of(derivatives))

    def derivatives(self, setting: str, states: Array, sensitivity: Sensitivity) -> Array:
        model = self.model
        if setting == "background":
            return super().derivatives(setting, states, sensitivity)
        if setting == "fading":
            return np.tile(self.distances, (model.parts, 1)) * self.read(states)[:, None]
        if setting == "places":
            self._motion = [self._gained(each) for each in motion_sensitivity(model, sensitivity)]
            return self.spacing * self._motion[0]
        if setting == "gap":
            along = self.derivatives("places", states, sensitivity)
            return along @ self.sawtooth(self.seam)[:, None]
        if setting == "contacts":
            columns = self._gained(model.contact_sensitivity(states, sensitivity))
            return with_phases(columns, self.is_complex)
        column = self.read(states)
        if self.gain_is_background and self._data.contact is not None:
            column = column - self._gained(model.contact_sensitivity(states, sensitivity)).sum(
                axis=1
            )
        return with_phases(column[:, None], self.is_complex)

    def estimate(
        self, trial: Trial, values: Array, parts: dict[str, Source], start: NoiseEstimate | None
    ) -> tuple[NoiseEstimate, dict[str, Source]]:
        model, readings, shared = self.model, trial.readings, {}
        squares = np.tile(abs(joined(readings, self.is_complex)) ** 2, model.parts)
        driven = np.tile(touches(model.currents, model.weights, "driven"), model.parts)
        terms = {"even": np.ones(len(squares)), "reading": squares, "driven": squares * driven}
        floor = LEAST_MISS * float(np.sqrt(np.median(squares[self.used])))
        if set(self.settings) <= {"gain", "contacts", "background"}:
            return self.noise(values, parts, terms, floor=floor, start=start, passes=3), {}
        for name, rows in (("patterns", model.currents), ("channels", model.weights)):
            columns = members(np.tile(labels(rows), model.parts)) * readings[:, None]
            shared[f"gains of {name}"] = Source(with_phases(columns, self.is_complex))
        if "places" not in self.settings:
            about = trial.solution.linearisation()
            self.derivatives("places", about.states, about.sensitivity)
        unfitted = np.hstack(self._motion["places" in self.settings :])
        shared["outline"] = Source(unfitted, most=MOST_MISPLACED * self.spacing)
        return self.noise(values, parts | shared, terms, floor=floor, start=start), shared

    def finished(self, settings: Mapping[str, Any], u: Array) -> tuple[ElectrodeModel, complex]:
        """The model of that fit, whose body's background now holds `u`; and the gain left over."""
        model, equations = self.configured(settings).model, self.equations
        if model is not self._first:
            self._first.layout.close()
        if not self.gain_is_background:
            return model, self.gain
        start = equations.background
        change = dict(zip(equations.names, u, strict=True)).get(FITTED, 0.0)
        whole = (start[FITTED] + change + 1j * start.get(IMAGINARY, 0.0)) / self.gain
        parts = {FITTED: whole.real} | ({IMAGINARY: whole.imag} if self.is_complex else {})
        equations.set_background(start | parts)
        model.set_contacts(model.contacts * self.gain)
        return model, 1.0

    def _gained(self, columns: Array) -> Array:
        return flat(self.gains[:, None] * joined(columns, self.is_complex), self.is_complex)


def _log_distances(model: ElectrodeModel, apart: Array) -> Array:
    """From each reading to its drive, and the square of that.

    In a body that is taller than its model, readings fade by a power of this distance.
    """
    drive, read = (
        abs(each) / abs(each).sum(axis=1)[:, None] for each in (model.currents, model.weights)
    )
    logs = -np.log(np.einsum("ne,ne->n", drive @ apart**-2.0, read)) / 2
    logs -= logs.min()
    return np.column_stack([logs, 0.3 * logs**2])
