"""A whole picture: words on top, then the panels with the answer largest, then the readings."""

import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from ..errors import InputError, suggestion
from ..support.arrays import Array
from .charts import chart_height, draw_charts, plain_ticks
from .flat import draw_flat
from .panels import Panel, Rows
from .styles import DPI, PLAIN, Scale, scale_of
from .words import headline

WIDTH, PANEL, LINE = 10.0, 2.7, 0.21  # inches: of a picture, of a grid's panel, and of a line
KEY = 0.5  # inches, for the legend under a row
CHARACTERS = 11.5  # in an inch
WIDE = 2.2  # a body of a larger aspect has its panels one above another
COLOURS = {"unexplained": "#b3261e", "warning": "#8a5a00"}


@dataclass(frozen=True)
class Look:
    """`size` is in inches. `limits` are the ends of the colour scale; True shares one that fits."""

    size: tuple[float, float] | None = None
    limits: tuple[float, float] | bool | None = None
    cmap: str | None = None

    def __post_init__(self) -> None:
        if self.cmap is not None and self.cmap not in matplotlib.colormaps:
            hint = suggestion(self.cmap, matplotlib.colormaps)
            raise InputError(f"matplotlib has no colour map '{self.cmap}'. {hint}")
        if (
            isinstance(self.limits, tuple)
            and not -np.inf < self.limits[0] < self.limits[1] < np.inf
        ):
            raise InputError("The limits must be two finite numbers, the lower first.")

    def scale(self, panels: Sequence[Panel]) -> Scale:
        scale = scale_of(panels, self.limits if isinstance(self.limits, tuple) else None)
        if isinstance(scale.norm, LogNorm) and not (scale.norm.vmin or 0) > 0:
            raise InputError("This scale is logarithmic, so its limits must be positive.")
        return replace(scale, colours=matplotlib.colormaps[self.cmap]) if self.cmap else scale


def compose(
    rows: Rows, summary: dict[str, Any] | None, look: Look, render: Callable[[Panel], Array]
) -> Figure:
    """`render` gives the pixels of a 3D view. Without a `summary`, it is a plain grid."""
    with matplotlib.rc_context(PLAIN):
        if summary is None:
            return _grid(rows, look)
        width = look.size[0] if look.size else WIDTH
        lines = _lines(summary, width)
        shapes = [_arrangement(row) for row in rows]
        heights = [
            LINE * len(lines) + 0.02,
            *(height + KEY for _, height in shapes),
            chart_height(summary) + 0.01,
        ]
        figure = Figure(look.size or (WIDTH, sum(heights)), DPI, layout="constrained")
        figure.subfigures(len(heights), 1, height_ratios=heights)
        top, *middle, bottom = figure.subfigs
        for index, (line, colour, weight) in enumerate(lines):
            top.text(
                0.01,
                1 - (index + 0.6) / len(lines),
                line,
                color=colour,
                weight=weight,
                size=10.5,
                va="center",
            )
        for part, row, (mosaic, _) in zip(middle, rows, shapes, strict=True):
            axes = part.subplot_mosaic(mosaic)
            for index, panel in enumerate(row):
                _draw(axes[index], panel, look, render, is_small=index > 0 and panel.aspect < WIDE)
        draw_charts(bottom, summary)
    return figure


def _arrangement(row: Sequence[Panel]) -> tuple[list[list[Any]], float]:
    """Which panel takes each place, and the height of them all."""
    aspect, others = row[0].aspect, list[Any](range(1, len(row)))
    if aspect > WIDE:
        return [[index] for index in range(len(row))], len(row) * (0.8 * WIDTH / aspect + 0.75)
    if not others:
        return [[0]], min(0.7 * WIDTH / aspect, 5.2)
    if len(others) == 1:
        return [[0, 0, 0, 1, 1]], 0.44 * WIDTH / max(aspect, 0.9) + 0.8
    columns = -(-len(others) // 2)
    others += ["."] * (2 * columns - len(others))
    lead = [0] * (3 if columns > 1 else 2)
    share = len(lead) / (len(lead) + columns)
    return [lead + others[:columns], lead + others[columns:]], 0.78 * share * WIDTH / max(
        aspect, 1
    ) + 0.8


def _draw(
    axes: Axes, panel: Panel, look: Look, render: Callable[[Panel], Array], *, is_small: bool
) -> None:
    if panel.is_solid:
        axes.imshow(render(panel))
        axes.set_axis_off()
        axes.set_title(panel.title)
        return
    scale = None if panel.array is None else look.scale([panel])
    draw_flat(axes, panel, scale)
    if is_small:
        _bare(axes)
    elif panel.view != "image":
        _key(axes)
    if scale is not None and np.ptp(panel.snapshot.arrays[str(panel.array)]) > 0:
        _bar(axes, scale, is_labelled=not is_small)


def _key(axes: Axes) -> None:
    """Under the panel: every line and shade in it, once."""
    handles, labels = axes.get_legend_handles_labels()
    if entries := dict(zip(labels, handles, strict=True)):
        is_wide = np.ptp(axes.get_xlim()) > WIDE * np.ptp(axes.get_ylim())
        below = axes.transAxes + ScaledTranslation(0, -0.42, axes.figure.dpi_scale_trans)
        place: Any = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
        axes.legend(
            entries.values(),
            entries,
            ncols=4 if is_wide else 2,
            frameon=False,
            fontsize=8,
            borderaxespad=0,
            **place,
        )


def _grid(rows: Rows, look: Look) -> Figure:
    panels, columns = [each for row in rows for each in row], max(map(len, rows))
    height = len(rows) * ((0.92 if look.limits else 0.78) * PANEL / panels[0].aspect + 0.3)
    figure = Figure(
        look.size or (PANEL * columns + 0.6 * bool(look.limits), height), DPI, layout="constrained"
    )
    grid = figure.subplots(len(rows), columns, squeeze=False)
    for line, row in zip(grid, rows, strict=True):
        for axes in line[len(row) :]:
            axes.remove()
        for axes, panel in zip(line, row, strict=False):
            alike = [each for each in panels if _kind(each) == _kind(panel)]
            scale = look.scale(alike if look.limits else [panel])
            draw_flat(axes, panel, scale)
            _bare(axes)
            if (
                not look.limits
                or panel is [each for each in row if _kind(each) == _kind(panel)][-1]
            ):
                _bar(axes, scale, is_labelled=panel is row[-1])
    return figure


def _kind(panel: Panel) -> str:
    """Only panels of one kind can share a scale."""
    array = str(panel.array)
    return panel.coefficient if array.startswith(panel.coefficient) else array


def _bare(axes: Axes) -> None:
    axes.set_axis_off()
    axes.title.set_fontsize(9.5)


def _bar(axes: Axes, scale: Scale, *, is_labelled: bool) -> None:
    (left, right), (low, high) = axes.get_xlim(), axes.get_ylim()
    thickness = 0.045 * min(1, (high - low) / (right - left) * 1.2) + 0.004
    place = axes.inset_axes((1 + thickness / 2, 0.08, thickness, 0.84))
    bar = axes.figure.colorbar(ScalarMappable(scale.norm, scale.colours), cax=place)
    bar.set_label(scale.label * is_labelled)
    plain_ticks(bar)


def _lines(summary: dict[str, Any], width: float) -> list[tuple[str, str, str]]:
    texts = [
        (f"Warning: {each}", COLOURS["warning"], "normal") for each in summary.get("warnings", [])
    ]
    if "inclusions" in summary:
        texts.insert(
            0, (headline(summary), COLOURS.get(summary.get("verdict", ""), "black"), "bold")
        )
    return [
        (line, colour, weight)
        for text, colour, weight in texts
        for line in textwrap.wrap(
            text, int(width * CHARACTERS * (1.05 if weight == "normal" else 1))
        )
    ]
