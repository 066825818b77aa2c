"""Calibration as a search for the parts that explain a reference."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from ..fitting.trial import Fitter, Trial
from ..fitting.tuning import SETTLED_SHARE, fit
from ..noise.estimate import NoiseEstimate, Source, estimate_noise
from ..noise.likelihood import Errors, principal_columns
from ..parts.body import ScaledBody
from ..parts.gaussian import Gaussian
from ..problem.medium import Medium, room
from ..problem.survey import Survey
from ..solvers.equations import Equations
from ..solvers.forward import Forward
from ..solvers.scales import natural_scales
from ..solvers.sensitivity import Sensitivity
from ..support.arrays import Array

NUDGE = 1e-3  # of a logarithm, for finite differences: far above any solver's tolerance
ROUNDS = 2  # of estimating the errors and fitting


class ReferenceSurvey(Survey):
    """A survey whose instrument is not yet known. `configured` changes it in place.

    Its setting "background" holds the logarithm of a factor on each of the `free` coefficients.
    """

    target: Array
    """The readings to match."""
    used: Array

    def __init__(self, equations: Equations, free: Sequence[str]) -> None:
        self.equations, self.free, self.settings = equations, free, dict[str, Any]()
        self._start, self._logs = dict(equations.background), np.zeros(len(free))

    @abstractmethod
    def estimate(
        self, trial: Trial, values: Array, parts: dict[str, Source], *, is_detailed: bool
    ) -> tuple[NoiseEstimate, dict[str, Source]]:
        """The errors of `values`, which the `parts` explain; and the errors that readings share."""

    @property
    def fitting_forward(self) -> Forward:
        return self.forward

    def configured(self, settings: Mapping[str, Any]) -> Self:
        self.settings, logs = dict(settings), settings.get("background", self._logs)
        if not np.array_equal(logs, self._logs):
            pairs, self._logs = zip(self.free, np.exp(logs), strict=True), logs
            scaled = {name: self._start[name] * factor for name, factor in pairs}
            self.equations.set_background(self._start | scaled)
        return self

    def derivatives(self, setting: str, states: Array, sensitivity: Sensitivity) -> Array:
        """By differences, for the few settings that have no adjoint."""
        settings, readings, columns = self.settings, self.read(states), []
        for unit in np.eye(len(settings[setting])):
            self.configured(settings | {setting: settings[setting] + NUDGE * unit})
            columns.append(self.read(self.forward.solve(sensitivity.u.copy(), states)) - readings)
        self.configured(settings)
        return np.column_stack(columns) / NUDGE

    def fitter(self, states: Array) -> Fitter:
        """`states` are those of the body as it is first guessed. Collective."""
        equations, self.empty_states, self.empty = self.equations, states, 0 * self.target
        scales = natural_scales(equations, self.forward.layout.with_ghosts(states))
        medium = Medium(equations.geometry, equations, scales, *room(equations, {}), None)
        unweighted = Errors(self.target, 1.0 * self.used, np.zeros((len(self.target), 0)))
        return Fitter(self, ScaledBody(medium), unweighted)

    def noise(
        self,
        values: Array,
        sources: Mapping[str, Source],
        terms: Mapping[str, Array],
        **options: Any,
    ) -> NoiseEstimate:
        """`estimate_noise`, on the readings that are used."""
        used = self.used
        terms = {name: each[used] for name, each in terms.items()}
        return estimate_noise(values[used], sources, terms, rows=used, **options)


def calibrated(trial: Trial, rounds: int = ROUNDS) -> Trial:
    """Estimate the errors and fit, in turn. Collective."""
    for _ in range(rounds):
        trial = fit(informed(trial), steps=8, tolerance=SETTLED_SHARE * len(trial.readings))
    return trial


def informed(trial: Trial, interior: Array | None = None) -> Trial:
    """Under the errors that neither its parts nor those columns of an `interior` could explain."""
    survey, jacobian = trial.fitter.survey, trial.solution.jacobian
    assert isinstance(survey, ReferenceSurvey)
    survey.configured(trial.scene.settings)
    values = (
        survey.target - trial.readings + jacobian @ np.hstack([p.parameters for p in trial.parts])
    )
    own = {} if interior is None else {"interior": Source(interior, dominant=True)}
    for index, part in enumerate(trial.of_kind(Gaussian)):
        columns = principal_columns(part.kernel.coloured(jacobian[:, trial.slice_of(part)]), 1e-7)
        own[str(index)] = Source(columns, spread=part.spread, dominant=True)
    estimate, shared = survey.estimate(trial, values, own, is_detailed=interior is not None)
    weights = np.zeros(len(values))
    weights[survey.used] = 1 / estimate.deviations
    causes = [each.columns * estimate.spreads[name] for name, each in shared.items()]
    columns = weights[:, None] * np.hstack([np.zeros((len(values), 0)), *causes])
    return replace(trial.fitter, errors=Errors(survey.target, weights, columns)).adopt(trial)
