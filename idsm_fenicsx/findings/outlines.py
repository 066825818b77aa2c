"""Fitted outlines as points in the mesh's units, each with its standard error."""

from typing import Any

import numpy as np
from contourpy import contour_generator

from ..parts.blob import Blob
from ..parts.scene import Scene
from ..shapes.outline import Outline
from ..support.arrays import Array

GRID, MERIDIANS = 48, 24
STEP = 1e-5


def traced(
    scene: Scene, blobs: list[Blob], covariance: Array, place_error: float
) -> list[dict[str, Any]]:
    """A closed curve in 2D. In 3D, a grid of points from pole to pole."""
    geometry, found = scene.body.geometry, []
    for blob in sorted(blobs, key=lambda each: each.is_nested):
        outline, own = blob.outline, scene.blob_slices[scene.blobs.index(blob)]
        grid = _curve(outline) if outline.dim == 2 else _surface(outline)
        points, spread = grid.reshape(-1, outline.dim), covariance[own, own][:-1, :-1]
        slopes = [
            outline.level(points + STEP * axis) - outline.level(points)
            for axis in np.eye(outline.dim)
        ]
        rates = outline.level_derivatives(points) * STEP / np.linalg.norm(slopes, axis=0)[:, None]
        errors = np.hypot(np.sqrt(np.sum(rates @ spread * rates, axis=1)), place_error)
        digits = 4 - int(np.log10(geometry.radius))
        found.append(
            {
                "coefficient": scene.body.medium.equations.names[blob.material.row],
                "value": blob.value,
                "points": (geometry.centroid + geometry.radius * grid).round(digits),
                "errors": (geometry.radius * errors.reshape(grid.shape[:-1])).round(digits),
            }
        )
    return found


def _curve(outline: Outline) -> Array:
    x, y = np.meshgrid(
        *(each + 1.2 * outline.reach * np.linspace(-1, 1, GRID) for each in outline.centre)
    )
    levels = outline.level(np.column_stack([x.ravel(), y.ravel()])).reshape(x.shape)
    return np.asarray(
        max([outline.centre[None], *contour_generator(x, y, levels).lines(0)], key=len)
    )


def _surface(outline: Outline) -> Array:
    down, around = np.mgrid[0 : np.pi : MERIDIANS * 1j / 2, 0 : 2 * np.pi : MERIDIANS * 1j]
    ways = np.stack([np.sin(down) * np.cos(around), np.sin(down) * np.sin(around), np.cos(down)], 2)
    levels = outline.level(outline.centre + ways.reshape(-1, 3)).reshape(down.shape)
    return outline.centre + ways / (1 + levels[..., None])
