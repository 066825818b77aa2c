"""Steps in time of  ∂y/∂t + A[y] y + B[u](y) = f,  of second order.

With M the mass matrix, R the residual and J its derivative, a step δ solves
(M/Δt + J/2) δ = f − R(y), with f at the step's middle. For a linear model that is Crank–Nicolson.
"""

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from ..support.arrays import Array
from .layout import Layout
from .linear import LinearSolver


class Stepper:
    """States have a column for each experiment.

    `added` is a matrix on the new state. Collective.
    """

    def __init__(self, layout: Layout, step: float, added: PETSc.Mat | None = None) -> None:
        self.layout, self.equations, self.step, self._added = layout, layout.equations, step, added
        corners, (rows, columns) = layout.geometry.dim + 1, self.equations.pairs
        pattern = (1 + (rows == columns)) / (corners * (corners + 1))
        self._inertia = layout.geometry.volumes[:, None] * pattern / step
        self._solver = LinearSolver(layout, "fit")
        self._tangent, self._linearised_for = layout.matrix(), None

    def linearise(self, u: Array, state: Array) -> None:
        """At one experiment's state. A linear model is factored again only for another u."""
        if self.equations.is_linear and self._linearised_for is u:
            return
        local = None if self.equations.is_linear else self.layout.with_ghosts(state[:, None])[:, 0]
        tangent = self.equations.tangent(u, local)
        self.layout.fill(self._tangent, tangent, None)
        self._solver.set_matrix(self._inertia + tangent / 2, added=self._added)
        self._linearised_for = u  # type: ignore[assignment]

    def advance(self, u: Array, state: Array, load: Array) -> Array:
        """One experiment's next state."""
        self.linearise(u, state)
        if self.equations.is_linear:
            residual = self._times(self._tangent, state[:, None])[:, 0]
        else:
            local = self.layout.with_ghosts(state[:, None])[:, 0]
            residual = self.layout.accumulate(self.equations.residual(u, local))
        if self._added is not None:
            residual = residual + self._times(self._added, state[:, None])[:, 0]
        return state + self._solver.solve((load - residual)[:, None])[:, 0]

    def advance_linearly(self, block: Array, loads: Array, *, transpose: bool = False) -> Array:
        """Step columns by the last linearisation. Transposed, that is the adjoint's step back."""
        return block + self._solver.solve(
            loads - self._times(self._tangent, block, transpose), transpose=transpose
        )

    def _times(self, matrix: PETSc.Mat, block: Array, transpose: bool = False) -> Array:
        sizes = (self.layout.sizes, (PETSc.DECIDE, block.shape[1]))
        dense = PETSc.Mat().createDense(sizes, array=block.ravel(order="F"), comm=self.layout.comm)
        product = (matrix.transposeMatMult if transpose else matrix.matMult)(dense)
        values = np.array(product.getDenseArray()).reshape(block.shape)
        dense.destroy()
        product.destroy()
        return values
