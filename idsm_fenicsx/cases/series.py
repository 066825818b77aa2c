"""A case as a series: its frames are read on one rank, one at a time, and shared."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..domains.meshing import CELLS_ACROSS_RADIUS, default_cell_size
from ..errors import InputError
from ..problem.knowledge import Chest
from ..runs.following import Playback, follow
from ..support.arrays import Array
from ..support.parallel import shared
from ..support.reporting import inform
from . import measured, recorded
from .body import cell_size

if TYPE_CHECKING:
    from .case import Case

CELLS_ACROSS = {2: 16, 3: 8}  # a frame's outlines are ellipses, which need no finer mesh


def track_case(case: "Case", folder: Path, *, picture: bool) -> dict[str, Any]:
    """Collective."""
    file, sensors = case.file, case.sensors
    size, dim = cell_size(file, sensors), len(file.domain.semi_axes or ())
    if size and dim and file.domain.cell_size is None:
        coarser = CELLS_ACROSS_RADIUS[dim] / CELLS_ACROSS[dim]
        is_plain = file.domain.height is None
        size = coarser * (default_cell_size(file.domain.semi_axes or ()) if is_plain else size)
    body = case.body_of_size(size)
    given = case.assumptions(body)
    with case.reading():
        if file.data is None:
            raise InputError(
                "'data.file' is missing. Add it, or make readings with 'idsm simulate'."
            )
        if file.antennas:
            raise InputError("Waves have no series. Take each set of readings as a still.")
        if file.experiments and not case.model.has_time:
            raise InputError(
                "Readings at points are a series only for a model that has time, such as 'heat'."
            )
        data: Any
        if file.experiments:
            data, playback = (
                measured.at_points(file, case.folder, case.model, body),
                Playback(folder, (), 1.0, picture),
            )
        else:
            readings = case.read(
                lambda: recorded.read_readings(
                    file, case.folder, sensors, case.recording, averaged=False
                )
            )
            data, about = (
                measured.from_readings(file, sensors, body, readings),
                readings.description,
            )
            numbers = range(about["first"], about["last"] + 1)
            frames = _frames(
                case,
                numbers,
                readings.kept,
                is_steady=file.optodes is not None and not data.frequency,
            )
            playback = Playback(
                folder,
                frames,
                about["rate"] or 1.0,
                picture,
                numbers[0],
                len(numbers),
                times=about["times"],
                chest=Chest(**file.chest.model_dump()) if file.chest else None,
            )
            if file.chest and not about["rate"] and about["times"] is None:
                raise InputError("[chest] needs data.rate, the frames a second: the file has none.")
        inform(
            f"Tracking on {body.mesh.topology.index_map(body.mesh.topology.dim).size_global:,} "
            "cells."
        )
        annotate = partial(case.annotated, warnings=list(case.warnings), body=body, size=size)
        return follow(
            body.mesh, case.model, data, given, case.method, replace(playback, annotate=annotate)
        )


def _frames(case: "Case", numbers: range, kept: Array, *, is_steady: bool) -> Iterator[Array]:
    for number in numbers:
        values = shared(case.comm, lambda number=number: case.recording.frame(number)[kept])  # type: ignore[misc]
        yield abs(values) if is_steady else values
