"""A case's frames, or the files of its pattern, each as a still of its own."""

import csv
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from ..errors import InputError, SolverError
from ..inputs.readings.recording import matching_files
from ..outputs import folder as folders
from ..outputs.results import check_result_destination
from ..outputs.snapshot import FRAMES, INCLUSIONS, SUMMARY, inclusion_header, inclusion_row
from ..outputs.words import as_text, headline
from ..runs.job import prepared
from ..runs.result import Result
from ..sampling.pieces import Pieces
from ..support.parallel import on_root, shared
from ..support.reporting import warn
from . import measured, recorded
from .case import Case
from .files import beside


def reconstruct_each(case: Case, folder: Path, *, picture: bool) -> tuple[list[str], bool]:
    """Writes a result folder for each, and two tables. Collective.

    Returns a line for each, and whether all are sound.
    """

    def check() -> None:
        check_result_destination(folder, case.inputs)
        if (folder / SUMMARY).exists():
            raise InputError(f"{folder} holds a single result. Choose another --out for a batch.")

    def write() -> None:
        with folders.staged(folder) as stage, folders.explained_failure(folder):
            with (stage / INCLUSIONS).open("w", newline="", encoding="utf-8") as file:
                header = ["frame", "file", *inclusion_header(dim)]
                csv.writer(file).writerows([header, *rows])
            with (stage / FRAMES).open("w", newline="", encoding="utf-8") as file:
                header = ["frame", "file", "verdict", "inclusions", "trust"]
                csv.writer(file).writerows([header, *frames])
            for message in folders.publish(stage, INCLUSIONS):
                warn(message)

    on_root(case.comm, check)
    rows, frames, lines, dim = list[list[object]](), list[list[object]](), [], 2
    for number, name, result in _stills(case):
        own, dim = folder / f"frame-{number}", result.mesh.topology.dim
        result.save(own, picture=picture)
        rows += [[number, as_text(name), *inclusion_row(each)] for each in result.inclusions]
        verdict, trust = result.summary["verdict"], result.summary["trust"]
        frames.append([number, as_text(name), verdict, len(result.inclusions), trust])
        lines.append(f"{own.name}, {name}: {headline(result.summary)}")
    on_root(case.comm, write)
    return lines, all(each[-1] == "sound" for each in frames)


def _stills(case: Case) -> Iterator[tuple[int, str, Result]]:
    """With a reference, the instrument is calibrated once. Without, each still is its own."""
    file, sensors, body = case.file, case.sensors, case.body
    if file.data is None:
        raise InputError(f"{case.path}: 'data.file' is missing. Add it.")
    pattern = beside(case.folder, file.data.file)
    paths = case.read(lambda: matching_files(pattern))
    if file.experiments or file.antennas:
        for number, path in enumerate(paths, start=1):
            overrides = case.overrides | {"data.file": str(path.resolve())}
            yield number, path.name, Case(case.path, overrides, comm=case.comm).reconstruct()
        return
    readings = case.read(
        lambda: recorded.read_readings(file, case.folder, sensors, case.recording, averaged=False)
    )
    numbers = range(readings.description["first"], readings.description["last"] + 1)
    names = {number: paths[min(number, len(paths)) - 1].name for number in numbers}
    if readings.reference is None:
        for number, name in names.items():
            overrides = case.overrides | {"data.frames": number}
            yield number, name, Case(case.path, overrides, comm=case.comm).reconstruct()
        return
    data, given = measured.from_readings(file, sensors, body, readings), case.assumptions(body)
    warnings = list(case.warnings)
    with case.reading(), prepared(body.mesh, case.model, data, given) as job:
        for number, name in names.items():
            values = shared(case.comm, lambda: case.recording.frame(number)[readings.kept])  # noqa: B023
            is_steady = file.optodes is not None and not getattr(data, "frequency", 0)
            try:
                result = job.with_readings(abs(values) if is_steady else values).result(
                    case.method, Pieces()
                )
            except SolverError as error:  # its warning says so, and the other stills go on
                if error.result is None:
                    raise
                result = error.result
            result = case.finished(result, warnings, readings.rows)
            files = [name, *result.summary["data_files"][1:]]
            yield (
                number,
                name,
                replace(result, summary=result.summary | {"data_files": files, "frame": number}),
            )
