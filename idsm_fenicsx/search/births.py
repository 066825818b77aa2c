"""Where a new blob may be: at the sampled image's peaks, or where a ball would explain the rest."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ..fitting.trial import Fitter, Trial
from ..parts.base import Part
from ..parts.blob import Blob
from ..parts.body import TYPICAL_RADIUS, ScaledBody
from ..parts.field import Field, uneven
from ..parts.scene import Scene
from ..shapes.outline import Outline
from ..support.arrays import Array
from .inversion import inversion_of
from .loop import Move, place_of

SEED_HEIGHT = 0.4  # of the image's highest peak: what is lower is its ringing
MOST_SEEDS, MOST_BIRTHS, MOST_BLOBS = 8, 3, 12
STRENGTH_SPREAD = 1.5  # of a ball's polarisability, over the natural size of its coefficient
RELAXING = 6.0  # what the ground's field gains besides, as it grows smoother without a body
PLACE_COST = 7.0  # twice the logarithm of how many places the sensors tell apart
SMALLEST_RADIUS = 0.05  # of a new blob, in radii of the body
SCANNED = 40  # sites


def seeds(fitter: Fitter, image: Array) -> list[Blob]:
    """A blob at each peak of the sampled image. Collective."""
    body, blobs = fitter.body, []
    lattice, forward = body.geometry.lattice, fitter.survey.forward
    radius = TYPICAL_RADIUS[body.geometry.dim]
    if forward.empty_floats and not forward.always_floats:  # then no linearisation holds
        inner = np.flatnonzero(lattice.inner)
        sites = np.unique(inner[np.linspace(0, len(inner) - 1, SCANNED).astype(int)])
        choices = itertools.product(sites, range(len(image)), (-1, 1))
        balls = [
            ball for site, row, sign in choices if (ball := ball_at(body, site, row, sign, radius))
        ]
        return sorted(balls, key=lambda each: fitter.trial([each]).cost)[:1]
    for row, change in enumerate(image):
        effect = lattice.average(change / (1 + body.mixing[row] * change))
        least = SEED_HEIGHT * abs(effect[lattice.inner]).max()
        peaks = lattice.peaks(abs(effect) * (abs(effect) > least))[:MOST_SEEDS]
        blobs += [ball_at(body, site, row, effect[site], radius) for site in peaks]
    return [blob for blob in blobs if blob is not None]


class Births:
    """A matched filter for balls: what one at each site would gain, beyond what the parts mimic.

    `effects` are the whitened derivatives in the lattice's bumps. Collective.
    """

    def __init__(self, trial: Trial, effects: list[Array]) -> None:
        body, weights = trial.fitter.body, trial.weights
        lattice, (radii, mixes), self._trial = body.geometry.lattice, body.balls, trial
        self._columns, peaks = [], []
        for row, strength in enumerate(body.strengths):
            stiffening = body.geometry.dim * body.mixing[row]
            sizes = (1 + stiffening * trial.scene.beneath[row]) / np.where(
                stiffening, abs(stiffening), 1 / strength
            )
            bumps = weights(effects[row]) * lattice.average(sizes)
            self._columns.append(columns := [bumps @ each for each in mixes])
            seen, novel = (each.reshape(radii.shape) for each in trial.matched(np.hstack(columns)))
            stiffness = novel + STRENGTH_SPREAD**-2
            amounts = seen / stiffness
            gains = amounts**2 * stiffness - np.log(stiffness * STRENGTH_SPREAD**2)
            gains *= np.where(amounts > 0, *body.site_room[row]) & ~covered(trial, row)
            gains[1:] *= radii[1:] < lattice.depths
            size, heights = gains.argmax(axis=0), gains.max(axis=0)
            peaks += [
                (heights[site], row, size[site], site, amounts[size[site], site])
                for site in lattice.peaks(heights)[:MOST_BIRTHS]
            ]
        self.peaks = sorted(peaks, reverse=True)[:MOST_BIRTHS]
        """Each one's gain, coefficient, index of the radius, site and amount; the best first."""

    def effect(self, peak: tuple[float, int, int, int, float]) -> float:
        """The size of that ball's whitened effect."""
        _, row, size, site, amount = peak
        column = self._columns[row][size][:, site] / self._trial.weights.scales
        return float(abs(amount) * np.linalg.norm(column))

    def parts(self, peaks: Sequence[tuple[float, int, int, int, float]]) -> list[Part]:
        """With a blob at each of those peaks, and with the fields rid of what stood for them."""
        trial, body = self._trial, self._trial.fitter.body
        parts, beneath, dim = list(trial.parts), trial.scene.beneath, body.geometry.dim
        if peaks and uneven(parts):
            effect = sum(
                self._columns[row][size][:, site] * amount for _, row, size, site, amount in peaks
            )
            parts = with_fields_moved(trial, np.asarray(effect))
            beneath = Scene(body, parts).beneath
        for _, row, size, site, amount in peaks:
            radius = body.balls[0][size, site] * min(abs(amount) / STRENGTH_SPREAD, 2) ** (1 / dim)
            parts += filter(None, [ball_at(body, site, row, amount, radius, beneath)])
        return parts


def births(trial: Trial) -> Iterator[Move]:
    if len(trial.blobs) >= MOST_BLOBS:
        return
    found, centres = (
        Births(trial, trial.site_effects),
        trial.fitter.body.geometry.lattice.centres,
    )
    for peak in found.peaks:
        gain, row, _, site, amount = peak
        if not uneven(trial.parts):  # a field relaxes, which gains more than the filter sees
            gain -= inversion_of(trial).least_surcharge(trial, found.effect(peak))
        elif peak is found.peaks[0] and inversion_of(trial).problem.is_ground:
            gain += RELAXING
        yield Move(
            ("birth", row, amount > 0, place_of(centres[site])),
            found.parts([peak]),
            gain - PLACE_COST,
            undo=("removal", len(trial.blobs), len(trial.blobs) + 1)
            if uneven(trial.parts)
            else None,
        )
    # While one object stays in a field, the field stays rough, and another gains little by leaving.
    likely = [peak for peak in found.peaks if peak[0] > PLACE_COST]
    if uneven(trial.parts) and len(likely) > 1:
        yield Move(("births", len(trial.blobs)), found.parts(likely))


def covered(trial: Trial, row: int) -> Array:
    """The sites that lie in a blob of that coefficient."""
    centres = trial.fitter.body.geometry.lattice.centres
    levels = [each.outline.level(centres) for each in trial.blobs if each.material.row == row]
    return np.min([np.ones(len(centres)), *levels], axis=0) < 0.1


def ball_at(
    body: ScaledBody,
    site: int,
    row: int,
    direction: float,
    radius: float,
    under: Array | None = None,
) -> Blob | None:
    """A blob at a site of the lattice, if the bounds leave room for a change in that direction."""
    centre, depth = body.geometry.lattice.centres[site], body.geometry.lattice.depths[site]
    if (material := body.material(row, 1 if direction > 0 else -1, centre, under)) is None:
        return None
    least = SMALLEST_RADIUS * material.radius / TYPICAL_RADIUS[len(centre)]
    return Blob(
        Outline.ball(centre, max(min(radius, depth), least)), material, material.expected[0]
    )


def with_fields_moved(trial: Trial, effect: Array) -> list[Part]:
    """Its parts, with the fields rid of what they mimic of that weighted effect."""
    pairs = zip(trial.parts, trial.stepped(trial.step_for(effect)), strict=True)
    return [new if isinstance(old, Field) else old for old, new in pairs]
