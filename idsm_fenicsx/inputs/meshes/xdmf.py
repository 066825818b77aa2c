"""XDMF meshes: with tags as DOLFINx writes them, and large plain ones that all ranks read."""

import xml.etree.ElementTree as ElementTree
from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI  # noqa: F401

import dolfinx
import numpy as np

from ...domains.conversion import Block
from ...domains.distribute import from_parts
from ...errors import InputError
from ...support.arrays import Array
from ...support.parallel import Comm, together
from .other import read_with_meshio
from .tags import groups_of, region_numbers

PARALLEL_READ_CELLS = 500_000


@dataclass(frozen=True)
class PlainXdmf:
    store: Path
    vertices: str
    cells: str
    cell_count: int


def large_plain_xdmf(path: Path) -> PlainXdmf | None:
    """Where the arrays are, if the file holds one large grid of simplices and no tags."""
    if path.suffix.lower() != ".xdmf":
        return None
    try:
        (grid,) = ElementTree.parse(path).iter("Grid")
        (topology,), (geometry,) = grid.findall("Topology"), grid.findall("Geometry")
        kind = topology.attrib["TopologyType"].lower(), geometry.attrib["GeometryType"]
        count = int(topology[0].attrib["Dimensions"].split()[0])
        (store, vertices), (_, cells) = (
            (each[0].text or "").strip().split(":") for each in (geometry, topology)
        )
    except (ElementTree.ParseError, ValueError, LookupError):
        return None  # the ordinary reader will read it, or say what is wrong
    plain = kind in (("triangle", "XY"), ("tetrahedron", "XYZ")) and not grid.findall("Attribute")
    return (
        PlainXdmf(path.parent / store, vertices, cells, count)
        if plain and count >= PARALLEL_READ_CELLS
        else None
    )


def read_in_parallel(comm: Comm, xdmf: PlainXdmf) -> dolfinx.mesh.Mesh:
    """Through h5py, since DOLFINx's own HDF5 may lack the compression that meshio writes with.

    Collective.
    """
    import h5py

    def own_rows() -> list[Array]:
        try:
            with h5py.File(xdmf.store) as file:
                tables = file[xdmf.vertices], file[xdmf.cells]
                return [
                    each[
                        len(each) * comm.rank // comm.size : len(each)
                        * (comm.rank + 1)
                        // comm.size
                    ]
                    for each in tables
                ]
        except (OSError, KeyError) as error:
            raise InputError(
                f"The mesh's arrays in {xdmf.store} are missing or cut short ({error})."
            ) from None

    return from_parts(comm, *together(comm, own_rows))


def read_xdmf(path: Path) -> tuple[Array, list[Block]]:
    """meshio reads one grid. DOLFINx adds a grid for each set of tags, on the same nodes."""
    try:
        grids = [
            each
            for each in ElementTree.parse(path).iter("Grid")
            if each.find("Topology") is not None
        ]
        if (
            len(grids) == 1
            and grids[0].findall("Topology")[0].get("TopologyType", "").lower() == "mixed"
        ):
            return read_with_meshio(path, "xdmf")
        geometries = [each for grid in grids for each in grid.findall("Geometry")]
        if len({(each[0].text or "").strip() for each in geometries}) > 1:
            raise InputError("it holds several meshes. Write one to a file.")
        points = _numbers(path, geometries[0][0]).astype(float)
        return points, [_block(path, grid) for grid in grids]
    except InputError:
        raise
    except (ElementTree.ParseError, OSError, ValueError, LookupError) as error:
        raise InputError(f"it is cut short, or its arrays are missing ({error}).") from None


def _block(path: Path, grid: ElementTree.Element) -> Block:
    (topology,) = grid.findall("Topology")
    kind = (topology.get("TopologyType") or topology.attrib["Type"]).lower().partition("_")[0]
    kind = {"polyline": "line", "edge": "line", "polyvertex": "vertex", "tet": "tetra"}.get(
        kind, kind
    )
    on_cells = [each for each in grid.findall("Attribute") if each.get("Center") == "Cell"]
    arrays = {each.get("Name", ""): _numbers(path, each[0]) for each in on_cells}
    nodes = _numbers(path, topology[0]).astype(int)
    return Block(kind, nodes.reshape(len(nodes), -1), groups_of(region_numbers(arrays)))


def _numbers(path: Path, item: ElementTree.Element) -> Array:
    text, shape = (item.text or "").strip(), [*map(int, item.attrib["Dimensions"].split())]
    if item.get("Format") == "HDF":
        import h5py

        store, _, name = text.rpartition(":")
        with h5py.File(path.parent / store) as file:
            return np.reshape(file[name][()], shape)
    if item.get("Format") == "Binary":
        letter = (item.get("DataType") or item.get("NumberType") or "Float")[0].lower()
        return np.fromfile(path.parent / text, f"{letter}{item.get('Precision', 4)}").reshape(shape)
    return np.array(text.split(), dtype=float).reshape(shape)
