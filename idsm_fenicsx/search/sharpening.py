"""Where a fitted field hides a sharp inclusion: a matched filter for balls, under its prior."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from ..fitting.trial import Trial
from ..parts.base import Part
from ..parts.blob import Blob
from ..parts.canvas import TYPICAL_RADIUS
from ..parts.field import Field, natural_sizes
from ..parts.scene import Scene
from ..shapes.outline import Outline
from ..support.arrays import Array
from ..support.parallel import total
from .judge import craggedness
from .moves import BIRTHS, covered

RADII = (0.27, 0.4, 0.6, 0.9, 1.3)  # times the typical one
STANDS_OUT = 11.0  # the χ² of the best ball in a field that has none is seldom more
AMOUNT_SPREAD = 2.5  # of a ball's logarithm


def sharpenings(trial: Trial) -> Iterator[list[Part]]:
    """Take a ball out of a field, and put a blob in its place. The likeliest comes first."""
    found = []
    for lumps in (each for each in trial.of_kind(Field) if each.lattice is not None):
        found += [(lumps, ball) for ball in _balls(trial, lumps)]
    found.sort(key=lambda each: -each[1][0])
    for lumps, (_, centre, radius, amount, rest) in found[:BIRTHS]:
        canvas, row, dim = trial.fitter.canvas, lumps.row, len(centre)
        smoothed = [replace(lumps, values=rest) if each is lumps else each for each in trial.parts]
        under = Scene(canvas, smoothed).beneath
        if (material := canvas.material(row, 1 if amount > 0 else -1, centre, under)) is None:
            continue
        near = np.exp(-np.sum((canvas.centres - centre) ** 2, axis=1) / radius**2)
        sizes, is_factor = natural_sizes(canvas, row, under[row])
        weight, size, factor = total(canvas.geometry.comm, [1 + 0 * near, sizes, is_factor] @ near)
        change = size / weight * (np.expm1(amount) if factor > weight / 2 else amount)
        # The data see little but the ball's effect, so it takes the size that suits the prior.
        seen = radius**dim * material.strength(material.p_of(material.base + change) or 0.0)
        p = max(material.p_of(material.base + change) or 0.0, material.expected[0])
        p = min(p, material.expected[0] + material.expected[1])
        smaller = max((seen / material.strength(p)) ** (1 / dim), radius / 2)
        yield [*smoothed, Blob(Outline.ball(centre, min(smaller, radius)), material, p)]


def _balls(trial: Trial, lumps: Field) -> Iterator[tuple[float, Array, float, float, Array]]:
    """For each peak: the fall in χ², the ball, its logarithm, and the field without it.

    With K the prior covariance, Σ the posterior one and m the field, a ball t would lower χ² by
    (tᵀK⁻¹m)² / tᵀ(K⁻¹ − K⁻¹ΣK⁻¹)t.
    """
    assert lumps.lattice is not None
    geometry, own = trial.fitter.canvas.geometry, trial.slice_of(lumps)
    sites, fine, covariance = geometry.lattice, lumps.lattice, trial.covariance[own, own]
    precision, apart = lumps.prior().precision, cdist(fine.centres, sites.centres)
    radii = TYPICAL_RADIUS[geometry.dim] * np.array(RADII)
    gains, amounts, balls = [], [], []
    for radius in radii:
        balls.append(np.clip(0.5 + (radius - apart) / fine.spacings[:, None], 0, 1))
        pulled = precision @ balls[-1]
        stiffness = np.einsum("fs,fs->s", pulled, balls[-1] - covariance @ pulled).clip(0)
        amounts.append(lumps.values @ pulled / (stiffness + AMOUNT_SPREAD**-2))
        room = np.where(amounts[-1] > 0, *trial.fitter.canvas.site_room[lumps.row])
        gains.append(
            amounts[-1]
            * (lumps.values @ pulled)
            * room
            * (sites.depths > radius)
            * (radius > fine.spacing)
        )
    best, heights = np.argmax(gains, axis=0), np.max(gains, axis=0) * ~covered(trial, lumps.row)
    for site in sites.peaks(heights * (heights > STANDS_OUT * np.sqrt(craggedness(trial.parts))))[
        :BIRTHS
    ]:
        ball, amount = balls[best[site]][:, site], amounts[best[site]][site]
        rest = lumps.values - amount * (ball - covariance @ (precision @ ball))
        yield heights[site], sites.centres[site], radii[best[site]], amount, rest
