"""The forward problem: states for given inclusions, and the adjoint states that give their
derivatives.
"""

import numpy as np

from ..support.arrays import Array
from ..support.parallel import largest
from .equations import Equations
from .layout import Elements, Layout
from .linear import LinearSolver, Role
from .newton import Newton


class Forward:
    """All experiments on one body.

    `coupling` is what the measurement adds to A. Every method is collective.
    """

    def __init__(
        self,
        equations: Equations,
        layout: Layout,
        loads: Array,
        coupling: Elements | None = None,
        role: Role = "state",
    ) -> None:
        self.equations, self.layout, self.loads, self.coupling = equations, layout, loads, coupling
        linear, symmetric = equations.is_linear, equations.is_symmetric
        self.solver = LinearSolver(
            layout, role if linear else "background", symmetric=symmetric, lagged=not linear
        )
        count = 0 if linear else loads.shape[1]
        self.newtons = [
            Newton(equations, LinearSolver(layout, role, symmetric=symmetric)) for _ in range(count)
        ]
        self._factored_for: Array | None = None
        start = np.full(len(layout.geometry.vertices), equations.model.initial_state + 1.0)
        self.empty_floats = self._kills_constants(equations.tangent(equations.zero(), start))
        self.always_floats = self.empty_floats and all(
            map(self._kills_constants, equations.b_matrices(start))
        )

    def for_many_loads(self) -> "Forward":
        """The same problem, with a solver chosen for many right-hand sides."""
        return Forward(self.equations, self.layout, self.loads, self.coupling, "fit")

    def solve(self, u: Array, guess: Array | None = None) -> Array:
        if self.equations.is_linear:
            self.solver.set_matrix(self.equations.tangent(u), self.coupling)
            self._factored_for = u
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

    def adjoints(self, u: Array, states: Array, loads: Array) -> list[Array]:
        """Solve the transposed tangent problem: one block for a linear model, else one for each
        experiment.
        """
        if self.equations.is_linear:
            if self._factored_for is not u:
                self.solver.set_matrix(self.equations.tangent(u), self.coupling)
                self._factored_for = u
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

    def _kills_constants(self, matrices: Array) -> bool:
        comm = self.layout.comm
        row_sums = largest(comm, abs(matrices @ np.ones(matrices.shape[2])))
        return row_sums <= 1e-13 * largest(comm, abs(matrices[:, 0, 0]))
