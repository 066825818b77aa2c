"""The best inclusions that are as many, as round and of such values as the user says."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields, replace

import numpy as np

from ..fitting.trial import Trial
from ..fitting.tuning import fit
from ..parts.base import Part
from ..parts.blob import Blob
from ..support.arrays import Array
from ..support.reporting import warn
from . import moves
from .greedy import BUDGET, Search, counting, first_trial, search, shaping
from .judge import Judge, judge_of

STATED = 0.03  # the spread of p about a value that is listed
CONTRADICTED = 25.0  # in evidence: by so much, the free fit speaks against what was said
OUT_OF_RANGE = 1e6  # in evidence, for each inclusion too many or too few


@dataclass(frozen=True)
class Narrowed(Judge):
    """It makes every blob conform before it is tried."""

    def trial(self, parts: Iterable[Part], near: Trial | None = None) -> Trial:
        conforming = (self._conformed(each) if isinstance(each, Blob) else each for each in parts)
        return super().trial(filter(None, conforming), near)

    def listed(self, blob: Blob) -> list[Blob] | None:
        """The blob with each value that it may have, the nearest first; None if any will do."""
        values = self.problem.given.values.get(self.problem.equations.names[blob.material.row])
        if values is None:
            return None
        found, material = [], blob.material
        for p in (p for p in map(material.p_of, values) if p is not None):
            outline = blob.outline.moved(0 * blob.outline.parameters)
            outline.parameters[outline.dim] += (
                np.log(material.strength(blob.p) / material.strength(p)) / outline.dim
            )
            found.append(
                replace(
                    blob, outline=outline, material=replace(material, expected=(p, STATED)), p=p
                )
            )
        return sorted(found, key=lambda each: abs(each.p - blob.p))

    def _conformed(self, blob: Blob) -> Blob | None:
        shape = self.problem.given.shape
        if shape != "any" and len(blob.outline.ripples):
            blob = blob.plain()
        if shape == "round" and not blob.is_round:
            blob = replace(blob.with_parameters(blob.parameters), is_round=True)
            blob.outline.stretch[:] = 0
        listed = None if blob.material.expected[1] == STATED else self.listed(blob)
        return blob if listed is None else next(iter(listed), None)


def narrowed(free: Trial, image: Array, rival: float) -> Search:
    """`rival` is the best evidence without the user's knowledge. Collective."""
    before, (least, most) = judge_of(free), judge_of(free).problem.given.counts
    judge = Narrowed(**{each.name: getattr(before, each.name) for each in fields(before)})

    def distance(parts: Iterable[Part]) -> float:
        count = sum(isinstance(each, Blob) for each in parts)
        return max(least - count, count - most, 0)

    def proposals(trial: Trial) -> Iterator[tuple[str, list[Part]]]:
        for blob in trial.blobs:
            yield from (
                ("values", [*trial.without(blob), each]) for each in (judge.listed(blob) or [])[1:]
            )
        plain = judge.problem.given.shape != "any"
        usual = counting(trial) if plain else shaping(trial)
        yield from (each for each in usual if not distance(each[1]))
        for parts in (
            moves.removals(trial) if trial.weighing.error > 0.02 or len(trial.blobs) > 1 else ()
        ):
            fewer = fit(judge.trial(parts, trial), steps=3, tolerance=2.0)
            yield from (("moves", each) for each in moves.births(fewer))

    def counted(trial: Trial) -> Trial:
        while away := distance(trial.parts):
            changes = [trial.without(each) for each in trial.blobs] + list(moves.merges(trial))
            changes += [*moves.births(trial, 0.0), *moves.splits(trial)]
            tried = [
                fit(judge.trial(each, trial), steps=8, tolerance=1.0)
                for each in changes
                if distance(each) < away
            ]
            if not (tried := [each for each in tried if distance(each.parts) < away]):
                break
            trial = min(tried, key=lambda each: each.evidence)
        return trial

    starts = [
        fit(judge.trial(free.parts, free), steps=20, tolerance=0.5),
        first_trial(judge, image, judge.certain_parts()),
    ]
    start = min(
        map(counted, starts), key=lambda each: each.evidence + OUT_OF_RANGE * distance(each.parts)
    )
    found = search(start, proposals, BUDGET)
    paid = judge.odds.of_object * max(len(found.best.blobs) - len(free.blobs), 0)
    if found.best.evidence - paid > rival + CONTRADICTED or distance(found.best.parts):
        values = ", ".join(f"{each.value:.3g}" for each in free.blobs)
        warn(
            "The readings speak against model.count, model.shape or model.values. Without them, "
            f"{len(free.blobs)} inclusion(s){f' of value {values}' * bool(values)} fit much better."
        )
    return found
