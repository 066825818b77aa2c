"""A model's forms, compiled on a mesh and assembled cell by cell.

The test functions are discontinuous, so assembly returns each cell's own vector or matrix. Since B
is linear in a coefficient that is constant on each cell, those give B for any u, and its adjoint,
without assembling again.
"""

from collections.abc import Mapping
from typing import Any

from mpi4py import MPI  # noqa: F401

import dolfinx
import dolfinx.fem.petsc
import numpy as np
import scipy.sparse
import ufl

from ..domains.distribute import refined
from ..domains.geometry import Geometry
from ..errors import InputError
from ..models.base import Model
from ..support.arrays import Array, blocks
from ..support.parallel import anywhere, largest, together
from .compiling import compile_form
from .forms import derive_forms

COMPLEX_STEP = 1e-30
LARGEST_BLOCK = 9  # components: DOLFINx's own matrices take no more from Python


class Equations:
    """States are local arrays with ghosts: vertex after vertex, each with all its components.

    `u` has a row for each unknown coefficient. Cell matrices have a row for each cell, which holds
    the entries that `pairs` lists among the cell's `cell_dofs`.
    """

    def __init__(
        self,
        geometry: Geometry,
        model: Model,
        background: Mapping[str, Array],
        anisotropy: Array | None = None,
    ) -> None:
        """`anisotropy` holds for each cell a matrix that multiplies every gradient."""
        self.geometry, self.model, self.anisotropy = geometry, model, anisotropy
        self.unknowns = [each for each in model.coefficients if not each.known]
        self.names = [each.name for each in self.unknowns]
        self.components = count = model.components
        if type(count) is not int or count < 1:
            raise InputError(f"model {type(model).__name__}: components must be 1 or more.")
        element = ("DG", 1) if count == 1 else ("DG", 1, (count,))
        self._broken = dolfinx.fem.functionspace(geometry.mesh, element)
        self._broken_nodes = self._broken.dofmap.list[: len(geometry.cells)]
        self._broken_dofs = self.expanded(self._broken_nodes)
        self.cell_dofs = self.expanded(geometry.cells)
        component = np.arange(self.cell_dofs.shape[1]) % count // model._coupled_in
        coupled = (component[:, None] == component) | model.couples_components
        self.pairs = np.nonzero(coupled)
        self._mirror = np.lexsort(self.pairs)
        self._state = dolfinx.fem.Function(geometry.space if count == 1 else self._broken)
        self._probe = ufl.Coefficient(self._broken)
        self._u = {name: dolfinx.fem.Function(geometry.cell_space) for name in self.names}
        self._background = {
            each.name: dolfinx.fem.Function(geometry.cell_space) for each in model.coefficients
        }
        metric = None
        if anisotropy is not None:
            space = dolfinx.fem.functionspace(geometry.mesh, ("DG", 0, anisotropy.shape[1:]))
            metric = dolfinx.fem.Function(space)
            metric.x.array.reshape(-1, *anisotropy.shape[1:])[
                space.dofmap.list[: len(anisotropy), 0]
            ] = anisotropy
        fields = self._state, self._probe, self._u, self._background, metric
        self._forms = together(geometry.comm, lambda: derive_forms(model, *fields))
        self.a_is_fixed, self.is_linear = self._forms.a_is_fixed, self._forms.is_linear
        self.on_boundary = self._forms.on_boundary
        self.is_mapped = type(model).terms is not Model.terms
        self._compiled: dict[str, Any] = {}
        self._blocks: Any = None
        self.boundary_matrices: Array | float = 0.0
        """What a fixed A has besides its form, such as a wall's transfer."""
        self.hidden = np.zeros(len(geometry.surface.facets), dtype=bool)
        """The facets of Γ that no experiment reaches."""
        self.gatherings: dict[int, Any] = {}
        """Index arrays that `Sensitivity` makes once for each basis."""
        self.set_background(background)

    def on_refined(self) -> "Equations":
        """The same, with every edge halved. Collective."""
        mesh, parents = refined(self.geometry.mesh)
        background = {name: values[parents] for name, values in self.background.items()}
        anisotropy = None if self.anisotropy is None else self.anisotropy[parents]
        return Equations(Geometry(mesh, self.geometry.region), self.model, background, anisotropy)

    def expanded(self, nodes: Array) -> Array:
        """The unknowns of all components at those nodes, along the last axis."""
        dofs = nodes[..., None] * self.components + np.arange(self.components, dtype=nodes.dtype)
        return dofs.reshape(*nodes.shape[:-1], nodes.shape[-1] * self.components)

    def set_background(self, background: Mapping[str, Array]) -> None:
        """Collective."""
        self.background, geometry = dict(background), self.geometry
        for name, function in self._background.items():
            function.x.array[geometry.cell_slots] = background[name]
        # A generic state, since a term such as y ∂y/∂x hides its asymmetry at a constant one.
        ripple = 1e-3 * np.sin(geometry.vertices.sum(axis=1) / geometry.radius)
        start = np.repeat(self.model.initial_state + ripple, self.components)
        self._set_state(start)
        self._a = self._matrices("a") + self.boundary_matrices
        self._b = self._term_matrices(start)
        checked = [self._a, *self._b]
        checked += [] if self.is_linear else [self.tangent(self.zero(), start)]
        if anywhere(geometry.comm, [not np.isfinite(each).all() for each in checked]):
            name = type(self.model).__name__
            raise InputError(f"model {name}: its forms are not finite at the background.")
        self.is_symmetric = all(self.has_symmetry(each) for each in checked)
        self.magnitude = largest(geometry.comm, abs(self._a[:, 0])) or 1.0
        """The size of A's largest entries."""
        self._b_operators = [self._as_operator(each) for each in self._b] if self.is_linear else []
        self._work = np.empty_like(self._a)

    def zero(self) -> Array:
        """The u of a body without inclusions."""
        return np.zeros((len(self.names), len(self.geometry.cells)))

    def a_matrices(self, frozen: Array | None) -> Array:
        """A[frozen]."""
        if self.a_is_fixed:
            return self._a
        self._set_state(frozen)
        return self._matrices("a")

    def b_matrices(self, state: Array) -> list[Array]:
        """The derivative of B in the state, for a small change of each coefficient."""
        return self._chained(self._b if self.is_linear else self._term_matrices(state), None)

    def b_vectors(self, states: Array, u: Array | None = None) -> list[Array]:
        """The derivative of B(y) in each coefficient, of shape (cells, dofs, experiments)."""
        if self.is_linear:
            shape = (*self.cell_dofs.shape, states.shape[1])
            return self._chained([(each @ states).reshape(shape) for each in self._b_operators], u)
        terms = [
            np.stack([self._vectors("b", unit[:, None], state) for state in states.T], axis=2)
            for unit in np.eye(len(self.names))
        ]
        return self._chained(terms, u)

    def unit_matrices(self, row: int) -> Array:
        """B's cell matrices for a unit of one coefficient, in a linear, unmapped model."""
        return self._b[row]

    def unit_operator(self, row: int) -> scipy.sparse.csr_array:
        """Those matrices as one, from the states to each cell's vectors."""
        return self._b_operators[row]

    def dense(self, matrices: Array) -> Array:
        """Cell matrices as square ones."""
        size = self.cell_dofs.shape[1]
        if matrices.shape[1] == size**2:
            return matrices.reshape(-1, size, size)
        squares = np.zeros((len(matrices), size, size))
        squares[:, *self.pairs] = matrices
        return squares

    def residual(self, u: Array, state: Array) -> Array:
        """A[y] y + B[u](y), of shape (cells, dofs)."""
        return self._vectors("residual", self._terms(u), state)

    def tangent(self, u: Array, state: Array | None = None) -> Array:
        """The residual's derivative in the state.

        For a linear model the next call overwrites it.
        """
        terms = self._terms(u)
        if not self.is_linear:
            self._set_state(state)
            return self._matrices("tangent", terms)
        for block in blocks(len(self._a), 400):  # small enough to stay in the cache
            work = self._work[block]
            np.multiply(self._b[0][block], terms[0, block, None], out=work)
            work += self._a[block]
            for term, matrices in zip(terms[1:], self._b[1:], strict=True):
                work += term[block, None] * matrices[block]
        return self._work

    def has_symmetry(self, matrices: Array) -> bool:
        """Collective."""
        skew = np.max(abs(matrices - matrices[:, self._mirror]), initial=0)
        comm = self.geometry.comm
        return largest(comm, skew) <= 1e-12 * largest(comm, abs(matrices))

    def _terms(self, u: Array) -> Array:
        if not self.is_mapped:
            return u
        terms = self.model.terms(dict(zip(self.names, u, strict=True)), self.background)
        return np.array([terms[name] for name in self.names])

    def _chained(self, by_term: list[Array], u: Array | None) -> list[Array]:
        """From derivatives in b's terms to derivatives in the coefficients."""
        if not self.is_mapped:
            return by_term
        chained = []
        for unit in np.eye(len(self.names)):
            nudged = (self.zero() if u is None else u) + 1j * COMPLEX_STEP * unit[:, None]
            slopes = self._terms(nudged).imag / COMPLEX_STEP
            parts = [(each.T * slope).T for each, slope in zip(by_term, slopes, strict=True)]
            chained.append(sum(parts[1:], parts[0]))
        return chained

    def _term_matrices(self, state: Array) -> list[Array]:
        self._set_state(state)
        return [self._matrices("b_tangent", unit[:, None]) for unit in np.eye(len(self.names))]

    def _set_state(self, state: Array | None) -> None:
        assert state is not None
        if self.components == 1:
            self._state.x.array[:] = state
        else:
            self._state.x.array[self._broken_dofs] = state[self.cell_dofs]

    def _set_terms(self, terms: Array) -> None:
        for function, term in zip(self._u.values(), terms, strict=True):
            function.x.array[self.geometry.cell_slots] = term

    def _compile(self, name: str) -> Any:
        if name not in self._compiled:
            trial = {self._probe: ufl.TrialFunction(self._broken)}
            form = ufl.replace(getattr(self._forms, name), trial)
            self._compiled[name] = compile_form(self.geometry.comm, form)
        return self._compiled[name]

    def _vectors(self, name: str, terms: Array, state: Array) -> Array:
        self._set_terms(terms)
        self._set_state(state)
        assembled = np.zeros(self._broken.dofmap.list.size * self.components)
        dolfinx.fem.assemble_vector(assembled, self._compile(name))
        return assembled.take(self._broken_dofs)

    def _matrices(self, name: str, terms: Array | None = None) -> Array:
        """The matrix is block diagonal, so each of its rows is a row of one cell's matrix."""
        if terms is not None:
            self._set_terms(terms)
        if getattr(self._forms, name).empty():
            return np.zeros((len(self.cell_dofs), len(self._mirror)))
        if self.components > LARGEST_BLOCK:
            matrix = dolfinx.fem.petsc.assemble_matrix(self._compile(name))
            matrix.assemble()
            rows = matrix.getValuesCSR()[2].reshape(-1, self.cell_dofs.shape[1])
            matrix.destroy()
            return rows[self._broken_dofs[:, self.pairs[0]], self.pairs[1]]
        if self._blocks is None:
            self._blocks = dolfinx.fem.create_matrix(self._compile("a"))
        self._blocks.data[:] = 0
        dolfinx.fem.assemble_matrix(self._blocks, self._compile(name))
        corners, count = self.geometry.dim + 1, self.components
        stored = self._blocks.data.reshape(-1, corners * count**2).take(self._broken_nodes, axis=0)
        if count == 1:
            return stored.reshape(-1, corners**2)
        (row, own), (column, other) = (np.divmod(each, count) for each in self.pairs)
        return np.ascontiguousarray(stored[:, row, (column * count + own) * count + other])

    def _as_operator(self, matrices: Array) -> scipy.sparse.csr_array:
        columns = self.cell_dofs[:, self.pairs[1]].ravel()
        per_row = matrices.shape[1] // self.cell_dofs.shape[1]
        starts = np.arange(0, matrices.size + 1, per_row, dtype=columns.dtype)
        shape = (self.cell_dofs.size, len(self.geometry.vertices) * self.components)
        return scipy.sparse.csr_array((matrices.reshape(-1), columns, starts), shape=shape)
