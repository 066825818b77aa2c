"""Nodes, cells and groups from a mesh file: by gmsh for its own format, and by meshio for the rest."""

import codecs
import io
import re
import tempfile
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from ...domains.conversion import Block
from ...domains.ellipse import gmsh_session
from ...errors import InputError
from ...support.arrays import Array

GMSH_KINDS = {"Point": "vertex", "Prism": "wedge"}
NOT_GROUPS = ("geometrical", "original", "ghost", "vtk", "cellid", "elementid")


def read_blocks(path: Path) -> tuple[Array, list[Block]]:
    with path.open("rb") as file:
        start = file.read(64).removeprefix(codecs.BOM_UTF8).lstrip()
    return (
        _read_gmsh(path) if start.startswith((b"$MeshFormat", b"$Comments")) else _read_meshio(path)
    )


def _read_gmsh(path: Path) -> tuple[Array, list[Block]]:
    content = path.read_bytes().removeprefix(codecs.BOM_UTF8)
    content = content[max(content.find(b"$MeshFormat"), 0) :]
    if not content.startswith(b"$MeshFormat") or not re.search(rb"\$EndElements", content):
        raise InputError("it is cut short: its elements do not end. Export it again.")
    # A copy, since gmsh would run any script that lies beside the original.
    with tempfile.TemporaryDirectory() as folder, gmsh_session() as gmsh:
        copy = Path(folder, "body.msh")
        copy.write_bytes(content)
        try:
            gmsh.merge(str(copy))
            tags, coordinates, _ = gmsh.model.mesh.getNodes()
            order = np.argsort(tags)
            entities = gmsh.model.getEntities()
            blocks = [
                block
                for dim, entity in entities
                for block in _gmsh_blocks(gmsh, dim, entity, tags[order])
            ]
        except Exception as error:  # gmsh raises nothing more precise
            raise InputError(
                f"gmsh cannot read it ({str(error).replace(str(copy), path.name)})."
            ) from None
    return coordinates.reshape(-1, 3)[order], blocks


def _gmsh_blocks(gmsh: Any, dim: int, entity: int, node_tags: Array) -> list[Block]:
    numbers = gmsh.model.getPhysicalGroupsForEntity(dim, entity)
    names = [
        name
        for number in numbers
        for name in (str(number), gmsh.model.getPhysicalName(dim, number))
        if name
    ]
    blocks = []
    for element_type, _, nodes in zip(*gmsh.model.mesh.getElements(dim, entity), strict=True):
        label, _, _, count, *_ = gmsh.model.mesh.getElementProperties(element_type)
        rows = np.searchsorted(node_tags, nodes).reshape(-1, count)
        kind = label.split()[0]
        blocks.append(
            Block(GMSH_KINDS.get(kind, kind), rows, dict.fromkeys(names, np.arange(len(rows))))
        )
    return blocks


def _read_meshio(path: Path) -> tuple[Array, list[Block]]:
    import meshio

    chatter = io.StringIO()
    try:
        with redirect_stdout(chatter), redirect_stderr(chatter):
            mesh = meshio.read(path)
    except (Exception, SystemExit) as error:  # meshio raises many kinds, or prints and exits
        reason = "" if isinstance(error, SystemExit) else f" ({type(error).__name__}: {error})"
        raise InputError(
            f"it is cut short, or is not a mesh that meshio reads{reason}. Export it again."
        ) from None
    if "cannot handle" in (said := " ".join(chatter.getvalue().split())):
        raise InputError(f"it has cells that cannot be used ({said})")
    tags = _tag_arrays(mesh)
    blocks = []
    for index, cells in enumerate(mesh.cells):
        groups = {
            name: np.asarray(rows[index])
            for name, rows in mesh.cell_sets.items()
            if not name.startswith("gmsh:") and rows[index] is not None and len(rows[index])
        }
        for number in np.unique(tags[index]) if tags else []:
            names = [
                name
                for name, pair in mesh.field_data.items()
                if list(np.ravel(pair)) == [number, cells.dim]
            ]
            groups |= dict.fromkeys(
                [str(int(number)), *names], np.flatnonzero(np.ravel(tags[index]) == number)
            )
        blocks.append(Block(cells.type, cells.data, groups))
    return np.asarray(mesh.points, dtype=float), blocks


def _tag_arrays(mesh: Any) -> list[Array]:
    """The cell data that number the regions: gmsh's physical tags, or else the first with a few
    whole values.
    """
    for name in sorted(mesh.cell_data, key=lambda name: "physical" not in name.lower()):
        arrays = mesh.cell_data[name]
        if not any(word in name.lower() for word in NOT_GROUPS) and all(
            each.size == len(each) for each in arrays
        ):
            values = np.unique(np.concatenate([np.ravel(each) for each in arrays]))
            if (
                values.dtype.kind in "fiu"
                and len(values) <= 1000
                and (values == np.round(values)).all()
            ):
                return list(arrays)
    return []
