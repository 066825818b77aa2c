"""What was found on a coarse mesh, on the cells of a finer one."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..domains.coarse import to_finer
from ..parts.blob import Blob
from ..parts.body import ScaledBody
from ..parts.scene import Scene
from ..problem.medium import Medium
from .blobs import painted
from .inclusion import Findings

ON_CELLS = ("change", "classes", "fractions", "blind", "beneath", "errors", "probability")


def on_finer(findings: Findings, coarse: Medium, fine: Medium) -> Findings:
    """Outlines are drawn again, as sharply as the fine mesh allows. Collective."""
    names = [name for name in ON_CELLS if getattr(findings, name) is not None]
    rows = np.array([getattr(findings, name) for name in names])
    moved: dict[str, Any] = dict(
        zip(names, to_finer(coarse.geometry, fine.geometry, rows), strict=True)
    )
    if findings.blobs:
        scene = Scene(ScaledBody(fine), [_rescaled(blob, coarse, fine) for blob in findings.blobs])
        scene.beneath = moved.get("beneath", scene.beneath)
        moved["change"], moved["classes"], moved["fractions"] = painted(
            scene, range(len(scene.blobs)), findings.holes
        )
    return replace(findings, **moved)


def _rescaled(blob: Blob, coarse: Medium, fine: Medium) -> Blob:
    """Outlines are in radii of their own mesh, about its centroid."""
    before, after, parameters = coarse.geometry, fine.geometry, blob.parameters
    parameters[: after.dim] = (
        before.centroid + before.radius * blob.outline.centre - after.centroid
    ) / after.radius
    parameters[after.dim] += np.log(before.radius / after.radius)
    return blob.with_parameters(parameters)
