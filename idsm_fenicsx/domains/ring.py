"""An even ring of electrodes on a closed curve."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..support.arrays import Array


@dataclass(frozen=True, kw_only=True)
class Ring:
    """`count` electrodes, evenly spaced along the outline of a 2D body and each `width` long.

    The middle of the first lies `first_angle` degrees anticlockwise from the x axis, seen from the
    body's centre.
    """

    count: int
    width: float
    first_angle: float = 0.0
    clockwise: bool = False

    def middles(self, outline: Array) -> Array:
        """Arc lengths of the electrodes' middles on an anticlockwise polygon whose last vertex
        repeats its first.
        """
        arc = arc_lengths(outline)
        if self.count * self.width >= arc[-1]:
            raise InputError(
                f"electrodes.width: {self.count} electrodes of width {self.width:g} do not fit on "
                "a boundary "
                f"of length {arc[-1]:.4g}. Give the width in the units of the body."
            )
        turn = np.radians(self.first_angle)
        offsets = outline - (outline.min(axis=0) + outline.max(axis=0)) / 2
        along, across = (
            offsets @ [np.cos(turn), np.sin(turn)],
            offsets @ [-np.sin(turn), np.cos(turn)],
        )
        crossings = np.flatnonzero((across[:-1] <= 0) & (across[1:] > 0))
        edge = crossings[along[crossings].argmax()]
        first = arc[edge] + (arc[edge + 1] - arc[edge]) * across[edge] / (
            across[edge] - across[edge + 1]
        )
        return (
            first + (-1 if self.clockwise else 1) * np.arange(self.count) * arc[-1] / self.count
        ) % arc[-1]


def arc_lengths(polyline: Array) -> Array:
    return np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(polyline, axis=0), axis=1))])
