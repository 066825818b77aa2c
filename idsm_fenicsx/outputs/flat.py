"""A 2D body, or a slice of a 3D one, drawn by matplotlib."""

from typing import Any

import numpy as np
from contourpy import contour_generator
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.mathtext import MathTextParser
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.tri import Triangulation
from scipy.interpolate import griddata
from scipy.ndimage import map_coordinates

from ..errors import InputError
from ..shapes.phantoms import Shape
from ..support.arrays import Array
from .geology import draw_geology
from .numerals import length
from .panels import Panel
from .snapshot import Snapshot
from .styles import ABOVE, BAND, BELOW, FAINT, INK, TRUTH, Scale
from .units import is_ground, labelled, length_unit

USUAL_RADIUS = 0.15  # of the body's
FADING = 0.15, 0.4  # the detection limits, over the body's radius, between which a section fades
VEIL_PIXELS = 200  # along each side of the image that fades it
MOST_LABELS = 16
UNUSED = "#c0c0c0"
SENSORS = {"points": "measured point", "sources": "source", "detectors": "detector"}
TAG = {"boxstyle": "circle,pad=0.2", "facecolor": "white", "edgecolor": INK, "linewidth": 0.5}


def draw_flat(axes: Axes, panel: Panel, scale: Scale | None) -> None:
    snapshot, title, names = panel.snapshot, panel.title, "xy"
    if panel.plane is not None:
        from .solid import sliced

        (axis, offset), snapshot = panel.plane, sliced(snapshot, *panel.plane)
        offset = round(offset, 2 - int(np.floor(np.log10(np.ptp(snapshot.points))))) + 0.0
        title, names = f"{title}, {'xyz'[axis]} = {offset:g}", "xyz".replace("xyz"[axis], "")
    mesh, summary = (
        Triangulation(snapshot.points[:, 0], snapshot.points[:, 1], snapshot.cells),
        snapshot.summary,
    )
    is_open, is_answer = summary["settings"]["domain"].get("is_open"), panel.view == "answer"
    outlines = summary.get("outlines", []) if is_answer else []
    if scale is None:
        axes.triplot(mesh, color="#d0d0d0", linewidth=0.4)
    else:
        values = snapshot.arrays[
            f"{panel.coefficient}_background" if outlines else str(panel.array)
        ]
        axes.tripcolor(
            mesh, scale.shown(values), cmap=scale.colours, norm=scale.norm, rasterized=True
        )
        _outlines(axes, panel, mesh, snapshot, outlines, scale)
    if (
        is_answer
        and summary.get("verdict") != "unexplained"
        and "wall" not in summary
        and not panel.plane
    ):
        _blind(axes, mesh, snapshot, panel.coefficient)
    rim = snapshot.points[rim_of(mesh), :2]
    axes.add_collection(LineCollection(list(rim), colors=FAINT, linewidths=1))
    _truth(axes, panel)
    if panel.plane is None:
        draw_sensors(
            axes, summary, rim.mean(axis=(0, 1)), labelled=panel.view != "image" and not is_open
        )
    if is_answer and panel.plane is None:
        _flaws(axes, summary)
        draw_geology(axes, snapshot, scale)
    low, high = snapshot.points.min(axis=0), snapshot.points.max(axis=0)
    margin = (0.08 if is_answer or panel.view == "body" else 0.03) * min(high[:2] - low[:2])
    axes.set(
        aspect="equal",
        xlim=(low[0] - margin, high[0] + margin),
        ylim=(low[1] - margin, high[1] + margin),
    )
    across, up = (
        labelled(each, length_unit(summary))
        for each in (
            names[0],
            "height" if is_open and names == "xy" and not panel.plane else names[1],
        )
    )
    axes.set(xlabel=across, ylabel=up)
    if is_answer and panel.plane is None:
        _labels(axes, panel)
    axes.set_title(
        title, pad=12 if is_answer and not is_open else 5, parse_math=is_mathematics(title)
    )
    axes.locator_params(nbins=5)


def is_mathematics(title: str) -> bool:
    """A caller marks it by a dollar sign at each end. Any other title is plain text."""
    if not (len(title) > 2 and title[0] == title[-1] == "$"):
        return False
    try:
        MathTextParser("path").parse(title)
    except ValueError:
        raise InputError(
            f"The title {title} is marked as mathematics, but cannot be typeset."
        ) from None
    return True


def rim_of(mesh: Triangulation) -> Array:
    cells, sides = np.nonzero(mesh.neighbors < 0)
    return np.column_stack([mesh.triangles[cells, sides], mesh.triangles[cells, (sides + 1) % 3]])


def at_points(snapshot: Snapshot, name: str) -> Array:
    corners, count = snapshot.cells.ravel(), len(snapshot.points)
    return np.bincount(corners, np.repeat(snapshot.arrays[name], 3), count) / np.bincount(
        corners, minlength=count
    ).clip(1)


def _outlines(
    axes: Axes,
    panel: Panel,
    mesh: Triangulation,
    snapshot: Snapshot,
    outlines: list[Any],
    scale: Scale,
) -> None:
    """The fitted shapes, in a band of two standard errors; or else the classes' edges."""
    if not outlines and panel.view == "answer":
        inside = at_points(snapshot, f"{panel.coefficient}_fraction")
        if levels := [level for level in (-0.5, 0.5) if inside.min() < level < inside.max()]:
            axes.tricontour(mesh, inside, levels, colors=INK, linewidths=1, linestyles="solid")
    for each in (each for each in outlines if each["coefficient"] == panel.coefficient):
        points, errors = np.array(each["points"]), np.array(each["errors"], dtype=float)
        if panel.plane is not None:
            points, errors = _section(points, errors, *panel.plane)
        if len(points) < 5:
            continue
        colour, body = scale.colour(each["value"]), (_filled(mesh), axes.transData)
        (shape,) = axes.fill(*points.T, facecolor=colour, edgecolor=INK, linewidth=1.2)
        curve = points @ [1, 1j]
        tangents = np.roll(curve, -2) - np.roll(curve, 2)
        across = (
            2j
            * np.minimum(errors, abs(curve - curve.mean()) / 2.2)
            * tangents
            / (abs(tangents) + 1e-300)
        )
        sides = [(curve + across), (curve - across)[::-1]]
        band = Path.make_compound_path(*(Path(np.column_stack([z.real, z.imag])) for z in sides))
        label = BAND["label"] if is_ground(snapshot.summary) else "95 % band of an outline"
        patch = axes.add_patch(PathPatch(band, **BAND | {"label": label}))
        for artist in (shape, patch):
            artist.set_clip_path(*body)


def _filled(mesh: Triangulation) -> Path:
    """The region that the mesh covers."""
    following, loops = dict(rim_of(mesh).tolist()), []
    while following:
        loop = [next(iter(following))]
        while loop[-1] in following:
            loop.append(following.pop(loop[-1]))
        loops.append(Path(np.column_stack([mesh.x[loop], mesh.y[loop]]), closed=True))
    return Path.make_compound_path(*loops)


def _section(points: Array, errors: Array, axis: int, offset: float) -> tuple[Array, Array]:
    """Where a plane cuts a surface that is given on a grid, in order about the cut's middle."""
    places = np.vstack([np.zeros((0, 2)), *contour_generator(z=points[..., axis]).lines(offset)])
    columns = np.dstack([np.delete(points, axis, 2), errors]).transpose(2, 0, 1)
    x, y, errors = (
        map_coordinates(each, places.T[::-1], order=1, mode="nearest") for each in columns
    )
    order = np.argsort(np.arctan2(y - np.sum(y) / (len(y) or 1), x - np.sum(x) / (len(x) or 1)))
    order = np.append(order, order[:1])
    return np.column_stack([x, y])[order], errors[order]


def _blind(axes: Any, mesh: Triangulation, snapshot: Snapshot, name: str) -> None:
    if f"{name}_blind" not in snapshot.arrays:
        return
    domain = snapshot.summary["settings"]["domain"]
    blind = at_points(snapshot, f"{name}_blind") / domain["radius"]
    if domain.get("is_open"):
        box = mesh.x.min(), mesh.x.max(), mesh.y.min(), mesh.y.max()
        x, y = np.meshgrid(np.linspace(*box[:2], VEIL_PIXELS), np.linspace(*box[2:], VEIL_PIXELS))
        limits = griddata((mesh.x, mesh.y), blind, (x, y), fill_value=0.0)
        veil = np.dstack([np.ones((*x.shape, 3)), np.interp(limits, FADING, [0, 0.85])])
        axes.imshow(veil, extent=box, origin="lower", interpolation="bilinear", zorder=1.5)
        axes.fill(
            [], [], facecolor="#f3f1ea", edgecolor=FAINT, label="faded: the readings see little"
        )
    elif blind.max() > USUAL_RADIUS:
        hatched = axes.tricontourf(
            mesh, blind, [USUAL_RADIUS, np.inf], colors="none", hatches=["//"]
        )
        hatched.set(edgecolor="#b8b8b8", linewidth=0)
        radius = length(USUAL_RADIUS * domain["radius"], snapshot.summary, 2)
        words = f"an object of radius {radius} could be missed"
        axes.fill([], [], facecolor="none", edgecolor="#b8b8b8", hatch="////", label=words)


def _truth(axes: Axes, panel: Panel) -> None:
    axis, offset = panel.plane or (2, 0.0)
    for shape in map(Shape.model_validate, panel.snapshot.summary.get("truth", [])):
        reach = 1.05 * np.linalg.norm(np.array(shape.vertices or [shape.half_widths]), axis=1).max()
        centre = np.delete(np.resize(shape.centre, 3), axis)
        grid = np.meshgrid(*(each + reach * np.linspace(-1, 1, 300) for each in centre))
        inside = shape.contains(np.insert(np.reshape(grid, (2, -1)).T, axis, offset, axis=1))
        if shape.coefficient in (None, panel.coefficient) and inside.any():
            axes.contour(*grid, inside.reshape(grid[0].shape), [0.5], colors=TRUTH, linewidths=1)
            axes.plot([], [], color=TRUTH, linewidth=1, label="true outline")


def _flaws(axes: Axes, summary: dict[str, Any]) -> None:
    for each in summary.get("cracks", []):
        points = np.array(each["points"])
        axes.add_collection(
            LineCollection(
                list(points[each["cells"]]),
                colors=INK,
                linewidths=2.5,
                capstyle="round",
                label="crack",
            )
        )
        along = np.linalg.svd(points - points.mean(axis=0))[2]
        _tag(axes, each["crack"], (each["x"], each["y"]), 16 * along[1])
    if wall := summary.get("wall"):
        points, cells, normals, values = (
            np.array(wall["drawn"][key]) for key in ("points", "cells", "normals", "values")
        )
        if wall["unknown"] == "loss":
            worn = points + values[:, None] * normals
            quads = np.concatenate([points[cells], worn[cells[:, ::-1]]], axis=1)
            axes.add_collection(
                PolyCollection(
                    list(quads),
                    color=ABOVE,
                    linewidths=0.5,
                    label="lost material" if values.any() else None,
                )
            )
        else:
            lines = LineCollection(
                list(points[cells]),
                array=values[cells].mean(axis=1),
                cmap="YlOrRd",
                linewidths=5,
                capstyle="round",
            )
            axes.add_collection(lines)
            bar = axes.inset_axes((1.02, 0, 0.02, 1))
            axes.figure.colorbar(lines, cax=bar, label="transfer coefficient")
        if "ruled_out" not in wall:
            axes.plot(*wall["place"], "o", mfc="none", color=INK, label="worst place")
        for number, each in enumerate(wall.get("losses", []), start=1):
            outwards = -normals[np.linalg.norm(points - each["place"], axis=1).argmin()]
            _tag(axes, number, each["place"], 15 * outwards)


def _tag(axes: Axes, number: int, place: Any, offset: Array) -> None:
    """Numbered as in its table, so many points away from its place."""
    middle: Any = {"ha": "center", "va": "center", "textcoords": "offset points"}
    axes.annotate(str(number), place, tuple(offset), bbox=TAG, size=8, **middle)


def _labels(axes: Any, panel: Panel) -> None:
    """Numbered as the rows of inclusions.csv. Each number stands beside its object."""
    inclusions, (low, high) = (
        panel.snapshot.inclusions,
        np.transpose([axes.get_xlim(), axes.get_ylim()]),
    )
    room, ways = 0.03 * np.max(high - low), np.exp(2j * np.pi * (np.arange(16) + 2) / 16)
    taken = [complex(*each.centroid) for each in inclusions]
    radii = [np.sqrt(each.size / np.pi) for each in inclusions]
    drawn = [
        np.array(each["points"]) @ [1, 1j] for each in panel.snapshot.summary.get("outlines", [])
    ]
    for number, each in enumerate(inclusions, start=1):
        if each.coefficient != panel.coefficient:
            continue
        centre, radius = taken[number - 1], radii[number - 1]
        places = centre + np.outer(np.array([1.2, 1.7, 2.4]) * radius + room, ways).ravel()
        gaps = np.min(abs(places[:, None] - taken) - radii, axis=1)
        gaps = np.minimum(gaps, abs(places[:, None] - np.hstack([np.inf, *drawn])).min(axis=1))
        points = np.column_stack([places.real, places.imag])
        gaps = np.minimum(gaps, np.minimum(points - low, high - points).min(axis=1))
        best = int(np.minimum(gaps, room).round(9).argmax())
        line = {"arrowstyle": "-", "color": INK, "linewidth": 0.6, "shrinkA": 0, "shrinkB": 0}
        tip = centre + 0.6 * radius * ways[best % len(ways)]
        axes.annotate(
            str(number),
            (tip.real, tip.imag),
            points[best],
            ha="center",
            va="center",
            bbox=TAG,
            size=8,
            arrowprops=line,
        )
        taken.append(places[best])
        radii.append(room / 2)


def draw_sensors(axes: Any, summary: dict[str, Any], middle: Array, *, labelled: bool) -> list[Any]:
    """Returns what was drawn."""
    sensors, drawn = summary.get("sensors", {}), list[Any]()
    for role, colour in (("points", FAINT), ("sources", ABOVE), ("detectors", BELOW)):
        if role in sensors and (labelled or role != "points"):
            drawn += axes.plot(
                *np.transpose(sensors[role])[:2],
                ".",
                color=colour,
                ms=2 if role == "points" else 6,
                label=SENSORS[role],
            )
    if "directions" in sensors and labelled:
        for role, colour, out in (("sources", ABOVE, 1.1), ("receivers", BELOW, 1.04)):
            marks = (
                out
                * summary["settings"]["domain"]["radius"]
                * np.exp(1j * np.array(sensors["directions"][role]))
            )
            axes.plot(
                middle[0] + marks.real,
                middle[1] + marks.imag,
                ".",
                color=colour,
                ms=4 if out > 1.05 else 2,
                label=f"direction of a {role[:-1]}",
            )
    if "electrodes" in sensors:
        centres = np.array(sensors["electrodes"])[:, :2]
        colours = [INK if used else UNUSED for used in sensors["used"]]
        if UNUSED in colours:
            axes.plot([], [], "o", color=UNUSED, ms=3, label="electrode not in use")
        name = "" if is_ground(summary) else "electrode"  # a section's legend has too little room
        drawn.append(axes.scatter(*centres.T, 14 if labelled else 5, colours, zorder=3, label=name))
        for index in range(0, len(centres) * labelled, -(-len(centres) // MOST_LABELS)):
            way = 10 * (centres[index] - middle) / (np.linalg.norm(centres[index] - middle) or 1.0)
            way = way if np.ptp(centres[:, 1]) > 0.01 * np.ptp(centres[:, 0]) else np.array([0, 8])
            drawn.append(
                axes.annotate(
                    str(index + 1),
                    centres[index],
                    way,
                    textcoords="offset points",
                    ha="center",
                    va="center",
                    size=7,
                    color=colours[index],
                )
            )
    return drawn
