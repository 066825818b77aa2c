"""The posterior along the ridge on which an inclusion's size and value trade off.

The data fix a small inclusion's effect, its volume times its material's polarisability, and little
else. That ridge is long and curved, so the curvature at its top says little about its ends.
"""

from dataclasses import dataclass

import numpy as np

from ..parts.blob import Blob
from ..parts.blob_prior import RADIUS_SPREAD, SIZE_WIDENING
from ..support.arrays import Array

OFFSETS = np.linspace(-1, 1, 161) * np.abs(np.linspace(-1, 1, 161)) * 8  # of p, finest at the fit
# The spreads of the log radius and of p widen by these factors, for each e by which an inclusion's
# effect falls short of a typical one's in radius: the priors were not made for it.
SIZE_GROWTH, VALUE_GROWTH = 1.5, 0.4
TAILS = (0.025, 0.975)


@dataclass(frozen=True)
class Ridge:
    """95 % intervals of p, and of the log radius less the fitted one."""

    p: tuple[float, float]
    log_radius: tuple[float, float]


def along_ridge(blob: Blob, covariance: Array, prior: tuple[Array, Array], hidden: float) -> Ridge:
    """`covariance` is the posterior's, of the log radius and p. `prior` holds half the gradient
    and the curvature that their priors put into it. `hidden` is an error in p that no residual
    shows.
    """
    material, (slope, precision) = blob.material, prior
    strengths, axes = np.linalg.eigh(np.linalg.inv(covariance) - np.diag(precision))
    seen = (axes * strengths.clip(0)) @ axes.T  # the curvature that the data alone give
    rate = np.log(material.strength(blob.p + 1e-4) / material.strength(blob.p)) / 1e-4
    # In the log polarisability the ridge is straight, so that is where the data are Gaussian.
    straight = np.log(material.strength(blob.p + OFFSETS) / material.strength(blob.p)) / rate
    above = np.log(blob.outline.radius / material.radius)
    mean, spread = material.expected
    weakness = np.log(material.strength(mean) / material.strength(blob.p)) / blob.outline.dim
    shortfall = float(np.clip(weakness - above, 0, 1))
    size_spread = RADIUS_SPREAD * SIZE_WIDENING * (1 + SIZE_GROWTH * shortfall)
    stiffness = seen[0, 0] + size_spread**-2
    sizes = (slope[0] - seen[0, 1] * straight - above * size_spread**-2) / stiffness
    steps = np.column_stack([sizes, straight])
    misfits = np.einsum("ni,ij,nj->n", steps, seen, steps) - 2 * steps @ slope
    sharpness = max(seen[1, 1] - seen[0, 1] ** 2 / max(seen[0, 0], 1e-300), 0)
    misfits /= 1 + sharpness * hidden**2
    costs = misfits + ((above + sizes) / size_spread) ** 2
    costs += ((blob.p + OFFSETS - mean) / (spread * (1 + VALUE_GROWTH * shortfall))) ** 2
    weights = np.exp((costs.min() - costs) / 2) * np.gradient(OFFSETS)
    shares = (np.cumsum(weights) - weights / 2) / weights.sum()
    low, high = np.interp(TAILS, shares, OFFSETS)
    least, most = sorted(np.interp(TAILS, shares, sizes))
    return Ridge((blob.p + min(low, 0), blob.p + max(high, 0)), (min(least, 0), max(most, 0)))
