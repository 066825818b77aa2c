"""Write simulated readings as a case of their own: case.toml, data.csv and the truth."""

import copy
import csv
import json
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from ..domains.geometry import Geometry
from ..errors import InputError
from ..inputs.readings import waves
from ..inputs.readings.light import LIGHT_COLUMNS
from ..inputs.readings.table import ELECTRODE_COLUMNS
from ..outputs import folder as folders
from ..outputs.snapshot import write_json
from ..outputs.words import as_text
from ..problem.background import background_values
from ..sensors.data import readings_of
from ..sensors.electrodes.data import ElectrodeData
from ..sensors.electrodes.protocols import four_numbers
from ..sensors.kinds import sensor_of
from ..sensors.optodes.data import OptodeData
from ..sensors.points.data import BoundaryData, TimedData
from ..sensors.waves.data import WaveData
from ..support.arrays import Array
from ..support.parallel import on_root
from ..support.reporting import warn
from .case import Case
from .files import beside
from .user_models import model_file

CASE, DATA, REFERENCE, TRUTH = FILES = ("case.toml", "data.csv", "reference.csv", "truth.json")
TRUTH_KEYS = {"radius", "background", "inclusions", "noise"}


def check_simulation_destination(case: Case, folder: Path) -> None:
    """The first release kept no ledger. Its simulations are known by their truth, and set aside."""
    folders.check_destination(folder, FILES, case.inputs)
    foreign = [
        name for name in FILES if (folder / name).exists() and not folders.is_ours(folder / name)
    ]
    try:
        is_simulation = set(json.loads((folder / TRUTH).read_bytes())) - {"frames"} == TRUTH_KEYS
    except (OSError, ValueError, TypeError):
        is_simulation = False
    if foreign and not is_simulation:
        raise InputError(
            f"{folder / foreign[0]} is not from a simulation, and would be overwritten. Choose "
            "another --out."
        )


def save_simulation(case: Case, frames: list[Any], folder: Path) -> None:
    """`frames` is one set of data, or a recording's. Collective."""
    geometry = Geometry(case.mesh, sensor_of(frames[0]).region)
    values = background_values(geometry, case.model, case.assumptions(case.body).background)
    names = [each.name for each in case.model.coefficients if not each.known]

    def listed(time: float) -> list[dict[str, Any]]:
        numbered = ((number, each.at(time)) for number, each in enumerate(case.inclusions, start=1))
        return [
            {"coefficient": names[0]} | each.model_dump(exclude_none=True) | {"track": number}
            for number, each in numbered
            if each
        ]

    truth: dict[str, Any] = {
        "radius": geometry.radius,
        "background": {name: float(f"{geometry.average(values[name]):.12g}") for name in names},
        "inclusions": [
            {"coefficient": names[0]} | each.model_dump(exclude_none=True)
            for each in case.inclusions
        ],
        "noise": case.file.simulation.noise,
    }
    times = frames[0].times if isinstance(frames[0], TimedData) else case.frame_times
    if len(times) > 1:
        truth["frames"] = [{"time": time, "inclusions": listed(time)} for time in times.tolist()]
    on_root(geometry.comm, lambda: _write(case, frames, truth, folder))


def _write(case: Case, frames: list[Any], truth: dict[str, Any], folder: Path) -> None:
    dropped, first = ("inclusions", "cracks", "simulation", "protocol", "logs"), frames[0]
    document = {
        key: copy.deepcopy(each) for key, each in case.document.items() if key not in dropped
    }
    document["data"] = {"file": DATA} | (
        {"rate": 1 / case.frame_times[1]} if len(frames) > 1 else {}
    )
    with folders.staged(folder) as stage, folders.explained_failure(folder):
        if isinstance(first, BoundaryData | TimedData):
            _write_points(stage / DATA, first, case.file.columns(case.model.components))
        else:
            header, rows = _table(first, first.reference)
            if case.file.simulation.reference and not case.file.chest:
                document["data"]["reference"] = REFERENCE
                _write_table(stage / REFERENCE, header, rows)
            tables = [_table(each, readings_of(each))[1] for each in frames]
            numbered = (
                np.insert(table, 0, number, axis=1) for number, table in enumerate(tables, start=1)
            )
            _write_table(
                stage / DATA,
                ["frame"] * (len(frames) > 1) + header,
                np.vstack(list(numbered) if len(frames) > 1 else tables),
            )
            _list_sensors(document, first)
        if case.file.domain.mesh is not None:
            document["domain"]["mesh"] = _take_along(
                beside(case.folder, case.file.domain.mesh), stage
            )
        if (own_model := model_file(case.file.model.name, case.folder)) is not None:
            document["model"]["name"] = (
                f"{_take_along(own_model, stage)}:{case.file.model.name.rpartition(':')[2]}"
            )
        write_json(stage / TRUTH, truth)
        (stage / CASE).write_text(tomli_w.dumps(document), encoding="utf-8")
        for message in folders.publish(stage, CASE):
            warn(message)


def _list_sensors(document: dict[str, Any], data: ElectrodeData | OptodeData | WaveData) -> None:
    """The files that listed them stay behind."""
    if isinstance(data, WaveData):
        for role in ("sources", "receivers"):
            if isinstance(document["antennas"][role], str):
                document["antennas"][role] = getattr(data, role).tolist()
    elif isinstance(data, OptodeData):
        document["optodes"] = {
            "sources": data.sources.tolist(),
            "detectors": data.detectors.tolist(),
            "frequency": data.frequency,
        }
    elif (positions := getattr(data.electrodes, "positions", None)) is not None:
        for key in ("first_angle", "clockwise"):
            document.get("electrodes", {}).pop(key, None)
        document.setdefault("electrodes", {})["positions"] = positions
        if (heights := getattr(data.electrodes, "heights", None)) is not None:
            document["electrodes"]["heights"] = heights.tolist()


def _take_along(source: Path, stage: Path) -> str:
    """Copy a file into the case, unless it has companions or another file has its name there."""
    target = stage.parent / source.name
    is_taken = source.name in FILES or (
        target.exists() and target.read_bytes() != source.read_bytes()
    )
    if source.suffix.lower() in (".xdmf", ".xmf", ".pvtu", ".ele", ".node") or is_taken:
        return str(source.resolve())
    if not target.exists():
        shutil.copyfile(source, stage / source.name)
    return source.name


def _write_points(path: Path, data: BoundaryData | TimedData, columns: list[str]) -> None:
    header = [*"xyz"[: data.points.shape[1]], *map(as_text, columns)]
    if isinstance(data, BoundaryData):
        _write_table(
            path, header, np.column_stack([data.points, data.values.reshape(len(data.points), -1)])
        )
        return

    def rows() -> Iterator[Array]:
        for time, values in zip(data.times, data.values, strict=True):
            yield from np.column_stack([np.full(len(values), time), data.points, values])

    _write_table(path, ["t", *header], rows())


def _table(data: ElectrodeData | OptodeData | WaveData, values: Any) -> tuple[list[str], Array]:
    if isinstance(data, WaveData):
        return list(waves.COLUMNS), np.column_stack(
            [data.pairs + 1, data.frequencies, values.real, values.imag]
        )
    is_complex = np.iscomplexobj(values)
    if isinstance(data, OptodeData):
        columns = [data.pairs + 1, abs(values), -np.degrees(np.angle(values)) % 360]
        return list(LIGHT_COLUMNS[: 3 + is_complex]), np.column_stack(columns[: 2 + is_complex])
    pairs = [np.count_nonzero(rows, axis=1) <= 2 for rows in (data.currents, data.weights)]
    if not np.all(pairs):
        raise InputError(
            "The protocol has patterns on more than two electrodes, which an a,b,m,n table "
            "cannot hold."
        )
    numbers = four_numbers(data.currents, data.weights).T
    values = values / abs(data.weights).max(axis=1)  # a remote electrode's distance is in them
    columns = [*numbers, abs(data.currents).max(axis=1), values.real, values.imag]
    return [*ELECTRODE_COLUMNS, "voltage_imag"][: 6 + is_complex], np.column_stack(
        columns[: 6 + is_complex]
    )


def _write_table(path: Path, header: list[str], rows: Iterable[Array]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(header)
        table.writerows([f"{cell:.10g}" for cell in row] for row in rows)
