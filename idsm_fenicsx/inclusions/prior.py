"""Weak beliefs about inclusions: of middling size and contrast, rounder than not, and clear of the boundary.

Costs are −2 log probabilities. Shapes have heavy tails, so a corner or an arm that the data show costs little.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..problem import Contrast
from .harmonics import degrees
from .outline import stretches
from .scene import Blob

TYPICAL_RADIUS = {2: 0.22, 3: 0.28}
RADIUS_SPREAD = 0.45
CENTRE_SPREAD = 0.6
STRETCH_SPREAD = 0.12
RIPPLE_SPREAD = 0.4  # over the squared degree
TAIL = 2.0  # Student's degrees of freedom
VALUE = {None: (1.0, 1.2), "high": (5.5, 0.3)}  # the mean and spread of Material's p
CLEARANCE = 0.06  # of the body's radius
CLEARANCE_SPREAD = 0.02  # the part of an inclusion that may plausibly be nearer the boundary than that


@dataclass(frozen=True)
class Belief:
    """A cost, half its gradient, and half its curvature."""

    cost: float
    slope: Array
    precision: Array


def belief(blobs: list[Blob], contrast: Contrast) -> Belief:
    parts = [_of_blob(blob, contrast) for blob in blobs]
    return Belief(
        sum(part.cost for part in parts),
        np.concatenate([np.zeros(0), *(part.slope for part in parts)]),
        np.diag(np.concatenate([np.zeros(0), *(part.precision for part in parts)])),
    )


def _of_blob(blob: Blob, contrast: Contrast) -> Belief:
    dim, (typical, spread) = blob.outline.dim, VALUE[contrast]
    degree = np.concatenate([np.full(len(stretches(dim)), 2), degrees(dim)])
    shape = blob.outline.parameters[dim + 1 :]
    scale = TAIL * np.where(degree == 2, STRETCH_SPREAD, RIPPLE_SPREAD / degree**2 / np.sqrt(dim - 1)) ** 2
    power, members = np.bincount(degree, shape**2)[degree], np.bincount(degree)[degree]
    size, value = np.log(blob.outline.radius / TYPICAL_RADIUS[dim]), blob.p - typical
    cost = np.sum((TAIL + members) / members * np.log1p(power / scale))
    precision = np.concatenate(
        [np.full(dim, CENTRE_SPREAD**-2), [RADIUS_SPREAD**-2], (TAIL + members) / (scale + power), [spread**-2]]
    )
    offsets = np.concatenate([np.zeros(dim), [size], shape, [value]])
    return Belief(float(cost + (size / RADIUS_SPREAD) ** 2 + (value / spread) ** 2), precision * offsets, precision)
