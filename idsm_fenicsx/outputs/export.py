"""A result as a plain table, or as a grid for Surfer and for GIS programs."""

import csv
import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..support.arrays import Array
from . import folder as folders
from .snapshot import SERIES, SUMMARY, Snapshot, read_snapshot
from .stored import Series
from .units import is_ground, quantity

GRID_NODES, BLANK = 400, 1.70141e38  # along the longer side; and Surfer's mark for no value


def export(folder: Path, target: Path) -> None:
    if (suffix := target.suffix.lower()) not in (".csv", ".grd"):
        raise InputError(f"{target}: the name must end in .csv for a table, or .grd for a grid.")
    is_series = (folder / SERIES).is_file() and (folder / SUMMARY).is_file()
    is_series = is_series and "series" in json.loads((folder / SUMMARY).read_bytes())["files"]
    frames = _frames(Series.load(folder)) if is_series else iter([({}, read_snapshot(folder))])
    if is_series and suffix == ".grd":
        raise InputError(f"{folder} holds a series, and a grid is one image. Export a .csv table.")
    folders.check_destination(
        target.parent, [target.name], folder.iterdir() if target.name in _own(folder) else []
    )
    with (
        folders.written_whole(target) as path,
        folders.explained_failure(target),
        Path(path).open("w", newline="", encoding="utf-8") as file,
    ):
        if suffix == ".grd":
            file.write(_grid(next(frames)[1]))
            return
        table = csv.writer(file)
        for index, (leading, snapshot) in enumerate(frames):
            columns = _columns(snapshot)
            table.writerows([[*leading, *columns]] if index == 0 else [])
            rows = np.column_stack(list(columns.values())).tolist()
            table.writerows(
                [*leading.values(), *(f"{x:.10g}" if x == x else "" for x in row)] for row in rows
            )


def _own(folder: Path) -> list[str]:
    return list(map(str, json.loads((folder / SUMMARY).read_bytes())["files"].values()))


def _frames(series: Series) -> Iterator[tuple[dict[str, float], Snapshot]]:
    for index, time in enumerate(series.times.tolist()):
        arrays = {name: each[index] for name, each in series.fields.items()}
        leading = {"frame": series.tables["frames"]["frame"][index], "time": time}
        yield leading, Snapshot(series.points, series.cells, arrays, [], series.summary)


def _columns(snapshot: Snapshot) -> dict[str, Array]:
    """A row for each cell, at its centre."""
    summary, centres = snapshot.summary, snapshot.points[snapshot.cells].mean(axis=1)
    columns = dict(zip("xyz"[: snapshot.dim], centres.T, strict=False))
    for name in summary["coefficients"]:
        shown, values = quantity(summary, name), snapshot.arrays[name]
        errors = snapshot.arrays.get(f"{name}_error", np.full(len(values), np.nan))
        columns[shown.name] = shown.of(values)
        columns[f"{shown.name}_error"] = errors / values**2 if shown.is_reciprocal else errors
    if is_ground(summary) and (line := summary["sensors"].get("line")):
        places = line["origin"] + np.outer(centres[:, 0], line["direction"])
        columns |= {"easting": places[:, 0], "northing": places[:, 1]}
    return columns


def _grid(snapshot: Snapshot) -> str:
    """Surfer's text format, of the first coefficient. Its rows run from the bottom up."""
    from matplotlib.tri import Triangulation

    if snapshot.dim != 2:
        raise InputError("A grid is flat, and this result is 3D. Export a .csv table.")
    points, name = snapshot.points[:, :2], snapshot.summary["coefficients"][0]
    (low, high), sizes = (points.min(axis=0), points.max(axis=0)), np.ptp(points, axis=0)
    counts = np.ceil(GRID_NODES * sizes / sizes.max()).astype(int).clip(2)
    nodes = np.meshgrid(*map(np.linspace, low, high, counts))
    finder = Triangulation(points[:, 0], points[:, 1], snapshot.cells).get_trifinder()
    cells = np.asarray(finder(*nodes))
    values = quantity(snapshot.summary, name).of(snapshot.arrays[name])[cells]
    ends = values[cells >= 0].min(), values[cells >= 0].max()
    head = [counts, *np.transpose([low, high]), ends]
    rows = [*head, *np.where(cells >= 0, values, BLANK)]
    return "DSAA\n" + "".join(" ".join(f"{each:.10g}" for each in row) + "\n" for row in rows)
