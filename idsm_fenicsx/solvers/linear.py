"""One matrix and its KSP, for blocks of right-hand sides."""

from contextlib import nullcontext
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from ..errors import SolverError
from ..support.arrays import Array
from ..support.parallel import anywhere, total
from ..support.reporting import log
from .layout import Elements, Layout
from .options import STURDY, Role, default_options, defaults, is_users_choice, reason_name

STALE_MULTIGRID_STEPS = 25  # past this, the hierarchy is rebuilt for the next matrix
WORST_RESIDUAL = 1e-5  # of a factorisation, relative to the load
LAGGED_STEPS = 5  # with more, a new factorisation soon pays for itself
NOT_DEFINITE = 81  # PETSC_ERR_MAT_CH_ZRPVT, which CHOLMOD raises where other solvers give a reason


class LinearSolver:
    """PETSc options under the prefix `idsm_ROLE_` override the defaults.

    With `lagged`, the last factorisation serves as a preconditioner while it can. If the matrix
    kills a component's constant, its net load leaves evenly through Γ, where its mean is zero.
    """

    def __init__(self, layout: Layout, role: Role, *, loads: int = 1, lagged: bool = False) -> None:
        self.layout, self.prefix = layout, f"idsm_{role}_"
        self._role, self._loads, self._may_lag = role, loads, lagged
        self.symmetric = layout.equations.is_symmetric
        self.matrix = layout.matrix()
        self.scale = 1.0
        """The factor on `matrix`. PETSc's thresholds for a zero pivot are absolute."""
        self.floating: list[int] = []
        self._load, self._solution = layout.vector(), layout.vector()
        self._constants = layout.for_each_component(np.ones((layout.size // layout.components, 1)))
        self._remedies, self._conserves = 0, True
        self._ready: bool = False
        self._configure()

    @property
    def wanted_scale(self) -> float:
        """A power of two, so that scaling rounds nothing; and one in ordinary units."""
        return float(2.0 ** (-16 * round(np.log2(self.layout.equations.magnitude) / 16)))

    def set_matrix(
        self, cell_matrices: Array, extra: Elements | None = None, added: PETSc.Mat | None = None
    ) -> None:
        """`extra` is on the layout's extra pattern; `added` is any matrix within the cells'."""
        equations = self.layout.equations
        # A nonlinear model may be symmetric at one state and not at the next.
        symmetric = self.symmetric and equations.is_symmetric
        symmetric = symmetric and (equations.is_linear or equations.has_symmetry(cell_matrices))
        if symmetric != self.symmetric or (self._ready and self.scale != self.wanted_scale):
            self.symmetric = symmetric
            self._configure()
        self.layout.fill(self.matrix, cell_matrices, extra)
        if added is not None:
            self.matrix.axpy(1.0, added, structure=PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        self.scale = self.wanted_scale
        if self.scale != 1:
            self.matrix.scale(self.scale)
        self._pin_floating_components()
        # Symmetric is only likely to be definite. If it is not, the residual sends it on to LU.
        is_cholesky = self._options.get("pc_type") == "cholesky"
        if is_cholesky and equations.model._is_definite and not is_users_choice(self.prefix):
            self.matrix.setOption(PETSc.Mat.Option.SPD, True)
        self.ksp.setOperators(self.matrix)
        self._stale, self._is_checked = self._ready, False

    def prepare(self) -> None:
        """Factor the newest matrix, or set up its preconditioner."""
        try:
            # Multigrid reads the options of its levels only when it is first set up.
            with nullcontext() if self._ready else defaults(self.prefix, self._options):
                self.ksp.setUp()
        except PETSc.Error as error:
            if error.ierr != NOT_DEFINITE:
                raise
            self._recover(PETSc.KSP.ConvergedReason.DIVERGED_INDEFINITE_MAT)
            self.prepare()
        self._ready = True

    def make_sturdier(self) -> bool:
        """A fresh preconditioner, or else LU with pivoting. False if nothing is left to try.

        A solver that the user chose is only ever renewed, never exchanged.
        """
        if self._options is STURDY or (self._remedies and is_users_choice(self.prefix)):
            return False
        exchange = (self._remedies or self.is_direct) and not is_users_choice(self.prefix)
        log.debug("%s failed; trying %s", self.prefix, "LU" if exchange else "a new preconditioner")
        self._configure(STURDY if exchange else None)
        self._remedies += 1
        return True

    def solve(self, loads: Array, *, guess: Array | None = None, transpose: bool = False) -> Array:
        """One solution for each column of `loads`. Collective."""
        transpose = transpose and not self.symmetric
        if not self.floating:
            return self._solve(loads, guess, transpose)
        comm, means = self.layout.comm, self.layout.boundary_mean[:, self.floating]
        if guess is not None and not self.is_direct:
            guess = guess - self._null(left=False) @ total(comm, self._pins().T @ guess)
        solutions = self._solve(self.balanced(loads, transpose=transpose), guess, transpose)
        null = self._null(left=transpose)
        shifts = np.linalg.solve(total(comm, means.T @ null), total(comm, means.T @ solutions))
        return solutions - null @ shifts

    def balanced(self, loads: Array, *, transpose: bool = False) -> Array:
        """The loads less the even flux through Γ that keeps a floating body in equilibrium."""
        comm, means = self.layout.comm, self.layout.boundary_mean[:, self.floating]
        test = self._null(left=not transpose)
        return loads - means @ np.linalg.solve(
            total(comm, test.T @ means), total(comm, test.T @ loads)
        )

    def _configure(self, options: dict[str, Any] | None = None) -> None:
        layout = self.layout
        self._options = options or default_options(
            layout, self._role, symmetric=self.symmetric, loads=self._loads
        )
        self.matrix.setOption(PETSc.Mat.Option.SPD, False)
        self.matrix.setOption(PETSc.Mat.Option.SYMMETRIC, self.symmetric)
        self.matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        if hasattr(self, "ksp"):
            self.ksp.reset()  # frees its factors
        self.ksp: PETSc.KSP = layout.own(PETSc.KSP().create(layout.comm))
        self.ksp.setOptionsPrefix(self.prefix)
        self.ksp.setOperators(self.matrix)
        with defaults(self.prefix, self._options):
            self.ksp.setFromOptions()
        self.is_direct = self.ksp.getType() == "preonly"
        self._ready = self._stale = False
        self._lagged: PETSc.KSP | None = None
        if self._may_lag and self.is_direct and self.symmetric:
            self._lagged = layout.own(PETSc.KSP().create(layout.comm))
            self._lagged.setType("cg")
            self._lagged.setPC(self.ksp.getPC())
            self._lagged.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)  # spares one solve
            self._lagged.setTolerances(rtol=1e-7, atol=0.0, max_it=LAGGED_STEPS)

    def _pin_floating_components(self) -> None:
        """A spring on one unknown makes the matrix regular. A balanced load does not move it."""
        self.matrix.getDiagonal(self._load)
        diagonal, self.floating = self._load.norm(PETSc.NormType.N1), []
        for component, constant in enumerate(self._constants.T):
            self._load.array[:] = constant
            self.matrix.mult(self._load, self._solution)
            if self._solution.norm(PETSc.NormType.N1) <= 1e-14 * diagonal:
                self.floating.append(component)
        self._load.array[:] = self._constants[:, self.floating].sum(axis=1)
        if self.floating and not self.symmetric:
            self.matrix.multTranspose(self._load, self._solution)
        self._conserves = (
            self.symmetric or self._solution.norm(PETSc.NormType.N1) <= 1e-14 * diagonal
        )
        for dof in self.floating:
            if self.layout.owns(np.array(dof)):
                spring = diagonal / self.layout.sizes[1]
                self.matrix.setValue(dof, dof, spring, addv=PETSc.InsertMode.ADD_VALUES)
        if self.floating:
            self.matrix.assemble()

    def _pins(self) -> Array:
        return self.layout.rows(np.array(self.floating)).T.toarray()

    def _null(self, *, left: bool) -> Array:
        if left and not self._conserves:
            return self._solve(self._pins(), None, transpose=True)
        return self._constants[:, self.floating]

    def _solve(self, loads: Array, guess: Array | None, transpose: bool) -> Array:
        loads = loads if self.scale == 1 else self.scale * loads
        while True:
            solutions, code = self._attempt(loads, guess, transpose)
            if code > 0 and anywhere(self.layout.comm, not np.isfinite(solutions.sum())):
                code = PETSc.KSP.ConvergedReason.DIVERGED_NANORINF
            if code > 0 and self.is_direct and not self._is_solved(loads, solutions, transpose):
                code = PETSc.KSP.ConvergedReason.DIVERGED_BREAKDOWN
            if code > 0:
                self._remedies = 0
                return solutions
            self._recover(code)
            guess = None

    def _recover(self, code: int) -> None:
        steps = self.ksp.getIterationNumber()
        if not self.make_sturdier():
            reason = reason_name(PETSc.KSP.ConvergedReason, code)
            raise SolverError(
                f"The linear solver '{self.prefix}' failed: {reason} after {steps} iterations. "
                f"PETSc options that start with -{self.prefix} control it."
            )

    def _is_solved(self, loads: Array, solutions: Array, transpose: bool) -> bool:
        """PETSc's own factors do not pivot, and `preonly` checks nothing. One residual tells."""
        if self._is_checked or self._stale:
            return True
        self._solution.array[:] = solutions[:, 0]
        (self.matrix.multTranspose if transpose else self.matrix.mult)(self._solution, self._load)
        squares = [np.sum((self._load.array_r - loads[:, 0]) ** 2), np.sum(loads[:, 0] ** 2)]
        residual, load = total(self.layout.comm, squares)
        self._is_checked = bool(residual <= WORST_RESIDUAL**2 * load) or self._options is STURDY
        return self._is_checked

    def _attempt(self, loads: Array, guess: Array | None, transpose: bool) -> tuple[Array, int]:
        solutions, comm = np.zeros(loads.shape, order="F"), self.layout.comm
        if self._lagged is not None and self._stale and loads.shape[1] <= 2:
            self._lagged.getPC().setReusePreconditioner(True)
            code = self._by_column(self._lagged, loads, solutions, transpose=False)
            self._lagged.getPC().setReusePreconditioner(False)
            if code > 0:
                return solutions, code
        self._stale = False
        self.prepare()
        if self.is_direct and loads.shape[1] > 1 and not transpose:
            # On several ranks, a block solve with failed factors corrupts MUMPS's memory.
            if anywhere(comm, self.ksp.getPC().getFailedReason() != PETSc.PC.FailedReason.NOERROR):
                return solutions, PETSc.KSP.ConvergedReason.DIVERGED_PCSETUP_FAILED
            sizes = (self.layout.sizes, (PETSc.DECIDE, loads.shape[1]))
            right = PETSc.Mat().createDense(sizes, array=loads.ravel(order="F"), comm=comm)
            left = PETSc.Mat().createDense(sizes, array=solutions.T.reshape(-1), comm=comm)
            self.ksp.matSolve(right, left)
            right.destroy()
            left.destroy()
            return solutions, self.ksp.getConvergedReason()
        warm = guess is not None and not self.is_direct
        solutions[:] = guess if warm else 0
        self.ksp.setInitialGuessNonzero(warm)
        code = self._by_column(self.ksp, loads, solutions, transpose=transpose)
        self.ksp.setInitialGuessNonzero(False)
        if not self.is_direct:
            quick = self.ksp.getIterationNumber() <= STALE_MULTIGRID_STEPS
            self.ksp.getPC().setReusePreconditioner(quick)
        return solutions, code

    def _by_column(self, ksp: PETSc.KSP, loads: Array, solutions: Array, *, transpose: bool) -> int:
        for load, solution in zip(loads.T, solutions.T, strict=True):
            self._load.array[:], self._solution.array[:] = load, solution
            (ksp.solveTranspose if transpose else ksp.solve)(self._load, self._solution)
            solution[:] = self._solution.array_r
            if (code := int(ksp.getConvergedReason())) <= 0:
                break
        return code
