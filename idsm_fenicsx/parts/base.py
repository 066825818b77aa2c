"""What the fit asks of an unknown."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
from scipy.special import gammaln

from ..support.arrays import Array

if TYPE_CHECKING:
    from .scene import Linearisation, Scene


FLAW_COST = 4.0  # −2 log of the prior odds against a crack or a worn wall


@dataclass(frozen=True)
class Prior:
    """A density at some parameters. −2 log of it is `cost` + `normalisation` + n log 2π.

    `gradient` is half the cost's, and `precision` half its Gauss–Newton curvature. Heavy tails hold
    more than that curvature shows, so the posterior's is less by the diagonal `excess`.
    """

    cost: float
    gradient: Array
    precision: Array
    normalisation: float
    excess: Array

    @classmethod
    def normal(cls, offsets: Array, spreads: Array) -> "Prior":
        """Of independent Gaussian parameters, which are that far from their means."""
        scaled, volume = offsets / spreads, 2 * float(np.log(spreads).sum())
        return cls(
            float(scaled @ scaled), scaled / spreads, np.diag(spreads**-2.0), volume, 0 * scaled
        )

    @classmethod
    def student(cls, offsets: Array, spreads: Array, freedom: float, groups: Array) -> "Prior":
        """The parameters of each group share a scale, and so have one multivariate t."""
        sizes, scale = np.bincount(groups)[groups], freedom * spreads**2
        power, exponent = np.bincount(groups, offsets**2)[groups], freedom + sizes
        stiffness = exponent / (scale + power)
        volume = np.log(scale / 2) - 2 * (gammaln(exponent / 2) - gammaln(freedom / 2)) / sizes
        cost = float(np.sum(exponent / sizes * np.log1p(power / scale)))
        excess = stiffness * sizes / exponent
        return cls(cost, stiffness * offsets, np.diag(stiffness), float(volume.sum()), excess)

    @classmethod
    def lopsided(cls, offset: float, spread: float, tails: tuple[float, float]) -> "Prior":
        """Halves of two Student's, joined at the peak, with those freedoms below and above it."""
        arguments = np.array([offset]), np.array([spread])
        halves = [cls.student(*arguments, tail, np.zeros(1, dtype=int)) for tail in tails]
        mass = np.mean([np.exp(each.normalisation / 2) for each in halves])
        return replace(halves[0 if offset < 0 else 1], normalisation=2 * float(np.log(mass)))

    @classmethod
    def independent(cls, priors: Sequence["Prior"]) -> "Prior":
        """Of all their parameters, one after another."""
        if len(priors) == 1:
            return priors[0]
        gradient = np.concatenate([np.zeros(0), *(each.gradient for each in priors)])
        precision, first = np.zeros((len(gradient),) * 2), 0
        for each in priors:
            own = slice(first, first := first + len(each.gradient))
            precision[own, own] = each.precision
        excess = np.concatenate([np.zeros(0), *(each.excess for each in priors)])
        volume = sum(each.normalisation for each in priors)
        return cls(sum(each.cost for each in priors), gradient, precision, volume, excess)


class Part(ABC):
    """Some unknowns of the body or the instrument. A part never changes: a step makes a new one."""

    layer: ClassVar[int] = 0
    """Parts are applied in this order, so an inclusion covers the field that it stands in."""
    is_object: ClassVar[bool] = False
    """Whether it is a thing that may or may not be there, and so has to earn its place."""

    @property
    @abstractmethod
    def parameters(self) -> Array: ...

    @property
    @abstractmethod
    def limits(self) -> Array:
        """For each parameter, the longest step over which its linearisation is trusted."""

    @abstractmethod
    def stepped(self, step: Array) -> Self: ...

    def prior(self) -> Prior:
        """A `Gaussian` needs none, since its covariance says all."""
        raise NotImplementedError

    @abstractmethod
    def apply(self, scene: "Scene") -> "Effect":
        """Add this part's effect to the scene. Collective."""

    def __str__(self) -> str:
        return type(self).__name__

    @property
    def rarity(self) -> float:
        """−2 log of the prior odds against its being there."""
        return FLAW_COST if self.is_object else 0.0


@dataclass(frozen=True)
class Effect:
    """What a part did to a scene. `jacobian` gives the readings' derivatives in its parameters.

    If it changed a coefficient, `row` and `cells` say where, and `passing` is the derivative of
    the new values in those beneath.
    """

    jacobian: Callable[["Linearisation"], Array]
    row: int | None = None
    cells: Array | slice | None = None
    passing: Array | float = 1.0
