"""Weak beliefs about inclusions: of middling size and contrast, alike in material, and rounder than
not.

Costs are −2 log probabilities. Shapes have heavy tails, so a corner or an arm that the data show
costs little.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ..shapes.harmonics import degrees
from ..shapes.outline import Outline, stretches
from ..support.arrays import Array
from .scene import Blob

TYPICAL_RADIUS = {2: 0.22, 3: 0.28}
RADIUS_SPREAD, SIZE_TAIL = 0.3, 6.0
CENTRE_SPREAD = 0.6
STRETCH_SPREAD = 0.12
RIPPLE_SPREAD = 0.6  # over the squared degree
TAIL = 2.0  # Student's degrees of freedom
LIKENESS = 0.7  # the correlation between the values of two inclusions of one kind


@dataclass(frozen=True)
class Belief:
    """A cost, half its gradient, and half its Gauss–Newton curvature."""

    cost: float
    slope: Array
    precision: Array


def belief(blobs: list[Blob]) -> Belief:
    """In the blobs' parameters, one blob after another."""
    if not blobs:
        return Belief(0.0, np.zeros(0), np.zeros((0, 0)))
    outlines, values = [_of_outline(blob.outline) for blob in blobs], _of_values(blobs)
    slope = np.concatenate(
        [np.append(each.slope, rate) for each, rate in zip(outlines, values.slope, strict=True)]
    )
    precision = scipy.linalg.block_diag(*(np.pad(each.precision, (0, 1)) for each in outlines))
    width = len(blobs[0].parameters)
    precision[width - 1 :: width, width - 1 :: width] = values.precision
    return Belief(values.cost + sum(each.cost for each in outlines), slope, precision)


def _of_values(blobs: list[Blob]) -> Belief:
    typical, spread = np.array([blob.material.expected for blob in blobs]).T
    alike = np.array(
        [[one.material.kind == other.material.kind for one in blobs] for other in blobs]
    )
    precision = np.linalg.inv(
        np.outer(spread, spread) * (LIKENESS * alike + (1 - LIKENESS) * np.eye(len(blobs)))
    )
    offsets = np.array([blob.p for blob in blobs]) - typical
    return Belief(float(offsets @ precision @ offsets), precision @ offsets, precision)


def _of_outline(outline: Outline) -> Belief:
    dim = outline.dim
    degree = np.concatenate([np.full(len(stretches(dim)), 2), degrees(dim)])
    shape, size = outline.parameters[dim + 1 :], np.log(outline.radius / TYPICAL_RADIUS[dim])
    scale = (
        TAIL
        * np.where(degree == 2, STRETCH_SPREAD, RIPPLE_SPREAD / degree**2 / np.sqrt(dim - 1)) ** 2
    )
    size_scale = SIZE_TAIL * RADIUS_SPREAD**2
    power, members = np.bincount(degree, shape**2)[degree], np.bincount(degree)[degree]
    cost = np.sum((TAIL + members) / members * np.log1p(power / scale)) + (
        SIZE_TAIL + 1
    ) * np.log1p(size**2 / size_scale)
    diagonal = np.concatenate(
        [
            np.full(dim, CENTRE_SPREAD**-2),
            [(SIZE_TAIL + 1) / (size_scale + size**2)],
            (TAIL + members) / (scale + power),
        ]
    )
    return Belief(
        float(cost), diagonal * np.concatenate([np.zeros(dim), [size], shape]), np.diag(diagonal)
    )
