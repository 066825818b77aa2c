"""Large XDMF meshes that need no conversion: every rank reads its own part of the HDF5 file."""

import xml.etree.ElementTree as ElementTree
from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI  # noqa: F401

import dolfinx

from ...domains.distribute import from_parts
from ...errors import InputError
from ...support.arrays import Array
from ...support.parallel import Comm, together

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
