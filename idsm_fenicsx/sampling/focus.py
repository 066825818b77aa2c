"""Between two stages of the automatic loop: from a blurred image towards flat, compact ones."""

import numpy as np

from ..domains.geometry import Geometry
from ..solvers.layout import Layout
from ..support.arrays import Array
from ..support.parallel import largest
from .numerator import smoothed

TOP = 0.3  # of the peak: all that is above it is favoured alike, so weak inclusions survive
ELSEWHERE = 0.01  # the weight that is left where the image is empty
SMOOTHINGS = 6
WEAKER_SIGN = 0.3  # of the stronger one's peak: the room that it keeps


def focusing(layout: Layout, image: Array) -> Array:
    """A factor on the weight R₀. Collective."""
    heights = abs(image)
    for _ in range(SMOOTHINGS):
        heights = smoothed(layout, heights * layout.geometry.volumes)
    peaks = np.array([[largest(layout.comm, row) or 1.0] for row in heights])
    return ELSEWHERE + np.minimum(heights / (TOP * peaks), 1) ** 2


def flattened(
    geometry: Geometry, image: Array, mixing: Array, lower: Array, upper: Array
) -> list[Array]:
    """Bounds that hold a diffusion at its present peaks, so that focusing widens them.

    Collective.
    """
    box = [lower.copy(), upper.copy()]
    for row, values in enumerate(image):
        low, high = largest(geometry.comm, -values), largest(geometry.comm, values)
        least, diffusive = WEAKER_SIGN * max(low, high), mixing[row] != 0
        box[0][row, diffusive] = np.maximum(lower[row, diffusive], -max(low, least))
        box[1][row, diffusive] = np.minimum(upper[row, diffusive], max(high, least))
    return box
