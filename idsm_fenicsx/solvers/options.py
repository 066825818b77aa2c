"""Which PETSc solver suits a matrix, and how the user's own options override that."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Literal

from mpi4py import MPI  # noqa: F401

from petsc4py import PETSc

from .layout import Layout

DIRECT_LIMIT_3D = 4_000  # vertices, with a few right-hand sides for each matrix
DIRECT_LIMIT_3D_MANY = 60_000  # with a hundred or so
DIRECT_LIMIT_2D = 2_000_000
OWN_FACTOR_LIMIT = 10_000
MANY_LOADS = 12
STURDY = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
# No matching, scaling or compressed ordering, which an even mesh does not need; and wide blocks.
PLAIN_MUMPS = {f"mat_mumps_icntl_{key}": each for key, each in ((6, 0), (8, 0), (12, 1), (27, 128))}

type Role = Literal["state", "robin", "background", "fit"]


def default_options(layout: Layout, role: Role, *, symmetric: bool, loads: int) -> dict[str, Any]:
    """A factorisation in 2D and for small 3D meshes; otherwise algebraic multigrid."""
    flat = layout.geometry.dim == 2
    # Scalar multigrid does not suit coupled components.
    many = role == "fit" or loads >= MANY_LOADS or layout.components > 1
    limit = DIRECT_LIMIT_2D if flat else DIRECT_LIMIT_3D_MANY if many else DIRECT_LIMIT_3D
    if layout.vertex_count > limit:
        options: dict[str, Any] = {
            "ksp_type": "cg" if symmetric else "gmres",
            "ksp_rtol": 1e-8,
            "ksp_atol": 0.0,
            "ksp_max_it": 1000,
            "pc_type": "gamg",
            "pc_gamg_reuse_interpolation": True,
            "mg_levels_ksp_max_it": 1,
        }
        if role == "robin" and symmetric:
            # The matrix stays, and its loads change little: start from the earlier solutions.
            options |= {"ksp_guess_type": "fischer", "ksp_guess_fischer_model": "1,60"}
        return options
    options = {"ksp_type": "preonly", "pc_type": "cholesky" if symmetric else "lu"}
    if not layout.equations.model._is_definite:
        return options | {"pc_factor_mat_solver_type": "mumps"} | PLAIN_MUMPS  # its LDLᵀ pivots
    is_alone = layout.comm.size == 1
    # PETSc's own factors solve fastest for one load, but take longest to make.
    is_own = flat and (role != "state" or layout.vertex_count < OWN_FACTOR_LIMIT)
    is_blocked = loads >= MANY_LOADS or (flat and not is_own)
    if is_alone and symmetric and is_blocked and PETSc.Sys.hasExternalPackage("cholmod"):
        options["pc_factor_mat_solver_type"] = "cholmod"
        is_small = flat and layout.vertex_count < OWN_FACTOR_LIMIT and loads > 2 * MANY_LOADS
        return options | ({"mat_cholmod_factor": "simplicial"} if is_small else {})
    if is_alone and is_own:
        return options | {"pc_factor_mat_ordering_type": "nd"}
    return options | {"pc_factor_mat_solver_type": "mumps"}


def is_users_choice(prefix: str) -> bool:
    database = PETSc.Options(prefix)
    return bool(database.hasName("pc_type") or database.hasName("ksp_type"))


@contextmanager
def defaults(prefix: str, options: Mapping[str, Any]) -> Iterator[None]:
    """Lend options to PETSc's database, except where the user has set their own."""
    database = PETSc.Options(prefix)
    if is_users_choice(prefix):  # defaults for one preconditioner make no sense for another
        options = {key: each for key, each in options.items() if not key.startswith("pc_factor")}
    if database.hasName("pc_type") and options.get("ksp_type") == "preonly":
        options = {**options, "ksp_type": "gmres", "ksp_rtol": 1e-10}
    lent = [key for key in options if not database.hasName(key)]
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
