"""The moves of cracks, which are rivals of the insulating inclusions that stand in for them."""

from collections.abc import Iterator

import numpy as np

from ..fitting.trial import Trial
from ..noise.likelihood import LARGE_ERROR
from ..parts.body import ScaledBody
from ..parts.crack import TYPICAL_HALF, Crack, diffusive_rows
from ..parts.tensor import Tensors
from ..shapes.fracture import Fracture
from .births import MOST_SEEDS
from .loop import Move, place_of

BEND = 0.5  # radians, from the middle to an end
FAINTEST = 0.1  # of the sampled tensors' peak, for a seed


def crack_moves(sampled: list[Crack], trial: Trial) -> Iterator[Move]:
    yield from crackings(trial)
    cracks = trial.of_kind(Crack)
    for crack in cracks:
        place = place_of(crack.shape.centre)
        yield Move(("healing", place), trial.without(crack))
        # A straight curve is a saddle between the two ways to bend it.
        is_poor = trial.weights.error > 2 * trial.fitter.errors.least_error
        for bend in (-BEND, BEND) if crack.shape.dim == 2 and is_poor else ():
            step = np.append(np.zeros(4), [bend, 0] - crack.parameters[4:])
            yield Move(("bend", bend, place), [*trial.without(crack), crack.stepped(step)])
    for seed in sampled if trial.weights.error > LARGE_ERROR else ():
        gaps = [
            np.linalg.norm(each.shape.points - seed.shape.centre, axis=1).min() for each in cracks
        ]
        if min(gaps, default=np.inf) > TYPICAL_HALF:
            yield Move(("crack", place_of(seed.shape.centre)), [*trial.parts, seed])


def crackings(trial: Trial) -> Iterator[Move]:
    """A crack along each insulating blob, the slenderest first."""
    rows = diffusive_rows(trial.fitter.body)
    blobs = [each for each in trial.blobs if each.material.sign < 0 and each.material.row in rows]
    for blob in sorted(blobs, key=lambda each: -each.outline.slenderness):
        lengths, axes = blob.outline.semi_axes
        half = float(np.prod(lengths[:-1]) ** (1 / (len(lengths) - 1)) + lengths[-1] / 2)
        crack = Crack(Fracture.across(blob.outline.centre, half, axes))
        # A conducting coat makes up for what an insulator blocks along its length, and a crack not.
        coats = [each for each in trial.blobs if blob.is_nested and each.contains(blob)]
        name = "cracking", place_of(blob.outline.centre)
        yield Move(name, [*trial.without(blob, *coats), crack])


def crack_seeds(body: ScaledBody, sampled: Tensors, least: float) -> list[Crack]:
    """A crack at each peak of the sampled tensors, across the direction that conducts least."""
    lattice = body.geometry.lattice
    strengths, axes = np.linalg.eigh(sampled.matrices(sampled.values))
    heights = -strengths[:, 0]
    peaks = lattice.peaks(heights * (heights > least * heights.max()))
    return [
        Crack(Fracture.across(lattice.centres[site], TYPICAL_HALF, axes[site].T[::-1]))
        for site in peaks[:MOST_SEEDS]
    ]
