"""gmsh's options and signal handlers are global, and belong to the caller too."""

import ctypes
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from ..errors import SetupError
from ..support.child import in_child

OPTIONS = {"General.Terminal": 0, "General.NumThreads": 1, "Mesh.Algorithm3D": 10}
SIGACTION_BYTES = 512  # more than any system's struct sigaction


def with_gmsh[T](job: Callable[..., T], *arguments: Any) -> T:
    """job(gmsh, *arguments), in a fresh gmsh. If the caller has one open, in another process."""
    if _library().isInitialized():
        return in_child(with_gmsh, job, *arguments)
    with gmsh_session() as gmsh:
        return job(gmsh, *arguments)


@contextmanager
def gmsh_session() -> Iterator[Any]:
    """A quiet gmsh with an empty model, where none is open."""
    gmsh = _library()
    with _kept_signal_handlers():
        gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        for name, value in OPTIONS.items():
            gmsh.option.setNumber(name, value)
        yield gmsh
    finally:
        with _kept_signal_handlers():
            gmsh.finalize()


def _library() -> Any:
    try:
        import gmsh
    except (ImportError, OSError) as error:
        raise SetupError(
            f"gmsh cannot be loaded ({error}). On Debian or Ubuntu, run: "
            "sudo apt-get install libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libgomp1"
        ) from None
    return gmsh


@contextmanager
def _kept_signal_handlers() -> Iterator[None]:
    """gmsh sets them in C, where Python's `signal` does not see it."""
    sigaction = ctypes.CDLL(None).sigaction
    numbers = (signal.SIGPIPE, signal.SIGINT, signal.SIGSEGV, signal.SIGFPE)
    saved = {int(number): ctypes.create_string_buffer(SIGACTION_BYTES) for number in numbers}
    for number, action in saved.items():
        sigaction(number, None, action)
    try:
        yield
    finally:
        for number, action in saved.items():
            sigaction(number, action, None)
