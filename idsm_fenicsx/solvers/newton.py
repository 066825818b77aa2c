"""Newton's method for the semilinear models, by PETSc's SNES."""

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from ..errors import SolverError
from ..support.arrays import Array
from ..support.parallel import total
from .equations import Equations
from .layout import Elements
from .linear import LinearSolver, reason_name

PREFIX = "idsm_newton_"
TOLERANCE = 1e-8  # of the load's norm
REUSE = 0.03


class Newton:
    """Solves A[y] y + B[u](y) = f for one experiment, with `solver` for the steps.

    The last Jacobian and its factorisation are kept for as long as each step cuts the residual by
    `REUSE`.
    """

    def __init__(self, equations: Equations, solver: LinearSolver) -> None:
        self.equations, self.solver, self.layout = equations, solver, solver.layout
        self.snes = self.layout.own(PETSc.SNES().create(self.layout.comm))
        self.snes.setOptionsPrefix(PREFIX)
        self.snes.setTolerances(rtol=0.0, stol=1e-11, max_it=100)
        self._residual, self._state = self.layout.vector(), self.layout.vector()
        self.snes.setFunction(_residual, self._residual)
        self.snes.setFromOptions()
        self.snes.setKSP(solver.ksp)
        self._own_tolerance = not PETSc.Options(PREFIX).hasName("snes_atol")
        self._coupling: tuple[Elements, PETSc.Mat] | None = None
        self._may_reuse = self._has_jacobian = False
        self.history: list[float] = []
        """The residual's norm before each step of the last solve."""

    def solve(
        self,
        u: Array,
        load: Array,
        guess: Array,
        coupling: Elements | None,
        *,
        floating: bool,
        warm: bool,
    ) -> Array:
        """`floating` says that the equation leaves the state's constant free. Collective."""
        comm = self.layout.comm
        if coupling is not None and (self._coupling is None or self._coupling[0] is not coupling):
            self._coupling = coupling, self.layout.assemble(coupling)
        if self._own_tolerance:
            self.snes.setTolerances(
                atol=max(TOLERANCE * float(np.sqrt(total(comm, load @ load))), 1e-300)
            )
        if floating:
            guess = guess - total(comm, self.layout.rows(np.array([0])) @ guess)
        self.snes.setFunction(_residual, self._residual, args=(self, u, load))
        self.snes.setJacobian(_jacobian, self.solver.matrix, args=(self, u, coupling))
        # An old Jacobian may point uphill, so only a failure with fresh ones counts.
        for may_reuse in (True, False) if warm and self.solver.is_direct else (False,):
            self._may_reuse, self.history, self._state.array[:] = may_reuse, [], guess
            self.snes.solve(None, self._state)
            if (code := self.snes.getConvergedReason()) > 0:
                state = self._state.array_r.copy()
                return state - total(comm, self.layout.boundary_mean @ state) if floating else state
        self._has_jacobian = False
        raise SolverError(
            f"Newton's method failed: {reason_name(PETSc.SNES.ConvergedReason, code)} after "
            f"{self.snes.getIterationNumber()} steps. PETSc options that start with -{PREFIX} "
            "control it."
        )

    def wants_jacobian(self) -> bool:
        self.history.append(self._residual.norm())
        slow = len(self.history) > 1 and self.history[-1] > REUSE * self.history[-2]
        return slow or not (self._may_reuse and self._has_jacobian)

    def evaluate(self, u: Array, load: Array, state: PETSc.Vec, residual: PETSc.Vec) -> None:
        local = self.layout.with_ghosts(state.array_r[:, None])[:, 0]
        residual.array[:] = self.layout.accumulate(self.equations.residual(u, local)) - load
        if self._coupling is not None:
            self._coupling[1].multAdd(state, residual, residual)

    def linearise(self, u: Array, state: Array, coupling: Elements | None) -> None:
        self.solver.set_matrix(
            self.equations.tangent(u, self.layout.with_ghosts(state[:, None])[:, 0]), coupling
        )
        self.solver.prepare()
        self._has_jacobian = True


def _residual(
    _: PETSc.SNES, state: PETSc.Vec, out: PETSc.Vec, newton: Newton, u: Array, load: Array
) -> None:
    newton.evaluate(u, load, state, out)


def _jacobian(
    _: PETSc.SNES,
    state: PETSc.Vec,
    _j: PETSc.Mat,
    _p: PETSc.Mat,
    newton: Newton,
    u: Array,
    coupling: Elements | None,
) -> None:
    if newton.wants_jacobian():
        newton.linearise(u, state.array_r, coupling)
