"""What a report says under its pictures and over its tables, and of its trust."""

from .units import is_ground, labelled, length_unit
from .words import Summary, is_fitted

INTERVALS = "Brackets hold 95 % intervals, and ± is one standard error."
RESEARCH = "For research only. This is not a medical device, and must not guide a patient's care."
READINGS = (
    "How each reading differs from that of the body without {}, as measured and as fitted; and "
    "below, the misfit that is left."
)
TABLES = {
    "Inclusions": f"Each is more likely to be there than not. {INTERVALS}",
    "Compact bodies": f"Each is more likely to be there than not. {INTERVALS}",
    "Regions": "These are the parts of a blurred image that stand out. They have no error bars.",
    "Objects in this frame": INTERVALS,
    "Candidates": "These may be there, but more likely are not.",
    "Cracks": INTERVALS,
    "Losses": "The deepest comes first. Brackets hold 95 % intervals.",
    "Breaths": "The size is over that of the median breath. Right and front are shares of the "
    "tidal image. The centre of ventilation runs from 0 % at the front to 100 % at the back. The "
    "inhomogeneity index is 0 for lungs that fill evenly.",
}
FIGURES = {
    "series": "The change from the background in one frame, with each object's track.",
    "tracks": "Each object's path, size and value; and each frame's misfit over the noise.",
    "tidal": "The tidal image: the rise in resistivity from the start of a breath to its peak, "
    "averaged over the breaths{}. Air raises the resistivity. The dots are the electrodes.",
    "curves": "The global and regional curves: the image's sum over the whole chest, over each "
    "side, and over four layers of equal thickness, counted from the first frame.",
    "trends": "The measures from breath to breath. The end-expiratory level is counted from the "
    "first frame. Doubtful breaths, if there are any, are shaded.",
}
TRUST = {
    "sound": "The answer passed every test of the fit, and no close rival would change it.",
    "doubtful": "Do not rely on the answer before these doubts are settled.",
    "unfit": "There is no answer, and the picture does not show that the body is empty.",
}


CAVEATS = (
    " In this cross-section, a loss is taken to run along the whole part. A pit that is narrower "
    "than the wall is thick comes out wider and shallower than it is."
)


def of_trust(summary: Summary) -> str:
    trust = summary.get("trust", "")
    if trust == "sound" and "verdicts" in summary:
        return f"Every {'breath' if 'chest' in summary else 'frame'} passed its tests."
    if trust == "doubtful" and not summary.get("doubts"):
        return "Some frames failed a test. The column 'trust' of frames.csv says which."
    about = " This is said of the measurement, not of the wall." * ("wall" in summary)
    return TRUST.get(trust, "") + about * (trust == "sound")


def of_picture(summary: Summary) -> str:
    if summary.get("verdict") == "unexplained":
        return "The body and its sensors, as the case describes them."
    if wall := summary.get("wall"):
        shown = "loss" if wall["unknown"] == "loss" else "transfer coefficient"
        if len(wall["place"]) == 3:
            shown = labelled(shown, length_unit(summary) if wall["unknown"] == "loss" else "")
            return f"The body and its sensors. The colours are the hidden wall's {shown}."
        if "ruled_out" in wall:
            return "The body and its sensors. The hidden wall shows no change."
        numbers = " The circled numbers are those of the table." if wall.get("losses") else ""
        return f"The body and its sensors, with the hidden wall's {shown}.{numbers}{CAVEATS}"
    said = ["The ground's resistivity." if is_ground(summary) else "The fitted answer."]
    if not is_fitted(summary):
        said = ["The image of the sampling method. Nothing was fitted, so it is blurred."]
    if (summary["inclusions"] or summary.get("cracks")) and summary["settings"]["domain"][
        "dimension"
    ] == 2:
        said.append("The circled numbers are those of the table.")
    if is_ground(summary):
        said.append("Dots are electrodes. The colours fade where the readings say little.")
    elif is_fitted(summary):
        said.append("What is marked as sampled is the blurred estimate that the fit started from.")
    return " ".join(said)


def of_charts(summary: Summary) -> str:
    sensors = summary.get("sensors", {})
    if "pseudosection" in sensors and len(sensors["electrodes"][0]) == 2:
        return (
            "Pseudosections of the measured readings and of their misfit. Each reading is drawn "
            "under the middle of its electrodes, and the wider they stand, the deeper."
        )
    said = READINGS.format("flaws" if {"wall", "cracks"} & set(summary) else "inclusions")
    if (wall := summary.get("wall")) and len(wall["place"]) == 2:
        shown = "thickness that is left" if wall["unknown"] == "loss" else "transfer coefficient"
        return f"Top: the {shown} along the wall. Middle: h{said[1:]}"
    if "directions" in sensors:
        return f"{said} Real and imaginary parts are drawn as separate numbers."
    if "detectors" in sensors:
        return f"{said} A reading is the logarithm of an amplitude, or a phase in radians."
    return f"{said} Both are in the unit of the readings."
