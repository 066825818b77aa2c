"""Weak beliefs about inclusions: of middling size and contrast, alike in material, and regular.

Costs are −2 log probabilities. Shapes have heavy tails, so an arm that the data show costs little.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.linalg

from ..shapes.harmonics import degrees
from ..shapes.outline import stretches
from ..support.arrays import Array
from .base import Belief

if TYPE_CHECKING:
    from .blob import Blob

RADIUS_SPREAD, SIZE_TAIL = 0.3, 6.0
CENTRE_SPREAD = 0.6
STRETCH_SPREAD = 0.12
RIPPLE_SPREAD = 0.6  # over the squared degree
STRAIGHTNESS = 0.25  # of that spread, for an outline that has its corners from a template
FORM_SPREAD = 0.2
ROUNDNESS = 0.01  # of the spreads of shape, for an inclusion that is known to be round
TAIL = 2.0  # Student's degrees of freedom
# A heavy tail holds far more than the curvature at its peak shows. These factors on the spreads
# make 95 % intervals hold on random phantoms.
SIZE_WIDENING, SHAPE_WIDENING = 1.4, 3.0
LIKENESS = 0.7  # the correlation between the values of two inclusions of one kind


def belief(blobs: Sequence["Blob"]) -> Belief:
    """In the blobs' parameters, one blob after another."""
    if not blobs:
        return Belief(0.0, np.zeros(0), np.zeros((0, 0)))
    outlines, values = (
        [_of_outline(blob) for blob in blobs],
        _of_values(blobs),
    )
    slope = np.concatenate([np.append(each.slope, 0) for each in outlines])
    precision = scipy.linalg.block_diag(*(np.pad(each.precision, (0, 1)) for each in outlines))
    last = np.cumsum([len(blob.parameters) for blob in blobs]) - 1
    slope[last], precision[np.ix_(last, last)] = values.slope, values.precision
    return Belief(values.cost + sum(each.cost for each in outlines), slope, precision)


def precision_with_tails(blobs: Sequence["Blob"]) -> Array:
    """The precision of a Gaussian as wide as the belief, which error bars need."""
    widening = np.concatenate(
        [
            np.repeat(
                [1.0, SIZE_WIDENING, SHAPE_WIDENING, 1.0],
                [blob.outline.dim, 1, len(blob.outline.parameters) - blob.outline.dim - 1, 1],
            )
            for blob in blobs
        ]
    )
    return belief(blobs).precision / np.outer(widening, widening)


def _of_values(blobs: Sequence["Blob"]) -> Belief:
    typical, spread = np.array([blob.material.expected for blob in blobs]).T
    alike = np.array([[one.likeness == other.likeness for one in blobs] for other in blobs])
    correlation = LIKENESS * alike + (1 - LIKENESS) * np.eye(len(blobs))
    precision = np.linalg.inv(np.outer(spread, spread) * correlation)
    offsets = np.array([blob.p for blob in blobs]) - typical
    return Belief(float(offsets @ precision @ offsets), precision @ offsets, precision)


def _of_outline(blob: "Blob") -> Belief:
    outline, is_round = blob.outline, blob.is_round
    dim, template = outline.dim, outline.template
    degree = np.append(np.full(len(stretches(dim)), 2), degrees(dim)[: len(outline.ripples)])
    shape = np.append(outline.stretch, outline.ripples)
    rippling = RIPPLE_SPREAD * (STRAIGHTNESS if template else 1) / np.sqrt(dim - 1)
    scale = TAIL * np.where(degree == 2, STRETCH_SPREAD, rippling / degree**2) ** 2
    scale = scale * (ROUNDNESS**2 if is_round else 1)
    power, members = np.bincount(degree, shape**2)[degree], np.bincount(degree)[degree]
    size, size_scale = np.log(outline.radius / blob.material.radius), SIZE_TAIL * RADIUS_SPREAD**2
    cost = np.sum((TAIL + members) / members * np.log1p(power / scale))
    cost += (SIZE_TAIL + 1) * np.log1p(size**2 / size_scale)
    offsets: list[Any] = [np.zeros(dim), [size], shape]
    stiffness: list[Any] = [
        np.full(dim, CENTRE_SPREAD**-2),
        [(SIZE_TAIL + 1) / (size_scale + size**2)],
        (TAIL + members) / (scale + power),
    ]
    if template:
        form = outline.parameters[-1]
        cost += template.rarity + (form / FORM_SPREAD) ** 2
        offsets.append([0.0, form])
        # Any turn is as likely as any other.
        stiffness.append([template.symmetry**2 / (2 * np.pi), FORM_SPREAD**-2])
    diagonal = np.concatenate(stiffness)
    return Belief(float(cost), diagonal * np.concatenate(offsets), np.diag(diagonal))
