"""Charts: the readings and their fit, pseudosections, a wall's profile, and tracks through time."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from ..support.arrays import NORMAL_95, Array
from .flaws import angles, is_ring
from .styles import ABOVE, DPI, FAINT, INK, PLAIN
from .units import labelled, length_unit, quantity, size_unit

MOST_TRACKS = 10
CHART = 2.5  # inches


def _is_profiled(summary: Mapping[str, Any]) -> bool:
    return "wall" in summary and len(summary["wall"]["place"]) == 2


def _is_sectioned(summary: Mapping[str, Any]) -> bool:
    sensors = summary.get("sensors", {})
    return "pseudosection" in sensors and len(sensors["electrodes"][0]) == 2


def chart_height(summary: Mapping[str, Any]) -> float:
    has_readings = bool(summary.get("readings"))
    of_readings = 1 + 0.6 * has_readings if _is_sectioned(summary) else has_readings
    return CHART * (of_readings + _is_profiled(summary))


def draw_charts(figure: Any, summary: Mapping[str, Any]) -> None:
    if _is_profiled(summary):
        upper, figure = figure.subfigures(2, 1)
        _profile(upper.subplots(), summary)
    if _is_sectioned(summary):
        _pseudosections(figure, summary)
    elif summary.get("readings"):
        _readings(figure, summary)


def plain_ticks(bar: Any) -> None:
    """Round numbers in plain digits, on a logarithmic bar too."""
    ratio = bar.vmax / bar.vmin if isinstance(bar.norm, LogNorm) else 1.0
    is_logarithmic, is_wide = ratio > 3, ratio > 300
    bar.locator = (
        LogLocator(subs=[1] if is_wide else [1, 2, 5]) if is_logarithmic else MaxNLocator(4)
    )
    bar.formatter, bar.minorformatter = (
        FuncFormatter(lambda value, _: f"{value:.6g}"),
        NullFormatter(),
    )
    bar.ax.tick_params(labelsize=8)


def _readings(figure: Any, summary: Mapping[str, Any]) -> None:
    readings = summary["readings"]
    measured, fitted = (np.array(readings[name], dtype=float) for name in ("measured", "fitted"))
    places = np.array(readings.get("place", 1 + np.arange(len(measured))), dtype=float)
    groups = np.array(readings.get("experiment", 0 * places), dtype=float)
    upper, lower = figure.subplots(2, 1, sharex=True, height_ratios=[2, 1])
    size, kinds = 3 if len(measured) < 500 else 1.6, np.unique(groups[np.isfinite(groups)])
    for group in kinds:
        own = np.flatnonzero(groups == group)
        own, colour = own[np.argsort(places[own])], track_colour(int(group)) if group else INK
        label = f"experiment {group:g}" if group else "measured"
        upper.plot(
            places[own], measured[own], ".", color=colour, ms=size, label=label * (len(kinds) < 7)
        )
        upper.plot(
            places[own],
            fitted[own],
            "," if group and not (places % 1).any() else "-",
            color=colour if group else ABOVE,
            linewidth=0.8,
        )
        lower.plot(places[own], (measured - fitted)[own], ".", color=colour, ms=size)
    upper.plot(
        [],
        [],
        color=INK if kinds.any() else ABOVE,
        linewidth=0.8,
        label=readings.get("legend", "fitted"),
    )
    upper.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=7,
        frameon=False,
        borderaxespad=0,
        markerscale=2,
    )
    upper.set(ylabel=readings.get("quantity", "change of\nthe reading"))
    lower.axhline(0, color=FAINT, linewidth=0.5)
    is_thinned = "place" not in readings and len(measured) < summary.get("fit", {}).get("used", 0)
    order = "a sample of the readings, in order" if is_thinned else "the readings, in order"
    along = labelled("distance along the boundary", length_unit(summary))
    lower.set(xlabel=along if (places % 1).any() else order, ylabel="misfit")
    figure.align_ylabels([upper, lower])


def _pseudosections(figure: Any, summary: Mapping[str, Any]) -> None:
    """A fourth column holds each reading's relative misfit."""
    (x, depth, apparent, *misses), unit = (
        np.array(summary["sensors"]["pseudosection"], dtype=float).T,
        length_unit(summary),
    )
    ends = (
        np.quantile(apparent[apparent > 0], [0.01, 0.99]) * [0.99, 1.01]
        if (apparent > 0).any()
        else (1, 2)
    )
    charts = [
        (
            apparent,
            f"apparent\nresistivity (Ω {unit})",
            {"cmap": "Spectral_r", "norm": LogNorm(*ends)},
        )
    ]
    if readings := summary.get("readings"):
        if not misses:  # earlier releases kept only a thinned list of changes
            measured, fitted = (
                np.array(readings[key], dtype=float) for key in ("measured", "fitted")
            )
            stride = -(-len(x) * len(summary["coefficients"]) // len(measured))
            misses = [np.repeat(np.expm1(measured - fitted), stride)[: len(x)]]
        most = 200 * np.nanquantile(abs(misses[0]), 0.9) + 1e-9
        charts.append(
            (100 * misses[0], "misfit (%)", {"cmap": "RdBu_r", "vmin": -most, "vmax": most})
        )
    size = float(np.clip(2e4 / len(x), 5, 45))
    for axes, (values, label, look) in zip(
        figure.subplots(len(charts), sharex=True, squeeze=False).flat, charts, strict=True
    ):
        dots = axes.scatter(
            x, depth, size, values, marker="s", linewidths=0, rasterized=True, **look
        )
        plain_ticks(figure.colorbar(dots, ax=axes, label=label, pad=0.01, aspect=10, extend="both"))
        axes.set(ylabel=f"pseudodepth ({unit})", yinverted=True)
    line = np.array(summary["sensors"]["electrodes"])[:, 0]
    axes.set(
        xlabel=f"x ({unit})", xlim=(min(line.min(), np.nanmin(x)), max(line.max(), np.nanmax(x)))
    )


def _profile(axes: Any, summary: Mapping[str, Any]) -> None:
    """A loss is drawn as the thickness that it leaves."""
    wall, unit = summary["wall"], length_unit(summary)
    points, values, errors = (
        np.array(wall["drawn"][key]) for key in ("points", "values", "errors")
    )
    axis, is_closed = int(np.ptp(points, axis=0).argmax()), is_ring(wall)
    places = angles(wall, points) if is_closed else points[:, axis]
    order, name = (
        np.argsort(places),
        "transfer coefficient" if wall["unknown"] == "transfer" else "loss",
    )
    curves = np.array([values, (values - NORMAL_95 * errors).clip(0), values + NORMAL_95 * errors])
    if "thickness" in wall["drawn"]:
        nominal, name = np.array(wall["drawn"]["thickness"]), labelled("thickness", unit)
        curves = (nominal - curves).clip(0)
        axes.plot(places[order], nominal[order], ":", color=INK, linewidth=1, label="nominal")
    if "limit" in wall:
        axes.axhline(wall["limit"], color=INK, linestyle="--", linewidth=1, label="limit")
    axes.plot(places[order], curves[0, order], color=ABOVE, linewidth=1, label="found")
    axes.fill_between(
        places[order], *curves[1:, order], color=ABOVE, alpha=0.35, linewidth=0, label="95 % band"
    )
    for number, each in enumerate(wall.get("losses", []), start=1):
        at = np.linalg.norm(points - each["place"], axis=1).argmin()
        axes.annotate(
            str(number),
            (places[at], curves[2, at]),
            (0, -3),
            textcoords="offset points",
            ha="center",
            va="top",
        )
    axes.margins(x=0, y=0.2)
    if is_closed:
        axes.set_xticks(range(0, 361, 45))
    axes.set(
        xlabel="angle from the x axis (°)" if is_closed else labelled("xy"[axis], unit), ylabel=name
    )
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, borderaxespad=0)


def readings_chart(summary: Mapping[str, Any]) -> Figure:
    with matplotlib.rc_context(PLAIN):
        figure = Figure((8.6, 2.6), DPI, layout="constrained")
        _readings(figure, summary)
    return figure


def tracks_chart(
    tracks: Mapping[int, Mapping[str, Any]], misfits: Array, summary: Mapping[str, Any]
) -> Figure:
    """Each track's path, size and value, and the misfit of the frames."""
    unit = f" ({length_unit(summary)})" if length_unit(summary) else ""
    with matplotlib.rc_context(PLAIN):
        figure = Figure((8.6, 4.9), DPI, layout="constrained")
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
        first, *others = summary["coefficients"]
        shown, dim = quantity(summary, first), summary["settings"]["domain"]["dimension"]
        labels = {
            "size": labelled("size", size_unit(summary, dim)),
            "value": labelled("value", "" if others or shown.is_reciprocal else shown.unit),
            "misfit": "misfit / noise",
        }
        for name, label in labels.items():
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
