"""What a report says besides its findings: the set-up, the meaning of its trust, and captions."""

import numpy as np

from .units import is_ground, length_unit, quantity
from .words import Summary, counted, length, percent

INTERVALS = "Brackets hold 95 % intervals, and ± is one standard error."
CAPTIONS = {
    "still": "The fitted answer comes first, numbered as in the table. Any smaller panel is the "
    "blurred image of the sampling method, from which the fit started.",
    "still charts": "How the readings differ from the empty body's, as measured and as fitted; and "
    "below, what the fit leaves. They are in the units of the readings.",
    "ground": "The ground's resistivity. Compact bodies are numbered as in the table.",
    "ground charts": "The readings as they were measured, and what the fit leaves of each. A "
    "pseudosection puts each reading under the middle of its electrodes, the longer the deeper.",
    "wall": "The body, its sensors, and where its hidden wall has changed.",
    "wall charts": "The wall's profile, if it is a line; and the readings, as measured and as fitted.",
    "series": "The change from the background in one frame, with each object's track.",
    "tracks": "Each object's path, size and value; and each frame's misfit over the noise.",
    "chest image": "The tidal image: the rise in resistivity from the start of a breath to its "
    "peak, as the mean of the sound breaths. Air raises the resistivity.",
    "chest curves": "The image's sum over the whole chest, over each side, and over four layers "
    "of equal thickness, counted from the first frame.",
    "chest trends": "The measures of each breath. The end-expiratory level is counted from the first frame.",
    "research": "This is for research. It is no medical device, and must not guide a patient's care.",
    "Inclusions": f"Each is more likely to be there than not. {INTERVALS}",
    "Candidates": "These may be there, but more likely are not.",
    "Losses": f"Each stands out from its surroundings by three standard errors. {INTERVALS}",
    "Breaths": "Right and front are shares of the tidal image. The centre runs from 0 % at the "
    "front to 100 % at the back. The inhomogeneity index is 0 for lungs that fill evenly.",
}
TRUST = {
    "sound": "The answer is sound: it passed every test, and no other answer comes close.",
    "doubtful": "The answer is doubtful, for these reasons.",
    "unfit": "There is no answer: the readings are not this body's.",
}


def trust_in_words(summary: Summary) -> str:
    return TRUST.get(summary.get("trust", ""), "")


def set_up(summary: Summary) -> dict[str, str]:
    settings, misfit = summary["settings"], summary.get("calibration", {}).get("misfit")
    shown = [quantity(summary, name) for name in summary["coefficients"]]
    has_reference = any(
        each for key, each in (settings.get("data") or {}).items() if "reference" in key
    )
    facts = {
        "Body": _body(summary),
        "Sensors": _sensors(summary),
        "Model": f"{settings['model']['name']}, for " + " and ".join(each.label for each in shown),
        "Files": ", ".join(summary.get("data_files", [])),
        "Calibration": f"the model meets the reference to {percent(misfit)}"
        if has_reference and misfit
        else "",
        "Units": "Where none is shown, numbers are in the units of the case and its readings."
        * (not (length_unit(summary) and all(each.unit for each in shown))),
        "Program": f"idsm_fenicsx {summary['version']}, on {summary['cells']:,} cells",
    }
    return {key: text for key, text in facts.items() if text}


def _body(summary: Summary) -> str:
    domain = summary["settings"]["domain"]

    def sizes(key: str) -> str:
        return f"{' × '.join(f'{each:g}' for each in domain[key])} {length_unit(summary)}".strip()

    if is_ground(summary):
        return (
            f"the ground, as {'a section under a line' if domain['dimension'] == 2 else 'a volume'}"
        )
    if domain.get("pipe"):
        inner, outer = (length(each, summary, 4) for each in domain["pipe"])
        return f"a pipe with the radii {inner} and {outer}"
    if domain.get("plate"):
        return f"a plate of {sizes('plate')}"
    tall = f", {length(domain['height'], summary)} tall" if domain.get("height") else ""
    if axes := domain.get("semi_axes"):
        kind = "an ellipse" if len(axes) == 2 else "an ellipsoid"
        is_disc = len(axes) == 2 and axes[0] == axes[1]
        return (
            f"a disc of radius {length(axes[0], summary)}"
            if is_disc
            else f"{kind} with the semi-axes {sizes('semi_axes')}"
        ) + tall
    return (
        f"a {domain['dimension']}D mesh"
        + (f", {domain['mesh']}" if domain.get("mesh") else "")
        + tall
    )


def _sensors(summary: Summary) -> str:
    sensors = summary.get("sensors", {})
    listed = {
        key: each
        for key, each in sensors.items()
        if key in ("electrodes", "sources", "detectors", "points")
    }
    said = [
        counted(len(each), key[:-1])
        for key, each in (listed | sensors.get("directions", {})).items()
    ]
    if "used" in sensors and not np.all(sensors["used"]):
        said.append(f"{np.sum(sensors['used'])} of them in use")
    experiments = summary["settings"].get("experiments")
    return ", ".join(said + ([counted(len(experiments), "experiment")] if experiments else []))
