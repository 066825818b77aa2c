"""A case's frames, or the files of its pattern, each as a still of its own."""

import csv
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from ..errors import InputError
from ..findings.inclusion import Inclusion
from ..inputs.readings.recording import matching_files
from ..outputs import folder as folders
from ..outputs.results import UNFINISHED, check_result_destination, move_result, stills_in
from ..outputs.snapshot import FRAMES, INCLUSIONS, SUMMARY, inclusion_header, inclusion_row
from ..outputs.words import as_text, headline
from ..runs.job import despite_failed_fit, prepared
from ..runs.result import Result
from ..sampling.pieces import Pieces
from ..support.parallel import on_root, shared, together
from ..support.reporting import log, muted, warn
from ..support.team import shared_out
from . import measured, recorded
from .case import Case
from .files import beside

MOST_CELLS = 200_000


def reconstruct_each(case: Case, folder: Path, *, picture: bool) -> tuple[list[str], bool]:
    """Writes a result folder for each, and two tables. Collective.

    They replace an earlier batch only when all are done. Returns a line for each, and whether all
    are sound.
    """
    with ExitStack() as held:
        return _batch(case, folder, held, picture=picture)


def _batch(case: Case, folder: Path, held: ExitStack, *, picture: bool) -> tuple[list[str], bool]:
    def check() -> None:
        check_result_destination(folder, case.inputs, is_batch=True)
        if (folder / SUMMARY).exists():
            raise InputError(f"{folder} holds a single result. Choose another --out for a batch.")
        held.enter_context(folders.claimed(folder))
        for each in stills_in(growing):
            folders.remove_ours(each)

    def write() -> None:
        with (
            folders.staged(folder) as stage,
            folders.uninterrupted(),
            folders.explained_failure(folder),
        ):
            with (stage / INCLUSIONS).open("w", newline="", encoding="utf-8") as file:
                header = ["frame", "file", *inclusion_header(dim)]
                csv.writer(file).writerows([header, *rows])
            with (stage / FRAMES).open("w", newline="", encoding="utf-8") as file:
                header = ["frame", "file", "verdict", "inclusions", "trust"]
                csv.writer(file).writerows([header, *frames])
            earlier, new = stills_in(folder), [f"frame-{number}" for number in names]
            for each in (folder / INCLUSIONS, folder / FRAMES):  # they mark a whole batch
                if each.is_file() and folders.is_ours(each):
                    each.unlink()
            for name in new:
                move_result(growing / name, folder / name)
            for each in (each for each in earlier if each.name not in new):
                folders.remove_ours(each)
            folders.remove_ours(growing)
            for message in folders.publish(stage, INCLUSIONS):
                warn(message)

    growing = folder / UNFINISHED
    on_root(case.comm, check)
    dim = case.mesh.topology.dim
    # Each rank takes whole stills, unless the mesh is too large to be held by every one.
    is_shared = case.mesh.topology.index_map(dim).size_global <= MOST_CELLS
    own = case
    if is_shared and case.comm.size > 1:
        with muted():
            own = together(case.comm, lambda: Case(case.path, case.overrides, comm=MPI.COMM_SELF))
    with ExitStack() as solvers:
        names, still = together(case.comm, lambda: solvers.enter_context(_stills(own)))
        numbers = list(names)

        def work(index: int) -> tuple[list[Inclusion], dict[str, Any]]:
            number, said = numbers[index], list(own.warnings)
            with muted():
                result = still(number)
            result.save(growing / f"frame-{number}", picture=picture)
            for text in result.summary["warnings"] if own.comm.rank == 0 else ():
                if text not in said:
                    log.warning("%s, frame %d: %s", names[number], number, text)
            summary = {key: result.summary[key] for key in ("verdict", "trust")}
            return result.inclusions, summary | {"headline": headline(result.summary)}

        if is_shared:
            answers = shared_out(case.comm, work, len(names), "Stills")
        else:
            answers = list(map(work, range(len(names))))
    rows, frames, lines = list[list[object]](), list[list[object]](), []
    for (number, name), (found, summary) in zip(names.items(), answers, strict=True):
        rows += [[number, as_text(name), *inclusion_row(each)] for each in found]
        frames.append([number, as_text(name), summary["verdict"], len(found), summary["trust"]])
        lines.append(f"frame-{number}, {name}: {summary['headline']}")
    on_root(case.comm, write)
    return lines, all(each[-1] == "sound" for each in frames)


@contextmanager
def _stills(case: Case) -> Iterator[tuple[dict[int, str], Callable[[int], Result]]]:
    """Each still's file by its number, and the way to its result.

    With a reference, the instrument is calibrated once. Without, each still is its own.
    """
    file, sensors, body = case.file, case.sensors, case.body
    if file.data is None:
        raise InputError(f"{case.path}: 'data.file' is missing. Add it.")
    pattern = beside(case.folder, file.data.file)
    paths = case.read(lambda: matching_files(pattern))

    def alone(**keys: object) -> Result:
        overrides = case.overrides | {f"data.{key}": each for key, each in keys.items()}
        return Case(case.path, overrides, comm=case.comm).reconstruct()

    if file.experiments or file.antennas:
        names = {number: path.name for number, path in enumerate(paths, start=1)}
        yield names, lambda number: alone(file=str(paths[number - 1].resolve()))
        return
    readings = case.read(
        lambda: recorded.read_readings(file, case.folder, sensors, case.recording, averaged=False)
    )
    numbers = range(readings.description["first"], readings.description["last"] + 1)
    names = {number: paths[min(number, len(paths)) - 1].name for number in numbers}
    if readings.reference is None:
        yield names, lambda number: alone(frames=number)
        return
    data, given = measured.from_readings(file, sensors, body, readings), case.assumptions(body)
    warnings = list(case.warnings)
    is_steady = file.optodes is not None and not getattr(data, "frequency", 0)

    def calibrated(number: int) -> Result:
        values = shared(case.comm, lambda: case.recording.frame(number)[readings.kept])
        still = job.with_readings(abs(values) if is_steady else values)
        is_reference = np.allclose(values, np.asarray(readings.reference), 1e-12, 0, True)
        own = ["These readings are the reference itself, so they show nothing."] * is_reference
        result = despite_failed_fit(lambda: still.result(case.method, Pieces()))
        result = case.finished(result, warnings + own, readings.rows)
        files = [names[number], *result.summary["data_files"][1:]]
        return replace(result, summary=result.summary | {"data_files": files, "frame": number})

    with case.reading(), prepared(body.mesh, case.model, data, given, case.method) as job:
        case.warnings += job.warnings
        yield names, calibrated
