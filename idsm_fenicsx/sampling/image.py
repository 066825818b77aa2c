"""What a sampling method returns."""

from dataclasses import dataclass, field
from typing import Any

from ..parts.gaussian import Gaussian
from ..support.arrays import Array


@dataclass(frozen=True)
class SampledImage:
    """Images are changes from the background, with a row for each coefficient and a column for each
    owned cell.
    """

    change: Array
    kept: dict[int, Array]
    misfit: list[float]
    best_iteration: int
    stop_reason: str
    settings: dict[str, Any]
    seconds: list[float] = field(default_factory=list)
    """The time of each iteration."""
    index: Array | None = None
    """The classical method's own index, between 0 and 1."""
    flaws: Gaussian | None = None
    """A wall's profile, or the tensors that stand for cracks."""
