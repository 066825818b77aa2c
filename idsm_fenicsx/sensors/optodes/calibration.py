"""The background of a scattering body, from light whose gains and lags are unknown."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from ...errors import InputError
from ...fitting.trial import Trial
from ...noise.estimate import NoiseEstimate, Source
from ...parts.instrument import setting
from ...problem.calibration import Calibration
from ...solvers.equations import Equations
from ...support.arrays import Array
from ...support.reporting import doubt, warn
from ..change import MOST_ROUGH, ROUGHNESS, members
from ..data import ignored_of
from ..electrodes.instrument import flat
from ..reference import ReferenceSurvey, calibrated
from .data import OptodeData
from .measurement import OptodeMeasurement, with_phase_times
from .model import OptodeModel

LEAST_LIKENESS = 0.5  # the correlation of the log amplitudes, once each fibre's gain is taken out
BACKGROUND_SPREAD = 1.0  # of a log coefficient about its default
LAG_RANGE = 5.0  # the factor by which an unknown background may change the lags
LEAST_MISS = 0.03  # of the light: what the diffusion model misses anyway


class OptodeReference(ReferenceSurvey):
    """It reads the logarithm of the model's light over the measured, less each fibre's gain."""

    def __init__(self, model: OptodeModel, light: Array, lit: Array, free: list[str]) -> None:
        super().__init__(model.equations, free)
        self.model, self.forward, self._light, self._lit = model, model.forward, light[lit], lit
        self._fibres = np.hstack([members(each) for each in model.pairs[lit].T])
        self._unmixing = np.linalg.pinv(self._fibres)
        self.target = np.zeros(lit.sum() * model.equations.components)
        self.used = np.ones(len(self.target), dtype=bool)

    @property
    def probes(self) -> Array:
        return self.model.probes

    def configured(self, settings: Mapping[str, Any]) -> Self:
        before = self._logs
        super().configured(settings)
        if self._logs is not before:
            self.forward.loads = self.model.loads()  # sources lie a scattering length deep
        return self

    def read(self, states: Array) -> Array:
        return self.without_gains(self.model.read(states)[self._lit] / self._light)

    def without_gains(self, values: Array) -> Array:
        """The logarithm, less each fibre's gain and lag."""
        values = values + 0j
        for labels in [*self.model.pairs[self._lit].T] * 2:  # so that no phase wraps
            mean = members(labels).T @ (values / abs(values))
            values = values * np.exp(-1j * np.angle(mean))[labels]
        logs = np.log(values)
        return flat(logs - self._fibres @ (self._unmixing @ logs), self.equations.components == 2)

    def estimate(
        self, trial: Trial, values: Array, parts: dict[str, Source], *, is_detailed: bool
    ) -> tuple[NoiseEstimate, dict[str, Source]]:
        terms = {"even": np.ones(len(values))}
        return self.noise(values, parts, terms, floor=LEAST_MISS, passes=3), {}


def calibrate(
    equations: Equations, data: OptodeData, *, free: list[str]
) -> tuple[OptodeMeasurement, Calibration]:
    """The background of each coefficient in `free` is fitted. Collective."""
    model, has_reference = OptodeModel(equations, data), data.reference is not None
    light, ignored = data.values if data.reference is None else data.reference, ignored_of(data)
    if equations.components == 2 and not np.iscomplexobj(light):
        raise InputError(
            "optodes.frequency says that the light is modulated, but it has no phases."
        )
    apart = model.sources[data.pairs[:, 0]] - model.detectors[data.pairs[:, 1]]
    present = np.isfinite(light) & (light != 0) & apart.any(axis=1)
    if (lit := present & ~ignored).sum() < 3:
        raise InputError(
            f"Only {lit.sum()} readings are left, once the missing and dark are dropped."
        )
    survey, states = OptodeReference(model, light, lit, free), model.empty_states()
    turning, doubt = _phase_convention(survey, light[lit], model.read(states)[lit])
    if turning != 1:
        light = with_phase_times(light, turning)
        survey = OptodeReference(model, light, lit, free)
    unsure = {}
    if free:
        start = survey.fitter(states).trial([setting("background", len(free), BACKGROUND_SPREAD)])
        trial = calibrated(start)
        survey.configured(trial.scene.settings)
        states = trial.solution.states
        unsure = dict(
            zip(free, np.hypot(np.sqrt(trial.covariance.diagonal()), LEAST_MISS), strict=True)
        )
    modelled = model.read(states)
    shapes = [survey.without_gains(each[lit])[: lit.sum()] for each in (light, modelled)]
    alike = float(np.corrcoef(shapes)[0, 1]) if min(map(np.ptp, shapes)) > 1e-9 else 1.0
    misfit = float(np.median(abs(shapes[0] - shapes[1])))
    reference = np.where(present | ignored, light if has_reference else modelled, np.nan)
    roughness = min(ROUGHNESS * misfit, MOST_ROUGH)
    measurement = OptodeMeasurement(
        model,
        reference,
        data.values,
        roughness,
        is_measured=has_reference,
        ignored=ignored,
        turning=turning,
    )
    if has_reference:
        miss = np.zeros((equations.components, len(light)))
        miss[:, lit] = -survey.read(states).reshape(len(miss), -1)
        measurement.reference_miss = miss.ravel()
    mismatch = doubt
    if alike < LEAST_LIKENESS:
        mismatch = (
            f"The light does not fade with distance as in this body (correlation {alike:.2f}). "
            "Check the order of the sources and detectors, and that their columns are not swapped."
        )
    found = {"misfit": misfit, "likeness": alike, "measured": shapes[0], "modelled": shapes[1]}
    errors = min(0.1 * misfit, 0.05), min(misfit, 0.3)
    return measurement, Calibration(found, [], mismatch, None, *errors, level_errors=unsure)


def _phase_convention(
    survey: OptodeReference, light: Array, modelled: Array
) -> tuple[float, str | None]:
    """The factor that gives the phases the model's sign and unit; or why none does."""
    measured, model = (survey.without_gains(each)[len(light) :] for each in (light, modelled))
    if not len(model) or np.std(model) < 0.02:  # lags that hardly vary tell nothing
        return 1.0, None
    slope = float(measured @ model / (model @ model))
    if abs(slope) * np.linalg.norm(model) < LEAST_LIKENESS * np.linalg.norm(measured) or not slope:
        return 1.0, (
            "The phases do not grow with distance as lags do. Check their column, their unit and "
            "optodes.frequency."
        )
    factor = np.sign(slope) * (np.degrees(1.0) if abs(slope) < 1 / (3 * LAG_RANGE) else 1.0)
    if factor != 1:
        slips = ["be in radians, not degrees"] * bool(abs(factor) > 1)
        slips += ["have the other sign, falling with distance"] * bool(factor < 0)
        warn(f"The phases seem to {' and '.join(slips)}. They were converted to lags in degrees.")
    if not 1 / LAG_RANGE < slope * factor < LAG_RANGE:
        doubt(
            "phase",
            f"The lags are {slope * factor:.2g} times the model's. Check optodes.frequency, in Hz.",
        )
    return float(factor), None
