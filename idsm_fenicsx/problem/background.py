"""The background and the bounds that the user gave, on the cells and checked."""

from collections.abc import Callable, Mapping
from typing import Any

from mpi4py import MPI  # noqa: F401

import dolfinx
import numpy as np
import ufl

from ..domains.geometry import Geometry
from ..errors import InputError, suggestion
from ..models.base import Model
from ..support.arrays import Array, real
from ..support.formulas import evaluate
from ..support.parallel import anywhere, largest, together
from .medium import Bounds

FITTED = "conductivity"  # the coefficient whose background electrodes can tell

type Background = Mapping[str, float | str | Callable[[Array], Array] | Any]


def background_values(geometry: Geometry, model: Model, background: Background) -> dict[str, Array]:
    """Every coefficient's value on each cell. Collective."""
    if not isinstance(model, Model) or not any(
        not each.known for each in getattr(model, "coefficients", ())
    ):
        raise InputError(
            "The model must be an instance of Model, with at least one coefficient to reconstruct."
        )
    check_names("model.background", background, [each.name for each in model.coefficients])
    values = {}
    for each in model.coefficients:
        try:
            values[each.name] = cells = on_cells(
                geometry, background.get(each.name, each.background)
            )
        except InputError as error:
            raise InputError(f"model.background.{each.name}: {error}") from None
        low, high = each.limits
        insulating = each.name == FITTED and anywhere(geometry.comm, cells <= 0)
        if insulating or anywhere(geometry.comm, ~((cells >= low) & (cells <= high))):
            raise InputError(
                f"model.background.{each.name} is {span(geometry, cells)}, but must lie between "
                f"{low:g} and {high:g}"
                f"{', zero excluded' if insulating else ''}."
            )
    return values


def check_bounds(
    geometry: Geometry,
    model: Model,
    bounds: Bounds,
    background: Mapping[str, Array],
    slack: float = 0.0,
) -> None:
    """A fitted background may pass a bound by the fraction `slack`. Collective."""
    limits = {each.name: each.limits for each in model.coefficients if not each.known}
    check_names("model.bounds", bounds, list(limits))
    for name, pair in bounds.items():
        key = f"model.bounds.{name} = {list(pair)}"
        if len(pair) != 2 or not pair[0] <= pair[1]:
            raise InputError(
                f"{key} is in the wrong order or form. Write [low, high], with low below high."
            )
        if pair[0] < limits[name][0] or pair[1] > limits[name][1]:
            raise InputError(
                f"{key} passes the physical limits {list(limits[name])}. Narrow the bounds."
            )
        if name in background:
            cells = background[name]
            margin = (slack + 1e-12) * abs(cells)
            if anywhere(geometry.comm, (cells + margin < pair[0]) | (cells - margin > pair[1])):
                raise InputError(
                    f"{key} excludes the background, which is {span(geometry, cells)}. "
                    "Bounds limit the coefficient itself, so they must contain model.background."
                )


def check_names(key: str, given: Mapping[str, Any], known: list[str]) -> None:
    for name in given:
        if name not in known:
            raise InputError(
                f"{key}: the model has no such coefficient '{name}'. {suggestion(name, known)}"
            )


def anisotropy_of(geometry: Geometry, background: Background) -> Array | None:
    """For each cell, the square root of a background tensor over its mean. Collective."""
    tensors = [
        each for value in background.values() if (each := _as_cells(geometry, value)).ndim > 1
    ]
    if len(tensors) > 1:
        raise InputError("model.background may have one tensor only.")
    if not tensors:
        return None
    strengths, axes = np.linalg.eigh(tensors[0])
    strengths /= strengths.prod(axis=1, keepdims=True) ** (1 / geometry.dim)
    return (axes * np.sqrt(strengths)[:, None]) @ axes.mT


def on_cells(geometry: Geometry, value: Any) -> Array:
    """A tensor's value is the geometric mean of its principal ones."""
    cells = _as_cells(geometry, value)
    if cells.ndim == 1:
        return cells
    is_wrong = cells.shape[1:] != (geometry.dim,) * 2 or not np.allclose(cells, cells.mT)
    if anywhere(geometry.comm, is_wrong or (np.linalg.eigvalsh(cells) <= 0).any()):
        raise InputError(
            f"it must be a scalar, or a symmetric, positive {geometry.dim} × {geometry.dim} tensor."
        )
    return np.linalg.det(cells) ** (1 / geometry.dim)


def _as_cells(geometry: Geometry, value: Any) -> Array:
    """Each owned cell's value at its centre."""
    count = len(geometry.cells)
    if isinstance(value, ufl.core.expr.Expr):
        domains = ufl.domain.extract_domains(value)
        if any(each is not geometry.mesh.ufl_domain() for each in domains):
            raise InputError("the function must be defined on the mesh that is reconstructed.")
        if isinstance(value, dolfinx.fem.Function):
            real(value.x.array, "the function")
        space = dolfinx.fem.functionspace(geometry.mesh, ("DG", 0, value.ufl_shape))
        values, zero = dolfinx.fem.Function(space), dolfinx.fem.Function(space)
        points = space.element.interpolation_points
        values.interpolate(
            value
            if isinstance(value, dolfinx.fem.Function)
            else dolfinx.fem.Expression(value + zero, points)
        )
        return values.x.array.reshape(-1, *value.ufl_shape)[space.dofmap.list[:count, 0]]
    if isinstance(value, list | tuple | np.ndarray) and np.ndim(np.array(value, dtype=object)) == 2:
        return np.array([[_as_cells(geometry, each) for each in row] for row in value]).transpose(
            2, 0, 1
        )
    return together(geometry.comm, lambda: evaluate(value, geometry.centres))


def span(geometry: Geometry, values: Array) -> str:
    low, high = -largest(geometry.comm, -values), largest(geometry.comm, values)
    return f"{low:.4g}" if low == high else f"{low:.4g} to {high:.4g}"
