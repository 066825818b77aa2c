"""A body, a model and a calibrated measurement, ready for inversion."""

from dataclasses import dataclass

from ..domains.wall import HiddenWall
from .assumptions import Assumptions, Regions
from .calibration import Calibration
from .measurement import Measurement
from .medium import Medium


@dataclass(frozen=True)
class Problem(Medium):
    measurement: Measurement
    calibration: Calibration
    given: Assumptions
    known: Regions
    """The known regions that calibration has not already made part of the background."""
    wall: HiddenWall | None

    @property
    def is_ground(self) -> bool:
        """Whether it is the ground without a reference, which is never even."""
        return self.geometry.region.is_open and self.measurement.is_absolute
