"""Colours, fonts and text for the pictures."""

from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pyvista
from matplotlib.colors import ListedColormap

from ..support.arrays import Array

FONT = str(
    Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf")
)  # VTK's own font has no Greek
INK, FAINT, TRUTH = "#1a1a1a", "#9a9a9a", "#00a050"
FAINT_INK, BLIND = "#666666", "#c4c4c4"
BELOW, ABOVE, NEUTRAL = "#4c8fc4", "#dc6c56", "#f4f4f4"


def literal(text: str) -> str:
    """VTK reads $…$ as mathematics and | as a column break."""
    return text.replace("$", "\\$").replace("|", "∣")


def style_text(text_property: Any, size: int, colour: str = INK) -> None:
    text_property.SetFontFamily(4)  # VTK_FONT_FILE
    text_property.SetFontFile(FONT)
    text_property.SetFontSize(size)
    text_property.SetColor(pyvista.Color(colour).float_rgb)
    text_property.SetLineSpacing(1.5)
    text_property.SetBold(False)
    text_property.SetItalic(False)


def caption(
    plotter: pyvista.Plotter, text: str, place: tuple[float, float], size: int, colour: str = INK
) -> None:
    """Text centred on a point given as fractions of the panel."""
    actor = plotter.add_text(literal(text), position=place, viewport=True)
    style_text(actor.GetTextProperty(), size, colour)
    actor.GetTextProperty().SetJustificationToCentered()
    actor.GetTextProperty().SetVerticalJustificationToCentered()


def label(plotter: pyvista.Plotter, text: str, point: Array, size: int, colour: str = INK) -> None:
    """Text centred on a point of the scene, and drawn over it."""
    actor = pyvista.Text(literal(text))
    actor.GetPositionCoordinate().SetCoordinateSystemToWorld()
    actor.GetPositionCoordinate().SetValue(*point)
    style_text(actor.GetTextProperty(), size, colour)
    actor.GetTextProperty().SetJustificationToCentered()
    actor.GetTextProperty().SetVerticalJustificationToCentered()
    plotter.add_actor(actor, reset_camera=False)


def about_background(
    values: Array, background: float
) -> tuple[ListedColormap, tuple[float, float]]:
    """A colour map over the values' own range that is white at the background, blue below and red
    above.
    """
    low, high = min(float(values.min()), background), max(float(values.max()), background)
    if high - low <= 1e-12 * abs(background):
        low, high = (
            background - (abs(background) or 1) / 100,
            background + (abs(background) or 1) / 100,
        )
    # Each side has its own scale, since a conductivity has far less room below its background than
    # above.
    changes, least = (
        np.linspace(low, high, 256) - background,
        0.3 * max(high - background, background - low),
    )
    places = 0.5 + 0.47 * changes / np.maximum(
        np.where(changes > 0, high - background, background - low), least
    )
    return ListedColormap(matplotlib.colormaps["RdBu_r"](places)), (low, high)


def colour_bar(plotter: pyvista.Plotter, title: str, limits: tuple[float, float]) -> None:
    """Under the panel's last mesh, with as many digits as tell its ends apart."""
    digits = int(np.clip(3 + np.log10(max(map(abs, limits)) / (limits[1] - limits[0])), 3, 8))
    # pyvista shares one bar, and its range, between meshes with the same title.
    bar = plotter.add_scalar_bar(
        f"panel {len(plotter.scalar_bars)}",
        n_labels=3,
        fmt=f"%.{digits}g",
        position_x=0.17,
        position_y=0.05,
        width=0.66,
        height=0.08,
        vertical=False,
        unconstrained_font_size=True,
    )
    bar.SetTitle("")
    style_text(bar.GetLabelTextProperty(), 14)
    caption(plotter, title, (0.5, 0.025), 14)
