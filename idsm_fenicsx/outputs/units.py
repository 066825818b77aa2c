"""The units in which a result is shown, as far as its case tells them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..support.arrays import Array

UNCALIBRATED = ("MATLAB", "NumPy", "a table of bare", "OpenEIT", "Goe-MF")  # formats without units
POWERS = {2: "²", 3: "³"}


@dataclass(frozen=True)
class Quantity:
    """What is shown for a coefficient. In the ground, that is the conductivity's reciprocal."""

    name: str
    unit: str
    is_reciprocal: bool = False

    def of(self, values: Array) -> Array:
        with np.errstate(divide="ignore"):
            return 1 / np.maximum(values, 0) if self.is_reciprocal else values

    @property
    def label(self) -> str:
        return labelled(self.name, self.unit)


def labelled(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def is_ground(summary: Any) -> bool:
    return bool(summary["settings"]["domain"].get("is_open"))


def length_unit(summary: Any) -> str:
    settings = summary["settings"]
    is_light = (settings.get("optodes") or {}).get("frequency")
    return settings["domain"].get("unit") or (
        "mm" if is_light else "m" if is_ground(summary) else ""
    )


def size_unit(summary: Any, dim: int) -> str:
    return length_unit(summary) and length_unit(summary) + POWERS[dim]


def quantity(summary: Any, name: str) -> Quantity:
    settings, length = summary["settings"], length_unit(summary)
    if stated := (settings.get("report") or {}).get("units", {}).get(name):
        return Quantity(name, stated)
    if is_ground(summary) and name == "conductivity":
        return Quantity("resistivity", f"Ω {length}", True)
    domain, units = settings["domain"], dict[str, str]()
    is_calibrated = not summary.get("data_format", "").startswith(UNCALIBRATED)
    if (
        "electrodes" in settings
        and is_calibrated
        and not summary.get("calibration", {}).get("own_gains")
    ):
        is_flat = domain.get("dimension") == 2 and not (domain.get("height") or is_ground(summary))
        units = dict.fromkeys(
            ("conductivity", "susceptance"), "S" if is_flat else length and f"S/{length}"
        )
    elif "optodes" in settings and length:
        units = {"absorption": f"1/{length}", "diffusion": length, "scattering": f"1/{length}"}
    return Quantity(name, units.get(name, ""))
