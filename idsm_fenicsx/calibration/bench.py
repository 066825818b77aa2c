"""Calibration as a fit of parts to a reference, under errors that are estimated at each step."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from ..fitting.descent import descend
from ..fitting.trial import Fitter, Trial
from ..medium import Medium, room
from ..noise.channels import Errors, principal_columns
from ..noise.estimate import NoiseEstimate, Source, estimate_noise
from ..parts.base import Part
from ..parts.canvas import Canvas
from ..parts.gaussian import Gaussian
from ..sensors.survey import Survey
from ..solvers.equations import Equations
from ..solvers.forward import Forward
from ..solvers.scales import natural_scales
from ..solvers.sensitivity import Sensitivity
from ..support.arrays import Array
from ..support.reporting import log

NUDGE = 1e-3  # of a logarithm, for finite differences: far above any solver's tolerance
STILL, NEARLY = 0.002, 0.2  # falls in χ², for each reading: a calibration ends, or may be judged


class Bench(Survey):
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
        self, trial: Trial, values: Array, parts: dict[str, Source], start: NoiseEstimate | None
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
        settings, readings, columns = self.settings, self.read(states), []
        for unit in np.eye(len(settings[setting])):
            self.configured(settings | {setting: settings[setting] + NUDGE * unit})
            columns.append(self.read(self.forward.solve(self.equations.zero(), states)) - readings)
        self.configured(settings)
        return np.column_stack(columns) / NUDGE

    def fitter(self, states: Array) -> Fitter:
        """`states` are those of the body as it is first guessed. Collective."""
        equations, self.empty_states, self.empty = self.equations, states, 0 * self.target
        scales = natural_scales(equations, self.forward.layout.with_ghosts(states))
        medium = Medium(equations.geometry, equations, scales, *room(equations, {}), None)
        unweighted = Errors(self.target, 1.0 * self.used, np.zeros((len(self.target), 0)))
        return Fitter(self, Canvas(medium), unweighted)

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


def calibrated(
    trial: Trial, steps: int, is_hopeless: Callable[[Trial], bool] | None = None
) -> Trial:
    """Estimate the errors and the open priors, step, and repeat. Collective.

    A fit that has nearly converged and `is_hopeless` is given up.
    """
    estimate = None
    for step in range(steps):
        before, estimate = _reweighed(trial, estimate if step > 2 else None)
        trial = descend(before, steps=1, tolerance=0.1, corrections=0)
        log.debug("  calibration: cost %.1f from %.1f", trial.cost, before.cost)
        gained = (before.cost - trial.cost) / len(trial.residual)
        if gained < STILL or (is_hopeless and gained < NEARLY and is_hopeless(trial)):
            break
    return trial


def _reweighed(trial: Trial, start: NoiseEstimate | None) -> tuple[Trial, NoiseEstimate]:
    bench, jacobian = trial.fitter.survey, trial.solution.jacobian
    assert isinstance(bench, Bench)
    bench.configured(trial.scene.settings)
    values = (
        bench.target - trial.readings + jacobian @ np.hstack([p.parameters for p in trial.parts])
    )
    own = {}
    for index, (part, span) in enumerate(zip(trial.parts, trial.scene.slices, strict=True)):
        assert isinstance(part, Gaussian)
        columns = principal_columns(jacobian[:, span] @ part.kernel.root, 1e-7)
        least, most = part.spreads or (part.spread, part.spread)
        own[str(index)] = Source(columns, least=least, most=most, dominant=least == most)
    estimate, shared = bench.estimate(trial, values, own, start)
    weights = np.zeros(len(values))
    weights[bench.used] = 1 / estimate.deviations
    causes = [each.columns * estimate.spreads[name] for name, each in shared.items()]
    columns = weights[:, None] * np.hstack([np.zeros((len(values), 0)), *causes])
    parts: list[Part] = [
        replace(part, spread=estimate.spreads[str(index)])
        for index, part in enumerate(trial.of_kind(Gaussian))
    ]
    fitter = replace(trial.fitter, errors=Errors(bench.target, weights, columns))
    return Trial(fitter, trial.solution, parts), estimate
