"""Experiments driven by fluxes, sources or states, and read at points on the boundary."""

import numpy as np

from ...domains.placement import on_or_inside
from ...errors import InputError
from ...solvers.equations import Equations
from ...solvers.forward import Forward
from ...solvers.layout import Layout
from ...support.arrays import Array
from ...support.parallel import anywhere, largest, total
from ...support.reporting import counted, warn
from .conditions import Conditions
from .data import BoundaryData
from .loads import load_vector

NEGLIGIBLE_NET_LOAD = 0.01


class PointSensors:
    """Readings have a row for each point.

    Columns run through the experiments, for each component.
    """

    def __init__(self, equations: Equations, data: BoundaryData) -> None:
        surface = equations.geometry.surface
        self.places, self.is_inside = on_or_inside(equations.geometry, data.points)
        inner = data.points[:, : surface.dim]
        self.positions = np.where(self.is_inside[:, None], inner, surface.positions(self.places))
        self.interpolation = surface.interpolation(self.places)
        self.conditions = conditions = Conditions(equations, data)
        springs = conditions.springs
        self.layout = layout = Layout(
            equations, extra_pattern=None if springs is None else springs.dofs
        )
        self._on_boundary, self._offset = layout.nodes(surface.dofs), np.zeros(1)
        loads = np.column_stack(
            [load_vector(layout, each, i + 1) for i, each in enumerate(data.experiments)]
        )
        loads += layout.by_unknown(self._on_boundary.T @ (conditions.stiffness * conditions.values))
        if conditions.reads_flux:
            per_area = conditions.stiffness / surface.vertex_areas[:, None]
            self._on_boundary, self._offset = (
                self._on_boundary * -per_area,
                per_area * conditions.values,
            )
        self.trace = self.interpolation @ self._on_boundary
        if self.is_inside.any():
            if conditions.reads_flux:
                raise InputError("A flux is read on the boundary, but some points lie inside.")
            self.trace = layout.at(self.positions)
        for number, load in enumerate(loads.T, start=1):
            if not anywhere(layout.comm, load) and equations.is_linear:
                raise InputError(
                    f"experiment {number}: its flux and source are zero everywhere, so it drives "
                    "nothing."
                )
        self.forward = Forward(layout, loads, springs)
        self.empty_loads = self._balance(loads) if self.forward.empty_floats else loads

    def empty_states(self) -> Array:
        loads, self.forward.loads = self.forward.loads, self.empty_loads
        try:
            return self.forward.solve(self.forward.equations.zero())
        finally:
            self.forward.loads = loads

    def at_vertices(self, states: Array) -> Array:
        """What would be read at each vertex of Γ. Collective."""
        return (
            total(self.layout.comm, self._on_boundary @ self.layout.by_node(states)) + self._offset
        )

    def read(self, states: Array) -> Array:
        if self.conditions.reads_flux:
            return self.interpolation @ self.at_vertices(states)
        return total(self.layout.comm, self.trace @ self.layout.by_node(states))

    def _balance(self, loads: Array) -> Array:
        """The loads that the empty body can bear. The forward problem gets its own."""
        forward, comm = self.forward, self.layout.comm
        equations, vertices = forward.equations, forward.equations.geometry.vertices
        matrices = equations.a_matrices(np.ones(len(vertices) * equations.components))
        if equations.components == vertices.shape[1]:
            rotation = np.pad(vertices[:, 1::-1] * [-1, 1], ((0, 0), (0, vertices.shape[1] - 2)))
            local = rotation.ravel()[equations.cell_dofs][:, :, None]
            forces, sizes = (
                largest(comm, abs(each)) for each in (equations.dense(matrices) @ local, matrices)
            )
            if forces < 1e-10 * sizes * equations.geometry.radius:
                raise InputError(
                    "The body is free to turn. Hold a part of it by a Dirichlet condition."
                )
        forward.solver.set_matrix(matrices)
        balanced = forward.solver.balanced(loads)
        net, gross = total(comm, [abs(loads - balanced).sum(axis=0), abs(loads).sum(axis=0)])
        for number in np.flatnonzero(net > NEGLIGIBLE_NET_LOAD * gross):
            warn(
                f"Experiment {number + 1} has a net flux ({net[number] / gross[number]:.0%} of "
                "the whole) that the empty body cannot absorb. It was removed evenly through the "
                "boundary."
            )
        if (total(comm, abs(balanced).sum(axis=0)) < 1e-9 * gross).any():
            raise InputError(
                "An experiment's flux is constant: nothing is left once its net flux is removed."
            )
        forward.loads = np.where(
            forward.always_floats | (net <= NEGLIGIBLE_NET_LOAD * gross), balanced, loads
        )
        return balanced


def as_columns(values: Array, components: int) -> Array:
    """From the user's (points, experiments, components) to the sensors' columns."""
    if np.isnan(values).all():
        return np.full((len(values), values.shape[1] * components), np.nan)
    if (given := values.shape[2] if values.ndim == 3 else 1) != components:
        raise InputError(
            f"The readings have {counted(given, 'component')}, a complex one counting as two, but "
            f"the model's state has {components}."
        )
    return np.atleast_3d(values).mT.reshape(len(values), -1)


def from_columns(columns: Array, components: int) -> Array:
    return columns if components == 1 else columns.reshape(len(columns), components, -1).mT
