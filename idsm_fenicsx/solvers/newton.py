"""Newton's method for the semilinear models, by PETSc's SNES."""

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from ..errors import SolverError
from ..support.arrays import Array
from ..support.parallel import total
from .layout import Elements
from .linear import LinearSolver
from .options import reason_name

PREFIX = "idsm_newton_"
TOLERANCE = 1e-8  # of the load's norm
REUSE = 0.03
FREE_LEVEL = (
    " If only fluxes are given and no term absorbs, nothing fixes the state's level: add a "
    "Dirichlet condition."
)


class Newton:
    """Solves A[y] y + B[u](y) = f for one experiment, with `solver` for the steps.

    The last Jacobian and its factorisation are kept for as long as each step cuts the residual by
    `REUSE`.
    """

    def __init__(self, solver: LinearSolver) -> None:
        self.equations, self.solver, self.layout = solver.layout.equations, solver, solver.layout
        self.snes = self.layout.own(PETSc.SNES().create(self.layout.comm))
        self.snes.setOptionsPrefix(PREFIX)
        self.snes.setTolerances(rtol=0.0, stol=1e-11, max_it=100)
        self._residual, self._state = self.layout.vector(), self.layout.vector()
        self.snes.setFunction(_residual, self._residual)
        self.snes.setFromOptions()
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
        if self.solver.scale != self.solver.wanted_scale:
            self.linearise(u, guess, coupling)
        if self._own_tolerance:
            norm = self.solver.scale * float(np.sqrt(total(comm, np.sum(self._felt(load) ** 2))))
            self.snes.setTolerances(atol=max(TOLERANCE * norm, 1e-300))
        count = self.layout.components
        if floating:
            pinned = total(comm, self.layout.rows(np.arange(count)) @ guess)
            guess = guess - np.resize(pinned, len(guess))
        self.snes.setFunction(_residual, self._residual, args=(self, u, load))
        self.snes.setJacobian(_jacobian, self.solver.matrix, args=(self, u, coupling))
        # An old Jacobian may point uphill, so only a failure with fresh ones counts.
        may_reuse = warm and self.solver.is_direct
        while True:
            self._may_reuse, self.history, self._state.array[:] = may_reuse, [], guess
            self.snes.setKSP(self.solver.ksp)
            self.snes.solve(None, self._state)
            code = self.snes.getConvergedReason()
            if code > 0:
                state = self._state.array_r.copy()
                means = total(comm, state @ self.layout.boundary_mean) * floating
                return state - np.resize(means, len(state))
            self._has_jacobian = False
            linear_failure = code == PETSc.SNES.ConvergedReason.DIVERGED_LINEAR_SOLVE
            if not (may_reuse or (linear_failure and self.solver.make_sturdier())):
                raise SolverError(
                    f"Newton's method failed: {reason_name(PETSc.SNES.ConvergedReason, code)} "
                    f"after {self.snes.getIterationNumber()} steps. PETSc options that start with "
                    f"-{PREFIX} control it.{FREE_LEVEL * (coupling is None)}"
                )
            may_reuse = False

    def _felt(self, load: Array) -> Array:
        """Prescribed values enter as huge loads, which say nothing of the residual's size."""
        if self._coupling is None or self._coupling[0].dofs.shape[1] > 1:
            return load
        return load / (1 + self._coupling[1].getDiagonal().array_r / self.equations.magnitude)

    def wants_jacobian(self) -> bool:
        self.history.append(self._residual.norm())
        slow = len(self.history) > 1 and self.history[-1] > REUSE * self.history[-2]
        return slow or not (self._may_reuse and self._has_jacobian)

    def evaluate(self, u: Array, load: Array, state: PETSc.Vec, residual: PETSc.Vec) -> None:
        local = self.layout.with_ghosts(state.array_r[:, None])[:, 0]
        residual.array[:] = self.layout.accumulate(self.equations.residual(u, local)) - load
        if self._coupling is not None:
            self._coupling[1].multAdd(state, residual, residual)
        residual.scale(self.solver.scale)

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
    snes: PETSc.SNES,
    state: PETSc.Vec,
    _j: PETSc.Mat,
    _p: PETSc.Mat,
    newton: Newton,
    u: Array,
    coupling: Elements | None,
) -> None:
    if newton.wants_jacobian():
        newton.linearise(u, state.array_r, coupling)
        snes.setKSP(newton.solver.ksp)  # a new one, if the matrix has lost its symmetry
