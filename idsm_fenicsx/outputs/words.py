"""A result in sentences, for the terminal, the picture and the page alike."""

import math
from typing import Any

import numpy as np

from ..findings.inclusion import Inclusion
from .units import is_ground, length_unit, quantity, size_unit

type Summary = dict[str, Any]

TRUST = {"sound": " Trust: sound.", "doubtful": " Trust: doubtful, as the warnings say."}
PASSES = {
    "yes": "It passes the limit of {}.",
    "no": "It fails the limit of {}.",
    "undecided": "Whether it passes the limit of {} is undecided.",
}
NORMAL_95 = 1.96


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count or 'no'} {plural or noun + 's'}"


def headline(summary: Summary) -> str:
    """The verdict, and how far to trust it. Results of earlier releases may have neither."""
    rms = summary.get("fit", {}).get("rms") if is_ground(summary) else None
    lead = "" if rms is None else f"RMS misfit {percent(rms)}. "
    verdict = f"Verdict: {summary['verdict']}. " if "verdict" in summary else ""
    said = _of_series(summary) if "verdicts" in summary else verdict + _found(summary)
    return lead + said + TRUST.get(summary.get("trust", ""), "")


def _of_series(summary: Summary) -> str:
    frames = counted(summary["frames"], "frame")
    if chest := summary.get("chest"):
        return f"Found {counted(chest['breaths'], 'breath')} in {frames}."
    counts = ", ".join(f"{count} {verdict}" for verdict, count in summary["verdicts"].items())
    return f"Verdicts of {frames}: {counts}. Followed {counted(summary['tracks'], 'track')}."


def _found(summary: Summary) -> str:
    count, verdict = summary["inclusions"], summary.get("verdict")
    if wall := summary.get("wall"):
        return _of_wall(wall, summary)
    if cracks := summary.get("cracks"):
        others = f" and {counted(count, 'inclusion')}" if count else ""
        return f"Found {counted(len(cracks), 'crack')}{others}."
    if verdict == "unexplained":
        return "The readings do not fit this body and protocol."
    if verdict == "empty":
        limits = [
            f"{length(each['mean'], summary, 2)} on average and "
            f"{length(each['largest'], summary, 2)} at worst"
            + f" ({name})"
            * (len(summary["blind_radius"]) > 1)
            for name, each in summary["blind_radius"].items()
        ]
        return (
            "Found nothing inside. An inclusion of contrast 2 would show from a radius of "
            f"{'; '.join(limits)}."
        )
    if is_ground(summary) and not (verdict == "field" and count):
        interfaces = counted(len(summary.get("interfaces", [])), "interface")
        bodies = counted(count, "compact body", "compact bodies")
        return f"Found {f'{interfaces} and ' if summary.get('interfaces') else ''}{bodies}."
    if verdict == "field":
        return f"Found a smooth change with {counted(count, 'region')}, and no sharp inclusion."
    return f"Found {counted(count, 'inclusion')}."


def sentence(inclusion: Inclusion, summary: Summary) -> str:
    name, (place, size, value) = (
        quantity(summary, inclusion.coefficient).name,
        cells(inclusion, summary),
    )
    chance = f", probability {probability(inclusion)}" if probability(inclusion) else ""
    note = f" [{inclusion.note}]" if inclusion.note else ""
    return f"At {place}, size {size}, {name} {value}{chance}{note}"


def cells(inclusion: Inclusion, summary: Summary) -> tuple[str, str, str]:
    """Its place, size and value, each with its unit."""
    place = ", ".join(map(with_error, inclusion.centroid, inclusion.centroid_error))
    reach = math.exp(min(NORMAL_95 * inclusion.size_error / (inclusion.size or 1.0), 50))
    ends = inclusion.size / reach, inclusion.size * reach
    size = with_interval(inclusion.size, ends, size_unit(summary, len(inclusion.centroid)))
    return f"({place}) {length_unit(summary)}".strip(), size, value_of(inclusion, summary)


def value_of(inclusion: Inclusion, summary: Summary) -> str:
    shown = quantity(summary, inclusion.coefficient)
    value, *ends = shown.of(np.array([inclusion.value, *inclusion.value_interval]))
    return with_interval(value, (min(ends), max(ends)), shown.unit)


def probability(inclusion: Inclusion) -> str:
    """No model is sure enough to say 100 %."""
    chance = inclusion.probability
    return "" if math.isnan(chance) else "over 99 %" if chance > 0.99 else f"{100 * chance:.0f} %"


def further(summary: Summary) -> list[str]:
    """A sentence for each crack, interface, loss and background, and for the fit."""
    said = [_of_crack(each, summary) for each in summary.get("cracks", [])]
    said += [_of_interface(*each, summary) for each in enumerate(summary.get("interfaces", []), 1)]
    for number, (place, loss, left) in enumerate(losses(summary), start=1):
        said.append(f"Loss {number}: {loss} deep at {place}, which leaves {left}.")
    for name, each in summary.get("background", {}).items():
        shown = quantity(summary, name)
        value, *ends = shown.of(each["value"] + NORMAL_95 * each["error"] * np.array([0, -1, 1]))
        said.append(f"Background {shown.name}: {with_interval(value, sorted(ends), shown.unit)}.")
    if (chest := summary.get("chest")) and chest["breaths"]:
        rate = f", at {chest['rate']:.3g} a minute" if chest["rate"] else ""
        said.append(
            f"Of {counted(chest['breaths'], 'breath')}{rate}, {chest['sound'] or 'none'} "
            f"{'is' if chest['sound'] < 2 else 'are'} sound. On average, {percent(chest['right'])} of "
            f"the ventilation is on the right and {percent(chest['front'])} in front. Its centre is "
            f"{percent(chest['centre'])} of the way from front to back, and the global "
            f"inhomogeneity index is {chest['inhomogeneity']:.2f}."
        )
    return said + list(filter(None, [quality(summary)]))


def losses(summary: Summary) -> list[tuple[str, str, str]]:
    """For each of a wall's: its place, its depth, and the thickness that is left."""
    unit = length_unit(summary)
    return [
        (
            place_of(each["place"], summary),
            with_interval(each["loss"], each["interval"], unit),
            with_interval(
                each["nominal"] - each["loss"],
                np.subtract(each["nominal"], each["interval"][::-1]).clip(0),
                unit,
            ),
        )
        for each in summary.get("wall", {}).get("losses", [])
    ]


def quality(summary: Summary) -> str:
    if (fit := summary.get("fit", {})).get("chi2") is None:
        return ""
    meaning = "so the fit leaves only noise"
    if fit["chi2"] > 2:
        meaning = "so the fit leaves more than noise, and the error bars allow for that"
    return (
        f"The fit meets {fit['used']:,} readings to {percent(fit['rms'])} (RMS). Their mean χ² is "
        f"{fit['chi2']:.3g}, {meaning}."
    )


def _of_interface(number: int, columns: Summary, summary: Summary) -> str:
    depths, x, errors = (
        np.array(columns[key], dtype=float) for key in ("depth", "x", "depth_error")
    )
    ratio = columns["resistivity_ratio"][0]
    times = f"{max(ratio, 1 / ratio):.2g} times as {'resistive' if ratio > 1 else 'conductive'}"
    if np.isnan(errors).all():
        place = f"{with_error(x[0], columns['x_error'][0])} {length_unit(summary)}".strip()
        return f"Interface {number}: a fault that starts at x = {place}. Beyond it the ground is {times}."
    return (
        f"Interface {number}: from {depths.min():.3g} to {length(depths.max(), summary)} deep, with "
        f"a typical error of {length(np.median(errors), summary, 2)}. Below it the ground is {times}."
    )


def _of_crack(crack: Summary, summary: Summary) -> str:
    unit, reach = length_unit(summary), NORMAL_95 * crack["extent_error"]
    place = ", ".join(
        with_error(crack[key], crack[f"{key}_error"]) for key in "xyz" if key in crack
    )
    normal = ", ".join(f"{crack.get(f'normal_{axis}', 0):.2f}" for axis in "xyz")
    way = f"with the normal ({normal})"
    if "angle" in crack:
        way = f"at {with_error(crack['angle'], crack['angle_error'])}° to the x axis"
    ends = max(crack["extent"] - reach, 0), crack["extent"] + reach
    return (
        f"Crack {crack['crack']}: {'depth' if crack['open'] else 'length'} "
        f"{with_interval(crack['extent'], ends, unit)}, middle at {f'({place}) {unit}'.strip()}, {way}."
    )


def _of_wall(wall: Summary, summary: Summary) -> str:
    name, is_loss = wall["unknown"], wall["unknown"] == "loss"
    unit = length_unit(summary) if is_loss else ""
    passes = (
        f" {PASSES[wall['passes']].format(length(wall['limit'], summary))}"
        if "passes" in wall
        else ""
    )
    if "ruled_out" in wall:
        usual, worst = (f"{each:.2g} {unit}".strip() for each in wall["ruled_out"])
        return (
            f"No {name} was found. One of over {usual} is ruled out on half of the wall, and one of "
            f"over {worst} everywhere.{passes}"
        )
    key, ends = ("least_thickness", "thickness_interval") if is_loss else (name, "interval")
    subject = "least remaining thickness" if is_loss else "largest transfer"
    nominal = f", of a nominal {length(wall['nominal'], summary)}" if "nominal" in wall else ""
    value = with_interval(wall[key], wall[ends], unit)
    return f"The {subject} is {value}{nominal}, at {place_of(wall['place'], summary)}.{passes}"


def place_of(place: Any, summary: Summary) -> str:
    return f"({', '.join(f'{each:.3g}' for each in place)}) {length_unit(summary)}".strip()


def length(value: float, summary: Summary, digits: int = 3) -> str:
    return f"{plainly(value, digits)} {length_unit(summary)}".strip()


def percent(share: float) -> str:
    return f"{plainly(100 * share, 2)} %"


def plainly(value: float, digits: int) -> str:
    """To so many digits, and without an exponent unless it is very large or small."""
    return f"{float(f'{value:.{digits}g}'):.7g}"


def with_interval(value: float, ends: Any, unit: str = "") -> str:
    """With its 95 % interval, if it has one, in as many digits as tell the two ends apart."""
    low, high = ends
    if not low < high:
        return f"{plainly(value, 3)} {unit}".strip()
    digits = int(np.clip(np.log10(abs(value) / min(high - low, 1e300) + 1e-9) + 2.3, 2, 5))
    upper = plainly(high, digits) if math.isfinite(high) else "any larger"
    return f"{f'{plainly(value, digits)} {unit}'.strip()} ({plainly(low, digits)} to {upper})"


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
    is_formula = name.lstrip().startswith(("=", "+", "-", "@")) or name.startswith(("\t", "\r"))
    return f"'{name}" if is_formula else name
