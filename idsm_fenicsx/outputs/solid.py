"""What pyvista draws: 3D bodies, and any result in a window."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyvista

from ..shapes.phantoms import Shape
from ..support.arrays import Array
from .panels import Panel, Rows
from .snapshot import Snapshot
from .styles import ABOVE, BELOW, FAINT, INK, TRUTH, scale_of

PIXELS = 900
WINDOW = 1400, 850  # what fits on a laptop's screen


def _grid(snapshot: Snapshot) -> pyvista.UnstructuredGrid:
    kind = pyvista.CellType.TRIANGLE if snapshot.dim == 2 else pyvista.CellType.TETRA
    grid = pyvista.UnstructuredGrid({kind: snapshot.cells}, snapshot.points)
    grid.cell_data["cell"] = np.arange(len(snapshot.cells))
    return grid


def sliced(snapshot: Snapshot, axis: int, offset: float) -> Snapshot:
    """The section, with the other two axes as its first."""
    cut = _grid(snapshot).slice(
        np.eye(3)[axis], origin=offset * np.eye(3)[axis], generate_triangles=True
    )
    arrays = {name: each[cut["cell"]] for name, each in snapshot.arrays.items()}
    points, cells = np.pad(np.delete(cut.points, axis, 1), ((0, 0), (0, 1))), cut.regular_faces
    return replace(snapshot, points=points.astype(float), cells=cells, arrays=arrays)


def pixels_of(panel: Panel) -> Array:
    plotter = pyvista.Plotter(window_size=[PIXELS, PIXELS], off_screen=True, notebook=False)
    _draw(plotter, panel)
    pixels: Array = plotter.screenshot(return_img=True)
    plotter.close()
    rows, columns = (np.flatnonzero((pixels < 250).any(axis=(axis, 2))) for axis in (1, 0))
    return pixels[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]


def plotter_of(rows: Rows) -> pyvista.Plotter:
    plotter = pyvista.Plotter(
        shape=(len(rows), max(map(len, rows))), window_size=list(WINDOW), border=False
    )
    for i, row in enumerate(rows):
        for j, panel in enumerate(row):
            plotter.subplot(i, j)
            _draw(plotter, panel)
            # VTK reads $…$ as mathematics and | as a column break.
            plotter.add_text(panel.title.replace("$", "\\$").replace("|", "∣"), font_size=10)
    return plotter


def _draw(plotter: pyvista.Plotter, panel: Panel) -> None:
    snapshot = sliced(panel.snapshot, *panel.plane) if panel.plane else panel.snapshot
    grid, summary = _grid(snapshot), snapshot.summary
    plotter.set_background("white")
    if snapshot.dim == 2:
        if panel.array is not None:
            scale = scale_of([panel])
            colours = scale.colours(scale.norm(scale.shown(snapshot.arrays[panel.array])))
            grid.cell_data.update(snapshot.arrays)
            plotter.add_mesh(grid, scalars=colours, rgba=True, lighting=False)
        plotter.add_mesh(
            grid.extract_feature_edges(feature_edges=False, manifold_edges=False), color=INK
        )
        plotter.view_xy()
        return
    surface = grid.extract_surface(algorithm=None)
    plotter.add_mesh(surface, color=FAINT, opacity=0.1)
    if (edges := surface.extract_feature_edges(40)).n_points:
        plotter.add_mesh(edges, color=FAINT, line_width=2)
    if panel.view != "body":
        _findings(plotter, panel, grid)
    for role, colour in (("electrodes", INK), ("sources", ABOVE), ("detectors", BELOW)):
        if role in summary.get("sensors", {}):
            points = np.array(summary["sensors"][role], dtype=float)
            plotter.add_points(points, color=colour, point_size=9, render_points_as_spheres=True)
    plotter.view_vector((0.5, -1, 0.6), viewup=(0, 0, 1))
    plotter.add_axes(viewport=(0.1, 0.1, 0.28, 0.28), color=INK)


def _findings(plotter: pyvista.Plotter, panel: Panel, grid: pyvista.UnstructuredGrid) -> None:
    arrays, summary, name = panel.snapshot.arrays, panel.snapshot.summary, panel.coefficient
    look: Any = {"smooth_shading": True, "ambient": 0.35, "diffuse": 0.7}
    scale = scale_of([panel])
    for each in (each for each in summary.get("outlines", []) if each["coefficient"] == name):
        points, errors = np.array(each["points"]), np.array(each["errors"], dtype=float)[..., None]
        outwards = points - points.mean(axis=(0, 1))
        wider = points + 2 * errors * outwards / np.linalg.norm(outwards, axis=2, keepdims=True)
        for corners, opacity in ((points, 1.0), (wider, 0.15)):
            shape = pyvista.StructuredGrid(*corners.transpose(2, 0, 1)).extract_surface(
                algorithm=None
            )
            plotter.add_mesh(
                shape.clean(), color=scale.colour(each["value"])[:3], opacity=opacity, **look
            )
    if not summary.get("outlines"):
        grid.cell_data["inside"] = arrays[f"{name}_fraction"]
        for level, colour in ((-0.45, BELOW), (0.45, ABOVE)):
            # A contour would stay open where a region meets the body's surface.
            solid = grid.cell_data_to_point_data().clip_scalar(
                scalars="inside", value=level, invert=level < 0
            )
            if solid.n_cells:
                plotter.add_mesh(
                    solid.extract_surface(algorithm=None).smooth_taubin(), color=colour, **look
                )
    for each in summary.get("cracks", []):
        plotter.add_mesh(
            pyvista.PolyData.from_regular_faces(each["points"], each["cells"]),
            color=BELOW,
            ambient=0.5,
        )
    if wall := summary.get("wall"):
        points, normals, values = (
            np.array(wall["drawn"][key]) for key in ("points", "normals", "values")
        )
        worn = points + values[:, None] * normals * (wall["unknown"] == "loss")
        bar = {
            "title": "",  # VTK would write it over the numbers
            "fmt": "%.2g",
            "color": INK,
            "position_x": 0.3,
            "position_y": 0.1,
            "width": 0.45,
        }
        plotter.add_mesh(
            pyvista.PolyData.from_regular_faces(worn, wall["drawn"]["cells"]),
            scalars=values,
            cmap="YlOrRd",
            scalar_bar_args=bar,
            **look,
        )
    for true in map(Shape.model_validate, summary.get("truth", [])):
        reach = 1.05 * np.linalg.norm(np.array(true.half_widths))
        lattice = pyvista.ImageData(
            dimensions=[70] * 3, spacing=[reach / 34.5] * 3, origin=np.subtract(true.centre, reach)
        )
        shape = lattice.contour([0.5], scalars=true.contains(lattice.points).astype(float))
        for axis in "xyz" if true.coefficient in (None, name) else "":
            plotter.add_mesh(shape.slice(axis), color=TRUTH, line_width=3)
