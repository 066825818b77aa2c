"""Draw to a file, a window or a notebook. VTK renders in a process of its own, since without a
driver it crashes, and the numbers must survive.
"""

import io
import itertools
import os
import sys
from pathlib import Path
from typing import Any, Literal

from ..errors import InputError, SetupError
from ..findings.inclusion import Inclusion
from ..support.arrays import Array
from ..support.child import ChildDiedError, in_child
from .folder import STAMPS, check_destination, publish_picture, staged
from .panels import Panel, Rows, overview
from .snapshot import Snapshot

# Of its width and its height: the letters keep their size, so that they can be read in print.
ON_A_PAGE = 0.84, 0.95

type Returning = Literal["figure", "plotter"] | None


def draw(
    rows: Rows,
    path: str | os.PathLike[str] | None,
    summary: dict[str, Any] | None = None,
    returning: Returning = None,
    dpi: int | None = None,
    **look: Any,
) -> tuple[Any, list[str]]:
    """Returns what was asked for, and what the user must know.

    With a `summary`, the picture carries its verdict, its warnings and its readings. With neither
    a path nor anything to return, it opens in a window or the notebook.
    """
    if returning not in (None, "figure", "plotter"):
        raise InputError("returning must be 'figure' or 'plotter'.")
    if dpi is not None and not 20 <= dpi <= 1200:
        raise InputError("dpi must lie between 20 and 1200.")
    if path is None and returning is None and "ipykernel" not in sys.modules:
        _check_display()
        _plotter(rows).show(title="idsm")
        return None, []
    figure, said = (
        None if path is None and returning == "plotter" else _figure(rows, summary, **look),
        [],
    )
    if figure is not None and path is not None:
        if (path := Path(path)).suffix.lower() not in STAMPS:
            raise InputError(f"{path}: a picture's name must end in .png, .pdf or .svg.")
        check_destination(path.parent, [path.name], [])
        with staged(path.parent) as stage:
            _save(figure, stage / path.name, path.suffix.lower(), dpi)
            said = publish_picture(stage / path.name, path)
    elif returning is None:
        from IPython.display import Image, display

        _save(figure, png := io.BytesIO(), ".png")
        display(Image(png.getvalue()))
    return _plotter(rows) if returning == "plotter" else returning and figure, said


def draw_still(
    snapshot: Snapshot, candidates: list[Inclusion], picture: Path, report: Path
) -> None:
    """The page has the words as text, so it takes the picture's other parts, each by itself."""
    from .page import write_still_page

    figure = _figure(overview(snapshot), snapshot.summary)
    _save(figure, picture, ".png")
    write_still_page(report, snapshot, candidates, _parts(figure))


def bare_picture(snapshot: Snapshot) -> Any:
    """The panels alone, as an image."""
    return _parts(_figure(overview(snapshot), snapshot.summary))[0]


def _parts(figure: Any) -> list[Any]:
    """Its panels, and its charts if it has any."""
    from PIL import Image

    from .styles import DPI, PRINTED_DPI

    figure.set_size_inches(figure.get_size_inches() * ON_A_PAGE)
    _save(figure, png := io.BytesIO(), ".png", PRINTED_DPI)
    whole, (top, *_, bottom) = Image.open(png), figure.subfigs
    first, last = (round(each.bbox.height * PRINTED_DPI / DPI) for each in (top, bottom))
    cuts = [first, whole.height - last] + [whole.height] * (last > PRINTED_DPI / 10)
    return [whole.crop((0, low, whole.width, high)) for low, high in itertools.pairwise(cuts)]


def _figure(rows: Rows, summary: dict[str, Any] | None, **look: Any) -> Any:
    from .figure import Look, compose

    return compose(rows, summary, Look(**look), _rendered)


def _save(figure: Any, target: Any, suffix: str, dpi: int | None = None) -> None:
    import matplotlib

    from .styles import PLAIN

    with matplotlib.rc_context(PLAIN):
        figure.savefig(
            target, format=suffix[1:], dpi=dpi or ("figure" if suffix == ".png" else 300)
        )


def _plotter(rows: Rows) -> Any:
    from .solid import plotter_of

    return plotter_of(rows)


def _rendered(panel: Panel) -> Array:
    try:
        return in_child(_render, panel)
    except ChildDiedError as error:
        raise SetupError(
            f"The picture could not be drawn ({error.args[0] or 'VTK found no way to render'}). "
            "On Debian or Ubuntu, run: sudo apt-get install libegl1 libgl1 libgl1-mesa-dri"
        ) from None


def _render(panel: Panel) -> Array:
    try:
        from .solid import pixels_of

        return pixels_of(panel)
    except Exception as error:
        raise ChildDiedError(f"{type(error).__name__}: {error}") from None


def _check_display() -> None:
    if sys.platform == "linux" and not (
        os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    ):
        raise SetupError(
            "There is no display to open a window on. Give a file to draw to, such as --out "
            "picture.png."
        )
