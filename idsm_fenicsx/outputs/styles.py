"""The pictures' colours, and the scale on which a panel's values take theirs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import Colormap, ListedColormap, LogNorm, Normalize

from ..support.arrays import Array
from .panels import Panel
from .units import labelled, length_unit, quantity

INK, FAINT, TRUTH, BELOW, ABOVE = "#1a1a1a", "#8a8a8a", "#00a050", "#4c8fc4", "#dc6c56"
DECADES = 8.0  # the ratio of the values from which their scale is logarithmic
LEAST_RANGE = 1.5  # of a section's resistivities, to either side
BODY_RANGE = 3.0  # how far a compact body may stretch that scale: its value is the least certain
BAND: Any = {"color": INK, "alpha": 0.18, "linewidth": 0, "label": "95 % band"}
DPI, PRINTED_DPI = 110, 160
PLAIN: Any = {
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "font.size": 9,
    "svg.fonttype": "none",
    "pdf.fonttype": 42,
    "mathtext.fontset": "cm",
}


@dataclass(frozen=True)
class Scale:
    """`shown` takes a coefficient's values to those that are coloured."""

    label: str
    shown: Callable[[Any], Array]
    norm: Normalize
    colours: Colormap

    def colour(self, value: float) -> Any:
        return self.colours(self.norm(self.shown(np.array([value]))))[0]


def scale_of(panels: Sequence[Panel], limits: tuple[float, float] | None = None) -> Scale:
    """One for all those panels, which is white at the background, blue below it and red above."""
    first, name = panels[0], panels[0].coefficient
    summary, array = first.snapshot.summary, str(first.array)
    values = np.concatenate([each.snapshot.arrays[str(each.array)] for each in panels])
    if not array.startswith(name) or array.endswith(
        ("_class", "_fraction", "_blind", "_error", "_probability")
    ):
        return _about(_label(array, name, summary), np.asarray, values, 0.0, limits)
    background = first.snapshot.arrays[f"{name}_background"]
    base = float(np.median(background))
    if (shown := quantity(summary, name)).is_reciprocal:
        ground = background if array == name and summary.get("outlines") else values
        low, high = limits or _resistivities(1 / values, 1 / ground)
        return Scale(
            shown.label, np.reciprocal, LogNorm(low, high), matplotlib.colormaps["Spectral_r"]
        )
    if summary.get("calibration", {}).get("own_gains") and base > 0:

        def percent(each: Array) -> Array:
            return 100 * (each / base - 1)

        return _about(f"change of {name} (%)", percent, percent(values), 0.0, limits)
    return _about(shown.label, np.asarray, values, base, limits)


def _label(array: str, coefficient: str, summary: Any) -> str:
    """For an array that is not the coefficient's value."""
    if array.endswith("_blind"):
        return labelled("radius", length_unit(summary))
    if array.endswith("_error") and not (shown := quantity(summary, coefficient)).is_reciprocal:
        return f"standard error of {shown.label}"
    return "strength of a crack" if array == "crack_sampled" else array.replace("_", " ")


def _resistivities(values: Array, ground: Array) -> tuple[float, float]:
    """The ends of a section's scale. `ground` is the same without its compact bodies."""
    low, high = np.quantile(ground, [0.002, 0.998])
    middle = np.sqrt(low * high)  # even ground must not be stretched over all the colours
    low, high = min(low, middle / LEAST_RANGE), max(high, middle * LEAST_RANGE)
    if np.array_equal(ground, values):
        return low, high
    return np.clip(values.min(), low / BODY_RANGE, low), np.clip(
        values.max(), high, high * BODY_RANGE
    )


def _about(
    label: str,
    shown: Callable[[Any], Array],
    values: Array,
    base: float,
    limits: tuple[float, float] | None,
) -> Scale:
    low, high = limits or (min(float(values.min()), base), max(float(values.max()), base))
    if high - low <= 1e-9 * abs(base):
        low, high = base + (abs(base) or 1) / 100 * np.array([-1, 1])
    norm = (LogNorm if min(low, base) > 0 and high > DECADES * low else Normalize)(low, high)
    # Each side has its own slope, since a value has far less room below its background than above.
    middle = float(np.clip(norm(base), 0, 1))
    changes, least = np.linspace(0, 1, 256) - middle, 0.3 * max(middle, 1 - middle)
    places = 0.5 + 0.42 * changes / np.maximum(np.where(changes > 0, 1 - middle, middle), least)
    return Scale(label, shown, norm, ListedColormap(matplotlib.colormaps["RdBu_r"](places)))
