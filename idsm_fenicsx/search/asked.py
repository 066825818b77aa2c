"""Every comparison that a case asks for: of a wall; or of inclusions and cracks."""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..fitting.tuning import fit
from ..parts.crack import Crack, diffusive_rows
from ..parts.wall import profile_of
from ..problem import Problem
from ..support.arrays import Array
from ..support.reporting import warn
from .cracking import is_cracked, with_cracks
from .greedy import Search
from .hypotheses import Comparison, Rival, compare, empty_of, polished
from .judge import Judge, judge_of
from .narrowing import narrowed


def weigh_all(problem: Problem, image: Array) -> Comparison:
    """Collective."""
    if problem.wall is not None:
        return _of_wall(problem)
    found, given = compare(problem, image), problem.given
    if given.cracks:
        if not diffusive_rows(found.empty.fitter.canvas):
            raise InputError("model.cracks needs a linear model with an unknown conductivity.")
        cracked = with_cracks(found.inclusions.best)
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


def _of_wall(problem: Problem) -> Comparison:
    judge, wall = Judge.of(problem), problem.given.wall
    assert wall is not None and problem.wall is not None
    profile = profile_of(problem.wall, wall.unknown, wall.transfer, problem.scales.conductivity)
    best = polished(fit(judge.trial([*judge.certain_parts(), profile]), steps=20, tolerance=0.5))
    return Comparison(empty_of(judge_of(best)), Search(best), Rival(np.inf))
