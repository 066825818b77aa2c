"""What a calibration has to tell."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Calibration:
    found: dict[str, Any] = field(default_factory=dict)
    """For the summary."""
    notes: list[str] = field(default_factory=list)
    """What was taken for granted about the readings, in words."""
    mismatch: str | None = None
    """Why the readings do not belong to this body, if they do not."""
    doubt: str | None = None
    """The same, unless the change from the reference proves to be a body's."""
    place_error: float = 0.0
    """How far the model's geometry may displace an inclusion, in radii of the body."""
    size_error: float = 0.0
    """The relative error that it may give an inclusion's effect."""
    levels: list[str] = field(default_factory=list)
    """The coefficients whose background was fitted to the data themselves, and so is still open."""
    radial_error: float = 0.0
    """How much farther from the body's axis an inclusion may appear, in radii."""
    level_errors: dict[str, float] = field(default_factory=dict)
    """The relative standard error of each background that was fitted to the reference."""
