"""The right-hand side of an experiment.

Formulas are integrated by NumPy, so a new one compiles nothing.
"""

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
from ...support.parallel import anywhere, together
from ..data import Experiment, Load

CELL_TYPES = {1: basix.CellType.interval, 2: basix.CellType.triangle, 3: basix.CellType.tetrahedron}


def load_vector(layout: Layout, experiment: Experiment, number: int) -> Array:
    """∫_Γ flux v + ∫_Ω source v, for the owned unknowns. Collective."""
    load = np.zeros(layout.size)
    try:
        for field, measure, integrate in (
            (experiment.flux, ufl.ds, _flux),
            (experiment.source, ufl.dx, _source),
        ):
            if isinstance(field, ufl.core.expr.Expr):
                load += _assembled(layout, field, measure)
            elif field is not None:
                load += integrate(layout, field)
    except InputError as error:
        raise InputError(f"experiment {number}: {error}") from None
    if not anywhere(layout.comm, load):
        raise InputError(
            f"experiment {number}: its flux and source are zero everywhere, so it drives nothing."
        )
    return load


def _flux(layout: Layout, field: Load) -> Array:
    surface = layout.geometry.surface
    moments = _moments(field, surface.corners, surface.areas)
    return layout.rows(surface.dofs).T @ np.bincount(surface.facets.ravel(), moments.ravel())


def _source(layout: Layout, field: Load) -> Array:
    geometry = layout.geometry
    moments = np.zeros(geometry.cells.shape)

    def integrate() -> None:
        for block in blocks(len(moments), 50):
            moments[block] = _moments(field, geometry.corners(block), geometry.volumes[block])

    together(layout.comm, integrate)
    return layout.accumulate(moments)


def _moments(field: Load, corners: Array, measures: Array) -> Array:
    """The field's integral against each shape function of each simplex."""
    reference, weights = basix.make_quadrature(CELL_TYPES[corners.shape[1] - 1], 4)
    shape_functions = np.column_stack([1 - reference.sum(axis=1), reference])
    values = evaluate(field, (shape_functions @ corners).reshape(-1, corners.shape[2])).reshape(
        len(corners), -1
    )
    return measures[:, None] * ((values * weights / weights.sum()) @ shape_functions)


def _assembled(layout: Layout, field: Load, measure: ufl.Measure) -> Array:
    vector = dolfinx.fem.assemble_vector(
        compile_form(field * ufl.TestFunction(layout.geometry.space) * measure)
    )
    vector.scatter_reverse(dolfinx.la.InsertMode.add)
    return vector.array[: layout.size].copy()
