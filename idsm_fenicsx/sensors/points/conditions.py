"""Prescribed values of the state, each held by a stiff spring on its vertex.

A spring's force is the flux that holds the value, which converges as fast as the state does.
"""

import numpy as np

from ...domains.placement import facets_of
from ...errors import InputError
from ...solvers.equations import Equations
from ...solvers.layout import Elements
from ...support.arrays import Array
from ...support.formulas import evaluate
from .data import BoundaryData, Load
from .loads import components_of

STIFFNESS = 1e7  # times A's entries: half the digits hold the value, and half read the flux


class Conditions:
    """`values` has a row for each vertex of Γ, and a column for each component and experiment."""

    def __init__(self, equations: Equations, data: BoundaryData) -> None:
        surface, count = equations.geometry.surface, equations.components
        self.reads_flux = data.experiments[0].state is not None
        self.held = np.full(len(surface.vertices), self.reads_flux)
        self.held[surface.facets[equations.hidden]] = False
        values = np.zeros((len(surface.vertices), count, len(data.experiments)))
        for column, experiment in enumerate(data.experiments if self.reads_flux else ()):
            values[:, :, column] = _at(surface.vertices, experiment.state, count)
        for number, condition in enumerate(data.fixed, start=1):
            part = np.unique(surface.facets[facets_of(surface, condition.where)])
            if not len(part):
                raise InputError(f"Dirichlet condition {number} holds on no part of the boundary.")
            self.held[part] = True
            values[part] = _at(surface.vertices[part], condition.value, count)[:, :, None]
        self.values = values.reshape(len(values), -1)
        self.stiffness = STIFFNESS * equations.magnitude
        dofs = equations.expanded(surface.dofs[self.held])[:, None]
        self.springs = (
            Elements(dofs, np.full((len(dofs), 1, 1), self.stiffness)) if len(dofs) else None
        )


def _at(points: Array, field: Load, count: int) -> Array:
    return np.column_stack([evaluate(each, points) for each in components_of(field, count)])
