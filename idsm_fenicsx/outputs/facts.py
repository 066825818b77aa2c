"""The set-up that a report states, so that its reader need not see the case file."""

from pathlib import Path

import numpy as np

from ..support.reporting import counted
from .numerals import length, percent, plainly, with_unit
from .units import is_ground, length_unit, quantity
from .words import Summary, detection_limit

METHODS = {"idsm": "iterative direct sampling", "dsm": "classical direct sampling"}
# A reference cancels the model's error to first order, so a few per cent still leave a good image.
GRADES = (
    (0.02, "good"),
    (0.06, "fair: the reference cancels most of it"),
    (0.2, "poor: check the body's shape and the sensors"),
    (np.inf, "bad: only changes relative to the background can be found"),
)


def set_up(summary: Summary) -> dict[str, str]:
    has_limit = summary.get("verdict") != "unexplained" and not {"wall", "chest"} & set(summary)
    facts = {
        "Body": _body(summary),
        "Sensors": _sensors(summary),
        "Readings": _files(summary),
        "Sought": _sought(summary),
        "Assumed": _assumed(summary),
        "Calibration": _calibration(summary),
        "Detection limit": detection_limit(summary) if has_limit else "",
        "Units": _units(summary),
        "Method": _method(summary),
    }
    return {key: text for key, text in facts.items() if text}


def subject_of(summary: Summary) -> str:
    """The first file's name. A report leaves the computer, so it holds no paths."""
    return Path((summary.get("data_files") or [""])[0]).name


def _body(summary: Summary) -> str:
    domain = summary["settings"]["domain"]

    def sizes(key: str) -> str:
        return with_unit(" × ".join(f"{each:g}" for each in domain[key]), length_unit(summary))

    if is_ground(summary):
        return "the ground, " + ("under a line" if domain["dimension"] == 2 else "in 3D")
    if domain.get("pipe"):
        inner, outer = (length(each, summary, 5) for each in domain["pipe"])
        return f"a pipe of inner radius {inner} and outer radius {outer}"
    if domain.get("plate"):
        return f"a plate of {sizes('plate')}"
    if not (axes := domain.get("semi_axes")):
        name = f", {Path(domain['mesh']).name}" if domain.get("mesh") else ""
        shape = f"a {domain['dimension']}D mesh{name}"
    elif len(set(axes)) == 1:
        shape = f"a {'disc' if len(axes) == 2 else 'ball'} of radius {length(axes[0], summary, 5)}"
    else:
        shape = (
            f"an {'ellipse' if len(axes) == 2 else 'ellipsoid'} of semi-axes {sizes('semi_axes')}"
        )
    if "directions" in summary.get("sensors", {}):
        return f"open space, searched within {shape}"
    if height := domain.get("height"):
        return f"{shape}, {length(height, summary, 5)} tall"
    return shape


def _sensors(summary: Summary) -> str:
    sensors, settings = summary.get("sensors", {}), summary["settings"]
    kinds = {
        key: sensors[key]
        for key in ("electrodes", "sources", "detectors", "points")
        if key in sensors
    }
    said = [
        counted(len(each), key[:-1])
        for key, each in (kinds | sensors.get("directions", {})).items()
    ]
    if width := (settings.get("electrodes") or {}).get("width"):
        said.append(f"each {length(width, summary, 4)} wide")
    if "used" in sensors and not np.all(sensors["used"]):
        said.append(f"{np.sum(sensors['used'])} of them in use")
    if frequency := (settings.get("optodes") or {}).get("frequency"):
        said.append(f"modulated at {plainly(frequency / 1e6, 4)} MHz")
    if polarisation := settings["model"].get("polarisation"):
        said.append(f"{polarisation} polarisation")
    if experiments := settings.get("experiments"):
        said.append(counted(len(experiments), "experiment"))
    return ", ".join(said)


def _files(summary: Summary) -> str:
    data = summary["settings"].get("data") or {}
    reference = Path(data.get("reference") or "").name
    names = [Path(each).name for each in summary.get("data_files", [])]
    said = [", ".join(each for each in names if each != reference) or reference]
    if frames := summary.get("frame") or data.get("frames"):
        said[0] += f", {_frames(frames)}"
    if frames := data.get("reference_frames"):
        reference = ", ".join(filter(None, [reference, _frames(frames)]))
    if reference := reference or data.get("reference_variable") or "":
        said.append(f"reference: {reference}")
    if ignored := data.get("ignore"):
        said.append(f"{counted(len(ignored), 'reading')} left out by the case")
    return "; ".join(said) if names else ""


def _frames(frames: int | list[int] | str) -> str:
    if isinstance(frames, str):
        return f"{frames} frames"
    first, last = np.ravel(frames)[[0, -1]]
    return f"frame {first}" if first == last else f"frames {first} to {last}"


def _sought(summary: Summary) -> str:
    if "chest" in summary:
        return "the relative change of resistivity"
    if wall := summary.get("wall"):
        kind = "loss of thickness" if wall["unknown"] == "loss" else "transfer coefficient"
        return f"the {kind} of the hidden wall"
    model, names = (
        summary["settings"]["model"],
        summary.get("blind_radius") or summary["coefficients"],
    )
    said = " and ".join(quantity(summary, name).label for name in names)
    said += ", and cracks" if model.get("cracks") else ""
    return (
        said
        if model["name"].lower() in names
        else f"{said}, in the model '{Path(model['name']).name}'"
    )


def _assumed(summary: Summary) -> str:
    """What the case said of the answer, since the readings then did not have to show it."""
    model, said = summary["settings"]["model"], []
    if model.get("contrast") == "high":
        said.append("objects of very high contrast")
    if (count := model.get("count")) is not None:
        said.append(
            counted(count, "object")
            if isinstance(count, int)
            else f"{count[0]} to {count[1]} objects"
        )
    if model.get("shape", "any") != "any":
        said.append(f"the shape '{model['shape']}'")
    for name, values in (model.get("values") or {}).items():
        said.append(f"objects of {name} {' or '.join(f'{each:g}' for each in np.ravel(values))}")
    if (count := model.get("interfaces")) is not None:
        said.append(counted(count, "interface"))
    if known := summary["settings"].get("known"):
        said.append(f"{counted(len(known), 'known region')}, drawn without a number or a row")
    if logs := summary.get("logs"):
        said.append(f"{counted(len(logs), 'borehole log')}, fitted as data")
    return "; ".join(said)


def _calibration(summary: Summary) -> str:
    data, misfit = (
        summary["settings"].get("data") or {},
        summary.get("calibration", {}).get("misfit"),
    )
    if not misfit or not any(each for key, each in data.items() if "reference" in key):
        return ""
    missed = f"the model misses a typical reading of the reference by {percent(misfit)}"
    if (before := summary["calibration"].get("misfit_when_uniform", 0)) > 1.1 * misfit:
        missed += f" ({percent(before)} before its details were fitted)"
    return f"{missed}, which is {grade(misfit, is_chest='chest' in summary)}"


def grade(misfit: float, *, is_chest: bool = False) -> str:
    """Of the share by which a calibrated model misses its reference."""
    if is_chest and misfit > GRADES[0][0]:
        return "no fault: a chest is not homogeneous, and only its changes are imaged"
    return next(words for most, words in GRADES if misfit < most)


def _units(summary: Summary) -> str:
    units, said = [quantity(summary, name).unit for name in summary["coefficients"]], []
    if "S" in units and "chest" not in summary:
        said.append(
            "The model is 2D, so a conductivity in S is the material's conductivity times the "
            "body's extent along z."
        )
    if not length_unit(summary):
        said.append("Lengths are in the unit of the case file.")
    if not all(units) and "directions" not in summary.get("sensors", {}) and "chest" not in summary:
        said.append("Values without a unit follow from the units of the readings.")
    return " ".join(said)


def _method(summary: Summary) -> str:
    method = summary["settings"]["method"]
    how = METHODS.get(method.get("name", "idsm"), "") + (
        ", then a fit" if method.get("refine") else ""
    )
    how = "one linear map for every frame" if "chest" in summary else how
    return f"{how}, shown on {summary['cells']:,} cells, by idsm_fenicsx {summary['version']}"
