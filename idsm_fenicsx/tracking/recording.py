"""Follow a calibrated instrument's frames. Most cost one solve; a search runs only on surprise."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from ..errors import SolverError
from ..findings.blobs import BlobPosterior, is_speck
from ..findings.detection import detection_limits
from ..findings.doubts import LARGE_DRIFT, warn_of_drift
from ..findings.inclusion import Findings, Inclusion, Verdict
from ..findings.trust import Misfit, mismatch
from ..fitting.descent import descend
from ..fitting.trial import Trial
from ..parts.blob import Blob
from ..problem.measurement import UNEVENNESS
from ..problem.problem import Problem
from ..search.births import Births, births
from ..search.blobs import removals
from ..search.inversion import Inversion, inversion_of
from ..search.loop import Move, search
from ..sensors.change import ChangeMeasurement
from ..support.arrays import Array
from ..support.reporting import doubt
from .fields import Activity, LinearField
from .frame import Frame, followed, on_cells
from .motion import Motion
from .names import MEMORY, Names
from .step import Step, joinings, overlap, plain

REVIEW = 128  # frames between two estimates of the errors, unless a frame calls for one
SURPRISING, FIELD_SURPRISING = 2.5, 5.0  # mean squared residuals that the errors do not allow
REGROWTH = 1.5  # of a field, for which its prior is chosen again
PROMISING = 20.0  # the linear gain of a new blob for which a search is started
FAINT = 80.0  # the χ² of a blob's effect below which it may be gone
JUMP = 40.0  # the cost of its motion past which a blob has jumped, or gone
PATIENCE = 0.95  # from frame to frame, of the gain that last started a search in vain
REST = 4  # frames between two searches for a faint blob's removal
BUDGET = 40
LASTING_COST = 24.0  # −2 log of the prior odds against one more object
LOYALTY = 30.0  # the evidence for which a series changes between inclusions and a field
VAGUE = 0.03  # a roughness past which the body is too ill known to favour sharp outlines
PLAIN_FIELD, LASTING = 0.1, 3  # in any other, a field that is fainter or briefer is drift
ROUGH_FIT = 0.2  # a model error that calls for a search


@dataclass(frozen=True)
class Review:
    """The errors as estimated in one frame, and what depends on them."""

    fitter: Inversion
    field: LinearField
    effects: list[Array]
    missing: Array
    age: int


class Follower:
    """`rate` is the usual number of frames in a unit of time. Collective."""

    def __init__(self, problem: Problem, rate: float) -> None:
        assert isinstance(problem.measurement, ChangeMeasurement)
        self.problem, self._calibrated = problem, problem.measurement
        self._motion, self._names, self._activity = Motion(), Names(), Activity()
        self._review: Review | None = None
        self._rate, self._time = rate, 0.0
        self._age = self._searched_at = self._field_frames = 0
        self._in_vain, self._is_field, self._has_warned = 0.0, False, False
        self._has_left = self._has_drifted = False
        self._tolerated = 0.0  # the model error that the last search left
        is_vague = self._calibrated.roughness > VAGUE and not problem.contrast
        self._handicap = 2 * LOYALTY * is_vague

    def blind(self) -> Array | None:
        """Under the errors as last estimated, if they have been."""
        return (
            None if self._review is None else detection_limits(self.problem, self._review.effects)
        )

    def follow(self, readings: Array, number: int, time: float) -> Frame:
        for _ in range(np.clip(round((time - self._time) * self._rate), 1, MEMORY)):
            self._motion = self._motion.predicted()
        self._age, self._time = self._age + 1, time
        measurement = self._calibrated.with_readings(readings)
        problem = replace(self.problem, measurement=measurement)
        try:
            cause = problem.calibration.mismatch or measurement.fault
            step = None if cause else self._fitted(problem, measurement.missing)
            cause = cause or (None if step else mismatch(problem))
        except SolverError as error:
            step, cause = None, str(error)
        if step is not None:
            return self._frame(step, number, time)
        if not self._has_warned:
            doubt(
                "mismatch",
                f"Frame {number} is not explained, and later ones may not be: see frames.csv. "
                f"{cause}",
            )
        self._has_warned = True  # the tracks coast through it
        nothing = Findings.nothing("unexplained", problem.equations.zero())
        return Frame(number, time, "unexplained", [], np.nan, lambda: (nothing, nothing.change))

    def _fitted(self, problem: Problem, missing: Array) -> Step | None:
        """None if the frame's readings cannot be this body's."""
        review, step, measurement = self._review, None, problem.measurement
        if review is not None and np.array_equal(missing, review.missing):
            whitener = review.fitter.errors.retargeted(measurement.data)
            step = Step.fitted(
                replace(review.fitter, survey=measurement, errors=whitener), self._motion
            )
            has_grown = (
                np.linalg.norm(measurement.data - measurement.empty)
                > REGROWTH * review.field.built_for
            )
            if self._is_field:
                is_due = has_grown or review.field.surprise(step.trial) > FIELD_SURPRISING
            else:
                is_due = step.surprise > SURPRISING or self._age >= min(
                    review.age + REVIEW, 8 * review.age
                )
            is_due = is_due or (has_grown and self._handicap > 0)
            if not (is_due or self._is_field):
                before, step = step, self._searched(step, review)
                is_due = len(step.blobs) > len(
                    before.blobs
                )  # a birth must stand under fresh errors
            if not is_due:
                return step
        if mismatch(problem):
            return None
        self._in_vain = 0.0
        # One frame that is plainly a body's vouches for the instrument in all.
        self.problem = replace(self.problem, calibration=replace(problem.calibration, doubt=None))
        fitter = review.fitter if review else Inversion.of(problem)
        fitter = replace(fitter, survey=measurement, errors=measurement.whitener)
        self._review = review = self._reviewed(fitter, missing)
        step = self._searched(
            Step.fitted(review.fitter, self._motion, step.trial if step else None), review
        )
        if step.blobs:
            self._review = self._reviewed(review.fitter.informed_by(step.trial), missing)
            step = Step.fitted(self._review.fitter, self._motion, step.trial)
            step = self._searched(step, self._review) if len(step.blobs) > 1 else step
        return step

    def _reviewed(self, fitter: Inversion, missing: Array) -> Review:
        # A model's error lasts for many frames, as an object does, and so mimics one better.
        fitter = replace(fitter, odds=replace(fitter.odds, of_blob=LASTING_COST))
        return Review(
            fitter, LinearField(fitter), fitter.trial([]).site_effects, missing, self._age
        )

    def _searched(self, step: Step, review: Review) -> Step:
        """Births and removals are judged as in a still. Then the tracks take their blobs back."""
        trial, self._in_vain = step.trial, PATIENCE * self._in_vain
        gain = max((each[0] for each in Births(trial, review.effects).peaks), default=0.0)
        is_promising = gain > max(PROMISING, 1.5 * self._in_vain)
        # A missing object passes for a model error, which hides its gain. So that must not leap.
        self._tolerated *= PATIENCE
        is_promising |= bool(step.blobs) and trial.weights.error > ROUGH_FIT + 2 * self._tolerated
        has_jumped = any(self._has_jumped(blob) for blob in step.blobs)
        is_rested = self._age >= self._searched_at + REST or review.age == self._age
        if not (
            is_promising
            or has_jumped
            or (
                is_rested
                and step.blobs
                and (
                    step.weakest() < FAINT or overlap(step.blobs) or trial.weights.error > ROUGH_FIT
                )
            )
        ):
            return step

        def newcomers(best: Trial) -> list[Move]:
            return [
                replace(each, parts=plain(each.parts)) for each in itertools.islice(births(best), 1)
            ]

        proposers = [newcomers, removals, joinings]
        start = descend(step.still, steps=6, tolerance=2.0)
        best, self._searched_at = (
            search([start], proposers[0 if is_promising or has_jumped else 1 :], BUDGET).best,
            self._age,
        )
        if best.blobs and best.weights.error > ROUGH_FIT + 2 * self._tolerated:
            # The last frame's objects may all be gone, and would only mislead.
            afresh = search([start.fitter.trial([])], proposers, BUDGET)
            best = min(best, afresh.best, key=lambda each: each.marginal_cost)
        # Two ellipses may fit an outline better than one, but they are one object.
        while overlap(best.blobs) and (merged := joinings(best)):
            best = descend(best.fitter.trial(merged[0].parts, best), steps=6, tolerance=2.0)
        self._tolerated = best.weights.error * bool(best.blobs)
        self._in_vain = (
            max(gain, self._in_vain) if len(best.blobs) <= len(start.blobs) else self._in_vain
        )
        if best is start and not has_jumped:
            return step
        blobs = [
            replace(blob, track=None) if self._has_jumped(blob) else blob for blob in best.blobs
        ]
        return Step.fitted(trial.fitter, self._motion, trial.fitter.trial(blobs, best))

    def _has_jumped(self, blob: Blob) -> bool:
        return blob.track is not None and self._motion.prior([blob]).cost > JUMP

    def _choose_kind(self, step: Step, evidence: float, peak: float) -> None:
        """Whether the series is one of a field now. `evidence` and `peak` are the field's."""
        sharp = (
            step.still.marginal_cost - step.gain + self._handicap
            if step.blobs
            else step.trial.marginal_cost
        )
        if self._is_field:  # it stays one through its faint frames
            is_sharp = step.blobs and step.trial.weights.error < ROUGH_FIT
            self._is_field = not (is_sharp and sharp < evidence - LOYALTY)
            return
        least, margin = (UNEVENNESS, 0.0) if self._handicap else (PLAIN_FIELD, LOYALTY)
        self._field_frames = (self._field_frames + 1) * (peak > least and evidence < sharp - margin)
        self._is_field = self._field_frames >= (1 if self._handicap else LASTING)

    def _frame(self, step: Step, number: int, time: float) -> Frame:
        assert self._review is not None
        fitter, field = inversion_of(step.trial), self._review.field
        measurement, change = fitter.survey, -fitter.errors.residual(fitter.survey.empty)
        evidence, logs = field.estimate(change)
        self._activity.add(logs)
        self._choose_kind(step, evidence, float(abs(logs).max()))
        verdict: Verdict
        shown: list[Blob]
        if self._is_field:
            self._motion, shown, residual = Motion(), [], field.jacobian @ logs.ravel() - change
            inclusions, findings = self._regions(field, logs)
            verdict, fitted = "field", field.readings(logs)
            if (
                abs(logs).max() < UNEVENNESS
                and evidence - field.odds > fitter.errors.weigh(-change, 0 * change).cost
            ):
                verdict, inclusions, findings = "empty", [], None
        else:
            (shown, inclusions), findings, residual = self._updated(step), None, step.residual
            verdict, fitted = (
                "inclusions" if shown else "empty",
                step.readings - measurement.empty,
            )

        misfit = float(np.sqrt(np.mean(residual**2)))
        left = Misfit.of(fitter, measurement.empty + fitted)
        if not (left.passes or self._has_left):
            self._has_left, said = True, left.in_words(measurement)
            doubt("misfit", f"Frame {number}, and perhaps later ones: see frames.csv. {said}")
        if not self._has_drifted:
            drift = measurement.drift(measurement.empty + fitted, fitter.errors)
            self._has_drifted = abs(drift) > LARGE_DRIFT
            warn_of_drift(measurement, drift * self._has_drifted)

        def paint() -> tuple[Findings, Array]:
            return findings or on_cells(fitter.body, shown, verdict), field.on_cells(logs)

        readings = {"measured": measurement.data - measurement.empty, "fitted": fitted}
        return Frame(number, time, verdict, inclusions, misfit, paint, readings, not left.passes)

    def _updated(self, step: Step) -> tuple[list[Blob], list[Inclusion]]:
        trial = step.trial
        covariance = trial.covariance if step.blobs else np.zeros((0, 0))
        real = [not is_speck(trial.scene, np.array([index])) for index in range(len(step.blobs))]
        rows = np.flatnonzero(np.repeat(real, [len(blob.parameters) for blob in step.blobs]))
        motion = self._motion.updated(
            list(itertools.compress(step.blobs, real)), covariance[np.ix_(rows, rows)]
        )
        tracks = self._names.assign(
            [(blob.track, blob.material.kind, blob.outline.centre) for blob in motion.blobs]
        )
        self._motion = motion.named(tracks)
        if not tracks:
            return [], []
        # The model's errors last from frame to frame, so the error bars are those of one alone.
        groups = [np.array([index]) for index in np.flatnonzero(real)]
        found = map(BlobPosterior(step.still, self.problem.calibration).inclusion, groups)
        pairs = zip(found, self._motion.blobs, strict=True)
        return self._motion.blobs, [followed(trial.fitter.body, blob, each) for each, blob in pairs]

    def _regions(self, field: LinearField, logs: Array) -> tuple[list[Inclusion], Findings | None]:
        found, findings = self._activity.regions(self.problem, field, logs)
        return self._names.of_regions(found, self.problem.geometry), findings
