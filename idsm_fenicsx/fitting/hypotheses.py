"""Nothing, some inclusions, or a free field: each fitted under the same errors, and compared."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..problem import Problem
from ..support.arrays import Array
from ..support.reporting import log
from .descent import optimise
from .field import Field, fit_field
from .moves import removals
from .prior import TYPICAL_RADIUS
from .scene import Blob
from .search import BUDGET, Search, counting, first_trial, search, shaping
from .trial import Fitter, Trial

POLISHES = 6
WEAK, LARGE = -0.5, 1.3  # p for a contrast of 1.6, and times the typical radius
NEAR = 15.0  # in evidence: about what polishing the errors can change between two fits
SHORT_BUDGET = 50  # where blobs are unlikely to be the answer


@dataclass(frozen=True)
class Comparison:
    """The three share one fitter, so their evidences can be compared."""

    empty: Trial
    inclusions: Search
    field: Field

    @property
    def evidences(self) -> dict[str, float]:
        best = self.inclusions.best
        sharp = best.evidence if best.blobs else np.inf
        empty, field = self.empty.evidence, self.field.evidence
        if self.field.is_faint:
            empty, field = min(empty, field), np.inf
        return {"empty": empty, "inclusions": sharp, "field": field}

    @property
    def winner(self) -> str:
        return min(self.evidences, key=self.evidences.__getitem__)


def compare(problem: Problem, image: Array, *, is_rough: bool = False) -> Comparison:
    """The errors are estimated from the data, then again from what the best fit leaves.

    Collective.
    """
    fitter = Fitter.of(problem)
    best = search(first_trial(fitter, image), counting, SHORT_BUDGET if is_rough else BUDGET).best
    field = fit_field(fitter, best.evidence)
    is_field = field.evidence < best.evidence
    log.debug("first round: inclusions %.1f, field %.1f", best.evidence, field.evidence)
    if is_rough:
        return Comparison(fitter.trial([]), Search(best), field)

    fitter = fitter.informed_by(field.readings if is_field else best.readings)
    best = optimise(fitter.adopt(best), steps=20, tolerance=0.3)
    found = search(best, shaping, SHORT_BUDGET if is_field else BUDGET)
    if found.best.blobs and not is_field:
        found = _settled(found)
    best, fitter = found.best, found.best.fitter
    empty = fitter.trial([])
    is_likely = any(map(_may_be_smooth, best.blobs))
    field = fit_field(fitter, min(best.evidence, empty.evidence), is_likely=is_likely)
    return Comparison(empty, found, field)


def _settled(found: Search) -> Search:
    """Under the polished errors, each doubtful blob must earn its place again."""
    best = _polished(found.best)
    near = [
        ("splits", each.blobs)
        for name, each in found.rivals
        if name == "splits" and each.evidence < found.best.evidence + NEAR
    ]

    def proposals(trial: Trial) -> Iterator[tuple[str, list[Blob]]]:
        yield from (("removals", blobs) for blobs in removals(trial))
        yield from near if trial is best else ()

    again = search(best, proposals, SHORT_BUDGET, quiet=True)
    return replace(again, is_finished=found.is_finished)


def _polished(best: Trial) -> Trial:
    """The errors and the fit in turn, until they agree."""
    settled = best.fitter.problem.measurement.settled
    for _ in range(POLISHES):
        fitter, before = best.fitter.informed_by(best.readings), best.readings
        best = optimise(fitter.adopt(best), steps=20, tolerance=min(settled / 4, 0.75))
        if np.sum(best.weighing(fitter.channels(best.readings - before)) ** 2) < settled:
            break
    return best


def _may_be_smooth(blob: Blob) -> bool:
    """Blobs that stand in for a smooth change are large and weak."""
    return blob.p < WEAK and blob.outline.radius > LARGE * TYPICAL_RADIUS[blob.outline.dim]
