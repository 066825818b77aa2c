"""Make the readings that known inclusions would give."""

from collections.abc import Sequence
from dataclasses import replace
from typing import overload

from mpi4py import MPI  # noqa: F401

import dolfinx
import numpy as np

from .calibration.electrodes import typical_contact
from .domains.geometry import Geometry
from .errors import InputError
from .models.base import Model
from .problem import Background, background_values, check_names
from .sensors.data import BoundaryData, Data, ElectrodeData
from .sensors.electrodes.model import ElectrodeModel
from .sensors.points.model import PointSensors
from .shapes.phantoms import Shape
from .solvers.equations import Equations
from .support.arrays import Array
from .support.parallel import anywhere


@overload
def simulate(
    mesh: dolfinx.mesh.Mesh,
    model: Model,
    plan: BoundaryData,
    inclusions: Sequence[Shape],
    *,
    background: Background | None = None,
    noise: float = 0.0,
    seed: int = 0,
) -> BoundaryData: ...
@overload
def simulate(
    mesh: dolfinx.mesh.Mesh,
    model: Model,
    plan: ElectrodeData,
    inclusions: Sequence[Shape],
    *,
    background: Background | None = None,
    noise: float = 0.0,
    seed: int = 0,
) -> ElectrodeData: ...
def simulate(
    mesh: dolfinx.mesh.Mesh,
    model: Model,
    plan: Data,
    inclusions: Sequence[Shape],
    *,
    background: Background | None = None,
    noise: float = 0.0,
    seed: int = 0,
) -> Data:
    """A copy of `plan` with readings filled in.

    Use a finer mesh than the one that will invert them. Collective.

    Each reading y becomes y + noise · δ · |y_∅ − y|, with δ uniform in (−1, 1) and y_∅ the empty
    body's reading. Electrode data get y_∅ as their reference.
    """
    if not 0 <= noise < np.inf:
        raise InputError(f"The noise level must be zero or positive, not {noise}.")
    geometry = Geometry(mesh)
    equations = Equations(geometry, model, background_values(geometry, model, background or {}))
    u = true_change(equations, inclusions)
    sensors: PointSensors | ElectrodeModel
    if isinstance(plan, BoundaryData):
        sensors = PointSensors(equations, plan)
    else:
        sensors = ElectrodeModel(equations, plan.electrodes, plan.currents, plan.weights)
        sensors.set_contacts(
            typical_contact(sensors) if plan.contact is None else np.asarray(plan.contact)
        )
    with sensors.layout:
        empty_states = sensors.empty_states()
        empty = sensors.read(empty_states)
        exact = sensors.read(sensors.forward.solve(u, empty_states)) if inclusions else empty
    noisy = exact + noise * np.random.default_rng(seed).uniform(-1, 1, exact.shape) * abs(
        empty - exact
    )
    if isinstance(plan, BoundaryData):
        return replace(plan, values=noisy, reference=None)
    return replace(plan, voltages=noisy, reference=empty)


def true_change(equations: Equations, inclusions: Sequence[Shape]) -> Array:
    """u on the cells whose centres are inside.

    A later inclusion covers an earlier one. Collective.
    """
    geometry, u = equations.geometry, equations.zero()
    for number, shape in enumerate(inclusions, start=1):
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
        if not anywhere(geometry.comm, inside):
            raise InputError(
                f"{key} holds no cell: it is outside the body, or smaller than a cell. Check its "
                "units."
            )
        u[row, inside] = shape.value - equations.background[name][inside]
    return u
