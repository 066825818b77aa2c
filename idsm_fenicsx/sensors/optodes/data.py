"""Light from sources to detectors."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np

from ...errors import InputError, require
from ...support.arrays import Array
from ..data import store_pairs, store_points, store_readings
from ..preview import axes_for, described, dots

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class OptodeData:
    """Light from `sources` to `detectors`, which are rows of positions on the boundary.

    `pairs` has a source and a detector, from 0, for each reading. Modulated light is complex:
    its amplitude times exp(−i · lag). `frequency` is in Hz, and lengths are then in millimetres.
    Leave out `values` to plan a simulation.
    """

    sources: Array
    detectors: Array
    pairs: Array
    values: Array = field(default_factory=lambda: np.zeros(0))
    _: KW_ONLY
    reference: Array | None = None
    frequency: float = 0.0
    ignore: Sequence[int] = ()
    """Readings that are only predicted, numbered from 1."""

    def __post_init__(self) -> None:
        store_points(self, "sources")
        store_points(self, "detectors")
        store_pairs(self, len(self.sources), len(self.detectors), "detectors")
        require(self.frequency, Real, "frequency", "a number")
        if not 0 <= self.frequency < np.inf:
            raise InputError("optodes.frequency must be zero or positive.")
        for name in ("values", "reference"):
            store_readings(self, name, (len(self.pairs),))

    def __repr__(self) -> str:
        return described(self, source=len(self.sources), detector=len(self.detectors))

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        """The amplitude against the distance from the source, on a logarithmic scale.

        It draws on `axes`, or on a new pyplot figure, and returns the axes. Not collective.
        """
        axes = axes_for(self, axes, "distance from source to detector", "amplitude")
        ways = self.detectors[self.pairs[:, 1]] - self.sources[self.pairs[:, 0]]
        reference = None if self.reference is None else abs(self.reference)
        dots(axes, np.linalg.norm(ways, axis=1), {"data": abs(self.values)}, reference)
        axes.set_yscale("log")
        return axes
