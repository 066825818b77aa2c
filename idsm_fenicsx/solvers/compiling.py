"""Compile forms, so that a run that dies spoils no other, and no mesh is kept alive for ever."""

import fcntl
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import singledispatchmethod
from pathlib import Path
from typing import Any

from mpi4py import MPI  # noqa: F401

import dolfinx
from ufl.corealg.dag_traverser import DAGTraverser

from ..errors import SetupError
from ..models.base import Form
from ..support.installation import explained_compiler_failure
from ..support.parallel import Comm, on_root

JIT_OPTIONS = {"timeout": 120, "cffi_extra_compile_args": ["-O3", "-g0"]}


def compile_form(comm: Comm, form: Form) -> Any:
    """Collective."""
    cache = dolfinx.jit.get_options()["cache_dir"] / "idsm"
    with explained_compiler_failure(), ExitStack() as held:
        on_root(comm, lambda: held.enter_context(_sole_use(cache)))
        return dolfinx.fem.form(form, jit_options=JIT_OPTIONS | {"cache_dir": cache})


@contextmanager
def _sole_use(cache: Path) -> Iterator[None]:
    """FFCx marks a form in progress by a file, which outlives a killed run. A lock does not.

    So whoever holds the lock knows that every unfinished form is abandoned.
    """
    try:
        cache.mkdir(parents=True, exist_ok=True)
        lock = (cache / "lock").open("a")
    except OSError as error:
        raise SetupError(
            f"Compiled forms cannot be kept in {cache} ({error.strerror}). "
            "Set XDG_CACHE_HOME to a folder that you may write to."
        ) from None
    with lock:
        with suppress(OSError):  # some network file systems have no locks
            fcntl.flock(lock, fcntl.LOCK_EX)
            names = {file.name for file in cache.iterdir()}
            for name in names:
                module = name.partition(".")[0]
                if (
                    module.startswith("libffcx")
                    and not {f"{module}.c", f"{module}.c.cached"} <= names
                ):
                    (cache / name).unlink(missing_ok=True)
        yield


def _switch_off_method_caches(kind: type[object]) -> None:
    """Early releases of Python 3.13 never free an object whose singledispatchmethod was called.

    UFL's traversers are such objects, and through them every mesh would keep its MPI communicators.
    """
    for member in vars(kind).values():
        if isinstance(member, singledispatchmethod) and "_method_cache" in vars(member):
            vars(member)["_method_cache"] = None
    for subclass in kind.__subclasses__():
        _switch_off_method_caches(subclass)


_switch_off_method_caches(DAGTraverser)
