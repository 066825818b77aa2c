"""Inclusions in a body with time: a window of knots slides along, and segments leave behind it."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy
from scipy.sparse.csgraph import connected_components

from ..findings.detection import detection_limits
from ..findings.inclusion import Inclusion
from ..findings.regions import regions_of
from ..fitting.descent import descend
from ..fitting.least_squares import LeastSquares
from ..parts.blob import Blob
from ..parts.body import TYPICAL_RADIUS, ScaledBody
from ..problem.medium import Medium
from ..problem.method import Method
from ..sampling.moving import MovingSampler
from ..sensors.points.timed import TimedSensors, between
from ..solvers.stepping import Stepper
from ..support.arrays import Array
from ..support.parallel import anywhere
from ..support.reporting import doubt, log
from .frame import Frame, described, on_cells
from .names import Names
from .window import KNOT_STEPS, VALUE, Candidates, Path, Run, Window

SEGMENT = 0.1  # times R²/σ, in which a change diffuses about a third of the radius
SEGMENT_STEPS = 4
INTERVALS = 5  # between knots, in a window
RECENT = 3  # intervals in which a newcomer is looked for
BIRTH, DEATH = 30.0, 10.0  # the fall in χ² that a blob must bring, and must keep
MOST_PATHS = 6
POOR_FIT, HOPELESS = 1.5, 4.0  # times the noise
MESH_FLOOR = 0.5  # times h², of the readings' spread: what the mesh misses of inclusions
NEIGHBOURS = 60  # steps, over which the noise is estimated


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
        self._medium, self._sensors, self._segment, self._errors = medium, sensors, segment, errors
        self._body, self._names = ScaledBody(medium), Names()
        self._stepper = Stepper(sensors.layout, segment / SEGMENT_STEPS)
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
        values: list[tuple[Array, float]] = []
        memory = np.zeros(0), np.zeros((0, 0))
        while number < self.count:
            last = min(first + INTERVALS * KNOT_STEPS, total)
            values += [
                self._measured(start + (index + 1) * step)
                for index in range(first + len(values), last)
            ]
            table, deviations = self._noise(start + first * step, values)
            window = Window(
                self._body,
                self._sensors,
                self._stepper,
                start + first * step,
                states,
                table,
                deviations,
                memory,
                first == 0,
            )
            run = self._fitted(window, [_extended(path, window.knots) for path in paths])
            best = run.sharpened()
            errors = np.sqrt(run.covariance.diagonal())
            tracks = self._names.assign(
                [(path.track, path.material.kind, path.knots[0, :-2]) for path in best]
            )
            best = [replace(path, track=track) for path, track in zip(best, tracks, strict=True)]
            while number < self.count and (
                last == total or (number + 0.5) * SEGMENT_STEPS < first + KNOT_STEPS
            ):
                number += 1
                yield self._frame(run, best, errors, number)
            if last < total:
                memory, states, first = run.remembered(), run.knot_states, first + KNOT_STEPS
                values, paths = (
                    values[KNOT_STEPS:],
                    [replace(path, knots=path.knots[1:]) for path in best],
                )

    def _measured(self, time: float) -> tuple[Array, float]:
        """The mean of the readings within half a step, less the mesh's error; and their number."""
        data, half = self._sensors.data, self._stepper.step / 2
        near = slice(
            *np.searchsorted(data.times, [time - half * (1 - 1e-6), time + half * (1 + 1e-6)])
        )
        error = next(self._errors)
        if near.stop > near.start and abs(data.times[near].mean() - time) < half / 4:
            return data.values[near].mean(axis=0) + error, near.stop - near.start
        place = np.interp([time], data.times, np.arange(len(data.times)))
        gap = np.diff(data.times)[min(int(place[0]), len(data.times) - 2)]
        return between(data.values, place)[0] + error, min(1.0, 2 * half / gap)

    def _noise(self, start: float, values: list[tuple[Array, float]]) -> tuple[Array, Array]:
        """From the readings' roughness in time: a constant part, and one like their size."""
        data, (table, counts) = self._sensors.data, map(np.array, zip(*values, strict=True))
        first = max(int(np.searchsorted(data.times, start)) - NEIGHBOURS // 2, 0)
        near = data.values[first : first + 2 * NEIGHBOURS]
        rough = (np.diff(near, 4, axis=0) ** 2 / 70).ravel()
        level = ((near[1:-3] + near[2:-2] + near[3:-1]) ** 2 / 9).ravel()
        seen = np.isfinite(rough + level)
        seen &= rough <= 100 * np.median(rough[seen]) if seen.any() else False
        even, relative = nonnegative_fit(level[seen], rough[seen])
        padded = np.pad(
            np.where(np.isnan(table), np.nanmean(table), table),
            ((2, 2), (0, 0), (0, 0)),
            "reflect",
            reflect_type="odd",
        )
        smooth = sum(padded[shift : shift + len(table)] for shift in (0, 1, 3, 4)) / 4
        floor = (
            MESH_FLOOR
            * (self._medium.geometry.cell_size / self._medium.geometry.radius) ** 2
            * np.nanstd(table)
        )
        deviations = np.sqrt(
            (even + relative * smooth**2) / counts[:, None, None] + floor**2 + 1e-300
        )
        wild = (
            abs(
                table
                - np.median([padded[shift : shift + len(table)] for shift in range(5)], axis=0)
            )
            > 8 * deviations
        )
        return table, np.where(np.isnan(table) | wild, np.inf, deviations)

    def _fitted(self, window: Window, paths: list[Path]) -> Run:
        offsets = np.zeros((window.states.shape[1], window.state_modes.shape[1]))
        recent = (
            window.start + max(len(window.values) - RECENT * KNOT_STEPS, 0) * self._stepper.step
        )
        candidates = Candidates(
            self._bumps, self._rows, window.start if window.is_first else recent
        )
        run = _descended(Run(window, paths, offsets, linearise=True), 3)
        for _ in range(MOST_PATHS if window.is_first else 1):
            if (
                not self._refine
                or len(run.paths) >= MOST_PATHS
                or not (newcomer := self._newcomer(run, candidates))
            ):
                break
            rival = _descended(Run(window, [*run.paths, newcomer], run.offsets, linearise=True), 8)
            log.debug(
                "birth at t = %.2f: cost %.1f against %.1f", window.start, rival.cost, run.cost
            )
            if rival.cost > run.cost - BIRTH * _excess(rival):
                break
            run = rival
        for index in reversed(range(len(run.paths))):
            run = self._without(run, index)
        return run

    def _newcomer(self, run: Run, candidates: Candidates) -> Path | None:
        window, lattice = run.window, self._medium.geometry.lattice
        probe = Run(window, run.paths, run.offsets, linearise=True, candidates=candidates)
        residual = probe.residual + probe.linear.system.columns @ probe.white_step
        novel = np.sum(probe.linear.system.whitened(probe.effects) ** 2, axis=0)
        dim, strengths = (
            self._medium.geometry.dim,
            np.repeat(self._body.strengths[self._rows], len(self._sites)),
        )
        stiffness = (
            np.maximum(novel, 0) + (3 * strengths * (dim + 1) * TYPICAL_RADIUS[dim] ** dim) ** -2.0
        )
        amounts = -(residual @ probe.effects) / stiffness
        room = np.hstack([self._body.site_room[row][:, self._sites] for row in self._rows])
        gains = amounts**2 * stiffness * np.where(amounts > 0, *room)
        if self.blind is None:
            self._note_blindness(probe.effects)
        best = int(gains.argmax())
        row, centre = (
            self._rows[best // len(self._sites)],
            lattice.centres[self._sites[best % len(self._sites)]],
        )
        material = self._body.material(row, 1 if amounts[best] > 0 else -1, centre)
        if gains[best] < 0.7 * BIRTH * _excess(run) ** 0.5 or material is None:
            return None
        radius = (abs(amounts[best]) / material.strength(VALUE) / (dim + 1)) ** (1 / dim)
        knot = [*centre, np.log(np.clip(radius, 0.1, TYPICAL_RADIUS[dim])), VALUE]
        return Path(material, np.tile(knot, (window.knots, 1)), candidates.since)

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

    def _without(self, run: Run, index: int) -> Run:
        """The run without that path, if the others can do its work."""
        window, width = run.window, run.paths[index].knots.size
        own = np.arange(index * width, (index + 1) * width)
        dim = self._medium.geometry.dim
        effect = run.jacobian[:, own[dim :: dim + 2]].sum(axis=1) / dim
        others = LeastSquares(np.delete(run.linear.system.columns, own, axis=1))
        unique = np.sum(others.whitened(effect) ** 2)
        if unique > 4 * BIRTH:
            return run
        kept = np.flatnonzero(np.arange(len(window.memory[0])) // (2 * (dim + 2)) != index)
        lesser = replace(
            window, memory=(window.memory[0][kept], window.memory[1][np.ix_(kept, kept)])
        )
        rival = _descended(
            Run(lesser, [*run.paths[:index], *run.paths[index + 1 :]], run.offsets, linearise=True),
            2,
        )
        return rival if rival.cost < run.cost + DEATH * _excess(run) else run

    def _frame(self, run: Run, paths: list[Path], errors: Array, number: int) -> Frame:
        start = float(self._sensors.data.times[0]) + (number - 1) * self._segment
        time, window, sampled = start + self._segment / 2, run.window, self._sampler.image(start)
        place, misfit = window.place(time), float(np.sqrt(_excess(run, least=0)))
        of_knots = errors[: len(errors) - run.offsets.size]
        nearest = of_knots.reshape(len(paths), window.knots, -1 if paths else 0)[:, round(place)]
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
        verdict = "unexplained" if misfit >= HOPELESS else "inclusions" if blobs else "empty"
        inclusions = _joined(blobs, [described(self._body, *pair) for pair in present])
        findings = on_cells(self._body, blobs, verdict)  # type: ignore[arg-type]
        if not self._refine:
            findings = regions_of(self._medium, sampled, is_fitted=False)
            inclusions = self._names.of_regions(findings.inclusions, self._medium.geometry)
        row = min(int(place * KNOT_STEPS), len(window.values) - 1)
        readings = {"measured": window.values[row].T.ravel(), "fitted": run.readings[row].T.ravel()}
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


def nonnegative_fit(level: Array, rough: Array) -> Array:
    if not len(rough):
        return np.zeros(2)
    return scipy.optimize.nnls(np.column_stack([np.ones(len(level)), level]), rough)[0]


def _excess(run: Run, least: float = 1.0) -> float:
    return max(
        float(run.residual @ run.residual) / max(np.isfinite(run.window.deviations).sum(), 1), least
    )


def _descended(run: Run, steps: int) -> Run:
    return descend(run, steps=steps, tolerance=3 * _excess(run), corrections=0)


def _extended(path: Path, count: int) -> Path:
    """With a knot more if the window has one, where the path is heading."""
    knots = path.knots
    heading = np.append(2 * knots[-1, :-2] - knots[-2, :-2], knots[-1, -2:])
    return replace(path, knots=np.vstack([knots, heading])[:count])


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
