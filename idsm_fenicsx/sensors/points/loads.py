"""The right-hand side of an experiment.

Formulas are integrated by NumPy, so a new one compiles nothing.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from mpi4py import MPI  # noqa: F401

import basix
import dolfinx
import numpy as np
import ufl

from ...errors import InputError
from ...solvers.compiling import compile_form
from ...solvers.layout import Layout
from ...support.arrays import Array, blocks
from ...support.formulas import evaluate
from ...support.parallel import together
from ...support.reporting import counted
from .data import Experiment, Load

CELL_TYPES = {1: basix.CellType.interval, 2: basix.CellType.triangle, 3: basix.CellType.tetrahedron}


def components_of(field: Load, count: int) -> list[Any]:
    """One scalar field for each component. A complex one gives two, and zero any number."""
    if isinstance(field, ufl.core.expr.Expr) and field.ufl_shape:
        field = [field[index] for index in range(field.ufl_shape[0])]
    elif count == 2 and not isinstance(field, list | tuple | str | ufl.core.expr.Expr):
        whole: Any = field if callable(field) else partial(_constant, field)
        field = [lambda x: np.real(whole(x)), lambda x: np.imag(whole(x))]
    fields = list(field) if isinstance(field, list | tuple) else [field]
    if len(fields) == 1 and isinstance(field, int | float) and field == 0:
        return fields * count
    if len(fields) != count:
        raise InputError(
            f"the model's state has {counted(count, 'component')}, but the load has {len(fields)}."
        )
    return fields


def _constant(value: Any, _points: Array) -> Any:
    return value


def load_vector(
    layout: Layout, experiment: Experiment, number: int, time: float | None = None
) -> Array:
    """∫_Γ flux v + ∫_Ω source v, for the owned unknowns. Collective."""
    load, count = np.zeros(layout.size), layout.components
    kinds = (experiment.flux, ufl.ds, _flux), (experiment.source, ufl.dx, _source)
    try:
        for fields, measure, integrate in kinds:
            for component, field in enumerate(
                () if fields is None else components_of(fields, count)
            ):
                if isinstance(field, ufl.core.expr.Expr):
                    load[component::count] += _assembled(layout, field, measure)
                else:
                    load[component::count] += integrate(layout, partial(evaluate, field, time=time))
    except InputError as error:
        raise InputError(f"experiment {number}: {error}") from None
    return load


def _flux(layout: Layout, field: Callable[[Array], Array]) -> Array:
    surface = layout.geometry.surface
    moments = _moments(field, surface.corners, surface.areas * ~layout.equations.hidden)
    return layout.nodes(surface.dofs).T @ np.bincount(surface.facets.ravel(), moments.ravel())


def _source(layout: Layout, field: Callable[[Array], Array]) -> Array:
    geometry = layout.geometry
    moments = np.zeros(geometry.cells.shape)

    def integrate() -> None:
        for block in blocks(len(moments), 50):
            moments[block] = _moments(field, geometry.corners(block), geometry.volumes[block])

    together(layout.comm, integrate)
    return layout.accumulate(np.repeat(moments, layout.components))[:: layout.components]


def _moments(field: Callable[[Array], Array], corners: Array, measures: Array) -> Array:
    """The field's integral against each shape function of each simplex."""
    reference, weights = basix.make_quadrature(CELL_TYPES[corners.shape[1] - 1], 4)
    shape_functions = np.column_stack([1 - reference.sum(axis=1), reference])
    values = field((shape_functions @ corners).reshape(-1, corners.shape[2])).reshape(
        len(corners), -1
    )
    return measures[:, None] * ((values * weights / weights.sum()) @ shape_functions)


def _assembled(layout: Layout, field: Load, measure: ufl.Measure) -> Array:
    vector = dolfinx.fem.assemble_vector(
        compile_form(layout.comm, field * ufl.TestFunction(layout.geometry.space) * measure)
    )
    vector.scatter_reverse(dolfinx.la.InsertMode.add)
    load, surface = vector.array[: layout.size // layout.components].copy(), layout.geometry.surface
    if measure is ufl.ds:
        load[
            layout.nodes(surface.dofs[surface.facets[layout.equations.hidden].ravel()]).indices
        ] = 0
    return load
