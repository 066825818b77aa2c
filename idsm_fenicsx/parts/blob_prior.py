"""The prior of an inclusion: of any usual size and contrast, and regular.

Shapes have heavy tails, so an arm that the data show costs little.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..shapes.harmonics import degrees
from ..shapes.outline import stretches
from .base import Prior

if TYPE_CHECKING:
    from .blob import Blob

RADIUS_SPREAD = 0.22  # of the logarithm, about the typical one
SIZE_TAILS = (1.0, 30.0)  # Student's degrees of freedom below and above: few things are huge
CENTRE_SPREAD = 0.6  # radii: a Gaussian as broad as the body, which stands for a flat prior
STRETCH_SPREAD = 0.12
RIPPLE_SPREAD = 0.6  # over the squared degree
STRAIGHTNESS = 0.25  # of that spread, for an outline that has its corners from a template
FORM_SPREAD = 0.2
ROUNDNESS = 0.01  # of the spreads of shape, for an inclusion that is known to be round
SHAPE_TAIL = 2.0


def prior(blob: "Blob") -> Prior:
    outline, (mean, spread) = blob.outline, blob.material.expected
    dim = outline.dim
    parts = [
        Prior.normal(np.zeros(dim), np.full(dim, CENTRE_SPREAD)),
        Prior.lopsided(np.log(outline.radius / blob.material.radius), RADIUS_SPREAD, SIZE_TAILS),
        of_shape(blob),
    ]
    if template := outline.template:  # any turn is as likely as any other
        spreads = np.array([np.sqrt(2 * np.pi) / template.symmetry, FORM_SPREAD])
        form = Prior.normal(np.array([0.0, outline.parameters[-1]]), spreads)
        parts.append(replace(form, cost=form.cost + template.rarity))
    return Prior.independent([*parts, Prior.lopsided(blob.p - mean, spread, blob.material.tails)])


def of_shape(blob: "Blob") -> Prior:
    outline, dim = blob.outline, blob.outline.dim
    degree = np.append(np.full(len(stretches(dim)), 2), degrees(dim)[: len(outline.ripples)])
    rippling = RIPPLE_SPREAD * (STRAIGHTNESS if outline.template else 1) / np.sqrt(dim - 1)
    spreads = np.where(degree == 2, STRETCH_SPREAD, rippling / degree**2)
    spreads = spreads * (ROUNDNESS if blob.is_round else 1)
    return Prior.student(np.append(outline.stretch, outline.ripples), spreads, SHAPE_TAIL, degree)
