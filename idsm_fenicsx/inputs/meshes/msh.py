"""gmsh's own format, read by gmsh."""

import codecs
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ...domains.conversion import Block
from ...domains.session import with_gmsh
from ...errors import InputError
from ...support.arrays import Array
from .other import read_with_meshio

KINDS = {"Point": "vertex", "Prism": "wedge"}
ELEMENT_TAGS = re.compile(rb"(?m)^([ \t]*\d+[ \t]+\d+[ \t]+[2-9][ \t]+)(\d+)[ \t]+\d+")


def read_msh(path: Path) -> tuple[Array, list[Block]]:
    content = path.read_bytes().removeprefix(codecs.BOM_UTF8)
    content = content[max(content.find(b"$MeshFormat"), 0) :]
    if not content.startswith(b"$MeshFormat") or b"$EndElements" not in content:
        raise InputError("it is cut short: its elements do not end. Export it again.")
    version, binary = content[:64].split()[1:3]
    if version.startswith(b"2"):
        # Version 2 has a physical tag on each element, but gmsh keeps them by entity.
        if binary == b"1":
            return read_with_meshio(path, "gmsh")
        start, end = content.find(b"$Elements"), content.find(b"$EndElements")
        elements = ELEMENT_TAGS.sub(rb"\g<1>\2 1\2", content[start:end])
        content = content[:start] + elements + content[end:]
    # A copy, since gmsh would run any script that lies beside the original.
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "body.msh")
        copy.write_bytes(content)
        return with_gmsh(_read, copy)


def _read(gmsh: Any, path: Path) -> tuple[Array, list[Block]]:
    try:
        gmsh.merge(str(path))
        tags, coordinates, _ = gmsh.model.mesh.getNodes()
        order = np.argsort(tags)
        entities = gmsh.model.getEntities()
        blocks = [
            block for each in entities for block in _blocks(gmsh, each[0], each[1], tags[order])
        ]
    except Exception as error:  # gmsh raises nothing more precise
        cause = str(error).replace(str(path), "the file")
        raise InputError(f"gmsh cannot read it ({cause}).") from None
    return coordinates.reshape(-1, 3)[order], blocks


def _blocks(gmsh: Any, dim: int, entity: int, node_tags: Array) -> list[Block]:
    numbers = gmsh.model.getPhysicalGroupsForEntity(dim, entity)
    names = [*map(str, numbers), *(gmsh.model.getPhysicalName(dim, each) for each in numbers)]
    blocks = []
    for element_type, _, nodes in zip(*gmsh.model.mesh.getElements(dim, entity), strict=True):
        label, _, _, count, *_ = gmsh.model.mesh.getElementProperties(element_type)
        rows, kind = np.searchsorted(node_tags, nodes).reshape(-1, count), label.split()[0]
        groups = dict.fromkeys(filter(None, names), np.arange(len(rows)))
        blocks.append(Block(KINDS.get(kind, kind), rows, groups))
    return blocks
