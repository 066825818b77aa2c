"""Make the readings that known inclusions would give."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any, cast

from mpi4py import MPI  # noqa: F401

import dolfinx
import numpy as np

from ..domains.geometry import Geometry
from ..errors import InputError, require
from ..models.base import Model
from ..parts.crack import cut, edge_cuts
from ..parts.wall import DEEPEST, receded
from ..problem.assumptions import Assumptions, hidden_wall
from ..problem.background import Background, background_values, check_names
from ..problem.knowledge import Wall
from ..sensors.kinds import Data, sensor_of
from ..sensors.points.data import TimedData
from ..sensors.points.timed import readings_in_time
from ..sensors.set_up import checked_equations
from ..shapes.fracture import Fracture, along_curve
from ..shapes.phantoms import Shape
from ..solvers.equations import Equations
from ..support.arrays import Array, real
from ..support.formulas import evaluate
from ..support.parallel import anywhere

type Truth = Sequence[Shape] | Background


def simulate[Plan: Data | TimedData](
    mesh: dolfinx.mesh.Mesh,
    model: Model,
    plan: Plan,
    inclusions: Truth,
    *,
    background: Background | None = None,
    noise: float = 0.0,
    seed: int = 0,
    cracks: Sequence[Any] = (),
    wall: Wall | None = None,
    wear: Any = None,
) -> Plan:
    """A copy of `plan` with readings filled in. Collective.

    `inclusions` are shapes; or a dict with each changed coefficient's whole value, given as a
    background may be.

    Use a finer mesh than the one that will invert them. Each reading y becomes
    y + noise · δ · |y_∅ − y|, with δ uniform in (−1, 1) and y_∅ the empty body's reading; through
    time, y + noise · δ · |y|. Electrodes and optodes get y_∅ as their reference.

    A crack is the corners of a line in 2D, or the centre, normal and radius of a disc in 3D. The
    `wear` of a `wall` is its true loss or transfer, as a formula or a function.
    """
    require(
        inclusions, list | tuple | Mapping, "inclusions", "a list of Shape, or a dict of fields"
    )
    for each in () if isinstance(inclusions, Mapping) else inclusions:
        require(each, Shape, "Each inclusion", "a Shape")
    require(noise, Real, "noise", "a number")
    if not 0 <= noise < np.inf:
        raise InputError(f"The noise level must be zero or positive, not {noise}.")
    equations = checked_equations(
        Geometry(mesh, sensor_of(plan).region), model, plan, Assumptions(background or {})
    )
    added = _flaws(equations, cracks, wall, wear, inclusions)
    return cast(
        Plan, _filled(equations, plan, inclusions, added, noise, np.random.default_rng(seed))
    )


def _flaws(
    equations: Equations,
    cracks: Sequence[Any],
    wall: Wall | None,
    wear: Any,
    inclusions: Truth,
) -> Array | None:
    """The cell matrices that cracks and a worn wall add to the operator."""
    geometry, hidden = equations.geometry, hidden_wall(equations, wall)
    if not len(cracks) and wear is None:
        return None
    if (
        equations.names[0] != "conductivity"
        or not equations.is_linear
        or (wear is not None and hidden is None)
    ):
        raise InputError("Cracks need a linear model with a conductivity, and wear needs a wall.")
    unit, corners = equations.unit_matrices(0), geometry.corners(slice(None))
    reshaped, added = np.zeros(unit.shape), np.zeros(unit.shape)
    if wall is not None and hidden is not None and wear is not None:
        profile, (following, directions) = evaluate(wear, hidden.points), hidden.following
        if wall.unknown == "transfer":
            added = hidden.transfer_matrices(profile - wall.transfer)
        elif (profile >= DEEPEST * hidden.thickness).any():
            raise InputError("The wear goes right through the wall.")
        else:
            corners = corners + ((following @ profile)[:, None] * directions)[geometry.cells]
            reshaped = receded(corners)[1].reshape(unit.shape) - unit
    for crack in cracks:
        coordinates, half = _coordinates(crack, geometry.dim)
        reshaped = cut(
            equations, 0, np.arange(len(unit)), edge_cuts(corners, coordinates, half), reshaped
        )
    values = equations.background["conductivity"] + true_change(equations, inclusions)[0]
    return added + values[:, None] * reshaped


def _coordinates(crack: Any, dim: int) -> tuple[Callable[[Array], tuple[Array, Array]], float]:
    if dim == 2:
        corners = real(crack, "A crack")
        if corners.ndim != 2 or corners.shape[1] != 2 or len(corners) < 2:
            raise InputError("A crack in 2D is a list of two points or more.")
        return partial(along_curve, corners), float(
            np.linalg.norm(np.diff(corners, axis=0), axis=1).sum() / 2
        )
    centre, normal, radius = crack
    axes = np.linalg.svd(real([normal], "A crack's normal"))[2][::-1]
    return Fracture.across(real(centre, "A crack's centre"), radius, axes).coordinates, radius


def _filled(
    equations: Equations,
    plan: Data | TimedData,
    inclusions: Truth,
    added: Array | None,
    noise: float,
    rng: np.random.Generator,
) -> Data | TimedData:
    if isinstance(plan, TimedData):
        exact = readings_in_time(equations, plan, lambda t: true_change(equations, inclusions, t))
        return replace(plan, values=exact + noise * rng.uniform(-1, 1, exact.shape) * abs(exact))

    def disturb(exact: Array, empty: Array) -> Array:
        jitter = rng.uniform(-1, 1, exact.shape)
        if np.iscomplexobj(exact):
            jitter = jitter + 1j * rng.uniform(-1, 1, exact.shape)
        return exact + noise * jitter * abs(empty - exact)

    return sensor_of(plan).simulate(equations, true_change(equations, inclusions), added, disturb)


def true_change(equations: Equations, inclusions: Truth, time: float = 0.0) -> Array:
    """u on the cells whose centres are inside.

    A later inclusion covers an earlier one. Collective.
    """
    geometry, u = equations.geometry, equations.zero()
    if isinstance(inclusions, Mapping):
        check_names("The truth", inclusions, equations.names)
        values = background_values(geometry, equations.model, inclusions)
        for name in inclusions:
            u[equations.names.index(name)] = values[name] - equations.background[name]
        return u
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
