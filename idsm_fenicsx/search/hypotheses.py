"""A problem's hypotheses: where their search starts, and how it takes turns with the errors."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ..errors import InputError, SolverError
from ..fitting.trial import Trial
from ..fitting.tuning import fit, tuned
from ..noise.likelihood import LARGE_ERROR
from ..parts.base import Part
from ..parts.blob import Blob
from ..parts.body import ScaledBody
from ..parts.crack import diffusive_rows
from ..parts.field import uneven
from ..parts.interface import Interface
from ..parts.tensor import Tensors
from ..parts.wall import Profile
from ..problem.problem import Problem
from ..support.arrays import Array
from ..support.reporting import counted, doubt, log, progress_bar
from . import blobs, geology
from .births import MOST_BIRTHS, MOST_BLOBS, PLACE_COST, SEED_HEIGHT, Births, births, seeds
from .cracks import FAINTEST, crack_moves, crack_seeds
from .fields import field_moves, fields_of, interface_moves
from .inversion import Inversion, inversion_of
from .loop import CLOSE, Proposer, Search, search
from .walls import localisings

ROUNDS = 3  # of estimating the errors and searching
BUDGET = 300  # forward solves in one search; a count, so that no result depends on the clock
SHORT_BUDGET = 40  # for a search that only makes a start
MANY_SEEDS, COMPLETIONS = 4, 2  # of fewer, each pays its own way; and rounds of adding to them
LEAST_SHARE = 0.1  # of a seed's volume: a smaller one would be lost between the cells
OUT_OF_REACH = 100.0  # in cost: errors that were estimated about the winner win back less
GROUND_MARGIN = 3.0  # in cost: there each fit is slow, so only the closest rivals are finished
SETTLED = 0.25  # of the noise's variance: a fit that moves less leaves the errors as they are


def explain(problem: Problem, image: Array, flaws: Part | None) -> Search:
    """`image` and `flaws` are what sampling found, from which the fits start. Collective."""
    fitter = Inversion.of(problem)
    margin = GROUND_MARGIN if problem.is_ground else CLOSE
    with progress_bar("Fitting", unit=" steps"):
        (found, proposers), informant = _beam(fitter, image, flaws), None
        for _ in range(ROUNDS):
            best = found.best
            if informant is not None:
                moved = best.weights(fitter.errors(best.readings - informant))
                if best.comm.bcast(np.mean(moved**2)) < SETTLED:
                    break
            fitter, informant = fitter.informed_by(best), best.readings
            found = search(_refitted(fitter, found), proposers, BUDGET, found.lost, margin)
    return found


def narrowed(free: Search) -> Search:
    """The search again, among inclusions that are as the user says. Collective."""
    before = inversion_of(free.best)
    fitter = replace(before, odds=replace(before.odds, given=before.problem.given))
    sharp = min(free.trials, key=lambda each: (not each.objects, each.marginal_cost))
    starts = [fit(fitter.trial(each.parts, each)) for each in dict.fromkeys([free.best, sharp])]
    proposers: list[Proposer] = [
        *blobs.MOVES,
        partial(field_moves, fields_of(fitter)),
        blobs.corners,
    ]
    found = search(starts, proposers, BUDGET)
    if _speaks_against(found.best, free.best, len(found.best.blobs) - len(free.best.blobs)):
        values = ", ".join(f"{each.value:.3g}" for each in free.best.blobs)
        doubt(
            "contradicted",
            "The readings speak against model.count, model.shape or model.values. Without them, "
            f"they are fitted much better by {counted(len(free.best.blobs), 'inclusion')}"
            f"{values and f' of value {values}'}.",
        )
    return found


def question_known(found: Search, image: Array, flaws: Part | None) -> None:
    """Doubt the known regions if a search without them does much better. Collective."""
    before = inversion_of(found.best)
    fitter = replace(before, body=ScaledBody(replace(before.problem, known=[])))
    free, _ = _short_search(fitter, image, flaws)
    if _speaks_against(found.best, free, vouched=len(before.problem.known)):
        doubt(
            "contradicted",
            "The readings speak against the regions of [[known]], and are fitted much better "
            "without them. Check their places, sizes and values.",
        )


def question_interfaces(found: Search, image: Array, flaws: Part | None) -> Search:
    """Doubt the count of interfaces that was asked for, if another does much better. Collective.

    The answer keeps that count, but takes over any body that only the free search has found.
    """
    before = inversion_of(found.best)
    given = replace(before.odds.given, interfaces=None, logs=())  # logs still count as readings
    fitter = replace(before, odds=replace(before.odds, given=given))
    free, proposers = _short_search(fitter, image, flaws)
    if free.marginal_cost < found.best.marginal_cost - CLOSE:
        again = search([fit(before.adopt(free))], proposers, BUDGET, margin=GROUND_MARGIN)
        found, other = sorted([found, again], key=lambda each: each.best.marginal_cost)
        found = replace(found, rivals=[*found.rivals, *other.trials])
    stated, count = len(found.best.of_kind(Interface)), len(free.of_kind(Interface))
    if count != stated and _speaks_against(found.best, free, vouched=stated - count):
        doubt(
            "contradicted",
            f"You asked for {counted(stated, 'interface')}, but a ground with {count or 'none'} "
            "is far more probable: it explains the readings more closely, or more simply. Check "
            "model.interfaces and any logs, or try without them.",
        )
    return found


def _short_search(
    fitter: Inversion, image: Array, flaws: Part | None
) -> tuple[Trial, list[Proposer]]:
    starts, proposers = _beam(fitter, image, flaws)
    return search([starts.best], proposers, SHORT_BUDGET).best, proposers


def _speaks_against(told: Trial, free: Trial, vouched: int) -> bool:
    """Parts that the user has `vouched` for need not earn their place: they may lie too deep."""
    return told.marginal_cost - free.marginal_cost > CLOSE * (2 + max(vouched, 0))


def kind_of(trial: Trial) -> str:
    return "inclusions" if trial.objects else "field" if uneven(trial.parts) else "empty"


def _beam(fitter: Inversion, image: Array, flaws: Part | None) -> tuple[Search, list[Proposer]]:
    """The fits of nothing, of seeds, of a field, and of both; and the moves that lead on."""
    problem, certain = fitter.problem, fitter.certain_parts()
    starts = [fit(fitter.trial(fitter.certain_parts(has_changed=False)))]
    if isinstance(flaws, Profile):
        return search([*starts, fit(fitter.trial([*certain, flaws]), steps=20)], [], 0), [
            localisings
        ]
    fields = fields_of(fitter)
    if problem.is_ground:  # a step goes first, or bodies would stand for it
        smooth = fit(fitter.trial([*starts[0].parts, *fields]))
        # One that is asked for always gains, so each kind must have its turn.
        asked = geology.steps(smooth) if fitter.odds.given.interfaces else ()
        starts = [smooth, *(fit(fitter.trial(each.parts, smooth)) for each in asked)]
        found = search(starts, [geology.steps], SHORT_BUDGET, margin=GROUND_MARGIN)
        proposers: list[Proposer] = [*blobs.MOVES, geology.interface_moves]
        return Search(found.best, lost=found.lost), proposers + [
            partial(crack_moves, [])
        ] * problem.given.cracks
    proposers = [
        *blobs.MOVES,
        partial(field_moves, fields),
        interface_moves,
        fitter.survey.moves,
        blobs.corners,  # last, since they refine what the others may yet replace
    ]
    starts.append(sharp := _seeded(fitter, image))
    # Seeds may settle where a step between two materials is, and then no single move gains.
    for move in interface_moves(starts[0]):
        stepped = fit(fitter.trial(move.parts, starts[0]))
        if stepped.marginal_cost < (starts[0].marginal_cost + sharp.marginal_cost) / 2:
            stepped = search([stepped], [births], SHORT_BUDGET).best
            starts.append(stepped)
            sharp = min(sharp, stepped, key=lambda each: each.marginal_cost)
    if problem.given.cracks:
        if not diffusive_rows(fitter.body):
            raise InputError("model.cracks needs a linear model with an unknown conductivity.")
        sampled = flaws if isinstance(flaws, Tensors) else None
        proposers.insert(
            0, partial(crack_moves, crack_seeds(fitter.body, sampled, FAINTEST) if sampled else [])
        )
        if sampled and sharp.objects:
            starts.append(
                fit(fitter.trial([*certain, *crack_seeds(fitter.body, sampled, SEED_HEIGHT)]))
            )
    for parts in dict.fromkeys([(), (*uneven(sharp.parts), *sharp.objects)]):
        with suppress(SolverError):  # a field with no solution explains nothing
            target = min(each.marginal_cost for each in starts) + CLOSE
            start = tuned(fitter.trial([*certain, *fields, *parts]))
            # Even if it fitted as closely as the blobs do, it would pay for its freedom.
            least = start.linear.system.log_determinant + fitter.odds(start.parts)
            least += float(np.sum(sharp.weights(sharp.residual) ** 2))
            is_close = sharp.weights.error < LARGE_ERROR + fitter.survey.roughness
            is_hopeless = start.comm.bcast(not parts and is_close and least > target)
            starts.append(start if is_hopeless else fit(start, target=target, is_tuned=True))
    # Seeds that were placed in an even body may stand for its unevenness, and mislead the field.
    best = min(starts, key=lambda each: each.marginal_cost)
    bare_fields = [each for each in starts if kind_of(each) == "field"]
    if bare_fields and best.objects and uneven(best.parts):
        starts.append(search([bare_fields[-1]], [births], SHORT_BUDGET).best)
    for each in starts:
        log.debug("start: %s", each)
    return search(starts, [], 0), proposers


def _seeded(fitter: Inversion, image: Array) -> Trial:
    """From the sampled image; and through any easier measurements, up to the whole."""
    easier = [
        Inversion.of(replace(fitter.problem, measurement=each)) for each in fitter.survey.easier()
    ]
    first = (easier or [fitter])[0]
    parts = [*fitter.certain_parts(), *_shrunk(first, seeds(first, image))]
    for each in (*easier, fitter):
        starts = list[Trial]()
        for own in (parts, *each.survey.starts(each)):
            target = min((start.marginal_cost + CLOSE for start in starts), default=np.inf)
            starts.append(fit(each.trial(own), tolerance=2.0, target=target))
        starts += _completed(starts[0])
        best = search(
            starts, [births, blobs.removals, interface_moves, each.survey.moves], SHORT_BUDGET
        ).best
        parts = best.parts
    return best


def _shrunk(fitter: Inversion, balls: list[Blob]) -> list[Blob]:
    """Many seeds of the usual size are far too strong together, and a descent from them strays."""
    if len(balls) < MANY_SEEDS:
        return balls
    trial, change, dim = fitter.trial(balls), fitter.empty_residual, fitter.body.geometry.dim
    share = trial.comm.bcast(np.linalg.norm(change) / np.linalg.norm(trial.residual - change))
    step = np.log(np.clip(share, LEAST_SHARE, 1)) / dim * np.eye(len(balls[0].parameters))[dim]
    return [each.with_parameters(each.parameters + step) for each in balls]


def _completed(trial: Trial) -> Iterator[Trial]:
    """With more blobs of the commonest kind, while so much is missed that none earns its place.

    Of many small objects, all but one explain little, and the search would take the rest away.
    """
    for _ in range(COMPLETIONS):
        is_poor = trial.weights.error > LARGE_ERROR + inversion_of(trial).survey.roughness
        if not (is_poor and MANY_SEEDS <= len(trial.blobs) <= MOST_BLOBS - MOST_BIRTHS):
            return
        kinds, found = [blob.kind for blob in trial.blobs], Births(trial, trial.site_effects)
        usual = max(kinds, key=kinds.count)
        # One of another kind, or a broad and faint one, would make up for a neighbour's fault.
        parts = [
            each.plain().with_p(each.material.expected[0]) if isinstance(each, Blob) else each
            for each in found.parts([peak for peak in found.peaks if peak[0] > PLACE_COST])
            if not isinstance(each, Blob) or each.kind == usual
        ]
        yield (trial := fit(trial.fitter.trial(parts, trial), tolerance=2.0))


def _refitted(fitter: Inversion, found: Search) -> list[Trial]:
    """The winner, and the best of each other kind, under new errors."""
    ranked = sorted(found.trials, key=lambda each: each.marginal_cost)
    kinds = {(bool(each.objects), bool(uneven(each.parts))): each for each in reversed(ranked)}
    best = fit(fitter.adopt(found.best))
    refitted = [best]
    for each in (each for each in kinds.values() if each is not ranked[0]):
        # A move adds a field to the winner's objects anyway.
        reach = CLOSE if each.objects and uneven(each.parts) else OUT_OF_REACH
        is_far = each.marginal_cost > ranked[0].marginal_cost + reach
        if not is_far:
            refitted.append(fit(fitter.adopt(each), target=best.marginal_cost + CLOSE))
        elif not each.objects:
            refitted.append(fitter.adopt(each))
    return refitted
