"""A series on disk. Frames are appended as they come, so memory stays flat and a cut run opens."""

import csv
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..errors import InputError
from ..support.arrays import Array
from ..support.reporting import warn
from ..tracking.frame import Frame
from . import folder as folders
from . import snapshot as files
from .results import publish_result
from .snapshot import Snapshot

SUMMARY_EVERY = 2.0  # seconds
STEADY = ("_background", "_blind")
VTK_TYPES = {2: 5, 3: 10}
OFFSETS = ("PartOffsets", "PointOffsets", "CellOffsets", "ConnectivityIdOffsets")


class SeriesWriter:
    """The earlier result stays until the first frame is ready. One rank alone uses this."""

    def __init__(self, folder: Path, grid: Snapshot) -> None:
        self._folder, self._grid, self._open = folder, grid, ExitStack()
        self._verdicts: Counter[str] = Counter()
        self._summary: dict[str, Any] = {}
        self._names = {
            "series": files.SERIES,
            "inclusions": files.INCLUSIONS,
            "frames": files.FRAMES,
        }
        self._tracks, self._written, self._strongest = 0, -np.inf, -1.0
        self._readings: dict[str, Any] = {}
        self._steady: dict[str, tuple[Array, int]] = {}

    def append(self, frame: Frame, arrays: dict[str, Array], summary: dict[str, Any]) -> None:
        is_first, self._summary = not self._verdicts, summary
        with folders.explained_failure(self._folder):
            if is_first:
                self._begin()
            self._append_step(frame.time, arrays)
            for each in frame.inclusions:
                self._rows.writerow(
                    [frame.number, frame.time, each.track, *files.inclusion_row(each)]
                )
                self._tracks = max(self._tracks, each.track or 0)
            misfit = "" if np.isnan(frame.misfit_over_noise) else f"{frame.misfit_over_noise:.3g}"
            self._frames.writerow(
                [frame.number, frame.time, frame.verdict, len(frame.inclusions), misfit]
            )
            self._verdicts[frame.verdict] += 1
            if frame.readings and (size := np.nanstd(frame.readings["measured"])) > self._strongest:
                self._strongest, self._readings = size, frame.readings | {"frame": frame.number}
            if time.monotonic() > self._written + SUMMARY_EVERY:
                self._write_summary(partial=True)

    def finish(self, *, picture: bool) -> dict[str, Any]:
        if not self._verdicts:
            raise InputError("There are no frames to follow.")
        self._close(partial=True)
        with folders.staged(self._folder) as stage:
            if picture:
                from .page import write_series_page

                with folders.explained_failure(self._folder):
                    write_series_page(stage, self._folder, self._grid, self._current(partial=False))
                self._names |= {"movie": files.MOVIE, "report": files.REPORT}
            summary = self._current(partial=False)
            files.write_json(stage / files.SUMMARY, summary)
            for message in folders.publish(stage, files.SUMMARY):
                warn(message)
        self._verdicts.clear()
        return summary

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._verdicts:
            self._close(partial=True)

    def _close(self, *, partial: bool) -> None:
        self._open.close()
        self._write_summary(partial=partial)
        folders.adopt([self._folder / name for name in (files.SUMMARY, *self._names.values())])

    def _current(self, *, partial: bool) -> dict[str, Any]:
        said = [verdict for verdict, _ in self._verdicts.most_common() if verdict != "empty"]
        counts = {
            "frames": self._verdicts.total(),
            "tracks": self._tracks,
            "verdicts": dict(self._verdicts),
        }
        found = [
            each
            for each in said
            if each != "unexplained" or self._verdicts[each] > counts["frames"] / 2
        ]  # type: ignore[operator]
        own = {"verdict": (found or ["empty"])[0], "partial": partial, "readings": self._readings}
        return files.plain(self._summary | counts | own | {"files": self._names})

    def _write_summary(self, *, partial: bool) -> None:
        with folders.staged(self._folder) as stage:
            files.write_json(stage / files.SUMMARY, self._current(partial=partial))
            (stage / files.SUMMARY).replace(self._folder / files.SUMMARY)
        self._written = time.monotonic()

    def _begin(self) -> None:
        import h5py

        with folders.staged(self._folder) as stage:
            for name in self._names.values():
                (stage / name).touch()
            publish_result(stage, self._current(partial=True))
        tables = [
            self._open.enter_context(
                (self._folder / name).open("w", 1, newline="", encoding="utf-8")
            )
            for name in (files.INCLUSIONS, files.FRAMES)
        ]
        self._rows, self._frames = map(csv.writer, tables)
        self._rows.writerow(["frame", "time", "track", *files.inclusion_header(self._grid.dim)])
        self._frames.writerow(["frame", "time", "verdict", "inclusions", "misfit_over_noise"])
        self._file = self._open.enter_context(
            h5py.File(self._folder / files.SERIES, "w", locking=False)
        )
        self._root = root = self._file.create_group("VTKHDF")
        root.attrs["Version"], root.attrs["Type"] = [2, 0], np.bytes_("UnstructuredGrid")
        points, cells = self._grid.points, self._grid.cells.astype(np.int64)
        root["NumberOfPoints"], root["NumberOfCells"] = [len(points)], [len(cells)]
        root["NumberOfConnectivityIds"], root["Points"], root["Connectivity"] = (
            [cells.size],
            points,
            cells.ravel(),
        )
        root["Offsets"] = np.arange(0, cells.size + 1, cells.shape[1])
        root["Types"] = np.full(len(cells), VTK_TYPES[self._grid.dim], dtype=np.uint8)

    def _append_step(self, moment: float, arrays: dict[str, Array]) -> None:
        """VTKHDF: every step points at the one mesh, and at its own stretch of each array."""
        for name, values in arrays.items():
            last, offset = self._steady.get(name, (None, 0))
            if last is None or not np.array_equal(last, values):
                offset = self._extend(f"CellData/{name}", values.astype(float))
            if name.endswith(STEADY):
                self._steady[name] = values, offset
            self._extend(f"Steps/CellDataOffsets/{name}", np.array([offset]))
        for name in OFFSETS:
            self._extend(f"Steps/{name}", np.zeros(1, dtype=np.int64))
        self._extend("Steps/NumberOfParts", np.ones(1, dtype=np.int64))
        count = self._extend("Steps/Values", np.array([float(moment)])) + 1
        self._root["Steps"].attrs.modify("NSteps", count)
        self._file.flush()

    def _extend(self, name: str, values: Array) -> int:
        if name not in self._root:
            packing = {"compression": "gzip", "compression_opts": 1} if len(values) > 1 else {}
            self._root.create_dataset(
                name,
                (0,),
                values.dtype,
                maxshape=(None,),
                chunks=(max(len(values), 64),),
                **packing,
            )
        stored = self._root[name]
        start = len(stored)
        stored.resize((start + len(values),))
        stored[start:] = values
        return start
