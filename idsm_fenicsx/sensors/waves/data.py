"""Complex fields at antennas."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ...errors import InputError
from ...support.arrays import Array, real
from ..data import store_pairs, store_points, store_readings
from ..preview import axes_for, described

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class WaveData:
    """Complex fields at `receivers` from line `sources`, for the time dependence exp(iωt).

    Each reading has a row of `pairs`, its source and its receiver from 0, and one of `frequencies`.
    `values` are total fields, and `reference` the incident ones. With `plane_waves`, the sources
    are the directions that the waves come from. With `far_field`, the receivers are directions,
    and a value is the factor on exp(−ikr)/√r in the scattered field of a unit source.
    """

    sources: Array
    receivers: Array
    pairs: Array
    frequencies: Array
    values: Array = field(default_factory=lambda: np.zeros(0))
    _: KW_ONLY
    reference: Array | None = None
    plane_waves: bool = False
    far_field: bool = False
    ignore: Sequence[int] = ()
    """Readings that are only predicted, numbered from 1."""

    def __post_init__(self) -> None:
        for name in ("sources", "receivers"):
            store_points(self, name)
            if getattr(self, name).shape[1] != 2:
                raise InputError(f"The {name} of waves must have two coordinates.")
        store_pairs(self, len(self.sources), len(self.receivers), "receivers")
        frequencies = real(self.frequencies, "frequencies")
        if frequencies.shape not in ((), (len(self.pairs),)) or not np.all(
            (frequencies > 0) & (frequencies < np.inf)
        ):
            raise InputError("frequencies must be positive: one for all, or one for each reading.")
        object.__setattr__(self, "frequencies", frequencies + np.zeros(len(self.pairs)))
        for name in ("values", "reference"):
            store_readings(self, name, (len(self.pairs),))

    def __repr__(self) -> str:
        return described(self, source=len(self.sources), receiver=len(self.receivers))

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        """The amplitude, less any incident field, by the angle from the source about the origin.

        It draws on `axes`, or on a new pyplot figure, and returns the axes. Not collective.
        """
        field = self.values if self.reference is None else self.values - self.reference
        up = "amplitude" if self.reference is None else "scattered amplitude"
        axes = axes_for(self, axes, "angle from source to receiver (°)", up)
        sources, receivers = (np.angle(each @ [1, 1j]) for each in (self.sources, self.receivers))
        angles = np.degrees(receivers[self.pairs[:, 1]] - sources[self.pairs[:, 0]]) % 360
        marks = axes.scatter(angles, abs(field), 4, self.frequencies)
        if np.ptp(self.frequencies) > 0:
            axes.figure.colorbar(marks, ax=axes, label="frequency")
        return axes
