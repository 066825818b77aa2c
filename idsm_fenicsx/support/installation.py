"""Faults of the installation, turned into a sentence that says what to do.

Imports nothing heavy.
"""

import os
import shlex
import shutil
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import SetupError

LAUNCHER_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")


def require_stack() -> None:
    """Load MPI before DOLFINx, as the DOLFINx wheel needs, and check that the launcher is that
    MPI's own.
    """
    try:
        from mpi4py import MPI

        import dolfinx  # noqa: F401
        import petsc4py  # noqa: F401
    except (ImportError, RuntimeError) as error:
        raise SetupError(
            f"FEniCSx cannot be loaded ({error}). pip installs it only on Linux x86_64; elsewhere "
            "run "
            "'conda env create -f environment.yml', then 'pip install --no-deps .' in that "
            "environment."
        ) from None
    launched = [os.environ.get(name, "") for name in LAUNCHER_SIZES]
    count = max((int(size) for size in launched if size.isdigit()), default=1)
    if count > 1 and MPI.COMM_WORLD.size == 1:
        beside = Path(sys.executable).with_name("mpirun")
        raise SetupError(
            f"{count} processes were started, but each believes that it is alone: the launcher "
            "belongs to another MPI "
            f"than mpi4py's ({MPI.get_vendor()[0]}). Use "
            f"{beside if beside.exists() else 'the mpirun of that MPI'}."
        )


@contextmanager
def explained_compiler_failure() -> Iterator[None]:
    """Forms are compiled on first use, which needs a C compiler and Python's headers."""
    try:
        yield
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
