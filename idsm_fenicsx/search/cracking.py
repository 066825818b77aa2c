"""Cracks as rivals of the insulating inclusions that stand in for them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..fitting.trial import Trial
from ..fitting.tuning import fit
from ..parts.base import Part
from ..parts.blob import Blob
from ..parts.canvas import Canvas
from ..parts.crack import TYPICAL_HALF, Crack, diffusive_rows
from ..parts.tensor import Tensors
from ..shapes.fracture import Fracture
from . import moves
from .greedy import Search, search
from .judge import Odds, judge_of

SLENDER = 2.4  # a length over a width, from which an insulator may be a crack
THIN = 3.0  # one that is thinner is a crack by another name
THIN_COST = 4.0  # in objects
CUT_ERROR = 1.5  # times the cell size, in radii: the share of its effect that a cut's stairs miss
FAINT_SEED = 0.1  # of the sampled tensors' peak, once a crack is plainly missing
BEND = 0.5  # radians, from the middle to an end
BUDGET = 120
CLEARLY = 20.0  # in evidence


@dataclass(frozen=True)
class CrackOdds(Odds):
    def __call__(self, parts: Sequence[Part]) -> float:
        blobs = [each for each in parts if isinstance(each, Blob) and each.material.sign < 0]
        thin = sum(each.outline.slenderness > THIN for each in blobs)
        return super().__call__(parts) + self.of_object * THIN_COST * thin


def with_cracks(best: Trial, sampled: Part | None) -> Search:
    """Collective."""
    judge = judge_of(best)
    geometry, odds = judge.canvas.geometry, CrackOdds(judge.odds.of_object, judge.odds.of_field)
    error = CUT_ERROR * geometry.cell_size / geometry.radius
    judge = replace(judge, odds=odds, errors=judge.errors.at_least(error), least_error=error)

    def proposals(trial: Trial) -> Iterator[tuple[str, list[Part]]]:
        cracks = trial.of_kind(Crack)
        yield from (("removals", parts) for parts in (moves.removals(trial) if cracks else ()))
        yield from (("crackings", parts) for parts in crackings(trial, 1.0))
        if isinstance(sampled, Tensors) and trial.blobs and not cracks:
            yield "tensors", [*judge.certain_parts(), *seeds(judge.canvas, sampled)]
        yield from (("healings", trial.without(each)) for each in cracks if len(trial.objects) > 1)
        if trial.weighing.error > 2 * error:
            yield from (("bendings", parts) for parts in bendings(trial))
        if cracks and trial.weighing.error > 0.1:
            for seed in (
                seeds(judge.canvas, sampled, FAINT_SEED) if isinstance(sampled, Tensors) else ()
            ):
                if (
                    min(
                        np.linalg.norm(each.shape.points - seed.shape.centre, axis=1).min()
                        for each in cracks
                    )
                    > TYPICAL_HALF
                ):
                    yield "tensors", [*trial.parts, seed]
            yield from (("births", parts) for parts in moves.births(trial))

    return search(fit(judge.adopt(best), steps=3, tolerance=1.0), proposals, BUDGET)


def is_cracked(best: Trial) -> bool:
    """Whether a crack in place of its slenderest insulator would explain much more. Collective."""
    parts = next(crackings(best, SLENDER), None)
    if parts is None:
        return False
    rival = fit(best.fitter.trial(parts, best), steps=4, tolerance=2.0, target=best.evidence)
    slenderest = max(each.outline.slenderness for each in best.blobs if each.material.sign < 0)
    return rival.evidence < best.evidence - (CLEARLY if slenderest < THIN else -CLEARLY)


def crackings(trial: Trial, least: float) -> Iterator[list[Part]]:
    """A crack along each insulating blob, the slenderest first."""
    rows = diffusive_rows(trial.fitter.canvas)
    blobs = [each for each in trial.blobs if each.material.sign < 0 and each.material.row in rows]
    for blob in sorted(blobs, key=lambda each: -each.outline.slenderness):
        if blob.outline.slenderness >= least:
            lengths, axes = blob.outline.semi_axes
            half = float(np.prod(lengths[:-1]) ** (1 / (len(lengths) - 1)) + lengths[-1] / 2)
            yield [*trial.without(blob), Crack(Fracture.across(blob.outline.centre, half, axes))]


def bendings(trial: Trial) -> Iterator[list[Part]]:
    """Bend each curve either way, since a straight one is a saddle between the two."""
    for crack in trial.of_kind(Crack):
        for bend in (-BEND, BEND) if crack.shape.dim == 2 else ():
            step = np.append(np.zeros(4), [bend, 0] - crack.parameters[4:])
            yield [*trial.without(crack), crack.stepped(step)]


def seeds(canvas: Canvas, sampled: Tensors, least: float = moves.SEED_HEIGHT) -> list[Crack]:
    """A crack at each peak of the sampled tensors, across the direction that conducts least."""
    lattice = canvas.geometry.lattice
    strengths, axes = np.linalg.eigh(sampled.matrices(sampled.values))
    heights = -strengths[:, 0]
    peaks = lattice.peaks(heights * (heights > least * heights.max()))
    return [
        Crack(Fracture.across(lattice.centres[site], TYPICAL_HALF, axes[site].T[::-1]))
        for site in peaks[: moves.MOST_SEEDS]
    ]
