"""The frames of a series as pictures, on one colour scale, with the tracks drawn in."""

import csv
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation
from PIL import Image
from scipy.spatial import KDTree

from ..support.arrays import Array
from .charts import longest, track_colour
from .flat import draw_sensors
from .snapshot import Snapshot
from .stored import StoredSteps
from .styles import DPI, PLAIN
from .units import length_unit

MOST_FRAMES = 240  # a longer series is thinned, so that the page stays a few megabytes
PIXELS, TAIL = 300, 25


def read_tracks(path: Path) -> dict[int, dict[str, Any]]:
    tracks: dict[int, dict[str, Any]] = {}
    with path.open(newline="", encoding="utf-8") as file:
        for row in csv.DictReader(file):
            track = tracks.setdefault(int(row["track"]), {"coefficient": row["coefficient"]})
            for name in ("frame", "time", "x", "y", "size", "value"):
                track.setdefault(name, []).append(float(row[name]))
    return tracks


def movie_frames(
    folder: Path,
    grid: Snapshot,
    summary: Mapping[str, Any],
    frames: list[dict[str, str]],
    tracks: Mapping[int, Mapping[str, Any]],
) -> Iterator[tuple[int, Image.Image]]:
    """Each with its index among the frames. A 3D body is cut at half its height."""
    names = list(summary.get("blind_radius") or summary["coefficients"])
    indices = range(0, len(frames), -(-len(frames) // MOST_FRAMES))
    cells, extent = _raster(grid)
    # contour takes the outermost pixels' centres, and imshow their edges.
    halves = np.repeat(np.diff(extent)[::2], 2) * [-1, 1, -1, 1] / (2 * PIXELS - 2)
    edges = tuple(extent + halves)
    stored = StoredSteps(folder, len(frames))
    changes = {
        name: stored.at_steps(name, indices) - stored.at_steps(f"{name}_background", indices)
        for name in names
    }

    def change(name: str, index: int) -> Array:
        return changes[name][index // indices.step]

    with matplotlib.rc_context(PLAIN):
        figure = Figure((5.0 * len(names), 4.3), DPI, layout="constrained")
        canvas, images, marks = FigureCanvasAgg(figure), [], []
        for axes, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
            ends = np.array(
                [[each.min(), each.max()] for each in (change(name, index) for index in indices)]
            )
            low, high = np.quantile(ends[:, 0], 0.05), np.quantile(ends[:, 1], 0.95)
            least = float(0.1 * max(-low, high) or abs(ends).max() or 1.0)
            colours = matplotlib.colormaps["RdBu_r"].with_extremes(bad="white")
            norm = TwoSlopeNorm(0, min(low, -least), max(high, least))
            images.append(
                axes.imshow(cells * 0.0, colours, norm, origin="lower", extent=edges, animated=True)
            )
            figure.colorbar(
                images[-1],
                label=f"{name} less its background",
                shrink=0.85,
                ticks=[norm.vmin, 0, norm.vmax],
                format="%.2g",
            )
            outline = axes.contour(cells >= 0, [0.5], colors="#888888", linewidths=1, extent=extent)
            unit = f" ({length_unit(summary)})" if length_unit(summary) else ""
            axes.set(xlabel=f"x{unit}", ylabel=f"y{unit}")
            axes.locator_params(nbins=5)
            axes.use_sticky_edges = False
            axes.margins(0.04)
            own = [number for number in longest(tracks) if tracks[number]["coefficient"] == name]
            paths = {
                n: (
                    axes.plot([], [], color=track_colour(n), animated=True)[0],
                    axes.text(
                        0,
                        0,
                        str(n),
                        ha="center",
                        va="center",
                        bbox={"boxstyle": "circle,pad=0.15", "fc": "white", "ec": track_colour(n)},
                        animated=True,
                    ),
                )
                for n in own
            }
            sensors = draw_sensors(
                axes, dict(summary), grid.points[:, :2].mean(axis=0), labelled=True
            )
            marks.append(([outline, *(sensors if grid.dim == 2 else [])], paths))
        title = figure.suptitle("frame", animated=True)
        canvas.draw()
        empty = canvas.copy_from_bbox(figure.bbox)
        for index in indices:
            frame = frames[index]
            canvas.restore_region(empty)
            title.set_text(
                f"frame {frame['frame']}, t = {float(frame['time']):.4g}: {frame['verdict']}"
            )
            figure.draw_artist(title)
            for name, image, (outline, paths) in zip(names, images, marks, strict=True):
                image.set_data(np.ma.masked_where(cells < 0, change(name, index)[cells]))
                for artist in (image, *outline, *_placed(paths, tracks, int(frame["frame"]))):
                    figure.draw_artist(artist)
            yield (
                index,
                Image.fromarray(np.asarray(canvas.buffer_rgba())[..., :3]).quantize(
                    128, Image.Quantize.MAXCOVERAGE
                ),
            )


def _placed(
    paths: Mapping[int, Any], tracks: Mapping[int, Mapping[str, Any]], frame: int
) -> Iterator[Any]:
    for number, (line, label) in paths.items():
        track = tracks[number]
        end = int(np.searchsorted(track["frame"], frame, side="right"))
        if end and track["frame"][end - 1] == frame:
            line.set_data(*(track[axis][max(end - TAIL, 0) : end] for axis in "xy"))
            label.set_position((track["x"][end - 1], track["y"][end - 1]))
            yield from (line, label)


def _raster(grid: Snapshot) -> tuple[Any, tuple[float, float, float, float]]:
    """The cell under each pixel, or −1."""
    low, high = grid.points.min(axis=0), grid.points.max(axis=0)
    margin = 0.03 * (high - low)[:2].max()
    x, y = np.meshgrid(*(np.linspace(low[k] - margin, high[k] + margin, PIXELS) for k in (0, 1)))
    extent = x[0, 0], x[0, -1], y[0, 0], y[-1, 0]
    if grid.dim == 2:
        return Triangulation(grid.points[:, 0], grid.points[:, 1], grid.cells).get_trifinder()(
            x, y
        ), extent
    corners = grid.points[grid.cells]
    pixels = np.stack([x, y, 0 * x + (low[2] + high[2]) / 2], axis=2)
    distances, cells = KDTree(corners.mean(axis=1)).query(pixels)
    return np.where(distances < 0.7 * np.ptp(corners, axis=1).max(axis=1)[cells], cells, -1), extent
