"""A series on disk. Frames are appended as they come, so memory stays flat and a cut run opens."""

import csv
import time
from collections import Counter
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..errors import InputError
from ..findings.inclusion import trust_of
from ..support.arrays import Array
from ..support.reporting import warn
from ..tracking.frame import Frame
from . import folder as folders
from . import snapshot as files
from .results import UNFINISHED, earlier_files, is_finished, move_result, publish_result, today
from .snapshot import Snapshot
from .steps import Steps, cut
from .tables import Table, write_tables

SUMMARY_EVERY = 2.0  # seconds


class SeriesWriter:
    """Beside a finished result, a series grows in a folder of its own until it is finished too.

    One rank alone uses this.
    """

    def __init__(self, folder: Path, grid: Snapshot) -> None:
        self._home, self._grid, self._open = folder, grid, ExitStack()
        self._claim = ExitStack()
        self._claim.enter_context(folders.claimed(folder))
        self._folder = folder / UNFINISHED if is_finished(folder) else folder
        self._sound: dict[str, int] = {}
        """Each file's length when the summary last counted its frames."""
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
        self._is_torn = self._is_doubtful = False

    def append(self, frame: Frame, arrays: dict[str, Array], summary: dict[str, Any]) -> None:
        is_first, self._summary = not self._verdicts, summary
        with folders.explained_failure(self._folder):
            if is_first:
                self._begin()
            self._is_torn = True
            self._steps.append(frame.time, arrays)
            for each in frame.inclusions:
                self._rows.writerow(
                    [frame.number, frame.time, each.track, *files.inclusion_row(each)]
                )
                self._tracks = max(self._tracks, each.track or 0)
            misfit = "" if np.isnan(frame.misfit_over_noise) else f"{frame.misfit_over_noise:.3g}"
            self._frames.writerow(
                [
                    frame.number,
                    frame.time,
                    frame.verdict,
                    len(frame.inclusions),
                    misfit,
                    frame.trust,
                ]
            )
            self._verdicts[frame.verdict] += 1
            self._is_doubtful |= frame.trust != "sound"
            self._is_torn = False
            if frame.readings and (size := np.nanstd(frame.readings["measured"])) > self._strongest:
                self._strongest, self._readings = size, frame.readings | {"frame": frame.number}
            if time.monotonic() > self._written + SUMMARY_EVERY:
                self._write_summary(partial=True)

    def finish(self, tables: Mapping[str, Table], *, picture: bool) -> dict[str, Any]:
        if not self._verdicts:
            raise InputError("There are no frames to follow.")
        self._close(partial=True)
        with folders.staged(self._folder) as stage:
            with folders.explained_failure(self._folder):
                names = write_tables(stage, tables)
                if picture:
                    from .page import write_series_page

                    names |= write_series_page(
                        stage, self._folder, self._grid, self._current(partial=False), tables
                    )
            self._names |= names
            summary = self._current(partial=False)
            with folders.explained_failure(self._folder):
                files.write_json(stage / files.SUMMARY, summary)
            for message in folders.publish(stage, files.SUMMARY):
                warn(message)
        self._verdicts.clear()
        if self._folder != self._home:
            with folders.uninterrupted():
                move_result(self._folder, self._home)
        return summary

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        with self._claim, folders.uninterrupted():
            if self._verdicts:
                self._leave_partial(error)

    def _leave_partial(self, error: type[BaseException] | None) -> None:
        try:
            if self._is_torn:
                raise OSError
            self._close(partial=True)
        except (OSError, InputError):  # a full disk: go back to what the summary says
            with suppress(OSError):
                self._open.close()
            for name, length in self._sound.items():
                with suppress(OSError):
                    cut(self._folder / name, length)
            if error is None:
                raise
        if self._folder != self._home:
            warn(f"The earlier result is kept. The frames so far are in {self._folder}.")

    def _close(self, *, partial: bool) -> None:
        with folders.explained_failure(self._folder):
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
        own = {
            "verdict": (said or ["empty"])[0],
            "partial": partial,
            "date": today(),
            "readings": self._readings,
        }
        own["trust"] = trust_of(
            str(own["verdict"]), self._is_doubtful or bool(self._summary["doubts"])
        )
        return files.plain(self._summary | counts | own | {"files": self._names})

    def _write_summary(self, *, partial: bool) -> None:
        with folders.staged(self._folder) as stage:
            files.write_json(stage / files.SUMMARY, self._current(partial=partial))
            (stage / files.SUMMARY).replace(self._folder / files.SUMMARY)
        self._written = time.monotonic()
        self._sound = {name: (self._folder / name).stat().st_size for name in self._names.values()}

    def _begin(self) -> None:
        killed = [self._folder / name for name in earlier_files(self._folder)]
        if killed and not is_finished(self._folder):  # its files grew after the ledger was written
            folders.adopt(
                [each for each in (*killed, self._folder / files.SUMMARY) if each.is_file()]
            )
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
        self._frames.writerow(
            ["frame", "time", "verdict", "inclusions", "misfit_over_noise", "trust"]
        )
        self._steps = self._open.enter_context(Steps(self._folder, self._grid))
