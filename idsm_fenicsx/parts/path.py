"""An inclusion in a body with time: a round blob that moves linearly between knots."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np
import scipy.linalg

from ..shapes.outline import Outline
from ..support.arrays import Array
from .base import Effect, Part, Prior
from .blob import Blob
from .blob_prior import CENTRE_SPREAD
from .body import TYPICAL_RADIUS, Material
from .gaussian import Gaussian
from .scene import Linearisation, Scene

# Standard changes from one knot to the next. Lengths are in radii of the body.
TURNING, SPEED, GROWTH, FADING = 0.025, 0.12, 0.03, 0.12
VALUE, VALUE_SPREAD = 1.5, 1.3  # of p
RADIUS_SPREAD = 0.3  # of its logarithm
REMINDER = 3.0  # on the spreads of size and value, which every knot repeats
LIMITS = (0.12, 0.25, 0.8)  # of one step: the centre, the log radius and p
RARITY = 10.0  # −2 log of the prior odds against one more path


class Timed(Part):
    """It acts over a window of time, whose march applies it, and not at one instant."""

    def apply(self, scene: Scene) -> Effect:
        def refuse(_: Linearisation) -> Array:
            raise TypeError("A part in time has its derivatives from its window.")

        return Effect(refuse)


@dataclass(frozen=True, eq=False, kw_only=True)
class StateError(Timed, Gaussian):
    """What the frozen past has left in the slowest modes of a window's first states."""

    longest_step: ClassVar[float] = 9.0


@dataclass(frozen=True, eq=False)
class Path(Timed):
    """`knots` has a row for each knot of the window: the centre, the log radius and p."""

    is_object: ClassVar[bool] = True

    material: Material
    knots: Array
    since: float
    track: int | None = None

    @property
    def dim(self) -> int:
        return self.knots.shape[1] - 2

    @property
    def rarity(self) -> float:
        return RARITY

    @property
    def parameters(self) -> Array:
        return self.knots.ravel()

    @property
    def limits(self) -> Array:
        return np.tile(np.repeat(LIMITS, [self.dim, 1, 1]), len(self.knots))

    def stepped(self, step: Array) -> Self:
        return replace(self, knots=self.knots + step.reshape(self.knots.shape))

    def at(self, place: float) -> Blob:
        """At a fractional knot."""
        *centre, size, p = hats(place, len(self.knots)) @ self.knots
        outline = Outline.ball(np.array(centre), np.exp(size), rippled=False)
        return Blob(outline, self.material, p, self.track)

    def slid(self, count: int) -> Self:
        """In the next window, of so many knots. A new last one lies where it is heading."""
        knots = self.knots[1:]
        heading = np.append(2 * knots[-1, :-2] - knots[-2, :-2], knots[-1, -2:])
        return replace(self, knots=np.vstack([knots, heading])[:count])

    def smoothness(self, upto: int, known: int) -> tuple[Array, Array]:
        """The prior of the knots before `upto`, but for the first `known`, as residuals A θ − b."""
        unit = np.eye(len(self.knots))[:upto]
        place, size, value = np.split(np.eye(self.dim + 2), [self.dim, self.dim + 1])
        changes = np.diff(unit, axis=0)[max(known - 1, 0) :]
        reminders = unit[known:] / np.where(np.arange(known, len(unit)), REMINDER, 1)[:, None]
        rows = [
            (np.kron(np.diff(unit, 2, axis=0), place) / TURNING, 0.0),
            (np.kron(changes, np.vstack([place / SPEED, size / GROWTH, value / FADING])), 0.0),
            (np.kron(reminders, size) / RADIUS_SPREAD, np.log(TYPICAL_RADIUS[self.dim])),
            (np.kron(reminders, value) / VALUE_SPREAD, VALUE),
            (np.kron(reminders, place) / CENTRE_SPREAD, 0.0),
        ]
        targets = [matrix.sum(axis=1) * usual for matrix, usual in rows]
        return np.vstack([matrix for matrix, _ in rows]), np.concatenate(targets)


@dataclass(frozen=True)
class Past:
    """All that earlier windows say of the first two knots of those tracks, one after another."""

    tracks: list[int | None] = field(default_factory=list)
    mean: Array = field(default_factory=lambda: np.zeros(0))
    covariance: Array = field(default_factory=lambda: np.zeros((0, 0)))

    def prior(self, parts: Sequence[Part]) -> Prior:
        if not (paths := [each for each in parts if isinstance(each, Path)]):
            return Prior.independent([])
        matrix, target = self.residuals(paths, len(paths[0].knots))
        precision, values = matrix.T @ matrix, np.hstack([each.parameters for each in paths])
        gradient = (matrix @ values - target) @ matrix
        cost = float(gradient @ np.linalg.solve(precision, gradient))
        return Prior(cost, gradient, precision, -np.linalg.slogdet(precision)[1], 0 * gradient)

    def residuals(self, paths: list[Path], upto: int) -> tuple[Array, Array]:
        """The prior of their knots before `upto`, as linear residuals A θ − b."""
        blocks = [each.smoothness(upto, 2 * (each.track in self.tracks)) for each in paths]
        matrix = scipy.linalg.block_diag(*(each for each, _ in blocks))
        own, rows = list[int](), list[int]()
        for index, path in enumerate(paths):
            if path.track in self.tracks:
                width = 2 * path.knots.shape[1]
                own.extend(index * path.knots.size + np.arange(width))
                rows.extend(self.tracks.index(path.track) * width + np.arange(width))
        root = np.linalg.inv(np.linalg.cholesky(self.covariance[np.ix_(rows, rows)]))
        targets = [*(each for _, each in blocks), root @ self.mean[rows]]
        return np.vstack([matrix, root @ np.eye(matrix.shape[1])[own]]), np.concatenate(targets)


def hats(place: float, count: int) -> Array:
    return np.maximum(1 - abs(np.arange(count) - min(place, count - 1)), 0)
