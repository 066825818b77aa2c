"""What a user may say of a body beyond its model: regions, a wall, a chest's sides, and logs."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import numpy as np

from ..errors import InputError
from ..support.arrays import Array, real

WAYS = {"+x": (1, 0), "-x": (-1, 0), "+y": (0, 1), "-y": (0, -1)}


@dataclass(frozen=True)
class Known:
    """A region that is there, such as a pipe or a spine. It is part of the background.

    `where` is a `Shape`; or a formula, a function of (3, n) coordinates or a DOLFINx function that
    is positive inside. Without a `value`, that is fitted.
    """

    where: Any
    _: KW_ONLY
    value: float | None = None
    coefficient: str | None = None


@dataclass(frozen=True)
class Wall:
    """A part of the boundary that no sensor reaches.

    `where` is a formula or a function that is positive on it, or its `Facets`. What is `unknown`
    is how far it has receded, or h in σ ∂y/∂n + h y = 0. `transfer` is h of the sound wall.
    `limit` is the least thickness that is allowed.
    """

    where: str | Callable[[Array], Array] | Any
    _: KW_ONLY
    unknown: Literal["loss", "transfer"] = "loss"
    transfer: float = 0.0
    limit: float | None = None

    def __post_init__(self) -> None:
        if self.unknown not in ("loss", "transfer"):
            raise InputError(f"wall.unknown must be 'loss' or 'transfer', not {self.unknown!r}.")
        if not 0 <= self.transfer < float("inf"):
            raise InputError("wall.transfer must be zero or positive.")
        if self.limit is not None and not (self.unknown == "loss" and self.limit > 0):
            raise InputError(
                "wall.limit is a positive thickness, and goes with the unknown 'loss'."
            )


@dataclass(frozen=True, kw_only=True)
class Chest:
    """Which way the subject's `front` and `left` face: "+x", "-x", "+y" or "-y"."""

    front: str
    left: str

    def __post_init__(self) -> None:
        if {str(self.front), str(self.left)} - set(WAYS) or self.front[1] == self.left[1]:
            raise InputError(
                f"A chest's front and left must be two of {', '.join(WAYS)}, at right angles."
            )

    @property
    def axes(self) -> Array:
        """The directions of its front and its left, as rows."""
        return np.array([WAYS[self.front], WAYS[self.left]], dtype=float)


@dataclass(frozen=True)
class Log:
    """What a borehole in the ground showed. `place` is its x on a line, or its (x, y) in 3D.

    `resistivities` were read at those `depths` under the surface. `interfaces` are the depths of
    the sharp boundaries that it met, from the top. `error` is the relative standard error of each.
    """

    place: float | Sequence[float]
    _: KW_ONLY
    depths: Sequence[float] | Array = ()
    resistivities: Sequence[float] | Array = ()
    interfaces: Sequence[float] = ()
    error: float = 0.1

    def __post_init__(self) -> None:
        depths, values, steps, place = (
            real(getattr(self, name), f"a log's {name}")
            for name in ("depths", "resistivities", "interfaces", "place")
        )
        if depths.ndim != 1 or depths.shape != values.shape or not len(depths) + len(steps):
            raise InputError("A log needs a resistivity at each of its depths, or its interfaces.")
        if not np.isfinite(np.hstack([depths, values, steps, place])).all():
            raise InputError("A log's numbers must be finite.")
        if (depths < 0).any() or (steps <= 0).any() or (values <= 0).any() or not self.error > 0:
            raise InputError(
                "A log's depths count down from the surface, and must be positive, as must its "
                "resistivities and its error."
            )
