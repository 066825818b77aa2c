"""A whole picture: words on top, then the panels with the answer largest, then the readings."""

import logging
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FuncFormatter, MaxNLocator
from matplotlib.transforms import ScaledTranslation

from ..errors import InputError, suggestion
from ..support.arrays import Array
from .charts import chart_height, draw_charts, plain_ticks
from .flat import draw_flat, is_mathematics
from .panels import Panel, Rows
from .styles import DPI, PLAIN, Scale, scale_of
from .words import headline

WIDTH, PANEL, LINE = 10.0, 2.7, 0.21  # inches: of a picture, of a grid's panel, and of a line
KEY = 0.5  # inches, for the legend under a row
CHARACTERS = 11.5  # in an inch
WIDE = 2.2  # a body of a larger aspect has its panels one above another
TAIL = 0.01  # of the body: the most that a robust scale leaves out at either end
OUTLYING = 0.25  # of the range of the rest: a smooth peak's tip rises less, and is kept
PLAIN_DIGITS = 1e-3, 1e5  # outside these, a bar's ticks share a power of ten
SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
COLOURS = {"unexplained": "#b3261e", "warning": "#8a5a00"}


@dataclass(frozen=True)
class Look:
    """`size` is in inches. `limits` are the ends of the colour scale; True shares one that fits.

    A `robust` scale leaves outliers out. `labels` name the rows of a grid.
    """

    size: tuple[float, float] | None = None
    limits: tuple[float, float] | bool | None = None
    cmap: str | None = None
    robust: bool = False
    labels: Sequence[str] = ()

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
        if self.robust and not isinstance(self.limits, tuple):
            scale = scale_of(panels, _without_outliers(panels, scale))
        if isinstance(scale.norm, LogNorm) and not (scale.norm.vmin or 0) > 0:
            raise InputError("This scale is logarithmic, so its limits must be positive.")
        return replace(scale, colours=matplotlib.colormaps[self.cmap]) if self.cmap else scale


def _without_outliers(panels: Sequence[Panel], scale: Scale) -> tuple[float, float]:
    """The scale's ends, each moved in to a quantile if a few cells lie far beyond that."""
    values, sizes = _shown(panels, scale), np.concatenate([each.cell_sizes for each in panels])
    first, last = np.quantile(values, [TAIL, 1 - TAIL], weights=sizes, method="inverted_cdf")
    low, high = scale.norm.inverse(np.array([0.0, 1.0]))
    if (reach := OUTLYING * (last - first)) > 0:  # or the few cells are all there is to see
        low = first if values.min() < first - reach else low
        high = last if values.max() > last + reach else high
    return float(low), float(high)


def _shown(panels: Sequence[Panel], scale: Scale) -> Array:
    return scale.shown(np.concatenate([each.snapshot.arrays[str(each.array)] for each in panels]))


class _Typeset(Figure):
    """A figure with mathematics. Few readers have TeX's fonts, so every file carries its own."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        fonts = logging.getLogger("fontTools")
        level = fonts.level
        fonts.setLevel(logging.ERROR)  # it remarks on those fonts' dates
        try:
            with matplotlib.rc_context(PLAIN | {"svg.fonttype": "path"}):
                super().savefig(*arguments, **options)
        finally:
            fonts.setLevel(level)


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
        _bar(axes, panel, scale, is_labelled=not is_small)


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
    width = PANEL * columns + 0.6 * bool(look.limits) + LINE * bool(look.labels)
    texts = [*look.labels, *(each.title for each in panels)]
    kind = _Typeset if any(map(is_mathematics, texts)) else Figure
    size = look.size or (width, height)
    # The labels get a margin of their own: beside panels of a fixed aspect, the layout clips them.
    margin = LINE / size[0] if look.labels else 0.0
    figure = kind(size, DPI, layout=ConstrainedLayoutEngine(rect=(margin, 0, 1 - margin, 1)))
    grid = figure.subplots(len(rows), columns, squeeze=False)
    for line, row in zip(grid, rows, strict=True):
        for axes in line[len(row) :]:
            axes.remove()
        for axes, panel in zip(line, row, strict=False):
            alike = [each for each in panels if _kind(each) == _kind(panel)]
            scale = look.scale(alike if look.limits else [panel])
            draw_flat(axes, panel, scale)
            _bare(axes)
            for outline in axes.findobj(ContourSet):  # so that it shows on a dark peak, and in grey
                outline.set_path_effects([withStroke(linewidth=2, foreground="white")])
            if (
                not look.limits
                or panel is [each for each in row if _kind(each) == _kind(panel)][-1]
            ):
                _bar(axes, panel, scale, is_labelled=panel is row[-1])
    for axes, label in zip(grid[:, 0], look.labels, strict=False):
        _label(axes, label)
    return figure


def _label(axes: Axes, label: str) -> None:
    beside = axes.transAxes + ScaledTranslation(-LINE / 2, 0, axes.figure.dpi_scale_trans)
    text = axes.text(0, 0.5, label, transform=beside, rotation=90, ha="center", va="center")
    text.set(size=axes.title.get_fontsize(), parse_math=is_mathematics(label), in_layout=False)


def _kind(panel: Panel) -> str:
    """Only panels of one kind can share a scale."""
    array = str(panel.array)
    return panel.coefficient if array.startswith(panel.coefficient) else array


def _bare(axes: Axes) -> None:
    axes.set_axis_off()
    axes.title.set_fontsize(9.5)


def _bar(axes: Axes, panel: Panel, scale: Scale, *, is_labelled: bool) -> None:
    (left, right), (low, high) = axes.get_xlim(), axes.get_ylim()
    thickness = 0.045 * min(1, (high - low) / (right - left) * 1.2) + 0.004
    place = axes.inset_axes((1 + thickness / 2, 0.08, thickness, 0.84))
    values, (least, most) = _shown([panel], scale), scale.norm.inverse(np.array([0.0, 1.0]))
    slack = 1e-9 * (most - least)
    beyond = bool(values.min() < least - slack), bool(values.max() > most + slack)
    arrows = {(True, False): "min", (False, True): "max", (True, True): "both"}.get(beyond)
    bar = axes.figure.colorbar(ScalarMappable(scale.norm, scale.colours), cax=place, extend=arrows)
    bar.set_label(scale.label * is_labelled)
    plain_ticks(bar)
    if isinstance(scale.norm, LogNorm):
        return
    bar.locator = MaxNLocator(5, steps=[1, 2, 5, 10])
    if not PLAIN_DIGITS[0] <= (largest := max(abs(least), abs(most))) < PLAIN_DIGITS[1]:
        power = int(np.floor(np.log10(largest)))
        bar.formatter = FuncFormatter(lambda value, _: f"{value / 10.0**power:.6g}")
        place.set_title(f"×10{str(power).translate(SUPERSCRIPTS)}", size=8, loc="left", pad=4)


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
