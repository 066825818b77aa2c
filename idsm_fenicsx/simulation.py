"""Make the readings that known inclusions would give."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import cast

from mpi4py import MPI  # noqa: F401

import dolfinx
import numpy as np

from .calibration.given import Background, check_names
from .domains.geometry import Geometry
from .errors import InputError, require
from .models.base import Model
from .problem import Assumptions, checked_equations
from .sensors.data import BoundaryData, Data, OptodeData, TimedData, region_of
from .sensors.electrodes.instrument import joined
from .sensors.electrodes.model import ElectrodeModel, electrode_model
from .sensors.ground.model import GroundModel
from .sensors.optodes.model import OptodeModel
from .sensors.points.model import PointSensors, from_columns
from .sensors.points.timed import readings_in_time
from .shapes.phantoms import Shape
from .solvers.equations import Equations
from .support.arrays import Array
from .support.parallel import anywhere


def simulate[Plan: Data | TimedData](
    mesh: dolfinx.mesh.Mesh,
    model: Model,
    plan: Plan,
    inclusions: Sequence[Shape],
    *,
    background: Background | None = None,
    noise: float = 0.0,
    seed: int = 0,
) -> Plan:
    """A copy of `plan` with readings filled in. Collective.

    Use a finer mesh than the one that will invert them. Each reading y becomes
    y + noise · δ · |y_∅ − y|, with δ uniform in (−1, 1) and y_∅ the empty body's reading; through
    time, y + noise · δ · |y|. Electrodes and optodes get y_∅ as their reference.
    """
    require(inclusions, list | tuple, "inclusions", "a list of Shape")
    for each in inclusions:
        require(each, Shape, "Each inclusion", "a Shape")
    require(noise, Real, "noise", "a number")
    if not 0 <= noise < np.inf:
        raise InputError(f"The noise level must be zero or positive, not {noise}.")
    equations = checked_equations(
        Geometry(mesh, region_of(plan)), model, plan, Assumptions(background or {})
    )
    return cast(Plan, _filled(equations, plan, inclusions, noise, np.random.default_rng(seed)))


def _filled(
    equations: Equations,
    plan: Data | TimedData,
    inclusions: Sequence[Shape],
    noise: float,
    rng: np.random.Generator,
) -> Data | TimedData:
    if isinstance(plan, TimedData):
        exact = readings_in_time(equations, plan, lambda t: true_change(equations, inclusions, t))
        return replace(plan, values=exact + noise * rng.uniform(-1, 1, exact.shape) * abs(exact))
    u, sensors = true_change(equations, inclusions), _sensors(equations, plan)
    with sensors.layout:
        empty_states = sensors.empty_states()
        empty = sensors.read(empty_states)
        exact = sensors.read(sensors.forward.solve(u, empty_states)) if inclusions else empty
    jitter = rng.uniform(-1, 1, exact.shape)
    if np.iscomplexobj(exact):
        jitter = jitter + 1j * rng.uniform(-1, 1, exact.shape)
    noisy = exact + noise * jitter * abs(empty - exact)
    if isinstance(plan, BoundaryData):
        return replace(plan, values=from_columns(noisy, equations.components), reference=None)
    if isinstance(plan, OptodeData):
        return replace(plan, values=noisy, reference=empty)
    is_complex = len(empty) > len(plan.currents)
    return replace(plan, voltages=joined(noisy, is_complex), reference=joined(empty, is_complex))


def _sensors(
    equations: Equations, plan: Data
) -> PointSensors | ElectrodeModel | OptodeModel | GroundModel:
    if isinstance(plan, BoundaryData):
        return PointSensors(equations, plan)
    if isinstance(plan, OptodeData):
        return OptodeModel(equations, plan)
    if equations.geometry.region.is_open:
        return GroundModel(equations, plan)
    model = electrode_model(equations, plan)
    model.set_contacts(
        model.typical_contact() if plan.contact is None else np.asarray(plan.contact)
    )
    return model


def true_change(equations: Equations, inclusions: Sequence[Shape], time: float = 0.0) -> Array:
    """u on the cells whose centres are inside.

    A later inclusion covers an earlier one. Collective.
    """
    geometry, u = equations.geometry, equations.zero()
    for number, moving in enumerate(inclusions, start=1):
        if (shape := moving.at(time)) is None:
            continue
        key, name = f"inclusion {number}", shape.coefficient or equations.names[0]
        if shape.coefficient is None and len(equations.names) > 1:
            raise InputError(
                f"{key}: say which coefficient it changes: {' or '.join(equations.names)}."
            )
        check_names(key, {name: None}, equations.names)
        row = equations.names.index(name)
        low, high = equations.unknowns[row].limits
        if not low <= shape.value <= high or (name == "conductivity" and shape.value == 0):
            raise InputError(
                f"{key}: the value {shape.value:g} is not physical; it must be between {low:g} "
                f"and {high:g}."
            )
        if len(shape.centre) != geometry.dim:
            raise InputError(
                f"{key}: its centre has {len(shape.centre)} coordinates, but the body is "
                f"{geometry.dim}D."
            )
        inside = shape.contains(geometry.centres)
        if not anywhere(geometry.comm, inside) and shape is moving:
            raise InputError(
                f"{key} holds no cell: it is outside the body, or smaller than a cell. Check its "
                "units."
            )
        u[row, inside] = shape.value - equations.background[name][inside]
    return u
