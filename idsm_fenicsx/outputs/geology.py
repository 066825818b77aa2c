"""A section's interfaces and boreholes."""

from typing import Any

import numpy as np

from .snapshot import Snapshot
from .styles import BAND, INK, Scale


def draw_geology(axes: Any, snapshot: Snapshot, scale: Scale | None) -> None:
    for number, each in enumerate(snapshot.summary.get("interfaces", []), start=1):
        x, y, across, down = (
            np.array(each[key], dtype=float) for key in ("x", "y", "x_error", "depth_error")
        )
        axes.plot(x, y, "--", color=INK, linewidth=1.2, label="interface")
        if len(snapshot.summary["interfaces"]) > 1:
            at = len(x) // 8
            axes.annotate(
                f"interface {number}", (x[at], y[at]), (3, 3), textcoords="offset points", size=8
            )
        if not np.isnan(across).all():
            axes.fill_betweenx(y, x - 2 * across, x + 2 * across, **BAND)
        else:
            axes.fill_between(x, y - 2 * down, np.minimum(y + 2 * down, y + each["depth"]), **BAND)
    half = 0.008 * np.ptp(snapshot.points[:, 0])
    for each in snapshot.summary.get("logs", []):
        (x, top), depths = each["top"], np.array(each["depths"])
        if len(depths) and scale is not None:
            edges = np.concatenate([depths[:1], (depths[1:] + depths[:-1]) / 2, depths[-1:]])
            values = scale.shown(1 / np.array(each["resistivities"]))[:, None]
            look = {"cmap": scale.colours, "norm": scale.norm, "zorder": 3}
            axes.pcolormesh([x - half, x + half], top - edges, values, **look)
        bottom = top - max([*depths, *each["interfaces"]])
        corners = x + half * np.array([-1, 1, 1, -1]), [top, top, bottom, bottom]
        axes.fill(
            *corners, fill=False, edgecolor=INK, linewidth=0.7, zorder=4, label="borehole log"
        )
        axes.hlines(
            top - np.array(each["interfaces"]), x - 2.5 * half, x + 2.5 * half, INK, zorder=4
        )
