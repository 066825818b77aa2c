"""Experiments driven by fluxes and sources, and read at points on the boundary."""

import numpy as np

from ...errors import InputError
from ...solvers.equations import Equations
from ...solvers.forward import Forward
from ...solvers.layout import Layout
from ...support.arrays import Array
from ...support.parallel import total
from ...support.reporting import warn
from ..data import BoundaryData
from ..placement import on_surface
from .loads import load_vector

NEGLIGIBLE_NET_LOAD = 0.01


class PointSensors:
    """The experiments of boundary data, and the interpolation of states at its points."""

    def __init__(self, equations: Equations, data: BoundaryData) -> None:
        surface = equations.geometry.surface
        self.places = on_surface(equations.geometry, data.points, "data points")
        self.interpolation = surface.interpolation(self.places)
        self.layout = layout = Layout(equations.geometry)
        self.trace = self.interpolation @ layout.rows(surface.dofs)
        loads = np.column_stack(
            [load_vector(layout, each, i + 1) for i, each in enumerate(data.experiments)]
        )
        self.forward = forward = Forward(equations, layout, loads)
        if forward.empty_floats:
            forward.solver.set_matrix(
                equations.a_matrices(np.ones(len(equations.geometry.vertices)))
            )
            balanced = forward.solver.balanced(loads)
            net, gross = total(
                layout.comm, [abs(loads - balanced).sum(axis=0), abs(loads).sum(axis=0)]
            )
            for number, share in enumerate(net / gross, start=1):
                if share > NEGLIGIBLE_NET_LOAD:
                    warn(
                        f"Experiment {number} has a net flux ({share:.0%} of the whole) that the "
                        "empty body cannot "
                        "absorb. It was removed evenly through the boundary."
                    )
            if (total(layout.comm, abs(balanced).sum(axis=0)) < 1e-9 * gross).any():
                raise InputError(
                    "An experiment's flux is constant: nothing is left once its net flux is "
                    "removed."
                )
            forward.loads = np.where(
                forward.always_floats | (net <= NEGLIGIBLE_NET_LOAD * gross), balanced, loads
            )
            self.empty_loads = balanced
        else:
            self.empty_loads = loads

    def empty_states(self) -> Array:
        loads, self.forward.loads = self.forward.loads, self.empty_loads
        try:
            return self.forward.solve(self.forward.equations.zero())
        finally:
            self.forward.loads = loads

    def read(self, states: Array) -> Array:
        return total(self.layout.comm, self.trace @ states)
