"""A result in sentences, for the terminal, the picture and the page alike."""

import math
from typing import Any

from ..findings.inclusion import Inclusion

TRUST = {"sound": " Trust: sound.", "doubtful": " Trust: doubtful, as the warnings say."}


def length_unit(summary: dict[str, Any]) -> str:
    settings = summary["settings"]
    return settings["domain"].get("unit") or (
        "mm" if (settings.get("optodes") or {}).get("frequency") else ""
    )


def headline(summary: dict[str, Any]) -> str:
    """The verdict, and how far to trust it. Results of earlier releases may have neither."""
    return _verdict(summary) + TRUST.get(summary.get("trust", ""), "")


def _verdict(summary: dict[str, Any]) -> str:
    if "verdicts" in summary:
        counts = ", ".join(f"{count} {verdict}" for verdict, count in summary["verdicts"].items())
        return f"Verdicts of {summary['frames']} frames: {counts}. {summary['tracks']} track(s)."
    count, verdict = summary["inclusions"], summary.get("verdict")
    if wall := summary.get("wall"):
        return f"Verdict: {verdict}. {_of_wall(wall)}"
    if cracks := summary.get("cracks"):
        return f"Verdict: {verdict}. Found {len(cracks)} crack(s) and {count} other inclusion(s)."
    if verdict == "field" and summary["settings"]["domain"].get("is_open") and not count:
        return "Verdict: field. Found layers and lumps, and no sharp body."
    if verdict == "empty":
        radii = [
            f"{each['mean']:.2g} on average and {each['largest']:.2g} at worst ({name})"
            for name, each in summary["blind_radius"].items()
        ]
        return (
            "Verdict: empty. Found nothing inside. An inclusion of contrast 2 would show from a "
            f"radius of {'; '.join(radii)}."
        )
    return {
        None: f"Found {count} inclusion(s).",
        "inclusions": f"Verdict: inclusions. Found {count} inclusion(s).",
        "field": f"Verdict: field. Found a smooth change with {count} region(s), not inclusions.",
        "unexplained": "Verdict: unexplained. The readings do not fit this body and protocol.",
    }[verdict]


def sentence(inclusion: Inclusion) -> str:
    place = ", ".join(map(with_error, inclusion.centroid, inclusion.centroid_error))
    value, size = (
        with_error(inclusion.value, inclusion.value_error),
        with_error(inclusion.size, inclusion.size_error),
    )
    chance = f", probability {probability(inclusion)}" if probability(inclusion) else ""
    note = f" [{inclusion.note}]" if inclusion.note else ""
    return f"{inclusion.coefficient} {value} at ({place}), size {size}{chance}{note}"


def probability(inclusion: Inclusion) -> str:
    """No model is sure enough to say 100 %."""
    chance = inclusion.probability
    return "" if math.isnan(chance) else "over 99 %" if chance > 0.99 else f"{100 * chance:.0f} %"


def further(summary: dict[str, Any]) -> list[str]:
    """A sentence for each crack, for each background that was fitted, and for the fit."""
    said = [*map(_of_crack, summary.get("cracks", []))] + [
        f"Background {name}: {with_error(each['value'], each['error'])}."
        for name, each in summary.get("background", {}).items()
    ]
    if (fit := summary.get("fit", {})).get("chi2") is not None:
        said.append(
            f"Fit: {fit['used']:,} readings are met to {100 * fit['rms']:.2g} % (RMS), with a "
            "χ² of "
            f"{fit['chi2']:.3g} for each."
        )
    return said


def _of_crack(crack: dict[str, Any]) -> str:
    keys = [key for key in (*"xyz", "extent", "angle") if key in crack]
    said = {key: with_error(crack[key], crack[f"{key}_error"]) for key in keys}
    place = ", ".join(said[axis] for axis in "xyz" if axis in said)
    normal = ", ".join(f"{crack.get(f'normal_{axis}', 0):.2f}" for axis in "xyz")
    way = f"at {said['angle']}°" if "angle" in said else f"with the normal ({normal})"
    extent = f"{said['extent']} {'deep' if crack['open'] else 'long'}"
    return f"Crack {crack['crack']}: {extent}, at ({place}), {way}."


def _of_wall(wall: dict[str, Any]) -> str:
    name, place = wall["unknown"], ", ".join(f"{each:.3g}" for each in wall["place"])
    if "ruled_out" in wall:
        usual, worst = wall["ruled_out"]
        return (
            f"The wall is sound: a {name} over {usual:.2g} is ruled out on half of it, and over "
            f"{worst:.2g} everywhere."
        )
    key, interval = (
        ("least_thickness", "thickness_interval") if name == "loss" else (name, "interval")
    )
    subject = "least remaining thickness" if name == "loss" else "largest transfer"
    low, high = wall[interval]
    said = f"The {subject} is {wall[key]:.3g} (95 %: {low:.3g} to {high:.3g}), at ({place})."
    # Where the sound wall is uneven, its thinnest place need not be the most worn.
    if (deepest := wall.get("deepest")) and deepest["loss"] > wall["interval"][1]:
        place = ", ".join(f"{each:.3g}" for each in deepest["place"])
        said += (
            f" The deepest loss is {with_error(deepest['loss'], deepest['error'])}, at ({place})."
        )
    return said


def with_error(value: float, error: float) -> str:
    """Both to the error's first digit; or to its second, if the first is 1 or 2."""
    if not 0 < error < math.inf:
        return f"{value:.3g}"
    places = -math.floor(math.log10(error / 2.95))
    value, error = round(value, places) + 0.0, round(error, places)
    if abs(places) > 6:
        return f"{value:.6g} ± {error:.2g}"
    return f"{value:.{max(places, 0)}f} ± {error:.{max(places, 0)}f}"


def as_text(name: str) -> str:
    """For a table: a spreadsheet would take it for a formula otherwise."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@")) else name
