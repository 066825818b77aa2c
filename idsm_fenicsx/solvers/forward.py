"""The forward problem: states for given inclusions, and the adjoint states that give their
derivatives.
"""

import numpy as np

from ..support.arrays import Array
from ..support.parallel import largest
from .layout import Elements, Layout
from .linear import LinearSolver
from .newton import Newton
from .options import MANY_LOADS, Role


class Forward:
    """All experiments on one body.

    `coupling` is what the measurement adds to A. Every method is collective.
    """

    def __init__(
        self, layout: Layout, loads: Array, coupling: Elements | None = None, role: Role = "state"
    ) -> None:
        self.layout, self.loads, self.coupling = layout, loads, coupling
        self.equations = equations = layout.equations
        linear, count = equations.is_linear, loads.shape[1]
        if coupling is not None and coupling.dofs.shape[1] == 1:
            count = max(count, MANY_LOADS)  # only a factorisation reads the force of a stiff spring
        self.solver = LinearSolver(
            layout, role if linear else "background", loads=count, lagged=not linear
        )
        self.newtons = [Newton(LinearSolver(layout, role)) for _ in ([] if linear else loads.T)]
        self._factored_for: Array | None = None
        unknowns = len(layout.geometry.vertices) * layout.components
        start = np.full(unknowns, equations.model.initial_state + 1.0)
        held = coupling is not None and not self._couples_by_differences(coupling)
        empty = equations.tangent(equations.zero(), start)
        self.empty_floats = not held and self._kills_constants(empty)
        changes = equations.b_matrices(start)
        self.always_floats = self.empty_floats and all(map(self._kills_constants, changes))

    def for_many_loads(self) -> "Forward":
        """The same problem, with a solver chosen for many right-hand sides."""
        return Forward(self.layout, self.loads, self.coupling, "fit")

    def solve(self, u: Array, guess: Array | None = None, added: Array | None = None) -> Array:
        """`added` holds cell matrices that a linear model's operator has besides A and B[u]."""
        if self.equations.is_linear:
            self._factor(u, added)
            return self.solver.solve(self.loads, guess=guess)
        warm = guess is not None
        if guess is None:
            guess = np.full(self.loads.shape, self.equations.model.initial_state)
        floating = self.always_floats or (
            self.empty_floats and largest(self.layout.comm, abs(u)) == 0
        )
        states = [
            newton.solve(u, load, start, self.coupling, floating=floating, warm=warm)
            for newton, load, start in zip(self.newtons, self.loads.T, guess.T, strict=True)
        ]
        return np.column_stack(states)

    def adjoints(
        self, u: Array, states: Array, loads: Array, added: Array | None = None
    ) -> list[Array]:
        """Solve the transposed tangent problem: one block for a linear model, else one for each
        experiment.
        """
        if self.equations.is_linear:
            if self.equations.is_symmetric and loads is self.loads:
                return [states]
            if self._factored_for is not u:
                self._factor(u, added)
            return [self.solver.solve(loads, transpose=True)]
        blocks = []
        for newton, state in zip(self.newtons, states.T, strict=True):
            newton.linearise(u, state, self.coupling)
            blocks.append(newton.solver.solve(loads, transpose=True))
        return blocks

    def solve_with(self, cell_matrices: Array, loads: Array, *, transpose: bool = False) -> Array:
        """Solve with another operator on the same body, such as A frozen at some state."""
        self.solver.set_matrix(cell_matrices, self.coupling)
        self._factored_for = None
        return self.solver.solve(loads, transpose=transpose)

    def solve_frozen(self, states: Array, loads: Array, *, transpose: bool = False) -> Array:
        """Solve each column of `loads` with A frozen at the matching column of `states`."""
        operators = self.frozen_operators(states)
        columns = np.split(loads, len(operators), axis=1)
        return np.hstack(
            [
                self.solve_with(*pair, transpose=transpose)
                for pair in zip(operators, columns, strict=True)
            ]
        )

    def frozen_operators(self, states: Array) -> list[Array]:
        """A's cell matrices: one set if A is fixed, else one for each state."""
        local = self.layout.with_ghosts(states[:, :1] if self.equations.a_is_fixed else states)
        return [self.equations.a_matrices(state) for state in local.T]

    def _factor(self, u: Array, added: Array | None) -> None:
        tangent = self.equations.tangent(u)
        self.solver.set_matrix(tangent if added is None else tangent + added, self.coupling)
        self._factored_for = u

    def _kills_constants(self, matrices: Array) -> bool:
        comm, (rows, columns) = self.layout.comm, self.equations.pairs
        count = self.layout.components
        sums = matrices @ np.eye((rows.max() + 1) * count)[rows * count + columns % count]
        return largest(comm, abs(sums)) <= 1e-13 * largest(comm, abs(matrices))

    @staticmethod
    def _couples_by_differences(coupling: Elements) -> bool:
        return bool(abs(coupling.matrices.sum(axis=2)).max() <= 1e-12 * coupling.matrices.max())
