"""What is drawn flat, by matplotlib: words above a picture, readings, and tracks through time."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..support.arrays import Array
from .words import headline, length_unit

DPI, LINE, CHART = 100, 22, 230  # pixels an inch, of a line of text, and of the readings' chart
NARROWEST, CHARACTER = 900, 8.6
COLOURS = {"unexplained": "#b3261e", "warning": "#8a5a00"}
PLAIN: Any = {
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "font.size": 9,
}
MOST_TRACKS = 10


def compose(pixels: Array, summary: Mapping[str, Any] | None) -> Figure:
    """The verdict and the warnings above the panels, and the readings below."""
    summary = summary or {}
    width = max(pixels.shape[1], NARROWEST * bool(summary))
    texts = (
        [(headline(dict(summary)), COLOURS.get(summary.get("verdict", ""), "black"), "bold")]
        if "inclusions" in summary
        else []
    )
    texts += [
        (f"Warning: {each}", COLOURS["warning"], "normal") for each in summary.get("warnings", [])
    ]
    lines = [
        (line, *style)
        for text, *style in texts
        for line in textwrap.wrap(
            text, int((width - 30) / CHARACTER / (1.15 if "bold" in style else 1))
        )
    ]
    top, bottom = LINE * len(lines) + 12 * bool(lines), CHART * bool(summary.get("readings"))
    height = top + len(pixels) + bottom
    with matplotlib.rc_context(PLAIN):
        figure = Figure((width / DPI, height / DPI), DPI)
        figure.figimage(pixels, (width - pixels.shape[1]) // 2, bottom, origin="upper")
        for index, (line, colour, weight) in enumerate(lines):
            place = 14 / width, 1 - (8 + LINE * index) / height
            figure.text(*place, line, color=colour, weight=weight, size=11, va="top")
        if bottom:
            axes = figure.add_axes(
                (85 / width, 45 / height, 1 - 110 / width, (CHART - 75) / height)
            )
            plot_readings(axes, summary["readings"])
    return figure


def plot_readings(axes: Axes, readings: Mapping[str, Any]) -> None:
    measured, fitted = (np.array(readings[name], dtype=float) for name in ("measured", "fitted"))
    numbers = np.arange(1, len(measured) + 1)
    axes.plot(
        numbers,
        measured,
        ".",
        color="#1a1a1a",
        markersize=4 if len(measured) < 500 else 2,
        label="measured",
    )
    axes.plot(
        numbers, fitted, color="#dc6c56", linewidth=0.9, label=readings.get("legend", "fitted")
    )
    axes.set(xlabel="reading", ylabel=readings.get("quantity", "change of the reading"))
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0)


def readings_chart(readings: Mapping[str, Any]) -> Figure:
    with matplotlib.rc_context(PLAIN):
        figure = Figure((9.5, 2.6), DPI, layout="constrained")
        plot_readings(figure.subplots(), readings)
    return figure


def tracks_chart(
    tracks: Mapping[int, Mapping[str, Any]], misfits: Array, summary: Mapping[str, Any]
) -> Figure:
    """Each track's path, size and value, and the misfit of the frames."""
    unit = f" ({length_unit(dict(summary))})" if length_unit(dict(summary)) else ""
    with matplotlib.rc_context(PLAIN):
        figure = Figure((9.5, 5.4), DPI, layout="constrained")
        axes = figure.subplot_mosaic(
            [["path", "size"], ["path", "value"], ["path", "misfit"]], width_ratios=[1, 1.25]
        )
        for number in longest(tracks):
            track = tracks[number]
            style: Any = {"color": track_colour(number), "marker": ".", "ms": 3, "linewidth": 1}
            axes["path"].plot(
                track["x"], track["y"], label=f"{number}: {track['coefficient']}", **style
            )
            for name in ("size", "value"):
                axes[name].plot(track["time"], track[name], **style)
        axes["misfit"].plot(*misfits.T, color="#666666", linewidth=1)
        axes["path"].set(xlabel=f"x{unit}", ylabel=f"y{unit}", aspect="equal", adjustable="datalim")
        for name, label in (("size", "size"), ("value", "value"), ("misfit", "misfit / noise")):
            axes[name].set(
                ylabel=label, xlim=(misfits[0, 0], misfits[-1, 0]) if len(misfits) > 1 else None
            )
        axes["misfit"].set(xlabel="time", ylim=0)
        if tracks:
            figure.legend(loc="outside upper center", ncols=5, frameon=False)
    return figure


def longest(tracks: Mapping[int, Mapping[str, Sequence[float]]]) -> list[int]:
    return sorted(sorted(tracks, key=lambda number: -len(tracks[number]["time"]))[:MOST_TRACKS])


def track_colour(number: int) -> str:
    return ("#1b9e77", "#7570b3", "#e6ab02", "#e7298a", "#66a61e", "#a6761d", "#444444")[
        (number - 1) % 7
    ]
