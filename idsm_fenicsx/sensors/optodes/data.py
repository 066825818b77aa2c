"""Light from sources to detectors."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real

import numpy as np

from ...errors import InputError, require
from ...support.arrays import Array
from ..data import store_pairs, store_points, store_readings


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
