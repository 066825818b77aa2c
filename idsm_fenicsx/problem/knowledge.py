"""What a user may say of a body beyond its model: regions that are there, and a hidden wall."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

from ..errors import InputError
from ..support.arrays import Array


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
    """

    where: str | Callable[[Array], Array] | Any
    _: KW_ONLY
    unknown: Literal["loss", "transfer"] = "loss"
    transfer: float = 0.0

    def __post_init__(self) -> None:
        if self.unknown not in ("loss", "transfer"):
            raise InputError(f"wall.unknown must be 'loss' or 'transfer', not {self.unknown!r}.")
        if not 0 <= self.transfer < float("inf"):
            raise InputError("wall.transfer must be zero or positive.")
