"""Levenberg–Marquardt on a fixed set of blobs, and the evidence for that set."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..noise.channels import Channels
from ..problem import Problem
from ..solvers.sensitivity import Sensitivity
from ..support.arrays import Array
from . import prior
from .crowding import Crowding
from .scene import Blob, Canvas, Scene

BLOB_COST = 6.0  # −2 log of the prior odds against one more blob
CORRECTIONS = 2
LONGEST_STEP = {"centre": 0.15, "shape": 0.3, "value": 1.0}


class Fitter:
    """What all trials share. `evaluations` counts the forward solves, to bound the search."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.canvas = problem, Canvas(problem)
        self.forward = problem.measurement.forward.for_many_loads()
        self.channels: Channels = problem.measurement.channels
        self.blob_cost = BLOB_COST
        self.drifts = False
        self.evaluations = 0

    def trial(self, blobs: list[Blob], near: "Trial | None" = None) -> "Trial":
        """Collective, as is everything that a trial computes."""
        scene, measurement = Scene(self.canvas, blobs), self.problem.measurement
        self.evaluations += 1
        states = measurement.empty_states
        if blobs:
            states = self.forward.solve(scene.u, states if near is None else near.states)
        return Trial(self, scene, states, measurement.read(states))

    def optimise(
        self, trial: "Trial", *, steps: int, tolerance: float, target: float = np.inf
    ) -> "Trial":
        """Descend until a step gains less than `tolerance`, or the evidence plainly will not reach
        `target`.
        """
        reach = 1.0
        for step in range(steps if trial.scene.blobs else 0):
            slope, curvature = trial.normal_equations
            hope = float(slope @ np.linalg.solve(curvature, slope))
            patience = 3 if step == 1 else 2 if step < 5 else 1
            if hope < tolerance or (step and trial.evidence - patience * trial.gain(hope) > target):
                break
            for _ in range(4):
                candidate, ratio, length = self._attempt(trial, reach)
                reach = (
                    min(2 * reach, 1.0) if ratio > 0.6 else reach if ratio > 0.25 else length / 2.5
                )
                if ratio > 0:
                    break
            gained = trial.cost - candidate.cost
            trial = candidate if gained > 0 else trial
            if gained < (tolerance / 2 if step >= 2 else 0):
                break
        return trial

    def _attempt(self, trial: "Trial", reach: float) -> tuple["Trial", float, float]:
        """A step of at most `reach` times the limits, its gain over the expected gain, and its
        length.

        The valley of the misfit is narrow and curved, so a straight step climbs its wall. What the
        linearisation missed is known once the step is solved, and the old Jacobian can take it
        back.
        """
        slope, curvature = trial.normal_equations
        limits = np.concatenate([_step_limits(blob) for blob in trial.scene.blobs])
        damping, metric = 0.1, np.diag(limits**-2)
        while (
            abs((straight := -np.linalg.solve(curvature + damping * metric, slope)) / limits).max()
            > reach
        ):
            damping *= 2.5
        expected = -float(2 * slope @ straight + straight @ curvature @ straight)
        length, move, best = float(abs(straight / limits).max()), straight, None
        for _ in range(1 + CORRECTIONS):
            pieces = zip(trial.scene.blobs, np.split(move, len(trial.scene.blobs)), strict=True)
            candidate = self.trial([blob.stepped(piece) for blob, piece in pieces], best or trial)
            if best is not None and candidate.cost >= best.cost:
                break
            best = candidate
            missed = (
                trial.weight
                * trial.jacobian.T
                @ (candidate.residual - trial.residual - trial.jacobian @ move)
            )
            move = straight - np.linalg.solve(curvature + damping * metric, missed)
            if (
                trial.cost - best.cost > 0.7 * expected
                or abs((move - straight) / limits).max() > 1.5 * length
            ):
                break
        assert best is not None
        return best, (trial.cost - best.cost) / expected, length


@dataclass(frozen=True, eq=False)
class Trial:
    """A scene, solved and compared with the data. Costs are −2 log probabilities."""

    fitter: Fitter
    scene: Scene
    states: Array
    readings: Array

    def renewed(self) -> "Trial":
        """The same scene, judged by the fitter's current channels."""
        return Trial(self.fitter, self.scene, self.states, self.readings)

    @cached_property
    def residual(self) -> Array:
        return self.fitter.channels.residual(self.readings)

    @cached_property
    def weight(self) -> float:
        """Below one where the misfit exceeds the noise: the excess is taken for more noise."""
        return min(1.0, len(self.residual) / max(float(self.residual @ self.residual), 1e-300))

    @cached_property
    def cost(self) -> float:
        misfit = tempered(float(self.residual @ self.residual), len(self.residual))
        return misfit + self._belief.cost + self._crowding.cost

    def gain(self, decrease: float) -> float:
        """The fall in cost if the weighted squares fell by `decrease`."""
        squares, count = float(self.residual @ self.residual), len(self.residual)
        rest = max(squares - decrease / self.weight, 0.05 * squares)
        return max(tempered(squares, count) - tempered(rest, count), decrease)

    @cached_property
    def evidence(self) -> float:
        """The cost with the parameters integrated out, by Laplace's approximation."""
        if not self.scene.blobs:
            return self.cost
        occam = (
            np.linalg.slogdet(self.normal_equations[1])[1]
            - np.linalg.slogdet(self._belief.precision)[1]
        )
        return self.cost + float(occam) + self.fitter.blob_cost * len(self.scene.blobs)

    def linearise(self) -> Sensitivity:
        """Not cached: it is as large as the mesh times the probes."""
        return Sensitivity(
            self.fitter.forward, self.scene.u, self.states, self.fitter.problem.measurement.probes
        )

    @cached_property
    def jacobian(self) -> Array:
        """The residual's derivatives in the blobs' parameters."""
        if not self.scene.blobs:
            return np.zeros((len(self.residual), 0))
        sensitivity = self.linearise()
        parts = zip(self.scene.blobs, self.scene.covers, self.derivatives, strict=True)
        responses = [
            sensitivity.along(blob.material.row, cover.cells, of_u)
            for blob, cover, (_, of_u) in parts
        ]
        return self.fitter.channels.response @ np.hstack(responses)

    @cached_property
    def derivatives(self) -> list[tuple[Array, Array]]:
        return self.scene.derivatives()

    @cached_property
    def normal_equations(self) -> tuple[Array, Array]:
        """Half the cost's gradient, and half its Gauss–Newton curvature."""
        crowding = self._crowding.linearised([moving for moving, _ in self.derivatives])
        slope = (
            self.weight * (self.jacobian.T @ self.residual) + self._belief.slope + crowding.slope
        )
        return slope, self.weight * (
            self.jacobian.T @ self.jacobian
        ) + self._belief.precision + crowding.precision

    @cached_property
    def _belief(self) -> prior.Belief:
        return prior.belief(self.scene.blobs)

    @cached_property
    def _crowding(self) -> Crowding:
        return Crowding(self.scene)


def tempered(squares: float, count: int) -> float:
    """χ² up to its expected value, and logarithmic past it, where the noise must be larger than was
    thought.
    """
    return squares if squares <= count else count * (1 + float(np.log(squares / count)))


def _step_limits(blob: Blob) -> Array:
    limits = np.full(len(blob.parameters), LONGEST_STEP["shape"])
    limits[: blob.outline.dim], limits[-1] = LONGEST_STEP["centre"], LONGEST_STEP["value"]
    limits[-1 - len(blob.outline.ripples) : -1] /= 3
    return limits
