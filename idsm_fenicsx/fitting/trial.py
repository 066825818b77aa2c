"""A hypothesis, which is a list of parts, solved and weighed. Nothing here ever changes."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import cast

import numpy as np

from ..noise.channels import Errors, Weighing
from ..parts.base import Belief, Part
from ..parts.blob import Blob
from ..parts.canvas import Canvas
from ..parts.crowding import Crowding
from ..parts.gaussian import is_open
from ..parts.scene import Linearisation, Scene, prior_of
from ..sensors.survey import Survey
from ..support.arrays import Array
from .descent import Factor, cholesky, solve

REWEIGHINGS = 3  # a better fit needs less model error, which changes the step


def no_odds(parts: Sequence[Part]) -> float:
    return 0.0


@dataclass(frozen=True)
class Fitter:
    """What trials share. Only trials of one fitter can be compared."""

    survey: Survey
    canvas: Canvas
    errors: Errors
    odds: Callable[[Sequence[Part]], float] = no_odds
    """−2 log of the prior odds against a hypothesis with those parts."""
    belief: Callable[[Sequence[Part]], Belief] = prior_of
    serials: Iterator[int] = field(default_factory=itertools.count)
    """Numbers the forward solves, by which a search is bounded."""

    def trial(self, parts: Iterable[Part], near: "Trial | None" = None) -> "Trial":
        """Collective, as is everything that a trial computes."""
        scene = Scene(self.canvas, parts)
        survey = self.survey.configured(scene.settings)
        states = self.survey.empty_states
        if scene.parts:
            guess = states if near is None else near.solution.states
            states = survey.fitting_forward.solve(scene.u, guess, scene.added)
        solution = Solution(self.survey, scene, states, survey.read(states), next(self.serials))
        return Trial(
            self,
            solution,
            scene.parts,
            near.tempering if near and any(map(is_open, scene.parts)) else 1.0,
        )

    def adopt(self, trial: "Trial") -> "Trial":
        return replace(trial, fitter=self)

    def effect(self, readings: Array) -> Array:
        return self.errors(readings - self.survey.empty)


@dataclass(frozen=True, eq=False)
class Solution:
    """All of a trial that depends neither on the errors nor on the priors."""

    survey: Survey
    scene: Scene
    states: Array
    readings: Array
    serial: int

    def linearisation(self) -> Linearisation:
        return Linearisation(self.survey.configured(self.scene.settings), self.scene, self.states)

    @cached_property
    def jacobian(self) -> Array:
        """The readings' derivatives in the parameters."""
        return self.scene.jacobian(self.linearisation())

    @cached_property
    def site_responses(self) -> list[Array]:
        """For each coefficient, the readings' derivatives in a unit bump at each site."""
        if not self.scene.parts:
            return self.survey.site_responses
        about, bumps = self.linearisation(), self.scene.canvas.geometry.lattice.bumps
        return [about.of_basis(row, bumps) for row in range(len(self.scene.u))]

    @cached_property
    def crowding(self) -> Crowding:
        return Crowding(self.scene)


@dataclass(frozen=True, eq=False)
class Trial:
    """A solution compared with the data. Costs are −2 log probabilities.

    `parts` are those of the solution, but may have other priors.
    """

    fitter: Fitter
    solution: Solution
    parts: list[Part]
    tempering: float = 1.0
    """A factor on the variance of all errors, which the evidence chooses along with a field's."""

    @property
    def scene(self) -> Scene:
        return self.solution.scene

    @property
    def blobs(self) -> list[Blob]:
        return self.solution.scene.blobs

    @property
    def objects(self) -> list[Part]:
        return [part for part in self.parts if part.is_object]

    @property
    def readings(self) -> Array:
        return self.solution.readings

    def of_kind[P: Part](self, kind: Callable[..., P]) -> list[P]:
        """Its parts of that class."""
        assert isinstance(kind, type)
        return [cast(P, part) for part in self.parts if isinstance(part, kind)]

    def without(self, *parts: Part) -> list[Part]:
        return [part for part in self.parts if part not in parts]

    def slice_of(self, part: Part) -> slice:
        return self.scene.slices[self.parts.index(part)]

    @cached_property
    def has_field(self) -> bool:
        return any(map(is_open, self.parts))

    @cached_property
    def errors(self) -> Errors:
        return self.fitter.errors.beside_field if self.has_field else self.fitter.errors

    @cached_property
    def residual(self) -> Array:
        return self.fitter.errors.residual(self.readings)

    @cached_property
    def effect(self) -> Array:
        return self.fitter.effect(self.readings)

    @cached_property
    def weighing(self) -> Weighing:
        return self.weighing_after(0.0)

    def weighing_after(self, shift: Array | float) -> Weighing:
        """If that were added to the readings' channels."""
        root = np.sqrt(self.tempering)
        found = self.errors.weigh((self.residual + shift) / root, (self.effect + shift) / root)
        cost = found.cost + len(self.residual) * np.log(self.tempering)
        return replace(found, cost=cost, scales=found.scales / root)

    @cached_property
    def belief(self) -> Belief:
        return self.fitter.belief(self.parts)

    @cached_property
    def cost(self) -> float:
        return self.weighing.cost + self.belief.cost + self.solution.crowding.cost

    @cached_property
    def evidence(self) -> float:
        """The cost with the parameters integrated out, by Laplace's approximation."""
        occam = 0.0
        if self.parts:
            occam = 2 * np.log(self.factor[0].diagonal()).sum() - self.belief.log_determinant
        return self.cost + float(occam) + self.fitter.odds(self.parts)

    @cached_property
    def jacobian(self) -> Array:
        """The residual's derivatives in the parameters."""
        if not self.parts:
            return np.zeros((len(self.residual), 0))
        return self.fitter.errors.of_derivatives(self.solution.jacobian)

    @cached_property
    def site_effects(self) -> list[Array]:
        """For each coefficient, the channels' derivatives in a unit bump at each site."""
        return list(map(self.fitter.errors.of_derivatives, self.solution.site_responses))

    @cached_property
    def normal_equations(self) -> tuple[Array, Array]:
        """Half the cost's gradient, and half its Gauss–Newton curvature."""
        return self._normal_equations(self.weighing)

    @cached_property
    def factor(self) -> Factor:
        """The Cholesky factor of the posterior's precision."""
        return cholesky(self.normal_equations[1])

    @cached_property
    def covariance(self) -> Array:
        """Of the posterior."""
        return solve(self.factor, np.eye(self.scene.size))

    @cached_property
    def limits(self) -> Array:
        return np.concatenate([np.zeros(0), *(part.limits for part in self.parts)])

    @cached_property
    def promise(self) -> float:
        """How far the cost would fall if all were linear."""
        weighing, slope, factor = self.weighing, self.normal_equations[0], self.factor
        for count in range(1, 1 + REWEIGHINGS):
            step = -solve(factor, slope)
            before, weighing = weighing, self.weighing_after(self.jacobian @ step)
            if (
                count == REWEIGHINGS
                or self.has_field
                or np.allclose(weighing.scales, before.scales, 0.1, 0)
            ):
                break
            slope, curvature = self._normal_equations(weighing)
            factor = cholesky(curvature)
        slope, precision = self._priors
        return self.weighing.cost - weighing.cost - float(step @ (2 * slope + precision @ step))

    def stepped(self, step: Array) -> list[Part]:
        pairs = zip(self.parts, self.scene.slices, strict=True)
        return [part.stepped(step[own]) for part, own in pairs]

    def moved(self, step: Array) -> "Trial":
        return self.fitter.trial(self.stepped(step), self)

    def missed_slope(self, there: "Trial", step: Array) -> Array:
        missed = there.residual - self.residual - self.jacobian @ step
        return self.weighing(self.jacobian).T @ self.weighing(missed)

    def _normal_equations(self, weighing: Weighing) -> tuple[Array, Array]:
        jacobian, (slope, precision) = weighing(self.jacobian), self._priors
        return jacobian.T @ weighing(self.residual) + slope, jacobian.T @ jacobian + precision

    @cached_property
    def _priors(self) -> tuple[Array, Array]:
        slope, precision = self.belief.slope.copy(), self.belief.precision.copy()
        self.solution.crowding.add_to(slope, precision)
        return slope, precision
