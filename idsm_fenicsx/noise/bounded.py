"""Noise with a hard bound, such as rounding or the paper's own, says most in the readings nearest
that bound.

Least squares wastes them. One step of Fisher scoring, with a score that is flat in the middle, does
not.
"""

import numpy as np

from ..support.arrays import Array

EDGE = np.sqrt(3)  # of uniform noise, in standard deviations
FLAT_PARTS = (0.5, 0.65, 0.75, 0.82)  # of the way to the edge
MIDDLE_SLOPE = 0.02
FEWEST_ACTIVE = 40
WORTHWHILE = 1.5


def sharpened(residuals: Array) -> tuple[Array, float]:
    """Standardised residuals that carry the same signal in less noise, and that noise.

    The gain is measured on the residuals themselves. Gaussian noise shows none, and they come back
    as they were.
    """
    best = residuals, 1.0
    for part in FLAT_PARTS:
        excess = np.maximum(abs(residuals) - part * EDGE, 0)
        active = np.count_nonzero(excess)
        scores = (np.sign(residuals) * excess + MIDDLE_SLOPE * residuals) / (
            active / len(residuals) + MIDDLE_SLOPE
        )
        noise = float(np.sqrt(np.mean(scores**2)))
        if active >= FEWEST_ACTIVE and noise < min(best[1], WORTHWHILE**-0.5):
            best = scores, noise
    return best
