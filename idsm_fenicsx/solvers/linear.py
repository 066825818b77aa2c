"""One matrix and its KSP, for blocks of right-hand sides."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Literal

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from ..errors import SolverError
from ..support.arrays import Array
from ..support.parallel import anywhere, total
from .layout import Elements, Layout

DIRECT_LIMIT_3D = 4_000  # unknowns, with a few right-hand sides for each matrix
DIRECT_LIMIT_3D_MANY = 60_000  # with a hundred or so
DIRECT_LIMIT_2D = 2_000_000
OWN_FACTOR_LIMIT = 10_000
STALE_MULTIGRID_STEPS = 25  # past this, the hierarchy is rebuilt for the next matrix
LAGGED_STEPS = 5  # with more, a new factorisation soon pays for itself

type Role = Literal["state", "robin", "background", "fit"]


def default_options(layout: Layout, role: Role, *, symmetric: bool) -> dict[str, Any]:
    """A factorisation in 2D and for small 3D meshes; otherwise algebraic multigrid."""
    flat = layout.geometry.dim == 2
    limit = DIRECT_LIMIT_2D if flat else DIRECT_LIMIT_3D_MANY if role == "fit" else DIRECT_LIMIT_3D
    if layout.vertex_count > limit:
        # The Robin matrix stays, and its loads change little: start from the span of the earlier
        # solutions.
        recycle = (
            {"ksp_guess_type": "fischer", "ksp_guess_fischer_model": "1,60"}
            if role == "robin" and symmetric
            else {}
        )
        return recycle | {
            "ksp_type": "cg" if symmetric else "gmres",
            "ksp_rtol": 1e-8,
            "ksp_atol": 0.0,
            "ksp_max_it": 1000,
            "pc_type": "gamg",
            "pc_gamg_reuse_interpolation": True,
            "mg_levels_ksp_max_it": 1,
        }
    options = {"ksp_type": "preonly", "pc_type": "cholesky" if symmetric else "lu"}
    # PETSc's own factors solve twice as fast as those of MUMPS, but take longer to make once the
    # mesh is large.
    if (
        flat
        and layout.comm.size == 1
        and (role != "state" or layout.vertex_count < OWN_FACTOR_LIMIT)
    ):
        return options | {"pc_factor_mat_ordering_type": "nd"}
    return options | {"pc_factor_mat_solver_type": "mumps"}


@contextmanager
def defaults(prefix: str, options: Mapping[str, Any]) -> Iterator[None]:
    """Lend options to PETSc's database, except where the user has set their own."""
    database = PETSc.Options(prefix)
    # Defaults for one preconditioner make no sense for another.
    overridden = database.hasName("pc_type") or database.hasName("ksp_type")
    lent = [
        key
        for key in options
        if not database.hasName(key) and not (overridden and key.startswith("pc_factor"))
    ]
    if database.hasName("pc_type") and options.get("ksp_type") == "preonly":
        options = {**options, "ksp_type": "gmres", "ksp_rtol": 1e-10}
        lent += [] if database.hasName("ksp_rtol") else ["ksp_rtol"]
    for key in lent:
        database[key] = options[key]
    try:
        yield
    finally:
        for key in lent:
            del database[key]


def reason_name(reasons: type, code: int) -> str:
    names = [name for name, value in vars(reasons).items() if value == code and "VERGED" in name]
    return names[0] if names else str(code)


class LinearSolver:
    """PETSc options under the prefix `idsm_ROLE_` override the defaults.

    With `lagged`, for a matrix that changes little, the last factorisation serves as a
    preconditioner while it can.

    If the matrix kills constants, the net load leaves evenly through Γ, and the solution has zero
    mean there.
    """

    def __init__(
        self, layout: Layout, role: Role, *, symmetric: bool, lagged: bool = False
    ) -> None:
        prefix = f"idsm_{role}_"
        self.layout, self.prefix, self.symmetric = layout, prefix, symmetric
        self.matrix = layout.matrix()
        self.matrix.setOption(PETSc.Mat.Option.SYMMETRIC, symmetric)
        self.matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        self.ksp = layout.own(PETSc.KSP().create(layout.comm))
        self.ksp.setOptionsPrefix(prefix)
        self.ksp.setOperators(self.matrix)
        self._options = default_options(layout, role, symmetric=symmetric)
        with defaults(prefix, self._options):
            self.ksp.setFromOptions()
        self.is_direct = self.ksp.getType() == "preonly"
        self.is_floating = False
        self._load, self._solution = layout.vector(), layout.vector()
        self._ready = self._stale = False
        self._lagged: PETSc.KSP | None = None
        if lagged and self.is_direct and symmetric:
            self._lagged = layout.own(PETSc.KSP().create(layout.comm))
            self._lagged.setType("cg")
            self._lagged.setPC(self.ksp.getPC())
            self._lagged.setNormType(
                PETSc.KSP.NormType.UNPRECONDITIONED
            )  # spares one solve with the factors
            self._lagged.setTolerances(rtol=1e-7, atol=0.0, max_it=LAGGED_STEPS)

    def set_matrix(
        self, cell_matrices: Array, extra: Elements | None = None, added: PETSc.Mat | None = None
    ) -> None:
        """`extra` is on the layout's extra pattern; `added` is any matrix within the cells'
        pattern.
        """
        self.layout.fill(self.matrix, cell_matrices, extra)
        if added is not None:
            self.matrix.axpy(1.0, added, structure=PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        self._load.set(1.0)
        self.matrix.mult(self._load, self._solution)
        self.matrix.getDiagonal(self._load)
        diagonal = self._load.norm(PETSc.NormType.N1)
        self.is_floating = self._solution.norm(PETSc.NormType.N1) <= 1e-14 * diagonal
        if self.is_floating:
            # A spring on one unknown makes the matrix regular, and carries no force once the load
            # is balanced.
            if self.layout.owns(np.array(0)):
                self.matrix.setValue(
                    0, 0, diagonal / self.layout.sizes[1], addv=PETSc.InsertMode.ADD_VALUES
                )
            self.matrix.assemble()
        self.ksp.setOperators(self.matrix)
        self._stale = self._ready

    def prepare(self) -> None:
        """Multigrid reads the options of its levels only when it is first set up."""
        if not self._ready:
            with defaults(self.prefix, self._options):
                self.ksp.setUp()
            self._ready = True

    def solve(self, loads: Array, *, guess: Array | None = None, transpose: bool = False) -> Array:
        """One solution for each column of `loads`. Collective."""
        transpose = transpose and not self.symmetric
        if not self.is_floating:
            return self._solve(loads, guess, transpose)
        solutions = self._solve(
            self.balanced(loads, transpose=transpose), self._at_pin_zero(guess), transpose
        )
        null = self._left_null() if transpose else np.ones(self.layout.size)
        mean = total(self.layout.comm, self.layout.boundary_mean @ solutions)
        return solutions - np.outer(
            null, mean / total(self.layout.comm, self.layout.boundary_mean @ null)
        )

    def balanced(self, loads: Array, *, transpose: bool = False) -> Array:
        """The loads less the even flux through Γ that a floating body needs to stay in equilibrium."""
        test = np.ones(self.layout.size) if self.symmetric or transpose else self._left_null()
        net = total(self.layout.comm, test @ loads) / total(
            self.layout.comm, test @ self.layout.boundary_mean
        )
        return loads - np.outer(self.layout.boundary_mean, net)

    def _at_pin_zero(self, guess: Array | None) -> Array | None:
        if guess is None or self.is_direct:
            return None
        return guess - total(self.layout.comm, self.layout.rows(np.array([0])) @ guess)

    def _left_null(self) -> Array:
        return self._solve(self.layout.rows(np.array([0])).T.toarray(), None, transpose=True)[:, 0]

    def _solve(self, loads: Array, guess: Array | None, transpose: bool) -> Array:
        self.prepare()
        solutions = np.zeros(loads.shape, order="F")
        if self._solve_lagged(loads, solutions):
            return solutions
        if self.is_direct and loads.shape[1] > 1 and not transpose:
            sizes = (self.layout.sizes, (PETSc.DECIDE, loads.shape[1]))
            right = PETSc.Mat().createDense(
                sizes, array=np.asfortranarray(loads).T.ravel(), comm=self.layout.comm
            )
            left = PETSc.Mat().createDense(
                sizes, array=solutions.T.reshape(-1), comm=self.layout.comm
            )
            self.ksp.matSolve(right, left)
            right.destroy()
            left.destroy()
            self._check()
        else:
            warm = guess is not None and not self.is_direct
            self.ksp.setInitialGuessNonzero(warm)
            for column in range(loads.shape[1]):
                self._load.array[:] = loads[:, column]
                if warm and guess is not None:
                    self._solution.array[:] = guess[:, column]
                (self.ksp.solveTranspose if transpose else self.ksp.solve)(
                    self._load, self._solution
                )
                self._check()
                solutions[:, column] = self._solution.array_r
            self.ksp.setInitialGuessNonzero(False)
            if not self.is_direct:
                self.ksp.getPC().setReusePreconditioner(
                    self.ksp.getIterationNumber() <= STALE_MULTIGRID_STEPS
                )
        if anywhere(self.layout.comm, not np.isfinite(solutions.sum())):
            raise SolverError(f"The linear solver '{self.prefix}' failed: DIVERGED_NANORINF.")
        return solutions

    def _solve_lagged(self, loads: Array, solutions: Array) -> bool:
        """Whether the old factorisation was good enough. If not, the caller makes a new one."""
        if self._lagged is not None and self._stale and loads.shape[1] <= 2:
            self._lagged.getPC().setReusePreconditioner(True)
            for column in range(loads.shape[1]):
                self._load.array[:] = loads[:, column]
                self._lagged.solve(self._load, self._solution)
                solutions[:, column] = self._solution.array_r
                if not (converged := self._lagged.getConvergedReason() > 0):
                    break
            self._lagged.getPC().setReusePreconditioner(False)
            if converged:
                return True
        self._stale = False
        return False

    def _check(self) -> None:
        code = self.ksp.getConvergedReason()
        if code < 0:
            raise SolverError(
                f"The linear solver '{self.prefix}' failed: "
                f"{reason_name(PETSc.KSP.ConvergedReason, code)} after "
                f"{self.ksp.getIterationNumber()} iterations. PETSc options that start with "
                f"-{self.prefix} control it."
            )
