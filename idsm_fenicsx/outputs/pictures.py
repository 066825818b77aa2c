"""Draw panels with pyvista, to a window or without a display."""

from collections.abc import Sequence

import numpy as np
import pyvista
from matplotlib.ticker import MaxNLocator

from ..shapes.phantoms import Shape
from ..support.arrays import Array
from . import styles
from .panels import Panel
from .snapshot import Snapshot
from .words import length_unit

WIDTH, HEIGHT = 480, 540  # of a panel, in pixels
USUAL_RADIUS = 0.15  # of the body's
MOST_LABELS = 32
LABEL_WIDTH = 0.16  # of half a panel's height; enough for "-0.025"
WINDOW = (1400, 850)  # what fits on a laptop's screen


def render(rows: Sequence[Sequence[Panel]], *, in_window: bool = False) -> Array:
    """The picture's pixels; or a window."""
    columns = max(map(len, rows))
    size = np.array([WIDTH * columns, HEIGHT * len(rows)])
    shrink = min(1, *WINDOW / size) if in_window else 1
    plotter = pyvista.Plotter(
        shape=(len(rows), columns),
        window_size=(shrink * size).astype(int).tolist(),
        off_screen=None if in_window else True,
        notebook=False,
        border=False,
    )
    plotter.render_window.SetDPI(
        round(shrink * plotter.render_window.GetDPI())
    )  # the text shrinks too
    plotter.set_background("white")
    for i, row in enumerate(rows):
        for j, panel in enumerate(row):
            plotter.subplot(i, j)
            solid = panel.snapshot.dim == 3 and panel.plane is None
            (_draw_solid if solid else _draw_flat)(plotter, panel)
    if in_window:
        plotter.show(title="idsm")
        return np.zeros(0)
    pixels: Array = plotter.screenshot(return_img=True)
    plotter.close()
    return pixels


def _grid(snapshot: Snapshot) -> pyvista.UnstructuredGrid:
    kind = pyvista.CellType.TRIANGLE if snapshot.dim == 2 else pyvista.CellType.TETRA
    return pyvista.UnstructuredGrid({kind: snapshot.cells}, snapshot.points)


def _draw_flat(plotter: pyvista.Plotter, panel: Panel) -> None:
    """A 2D body, or a slice of a 3D one."""
    snapshot, grid, title = panel.snapshot, _grid(panel.snapshot), panel.title
    axis, offset = panel.plane or (2, float(snapshot.points[0, 2]))
    normal, extent = np.eye(3)[axis], float(np.ptp(snapshot.points, axis=0).max())
    lift = 1e-3 * extent * normal * (-1 if axis == 1 else 1)
    if panel.view != "body":
        grid.cell_data["shown"], background, name = _shown(panel)
    if panel.view in ("outlined", "inclusions"):
        grid.point_data["inside"] = _at_points(
            grid, snapshot.arrays[f"{panel.coefficient}_fraction"]
        )
    if (blind := f"{panel.coefficient}_blind") in snapshot.arrays:
        grid.point_data[blind] = _at_points(grid, snapshot.arrays[blind])
    if panel.plane is not None:
        rounded = round(offset, 3 - int(np.floor(np.log10(extent)))) + 0.0  # never -0
        grid, title = grid.slice(normal, offset * normal), f"{title}, {'xyz'[axis]} = {rounded:.3g}"
    if panel.view in ("image", "outlined"):
        colours, limits = styles.about_background(grid["shown"], background)
        plotter.add_mesh(
            grid, scalars="shown", cmap=colours, clim=limits, lighting=False, show_scalar_bar=False
        )
        styles.colour_bar(plotter, name, limits)
    else:
        plotter.add_mesh(
            grid,
            color=styles.NEUTRAL,
            lighting=False,
            show_edges=panel.view == "body",
            edge_color="#cccccc",
        )
    _add(
        plotter,
        grid.extract_feature_edges(feature_edges=False, manifold_edges=False).translate(lift),
        styles.FAINT,
        2,
    )
    if panel.view in ("outlined", "inclusions"):
        for level, colour in ((-0.5, styles.BELOW), (0.5, styles.ABOVE)):
            if panel.view == "inclusions":
                _add(
                    plotter,
                    grid.clip_scalar(scalars="inside", value=level, invert=level < 0).translate(
                        lift
                    ),
                    colour,
                )
            _add(
                plotter, grid.contour([level], scalars="inside").translate(2 * lift), styles.INK, 2
            )
    if panel.view in ("inclusions", "body") and f"{panel.coefficient}_blind" in grid.point_data:
        _shade_blind(plotter, panel, grid, lift)
    truths = _true_shapes(panel, axis, offset)
    for outline in truths:
        _add_truth(plotter, outline.translate(3 * lift), extent)
    if panel.view == "inclusions":
        _list_inclusions(plotter, panel)
    if panel.plane is None:
        _draw_sensors(plotter, panel, np.array([0, 0, offset]) + 3 * lift)
    _titles(plotter, title, truth=bool(truths))
    across, up = np.delete(np.eye(3), axis, axis=0)
    middle = (snapshot.points.min(axis=0) + snapshot.points.max(axis=0)) / 2
    sizes = np.ptp(snapshot.points, axis=0)
    scale = max(sizes @ across * HEIGHT / WIDTH / 1.42, sizes @ up / 1.15)
    focus = middle - 0.13 * scale * up - 0.09 * scale * across
    _draw_axes(plotter, panel, (across, up), offset * normal + 3 * lift, scale)
    plotter.enable_parallel_projection()
    plotter.camera_position = [focus + 2e3 * lift, focus, up]
    plotter.camera.parallel_scale = scale
    plotter.reset_camera_clipping_range()


def _shade_blind(
    plotter: pyvista.Plotter, panel: Panel, grid: pyvista.DataSet, lift: Array
) -> None:
    usual = USUAL_RADIUS * panel.snapshot.summary["settings"]["domain"]["radius"]
    blind = grid.clip_scalar(scalars=f"{panel.coefficient}_blind", value=usual, invert=False)
    if blind.n_points and panel.snapshot.summary.get("verdict") != "unexplained":
        _add(plotter, blind.translate(lift / 2), styles.BLIND)
        styles.caption(
            plotter, f"grey: blind to a radius of {usual:.2g}", (0.5, 0.92), 13, styles.FAINT_INK
        )


def _draw_axes(
    plotter: pyvista.Plotter,
    panel: Panel,
    directions: tuple[Array, Array],
    shift: Array,
    scale: float,
) -> None:
    """A line with ticks below the body, and one to its left."""
    low, high = panel.snapshot.points.min(axis=0), panel.snapshot.points.max(axis=0)
    unit = length_unit(panel.snapshot.summary)
    for along, away in (directions, directions[::-1]):
        base, is_upright = shift + (low @ away - 0.11 * scale) * away, along is directions[1]
        first, last = low @ along, high @ along
        _add(plotter, pyvista.Line(base + first * along, base + last * along), styles.FAINT_INK)
        for tick in _ticks(first, last, least_gap=LABEL_WIDTH * scale):
            foot = base + tick * along
            _add(plotter, pyvista.Line(foot, foot - 0.015 * scale * away), styles.FAINT_INK)
            styles.label(
                plotter,
                f"{tick + 0:g}",
                foot - (0.085 if is_upright else 0.05) * scale * away,
                12,
                styles.FAINT_INK,
            )
        name = "xyz"[int(along.argmax())] + (f" ({unit})" if unit else "")
        place = (
            base + (last + 0.07 * scale) * along
            if is_upright
            else base + last * along + 0.04 * scale * away
        )
        styles.label(plotter, name, place, 13, styles.FAINT_INK)


def _ticks(first: float, last: float, least_gap: float) -> Array:
    """Round numbers in a range; only the middle one if their labels would collide."""
    ticks = np.asarray(MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(first, last))
    ticks = ticks[abs(ticks - (first + last) / 2) <= 0.505 * (last - first)]
    return ticks[[len(ticks) // 2]] if (np.diff(ticks) < least_gap).any() else ticks


def _draw_solid(plotter: pyvista.Plotter, panel: Panel) -> None:
    """A see-through 3D body, with the surfaces of its inclusions."""
    snapshot, grid = panel.snapshot, _grid(panel.snapshot)
    plotter.add_mesh(grid, color=styles.FAINT, opacity=0.12)
    truths = _true_shapes(panel, None, 0.0)
    if panel.view != "body":
        grid.point_data["inside"] = _at_points(
            grid, snapshot.arrays[f"{panel.coefficient}_fraction"]
        )
        for level, colour in ((-0.45, styles.BELOW), (0.45, styles.ABOVE)):
            # A contour would stay open where a region meets the body's surface.
            if (solid := grid.clip_scalar(scalars="inside", value=level, invert=level < 0)).n_cells:
                plotter.add_mesh(
                    solid.extract_surface(algorithm=None).smooth_taubin(),
                    color=colour,
                    smooth_shading=True,
                    ambient=0.4,
                    diffuse=0.7,
                )
        for surface in truths:
            for axis in "xyz":
                _add_truth(
                    plotter, surface.slice(axis), float(np.ptp(snapshot.points, axis=0).max())
                )
        _list_inclusions(plotter, panel)
    _draw_sensors(plotter, panel, np.zeros(3))
    _titles(plotter, panel.title, truth=bool(truths))
    plotter.add_axes(viewport=(0, 0.12, 0.25, 0.37), color=styles.INK)
    plotter.view_vector((0.5, -1, 0.6), viewup=(0, 0, 1))
    sizes = np.ptp(snapshot.points, axis=0)
    # A tall body must leave room for the title above it and the values below.
    plotter.camera.zoom(min(1.1, 0.8 * np.linalg.norm(sizes) / sizes[2]))


def _shown(panel: Panel) -> tuple[Array, float, str]:
    """The cell values to colour, the value that is white, and their name."""
    arrays, name = panel.snapshot.arrays, panel.coefficient
    values = arrays[str(panel.array)]
    if panel.array == "index" or str(panel.array).endswith(("_class", "_fraction", "_blind")):
        return values, 0.0, str(panel.array)
    background = arrays[f"{name}_background"]
    if np.ptp(background) > 0 and not str(panel.array).endswith("_background"):
        return values - background, 0.0, f"{name} less its background"
    return values, float(background.mean()), name


def _at_points(grid: pyvista.UnstructuredGrid, values: Array) -> Array:
    corners = grid.cell_connectivity.reshape(len(values), -1)
    return np.bincount(corners.ravel(), np.repeat(values, corners.shape[1])) / np.bincount(
        corners.ravel()
    )


def _add(
    plotter: pyvista.Plotter, mesh: pyvista.DataSet, colour: str, line_width: float = 1
) -> None:
    if mesh.n_points:
        plotter.add_mesh(mesh, color=colour, line_width=line_width, lighting=False)


def _add_truth(plotter: pyvista.Plotter, outline: pyvista.PolyData, extent: float) -> None:
    """As a tube, since lines whose segments are shorter than a pixel fade away."""
    if outline.n_points:
        _add(plotter, outline.strip().tube(radius=0.003 * extent, n_sides=6), styles.TRUTH)


def _titles(plotter: pyvista.Plotter, title: str, *, truth: bool) -> None:
    styles.caption(plotter, title, (0.5, 0.965), 18 if len(title) < 42 else 14)
    if truth:
        styles.caption(plotter, "— truth", (0.9, 0.91), 13, styles.TRUTH)


def _true_shapes(panel: Panel, axis: int | None, offset: float) -> list[pyvista.PolyData]:
    """Outlines in a plane, or with no axis, surfaces."""
    found = []
    for shape in (Shape.model_validate(each) for each in panel.snapshot.summary.get("truth", [])):
        if shape.coefficient in (None, panel.coefficient):
            reach = (
                1.05 * np.linalg.norm(np.array(shape.vertices or [shape.half_widths]), axis=1).max()
            )
            counts, origin = (
                np.full(3, 80 if axis is None else 500),
                np.resize(shape.centre, 3) - reach,
            )
            spacing = np.full(3, 2 * reach / (counts[0] - 1))
            if axis is not None:
                counts[axis], origin[axis] = 1, offset
            lattice = pyvista.ImageData(dimensions=counts, spacing=spacing, origin=origin)
            found.append(
                lattice.contour([0.5], scalars=shape.contains(lattice.points).astype(float))
            )
    return found


def _list_inclusions(plotter: pyvista.Plotter, panel: Panel) -> None:
    """Number them as the rows of inclusions.csv, with their values below."""
    lines = []
    for number, each in enumerate(panel.snapshot.inclusions, start=1):
        if each.coefficient == panel.coefficient:
            styles.label(
                plotter, str(number), np.append(each.centroid, panel.snapshot.points[0, 2])[:3], 18
            )
            error = f" ± {each.value_error:.2g}" if np.isfinite(each.value_error) else ""
            value = f"{each.value:.3g}{error}"
            if panel.snapshot.summary["settings"]["model"]["contrast"] == "high":
                background = panel.snapshot.arrays[f"{panel.coefficient}_background"].mean()
                value = "very low" if each.value < background else "very high"
            lines.append(f"{number}: {value}")
    if lines:
        rows = ["     ".join(lines[start : start + 3]) for start in range(0, len(lines), 3)]
        styles.caption(
            plotter,
            "\n".join([*rows, panel.coefficient]),
            (0.5, 0.075),
            14 if len(rows) < 3 else 10,
        )


def _draw_sensors(plotter: pyvista.Plotter, panel: Panel, shift: Array) -> None:
    sensors, points = panel.snapshot.summary.get("sensors", {}), panel.snapshot.points
    if "points" in sensors and panel.view == "body":
        plotter.add_points(
            _in_space(sensors["points"]) + shift, color=styles.ABOVE, point_size=5, lighting=False
        )
    for role, colour in (("sources", styles.ABOVE), ("detectors", styles.BELOW)):
        if role in sensors:
            plotter.add_points(
                _in_space(sensors[role]) + shift, color=colour, point_size=6, lighting=False
            )
    if "electrodes" in sensors:
        centres, middle = (
            _in_space(sensors["electrodes"]) + shift,
            (points.min(axis=0) + points.max(axis=0)) / 2,
        )
        for number, (centre, used) in enumerate(
            zip(centres, sensors["used"], strict=True), start=1
        ):
            colour = styles.INK if used else "#c0c0c0"
            plotter.add_points(centre[None], color=colour, point_size=6, lighting=False)
            outwards = (centre - middle) / np.linalg.norm(centre - middle)
            if (number - 1) % -(-len(centres) // MOST_LABELS) == 0:
                place = centre + 0.035 * np.ptp(points, axis=0).max() * outwards
                styles.label(plotter, str(number), place, 11, colour)


def _in_space(points: Array) -> Array:
    points = np.asarray(points, dtype=float)
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
