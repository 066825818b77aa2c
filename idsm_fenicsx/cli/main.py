"""The `idsm` command: arguments, progress and exit codes.

The numerical stack is imported only when it is needed.
"""

import argparse
import ctypes
import gc
import importlib.util
import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from .. import __version__
from ..errors import InputError, SetupError, SolverError
from ..support.installation import require_stack

DEMOS = ("eit", "conductivity-potential", "dot", "cardiac", "nonsmooth")
MOVING = ("merging", "mixed", "nonlinear", "fading", "diminishing", "stretching")
KINDS = ("points", "tank", "chest", "ground", "wall", "crack", "light", "waves")
WAIT_FOR_RANKS = 10.0  # seconds
TRIM_THRESHOLD, MMAP_THRESHOLD = -1, -3  # the names of mallopt's parameters


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="idsm",
        description="Find what is hidden inside a body from a few measurements on its surface.",
        epilog="Every command also runs under 'mpirun -n N'. "
        "Exit codes: 0 done, 1 a solver failed, 2 bad input, 3 not sound (with --strict).",
    )
    top.add_argument("--version", action="version", version=__version__)
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(
        name: str, summary: str, out: str | None = None, *, solves: bool = False
    ) -> argparse.ArgumentParser:
        sub = commands.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}."
        )
        if out:
            sub.add_argument(
                "--out", type=Path, metavar="DIR", help=f"the folder to write (default: {out})"
            )
            sub.add_argument(
                "--set",
                action="append",
                default=[],
                metavar="KEY=VALUE",
                help="override a key of the case",
            )
            sub.add_argument("--quiet", action="store_true", help="print only warnings and errors")
            if name != "demo":
                sub.add_argument(
                    "case",
                    type=Path,
                    metavar="CASE",
                    help="a case file, or a folder with case.toml",
                )
        if solves:
            sub.add_argument("--no-picture", action="store_true", help="do not draw")
        if solves and name != "check":
            sub.add_argument(
                "--strict", action="store_true", help="exit with code 3 unless the answer is sound"
            )
        return sub

    demo = command(
        "demo", "simulate and invert one of the paper's examples", "results/NAME", solves=True
    )
    demo.add_argument(
        "name",
        choices=DEMOS + MOVING,
        nargs="?",
        default=DEMOS[0],
        metavar="NAME",
        help=", ".join(DEMOS + MOVING),
    )
    init = command("init", "write a commented case file to start from")
    init.add_argument(
        "case",
        type=Path,
        nargs="?",
        default=Path("case.toml"),
        metavar="CASE",
        help="default: case.toml",
    )
    init.add_argument("--kind", choices=KINDS, default=KINDS[0], help="the field (default: points)")
    init.add_argument(
        "--electrodes",
        dest="kind",
        action="store_const",
        const="tank",
        help="the same as --kind tank",
    )
    command(
        "check",
        "read a case, say what it means and draw its sensors",
        "results/NAME-check",
        solves=True,
    )
    command("simulate", "make the readings of a case's [[inclusions]]", "results/NAME-simulated")
    command(
        "reconstruct",
        "find the inclusions that explain a case's readings",
        "results/NAME",
        solves=True,
    ).add_argument("--each", action="store_true", help="invert each frame or file by itself")
    command(
        "track",
        "follow inclusions through a recording, or through time",
        "results/NAME",
        solves=True,
    )
    show = command("show", "open a result in pyvista, or draw it to a file")
    show.add_argument("folder", type=Path, metavar="DIR", help="a result folder")
    show.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        help="draw to this PNG, PDF or SVG file instead of a window",
    )
    show.add_argument(
        "--panel", metavar="NAME", help="one panel alone: answer, sampled, or any array's name"
    )
    show.add_argument(
        "--limits",
        type=float,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="the ends of the colour scale",
    )
    show.add_argument("--cmap", metavar="NAME", help="one of matplotlib's colour maps")
    show.add_argument("--dpi", type=int, metavar="N", help="the file's dots per inch")
    export = command("export", "write a result as a table or a grid")
    export.add_argument("folder", type=Path, metavar="DIR", help="a result folder")
    export.add_argument(
        "--out", type=Path, metavar="FILE", required=True, help="a .csv table, or a Surfer .grd"
    )
    figure = command("figure", "draw one of the paper's five figures")
    figure.add_argument("number", type=int, choices=range(1, 6), metavar="N", help="from 1 to 5")
    figure.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        help="a PDF, SVG or PNG file (default: results/figure-N.pdf)",
    )
    return top


def main(arguments: Sequence[str] | None = None) -> int:
    options = parser().parse_args(arguments)
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    _keep_freed_memory()
    log, handler = logging.getLogger("idsm_fenicsx"), logging.StreamHandler()
    handler.setFormatter(_Formatter())
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.WARNING if getattr(options, "quiet", False) else logging.INFO)
    try:
        with _without_collection():
            _defer_unused_modules()
            require_stack()
            from . import commands

        with _ended_in_order():
            said = getattr(commands, options.command)(options)
        report, is_sound = (said, True) if isinstance(said, str) else said
        if _rank() == 0 and report and not getattr(options, "quiet", False):
            _print(report)
    except (InputError, SetupError, SolverError) as error:
        return _fail(error)
    except MemoryError:
        return _fail(InputError("The memory ran out. Take fewer readings, or larger cells."))
    except KeyboardInterrupt as interrupt:
        return 128 + (interrupt.args or [signal.SIGINT])[0]
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
    return 3 if getattr(options, "strict", False) and not is_sound else 0


def _print(report: str) -> None:
    """A reader may stop early, as `head` does. PETSc would take the signal of that for a crash."""
    if hasattr(signal, "SIGPIPE") and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGPIPE, signal.SIG_IGN)
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print(report.encode(encoding, errors="replace").decode(encoding), flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # for the flush at exit


@contextmanager
def _without_collection() -> Iterator[None]:
    """Modules last until the end, so looking for garbage among them only costs time."""
    is_first, was_enabled = "dolfinx" not in sys.modules, gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if is_first:
            gc.freeze()
        if was_enabled:
            gc.enable()


@contextmanager
def _ended_in_order() -> Iterator[None]:
    """SIGTERM, which a cluster's scheduler sends, is taken as Ctrl-C is."""

    def interrupt(number: int, _: object) -> None:
        raise KeyboardInterrupt(number)

    is_main = threading.current_thread() is threading.main_thread()
    before = signal.signal(signal.SIGTERM, interrupt) if is_main else None
    try:
        yield
    finally:
        if is_main:
            signal.signal(signal.SIGTERM, before or signal.SIG_DFL)


def _defer_unused_modules() -> None:
    """SciPy imports every name in NumPy, and these two alone take a tenth of a second."""
    import numpy

    for name in ("f2py", "testing"):
        if name not in vars(numpy) and (spec := importlib.util.find_spec(f"numpy.{name}")):
            assert spec.loader is not None
            spec.loader = importlib.util.LazyLoader(spec.loader)
            module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, name, module)


def _keep_freed_memory() -> None:
    """glibc hands large blocks back to the system at once, and each new array then faults in."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(MMAP_THRESHOLD, 32 * 2**20)
        mallopt(TRIM_THRESHOLD, 256 * 2**20)


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return f"{'warning: ' if record.levelno >= logging.WARNING else ''}{record.getMessage()}"


def _rank() -> int:
    mpi = sys.modules.get("mpi4py.MPI")
    return int(mpi.COMM_WORLD.rank) if mpi else 0


def _fail(error: Exception) -> int:
    """Report once and end together. If the other ranks did not meet the error, end them."""
    code, mpi = 1 if isinstance(error, SolverError) else 2, sys.modules.get("mpi4py.MPI")
    alone = False
    if mpi is not None and mpi.COMM_WORLD.size > 1:
        arrival, deadline = mpi.COMM_WORLD.Ibarrier(), time.monotonic() + WAIT_FOR_RANKS
        while not arrival.Test() and not (alone := time.monotonic() > deadline):
            time.sleep(0.01)
    if alone or _rank() == 0:
        print(f"error: {error}", file=sys.stderr, flush=True)
    if alone:
        from ..support.parallel import abort_all

        abort_all(code)
    return code
