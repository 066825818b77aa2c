"""Levenberg–Marquardt on a fixed set of blobs, and the evidence for that set."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..measurements.channels import Channels
from ..parallel import Comm, total
from ..problem import Problem
from ..solvers.sensitivity import Sensitivity
from . import prior
from .scene import Blob, Canvas, Scene

BLOB_COST = 6.0  # −2 log of the prior odds against one more blob
LONGEST_STEP = {"centre": 0.15, "shape": 0.3, "value": 1.0}


class Fitter:
    """What all trials share. `evaluations` counts the forward solves, to bound the search."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.canvas = problem, Canvas(problem)
        self.forward = problem.measurement.forward.for_many_loads()
        self.channels: Channels = problem.measurement.channels()
        depth = problem.geometry.depth / problem.geometry.radius
        self.rim = self.canvas.volumes * np.maximum(1 - depth / prior.CLEARANCE, 0)
        self.evaluations = 0

    def trial(self, blobs: list[Blob], near: "Trial | None" = None) -> "Trial":
        """Collective, as is everything that a trial computes."""
        scene, measurement = Scene(self.canvas, blobs), self.problem.measurement
        self.evaluations += 1
        states = measurement.empty_states
        if blobs:
            states = self.forward.solve(scene.u, states if near is None else near.states)
        return Trial(self, scene, states, measurement.read(states))

    def optimise(self, trial: "Trial", *, steps: int, tolerance: float, target: float = np.inf) -> "Trial":
        """Descend until a step gains less than `tolerance`, or the evidence plainly will not reach `target`."""
        damping = 0.03
        for step in range(steps if trial.scene.blobs else 0):
            slope, curvature = trial.normal_equations
            limits = np.concatenate([_step_limits(blob) for blob in trial.scene.blobs])
            metric = np.diag(np.maximum(trial.cost / 10, 10) / limits**2)
            hope = float(slope @ np.linalg.solve(curvature + 1e-3 * metric, slope))
            if hope < tolerance or (step >= 2 and trial.evidence - (2 if step < 5 else 1) * trial.gain(hope) > target):
                break
            for _ in range(5):
                move = -np.linalg.solve(curvature + damping * metric, slope)
                while abs(move / limits).max() > 1:
                    damping *= 2
                    move = -np.linalg.solve(curvature + damping * metric, slope)
                pieces = zip(trial.scene.blobs, np.split(move, len(trial.scene.blobs)), strict=True)
                candidate = self.trial([blob.stepped(piece) for blob, piece in pieces], trial)
                gained, expected = trial.cost - candidate.cost, -float(2 * slope @ move + move @ curvature @ move)
                damping *= 0.25 if gained > 0.6 * expected else 1 if gained > 0.25 * expected else 5
                if gained > 0:
                    break
            if gained <= 0:
                break
            trial = candidate
            if gained < tolerance / 2 and step >= 2:
                break
        return trial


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
        return self.fitter.channels(self.readings - self.fitter.problem.measurement.data)

    @cached_property
    def weight(self) -> float:
        """Below one where the misfit exceeds the noise: the excess is taken for more noise."""
        return min(1.0, len(self.residual) / max(float(self.residual @ self.residual), 1e-300))

    @cached_property
    def cost(self) -> float:
        misfit = tempered(float(self.residual @ self.residual), len(self.residual))
        return misfit + self._belief.cost + float(np.sum(4 * np.log1p(self._intrusions**2 / 4)))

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
        occam = np.linalg.slogdet(self.normal_equations[1])[1] - np.linalg.slogdet(self._belief.precision)[1]
        return self.cost + float(occam) + BLOB_COST * len(self.scene.blobs)

    def linearise(self) -> Sensitivity:
        """Not cached: it is as large as the mesh times the probes."""
        return Sensitivity(self.fitter.forward, self.scene.u, self.states, self.fitter.problem.measurement.probes)

    @cached_property
    def jacobian(self) -> Array:
        """The residual's derivatives in the blobs' parameters."""
        if not self.scene.blobs:
            return np.zeros((len(self.residual), 0))
        sensitivity = self.linearise()
        parts = zip(self.scene.blobs, self.scene.covers, self.derivatives, strict=True)
        responses = [sensitivity.along(blob.material.row, cover.cells, of_u) for blob, cover, (_, of_u) in parts]
        return self.fitter.channels.response @ np.hstack(responses)

    @cached_property
    def derivatives(self) -> list[tuple[Array, Array]]:
        return self.scene.derivatives()

    @cached_property
    def normal_equations(self) -> tuple[Array, Array]:
        """Half the cost's gradient, and half its Gauss–Newton curvature."""
        slope = self.weight * (self.jacobian.T @ self.residual) + self._belief.slope
        curvature = self.weight * (self.jacobian.T @ self.jacobian) + self._belief.precision
        parts = zip(self.scene.covers, self.derivatives, strict=True)
        rates = total(self._comm, [self.fitter.rim[cover.cells] @ moving for cover, (moving, _) in parts])
        for index, (rate, intrusion) in enumerate(zip(rates / self._allowed_intrusion, self._intrusions, strict=True)):
            own, softness = slice(index * len(rate), (index + 1) * len(rate)), 1 / (1 + intrusion**2 / 4)
            slope[own] += softness * intrusion * rate
            curvature[own, own] += softness * np.outer(rate, rate)
        return slope, curvature

    @cached_property
    def _belief(self) -> prior.Belief:
        return prior.belief(self.scene.blobs, self.fitter.problem.contrast)

    @cached_property
    def _intrusions(self) -> Array:
        """How much of each blob is in the rim of the body, in standard deviations."""
        inside = total(self._comm, [self.fitter.rim[cover.cells] @ cover.fractions for cover in self.scene.covers])
        return inside / self._allowed_intrusion

    @property
    def _allowed_intrusion(self) -> float:
        dim = self.fitter.problem.geometry.dim
        return float(prior.CLEARANCE_SPREAD * (dim + 1) * prior.TYPICAL_RADIUS[dim] ** dim)

    @property
    def _comm(self) -> Comm:
        return self.fitter.problem.geometry.comm


def tempered(squares: float, count: int) -> float:
    """χ² up to its expected value, and logarithmic past it, where the noise must be larger than was thought."""
    return squares if squares <= count else count * (1 + float(np.log(squares / count)))


def _step_limits(blob: Blob) -> Array:
    limits = np.full(len(blob.parameters), LONGEST_STEP["shape"])
    limits[: blob.outline.dim], limits[-1] = LONGEST_STEP["centre"], LONGEST_STEP["value"]
    limits[-1 - len(blob.outline.ripples) : -1] /= 3
    return limits
