"""The posterior along the ridge on which an inclusion's size and value trade off.

The data fix a small inclusion's effect, its volume times its material's polarisability, and little
else. That ridge is long and curved, so the curvature at its top says little about its ends. The
readings are nearly linear in the effect and in the squared radius, so it is integrated in those.
"""

import numpy as np
from scipy.special import ndtri

from ..parts.blob import Blob
from ..parts.blob_prior import RADIUS_SPREAD, SIZE_TAILS
from ..support.arrays import Array

OFFSETS = 9 * np.linspace(-1, 1, 161) ** 3  # of p, finest at the fit
LEVELS = (np.arange(20) + 0.5) / 20  # of equally likely quantiles: the ends bound 95 %
NEWTON_STEPS = 8
LEAST_EFFECT = -2.0  # the log over the fitted one: less is the hypothesis of no inclusion


def along_ridge(blob: Blob, step: Array, covariance: Array, hidden: Array) -> tuple[Array, Array]:
    """The quantiles at `LEVELS` of the log radius and of p, less the fitted ones.

    `step` and `covariance` are the mean and covariance of those two by Laplace's approximation.
    `hidden` holds errors that no residual shows, of the log effect and of the log radius.
    """
    material, dim, own = blob.material, blob.outline.dim, [blob.outline.dim, -1]
    prior, (mean, spread), whole = blob.prior(), material.expected, np.linalg.inv(covariance)
    strengths = np.log(material.strength(blob.p + OFFSETS) / material.strength(blob.p))
    rate = np.log(material.strength(blob.p + 1e-3) / material.strength(blob.p)) / 1e-3
    # What the data alone say, first of the radius and p, then of the effect and the radius.
    seen = whole - np.diag((prior.precision.diagonal() - prior.excess)[own])
    turn = np.array([[0, 1], [1 / rate, -dim / rate]])
    sizes, axes = np.linalg.eigh(turn.T @ seen @ turn)
    gradient = axes @ ((sizes > 0) * (-(whole @ step + prior.gradient[own]) @ turn @ axes))
    seen = (axes * sizes.clip(0)) @ axes.T
    softening = np.linalg.inv(np.eye(2) + seen * hidden**2)
    seen, gradient = softening @ seen, softening @ gradient

    radii, above = -strengths / dim, np.log(blob.outline.radius / material.radius)
    for _ in range(NEWTON_STEPS):
        tail = np.where(above + radii < 0, *SIZE_TAILS)
        scale, squares = tail * RADIUS_SPREAD**2, np.exp(2 * radii)
        changes = np.array([dim * radii + strengths, (squares - 1) / 2])
        rates, pull = (
            np.array([np.full(len(radii), dim), squares]),
            seen @ changes + gradient[:, None],
        )
        stiffness = (tail + 1) / (scale + (above + radii) ** 2)
        costs = np.sum(changes * (pull + gradient[:, None]), axis=0)
        costs += (tail + 1) * np.log1p((above + radii) ** 2 / scale)
        curvature = np.sum(rates * (seen @ rates), axis=0) + stiffness
        radii = radii - np.clip(
            (np.sum(rates * pull, axis=0) + stiffness * (above + radii)) / curvature, -1, 1
        )
        radii = np.maximum(radii, (LEAST_EFFECT - strengths) / dim)
    offsets = (blob.p + OFFSETS - mean) / spread
    tail = np.where(offsets < 0, *material.tails)
    costs += np.log(curvature) + (tail + 1) * np.log1p(offsets**2 / tail)
    weights = np.exp((costs.min() - costs) / 2) * np.gradient(OFFSETS)
    across = radii[:, None] + ndtri(LEVELS) / np.sqrt(curvature)[:, None]
    return _quantiles(across.ravel(), np.repeat(weights, len(LEVELS))), _quantiles(OFFSETS, weights)


def _quantiles(values: Array, weights: Array) -> Array:
    order = np.argsort(values)
    shares = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
    return np.interp(LEVELS, shares, values[order])
