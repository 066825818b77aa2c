"""Every comparison that a case asks for: of a wall; or of inclusions and cracks."""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..fitting.tuning import fit
from ..parts.base import Part
from ..parts.crack import Crack, diffusive_rows
from ..parts.wall import Profile, localised
from ..problem import Problem
from ..support.arrays import Array
from ..support.reporting import warn
from .cracking import is_cracked, with_cracks
from .greedy import Search
from .hypotheses import Comparison, Rival, compare, empty_of, polished
from .judge import Judge, judge_of
from .narrowing import narrowed

LOCALISINGS = 2


def weigh_all(problem: Problem, image: Array, flaws: Part | None) -> Comparison:
    """`image` and `flaws` are what sampling found, from which the fits start. Collective."""
    if isinstance(flaws, Profile):
        return _of_wall(problem, flaws)
    found, given = compare(problem, image), problem.given
    if given.cracks:
        if not diffusive_rows(found.empty.fitter.canvas):
            raise InputError("model.cracks needs a linear model with an unknown conductivity.")
        cracked = with_cracks(found.inclusions.best, flaws)
        if cracked.best.of_kind(Crack):
            best = polished(cracked.best, most=2)
            field = found.field.trial and judge_of(best).adopt(found.field.trial)
            rival = Rival(np.inf) if field is None else Rival(field.evidence, field)
            found = Comparison(empty_of(judge_of(best)), Search(best), rival)
    elif found.winner == "inclusions" and is_cracked(found.best):
        warn("A thin crack would explain the readings better. Set model.cracks = true to find it.")
    if not given.narrows_inclusions:
        return found
    sharp = narrowed(found.inclusions.best, image, min(found.evidences.values()))
    return replace(found, inclusions=sharp, is_settled=bool(given.counts[0] or not given.counts[1]))


def _of_wall(problem: Problem, profile: Profile) -> Comparison:
    judge = Judge.of(problem)
    best = polished(fit(judge.trial([*judge.certain_parts(), profile]), steps=20, tolerance=0.5))
    empty = empty_of(judge_of(best))
    # Corrosion is pits in a sound wall as often as it is waves, and the evidence tells which.
    for _ in range(LOCALISINGS * (best.evidence < empty.evidence)):
        parts = [localised(each) if isinstance(each, Profile) else each for each in best.parts]
        rival = fit(replace(best, parts=parts), steps=8, tolerance=0.5)
        if rival.evidence > best.evidence:
            break
        best = rival
    return Comparison(empty, Search(best), Rival(np.inf))
