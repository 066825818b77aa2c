"""VTK's formats, read by VTK: meshio keeps only the last piece of a file, and no voxels."""

from pathlib import Path

import numpy as np

from ...domains.conversion import Block
from ...errors import InputError
from ...support.arrays import Array
from ...support.child import ChildDiedError, in_child
from .tags import groups_of, region_numbers

GRID_ORDER = {"pixel": ("quad", [0, 1, 3, 2]), "voxel": ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6])}
PREFIXES = ("biquadratic_", "triquadratic_", "quadratic_", "lagrange_", "linear_")


def read_vtk(path: Path) -> tuple[Array, list[Block]]:
    """In a process of its own, since VTK crashes on some files that are cut short."""
    try:
        return in_child(_read, path)
    except ChildDiedError:
        raise InputError("it is cut short, or VTK cannot read it. Export it again.") from None


def _read(path: Path) -> tuple[Array, list[Block]]:
    import pyvista

    try:
        with pyvista.VtkErrorCatcher(raise_errors=True, send_to_logging=False):
            grid = pyvista.read(path).cast_to_unstructured_grid()
    except Exception as error:  # VTK's errors have no type of their own
        cause = str(error).strip().splitlines()[-1][:200] if str(error).strip() else ""
        raise InputError(f"it is cut short, or VTK cannot read it ({cause}).") from None
    numbers, blocks = region_numbers(dict(grid.cell_data.items())), []
    starts = np.asarray(grid.cell_offsets if hasattr(grid, "cell_offsets") else grid.offset)
    kinds = np.column_stack([grid.celltypes, np.diff(starts)])
    for cell_type, count in np.unique(kinds, axis=0):
        cells = np.flatnonzero((kinds == [cell_type, count]).all(axis=1))
        kind = pyvista.CellType(cell_type).name.lower()
        for prefix in PREFIXES:
            kind = kind.removeprefix(prefix)
        kind, order = GRID_ORDER.get(kind, ("line" if kind == "edge" else kind, np.arange(count)))
        nodes = grid.cell_connectivity[starts[cells, None] + order]
        blocks.append(Block(kind, nodes, groups_of(None if numbers is None else numbers[cells])))
    return np.asarray(grid.points, dtype=float), blocks
