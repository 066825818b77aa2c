"""Follow a calibrated instrument's frames. Most cost one solve; a search runs only on surprise."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..errors import SolverError
from ..findings.blind import blind_radii
from ..findings.blobs import is_speck
from ..findings.inclusion import Findings, Inclusion, Verdict
from ..findings.verdict import mismatch
from ..fitting import moves
from ..fitting.descent import limited_step, optimise
from ..fitting.field import field_change
from ..fitting.scene import Blob
from ..fitting.search import MOST_BLOBS, search
from ..fitting.trial import Fitter, Trial
from ..problem import Problem
from ..sensors.base import UNEVENNESS
from ..sensors.change import ChangeMeasurement
from ..support.arrays import Array
from ..support.reporting import log, warn
from .fields import Activity, LinearField
from .frame import Frame, described, on_cells
from .motion import Motion
from .names import Names

REVIEW = 64  # frames between two estimates of the errors, unless a frame calls for one
SURPRISING = 2.0  # a mean squared residual that the present errors do not allow
LINEAR = 0.025  # radii: a blob that is predicted as well as this needs no second solve
BIRTH = 1.5  # times a blob's cost: the linear gain for which a search is started
JUMP = 30.0  # a cost of the motion's prior past which the blobs may have jumped or left
FAINT = 60.0  # the χ² of a blob's effect below which it may be gone
PATIENCE = 0.9  # from frame to frame, of the gain that last started a search in vain
BUDGET = 40
LOYALTY = 30.0  # the evidence for which a series changes between inclusions and a field
SHARP_OBJECTS = (
    5.0  # times the unevenness: a fainter field is drift, if objects are of high contrast
)


@dataclass(frozen=True)
class Step:
    """A trial and the last Gauss–Newton step from it, which is not solved."""

    trial: Trial
    blobs: list[Blob]
    residual: Array
    evidence: float

    @classmethod
    def after(cls, trial: Trial) -> "Step":
        if not trial.blobs:
            return cls(trial, [], trial.residual, trial.evidence)
        step = limited_step(trial.blobs, *trial.normal_equations, 0.5)[0]
        shift = trial.jacobian @ step
        beliefs = step @ (2 * trial.belief.slope + trial.belief.precision @ step)
        gain = trial.weighing.cost - trial.fitter.weigh(trial.readings, shift).cost - beliefs
        return cls(trial, trial.scene.stepped(step), trial.residual + shift, trial.evidence - gain)

    @property
    def surprise(self) -> float:
        return float(np.mean(self.trial.weighing(self.residual) ** 2))

    @property
    def is_long(self) -> bool:
        pairs = zip(self.blobs, self.trial.blobs, strict=True)
        return any(
            np.linalg.norm(new.outline.centre - old.outline.centre)
            + abs(new.outline.radius - old.outline.radius)
            > LINEAR
            for new, old in pairs
        )


class Follower:
    """Collective."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self._motion, self._names = problem, Motion(), Names()
        self._activity, self._age, self._in_vain = Activity(), 0, 0.0
        self._fitter: Fitter | None = None
        self._missing, self._reviewed, self._is_field = np.zeros(0, dtype=bool), 0, False
        self._has_warned = False
        self._field: LinearField
        self._effects: list[Array]

    def blind(self) -> Array | None:
        """Under the errors as last estimated, if they have been."""
        return None if self._fitter is None else blind_radii(self.problem, self._effects)

    def follow(self, readings: Array, number: int, time: float) -> Frame:
        self._age += 1
        self._motion = self._motion.predicted()
        assert isinstance(self.problem.measurement, ChangeMeasurement)
        measurement = self.problem.measurement.with_readings(readings)
        problem = replace(self.problem, measurement=measurement)
        try:
            cause = problem.calibration.mismatch or measurement.fault
            step = None if cause else self._fitted(problem)
            cause = cause or (None if step else mismatch(problem))
        except SolverError as error:
            step, cause = None, str(error)
        if step is None:  # the tracks coast through it
            if not self._has_warned:
                warn(
                    f"Frame {number} is not explained, and later ones may not be: see frames.csv. "
                    f"{cause}"
                )
            self._has_warned = True
            nothing = Findings.nothing("unexplained", problem.equations.zero())
            return Frame(number, time, "unexplained", [], np.nan, lambda: (nothing, nothing.change))
        return self._frame(step, number, time)

    def _fitted(self, problem: Problem) -> Step | None:
        """None if the frame's readings cannot be this body's."""
        measurement, step = problem.measurement, None
        assert isinstance(measurement, ChangeMeasurement)
        is_due = self._age >= min(self._reviewed + REVIEW, 4 * self._reviewed)
        if self._fitter is not None and np.array_equal(measurement.missing, self._missing):
            channels = self._fitter.channels.retargeted(measurement.data)
            step = self._predicted(replace(self._fitter, problem=problem, channels=channels))
            is_due = is_due or self._surprise(step) > SURPRISING
        if step is None or is_due:
            if mismatch(problem):
                return None
            step = self._reviewed_step(problem, step)
        return step if self._is_field and not is_due else self._searched(step)

    def _predicted(self, fitter: Fitter, blobs: list[Blob] | None = None) -> Step:
        fitter = replace(fitter, belief=self._motion.belief)
        step = Step.after(fitter.trial(self._motion.blobs if blobs is None else blobs))
        if step.is_long:
            step = Step.after(optimise(step.trial, steps=4, tolerance=4.0))
        return step

    def _surprise(self, step: Step) -> float:
        if not self._is_field:
            return step.surprise
        left = (
            step.trial.residual
            + self._field.jacobian @ self._field.estimate(-step.trial.residual)[1].ravel()
        )
        return float(
            np.mean(step.trial.fitter.channels.weigh(left, step.trial.residual)(left) ** 2)
        )

    def _reviewed_step(self, problem: Problem, step: Step | None) -> Step:
        """Estimate the errors again, and all that depends on them."""
        measurement = problem.measurement
        assert isinstance(measurement, ChangeMeasurement)
        fitter = replace(
            self._fitter or Fitter.of(problem),
            problem=problem,
            channels=measurement.channels,
            lumpiness=1.0,
        )
        if step is not None and step.blobs:
            fitter = fitter.informed_by(step.trial.readings)
        self._fitter, self._missing, self._reviewed = fitter, measurement.missing, self._age
        self._field = LinearField(fitter)
        self._effects = fitter.on_lattice(problem.equations.zero(), measurement.empty_states)
        return self._predicted(fitter, step and step.blobs)

    def _searched(self, step: Step) -> Step:
        trial, self._in_vain = step.trial, PATIENCE * self._in_vain
        gain = max(
            gains.max() for gains, _, _ in moves.birth_gains(trial, self._effects, step.residual)
        )
        jacobian = trial.weighing(trial.jacobian)
        sizes = [jacobian[:, own.start + trial.blobs[0].outline.dim] for own in trial.scene.slices]
        is_faint = any(each @ each < FAINT * trial.blobs[0].outline.dim ** 2 for each in sizes)
        has_jumped = (
            self._motion.belief(step.blobs).cost > JUMP * max(1, len(step.blobs))
            if step.blobs
            else False
        )
        is_promising = gain > max(BIRTH * trial.fitter.blob_cost, 1.5 * self._in_vain)
        if not (is_promising or is_faint or has_jumped):
            return step

        def proposals(best: Trial) -> Iterator[tuple[str, list[Blob]]]:
            if (is_promising or has_jumped) and len(best.blobs) < MOST_BLOBS:
                yield from (
                    ("births", [*blobs[:-1], blobs[-1].plain()])
                    for blobs in itertools.islice(moves.births(best), 1)
                )
            yield from (
                ("removals", blobs)
                for blobs in moves.removals(best, certain=0.0 if has_jumped else moves.CERTAIN)
            )
            if has_jumped and any(blob.track for blob in best.blobs):
                yield "jumps", [replace(blob, track=None) for blob in best.blobs]

        start = optimise(trial, steps=3, tolerance=2.0)
        best = search(start, proposals, BUDGET, quiet=True).best
        log.debug(
            "frame %d: gain %.0f, faint %s, jumped %s, now %d",
            self._age,
            gain,
            is_faint,
            has_jumped,
            len(best.blobs),
        )
        self._in_vain = max(gain, self._in_vain) if best is start else 0.0
        return Step.after(best)

    def _frame(self, step: Step, number: int, time: float) -> Frame:
        trial, fitter = step.trial, step.trial.fitter
        problem, empty = fitter.problem, fitter.problem.measurement.empty
        evidence, logs = self._field.estimate(-fitter.channels.residual(empty))
        was_field, least = self._is_field, UNEVENNESS * (SHARP_OBJECTS if problem.contrast else 1)
        if was_field:  # it stays one through its faint frames, unless inclusions do better
            self._is_field = not step.blobs or evidence < step.evidence + LOYALTY
        else:
            self._is_field = abs(logs).max() > least and evidence < step.evidence - LOYALTY * bool(
                self._motion.blobs
            )
        shown: list[Blob] = []
        inclusions: list[Inclusion] = []
        findings, residual = None, step.residual
        verdict: Verdict = "empty"
        if self._is_field:
            self._motion = Motion()
            if evidence - self._field.odds < fitter.weigh(empty).cost or abs(logs).max() > least:
                inclusions, findings = self._regions(fitter, logs)
                verdict, residual = (
                    "field",
                    fitter.channels.residual(empty) + self._field.jacobian @ logs.ravel(),
                )
        else:
            shown, inclusions = self._updated(step)
            verdict = "inclusions" if shown else "empty"

        def paint() -> tuple[Findings, Array]:
            return findings or on_cells(fitter.canvas, shown, verdict), field_change(fitter, logs)[
                0
            ]

        fitted = trial.readings - empty if findings is None else self._field.readings(logs)
        readings = {"measured": problem.measurement.data - empty, "fitted": fitted}
        return Frame(
            number, time, verdict, inclusions, float(np.sqrt(np.mean(residual**2))), paint, readings
        )

    def _updated(self, step: Step) -> tuple[list[Blob], list[Inclusion]]:
        trial = step.trial
        covariance = np.linalg.inv(trial.normal_equations[1]) if step.blobs else np.zeros((0, 0))
        real = [not is_speck(trial.scene, np.array([index])) for index in range(len(step.blobs))]
        rows = np.flatnonzero(np.repeat(real, [len(blob.parameters) for blob in step.blobs]))
        motion = self._motion.updated(
            list(itertools.compress(step.blobs, real)), covariance[np.ix_(rows, rows)]
        )
        tracks = self._names.assign(
            [(blob.track, blob.material.kind, blob.outline.centre) for blob in motion.blobs]
        )
        self._motion = motion.named(tracks)
        errors = np.sqrt(np.diag(covariance)[rows]).reshape(len(tracks), -1) if tracks else []
        place = self.problem.calibration.place_error
        pairs = zip(self._motion.blobs, errors, strict=True)
        return self._motion.blobs, [
            described(trial.fitter.canvas, blob, each, place) for blob, each in pairs
        ]

    def _regions(self, fitter: Fitter, logs: Array) -> tuple[list[Inclusion], Findings]:
        found, findings = self._activity.regions(fitter, logs)
        geometry = self.problem.geometry
        places = [
            (None, each.coefficient, (each.centroid - geometry.centroid) / geometry.radius)
            for each in found
        ]
        return [
            replace(each, track=track)
            for each, track in zip(found, self._names.assign(places), strict=True)
        ], findings
