"""The objects of the winner and its close rivals, each with the probability that it is there."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from ..fitting.trial import Trial
from ..parts.interface import Interface
from ..problem.problem import Problem
from ..search.loop import CLOSE, Search
from ..sensors.ground.region import Ground
from ..support.arrays import Array
from ..support.reporting import counted, doubt, warn
from .blobs import HOLLOW, BlobPosterior, groups_of, is_speck, painted, place_in_words
from .inclusion import Findings, Inclusion
from .outlines import traced

LIKELY, POSSIBLE = 0.5, 0.05  # the least probabilities of a row, and of a candidate
SURE = 0.9  # a row that is less likely is a doubt, as is any candidate
NEGLIGIBLE = 0.01  # the probability of a hypothesis that is not drawn


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """A trial, its probability, and its objects, each as the indices of its blobs."""

    trial: Trial
    weight: float
    objects: list[Array]

    def has(self, other: "Hypothesis", group: Array) -> bool:
        """Whether one of its objects stands where that one of the other's does."""
        own = [self.trial.blobs[index] for each in self.objects for index in each]
        pairs = itertools.product(own, (other.trial.blobs[index] for index in group))
        return any(
            one.material.kind == two.material.kind
            and (one is two or one.contains(two) or two.contains(one))
            for one, two in pairs
        )


def weighted(found: Search) -> list[Hypothesis]:
    """The winner first. Of rivals that found the same again, only the best counts. Collective."""
    kept, least = list[Hypothesis](), found.best.marginal_cost
    for trial in [found.best, *sorted(found.rivals, key=lambda each: each.marginal_cost)]:
        if trial.marginal_cost > least + CLOSE:
            break
        objects = [each for each in groups_of(trial.scene) if not is_speck(trial.scene, each)]
        new = Hypothesis(trial, float(np.exp((least - trial.marginal_cost) / 2)), objects)
        if not any(_are_same(new, each) for each in kept):
            kept.append(new)
    whole = sum(each.weight for each in kept)
    return [replace(each, weight=each.weight / whole) for each in kept]


def blob_findings(problem: Problem, hypotheses: list[Hypothesis]) -> Findings:
    """Rows from the winner, candidates from all, and the doubts that they raise. Collective."""
    winner, zero = hypotheses[0], problem.equations.zero()
    posteriors = {
        each: BlobPosterior(each.trial, problem.calibration)
        for each in hypotheses
        if each.trial.blobs and (each is winner or each.weight > NEGLIGIBLE)
    }
    rows, candidates, holes, probability = list[tuple[Array, Inclusion]](), [], [], zero.copy()
    for number, (each, posterior) in enumerate(posteriors.items()):
        inside = zero.copy()
        for group in each.objects:
            is_hole = posterior.is_hole(group)
            for index in group:
                own, row = posterior.probability(index), each.trial.blobs[index].material.row
                inside[row] = inside[row] * (1 - own) if is_hole else np.maximum(inside[row], own)
            if is_hole:
                holes += [group[0]] if each is winner else []
            elif not any(other.has(each, group) for other in list(posteriors)[:number]):
                chance = min(
                    sum(other.weight for other in hypotheses if other.has(each, group)), 1.0
                )
                found = replace(posterior.inclusion(group), probability=chance)
                if chance >= LIKELY and each is winner:
                    rows.append((group, found))
                elif chance >= POSSIBLE:
                    candidates.append(
                        replace(found, probability=min(chance, np.nextafter(LIKELY, 0)))
                    )
        probability += each.weight * inside
    _doubt_objects(hypotheses, [each for _, each in rows], candidates)
    beneath = winner.trial.scene.beneath
    findings = Findings(
        "empty",
        [],
        beneath,
        zero,
        zero,
        beneath=beneath,
        probability=probability,
        candidates=candidates,
    )
    if not rows:
        return findings
    scene, errors, inclusions = posteriors[winner].scene, zero.copy(), []
    for group, found in rows:
        for blob, cover in ((scene.blobs[index], scene.covers[index]) for index in group):
            errors[blob.material.row, cover.cells[cover.fractions >= 0.5]] = found.value_error
        is_ring = any(scene.blobs[group[0]].contains(scene.blobs[hole]) for hole in holes)
        inclusions.append(
            replace(found, note="; ".join(filter(None, [found.note, HOLLOW]))) if is_ring else found
        )
    shown = sorted([*holes, *(index for group, _ in rows for index in group)])
    blobs = [scene.blobs[index] for index in shown]
    change, classes, fractions = painted(scene, shown, holes)
    outlines = traced(scene, blobs, posteriors[winner].covariance, problem.calibration.place_error)
    return replace(
        findings,
        verdict="inclusions",
        inclusions=sorted(inclusions, key=lambda each: (each.coefficient, -each.size)),
        change=change,
        classes=classes,
        fractions=fractions,
        details={"outlines": outlines},
        blobs=blobs,
        holes=[shown.index(each) for each in holes],
        errors=errors,
    )


def doubt_interfaces(hypotheses: list[Hypothesis]) -> None:
    """If rivals with another count of the ground's interfaces are likely."""
    counts = [len(each.trial.of_kind(Interface)) for each in hypotheses]
    chances = np.bincount(counts, [each.weight for each in hypotheses])
    if chances[counts[0]] < SURE:
        chances[counts[0]] = 0
        other = int(chances.argmax())
        doubt(
            "rival",
            f"A ground with {counted(other, 'interface')} fits the readings too, and has a "
            f"probability of {chances[other]:.0%}. If you know how many there are, give "
            "model.interfaces.",
        )


def _are_same(one: Hypothesis, other: Hypothesis) -> bool:
    def forms(each: Hypothesis) -> list[str]:
        templates = (blob.outline.template for blob in each.trial.blobs)
        kinds = [type(part).__name__ for part in each.trial.parts]
        return sorted(kinds + [template.name for template in templates if template])

    pairs = (one, other), (other, one)
    is_matched = all(a.has(b, group) for a, b in pairs for group in b.objects)
    return is_matched and forms(one) == forms(other)


def _doubt_objects(
    hypotheses: list[Hypothesis], rows: list[Inclusion], candidates: list[Inclusion]
) -> None:
    winner = hypotheses[0]
    geometry = winner.trial.fitter.body.geometry
    for each in (*rows, *candidates):
        if each.probability < SURE:
            place, chance = ", ".join(f"{x:.3g}" for x in each.centroid), f"{each.probability:.0%}"
            text = (
                f"The inclusion near ({place}) may not be there"
                if each in rows
                else f"There may be an inclusion near ({place}), which has no row"
            )
            doubt("rival", f"{text}: its probability is {chance}.")
    for group in winner.objects:
        # Two of a rival's objects that both stand where this one does.
        alone = replace(winner, objects=[group])
        parted = sum(
            each.weight
            for each in hypotheses
            if sum(alone.has(each, own) for own in each.objects)
            > sum(alone.has(winner, own) for own in winner.objects)
        )
        if parted > 1 - SURE:
            place = place_in_words(geometry, winner.trial.blobs[group[0]].outline.centre)
            doubt(
                "rival",
                f"The inclusion near ({place}) may be two that nearly touch: that has a "
                f"probability of {parted:.0%}.",
            )
    shown = {index for group in winner.objects for index in group}
    for blob in (each for index, each in enumerate(winner.trial.blobs) if index not in shown):
        place, region = place_in_words(geometry, blob.outline.centre), geometry.region
        if isinstance(region, Ground):
            burial = winner.trial.scene.body.burial(blob.outline.centre[None])[0] * geometry.radius
            if burial < region.spacing / 2:  # any ground has stones and puddles
                warn(f"A patch at the surface near ({place}) is too small to have a row.")
                continue
        doubt(
            "dropped",
            f"A speck near ({place}) has no row: it is "
            "smaller than two cells, or hardly inside what is imaged. Check the nearest sensor, "
            "and whether something lies outside the domain; or refine the mesh.",
        )
