"""A few knots of time, and round blobs that move linearly between them, fitted to the readings."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse

from ..fitting.descent import Linear, limited_step
from ..fitting.least_squares import LeastSquares, white_prior
from ..noise.bounded import sharpened
from ..parts import blob_prior as prior
from ..parts.blob import Blob
from ..parts.body import TYPICAL_RADIUS, Material, ScaledBody
from ..parts.scene import Scene
from ..sensors.points.timed import TimedSensors
from ..shapes.outline import Outline
from ..solvers.stepping import Stepper
from ..support.arrays import Array

KNOT_STEPS, HELD_STEPS = 10, 2  # time steps between two knots, and for which the blobs stand still
# Standard changes from one knot to the next. Lengths are in radii of the body.
TURNING, SPEED, GROWTH, FADING = 0.025, 0.12, 0.03, 0.12
VALUE, VALUE_SPREAD = 1.5, 1.3  # of p
RADIUS_SPREAD = 0.3  # of its logarithm
REMINDER = 3.0  # on the spreads of size and value, which every knot repeats
STATE_ERROR = 0.3  # of the noise: what the frozen past may have left in the state's slowest modes
LIMITS = (0.12, 0.25, 0.8)  # of one step: the centre, the log radius and p


@dataclass(frozen=True, eq=False)
class Path:
    """`knots` has a row for each knot of the window: the centre, the log radius and p."""

    material: Material
    knots: Array
    since: float
    track: int | None = None

    def at(self, place: float) -> Blob:
        """At a fractional knot."""
        *centre, size, p = hats(place, len(self.knots)) @ self.knots
        return Blob(
            Outline.ball(np.array(centre), np.exp(size), rippled=False),
            self.material,
            p,
            self.track,
        )


def hats(place: float, count: int) -> Array:
    return np.maximum(1 - abs(np.arange(count) - min(place, count - 1)), 0)


@dataclass(frozen=True)
class Window:
    """`values` and `deviations` are of the readings after each step; a missing one is infinite.

    `memory` is the mean and covariance, from the past, of the first two knots of the first paths.
    """

    body: ScaledBody
    sensors: TimedSensors
    stepper: Stepper
    start: float
    states: Array
    values: Array
    deviations: Array
    memory: tuple[Array, Array]
    is_first: bool

    @property
    def knots(self) -> int:
        return -(-len(self.values) // KNOT_STEPS) + 1

    def place(self, time: float) -> float:
        return (time - self.start) / (KNOT_STEPS * self.stepper.step)

    @cached_property
    def state_modes(self) -> Array:
        """Errors of the first states: a constant and slopes, which decay the slowest."""
        modes = np.column_stack([np.ones(len(self.states)), self.body.vertices[: len(self.states)]])
        finite = self.deviations[np.isfinite(self.deviations)]
        return modes * (
            0.0 if self.is_first or not len(finite) else STATE_ERROR * np.median(finite)
        )


@dataclass(frozen=True)
class Candidates:
    """Still bumps that might be there from some time on."""

    bumps: Array
    rows: list[int]
    since: float


class Run:
    """The paths solved through the window. Parameters are their knots, then the states' errors."""

    def __init__(
        self,
        window: Window,
        paths: list[Path],
        offsets: Array,
        *,
        linearise: bool,
        candidates: Candidates | None = None,
    ) -> None:
        self.window, self.paths, self.offsets = window, paths, offsets
        self.comm = window.body.geometry.comm
        self.parameters = np.concatenate([*(path.knots.ravel() for path in paths), offsets.ravel()])
        sensors, stepper, modes = window.sensors, window.stepper, window.state_modes
        states, count = window.states + modes @ offsets.T, len(self.parameters)
        extra = 0 if candidates is None else candidates.bumps.shape[1] * len(candidates.rows)
        tangents = np.zeros((len(offsets), len(states), count + extra))
        for index, block in enumerate(tangents):
            block[:, count - offsets.size :][:, index * modes.shape[1] :][:, : modes.shape[1]] = (
                modes
            )
        readings, slopes, self.knot_states = [], [], states
        for index in range(len(window.values)):
            time = window.start + index * stepper.step
            if index % HELD_STEPS == 0:
                u, changes = self._scene(
                    time + HELD_STEPS * stepper.step / 2, linearise, candidates, count + extra
                )
            loads = sensors.loads(round(time + stepper.step / 2, 12))
            before, states = states, states.copy()
            for column, block in enumerate(tangents):
                states[:, column] = stepper.advance(u, before[:, column], loads[:, column])
                if linearise:
                    forces = self._forces((before + states)[:, [column]] / 2, u, changes)
                    live = np.flatnonzero(
                        sensors.layout.comm.allreduce(block.any(axis=0) | forces.any(axis=0))
                    )
                    if len(live):
                        block[:, live] = stepper.advance_linearly(block[:, live], -forces[:, live])
            readings.append(sensors.read(states))
            slopes += (
                [np.stack([sensors.read(block) for block in tangents], axis=1)] if linearise else []
            )
            if index + 1 == KNOT_STEPS:
                self.knot_states = states
        self.readings = np.array(readings)
        self.residual = (np.nan_to_num(self.readings - window.values) / window.deviations).ravel()
        whole = (
            (np.array(slopes) / window.deviations[..., None]).reshape(len(self.residual), -1)
            if linearise
            else np.zeros((0, count))
        )
        self.jacobian, self.effects = whole[:, :count], whole[:, count:]

    @cached_property
    def priors(self) -> tuple[Array, Array]:
        """The prior as linear residuals A θ − b."""
        return self._priors(self.window.knots)

    @property
    def cost(self) -> float:
        matrix, target = self.priors
        return float(
            self.residual @ self.residual + np.sum((matrix @ self.parameters - target) ** 2)
        )

    @property
    def marginal_cost(self) -> float:
        return self.cost

    @cached_property
    def linear(self) -> Linear:
        return self._linear(self.residual, 1.0)

    @cached_property
    def covariance(self) -> Array:
        root = self._white_prior[0]
        return root @ self.linear.system.covariance(slice(None)) @ root.T

    @cached_property
    def limits(self) -> Array:
        own = np.repeat(LIMITS, [self.window.body.geometry.dim, 1, 1])
        return np.append(
            np.tile(own, len(self.paths) * self.window.knots), np.full(self.offsets.size, 9.0)
        )

    @cached_property
    def white_step(self) -> Array:
        """The Gauss–Newton step, within the limits."""
        return limited_step(self.linear, self.limits, 1.0)[0]

    @property
    def predicted_reduction(self) -> float:
        return self.comm.bcast(self.linear.reduction(self.white_step))

    def moved(self, step: Array) -> "Run":
        return Run(self.window, *self._stepped(step), linearise=True)

    def residual_at(self, there: "Run") -> Array:
        return there.residual

    def sharpened(self) -> list[Path]:
        """The paths after one more step, which makes the most of noise that has a hard bound."""
        seen, residual = np.isfinite(self.window.deviations).ravel(), self.residual.copy()
        residual[seen], noise = sharpened(residual[seen])
        linear = self._linear(residual, 1 / noise)
        return self._stepped(linear.to_step(limited_step(linear, self.limits, 1.0)[0]))[0]

    def _linear(self, residual: Array, weight: float) -> Linear:
        root, offsets = self._white_prior
        system, reaches = LeastSquares(weight * self.jacobian @ root), root.diagonal() / self.limits
        return Linear(system, weight * residual, offsets, root.__matmul__, reaches)

    @cached_property
    def _white_prior(self) -> tuple[Array, Array]:
        matrix, target = self.priors
        return white_prior((matrix @ self.parameters - target) @ matrix, matrix.T @ matrix)

    def _stepped(self, step: Array) -> tuple[list[Path], Array]:
        *pieces, rest = np.split(step, np.cumsum([path.knots.size for path in self.paths]))
        paths = [
            replace(path, knots=path.knots + piece.reshape(path.knots.shape))
            for path, piece in zip(self.paths, pieces, strict=True)
        ]
        return paths, self.offsets + rest.reshape(self.offsets.shape)

    def remembered(self) -> tuple[Array, Array]:
        """What the first interval and the past say of the second and third knots."""
        rows = KNOT_STEPS * self.window.values[0].size
        jacobian, (matrix, target) = self.jacobian[:rows], self._priors(3)
        slope = jacobian.T @ self.residual[:rows] + matrix.T @ (matrix @ self.parameters - target)
        covariance = np.linalg.inv(
            jacobian.T @ jacobian + matrix.T @ matrix + 1e-6 * np.eye(len(slope))
        )
        own = (
            np.arange(len(slope) - self.offsets.size)
            .reshape(len(self.paths), self.window.knots, -1)[:, 1:3]
            .ravel()
            if self.paths
            else np.zeros(0, dtype=int)
        )
        return (self.parameters - covariance @ slope)[own], covariance[np.ix_(own, own)]

    def _priors(self, upto: int) -> tuple[Array, Array]:
        """Of the knots before `upto`. The memory holds all that was known of the first two."""
        window, dim = self.window, self.window.body.geometry.dim
        unit, mean, covariance = np.eye(window.knots)[:upto], *window.memory
        place, size, value = np.split(np.eye(dim + 2), [dim, dim + 1])
        remembered, blocks, targets = len(mean) // (2 * (dim + 2)), [], []
        for index in range(len(self.paths)):
            new = 2 if index < remembered else 0
            changes = np.diff(unit, axis=0)[max(new - 1, 0) :]
            reminders = unit[new:] / np.where(np.arange(new, len(unit)) == 0, 1, REMINDER)[:, None]
            rows = [
                (np.kron(np.diff(unit, 2, axis=0), place) / TURNING, 0.0),
                (np.kron(changes, np.vstack([place / SPEED, size / GROWTH, value / FADING])), 0.0),
                (np.kron(reminders, size) / RADIUS_SPREAD, np.log(TYPICAL_RADIUS[dim])),
                (np.kron(reminders, value) / VALUE_SPREAD, VALUE),
                (np.kron(reminders, place) / prior.CENTRE_SPREAD, 0.0),
            ]
            blocks.append(np.vstack([matrix for matrix, _ in rows]))
            targets += [matrix.sum(axis=1) * usual for matrix, usual in rows]
        matrix = scipy.linalg.block_diag(*blocks, np.eye(self.offsets.size))
        root = np.linalg.inv(np.linalg.cholesky(covariance))
        own = (
            np.arange(remembered)[:, None] * window.knots * (dim + 2) + np.arange(2 * (dim + 2))
        ).ravel()
        past = root @ np.eye(matrix.shape[1])[own]
        return np.vstack([matrix, past]), np.concatenate(
            [*targets, np.zeros(self.offsets.size), root @ mean]
        )

    def _scene(
        self, time: float, linearise: bool, candidates: Candidates | None, columns: int
    ) -> tuple[Array, list[tuple[int, Array, slice, Array]]]:
        """u, and its derivatives: each as a coefficient, cells, columns and their values."""
        window, place = self.window, self.window.place(time)
        present = [(index, path) for index, path in enumerate(self.paths) if time >= path.since]
        scene = Scene(window.body, [path.at(place) for _, path in present])
        changes = []
        of_blobs = scene.blob_derivatives() if linearise else []
        for (index, path), cover, of_u in zip(present, scene.covers, of_blobs, strict=False):
            own = of_u[:, [*range(window.body.geometry.dim + 1), -1]]
            span = slice(index * path.knots.size, (index + 1) * path.knots.size)
            changes.append(
                (path.material.row, cover.cells, span, np.kron(hats(place, window.knots), own))
            )
        if candidates is not None and time >= candidates.since:
            count, cells = candidates.bumps.shape[1], np.arange(candidates.bumps.shape[0])
            first = columns - count * len(candidates.rows)
            changes += [
                (row, cells, slice(first + k * count, first + (k + 1) * count), candidates.bumps)
                for k, row in enumerate(candidates.rows)
            ]
        self._columns = columns
        return scene.u, changes

    def _forces(
        self, state: Array, u: Array, changes: list[tuple[int, Array, slice, Array]]
    ) -> Array:
        """B(y) for each parameter's change of u."""
        layout = self.window.sensors.layout
        equations, local = (
            layout.equations,
            np.zeros((len(layout.geometry.vertices), self._columns)),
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
