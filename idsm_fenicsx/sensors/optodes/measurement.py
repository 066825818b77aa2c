"""Light spans decades and every fibre has a gain, so it is read as the logarithm of a ratio."""

from functools import cached_property
from typing import Any

import numpy as np

from ...noise.estimate import Source
from ...noise.likelihood import Whitener
from ...problem.measurement import Fitted
from ...support.arrays import Array
from ..change import ChangeMeasurement, members
from ..electrodes.instrument import flat, joined
from .model import OptodeModel

DRIFT = 0.1  # of the common gain, and of the background
UNKNOWN = 3.0  # a fibre's log gain and lag, where no reference cancels them


class OptodeMeasurement(ChangeMeasurement):
    """Readings are the log amplitudes, then any phases, less the empty body's."""

    is_relative = True

    def __init__(
        self,
        model: OptodeModel,
        reference: Array,
        values: Array,
        roughness: float,
        *,
        is_measured: bool,
        ignored: Array,
        turning: float,
    ) -> None:
        """`turning` is the factor that gives the readings' phases the model's convention."""
        self._turning = turning
        self.model, self.forward = model, model.forward
        self.has_reference, self.is_absolute = is_measured, not is_measured
        self._reference, self._complex = reference, model.equations.components == 2
        self.empty_states, self.roughness = model.empty_states(), roughness
        self._light = model.read(self.empty_states)
        self._rows = np.tile(np.arange(len(model.pairs)), 1 + self._complex)
        self._phases = np.arange(len(self._rows)) >= len(model.pairs)
        self.families = [
            np.unique(each, return_inverse=True)[1][self._rows] for each in model.pairs.T
        ]
        self.empty, self.ignored = np.zeros(len(self._rows)), ignored[self._rows]
        self.take(values)

    @property
    def probes(self) -> Array:
        return self.model.probes

    @property
    def response_count(self) -> int:
        return self.probes.shape[1] * len(self.model.sources)

    @cached_property
    def design(self) -> Array:
        source, detector = self.model.pairs.T
        detectors, sources = len(self.model.detectors), len(self.model.sources)
        matrix = np.zeros((len(source), detectors, 1 + self._complex, sources), dtype=complex)
        for part, unit in enumerate((1, 1j)[: 1 + self._complex]):
            matrix[np.arange(len(source)), detector, part, source] = unit / self._light
        return flat(matrix.reshape(len(source), -1), self._complex)

    def read(self, states: Array) -> Array:
        return flat(np.log(self.model.read(states) / self._light), self._complex)

    def linearised(self, states: Array, derivatives: Array) -> Array:
        model, (source, detector) = self.model, self.model.pairs.T
        shape = len(model.detectors), 1 + self._complex, len(model.sources), -1
        parts = derivatives.reshape(shape)[detector, :, source]
        whole = parts[:, 0] + 1j * parts[:, 1] if self._complex else parts[:, 0]
        return flat(whole / model.read(states)[:, None], self._complex)

    def table(self, fitted: Array, whitener: Whitener | None) -> dict[str, Array]:
        logs = joined(self.explained(fitted, whitener), self._complex)
        light = {
            "measured": with_phase_times(self.given, self._turning),
            "predicted": self._reference * np.exp(logs),
        }
        used = ~self.missing if whitener is None else whitener.used
        columns = {name: abs(each) for name, each in light.items()} | {"used": used[: len(logs)]}
        lags = {f"{name}_phase": -np.angle(each, deg=True) % 360 for name, each in light.items()}
        return columns | (lags if self._complex else {})

    def drift(self, fitted: Array, whitener: Whitener) -> float:
        cause, sizes = whitener.causes["common gain"], whitener.instrument_errors(fitted)
        return float(cause.times(sizes["common gain"])[0]) * self.has_reference

    def normalised(self, readings: Array) -> Array:
        readings = with_phase_times(readings, self._turning)
        lit = np.isfinite(readings * self._reference) & (readings * self._reference != 0)
        ratios = np.where(lit, readings, 1) / np.where(lit, self._reference, 1) + 0j
        common = np.exp(1j * np.angle(np.sum(ratios / abs(ratios) * lit)))
        logs = flat(np.log(ratios / common) + 1j * np.angle(common), self._complex)
        return np.where(lit[self._rows], logs, np.nan)

    def instrument_errors(self, fit: Fitted | None) -> dict[str, Source]:
        fibres = np.hstack([members(each) for each in self.families])
        spread = None if self.has_reference else UNKNOWN
        errors = {}
        for name, rows in (("gain", ~self._phases), ("lag", self._phases))[: 1 + self._complex]:
            errors[f"common {name}"] = Source(rows[:, None] * 1.0, spread=DRIFT)
            errors[f"{name}s of fibres"] = Source(fibres * rows[:, None], spread=spread)
        pairs = zip(self.site_responses, self.scales.strengths, strict=True)
        uniform = np.column_stack([each.sum(axis=1) * size for each, size in pairs])
        return errors | {"background": Source(uniform, spread=DRIFT)}

    def noise_terms(self, effect: Array) -> dict[str, Array]:
        faintness = 1 / abs(self._light)[self._rows]
        terms = {
            "even": np.ones(len(effect)),
            "shot": faintness,
            "dark": faintness**2,
            "effect": effect**2,
        }
        parts = {"amplitude": ~self._phases, "phase": self._phases}
        return {
            f"{name} {part}": term * rows
            for name, term in terms.items()
            for part, rows in parts.items()
        }

    def describe(self, row: int) -> str:
        source, detector = self.model.pairs[self._rows[row]] + 1
        return f"source={source} detector={detector}"

    def sizes(self) -> Array:
        return np.ones(len(self.empty))

    def sensors(self) -> dict[str, Any]:
        return self.model.sensors()


def with_phase_times(light: Array, factor: float) -> Array:
    return light if factor == 1 else abs(light) * np.exp(1j * factor * np.angle(light))
