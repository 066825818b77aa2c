"""Nodes, cells and groups from a mesh file, by the reader that its format needs."""

import codecs
from pathlib import Path

from ...domains.conversion import Block
from ...support.arrays import Array
from .abaqus import read_abaqus
from .msh import read_msh
from .other import read_with_meshio
from .vtk import read_vtk
from .xdmf import read_xdmf

BY_SUFFIX = {
    ".inp": read_abaqus,
    ".vtu": read_vtk,
    ".pvtu": read_vtk,
    ".vtk": read_vtk,
    ".xdmf": read_xdmf,
    ".xmf": read_xdmf,
}


def read_blocks(path: Path) -> tuple[Array, list[Block]]:
    with path.open("rb") as file:
        start = file.read(64).removeprefix(codecs.BOM_UTF8).lstrip()
    if start.startswith((b"$MeshFormat", b"$Comments")):
        return read_msh(path)
    return BY_SUFFIX.get(path.suffix.lower(), read_with_meshio)(path)
