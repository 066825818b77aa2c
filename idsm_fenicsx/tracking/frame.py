"""What is found in one frame of a series."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ..findings.blobs import MESH_BLUR, painted
from ..findings.inclusion import Findings, Inclusion, Verdict, trust_of
from ..parts.blob import Blob
from ..parts.body import ScaledBody
from ..parts.scene import Scene
from ..support.arrays import NORMAL_95, Array

UNSEEN_VALUE = 0.12  # the error of p from taking an object for round
ROUND_PLACE = 0.01  # radii: the error from taking an object for round, and its path for straight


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
    is_doubtful: bool = False
    arrays: dict[str, Array] = field(default_factory=dict, repr=False)
    """Further values on this rank's cells, such as a breath's tidal image."""

    @property
    def trust(self) -> str:
        """As a still's: "sound", "doubtful" or "unfit"."""
        return trust_of(self.verdict, self.is_doubtful)


def on_cells(body: ScaledBody, blobs: list[Blob], verdict: Verdict) -> Findings:
    return Findings(verdict, [], *painted(Scene(body, blobs), range(len(blobs))))


def followed(body: ScaledBody, blob: Blob, solved: Inclusion) -> Inclusion:
    """A blob that is a small step on from the one that was `solved`, with that one's errors."""
    geometry, (low, high) = body.geometry, solved.value_interval
    return replace(
        solved,
        centroid=tuple((geometry.centroid + geometry.radius * blob.outline.centre).tolist()),
        size=geometry.volume * blob.outline.radius**geometry.dim,
        value=float(blob.value),
        value_interval=(min(low, float(blob.value)), max(high, float(blob.value))),
        track=blob.track,
    )


def described(body: ScaledBody, blob: Blob, errors: Array) -> Inclusion:
    """An elliptic blob, with the standard errors of its centre, log radius and p."""
    geometry, material, dim = body.geometry, blob.material, body.geometry.dim
    size = geometry.volume * blob.outline.radius**dim
    blur = min(
        2 * MESH_BLUR * (geometry.cell_size / geometry.radius / blob.outline.radius) ** 2, 0.5
    )
    errors = np.hypot(
        errors, np.repeat([ROUND_PLACE, UNSEEN_VALUE / dim, 2 * UNSEEN_VALUE + blur], [dim, 1, 1])
    )
    low, high = sorted(
        material.base + material.change(blob.p + side * NORMAL_95 * errors[-1]) for side in (-1, 1)
    )
    return Inclusion(
        coefficient=body.medium.equations.names[material.row],
        centroid=tuple((geometry.centroid + geometry.radius * blob.outline.centre).tolist()),
        size=size,
        value=float(blob.value),
        centroid_error=tuple((geometry.radius * errors[:dim]).tolist()),
        size_error=float(dim * size * errors[dim]),
        value_error=float(max(high - blob.value, blob.value - low) / NORMAL_95),
        value_interval=(float(low), float(high)),
        note="the value is assumed, from model.contrast" * (body.medium.contrast == "high"),
        track=blob.track,
    )
