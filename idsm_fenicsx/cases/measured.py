"""The case's measurement, as the data that `reconstruct` takes, or as a plan for `simulate`."""

from pathlib import Path

import numpy as np

from ..domains.geometry import Geometry
from ..domains.placement import facets_of
from ..errors import InputError
from ..inputs.meshes.body import Body
from ..inputs.readings import points as tables
from ..models.base import Model
from ..sensors.data import ignored_among
from ..sensors.electrodes.data import ElectrodeData
from ..sensors.electrodes.protocols import (
    Omission,
    adjacent_protocol,
    pairs,
    regular,
)
from ..sensors.ground.arrays import line_protocol
from ..sensors.optodes.data import OptodeData
from ..sensors.points.data import BoundaryData, Dirichlet, Experiment, TimedData
from ..support.arrays import Array
from ..support.parallel import Comm
from ..support.reporting import warn
from .body import Sensors, build_assumptions, build_electrodes
from .files import beside, read_once
from .recorded import Readings, protocol_of
from .schema import CaseFile
from .survey import without_remote

READ_EVERY = 0.025  # in a simulation through time


def at_points(file: CaseFile, folder: Path, model: Model, body: Body) -> BoundaryData | TimedData:
    """Collective."""
    data, comm, dim = file.data, body.mesh.comm, body.mesh.topology.dim
    assert data is not None
    unit = file.domain.unit
    path, columns, count = (
        beside(folder, data.file),
        file.columns(model.components),
        len(file.experiments),
    )
    if len(columns) != count * model.components:
        raise InputError(
            "Each experiment needs a column for each of the model's components, which number "
            f"{model.components}."
        )
    if model.has_time:
        if data.reference is not None or file.dirichlet:
            raise InputError("A model with time takes neither data.reference nor [[dirichlet]].")
        points, times, values = read_once(comm, lambda: tables.read_timed(path, dim, columns, unit))
        return TimedData(points, _experiments(file), times, values)

    def shaped(table: Array) -> Array:
        return table if model.components == 1 else table.reshape(len(table), count, -1)

    points, values, rows = read_once(comm, lambda: tables.read_points(path, dim, columns, unit))
    reference = None
    if name := data.reference:
        reference = shaped(
            read_once(
                comm,
                lambda: tables.reference_at_points(beside(folder, name), points, columns, unit),
            )
        )
    return BoundaryData(
        points,
        _experiments(file),
        shaped(values),
        reference=reference,
        fixed=_conditions(file, body),
        ignore=_ignored(file, _along_rows(rows, len(columns))),
    )


def from_readings(
    file: CaseFile, sensors: Sensors, body: Body, readings: Readings
) -> ElectrodeData | OptodeData:
    ignore = (readings.rows[(readings.reasons != "") & (readings.rows >= 0)] + 1).tolist()
    if sensors.ground and sensors.positions is not None:
        own = dict(zip(("currents", "weights"), readings.labels, strict=True))
        read = {
            "voltages": readings.values,
            "reference": readings.reference,
            "errors": readings.errors,
        }
        return without_remote(sensors.ground, sensors.positions, **own, **read, ignore=ignore)
    if file.electrodes is not None:
        electrodes, tall = build_electrodes(file, sensors, body)
        currents, weights = readings.labels
        return ElectrodeData(
            electrodes,
            currents,
            weights,
            readings.values,
            reference=readings.reference,
            contact=file.electrodes.contact,
            tall=tall,
            ignore=ignore,
        )
    assert (
        file.optodes is not None and sensors.positions is not None and sensors.detectors is not None
    )
    frequency = file.optodes.frequency
    frequency = readings.description.get("frequency") or 0.0 if frequency is None else frequency
    values, reference = readings.values, readings.reference
    if not frequency and np.iscomplexobj(values):
        if np.nanmax(abs(values.imag)) > 0:
            warn(
                "The light has phases, but optodes.frequency is 0, so only its amplitudes are used."
            )
        values, reference = abs(values), None if reference is None else abs(reference)
    return OptodeData(
        sensors.positions,
        sensors.detectors,
        readings.labels[0],
        values,
        reference=reference,
        frequency=frequency,
        ignore=ignore,
    )


def default_plan(
    file: CaseFile, folder: Path, model: Model, sensors: Sensors, body: Body, comm: Comm
) -> BoundaryData | TimedData | ElectrodeData | OptodeData:
    """Every vertex of Γ; every pair of optodes; or the case's protocol, by default the adjacent."""
    if file.experiments:
        surface, wall = Geometry(body.mesh).surface, build_assumptions(file, sensors, body).wall
        hidden = surface.facets[facets_of(surface, wall.where) if wall else slice(0)]
        points = np.delete(surface.vertices, np.unique(hidden).astype(int), axis=0)
        if not model.has_time:
            return BoundaryData(points, _experiments(file), fixed=_conditions(file, body))
        if file.simulation.duration is None:
            raise InputError("'simulation.duration' is missing. A model with time needs it.")
        step = 1 / file.data.rate if file.data and file.data.rate else READ_EVERY
        times = step * np.arange(round(file.simulation.duration / step) + 1)
        return TimedData(
            points[:: max(1, len(points) // 100)] if points.shape[1] == 3 else _spread(points),
            _experiments(file),
            times,
        )
    labels: tuple[Array, ...]
    if sensors.positions is not None and sensors.detectors is not None:
        apart = np.linalg.norm(sensors.positions[:, None] - sensors.detectors, axis=2) > 0
        labels = (np.argwhere(apart),)
    elif protocol := read_once(comm, lambda: protocol_of(file, folder, sensors.count)):
        drive = protocol.get("drive", 1)
        patterns = protocol.get("current", 1.0) * protocol.get(
            "currents", pairs(sensors.count, drive)
        )
        omit: Omission = "none" if "currents" in protocol else "driven"
        labels = regular(patterns, protocol.get("measure", drive) or 1, rotate=False, omit=omit)
    elif sensors.ground:
        labels = line_protocol(sensors.count, file.protocol.array)
    else:
        labels = adjacent_protocol(sensors.count)
    return from_readings(file, sensors, body, Readings(labels, np.zeros(0), None, np.zeros(0), {}))


def point_rows(file: CaseFile, folder: Path, model: Model, dim: int) -> Array:
    """For each reading at points in the file's order, its place among the data's, or −1."""
    assert file.data is not None
    columns = file.columns(model.components)
    return _along_rows(
        tables.read_points(beside(folder, file.data.file), dim, columns)[2], len(columns)
    )


def _along_rows(points: Array, columns: int) -> Array:
    return np.where(points[:, None] < 0, -1, points[:, None] * columns + np.arange(columns)).ravel()


def _ignored(file: CaseFile, rows: Array) -> list[int]:
    """data.ignore, in the data's own numbers."""
    chosen = rows[
        ignored_among(file.data.ignored_numbers if file.data and len(rows) else (), len(rows))
    ]
    return (chosen[chosen >= 0] + 1).tolist()


def _spread(points: Array) -> Array:
    """About a hundred of a 2D outline's vertices, evenly by angle."""
    order = np.argsort(np.angle((points - points.mean(axis=0)) @ [1, 1j]))
    return points[order[:: max(1, len(points) // 100)]]


def _experiments(file: CaseFile) -> list[Experiment]:
    return [Experiment(**each.model_dump(exclude={"column"})) for each in file.experiments]


def _conditions(file: CaseFile, body: Body) -> list[Dirichlet]:
    return [
        Dirichlet(body.electrodes([each.group]) if each.group else str(each.where), each.value)
        for each in file.dirichlet
    ]
