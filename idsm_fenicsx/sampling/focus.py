"""Between two stages of the automatic loop: from a blurred image towards flat, compact ones."""

import numpy as np

from ..solvers.layout import Layout
from ..support.arrays import Array
from ..support.parallel import largest
from .numerator import smoothed

STAGE, MOST_ITERATIONS = 6, 30  # iterations between two focusings, and in all
TOP = 0.3  # of the peak: all that is above it is favoured alike, so weak inclusions survive
ELSEWHERE = 0.01  # the weight that is left where the image is empty
SMOOTHINGS = 6
WEAKER_SIGN = 0.3  # of the stronger one's peak: the room that it keeps


class Focus:
    """A restart from a weight that favours where the image is, which draws it together.

    The first one also narrows the `box`, in place, to hold a diffusion at its present peaks, so
    that focusing widens them. Collective.
    """

    def __init__(self, layout: Layout, mixing: Array, box: list[Array]) -> None:
        self._layout, self._mixing, self._box = layout, mixing, box

    def __call__(self, k: int, image: Array) -> Array | None:
        if k % STAGE or k >= MOST_ITERATIONS:
            return None
        layout, heights = self._layout, abs(image)
        if k == STAGE:
            self._flatten(image)
        for _ in range(SMOOTHINGS):
            heights = smoothed(layout, heights * layout.geometry.volumes)
        peaks = np.array([[largest(layout.comm, row) or 1.0] for row in heights])
        return ELSEWHERE + np.minimum(heights / (TOP * peaks), 1) ** 2

    def _flatten(self, image: Array) -> None:
        for values, mixing, lower, upper in zip(image, self._mixing, *self._box, strict=True):
            low, high = largest(self._layout.comm, -values), largest(self._layout.comm, values)
            least, diffusive = WEAKER_SIGN * max(low, high), mixing != 0
            lower[diffusive] = np.maximum(lower[diffusive], -max(low, least))
            upper[diffusive] = np.minimum(upper[diffusive], max(high, least))
