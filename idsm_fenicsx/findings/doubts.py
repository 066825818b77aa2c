"""What a user must hear beside the answer: what was allowed for, and what else would explain it."""

import numpy as np

from ..fitting.trial import Trial
from ..parts.field import Field
from ..problem.measurement import Measurement
from ..search.inversion import inversion_of
from ..sensors.electrodes.mistakes import SWAPPED_FILES
from ..support.reporting import doubt, warn

NOTED, LARGE_DRIFT = 0.02, 0.15  # of the readings: what is worth a note, and a warning
EXCHANGED = 0.4  # of the reference's squared miss: what the change's opposite may leave of it


def allowed_for(best: Trial) -> list[str]:
    """Notes of each sizeable change of the readings that was put down to the instrument."""
    fitter = inversion_of(best)
    drift = (
        fitter.survey.drift(best.readings, fitter.errors) + best.scene.settings.get("gain", [0])[0]
    )
    notes = warn_of_drift(fitter.survey, drift)
    if best.blobs and fitter.survey.level and not fitter.survey.is_absolute:
        factor = np.exp(sum(each.values[0] for each in best.of_kind(Field) if each.kind == "level"))
        warn(f"The whole background is {factor:.3g} times that of the reference, by the fit.")
    return notes + [
        f"Allowed for: {name}, by {size:.0%} of a typical reading."
        for name, size in fitter.survey.allowances(best.readings, fitter.errors).items()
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
    if not (measurement.has_reference or measurement.is_absolute):
        advice = "Check model.background, model.bounds, and each flux's or source's formula."
        doubt("background", f"{said} {advice}")
    elif abs(drift) > LARGE_DRIFT:
        warn(said)
    else:
        return [said]
    return []


def warn_of_exchange(best: Trial) -> None:
    """If the reference holds the opposite of what was found, the objects were in the reference."""
    measurement = inversion_of(best).survey
    if measurement.reference_miss is not None:
        miss, effect = map(
            measurement.comparable, (measurement.reference_miss, best.readings - measurement.empty)
        )
        if np.sum((miss + effect) ** 2) < EXCHANGED * np.sum(miss**2):
            doubt("exchanged", SWAPPED_FILES)
