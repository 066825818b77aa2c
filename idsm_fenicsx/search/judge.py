"""The errors and the prior odds under which a problem's hypotheses are compared."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..fitting.trial import Fitter, Trial
from ..fitting.tuning import freedom_of
from ..noise.channels import Channels, orthonormal_range
from ..parts import field
from ..parts.base import Part
from ..parts.canvas import Canvas
from ..parts.field import Field
from ..parts.known import known_regions
from ..problem import Problem
from ..sensors.base import Measurement
from ..support.arrays import Array
from ..support.parallel import anywhere

OBJECT_COST = 6.0  # −2 log of the prior odds against one more inclusion
FIELD_COST = 4.0  # in inclusions; twice that if the objects are known to be sharp
UNEVEN_COST = 0.4  # the same, for a body that no reference shows to be even
SMOOTH = 1.5  # a field's spread over its length, up to which no lump looks like an inclusion
MOST_LUMPINESS = 4.0
EVEN_ERROR = 0.2  # under so large a model error, depths count alike, as they do in an image


@dataclass(frozen=True)
class Odds:
    """−2 log of the prior odds against a hypothesis."""

    of_object: float
    of_field: float

    def __call__(self, parts: Sequence[Part]) -> float:
        rarity = sum(part.rarity for part in parts) * craggedness(parts)
        return self.of_object * rarity + self.of_field * bool(uneven(parts))


def craggedness(parts: Sequence[Part]) -> float:
    """How many times the usual evidence an inclusion needs, in a field so steep that its own
    lumps look sharp.
    """
    lumps = [each for each in uneven(parts) if each.kind == "lumps"]
    return max([1.0, *(each.spread / each.kernel.length / SMOOTH for each in lumps)])


def uneven(parts: Sequence[Part]) -> list[Field]:
    return [part for part in parts if isinstance(part, Field) and part.kind != "level"]


@dataclass(frozen=True)
class Judge(Fitter):
    """A fitter of a calibrated measurement. Every method is collective."""

    survey: Measurement
    errors: Channels
    odds: Odds
    least_error: float = 0.0
    """The share of an effect that the mesh misses of the parts in question, if it is unusual."""

    informant: Array | None = None
    """The fitted readings from whose residual the errors were last estimated."""

    @classmethod
    def of(cls, problem: Problem) -> "Judge":
        measurement = problem.measurement
        is_even = problem.calibration.is_even and not measurement.is_absolute
        cost = FIELD_COST if is_even else UNEVEN_COST
        unit = OBJECT_COST * measurement.caution
        odds = Odds(unit, unit * (2 * FIELD_COST if problem.contrast else cost))
        return cls(measurement, Canvas(problem), measurement.channels, odds)

    @property
    def problem(self) -> Problem:
        assert isinstance(self.canvas.medium, Problem)
        return self.canvas.medium

    def effect(self, readings: Array) -> Array:
        """Less what an even factor on the background would do, which the model gets right."""
        effect = super().effect(readings)
        return effect - self._evenly @ (self._evenly.T @ effect)

    @cached_property
    def _evenly(self) -> Array:
        names, responses = self.problem.equations.names, self.survey.site_responses
        rows = [names.index(name) for name in self.problem.calibration.levels]
        average, none = self.canvas.geometry.lattice.average, np.zeros((len(responses[0]), 0))
        even = [
            responses[row] @ average(field.natural_sizes(self.canvas, row, 0.0)[0]) for row in rows
        ]
        return orthonormal_range(self.errors.of_derivatives(np.column_stack([none, *even])))

    def for_uneven_body(self) -> "Judge":
        if self.problem.contrast:
            return self
        return replace(self, odds=replace(self.odds, of_field=UNEVEN_COST * self.odds.of_object))

    def lumpy(self, lumpiness: float) -> "Judge":
        """Errors beyond the noise come in lumps, and mimic an inclusion more easily."""
        cost = OBJECT_COST * max(self.survey.caution, lumpiness)
        return replace(
            self,
            odds=replace(
                self.odds, of_object=cost, of_field=self.odds.of_field * cost / self.odds.of_object
            ),
        )

    def informed_by(self, trial: Trial) -> "Judge":
        """With the errors estimated again, from what that fit leaves."""
        freedom = freedom_of(trial)
        channels = self.survey.estimate_channels(trial.readings, freedom).at_least(self.least_error)
        excess = float(np.mean(channels.residual(trial.readings) ** 2))
        # What even a field leaves is no body's doing, and inclusions must not live on it.
        return replace(self, errors=channels, informant=trial.readings).lumpy(
            min(excess, MOST_LUMPINESS) if freedom is None else excess
        )

    def certain_parts(self) -> list[Part]:
        """Those that every hypothesis of a change has."""
        if not self.survey.level or self.survey.is_absolute:
            return self.unchanged_parts()
        even = replace(field.level(self.canvas, 0), values=np.array([self.survey.level]))
        return [even, *self.unchanged_parts()]

    def unchanged_parts(self) -> list[Part]:
        """Those that even the empty body has."""
        names = self.problem.equations.names
        levels = self.problem.calibration.levels
        parts: list[Part] = [field.level(self.canvas, names.index(name)) for name in levels]
        return [*parts, *known_regions(self.canvas, self.problem.known)]

    def fields(self) -> list[Field]:
        """An uneven background, or an uneven change, in each coefficient that is sought."""
        canvas, survey, parts = self.canvas, self.survey, []
        for row, room in enumerate(canvas.upper > canvas.lower):
            if not anywhere(canvas.geometry.comm, room):
                continue
            is_change = not (survey.is_absolute or self.problem.equations.on_boundary[row])
            is_drift = survey.level_is_drift
            parts += [field.layers(canvas, row)] if survey.is_absolute else []
            parts.append(field.lumps(canvas, row, is_change=is_change, level_is_drift=is_drift))
        return parts

    def shortfall(self, readings: Array) -> float:
        """The share of the measured change that those readings leave, beyond the noise."""
        change = self.errors.residual(self.survey.empty)
        scales = self.errors.scales(
            EVEN_ERROR * (not self.canvas.geometry.region.is_remote), change
        )
        left, whole = (
            np.sum((scales * each) ** 2) for each in (self.errors.residual(readings), change)
        )
        beyond = left - np.sum(scales**2) - 3 * np.sqrt(2 * np.sum(scales**4))
        return float(np.sqrt(max(beyond, 0) / max(whole, 1e-300)))


def judge_of(trial: Trial) -> Judge:
    assert isinstance(trial.fitter, Judge)
    return trial.fitter
