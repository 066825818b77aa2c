"""Newton's method for the semilinear models, by PETSc's SNES."""

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..errors import SolverError
from ..parallel import total
from .equations import Equations
from .layout import Elements
from .linear import LinearSolver, defaults, reason_name

PREFIX = "idsm_newton_"
TOLERANCE = 1e-10  # of the load's norm


class Newton:
    """Solves A[y] y + B[u](y) = f for one load, with `solver` for the steps."""

    def __init__(self, equations: Equations, solver: LinearSolver) -> None:
        self.equations, self.solver, self.layout = equations, solver, solver.layout
        self.snes = self.layout.own(PETSc.SNES().create(self.layout.comm))
        self.snes.setOptionsPrefix(PREFIX)
        self.snes.setTolerances(rtol=0.0, stol=1e-11, max_it=80)
        self._residual, self._state = self.layout.vector(), self.layout.vector()
        self.snes.setFunction(_residual, self._residual)
        with defaults(PREFIX, {"snes_linesearch_type": "bt", "snes_linesearch_maxlambda": 1.0}):
            self.snes.setFromOptions()
        self.snes.setKSP(solver.ksp)
        self._own_tolerance = not PETSc.Options(PREFIX).hasName("snes_atol")
        self._coupling: tuple[Elements, PETSc.Mat] | None = None
        self.history = np.zeros(0)

    def solve(self, u: Array, load: Array, guess: Array, coupling: Elements | None, *, floating: bool) -> Array:
        """`floating` says that the equation leaves the state's constant free. Collective."""
        comm = self.layout.comm
        if coupling is not None and (self._coupling is None or self._coupling[0] is not coupling):
            self._coupling = coupling, self.layout.assemble(coupling)
        if self._own_tolerance:
            self.snes.setTolerances(atol=max(TOLERANCE * float(np.sqrt(total(comm, load @ load))), 1e-300))
        if floating:
            guess = guess - total(comm, self.layout.rows(np.array([0])) @ guess)
        self.snes.setFunction(_residual, self._residual, args=(self, u, load))
        self.snes.setJacobian(_jacobian, self.solver.matrix, args=(self, u, coupling))
        self.snes.setConvergenceHistory(reset=True)
        self._state.array[:] = guess
        self.snes.solve(None, self._state)
        self.history = self.snes.getConvergenceHistory()[0]
        code = self.snes.getConvergedReason()
        if code < 0:
            raise SolverError(
                f"Newton's method failed: {reason_name(PETSc.SNES.ConvergedReason, code)} after "
                f"{self.snes.getIterationNumber()} steps. PETSc options that start with -{PREFIX} control it."
            )
        state = self._state.array_r.copy()
        return state - total(comm, self.layout.boundary_mean @ state) if floating else state

    def evaluate(self, u: Array, load: Array, state: PETSc.Vec, residual: PETSc.Vec) -> None:
        local = self.layout.with_ghosts(state.array_r[:, None])[:, 0]
        residual.array[:] = self.layout.accumulate(self.equations.residual(u, local)) - load
        if self._coupling is not None:
            self._coupling[1].multAdd(state, residual, residual)

    def linearise(self, u: Array, state: Array, coupling: Elements | None) -> None:
        self.solver.set_matrix(self.equations.tangent(u, self.layout.with_ghosts(state[:, None])[:, 0]), coupling)
        self.solver.prepare()


def _residual(_: PETSc.SNES, state: PETSc.Vec, out: PETSc.Vec, newton: Newton, u: Array, load: Array) -> None:
    newton.evaluate(u, load, state, out)


def _jacobian(
    _: PETSc.SNES, state: PETSc.Vec, _j: PETSc.Mat, _p: PETSc.Mat, newton: Newton, u: Array, coupling: Elements | None
) -> None:
    newton.linearise(u, state.array_r, coupling)
