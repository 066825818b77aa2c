"""A set of blobs, solved and weighed. Nothing here changes once it is computed."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..noise.channels import Channels, Weighing
from ..problem import Problem
from ..solvers.forward import Forward
from ..solvers.sensitivity import Sensitivity
from ..support.arrays import Array
from . import prior
from .crowding import Crowding
from .scene import Blob, Canvas, Scene

BLOB_COST = 6.0  # −2 log of the prior odds against one more blob
MOST_LUMPINESS = 4.0
EVEN_ERROR = 0.2  # under so large a model error, depths count alike, as they do in an image


@dataclass(frozen=True)
class Fitter:
    """What trials share. Only trials of one fitter can be compared."""

    problem: Problem
    canvas: Canvas
    forward: Forward
    channels: Channels
    lumpiness: float = 1.0
    """Errors beyond the noise come in lumps, and mimic an inclusion more easily than noise does."""
    belief: Callable[[list[Blob]], prior.Belief] = prior.belief
    serials: Iterator[int] = field(default_factory=itertools.count)
    """Numbers the forward solves, by which the search is bounded."""

    @classmethod
    def of(cls, problem: Problem) -> "Fitter":
        measurement = problem.measurement
        return cls(
            problem, Canvas(problem), measurement.forward.for_many_loads(), measurement.channels
        )

    @property
    def blob_cost(self) -> float:
        return BLOB_COST * max(self.problem.measurement.caution, self.lumpiness)

    def informed_by(self, readings: Array) -> "Fitter":
        """With the errors estimated again, from what those readings leave."""
        channels = self.problem.measurement.estimate_channels(readings)
        excess = float(np.mean(channels.residual(readings) ** 2))
        return replace(self, channels=channels, lumpiness=float(np.clip(excess, 1, MOST_LUMPINESS)))

    def trial(self, blobs: Sequence[Blob], near: "Trial | None" = None) -> "Trial":
        """Collective, as is everything that a trial computes."""
        scene, measurement = Scene(self.canvas, blobs), self.problem.measurement
        states = measurement.empty_states
        if blobs:
            states = self.forward.solve(scene.u, states if near is None else near.solution.states)
        return Trial(
            self, Solution(self, scene, states, measurement.read(states), next(self.serials))
        )

    def adopt(self, trial: "Trial") -> "Trial":
        return Trial(self, trial.solution)

    def linearise(self, u: Array, states: Array) -> Sensitivity:
        return Sensitivity(self.forward, u, states, self.problem.measurement.probes)

    def on_lattice(self, u: Array, states: Array) -> list[Array]:
        """For each coefficient, the channels' derivatives in a unit bump at each site."""
        measurement = self.problem.measurement
        responses = measurement.site_responses
        if states is not measurement.empty_states:
            responses = self.linearise(u, states).on_lattice(self.problem.geometry.lattice.bumps)
        return [self.channels.response @ measurement.linearised(states, each) for each in responses]

    def shortfall(self, readings: Array) -> float:
        """The share of the measured change that those readings leave, beyond the noise."""
        change = self.channels.residual(self.problem.measurement.empty)
        scales = self.channels.scales(EVEN_ERROR, change)
        left, whole = (
            np.sum((scales * each) ** 2) for each in (self.channels.residual(readings), change)
        )
        beyond = left - np.sum(scales**2) - 3 * np.sqrt(2 * np.sum(scales**4))
        return float(np.sqrt(max(beyond, 0) / max(whole, 1e-300)))

    def effect(self, readings: Array) -> Array:
        return self.channels(readings - self.problem.measurement.empty)

    def weigh(self, readings: Array) -> Weighing:
        return self.channels.weigh(self.channels.residual(readings), self.effect(readings))


@dataclass(frozen=True, eq=False)
class Solution:
    """The part of a trial that does not depend on the errors."""

    solver: Fitter
    scene: Scene
    states: Array
    readings: Array
    serial: int

    @cached_property
    def derivatives(self) -> list[tuple[Array, Array]]:
        return self.scene.derivatives()

    @cached_property
    def responses(self) -> Array:
        """The responses' derivatives in the blobs' parameters."""
        sensitivity = self.solver.linearise(self.scene.u, self.states)
        parts = zip(self.scene.blobs, self.scene.covers, self.derivatives, strict=True)
        columns = [
            sensitivity.along(blob.material.row, cover.cells, of_u)
            for blob, cover, (_, of_u) in parts
        ]
        return self.solver.problem.measurement.linearised(self.states, np.hstack(columns))


@dataclass(frozen=True, eq=False)
class Trial:
    """A solution compared with the data. Costs are −2 log probabilities."""

    fitter: Fitter
    solution: Solution

    @property
    def scene(self) -> Scene:
        return self.solution.scene

    @property
    def blobs(self) -> list[Blob]:
        return self.solution.scene.blobs

    @property
    def readings(self) -> Array:
        return self.solution.readings

    @cached_property
    def residual(self) -> Array:
        return self.fitter.channels.residual(self.readings)

    @cached_property
    def weighing(self) -> Weighing:
        return self.weighing_after(0.0)

    def weighing_after(self, shift: Array | float) -> Weighing:
        """If that were added to the readings' channels."""
        return self.fitter.channels.weigh(self.residual + shift, self._effect + shift)

    @cached_property
    def cost(self) -> float:
        return self.weighing.cost + self.belief.cost + self._crowding.cost

    @cached_property
    def evidence(self) -> float:
        """The cost with the parameters integrated out, by Laplace's approximation."""
        if not self.blobs:
            return self.cost
        occam = (
            np.linalg.slogdet(self.normal_equations[1])[1]
            - np.linalg.slogdet(self.belief.precision)[1]
        )
        return self.cost + float(occam) + self.fitter.blob_cost * len(self.blobs)

    @cached_property
    def jacobian(self) -> Array:
        """The residual's derivatives in the blobs' parameters."""
        if not self.blobs:
            return np.zeros((len(self.residual), 0))
        return self.fitter.channels.response @ self.solution.responses

    @cached_property
    def normal_equations(self) -> tuple[Array, Array]:
        """Half the cost's gradient, and half its Gauss–Newton curvature."""
        return self._normal_equations(self.weighing)

    @cached_property
    def promise(self) -> float:
        """How far the cost would fall if all were linear. A better fit needs less model error."""
        weighing = self.weighing
        for _ in range(3):
            slope, curvature = self._normal_equations(weighing)
            step = -np.linalg.solve(curvature, slope)
            weighing = self.weighing_after(self.jacobian @ step)
        beliefs = float(step @ (2 * self._beliefs.slope + self._beliefs.precision @ step))
        return self.weighing.cost - weighing.cost - beliefs

    @cached_property
    def belief(self) -> prior.Belief:
        return self.fitter.belief(self.blobs)

    def _normal_equations(self, weighing: Weighing) -> tuple[Array, Array]:
        jacobian = weighing(self.jacobian)
        slope = jacobian.T @ weighing(self.residual) + self._beliefs.slope
        return slope, jacobian.T @ jacobian + self._beliefs.precision

    @cached_property
    def _effect(self) -> Array:
        return self.fitter.effect(self.readings)

    @cached_property
    def _beliefs(self) -> prior.Belief:
        crowding = self._crowding.linearised([moving for moving, _ in self.solution.derivatives])
        return prior.Belief(
            0.0, self.belief.slope + crowding.slope, self.belief.precision + crowding.precision
        )

    @cached_property
    def _crowding(self) -> Crowding:
        return Crowding(self.scene)
