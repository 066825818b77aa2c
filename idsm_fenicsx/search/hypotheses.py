"""Nothing, some inclusions, a free field, or inclusions in a field: fitted alike, and compared."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..errors import SolverError
from ..fitting.trial import Trial
from ..fitting.tuning import fit, foreseen
from ..noise.channels import USUAL_ERROR
from ..parts.base import Part
from ..parts.blob import Blob
from ..parts.canvas import TYPICAL_RADIUS
from ..parts.field import unevenness
from ..problem import Problem
from ..sensors.base import UNEVENNESS
from ..support.arrays import Array
from ..support.reporting import log
from .greedy import BUDGET, Search, counting, first_trial, guessed, search, shaping
from .judge import Judge, judge_of
from .moves import removals

POLISHES = 6
WEAK, LARGE = -0.5, 1.3  # p for a contrast of 1.6, and times the typical radius
NEAR = 15.0  # in evidence: about what polishing the errors can change between two fits
SHORT_BUDGET = 50  # where blobs are unlikely to be the answer
HOPELESS = 40.0  # by which the linearised field may lose and still be worth fitting in full
ILL_KNOWN = 0.03  # a roughness past which a body that outlines fit roughly is no even tank
VAGUE = 0.5  # a model error that explains as much as the inclusions do
ROUGH = 0.1  # a model error that leaves room for a field, however it looks to first order


@dataclass(frozen=True)
class Rival:
    """The free field. If its linearisation was hopeless, it has an evidence but was not fitted."""

    evidence: float
    trial: Trial | None = None


@dataclass(frozen=True)
class Comparison:
    """The three share one fitter, so their evidences can be compared."""

    empty: Trial
    inclusions: Search
    field: Rival
    is_settled: bool = False
    """Whether the user has said how many inclusions there are, which leaves no rival."""

    @property
    def evidences(self) -> dict[str, float]:
        best = self.inclusions.best
        sharp = best.evidence if best.objects else np.inf
        empty, field = self.empty.evidence, self.field.evidence
        if self.field.trial is not None and _is_faint(self.field.trial):
            empty, field = min(empty, field), np.inf
        return {"empty": empty, "inclusions": sharp, "field": field}

    @property
    def winner(self) -> str:
        if self.is_settled:
            return "inclusions" if self.inclusions.best.objects else "empty"
        evidences = self.evidences
        return min(evidences, key=evidences.__getitem__)

    @property
    def best(self) -> Trial:
        trials = {"inclusions": self.inclusions.best, "field": self.field.trial}
        return trials.get(self.winner) or self.empty


def compare(problem: Problem, image: Array) -> Comparison:
    """The errors are estimated from the data, then again from what the best fit leaves.

    Collective.
    """
    judge = Judge.of(problem)
    certain, is_absolute = judge.certain_parts(), problem.measurement.is_absolute
    if is_absolute and problem.geometry.region.is_open:  # no ground is even
        start = fit(judge.trial([*certain, *judge.fields()]), steps=15, tolerance=0.5)
        return _beside_field(polished(start), None)
    expects_field = is_absolute or any(problem.equations.on_boundary)
    first = search(_start(judge, image), counting, SHORT_BUDGET if is_absolute else BUDGET)
    # What rough outlines leave to the model's error is a field too, so a field is then no rarer.
    is_vague = first.best.weighing.error > VAGUE
    if is_vague or (first.best.weighing.error > ROUGH and judge.survey.roughness > ILL_KNOWN):
        judge = judge.for_uneven_body()
        first = replace(first, best=judge.adopt(first.best))
    field = _field(first.best, is_likely=expects_field)
    log.debug("first round: inclusions %.1f, field %.1f", first.best.evidence, field.evidence)
    if field.trial is not None and (is_vague or field.evidence < first.best.evidence):
        return _beside_field(polished(field.trial), first.best)
    judge = judge.informed_by(first.best)
    found = search(fit(judge.adopt(first.best), steps=20, tolerance=0.3), shaping, BUDGET)
    found = settled(found) if found.best.objects else found
    best, empty = found.best, empty_of(judge_of(found.best))
    is_likely = expects_field or any(map(_may_be_smooth, best.blobs))
    field = _field(
        min(best, empty, key=lambda each: each.evidence), is_likely=is_likely, start=field.trial
    )
    is_rough = bool(best.objects) and best.weighing.error > (USUAL_ERROR if is_absolute else VAGUE)
    if field.trial is not None and (
        is_rough or field.evidence < min(best.evidence, empty.evidence)
    ):
        return _beside_field(polished(field.trial), best)
    return Comparison(empty, found, field)


def _start(judge: Judge, image: Array) -> Trial:
    """From the sampled image; and then through any easier measurements, up to the whole."""
    problem = judge.problem
    judges = [
        *(Judge.of(replace(problem, measurement=each)) for each in judge.survey.easier()),
        judge,
    ]
    best = first_trial(judges[0], image, judge.certain_parts())
    for harder in judges[1:]:
        parts = search(best, counting, SHORT_BUDGET, quiet=True).best.parts
        fits = [fit(harder.trial(parts), steps=10, tolerance=1.0)]
        fits += (
            guessed(harder) if fits[0].weighing.error > 2 * harder.survey.roughness + ROUGH else []
        )
        best = min(fits, key=lambda each: each.evidence)
    return best


def _beside_field(field: Trial, sharp: Trial | None) -> Comparison:
    """Under the errors that a leading field leaves, inclusions try again: alone, and in it.

    A change from a reference is taken to be one or the other. A whole body may be both.
    """
    judge, found = judge_of(field), Search(field)
    if sharp is not None:
        start = fit(judge.adopt(sharp), steps=20, tolerance=0.3, target=field.evidence + 10 * NEAR)
        found = Search(start, is_finished=False)
        if judge.survey.has_reference or start.evidence < field.evidence + 10 * NEAR:
            found = search(start, shaping, SHORT_BUDGET)
    if not judge.survey.has_reference and not _is_faint(field):
        mixed = search(field, shaping, BUDGET)
        found = mixed if mixed.best.objects and mixed.best.evidence < found.best.evidence else found
    if found.best.objects and found.best.evidence < field.evidence:
        found = settled(found)
        judge = judge_of(found.best)
        field = fit(judge.adopt(field), steps=4, tolerance=0.5, target=found.best.evidence)
    return Comparison(empty_of(judge), found, Rival(field.evidence, field))


def empty_of(judge: Judge) -> Trial:
    return fit(judge.trial(judge.unchanged_parts()), steps=5, tolerance=0.5)


def _field(rival: Trial, *, is_likely: bool, start: Trial | None = None) -> Rival:
    """Fitted in full, unless even to first order it is far behind a rival that fits well."""
    judge = judge_of(rival)
    certain, fields = judge.certain_parts(), judge.fields()
    try:
        if start is not None:
            trial = judge.adopt(start)
        elif is_likely or certain or (rival.objects and rival.weighing.error > ROUGH):
            trial = judge.trial([*certain, *fields])
        else:
            empty = judge.trial([])
            evidence, chosen = foreseen(
                empty, fields, [each.columns(empty.site_effects, judge.canvas) for each in fields]
            )
            if evidence > rival.evidence + HOPELESS:
                return Rival(evidence)
            trial = judge.trial(chosen)
        trial = fit(trial, steps=15, tolerance=0.5, target=rival.evidence + HOPELESS)
    except SolverError:
        return Rival(np.inf)  # a field with no solution explains nothing
    return Rival(trial.evidence, trial)


def _is_faint(field: Trial) -> bool:
    """Whether it is no more than the unevenness of any body that is called empty."""
    return unevenness(field.scene) < UNEVENNESS and not judge_of(field).survey.level


def settled(found: Search) -> Search:
    """Under the polished errors, each doubtful blob must earn its place again."""
    best = polished(found.best)
    near = [
        ("splits", each.parts)
        for name, each in found.rivals
        if name == "splits" and each.evidence < found.best.evidence + NEAR
    ]

    def proposals(trial: Trial) -> Iterator[tuple[str, list[Part]]]:
        yield from (("removals", parts) for parts in removals(trial))
        yield from near if trial is best else ()

    again = search(best, proposals, SHORT_BUDGET, quiet=True)
    return replace(again, is_finished=found.is_finished)


def polished(best: Trial, most: int = POLISHES) -> Trial:
    """The errors and the fit in turn, until they agree."""
    enough = judge_of(best).survey.settled
    for _ in range(most):
        if (informant := judge_of(best).informant) is not None:
            moved = np.sum(best.weighing(best.fitter.errors(best.readings - informant)) ** 2)
            log.debug("polishing: evidence %.1f, moved %.1f", best.evidence, moved)
            if moved < max(enough, len(best.residual) / 4 * best.has_field):
                break
        judge = judge_of(best).informed_by(best)
        best = fit(judge.adopt(best), steps=20, tolerance=min(enough / 4, 0.75))
    return best


def _may_be_smooth(blob: Blob) -> bool:
    """Blobs that stand in for a smooth change are large and weak."""
    return blob.p < WEAK and blob.outline.radius > LARGE * TYPICAL_RADIUS[blob.outline.dim]
