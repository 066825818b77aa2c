"""What is found in one frame of a series."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..findings.blobs import NORMAL_95, painted
from ..findings.inclusion import Findings, Inclusion, Verdict
from ..parts.blob import Blob
from ..parts.canvas import Canvas
from ..parts.scene import Scene
from ..support.arrays import Array


@dataclass(frozen=True)
class Frame:
    """`inclusions` each have a `track`, a number that stays with one object."""

    number: int
    time: float
    verdict: Verdict
    inclusions: list[Inclusion]
    misfit_over_noise: float
    on_cells: Callable[[], tuple[Findings, Array]] = field(repr=False)
    """Paints the findings and the sampled image, which costs more than finding them."""
    readings: dict[str, Array] = field(default_factory=dict, repr=False)
    """The measured change, and the fitted one."""


def on_cells(canvas: Canvas, blobs: list[Blob], verdict: Verdict) -> Findings:
    return Findings(verdict, [], *painted(Scene(canvas, blobs), range(len(blobs))))


def described(canvas: Canvas, blob: Blob, errors: Array, place_error: float = 0.0) -> Inclusion:
    """An elliptic blob, with the standard errors of its centre, log radius and p."""
    geometry, material, dim = canvas.geometry, blob.material, canvas.geometry.dim
    size = geometry.volume * blob.outline.radius**dim
    low, high = sorted(
        material.base + material.change(blob.p + side * NORMAL_95 * errors[-1]) for side in (-1, 1)
    )
    return Inclusion(
        coefficient=canvas.medium.equations.names[material.row],
        centroid=tuple((geometry.centroid + geometry.radius * blob.outline.centre).tolist()),
        size=size,
        value=float(blob.value),
        centroid_error=tuple((geometry.radius * np.hypot(errors[:dim], place_error)).tolist()),
        size_error=float(dim * size * errors[dim]),
        value_error=float(max(high - blob.value, blob.value - low) / NORMAL_95),
        value_interval=(float(low), float(high)),
        note="the value is assumed, from model.contrast" * (canvas.medium.contrast == "high"),
        track=blob.track,
    )
