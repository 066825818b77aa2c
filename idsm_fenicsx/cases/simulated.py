"""Write simulated readings as a case of their own: case.toml, data.csv, and the truth beside them."""

import copy
import csv
import shutil
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from ..domains.geometry import Geometry
from ..errors import InputError
from ..inputs.readings.pairing import ELECTRODE_COLUMNS
from ..outputs import folder as folders
from ..outputs.snapshot import write_json
from ..problem import background_values
from ..sensors.data import BoundaryData, Data, ElectrodeData
from ..support.arrays import Array
from ..support.parallel import on_root
from .case import Case
from .user_models import model_file

CASE, DATA, REFERENCE, TRUTH = FILES = ("case.toml", "data.csv", "reference.csv", "truth.json")


def check_simulation_destination(case: Case, folder: Path) -> None:
    folders.check_destination(folder, FILES, case.inputs)
    present = [name for name in FILES if (folder / name).exists()]
    if present and TRUTH not in present:
        raise InputError(
            f"{folder / present[0]} is not from a simulation, and would be overwritten. Choose "
            "another --out."
        )


def save_simulation(case: Case, data: Data, folder: Path) -> None:
    """Collective."""
    geometry = Geometry(case.mesh)
    values = background_values(geometry, case.model, case.background)
    names = [each.name for each in case.model.coefficients if not each.known]
    truth = {
        "radius": geometry.radius,
        "background": {name: float(f"{geometry.average(values[name]):.12g}") for name in names},
        "inclusions": [
            {"coefficient": names[0]} | each.model_dump(exclude_none=True)
            for each in case.inclusions
        ],
        "noise": case.file.simulation.noise,
    }
    on_root(geometry.comm, lambda: _write(case, data, truth, folder))


def _write(case: Case, data: Data, truth: dict[str, Any], folder: Path) -> None:
    document = {
        key: copy.deepcopy(each)
        for key, each in case.document.items()
        if key not in ("inclusions", "simulation")
    }
    document["data"] = {"file": DATA}
    stage = folders.new_stage(folder)
    try:
        with folders.explained_failure(folder):
            if isinstance(data, BoundaryData):
                header = [*"xyz"[: data.points.shape[1]], *map(_as_text, case.file.columns)]
                _write_table(stage / DATA, header, np.column_stack([data.points, data.values]))
            else:
                document["data"]["reference"] = REFERENCE
                for name, voltages in ((DATA, data.voltages), (REFERENCE, data.reference)):
                    _write_table(
                        stage / name, list(ELECTRODE_COLUMNS), np.c_[_protocol(data), voltages]
                    )
            if case.file.domain.mesh is not None:
                document["domain"]["mesh"] = _take_along(case.beside(case.file.domain.mesh), stage)
            if (own_model := model_file(case.file.model.name, case.path.parent)) is not None:
                document["model"]["name"] = (
                    f"{_take_along(own_model, stage)}:{case.file.model.name.rpartition(':')[2]}"
                )
            write_json(stage / TRUTH, truth)
            (stage / CASE).write_text(tomli_w.dumps(document), encoding="utf-8")
        folders.publish(stage, CASE)
    finally:
        shutil.rmtree(stage, ignore_errors=True)


def _take_along(source: Path, stage: Path) -> str:
    """Copy a file into the case, unless it has companions or another file has its name there."""
    target = stage.parent / source.name
    if source.suffix.lower() in (".xdmf", ".xmf") or (
        target.exists() and target.read_bytes() != source.read_bytes()
    ):
        return str(source.resolve())
    if not target.exists():
        shutil.copyfile(source, stage / source.name)
    return source.name


def _protocol(data: ElectrodeData) -> Array:
    pairs = [np.count_nonzero(rows, axis=1) == 2 for rows in (data.currents, data.weights)]
    if not (np.all(pairs) and np.allclose(data.weights.max(axis=1), 1)):
        raise InputError(
            "data.file has patterns on more than two electrodes, which an a,b,m,n table cannot "
            "hold."
        )
    numbers = [
        pick(rows, axis=1) + 1
        for rows in (data.currents, data.weights)
        for pick in (np.argmax, np.argmin)
    ]
    return np.column_stack([*numbers, data.currents.max(axis=1)])


def _as_text(name: str) -> str:
    """A spreadsheet would take it for a formula otherwise."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@")) else name


def _write_table(path: Path, header: list[str], rows: Array) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows(
            [header, *([f"{cell:.10g}" for cell in row] for row in rows)]
        )
