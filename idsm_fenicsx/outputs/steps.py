"""A series' cell arrays as XDMF: a list of steps in XML, whose numbers are in one binary file.

Both only grow, and the list is whole after every step, so a run that is killed leaves it readable.
"""

import errno
import os
from pathlib import Path
from typing import BinaryIO, Self
from xml.sax.saxutils import quoteattr

import numpy as np

from ..support.arrays import Array
from .snapshot import ARRAYS, SERIES, Snapshot

HEAD = (
    '<?xml version="1.0"?>\n<Xdmf Version="3.0"><Domain>'
    '<Grid GridType="Collection" CollectionType="Temporal">\n'
)
TAIL = b"</Grid></Domain></Xdmf>\n"


class Steps:
    def __init__(self, folder: Path, grid: Snapshot) -> None:
        self._list, self._numbers = ((folder / name).open("wb", 0) for name in (SERIES, ARRAYS))
        _write(self._list, HEAD.encode() + TAIL)
        kind = "Triangle" if grid.dim == 2 else "Tetrahedron"
        self._mesh = (
            f'<Topology TopologyType="{kind}" NumberOfElements="{len(grid.cells)}">'
            f"{self._stored(grid.cells.astype('<i4'))}</Topology>"
            f'<Geometry GeometryType="XYZ">{self._stored(grid.points.astype("<f8"))}</Geometry>'
        )
        self._latest: dict[str, tuple[Array, str]] = {}

    def append(self, time: float, arrays: dict[str, Array]) -> None:
        """An array that has not changed is not stored again."""
        parts = [f'<Grid Name="frame"><Time Value="{float(time)!r}"/>', self._mesh]
        for name, values in arrays.items():
            if name not in self._latest or not np.array_equal(self._latest[name][0], values):
                self._latest[name] = values, self._stored(values.astype("<f8"))
            item = self._latest[name][1]
            parts.append(f'<Attribute Name={quoteattr(name)} Center="Cell">{item}</Attribute>')
        self._list.seek(-len(TAIL), 2)
        _write(self._list, "".join([*parts, "</Grid>\n"]).encode() + TAIL)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._list.close()
        self._numbers.close()

    def _stored(self, values: Array) -> str:
        start, kind = self._numbers.tell(), "Float" if values.dtype.kind == "f" else "Int"
        _write(self._numbers, values.tobytes())
        return (
            f'<DataItem Format="Binary" Endian="Little" NumberType="{kind}" '
            f'Precision="{values.itemsize}" Dimensions="{" ".join(map(str, values.shape))}" '
            f'Seek="{start}">{ARRAYS}</DataItem>'
        )


def cut(file: Path, length: int) -> None:
    """Take one of a series' files back to an earlier length, which needs no free space."""
    with file.open("r+b", 0) as content:
        content.truncate(length)
        if file.name == SERIES:
            content.seek(length - len(TAIL))
            content.write(TAIL)


def _write(file: BinaryIO, content: bytes) -> None:
    if file.write(content) < len(content):  # an unbuffered file takes what fits, and says no more
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
