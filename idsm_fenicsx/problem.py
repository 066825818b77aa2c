"""A body, a model and a measurement, checked and made ready for inversion."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal

from mpi4py import MPI  # noqa: F401

import dolfinx
import numpy as np

from .calibration.electrodes import FITTED
from .domains.geometry import Geometry
from .errors import InputError, suggestion
from .models.base import Model
from .sensors.base import Measurement
from .sensors.data import BoundaryData, Data
from .sensors.electrodes.measurement import ElectrodeMeasurement
from .sensors.points.measurement import PointMeasurement
from .solvers.equations import Equations
from .solvers.scales import Scales, natural_scales
from .support.arrays import Array
from .support.formulas import evaluate
from .support.parallel import anywhere, largest, together
from .support.reporting import warn

COARSEST = 0.25

type Background = Mapping[str, float | str | Callable[[Array], Array] | dolfinx.fem.Function]
type Bounds = Mapping[str, Sequence[float]]
type Contrast = Literal["high"] | None


@dataclass(frozen=True)
class Problem:
    """`lower` and `upper` bound the change u, with a row for each unknown coefficient."""

    geometry: Geometry
    equations: Equations
    measurement: Measurement
    scales: Scales
    lower: Array
    upper: Array
    contrast: Contrast

    @property
    def background(self) -> Array:
        return np.array([self.equations.background[name] for name in self.equations.names])

    def box(self, ratio: float) -> tuple[Array, Array]:
        """The bounds, narrowed so that no change multiplies or divides the diffusion by more than
        `ratio`.
        """
        beta = self.scales.stiffening
        with np.errstate(divide="ignore"):
            ends = np.array([(1 / ratio - 1) / beta, (ratio - 1) / beta])
        return np.maximum(self.lower, ends.min(axis=0)), np.minimum(self.upper, ends.max(axis=0))


@contextmanager
def set_up(
    mesh: dolfinx.mesh.Mesh,
    model: Model,
    data: Data,
    background: Background,
    bounds: Bounds,
    contrast: Contrast,
) -> Iterator[Problem]:
    """The problem, whose PETSc objects are freed on leaving. Collective."""
    if contrast not in (None, "high"):
        raise InputError(f"model.contrast must be 'high' or absent, not {contrast!r}.")
    geometry = Geometry(mesh)
    if geometry.cell_size > COARSEST * geometry.radius:
        across = geometry.radius / geometry.cell_size
        warn(
            f"The body's radius is only {across:.1f} cells, so inclusions may be missed. Refine "
            "the mesh."
        )
    equations = checked_equations(geometry, model, data, background, bounds)
    fitted = fits_background(data, background)
    measurement: Measurement
    if isinstance(data, BoundaryData):
        measurement = PointMeasurement(equations, data)
    else:
        measurement = ElectrodeMeasurement(equations, data, fit_background=fitted)
    layout = measurement.forward.layout
    with layout:
        if fitted:
            check_bounds(geometry, model, bounds, equations.background, slack=0.1)
        limits = np.array(
            [bounds.get(each.name, each.limits) for each in equations.unknowns], dtype=float
        )
        base = np.array([equations.background[name] for name in equations.names])
        scales = natural_scales(equations, layout.with_ghosts(measurement.empty_states))
        lower, upper = np.minimum(limits[:, :1] - base, 0), np.maximum(limits[:, 1:] - base, 0)
        yield Problem(geometry, equations, measurement, scales, lower, upper, contrast)


def fits_background(data: Data, background: Background) -> bool:
    """Whether the background conductivity is left for the reference voltages to tell."""
    return not isinstance(data, BoundaryData) and FITTED not in background


def checked_equations(
    geometry: Geometry, model: Model, data: Data, background: Background, bounds: Bounds
) -> Equations:
    """Collective."""
    values = background_values(geometry, model, background)
    given = {
        name: cells
        for name, cells in values.items()
        if name != FITTED or not fits_background(data, background)
    }
    check_bounds(geometry, model, bounds, given)
    return Equations(geometry, model, values)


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
            values[each.name] = cells = _on_cells(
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
        if len(pair) != 2 or not pair[0] < pair[1]:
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


def _on_cells(geometry: Geometry, value: Any) -> Array:
    if not isinstance(value, dolfinx.fem.Function):
        return together(geometry.comm, lambda: evaluate(value, geometry.centres))
    if value.function_space.mesh is not geometry.mesh:
        raise InputError("the function must be defined on the mesh that is reconstructed.")
    on_cells = dolfinx.fem.Function(geometry.cell_space)
    on_cells.interpolate(value)
    return on_cells.x.array[geometry.cell_space.dofmap.list[: len(geometry.cells), 0]]


def span(geometry: Geometry, values: Array) -> str:
    low, high = -largest(geometry.comm, -values), largest(geometry.comm, values)
    return f"{low:.4g}" if low == high else f"{low:.4g} to {high:.4g}"
