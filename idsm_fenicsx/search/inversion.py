"""What all of a problem's hypotheses share: their errors, their prior odds, and what is known."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..fitting.logs import Logs
from ..fitting.trial import Fitter, Trial
from ..fitting.tuning import as_fitted
from ..noise.likelihood import Whitener, orthonormal_range
from ..parts import field
from ..parts.base import Part
from ..parts.blob import Blob
from ..parts.body import ScaledBody
from ..parts.gaussian import is_open
from ..parts.interface import Horizon, Interface
from ..parts.known import known_regions
from ..problem.assumptions import Assumptions
from ..problem.measurement import Measurement
from ..problem.problem import Problem
from ..support.arrays import Array
from .loop import FORBIDDEN

# −2 log of the prior odds against a field: where the body is thought to be even, and elsewhere.
# The first has so much more for its spread over its length, as a steep change is rarely smooth.
FIELD_COST, USUAL_FIELD_COST, STEEP_COST = 28.0, 4.0, 25.0
# A model's error may look like one more object. So one costs up to this much more, unless its
# share of the effect passes that error by the second number as a factor.
MIMIC_COST, MIMIC_REACH = 24.0, 2.0
MIMIC_SHARE = 0.25  # or so much, for each number in which that error outweighs the noise
BUMP = 0.5  # the log contrast under which an object in a field is likelier to be a bump of it
# An empty body hides most of a model's faults, such as its lack of height. So they may miss an
# effect by so many times the reference's roughness, up to the second number more than it.
TELLING, MOST_MIMICKING = 8.0, 0.15
# The ground's lumps have heavier tails than a field's, and most of all at the surface. So a body
# there costs this much times the field's squared slope, and so much more if it crops out.
BURIED_COST, OUTCROP_COST = 0.12, 20.0
# Readings fix only the product of a thin bed's thickness and contrast, so it can stand for any lump
# or anisotropy. It costs this much, unless its base lies deeper than its top by that log ratio.
SHEET_COST, THICK_BED = 60.0, 0.8
SHADOW_COST, SHADOW_REACH = 40.0, 2.0  # of such a body; and its distance, over the sum of the radii
THIN, THIN_COST = 3.0, 20.0  # a length over a width; and its cost, where cracks are sought too
CUT_ERROR = 1.5  # times the cell size, in radii: the share of its effect that a crack's stairs miss
STATED = 0.03  # the spread of p about a value that is listed


@dataclass(frozen=True)
class Odds:
    """−2 log of the prior odds against a hypothesis."""

    given: Assumptions
    of_field: float
    of_slope: float
    """For each unit of a field's spread over its length."""
    of_blob: float = 0.0
    """A body is expected to hold one inclusion, so one more costs only its parameters."""
    burial: Callable[[Array], Array] | None = None
    """Of points, if they lie in the ground."""

    def __call__(self, parts: Sequence[Part]) -> float:
        blobs, (least, most) = [each for each in parts if isinstance(each, Blob)], self.given.counts
        cost = sum(part.rarity for part in parts) + self.of_blob * len(blobs)
        cost += FORBIDDEN * max(least - len(blobs), len(blobs) - most, 0)
        if self.given.interfaces is not None:
            count = sum(isinstance(each, Interface) for each in parts)
            cost += FORBIDDEN * abs(count - self.given.interfaces)
            horizons = sum(isinstance(each, Horizon) for each in parts)
            cost += FORBIDDEN * max(self.given.horizons - horizons, 0)
        for one, other in itertools.combinations(parts, 2):
            if isinstance(one, Horizon) and isinstance(other, Horizon):
                thickness = abs(np.mean(one.log_depths - other.log_depths))
                cost += SHEET_COST * max(1 - thickness / THICK_BED, 0)
        if fields := list(filter(is_open, field.uneven(parts))):
            slopes = [each.spread / each.kernel.length for each in fields if each.lattice]
            cost += self.of_field + self.of_slope * max(slopes, default=0.0)
            if self.burial:
                cost += BURIED_COST * len(blobs) * max(slopes, default=0.0) ** 2
                cost += SHADOW_COST * len(shadows(blobs))
                for outline in (each.outline for each in blobs):
                    cover = self.burial(outline.centre[None])[0] / outline.radius
                    cost += OUTCROP_COST * np.clip(2 - 2 * cover, 0, 1)
        if self.given.cracks:  # a thin insulator is then a crack by another name
            cost += THIN_COST * sum(map(is_thin, blobs))
        return cost


def shadows(blobs: Sequence[Blob]) -> list[Blob]:
    """Those that lie close under one of the other sign. A section puts one under any short body."""
    found = []
    for upper, lower in itertools.permutations(blobs, 2):
        *across, down = upper.outline.centre - lower.outline.centre
        reach = upper.outline.radius + lower.outline.radius
        is_under = lower.outline.dim == 2 and abs(across[0]) < down < SHADOW_REACH * reach
        found += [lower] * bool(is_under and upper.material.sign != lower.material.sign)
    return found


def is_thin(blob: Blob) -> bool:
    return blob.material.sign < 0 and blob.outline.slenderness > THIN


@dataclass(frozen=True)
class Inversion(Fitter):
    """A fitter of a calibrated measurement. Every method is collective."""

    survey: Measurement
    errors: Whitener
    odds: Odds

    @classmethod
    def of(cls, problem: Problem) -> "Inversion":
        """Under the errors that the data alone show, and whatever is said of the inclusions."""
        # A field is no surprise where nothing shows the body to be even, or all of it has changed.
        is_even = not (problem.measurement.is_absolute or problem.measurement.level)
        of_field, of_slope = (FIELD_COST, STEEP_COST) if is_even else (USUAL_FIELD_COST, 0.0)
        if problem.contrast:  # a faint field may lie beside such objects, but none stands for them
            of_field, of_slope = FIELD_COST, 4 * STEEP_COST
        odds = Odds(replace(problem.given, count=None, shape="any", values={}), of_field, of_slope)
        body, measurement = ScaledBody(problem), problem.measurement
        if problem.is_ground:
            odds = replace(odds, burial=body.burial)
        logs = Logs(body, problem.given.logs) if problem.given.logs else None
        fitter = cls(measurement, body, measurement.whitener, odds, logs=logs)
        return fitter._under(fitter.errors)

    @property
    def problem(self) -> Problem:
        assert isinstance(self.body.medium, Problem)
        return self.body.medium

    def trial(self, parts: Iterable[Part], near: Trial | None = None) -> Trial:
        conforming = (self._conformed(each) if isinstance(each, Blob) else each for each in parts)
        return super().trial(filter(None, conforming), near)

    def informed_by(self, trial: Trial) -> "Inversion":
        """With the errors estimated again, about that fit."""
        return self._under(self.survey.estimate_errors(as_fitted(trial)))

    def effect(self, change: Array) -> Array:
        """Less what an even factor on the background would do, which the model gets right."""
        return change - self._evenly @ (self._evenly.T @ change)

    def surcharges(self, trial: Trial) -> Array:
        mimicry = self._mimicry(trial, own_effects(trial), trial.weights.error)
        if any(map(is_open, field.uneven(trial.parts))):
            mimicry += (BUMP / np.logaddexp(0, [blob.p for blob in trial.blobs])) ** 4
        return _mimic_cost(trial) * mimicry / (1 + mimicry)

    def least_surcharge(self, trial: Trial, effect: float) -> float:
        """For one more blob, whose whitened effect is of that size, if it leaves a good fit."""
        (mimicry,) = self._mimicry(trial, np.array([effect]), self.errors.least_error)
        return float(_mimic_cost(trial) * mimicry / (1 + mimicry))

    def _mimicry(self, trial: Trial, effects: Array, error: float) -> Array:
        roughness = self.survey.roughness
        error = min(TELLING * roughness + error, MOST_MIMICKING + roughness)
        mimicry = (MIMIC_REACH * error * np.linalg.norm(trial.effect) / (effects + 1e-100)) ** 2
        return (
            mimicry + (TELLING * roughness) ** 2
        )  # under a rough model, any change may look sharp

    def certain_parts(self, *, has_changed: bool = True) -> list[Part]:
        """Those that every hypothesis has, or every one in which the body has changed."""
        problem, survey = self.problem, self.survey
        rows = map(problem.equations.names.index, problem.calibration.levels)
        parts: list[Part] = [field.level(self.body, row) for row in rows]
        if has_changed and survey.level and not survey.is_absolute:
            parts.append(replace(field.level(self.body, 0), values=np.array([survey.level])))
        return [*parts, *known_regions(self.body, problem.known)]

    def listed(self, blob: Blob) -> list[Blob] | None:
        """The blob with each value that it may have, the nearest first; None if any will do."""
        values = self.odds.given.values.get(self.problem.equations.names[blob.material.row])
        if values is None:
            return None
        choices = (p for p in map(blob.material.p_of, values) if p is not None)
        return [
            replace(blob.with_p(p), material=replace(blob.material, expected=(p, STATED)))
            for p in sorted(choices, key=lambda p: abs(p - blob.p))
        ]

    def _conformed(self, blob: Blob) -> Blob | None:
        shape = self.odds.given.shape
        if shape != "any" and len(blob.outline.ripples):
            blob = blob.plain()
        if shape == "round" and not blob.is_round:
            blob = replace(blob.with_parameters(blob.parameters), is_round=True)
            blob.outline.stretch[:] = 0
        listed = None if blob.material.expected[1] == STATED else self.listed(blob)
        return blob if listed is None else next(iter(listed), None)

    def _under(self, errors: Whitener) -> "Inversion":
        geometry = self.body.geometry
        if self.odds.given.cracks:
            errors = errors.at_least(CUT_ERROR * geometry.cell_size / geometry.radius)
        return replace(self, errors=errors.padded(self.logs.count) if self.logs else errors)

    @cached_property
    def _evenly(self) -> Array:
        names, responses = self.problem.equations.names, self.survey.site_responses
        rows = [names.index(name) for name in self.problem.calibration.levels]
        rows = rows or [0] * bool(self.survey.level)
        average, none = self.body.geometry.lattice.average, np.zeros((len(responses[0]), 0))
        even = [
            responses[row] @ average(field.natural_sizes(self.body, row, 0.0)[0]) for row in rows
        ]
        return orthonormal_range(self.errors.of_derivatives(np.column_stack([none, *even])))


def _mimic_cost(trial: Trial) -> float:
    """A model's error is systematic, so a blob that mimics some of it gains on every number."""
    weights = trial.weights
    return max(MIMIC_COST, MIMIC_SHARE * float(np.sum(1 - weights.noise * weights.scales**2)))


def own_effects(trial: Trial) -> Array:
    """The size of each blob's effect, less what the others could do by moving or growing."""
    dim, starts = trial.fitter.body.geometry.dim, [span.start for span in trial.scene.blob_slices]
    sizes = []
    for start in starts:
        effect = trial.jacobian[:, start + dim] / dim
        others = trial.jacobian[:, [at + k for at in starts if at != start for k in range(dim + 1)]]
        sizes.append(np.linalg.norm(effect - others @ np.linalg.lstsq(others, effect)[0]))
    return np.array(sizes)


def inversion_of(trial: Trial) -> Inversion:
    assert isinstance(trial.fitter, Inversion)
    return trial.fitter
