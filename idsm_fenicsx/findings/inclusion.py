"""What is reported of the inclusions."""

from dataclasses import dataclass, field
from typing import Any, Literal

from ..support.arrays import Array

type Verdict = Literal["inclusions", "empty", "field", "wall", "unexplained"]


@dataclass(frozen=True, kw_only=True)
class Inclusion:
    """One object that was found.

    The errors are standard errors, or NaN if the image was only thresholded.
    """

    coefficient: str
    centroid: tuple[float, ...]
    size: float
    """Its area or volume."""
    value: float
    centroid_error: tuple[float, ...]
    size_error: float
    value_error: float
    value_interval: tuple[float, float]
    """A 95 % interval, which need not be symmetric about the value."""
    note: str = ""
    track: int | None = None
    """In a series, a number that stays with one object."""
    probability: float = float("nan")
    """That a compact object is there. A region of a field or of an image has none."""


@dataclass(frozen=True)
class Findings:
    """Arrays have a row for each coefficient and a column for each owned cell."""

    verdict: Verdict
    inclusions: list[Inclusion]
    change: Array
    classes: Array
    fractions: Array
    """How much of each cell is inside an inclusion, signed like `classes`."""
    details: dict[str, Any] = field(default_factory=dict)
    blind: Array | None = None
    """The radius of the smallest round inclusion of contrast two that would be reported."""
    blobs: list[Any] = field(default_factory=list)
    """The outlines that were painted."""
    holes: list[int] = field(default_factory=list)
    """Which of those are holes in another."""
    candidates: list[Inclusion] = field(default_factory=list)
    """Objects that may be there, but more likely are not."""
    probability: Array | None = None
    """That each cell lies in an inclusion."""
    beneath: Array | None = None
    """The part of `change` that belongs to the background."""
    errors: Array | None = None
    """The standard error of each value, where a field was fitted."""
    tables: dict[str, dict[str, Array]] = field(default_factory=dict)
    """Columns by name, for files of their own."""

    @classmethod
    def nothing(cls, verdict: Verdict, zero: Array) -> "Findings":
        return cls(verdict, [], zero, zero, zero)


def trust_of(verdict: str, is_doubtful: bool) -> str:
    return "unfit" if verdict == "unexplained" else "doubtful" if is_doubtful else "sound"
