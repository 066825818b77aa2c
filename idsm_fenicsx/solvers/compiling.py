"""Compile forms, without keeping their meshes alive for ever."""

from functools import singledispatchmethod
from typing import Any

from mpi4py import MPI  # noqa: F401

import dolfinx
from ufl.corealg.dag_traverser import DAGTraverser

from ..models.base import Form
from ..support.installation import explained_compiler_failure

JIT_OPTIONS = {
    "timeout": 120,
    "cffi_extra_compile_args": ["-O3", "-g0"],
}  # another process may hold the same form


def compile_form(form: Form) -> Any:
    """Collective."""
    with explained_compiler_failure():
        return dolfinx.fem.form(form, jit_options=JIT_OPTIONS)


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
