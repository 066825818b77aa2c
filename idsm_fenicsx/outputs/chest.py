"""The pictures of breathing: the tidal image, the curves, and the measures breath by breath."""

from collections.abc import Mapping
from typing import Any

import matplotlib
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from ..problem.knowledge import WAYS
from ..support.arrays import Array
from .flat import at_points, draw_sensors, rim_of
from .snapshot import Snapshot
from .styles import ABOVE, BELOW, DPI, FAINT, INK, PLAIN
from .tables import Table
from .units import labelled, size_unit

SIDES = {"front": ("front", 1), "back": ("front", -1), "left": ("left", 1), "right": ("left", -1)}
DOUBTED: Any = {"color": "#c98a00", "alpha": 0.2, "linewidth": 0}
LEGEND: Any = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "frameon": False}


def tidal_image(grid: Snapshot, tidal: Array, summary: Mapping[str, Any]) -> Figure:
    """A 3D body is cut at its electrodes' mean height."""
    rise = 100 * np.expm1(tidal)
    flat = Snapshot(grid.points, grid.cells, {"tidal": rise})
    if grid.dim == 3:
        from .solid import sliced

        flat = sliced(flat, 2, float(np.mean(summary["sensors"]["electrodes"], axis=0)[2]))
    points, most = flat.points[:, :2], float(abs(rise).max()) or 1.0
    middle, half = (points.max(axis=0) + points.min(axis=0)) / 2, np.ptp(points, axis=0) / 2
    with matplotlib.rc_context(PLAIN):
        figure = Figure((8.6, 1 + 3.3 * min(half[1] / half[0], 1)), DPI, layout="constrained")
        axes, mesh = figure.subplots(), Triangulation(points[:, 0], points[:, 1], flat.cells)
        image = axes.tripcolor(
            mesh,
            at_points(flat, "tidal"),
            shading="gouraud",
            cmap="RdBu",
            vmin=-most,
            vmax=most,
        )
        figure.colorbar(
            image, cax=axes.inset_axes((1.05, 0.1, 0.04, 0.8)), label="rise in resistivity (%)"
        )
        axes.add_collection(LineCollection(list(points[rim_of(mesh)]), colors=FAINT, linewidths=1))
        draw_sensors(axes, dict(summary), middle, labelled=True)
        for name, (key, sign) in SIDES.items():
            way = sign * np.array(WAYS[summary["settings"]["chest"][key]])
            x, y = middle + way * (half + 0.22 * half.max())
            axes.text(
                x, y, name, ha="center", va="center", weight="bold", rotation=90 * abs(way[0])
            )
        low, high = middle - half - 0.3 * half.max(), middle + half + 0.3 * half.max()
        axes.set(aspect="equal", xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        axes.set_axis_off()
    return figure


def curves_chart(curves: Table, breaths: Table, summary: Mapping[str, Any]) -> Figure:
    time, unit = curves["time"], size_unit(summary, summary["settings"]["domain"]["dimension"])
    with matplotlib.rc_context(PLAIN):
        figure = Figure((8.6, 4.2), DPI, layout="constrained")
        whole, sides, layers = figure.subplots(3, 1, sharex=True, height_ratios=[1.5, 1, 1])
        whole.plot(time, curves["global"], color=FAINT, linewidth=0.8, label="whole chest")
        whole.plot(
            time, curves["filtered"], color=INK, linewidth=1.2, label="without the heartbeat"
        )
        for key, mark in (("start", "^"), ("peak", "v")):
            whole.plot(
                breaths[key],
                np.interp(breaths[key], time, curves["filtered"]),
                mark,
                color=BELOW,
                ms=5,
                label=f"{key} of a breath",
            )
        for count, row in enumerate(np.flatnonzero(breaths["trust"] != "sound")):
            whole.axvspan(
                breaths["start"][row],
                breaths["end"][row],
                **DOUBTED,
                label=None if count else "doubtful breath",
            )
        for name, colour in (("right", ABOVE), ("left", BELOW)):
            sides.plot(time, curves[name], color=colour, linewidth=1, label=name)
        for name, colour in zip(
            ["1, front", "2", "3", "4, back"],
            matplotlib.colormaps["viridis"]([0, 0.3, 0.6, 0.85]),
            strict=True,
        ):
            layers.plot(
                time, curves[f"layer{name[0]}"], color=colour, linewidth=1, label=f"layer {name}"
            )
        for axes in (whole, sides, layers):
            axes.legend(**LEGEND)
        layers.set(xlabel="time (s)")
        figure.supylabel(labelled("rise in log resistivity × area", unit), size=9)
    return figure


def trends_chart(breaths: Table) -> Figure:
    usual, time = np.median(breaths["tidal"]), breaths["peak"]
    charts = {
        "% of a median breath": {
            "tidal size": breaths["tidal"] / usual,
            "end-expiratory level": breaths["end_expiratory"] / usual,
        },
        "%": {
            "share on the right": breaths["right"],
            "share in front": breaths["front"],
            "centre, from the front": breaths["centre"],
        },
        "index": {"inhomogeneity": breaths["inhomogeneity"] / 100},
    }
    with matplotlib.rc_context(PLAIN):
        figure = Figure((8.6, 3.6), DPI, layout="constrained")
        for axes, (label, lines) in zip(
            figure.subplots(3, 1, sharex=True, height_ratios=[3, 3, 2]), charts.items(), strict=True
        ):
            for name, values in lines.items():
                axes.plot(time, 100 * values, ".-", linewidth=1, label=name)
            axes.set(
                ylabel=label.replace(" a ", " a\n"),
                ylim={"%": (0, 100), "index": (0, 1.2 * breaths["inhomogeneity"].max())}.get(label),
            )
            for row in np.flatnonzero(breaths["trust"] != "sound"):
                axes.axvspan(breaths["start"][row], breaths["end"][row], **DOUBTED)
            axes.margins(y=0.15)
            axes.legend(**LEGEND)
        axes.set(xlabel="time (s)")
        figure.align_ylabels()
    return figure
