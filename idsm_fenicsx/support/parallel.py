"""Small collective helpers. Every function here must be called on all ranks."""

import os
import sys
import time
from collections.abc import Callable
from pathlib import Path
from types import TracebackType
from typing import Any

from mpi4py import MPI

import numpy as np

from ..errors import SolverError
from .arrays import Array

LAST_WORDS = 0.5  # seconds

type Comm = MPI.Intracomm


def total(comm: Comm, values: Any) -> Array:
    """The entry-by-entry sum over the ranks."""
    summed = np.array(values, dtype=float, order="C")
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, summed)
    return summed


def largest(comm: Comm, values: Any) -> float:
    """The largest entry on any rank."""
    return float(comm.allreduce(float(np.max(values, initial=-np.inf)), op=MPI.MAX))


def anywhere(comm: Comm, flags: Any) -> bool:
    """Whether any entry on any rank is true."""
    return bool(comm.allreduce(bool(np.any(flags)), op=MPI.LOR))


def together[T](comm: Comm, work: Callable[[], T]) -> T:
    """Do local work; if it fails on any rank, raise that error on all of them."""
    try:
        answer = work()
    except Exception as error:
        comm.allgather(error)
        raise
    for failure in comm.allgather(None):
        if failure is not None:
            raise failure
    return answer


def on_root[T](comm: Comm, work: Callable[[], T]) -> T | None:
    """Do work on rank 0 alone, sharing its error but not its answer."""
    return together(comm, lambda: work() if comm.rank == 0 else None)


def shared[T](comm: Comm, work: Callable[[], T]) -> T:
    """Do work on rank 0 alone, and give its answer or its error to every rank."""
    answer: T = comm.bcast(on_root(comm, work))
    return answer


def quantiles(comm: Comm, values: Array, levels: list[float]) -> Array:
    """Quantiles over all ranks, by narrowing histograms, so that the values stay where they are."""
    bins, passes = 1024, 4
    count = float(total(comm, len(values)))
    extent = -largest(comm, -values), largest(comm, values)
    found = []
    for level in levels:
        (low, high), rest, wanted = extent, values, np.floor(level * (count - 1))
        for _ in range(passes):
            if high <= low:
                break
            width = (high - low) / bins
            index = np.clip(((rest - low) / width).astype(int), 0, bins - 1)
            below = np.concatenate(
                [[0], np.cumsum(total(comm, np.bincount(index, minlength=bins)))]
            )
            chosen = int(np.searchsorted(below, wanted, side="right")) - 1
            low, high = low + chosen * width, low + (chosen + 1) * width
            rest, wanted = rest[index == chosen], wanted - below[chosen]
        found.append(low)
    return np.array(found)


def abort_all(code: int) -> None:
    """mpirun drops what it has not yet passed on, so the last words are given time."""
    sys.stderr.flush()
    time.sleep(LAST_WORDS)
    MPI.COMM_WORLD.Abort(code)


def abort_on_uncaught_errors() -> None:
    """Without this, a script that fails on one rank leaves the others waiting for ever."""
    report = sys.excepthook

    def abort(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        report(kind, error, trace)
        abort_all(1)

    sys.excepthook = abort


if MPI.COMM_WORLD.size > 1:
    abort_on_uncaught_errors()


def machine_memory() -> int:
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    container = Path("/sys/fs/cgroup/memory.max")
    limit = container.read_text().strip() if container.is_file() else ""
    return min(physical, int(limit)) if limit.isdigit() else physical


def agreed[T](comm: Comm, own: list[T]) -> list[T]:
    """Rank 0's list. Unlike processors round differently, and must not go separate ways."""
    lists = comm.allgather(own)
    if len({len(each) for each in lists}) > 1:
        raise SolverError("The ranks' arithmetic differs too much. Run on one kind of processor.")
    return lists[0]
