"""Draw in a process of its own: without a graphics driver VTK crashes, and must not take the
numbers with it.
"""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from ..errors import InputError, SetupError
from .folder import check_destination
from .panels import Panel


def draw(rows: Sequence[Sequence[Panel]], path: str | os.PathLike[str] | None) -> None:
    """To a PNG file; or with no path, in a window or the notebook."""
    if path is not None:
        _draw_file(rows, Path(path))
    elif "ipykernel" in sys.modules:
        _draw_in_notebook(rows)
    else:
        _draw_in_window(rows)


def _draw_file(rows: Sequence[Sequence[Panel]], path: Path) -> None:
    """Write the PNG whole, or not at all."""
    if path.suffix.lower() != ".png":
        raise InputError(f"{path}: a picture's name must end in .png.")
    check_destination(path.parent, [path.name], [])
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".partial-{os.getpid()}.png")
    # The child must not take itself for a rank of the parent's MPI job.
    environment = {
        key: value for key, value in os.environ.items() if not key.startswith(("PMI", "OMPI_"))
    }
    environment["PYTHONPATH"] = os.pathsep.join(filter(None, sys.path))
    command = [sys.executable, "-m", __name__, str(partial)]
    # Not a pipe: once PETSc or gmsh is loaded, writing to a child that has died kills this process
    # too.
    with tempfile.TemporaryFile(dir=path.parent) as panels:
        pickle.dump(rows, panels)
        panels.seek(0)
        done = subprocess.run(
            command, stdin=panels, capture_output=True, env=environment, check=False
        )
    if done.returncode or not partial.exists():
        partial.unlink(missing_ok=True)
        said = (
            done.stderr.decode(errors="replace").strip().splitlines() if done.returncode > 0 else []
        )
        raise SetupError(
            "The picture could not be drawn "
            f"({said[-1] if said else 'VTK found no way to render'}). "
            "On Debian or Ubuntu, run: sudo apt-get install libegl1 libgl1 libgl1-mesa-dri"
        )
    partial.replace(path)


def _draw_in_notebook(rows: Sequence[Sequence[Panel]]) -> None:
    from IPython.display import Image, display

    with tempfile.TemporaryDirectory() as folder:
        _draw_file(rows, path := Path(folder, "picture.png"))
        display(Image(path.read_bytes()))


def _draw_in_window(rows: Sequence[Sequence[Panel]]) -> None:
    if sys.platform == "linux" and not (
        os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    ):
        raise SetupError(
            "There is no display to open a window on. Give a file to draw to, such as --out "
            "picture.png."
        )
    from .pictures import render

    render(rows, None)


if __name__ == "__main__":
    from .pictures import render

    render(pickle.load(sys.stdin.buffer), Path(sys.argv[1]))
