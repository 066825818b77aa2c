"""What was found on a coarse mesh, on the cells of a finer one."""

from dataclasses import replace

import numpy as np

from ..domains.coarse import to_finer
from ..fitting.scene import Blob, Canvas, Scene
from ..problem import Medium
from .blobs import painted
from .inclusion import Findings


def on_finer(findings: Findings, coarse: Medium, fine: Medium) -> Findings:
    """Outlines are drawn again, as sharply as the fine mesh allows. Collective."""
    assert findings.blind is not None
    rows = np.array([findings.change, findings.classes, findings.fractions, findings.blind])
    change, classes, fractions, blind = to_finer(coarse.geometry, fine.geometry, rows)
    if findings.blobs:
        blobs = [_rescaled(blob, coarse, fine) for blob in findings.blobs]
        change, fractions = painted(Scene(Canvas(fine), blobs), [np.arange(len(blobs))])
        classes = np.sign(change)
    return replace(findings, change=change, classes=classes, fractions=fractions, blind=blind)


def _rescaled(blob: Blob, coarse: Medium, fine: Medium) -> Blob:
    """Outlines are in radii of their own mesh, about its centroid."""
    before, after, parameters = coarse.geometry, fine.geometry, blob.parameters
    parameters[: after.dim] = (
        before.centroid + before.radius * blob.outline.centre - after.centroid
    ) / after.radius
    parameters[after.dim] += np.log(before.radius / after.radius)
    return blob.with_parameters(parameters)
