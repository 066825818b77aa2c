"""A body, a model and a measurement, checked, calibrated and made ready for inversion."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from mpi4py import MPI  # noqa: F401

from .assumptions import Assumptions, hidden_wall, known_cells
from .calibration import electrodes, ground, optodes, waves
from .calibration.given import (
    FITTED,
    anisotropy_of,
    background_values,
    check_bounds,
    check_names,
)
from .calibration.points import check_points
from .calibration.report import Calibration
from .domains.geometry import Geometry
from .domains.ground import Ground
from .domains.wall import HiddenWall
from .errors import InputError, require
from .medium import Bounds, Medium, room
from .models import Conductivity, Model, Optical, Wave
from .sensors.base import Measurement
from .sensors.data import (
    DATA_KINDS,
    BoundaryData,
    Data,
    ElectrodeData,
    OptodeData,
    TimedData,
    WaveData,
)
from .sensors.electrodes.rods import Rods
from .sensors.ground.equation import Earth
from .sensors.placement import footprints
from .sensors.points.measurement import PointMeasurement
from .solvers.equations import Equations
from .support.arrays import Array
from .support.parallel import anywhere
from .support.reporting import warn

COARSEST = 0.25  # of the radius: a larger cell gets a warning


@dataclass(frozen=True)
class Problem(Medium):
    measurement: Measurement
    calibration: Calibration
    given: Assumptions
    known: list[tuple[int, Array, float | None]]
    """The known regions that calibration has not already made part of the background."""
    wall: HiddenWall | None


@contextmanager
def set_up(
    geometry: Geometry,
    model: Model,
    data: Data,
    given: Assumptions,
) -> Iterator[Problem]:
    """The problem, whose PETSc objects are freed on leaving. Collective."""
    if geometry.cell_size > COARSEST * geometry.radius:
        across = geometry.radius / geometry.cell_size
        warn(
            f"The body's radius is only {across:.1f} cells, so inclusions may be missed. Refine "
            "the mesh."
        )
    equations = checked_equations(geometry, model, data, given)
    free = fitted_names(model, data, given)
    check_names("model.values", given.values, equations.names)
    known, wall = known_cells(equations, given.known), hidden_wall(equations, given.wall)
    calibrating = known if getattr(data, "reference", None) is not None else []
    if calibrating and not (isinstance(data, ElectrodeData) and FITTED in free):
        _paint(equations, calibrating)
        known = calibrating = []
    measurement: Measurement
    if isinstance(data, BoundaryData):
        measurement = PointMeasurement(equations, data)
        calibration = check_points(measurement)
    elif isinstance(data, ElectrodeData) and isinstance(data.electrodes, Ground):
        measurement, calibration = ground.calibrate(
            equations, data, fit_background=FITTED in free, known=calibrating
        )
    elif isinstance(data, ElectrodeData):
        measurement, calibration = electrodes.calibrate(
            equations,
            data,
            fit_background=FITTED in free,
            is_quick=given.is_calibrated,
            known=calibrating,
        )
    elif isinstance(data, WaveData):
        measurement, calibration = waves.calibrate(equations, data)
    else:
        measurement, calibration = optodes.calibrate(equations, data, free=free)
    measurement.stated_noise = given.noise or 0.0
    with measurement.forward.layout:
        if free and not calibration.mismatch:
            means = {name: geometry.average(equations.background[name])[None] for name in free}
            ranges = {name: pair for name, pair in given.bounds.items() if pair[0] < pair[1]}
            check_bounds(geometry, model, ranges, means, slack=0.1)
        lower, upper = room(equations, given.bounds)
        yield Problem(
            geometry,
            equations,
            measurement.scales,
            lower,
            upper,
            given.contrast,
            measurement,
            calibration,
            given,
            [] if calibrating else known,
            wall,
        )


def _paint(equations: Equations, known: list[tuple[int, Array, float | None]]) -> None:
    background = {name: each.copy() for name, each in equations.background.items()}
    for number, (row, shares, value) in enumerate(known, start=1):
        if value is None:
            raise InputError(
                f"Known region {number} needs a value: beside a reference, it can be fitted only "
                "from electrodes, with model.background left out."
            )
        background[equations.names[row]][shares >= 0.5] = value
    equations.set_background(background)


def fitted_names(model: Model, data: Data | TimedData, given: Assumptions) -> list[str]:
    """The coefficients whose background is left for the readings to tell."""
    names = [each.name for each in model.coefficients if each.name not in given.background]
    if isinstance(data, ElectrodeData):
        return [name for name in names if name == FITTED]
    return [
        name for name in names if isinstance(data, OptodeData) and name not in _pins(given.bounds)
    ]


def checked_equations(
    geometry: Geometry, model: Model, data: Data | TimedData, given: Assumptions
) -> Equations:
    """Collective."""
    require(data, Data.__value__ | TimedData, "The data", DATA_KINDS)
    if isinstance(model, Wave) != isinstance(data, WaveData):
        raise InputError("The model 'wave' goes with [antennas], or WaveData, and they with it.")
    known = {each.name for each in getattr(model, "coefficients", ())}
    pins = {name: value for name, value in _pins(given.bounds).items() if name in known}
    values = background_values(geometry, model, pins | dict(given.background))
    if model.has_time != isinstance(data, TimedData):
        raise InputError(
            "This model has time: it needs readings with a column t, and 'idsm track'."
            if model.has_time
            else "The readings have times, but the model has none. Set `has_time = True` in it."
        )
    free = fitted_names(model, data, given)
    check_bounds(
        geometry, model, given.bounds, {name: values[name] for name in values if name not in free}
    )
    anisotropy = anisotropy_of(geometry, given.background)
    return Equations(geometry, _as_measured(geometry, model, data), values, anisotropy)


def _pins(bounds: Bounds) -> dict[str, float]:
    return {name: pair[0] for name, pair in bounds.items() if len(pair) == 2 and pair[0] == pair[1]}


def _as_measured(geometry: Geometry, model: Model, data: Data | TimedData) -> Model:
    """The model for the light's frequency, or for the body's height."""
    if isinstance(data, OptodeData) and isinstance(model, Optical):
        return model.modulated(data.frequency)
    if isinstance(data, ElectrodeData) and isinstance(data.electrodes, Ground):
        if geometry.dim != data.electrodes.dim or not anywhere(geometry.comm, ~geometry.imaged):
            raise InputError("A survey of the ground needs the mesh that Ground.mesh makes.")
        return Earth(model, data.electrodes)
    if not isinstance(data, ElectrodeData) or data.tall is None:
        return model
    if geometry.dim != 2:
        raise InputError("domain.height goes with a 2D outline; this mesh is 3D already.")
    width = footprints(geometry, data.electrodes).width(2)
    if data.tall.is_flat(width, geometry.radius):
        return model
    if type(model) is not Conductivity:
        raise InputError(
            "With one ring of electrodes, domain.height needs the model 'conductivity'. For "
            "another, give a 3D mesh."
        )
    return Rods(data.tall, width, geometry.radius)
