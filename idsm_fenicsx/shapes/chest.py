"""A plain breathing chest, for simulations: two lungs that fill, and a heart that beats."""

from collections.abc import Sequence

import numpy as np

from ..support.arrays import Array
from .phantoms import Shape

BREATH, BEAT = 3.5, 0.8  # seconds
# Towards the front and the left, in semi-axes: the centre and the half widths. Then the
# conductivity over the background's, and by what share of that it falls, and how often.
ORGANS = (
    ((-0.05, -0.47), (0.62, 0.3), 0.4, 0.25, BREATH),
    ((-0.15, 0.5), (0.52, 0.27), 0.4, 0.25, BREATH),
    ((0.42, 0.08), (0.27, 0.18), 2.0, 0.04, BEAT),
)


def organs(axes: Array, semi_axes: Sequence[float], background: float) -> list[Shape]:
    """`axes` has the directions of the front and the left as its rows."""
    return [
        Shape(
            centre=tuple((centre @ axes * semi_axes).tolist()),
            half_widths=tuple((widths @ np.abs(axes) * semi_axes).tolist()),
            value=ratio * background,
            fading=f"{-share * ratio * background!r} * sin(pi * t / {period})^2",
        )
        for centre, widths, ratio, share, period in ORGANS
    ]
