"""Draw in a process of its own: without a driver VTK crashes, and the numbers must survive."""

import os
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..errors import InputError, SetupError
from ..support.child import ChildDiedError, in_child
from .folder import check_destination, publish_picture, staged
from .panels import Panel, overview
from .snapshot import Snapshot

type Rows = Sequence[Sequence[Panel]]


def draw(
    rows: Rows, path: str | os.PathLike[str] | None, summary: dict[str, Any] | None = None
) -> list[str]:
    """To a PNG file; or with no path, in a window or the notebook. Returns what the user must know.

    With a `summary`, the picture carries its verdict, its warnings and its readings.
    """
    if path is None:
        (_draw_in_notebook if "ipykernel" in sys.modules else _draw_in_window)(rows, summary)
        return []
    path = Path(path)
    if path.suffix.lower() != ".png":
        raise InputError(f"{path}: a picture's name must end in .png.")
    check_destination(path.parent, [path.name], [])
    with staged(path.parent) as stage:
        _safely(rows, stage / path.name, summary)
        return publish_picture(stage / path.name, path)


def draw_still(snapshot: Snapshot, picture: Path, report: Path) -> None:
    from .page import write_still_page

    _safely(overview(snapshot), picture, snapshot.summary)
    write_still_page(report, snapshot, picture)


def _safely(rows: Rows, path: Path, summary: dict[str, Any] | None) -> None:
    try:
        in_child(_render, rows, path, summary)
    except ChildDiedError as error:
        raise SetupError(
            f"The picture could not be drawn ({error.args[0] or 'VTK found no way to render'}). "
            "On Debian or Ubuntu, run: sudo apt-get install libegl1 libgl1 libgl1-mesa-dri"
        ) from None


def _render(rows: Rows, path: Path, summary: dict[str, Any] | None) -> None:
    try:
        from .charts import compose
        from .pictures import render

        compose(render(rows), summary).savefig(path)
    except Exception as error:
        raise ChildDiedError(f"{type(error).__name__}: {error}") from None


def _draw_in_notebook(rows: Rows, summary: dict[str, Any] | None) -> None:
    from IPython.display import Image, display

    with tempfile.TemporaryDirectory() as folder:
        _safely(rows, path := Path(folder, "picture.png"), summary)
        display(Image(path.read_bytes()))


def _draw_in_window(rows: Rows, _: dict[str, Any] | None) -> None:
    if sys.platform == "linux" and not (
        os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    ):
        raise SetupError(
            "There is no display to open a window on. Give a file to draw to, such as --out "
            "picture.png."
        )
    from .pictures import render

    render(rows, in_window=True)
