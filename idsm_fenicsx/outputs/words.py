"""A result in sentences, for the terminal, the picture and the page alike."""

import math
from typing import Any

import numpy as np

from ..findings.inclusion import Inclusion
from ..support.arrays import NORMAL_95
from ..support.reporting import counted
from .flaws import crack_cells, extent_name, loss_cells, of_wall
from .numerals import length, percent, plainly, with_error, with_interval, with_unit
from .units import is_ground, length_unit, quantity, size_unit

type Summary = dict[str, Any]

TRUST = {"sound": " Trust: sound.", "doubtful": " Trust: doubtful, as the warnings say."}
FRAMES = {"inclusions": "with inclusions", "field": "with a smooth change", "wall": "with a loss"}
RULED, NOTABLE = 3.0, 0.01  # an RMS over its median, and in itself: past both, that is explained
SIDES, CHANGING = {"right": "on the right", "front": "in front"}, 0.1  # past it, a mean misleads
ONLY_NOISE = 0.5, 2.0  # the χ² per reading that an estimate of the noise may give by chance


def headline(summary: Summary) -> str:
    """The verdict, and how far to trust it. Results of earlier releases may have neither."""
    is_still = "verdict" in summary and "verdicts" not in summary
    verdict = f"Verdict: {summary['verdict']}. " if is_still else ""
    return _lead(summary) + verdict + _found(summary) + TRUST.get(summary.get("trust", ""), "")


def finding(summary: Summary) -> str:
    """The headline without the program's own terms, for a reader who never ran it."""
    return _lead(summary) + _found(summary)


def _lead(summary: Summary) -> str:
    rms = summary.get("fit", {}).get("rms") if is_ground(summary) else None
    return "" if rms is None else f"RMS misfit {percent(rms)}. "


def _of_series(summary: Summary) -> str:
    frames = counted(summary["frames"], "frame")
    if chest := summary.get("chest"):
        rate = f", at {plainly(chest['rate'], 2)} a minute" if chest.get("rate") else ""
        return f"Found {counted(chest['breaths'], 'breath')} in {frames}{rate}."
    counts = ", ".join(f"{n:,} {FRAMES.get(each, each)}" for each, n in summary["verdicts"].items())
    return f"Followed {counted(summary['tracks'], 'object')} through {frames}: {counts}."


def _found(summary: Summary) -> str:
    if "verdicts" in summary:
        return _of_series(summary)
    count, verdict = summary["inclusions"], summary.get("verdict")
    if summary.get("wall"):
        return of_wall(summary)
    if cracks := summary.get("cracks"):
        others = f" and {counted(count, 'inclusion')}" if count else ""
        return f"Found {counted(len(cracks), 'crack')}{others}."
    if verdict == "unexplained":
        return "The readings do not fit this body and protocol."
    if verdict == "empty":
        nothing = "The ground seems homogeneous." if is_ground(summary) else "Found nothing inside."
        limit = detection_limit(summary)
        return f"{nothing} The detection limit is {limit}." if limit else nothing
    if verdict == "field" and not is_fitted(summary):
        return f"The sampled image has {counted(count, 'region')}."
    if is_ground(summary) and not (verdict == "field" and count):
        bodies = counted(count, "compact body", "compact bodies")
        if interfaces := summary.get("interfaces"):
            return f"Found {counted(len(interfaces), 'interface')} and {bodies}."
        return f"Found {bodies}." if count else "The resistivity varies, with no compact body."
    if verdict == "field":
        regions = f" with {counted(count, 'region')}" if count else ""
        return f"Found a smooth change{regions}, and no sharp inclusion."
    return f"Found {counted(count, 'inclusion')}."


def detection_limit(summary: Summary) -> str:
    """The radius from which a round inclusion of contrast 2 is reported."""
    limits = summary.get("blind_radius") or {}
    said = []
    for name, each in limits.items():
        mean, worst = (length(each[key], summary, 2) for key in ("mean", "largest"))
        radius = (
            f"{mean} everywhere" if mean == worst else f"{mean} on average and {worst} at worst"
        )
        said.append(f"a radius of {radius}, for {_change(name, summary)}")
    return "; ".join(said)


def is_fitted(summary: Summary) -> bool:
    """Otherwise the answer is the sampled image."""
    return bool(summary["settings"]["method"]["refine"])


def _change(name: str, summary: Summary) -> str:
    if summary["settings"]["model"]["background"].get(name) == 0:  # it has no contrast
        return f"a strong {name}"
    is_named = len(summary["blind_radius"]) > 1
    return "a contrast of 2" + (f" in {quantity(summary, name).name}" if is_named else "")


def sentence(inclusion: Inclusion, summary: Summary) -> str:
    place = ", ".join(map(with_error, inclusion.centroid, inclusion.centroid_error))
    said = [
        f"At {with_unit(f'({place})', length_unit(summary))}",
        f"{size_name(len(inclusion.centroid))} {size_of(inclusion, summary)}",
        f"{quantity(summary, inclusion.coefficient).name} {value_of(inclusion, summary)}",
        probability(inclusion) and f"probability {probability(inclusion)}",
    ]
    return ", ".join(filter(None, said)) + (f" [{inclusion.note}]" if inclusion.note else "")


def size_name(dim: int) -> str:
    return "area" if dim == 2 else "volume"


def size_of(inclusion: Inclusion, summary: Summary, gap: str = " ") -> str:
    """Its error is taken for that of its logarithm, so that the interval stays positive."""
    reach = math.exp(min(NORMAL_95 * inclusion.size_error / (inclusion.size or 1.0), 50))
    ends = inclusion.size / reach, inclusion.size * reach
    return with_interval(inclusion.size, ends, size_unit(summary, len(inclusion.centroid)), gap)


def value_of(inclusion: Inclusion, summary: Summary, gap: str = " ") -> str:
    shown = quantity(summary, inclusion.coefficient)
    value, *ends = shown.of(np.array([inclusion.value, *inclusion.value_interval]))
    is_assumed = summary["settings"]["model"].get("contrast") == "high"
    if is_assumed and not math.isnan(ends[0]):  # its interval is only the prior's
        return f"about {with_unit(plainly(value, 1), shown.unit)}"
    return with_interval(value, (min(ends), max(ends)), shown.unit, gap)


def probability(inclusion: Inclusion) -> str:
    """No model is sure enough to say 100 %."""
    chance = inclusion.probability
    return "" if math.isnan(chance) else "over 99 %" if chance > 0.99 else f"{100 * chance:.0f} %"


def flaw_sentences(summary: Summary) -> list[str]:
    """One for each crack and each loss, which a page has as tables."""
    return [
        f"Crack {number}: {kind}, {extent_name(summary)} {extent}, middle at {place}, {way}."
        for number, (place, extent, way, kind) in enumerate(crack_cells(summary), start=1)
    ] + [
        f"Loss {number}: {depth} deep at {place}, which leaves {left}."
        for number, (place, depth, left) in enumerate(loss_cells(summary), start=1)
    ]


def further(summary: Summary) -> list[str]:
    """A sentence for each interface and background, for the breaths, and for the fit."""
    interfaces = enumerate(summary.get("interfaces", []), start=1)
    said = [_of_interface(number, each, summary) for number, each in interfaces]
    for name, each in summary.get("background", {}).items():
        shown, ratio = quantity(summary, name), each["error"] / (each["value"] or math.inf)
        value, *ends = shown.of(each["value"] * np.exp(NORMAL_95 * ratio * np.array([0, -1, 1])))
        said.append(f"Background {shown.name}: {with_interval(value, sorted(ends), shown.unit)}.")
    if (chest := summary.get("chest")) and chest["breaths"]:
        said += _of_breaths(chest)
    return said + _of_fit(summary)


def _of_breaths(chest: Summary) -> list[str]:
    count, sound = chest["breaths"], chest["sound"]
    means = f"These are the means of {counted(sound, 'sound breath')}, of {count:,} in all."
    if not sound:
        means = "No breath is sound, so these are the means of doubtful ones."
    right, front = (round(100 * chest[key]) for key in ("right", "front"))
    return [
        f"Ventilation is {right} % on the right and {100 - right} % on the left; {front} % in "
        f"front (ventral) and {100 - front} % at the back (dorsal).",
        f"The centre of ventilation is {100 * chest['centre']:.0f} % of the way from front to "
        f"back, and the global inhomogeneity index is {chest['inhomogeneity']:.2f}.",
        *(
            f"The share {SIDES[name]} changes from breath to breath, between {100 * low:.0f} and "
            f"{100 * high:.0f} %, so read its mean with the chart."
            for name, (low, high) in chest.get("ranges", {}).items()
            if high - low > CHANGING
        ),
        *([means] if sound < count else []),
    ]


def _of_fit(summary: Summary) -> list[str]:
    if (fit := summary.get("fit", {})).get("chi2") is None or not is_fitted(summary):
        return []
    meaning = "so the fit leaves only noise"
    if fit["chi2"] < ONLY_NOISE[0]:
        meaning = "so the fit is well within the readings' errors"
    elif fit["chi2"] > ONLY_NOISE[1]:
        meaning = "so the model, and not the noise, limits the fit"
    said = [
        f"The RMS misfit of {counted(fit['used'], 'reading')} is {percent(fit['rms'])}. "
        f"χ² per reading is {plainly(fit['chi2'], 2)}, {meaning}."
    ]
    if fit["rms"] > max(RULED * fit.get("median", np.inf), NOTABLE):
        said.append(
            "Most of that RMS comes from the noisiest readings, which the fit weights down. The "
            f"median misfit is {percent(fit['median'])}, and the worst {percent(fit['worst'])}."
        )
    if "section_error" in summary:
        said.append(
            "The resistivity of a typical cell is known to within a factor of "
            f"{np.exp(2 * summary['section_error']):.1f}, with a probability of 95 %."
        )
    return said


def _of_interface(number: int, columns: Summary, summary: Summary) -> str:
    depths, x, errors = (
        np.array(columns[key], dtype=float) for key in ("depth", "x", "depth_error")
    )
    ratio, unit = columns["resistivity_ratio"][0], length_unit(summary)
    kind = "resistive" if ratio > 1 else "conductive"
    times = f"{plainly(max(ratio, 1 / ratio), 2)} times as {kind}"
    if plainly(max(ratio, 1 / ratio), 2) == "1":
        return f"The readings do not show interface {number}: both its sides are alike."
    if np.isfinite(np.array(columns["x_error"], dtype=float)).any():
        place = with_unit(with_error(x[0], columns["x_error"][0]), unit)
        return f"Interface {number} is a fault from x = {place}. Past it the ground is {times}."
    least, most = plainly(depths.min(), 2), plainly(depths.max(), 2)
    span = with_unit(least if least == most else f"{least} to {most}", unit)
    return (
        f"Interface {number} lies {span} deep, with a typical standard error of "
        f"{length(np.median(errors), summary, 2)}. Below it the ground is {times}."
    )


def as_text(name: str) -> str:
    """For a table: a spreadsheet would take it for a formula otherwise."""
    is_formula = name.lstrip().startswith(("=", "+", "-", "@")) or name.startswith(("\t", "\r"))
    return f"'{name}" if is_formula else name
