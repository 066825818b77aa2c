"""A few knots of time in a body with time: its readings, and their derivatives, for some paths."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
import scipy

from ..fitting.trial import Fitter, Solution, Trial
from ..noise.likelihood import Errors
from ..parts.base import Part
from ..parts.body import ScaledBody
from ..parts.gaussian import Kernel
from ..parts.path import Past, Path, StateError, hats
from ..parts.scene import Scene
from ..problem.survey import Survey
from ..sensors.points.timed import TimedSensors
from ..solvers.stepping import Stepper
from ..support.arrays import Array

KNOT_STEPS, HELD_STEPS = 10, 2  # time steps between two knots, and for which the blobs stand still
STATE_ERROR = 0.3  # of the noise: what the frozen past may have left in the state's slowest modes

type Change = tuple[int, Array, slice, Array]
"""Derivatives of u: the coefficient, the cells, the parameters, and a column for each of those."""


@dataclass(frozen=True)
class Candidates:
    """Still bumps that might be there from some time on."""

    bumps: Array
    rows: list[int]
    since: float


@dataclass(frozen=True)
class Window:
    """`values` and `deviations` have the shape (steps, points, experiments).

    A missing reading's deviation is infinite. Every method is collective.
    """

    body: ScaledBody
    sensors: TimedSensors
    stepper: Stepper
    start: float
    states: Array
    values: Array
    deviations: Array
    is_first: bool

    @property
    def knots(self) -> int:
        return -(-len(self.values) // KNOT_STEPS) + 1

    def place(self, time: float) -> float:
        return (time - self.start) / (KNOT_STEPS * self.stepper.step)

    def state_error(self) -> StateError:
        count = self.states.shape[1] * self._modes.shape[1]
        return StateError(values=np.zeros(count), kernels=[Kernel.white(count)])

    def march(self, scene: Scene, candidates: Candidates | None = None) -> tuple[Array, ...]:
        """The readings; their derivatives in the parameters, and then in any candidates; and the
        states at the second knot.
        """
        stepper, modes, experiments = self.stepper, self._modes, self.states.shape[1]
        states = self.states + modes @ scene.parts[0].parameters.reshape(experiments, -1).T
        count = scene.size + (candidates.bumps.shape[1] * len(candidates.rows) if candidates else 0)
        tangents = np.zeros((experiments, len(states), count))
        for column, block in enumerate(tangents):
            block[:, column * modes.shape[1] :][:, : modes.shape[1]] = modes
        readings, slopes, at_knot = [], [], states
        for index in range(len(self.values)):
            time = self.start + index * stepper.step
            if index % HELD_STEPS == 0:
                u, changes = self._held(scene, time + HELD_STEPS * stepper.step / 2, candidates)
            loads = self.sensors.loads(round(time + stepper.step / 2, 12))
            before, states = states, states.copy()
            for column, block in enumerate(tangents):
                states[:, column] = stepper.advance(u, before[:, column], loads[:, column])
                forces = self._forces((before + states)[:, [column]] / 2, u, changes, count)
                is_live = self.body.geometry.comm.allreduce(block.any(axis=0) | forces.any(axis=0))
                if len(live := np.flatnonzero(is_live)):
                    block[:, live] = stepper.advance_linearly(block[:, live], -forces[:, live])
            readings.append(self.sensors.read(states))
            slopes.append(np.stack([self.sensors.read(block) for block in tangents], axis=1))
            at_knot = states if index + 1 == KNOT_STEPS else at_knot
        return np.ravel(readings), np.reshape(slopes, (-1, count)), at_knot

    @cached_property
    def _modes(self) -> Array:
        """Errors of the first states: a constant and slopes, which decay the slowest."""
        modes = np.column_stack([np.ones(len(self.states)), self.body.vertices[: len(self.states)]])
        finite = self.deviations[np.isfinite(self.deviations)]
        return modes * (0 if self.is_first or not len(finite) else STATE_ERROR * np.median(finite))

    def _held(
        self, scene: Scene, time: float, candidates: Candidates | None
    ) -> tuple[Array, list[Change]]:
        """u at that time, and its derivatives."""
        place, changes = self.place(time), list[Change]()
        spans = {
            each.at(place): span
            for each, span in zip(scene.parts, scene.slices, strict=True)
            if isinstance(each, Path) and time >= each.since
        }
        now = Scene(self.body, spans)
        for blob, cover, of_u in zip(now.blobs, now.covers, now.blob_derivatives(), strict=True):
            own = np.kron(hats(place, self.knots), of_u[:, [*range(blob.outline.dim + 1), -1]])
            changes.append((blob.material.row, cover.cells, spans[blob], own))
        if candidates is not None and time >= candidates.since:
            cells, count = candidates.bumps.shape
            for k, row in enumerate(candidates.rows):
                span = slice(scene.size + k * count, scene.size + (k + 1) * count)
                changes.append((row, np.arange(cells), span, candidates.bumps))
        return now.u, changes

    def _forces(self, state: Array, u: Array, changes: list[Change], columns: int) -> Array:
        """B(y) for each parameter's change of u."""
        layout = self.sensors.layout
        equations, local = (
            layout.equations,
            np.zeros((len(layout.geometry.vertices), columns)),
        )
        vectors = equations.b_vectors(layout.with_ghosts(state), u) if changes else []
        for row, cells, span, values in changes:
            dofs = equations.cell_dofs[cells]
            entries = (
                vectors[row][cells].ravel(),
                dofs.ravel(),
                np.arange(0, dofs.size + 1, dofs.shape[1]),
            )
            local[:, span] += (
                scipy.sparse.csc_array(entries, shape=(len(local), len(cells))) @ values
            )
        return layout.owned_sums(local)


@dataclass(frozen=True, kw_only=True)
class WindowFitter(Fitter):
    """The one fit, with a window's steps as its readings and motion as its prior."""

    window: Window
    past: Past

    @classmethod
    def of(cls, window: Window, past: Past) -> "WindowFitter":
        target = np.nan_to_num(window.values).ravel()
        errors = Errors(target, 1 / window.deviations.ravel(), np.zeros((len(target), 0)))
        survey = cast(Survey, None)  # the window reads the scene
        return cls(survey, window.body, errors, _odds, past.prior, (), window=window, past=past)

    def trial(self, parts: Iterable[Part], near: Trial | None = None) -> Trial:
        """The states of its solution are those at the second knot."""
        scene = Scene(self.body, parts)
        readings, jacobian, states = self.window.march(scene)
        solution = Solution(self.survey, scene, states, readings, [], next(self.serials))
        vars(solution)["jacobian"] = jacobian  # it comes with the march
        return Trial(self, solution, scene.parts)

    @cached_property
    def empty_residual(self) -> Array:
        """No error of the model grows with the effect here, so that needs no origin."""
        return np.zeros(self.window.values.size)

    def remembered(self, trial: Trial, tracks: list[int]) -> Past:
        """What the first interval and the past say of the second and third knots."""
        if not (paths := trial.of_kind(Path)):
            return Past()
        rows, first = KNOT_STEPS * self.window.values[0].size, trial.scene.slices[1].start
        values, jacobian = (
            np.hstack([each.parameters for each in trial.parts]),
            trial.jacobian[:rows],
        )
        matrix, target = self.past.residuals(paths, 3)
        matrix, target = scipy.linalg.block_diag(np.eye(first), matrix), np.pad(target, (first, 0))
        slope = trial.residual[:rows] @ jacobian + (matrix @ values - target) @ matrix
        precision = jacobian.T @ jacobian + matrix.T @ matrix
        covariance = np.linalg.inv(precision + 1e-6 * np.eye(len(slope)))
        own = (
            np.arange(first, len(slope)).reshape(len(paths), self.window.knots, -1)[:, 1:3].ravel()
        )
        return Past([*tracks], (values - covariance @ slope)[own], covariance[np.ix_(own, own)])


def _odds(parts: Iterable[Part]) -> float:
    return sum(each.rarity for each in parts)
