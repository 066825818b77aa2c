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
from .steps import Steps

SUMMARY_EVERY = 2.0  # seconds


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
            "arrays": files.ARRAYS,
        }
        self._tracks, self._written, self._strongest = 0, -np.inf, -1.0
        self._readings: dict[str, Any] = {}

    def append(self, frame: Frame, arrays: dict[str, Array], summary: dict[str, Any]) -> None:
        is_first, self._summary = not self._verdicts, summary
        with folders.explained_failure(self._folder):
            if is_first:
                self._begin()
            self._steps.append(frame.time, arrays)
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
        if self._verdicts["unexplained"] <= self._verdicts.total() / 2:
            said = [each for each in said if each != "unexplained"]
        own = {"verdict": (said or ["empty"])[0], "partial": partial, "readings": self._readings}
        return files.plain(self._summary | counts | own | {"files": self._names})

    def _write_summary(self, *, partial: bool) -> None:
        with folders.staged(self._folder) as stage:
            files.write_json(stage / files.SUMMARY, self._current(partial=partial))
            (stage / files.SUMMARY).replace(self._folder / files.SUMMARY)
        self._written = time.monotonic()

    def _begin(self) -> None:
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
        self._steps = self._open.enter_context(Steps(self._folder, self._grid))
