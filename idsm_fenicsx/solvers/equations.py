"""A model's forms, compiled on a mesh and assembled cell by cell.

The test functions are discontinuous, so assembly returns each cell's own vector or matrix. Since B
is linear in a coefficient that is constant on each cell, those give B for any u, and its adjoint,
without assembling again.
"""

from collections.abc import Mapping
from typing import Any

from mpi4py import MPI  # noqa: F401

import dolfinx
import numpy as np
import scipy.sparse
import ufl
from ufl.algorithms import expand_derivatives

from ..domains.geometry import Geometry
from ..errors import InputError
from ..models.base import Form, Model
from ..support.arrays import Array, blocks
from ..support.parallel import anywhere, largest, together
from .compiling import compile_form


class Equations:
    """States passed in are local arrays with ghosts; `u` has one row for each unknown coefficient."""

    def __init__(self, geometry: Geometry, model: Model, background: Mapping[str, Array]) -> None:
        self.geometry, self.model = geometry, model
        self.unknowns = [each for each in model.coefficients if not each.known]
        self.names = [each.name for each in self.unknowns]
        self._broken = dolfinx.fem.functionspace(geometry.mesh, ("DG", 1))
        self._broken_dofs = self._broken.dofmap.list[: len(geometry.cells)]
        self._cell_dofs = geometry.cell_space.dofmap.list[: len(geometry.cells), 0]
        self._state, self._probe = (
            dolfinx.fem.Function(geometry.space),
            ufl.Coefficient(self._broken),
        )
        self._blocks: Any = None
        self._u = {name: dolfinx.fem.Function(geometry.cell_space) for name in self.names}
        self._background = {
            each.name: dolfinx.fem.Function(geometry.cell_space) for each in model.coefficients
        }
        self._forms = together(geometry.comm, self._derive_forms)
        self._compiled: dict[str, Any] = {}
        self.a_is_fixed = self._state not in self._forms["a"].coefficients()
        self.is_linear = (
            self.a_is_fixed and self._state not in self._forms["b_tangent"].coefficients()
        )
        self.set_background(background)

    def set_background(self, background: Mapping[str, Array]) -> None:
        self.background = dict(background)
        for name, function in self._background.items():
            function.x.array[self._cell_dofs] = background[name]
        # A generic state, since a term such as y ∂y/∂x hides its asymmetry at a constant one.
        start = self.model.initial_state + 1e-3 * np.sin(
            self.geometry.vertices.sum(axis=1) / self.geometry.radius
        )
        self._state.x.array[:] = start
        self._a = self._matrices("a")
        self._b = self.b_matrices(start, fresh=True)
        checked = [self._a, *self._b] + (
            [] if self.is_linear else [self.tangent(self.zero(), start)]
        )
        if anywhere(self.geometry.comm, [not np.isfinite(each).all() for each in checked]):
            raise InputError(
                f"model {type(self.model).__name__}: its forms are not finite at the background."
            )
        self.is_symmetric = all(self._is_symmetric(each) for each in checked)
        self._b_operators = [self._as_operator(each) for each in self._b] if self.is_linear else []
        self._work = np.empty_like(self._a)

    def zero(self) -> Array:
        """The u of a body without inclusions."""
        return np.zeros((len(self.names), len(self.geometry.cells)))

    def a_matrices(self, frozen: Array) -> Array:
        """A[frozen], of shape (cells, corners, corners)."""
        if self.a_is_fixed:
            return self._a
        self._state.x.array[:] = frozen
        return self._matrices("a")

    def b_matrices(self, state: Array, *, fresh: bool = False) -> list[Array]:
        """The derivative of B in the state, for a unit change of each coefficient."""
        if self.is_linear and not fresh:
            return self._b
        self._state.x.array[:] = state
        return [self._matrices("b_tangent", self._unit(row)) for row in range(len(self.names))]

    def b_vectors(self, states: Array) -> list[Array]:
        """B(y) for a unit change of each coefficient, of shape (cells, corners, experiments)."""
        if self.is_linear:
            shape = (*self.geometry.cells.shape, states.shape[1])
            return [(operator @ states).reshape(shape) for operator in self._b_operators]
        return [
            np.stack([self._at_state("b", self._unit(row), state) for state in states.T], axis=2)
            for row in range(len(self.names))
        ]

    def residual(self, u: Array, state: Array) -> Array:
        """A[y] y + B[u](y), of shape (cells, corners)."""
        return self._at_state("residual", u, state)

    def tangent(self, u: Array, state: Array | None = None) -> Array:
        """The residual's derivative in the state.

        For a linear model the next call overwrites it.
        """
        if not self.is_linear:
            self._state.x.array[:] = state
            return self._matrices("tangent", u)
        for block in blocks(len(self._a), 400):  # small enough to stay in the cache
            work = self._work[block]
            np.multiply(self._b[0][block], u[0, block, None, None], out=work)
            work += self._a[block]
            for change, matrices in zip(u[1:], self._b[1:], strict=True):
                work += change[block, None, None] * matrices[block]
        return self._work

    def _derive_forms(self) -> dict[str, Form]:
        y, probe, v = self._state, self._probe, ufl.TestFunction(self._broken)
        label = f"model {type(self.model).__name__}"
        try:
            a = self.model.a(probe, v, y, self._background)
            b = self.model.b(y, v, self._u, self._background)
        except Exception as error:
            raise InputError(
                f"{label}: building its forms raised {type(error).__name__}: {error}"
            ) from None
        for name, form in (("a", a), ("b", b)):
            if not isinstance(form, ufl.Form) or form.arguments() != (v,):
                raise InputError(f"{label}: {name}() must return a form in v, such as y * v * dx.")
            for integral in form.integrals():
                if (
                    integral.integral_type() not in ("cell", "exterior_facet")
                    or integral.subdomain_id() != "everywhere"
                ):
                    raise InputError(f"{label}: {name}() may integrate only over plain dx and ds.")
        if not _is_linear(a, [probe]):
            raise InputError(
                f"{label}: a() must be linear in y. Write its nonlinear factors with `frozen`."
            )
        if not _is_linear(b, list(self._u.values())):
            raise InputError(
                f"{label}: b() must be linear in u, and use every unknown coefficient."
            )
        residual = ufl.replace(a, {probe: y}) + b
        return {
            "a": a,
            "b": b,
            "residual": residual,
            "tangent": ufl.derivative(residual, y, probe),
            "b_tangent": expand_derivatives(ufl.derivative(b, y, probe)),
        }

    def _unit(self, row: int) -> Array:
        return np.eye(len(self.names))[row][:, None]

    def _set_u(self, u: Array) -> None:
        for function, change in zip(self._u.values(), u, strict=True):
            function.x.array[self._cell_dofs] = change

    def _at_state(self, name: str, u: Array, state: Array) -> Array:
        self._set_u(u)
        self._state.x.array[:] = state
        return self._vectors(name)

    def _compile(self, name: str) -> Any:
        if name not in self._compiled:
            form = ufl.replace(self._forms[name], {self._probe: ufl.TrialFunction(self._broken)})
            self._compiled[name] = compile_form(form)
        return self._compiled[name]

    def _vectors(self, name: str) -> Array:
        assembled = np.zeros(self._broken.dofmap.list.size)
        dolfinx.fem.assemble_vector(assembled, self._compile(name))
        return assembled.take(self._broken_dofs)

    def _matrices(self, name: str, u: Array | None = None) -> Array:
        """The matrix is block diagonal, so each of its rows is a row of one cell's matrix."""
        if u is not None:
            self._set_u(u)
        corners = self.geometry.dim + 1
        if self._forms[name].empty():
            return np.zeros((len(self._broken_dofs), corners, corners))
        if self._blocks is None:
            self._blocks = dolfinx.fem.create_matrix(self._compile("a"))
        self._blocks.data[:] = 0
        dolfinx.fem.assemble_matrix(self._blocks, self._compile(name))
        return self._blocks.data.reshape(-1, corners).take(self._broken_dofs, axis=0)

    def _as_operator(self, matrices: Array) -> scipy.sparse.csr_array:
        count, corners = self.geometry.cells.shape
        columns = np.tile(self.geometry.cells, corners).ravel()
        starts = np.arange(0, matrices.size + 1, corners, dtype=columns.dtype)
        shape = (count * corners, len(self.geometry.vertices))
        return scipy.sparse.csr_array((matrices.reshape(-1), columns, starts), shape=shape)

    def _is_symmetric(self, matrices: Array) -> bool:
        rows, columns = np.triu_indices(self.geometry.dim + 1, 1)
        skew = largest(
            self.geometry.comm, abs(matrices[:, rows, columns] - matrices[:, columns, rows])
        )
        return skew <= 1e-12 * max(
            largest(self.geometry.comm, matrices), largest(self.geometry.comm, -matrices)
        )


def _is_linear(form: Form, variables: list[Any]) -> bool:
    """Whether the form depends on each variable, linearly, and vanishes with them."""
    for variable in variables:
        direction = ufl.Coefficient(variable.ufl_function_space())
        slope = expand_derivatives(ufl.derivative(form, variable, direction))
        if slope.empty() or set(variables) & set(slope.coefficients()):
            return False
    rest = expand_derivatives(ufl.replace(form, dict.fromkeys(variables, ufl.zero())))
    return bool(rest.empty())
