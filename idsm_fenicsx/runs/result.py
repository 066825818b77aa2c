"""A reconstruction, on the ranks that computed it: its fields, its inclusions, and the way to disk
and back.
"""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np

from ..domains.geometry import Geometry
from ..domains.sharing import cell_function, shared_mesh
from ..errors import InputError, SetupError, suggestion
from ..findings.inclusion import Inclusion
from ..findings.scores import scores
from ..outputs import folder as folders
from ..outputs import snapshot as files
from ..outputs.drawing import Returning, bare_picture, draw, draw_still
from ..outputs.panels import Panel, overview, slices
from ..outputs.results import check_result_destination, publish_result, today
from ..outputs.snapshot import Snapshot
from ..outputs.tables import read_tables, write_tables
from ..shapes.phantoms import Shape
from ..support.arrays import Array
from ..support.parallel import Comm, on_root, shared, together
from ..support.reporting import counted, warn

SINGLE_FILE_CELLS = 300_000  # past this, each rank writes its own piece
type Location = str | PathLike[str]


@dataclass(frozen=True)
class Result:
    """`fields` holds the arrays of the field file, as DOLFINx functions that are constant on each
    cell.

    `inclusions` and `summary` are the same on every rank. Every method is collective.
    """

    mesh: dolfinx.mesh.Mesh
    fields: dict[str, dolfinx.fem.Function]
    inclusions: list[Inclusion]
    summary: dict[str, Any]
    tables: dict[str, dict[str, Array]] = field(default_factory=dict)
    """Columns by name, for each further table of the result folder, such as "readings"."""
    candidates: list[Inclusion] = field(default_factory=list)
    """Objects whose probability is from 0.05 to 0.5."""

    def __repr__(self) -> str:
        cells, names = self.summary["cells"], list(self.fields)
        return f"<Result: {counted(len(self.inclusions), 'inclusion')}, {cells:,} cells, {names}>"

    def _repr_html_(self) -> str | None:
        """Under several ranks, only some might ask for it, so there is none."""
        from ..outputs.page import notebook_view

        whole = gathered(self) if self.mesh.comm.size == 1 else None
        return None if whole is None else notebook_view(whole, bare_picture(whole))

    def with_truth(self, shapes: Sequence[Shape]) -> "Result":
        """The same result, with true outlines for its pictures."""
        return replace(
            self,
            summary=self.summary
            | {"truth": [each.model_dump(exclude_none=True) for each in shapes]},
        )

    def save(self, folder: Location, *, picture: bool = True) -> None:
        """Write the result folder.

        An earlier result there stays whole until the new one is complete.
        """
        comm, folder = self.mesh.comm, Path(folder)
        inputs = map(Path, self.summary.get("inputs", []))
        on_root(comm, lambda: check_result_destination(folder, inputs))
        with ExitStack() as held:
            stage = shared(comm, lambda: held.enter_context(folders.staged(folder)))
            names = self._write_field(stage) | {
                "inclusions": files.INCLUSIONS,
                "candidates": files.CANDIDATES,
            }
            whole = gathered(self) if picture else None
            on_root(comm, lambda: self._finish(stage, names, whole))
        comm.Barrier()  # the folder is final when any rank returns

    @classmethod
    def load(cls, folder: Location, *, comm: Comm = MPI.COMM_WORLD) -> "Result":
        whole = on_root(comm, lambda: files.read_snapshot(Path(folder)))
        mesh, fields = _distributed(comm, whole)
        inclusions, summary = comm.bcast(whole and (whole.inclusions, whole.summary))
        tables = shared(comm, lambda: read_tables(Path(folder), summary["files"]))
        name, dim = summary["files"].get("candidates"), mesh.topology.dim
        candidates = shared(
            comm, lambda: files.read_inclusions(Path(folder, name), dim) if name else []
        )
        return cls(mesh, fields, inclusions, summary, tables, candidates)

    def plot(
        self,
        path: Location | None = None,
        *,
        size: tuple[float, float] | None = None,
        limits: tuple[float, float] | None = None,
        cmap: str | None = None,
        dpi: int | None = None,
        returning: Returning = None,
    ) -> Any:
        """Draw to a PNG, PDF or SVG file; or with no path, in a window or a notebook.

        `size` is in inches, `limits` are the ends of the colour scale, and `cmap` names one of
        matplotlib's. `returning` asks for matplotlib's "figure" or pyvista's "plotter", which
        rank 0 then gets instead of a window.
        """
        whole, look = (
            gathered(self),
            {"size": size, "limits": limits and tuple(limits), "cmap": cmap, "dpi": dpi},
        )
        return on_root(
            self.mesh.comm,
            lambda: whole and _draw(overview(whole), path, self.summary, returning, **look),
        )

    def score(self, truth: Sequence[Shape] | Mapping[str, Any]) -> dict[str, dict[str, Any]]:
        """Against true shapes, or each coefficient's true values as a background may be given.

        For each coefficient: "iou" and the relative L² "error" of its change; each true shape's
        distance from its inclusion, in "offsets"; and the first two again for the "sampled" image,
        and for each of the kept "iterations".
        """
        return scores(
            Geometry(self.mesh), _owned(self), self.summary["coefficients"], self.inclusions, truth
        )

    def _write_field(self, stage: Path) -> dict[str, Any]:
        comm = self.mesh.comm
        names: dict[str, Any] = {"field": "field.vtu"}
        if comm.size == 1 or self.summary["cells"] <= SINGLE_FILE_CELLS:
            piece, own = gathered(self), names["field"]
        else:
            names = {
                "field": "field.pvtu",
                "pieces": [f"field_{rank}.vtu" for rank in range(comm.size)],
            }
            z = self.summary["settings"]["domain"].get("z", 0.0)
            piece, own = _piece(self.mesh, _owned(self), z), names["pieces"][comm.rank]

        def write() -> None:
            with folders.explained_failure(stage.parent):
                if piece is not None:
                    files.write_piece(stage / own, piece)
                if "pieces" in names and comm.rank == 0:
                    files.write_index(stage / names["field"], names["pieces"], list(self.fields))

        together(comm, write)
        return names

    def _finish(self, stage: Path, names: dict[str, Any], whole: Snapshot | None) -> None:
        summary = {key: value for key, value in self.summary.items() if key != "inputs"} | {
            "files": names,
            "date": self.summary.get("date") or today(),
        }
        with folders.explained_failure(stage.parent):
            for name, rows in (
                (files.INCLUSIONS, self.inclusions),
                (files.CANDIDATES, self.candidates),
            ):
                files.write_inclusions(stage / name, rows, self.mesh.topology.dim)
            names |= write_tables(stage, self.tables)
            if self.summary.get("cracks"):
                names["cracks"] = files.write_cracks(stage, self.summary["cracks"])
            if whole is not None:
                try:
                    draw_still(
                        replace(whole, summary=summary),
                        self.candidates,
                        stage / files.PICTURE,
                        stage / files.REPORT,
                    )
                    names |= {"picture": files.PICTURE, "report": files.REPORT}
                except SetupError as error:
                    message = (
                        f"{error}. The numbers are saved, and 'idsm show' can draw them later."
                    )
                    summary["warnings"] = [*summary["warnings"], message]
                    warn(message)
        publish_result(stage, summary)


def _distributed(
    comm: Comm, whole: Snapshot | None
) -> tuple[dolfinx.mesh.Mesh, dict[str, dolfinx.fem.Function]]:
    """A mesh and its arrays, from rank 0. Collective."""
    mesh = shared_mesh(comm, (whole.points[:, : whole.dim], whole.cells) if whole else None)
    wanted = comm.gather(mesh.topology.original_cell_index) or []
    arrays = whole.arrays if whole else {}
    parts = [{name: each[cells] for name, each in arrays.items()} for cells in wanted] or None
    return mesh, {
        name: cell_function(mesh, each, name) for name, each in comm.scatter(parts).items()
    }


def cropped(result: Result, kept: Array) -> Result:
    """The result on those of each rank's cells alone. Collective."""
    whole, comm = gather_cells(result.mesh, _owned(result) | {" kept": kept}, 0.0), result.mesh.comm
    whole = whole and whole.of_cells(whole.arrays.pop(" kept"))
    mesh, fields = _distributed(comm, whole)
    summary = result.summary | {"cells": comm.bcast(whole and len(whole.cells))}
    return replace(result, mesh=mesh, fields=fields, summary=summary)


def plot_grid(
    rows: Sequence[Sequence[tuple[Result, str, str]]],
    path: Location | None = None,
    *,
    size: tuple[float, float] | None = None,
    limits: tuple[float, float] | bool | None = None,
    robust: bool = False,
    labels: Sequence[str] = (),
    cmap: str | None = None,
    dpi: int | None = None,
    returning: Returning = None,
) -> Any:
    """Draw a table of panels, each given as (result, name of a field, title). Collective.

    Each panel has its own colour scale; with `limits=True`, a coefficient's panels share one. A
    `robust` scale leaves out the highest or the lowest 1 % of the body where that lies far from
    the rest. `labels` name the rows. A title or a label that begins and ends with a dollar sign is
    typeset as mathematics. The rest is as in `Result.plot`.
    """
    if not rows or not all(rows):
        raise InputError("A grid needs at least one row, and a panel in each.")
    if isinstance(labels, str) or len(labels) not in (0, len(rows)):
        raise InputError(f"labels must be a list with one text for each row: {len(rows)} in all.")
    look = {
        "size": size,
        "limits": tuple(limits) if isinstance(limits, Sequence) else limits,
        "robust": robust,
        "labels": labels,
        "cmap": cmap,
        "dpi": dpi,
    }
    wholes: dict[int, Snapshot | None] = {}
    for result, name, _ in (panel for row in rows for panel in row):
        if name not in result.fields:
            raise InputError(f"The result has no field '{name}'. {suggestion(name, result.fields)}")
        if id(result) not in wholes:
            wholes[id(result)] = gathered(result)

    def panel(result: Result, name: str, title: str) -> Panel:
        whole = wholes[id(result)]
        assert whole is not None
        flat = Panel(whole, name, title)
        return replace(flat, plane=next(iter(slices(whole, flat.coefficient)), None))

    return on_root(
        rows[0][0][0].mesh.comm,
        lambda: _draw(
            [[panel(*each) for each in row] for row in rows], path, None, returning, **look
        ),
    )


def _draw(*arguments: Any, **look: Any) -> Any:
    answer, said = draw(*arguments, **look)
    for message in said:
        warn(message)
    return answer


def gathered(result: Result) -> Snapshot | None:
    """The whole result on rank 0. Collective."""
    whole = gather_cells(
        result.mesh, _owned(result), result.summary["settings"]["domain"].get("z", 0.0)
    )
    return whole and replace(whole, inclusions=result.inclusions, summary=result.summary)


def gather_cells(mesh: dolfinx.mesh.Mesh, arrays: dict[str, Array], z: float) -> Snapshot | None:
    """A mesh and its arrays on rank 0, with the cells in the order of its source. Collective."""
    piece = _piece(mesh, {}, z)
    pieces = mesh.comm.gather(piece)
    own = np.arange(*mesh.topology.index_map(mesh.topology.dim).local_range)
    numbers = gather_values(mesh, arrays | {"": own})
    if pieces is None:
        return None
    whole = files.joined(pieces)
    return Snapshot(whole.points, whole.cells[numbers.pop("")], numbers)


def gather_values(mesh: dolfinx.mesh.Mesh, arrays: dict[str, Array]) -> dict[str, Array]:
    """Arrays on the owned cells, on rank 0 in that same order. Collective."""
    topology = mesh.topology
    owned = topology.original_cell_index[: topology.index_map(topology.dim).size_local]
    parts = mesh.comm.gather((owned, arrays))
    if parts is None:
        return {}
    order = np.argsort(np.concatenate([part[0] for part in parts]))
    return {name: np.concatenate([part[1][name] for part in parts])[order] for name in arrays}


def _owned(result: Result) -> dict[str, Array]:
    count = result.mesh.topology.index_map(result.mesh.topology.dim).size_local
    return {
        name: each.x.array[each.function_space.dofmap.list[:count, 0]]
        for name, each in result.fields.items()
    }


def _piece(mesh: dolfinx.mesh.Mesh, arrays: dict[str, Array], z: float) -> Snapshot:
    dim = mesh.topology.dim
    owned = mesh.topology.index_map(dim).size_local
    used, cells = np.unique(mesh.geometry.dofmaps[0][:owned], return_inverse=True)
    points: Array = mesh.geometry.x[used] + [0, 0, z]
    cells = cells.reshape(owned, dim + 1)
    # Viewers and integrators take a cell that is turned inside out to have a negative size.
    turned = np.linalg.det((points[cells[:, 1:]] - points[cells[:, :1]])[:, :, :dim]) < 0
    cells[turned, :2] = cells[turned, 1::-1]
    return Snapshot(points, cells, arrays)
