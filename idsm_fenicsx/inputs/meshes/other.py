"""The formats that meshio reads and that have no reader of their own here."""

import io
import re
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np

from ...domains.conversion import Block
from ...errors import InputError
from ...support.arrays import Array
from ...support.reporting import warn
from .tags import groups_of, region_numbers

TRIED = (".msh", ".mesh", ".meshb", ".med", ".vol", ".xdmf", ".xmf")
LOSSES = re.compile(r"cannot handle|skipping|not supported|unsupported", re.IGNORECASE)


def read_with_meshio(path: Path, file_format: str | None = None) -> tuple[Array, list[Block]]:
    import meshio

    if path.suffix.lower() in (".dat", ".tec") and path.read_bytes().upper().count(b"\nZONE") > 1:
        raise InputError("it has several zones, and meshio reads only one. Merge them.")
    chatter = io.StringIO()
    try:
        with redirect_stdout(chatter), redirect_stderr(chatter):
            mesh = meshio.read(path, file_format)
    except (Exception, SystemExit) as error:  # meshio raises many kinds, or prints and exits
        reason = "" if isinstance(error, SystemExit) else f" ({type(error).__name__}: {error})"
        raise InputError(
            f"it is cut short, or is not a mesh that meshio reads{reason}. Export it again."
        ) from None
    if LOSSES.search(said := " ".join(chatter.getvalue().split())):
        raise InputError(f"it has parts that cannot be used ({said})")
    ends = np.cumsum([len(cells) for cells in mesh.cells])
    if path.suffix.lower() not in TRIED:
        warn(
            f"meshio read {ends[-1:].sum():,} elements from {path.name}. It may drop parts of "
            "this format in silence, so compare that with what you exported."
        )
    columns = {
        name: np.concatenate([np.ravel(each) for each in arrays])
        for name, arrays in mesh.cell_data.items()
        if sum(map(np.size, arrays)) == ends[-1]
    }
    numbers, blocks = region_numbers(columns), []
    for index, (cells, end) in enumerate(zip(mesh.cells, ends, strict=True)):
        groups = groups_of(None if numbers is None else numbers[end - len(cells) : end])
        for number, rows in list(groups.items()):
            names = list(getattr(mesh, "cell_tags", {}).get(int(number), []))  # MED's families
            key = [int(number), cells.dim]
            names += [name for name, pair in mesh.field_data.items() if list(np.ravel(pair)) == key]
            groups |= {name: np.union1d(groups.get(name, rows), rows) for name in names}
        for name, sets in mesh.cell_sets.items():
            if not name.startswith("gmsh:") and sets[index] is not None and len(sets[index]):
                groups[name] = np.asarray(sets[index])
        blocks.append(Block(cells.type, cells.data, groups))
    return np.asarray(mesh.points, dtype=float), blocks
