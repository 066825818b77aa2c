"""Electrodes whose gain, contacts and places are unknown, against one set of voltages."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
from scipy.spatial.distance import cdist

from ...domains.placement import Facets
from ...fitting.trial import Trial
from ...noise.estimate import NoiseEstimate, Source
from ...parts.instrument import MOST_MISPLACED
from ...problem.background import FITTED
from ...solvers.sensitivity import Sensitivity
from ...support.arrays import Array
from ..change import members
from ..reference import ReferenceSurvey
from .data import ElectrodeData
from .instrument import flat, joined, with_phases
from .model import ElectrodeModel, electrode_model
from .motion import motion_sensitivity
from .protocols import labels, touches

IMAGINARY = "susceptance"
WIDTH_STEP = 0.1  # of its logarithm
LEAST_MISS = 3e-3  # of a typical reading: what the mesh and the electrodes' model miss anyway


class ElectrodeReference(ReferenceSurvey):
    """Its settings are the log "gain", the log "contacts", the electrodes' log "width" and their
    "places", a belt's "gap N" before electrode N, and the readings' "fading" with distance.
    `voltages` is NaN where a reading is not used.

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
        self._width = 0.0
        geometry = equations.geometry
        self.may_move = geometry.dim == 2 and not isinstance(data.electrodes, Facets)
        self._first, self.gain, self.gains = model, 1.0, np.ones(len(voltages))
        centres = model.footprints.centres(equations.geometry.surface)
        apart = cdist(centres, centres)
        self.spacing = float(np.median(np.sort(apart)[:, 1]))
        self.room = float(np.sort(apart)[:, 1].min()) / model.width
        self.distances = _log_distances(model, np.maximum(apart, self.spacing))
        self.turning = np.sign(np.linalg.det((centres - centres.mean(axis=0))[:2, :2]))
        """Positive if a ring is numbered anticlockwise."""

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
        gaps = [
            each * self.sawtooth(seam_of(name))
            for name, each in settings.items()
            if name.startswith("gap")
        ]
        return self.spacing * sum(gaps, settings.get("places", np.zeros(self.model.count)))

    def configured(self, settings: Mapping[str, Any]) -> Self:
        super().configured(settings)
        shifts, width = self.shifts(settings), float(settings.get("width", [0.0])[0])
        if width != self._width or not np.array_equal(shifts, self._shifts):
            if self.model is not self._first:
                self.model.layout.close()
            self.model, self._shifts, self._width = self._first, shifts, width
            if shifts.any() or width:
                stated: Any = self._data.electrodes
                electrodes = replace(stated, width=stated.width * np.exp(width))
                data = replace(self._data, electrodes=electrodes)
                self.model = electrode_model(self.equations, data, shifts)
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
            return self.spacing * self._gained(motion_sensitivity(model, sensitivity)[0])
        if setting.startswith("gap"):
            return (
                self.derivatives("places", states, sensitivity)
                @ self.sawtooth(seam_of(setting))[:, None]
            )
        if setting == "width":  # an electrode's ends move in steps, so this is a secant
            settings, ends = self.settings, []
            for step in (WIDTH_STEP, -WIDTH_STEP):
                self.configured(settings | {"width": settings["width"] + step})
                ends.append(self.read(self.forward.solve(sensitivity.u.copy())))
            self.configured(settings)
            return (ends[0] - ends[1])[:, None] / (2 * WIDTH_STEP)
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
        self, trial: Trial, values: Array, parts: dict[str, Source], *, is_detailed: bool
    ) -> tuple[NoiseEstimate, dict[str, Source]]:
        model, readings, shared = self.model, trial.readings, {}
        squares = np.tile(abs(joined(readings, self.is_complex)) ** 2, model.parts)
        driven = np.tile(touches(model.currents, model.weights, "driven"), model.parts)
        terms = {"even": np.ones(len(squares)), "reading": squares, "driven": squares * driven}
        floor = LEAST_MISS * float(np.sqrt(np.median(squares[self.used])))
        if not is_detailed:
            return self.noise(values, parts, terms, floor=floor, passes=3), {}
        for name, rows in (("patterns", model.currents), ("channels", model.weights)):
            columns = members(np.tile(labels(rows), model.parts)) * readings[:, None]
            shared[f"gains of {name}"] = Source(with_phases(columns, self.is_complex))
        about = trial.solution.linearisation()
        motions = [self._gained(each) for each in motion_sensitivity(model, about.sensitivity)]
        if self.may_move:  # a detail may explain this, so it must not pass for noise
            parts = parts | {"places": Source(motions.pop(0), dominant=True)}
        shared["outline"] = Source(np.hstack(motions), most=MOST_MISPLACED * self.spacing)
        return self.noise(values, parts | shared, terms, floor=floor), shared

    def finished(self, settings: Mapping[str, Any], u: Array) -> tuple[ElectrodeModel, complex]:
        """The model of that fit, whose body's background now holds `u`; and the gain left over."""
        model, equations = self.configured(settings).model, self.equations
        if model is not self._first:
            self._first.layout.close()
        start = equations.background
        start = start | {
            name: start[name] + row for name, row in zip(equations.names, u, strict=True)
        }
        if not self.gain_is_background:
            equations.set_background(start)
            return model, self.gain
        whole = (start[FITTED] + 1j * start.get(IMAGINARY, 0.0)) / self.gain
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


def seam_of(name: str) -> int:
    """The electrode, from 0, that the setting of a gap names."""
    return int(name.removeprefix("gap "))
