"""Inclusions in a body with time: a window of knots slides along, and segments leave behind it."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..findings.detection import detection_limits
from ..findings.inclusion import Inclusion, Verdict
from ..findings.regions import regions_of
from ..fitting.descent import limited_step
from ..fitting.trial import Trial
from ..fitting.tuning import fit
from ..noise.bounded import sharpened
from ..noise.likelihood import Weights
from ..parts.blob import Blob
from ..parts.body import ScaledBody
from ..parts.path import Past, Path
from ..problem.medium import Medium
from ..problem.method import Method
from ..sampling.moving import MovingSampler
from ..search.loop import Move, search
from ..search.paths import path_births, path_removals
from ..sensors.points.timed import TimedSensors
from ..sensors.points.timed_errors import SteppedReadings
from ..solvers.stepping import Stepper
from ..support.arrays import Array
from ..support.parallel import anywhere
from ..support.reporting import doubt
from .frame import Frame, described, on_cells
from .names import Names
from .window import KNOT_STEPS, Candidates, Window, WindowFitter

SEGMENT = 0.1  # times R²/σ, in which a change diffuses about a third of the radius
SEGMENT_STEPS = 4
INTERVALS = 5  # between knots, in a window
RECENT = 3  # intervals in which a newcomer is looked for
BUDGET, FIRST_BUDGET = 15, 120  # marches in one window's search
SCORINGS = 3  # steps of Fisher scoring, which need no solve
POOR_FIT, HOPELESS = 1.5, 4.0  # times the noise


def segment_length(medium: Medium, times: Array, method: Method) -> float:
    """Unless it is given, a whole number of the readings' intervals."""
    gap = float(np.median(np.diff(times)))
    natural = SEGMENT * medium.geometry.radius**2 / medium.scales.conductivity
    natural = min(natural, float(np.ptp(times)) / 4)
    return method.segment or float(f"{max(round(natural / gap), 1) * gap:.10g}")


class TimedFollower:
    """`errors` yields what this mesh misses of the empty body's readings, step after step."""

    def __init__(
        self,
        medium: Medium,
        sensors: TimedSensors,
        segment: float,
        method: Method,
        errors: Iterator[Array],
    ) -> None:
        self._medium, self._sensors, self._segment = medium, sensors, segment
        self._body, self._names = ScaledBody(medium), Names()
        self._stepper = Stepper(sensors.layout, segment / SEGMENT_STEPS)
        size = medium.geometry.cell_size / medium.geometry.radius
        self._readings = SteppedReadings(sensors.data, self._stepper.step, errors, size)
        self._sampler = MovingSampler(medium, sensors, segment, method)
        self._refine = method.refine is not False
        times = sensors.data.times
        self.count = int(np.ptp(times) / segment + 1e-6)
        lattice = medium.geometry.lattice
        on_grid = (np.round(lattice.centres / lattice.spacing) % 2 == 0).all(axis=1)
        self._sites = np.flatnonzero(lattice.inner & on_grid)
        self._bumps = lattice.bumps[:, self._sites].toarray() / lattice.masses[self._sites]
        self._rows = [
            row
            for row, room in enumerate(medium.upper > medium.lower)
            if anywhere(medium.geometry.comm, room)
        ]
        self.blind: Array | None = None

    def frames(self) -> Iterator[Frame]:
        step, total = self._stepper.step, self.count * SEGMENT_STEPS
        states, first, number = self._sensors.initial_states(), 0, 0
        start, paths = float(self._sensors.data.times[0]), list[Path]()
        past = Past()
        while number < self.count:
            last = min(first + INTERVALS * KNOT_STEPS, total)
            readings = self._readings.between(first, last)
            window = Window(
                self._body,
                self._sensors,
                self._stepper,
                start + first * step,
                states,
                *readings,
                first == 0,
            )
            fitter = WindowFitter.of(window, past)
            best = self._fitted(fitter, [path.slid(window.knots) for path in paths])
            paths = _sharpened(best)
            tracks = self._names.assign(
                [(path.track, path.material.kind, path.knots[0, :-2]) for path in paths]
            )
            paths = [replace(path, track=track) for path, track in zip(paths, tracks, strict=True)]
            while number < self.count and (
                last == total or (number + 0.5) * SEGMENT_STEPS < first + KNOT_STEPS
            ):
                number += 1
                yield self._frame(window, best, paths, number)
            if last < total:
                past, states = fitter.remembered(best, tracks), best.solution.states
                first += KNOT_STEPS

    def _fitted(self, fitter: WindowFitter, paths: list[Path]) -> Trial:
        window = fitter.window
        steps = max(len(window.values) - RECENT * KNOT_STEPS, 0) * (not window.is_first)
        candidates = Candidates(self._bumps, self._rows, window.start + steps * self._stepper.step)

        def births(trial: Trial) -> Iterator[Move]:
            effects = fitter.errors(window.march(trial.scene, candidates)[1][:, trial.scene.size :])
            if self.blind is None:
                self._note_blindness(effects)
            return path_births(
                trial, effects, self._rows, self._sites, candidates.since, window.knots
            )

        start = fit(fitter.trial([window.state_error(), *paths]), steps=3, tolerance=3.0)
        budget = FIRST_BUDGET if window.is_first else BUDGET
        return search([start], [births, path_removals] * self._refine, budget).best

    def _note_blindness(self, effects: Array) -> None:
        """From the first window: each site takes the signal of the nearest one that was probed."""
        lattice, signals = (
            self._medium.geometry.lattice,
            np.zeros((len(self._body.strengths), len(self._sites))),
        )
        signals[self._rows] = np.linalg.norm(effects, axis=0).reshape(len(self._rows), -1)
        nearest = np.linalg.norm(
            lattice.centres[:, None] - lattice.centres[self._sites], axis=2
        ).argmin(axis=1)
        self.blind = detection_limits(
            self._medium, [each[None, nearest] * lattice.masses for each in signals]
        )

    def _frame(self, window: Window, trial: Trial, paths: list[Path], number: int) -> Frame:
        start = float(self._sensors.data.times[0]) + (number - 1) * self._segment
        time, sampled = start + self._segment / 2, self._sampler.image(start)
        place, seen = window.place(time), max(np.isfinite(window.deviations).sum(), 1)
        misfit = float(np.sqrt(trial.residual @ trial.residual / seen))
        errors = np.sqrt(trial.covariance.diagonal())
        nearest = [
            errors[own].reshape(window.knots, -1)[round(place)] for own in trial.scene.slices[1:]
        ]
        present = [
            (path.at(place), each)
            for path, each in zip(paths, nearest, strict=True)
            if time >= path.since
        ]
        if misfit > POOR_FIT:
            doubt(
                "misfit",
                "In some segments the inclusions leave far more than the noise. Check the model, "
                "the loads, the initial state and the bounds.",
            )
        present = present if misfit < HOPELESS else []
        blobs = [blob for blob, _ in present]
        verdict: Verdict = (
            "unexplained" if misfit >= HOPELESS else "inclusions" if blobs else "empty"
        )
        inclusions = _joined(blobs, [described(self._body, *pair) for pair in present])
        findings = on_cells(self._body, blobs, verdict)
        if not self._refine:
            findings = regions_of(self._medium, sampled, is_fitted=False)
            inclusions = self._names.of_regions(findings.inclusions, self._medium.geometry)
        row = min(int(place * KNOT_STEPS), len(window.values) - 1)
        fitted = trial.readings.reshape(window.values.shape)
        readings = {"measured": window.values[row].T.ravel(), "fitted": fitted[row].T.ravel()}
        return Frame(
            number,
            round(time, 10),
            findings.verdict,
            inclusions,
            misfit,
            lambda: (findings, sampled),
            readings,
            misfit > POOR_FIT or not self._refine,
        )


def _sharpened(trial: Trial) -> list[Path]:
    """The paths after some linear steps, which make the most of noise that has a hard bound."""
    is_seen, white = trial.residual != 0, np.zeros(trial.scene.size)
    if not trial.objects or not is_seen.any():
        return trial.of_kind(Path)
    for _ in range(SCORINGS):
        residual = trial.residual + trial.jacobian @ trial.linear.to_step(white)
        residual[is_seen], noise = sharpened(residual[is_seen])
        linear = trial.linear_under(Weights(0.0, np.full(len(residual), 1 / noise)))
        linear = replace(linear, residual=residual / noise, offsets=linear.offsets + white)
        white = white + limited_step(linear, trial.limits, 1 / SCORINGS)[0]
    parts = trial.stepped(trial.comm.bcast(linear.to_step(white)))
    return [each for each in parts if isinstance(each, Path)]


def _joined(blobs: list[Blob], inclusions: list[Inclusion]) -> list[Inclusion]:
    """Blobs of one kind that overlap are one inclusion, under the oldest track."""
    overlap = np.zeros((len(blobs), len(blobs)))
    for (i, one), (j, other) in itertools.combinations(enumerate(blobs), 2):
        gap = np.linalg.norm(one.outline.centre - other.outline.centre)
        overlap[i, j] = one.material.kind == other.material.kind and gap < max(
            one.outline.radius, other.outline.radius
        )
    count, labels = connected_components(overlap, directed=False)
    joined = []
    for group in (
        [inclusions[i] for i in np.flatnonzero(labels == label)] for label in range(count)
    ):
        centroid = np.average(
            [each.centroid for each in group], axis=0, weights=[each.size for each in group]
        )
        joined.append(
            replace(
                group[0], centroid=tuple(centroid.tolist()), size=max(each.size for each in group)
            )
        )
    return joined
