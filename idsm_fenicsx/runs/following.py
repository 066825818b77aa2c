"""From a mesh, a model and a series of readings to inclusions that move."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Self

from mpi4py import MPI  # noqa: F401

import dolfinx
import numpy as np
from threadpoolctl import ThreadpoolController, threadpool_limits

from .. import __version__
from ..domains.geometry import Geometry
from ..errors import InputError
from ..findings.detection import detection_summary
from ..findings.settings import cell_arrays, instrument_entries, medium_settings
from ..findings.trust import trust_entries
from ..models.base import Model
from ..models.paper import Conductivity
from ..outputs.results import check_result_destination
from ..outputs.series import SeriesWriter
from ..outputs.snapshot import FORMAT
from ..problem.assumptions import Assumptions
from ..problem.background import Background
from ..problem.knowledge import Chest
from ..problem.medium import Bounds, Contrast, Medium, room
from ..problem.method import Method
from ..sensors.data import readings_of
from ..sensors.electrodes.data import ElectrodeData
from ..sensors.kinds import sensor_of
from ..sensors.optodes.data import OptodeData
from ..sensors.points.data import BoundaryData, TimedData
from ..sensors.points.timed import TimedSensors, mesh_errors
from ..sensors.set_up import checked_equations, set_up
from ..solvers.scales import natural_scales
from ..support.arrays import Array, numbers
from ..support.parallel import on_root, shared
from ..support.reporting import Doubt, collected_warnings, inform, progress_bar
from ..tracking.chest import Breathing
from ..tracking.frame import Frame
from ..tracking.recording import Follower
from ..tracking.timed import SEGMENT_STEPS, TimedFollower, segment_length
from .result import gather_cells, gather_values
from .surveys import SurveyFollower

FEWEST_FRAMES = 8  # of a chest


class Tracker:
    """Calibrates once, on `data`'s reference, then takes one frame's readings at a time.

    Collective.

    The other arguments are those of `reconstruct`. A mesh with 16 cells across its radius is fine
    enough, and quick. Close it, or use it in a `with` block, to free its solvers.
    """

    def __init__(
        self,
        mesh: dolfinx.mesh.Mesh,
        model: Model,
        data: ElectrodeData | OptodeData,
        *,
        background: Background | None = None,
        bounds: Bounds | None = None,
        contrast: Contrast = None,
        rate: float = 1.0,
    ) -> None:
        if isinstance(data, BoundaryData | TimedData) or data.reference is None:
            raise InputError(
                "A recording needs electrodes or optodes, and a reference. Give data.reference, "
                'or data.reference_frames, such as [1, 10] or "all".'
            )
        given = Assumptions(background or {}, bounds or {}, contrast)
        self._held, self._threads, self._rate, self._number = (
            ExitStack(),
            ThreadpoolController(),
            rate,
            0,
        )
        self._shape = readings_of(data).shape
        with self._threads.limit(limits=1):
            alone = sensor_of(data).with_readings(data.reference)
            problem = self._held.enter_context(
                set_up(Geometry(mesh, sensor_of(data).region), model, alone, given)
            )
        is_ground = problem.geometry.region.is_open
        self.follower = SurveyFollower(problem) if is_ground else Follower(problem, rate)
        for note in problem.calibration.notes:
            inform(note)

    def update(
        self, readings: Array | None, number: int | None = None, *, time: float | None = None
    ) -> Frame:
        """The next frame's `verdict` and `inclusions`. None, or NaN, stands for what is missing.

        Objects are expected to have moved as far as the `time` since the last frame allows.
        Without one, it follows from the frame's number and the rate.
        """
        readings = (
            np.full(self._shape, np.nan) if readings is None else numbers(readings, "A frame")
        )
        if readings.shape != self._shape:
            raise InputError(
                f"A frame must have {self._shape[0]} readings, not the shape {readings.shape}."
            )
        self._number = number or self._number + 1
        with self._threads.limit(limits=1):
            finite = np.where(np.isfinite(readings), readings, np.nan)
            time = (self._number - 1) / self._rate if time is None else time
            return self.follower.follow(finite, self._number, time)

    def close(self) -> None:
        self._held.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: Any) -> None:
        self._held.__exit__(*error)


def track(
    mesh: dolfinx.mesh.Mesh,
    model: Model,
    data: ElectrodeData | OptodeData | TimedData,
    folder: str | PathLike[str],
    *,
    frames: Iterable[Array | None] = (),
    background: Background | None = None,
    bounds: Bounds | None = None,
    contrast: Contrast = None,
    method: Method | None = None,
    rate: float = 1.0,
    chest: Chest | None = None,
    picture: bool = True,
) -> dict[str, Any]:
    """Follow a recording's `frames`, or `TimedData`, into a result folder. Returns its summary.

    With a `chest`, the recording is of breathing, and needs no reference. Frames are written as
    they come, and the summary says `partial` until the last. Collective.
    """
    given = Assumptions(background or {}, bounds or {}, contrast)
    return follow(
        mesh,
        model,
        data,
        given,
        method or Method(),
        Playback(Path(folder), frames, rate, picture, chest=chest),
    )


@dataclass(frozen=True)
class Playback:
    """Where a series goes, and a recording's frames. `annotate` adds to its summary."""

    folder: Path
    frames: Iterable[Array | None]
    rate: float
    picture: bool
    first: int = 1
    count: int | None = None
    annotate: Callable[[dict[str, Any]], dict[str, Any]] = dict
    times: Array | None = None
    """Of all the recording's frames, if it has its own."""
    chest: Chest | None = None

    @property
    def usual_rate(self) -> float:
        gaps = np.diff([] if self.times is None else self.times)
        return 1 / float(np.median(gaps[gaps > 0])) if np.any(gaps > 0) else self.rate


def follow(
    mesh: dolfinx.mesh.Mesh,
    model: Model,
    data: Any,
    given: Assumptions,
    method: Method,
    playback: Playback,
) -> dict[str, Any]:
    comm, start = mesh.comm, time.perf_counter()
    if (
        given.narrows_inclusions
        or given.known
        or given.cracks
        or given.wall
        or given.logs
        or given.interfaces
    ):
        raise InputError(
            "A series takes no count, shape, values, known regions, cracks, wall, logs or "
            "interfaces. For those, "
            "take its frames as stills: idsm reconstruct --each."
        )
    with threadpool_limits(1), collected_warnings() as warnings, ExitStack() as held:
        if isinstance(data, TimedData):
            series = _in_time(held, mesh, model, data, given, method)
        elif playback.chest:
            series = _breathing(held, mesh, model, data, given, playback)
        else:
            series = _recorded(
                held.enter_context(
                    Tracker(
                        mesh,
                        model,
                        data,
                        background=given.background,
                        bounds=given.bounds,
                        contrast=given.contrast,
                        rate=playback.usual_rate,
                    )
                ),
                playback,
            )
        medium, seconds = series.medium, {"set_up": time.perf_counter() - start, "frames": 0.0}
        settings = medium_settings(medium, given, type(model).__name__) | {
            "method": method.model_dump()
        }
        head = {
            "format": FORMAT,
            "version": __version__,
            "cells": medium.geometry.cell_count,
            "ranks": comm.size,
        }
        head |= {
            "coefficients": medium.equations.names,
            "warnings": [],
            "settings": settings | series.settings,
        }
        summary = playback.annotate(head | series.entries)
        said, blind = summary["warnings"], None
        # Those of the instrument itself hold for every frame.
        is_doubtful = any(isinstance(each, Doubt) and each.code != "breaths" for each in warnings)
        on_root(
            comm,
            lambda: check_result_destination(playback.folder, map(Path, summary.pop("inputs", []))),
        )
        z = summary["settings"]["domain"].get("z", 0.0)
        grid = gather_cells(mesh, {"imaged": medium.geometry.imaged}, z)
        imaged = grid.arrays.pop("imaged") if grid else np.zeros(0, dtype=bool)
        grid = grid and grid.of_cells(imaged)
        writer = None if grid is None else held.enter_context(SeriesWriter(playback.folder, grid))
        with progress_bar("Tracking", series.count) as bar:
            for frame, spent in series.frames:
                seconds["frames"] += spent
                if blind is None and (blind := series.blind()) is not None:
                    summary["blind_radius"] = detection_summary(medium, blind)
                findings, sampled = frame.on_cells()
                unknown = medium.equations.zero() + medium.geometry.radius
                arrays = cell_arrays(
                    medium, replace(findings, blind=unknown if blind is None else blind), sampled
                )
                arrays |= frame.arrays
                summary |= {"warnings": list(dict.fromkeys(said + warnings)), "seconds": seconds}
                summary |= trust_entries(frame.verdict, warnings)
                frame = replace(frame, is_doubtful=frame.is_doubtful or is_doubtful)
                arrays = {name: each[imaged] for name, each in gather_values(mesh, arrays).items()}
                on_root(comm, partial(_append, writer, frame, arrays, summary))
                bar.update()
        return shared(comm, lambda: _finish(writer, series.tables, playback.picture))


@dataclass(frozen=True)
class _Series:
    """`frames` come with the seconds that each took."""

    medium: Medium
    frames: Iterator[tuple[Frame, float]]
    count: int | None
    blind: Callable[[], Array | None]
    entries: dict[str, Any]
    settings: dict[str, Any]
    tables: dict[str, dict[str, Array]] = field(default_factory=dict)


def _breathing(
    held: ExitStack,
    mesh: dolfinx.mesh.Mesh,
    model: Model,
    data: Any,
    given: Assumptions,
    playback: Playback,
) -> _Series:
    """The whole recording is taken at once, and its median frame is the reference."""
    if (
        not isinstance(data, ElectrodeData)
        or sensor_of(data).region
        or type(model) is not Conductivity
    ):
        raise InputError("A chest needs electrodes on a closed body, and the model 'conductivity'.")
    shape, first = data.voltages.shape, playback.first
    frames = [
        np.full(shape, np.nan) if each is None else numbers(each, "A frame")
        for each in playback.frames
    ]
    if len(frames) < FEWEST_FRAMES or any(each.shape != shape for each in frames):
        raise InputError(
            f"A chest needs {FEWEST_FRAMES} frames or more, each of {shape[0]} readings. Check "
            "data.frames."
        )
    table = np.where(np.isfinite(frames), frames, np.nan)
    is_seen = np.isfinite(table).any(axis=0)
    usual = np.nanmedian(np.where(is_seen, table, 0), axis=0) + np.where(is_seen, 0, np.nan)
    alone = replace(data, voltages=usual, reference=usual)
    problem = held.enter_context(set_up(Geometry(mesh), model, alone, given))
    if cause := problem.calibration.mismatch:
        raise InputError(f"The readings do not fit this body and protocol. {cause}")
    indices, start = np.arange(first - 1, first - 1 + len(frames)), time.perf_counter()
    times = indices / playback.rate if playback.times is None else playback.times[indices]
    assert playback.chest is not None
    breathing = Breathing(problem, playback.chest, table, times)
    spent = (time.perf_counter() - start) / len(frames)
    entries = instrument_entries(problem) | breathing.entries()
    entries["notes"] = []  # they speak of a reference and of values, and a chest has neither
    pending, settings = (
        ((each, spent) for each in breathing.frames(first)),
        problem.measurement.settings(),
    )
    settings["chest"] = asdict(playback.chest)
    return _Series(
        problem, pending, len(frames), lambda: None, entries, settings, breathing.tables()
    )


def _recorded(tracker: Tracker, playback: Playback) -> _Series:
    problem, follower = tracker.follower.problem, tracker.follower
    numbered = enumerate(playback.frames, start=playback.first)

    def updated(number: int, readings: Array | None) -> Frame:
        times = playback.times
        return tracker.update(
            readings, number, time=None if times is None else float(times[number - 1])
        )

    frames = (_timed(partial(updated, *each)) for each in numbered)
    return _Series(
        problem,
        frames,
        playback.count,
        follower.blind,
        instrument_entries(problem),
        problem.measurement.settings(),
    )


def _in_time(
    held: ExitStack,
    mesh: dolfinx.mesh.Mesh,
    model: Model,
    data: TimedData,
    given: Assumptions,
    method: Method,
) -> _Series:
    if np.isnan(data.values).all():
        raise InputError("There are no readings: all their values are missing.")
    equations = checked_equations(Geometry(mesh), model, data, given)
    sensors = TimedSensors(equations, data)
    held.enter_context(sensors.layout)
    typical = np.full((len(equations.geometry.vertices), 1), np.sqrt(np.nanmean(data.values**2)))
    medium = Medium(
        equations.geometry,
        equations,
        natural_scales(equations, typical),
        *room(equations, given.bounds),
        given.contrast,
    )
    segment = segment_length(medium, data.times, method)
    if segment > np.ptp(data.times):
        raise InputError(f"method.segment is {segment:g}, longer than the readings last.")
    follower = TimedFollower(
        medium, sensors, segment, method, mesh_errors(held, sensors, segment / SEGMENT_STEPS)
    )
    pending = follower.frames()
    frames = (_timed(partial(next, pending)) for _ in range(follower.count))
    entries = {"sensors": {"points": data.points}}
    return _Series(
        medium, frames, follower.count, lambda: follower.blind, entries, {"segment": segment}
    )


def _timed(work: Callable[[], Frame]) -> tuple[Frame, float]:
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def _append(
    writer: SeriesWriter | None, frame: Frame, arrays: dict[str, Array], summary: dict[str, Any]
) -> None:
    assert writer is not None
    writer.append(frame, arrays, summary)


def _finish(writer: SeriesWriter | None, tables: dict[str, Any], picture: bool) -> dict[str, Any]:
    assert writer is not None
    return writer.finish(tables, picture=picture)
