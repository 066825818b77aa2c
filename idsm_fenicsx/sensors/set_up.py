"""A body, a model and a measurement, checked, calibrated and made ready for inversion."""

from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI  # noqa: F401

from ..domains.geometry import Geometry
from ..errors import InputError
from ..models import Model
from ..problem.assumptions import Assumptions, hidden_wall, known_cells
from ..problem.background import anisotropy_of, background_values, check_bounds, check_names
from ..problem.medium import room
from ..problem.problem import Problem
from ..solvers.equations import Equations
from ..support.reporting import doubt
from .kinds import Data, sensor_of
from .points.data import TimedData

COARSEST = 0.25  # of the radius: a larger cell gets a warning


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
        doubt(
            "mesh",
            f"The body's radius is only {across:.1f} cells, so inclusions may be missed. Refine "
            "the mesh.",
        )
    equations = checked_equations(geometry, model, data, given)
    sensor = sensor_of(data)
    free = sensor.fitted_names(model, given)
    check_names("model.values", given.values, equations.names)
    is_ground = geometry.region.is_open and data.reference is None and not geometry.region.is_remote
    if (given.logs or given.interfaces is not None) and (given.cracks or not is_ground):
        raise InputError(
            "model.interfaces and [[logs]] go with a survey of the ground that has no reference, "
            "and without model.cracks."
        )
    known, wall = known_cells(equations, given.known), hidden_wall(equations, given.wall)
    calibrating = known if data.reference is not None else []
    measurement, calibration = sensor.calibrate(equations, given, calibrating)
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


def checked_equations(
    geometry: Geometry, model: Model, data: Data | TimedData, given: Assumptions
) -> Equations:
    """Collective."""
    sensor = sensor_of(data)
    known = {each.name for each in getattr(model, "coefficients", ())}
    pins = {name: value for name, value in given.pins.items() if name in known}
    values = background_values(geometry, model, pins | dict(given.background))
    if model.has_time != isinstance(data, TimedData):
        raise InputError(
            "This model has time: it needs readings with a column t, and 'idsm track'."
            if model.has_time
            else "The readings have times, but the model has none. Set `has_time = True` in it."
        )
    free = sensor.fitted_names(model, given)
    check_bounds(
        geometry, model, given.bounds, {name: values[name] for name in values if name not in free}
    )
    anisotropy = anisotropy_of(geometry, given.background)
    return Equations(geometry, sensor.model(geometry, model), values, anisotropy)
