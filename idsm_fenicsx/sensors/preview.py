"""A first look at any kind of data: its line of text, and the axes that it draws on."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..support.arrays import Array
from .data import readings_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SIZE = 6.5, 3.2  # inches
MOST_ENTRIES = 8  # a longer legend would dwarf the readings


def described(data: Any, **counts: int) -> str:
    """The counts of those nouns and of the readings, as in <BoundaryData: 200 points, …>."""
    values = readings_of(data)
    taken = int(np.count_nonzero(~np.isnan(values)))
    counts["reading"] = taken or values.size
    words = [f"{count:,} {noun}{'' if count == 1 else 's'}" for noun, count in counts.items()]
    if not taken:
        words[-1] = f"a plan of {words[-1]}"
    elif taken < values.size:
        words.append(f"{values.size - taken:,} missing")
    if getattr(data, "reference", None) is not None:
        words.append("with a reference")
    return f"<{type(data).__name__}: {', '.join(words)}>"


def axes_for(data: Any, axes: "Axes | None", across: str, up: str) -> "Axes":
    """The caller's own, or those of a new pyplot figure, with those labels."""
    if np.isnan(readings_of(data)).all():
        raise InputError("These data are a plan, with no readings to plot. Simulate them first.")
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.figure(figsize=SIZE, layout="constrained").add_subplot()
    axes.set(xlabel=across, ylabel=up)
    return axes


def dots(axes: "Axes", places: Array, series: Mapping[str, Array], reference: Array | None) -> None:
    """Each named series of readings, over the reference in grey."""
    if reference is not None:
        axes.plot(places, reference, ".", color="0.75", markersize=3)[0].set_label("reference")
    for name, values in series.items():
        axes.plot(places, values, ".", markersize=3, label=name)
    legend(axes)


def legend(axes: "Axes") -> None:
    """Beside the axes, if there is anything to tell apart."""
    if 1 < len(axes.get_legend_handles_labels()[1]) <= MOST_ENTRIES:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), markerscale=3, frameon=False)
