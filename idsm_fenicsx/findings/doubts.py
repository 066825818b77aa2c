"""What a user must hear beside the answer: what was allowed for, and what else would explain it."""

import numpy as np

from ..calibration.mistakes import SWAPPED_FILES
from ..fitting.trial import Trial
from ..parts.blob import Blob
from ..parts.field import Field
from ..search.greedy import Search
from ..search.judge import judge_of
from ..sensors.base import Measurement
from ..support.reporting import warn
from .blobs import place_in_words
from .inclusion import Findings

CLOSE_CALL = 6.0  # in evidence: odds of one to twenty
NOTED, LARGE_DRIFT = 0.02, 0.15  # of the readings: what is worth a note, and a warning
EXCHANGED = 0.4  # of the reference's squared miss: what the change's opposite may leave of it


def allowed_for(best: Trial) -> list[str]:
    """Notes of each sizeable change of the readings that was put down to the instrument."""
    judge = judge_of(best)
    notes = warn_of_drift(judge.survey, judge.survey.drift(best.readings, judge.errors))
    if best.blobs and judge.survey.level and not judge.survey.is_absolute:
        factor = np.exp(sum(each.values[0] for each in best.of_kind(Field) if each.kind == "level"))
        warn(f"The whole background is {factor:.3g} times that of the reference, by the fit.")
    return notes + [
        f"Allowed for: {name}, which change{'s' * (not name.split()[0].endswith('s'))} a typical "
        f"reading by {size:.0%}."
        for name, size in judge.survey.allowances(best.readings, judge.errors).items()
        if size > NOTED
        and name not in ("drift", "common gain", "roughness", "noise of the reference")
    ]


def warn_of_drift(measurement: Measurement, drift: float) -> list[str]:
    """`drift` is the logarithm of a factor on all the readings. A small one gets only a note."""
    if abs(drift) < NOTED:
        return []
    said = (
        f"All the readings are {np.exp(drift):.3g} times what the "
        f"{'reference' if measurement.has_reference else 'model'} leads one to expect. That was "
        "taken for a common factor: a drift of the gain, or a uniform change of the whole "
        "background. It is not in the image."
    )
    if abs(drift) > LARGE_DRIFT or not measurement.has_reference:
        warn(said + " Check model.background." * (not measurement.has_reference))
        return []
    return [said]


def warn_of_exchange(best: Trial) -> None:
    """If the reference holds the opposite of what was found, the objects were in the reference."""
    measurement = judge_of(best).survey
    if measurement.reference_miss is not None:
        miss, effect = map(
            measurement.comparable, (measurement.reference_miss, best.readings - measurement.empty)
        )
        if np.sum((miss + effect) ** 2) < EXCHANGED * np.sum(miss**2):
            warn(SWAPPED_FILES)


def warn_of_rivals(found: Search, findings: Findings) -> None:
    best, geometry = found.best, found.best.fitter.canvas.geometry
    if not findings.inclusions:
        warn("The readings changed at a sensor rather than inside the body. Check its contact.")
        return
    for name, rival in found.rivals:
        if rival.evidence > best.evidence + CLOSE_CALL:
            continue
        if name == "splits" and _are_two(*rival.blobs[-2:]):
            middle = np.mean([each.outline.centre for each in rival.blobs[-2:]], axis=0)
            warn(
                f"The inclusion near ({place_in_words(geometry, middle)}) may be two that nearly "
                "touch: the readings allow both."
            )
        elif name == "removals" and (lost := _without_match(findings.blobs, rival.blobs)):
            warn(
                f"The inclusion near ({place_in_words(geometry, lost[0].outline.centre)}) may "
                "not be there: the readings are explained almost as well without it."
            )


def _are_two(one: Blob, other: Blob) -> bool:
    """Whether they are apart, and alike in size."""
    small, large = sorted([one.outline.radius, other.outline.radius])
    gap = np.linalg.norm(one.outline.centre - other.outline.centre)
    return bool(gap > 0.9 * (small + large) and small > 0.5 * large)


def _without_match(blobs: list[Blob], others: list[Blob]) -> list[Blob]:
    def covers(other: Blob, blob: Blob) -> bool:
        is_near = other.outline.level(blob.outline.centre[None])[0] < 0.5
        return other.material.kind == blob.material.kind and bool(is_near)

    return [blob for blob in blobs if not any(covers(other, blob) for other in others)]
