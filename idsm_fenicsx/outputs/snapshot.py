"""A result as plain arrays, and its files: the field as VTU or PVTU, the inclusions as CSV, the
summary as JSON.
"""

import csv
import json
import math
import xml.etree.ElementTree as ElementTree
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from ..errors import InputError
from ..findings.inclusion import Inclusion
from ..support.arrays import Array

FORMAT = 1
FRAMES, ARRAYS = "frames.csv", "series.bin"
REPORT, MOVIE, SERIES = "report.html", "movie.gif", "series.xdmf"
SUMMARY, INCLUSIONS, PICTURE = "summary.json", "inclusions.csv", "picture.png"


CRACKS, CANDIDATES = "cracks.vtu", "candidates.csv"


@dataclass(frozen=True)
class Snapshot:
    """`points` have three coordinates; `arrays` have one value for each cell."""

    points: Array
    cells: Array
    arrays: dict[str, Array]
    inclusions: list[Inclusion] = field(default_factory=list)
    summary: dict[str, Any] = field(default_factory=dict)

    def of_cells(self, kept: Array) -> "Snapshot":
        used, cells = np.unique(self.cells[kept], return_inverse=True)
        arrays = {name: each[kept] for name, each in self.arrays.items()}
        return replace(
            self, points=self.points[used], cells=cells.reshape(-1, self.dim + 1), arrays=arrays
        )

    @property
    def dim(self) -> int:
        return int(self.cells.shape[1] - 1)


def write_piece(path: Path, piece: Snapshot) -> None:
    cells = [("triangle" if piece.dim == 2 else "tetra", piece.cells.astype(np.int64))]
    arrays = {name: [values.astype(float)] for name, values in piece.arrays.items()}
    meshio.vtu.write(path, meshio.Mesh(piece.points, cells, cell_data=arrays), compression="zlib")


def write_index(path: Path, pieces: list[str], arrays: list[str]) -> None:
    """The PVTU file that joins the ranks' pieces."""
    root = ElementTree.Element(
        "VTKFile", type="PUnstructuredGrid", version="0.1", byte_order="LittleEndian"
    )
    grid = ElementTree.SubElement(root, "PUnstructuredGrid", GhostLevel="0")
    ElementTree.SubElement(
        ElementTree.SubElement(grid, "PPoints"),
        "PDataArray",
        type="Float64",
        NumberOfComponents="3",
    )
    cell_data = ElementTree.SubElement(grid, "PCellData")
    for name in arrays:
        ElementTree.SubElement(cell_data, "PDataArray", type="Float64", Name=name)
    for name in pieces:
        ElementTree.SubElement(grid, "Piece", Source=name)
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


def joined(pieces: list[Snapshot]) -> Snapshot:
    """One mesh from pieces that repeat the points where they meet."""
    starts = np.cumsum([0, *(len(piece.points) for piece in pieces)])
    points, number = np.unique(
        np.vstack([piece.points for piece in pieces]), axis=0, return_inverse=True
    )
    cells = number.ravel()[
        np.vstack([piece.cells + start for piece, start in zip(pieces, starts, strict=False)])
    ]
    return Snapshot(
        points,
        cells,
        {name: np.concatenate([each.arrays[name] for each in pieces]) for name in pieces[0].arrays},
    )


def inclusion_header(dim: int) -> list[str]:
    axes = list("xyz"[:dim])
    errors = [f"{name}_error" for name in (*axes, "size", "value")]
    return [
        "coefficient",
        *axes,
        "size",
        "value",
        *errors,
        "value_low",
        "value_high",
        "note",
        "probability",
    ]


def inclusion_row(each: Inclusion) -> list[str]:
    numbers = [
        *each.centroid,
        each.size,
        each.value,
        *each.centroid_error,
        each.size_error,
        each.value_error,
        *each.value_interval,
    ]
    *cells, probability = (
        "" if math.isnan(x) else repr(float(x)) for x in (*numbers, each.probability)
    )
    return [each.coefficient, *cells, each.note, probability]


def write_inclusions(path: Path, inclusions: list[Inclusion], dim: int) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([inclusion_header(dim), *map(inclusion_row, inclusions)])


def write_json(path: Path, content: dict[str, Any]) -> None:
    path.write_text(
        json.dumps(plain(content), indent=1, ensure_ascii=False) + "\n", encoding="utf-8"
    )


def plain(value: Any) -> Any:
    """Only what strict JSON has: an infinite bound becomes null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def read_snapshot(folder: Path) -> Snapshot:
    if (folder / SERIES).is_file() and not (folder / "field.vtu").is_file():
        raise InputError(
            f"{folder} holds a series. Open its {REPORT} in a browser, or its {SERIES} in "
            "ParaView or pyvista."
        )
    if not (folder / SUMMARY).is_file():
        raise InputError(
            f"{folder} holds no {SUMMARY}, so it is not a complete result. Run 'idsm reconstruct' "
            "first."
        )
    try:
        summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8-sig"))
        if (version := summary["format"]) == FORMAT:
            files = summary["files"]
            pieces = [_read_piece(folder / name) for name in files.get("pieces", [files["field"]])]
            whole = pieces[0] if len(pieces) == 1 else joined(pieces)
            return Snapshot(
                whole.points,
                whole.cells,
                whole.arrays,
                read_inclusions(folder / INCLUSIONS, whole.dim),
                summary,
            )
    except Exception as error:  # the three readers raise many kinds
        raise InputError(
            f"The result in {folder} is damaged ({type(error).__name__}: {error}). Compute it "
            "again."
        ) from None
    raise InputError(
        f"{folder} has format {version}, and this release reads format {FORMAT}. Upgrade "
        "idsm_fenicsx."
    )


def _read_piece(path: Path) -> Snapshot:
    mesh = meshio.vtu.read(path)
    return Snapshot(
        mesh.points,
        mesh.cells[0].data,
        {name: arrays[0] for name, arrays in mesh.cell_data.items()},
    )


def read_inclusions(path: Path, dim: int) -> list[Inclusion]:
    with path.open(newline="", encoding="utf-8-sig") as file:
        return [inclusion_of(row, dim) for row in csv.DictReader(file)]


def inclusion_of(row: dict[str, str], dim: int) -> Inclusion:
    texts = {key: row[key] for key in ("coefficient", "note")}
    numbers = {key: float(cell or "nan") for key, cell in row.items() if key not in texts}
    return Inclusion(
        coefficient=row["coefficient"],
        centroid=tuple(numbers[axis] for axis in "xyz"[:dim]),
        size=numbers["size"],
        value=numbers["value"],
        centroid_error=tuple(numbers[f"{axis}_error"] for axis in "xyz"[:dim]),
        size_error=numbers["size_error"],
        value_error=numbers["value_error"],
        value_interval=(numbers["value_low"], numbers["value_high"]),
        note=row["note"],
        probability=numbers.get("probability", math.nan),
    )


def write_cracks(folder: Path, cracks: list[dict[str, Any]]) -> str:
    """Lines or triangles, with each one's crack. Returns the file's name."""
    starts = np.cumsum([0, *(len(each["points"]) for each in cracks)])
    cells = [np.add(each["cells"], start) for each, start in zip(cracks, starts, strict=False)]
    points = np.vstack([each["points"] for each in cracks])
    numbers = np.repeat([each["crack"] for each in cracks], list(map(len, cells)))
    blocks = [("line" if points.shape[1] == 2 else "triangle", np.vstack(cells))]
    points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    meshio.Mesh(points, blocks, cell_data={"crack": [numbers]}).write(folder / CRACKS)
    return CRACKS
