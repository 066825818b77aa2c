"""What the fit asks of an unknown. A new kind of unknown implements `Part`, and nothing else."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import scipy.linalg

from ..support.arrays import Array

if TYPE_CHECKING:
    from .scene import Linearisation, Scene


@dataclass(frozen=True)
class Belief:
    """A prior at some parameters: −2 log of its density, less that of its normalisation.

    `slope` is half that cost's gradient, and `precision` half its Gauss–Newton curvature.
    """

    cost: float
    slope: Array
    precision: Array
    known_log_determinant: float | None = None

    @property
    def log_determinant(self) -> float:
        if self.known_log_determinant is not None:
            return self.known_log_determinant
        return float(np.linalg.slogdet(self.precision)[1])

    @classmethod
    def normal(cls, offsets: Array, spreads: Array) -> "Belief":
        """Of independent Gaussian parameters, which are that far from their means."""
        scaled = offsets / spreads
        return cls(float(scaled @ scaled), scaled / spreads, np.diag(spreads**-2.0))

    @classmethod
    def independent(cls, beliefs: Sequence["Belief"]) -> "Belief":
        """Of all their parameters, one after another."""
        if len(beliefs) == 1:
            return beliefs[0]
        return cls(
            sum(each.cost for each in beliefs),
            np.concatenate([np.zeros(0), *(each.slope for each in beliefs)]),
            scipy.linalg.block_diag(np.zeros((0, 0)), *(each.precision for each in beliefs)),
            sum(each.log_determinant for each in beliefs),
        )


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

    @abstractmethod
    def prior(self) -> Belief: ...

    @abstractmethod
    def apply(self, scene: "Scene") -> "Stroke":
        """Add this part's effect to the scene. Collective."""

    @classmethod
    def joint_prior(cls, parts: Sequence[Any]) -> Belief:
        """Of several parts of this kind."""
        return Belief.independent([each.prior() for each in parts])

    @property
    def rarity(self) -> float:
        """−2 log of the prior odds against it, in units of those against an ordinary inclusion."""
        return float(self.is_object)


@dataclass(frozen=True)
class Stroke:
    """What a part did to a scene. `jacobian` gives the readings' derivatives in its parameters.

    If it changed a coefficient, `row` and `cells` say where, and `passing` is the derivative of
    the new values in those beneath.
    """

    jacobian: Callable[["Linearisation"], Array]
    row: int | None = None
    cells: Array | slice | None = None
    passing: Array | float = 1.0
