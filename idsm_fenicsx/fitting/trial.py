"""A hypothesis, which is a list of parts, solved and weighed. Nothing here ever changes."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol, cast

import numpy as np
import scipy.linalg

from ..noise.likelihood import Errors, Weights
from ..parts.base import Part, Prior
from ..parts.blob import Blob
from ..parts.body import ScaledBody
from ..parts.crowding import Crowding
from ..parts.gaussian import Gaussian, Kernel, is_open
from ..parts.scene import Linearisation, Scene, prior_of
from ..problem.survey import Survey
from ..support.arrays import Array
from ..support.parallel import Comm
from ..support.reporting import tick
from .descent import Linear
from .least_squares import LeastSquares, white_prior
from .logs import Logs

REWEIGHINGS = 3  # a better fit needs less model error, which changes the step


class Term(Protocol):
    """A cost of a scene besides that of the survey's readings, such as that of its crowding."""

    cost: float

    def add_to(self, gradient: Array, precision: Array) -> None:
        """Add half the cost's gradient and Gauss–Newton curvature to those.

        They are in the last of the parameters: all that are no Gaussian's.
        """


def no_odds(parts: Sequence[Part]) -> float:
    return 0.0


@dataclass(frozen=True)
class Fitter:
    """What trials share. Only trials of one fitter can be compared."""

    survey: Survey
    body: ScaledBody
    errors: Errors
    odds: Callable[[Sequence[Part]], float] = no_odds
    """−2 log of the prior odds against a hypothesis with those parts."""
    prior: Callable[[Sequence[Part]], Prior] = prior_of
    terms: Sequence[Callable[[Scene], Term]] = (Crowding,)
    logs: Logs | None = None
    """Its residuals take the last of the errors' whitened numbers, which no reading reaches."""
    serials: Iterator[int] = field(default_factory=itertools.count)
    """Numbers the forward solves, by which a search is bounded."""

    def trial(self, parts: Iterable[Part], near: "Trial | None" = None) -> "Trial":
        """Collective, as is everything that a trial computes."""
        scene = Scene(self.body, parts)
        survey = self.survey.configured(scene.settings)
        states = self.survey.empty_states
        if scene.parts:
            guess = states if near is None else near.solution.states
            states = survey.fitting_forward.solve(scene.u, guess, scene.added)
        tick()
        terms = [term(scene) for term in self.terms]
        readings, serial = survey.read(states), next(self.serials)
        solution = Solution(self.survey, scene, states, readings, terms, serial)
        if near is None or near.fitter.errors is not self.errors or not scene.parts:
            return Trial(self, solution, scene.parts)
        held = near.held if any(map(is_open, scene.parts)) else None
        return Trial(self, solution, scene.parts, near.leverage, held)

    @cached_property
    def empty_residual(self) -> Array:
        return self.errors.residual(self.survey.empty)

    def adopt(self, trial: "Trial") -> "Trial":
        return trial if trial.fitter is self else Trial(self, trial.solution, trial.parts)

    def effect(self, change: Array) -> Array:
        """The part of a whitened change that the model's error grows with."""
        return change

    def surcharges(self, trial: "Trial") -> Array:
        """For each blob, −2 log of the odds that it stands for an error of the model."""
        return np.zeros(len(trial.blobs))


@dataclass(frozen=True, eq=False)
class Solution:
    """All of a trial that depends neither on the errors nor on the priors."""

    survey: Survey
    scene: Scene
    states: Array
    readings: Array
    terms: list[Term]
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
        about, bumps = self.linearisation(), self.scene.body.geometry.lattice.bumps
        return [about.of_basis(row, bumps) for row in range(len(self.scene.u))]


@dataclass(frozen=True, eq=False)
class Trial:
    """A solution compared with the data. Costs are −2 log probabilities.

    `parts` are those of the solution, but may have other priors.
    """

    fitter: Fitter
    solution: Solution
    parts: list[Part]
    leverage: Array | float = 0.0
    """Of each whitened number, in the step before: the share of it that the fit uses up."""
    held: Weights | None = None
    """The scales, if they were chosen for a residual that is yet to be reached.

    A field would relax under the large errors that suit a rough start, and lose its way.
    """

    @property
    def comm(self) -> Comm:
        return self.fitter.body.geometry.comm

    def __repr__(self) -> str:
        names = " ".join(map(str, self.parts))
        scales = f"noise {self.weights.noise:.1f}, error {self.weights.error:.3f}"
        return f"<{names}: cost {self.marginal_cost:.1f}, {scales}, solve {self.solution.serial}>"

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
    def residual(self) -> Array:
        residual = self.fitter.errors.residual(self.readings)
        if logs := self.fitter.logs:
            residual[-logs.count :] = logs.residual(self.scene)
        return residual

    @cached_property
    def effect(self) -> Array:
        return self.fitter.effect(self.residual - self.fitter.empty_residual)

    @cached_property
    def weights(self) -> Weights:
        return self.comm.bcast(self.weights_after(0 * self.residual))

    def weights_after(self, shift: Array) -> Weights:
        """If that were added to the whitened readings."""
        if self.held is not None:
            misfit = float(np.sum(self.held(self.residual + shift) ** 2))
            return replace(self.held, cost=self.held.cost + misfit)
        effect = self.effect + self.fitter.effect(shift)
        return self.fitter.errors.weigh(self.residual + shift, effect, self.leverage)

    @cached_property
    def gaussians(self) -> list[Gaussian]:
        """They are the first of the parts."""
        return self.of_kind(Gaussian)

    @cached_property
    def prior(self) -> Prior:
        """Of the other parts."""
        return self.fitter.prior(self.parts[len(self.gaussians) :])

    @cached_property
    def cost(self) -> float:
        priors = self.prior.cost + sum(float(each.white @ each.white) for each in self.gaussians)
        terms = sum(term.cost for term in self.solution.terms)
        return self.comm.bcast(self.weights.cost + priors + terms)

    @cached_property
    def marginal_cost(self) -> float:
        """With the parameters integrated out by Laplace's approximation, and the prior odds."""
        volume = self.prior.normalisation - 2 * np.sum(self.leverage * np.log(self.weights.scales))
        if self.parts:
            root, covariance = self._white_prior[0], self._shape_covariance
            volume += self.linear.system.log_determinant - 2 * np.log(root.diagonal()).sum()
            volume += np.linalg.slogdet(np.eye(len(root)) - covariance * self.prior.excess)[1]
        odds = self.fitter.odds(self.parts) + self.fitter.surcharges(self).sum()
        return self.comm.bcast(self.cost + float(volume + odds))

    @cached_property
    def blob_covariance(self) -> Array:
        """Of the blobs' posterior, with their priors as broad as their tails."""
        own = slice(self.scene.blob_slices[0].start - self._first_shape, None)
        covariance, excess = self._shape_covariance[own, own], self.prior.excess[own]
        return self.comm.bcast(
            np.linalg.solve(np.eye(len(excess)) - covariance * excess, covariance)
        )

    @cached_property
    def jacobian(self) -> Array:
        """The residual's derivatives in the parameters."""
        if not self.parts:
            return np.zeros((len(self.residual), 0))
        jacobian = self.fitter.errors.of_derivatives(self.solution.jacobian)
        if logs := self.fitter.logs:
            jacobian[-logs.count :] = logs.jacobian(self.scene)
        return jacobian

    @cached_property
    def site_effects(self) -> list[Array]:
        """For each coefficient, the whitened derivatives in a unit bump at each site."""
        return list(map(self.fitter.errors.of_derivatives, self.solution.site_responses))

    def coloured(self, index: int, kernel: Kernel) -> Array:
        """The Jacobian of that part, times the root of that kernel."""
        if (index, kernel) not in self._products:
            self._products[index, kernel] = kernel.coloured(
                self.jacobian[:, self.scene.slices[index]]
            )
        return self._products[index, kernel]

    def retuned(self, **changes: Any) -> "Trial":
        """With other priors or scales, which keeps all that does not depend on them."""
        other = replace(self, **changes)
        kept = "jacobian", "residual", "effect", "prior", "_products", "_white_prior"
        vars(other).update({name: getattr(self, name) for name in kept})
        return other

    @cached_property
    def linear(self) -> Linear:
        return self.linear_under(self.weights)

    def prior_columns(self) -> tuple[list[Array], Array]:
        """For each Gaussian, and then for the rest, its Jacobian times a root of its covariance.

        Also what they have to explain, counted from their priors' means.
        """
        (root, offsets), gaussians = self._white_prior, self.gaussians
        blocks = [
            each.spread * self.coloured(index, each.kernel) for index, each in enumerate(gaussians)
        ]
        values = np.concatenate([*(each.values for each in gaussians), root @ offsets])
        return [
            *blocks,
            self.jacobian[:, self._first_shape :] @ root,
        ], self.jacobian @ values - self.residual

    def linear_under(
        self, weights: Weights, like: tuple[LeastSquares, Weights] | None = None
    ) -> Linear:
        """`like` is the same system under other weights, if that is at hand."""
        (root, offsets), gaussians = self._white_prior, self.gaussians
        if like is None:
            system = LeastSquares(weights(np.hstack(self.prior_columns()[0])))
        else:
            system = like[0].rescaled(weights.scales / like[1].scales)
        spreads = [np.full(len(each.values), each.spread) for each in gaussians]
        slices, first = self.scene.slices, self._first_shape

        def to_step(white: Array) -> Array:
            steps = [
                each.spread * (each.kernel.root @ white[own])
                for each, own in zip(gaussians, slices, strict=False)
            ]
            return np.concatenate([*steps, root @ white[first:]])

        offsets = np.concatenate([*(each.white for each in gaussians), offsets])
        reaches = np.concatenate([*spreads, root.diagonal()]) / self.limits
        return Linear(system, weights(self.residual), offsets, to_step, reaches)

    @cached_property
    def covariance(self) -> Array:
        """Of the posterior."""
        roots = [each.spread * each.kernel.root for each in self.gaussians]
        root = scipy.linalg.block_diag(*roots, self._white_prior[0])
        return root @ self.linear.system.covariance(slice(None)) @ root.T

    @cached_property
    def limits(self) -> Array:
        return np.concatenate([np.zeros(0), *(part.limits for part in self.parts)])

    @cached_property
    def predicted_reduction(self) -> float:
        """How far the cost would fall if all were linear."""
        weights, linear = self.weights, self.linear
        for count in range(1, 1 + REWEIGHINGS):
            white = linear.system.step(linear.residual, linear.offsets)
            before, weights = (
                weights,
                self.weights_after(linear.system.columns @ white / weights.scales),
            )
            if count == REWEIGHINGS or np.allclose(weights.scales, before.scales, 0.1, 0):
                break
            linear = self.linear_under(weights, (linear.system, before))
        rise = float(white @ (2 * linear.offsets + white))
        return self.comm.bcast(self.weights.cost - weights.cost - rise)

    def step_for(self, residual: Array, offsets: Array | float = 0.0) -> Array:
        """The undamped step that would take that weighted residual away."""
        return self.comm.bcast(self.linear.to_step(self.linear.system.step(residual, offsets)))

    def matched(self, columns: Array) -> tuple[Array, Array]:
        """For weighted columns that might be added: each one's product with what a converged fit
        would leave, and the square of what the parts cannot mimic of it.
        """
        left, novel = self.weights(self.residual), np.sum(columns**2, axis=0)
        if self.parts:
            system = self.linear.system
            left = left + system.columns @ system.step(left, self.linear.offsets)
            novel = np.sum(system.whitened(columns) ** 2, axis=0)
        return self.comm.bcast((-left @ columns, novel))

    def stepped(self, step: Array) -> list[Part]:
        pairs = zip(self.parts, self.scene.slices, strict=True)
        return [part.stepped(step[own]) for part, own in pairs]

    def moved(self, step: Array) -> "Trial":
        return self.fitter.trial(self.stepped(step), self)

    def residual_at(self, there: "Trial") -> Array:
        return self.weights(there.residual)

    @cached_property
    def _products(self) -> dict[tuple[int, Kernel], Array]:
        return {}

    @property
    def _first_shape(self) -> int:
        """The first parameter that is no Gaussian's."""
        return self.scene.size - len(self.prior.gradient)

    @cached_property
    def _white_prior(self) -> tuple[Array, Array]:
        gradient, precision = self.prior.gradient.copy(), self.prior.precision.copy()
        for term in self.solution.terms:
            term.add_to(gradient, precision)
        return white_prior(gradient, precision)

    @cached_property
    def _shape_covariance(self) -> Array:
        root = self._white_prior[0]
        return root @ self.linear.system.covariance(slice(self._first_shape, None)) @ root.T
