"""Faults of the installation, turned into a sentence that says what to do.

Imports nothing heavy.
"""

import logging
import os
import platform
import re
import shlex
import shutil
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from ..errors import SetupError

LAUNCHER_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE")
TRIED_DOLFINX = (0, 11)
WHEEL_GLIBC = (2, 34)
REMEDY = "Make the environment of environment.yml with conda, mamba or micromamba; './run' does so."


@cache
def require_stack() -> None:
    """Load MPI before DOLFINx, as its wheel needs, and check that the stack can do the work."""
    try:
        from mpi4py import MPI

        import dolfinx
        from petsc4py import PETSc
    except (ImportError, RuntimeError, OSError) as error:
        raise SetupError(f"FEniCSx cannot be loaded ({error}). {_why_no_wheel()}{REMEDY}") from None
    check_versions(dolfinx.__version__, PETSc.ScalarType.__name__)
    count = launched_processes(os.environ)
    if count > 1 and MPI.COMM_WORLD.size == 1:
        beside = Path(sys.executable).with_name("mpirun")
        launcher = beside if beside.exists() else "the mpirun of that MPI"
        raise SetupError(
            f"{count} processes were started, but each believes that it is alone: the launcher "
            f"belongs to another MPI than mpi4py's ({MPI.get_vendor()[0]}). Use {launcher}."
        )


def check_versions(dolfinx: str, scalar: str) -> None:
    """An older DOLFINx lacks what is used here. A newer one may well work."""
    if scalar != "float64":
        kind = "complex" if "complex" in scalar else "single-precision"
        raise SetupError(
            f"This PETSc is a {kind} build, and a real one in double precision is needed, for "
            f"complex problems too. {REMEDY}"
        )
    tried = ".".join(map(str, TRIED_DOLFINX))
    if _numbers(dolfinx) < TRIED_DOLFINX:
        raise SetupError(f"DOLFINx {dolfinx} is too old: {tried} is needed. {REMEDY}")
    if _numbers(dolfinx) > TRIED_DOLFINX:
        logging.getLogger("idsm_fenicsx").warning(
            "DOLFINx %s is untried; only %s has been. If anything fails: %s", dolfinx, tried, REMEDY
        )


def launched_processes(environment: Mapping[str, str]) -> int:
    """How many copies of this program a launcher says that it started.

    SLURM's counts describe the allocation, and a shell inside one inherits them. Only a task other
    than the first, which has no terminal, shows that srun started several.
    """
    sizes = [environment.get(name, "") for name in LAUNCHER_SIZES]
    if environment.get("SLURM_PROCID", "0") != "0":
        sizes.append(environment.get("SLURM_STEP_NUM_TASKS", ""))
    elif "SLURM_PTY_PORT" in environment and "OMPI_COMM_WORLD_SIZE" not in environment:
        return 1
    return max((int(size) for size in sizes if size.isdigit()), default=1)


def _why_no_wheel() -> str:
    library, version = platform.libc_ver()
    if sys.platform != "linux" or platform.machine() != "x86_64":
        return "pip brings it only on Linux x86_64. "
    if library != "glibc" or _numbers(version) < WHEEL_GLIBC:
        needed = ".".join(map(str, WHEEL_GLIBC))
        return f"pip's wheel needs glibc {needed}, and this is {library} {version}. "
    return ""


def _numbers(version: str) -> tuple[int, ...]:
    return tuple(int(each) for each in re.findall(r"\d+", version)[:2])


@contextmanager
def explained_compiler_failure() -> Iterator[None]:
    """Forms are compiled on first use, which needs a C compiler and Python's headers."""
    try:
        yield
    except SetupError:
        raise
    except Exception:
        compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")[0]
        if shutil.which(compiler) is None:
            raise SetupError(
                f"FEniCSx needs a C compiler, and '{compiler}' is not there. "
                "On Debian or Ubuntu, run: sudo apt-get install gcc libc6-dev"
            ) from None
        if not Path(sysconfig.get_path("include"), "Python.h").exists():
            raise SetupError(
                "FEniCSx needs Python's C headers. On Debian or Ubuntu, run: sudo apt-get "
                "install python3-dev"
            ) from None
        raise
